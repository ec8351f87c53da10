"""One order of a shop with its optimal timing, from which moves are priced and made. Jobs may be left out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.timing.orders import new_order, sequence_of, set_sequence
from gpujit.host.timing.shop.flow import Flow
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE, REASSIGN
from gpujit.kernels.orders import LENGTH, LISTED, ROOM, Order, free_span, keep_patch, list_shifts, note, write_patch
from gpujit.kernels.shop.moves import apply_move
from gpujit.kernels.shop.network import Shop
from gpujit.kernels.shop.node_cost import linear_cost
from gpujit.kernels.shop.scores import finish
from gpujit.kernels.shop.steps import middle_of
from gpujit.kernels.shop.timing import NO_CUTOFF, settle
from gpujit.kernels.shop.workspace import Workspace, carve_workspace, restore, save, workspace_size

SCORE, LEFT_OUT, PRICED = range(3)
MOST_SWEEPS = 100


class Warm(NamedTuple):
    shop: Shop
    space: Workspace
    order: Order
    counts: Array  # the score; what it includes for the jobs that are left out, each timed alone; and moves priced
    is_bounded: bool  # whether the dual value is a bound. Under power costs it is rounded.


@outlined
def _time_move(warm: Warm, move: Array, ceiling: int) -> int:
    apply_move(warm.shop, warm.space, warm.order.sequence, move[0], move)
    cutoff = ceiling - 1 if warm.is_bounded and ceiling < INFEASIBLE else NO_CUTOFF
    return finish(warm.shop, warm.space) if settle(warm.shop, warm.space, cutoff) else NO_MOVE


@device
def price(warm: Warm, move: Array, ceiling: int) -> int:
    """The score after an allowed move. It may be NO_MOVE if it is not below the ceiling."""
    score = _time_move(warm, move, ceiling)
    restore(warm.shop, warm.space)
    warm.counts[PRICED] += 1
    return score


@outlined
def take(warm: Warm, move: Array) -> bool:
    """Make a move, if it is allowed."""
    if not write_patch(warm.order, move):
        return False
    warm.counts[SCORE] = _time_move(warm, move, NO_MOVE)
    save(warm.shop, warm.space)
    keep_patch(warm.order, move)
    return True


@outlined
def list_reassignments(warm: Warm, node: int, limit: int, found: Array) -> None:
    """Each other mode, up to `limit` places on its machine from where the operation would keep its time."""
    order, routes, i = warm.order, warm.order.routes, warm.order.place[node]
    (low, high), middle = free_span(order, node), middle_of(warm.shop, warm.space, node)
    for k in range(routes.first_choice[node], routes.first_choice[node + 1]):
        mode, early = routes.choices[k], 0
        for is_listing in range(2 * (mode != order.sequence[i])):
            if is_listing and early <= limit:
                note(order, found, REASSIGN, i, low, mode)
            for position in range(low, high + 1):
                other = order.sequence[position]
                if position == i or routes.machine[other] != routes.machine[mode]:
                    continue
                early += -1 if is_listing else middle_of(warm.shop, warm.space, routes.operation[other]) < middle
                if is_listing and abs(early) <= limit:
                    note(order, found, REASSIGN, i, position + (position < i), mode)


@compiled
def _improve(warm: Warm, nodes: Array, found: Array) -> None:
    """Give each of some operations its best machine and place in turn, until none gains."""
    order, turn, unchanged = warm.order, 0, 0
    while unchanged < len(nodes) and turn < MOST_SWEEPS * len(nodes):
        node, best, chosen = nodes[turn % len(nodes)], warm.counts[SCORE], -1
        order.counts[LISTED], order.counts[ROOM] = 0, len(found)
        for step in (1, -1):
            list_shifts(order, order.place[node], step, 1, order.routes.size, raw(found))
        list_reassignments(warm, node, order.routes.size, raw(found))
        for k in range(min(order.counts[LISTED], len(found))):
            score = price(warm, at(raw(found), 4 * k), best)
            if score < best:
                best, chosen = score, k
        turn, unchanged = turn + 1, unchanged + 1
        if chosen >= 0 and take(warm, at(raw(found), 4 * chosen)):
            unchanged = 1


@compiled
def _begin(warm: Warm, score: int) -> None:
    timing, left_out = warm.space.timing, 0
    for node in range(warm.shop.operations * (warm.order.counts[LENGTH] < warm.shop.operations)):
        if warm.order.place[node] < 0:
            left_out += linear_cost(warm.shop, timing.mode[node], timing.time[node])
    warm.counts[SCORE], warm.counts[LEFT_OUT] = score, left_out
    save(warm.shop, warm.space)


class WarmOrder:
    def __init__(
        self, problem: Problem, shop: Shop, start: "Array | WarmOrder", may_go_on: Callable[[], bool] = lambda: True
    ) -> None:
        """Time a sequence, or copy a timing. If it is told to stop first, it is fit for nothing."""
        self.problem, self._memory = problem, np.zeros(workspace_size(shop), np.int64)
        self.flow = Flow(shop, carve_workspace(shop, self._memory))
        sequence = start.sequence if isinstance(start, WarmOrder) else start
        self.order, self.counts = new_order(problem, sequence, self.flow.space.position), np.zeros(3, np.int64)
        self.warm = refer(Warm(self.flow.shop, self.flow.space, self.order, self.counts, not problem.powers))
        if isinstance(start, WarmOrder):
            self._memory[:], self.counts[:] = start._memory, start.counts
        else:
            self.time(sequence, may_go_on)

    @property
    def sequence(self) -> Array:
        return sequence_of(self.order)

    @property
    def score(self) -> int:
        return int(self.counts.item(SCORE))

    def time(self, sequence: Array, may_go_on: Callable[[], bool] = lambda: True) -> None:
        score = self.flow.time_within(sequence, may_go_on)
        set_sequence(self.order, sequence)
        _begin(self.warm, NO_MOVE if score is None else score)

    def remove(self, nodes: Array) -> None:
        """They keep their routes and costs, but take no machine time."""
        is_kept, sequence = np.ones(self.problem.size, bool), self.sequence
        is_kept[nodes] = False
        self.time(sequence[is_kept[self.problem.operation[sequence]]])

    def insert(self, nodes: Array) -> None:
        """Put operations that are left out where their times would be, and then at the cheapest places in turn."""
        problem, place = self.problem, self.order.place[: self.problem.size].copy()
        place[nodes] = problem.size + np.arange(len(nodes))
        sequence = problem.sequence_by(self.flow.starts, place, modes=self.flow.modes)
        self.time(sequence[place[problem.operation[sequence]] >= 0])
        _improve(self.warm, nodes, np.empty((2 * len(problem.operation), 4), np.int64))
