"""Checks and costs a schedule in plain Python and exact arithmetic. It shares nothing with the kernels."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Any

from gpujit.errors import InputError, show, some
from gpujit.instance import Instance, check_instance, plant_of, setup_rate
from gpujit.model import Due, Job, Link
from gpujit.model.collector import without_collector
from gpujit.model.duties import Roster
from gpujit.model.numbers import Exact, exact, plain
from gpujit.model.plant import is_past, label
from gpujit.model.records import Placement
from gpujit.model.runs import (
    Run,
    due_costs,
    end_of,
    first_lot_end,
    in_loads,
    last_lot_start,
    open_time,
    run_of,
    setup_may_begin,
    turns,
)
from gpujit.model.stock import stock_changes
from gpujit.schedule import Plan, Schedule, placements_for


@dataclass(frozen=True)
class Report:
    """What `check` found. `cost` is what the given times cost, whether or not they break a rule."""

    violations: list[str]
    cost: float
    breakdown: dict[str, float]
    makespan: float

    @property
    def feasible(self) -> bool:
        return not self.violations

    def to_dict(self) -> dict[str, Any]:
        return {"feasible": self.feasible, **vars(self)}


def check(instance: Instance, schedule: Plan) -> Report:
    """Return the rules that a schedule breaks, and its cost from the instance's own numbers.

    It may also be a schedule's dictionary, a `Result` or a `State`.
    """
    check_instance(instance)
    schedule = (
        Schedule.from_dict(schedule) if isinstance(schedule, Mapping) else getattr(schedule, "schedule", schedule)
    )
    if not isinstance(schedule, Schedule):
        raise InputError(f"Expected a Schedule or its dictionary, not {show(schedule)}. See gpujit.read_schedule.")
    return _Audit(instance, placements_for(instance, schedule), schedule.rejected).report()


@without_collector()
def costed(instance: Instance, operations: tuple[Placement, ...], rejected: Iterable[str] = ()) -> Schedule:
    audit = _Audit(instance, operations, rejected)
    report = audit.report()
    cost, violations = report.cost if report.feasible else math.inf, tuple(report.violations)
    return Schedule(
        operations,
        cost,
        report.feasible,
        report.makespan,
        report.breakdown,
        violations,
        instance.calendar,
        instance,
        _rejected=tuple(audit.rejected),
    )


def check_past(instance: Instance, operations: Iterable[Placement]) -> tuple[Report, Exact | float]:
    """Check only the operations that have started, and give their exact cost. That leaves out the makespan."""
    audit = _Audit(instance, operations, complete=False)
    return audit.report(), sum(cost for name, cost in audit.parts.items() if name != "makespan")


def _link_cost(link: Link, lag: Exact) -> Exact:
    points = [(exact(x), exact(y)) for x, y in link.cost]
    return max(y + Fraction(v - y) / (u - x) * (lag - x) for (x, y), (u, v) in pairwise(points))


def _before(a: Exact, b: Exact) -> bool:
    """Return whether a < b, by more than the rounding error of a schedule that was worked out in floats."""
    return a < b and b - a > max(5e-10, 4 * math.ulp(float(b)))


def _differ(a: Exact, b: Exact) -> bool:
    return a != b and (_before(a, b) or _before(b, a))


class _Audit:
    def __init__(
        self,
        instance: Instance,
        operations: Iterable[Placement],
        rejected: Iterable[str] = (),
        *,
        complete: bool = True,
    ) -> None:
        """A job with a rejection_cost and no operation in the schedule is left out, whether or not it is `rejected`."""
        self.instance, self.plant, self.complete = instance, plant_of(instance), complete
        self.origin = exact(plant_of(instance).origin)
        self.violations: list[str] = []
        self.parts: dict[str, Any] = defaultdict(int, earliness=0, tardiness=0)
        self.charged: dict[tuple[str, float], Exact] = defaultdict(int)
        self.runs: dict[tuple[str, int], Run] = {}
        self.setups: list[tuple[Run, Exact]] = []  # for one run of each load
        placed = []
        for listed, step in enumerate(operations):
            if (key := step[:2]) not in self.plant.number:
                self.violations.append(f"the instance has no operation {step.index} of job {show(step.job)}")
            elif key in self.runs:
                self.violations.append(f"{self.runs[key]} is scheduled twice")
            else:
                self.runs[key] = run_of(self.plant, step, listed)
                placed.append(step)
        for step, run in zip(placed, in_loads(self.plant, self.runs).values(), strict=True):
            self._place(step, run)
        planned = {job for job, _ in self.runs}
        absent = (
            job for job in instance.jobs if complete and job.rejection_cost is not None and job.name not in planned
        )
        self.rejected = {job.name: job for job in absent}
        for name in (name for name in rejected if name not in self.rejected):
            cause = "has operations in the schedule" if name in planned else "has no rejection_cost"
            cause = cause if (name, 0) in self.plant.number else "is not in the instance"
            self.violations.append(f"job {show(name)} is listed as rejected, but {cause}")

    def _at(self, time: Exact | float) -> str:
        calendar = self.instance.calendar
        return str(calendar.date_of(plain(time)) if calendar else plain(time))

    def _between(self, begin: float | Exact, end: float | Exact) -> Exact:
        return open_time(self.plant.shop, begin, end)

    def _place(self, step: Placement, run: Run) -> None:
        hours = run.hours
        if (
            step.machine != run.choice.machine
            and self.plant.choice_on(self.plant.number[step[:2]], step.machine) is None
        ):
            names = " or ".join(show(choice.machine) for choice in self.plant.choices[self.plant.number[step[:2]]][:8])
            where = "no machine" if step.machine is None else show(step.machine)
            self.violations.append(f"{run} is on {where}, but belongs on {names}")
        if step.end is not None and _differ(exact(step.end), run.end):
            self.violations.append(
                f"{run} ends at {self._at(step.end)}, "
                f"but its {'load' if run.load[1:] else 'duration'} makes that {self._at(run.end)}"
            )
        if hours.always:
            return
        machine = show(run.choice.machine)
        if _before(run.start, hours.opening(run.start)):
            self.violations.append(
                f"{run} starts at {self._at(run.start)}, when {self._missing(run, run.start) or f'{machine} is closed'}"
            )
        elif not run.operation.pausable and _before(run.start + exact(run.choice.duration), run.end):
            closing = next(hours.stretches(run.start, run.end))[1]
            cause = self._missing(run, closing) or f"{machine} closes"
            self.violations.append(f"{run} is not pausable, but {cause} at {self._at(closing)}")

    def _missing(self, run: Run, time: Exact) -> str | None:
        """Say in words who or what is missing, if the machine is open at that time."""
        hours, staff = self.plant.hours[run.choice.machine], self.plant.staff
        needs = self.plant.needs(run.load, run.choice.machine) if hours.is_open(time) else ()
        absent = (need for need in needs if not staff.while_there(hours, (need,)).is_open(time))
        return next((f"nobody is there for {show(name)}" for name, _ in absent), None)

    def _charge(self, part: str, rate: float, time: Exact) -> None:
        """Rates are often fractions, which are slow to multiply. So times are added up by rate first."""
        self.parts.setdefault(part, 0)
        self.charged[part, rate] += time

    def _charge_due(self, due: Due | None, end: Exact) -> None:
        if due:
            earliness, tardiness, fee = due_costs(due, end, self.plant.shop)
            if due.late_fee:
                self.parts["late_fee"] += fee * _before(exact(due.closes), end)
            if earliness:
                self.parts["earliness"] += earliness
            if tardiness:
                self.parts["tardiness"] += tardiness

    def _start(self, run: Run, ready: Exact) -> None:
        operation, since = run.operation, "the end of its previous operation" if run.step else "its release"
        if run.step and run.job.operations[run.step - 1].transfer_lots > 1:
            since = "the first lot of its previous operation"
        now, past = self.instance.now, is_past(operation, self.instance.now)
        bound, name = self.origin if past else 0, "time 0"
        if ready > bound:
            bound, name = ready, since
        if now is not None and operation.fixed_start is None and exact(now) > bound:
            bound, name = exact(now), "the present"
        if operation.earliest_start is not None and exact(operation.earliest_start) > bound:
            bound, name = exact(operation.earliest_start), "its earliest_start"
        wait = self._between(ready, run.start)
        if _before(run.start, bound):
            self.violations.append(f"{run} starts at {self._at(run.start)}, before {name} at {self._at(bound)}")
        elif operation.min_wait and _before(wait, exact(operation.min_wait)):
            self.violations.append(
                f"{run} waits {plain(wait)} after {since}, less than its min_wait {operation.min_wait}"
            )
        if operation.max_wait is not None and _before(exact(operation.max_wait), wait):
            self.violations.append(
                f"{run} waits {plain(wait)} after {since}, more than its max_wait {operation.max_wait}"
            )
        if (fixed := operation.fixed_start) is not None and _differ(run.start, exact(fixed)):
            rule = "though it has started at" if past else "not at its fixed_start"
            self.violations.append(f"{run} starts at {self._at(run.start)}, {rule} {self._at(fixed)}")
        if operation.holding_cost:
            self._charge("holding", operation.holding_cost, max(0, wait))
        if operation.planned_start is not None:
            moved = self._between(operation.planned_start, run.start)
            self._charge("stability", operation.stability_cost, max(moved, -moved))

    def _ready_by_lots(self, before: Run, run: Run) -> Exact:
        """Check its last lot, and return when its first one is ready. What has happened had its lots in time."""
        if is_past(run.operation, self.instance.now):
            return max(before.start, min(run.start, first_lot_end(self.plant, before)))
        begins = last_lot_start(self.plant, run, before.operation.transfer_lots)
        arrives = self.plant.shop.end_of(before.end, exact(run.operation.min_wait))
        if _before(begins, arrives):
            self.violations.append(
                f"{run} begins its last transfer lot at {self._at(begins)}, which arrives only at {self._at(arrives)}"
            )
        return first_lot_end(self.plant, before)

    def _left_out(self, job: Job) -> None:
        self.parts["rejection"] += exact(job.rejection_cost or 0)
        if any(is_past(step, self.instance.now) for step in job.operations):
            self.violations.append(f"job {show(job.name)} is left out, but it has started")

    def _job(self, job: Job) -> None:
        ready: Exact | None = exact(job.release)
        run = None
        for index, operation in enumerate(job.operations):
            before, run = run, self.runs.get((job.name, index))
            if run is None:
                self.violations += [f"{label(job, index)} is not in the schedule"] if self.complete else []
                ready = ready if self.complete else None
                continue
            if before and before.operation.transfer_lots > 1:
                ready = self._ready_by_lots(before, run)
            self._start(run, run.start if ready is None else ready)
            if operation.processing_cost:
                number = self.plant.number[job.name, index]
                self.parts["processing"] += exact(self.plant.processing_cost(number, run.choice.machine))
            self._charge_due(operation.due, run.end)
            ready = run.end
        if run is not None:
            self._charge_due(job.due, run.end)
            if job.flow_cost:
                self.parts["flow"] += exact(job.flow_cost) * self._between(job.release, run.end)
            if job.deadline is not None and _before(exact(job.deadline), run.end):
                late = f"ends at {self._at(run.end)}, after its deadline {self._at(job.deadline)}"
                self.violations.append(f"job {show(job.name)} {late}")

    def _load(self, run: Run) -> None:
        plant, machine = self.plant, run.choice.machine
        steps, capacity = [plant.operation(number) for number in run.load], plant.machines[machine].capacity or 0
        if all(is_past(step, self.instance.now) for step in steps):
            return
        members = some(label(*plant.steps[k]) for k in run.load)
        load = f"the load on {show(machine)} at {self._at(run.start)}, with {members},"
        if (size := sum(exact(step.size) for step in steps)) > exact(capacity):
            self.violations.append(f"{load} has a size of {plain(size)}, above the capacity of {capacity}")
        if len(families := {plant.load_family(number, machine) for number in run.load}) > 1:
            self.violations.append(
                f"{load} mixes the families {some(sorted(show(each or 'none') for each in families))}"
            )
        if any(is_past(step, self.instance.now) for step in steps):
            self.violations.append(f"{load} has begun, and nothing can join it")

    def _machine(self, name: str, runs: list[Run]) -> None:
        busy: Exact = 0
        hours, rate, end = self.plant.hours[name], setup_rate(self.instance, name), self.origin
        for run, last, setup in turns(self.plant, runs, self.instance.now):
            free, now = last.end if last else self.origin, setup_may_begin(self.plant, run.operation)
            own = hours if is_past(run.operation, self.instance.now) else self.plant.setup_hours(run.load, name)
            if last and _before(run.start, free):
                span = f"from {self._at(run.start)} to {self._at(min(free, run.end))}"
                self.violations.append(f"{last} and {run} overlap on {show(name)}, {span}")
            elif setup and _before(run.start, end_of(own, max(free, now), setup)):
                needs = f"a setup of {plain(setup)} after {last}" if last else f"an initial setup of {plain(setup)}"
                needs += f", which cannot begin before {self._at(now)}" * (now > free)
                self.violations.append(f"{run} starts at {self._at(run.start)}, but {show(name)} needs {needs}")
            if name in self.plant.ovens:
                self._load(run)
            if rate:
                self._charge("setup", rate, setup)
            self.setups.append((run, setup))
            busy, end = busy + setup + exact(run.choice.duration), max(end, run.end)
        if self.instance.idle_cost and runs and name not in self.plant.unlimited:
            self.parts["idle"] += exact(self.instance.idle_cost) * max(0, open_time(hours, self.origin, end) - busy)

    def _resources(self) -> None:
        """Check the needs for people and tools. Each need that is short is named once."""
        said = set()
        for run in (run for run, setup in self.setups if not setup and not is_past(run.operation, self.plant.now)):
            for number in run.load:  # The search leaves such a machine out, even where the setup takes no time.
                if lack := self.plant.setup_lack(number, run.choice.machine):
                    self.violations.append(f"{label(*self.plant.steps[number])} on {show(run.choice.machine)} {lack}")
        for claim, begin, end, there, holders in Roster(self.plant, self.setups).shortages:
            if _before(begin, end) and (key := (claim.run.load, claim.is_setup, claim.need)) not in said:
                said.add(key)
                who = f"the setup for {claim.run}" if claim.is_setup else str(claim.run)
                busy = f", in use by {some(dict.fromkeys(map(str, holders)), 5)}" * bool(holders)
                wants = f"{claim.units} of {show(claim.need)} from {self._at(begin)} to {self._at(end)}"
                self.violations.append(f"{who} needs {wants}, but {there} {'is' if there == 1 else 'are'} there{busy}")

    def _materials(self) -> None:
        """Check that no stock runs out.

        The past may have taken more than there was. A start that is a rounding error too soon is in time.
        """
        for name, changes in stock_changes(self.instance.materials, self.runs.values()).items():
            times = [change.time for change in changes]
            for k, (time, amount, level, run) in enumerate(changes):
                if run and amount < 0 > level and not is_past(run.operation, self.instance.now):
                    with_it = changes[k : bisect_right(times, False, k, key=partial(_before, time))]
                    if (lack := -level - sum(max(0, later.amount) for later in with_it)) > 0:
                        takes = f"{run} uses {plain(-amount)} of {show(name)} at {self._at(time)}"
                        self.violations.append(f"{takes}, when the stock is short by {plain(lack)}")

    def _ties(self) -> None:
        for pair in self.plant.after:
            first, second = (self.runs.get((job.name, index)) for job, index in map(self.plant.steps.__getitem__, pair))
            if second and (part := self.plant.steps[pair[0]][0].name) in self.rejected:
                self.violations.append(f"{second} comes after job {show(part)}, which is left out")
            elif first and second and _before(second.start, first.end):
                ends = f"{first}, which ends at {self._at(first.end)}"
                self.violations.append(f"{second} starts at {self._at(second.start)}, but must come after {ends}")
        for link in self.instance.links:
            if link.source in self.runs and link.target in self.runs:
                self.parts["links"] += _link_cost(
                    link, self._between(self.runs[link.source].start, self.runs[link.target].start)
                )

    def report(self) -> Report:
        for job in self.instance.jobs:
            self._left_out(job) if job.name in self.rejected else self._job(job)
            if job.rejection_cost is not None:
                self.parts.setdefault("rejection", 0)
        by_machine = defaultdict(list)
        for run in self.runs.values():
            by_machine[run.choice.machine].append(run)
        for name in self.plant.machines:
            self._machine(name, by_machine[name])
        self._ties()
        self._materials()
        if self.plant.has_needs:
            self._resources()
        for (part, rate), time in self.charged.items():
            self.parts[part] += exact(rate) * time
        makespan = max((run.end for run in self.runs.values()), default=0)
        if self.instance.makespan_cost:
            self.parts["makespan"] = exact(self.instance.makespan_cost) * self._between(0, makespan)
        breakdown = {name: plain(cost) for name, cost in self.parts.items()}
        return Report(self.violations, plain(sum(self.parts.values())), breakdown, plain(makespan))
