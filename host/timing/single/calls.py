"""Small requests on one machine, each in one compiled call: the check of the sequence, the timing and the scaling.

A search in Python makes millions of them, so every step here counts. What they cannot answer goes to the engine.
"""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.timing.move_lists import first_moves, move_positions
from gpujit.host.timing.single.layout import hinge_capacity
from gpujit.kernels.compiling.jit import Array, Direct, compiled, device
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.moves import INFEASIBLE, SWAP, Moves, move_numbered
from gpujit.kernels.single.rows import Lane, Sweep, carve_workspace, insertion_lane, swap_lane, workspace_size
from gpujit.kernels.single.timing import SingleMachine, carve_heap, score, write_starts

MOST_MOVES, MOST_CELLS = 1000, 6000  # With more, threads or tables are quicker.
FAULTY = -2
_INT64, _PLAIN = np.dtype(np.int64), (list, np.ndarray, tuple, range)


class Call(NamedTuple):
    machine: SingleMachine
    capacity: int
    steps: Array  # one cell: those in a unit of cost
    length: int  # of a sequence
    block: int
    limit: int
    first_move: Array
    work: int  # the words of scratch memory before the scores


class Timer(NamedTuple):
    machine: SingleMachine  # with hard rules as steep costs
    capacity: int
    offsets: Array  # by job: from its start in the timing to the user's, in steps
    steps: int  # in a unit of time


@device
def _is_sound(call: Call | Timer, sequence: Array, length: int, seen: Array) -> bool:
    for job in range(call.machine.size):
        seen[job] = 0
    for k in range(length):
        if not 0 <= sequence[k] < call.machine.size or seen[sequence[k]]:
            return False
        seen[sequence[k]] = 1
    return True


@device
def _cost(call: Call, found: int) -> float:
    return np.inf if found >= INFEASIBLE else found / call.steps[0]


@compiled
def _costs(call: Call, rows: Array, scratch: Array, costs: Array) -> bool:
    for k in range(len(costs)):
        sequence = at(raw(rows), k * call.length)
        if not _is_sound(call, sequence, call.length, raw(scratch)):
            return False
        costs[k] = _cost(call, score(call.machine, carve_heap(raw(scratch), call.capacity), sequence, call.length))
    return True


@compiled
def _starts(timer: Timer, rows: Array, scratch: Array, starts: Array) -> bool:
    size, shifts = timer.machine.size, at(raw(scratch), timer.capacity)
    for k in range(len(rows)):
        sequence, found = at(raw(rows), k * size), at(shifts, size)
        if not _is_sound(timer, sequence, size, shifts):
            return False
        write_starts(timer.machine, carve_heap(raw(scratch), timer.capacity), sequence, size, shifts, found)
        for job in range(size):
            starts[k, job] = (found[job] + timer.offsets[job]) / timer.steps
    return True


@device
def _sweep(call: Call, sequence: Array, scratch: Array, lane: Lane, best: bool) -> Sweep:
    return Sweep(0, sequence, Moves(call.block, call.limit), lane, best, call.first_move, at(scratch, call.work))


@device
def _finish(call: Call, scores: Array, costs: Array, best: bool) -> int:
    """Write all costs, or only the best. Return that move as i * length + j."""
    least = 0
    for k in range(call.first_move[call.length + 1 - max(call.block, 1)]):
        if best:
            least = k if scores[k] < scores[least] else least
        else:
            costs[k] = _cost(call, scores[k])
    costs[0] = _cost(call, scores[least])
    i, j = move_numbered(call.first_move, Moves(call.block, call.limit), call.length, least, 0)
    return i * call.length + j


@compiled
def _swaps(call: Call, sequence: Array, scratch: Array, costs: Array, best: bool) -> int:
    if not _is_sound(call, raw(sequence), call.length, raw(scratch)):
        return FAULTY
    sweep = _sweep(call, raw(sequence), raw(scratch), Lane(call.length, False, 0, 1), best)
    swap_lane(call.machine, carve_workspace(raw(scratch), call.machine.size, call.capacity), sweep, None, None)
    return _finish(call, sweep.scores, raw(costs), best)


