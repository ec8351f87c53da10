"""Scales an instance to integers for the host, and scales results back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NoReturn

import numpy as np

from gpujit.errors import InputError, show
from gpujit.host.problem import COST_LIMIT, Dues, Kink, Lag, Power, Problem, integers
from gpujit.host.timing.shop_network import id_bits
from gpujit.instance import Instance, used_machines
from gpujit.kernels.jit import Array
from gpujit.kernels.moves import INFEASIBLE
from gpujit.kernels.single.timing import UNBOUNDED
from gpujit.model import Due, Job, Machine
from gpujit.model.numbers import MAX_DECIMALS, SECONDS_PER_WEEK, Exact, exact
from gpujit.model.validation import link_slopes

# Where weights must be rounded, the largest keeps at least this many steps.
LEAST_RESOLUTION = 10**5


@dataclass(frozen=True)
class Scale:
    """The steps in a unit of time and in a unit of weight."""

    time: int
    weight: int
    offset: float  # a cost that every schedule has
    may_be_infeasible: bool

    def cost(self, score: int) -> float:
        return math.inf if score >= INFEASIBLE else int(score) / float(self.time * self.weight) + self.offset

    def costs(self, scores: Array) -> Array:
        costs = scores / float(self.time * self.weight)
        if self.may_be_infeasible:
            costs[scores >= INFEASIBLE] = np.inf
        return costs + self.offset if self.offset else costs


def _dues(job: Job) -> Iterator[tuple[int, Due]]:
    """Each due date of a job, with the index of the operation that it is on."""
    yield from ((index, operation.due) for index, operation in enumerate(job.operations) if operation.due)
    if job.due:
        yield len(job.operations) - 1, job.due


def _times(instance: Instance) -> Iterator[tuple[float | None, str, str]]:
    """Every time in the instance, with the kind and name of its owner."""
    for job in instance.jobs:
        times = [job.release, job.deadline]
        for step in job.operations:
            times += [step.duration, step.fixed_start, step.earliest_start, step.planned_start]
        for _, due in _dues(job):
            times += [due.opens, due.closes, *(time for time, _ in due.tardiness_steps)]
        yield from ((time, "job", job.name) for time in times)
    for machine in instance.machines:
        for array in (machine.setup, machine.initial_setup):
            if array is not None:
                values = np.unique(array).tolist() if array.dtype.kind == "f" else [array.max().item()]
                yield from ((time, "machine", machine.name) for time in values)
    for link in instance.links:
        yield from ((lag, "a link of job", link.source[0]) for lag, _ in link.cost)


def _refuse(instance: Instance, message: str) -> NoReturn:
    raise InputError(f"{instance.source}: {message}" if instance.source else message)


def _time_scale(instance: Instance) -> int:
    """The steps in a unit of time: a power of ten, unless some time is a fraction such as 1/3."""
    decimal = other = 1
    for time, kind, name in _times(instance):
        if isinstance(time, float):
            denominator = exact(time).denominator
            if 10**MAX_DECIMALS % denominator == 0:
                while decimal % denominator:
                    decimal *= 10
                continue
            other = math.lcm(other, denominator)
            if other > SECONDS_PER_WEEK:
                advice = f"Times are never rounded, and can have {MAX_DECIMALS} decimals at most. Round it."
                _refuse(instance, f"{kind} {show(name)} has the time {time}. {advice}")
    return math.lcm(decimal, other)


def _overflow(instance: Instance, cause: str) -> NoReturn:
    time, kind, name = max((entry for entry in _times(instance) if entry[0] is not None), key=lambda e: abs(e[0] or 0))
    _refuse(
        instance,
        f"the numbers would overflow: {cause}. The largest time is {time}, at {kind} {show(name)}. "
        "Use larger units, fewer decimals, or a later time 0.",
    )


def _setups(machine: Machine, scale: int) -> Array:
    size = len(machine.families) if machine.setup is not None or machine.initial_setup is not None else 0
    matrix = np.zeros((size + 1, size + 1), np.int64)
    for target, values in ((matrix[:size, :size], machine.setup), (matrix[size, :size], machine.initial_setup)):
        if values is not None:
            target[...] = np.rint(values * scale) if values.dtype.kind == "f" else values * scale
    return matrix


class _Terms:
    """An instance's costs on scaled start times, with exact weights."""

    def __init__(self, instance: Instance, scale: int) -> None:
        self.scale = scale
        size = len(instance.operations)
        self.duration: list[int] = []
        self.earliest: list[int] = []
        self.latest: list[int] = []
        self.kinks: list[list[tuple[int, Exact]]] = [[] for _ in range(size)]
        self.linear: list[tuple[int, Exact, int]] = []  # (operation, weight, origin): weight * (start - origin)
        self.holding: list[Exact] = []
        self.powers: list[Power] = []
        self.lags: list[tuple[int, int, int, Exact]] = []
        self.offset: Exact = 0
        self.first: dict[str, int] = {}
        for job in instance.jobs:
            self._add_job(job)
        for link in instance.links:
            source, target = self.first[link.source[0]] + link.source[1], self.first[link.target[0]] + link.target[1]
            self._add_link(source, target, link.cost)

    def ticks(self, time: float) -> int:
        return int(exact(time) * self.scale)

    def _add_job(self, job: Job) -> None:
        first = self.first[job.name] = len(self.duration)
        release = self.ticks(job.release)
        for number, step in enumerate(job.operations, first):
            self.duration.append(self.ticks(step.duration))
            self.earliest.append(
                max(0, release, self.ticks(step.earliest_start or 0), self.ticks(step.fixed_start or 0))
            )
            self.latest.append(UNBOUNDED if step.fixed_start is None else self.ticks(step.fixed_start))
            self.holding.append(exact(step.holding_cost) if number > first else 0)
            if step.planned_start is not None and step.stability_cost:
                time, weight = self.ticks(step.planned_start), exact(step.stability_cost)
                self.kinks[number] += [(time, -weight), (time, weight)]
        last = len(self.duration) - 1
        if job.deadline is not None:
            self.latest[last] = min(self.latest[last], self.ticks(job.deadline) - self.duration[last])
        if job.operations[0].holding_cost:
            self.linear.append((first, exact(job.operations[0].holding_cost), release))
        if job.flow_cost:
            self.linear.append((last, exact(job.flow_cost), release - self.duration[last]))
        for index, due in _dues(job):
            self._add_due(first + index, due)

    def _add_due(self, number: int, due: Due) -> None:
        duration, rate = self.duration[number], exact(due.tardiness_cost)
        kinks = [(due.opens, -exact(due.earliness_cost))]
        if due.tardiness_exponent == 1:
            kinks.append((due.closes, rate))
        elif rate:
            weight = due.tardiness_cost * float(self.scale) ** (1 - due.tardiness_exponent)
            self.powers.append(Power(number, self.ticks(due.closes) - duration, weight, float(due.tardiness_exponent)))
        for time, higher in due.tardiness_steps:
            kinks.append((time, exact(higher) - rate))
            rate = exact(higher)
        self.kinks[number] += [(self.ticks(time) - duration, weight) for time, weight in kinks if weight]

    def _add_link(self, source: int, target: int, points: tuple[tuple[float, float], ...]) -> None:
        """A convex cost is its least value, plus a hinge for each change of slope on either side."""
        self.offset += min(exact(cost) for _, cost in points)
        slopes = link_slopes(points)
        for (lag, _), (before, after) in zip(points[1:], pairwise(slopes), strict=False):
            if min(after, 0) > before:
                self.lags.append((source, target, self.ticks(lag), min(after, 0) - before))
            if after > max(before, 0):
                self.lags.append((target, source, -self.ticks(lag), after - max(before, 0)))


