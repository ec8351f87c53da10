"""Checks and costs a schedule in plain Python and exact arithmetic. It shares nothing with the kernels."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

from gpujit.errors import InputError, show
from gpujit.instance import Instance, check_instance, plant_of
from gpujit.model import Due, Job, Link
from gpujit.model.collector import without_collector
from gpujit.model.numbers import Exact, exact, plain
from gpujit.model.plant import label
from gpujit.model.records import Placement
from gpujit.model.runs import Run, due_costs, end_of, in_turn, is_past, open_time, run_of, setup_may_begin, setups_along
from gpujit.schedule import Schedule, placements_for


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


def check(instance: Instance, schedule: Schedule | Mapping[str, Any]) -> Report:
    """The rules that a schedule, or its dictionary, breaks, and its cost from the instance's own numbers."""
    check_instance(instance)
    if isinstance(schedule, Mapping):
        schedule = Schedule.from_dict(schedule)
    if not isinstance(schedule, Schedule):
        raise InputError(f"Expected a Schedule or its dictionary, not {show(schedule)}. See gpujit.read_schedule.")
    return _Audit(instance, placements_for(instance, schedule)).report()


@without_collector()
def costed(instance: Instance, operations: tuple[Placement, ...]) -> Schedule:
    report = _Audit(instance, operations).report()
    cost, violations = report.cost if report.feasible else math.inf, tuple(report.violations)
    return Schedule(
        operations, cost, report.feasible, report.makespan, report.breakdown, violations, instance.calendar, instance
    )


def check_past(instance: Instance, operations: Iterable[Placement]) -> tuple[Report, Exact | float]:
    """The same for the operations that have started, with their exact cost. That leaves out the makespan."""
    audit = _Audit(instance, operations, complete=False)
    return audit.report(), sum(cost for name, cost in audit.parts.items() if name != "makespan")


def _link_cost(link: Link, lag: Exact) -> Exact:
    points = [(exact(x), exact(y)) for x, y in link.cost]
    return max(y + Fraction(v - y) / (u - x) * (lag - x) for (x, y), (u, v) in pairwise(points))


def _before(a: Exact, b: Exact) -> bool:
    """a < b, by more than the rounding error of a schedule that was worked out in floats."""
    return a < b and b - a > max(5e-10, 4 * math.ulp(float(b)))


def _differ(a: Exact, b: Exact) -> bool:
    return a != b and (_before(a, b) or _before(b, a))


