"""An instance's machines one by one, with their hours; and what each operation may run on and must wait for."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from gpujit.errors import InputError, show
from gpujit.model import UNLIMITED, Calendar, Hours, Job, Machine, Needs, Operation, Periods, Predecessor, Resource
from gpujit.model.hours import OpenTime, outside
from gpujit.model.numbers import Exact, exact, plain, whole
from gpujit.model.staff import Staff, together

ROUND_THE_CLOCK = "With --round-the-clock the shop's hours hold only for machines without their own, and nights count."


class Choice(NamedTuple):
    machine: str  # a single one: "lathe 2", not "lathe"
    duration: float
    setup_time: float


def unit_names(machine: Machine) -> list[str]:
    return (
        [machine.name]
        if isinstance(machine.count, str) or machine.count == 1
        else [f"{machine.name} {k + 1}" for k in range(machine.count)]
    )


def label(job: Job, index: int) -> str:
    own = getattr(job, "_steps", ())
    step = f"step {own[index]}" if own and own[index] is not None else f"operation {index}"
    return f"{step} of job {show(job.name)}" if len(job.operations) > 1 else f"job {show(job.name)}"


def is_past(operation: Operation, now: float | None) -> bool:
    return now is not None and operation.fixed_start is not None and operation.fixed_start <= now


class Plant:
    """An instance's machines, hours and operations, ready to look up. Operations go by number, as in sequences."""

    def __init__(
        self,
        jobs: Sequence[Job],
        machines: Sequence[Machine],
        calendar: Calendar | None,
        hours: Hours | None,
        closed: Periods,
        opened: Periods,
        now: float | None,
        resources: Sequence[Resource] = (),
    ) -> None:
        started = (step.fixed_start or 0 for job in jobs for step in job.operations) if now is not None else ()
        self.now, self.origin = now, min([0, *started])  # The origin is time 0, or the first start before it.
        self.steps = [(job, index) for job in jobs for index in range(len(job.operations))]
        self.past_turns: Sequence[int] = range(len(self.steps))  # Replanning knows better; see `Notes`.
        self.number = {(job.name, index): number for number, (job, index) in enumerate(self.steps)}
        self.machines = {name: machine for machine in machines for name in unit_names(machine)}
        places = {each.name: {family: k for k, family in enumerate(each.families)} for each in machines}
        self.family_places = {name: places[each.name] for name, each in self.machines.items()}
        self._units = {name: [name] for name in self.machines} | {each.name: unit_names(each) for each in machines}
        keys = [(step.machine, step.duration, step.setup_time) for job in jobs for step in job.operations]
        self.distinct_choices = {key: self._choices(*key) for key in dict.fromkeys(keys)}
        self.choices = [self.distinct_choices[key] for key in keys]
        names = {choice.machine for choices in self.distinct_choices.values() for choice in choices}
        self.used = [name for name in self.machines if name in names]
        overtime = [span for each in machines for span in outside(each.open, each.closed)]
        self.shop = OpenTime(calendar, [hours] if hours else [], closed, [*opened, *overtime])
        shared: dict[tuple[Hours | None, Periods, Periods], OpenTime] = {}
        if not (overtime and hours):
            shared[None, (), ()] = self.shop

        def hours_of(each: Machine | Resource) -> OpenTime:
            if (key := (each.hours, each.closed, each.open)) not in shared:
                weeks = [week for week in (hours, each.hours) if week]
                shared[key] = OpenTime(calendar, weeks, closed + each.closed, opened + each.open)
            return shared[key]

        self.hours = {name: hours_of(each) for name, each in self.machines.items()}
        self.staff = Staff(resources, hours_of)
        self.unlimited = {name for name in self.used if self.machines[name].count == UNLIMITED}
        self.ovens = {name for name in self.used if self.machines[name].capacity}  # They run loads.
        owners: tuple[Machine | Operation, ...] = (
            *map(self.machines.__getitem__, self.used),
            *(step for job in jobs for step in job.operations),
        )
        self.has_needs = bool(resources) and any(each.needs or each.setup_needs for each in owners)
        self._setup_lacks: dict[tuple[str, Needs], str | None] = {}
        self._faults: dict[tuple[Choice, Needs, Needs, bool], str | None] = {}
        self._last = {job.name: len(job.operations) - 1 for job in jobs}
        self.after = list(
            dict.fromkeys(
                (self._number_of(entry), number)
                for number, (job, index) in enumerate(self.steps)
                for entry in job.operations[index].after + (() if index else job.after)
            )
        )
        self.parts: dict[int, list[int]] = {}
        for part, assembly in self.after:
            self.parts.setdefault(assembly, []).append(part)
        self.has_lots = any(step.transfer_lots > 1 for job in jobs for step in job.operations[:-1])
        self.lot_grid = 1  # A transfer lot's time is rounded up to one of so many steps in a unit; see `plant_of`.

    def _choices(self, machine: str | tuple[str, ...], *times: float | tuple[float, ...]) -> tuple[Choice, ...]:
        names = (machine,) if isinstance(machine, str) else machine
        durations, setups = (each if isinstance(each, tuple) else (each,) * len(names) for each in times)
        rows = zip(names, durations, setups, strict=True)
        return tuple([Choice(unit, duration, setup) for name, duration, setup in rows for unit in self._units[name]])

    def _number_of(self, entry: Predecessor) -> int:
        return self.number[(entry, self._last[entry]) if isinstance(entry, str) else entry]

    def operation(self, number: int) -> Operation:
        job, index = self.steps[number]
        return job.operations[index]

    def before(self, number: int) -> list[int]:
        """Return an operation's parts, and its job's previous step."""
        return self.parts.get(number, []) + [number - 1] * (self.steps[number][1] > 0)

    def choice_on(self, number: int, machine: str | None) -> int | None:
        """Return the position of a machine among an operation's choices. Without a choice, it need not be named."""
        choices = self.choices[number]
        if machine is None:
            return 0 if len(choices) == 1 else None
        for k, choice in enumerate(choices):
            if choice.machine == machine:
                return k
        return None

    def processing_cost(self, number: int, machine: str) -> float:
        step = self.operation(number)
        if not isinstance(step.processing_cost, tuple):
            return step.processing_cost
        return next(
            cost for name, cost in zip(step.machine, step.processing_cost, strict=True) if machine in self._units[name]
        )

    def gets_lots(self, number: int) -> bool:
        """Return whether it may overlap its job's previous step."""
        return self.steps[number][1] > 0 and self.operation(number - 1).transfer_lots > 1

    def lot(self, work: float, lots: int) -> Exact:
        """Return the time that one of so many transfer lots takes."""
        return min(exact(work), whole(Fraction(-(-exact(work) * self.lot_grid // lots), self.lot_grid)))

    def boundaries(self) -> set[Exact]:
        """Return the times at which any calendar opens or closes."""
        calendars = {self.shop, *self.hours.values(), *self.staff.hours.values()}
        return {time for hours in calendars if not hours.always for time in hours.boundaries()}

    @cached_property
    def optional(self) -> set[str]:
        """Return the names of the jobs that may be left out. Whatever a job that may not comes after is needed too."""
        names = {
            job.name
            for job, index in self.steps
            if not index
            and job.rejection_cost is not None
            and not any(is_past(step, self.now) for step in job.operations)
        }
        pairs = {(self.steps[part][0].name, self.steps[assembly][0].name) for part, assembly in self.after if names}
        while needed := {part for part, assembly in pairs if part in names and assembly not in names}:
            names -= needed
        return names

    def choice_key(self) -> str | None:
        """Return the key, if any, that calls for a choice which an order of operations does not make."""
        steps = [job.operations[index] for job, index in self.steps]
        if any(due and due.late_fee for due in (*(step.due for step in steps), *(job.due for job, _ in self.steps))):
            return "late_fee"
        if any(job.rejection_cost is not None for job, _ in self.steps):
            return "rejection_cost"
        return "materials, uses or yields" if any(step.uses or step.yields for step in steps) else None

    def needs(self, numbers: Sequence[int], machine: str) -> Needs:
        """Return the needs of an operation or of a load, in which its machine's count once."""
        return together(self.machines[machine].needs, *(self.operation(number).needs for number in numbers))

    def setup_needs(self, numbers: Sequence[int], machine: str) -> Needs:
        """Return what a setup needs. A load has one setup, which needs the most that any of its operations asks."""
        own = dict(sorted(pair for number in numbers for pair in self.operation(number).setup_needs))
        return together(self.machines[machine].setup_needs, tuple(own.items()))

    def work_hours(self, numbers: Sequence[int], choice: Choice) -> OpenTime:
        """Return when an operation or a load goes on. What takes no time needs nobody."""
        hours = self.hours[choice.machine]
        if not (self.staff.hours and choice.duration):
            return hours
        return self.staff.while_there(hours, self.needs(numbers, choice.machine))

    def setup_hours(self, numbers: Sequence[int], machine: str) -> OpenTime:
        hours = self.hours[machine]
        return self.staff.while_there(hours, self.setup_needs(numbers, machine)) if self.staff.hours else hours

    @cached_property
    def _given_families(self) -> set[str]:
        return {family for job, index in self.steps if (family := job.operations[index].family) != job.name}

    def load_family(self, number: int, machine: str) -> str | None:
        """Return the family that all operations in a load have in common.

        A job's name stands in for a family, and counts only where it is one.
        """
        family = self.operation(number).family
        return family if family in self._given_families or self.machines[machine].families else None

    def setup_lack(self, number: int, machine: str) -> str | None:
        """Say why an operation's setup could never be done on a machine."""
        if (key := (machine, self.operation(number).setup_needs)) not in self._setup_lacks:
            self._setup_lacks[key] = self.staff.never_met(self.hours[machine], self.setup_needs([number], machine))
        return self._setup_lacks[key] and f"has a setup that needs {self._setup_lacks[key]}"

    def misfit(self, number: int, choice: Choice) -> str | None:
        """Say why an operation can never run on one of its choices. What has happened always could."""
        step, machine = self.operation(number), choice.machine
        if self.now is not None and step.fixed_start is not None and step.fixed_start < self.now:
            return None
        if (capacity := self.machines[machine].capacity) and capacity < step.size:
            return f"has the size {step.size}, but {show(machine)} has a capacity of {capacity}"
        key = choice, step.needs, step.setup_needs, step.pausable
        if self.has_needs and key not in self._faults:
            lack = self.staff.never_met(self.hours[machine], self.needs([number], machine) if choice.duration else ())
            self._faults[key] = f"needs {lack}" if lack else self.setup_lack(number, machine)
        return self._faults.get(key)

    def possible(self, number: int) -> tuple[Choice, ...]:
        choices = self.choices[number]
        return tuple(each for each in choices if not self.misfit(number, each)) if self.shared_key() else choices

    def shared_key(self) -> str | None:
        """Return the key, if any, by which operations bear on each other beyond their turns on a machine."""
        return "needs or setup_needs" if self.has_needs else "capacity" if self.ovens else None

    def non_convex_key(self) -> str | None:
        """Return the key, if any, by which an operation's place in the calendar changes its timing."""
        if self.has_needs and any(hours is not self.shop for hours in self.staff.hours.values()):
            return "the hours of people or tools"
        return self.own_hours_key()

    def own_hours_key(self) -> str | None:
        """Return the key that makes timing non-convex, leaving people and tools aside."""
        for name in self.used:
            if self.hours[name] is not self.shop:
                own = (self.machines[name], *(each for each in self.machines.values() if each.open))
                keys = ((key, each) for each in own for key in ("hours", "closed", "open") if getattr(each, key))
                return "the {} of machine {}".format(*next((key, show(each.name)) for key, each in keys))
        unpausable = (
            [] if self.shop.always else [step for step in self.steps if not step[0].operations[step[1]].pausable]
        )
        return f"pausable: false on {label(*unpausable[0])}" if unpausable else None

    def check(self, prefix: str) -> None:
        """Refuse what no schedule could ever keep."""
        for name in self.used:
            if not self.hours[name].weekly:
                raise InputError(
                    f"{prefix}machine {show(name)} is never open: its hours lie outside the shop's. {ROUND_THE_CLOCK}"
                )
        for name in (name for name, hours in self.staff.hours.items() if not hours.weekly):
            raise InputError(f"{prefix}resource {show(name)} is never there: its hours lie outside the shop's.")
        for number, ((job, index), choices) in enumerate(zip(self.steps, self.choices, strict=True)):
            step = job.operations[index]
            if len(choices) == 1 and step.pausable and not (self.has_needs or self.ovens):
                continue
            if isinstance(step.machine, tuple) and len({choice.machine for choice in choices}) < len(choices):
                raise InputError(f"{prefix}{label(job, index)} lists a machine twice: {show(list(step.machine))}.")
            if not (choices := self.possible(number)):
                raise InputError(f"{prefix}{label(job, index)} {self.misfit(number, self.choices[number][0])}.")
            if not step.pausable and all(
                exact(c.duration) > self.work_hours([number], c).longest_stretch() for c in choices
            ):
                longest = plain(self.work_hours([number], choices[0]).longest_stretch())
                raise InputError(
                    f"{prefix}{label(job, index)} fits in no open stretch: it is not pausable and takes "
                    f"{choices[0].duration}, but {show(choices[0].machine)} is open{' and staffed' * self.has_needs} "
                    f"for at most {longest} at a time."
                )
        if self.after:
            self._refuse_cycles(prefix)

    def _refuse_cycles(self, prefix: str) -> None:
        graph = TopologicalSorter({number: [number - 1] for number, (_, index) in enumerate(self.steps) if index})
        for tail, head in self.after:
            graph.add(head, tail)
        try:
            graph.prepare()
        except CycleError as error:
            names = list(dict.fromkeys(show(self.steps[number][0].name) for number in error.args[1]))
            cycle = " before ".join([*names[:20], names[0]])
            raise InputError(f"{prefix}the jobs wait for each other in a cycle of after: {cycle}.") from None
