"""Cost functions of prefixes and suffixes, as sorted hinges with running sums.

Unlike the heap of `timing`, such a curve gives its value anywhere from a moving cursor, and a journal can take jobs
off it again. That keeps a row of moves in O(n) memory.
"""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.single.timing import UNBOUNDED, SingleMachine, setup_time


class Store(NamedTuple):
    """Room for several curves, `capacity` cells to a slot."""

    capacity: int
    time: Array
    weight: Array  # running sum of the weights before this cell, from an arbitrary origin
    moment: Array  # the same for weight * time
    cursor: Array  # for each slot, the cell where the last look-up ended


class Journal(NamedTuple):
    """What adding jobs did to a curve."""

    time: Array
    kept: Array  # the change in the weight at that time
    spilled: Array  # weight that left the curve: the price of forcing these jobs to be *later* than that time


class Hinges(NamedTuple):
    """The function `sum(weight * max(0, time - x))`, in cells `begin` to `end` of a slot."""

    slot: int
    begin: int
    end: int


class Curve(NamedTuple):
    """A run of jobs. The fields are those of `timing.Prefix`."""

    hinges: Hinges
    last: int
    clock: int
    low: int
    high: int  # the most that all its shifted times can be
    cost: int
    warp: int


class Line(NamedTuple):
    """`intercept + slope * x`: a convex function from `left` to `right`, and a lower bound on it elsewhere."""

    intercept: int
    slope: int
    left: int
    right: int


@device
def no_hinges(store: Store, slot: int) -> Hinges:
    middle = slot * store.capacity + store.capacity // 2
    store.weight[middle] = 0
    store.moment[middle] = 0
    return Hinges(slot, middle, middle)


@device
def no_jobs(store: Store, slot: int, last: int, clock: int) -> Curve:
    return Curve(no_hinges(store, slot), last, clock, -UNBOUNDED, UNBOUNDED, 0, 0)


@device
def with_hinges(curve: Curve, hinges: Hinges) -> Curve:
    return Curve(hinges, curve.last, curve.clock, curve.low, curve.high, curve.cost, curve.warp)


@device
def copy(store: Store, hinges: Hinges, slot: int) -> Hinges:
    shift = (slot - hinges.slot) * store.capacity
    for k in range(hinges.begin, hinges.end + 1):
        store.time[k + shift] = store.time[k]
        store.weight[k + shift] = store.weight[k]
        store.moment[k + shift] = store.moment[k]
    return Hinges(slot, hinges.begin + shift, hinges.end + shift)


@device
def _change_from_top(store: Store, hinges: Hinges, time: int, weight: int) -> Hinges:
    slot, begin, end = hinges
    moment = weight * time
    k = end
    while k > begin and store.time[k - 1] > time:
        store.weight[k + 1] = store.weight[k] + weight
        store.moment[k + 1] = store.moment[k] + moment
        store.time[k] = store.time[k - 1]
        k -= 1
    store.weight[k + 1] = store.weight[k] + weight
    store.moment[k + 1] = store.moment[k] + moment
    store.time[k] = time
    if k == begin or store.time[k - 1] != time:
        return Hinges(slot, begin, end + 1)
    # There was a hinge at this time: merge the two, or drop both if they cancel.
    drop = 2 if store.weight[k + 1] == store.weight[k - 1] else 1
    while k <= end:
        k += 1
        store.time[k - drop] = store.time[k]
        store.weight[k - drop] = store.weight[k]
        store.moment[k - drop] = store.moment[k]
    return Hinges(slot, begin, end + 1 - drop)


@device
def _change_from_bottom(store: Store, hinges: Hinges, time: int, weight: int) -> Hinges:
    slot, begin, end = hinges
    moment = weight * time
    k = begin
    while k < end and store.time[k] < time:
        store.weight[k - 1] = store.weight[k] - weight
        store.moment[k - 1] = store.moment[k] - moment
        store.time[k - 1] = store.time[k]
        k += 1
    store.weight[k - 1] = store.weight[k] - weight
    store.moment[k - 1] = store.moment[k] - moment
    store.time[k - 1] = time
    if k == end or store.time[k] != time:
        return Hinges(slot, begin - 1, end)
    drop = 2 if store.weight[k + 1] == store.weight[k - 1] else 1
    k -= drop - 1
    while k >= begin:
        k -= 1
        store.time[k + drop] = store.time[k]
        store.weight[k + drop] = store.weight[k]
        store.moment[k + drop] = store.moment[k]
    return Hinges(slot, begin - 1 + drop, end)


@device
def change(store: Store, hinges: Hinges, time: int, weight: int) -> Hinges:
    """Add `weight`, which may be negative, to the hinge at `time`. Cells move from the nearer end that has room."""
    floor = hinges.slot * store.capacity
    lower = hinges.begin < hinges.end and time < store.time[(hinges.begin + hinges.end) >> 1]
    if (lower and hinges.begin > floor) or hinges.end + 1 >= floor + store.capacity:
        return _change_from_bottom(store, hinges, time, weight)
    return _change_from_top(store, hinges, time, weight)


