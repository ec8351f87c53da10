"""Small requests on a shop, each in one compiled call: the check of what is given, the timing and the scaling."""

from typing import NamedTuple

import numpy as np

from gpujit.host.timing.orders import routes_of
from gpujit.host.timing.shop.ends import EndsEngine
from gpujit.host.timing.shop.engine import ShopEngine
from gpujit.host.timing.shop.warm import LEFT_OUT, Warm, WarmOrder, price, take
from gpujit.kernels.compiling.jit import Array, Direct, compiled, device
from gpujit.kernels.compiling.lanes import all_lanes
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE, REASSIGN, SHIFT, SWAP
from gpujit.kernels.orders import LENGTH, Routes, is_sound, write_patch
from gpujit.kernels.shop.ends import EndsShop, score_ends
from gpujit.kernels.shop.network import Shop, machine_flow
from gpujit.kernels.shop.scores import finish
from gpujit.kernels.shop.timing import time_sequence
from gpujit.kernels.shop.workspace import base_size, carve_trial

MOST_CELLS, MOST_CELLS_IN_LANES = 2000, 20_000  # With more, threads are quicker.
ALLOWED, FORBIDDEN, FAULTY = range(3)
ROUNDING = 1e-9  # far more than floats can lose


class Units(NamedTuple):
    """From the problem's integers to the user's numbers."""

    steps: float  # in a unit of cost
    offset: float
    ticks: float  # in a unit of time
    origin: float


@device
def _cost(units: Array, score: int) -> float:
    return np.inf if score >= INFEASIBLE else score / units[0] + units[1]


class Call(NamedTuple):
    routes: Routes
    shop: Shop
    units: Array


@compiled
def _time(call: Call, rows: Array, scratch: Array, costs: Array, starts: Array) -> bool:
    shop, memory = call.shop, raw(scratch)
    for k in range(len(rows)):
        sequence = at(raw(rows), k * shop.operations)
        if not is_sound(call.routes, sequence, shop.operations, memory):
            return False
        space = carve_trial(shop, memory, memory)
        time_sequence(shop, space, sequence, shop.operations)
        costs[k] = _cost(call.units, finish(shop, space))
        for node in range(shop.operations * (len(starts) > 0)):
            starts[k, node] = (space.timing.time[node] + call.units[3]) / call.units[2]
    return True


@compiled
def _time_ends(call: Call, shop: EndsShop, rows: Array, scratch: Array, costs: Array) -> bool:
    for k in range(len(rows)):
        sequence = at(raw(rows), k * shop.size)
        if not is_sound(call.routes, sequence, shop.size, raw(scratch)):
            return False
        costs[k] = _cost(call.units, score_ends(all_lanes(), shop, raw(scratch), sequence, NO_MOVE))
    return True


class ShopCalls:
    """Each method gives None if the request is too large, or a sequence unsound. Arrays come from `plain_copy`."""

    def __init__(self, engine: ShopEngine, units: Units) -> None:
        self.call = refer(Call(routes_of(engine.problem), engine.shop, np.array(units)))
        self.words, self.no_starts, self._time = base_size(engine.shop), np.empty((0, 0)), Direct(_time)
        self.ends = engine.laid_out if isinstance(engine, EndsEngine) and engine.lanes_are_quick else None
        self._time_ends = Direct(_time_ends)

    def costs(self, rows: Array) -> Array | None:
        if rows.size > (MOST_CELLS_IN_LANES if self.ends else MOST_CELLS):
            return None
        costs = np.empty(len(rows))
        if self.ends:
            scratch = np.empty(self.ends[1] + rows.shape[1], np.int64)
            return costs if self._time_ends.call(self.call, self.ends[0], rows, scratch, costs) else None
        return (
            costs if self._time.call(self.call, rows, np.empty(self.words, np.int64), costs, self.no_starts) else None
        )

    def starts(self, rows: Array) -> Array | None:
        if rows.shape[1] > MOST_CELLS:
            return None
        starts, scratch = np.empty(rows.shape), np.empty(self.words, np.int64)
        return starts if self._time.call(self.call, rows, scratch, np.empty(len(rows)), starts) else None


