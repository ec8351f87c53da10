"""Which moves a neighbourhood has, in the order in which they are scored: by i, and then by j."""

from functools import lru_cache, partial

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.timing.orders import routes_of, shifted
from gpujit.kernels.compiling.jit import Array, Direct, compiled
from gpujit.kernels.compiling.pointers import raw
from gpujit.kernels.listing import list_row
from gpujit.kernels.moves import BOTH_WAYS, REASSIGN, SHIFT, SWAP, Moves, source_position
from gpujit.kernels.orders import LENGTH, LISTED, ROOM, Routes, carve_order, clear_order, order_words


def apply(sequence: Array, block: int, i: int, j: int, mode: int = 0) -> Array:
    """Return the sequence after the move (i, j). A reassignment also has its new mode."""
    if block == REASSIGN:
        return np.insert(np.delete(sequence, i), j, mode)
    result = sequence.copy()
    if block == SWAP:
        result[i], result[j] = sequence[j], sequence[i]
        return result
    if i < j:
        result[i:j] = sequence[i + block : j + block]
    else:
        result[j + block : i + block] = sequence[j:i]
    result[j : j + block] = sequence[i : i + block]
    return result


def moved(problem: Problem, sequence: Array, moves: Moves, i: int, j: int, mode: int = 0) -> Array:
    """Return the sequence after a move of any kind."""
    return shifted(problem, sequence, i, j) if moves.plain.block == SHIFT else apply(sequence, moves.block, i, j, mode)


def step_limit(problem: Problem) -> int:
    """Return how far a move may go for a neighbourhood to take a fraction of a second: all the way, up to 350 jobs."""
    size = problem.size
    return max(
        1, min(size, 125_000 // size if problem.is_single_machine else 8_000_000 * len(problem.setups) // size**2)
    )


def _row_bounds(length: int, moves: Moves) -> tuple[Array, Array]:
    """Return how many moves go backwards and forwards from each position."""
    i = np.arange(max(0, length - max(moves.block, 1) + 1))
    return np.minimum(i, moves.limit * (moves.block != SWAP)), np.minimum(i[::-1], moves.limit)


@lru_cache(maxsize=64)
def first_moves(length: int, moves: Moves) -> Array:
    """Return the number of the first move from each position on one machine, and then the number of moves."""
    backwards, forwards = _row_bounds(length, moves)
    return np.append(0, np.cumsum(backwards + forwards))


def move_positions(length: int, moves: Moves, numbers: Array) -> Array:
    """Return the positions (i, j) of some moves on one machine."""
    first = first_moves(length, moves)
    i = np.searchsorted(first, numbers, side="right") - 1
    j = i - _row_bounds(length, moves)[0][i] + numbers - first[i]
    return np.column_stack([i, j + (j >= i)])


@compiled
def _list_rows(routes: Routes, sequence: Array, moves: Moves, ways: Array, scratch: Array, found: Array) -> int:
    order = carve_order(routes, raw(sequence), raw(scratch))
    clear_order(order, len(sequence), 0, 1)
    order.counts[LISTED], order.counts[ROOM] = 0, len(found)
    for i in range(order.counts[LENGTH]):
        list_row(order, moves.block, moves.limit, i, ways[order.routes.operation[order.sequence[i]]], raw(found))
    for move in found[: order.counts[LISTED]]:
        move[0], move[1], move[2], move[3] = move[1], move[2], move[3], move[0]
    return order.counts[LISTED]


_direct_list = Direct(_list_rows)


def shop_moves(problem: Problem, sequence: Array, moves: Moves, most: int, ways: Array | None = None) -> Array | None:
    """Return rows of (i, j, new mode, effect) as `kernels.listing` has them, or None if there are over `most`.

    Shifts go by the two operations' numbers. Without `ways`, a critical kind gives all the shifts that it draws on.
    """
    routes, ways = routes_of(problem), np.full(problem.size, BOTH_WAYS) if ways is None else ways
    list_all = partial(
        _direct_list.call, routes, np.array(sequence), moves.plain, ways, np.empty(order_words(routes), np.int64)
    )
    if (count := list_all(found := np.empty((16 * len(sequence), 4), np.int64))) > most:
        return None
    if count > len(found):
        list_all(found := np.empty((count, 4), np.int64))
    found = found[:count]
    if moves.plain.block == SHIFT:
        nodes = problem.operation[sequence]
        found = found[np.argsort(nodes[found[:, 0]] * problem.size + nodes[found[:, 1]])]
        found[:, 3] = np.arange(count)
    return found


@compiled
def _keep_turns(
    machine: Array, turn: Array, sequence: Array, block: int, found: Array, last: Array, kept: Array
) -> None:
    """`kept` comes with whether the sequence itself keeps them. Then only the places between i and j can fail."""
    for k in range(len(found)):
        i, j, length = found[k, 0], found[k, 1], max(block, 1)
        first, end = (min(i, j), max(i, j) + length) if kept[k] and block != REASSIGN else (0, len(sequence))
        kept[k], before = True, k * (len(sequence) + 1)
        for place in range(first, end):
            source = source_position(SWAP if block == SWAP else length, i, j, place)
            mode = found[k, 2] if block == REASSIGN and source == i else sequence[source]
            if before + turn[mode] < last[machine[mode]]:
                kept[k] = False
                break
            last[machine[mode]] = before + turn[mode]


def keep_turns(problem: Problem, turns: Array, sequence: Array, block: int, found: Array) -> Array:
    """Return after which moves the operations' `turns`, each at most their number, never fall along a machine."""
    kept, last = (
        np.full(len(found), are_in_turn(problem, turns, sequence[None])[0]),
        np.zeros(len(problem.setups), np.int64),
    )
    _keep_turns(problem.machine, turns[problem.operation], sequence, block, np.ascontiguousarray(found), last, kept)
    return kept


def are_in_turn(problem: Problem, turns: Array, sequences: Array) -> Array:
    machines = problem.machine[sequences]
    keys = machines * (problem.size + 1) + turns[problem.operation[sequences]]
    by_machine = np.take_along_axis(keys, np.argsort(machines, axis=1, kind="stable"), axis=1)
    return np.asarray((np.diff(by_machine, axis=1) >= 0).all(axis=1))
