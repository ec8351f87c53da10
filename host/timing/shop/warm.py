"""One order of a shop with its optimal timing, from which moves are priced and made.

Jobs may be left out. Such a job stays in the network, but on no machine, and with its ties to others and its hard
rules switched off. What it costs there on its own is taken off the score.
"""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.timing.orders import routes_of
from gpujit.host.timing.shop.flow import in_turns
from gpujit.kernels.compiling.jit import Array, Direct, compiled, device, outlined
from gpujit.kernels.compiling.pointers import raw
from gpujit.kernels.compiling.references import Movable, refer
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE, REASSIGN
from gpujit.kernels.orders import LENGTH, Order, free_span, keep_patch, note, write_patch
from gpujit.kernels.shop.moves import apply_move
from gpujit.kernels.shop.network import Shop, after_first_lot
from gpujit.kernels.shop.node_cost import linear_cost
from gpujit.kernels.shop.scores import finish
from gpujit.kernels.shop.steps import middle_of
from gpujit.kernels.shop.timing import NO_CUTOFF, settle, time_in_part
from gpujit.kernels.shop.workspace import Workspace, carve_workspace, restore, save, timing_size, workspace_size
from gpujit.kernels.single.timing import UNBOUNDED

SCORE, LEFT_OUT, PRICED = range(3)


class Warm(NamedTuple):
    shop: Shop
    space: Workspace
    order: Order
    counts: Array  # the score; what it includes for the jobs that are left out; and how many moves were priced
    is_bounded: bool  # whether the dual value is a bound. Under power costs it is rounded.
    listed: Array  # a mode of every operation. Those that are left out stand where they were taken from.
    move: Array


@device
def score_below(warm: Warm, ceiling: int) -> int:
    """Settle the edits and return the score. It may be NO_MOVE if it is not below the ceiling."""
    cutoff = ceiling - 1 if warm.is_bounded and ceiling < INFEASIBLE else NO_CUTOFF
    return finish(warm.shop, warm.space) if settle(warm.shop, warm.space, cutoff) else NO_MOVE


@outlined
def _time_move(warm: Warm, move: Array, ceiling: int) -> int:
    apply_move(warm.shop, warm.space, warm.order.sequence, move[0], move)
    return score_below(warm, ceiling)


@device
def price(warm: Warm, move: Array, ceiling: int) -> int:
    """Return the score after an allowed move. It may be NO_MOVE if it is not below the ceiling."""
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
    """List each other mode, up to `limit` places on its machine from where the operation would keep its time."""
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


@outlined
def keep_timing(warm: Warm, score: int) -> None:
    """Make the present timing that of the order, once the order's sequence fits it."""
    shop, timing, place, left_out = warm.shop, warm.space.timing, warm.order.place, 0
    for node in range(shop.operations):
        if place[node] < 0:
            left_out += linear_cost(shop, timing.mode[node], timing.time[node])
    for k in range(shop.arcs - 2 * shop.nodes):  # A further arc's pull is in its tail's cost, and cancels at its head.
        tail = shop.extras.tail[k]
        if place[tail] < 0:
            time = timing.time[tail] + shop.extras.from_end[k] * shop.duration[timing.mode[tail]]
            left_out += shop.pull[2 * shop.nodes + k] * (time - after_first_lot(shop.overlaps, timing.mode[tail], k))
    warm.counts[SCORE], warm.counts[LEFT_OUT] = score, left_out
    save(shop, warm.space)


@compiled
def _time(warm: Warm, sequence: Array, first: int, last: int) -> int:
    warm.counts[SCORE], warm.order.counts[LENGTH] = NO_MOVE, len(sequence)
    for position in range(len(sequence)):
        warm.order.sequence[position] = sequence[position]
    time_in_part(warm.shop, warm.space, raw(sequence), len(sequence), first, last)
    if last == len(sequence) + warm.shop.arcs:
        keep_timing(warm, finish(warm.shop, warm.space))
    return 0


class _Switch(NamedTuple):
    """An array of the network whose cells are `off` while either of their two owners is left out."""

    on: Array
    off: int
    owners: Array


def _switches(problem: Problem, shop: Shop) -> dict[str, _Switch]:
    found, (tail, head), is_pulled = {}, shop.extras[:2], shop.pull[2 * shop.nodes :] > 0
    if len(is_pulled):  # An arc into a charged node is followed by the one that pulls it, which stays as it is.
        other = np.where(head < problem.size, head, np.where(np.roll(head, -1) == head, np.roll(tail, -1), tail))
        other = np.where((head < problem.size) | np.append(is_pulled[1:], [False, False]), other, tail)
        found["length"] = _Switch(
            shop.extras.length, -shop.far // 2, np.where(np.append(is_pulled, True), -1, [tail, other])
        )
    if shop.rules.nodes:
        found["latest"] = _Switch(shop.rules.latest, UNBOUNDED, np.tile(problem.operation, (2, 1)))
    if shop.powers:  # Its weights are floats, and 0.0 has the same bits as 0.
        found["weight"] = _Switch(
            shop.powers.weight.view(np.int64), 0, np.tile(shop.operation[shop.powers.mode], (2, 1))
        )
    return found


