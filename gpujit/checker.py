"""Checks and costs a schedule in plain Python and exact arithmetic. It shares nothing with the kernels."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

from gpujit.errors import InputError, show
from gpujit.instance import Instance, check_instance
from gpujit.model import Due, Job, Link, Machine
from gpujit.model.numbers import Exact, exact, plain
from gpujit.schedule import Placement, Schedule, placements_for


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


def costed(instance: Instance, operations: tuple[Placement, ...]) -> Schedule:
    report = _Audit(instance, operations).report()
    cost, violations = report.cost if report.feasible else math.inf, tuple(report.violations)
    return Schedule(
        operations, cost, report.feasible, report.makespan, report.breakdown, violations, instance.calendar, instance
    )


def due_costs(due: Due, end: Exact) -> tuple[Exact, Exact | float]:
    """The costs of earliness and tardiness."""
    late, rate = end - exact(due.closes), exact(due.tardiness_cost)
    if late <= 0:
        return exact(due.earliness_cost) * max(0, exact(due.opens) - end), 0
    if due.tardiness_exponent != 1:
        try:
            return 0, due.tardiness_cost * float(late) ** due.tardiness_exponent
        except OverflowError:
            return 0, math.inf
    cost = rate * late
    for time, higher in due.tardiness_steps:
        cost += (exact(higher) - rate) * max(0, end - exact(time))
        rate = exact(higher)
    return 0, cost


def _link_cost(link: Link, lag: Exact) -> Exact:
    points = [(exact(x), exact(y)) for x, y in link.cost]
    return max(y + Fraction(v - y) / (u - x) * (lag - x) for (x, y), (u, v) in pairwise(points))


def _before(a: Exact, b: Exact) -> bool:
    """a < b, by more than the rounding error of a schedule that was worked out in floats."""
    return a < b and b - a > max(5e-10, 4 * math.ulp(float(b)))


class _Run(NamedTuple):
    start: Exact
    end: Exact
    listed: int  # Operations of no duration can share a time; then the order of the list decides.
    job: Job
    step: int

    def __str__(self) -> str:
        return _label(self.job, self.step)


def _label(job: Job, index: int) -> str:
    return f"operation {index} of job {show(job.name)}" if len(job.operations) > 1 else f"job {show(job.name)}"


class _Audit:
    def __init__(self, instance: Instance, operations: Iterable[Placement]) -> None:
        self.instance = instance
        self.violations: list[str] = []
        self.parts: dict[str, Any] = defaultdict(int, earliness=0, tardiness=0)
        self.runs: dict[tuple[str, int], _Run] = {}
        jobs = {job.name: job for job in instance.jobs}
        for listed, step in enumerate(operations):
            job = jobs.get(step.job)
            if job is None or not 0 <= step.index < len(job.operations):
                self.violations.append(f"the instance has no operation {step.index} of job {show(step.job)}")
            elif (step.job, step.index) in self.runs:
                self.violations.append(f"{_label(job, step.index)} is scheduled twice")
            else:
                self._place(job, step, listed)

    def _at(self, time: Exact | float) -> str:
        calendar = self.instance.calendar
        return str(calendar.date_of(plain(time)) if calendar else plain(time))

    def _place(self, job: Job, step: Placement, listed: int) -> None:
        operation, start = job.operations[step.index], exact(step.start)
        run = self.runs[job.name, step.index] = _Run(start, start + exact(operation.duration), listed, job, step.index)
        if step.machine not in (None, operation.machine):
            self.violations.append(f"{run} is on {show(step.machine)}, but belongs on {show(operation.machine)}")
        if step.end is not None and (_before(exact(step.end), run.end) or _before(run.end, exact(step.end))):
            self.violations.append(
                f"{run} ends at {self._at(step.end)}, but its duration makes that {self._at(run.end)}"
            )

    def _charge_due(self, due: Due | None, end: Exact) -> None:
        if due:
            earliness, tardiness = due_costs(due, end)
            if earliness:
                self.parts["earliness"] += earliness
            if tardiness:
                self.parts["tardiness"] += tardiness

    def _job(self, job: Job) -> None:
        ready, run = exact(job.release), None
        for index, operation in enumerate(job.operations):
            run = self.runs.get((job.name, index))
            if run is None:
                self.violations.append(f"{_label(job, index)} is not in the schedule")
                continue
            bounds = [(0, "time 0"), (ready, "the end of its previous operation" if index else "its release")]
            if operation.earliest_start is not None:
                bounds.append((exact(operation.earliest_start), "its earliest_start"))
            bound, name = max(bounds, key=lambda entry: entry[0])
            if _before(run.start, bound):
                self.violations.append(f"{run} starts at {self._at(run.start)}, before {name} at {self._at(bound)}")
            fixed = run.start if operation.fixed_start is None else exact(operation.fixed_start)
            if _before(run.start, fixed) or _before(fixed, run.start):
                self.violations.append(
                    f"{run} starts at {self._at(run.start)}, not at its fixed_start {self._at(fixed)}"
                )
            if operation.holding_cost:
                self.parts["holding"] += exact(operation.holding_cost) * max(0, run.start - ready)
            if operation.planned_start is not None:
                moved = run.start - exact(operation.planned_start)
                self.parts["stability"] += exact(operation.stability_cost) * max(moved, -moved)
            self._charge_due(operation.due, run.end)
            ready = run.end
        if run is not None:
            self._charge_due(job.due, run.end)
            if job.flow_cost:
                self.parts["flow"] += exact(job.flow_cost) * (run.end - exact(job.release))
            if job.deadline is not None and _before(exact(job.deadline), run.end):
                late = f"ends at {self._at(run.end)}, after its deadline {self._at(job.deadline)}"
                self.violations.append(f"job {show(job.name)} {late}")

    def _machine(self, machine: Machine, runs: list[_Run]) -> None:
        busy: Exact = 0
        last = None  # the run that ends latest so far
        runs.sort(key=lambda run: run[:3])
        families = [run.job.operations[run.step].family for run in runs]
        for run, setup in zip(runs, map(exact, setups_along(machine, families)), strict=True):
            free = last.end if last else 0
            if last and _before(run.start, free):
                span = f"from {self._at(run.start)} to {self._at(min(free, run.end))}"
                self.violations.append(f"{last} and {run} overlap on {show(machine.name)}, {span}")
            elif setup and _before(run.start, free + setup):
                needs = f"a setup of {plain(setup)} after {last}" if last else f"an initial setup of {plain(setup)}"
                self.violations.append(f"{run} starts at {self._at(run.start)}, but {show(machine.name)} needs {needs}")
            busy += setup + run.end - run.start
            last = run if last is None or run.end >= last.end else last
        if self.instance.idle_cost and last:
            self.parts["idle"] += exact(self.instance.idle_cost) * max(0, last.end - busy)

    def report(self) -> Report:
        for job in self.instance.jobs:
            self._job(job)
        by_machine = defaultdict(list)
        for run in self.runs.values():
            by_machine[run.job.operations[run.step].machine].append(run)
        for machine in self.instance.machines:
            self._machine(machine, by_machine[machine.name])
        for link in self.instance.links:
            if link.source in self.runs and link.target in self.runs:
                self.parts["links"] += _link_cost(link, self.runs[link.target].start - self.runs[link.source].start)
        makespan = max((run.end for run in self.runs.values()), default=0)
        if self.instance.makespan_cost:
            self.parts["makespan"] = exact(self.instance.makespan_cost) * makespan
        breakdown = {name: plain(cost) for name, cost in self.parts.items()}
        return Report(self.violations, plain(sum(self.parts.values())), breakdown, plain(makespan))


def setups_along(machine: Machine, families: list[str]) -> list[float]:
    """The setup before each of a machine's operations, given their families in order."""
    setups: list[float] = [0] * len(families)
    if machine.families and families:
        number = {name: k for k, name in enumerate(machine.families)}
        if machine.initial_setup is not None:
            setups[0] = machine.initial_setup.item(number[families[0]])
        if machine.setup is not None:
            setups[1:] = [machine.setup.item(number[a], number[b]) for a, b in pairwise(families)]
    return setups
