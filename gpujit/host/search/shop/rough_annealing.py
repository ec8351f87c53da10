"""Annealing on the rough timing."""

import math
from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.search.shop.job_moves import MANNERS, YIELD, Layout, Plan, plan_move, some_mode, some_places
from gpujit.host.search.shop.rough_timing import Rough, new_rough, rough_cost
from gpujit.kernels.chance import below, new_state, uniform
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE
from gpujit.kernels.shop.network import Shop

SWAPS, EXCHANGES = 30, 30  # moves in a hundred; the rest drag one job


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
        mode = layout.mode[node] = rough.mode[node]
        _insert_sorted(state.order, state.keys, k, node, 2 * rough.time[node] + shop.duration[mode])
        machine = shop.machine[mode]
        before = rough.last[machine]
        layout.before[node], layout.after[before], layout.after[node] = before, node, layout.size
        rough.last[machine] = node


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
def _reassign(shop: Shop, rough: Rough, state: Annealing, node: int) -> int:
    """Change an operation's mode. Half of the time the next on the new machine takes the old one, and is returned."""
    layout, old = state.layout, rough.mode[node]
    mode = rough.mode[node] = some_mode(shop, rough.choices, state.chance, old)
    if below(state.chance, 2) == 0:
        step, k = 1 - 2 * below(state.chance, 2), 0
        while state.order[k] != node:
            k += 1
        while 0 <= k < layout.size and shop.machine[layout.mode[state.order[k]]] != shop.machine[mode]:
            k += step
        if 0 <= k < layout.size and state.order[k] != node:
            other = state.order[k]
            for _ in range(rough.choices.number[other]):
                rough.mode[other] = shop.next_mode[rough.mode[other]]
                if shop.machine[rough.mode[other]] == shop.machine[old]:
                    break
            return other
    return node


@device
def _propose(shop: Shop, rough: Rough, state: Annealing) -> tuple[int, int, int]:
    """The plan's size, or -1 for no move; and two operations whose modes may have changed."""
    layout, chance = state.layout, state.chance
    node = before = 0
    for _ in range(4):
        node = below(chance, layout.size)
        before = layout.before[node]
        if before < layout.size and layout.time[node] - layout.time[before] <= layout.duration[layout.mode[before]]:
            break
    draw = below(chance, 100)
    places, manner = (-1, YIELD) if draw < SWAPS else (-some_places(chance), below(chance, MANNERS))
    if below(chance, 2) == 0 and before < layout.size:
        node, places = before, -places
    other = -1
    if rough.choices.share and below(chance, 100) < rough.choices.share:
        node = node if below(chance, 2) else below(chance, layout.size)
        other = _reassign(shop, rough, state, node)
        if draw % 3 and rough.mode[node] != layout.mode[node]:
            return 0, node, other
    count = plan_move(layout, state.plan, chance, node, places, manner, draw >= 100 - EXCHANGES)
    return count or -1, node, node if other < 0 else other


@compiled
def _anneal(shop: Shop, rough: Rough, state: Annealing, hot: float, cold: float, moves: int) -> None:
    for move in range(moves):
        count = node = other = 0
        if state.scores[0] < NO_MOVE:
            count, node, other = _propose(shop, rough, state)
            if count >= 0:
                _write_trial(state, count)
        rise = -(hot + (cold - hot) * move / moves) * math.log(uniform(state.chance))
        cost = rough_cost(shop, rough, state.trial) if count >= 0 else NO_MOVE
        if cost < NO_MOVE and cost - int(min(rise, INFEASIBLE)) <= state.scores[0]:
            state.scores[0] = cost
            _accept(shop, rough, state)
            if cost < state.scores[1]:
                state.scores[1] = cost
                for k in range(state.layout.size):
                    state.best[k] = rough.mode[state.trial[k]]
        elif state.scores[0] == NO_MOVE:
            return
        else:
            rough.mode[node], rough.mode[other] = state.layout.mode[node], state.layout.mode[other]


class RoughAnnealer:
    """One thread's annealing. The shop has no power costs, and none of the problem's ties."""

    def __init__(self, problem: Problem, shop: Shop, rng: np.random.Generator) -> None:
        self.problem, self.shop, self.size, self.rough = problem, refer(shop), problem.size, new_rough(problem, shop)
        before, after, time, mode, nodes, keys, *lists = np.zeros((11, shop.nodes), np.int64)
        layout = Layout(self.size, shop.duration, shop.job_before, shop.job_after, before, after, time, mode)
        self.state = refer(Annealing._make([new_state(rng), layout, Plan(nodes, keys), *lists, np.zeros(2, np.int64)]))

    def restart(self, sequence: Array) -> None:
        sequence = self.problem.in_route_order(sequence) if self.problem.after else sequence
        self.state.trial[: self.size], self.state.best[: self.size] = self.problem.operation[sequence], sequence
        self.rough.mode[: self.size], self.state.scores[:] = self.problem.modes_of(sequence), NO_MOVE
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
    def starts(self) -> Array:
        """Of the present schedule."""
        return self.state.layout.time[: self.size].copy()

    @property
    def best(self) -> Array:
        return self.state.best[: self.size].copy()
