"""Block left-shift timing of one machine, in O(n log n).

Subtract from each start the work and setups before it. These *shifted* times must only not decrease. The best cost of
a prefix, as a function of a bound x on its shifted times, is then `cost + sum(weight * max(0, time - x))` over a set
of *hinges*. A new job adds its own hinges and takes its final slope off the latest ones: each is one block left shift.
"""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.compiling.pointers import at
from gpujit.kernels.moves import INFEASIBLE

UNBOUNDED = 1 << 60


class SingleMachine(NamedTuple):
    """One machine. A job that starts at s costs `base + rise * s + sum(weight * max(0, time - s))`.

    Job number `size` stands before the first job. The next `size + 1` are the same jobs with time running backwards,
    so that code written for prefixes serves suffixes too.
    """

    size: int
    end_cost: int  # per unit of the last end: makespan plus idle cost
    idle_cost: int
    duration: Array
    row: Array  # setup[row[before] + column[after]]
    column: Array
    setup: Array
    earliest: Array  # bounds on the start
    latest: Array
    base: Array
    rise: Array
    first_hinge: Array  # job j owns the hinges from first_hinge[j] up to first_hinge[j + 1], by rising time
    hinge_time: Array
    hinge_weight: Array


class Heap(NamedTuple):
    """A prefix's hinges, with the latest on top."""

    time: Array
    weight: Array


class Prefix(NamedTuple):
    hinges: int  # how many are in the heap
    last: int  # its last job
    clock: int  # its work and setups
    low: int  # the least shifted time that its releases allow
    cost: int  # its cost at its best timing
    warp: int  # how far time must be turned back to meet its deadlines


@device
def carve_heap(scratch: Array, words: int) -> Heap:
    return Heap(scratch, at(scratch, words // 2))


@device
def setup_time(machine: SingleMachine, before: int, after: int) -> int:
    return machine.setup[machine.row[before] + machine.column[after]]


@device
def mirror(machine: SingleMachine, job: int) -> int:
    return job + machine.size + 1 if job <= machine.size else job - machine.size - 1


@device
def job_line(machine: SingleMachine, job: int, start: int) -> tuple[int, int]:
    """Return a job's cost at `start`, and its slope just after."""
    slope = machine.rise[job]
    intercept = machine.base[job]
    for k in range(machine.first_hinge[job], machine.first_hinge[job + 1]):
        weight = machine.hinge_weight[k] if machine.hinge_time[k] > start else 0
        slope -= weight
        intercept += weight * machine.hinge_time[k]
    return intercept + slope * start, slope


@device
def push(heap: Heap, count: int, time: int, weight: int) -> int:
    k = count
    while k > 0:
        parent = (k - 1) >> 1
        if heap.time[parent] >= time:
            break
        heap.time[k] = heap.time[parent]
        heap.weight[k] = heap.weight[parent]
        k = parent
    heap.time[k] = time
    heap.weight[k] = weight
    return count + 1


@device
def pop(heap: Heap, count: int) -> int:
    count -= 1
    time = heap.time[count]
    k = 0
    child = 1
    while child < count:
        child += heap.time[child + 1] > heap.time[child]
        if heap.time[child] <= time:
            break
        heap.time[k] = heap.time[child]
        heap.weight[k] = heap.weight[child]
        k = child
        child = 2 * k + 1
    heap.time[k] = time
    heap.weight[k] = heap.weight[count]
    return count


@device
def shift_left(heap: Heap, count: int, low: int, slope: int) -> tuple[int, int]:
    """Add `slope * x` to the prefix's cost and minimise again. Return the hinges left and the rise in cost."""
    cost = 0
    while slope > 0 and count > 0:
        if heap.time[0] <= low:
            count = 0
        elif heap.weight[0] > slope:
            heap.weight[0] -= slope
            return count, cost + slope * heap.time[0]
        else:
            cost += heap.weight[0] * heap.time[0]
            slope -= heap.weight[0]
            count = pop(heap, count)
    return count, cost + slope * low


@device
def append(machine: SingleMachine, heap: Heap, prefix: Prefix, job: int) -> Prefix:
    offset = prefix.clock + setup_time(machine, prefix.last, job)
    high = machine.latest[job] - offset
    low = max(prefix.low, machine.earliest[job] - offset)
    warp = prefix.warp + max(0, low - high)
    low = min(low, high)
    slope = machine.rise[job]
    cost = prefix.cost + machine.base[job] + slope * offset
    count = prefix.hinges

    clipped = 0
    while count > 0 and heap.time[0] > high:
        clipped += heap.weight[0]
        cost += heap.weight[0] * (heap.time[0] - high)
        count = pop(heap, count)
    if clipped > 0:
        count = push(heap, count, high, clipped)

    k = machine.first_hinge[job + 1]
    while k > machine.first_hinge[job]:
        k -= 1
        time = machine.hinge_time[k] - offset
        if time <= low:
            break
        weight = machine.hinge_weight[k]
        if count == 0 or time >= heap.time[0]:
            taken = min(weight, slope)
            cost += taken * time
            slope -= taken
            weight -= taken
        if weight > 0:
            count = push(heap, count, time, weight)
    count, added = shift_left(heap, count, low, slope)
    return Prefix(count, job, offset + machine.duration[job], low, cost + added, warp)


@outlined
def append_job(machine: SingleMachine, heap: Heap, prefix: Prefix, job: int) -> Prefix:
    return append(machine, heap, prefix, job)


@device
def close(machine: SingleMachine, heap: Heap, prefix: Prefix) -> Prefix:
    """Charge a whole sequence for its makespan and idle time."""
    count, added = shift_left(heap, prefix.hinges, prefix.low, machine.end_cost)
    cost = prefix.cost + added + (machine.end_cost - machine.idle_cost) * prefix.clock
    return Prefix(count, prefix.last, prefix.clock, prefix.low, cost, prefix.warp)


@device
def best_shift(heap: Heap, prefix: Prefix) -> int:
    """Return the least shifted time of the last job at which the prefix is cheapest."""
    return max(heap.time[0], prefix.low) if prefix.hinges > 0 else prefix.low


@device
def time_jobs(machine: SingleMachine, heap: Heap, sequence: Array, length: int) -> Prefix:
    prefix = Prefix(0, machine.size, 0, 0, 0, 0)
    for position in range(length):
        prefix = append(machine, heap, prefix, sequence[position])
    return close(machine, heap, prefix)


@device
def score(machine: SingleMachine, heap: Heap, sequence: Array, length: int) -> int:
    whole = time_jobs(machine, heap, sequence, length)
    return INFEASIBLE + whole.warp if whole.warp > 0 else whole.cost


@outlined
def write_starts(machine: SingleMachine, heap: Heap, sequence: Array, length: int, shifts: Array, starts: Array) -> int:
    """Write each job's earliest optimal start, and return the cost."""
    prefix = Prefix(0, machine.size, 0, 0, 0, 0)
    for k in range(length):
        prefix = append_job(machine, heap, prefix, sequence[k])
        shifts[k] = best_shift(heap, prefix)
        starts[sequence[k]] = prefix.clock - machine.duration[sequence[k]]
    prefix = close(machine, heap, prefix)
    shift = best_shift(heap, prefix)
    for k in range(length - 1, -1, -1):
        shift = min(shift, shifts[k])
        starts[sequence[k]] += shift
    return prefix.cost
