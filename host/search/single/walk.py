"""A one-machine sequence under local search: its optimal timing, the timing's dual prices, and bounds from them."""

from typing import NamedTuple

from gpujit.host.timing.single_timing import append_job
from gpujit.kernels.jit import Array, device, outlined
from gpujit.kernels.single.timing import (
    Heap,
    Prefix,
    SingleMachine,
    append,
    best_shift,
    job_line,
    push,
    setup_time,
    shift_left,
)


class Walk(NamedTuple):
    """Arrays go by position. The jobs are at 1 to size, and `machine.size` stands at both ends."""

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
def retime(machine: SingleMachine, walk: Walk) -> int:
    """Time `walk.jobs`, price its arcs, and return its cost."""
    size = machine.size
    prefix = Prefix(0, size, 0, 0, 0, 0)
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


@outlined
def window_bound(machine: SingleMachine, walk: Walk, i: int, j: int, margin: int) -> int:
    """A lower bound on the cost with `walk.trial` at positions i to j; exact if the margin reaches both ends.

    The changed jobs and `margin` more on each side are timed exactly, and the rest are replaced by their tangents.
    """
    before, after = max(0, i - margin - 1), min(machine.size + 1, j + margin + 1)
    last, hinges = walk.jobs[before], 0
    pressed = walk.spent[before] - walk.free[before]
    if pressed > 0 and walk.price[before + 1] > 0:
        hinges = push(walk.heap, 0, walk.shift[before] + pressed // walk.price[before + 1], walk.price[before + 1])
    clock = walk.start[before] + machine.duration[last] - walk.shift[before]
    prefix = Prefix(hinges, last, clock, walk.low[before], walk.free[before], 0)
    for k in range(before + 1, after):
        prefix = append(machine, walk.heap, prefix, walk.trial[k] if i <= k <= j else walk.jobs[k])
    price = walk.price[after]
    clock = prefix.clock + setup_time(machine, prefix.last, walk.jobs[after])
    cost = (
        prefix.cost + shift_left(walk.heap, prefix.hinges, prefix.low, price)[1] + price * (clock - walk.start[after])
    )
    saved_idle = machine.idle_cost * (clock - walk.start[after] + walk.shift[after])
    return cost - saved_idle + walk.spent[machine.size + 1] - walk.spent[after - 1]