@compiled
def _insertions(call: Call, sequence: Array, scratch: Array, costs: Array, best: bool, only_first: bool) -> int:
    """With `only_first`, the costs are those of the first job at each position."""
    if not _is_sound(call, raw(sequence), call.length, raw(scratch)):
        return FAULTY
    space, scores = carve_workspace(raw(scratch), call.machine.size, call.capacity), at(raw(scratch), call.work)
    for direction in range(1 if only_first else 2):
        lane = Lane(call.length, direction == 1, 0, call.length if only_first else 1)
        insertion_lane(call.machine, space, _sweep(call, raw(sequence), raw(scratch), lane, best), None, None)
    if not only_first:
        return _finish(call, scores, raw(costs), best)
    for k in range(1, call.length):
        costs[k] = _cost(call, scores[k - 1])
    costs[0] = _cost(call, score(call.machine, carve_heap(raw(scratch), call.capacity), raw(sequence), call.length))
    return 0


_direct_costs, _direct_swaps, _direct_insertions = map(Direct, (_costs, _swaps, _insertions))


def plain_copy(given: Any, dimensions: int) -> Array | None:
    try:
        array = np.array(given, order="C") if type(given) in _PLAIN else None
    except (ValueError, TypeError):
        return None
    if array is None or array.ndim != dimensions:
        return None
    return array if array.dtype is _INT64 else array.astype(np.int64) if array.dtype.kind == "i" else None


class Starts:
    def __init__(self, problem: Problem, machine: SingleMachine, steps: int, origin: int) -> None:
        self.timer = refer(Timer(machine, hinge_capacity(machine), problem.own_setup + origin, steps))
        self.words, self._starts = self.timer.capacity + 2 * machine.size, Direct(_starts)

    def of(self, rows: Array) -> Array | None:
        """Return the result for these sequences, or None if one is unsound."""
        starts = np.empty(rows.shape)
        return starts if self._starts.call(self.timer, rows, np.empty(self.words, np.int64), starts) else None


class Calls:
    """Each method gives None if the request is too large, or the sequence unsound. Arrays come from `plain_copy`."""

    def __init__(self, machine: SingleMachine, steps: float) -> None:
        self.size, self.machine, self.steps = machine.size, refer(machine), np.array([steps], float)
        self.capacity = hinge_capacity(machine)
        self.work = workspace_size(self.size, self.capacity)
        self.plan = lru_cache(maxsize=1024)(self._plan)

    def _plan(self, length: int, block: int, limit: int) -> tuple[Call, int, Any]:
        """Return the call, the number of moves, and what gives their positions."""
        first = first_moves(length, moves := Moves(block, limit))
        call = Call(self.machine, self.capacity, self.steps, length, block, limit, first, self.work)
        return refer(call), int(first[-1]), partial(move_positions, length, moves)

    def costs(self, rows: Array) -> Array | None:
        if rows.size > MOST_CELLS:
            return None
        costs, call = np.empty(len(rows)), self.plan(rows.shape[1], SWAP, 1)[0]
        return costs if _direct_costs.call(call, rows, np.empty(self.capacity, np.int64), costs) else None

    def moves(self, sequence: Array, block: int, limit: int, best: bool) -> tuple[Array, Any] | None:
        """Return the costs and what gives the moves' positions; or the best cost and that move."""
        call, count, positions = self.plan(len(sequence), block, limit)
        if not 0 < count <= MOST_MOVES:
            return None
        scratch, costs = np.empty(self.work + count, np.int64), np.empty(count)
        if block == SWAP:
            move = _direct_swaps.call(call, sequence, scratch, costs, best)
        else:
            move = _direct_insertions.call(call, sequence, scratch, costs, best, False)
        return None if move == FAULTY else (costs, divmod(move, len(sequence)) if best else positions)

    def first_job_everywhere(self, sequence: Array) -> Array | None:
        length = len(sequence)
        scratch, costs = np.empty(self.work + length, np.int64), np.empty(length)
        found = _direct_insertions.call(self.plan(length, 1, length)[0], sequence, scratch, costs, False, True)
        return None if found == FAULTY else costs
