"""A step of descent for each member of a population on one machine."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.launching.launchers import Kernel, Share
from gpujit.kernels.moves import NO_MOVE, SWAP, Moves, source_position
from gpujit.kernels.population import Members
from gpujit.kernels.single.timing import SingleMachine, carve_heap, score


class Descent(NamedTuple):
    machine: SingleMachine
    capacity: int
    members: Members
    moves: Moves
    first_move: Array
    tries: int
    scores: Array  # before the step
    found: Array  # for each member, position and direction: the best score, and that move's number


@device
def _positions(task: Descent, row: int, number: int) -> tuple[int, int]:
    i = row >> 1
    j = i - (min(i, task.moves.limit) if task.moves.block != SWAP else 0) + number - task.first_move[i]
    return i, j + (j >= i)


@Kernel
def descend(part: Share, packed: Descent) -> None:
    """Make the improving moves that do not overlap, the best first. Each stays only if the exact cost falls."""
    share, task = raw(part), raw(packed)
    members, block, size = task.members, task.moves.block, task.members.size
    heap, trial = carve_heap(share.scratch, task.capacity), at(share.scratch, task.capacity)
    for member in range(share.first, share.last, share.step):
        sequence, found = at(members.sequences, member * size), at(task.found, 4 * member * size)
        start, cost = task.scores[member], members.state[2 * member]
        for _ in range(task.tries):
            best = 0
            for row in range(2 * size):
                best = row if found[2 * row] < found[2 * best] else best
            if found[2 * best] >= start:
                break
            i, j = _positions(task, best, found[2 * best + 1])
            found[2 * best] = NO_MOVE
            for k in range(size):
                trial[k] = sequence[source_position(block, i, j, k)]
            tried = score(task.machine, heap, trial, size)
            if tried < cost:
                cost = tried
                for k in range(size):
                    sequence[k] = trial[k]
                for row in range(2 * size):
                    if found[2 * row] < start:
                        a, b = _positions(task, row, found[2 * row + 1])
                        if min(a, b) < max(i, j) + max(block, 1) and min(i, j) < max(a, b) + max(block, 1):
                            found[2 * row] = NO_MOVE
        for k in range(size):
            members.keys[member * size + sequence[k]] = 16 * k
        members.state[2 * member], members.state[2 * member + 1] = cost, cost < start
