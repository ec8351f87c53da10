"""CPU entry points for one machine. Each worker takes every `workers`-th item."""

from gpujit.kernels.chain import Chain, carve_heap, score
from gpujit.kernels.chain_moves import Results, carve_workspace, insertion_lane, swap_lane
from gpujit.kernels.dominance import Envelope
from gpujit.kernels.jit import Array, compiled, raw
from gpujit.kernels.work import Rows, decode_lane


@compiled
def chain_costs(
    worker: int, workers: int, items: int, scratch: Array, chain: Chain, sequences: Array, scores: Array
) -> None:
    heap = raw(carve_heap(scratch))
    for item in range(worker, items, workers):
        scores[item] = score(raw(chain), heap, raw(sequences[item]), sequences.shape[1])


@compiled
def chain_insertions(
    worker: int, workers: int, items: int, scratch: Array, chain: Chain, rows: Rows, archive: Envelope | None
) -> None:
    space = raw(carve_workspace(scratch, chain.size, rows.capacity))
    for item in range(worker, items, workers):
        which, lane = decode_lane(rows, item)
        results = raw(Results(rows.best_only, rows.first_move, rows.scores[which]))
        insertion_lane(raw(chain), space, raw(rows.sequences[which]), rows.moves, lane, results, raw(archive))


@compiled
def chain_swaps(
    worker: int, workers: int, items: int, scratch: Array, chain: Chain, rows: Rows, archive: Envelope | None
) -> None:
    space = raw(carve_workspace(scratch, chain.size, rows.capacity))
    for item in range(worker, items, workers):
        which, lane = decode_lane(rows, item)
        results = raw(Results(rows.best_only, rows.first_move, rows.scores[which]))
        swap_lane(raw(chain), space, raw(rows.sequences[which]), rows.moves, lane, results, raw(archive))
