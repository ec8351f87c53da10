"""CPU entry points for one machine. Each worker takes every `workers`-th item."""

from gpujit.kernels.jit import Array, compiled, raw
from gpujit.kernels.single.dominance import Envelope
from gpujit.kernels.single.rows import Results, carve_workspace, insertion_lane, swap_lane
from gpujit.kernels.single.timing import SingleMachine, carve_heap, score
from gpujit.kernels.single.work import Rows, decode_lane


@compiled
def sequence_costs(
    worker: int, workers: int, items: int, scratch: Array, machine: SingleMachine, sequences: Array, scores: Array
) -> None:
    heap = raw(carve_heap(scratch))
    for item in range(worker, items, workers):
        scores[item] = score(raw(machine), heap, raw(sequences[item]), sequences.shape[1])


@compiled
def insertion_rows(
    worker: int, workers: int, items: int, scratch: Array, machine: SingleMachine, rows: Rows, archive: Envelope | None
) -> None:
    space = raw(carve_workspace(scratch, machine.size, rows.capacity))
    for item in range(worker, items, workers):
        which, lane = decode_lane(rows, item)
        results = raw(Results(rows.best_only, rows.first_move, rows.scores[which]))
        insertion_lane(raw(machine), space, raw(rows.sequences[which]), rows.moves, lane, results, raw(archive))


@compiled
def swap_rows(
    worker: int, workers: int, items: int, scratch: Array, machine: SingleMachine, rows: Rows, archive: Envelope | None
) -> None:
    space = raw(carve_workspace(scratch, machine.size, rows.capacity))
    for item in range(worker, items, workers):
        which, lane = decode_lane(rows, item)
        results = raw(Results(rows.best_only, rows.first_move, rows.scores[which]))
        swap_lane(raw(machine), space, raw(rows.sequences[which]), rows.moves, lane, results, raw(archive))