class Names(NamedTuple):
    """How the user's numbers stand to those of a warm order."""

    warm: Warm
    units: Array
    size: int  # the user's operations
    node: Array  # by the user's operation; -1 if the problem lacks it
    number: Array  # by node
    past: int  # The user's sequence begins with so many operations that cannot move.
    move: Array


@device
def _read_move(names: Names, kind: int, given: Array) -> int:
    """Write one of the user's moves as the order has it."""
    order, routes, move, i, j = names.warm.order, names.warm.order.routes, names.move, given[0], given[1]
    if min(i, j) < 0 or max(i, j) > (names.size if kind == SHIFT else names.past + order.counts[LENGTH]) - max(kind, 1):
        return FAULTY
    if kind == SHIFT and min(names.node[i], names.node[j]) < 0:
        return FORBIDDEN
    i, j = (
        (order.place[names.node[i]], order.place[names.node[j]]) if kind == SHIFT else (i - names.past, j - names.past)
    )
    if min(i, j) < 0:
        return FORBIDDEN
    move[0], move[1], move[2] = kind, min(i, j) if kind == SWAP else i, max(i, j) if kind == SWAP else j
    if kind == REASSIGN:
        node = routes.operation[order.sequence[i]]
        if not 0 <= given[2] < routes.first_choice[node + 1] - routes.first_choice[node]:
            return FAULTY
        move[3] = routes.choices[routes.first_choice[node] + given[2]]
    return ALLOWED if write_patch(order, move) else FORBIDDEN


@compiled
def _price_moves(names: Names, kind: int, moves: Array, costs: Array, only_best: bool) -> int:
    """Returns the first faulty move, or -1.

    With `only_best`, `costs` comes with what each move must be below, and any that is no best so far gets inf.
    """
    units, left_out, least = names.units, names.warm.counts[LEFT_OUT], np.inf
    for k in range(len(moves)):
        verdict = _read_move(names, kind, at(raw(moves), k * moves.shape[1]))
        if verdict == FAULTY:
            return k
        below = min(least, costs[k]) if only_best else np.inf
        steps = max(0.0, (below - units[1]) * units[0] * (1 + ROUNDING))
        ceiling = int(steps) + left_out + 1 if steps < INFEASIBLE and below < np.inf else NO_MOVE
        score = price(names.warm, names.move, ceiling) if verdict == ALLOWED else NO_MOVE
        cost = _cost(units, score - left_out * (score < INFEASIBLE))
        costs[k] = cost if cost < below else np.inf
        least = min(least, costs[k])
    return -1


@compiled
def _make_move(names: Names, kind: int, move: Array) -> int:
    verdict = _read_move(names, kind, raw(move))
    if verdict == ALLOWED:
        take(names.warm, names.move)
    return verdict


@compiled
def _read_arcs(names: Names, following: Array, prices: Array) -> None:
    timing, size = names.warm.space.timing, names.warm.shop.operations
    for number in range(names.size):
        after = timing.after[names.node[number]] if names.node[number] >= 0 else size
        following[number] = names.number[after] if after < size else -1
        prices[number] = machine_flow(timing, after) * names.units[2] / names.units[0] if after < size else 0


class WarmCalls:
    """A warm order in the user's numbers and units."""

    def __init__(self, order: WarmOrder, units: Units, numbers: Array, count: int, past: int) -> None:
        nodes, is_known = np.full(count, -1), numbers >= 0
        nodes[numbers[is_known]] = np.flatnonzero(is_known)
        self.count = count
        self.names = refer(Names(order.warm, np.array(units), count, nodes, numbers, past, np.zeros(4, np.int64)))
        self.price_moves, self.make_move, self._read_arcs = map(Direct, (_price_moves, _make_move, _read_arcs))

    def arcs(self) -> tuple[Array, Array]:
        """By operation: the next on its machine, and the dual of that arc."""
        following, prices = np.empty(self.count, np.int64), np.empty(self.count)
        self._read_arcs.call(self.names, following, prices)
        return following, prices
