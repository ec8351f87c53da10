"""Annealing on a rough timing, which costs a move of whole jobs some thirty times faster than the flow does.

One pass starts every operation as early as it can. A second, backwards, lets each wait as long as that is no dearer
and delays nobody. The cost is an upper bound, and a close one where lateness outweighs earliness and holding.
"""

import math
from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.search.shop.job_moves import MODES, YIELD, Layout, Plan, plan_move, some_places
from gpujit.kernels.chance import below, new_state, uniform
from gpujit.kernels.jit import Array, compiled, device, outlined
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE
from gpujit.kernels.pointers import raw
from gpujit.kernels.shop.network import Shop, machine_lag, root_of
from gpujit.kernels.single.timing import UNBOUNDED

SWAPS, EXCHANGES = 30, 30  # moves in a hundred; the rest drag one job


class Rough(NamedTuple):
    makespan_cost: int
    has_setups: bool
    earliest: Array
    wish: Array  # the latest time at which an operation's own cost is least
    piece: Array  # the piece of its cost that it was last in
    time: Array  # of the trial
    last: Array  # by machine
    bound: Array


class Annealing(NamedTuple):
    chance: Array
    layout: Layout
    plan: Plan
    order: Array  # the operations by rising key
    keys: Array  # by position in `order`
    trial: Array
    moving: Array
    best: Array
    scores: Array  # the current one and the best


@outlined
def _rough_cost(shop: Shop, rough: Rough, order: Array) -> int:
    time, last, bound = rough.time, rough.last, rough.bound
    root = root_of(shop)
    for machine in range(shop.machines):
        last[machine], bound[machine] = shop.operations + machine, 0
    time[root] = makespan = 0
    for k in range(shop.operations):
        node = order[k]
        machine, before = shop.machine[node], shop.job_before[node]
        free = bound[machine]
        if rough.has_setups:
            free += machine_lag(shop, last[machine], node) - shop.duration[last[machine]]
            last[machine] = node
        start = time[node] = max(max(free, rough.earliest[node]), time[before] + shop.duration[before])
        bound[machine] = start + shop.duration[node]
    for machine in range(shop.machines):
        makespan = max(makespan, bound[machine])
    time[root] = makespan if rough.makespan_cost > 0 else UNBOUNDED
    for machine in range(shop.machines):
        last[machine], bound[machine] = shop.operations + shop.machines + machine, time[root]

    cost = rough.makespan_cost * makespan
    for k in range(shop.operations - 1, -1, -1):
        node = order[k]
        machine = shop.machine[node]
        free = bound[machine]
        if rough.has_setups:
            free -= machine_lag(shop, node, last[machine]) - shop.duration[node]
            last[machine] = node
        latest = min(free, time[shop.job_after[node]]) - shop.duration[node]
        start = time[node] = bound[machine] = min(latest, max(time[node], rough.wish[node]))
        piece = rough.piece[node]
        while start < shop.piece_start[piece]:
            piece -= 1
        while start > shop.piece_start[piece + 1]:
            piece += 1
        rough.piece[node] = piece
        cost += shop.piece_intercept[piece] + shop.piece_slope[piece] * start
    return cost


@device
def _insert_sorted(nodes: Array, keys: Array, count: int, node: int, key: int) -> None:
    while count > 0 and keys[count - 1] > key:
        nodes[count], keys[count] = nodes[count - 1], keys[count - 1]
        count -= 1
    nodes[count], keys[count] = node, key


@outlined
def _accept(shop: Shop, rough: Rough, state: Annealing) -> None:
    layout = state.layout
    for machine in range(shop.machines):
        rough.last[machine] = layout.size
    for k in range(layout.size):
        node = state.trial[k]
        layout.time[node] = rough.time[node]
        _insert_sorted(state.order, state.keys, k, node, 2 * rough.time[node] + shop.duration[node])
        before = rough.last[shop.machine[node]]
        layout.before[node], layout.after[before], layout.after[node] = before, node, layout.size
        rough.last[shop.machine[node]] = node


