"""The CUDA kernels. They only hand out work: each thread strides over the items, with one column of `scratch`.

Neighbouring threads thus touch neighbouring words of scratch memory, and their accesses coalesce.
"""

from numba import cuda

from gpujit.kernels.jit import Array
from gpujit.kernels.shop import network as shop
from gpujit.kernels.shop.moves import Trials, apply_move
from gpujit.kernels.shop.network import Shop, restore, save
from gpujit.kernels.shop.timing import NO_CUTOFF, settle, time_sequence
from gpujit.kernels.single import rows as lanes
from gpujit.kernels.single.dominance import Envelope
from gpujit.kernels.single.rows import Results, insertion_lane, swap_lane
from gpujit.kernels.single.timing import SingleMachine, carve_heap, score
from gpujit.kernels.single.work import Rows, decode_lane


@cuda.jit
def sequence_costs(
    first: int, items: int, scratch: Array, machine: SingleMachine, sequences: Array, scores: Array
) -> None:
    thread = cuda.grid(1)
    heap = carve_heap(scratch[:, thread])
    for item in range(first + thread, items, cuda.gridsize(1)):
        scores[item] = score(machine, heap, sequences[item], sequences.shape[1])


@cuda.jit
def insertion_rows(
    first: int, items: int, scratch: Array, machine: SingleMachine, rows: Rows, archive: Envelope | None
) -> None:
    thread = cuda.grid(1)
    space = lanes.carve_workspace(scratch[:, thread], machine.size, rows.capacity)
    for item in range(first + thread, items, cuda.gridsize(1)):
        which, lane = decode_lane(rows, item)
        results = Results(rows.best_only, rows.first_move, rows.scores[which])
        insertion_lane(machine, space, rows.sequences[which], rows.moves, lane, results, archive)


@cuda.jit
def swap_rows(
    first: int, items: int, scratch: Array, machine: SingleMachine, rows: Rows, archive: Envelope | None
) -> None:
    thread = cuda.grid(1)
    space = lanes.carve_workspace(scratch[:, thread], machine.size, rows.capacity)
    for item in range(first + thread, items, cuda.gridsize(1)):
        which, lane = decode_lane(rows, item)
        results = Results(rows.best_only, rows.first_move, rows.scores[which])
        swap_lane(machine, space, rows.sequences[which], rows.moves, lane, results, archive)


@cuda.jit
def shop_trials(first: int, items: int, scratch: Array, network: Shop, trials: Trials) -> None:
    thread = cuda.grid(1)
    space = shop.carve_workspace(network, scratch[:, thread])
    timed = -1
    for item in range(first + thread, items, cuda.gridsize(1)):
        which, i, j = trials.moves[item, 0], trials.moves[item, 1], trials.moves[item, 2]
        sequence = trials.sequences[which]
        if which != timed:
            time_sequence(network, space, sequence, network.operations)
            save(network, space)
            timed = which
        if i != j:
            apply_move(network, space, sequence, trials.block, i, j)
            settle(network, space, NO_CUTOFF)
        trials.scores[item] = space.timing.value[0]
        restore(network, space)
