"""Which moves a neighbourhood has, in the order in which they are scored: by i, and then by j."""

from functools import lru_cache

import numpy as np

from gpujit.host.problem import Problem
from gpujit.kernels.jit import Array, compiled, device
from gpujit.kernels.moves import SWAP, Moves


def apply(sequence: Array, block: int, i: int, j: int) -> Array:
    """The sequence after the move (i, j)."""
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


def _row_bounds(length: int, moves: Moves) -> tuple[Array, Array]:
    """How many moves go backwards and forwards from each position."""
    i = np.arange(max(0, length - max(moves.block, 1) + 1))
    return np.minimum(i, moves.limit * (moves.block != SWAP)), np.minimum(i[::-1], moves.limit)


@lru_cache(maxsize=64)
def first_moves(length: int, moves: Moves) -> Array:
    """The number of the first move from each position on one machine, and then the number of moves."""
    backwards, forwards = _row_bounds(length, moves)
    return np.append(0, np.cumsum(backwards + forwards))


def first_moves_by_direction(length: int, moves: Moves) -> Array:
    """The same for the backward and then the forward moves from every position."""
    counts = np.column_stack(_row_bounds(length, moves)).ravel()
    return np.cumsum(np.concatenate([[0], counts, np.zeros(2 * length - len(counts), np.int64)]))


def move_positions(length: int, moves: Moves, numbers: Array) -> Array:
    """The positions (i, j) of some moves on one machine."""
    first = first_moves(length, moves)
    i = np.searchsorted(first, numbers, side="right") - 1
    j = i - _row_bounds(length, moves)[0][i] + numbers - first[i]
    return np.column_stack([i, j + (j >= i)])


@device
def _shares(values: Array, first: int, count: int, other: int) -> bool:
    found = False
    for k in range(first, first + count):
        found |= values[k] == values[other]
    return found


@device
def _put(found: Array, count: int, i: int, j: int, effect: int) -> int:
    if count < len(found):
        found[count, 0], found[count, 1], found[count, 2], found[count, 3] = i, j, 0, effect
    return count + 1


@compiled
def _list_insertions(job: Array, machine: Array, moves: Moves, found: Array) -> int:
    """An insertion's effect is told by the farthest operation that it passes on one of its own machines."""
    length, count, block = len(job), 0, moves.block
    for i in range(length - block + 1):
        low = i
        while low > max(0, i - moves.limit) and not _shares(job, i, block, low - 1):
            low -= 1
        farthest = low
        for j in range(low, i):
            farthest = max(farthest, j)
            while farthest < i and not _shares(machine, i, block, farthest):
                farthest += 1
            if farthest < i:
                count = _put(found, count, i, j, i * length + farthest)
        farthest = -1
        for j in range(i + 1, min(i + moves.limit, length - block) + 1):
            if _shares(job, i, block, j + block - 1):
                break
            if _shares(machine, i, block, j + block - 1):
                farthest = j + block - 1
            if farthest >= 0:
                count = _put(found, count, i, j, i * length + farthest)
    return count


@compiled
def _list_swaps(job: Array, machine: Array, moves: Moves, found: Array) -> int:
    """A swap's effect is told by the effects of its two halves."""
    length, count = len(job), 0
    for i in range(length):
        forward = 0
        for j in range(i + 1, min(i + moves.limit + 1, length)):
            if job[j] == job[i]:
                break
            if machine[j] == machine[i]:
                forward = i * length + j
            backward, k = 0, j - 1
            while k >= i and job[k] != job[j]:
                if machine[k] == machine[j]:
                    backward = k * length + j
                k -= 1
            if k < i and forward + backward > 0:
                # Past 55,000 operations both halves do not fit one word, and each swap counts as distinct.
                count = _put(found, count, i, j, forward * length * length + backward if length < 55_000 else count)
    return count


def shop_moves(problem: Problem, sequence: Array, moves: Moves, most: int) -> Array | None:
    """Rows of (i, j, new mode, effect) for moves that keep the routes and change a machine; None if over `most`.

    Moves with the same effect lead to the same machine orders, and need only one timing.
    """
    list_moves = _list_swaps if moves.block == SWAP else _list_insertions
    found = np.empty((16 * len(sequence), 4), np.int64)
    count = list_moves(problem.job[sequence], problem.machine[sequence], moves, found)
    if count > most:
        return None
    if count > len(found):
        found = np.empty((count, 4), np.int64)
        list_moves(problem.job[sequence], problem.machine[sequence], moves, found)
    return found[:count]