def _brief_dues(instance: Instance, terms: _Terms, horizon: int) -> Dues:
    rows: list[list[float]] = []
    for job in instance.jobs:
        own, first = dict(_dues(job)), terms.first[job.name]
        row, backwards = [horizon, horizon, 0.0, 0.0, job.flow_cost], []
        for index in reversed(range(len(job.operations))):
            if due := own.get(index):
                row = [terms.ticks(due.opens), terms.ticks(due.closes), due.earliness_cost, due.tardiness_cost, row[4]]
            backwards.append(row)
            row = [row[0] - terms.duration[first + index], row[1] - terms.duration[first + index], *row[2:]]
        rows += reversed(backwards)
    return Dues(*np.array(rows, np.float64).T.copy())


def _weight_scale(instance: Instance, terms: _Terms, span: int, rules: int) -> tuple[int, float]:
    """The steps in a unit of cost, and the sum of all slopes."""
    weights = [max(weight, -weight) for kinks in terms.kinks for _, weight in kinks] + terms.holding * 2
    weights += [term[1] for term in terms.linear] + [lag[3] for lag in terms.lags] * 2
    weights += [exact(instance.makespan_cost)] + [exact(instance.idle_cost)] * len(instance.machines)
    try:
        steepest = [power.weight * power.exponent * (2.0 * span) ** (power.exponent - 1) for power in terms.powers]
    except OverflowError:
        steepest = [math.inf]
    total = sum(map(float, weights)) + sum(steepest)
    largest = max([*map(float, weights), *steepest])
    most = COST_LIMIT / (4 * span * (rules + 1) * max(total, 1e-30))
    scale = 1
    for denominator in {weight.denominator for weight in weights}:
        scale = min(math.lcm(scale, denominator), COST_LIMIT**2)
    if scale <= most:
        # The slopes of a power are no simple fractions, so they get all the digits that fit.
        return scale << int(math.log2(most / scale)) if terms.powers else scale, total
    if most < 1 or most * largest < LEAST_RESOLUTION:
        _overflow(instance, f"costs of up to {largest:g} a unit, over {span:,} steps of time, do not fit in 64 bits")
    return 1 << int(math.log2(most)), total


