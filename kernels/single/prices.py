"""A sequence's optimal timing on one machine, with its dual prices."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.compiling.pointers import split
from gpujit.kernels.single.timing import (
    Heap,
    Prefix,
    SingleMachine,
    append_job,
    best_shift,
    job_line,
    setup_time,
    shift_left,
)


class Walk(NamedTuple):
    """A sequence with its timing and prices, by position.

    The jobs are at 1 to size, and `machine.size` is at both ends.
    """

    heap: Heap
    jobs: Array
    trial: Array  # a neighbour, where it differs from `jobs`
    start: Array
    shift: Array  # the idle time so far
    price: Array  # what a unit more between this job and the one before would cost
    spent: Array  # the cost of the jobs so far; after the last, the whole cost
    free: Array  # what the jobs so far would cost on their own
    low: Array  # the least idle time that their releases allow
    least_price: Array
    most_price: Array
    position: Array  # by job


@device
def lag(machine: SingleMachine, before: int, after: int) -> int:
    return machine.duration[before] + setup_time(machine, before, after)


@outlined
def retime(machine: SingleMachine, walk: Walk, size: int) -> int:
    """Time so many `walk.jobs`, price their arcs, and return their cost."""
    prefix = Prefix(0, machine.size, 0, 0, 0, 0)
    for k in range(1, size + 1):
        job = walk.jobs[k]
        prefix = append_job(machine, walk.heap, prefix, job)
        walk.position[job], walk.free[k], walk.low[k] = k, prefix.cost, prefix.low
        walk.shift[k], walk.start[k] = best_shift(walk.heap, prefix), prefix.clock - machine.duration[job]
    count, added = shift_left(walk.heap, prefix.hinges, prefix.low, machine.end_cost)
    walk.shift[size + 1] = max(walk.heap.time[0], prefix.low) if count > 0 else prefix.low
    walk.start[size + 1] = prefix.clock + walk.shift[size + 1]
    walk.spent[size + 1] = prefix.cost + added + (machine.end_cost - machine.idle_cost) * prefix.clock

    # A price is the sum of the slopes after it in its block. At a kink there is a choice, so first find the ranges.
    least = most = walk.least_price[size + 1] = walk.most_price[size + 1] = machine.end_cost
    for k in range(size, 0, -1):
        job = walk.jobs[k]
        walk.shift[k] = min(walk.shift[k], walk.shift[k + 1])
        walk.start[k] += walk.shift[k]
        walk.spent[k], right = job_line(machine, job, walk.start[k])
        left = job_line(machine, job, walk.start[k] - 1)[1]
        walk.price[k + 1] = (left + right) >> 1
        least, most = 0 if 0 < machine.earliest[job] == walk.start[k] else max(0, least + left), max(0, most + right)
        if walk.shift[k] > walk.shift[k - 1]:
            least = most = 0
        walk.least_price[k], walk.most_price[k] = least, most
    walk.price[1] = (least + most) >> 1
    for k in range(1, size + 1):
        walk.spent[k] += walk.spent[k - 1]
        walk.price[k + 1] = min(max(walk.price[k] - walk.price[k + 1], walk.least_price[k + 1]), walk.most_price[k + 1])
    return walk.spent[size + 1]


@device
def walk_size(jobs: int) -> int:
    return 11 * (jobs + 2)


@device
def carve_walk(heap: Heap, memory: Array, jobs: int) -> Walk:
    n = jobs + 2
    return Walk(heap, *split(memory, (n, n, n, n, n, n, n, n, n, n)))
