"""Swaps and insertions in a job shop's operation sequence, each timed warm from the timing of that sequence."""

from typing import NamedTuple

from gpujit.kernels.jit import Array, device
from gpujit.kernels.moves import SWAP, source_position
from gpujit.kernels.shop.network import Shop, Workspace
from gpujit.kernels.shop.timing import relocate


class Trials(NamedTuple):
    """Moves to score, one to a work item."""

    sequences: Array
    block: int
    moves: Array  # rows of (sequence, i, j), by sequence; i = j scores the sequence itself
    best_only: bool  # a move that cannot be its sequence's best may be scored NO_MOVE
    scores: Array


@device
def apply_move(shop: Shop, space: Workspace, sequence: Array, block: int, i: int, j: int) -> None:
    """Edit the machine orders as the move (i, j) does. The workspace holds the timing of `sequence`."""
    first = min(i, j)
    for k in range(2 if block == SWAP else block):
        position = (j if k else i) if block == SWAP else j + k
        node = sequence[source_position(block, i, j, position)]
        behind = node
        while behind == node and position > first:
            position -= 1
            other = sequence[source_position(block, i, j, position)]
            if shop.machine[other] == shop.machine[node]:
                behind = other
        if behind == node:
            while space.position[behind] >= first:
                behind = space.timing.before[behind]
        relocate(shop, space, node, behind)
