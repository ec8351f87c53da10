"""Scales an instance to integers for the host, and scales results back."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple, NoReturn

import numpy as np

from gpujit.errors import InputError, show
from gpujit.host.costs import CURVED, Costs
from gpujit.host.modes import BY_MODE, LIMITS
from gpujit.host.problem import COST_LIMIT, Lag, MachineCosts, Problem, integers
from gpujit.host.sharing import Stocks
from gpujit.host.timing.shop.calls import Units
from gpujit.host.timing.shop.network import id_bits
from gpujit.instance import Instance, plant_of, setup_rate
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE
from gpujit.kernels.single.timing import UNBOUNDED
from gpujit.model.collector import without_collector
from gpujit.model.grid import steps_per_unit, times_in
from gpujit.model.hours import OpenTime
from gpujit.model.numbers import MAX_DECIMALS, Exact, exact, plain
from gpujit.model.numbers import whole as whole_number
from gpujit.packing.amounts import Payments, has_lots, lots_of, stocks_of
from gpujit.packing.calendars import calendar_horizon, calendars_of
from gpujit.packing.history import History
from gpujit.packing.machines import Modes, modes_of
from gpujit.packing.sharing import Sharer
from gpujit.packing.terms import NOTHING, Terms

# Where rounding leaves the largest weight fewer steps than this, no schedule is called optimal.
LEAST_RESOLUTION = 10**5


@dataclass(frozen=True)
class Scale:
    """How many integer steps there are in a unit of time, and in a unit of weight."""

    time: int
    weight: Exact
    origin: int  # the steps from time 0 to the problem's own; negative if work started before time 0
    offset: float  # a cost that every schedule has; infinite if the past breaks a rule
    may_be_infeasible: bool
    doubt: float  # the most by which rounded weights can make a score's cost too high
    is_coarse: bool = False

    @property
    def units(self) -> Units:
        return Units(float(self.time * self.weight), float(self.offset), float(self.time), float(self.origin))

    def cost(self, score: int) -> float:
        return math.inf if score >= INFEASIBLE else int(score) / float(self.time * self.weight) + self.offset

    def bound(self, score: int) -> float:
        """Return the cost that no schedule is below, if none is below this score."""
        return max(0.0, self.cost(score) - self.doubt)

    def costs(self, scores: Any, may_lack: bool = False) -> Any:
        """Return the costs of a NumPy or CuPy array of scores. With `may_lack`, some may be NO_MOVE."""
        costs = scores / float(self.time * self.weight)
        if self.may_be_infeasible or may_lack:
            costs[scores >= INFEASIBLE] = np.inf
        return costs + self.offset if self.offset else costs


def _times(instance: Instance) -> Iterator[tuple[float | None, str, str]]:
    """Yield every time in the instance, with the kind and name of its owner."""
    plant = plant_of(instance)
    yield instance.now, "the instance's", "now"
    for name, hours in {"the shop": plant.shop, **plant.hours, **plant.staff.hours}.items():
        if not hours.always and (hours is not plant.shop or name == "the shop"):
            yield from ((plain(time), "the calendar of", name) for time in hours.boundaries())
    yield from ((time, "job", job.name) for job in instance.jobs for time in times_in([job]))
    yield from ((time, "material", each.name) for each in instance.materials for time, _ in each.deliveries)
    yield from ((time, "machine", each.name) for each in instance.machines for time in times_in([], [each]))
    yield from ((time, "a link of job", link.source[0]) for link in instance.links for time in times_in([], [], [link]))


def _refuse(instance: Instance, message: str) -> NoReturn:
    raise InputError(f"{instance.source}: {message}" if instance.source else message)


def _time_scale(instance: Instance) -> int:
    plant = plant_of(instance)
    times = times_in(instance.jobs, instance.machines, instance.links, instance.materials)
    times |= plant.boundaries() | {instance.now or 0, Fraction(1, plant.lot_grid)}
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


def _prices_setups(instance: Instance) -> bool:
    return any(setup_rate(instance, name) for name in plant_of(instance).used)


def _weight_scale(
    instance: Instance, terms: Terms, modes: Modes, once: list[Exact], span: int, rules: int
) -> tuple[Exact, float, bool]:
    """Return the steps in a unit of cost, the sum of all slopes, and whether weights are rounded coarsely.

    A cost that is paid `once` counts as a slope over the whole span.
    """
    weights = [row.before or row.after for row in terms.costs if row.role != CURVED]
    weights += [node.holding for node in terms.nodes] * 2
    weights += [lag[3] for lag in terms.lags] * 2
    weights += [exact(instance.makespan_cost)] + [exact(instance.idle_cost)] * len(terms.plant.machines)
    weights += (
        [exact(setup_rate(instance, modes.names[m])) for m in modes.machine.tolist()]
        if _prices_setups(instance)
        else []
    )
    counts = Counter(weight if type(weight) is int else (weight.numerator, weight.denominator) for weight in weights)
    distinct = {abs(Fraction(*key) if isinstance(key, tuple) else Fraction(key)) for key in counts}
    try:
        steepest = [power.weight * power.exponent * (2.0 * span) ** (power.exponent - 1) for power in terms.powers]
    except OverflowError:
        steepest = [math.inf]
    total = sum(n * abs(key[0] / key[1] if isinstance(key, tuple) else key) for key, n in counts.items()) + sum(
        steepest
    )
    once = [amount * terms.scale for amount in once]
    total, largest = (
        total + float(sum(once)) / span,
        max([*map(float, distinct), *steepest, float(max(once, default=0))]),
    )
    most = COST_LIMIT / (4 * span * (rules + 1) * max(total, 1e-30))
    scale = 1
    for denominator in {weight.denominator for weight in (*distinct, *once)}:
        scale = min(math.lcm(scale, denominator), COST_LIMIT**2)
    if scale <= most:
        # The slopes of a power are no simple fractions, so they get all the digits that fit.
        return scale << int(math.log2(most / scale)) if terms.powers else scale, total, False
    if not most * largest >= 2 or (steepest and most * max(steepest) < LEAST_RESOLUTION):
        _overflow(instance, f"costs of up to {largest:g} a unit, over {span:,} steps of time, do not fit in 64 bits")
    return whole_number(Fraction(2) ** math.floor(math.log2(most))), total, most * largest < LEAST_RESOLUTION


def _horizon(terms: Terms, modes: Modes, calendars: list[OpenTime] | None, stocks: Stocks | None) -> int:
    """Return a time by which some optimal timing of every sequence has ended."""
    longest = integers([matrix[:-1].max(initial=0) for matrix in modes.setups])
    slowest = np.zeros(len(terms.nodes), np.int64)
    np.maximum.at(slowest, modes.operation, modes.duration + modes.own_setup + longest[modes.machine])
    work = sum(slowest.tolist()) + sum(int(matrix[-1].max()) for matrix in modes.setups if len(matrix) > 1)
    work += sum(abs(lag[2]) for lag in terms.lags) + sum(node.min_wait for node in terms.nodes) + 1
    # An operation that wants to end at some time wants its shortest mode to start the latest.
    durations, is_chosen = modes.duration.tolist(), [len(choices) > 1 for choices in terms.choices]
    wanted = (
        row.time + durations[row.owner] * (is_chosen[row.owner] - (not row.on_start))
        for row in terms.costs
        if row.before < 0
    )
    begin = max([*(max(node.release, node.last_lot) for node in terms.nodes), *wanted, terms.past_end])
    begin = max([begin, *(supply.item(0, -1) for supply in (stocks.supplies if stocks else ()))])
    return calendar_horizon(terms, calendars, begin, work) if calendars else begin + work


def _span(terms: Terms, modes: Modes, horizon: int) -> int:
    """Return the time from the first start that a cost or a rule names to the horizon."""
    durations, priced = modes.duration.tolist(), (row for row in terms.costs if row.before or row.after)
    times = [row.time - durations[row.owner] * (not row.on_start) for row in priced]
    times += [power.due - durations[power.operation] for power in terms.powers]
    return horizon - min([0, *times, *(min(node.latest_start, node.latest_end) for node in terms.nodes)])


def _bounds(times: list[int], horizon: int) -> Array:
    return integers([time if time < horizon else UNBOUNDED for time in times])


class Packing(NamedTuple):
    problem: Problem
    scale: Scale
    numbers: Array  # each operation's in the instance
    machines: list[str]


class _Weights:
    """Scales exact weights, and notes whether any had to be rounded."""

    def __init__(self, scale: Exact) -> None:
        self.scale, self.are_rounded, self._of_ratio = scale, False, lru_cache(maxsize=1024)(self._scaled)

    def _scaled(self, numerator: int, denominator: int) -> int:
        self.are_rounded |= numerator * self.scale % denominator != 0
        return min(round(Fraction(numerator * self.scale, denominator)), COST_LIMIT)

    def __call__(self, weight: Exact) -> int:
        return self._of_ratio(weight.numerator, weight.denominator) if weight else 0


def _cost_table(terms: Terms, scaled: _Weights) -> Costs:
    rows = [(owner, time, scaled(before), scaled(after), *kind) for owner, time, before, after, *kind in terms.costs]
    return Costs(*integers(rows).reshape(-1, len(Costs._fields)).T.copy())


def _machine_costs(
    instance: Instance, terms: Terms, modes: Modes, scaled: _Weights, processing: Array
) -> MachineCosts | None:
    unlimited, idle_cost = terms.plant.unlimited, exact(instance.idle_cost)
    if terms.numbers == [NOTHING] or not (
        _prices_setups(instance) or processing.any() or (idle_cost and unlimited.intersection(modes.names))
    ):
        return None
    idle = integers([scaled(idle_cost) * (name not in unlimited) for name in modes.names])
    setup = integers([scaled(exact(setup_rate(instance, name))) for name in modes.names])
    return MachineCosts(idle, setup, modes.own_setup, modes.unpaid, processing)


def _hard_rules(
    instance: Instance,
    terms: Terms,
    modes: Modes,
    limits: dict[str, Array],
    span: int,
    has_arcs: bool,
    has_calendars: bool,
) -> int:
    """Count the hard rules, for the room that their penalties need."""
    ties = len(terms.after) + int((limits["max_wait"] < UNBOUNDED).sum())
    if span >> (
        56 - id_bits(len(terms.nodes), len(modes.names), len(terms.lags) + ties + 8 * len(terms.nodes) * has_arcs)
    ):
        _overflow(instance, f"a schedule could span {span:,} steps of {Fraction(1, terms.scale)}")
    limited = int((np.minimum(limits["latest_start"], limits["latest_end"]) < UNBOUNDED).sum())
    # Calendars limit every start, but are missed by days, so that all misses together come to few horizons.
    return ties + max(limited, min(len(terms.nodes), 1000) if has_calendars or has_arcs else 0)


@without_collector()
def pack(instance: Instance, history: History, *, whole: bool = False, apart: bool = True) -> Packing:
    """Turn an instance into integers.

    With `whole`, the past is left in as if it were to come. That problem serves to number and list moves.

    If it is `apart`, each operation on an unlimited machine has one of its own, unless they share more.
    """
    terms = Terms(instance, _time_scale(instance), {} if whole else history.runs)
    plant, nodes, has_work, is_one = (
        terms.plant,
        terms.nodes,
        terms.numbers != [NOTHING],
        terms.plant.unlimited and not apart,
    )
    stocks = stocks_of(instance, terms)
    needs_builder = is_one or terms.fees or plant.optional or stocks or (has_lots(terms) and plant.own_hours_key())
    sharer = Sharer(terms) if has_work and (plant.shared_key() or needs_builder) else None
    sharer = sharer if sharer and (sharer.binds or needs_builder) else None
    modes, calendars = modes_of(instance, terms, bool(sharer)), None
    if has_work and (plant.own_hours_key() or (sharer and sharer.has_calendars)):
        calendars = [*map(plant.hours.__getitem__, modes.names), *(sharer.calendars if sharer else ())]
    horizon, payments = _horizon(terms, modes, calendars, stocks), Payments(terms, modes)
    span = _span(terms, modes, horizon)
    limits: dict[str, Any] = {name: _bounds([getattr(node, name) for node in nodes], horizon) for name in LIMITS}
    rules = _hard_rules(instance, terms, modes, limits, span, bool(sharer), bool(calendars))
    weight_scale, total, is_coarse = _weight_scale(instance, terms, modes, payments.amounts, span, rules)
    scaled, slopes = _Weights(weight_scale), math.ceil(total * weight_scale) + len(nodes)

    def score(amount: Exact) -> int:
        return scaled(amount * terms.scale)

    idle_cost, makespan_cost = exact(instance.idle_cost) * (terms.numbers != [NOTHING]), exact(instance.makespan_cost)
    # On one machine, a wait that is the same whatever comes first is a constant.
    sure_wait = modes.first_wait.min() if len(modes.names) == 1 and modes.names[0] not in terms.plant.unlimited else 0
    first_wait = modes.first_wait - sure_wait
    is_outlasted = terms.past_end > max(node.release for node in nodes) * (not plant.optional) and bool(
        terms.plant.used[1:] or terms.plant.unlimited or sharer
    )
    powers = (power for power in terms.powers if power.due - modes.duration[power.operation] < horizon)
    problem = Problem(
        **{name: getattr(modes, name) for name in (*BY_MODE, "setups")},
        **limits,
        job=np.cumsum([False, *(a is not b for (a, _), (b, _) in pairwise(terms.steps))]),
        release=integers([node.release for node in nodes]),
        min_wait=integers([node.min_wait for node in nodes]),
        holding=integers([scaled(node.holding) for node in nodes]),
        after=terms.after,
        costs=_cost_table(terms, scaled),
        powers=[power._replace(weight=power.weight * weight_scale) for power in powers],
        lags=[Lag(tail, head, length, scaled(weight)) for tail, head, length, weight in terms.lags],
        makespan_cost=scaled(makespan_cost),
        idle_cost=scaled(idle_cost),
        horizon=horizon,
        slopes=slopes,
        penalty=max(slopes + 1, min(slopes * horizon, COST_LIMIT // (4 * span * (rules + 1)))),
        makespan_floor=terms.past_end if is_outlasted and scaled(makespan_cost) else 0,
        calendars=calendars_of(terms, calendars, horizon) if calendars else None,
        first_wait=first_wait if idle_cost and first_wait.any() else None,
        machine_costs=_machine_costs(instance, terms, modes, scaled, payments.by_mode(len(modes.machine), score)),
        lots=lots_of(terms, modes),
        fees=payments.fees(score),
        rejection=payments.rejections(score),
        stocks=stocks,
        sharing=sharer.sharing(modes, horizon) if sharer else None,
    )
    in_steps = idle_cost * int(sure_wait) + makespan_cost * terms.origin
    offset = (
        terms.offset + payments.offset + history.cost + Fraction(in_steps, terms.scale)
        if history.feasible
        else math.inf
    )
    weights = len(terms.costs) + len(nodes) + len(terms.lags) + len(terms.used) + len(payments.amounts) + 1
    doubt = (weights * span * scaled.are_rounded + 4 * len(terms.powers)) / (terms.scale * weight_scale)
    may_be_infeasible = problem.has_hard_rules or bool(problem.calendars)
    scale = Scale(terms.scale, weight_scale, terms.origin, float(offset), may_be_infeasible, float(doubt), is_coarse)
    return Packing(problem, scale, integers(terms.numbers), modes.names)
