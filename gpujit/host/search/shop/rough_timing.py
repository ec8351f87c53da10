"""A rough timing, which costs a move of whole jobs some thirty times faster than the flow does.

One pass starts every operation as early as it can. A second, backwards, lets each wait as long as that is no dearer
and delays nobody. The cost is an upper bound, and a close one where lateness outweighs earliness and holding. Both
passes also pick each operation's stretch of the calendar. Links and idle time are left out.
"""

from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Problem, integers
from gpujit.host.search.shop.job_moves import Choices, choices_of
from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.shop.network import Shop, machine_lag, root_of
from gpujit.kernels.shop.node_cost import linear_cost
from gpujit.kernels.single.timing import UNBOUNDED

MOST_PASSES = 6  # forwards, while operations must be put off to keep a max_wait


class Ties(NamedTuple):
    any: bool
    penalty: int
    max_wait: Array
    first_part: Array  # operation v comes after those from parts[first_part[v]] on
    parts: Array
    held: Array  # a bound on the start that other operations set


class Rough(NamedTuple):
    makespan_cost: int
    horizon: int
    has_setups: bool
    has_more: bool  # choices, stretches, waits or assemblies
    choices: Choices
    ties: Ties
    wish: Array  # by mode: the latest time at which its own cost is least
    piece: Array  # the piece of its cost that it was last in
    mode: Array  # by operation, in the trial
    time: Array
    end: Array
    last: Array  # by machine
    bound: Array


def new_rough(problem: Problem, shop: Shop) -> Rough:
    first = shop.first_piece[: shop.modes].copy()
    rising = np.flatnonzero(shop.piece_slope > 0)
    wish = shop.piece_start[rising[np.searchsorted(rising, first)]]
    tails, heads = integers(sorted(problem.after, key=lambda pair: pair[1])).reshape(-1, 2).T.copy()
    held, mode, time, end, last, bound = np.zeros((6, shop.nodes), np.int64)
    tied = bool(problem.after) or bool((problem.max_wait < UNBOUNDED).any())
    ties = Ties(
        tied, problem.penalty, problem.max_wait, np.searchsorted(heads, np.arange(problem.size + 1)), tails, held
    )
    flags = problem.has_setups, problem.has_choices or problem.has_waits or problem.later is not None
    return refer(
        Rough(
            problem.makespan_cost,
            problem.horizon,
            *flags,
            choices_of(problem),
            ties,
            wish,
            first,
            mode,
            time,
            end,
            last,
            bound,
        )
    )


@device
def _later(a: int, b: int) -> int:
    """`max`, in a form that LLVM does not turn into a branch, which would be mispredicted half of the time."""
    return b + max(int(np.int64(np.uint64(a) - np.uint64(b))), 0)


@device
def _soonest(shop: Shop, rough: Rough, mode: int, ready: int, setups: bool) -> int:
    machine = shop.machine[mode]
    free = rough.bound[machine]
    if setups:
        free += machine_lag(shop, rough.last[machine], mode) - shop.duration[rough.last[machine]]
    return _later(_later(free, rough.choices.earliest[mode]), ready)


@device
def _first_stretch(shop: Shop, rough: Rough, mode: int, ready: int) -> int:
    choices, latest = rough.choices, shop.rules.latest
    while choices.earlier[mode] >= 0 and latest[choices.earlier[mode]] >= ready:
        if _soonest(shop, rough, choices.earlier[mode], ready, True) > latest[choices.earlier[mode]]:
            break
        mode = choices.earlier[mode]
    while choices.later[mode] >= 0 and _soonest(shop, rough, mode, ready, True) > latest[mode]:
        mode = choices.later[mode]
    return mode


