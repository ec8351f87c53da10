"""Simulated annealing on the warm convex flow.

The threshold for accepting a move is drawn first. The dual bound then stops most timings after a step or two.
"""

import math
from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.search.shop.job_moves import (
    MANNERS,
    Choices,
    Layout,
    Plan,
    choices_of,
    key_of,
    plan_move,
    some_mode,
    some_places,
    stretch_at,
)
from gpujit.host.timing.flow import Flow
from gpujit.kernels.chance import below, new_state, uniform
from gpujit.kernels.compiling.jit import Array, compiled, device
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE
from gpujit.kernels.shop.edits import relocate
from gpujit.kernels.shop.network import Shop, machine_flow
from gpujit.kernels.shop.scores import breach
from gpujit.kernels.shop.steps import middle_of, place_after_jump, place_by_time
from gpujit.kernels.shop.timing import settle
from gpujit.kernels.shop.workspace import WAITING, WORK, Workspace, restore, save

SWAP, JUMP, DRAG, EXCHANGE = 70, 82, 94, 100  # kinds of move, as their running shares of a hundred


class Annealing(NamedTuple):
    chance: Array
    choices: Choices
    plan: Plan
    moved: Array  # by operation: its new key while a plan is carried out
    best: Array  # the best score, and then each operation's successor on its machine, and its mode


@device
def _critical_operation(shop: Shop, space: Workspace, chance: Array) -> int:
    """An operation that the one before it on its machine presses on; failing that, any."""
    node = 0
    for _ in range(40):
        node = below(chance, shop.operations)
        if machine_flow(space.timing, node) > 0 and space.timing.before[node] < shop.operations:
            break
    return node


@device
def _key(layout: Layout, moved: Array, node: int) -> int:
    return key_of(layout, node) if moved[node] == NO_MOVE else moved[node]


@device
def _carry_out(shop: Shop, space: Workspace, layout: Layout, state: Annealing, count: int) -> None:
    for k in range(count):
        node, key = state.plan.node[k], state.plan.key[k]
        state.moved[node] = key
        behind, ahead = layout.before[node], layout.after[node]
        while behind < layout.size and _key(layout, state.moved, behind) > key:
            behind = layout.before[behind]
        while ahead < layout.size and _key(layout, state.moved, ahead) < key:
            behind, ahead = ahead, layout.after[ahead]
        mode = layout.mode[node]
        if state.choices.has_stretches:
            mode = stretch_at(state.choices, mode, (key - shop.duration[mode]) >> 1)
        relocate(shop, space, mode, behind)
    for k in range(count):
        state.moved[state.plan.node[k]] = NO_MOVE


@device
def _reassign(shop: Shop, space: Workspace, state: Annealing, node: int) -> None:
    """Put an operation on another machine, or into another stretch, at about its present time."""
    choices, chance, old = state.choices, state.chance, space.timing.mode[node]
    reach = min(4 * shop.duration[old], 1 << 29)
    middle = middle_of(shop, space, node) + (below(chance, 2 * reach + 1) - reach) * below(chance, 2)
    mode = stretch_at(choices, some_mode(shop, choices, chance, old), space.timing.time[node])
    if mode == old:
        mode = choices.later[old] if below(chance, 2) else choices.earlier[old]
        behind = space.timing.before[node] if mode >= 0 else -1
    else:
        same = shop.machine[mode] == shop.machine[old]
        behind = space.timing.before[node] if same else place_by_time(shop, space, mode, middle)
    if behind >= 0:
        relocate(shop, space, mode, behind)


@device
def _propose(shop: Shop, space: Workspace, state: Annealing) -> None:
    timing, chance = space.timing, state.chance
    draw = below(chance, EXCHANGE)
    node = _critical_operation(shop, space, chance)
    if state.choices.share and below(chance, 100) < state.choices.share:
        pick = below(chance, 3)
        node = node if pick == 0 else timing.before[node] if pick == 1 else below(chance, shop.operations)
        if node < shop.operations:
            _reassign(shop, space, state, node)
        return
    places = -1 if draw < SWAP else -some_places(chance) - (draw < JUMP)
    if below(chance, 2) == 0 and timing.before[node] < shop.operations:
        node, places = timing.before[node], -places
    if draw < JUMP:
        behind = place_after_jump(shop, space, node, places)
        if behind >= 0:
            relocate(shop, space, timing.mode[node], behind)
    else:
        routes = shop.operations, shop.duration, shop.job_before, shop.job_after
        layout = Layout(*routes, timing.before, timing.after, timing.time, timing.mode)
        count = plan_move(layout, state.plan, chance, node, places, below(chance, MANNERS), draw >= DRAG)
        _carry_out(shop, space, layout, state, count)


@compiled
def _anneal(shop: Shop, space: Workspace, state: Annealing, hot: float, cold: float, work: int) -> int:
    timing, counts = space.timing, space.edits.counts
    save(shop, space)
    counts[WORK] = moves = 0
    while counts[WORK] < work:
        temperature = hot + (cold - hot) * counts[WORK] / work
        cutoff = timing.value[0] + int(min(-temperature * math.log(uniform(state.chance)), INFEASIBLE))
        _propose(shop, space, state)
        counts[WORK] += 32 + 4 * counts[WAITING] + (shop.nodes >> 6)
        if counts[WAITING] == 0:
            continue
        moves += 1
        if not settle(shop, space, cutoff):
            restore(shop, space)
            continue
        save(shop, space)
        late = breach(shop, space)
        counts[WORK] += (shop.rules.nodes + shop.rules.arcs) >> 3
        score = INFEASIBLE + late if late > 0 else timing.value[0]
        if score < state.best[0]:
            state.best[0] = score
            counts[WORK] += shop.nodes >> 4
            for node in range(shop.operations):
                state.best[1 + node], state.best[1 + shop.operations + node] = timing.after[node], timing.mode[node]
    return moves


class FlowAnnealer:
    """One thread's annealing. The network has no power costs."""

    def __init__(self, problem: Problem, shop: Shop, rng: np.random.Generator) -> None:
        self.flow = Flow(shop)
        plan, moved = Plan(*np.zeros((2, shop.nodes), np.int64)), np.full(shop.nodes, NO_MOVE)
        self.state = refer(
            Annealing(new_state(rng), choices_of(problem), plan, moved, np.full(1 + 2 * problem.size, NO_MOVE))
        )

    def restart(self, sequence: Array) -> None:
        self.state.best[0] = self.flow.time(sequence)
        self.state.best[1:] = np.append(self.flow.next_on_machine, self.flow.modes)

    def run(self, hot: float, cold: float, work: int) -> int:
        """Anneal while the temperature falls from hot to cold, and return how many moves were timed."""
        return _anneal(self.flow.shop, self.flow.space, self.state, float(hot), float(cold), work)

    def typical_rise(self, rng: np.random.Generator) -> float:
        """The median of what reversing a critical arc adds to the present cost, of the reversals that add anything."""
        flow, cost = self.flow, self.flow.timing.value.item(0)
        scores = flow.swap_scores(rng.permutation(flow.critical_arcs()[1])[:100])
        rises = scores[(scores > cost) & (scores < INFEASIBLE)] - cost
        return float(np.median(rises)) if len(rises) else max(1.0, cost / flow.size)

    def starts_of(self, sequence: Array) -> Array:
        flow = Flow(self.flow.shop)
        flow.time(sequence)
        return flow.starts

    @property
    def best_score(self) -> int:
        return int(self.state.best[0])

    @property
    def best(self) -> Array:
        return self.flow.sequence(*self.state.best[1:].reshape(2, -1))
