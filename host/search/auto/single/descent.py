"""Finds an improving move for one job, in three stages: an O(1) estimate, a bound, and the exact cost.

Moves are swaps, and exchanges of two neighbouring runs of jobs, of which the shorter is the *block*. The estimate costs
the block where it lands, and the other jobs by the timing's prices.
"""

from typing import NamedTuple

from gpujit.host.search.auto.single.window import window_bound
from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.single.prices import Walk, lag
from gpujit.kernels.single.timing import SingleMachine, job_line

MAX_CANDIDATES = 256
MARGIN = 4  # jobs that the bound times exactly on each side of a move
SWAPPED = 0


class Reach(NamedTuple):
    positions: int  # how far a job may move
    block: int  # the longest block
    give: int  # how far a block of jobs is expected to yield to a new slope; 0 if nothing is ever early


class Candidates(NamedTuple):
    """Moves that exchange positions first..middle-1 with middle..last, or swap first and last."""

    estimate: Array
    first: Array
    middle: Array
    last: Array


@device
def _note(found: Candidates, count: int, estimate: int, first: int, middle: int, last: int) -> int:
    k = count
    if count == MAX_CANDIDATES:
        k = (first + middle + last) % MAX_CANDIDATES
        if found.estimate[k] <= estimate:
            return count
    found.estimate[k], found.first[k], found.middle[k], found.last[k] = estimate, first, middle, last
    return max(count, k + 1)


@device
def _hope(walk: Walk, reach: Reach, i: int, j: int, old_slope: int, new_slope: int, play: int) -> int:
    """Return what retiming may gain beyond the estimate.

    Idle time lets a block land up to `play` from where it was put.
    """
    hope = reach.give * abs(new_slope - old_slope)
    if walk.shift[j + 1] > walk.shift[i - 1]:
        play += walk.shift[i] - walk.shift[i - 1] + walk.shift[j + 1] - walk.shift[j]
        hope += play * (abs(old_slope) + abs(new_slope))
    return hope


@device
def _exchanges(
    machine: SingleMachine, walk: Walk, reach: Reach, first: int, end: int, found: Candidates, count: int
) -> int:
    """Estimate moving the block first..end-1 to every place within reach."""
    jobs, start, price = walk.jobs, walk.start, walk.price
    slope, length = price[first] - price[end], end - first
    for other in range(max(1, first - reach.positions), min(machine.size + 1, end + reach.positions)):
        if first - length < other < end + length - 1:
            continue
        forward = other > first
        i, middle, j = (first, end, other) if forward else (other, first, end - 1)
        a, b = lag(machine, jobs[i - 1], jobs[middle]), lag(machine, jobs[j], jobs[i])
        c = lag(machine, jobs[middle - 1], jobs[j + 1])
        earlier = start[i - 1] + a - start[middle]
        later = start[j] + earlier + b - start[i]
        rest = start[middle - 1] + later + c - start[j + 1]
        own, passed = (later, earlier) if forward else (earlier, later)
        estimate = (price[i] - price[j + 1] - slope) * passed + price[j + 1] * rest
        estimate -= machine.idle_cost * (rest + _gap(walk, i) + _gap(walk, middle) + _gap(walk, j + 1))
        if reach.give == 0 and estimate + slope * own >= 0 and walk.shift[j + 1] == walk.shift[i - 1]:
            continue
        estimate -= walk.spent[end - 1] - walk.spent[first - 1]
        new_slope = 0
        for k in range(first, end):
            cost, its_slope = job_line(machine, jobs[k], max(start[k] + own, machine.earliest[jobs[k]]))
            estimate += cost
            new_slope += its_slope
        if estimate < _hope(walk, reach, i, j, slope, new_slope, abs(passed)):
            count = _note(found, count, estimate, i, middle, j)
    return count


@device
def _gap(walk: Walk, k: int) -> int:
    return walk.shift[k] - walk.shift[k - 1]


@device
def _swaps(machine: SingleMachine, walk: Walk, reach: Reach, place: int, found: Candidates, count: int) -> int:
    jobs, start, price, spent = walk.jobs, walk.start, walk.price, walk.spent
    for other in range(max(1, place - reach.positions), min(machine.size, place + reach.positions) + 1):
        if abs(other - place) < 2:
            continue
        i, j = min(place, other), max(place, other)
        early = start[i - 1] + lag(machine, jobs[i - 1], jobs[j])
        passed = early + lag(machine, jobs[j], jobs[i + 1]) - start[i + 1]
        late = start[j - 1] + passed + lag(machine, jobs[j - 1], jobs[i])
        rest = late + lag(machine, jobs[i], jobs[j + 1]) - start[j + 1]
        early_cost, early_slope = job_line(machine, jobs[j], max(early, machine.earliest[jobs[j]]))
        late_cost, late_slope = job_line(machine, jobs[i], late)
        estimate = (price[i + 1] - price[j]) * passed + price[j + 1] * rest + early_cost + late_cost
        estimate -= spent[i] - spent[i - 1] + spent[j] - spent[j - 1]
        estimate -= machine.idle_cost * (rest + _gap(walk, i) + _gap(walk, i + 1) + _gap(walk, j) + _gap(walk, j + 1))
        first_slope, second_slope = price[i] - price[i + 1], price[j] - price[j + 1]
        hope = _hope(walk, reach, i, j, first_slope + second_slope, early_slope + late_slope, 0)
        if walk.shift[j + 1] > walk.shift[i - 1]:
            play = abs(passed) + _gap(walk, i) + _gap(walk, i + 1) + _gap(walk, j) + _gap(walk, j + 1)
            hope += play * (abs(first_slope) + abs(second_slope) + abs(early_slope) + abs(late_slope))
        if estimate < hope:
            count = _note(found, count, estimate, i, SWAPPED, j)
    return count


@outlined
def write_trial(jobs: Array, trial: Array, first: int, middle: int, last: int) -> None:
    if middle == SWAPPED:
        for k in range(first, last):
            trial[k] = jobs[k]
        trial[first], trial[last] = jobs[last], jobs[first]
    else:
        for k in range(first, last + 1):
            source = k + middle - first
            trial[k] = jobs[source if source <= last else source - (last + 1 - first)]


@outlined
def improving_move(machine: SingleMachine, walk: Walk, reach: Reach, place: int, found: Candidates) -> tuple[int, int]:
    """Return a candidate that lowers the cost by moving the job at `place`, or -1; and the work done."""
    count = _swaps(machine, walk, reach, place, found, 0)
    for k in range(1, 2 * reach.block):
        length = k // 2 + 1
        first = place if k % 2 else place + 1 - length
        if first >= 1 and first + length <= machine.size + 1:
            count = _exchanges(machine, walk, reach, first, first + length, found, count)
    work = reach.block * 2 * min(machine.size, 2 * reach.positions)
    cost = walk.spent[machine.size + 1]
    while count > 0:
        best = 0
        for k in range(1, count):
            best = k if found.estimate[k] < found.estimate[best] else best
        first, last = found.first[best], found.last[best]
        write_trial(walk.jobs, walk.trial, first, found.middle[best], last)
        work += 2 * (last - first + 2 * MARGIN)
        if window_bound(machine, walk, first, last, MARGIN) < cost:
            work += 2 * machine.size
            if window_bound(machine, walk, first, last, machine.size) < cost:
                return best, work
        count -= 1
        found.estimate[best], found.first[best] = found.estimate[count], found.first[count]
        found.middle[best], found.last[best] = found.middle[count], found.last[count]
    return -1, work
