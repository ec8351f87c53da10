"""Launches over sequences and over lanes of rows."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.launching.launchers import Kernel, Share
from gpujit.kernels.moves import SWAP, Moves
from gpujit.kernels.single.dominance import Envelope
from gpujit.kernels.single.rows import Lane, Sweep, carve_workspace, insertion_lane, swap_lane
from gpujit.kernels.single.timing import SingleMachine, carve_heap, score, write_starts
from gpujit.kernels.survey import Survey, Winners, hand_in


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
    first_move: Array
    width: int
    scores: Array  # so many for each sequence
    archive: Envelope | None
    survey: Survey | None  # It takes the place of the scores, with a part for each lane.


@device
def lanes_per_sequence(moves: Moves, lanes: int) -> int:
    return lanes if moves.block == SWAP else 2 * lanes


@device
def _sweep(rows: Rows, item: int) -> Sweep:
    which, number = divmod(item, lanes_per_sequence(rows.moves, rows.lanes))
    lane = Lane(rows.length, number >= rows.lanes, number % rows.lanes, rows.lanes)
    sequence, scores = at(rows.sequences, which * rows.length), at(rows.scores, which * rows.width)
    return Sweep(which, sequence, rows.moves, lane, False, rows.first_move, scores)


@device
def _end_lane(survey: Survey | None, item: int, winners: Winners) -> None:
    if survey is not None:
        hand_in(survey, item, winners)


@Kernel
def sequence_costs(part: Share, packed: Costs) -> None:
    share, task = raw(part), raw(packed)
    heap = carve_heap(share.scratch, task.capacity)
    for item in range(share.first, share.last, share.step):
        task.scores[item] = score(task.machine, heap, at(task.sequences, item * task.length), task.length)


@Kernel
def sequence_starts(part: Share, packed: Costs) -> None:
    """Write a row of starts in place of each score."""
    share, task = raw(part), raw(packed)
    heap, shifts = carve_heap(share.scratch, task.capacity), at(share.scratch, task.capacity)
    for item in range(share.first, share.last, share.step):
        sequence, starts = at(task.sequences, item * task.length), at(task.scores, item * task.length)
        write_starts(task.machine, heap, sequence, task.length, shifts, starts)


@Kernel
def insertion_rows(part: Share, packed: Rows) -> None:
    share, rows = raw(part), raw(packed)
    space = carve_workspace(share.scratch, rows.machine.size, rows.capacity)
    for item in range(share.first, share.last, share.step):
        _end_lane(rows.survey, item, insertion_lane(rows.machine, space, _sweep(rows, item), rows.archive, rows.survey))


@Kernel
def swap_rows(part: Share, packed: Rows) -> None:
    share, rows = raw(part), raw(packed)
    space = carve_workspace(share.scratch, rows.machine.size, rows.capacity)
    for item in range(share.first, share.last, share.step):
        _end_lane(rows.survey, item, swap_lane(rows.machine, space, _sweep(rows, item), rows.archive, rows.survey))