@device
def _forwards(shop: Shop, rough: Rough, order: Array, more: bool, setups: bool) -> int:
    """Returns by how much waits are too long, or -1 if an assembly comes before its part."""
    ties, excess = rough.ties, 0
    for machine in range(shop.machines):
        rough.last[machine], rough.bound[machine] = shop.modes + machine, 0
    for k in range(shop.operations):
        node = order[k]
        mode, before = rough.mode[node] if more else node, shop.job_before[node]
        ready = rough.end[before] + (shop.wait[node] if more else 0)
        if more and ties.any:
            ready = max(ready, ties.held[node])
            for part in range(ties.first_part[node], ties.first_part[node + 1]):
                if rough.end[ties.parts[part]] < 0:
                    return -1
                ready = max(ready, rough.end[ties.parts[part]])
        if more and rough.choices.has_stretches:
            mode = rough.mode[node] = _first_stretch(shop, rough, mode, ready)
        machine, start = shop.machine[mode], _soonest(shop, rough, mode, ready, setups)
        rough.end[node] = rough.bound[machine] = start + shop.duration[mode]
        rough.time[node] = start
        if setups:
            rough.last[machine] = mode
        if more and ties.any and start - rough.end[before] > ties.max_wait[node]:
            excess += start - rough.end[before] - ties.max_wait[node]
            ties.held[before] = rough.time[before] + start - rough.end[before] - ties.max_wait[node]
    return excess


@device
def _latest(shop: Shop, rough: Rough, node: int, mode: int, more: bool, setups: bool) -> int:
    machine, after = shop.machine[mode], shop.job_after[node]
    free = rough.bound[machine]
    if setups:
        free -= machine_lag(shop, mode, rough.last[machine]) - shop.duration[mode]
    latest = min(free, rough.time[after] - (shop.wait[after] if more else 0)) - shop.duration[mode]
    if more and rough.ties.any:
        latest = min(latest, rough.ties.held[node] - shop.duration[mode])
        latest = min(latest, max(rough.time[node], rough.end[shop.job_before[node]] + rough.ties.max_wait[node]))
    return latest


@device
def _last_stretch(shop: Shop, rough: Rough, node: int, mode: int, start: int) -> tuple[int, int]:
    """Go on to later stretches for as long as that is no dearer."""
    while rough.choices.later[mode] >= 0:
        other = rough.choices.later[mode]
        then = min(_latest(shop, rough, node, other, True, True), rough.wish[other])
        if then < rough.choices.earliest[other] or linear_cost(shop, other, then) > linear_cost(shop, mode, start):
            break
        mode, start = other, then
    return mode, start


@device
def _both_passes(shop: Shop, rough: Rough, order: Array, more: bool, setups: bool) -> int:
    time, ties, root = rough.time, rough.ties, root_of(shop)
    excess = makespan = 0
    for attempt in range(MOST_PASSES):
        for node in range(shop.operations if more and ties.any else 0):
            rough.end[node], ties.held[node] = -1, ties.held[node] if attempt else 0
        excess = _forwards(shop, rough, order, more, setups)
        if excess <= 0:
            break
    for machine in range(shop.machines):
        makespan = max(makespan, rough.bound[machine])
    if excess < 0 or makespan > rough.horizon:
        return NO_MOVE
    time[root] = makespan if rough.makespan_cost > 0 else UNBOUNDED
    for machine in range(shop.machines):
        rough.last[machine], rough.bound[machine] = shop.modes + shop.machines + machine, time[root]
    for node in range(shop.operations if more and ties.any else 0):
        ties.held[node] = UNBOUNDED

    cost = rough.makespan_cost * makespan + ties.penalty * excess
    for k in range(shop.operations - 1, -1, -1):
        node = order[k]
        mode = rough.mode[node] if more else node
        start = min(_latest(shop, rough, node, mode, more, setups), max(time[node], rough.wish[mode]))
        if more and rough.choices.has_stretches:
            mode, start = _last_stretch(shop, rough, node, mode, start)
            rough.mode[node] = mode
        machine = shop.machine[mode]
        time[node] = rough.bound[machine] = start
        if setups:
            rough.last[machine] = mode
        if more and ties.any:
            for part in range(ties.first_part[node], ties.first_part[node + 1]):
                ties.held[ties.parts[part]] = min(ties.held[ties.parts[part]], start)
        piece = rough.piece[mode]
        while start < shop.piece_start[piece]:
            piece -= 1
        while start > shop.piece_start[piece + 1]:
            piece += 1
        rough.piece[mode] = piece
        cost += shop.piece_intercept[piece] + shop.piece_slope[piece] * start
    return cost


@outlined
def rough_cost(shop: Shop, rough: Rough, order: Array) -> int:
    """With a constant in each call, plain shops get a copy of the code that tests for nothing more."""
    if rough.has_more or rough.has_setups:
        return _both_passes(shop, rough, order, rough.has_more, rough.has_setups)
    return _both_passes(shop, rough, order, False, False)