@device
def _take_from_top(store: Store, hinges: Hinges, most: int) -> tuple[Hinges, int]:
    top = hinges.end - 1
    weight = store.weight[top + 1] - store.weight[top]
    taken = min(weight, most)
    store.weight[top + 1] -= taken
    store.moment[top + 1] -= taken * store.time[top]
    return Hinges(hinges.slot, hinges.begin, hinges.end - (taken == weight)), taken


@device
def _log(journal: Journal, entry: int, time: int, kept: int, spilled: int) -> int:
    journal.time[entry] = time
    journal.kept[entry] = kept
    journal.spilled[entry] = spilled
    return entry + 1


@device
def extend(
    machine: SingleMachine, store: Store, journal: Journal, entry: int, curve: Curve, job: int
) -> tuple[Curve, int]:
    """Add a job, as `timing.append` does, and log it from `entry` on. Also returns the next free entry."""
    offset = curve.clock + setup_time(machine, curve.last, job)
    high = machine.latest[job] - offset
    wanted = max(curve.low, machine.earliest[job] - offset)
    low = min(wanted, high)
    slope = machine.rise[job]
    cost = curve.cost + machine.base[job] + slope * offset
    hinges = curve.hinges

    clipped = 0
    while hinges.end > hinges.begin and store.time[hinges.end - 1] > high:
        time = store.time[hinges.end - 1]
        hinges, taken = _take_from_top(store, hinges, UNBOUNDED)
        entry = _log(journal, entry, time, -taken, 0)
        clipped += taken
        cost += taken * (time - high)
    if clipped > 0:
        hinges = _change_from_top(store, hinges, high, clipped)
        entry = _log(journal, entry, high, clipped, 0)

    k = machine.first_hinge[job + 1]
    while k > machine.first_hinge[job]:
        k -= 1
        time = machine.hinge_time[k] - offset
        if time <= low:
            break
        weight = machine.hinge_weight[k]
        taken = min(weight, slope) if hinges.end == hinges.begin or time >= store.time[hinges.end - 1] else 0
        cost += taken * time
        slope -= taken
        if weight > taken:
            hinges = change(store, hinges, time, weight - taken)
        entry = _log(journal, entry, time, weight - taken, taken)

    while slope > 0 and hinges.end > hinges.begin and store.time[hinges.end - 1] > low:
        time = store.time[hinges.end - 1]
        hinges, taken = _take_from_top(store, hinges, slope)
        entry = _log(journal, entry, time, -taken, taken)
        cost += taken * time
        slope -= taken
    if slope > 0:
        entry = _log(journal, entry, low, 0, slope)
        cost += slope * low
    clock = offset + machine.duration[job]
    return Curve(hinges, job, clock, low, min(curve.high, high), cost, curve.warp + wanted - low), entry


@device
def undo(store: Store, journal: Journal, hinges: Hinges, first: int, entry: int) -> Hinges:
    """Take back the journal's entries from `first` up to `entry`."""
    while entry > first:
        entry -= 1
        if journal.kept[entry] != 0:
            hinges = change(store, hinges, journal.time[entry], -journal.kept[entry])
    return hinges


@device
def spill(store: Store, journal: Journal, hinges: Hinges, first: int, entry: int, sign: int) -> Hinges:
    """Collect (sign 1) or give back (sign -1) the weight spilled by some entries. Time runs backwards in `hinges`."""
    for k in range(first, entry):
        if journal.spilled[k] > 0:
            hinges = change(store, hinges, -journal.time[k], sign * journal.spilled[k])
    return hinges


@device
def line_at(store: Store, hinges: Hinges, x: int) -> Line:
    """Return the linear piece that covers x to x + 1."""
    slot, begin, end = hinges
    k = min(max(store.cursor[slot], begin), end)
    while k < end and store.time[k] <= x:
        k += 1
    while k > begin and store.time[k - 1] > x:
        k -= 1
    store.cursor[slot] = k
    left = store.time[k - 1] if k > begin else -UNBOUNDED
    right = store.time[k] if k < end else UNBOUNDED
    return Line(store.moment[end] - store.moment[k], store.weight[k] - store.weight[end], left, right)


@device
def plus(a: Line, b: Line) -> Line:
    return Line(a.intercept + b.intercept, a.slope + b.slope, max(a.left, b.left), min(a.right, b.right))


@device
def moved(line: Line, by: int) -> Line:
    """Return the line x -> line(x + by)."""
    return Line(line.intercept + line.slope * by, line.slope, line.left - by, line.right - by)


@device
def reflected(line: Line) -> Line:
    """Return the line x -> line(-x)."""
    return Line(line.intercept, -line.slope, -line.right, -line.left)
