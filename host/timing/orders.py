"""A sequence as machine orders: which moves the routes and assemblies allow, and the sequence after each.

A move is a row of (kind, i, j, the mode of a reassignment). A *shift* takes the operation at i past the one at j, on
their machine. Whatever must stay behind it is dragged along, so no other machine's order changes.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Problem, integers
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.moves import REASSIGN, SHIFT, SWAP, source_position

LENGTH, STAMP, LISTED, ROOM = range(4)


class Routes(NamedTuple):
    size: int
    operation: Array  # by mode
    machine: Array
    first: Array  # operation v comes before tied[first[v]] up to tied[first[v + 1]], and after those of size + v
    tied: Array
    first_choice: Array  # its modes are choices[first_choice[v]] up to the next one's
    choices: Array


class Order(NamedTuple):
    routes: Routes
    counts: Array  # see the names above
    sequence: Array
    place: Array  # by operation; -1 if it is left out
    marks: Array  # by operation, and then by machine
    patch: Array  # by position: the sequence after a move, as far as that changes it
    dragged: Array


@lru_cache(maxsize=8)
def routes_of(problem: Problem) -> Routes:
    routed = np.flatnonzero(problem.job_before >= 0)
    tails, heads = np.concatenate([np.column_stack([routed - 1, routed]), integers(problem.after).reshape(-1, 2)]).T
    owners, (choices, first_choice) = np.append(tails, problem.size + heads), problem.choices
    order = np.argsort(owners, kind="stable")
    first, tied = np.searchsorted(owners[order], np.arange(2 * problem.size + 1)), np.append(heads, tails)[order]
    return refer(Routes(problem.size, problem.operation, problem.machine, first, tied, first_choice, choices))


def new_order(problem: Problem, sequence: Array, place: Array | None = None) -> Order:
    """`place` is memory that a timing shares."""
    own, patch, dragged, marks = np.zeros((4, problem.size + len(problem.setups)), np.int64)
    place = np.empty(problem.size, np.int64) if place is None else place
    order = refer(Order(routes_of(problem), np.zeros(4, np.int64), own, place, marks, patch, dragged))
    set_sequence(order, sequence)
    return order


def set_sequence(order: Order, sequence: Array) -> None:
    order.counts[LENGTH], order.sequence[: len(sequence)], order.place[:] = len(sequence), sequence, -1
    order.place[order.routes.operation[sequence]] = np.arange(len(sequence))


def sequence_of(order: Order) -> Array:
    return order.sequence[: order.counts[LENGTH]].copy()


@device
def is_sound(routes: Routes, sequence: Array, length: int, place: Array) -> bool:
    """Whether these are operations' numbers, none twice, in an order that the routes allow."""
    for node in range(routes.size):
        place[node] = -1
    for position in range(length):
        node = sequence[position]
        if not 0 <= node < routes.size or place[node] >= 0:
            return False
        place[node] = position
        for k in range(routes.first[node], routes.first[node + 1]):
            if place[routes.tied[k]] >= 0:
                return False
    return True


@device
def _mark_tied(order: Order, mode: int, step: int) -> None:
    routes = order.routes
    owner = routes.operation[mode] + routes.size * (step < 0)
    for k in range(routes.first[owner], routes.first[owner + 1]):
        order.marks[routes.tied[k]] = order.counts[STAMP]


@device
def _is_dragged(order: Order, mode: int, step: int) -> bool:
    """Ask this of each operation that a shift passes, in turn."""
    routes, stamp = order.routes, order.counts[STAMP]
    machine = routes.size + routes.machine[mode]
    if order.marks[routes.operation[mode]] != stamp and order.marks[machine] != stamp:
        return False
    order.marks[machine] = stamp
    _mark_tied(order, mode, step)
    return True


@device
def note(order: Order, found: Array, kind: int, i: int, j: int, mode: int) -> None:
    """Count a move, and list it if there is room."""
    if order.counts[LISTED] < order.counts[ROOM]:
        move = at(found, 4 * order.counts[LISTED])
        move[0], move[1], move[2], move[3] = kind, i, j, mode
    order.counts[LISTED] += 1


@outlined
def list_shifts(order: Order, i: int, step: int, least: int, most: int, found: Array) -> None:
    """Those in one direction by so many places on the machine. The first that would close a cycle ends them."""
    machine, j, passed = order.routes.machine, i + step, 0
    order.counts[STAMP] += 1
    _mark_tied(order, order.sequence[i], step)
    while 0 <= j < order.counts[LENGTH] and passed < most:
        is_dragged = _is_dragged(order, order.sequence[j], step)
        if machine[order.sequence[j]] == machine[order.sequence[i]]:
            if is_dragged:
                return
            passed += 1
            if passed >= least:
                note(order, found, SHIFT, i, j, 0)
        j += step


@device
def free_span(order: Order, node: int) -> tuple[int, int]:
    """The first and the last position that an operation can take while all others keep their order."""
    routes, low, high = order.routes, 0, order.counts[LENGTH] - 1
    for k in range(routes.first[routes.size + node], routes.first[routes.size + node + 1]):
        low = max(low, order.place[routes.tied[k]] + 1)
    for k in range(routes.first[node], routes.first[node + 1]):
        high = min(high, order.place[routes.tied[k]] - 1) if order.place[routes.tied[k]] >= 0 else high
    return low, high


