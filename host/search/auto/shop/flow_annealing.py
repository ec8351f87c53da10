"""Simulated annealing on the warm convex flow.

The threshold for accepting a move is drawn first. The dual bound then stops most timings after a step or two.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.timing.shop.flow import Flow
from gpujit.kernels.chance import below, new_state, uniform
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.references import refer, table
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE
from gpujit.kernels.shop.edits import relocate
from gpujit.kernels.shop.lanes.sending import MANNERS, drag, is_whole
from gpujit.kernels.shop.lanes.window import KEY_BITS, MOST_SENT, Operation, Placed, Sent
from gpujit.kernels.shop.network import Shop, machine_flow
from gpujit.kernels.shop.scores import breach
from gpujit.kernels.shop.steps import middle_of, place_after_jump, place_by_time
from gpujit.kernels.shop.timing import settle
from gpujit.kernels.shop.workspace import WAITING, WORK, Workspace, restore, save

SWAP, JUMP, DRAG, EXCHANGE = 70, 82, 94, 100  # kinds of move, as their running shares of a hundred


class Choices(NamedTuple):
    """Modes, for a search to pick from. Without stretches, `later` and `earlier` are all -1."""

    share: int  # of a hundred moves, so many change a mode
    has_stretches: bool
    number: Array  # of each operation's modes
    earliest: Array
    later: Array
    earlier: Array


def choices_of(problem: Problem) -> Choices:
    earlier, has_stretches = np.full(len(problem.operation), -1), problem.stretched is not None
    later = problem.stretched.later if problem.stretched else earlier
    earlier[later[later >= 0]] = np.flatnonzero(later >= 0)
    machines = np.bincount(problem.operation[earlier < 0], minlength=problem.size)
    share = max(int(np.ceil(40 * (machines > 1).mean() ** 0.5)), 10 * has_stretches)
    return Choices(share, has_stretches, np.diff(problem.choices[1]), problem.earliest, later, earlier)


@device
def some_mode(shop: Shop, choices: Choices, chance: Array, mode: int) -> int:
    """Return another mode of the same operation, if it has one."""
    count = choices.number[shop.operation[mode]]
    for _ in range(1 + below(chance, count - 1)):
        mode = shop.next_mode[mode]
    return mode


@device
def stretch_at(choices: Choices, mode: int, start: int) -> int:
    """Return the last mode on the same machine that may start by then."""
    while choices.later[mode] >= 0 and choices.earliest[choices.later[mode]] <= start:
        mode = choices.later[mode]
    while choices.earlier[mode] >= 0 and choices.earliest[mode] > start:
        mode = choices.earlier[mode]
    return mode


class Annealing(NamedTuple):
    """The last four fields are what `drag` needs of a window."""

    chance: Array
    choices: Choices
    moved: Array  # by operation: its new key while a move is carried out
    best: Array  # the best score, and then each operation's successor on its machine, and its mode
    capacity: int
    operations: Any
    placed: Any
    sent: Any


@device
def _critical_operation(shop: Shop, space: Workspace, chance: Array) -> int:
    """Return an operation that the one before it on its machine presses on; failing that, any."""
    node = 0
    for _ in range(40):
        node = below(chance, shop.operations)
        if machine_flow(space.timing, node) > 0 and space.timing.before[node] < shop.operations:
            break
    return node


@device
def _some_places(chance: Array) -> int:
    """Draw 1, 2, 3, ... with falling odds."""
    places = 1
    while below(chance, 100) < 55:
        places += 1
    return places


@device
def _key(shop: Shop, space: Workspace, state: Annealing, node: int) -> int:
    return middle_of(shop, space, node) << KEY_BITS if state.moved[node] == NO_MOVE else state.moved[node]


@outlined
def _drag_job(shop: Shop, space: Workspace, state: Annealing, count: int, node: int, key: int, manner: int) -> int:
    step = state.operations[node].job
    while step < shop.operations:
        placed = state.placed[step]
        placed.key, placed.mode = middle_of(shop, space, step) << KEY_BITS, space.timing.mode[step]
        placed.reach = shop.duration[placed.mode] << KEY_BITS
        step = shop.job_after[step]
    return drag(state, count, node, space.timing.mode[node], key, manner)


@device
def _plan_drag(shop: Shop, space: Workspace, state: Annealing, node: int, places: int, exchange: bool) -> int:
    """Take an operation past others on its machine, or exchange it with the last of them. Return how many are sent."""
    other, count, manner = node, 0, below(state.chance, MANNERS)
    for _ in range(abs(places)):
        beyond = space.timing.after[other] if places > 0 else space.timing.before[other]
        other = beyond if beyond < shop.operations else other
    if other == node:
        return 0
    key = _key(shop, space, state, other)
    if exchange and state.operations[node].job != state.operations[other].job:
        count = _drag_job(shop, space, state, 0, other, _key(shop, space, state, node), manner)
    else:
        distance = 1 + below(state.chance, 1 + min(shop.duration[space.timing.mode[other]], 1 << 30))
        key += (distance if places > 0 else -distance) << KEY_BITS
    count = _drag_job(shop, space, state, count, node, key, manner)
    return count if is_whole(count) else 0


@device
def _carry_out(shop: Shop, space: Workspace, state: Annealing, count: int) -> None:
    timing = space.timing
    for k in range(count):
        node, mode, key = state.sent[k].operation, state.sent[k].mode, state.sent[k].key
        state.moved[node] = key
        behind, ahead = timing.before[node], timing.after[node]
        while behind < shop.operations and _key(shop, space, state, behind) > key:
            behind = timing.before[behind]
        while ahead < shop.operations and _key(shop, space, state, ahead) < key:
            behind, ahead = ahead, timing.after[ahead]
        if state.choices.has_stretches:
            mode = stretch_at(state.choices, mode, ((key >> KEY_BITS) - shop.duration[mode]) >> 1)
        relocate(shop, space, mode, behind)
    for k in range(count):
        state.moved[state.sent[k].operation] = NO_MOVE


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
    places = -1 if draw < SWAP else -_some_places(chance) - (draw < JUMP)
    if below(chance, 2) == 0 and timing.before[node] < shop.operations:
        node, places = timing.before[node], -places
    if draw < JUMP:
        behind = place_after_jump(shop, space, node, places)
        if behind >= 0:
            relocate(shop, space, timing.mode[node], behind)
    else:
        _carry_out(shop, space, state, _plan_drag(shop, space, state, node, places, draw >= DRAG))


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
        self.flow, size, operations = Flow(shop), problem.size, table(Operation, problem.size)
        operations.before, operations.after = (
            np.minimum(shop.job_before[:size], size),
            np.minimum(shop.job_after[:size], size),
        )
        operations.wait, operations.job = problem.min_wait, np.searchsorted(problem.job, problem.job)  # its first step
        moved, best = np.full(shop.nodes, NO_MOVE), np.full(1 + 2 * size, NO_MOVE)
        routes = size, operations, table(Placed, size), table(Sent, MOST_SENT)
        self.state = refer(Annealing(new_state(rng), choices_of(problem), moved, best, *routes))

    def restart(self, sequence: Array) -> None:
        self.state.best[0] = self.flow.time(sequence)
        self.state.best[1:] = np.append(self.flow.next_on_machine, self.flow.modes)

    def run(self, hot: float, cold: float, work: int) -> int:
        """Anneal while the temperature falls from hot to cold, and return how many moves were timed."""
        return _anneal(self.flow.shop, self.flow.space, self.state, float(hot), float(cold), work)

    def typical_rise(self, rng: np.random.Generator) -> float:
        """Return the median rise in cost from reversing a critical arc, of the reversals that add anything."""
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
