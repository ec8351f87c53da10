"""Start times and cost-makespan curves of one machine, from the heap timing."""

from gpujit.kernels.compiling.jit import Array, compiled, outlined
from gpujit.kernels.compiling.pointers import raw
from gpujit.kernels.single.timing import (
    Heap,
    SingleMachine,
    best_shift,
    carve_heap,
    pop,
    time_jobs,
    write_starts,
)


@compiled
def time_machine(machine: SingleMachine, scratch: Array, sequence: Array, shifts: Array, starts: Array) -> int:
    heap = carve_heap(raw(scratch), len(scratch))
    return write_starts(raw(machine), heap, raw(sequence), len(sequence), raw(shifts), raw(starts))


@outlined
def write_curve(
    machine: SingleMachine, heap: Heap, sequence: Array, length: int, makespans: Array, costs: Array
) -> int:
    """Write the curve's breakpoints by falling makespan. Return their number: 0 if a hard rule cannot be met."""
    whole = time_jobs(machine, heap, sequence, length)
    if whole.warp > 0:
        return 0
    makespans[0], costs[0] = best_shift(heap, whole) + whole.clock, whole.cost
    points, slope, hinges = 1, 0, whole.hinges
    while makespans[points - 1] > whole.low + whole.clock:
        while hinges > 0 and heap.time[0] + whole.clock >= makespans[points - 1]:
            slope += heap.weight[0]
            hinges = pop(heap, hinges)
        makespans[points] = (max(heap.time[0], whole.low) if hinges > 0 else whole.low) + whole.clock
        costs[points] = costs[points - 1] + slope * (makespans[points - 1] - makespans[points])
        points += 1
    return points


@compiled
def machine_curve(machine: SingleMachine, scratch: Array, sequence: Array, makespans: Array, costs: Array) -> int:
    return write_curve(
        raw(machine), carve_heap(raw(scratch), len(scratch)), raw(sequence), len(sequence), raw(makespans), raw(costs)
    )