def pack(instance: Instance) -> tuple[Problem, Scale]:
    time_scale = _time_scale(instance)
    terms = _Terms(instance, time_scale)
    steps = [job.operations[index] for job, index in instance.operations]
    names = used_machines(instance)
    used = [machine for machine in instance.machines if machine.name in names]
    longest = {
        machine.name: max(
            terms.ticks(0 if array is None else array.max().item()) for array in (machine.setup, machine.initial_setup)
        )
        for machine in used
    }
    wanted = [time for kinks in terms.kinks for time, weight in kinks if weight < 0]
    horizon = max(terms.earliest + wanted) + sum(terms.duration) + sum(abs(lag[2]) for lag in terms.lags) + 1
    horizon += sum(longest[step.machine] for step in steps)
    latest = [time if time < horizon else UNBOUNDED for time in terms.latest]
    past = [time for kinks in terms.kinks for time, _ in kinks] + [term[2] for term in terms.linear]
    span = horizon - min([0, *past, *latest, *(power.due for power in terms.powers)])
    if span >> (56 - id_bits(len(steps), len(used), len(terms.lags))):
        _overflow(instance, f"a schedule could span {span:,} steps of {Fraction(1, time_scale)}")
    rules = sum(time < UNBOUNDED for time in latest)
    weight_scale, total = _weight_scale(instance, terms, span, rules)

    @lru_cache(maxsize=1024)
    def scaled(weight: Exact) -> int:
        return round(weight * weight_scale)

    slope, constant = [0] * len(steps), [0] * len(steps)
    for number, weight, origin in terms.linear:
        slope[number] += scaled(weight)
        constant[number] -= scaled(weight) * origin
    slopes = math.ceil(total * weight_scale) + len(steps)
    machine_number = {machine.name: number for number, machine in enumerate(used)}
    setups = [_setups(machine, time_scale) for machine in used]
    families = {
        m.name: {name: k for k, name in enumerate(m.families)} for m, s in zip(used, setups, strict=True) if len(s) > 1
    }
    problem = Problem(
        operation=np.arange(len(steps)),
        own_setup=np.zeros(len(steps), np.int64),
        min_wait=np.zeros(len(steps), np.int64),
        max_wait=np.full(len(steps), UNBOUNDED),
        after=[],
        job=np.repeat(np.arange(len(instance.jobs)), [len(job.operations) for job in instance.jobs]),
        machine=integers([machine_number[step.machine] for step in steps]),
        duration=integers(terms.duration),
        family=integers([families[step.machine][step.family] if step.machine in families else 0 for step in steps]),
        setups=setups,
        earliest=integers(terms.earliest),
        latest=integers(latest),
        kinks=[[Kink(time, scaled(w)) for time, w in kinks if time < horizon and scaled(w)] for kinks in terms.kinks],
        slope=slope,
        holding=[scaled(weight) for weight in terms.holding],
        constant=constant,
        powers=[power._replace(weight=power.weight * weight_scale) for power in terms.powers if power.due < horizon],
        lags=[Lag(tail, head, length, scaled(weight)) for tail, head, length, weight in terms.lags],
        makespan_cost=scaled(exact(instance.makespan_cost)),
        idle_cost=scaled(exact(instance.idle_cost)),
        horizon=horizon,
        penalty=max(slopes + 1, min(slopes * horizon, COST_LIMIT // (4 * span * (rules + 1)))),
        dues=_brief_dues(instance, terms, horizon),
    )
    return problem, Scale(time_scale, weight_scale, float(terms.offset), problem.has_hard_rules)
