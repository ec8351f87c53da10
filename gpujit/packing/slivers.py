"""Nobody starts a step for the last minutes before closing. Where that costs nothing, it waits for the opening."""

import heapq
from fractions import Fraction

import numpy as np

from gpujit.host.timing.exact import score_of
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE
from gpujit.model import UNITS
from gpujit.model.numbers import Exact
from gpujit.packing.packed import Packed

MOST_OPERATIONS, MOST_PUSHED, MOST_WORK = 10_000, 100, 500_000  # The last counts operations in all tries together.


class _Times:
    """A schedule's starts and ends, in steps of the shop's open time."""

    def __init__(self, packed: Packed, sequence: Array, starts: Array) -> None:
        self.packed, self.problem, self.sequence, problem = packed, packed.problem, sequence, packed.problem
        self.modes, self.nodes = problem.modes_of(sequence), problem.operation[sequence].tolist()
        self.place = np.argsort(self.nodes).tolist()
        self.hours = [packed.plant.hours[packed.machines[machine]] for machine in problem.machine[self.modes].tolist()]
        self.starts, self.ends = starts.copy(), starts + problem.duration[self.modes]
        for node in range(problem.size) if problem.calendars else ():
            self.ends[node] = packed.ticks(self.span(node)[1])
        self.next_on_machine, last = dict[int, int](), dict[int, int]()
        for node, machine in zip(self.nodes, problem.machine[sequence].tolist(), strict=True):
            self.next_on_machine[last.get(machine, -1)], last[machine] = node, node
        self.assemblies: dict[int, list[int]] = {}
        for part, whole in problem.after:
            self.assemblies.setdefault(part, []).append(whole)

    def length(self, steps: int) -> Exact:
        return steps if self.packed.scale.time == 1 else Fraction(steps, self.packed.scale.time)

    def span(self, node: int) -> tuple[Exact, Exact]:
        start = self.packed.clock(self.starts.item(node))
        return start, self.hours[node].end_of(start, self.length(self.problem.duration.item(self.modes[node])))

    def score(self) -> int:
        return score_of(self.problem, self.sequence, self.starts, self.ends, past_horizon=True)

    def is_as_good(self, starts: Array) -> bool:
        """The problem knows no cost or rule beyond its horizon, so there the checker must compare."""
        if self.ends.max() <= self.problem.horizon:
            return True
        new, old = (self.packed.schedule(self.sequence, each.tolist()).cost for each in (self.starts, starts))
        return new == old

    def _followers(self, node: int, end: Exact) -> list[tuple[int, Exact]]:
        """What must wait for an operation, and until when."""
        problem, hours = self.problem, self.hours[node]
        found = [(whole, end) for whole in self.assemblies.get(node, ())]
        if problem.job_after[node] >= 0:
            found.append((node + 1, self.packed.clock(self.ends.item(node) + problem.min_wait.item(node + 1))))
        if (other := self.next_on_machine.get(node)) is not None:
            one, two = self.modes[node], self.modes[other]
            setup = (
                problem.setups[problem.machine[one]][problem.family[one], problem.family[two]] + problem.own_setup[two]
            )
            found.append((other, hours.clock(hours.elapsed(end) + self.length(int(setup)))))
        return found

    def push(self, node: int, time: Exact) -> bool:
        """Start it no earlier, and delay what follows. False if that goes too far, or makes unpausable work pause."""
        waiting, pushed, calendars = [(self.place[node], node, time)], 0, self.problem.calendars
        while waiting and pushed < MOST_PUSHED:
            _, node, time = heapq.heappop(waiting)
            if (ticks := self.packed.ticks(self.hours[node].opening(time))) > self.starts[node]:
                self.starts[node], pushed = ticks, pushed + 1
                start, end = self.span(node)
                self.ends[node] = self.packed.ticks(end)
                pauses = end - start > self.length(self.problem.duration.item(self.modes[node]))
                if pauses and calendars and not calendars.pausable[node]:
                    return False
                for other, ready in self._followers(node, end):
                    heapq.heappush(waiting, (self.place[other], other, ready))
        return not waiting


def _is_sliver(piece: Exact, work: Exact, seconds: int) -> bool:
    """`seconds` are those of the unit of time, or 0."""
    return (4 * piece <= work and piece * seconds <= 3600) or (2 * piece < work and 0 < piece * seconds <= 1800)


def without_slivers(packed: Packed, sequence: Array, starts: Array) -> Array:
    problem, calendar = packed.problem, packed.instance.calendar
    if problem.size > MOST_OPERATIONS or all(packed.plant.hours[name].always for name in packed.machines):
        return starts
    times, tries = _Times(packed, sequence, starts), MOST_WORK // max(problem.size, 1000)
    score = times.score()
    for node in times.nodes if score < INFEASIBLE else ():
        (start, end), work = times.span(node), times.length(problem.duration.item(times.modes[node]))
        closing = next(times.hours[node].stretches(start, end))[1] if end - start > work else end
        if tries and closing < end and _is_sliver(closing - start, work, UNITS[calendar.unit] if calendar else 0):
            before, tries = (times.starts.copy(), times.ends.copy()), tries - 1
            if not (times.push(node, closing) and times.score() == score and times.is_as_good(starts)):
                times.starts, times.ends = before
    return times.starts
