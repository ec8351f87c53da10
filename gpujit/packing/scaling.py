"""Scales an instance to integers for the host, and scales results back."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, NoReturn

import numpy as np

from gpujit.errors import InputError, show
from gpujit.host.modes import with_modes
from gpujit.host.problem import COST_LIMIT, Ends, Kink, Lag, Problem, integers
from gpujit.host.timing.shop_network import id_bits
from gpujit.instance import Instance, plant_of
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE
from gpujit.kernels.single.timing import UNBOUNDED
from gpujit.model.collector import without_collector
from gpujit.model.grid import steps_per_unit, times_in
from gpujit.model.numbers import MAX_DECIMALS, Exact, exact, plain
from gpujit.packing.calendars import calendar_horizon, calendars_of
from gpujit.packing.history import History
from gpujit.packing.machines import Modes, modes_of
from gpujit.packing.terms import NOTHING, Terms, brief_dues, dues_of

# Where weights must be rounded, the largest keeps at least this many steps.
LEAST_RESOLUTION = 10**5


@dataclass(frozen=True)
class Scale:
    """The steps in a unit of time and in a unit of weight."""

    time: int
    weight: int
    origin: int  # the steps from time 0 to the problem's own; negative if work started before time 0
    offset: float  # a cost that every schedule has; infinite if the past breaks a rule
    may_be_infeasible: bool
    doubt: float  # the most by which rounded weights can make a score's cost too high

    def cost(self, score: int) -> float:
        return math.inf if score >= INFEASIBLE else int(score) / float(self.time * self.weight) + self.offset

    def bound(self, score: int) -> float:
        """The cost that no schedule is below, if none is below this score."""
        return max(0.0, self.cost(score) - self.doubt)

    def costs(self, scores: Array) -> Array:
        costs = scores / float(self.time * self.weight)
        if self.may_be_infeasible:
            costs[scores >= INFEASIBLE] = np.inf
        return costs + self.offset if self.offset else costs


def _times(instance: Instance) -> Iterator[tuple[float | None, str, str]]:
    """Every time in the instance, with the kind and name of its owner."""
    plant = plant_of(instance)
    yield instance.now, "the instance's", "now"
    for name, hours in {"the shop": plant.shop, **plant.hours}.items():
        if not hours.always and (hours is not plant.shop or name == "the shop"):
            yield from ((plain(time), "the calendar of", name) for time in hours.boundaries())
    for job in instance.jobs:
        times = [job.release, job.deadline]
        for step in job.operations:
            times += [step.fixed_start, step.earliest_start, step.planned_start, step.min_wait, step.max_wait]
            for each in (step.duration, step.setup_time):
                times += each if isinstance(each, tuple) else (each,)
        for _, due in dues_of(job):
            times += [due.opens, due.closes, *(time for time, _ in due.tardiness_steps)]
        yield from ((time, "job", job.name) for time in times if time)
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
    plant = plant_of(instance)
    times = times_in(instance.jobs, instance.machines, instance.links) | {instance.now or 0}
    times.update(*(hours.boundaries() for hours in {plant.shop, *plant.hours.values()} if not hours.always))
    if (steps := steps_per_unit(times)) is None:
        time, kind, name = max(_times(instance), key=lambda entry: exact(entry[0] or 0).denominator)
        advice = f"Times can have {MAX_DECIMALS} decimals at most. Round it, or give a --resolution."
        _refuse(instance, f"{kind} {show(name)} has the time {time}. {advice}")
    if max(map(abs, times)) * steps >= COST_LIMIT:
        _overflow(instance, f"a time has too many steps of {Fraction(1, steps)}")
    return steps


def _overflow(instance: Instance, cause: str) -> NoReturn:
    time, kind, name = max(_times(instance), key=lambda e: abs(e[0] or 0))
    _refuse(
        instance,
        f"the numbers would overflow: {cause}. The largest time is {time}, at {kind} {show(name)}. "
        "Use larger units, a coarser --resolution, or a later time 0.",
    )


def _weight_scale(instance: Instance, terms: Terms, span: int, rules: int) -> tuple[int, float]:
    """The steps in a unit of cost, and the sum of all slopes."""
    weights = [weight for node in terms.nodes for _, weight in node.start_kinks + node.end_kinks]
    weights += [w for node in terms.nodes for w in (node.holding, node.holding, node.start_slope[0], node.end_slope[0])]
    weights += [lag[3] for lag in terms.lags] * 2
    weights += [exact(instance.makespan_cost)] + [exact(instance.idle_cost)] * len(terms.plant.machines)
    counts = Counter(weight if type(weight) is int else (weight.numerator, weight.denominator) for weight in weights)
    distinct = {abs(Fraction(*key) if isinstance(key, tuple) else Fraction(key)) for key in counts}
    try:
        steepest = [power.weight * power.exponent * (2.0 * span) ** (power.exponent - 1) for power in terms.powers]
    except OverflowError:
        steepest = [math.inf]
    total = sum(n * abs(key[0] / key[1] if isinstance(key, tuple) else key) for key, n in counts.items()) + sum(
        steepest
    )
    largest = max([*map(float, distinct), *steepest])
    most = COST_LIMIT / (4 * span * (rules + 1) * max(total, 1e-30))
    scale = 1
    for denominator in {weight.denominator for weight in distinct}:
        scale = min(math.lcm(scale, denominator), COST_LIMIT**2)
    if scale <= most:
        # The slopes of a power are no simple fractions, so they get all the digits that fit.
        return scale << int(math.log2(most / scale)) if terms.powers else scale, total
    if most < 1 or most * largest < LEAST_RESOLUTION:
        _overflow(instance, f"costs of up to {largest:g} a unit, over {span:,} steps of time, do not fit in 64 bits")
    return 1 << int(math.log2(most)), total


def _horizon(terms: Terms, modes: Modes) -> int:
    """A time by which some optimal timing of every sequence has ended."""
    longest = integers([matrix[:-1].max(initial=0) for matrix in modes.setups])
    slowest = np.zeros(len(terms.nodes), np.int64)
    np.maximum.at(slowest, modes.operation, modes.duration + modes.own_setup + longest[modes.machine])
    work = sum(slowest.tolist()) + sum(int(matrix[-1].max()) for matrix in modes.setups if len(matrix) > 1)
    work += sum(abs(lag[2]) for lag in terms.lags) + sum(node.min_wait for node in terms.nodes) + 1
    wanted = [
        time + node.duration * (len(choices) > 1)
        for node, choices in zip(terms.nodes, terms.choices, strict=True)
        for time, weight in node.start_kinks + node.end_kinks
        if weight < 0
    ]
    begin = max([*(node.earliest for node in terms.nodes), *wanted, terms.past_end])
    return calendar_horizon(terms, begin, work) if terms.plant.non_convex_key() else begin + work


def _span(terms: Terms, horizon: int) -> int:
    """From the first time that a cost or a rule names to the horizon."""
    times = [time for node in terms.nodes for time, _ in node.start_kinks + node.end_kinks]
    times += [min(node.latest, node.latest_end, node.start_slope[1], node.end_slope[1]) for node in terms.nodes]
    return horizon - min([0, *times, *(power.due for power in terms.powers)])


def _bounds(times: list[int], horizon: int) -> Array:
    return integers([time if time < horizon else UNBOUNDED for time in times])


class Packing(NamedTuple):
    problem: Problem
    scale: Scale
    numbers: Array  # each operation's in the instance
    machines: list[str]


@without_collector()
def pack(instance: Instance, history: History, *, whole: bool = False) -> Packing:
    """With `whole`, the past is left in as if it were to come. That problem serves to number and list moves."""
    terms = Terms(instance, _time_scale(instance), {} if whole else history.runs)
    modes, nodes, size = modes_of(instance, terms), terms.nodes, len(terms.nodes)
    horizon = _horizon(terms, modes)
    latest, latest_end, max_wait = (
        _bounds([getattr(node, name) for node in nodes], horizon) for name in ("latest", "latest_end", "max_wait")
    )
    span, ties = _span(terms, horizon), len(terms.after) + int((max_wait < UNBOUNDED).sum())
    if span >> (56 - id_bits(size, len(terms.used), len(terms.lags) + ties)):
        _overflow(instance, f"a schedule could span {span:,} steps of {Fraction(1, terms.scale)}")
    has_calendars = terms.plant.non_convex_key() and terms.numbers != [NOTHING]
    limited = int((np.minimum(latest, latest_end) < UNBOUNDED).sum())
    # Calendars limit every start, but are missed by days, so that all misses together come to few horizons.
    rules = ties + max(limited, min(size, 1000) if has_calendars else 0)
    weight_scale, total = _weight_scale(instance, terms, span, rules)
    rounded: list[Exact] = []

    @lru_cache(maxsize=1024)
    def scaled_ratio(numerator: int, denominator: int) -> int:
        rounded.append(numerator * weight_scale % denominator)
        return round(Fraction(numerator * weight_scale, denominator))

    def scaled(weight: Exact) -> int:
        return scaled_ratio(weight.numerator, weight.denominator) if weight else 0

    def kept(kinks: list[tuple[int, Exact]]) -> list[Kink]:
        return [Kink(time, weight) for time, given in kinks if time < horizon and (weight := scaled(given))]

    start_kinks = [kept(node.start_kinks) for node in nodes]
    kinks = [own + kept(node.end_kinks) for own, node in zip(start_kinks, nodes, strict=True)]
    by_start, by_end = (
        [scaled(each[0]) for each in slopes]
        for slopes in zip(*((n.start_slope, n.end_slope) for n in nodes), strict=True)
    )
    slopes, earliest = math.ceil(total * weight_scale) + size, integers([node.earliest for node in nodes])
    idle_cost = exact(instance.idle_cost) * (terms.numbers != [NOTHING])
    # On one machine, a wait that is the same whatever comes first is a constant.
    sure_wait = modes.first_wait.min() if len(terms.used) == 1 else 0
    first_wait = modes.first_wait - sure_wait
    is_outlasted = terms.past_end > max(node.earliest for node in nodes) and len(terms.plant.used) > 1
    first_choices = Problem(
        operation=np.arange(size),
        machine=modes.machine[:size],
        duration=modes.duration[:size],
        family=modes.family[:size],
        own_setup=modes.own_setup[:size],
        earliest=earliest,
        latest=latest,
        kinks=kinks,
        slope=[start + end for start, end in zip(by_start, by_end, strict=True)],
        constant=[
            end * (node.duration - node.end_slope[1]) - start * node.start_slope[1]
            for start, end, node in zip(by_start, by_end, nodes, strict=True)
        ],
        job=np.cumsum([False, *(a is not b for (a, _), (b, _) in pairwise(terms.steps))]),
        holding=[scaled(node.holding) for node in nodes],
        min_wait=integers([node.min_wait for node in nodes]),
        max_wait=max_wait,
        after=terms.after,
        setups=modes.setups,
        powers=[power._replace(weight=power.weight * weight_scale) for power in terms.powers if power.due < horizon],
        lags=[Lag(tail, head, length, scaled(weight)) for tail, head, length, weight in terms.lags],
        makespan_cost=scaled(exact(instance.makespan_cost)),
        idle_cost=scaled(idle_cost),
        horizon=horizon,
        slopes=slopes,
        penalty=max(slopes + 1, min(slopes * horizon, COST_LIMIT // (4 * span * (rules + 1)))),
        dues=brief_dues(terms, horizon),
        ends=Ends(list(map(len, start_kinks)), by_end, [n.end_slope[1] for n in nodes], earliest, latest, latest_end),
        makespan_floor=terms.past_end if is_outlasted and scaled(exact(instance.makespan_cost)) else 0,
        calendars=calendars_of(terms, horizon) if has_calendars else None,
        first_wait=first_wait if idle_cost and first_wait.any() else None,
    )
    columns = {name: getattr(modes, name) for name in ("machine", "family", "own_setup")}
    problem = with_modes(first_choices, modes.operation, modes.duration, **columns)
    in_steps = idle_cost * int(sure_wait) + exact(instance.makespan_cost) * terms.origin
    offset = terms.offset + history.cost + Fraction(in_steps, terms.scale) if history.feasible else math.inf
    weights = sum(map(len, kinks)) + 3 * size + len(terms.lags) + len(terms.used) + 1
    doubt = (weights * span * any(rounded) + 4 * len(terms.powers)) / (terms.scale * weight_scale)
    may_be_infeasible = problem.has_hard_rules or bool(problem.calendars)
    scale = Scale(terms.scale, weight_scale, terms.origin, float(offset), may_be_infeasible, doubt)
    return Packing(problem, scale, integers(terms.numbers), terms.used)
