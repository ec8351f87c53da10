"""The template's sheets: by key, each column's header and its note. The reader knows each header as a plain one."""

from gpujit.model import UNITS

_PERIOD = {
    "from": ("From", "A date alone is the whole day. Or a date with a time, such as 2026-03-04 10:00."),
    "to": ("To", "The last day, or the time at which it ends. Empty for a single day."),
    "machine": ("Machine", "Or a person or a tool. Empty for the whole shop."),
    "reason": ("Reason", "For yourself; it changes nothing."),
}
SHEETS = {
    "Orders": {
        "job": ("Order", "Its name. An order with several products has a row for each."),
        "product": ("Product", "Its route on the sheet Steps. Empty means the route with the order's own name."),
        "quantity": ("Quantity", "How many pieces, where a step has a time per piece."),
        "release": ("Release", "Nothing starts before this, such as the date on which the material arrives."),
        "due": ("Due", "When it should be done. Missing this costs money."),
        "earliness_cost": ("Early cost", "For each unit of time that it ends before Due. 0 if that does no harm."),
        "tardiness_cost": ("Late cost", "For each unit of time that it ends after Due."),
        "deadline": ("Deadline", "It must never end later. Most orders need only Due."),
        "after": ("After", "Orders that must be done before it starts, with commas between them."),
        "done": ("Status", "An order that is on hold, cancelled or done is left out."),
        "Customer": ("Customer", "For the work lists. So is any column that you add."),
    },
    "Steps": {
        "product": ("Product", "The product, or the order, whose route this step is part of."),
        "step": ("Step", "Steps are done by rising number, such as 10, 20, 30."),
        "machine": ("Machine", "A machine or a group of the sheet Machines. A choice is written Lathe|Mill."),
        "fixed_time": ("Time per order", "The time that does not depend on the quantity. For a choice, 40|55."),
        "unit_time": ("Time per piece", "Times the order's quantity, this is added to the time per order."),
        "setup_time": ("Setup time", "Before the step. It can be done before the order arrives at the machine."),
        "family": ("Family", "Such as a colour, if the sheet Changeovers has times for changing it."),
        "wait_after": ("Wait after", "The least time until the next step, as for drying or a supplier."),
        "pausable": ("Pausable", "With no, it may not stop for a break or for the night."),
        "needs": ("Needs", "Names or skills from the sheet People and tools, such as Jig 4, 2 welding."),
        "setup_needs": ("Setup needs", "The same, for the setup before it."),
        "size": ("Size", "On a machine with a capacity, how much of a load it takes. Empty is 1."),
    },
    "Machines": {
        "machine": ("Machine", "Its name, as the steps have it."),
        "count": ("Count", "How many there are of this kind. Empty is 1. For a supplier, unlimited."),
        "group": ("Group", "A step that names the group may run on any of its machines."),
        "shift": ("Shift", "Names from the sheet Hours, if it does not work all of the shop's hours."),
        "hours": ("Hours", "Or its own times, such as mon-fri 08:00-12:00, 13:00-17:00."),
        "needs": ("Needs", "What each of its steps needs, besides the step's own."),
        "setup_needs": ("Setup needs", "What each of its setups needs, such as a setter."),
        "capacity": ("Capacity", "For an oven: steps whose sizes add up to at most this can run as one load."),
    },
    "People and tools": {
        "resource": ("Name", "A person, a crew or a tool."),
        "count": ("Count", "How many there are. Empty is 1."),
        "skills": ("Skills", "With commas between them. A step may need a skill in place of a name."),
        "shift": ("Shift", "Names from the sheet Hours, for someone who is not there all of the shop's hours."),
        "hours": ("Hours", "Or their own times. Absences go on the sheet Closed."),
    },
    "Hours": {
        "day": ("Days", "Such as Mon-Fri. With no rows here, the shop never closes."),
        "hours": ("Times", "Such as 08:00-12:00, 13:00-17:00. A night belongs to the day on which it begins."),
        "shift": ("Shift", "A name, if machines refer to it. The shop is open for all shifts."),
    },
    "Closed": _PERIOD,
    "Overtime": _PERIOD,
    "Changeovers": {
        "machine": ("Machine", "Empty for all machines whose steps have these families."),
        "from": ("From", 'The family of the step before, or "initial" for the first step.'),
        "to": ("To", "The family of the step after."),
        "duration": ("Time", "How long the change takes. Pairs that are not listed take none."),
    },
    "Settings": {"setting": ("Setting", "Each has a note of its own."), "value": ("Value", "Empty is the default.")},
}
CHOICES = {  # for the drop-down lists
    "machine": "Machines!$A$2:$A$1000",
    "product": "Steps!$A$2:$A$5000",
    "shift": "Hours!$C$2:$C$100",
    "done": '"open,on hold,cancelled,done"',
    "day": '"Mon-Fri,Mon-Thu,Mon-Sat,Daily,Mon,Tue,Wed,Thu,Fri,Sat,Sun"',
    "unit": f'"{",".join(UNITS)}"',
    **dict.fromkeys(("pausable", "round_the_clock"), '"yes,no"'),
}
