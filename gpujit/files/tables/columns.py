"""The columns of a table of orders, by key, with the other headers that mean them."""

JOB_COLUMNS = {
    "release": "release date,release time,released,ready,ready time,ready date,available,available from,arrival,"
    "arrival time,arrival date,material date,material available,material ready,?r,?rj,?eta",
    "deadline": "hard deadline,deadline date,deadline time,latest end,latest finish",
    "due": "due date,due time,due by,due at,due on,date due,delivery,delivery date,delivery time,promised date,"
    "target date,due dt,need by,needed by,required by,promise date,?ship by,?req date,?required date,?need date,"
    "?ship date,?d,?dj",
    "due_from": "window start,window from,due start,earliest due,earliest due date",
    "due_to": "window end,window to,due end,due until,latest due,latest due date",
    "earliness_cost": "earliness penalty,earliness weight,early cost,early penalty,alpha,?earliness",
    "tardiness_cost": "tardiness penalty,tardiness weight,late cost,late penalty,lateness cost,lateness penalty,"
    "delay cost,beta,?tardiness,?weight,?priority weight,?job weight,?penalty,?w,?wj",
    "tardiness_exponent": "",
    "late_fee": "late fine,late charge,one off penalty,fixed penalty,flat penalty,?fine",
    "flow_cost": "flow time cost,wip cost",
    "rejection_cost": "reject cost,decline cost,cost to decline,cost if declined,cancellation cost,lost profit",
}
DUE_COLUMNS = ("due", "due_from", "due_to", "earliness_cost", "tardiness_cost", "tardiness_exponent", "late_fee")
OPERATION_COLUMNS = {
    "machine": "machine name,machine id,machine no,machines,resource,work center,work centre,work ctr,wc,mach,"
    "workstation,station,?line",
    "duration": "processing time,process time,proc time,processing,run time,production time,dur,time,?run,p,?pj,?times,"
    "?operation time,?op time,?machining time,?hours needed",
    "family": "setup family,product family,setup group",
    "setup_time": "setup,setup duration,changeover,changeover time",
    "holding_cost": "holding,storage cost,waiting cost",
    "min_wait": "minimum wait,min wait time,transfer time",
    "max_wait": "maximum wait,max wait time",
    "pausable": "interruptible,can pause",
    "fixed_start": "fixed,fixed start time,fixed start date,pinned start",
    "earliest_start": "",
    "planned_start": "",
    "stability_cost": "",
    "operation_after": "",
    "needs": "",
    "setup_needs": "",
    "size": "load size,?volume,?space",
    "processing_cost": "outsourcing cost,subcontract cost,subcontracting cost",
    "transfer_lots": "transfer batches,sublots,number of sublots",
    "uses": "consumes,material use,materials used",
    "yields": "",
    **{f"operation_{key}": "" for key in DUE_COLUMNS},
}
MACHINE_COLUMNS = {
    "count": "machine count,number of machines",
    "hours": "machine hours,opening hours,working hours",
    "closed": "machine closed,downtime",
    "open": "machine open,overtime",
}
ACTUAL_COLUMNS = {
    "actual_start": "actual start time,actual start date,started,started at,start actual",
    "actual_end": "actual end time,actual end date,actual finish,finished at,completed at,end actual",
    "done": "status,state,order status,job status,finished,completed,complete",
    "remaining": "remaining time,time remaining,remaining work,time left,work left,remaining duration,?left",
    "percent_done": "percent complete,pct done,pct complete,progress",
    "quantity_done": "qty done,done qty,pieces done,pcs done,qty completed,completed qty,quantity completed,good qty,"
    "produced,qty produced",
    "quantity_left": "qty left,qty remaining,remaining qty,remaining quantity,quantity remaining,pieces left",
}
INSTANCE_COLUMNS = dict.fromkeys(
    ("makespan_cost", "idle_cost", "setup_cost", "calendar_start", "calendar_unit", "version"), ""
)
COLUMNS = {
    "job": "name,job name,job id,job no,job number,order,order id,order no,order number,order name,"
    "work order,work order no,wo,wo no,order nr,task,id,?j,?works order,?shop order,?production order,"
    "?manufacturing order,?job order,?sales order,?customer order,?mo",
    **OPERATION_COLUMNS,
    **JOB_COLUMNS,
    "after": "predecessor,predecessors,depends on,dependencies,preceded by,prerequisite,prerequisites",
    **MACHINE_COLUMNS,
    "capacity": "load capacity,max load,maximum load,oven capacity,kiln capacity",
    **INSTANCE_COLUMNS,
    "step": "step no,step number,operation number,operation no,op no,op number,?operation,?op,?operation id,?op seq,"
    "?operation sequence,?seq,?sequence",
    "quantity": "qty,order qty,order quantity,pieces,pcs,units,lot size,batch size",
    "unit_time": "time per unit,time per piece,cycle time,piece time",
    "base_quantity": "base qty,per quantity,per qty",
    "rate": "",
    "fixed_time": "fixed duration,base time,time per order",
    "batch_time": "time per batch,time per lot,time per load",
    "batch_size": "",
    "priority": "prio,priority level,priority class,priority code,urgency,importance",
    "wait_after": "drying time,drying,dry time,cooling time,cooling,curing time,cure time,outside time,"
    "subcontract time,supplier lead time,outside lead time",
    "route": "routing,operations,process route",
    **ACTUAL_COLUMNS,
}
# No header means these by its name alone. The cells show it, or the user says so.
LABELS = "note", "product", "step_name"  # They are kept for the work lists.
NEEDS = "needs", "skill", "people"  # Each has a twin for setups.
FURTHER = (*LABELS, "machine_time", *NEEDS[1:], "setup_skill", "setup_people", "material", "amount", "on_shift")
STOCK_COLUMNS = "uses", "yields"
TEXT_COLUMNS = (
    *("job", "machine", "family", "after", "operation_after", "needs", "setup_needs", *STOCK_COLUMNS),
    *("hours", "closed", "open", "calendar_start", "calendar_unit"),
)
PAID_ONCE = "late_fee", "operation_late_fee", "rejection_cost", "processing_cost"
WORK_COLUMNS = "duration", "unit_time", "rate", "fixed_time", "batch_time"  # Any of them can give the duration.
WAIT_COLUMNS = "min_wait", "max_wait", "wait_after"
LENGTH_COLUMNS = ("duration", "unit_time", "fixed_time", "batch_time", "setup_time", *WAIT_COLUMNS)
PERSON = "employee,employee name,staff,staff member,operator,worker,who,team member"
TOOL = "tool,tooling,mould,mold,fixture,jig,die"


def is_rate(key: str) -> bool:
    """Return whether a key is a cost for each unit of time."""
    return key.endswith("_cost") and key not in PAID_ONCE
