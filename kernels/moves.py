"""What all kernels agree on: moves, and the integer scores that they are given."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device

# A score is a scaled cost. From INFEASIBLE up it stands for a broken hard rule, and grows with the breach.
INFEASIBLE = 1 << 61
NO_MOVE = (1 << 63) - 1
SWAP, SHIFT, REASSIGN, CRITICAL, CRITICAL_SHIFT = 0, -1, -2, -3, -4
FORWARD, BACKWARD, BOTH_WAYS = 1, 2, 3  # as bits: the *ways* in which an operation may move


class Moves(NamedTuple):
    """A kind of neighbourhood."""

    block: int  # one of the kinds above, or the number of operations that an insertion moves
    limit: int  # the most that the two positions of a move differ by; for a shift, places on the machine

    @property
    def is_critical(self) -> bool:
        return self.block in (CRITICAL, CRITICAL_SHIFT)

    @property
    def plain(self) -> "Moves":
        """Return the neighbourhood from which a critical one takes the moves that reverse a critical arc."""
        return Moves(SHIFT, 1 if self.block == CRITICAL else self.limit) if self.is_critical else self


@device
def source_position(block: int, i: int, j: int, position: int) -> int:
    """Return where the operation stood that is at `position` after the move (i, j)."""
    if block == SWAP:
        return j if position == i else i if position == j else position
    if j <= position < j + block:
        return position + i - j
    if i <= position < j:
        return position + block
    if j + block <= position < i + block:
        return position - block
    return position


@device
def move_numbered(first_move: Array, moves: Moves, length: int, k: int, i: int) -> tuple[int, int]:
    """Return the positions of the k-th move on one machine. It is found at once if `i` is its first already."""
    if not first_move[i] <= k < first_move[i + 1]:
        i, beyond = 0, length + 1 - max(moves.block, 1)
        while beyond - i > 1:
            middle = (i + beyond) >> 1
            i, beyond = (middle, beyond) if first_move[middle] <= k else (i, middle)
    j = i - (min(i, moves.limit) if moves.block != SWAP else 0) + k - first_move[i]
    return i, j + (j >= i)
