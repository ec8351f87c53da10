"""Scales an instance to integers for the host, and scales results back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NoReturn

import numpy as np

from gpujit.errors import InputError, show
from gpujit.host.modes import machines_with_setups, since_now, with_modes
from gpujit.host.problem import COST_LIMIT, Ends, Kink, Lag, Problem, integers
from gpujit.host.timing.shop_network import id_bits
from gpujit.instance import Instance, plant_of
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE
from gpujit.kernels.single.timing import UNBOUNDED
from gpujit.model import Machine
from gpujit.model.numbers import MAX_DECIMALS, SECONDS_PER_WEEK, Exact, exact, plain
from gpujit.packing.calendars import calendar_horizon, calendars_of
from gpujit.packing.terms import Terms, brief_dues, dues_of

# Where weights must be rounded, the largest keeps at least this many steps.
LEAST_RESOLUTION = 10**5


@dataclass(frozen=True)
class Scale:
    """The steps in a unit of time and in a unit of weight."""

    time: int
    weight: int
    origin: int  # the steps from time 0 to the problem's own; negative if work started before time 0
    offset: float  # a cost that every schedule has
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
        for number, step in enumerate(job.operations, plant.number[job.name, 0]):
            times += [step.fixed_start, step.earliest_start, step.planned_start, step.min_wait, step.max_wait]
            times += [time for choice in plant.choices[number] for time in choice[1:]]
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
    time, kind, name = max(_times(instance), key=lambda e: abs(e[0] or 0))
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


def _weight_scale(instance: Instance, terms: Terms, span: int, rules: int) -> tuple[int, float]:
    """The steps in a unit of cost, and the sum of all slopes."""
    weights = [max(weight, -weight) for kinks in terms.kinks for _, weight in kinks] + terms.holding * 2
    weights += [term[1] for term in terms.linear] + [lag[3] for lag in terms.lags] * 2
    weights += [exact(instance.makespan_cost)] + [exact(instance.idle_cost)] * len(terms.plant.machines)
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


def _horizon(instance: Instance, terms: Terms) -> int:
    """A time by which some optimal timing of every sequence has ended."""
    plant = terms.plant
    longest = {
        name: max(terms.ticks(0 if array is None else array.max().item()) for array in (each.setup, each.initial_setup))
        for name, each in plant.machines.items()
    }
    work = sum(
        max([terms.ticks(duration) + terms.ticks(setup) + longest[name] for name, duration, setup in choices])
        for choices in plant.choices
    )
    work += sum(abs(lag[2]) for lag in terms.lags) + sum(terms.min_wait) + 1
    wanted = [
        time + terms.duration[node] * (len(plant.choices[node]) > 1)
        for node, kinks in enumerate(terms.kinks)
        for time, weight in kinks
        if weight < 0
    ]
    begin = max([*terms.earliest, *wanted, terms.moment(instance.now or 0)])
    return calendar_horizon(terms, begin, work) if plant.non_convex_key() else begin + work


def _with_choices(problem: Problem, terms: Terms, setups: list[Array]) -> Problem:
    plant = terms.plant
    modes = [(node, choices[0]) for node, choices in enumerate(plant.choices)]
    modes += [(node, choice) for node, choices in enumerate(plant.choices) for choice in choices[1:]]
    numbers = {name: number for number, name in enumerate(plant.used)}
    families = {
        name: {family: k for k, family in enumerate(plant.machines[name].families)}
        for name, matrix in zip(plant.used, setups, strict=True)
        if len(matrix) > 1
    }
    family_of = [job.operations[index].family for job, index in plant.steps]
    return with_modes(
        problem,
        integers([node for node, _ in modes]),
        integers([terms.ticks(choice.duration) for _, choice in modes]),
        machine=integers([numbers[choice.machine] for _, choice in modes]),
        family=integers([families[c.machine][family_of[node]] if c.machine in families else 0 for node, c in modes]),
        own_setup=integers([choice.setup_time and terms.ticks(choice.setup_time) for _, choice in modes]),
    )


def _from_now(problem: Problem) -> tuple[Problem, int]:
    """Setups begin now at the earliest, so what follows a fixed operation waits until then. Also the waits in all."""
    if problem.calendars or not (problem.now > 0 and problem.has_setups):
        return problem, 0
    machines, fixed = machines_with_setups(problem), problem.is_fixed[problem.operation]
    ended, nothing = np.minimum(problem.earliest + problem.duration, problem.now), np.zeros_like(problem.duration)
    ons = (problem.machine == machine for machine in machines)
    waits = sum(problem.now - ended[on & fixed].max(initial=0) for on in ons if (on & ~fixed).any())
    return since_now(problem, np.full(len(problem.setups), problem.now), nothing, nothing, machines), int(waits)


def pack(instance: Instance) -> tuple[Problem, Scale]:
    time_scale, plant = _time_scale(instance), plant_of(instance)
    terms, size = Terms(instance, time_scale), len(plant.steps)
    horizon = _horizon(instance, terms)
    latest, latest_end, max_wait = (
        [time if time < horizon else UNBOUNDED for time in times]
        for times in (terms.latest, terms.latest_end, terms.max_wait)
    )
    past = [time for kinks in terms.kinks for time, _ in kinks] + [term[2] for term in terms.linear]
    span = horizon - min([0, *past, *latest, *latest_end, *(power.due for power in terms.powers)])
    ties = len(plant.after) + sum(time < UNBOUNDED for time in max_wait)
    if span >> (56 - id_bits(size, len(plant.used), len(terms.lags) + ties)):
        _overflow(instance, f"a schedule could span {span:,} steps of {Fraction(1, time_scale)}")
    calendars = calendars_of(terms, horizon) if plant.non_convex_key() else None
    rules = ties + (size if calendars else sum(min(pair) < UNBOUNDED for pair in zip(latest, latest_end, strict=True)))
    weight_scale, total = _weight_scale(instance, terms, span, rules)

    rounded: list[Exact] = []

    @lru_cache(maxsize=1024)
    def scaled(weight: Exact) -> int:
        rounded.append(weight * weight_scale % 1)
        return round(weight * weight_scale)

    slope, constant, nothing = [0] * size, [0] * size, np.zeros(size, np.int64)
    for number, weight, origin in terms.linear:
        slope[number] += scaled(weight)
        constant[number] -= scaled(weight) * origin
    slopes = math.ceil(total * weight_scale) + size
    kinks = [[Kink(time, scaled(w)) for time, w in own if time < horizon and scaled(w)] for own in terms.kinks]
    first_choices = Problem(
        operation=np.arange(size),
        machine=nothing,
        duration=integers(terms.duration),
        family=nothing,
        own_setup=nothing,
        earliest=integers(terms.earliest),
        latest=integers(latest),
        kinks=kinks,
        slope=slope,
        constant=constant,
        job=np.repeat(np.arange(len(instance.jobs)), [len(job.operations) for job in instance.jobs]),
        holding=[scaled(weight) for weight in terms.holding],
        min_wait=integers(terms.min_wait),
        max_wait=integers(max_wait),
        after=plant.after,
        setups=[_setups(plant.machines[name], time_scale) for name in plant.used],
        powers=[power._replace(weight=power.weight * weight_scale) for power in terms.powers if power.due < horizon],
        lags=[Lag(tail, head, length, scaled(weight)) for tail, head, length, weight in terms.lags],
        makespan_cost=scaled(exact(instance.makespan_cost)),
        idle_cost=scaled(exact(instance.idle_cost)),
        horizon=horizon,
        slopes=slopes,
        penalty=max(slopes + 1, min(slopes * horizon, COST_LIMIT // (4 * span * (rules + 1)))),
        dues=brief_dues(instance, terms, horizon),
        ends=Ends(
            [
                count and count * bool(scaled(own[0][1]))
                for count, own in zip(terms.start_kinks, terms.kinks, strict=True)
            ],
            [scaled(weight) for weight in terms.end_slope],
            [terms.moment(job.release) for job, _ in plant.steps],
            integers(terms.earliest),
            integers(latest),
            integers(latest_end),
            integers(terms.setup_state),
        ),
        now=terms.moment(instance.now or 0),
        calendars=calendars,
    )
    problem = _with_choices(first_choices, terms, first_choices.setups)
    problem, waits = _from_now(problem)
    offset = terms.offset + Fraction(
        exact(instance.idle_cost) * waits + exact(instance.makespan_cost) * terms.origin, time_scale
    )
    weights = sum(map(len, kinks)) + 3 * size + len(terms.lags) + len(plant.used) + 1
    doubt = (weights * span * any(rounded) + 4 * len(terms.powers)) / (time_scale * weight_scale)
    may_be_infeasible = problem.has_hard_rules or bool(calendars)
    return problem, Scale(time_scale, weight_scale, terms.origin, float(offset), may_be_infeasible, doubt)
