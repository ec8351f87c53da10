"""What all kernels agree on: moves, and the integer scores that they are given."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import device

# A score is a scaled cost. From INFEASIBLE up it stands for a broken hard rule, and grows with the breach.
INFEASIBLE = 1 << 61
NO_MOVE = (1 << 63) - 1
SWAP, SHIFT, REASSIGN, CRITICAL = 0, -1, -2, -3
SAMPLE = 13  # To find the best move, every so many are priced first. Their best then cuts the others short.


class Moves(NamedTuple):
    """A kind of neighbourhood."""

    block: int  # one of the kinds above, or the number of operations that an insertion moves
    limit: int  # the most that the two positions of a move differ by; for a shift, places on the machine

    @property
    def priced_as(self) -> int:
        return SHIFT if self.block == CRITICAL else self.block


@device
def source_position(block: int, i: int, j: int, position: int) -> int:
    """Where the operation stood that is at `position` after the move (i, j)."""
    if block == SWAP:
        return j if position == i else i if position == j else position
    if j <= position < j + block:
        return position + i - j
    if i <= position < j:
        return position + block
    if j + block <= position < i + block:
        return position - block
    return position