@device
def span_of(move: Array) -> tuple[int, int]:
    """The positions that a move changes are from the first of these up to the second."""
    return min(move[1], move[2]), max(move[1], move[2]) + max(move[0], 1)


@device
def _write_shift(order: Order, i: int, j: int) -> bool:
    machine, step, written, held = order.routes.machine, 1 if i < j else -1, i, 0
    _mark_tied(order, order.sequence[i], step)
    for position in range(i + step, j + step, step):
        mode = order.sequence[position]
        if not _is_dragged(order, mode, step):
            order.patch[written] = mode
            written += step
        elif machine[mode] == machine[order.sequence[i]]:
            return False
        else:
            order.dragged[held] = mode
            held += 1
    order.patch[written] = order.sequence[i]
    for k in range(held):
        order.patch[written + step * (k + 1)] = order.dragged[k]
    return i != j and machine[order.sequence[j]] == machine[order.sequence[i]]


@outlined
def write_patch(order: Order, move: Array) -> bool:
    """False if the move is not allowed."""
    kind, i, j = move[0], move[1], move[2]
    order.counts[STAMP] += 1
    if kind == SHIFT:
        return _write_shift(order, i, j)
    low, high = span_of(move)
    for position in range(low, high):
        source = source_position(SWAP if kind == SWAP else max(kind, 1), i, j, position)
        mode = order.patch[position] = move[3] if kind == REASSIGN and source == i else order.sequence[source]
        if order.marks[order.routes.operation[mode]] == order.counts[STAMP]:
            return False
        _mark_tied(order, mode, -1)
    return True


@device
def keep_patch(order: Order, move: Array) -> None:
    low, high = span_of(move)
    for position in range(low, high):
        order.sequence[position] = order.patch[position]
        order.place[order.routes.operation[order.patch[position]]] = position


@compiled
def _list_all_shifts(order: Order, limit: int, found: Array) -> int:
    order.counts[LISTED], order.counts[ROOM] = 0, len(found)
    for i in range(order.counts[LENGTH]):
        list_shifts(order, i, 1, 1, limit, raw(found))
        list_shifts(order, i, -1, 2, limit, raw(found))
    return order.counts[LISTED]


def all_shifts(problem: Problem, sequence: Array, limit: int, most: int) -> Array | None:
    """Rows of (i, j, 0, row), by the two operations' numbers. Of two neighbours, the first is the one that moves."""
    order, found = new_order(problem, sequence), np.empty((16 * len(sequence), 4), np.int64)
    if (count := _list_all_shifts(order, limit, found)) > most:
        return None
    if count > len(found):
        _list_all_shifts(order, limit, found := np.empty((count, 4), np.int64))
    found, nodes = found[:count, 1:], problem.operation[sequence]
    return np.column_stack(
        [found[np.argsort(nodes[found[:, 0]] * problem.size + nodes[found[:, 1]])], np.arange(count)]
    )


@compiled
def _write_patches(order: Order, moves: Array, patches: Array) -> None:
    for row in range(len(moves)):
        i, j, first = moves[row, 1], moves[row, 2], moves[row, 3]
        order.counts[STAMP] += 1
        _write_shift(order, i, j)
        for k in range(abs(i - j) + 1):
            patches[first + k] = order.patch[min(i, j) + k]


def patched(problem: Problem, sequences: Array, shifts: Array) -> tuple[Array, Array]:
    """What rows of (sequence, i, j, 0) write from i to j, all in one array; and the rows with where each begins."""
    lengths, moves = abs(shifts[:, 1] - shifts[:, 2]) + 1, shifts.copy()
    moves[:, 3], patches = np.cumsum(lengths) - lengths, np.empty(lengths.sum(), np.int64)
    for which, sequence in enumerate(sequences):
        _write_patches(new_order(problem, sequence), moves[moves[:, 0] == which], patches)
    return patches, moves


def shifted(problem: Problem, sequence: Array, i: int, j: int) -> Array:
    result = sequence.copy()
    result[min(i, j) : max(i, j) + 1] = patched(problem, sequence[None], integers([[0, i, j, 0]]))[0]
    return result


@compiled
def _find_depths(routes: Routes, sequence: Array, depths: Array) -> None:
    for mode in sequence:
        node, machine = routes.operation[mode], routes.size + routes.machine[mode]
        depths[node] = depths[machine] = max(depths[node], depths[machine]) + 1
        for k in range(routes.first[node], routes.first[node + 1]):
            depths[routes.tied[k]] = max(depths[routes.tied[k]], depths[node])


def by_depth(problem: Problem, sequence: Array) -> Array:
    """The same machine orders in a sequence that depends on nothing else."""
    depths, nodes = np.zeros(problem.size + len(problem.setups), np.int64), problem.operation[sequence]
    _find_depths(routes_of(problem), sequence, depths)
    return sequence[np.lexsort((nodes, depths[nodes]))]
