"""Small requests on a shop, each in one compiled call: the check of what is given, the timing and the scaling."""

from typing import NamedTuple

import numpy as np

from gpujit.host.timing.orders import routes_of
from gpujit.host.timing.shop.ends import EndsEngine
from gpujit.host.timing.shop.engine import ShopEngine
from gpujit.kernels.compiling.jit import Array, Direct, compiled, device
from gpujit.kernels.compiling.lanes import all_lanes
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE
from gpujit.kernels.orders import Routes, is_sound
from gpujit.kernels.shop.ends import EndsShop, score_ends
from gpujit.kernels.shop.network import Shop
from gpujit.kernels.shop.scores import finish
from gpujit.kernels.shop.timing import time_sequence
from gpujit.kernels.shop.workspace import base_size, carve_trial

MOST_CELLS, MOST_CELLS_IN_LANES = 2000, 20_000  # With more, threads are quicker.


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
