"""How a launch is cut into work items. The CPU and CUDA launchers hand out the same items."""

from typing import NamedTuple

from gpujit.kernels.jit import Array, device
from gpujit.kernels.moves import SWAP, Moves
from gpujit.kernels.single.rows import Lane


class Rows(NamedTuple):
    """The neighbourhoods of some one-machine sequences. An item is one lane of one of them."""

    sequences: Array
    moves: Moves
    lanes: int  # for each sequence and direction
    capacity: int
    best_only: bool
    first_move: Array
    scores: Array  # a row for each sequence


@device
def lanes_per_sequence(moves: Moves, lanes: int) -> int:
    return lanes if moves.block == SWAP else 2 * lanes


@device
def decode_lane(rows: Rows, item: int) -> tuple[int, Lane]:
    each = lanes_per_sequence(rows.moves, rows.lanes)
    lane = item % each
    return item // each, Lane(rows.sequences.shape[1], lane >= rows.lanes, lane % rows.lanes, rows.lanes)