@device
def _write_trial(state: Annealing, count: int) -> None:
    """Merge the plan's operations into the order of the others."""
    plan, size = state.plan, 0
    for k in range(count):
        state.moving[plan.node[k]] = 1
        _insert_sorted(plan.node, plan.key, k, plan.node[k], plan.key[k])
    position = 0
    for k in range(count + 1):
        key = plan.key[k] if k < count else NO_MOVE
        while position < state.layout.size and state.keys[position] <= key:
            state.trial[size] = state.order[position]
            size += 1 - state.moving[state.order[position]]
            position += 1
        state.trial[size] = plan.node[k]
        size += 1
    for k in range(count):
        state.moving[plan.node[k]] = 0


@device
def _propose(state: Annealing) -> int:
    layout, chance = state.layout, state.chance
    node = before = 0
    for _ in range(4):
        node = below(chance, layout.size)
        before = layout.before[node]
        if before < layout.size and layout.time[node] - layout.time[before] <= layout.duration[before]:
            break
    draw = below(chance, 100)
    places, mode = (-1, YIELD) if draw < SWAPS else (-some_places(chance), below(chance, MODES))
    if below(chance, 2) == 0 and before < layout.size:
        node, places = before, -places
    return plan_move(layout, state.plan, chance, node, places, mode, draw >= 100 - EXCHANGES)


@compiled
def _anneal(packed: Shop, arrays: Rough, cells: Annealing, hot: float, cold: float, moves: int) -> None:
    shop, rough, state = raw(packed), raw(arrays), raw(cells)
    for move in range(moves):
        if state.scores[0] < NO_MOVE:
            count = _propose(state)
            if count == 0:
                continue
            _write_trial(state, count)
        rise = -(hot + (cold - hot) * move / moves) * math.log(uniform(state.chance))
        cost = _rough_cost(shop, rough, state.trial)
        if cost - int(min(rise, INFEASIBLE)) <= state.scores[0]:
            state.scores[0] = cost
            _accept(shop, rough, state)
            if cost < state.scores[1]:
                state.scores[1] = cost
                for k in range(state.layout.size):
                    state.best[k] = state.trial[k]


class RoughAnnealer:
    """One thread's annealing. The problem has no power costs, links or idle cost."""

    def __init__(self, problem: Problem, shop: Shop, rng: np.random.Generator) -> None:
        self.shop, self.size = shop, problem.size
        first = shop.first_piece[: self.size].copy()
        rising = np.flatnonzero(shop.piece_slope > 0)
        wish = shop.piece_start[rising[np.searchsorted(rising, first)]]
        cells = iter(np.zeros((13, shop.nodes), np.int64))
        fixed = problem.makespan_cost, problem.has_setups, problem.earliest, wish, first
        self.rough = Rough(*fixed, next(cells), next(cells), next(cells))
        layout = Layout(
            self.size, shop.duration, shop.job_before, shop.job_after, next(cells), next(cells), next(cells)
        )
        plan = Plan(next(cells), next(cells))
        order, keys, trial, moving, best = cells
        self.state = Annealing(new_state(rng), layout, plan, order, keys, trial, moving, best, np.zeros(2, np.int64))

    def restart(self, sequence: Array) -> None:
        self.state.trial[: self.size] = sequence
        self.state.scores[:] = NO_MOVE
        _anneal(self.shop, self.rough, self.state, 0.0, 0.0, 1)

    def run(self, hot: float, cold: float, work: int) -> int:
        """Anneal for about as long as the flow takes for this much work, and return how many moves were timed."""
        moves = 1 + 2 * work // (self.size + 20)
        _anneal(self.shop, self.rough, self.state, hot, cold, moves)
        return moves

    @property
    def best_score(self) -> int:
        return int(self.state.scores[1])

    @property
    def best(self) -> Array:
        return self.state.best[: self.size].copy()