class _Audit:
    def __init__(self, instance: Instance, operations: Iterable[Placement], *, complete: bool = True) -> None:
        self.instance, self.plant, self.complete = instance, plant_of(instance), complete
        self.origin = exact(plant_of(instance).origin)
        self.violations: list[str] = []
        self.parts: dict[str, Any] = defaultdict(int, earliness=0, tardiness=0)
        self.charged: dict[tuple[str, float], Exact] = defaultdict(int)
        self.runs: dict[tuple[str, int], Run] = {}
        for listed, step in enumerate(operations):
            if (key := step[:2]) not in self.plant.number:
                self.violations.append(f"the instance has no operation {step.index} of job {show(step.job)}")
            elif key in self.runs:
                self.violations.append(f"{self.runs[key]} is scheduled twice")
            else:
                self.runs[key] = run = run_of(self.plant, step, listed)
                self._place(step, run)

    def _at(self, time: Exact | float) -> str:
        calendar = self.instance.calendar
        return str(calendar.date_of(plain(time)) if calendar else plain(time))

    def _between(self, begin: float | Exact, end: float | Exact) -> Exact:
        return open_time(self.plant.shop, begin, end)

    def _place(self, step: Placement, run: Run) -> None:
        hours = self.plant.hours[run.choice.machine]
        if (
            step.machine != run.choice.machine
            and self.plant.choice_on(self.plant.number[step[:2]], step.machine) is None
        ):
            names = " or ".join(show(choice.machine) for choice in self.plant.choices[self.plant.number[step[:2]]][:8])
            where = "no machine" if step.machine is None else show(step.machine)
            self.violations.append(f"{run} is on {where}, but belongs on {names}")
        if step.end is not None and _differ(exact(step.end), run.end):
            self.violations.append(
                f"{run} ends at {self._at(step.end)}, but its duration makes that {self._at(run.end)}"
            )
        if hours.always:
            return
        if _before(run.start, hours.opening(run.start)):
            self.violations.append(f"{run} starts at {self._at(run.start)}, when {show(run.choice.machine)} is closed")
        elif not run.operation.pausable and _before(run.start + exact(run.choice.duration), run.end):
            closing = self._at(next(hours.stretches(run.start, run.end))[1])
            self.violations.append(f"{run} is not pausable, but {show(run.choice.machine)} closes at {closing}")

    def _charge(self, part: str, rate: float, time: Exact) -> None:
        """Rates are often fractions, which are slow to multiply. So times are added up by rate first."""
        self.parts.setdefault(part, 0)
        self.charged[part, rate] += time

    def _charge_due(self, due: Due | None, end: Exact) -> None:
        if due:
            earliness, tardiness = due_costs(due, end, self.plant.shop)
            if earliness:
                self.parts["earliness"] += earliness
            if tardiness:
                self.parts["tardiness"] += tardiness

    def _start(self, run: Run, ready: Exact) -> None:
        operation, since = run.operation, "the end of its previous operation" if run.step else "its release"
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

    def _job(self, job: Job) -> None:
        ready: Exact | None = exact(job.release)
        run = None
        for index, operation in enumerate(job.operations):
            run = self.runs.get((job.name, index))
            if run is None:
                self.violations += [f"{label(job, index)} is not in the schedule"] if self.complete else []
                ready = ready if self.complete else None
                continue
            self._start(run, run.start if ready is None else ready)
            self._charge_due(operation.due, run.end)
            ready = run.end
        if run is not None:
            self._charge_due(job.due, run.end)
            if job.flow_cost:
                self.parts["flow"] += exact(job.flow_cost) * self._between(job.release, run.end)
            if job.deadline is not None and _before(exact(job.deadline), run.end):
                late = f"ends at {self._at(run.end)}, after its deadline {self._at(job.deadline)}"
                self.violations.append(f"job {show(job.name)} {late}")

    def _machine(self, name: str, runs: list[Run]) -> None:
        busy: Exact = 0
        last, hours = None, self.plant.hours[name]  # the run that ends latest so far
        runs = in_turn(self.plant, runs, self.instance.now)
        for run, setup in zip(runs, setups_along(self.plant, runs), strict=True):
            free, operation = last.end if last else self.origin, run.operation
            now = setup_may_begin(self.plant, operation)
            if is_past(operation, self.instance.now):  # Its setup took what time there was.
                setup = min(setup, max(0, open_time(hours, free, run.start)))
            if last and _before(run.start, free):
                span = f"from {self._at(run.start)} to {self._at(min(free, run.end))}"
                self.violations.append(f"{last} and {run} overlap on {show(name)}, {span}")
            elif setup and _before(run.start, end_of(hours, max(free, now), setup)):
                needs = f"a setup of {plain(setup)} after {last}" if last else f"an initial setup of {plain(setup)}"
                needs += f", which cannot begin before {self._at(now)}" * (now > free)
                self.violations.append(f"{run} starts at {self._at(run.start)}, but {show(name)} needs {needs}")
            busy += setup + exact(run.choice.duration)
            last = run if last is None or run.end >= last.end else last
        if self.instance.idle_cost and last:
            self.parts["idle"] += exact(self.instance.idle_cost) * max(
                0, open_time(hours, self.origin, last.end) - busy
            )

    def _ties(self) -> None:
        for pair in self.plant.after:
            first, second = (self.runs.get((job.name, index)) for job, index in map(self.plant.steps.__getitem__, pair))
            if first and second and _before(second.start, first.end):
                ends = f"{first}, which ends at {self._at(first.end)}"
                self.violations.append(f"{second} starts at {self._at(second.start)}, but must come after {ends}")
        for link in self.instance.links:
            if link.source in self.runs and link.target in self.runs:
                self.parts["links"] += _link_cost(
                    link, self._between(self.runs[link.source].start, self.runs[link.target].start)
                )

    def report(self) -> Report:
        for job in self.instance.jobs:
            self._job(job)
        by_machine = defaultdict(list)
        for run in self.runs.values():
            by_machine[run.choice.machine].append(run)
        for name in self.plant.machines:
            self._machine(name, by_machine[name])
        self._ties()
        for (part, rate), time in self.charged.items():
            self.parts[part] += exact(rate) * time
        makespan = max((run.end for run in self.runs.values()), default=0)
        if self.instance.makespan_cost:
            self.parts["makespan"] = exact(self.instance.makespan_cost) * self._between(0, makespan)
        breakdown = {name: plain(cost) for name, cost in self.parts.items()}
        return Report(self.violations, plain(sum(self.parts.values())), breakdown, plain(makespan))