class _Layout:
    """What all copies of an order share. From `position` up to the sequence's length, memory is what a mark keeps."""

    def __init__(self, problem: Problem, shop: Shop) -> None:
        size, timing, self.switches = problem.size, timing_size(shop), _switches(problem, shop)
        sizes = {"references": Movable.ROOM, "marks": size + len(problem.setups), "patch": size, "dragged": size}
        sizes |= {"move": 4, "timing": timing, "lists": workspace_size(shop) - 2 * timing - shop.nodes}
        sizes |= {"position": shop.nodes, "saved": timing, "counts": 3, "sequence": size, "listed": size}
        sizes |= {name: len(switch.on) for name, switch in self.switches.items()} | {"order": 4}
        at = self.at = dict(
            zip(sizes, (slice(*ends) for ends in pairwise([0, *accumulate(sizes.values())])), strict=True)
        )
        self.timing, self.saved = at["timing"], at["saved"]
        self.kept = slice(at["position"].start, at["order"].start + LENGTH + 1)
        self.calls: dict[Any, Direct] = {}


class WarmOrder:
    """A sequence with its timing. All that changes lies in one array, so a copy or a mark is one copy of memory."""

    def __init__(
        self,
        problem: Problem,
        shop: Shop,
        listed: Array,
        may_go_on: Callable[[], bool] = lambda: True,
        left_out: Array | None = None,
    ) -> None:
        """Time a sequence, less the operations that are `left_out`. If it is told to stop, it is fit for nothing."""
        self.problem, self._layout = problem, _Layout(problem, shop)
        self._memory, part = np.zeros(self._layout.at["order"].stop, np.int64), self._part
        if "length" in self._layout.switches:
            shop = shop._replace(extras=shop.extras._replace(length=part("length")))
        if "latest" in self._layout.switches:
            shop = shop._replace(rules=shop.rules._replace(latest=part("latest")))
        if shop.powers:
            shop = shop._replace(powers=shop.powers._replace(weight=part("weight").view(float)))
        space, self.shop = carve_workspace(shop, self._memory[self._layout.timing.start :]), shop
        warm = Warm(shop, space, self.order, part("counts"), not problem.powers, part("listed"), part("move"))
        self.warm: Any = Movable(warm, self._memory)
        part("listed")[:] = listed
        self.switch_off(left_out := np.zeros(problem.size, bool) if left_out is None else left_out)
        self.time(listed[~left_out[problem.operation[listed]]], may_go_on)

    def _part(self, name: str) -> Array:
        return self._memory[self._layout.at[name]]

    def call(self, function: Any, *arguments: Any) -> Any:
        """Call a compiled function with this order as its first argument. The others must always have one type."""
        if function not in (calls := self._layout.calls):
            calls[function] = Direct(function)
        return calls[function].call(self.warm, *arguments)

    def copy(self) -> "WarmOrder":
        other = object.__new__(WarmOrder)
        other.problem, other.shop, other._layout, other.warm = self.problem, self.shop, self._layout, self.warm.copy()
        other._memory = other.warm.memory
        return other

    def mark(self) -> Array:
        """Return what `roll_back` needs, here or on a copy."""
        return self._memory[self._layout.kept].copy()

    def roll_back(self, mark: Array) -> None:
        memory, layout = self._memory, self._layout
        memory[layout.kept] = mark
        memory[layout.timing] = memory[layout.saved]

    @cached_property
    def order(self) -> Order:
        parts = map(self._part, ("order", "sequence", "position", "marks", "patch", "dragged"))
        return refer(Order(routes_of(self.problem), *parts))

    @property
    def counts(self) -> Array:
        return self._part("counts")

    @property
    def score(self) -> int:
        """Return the score of the jobs that are in the sequence."""
        score, left_out, _ = self.counts.tolist()
        return int(score - left_out * (score < INFEASIBLE))

    @property
    def sequence(self) -> Array:
        return self._part("sequence")[: self._part("order")[LENGTH]].copy()

    @property
    def is_left_out(self) -> Array:
        return self._part("position")[: self.problem.size] < 0

    @property
    def starts(self) -> Array:
        return self._part("timing")[1 : 1 + self.problem.size].copy()

    @property
    def listed(self) -> Array:
        """Return the order's own `Warm.listed`, brought up to date with the sequence."""
        listed = self._part("listed")
        listed[self._part("position")[self.problem.operation[listed]] >= 0] = self.sequence
        return listed

    def time(self, sequence: Array, may_go_on: Callable[[], bool] = lambda: True) -> None:
        in_turns(partial(self.call, _time, sequence), len(sequence) + self.shop.arcs, may_go_on)

    def switch_off(self, left_out: Array) -> bool:
        """Let only the other operations have ties and rules. Return whether the order must now be timed again."""
        has_changed = False
        for name, (on, off, owners) in self._layout.switches.items():
            cells = np.where(np.append(left_out, False)[owners].any(axis=0), off, on)
            has_changed |= bool((self._part(name) != cells).any())
            self._part(name)[:] = cells
        return has_changed

    def remove(self, steps: slice) -> None:
        """Leave out the operations of a job."""
        listed, left_out = self.listed, self.is_left_out
        left_out[steps] = True
        self.switch_off(left_out)
        self.time(listed[~left_out[self.problem.operation[listed]]])
