"""Which moves a neighbourhood has, in the order in which they are scored: by i, and then by j."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from gpujit.host.problem import Problem, integers
from gpujit.host.timing.orders import all_shifts, shifted
from gpujit.kernels.compiling.jit import Array, compiled, device
from gpujit.kernels.moves import REASSIGN, SHIFT, SWAP, Moves, source_position


def apply(sequence: Array, block: int, i: int, j: int, mode: int = 0) -> Array:
    """The sequence after the move (i, j). A reassignment also has its new mode."""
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
    """The same for every kind of move."""
    return shifted(problem, sequence, i, j) if moves.priced_as == SHIFT else apply(sequence, moves.block, i, j, mode)


def step_limit(problem: Problem) -> int:
    """How far a move may go for a neighbourhood to take a fraction of a second: all the way, up to 350 jobs."""
    size = problem.size
    return max(
        1, min(size, 125_000 // size if problem.is_single_machine else 8_000_000 * len(problem.setups) // size**2)
    )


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


@compiled
def _list_reassignments(sequence: Array, choices: tuple[Array, ...], reach: Array, limit: int, found: Array) -> int:
    """A reassignment's effect is told by its new mode, and by how many operations are before it on that machine."""
    machine, operation, modes, first = choices
    length, count = len(sequence), 0
    for i in range(length):
        node = operation[sequence[i]]
        low, high, width = (
            max(reach[0, i] + 1, i - limit),
            min(reach[1, i] - 1, i + limit),
            first[node + 1] - first[node] - 1,
        )
        for choice in range(width + 1):
            mode, ahead = modes[first[node] + choice], 0
            if mode == sequence[i]:
                continue
            for j in range(high + 1):
                row = count + (j - low) * width + choice - (mode > sequence[i])
                if j >= low and row < len(found):
                    found[row, 0], found[row, 1], found[row, 2], found[row, 3] = i, j, mode, mode * length + ahead
                ahead += j + 1 < length and machine[sequence[j + (j >= i)]] == machine[mode]
        count += (high + 1 - low) * width
    return count


def _reach(problem: Problem, sequence: Array) -> Array:
    """By position: that of the last operation that must be before it, and of the first that must be after it."""
    place, reach = np.argsort(problem.operation[sequence]), np.array([[-1], [len(sequence)]]).repeat(len(sequence), 1)
    routed = np.flatnonzero(problem.job_before >= 0)
    tails, heads = place[
        np.concatenate([np.column_stack([routed - 1, routed]), integers(problem.after).reshape(-1, 2)]).T
    ]
    np.maximum.at(reach[0], heads, tails)
    np.minimum.at(reach[1], tails, heads)
    return reach


def _keep_after(problem: Problem, sequence: Array, block: int, found: Array) -> Array:
    """The swaps or insertions that leave each assembly after its parts."""
    place, (i, j), kept = np.argsort(problem.operation[sequence]), found.T[:2], np.ones(len(found), bool)
    for tail, head in place[np.array(problem.after)].tolist():
        if block == SWAP:
            kept &= ~(((i == tail) & (j >= head)) | ((j == head) & (i <= tail)))
        else:
            kept &= ~((i <= tail) & (tail < i + block) & (i + block <= head) & (head < j + block))
            kept &= ~((i <= head) & (head < i + block) & (j <= tail) & (tail < i))
    return found[kept]


def shop_moves(problem: Problem, sequence: Array, moves: Moves, most: int) -> Array | None:
    """Rows of (i, j, new mode, effect) for moves that keep the routes and change a machine; None if over `most`.

    Moves with the same effect lead to the same machine orders, and need only one timing. For CRITICAL they are all
    the shifts by one place.
    """
    if moves.priced_as == SHIFT:
        return all_shifts(problem, sequence, moves.limit if moves.block == SHIFT else 1, most)
    list_moves: Callable[[Array], int]
    if moves.block == REASSIGN:
        choices = problem.machine, problem.operation, *problem.choices
        list_moves = partial(_list_reassignments, sequence, choices, _reach(problem, sequence), moves.limit)
    else:
        lister = _list_swaps if moves.block == SWAP else _list_insertions
        list_moves = partial(lister, problem.job[problem.operation[sequence]], problem.machine[sequence], moves)
    found = np.empty((16 * len(sequence), 4), np.int64)
    count = list_moves(found)
    if count > most:
        return None
    if count > len(found):
        list_moves(found := np.empty((count, 4), np.int64))
    found = found[:count]
    return _keep_after(problem, sequence, moves.block, found) if problem.after and moves.block != REASSIGN else found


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
    """After which of the moves the operations' `turns`, each at most their number, never fall along a machine."""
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
