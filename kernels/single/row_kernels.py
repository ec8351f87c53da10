"""Launches over sequences and over lanes of rows."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.launching.launchers import Kernel, Share
from gpujit.kernels.moves import SWAP, Moves
from gpujit.kernels.single.dominance import Envelope
from gpujit.kernels.single.rows import Batch, Lane, carve_workspace, insertion_lane, swap_lane
from gpujit.kernels.single.timing import SingleMachine, carve_heap, score


class Costs(NamedTuple):
    machine: SingleMachine
    sequences: Array
    length: int
    capacity: int
    scores: Array


class Rows(NamedTuple):
    """The neighbourhoods of some sequences. An item is one lane of one of them."""

    machine: SingleMachine
    sequences: Array
    length: int
    moves: Moves
    lanes: int  # for each sequence and direction
    capacity: int
    best_only: bool
    prune: bool
    first_move: Array
    width: int
    scores: Array  # so many for each sequence
    archive: Envelope | None


@device
def lanes_per_sequence(moves: Moves, lanes: int) -> int:
    return lanes if moves.block == SWAP else 2 * lanes


@device
def _batch(rows: Rows, item: int) -> Batch:
    which, number = divmod(item, lanes_per_sequence(rows.moves, rows.lanes))
    lane = Lane(rows.length, number >= rows.lanes, number % rows.lanes, rows.lanes)
    sequence, scores = at(rows.sequences, which * rows.length), at(rows.scores, which * rows.width)
    return Batch(sequence, rows.moves, lane, rows.best_only, rows.prune, rows.first_move, scores)


@Kernel
def sequence_costs(part: Share, packed: Costs) -> None:
    share, task = raw(part), raw(packed)
    heap = carve_heap(share.scratch, task.capacity)
    for item in range(share.first, share.last, share.step):
        task.scores[item] = score(task.machine, heap, at(task.sequences, item * task.length), task.length)


@Kernel
def insertion_rows(part: Share, packed: Rows) -> None:
    share, rows = raw(part), raw(packed)
    space = carve_workspace(share.scratch, rows.machine.size, rows.capacity)
    for item in range(share.first, share.last, share.step):
        insertion_lane(rows.machine, space, _batch(rows, item), rows.archive)


@Kernel
def swap_rows(part: Share, packed: Rows) -> None:
    share, rows = raw(part), raw(packed)
    space = carve_workspace(share.scratch, rows.machine.size, rows.capacity)
    for item in range(share.first, share.last, share.step):
        swap_lane(rows.machine, space, _batch(rows, item), rows.archive)
