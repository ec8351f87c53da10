"""Nobody starts a step for the last minutes before closing. Where that costs nothing, it waits for the opening."""

import heapq
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from gpujit.host.timing.exact import score_of
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE
from gpujit.model import UNITS
from gpujit.model.numbers import Exact, exact, plain
from gpujit.model.placing import place, ready_time
from gpujit.model.records import Placement
from gpujit.model.runs import Run, run_of, setup_between
from gpujit.packing.packed import Packed
from gpujit.packing.terms import NOTHING

MOST_OPERATIONS, MOST_PUSHED, MOST_WORK = 10_000, 100, 500_000  # The last counts operations in all tries together.


class _Times:
    """A schedule's operations by the clock, with their numbers in the instance; and in steps of open time."""

    def __init__(self, packed: Packed, sequence: Array, starts: Array) -> None:
        self.packed, self.plant, self.sequence, self.starts = packed, packed.plant, sequence, starts.copy()
        nodes, machines = packed.problem.operation[sequence], packed.problem.machine[sequence].tolist()
        self.node = dict(zip(packed.numbers[nodes].tolist(), nodes.tolist(), strict=True))
        self.ends, self.runs = np.empty_like(starts), dict[int, Run]()
        self.followers: dict[int, list[int]] = defaultdict(list)
        self.last_before, last_on = dict[int, int](), dict[int, int]()
        for listed, (number, machine) in enumerate(zip(self.node, machines, strict=True)):
            (job, index), start = self.plant.steps[number], packed.clock(starts.item(self.node[number]))
            self._set(
                number,
                run_of(self.plant, Placement(job.name, index, packed.machines[machine], plain(start), None), listed),
            )
            self.last_before[number], last_on[machine] = last_on.get(machine, NOTHING), number
            for other in (*self.plant.before(number), self.last_before[number]):
                self.followers[other].append(number)

    def _set(self, number: int, run: Run) -> None:
        self.runs[number], node = run, self.node[number]
        self.starts[node], self.ends[node] = self.packed.ticks(run.start), self.packed.ticks(run.end)

    def score(self) -> int:
        return score_of(self.packed.problem, self.sequence, self.starts, self.ends, past_horizon=True)

    def is_as_good(self, starts: Array) -> bool:
        """The problem knows no cost or rule beyond its horizon, so there the checker must compare."""
        if self.ends.max() <= self.packed.problem.horizon:
            return True
        new, old = (self.packed.schedule(self.sequence, each.tolist()).cost for each in (self.starts, starts))
        return new == old

    def _placed(self, number: int, floor: Exact) -> Run:
        run, last = self.runs[number], self.runs.get(self.last_before[number])
        ends = {other: self.runs[other].end for other in self.plant.before(number) if other in self.runs}
        setup = setup_between(self.plant, last.operation, run.operation, run.choice) if last else 0
        ready = ready_time(self.plant, number, ends, max(floor, run.start))
        return place(self.plant, number, run.choice, ready, last.end if last else ready, setup)._replace(
            listed=run.listed
        )

    def put_off(self, number: int, time: Exact, is_kept: Callable[[], bool]) -> None:
        """Start it no earlier, and delay what follows. That is undone if it goes too far, or is not to be kept."""
        waiting, before = [(self.runs[number].listed, number, time)], dict[int, Run]()
        while waiting and len(before) < MOST_PUSHED:
            _, number, time = heapq.heappop(waiting)
            if (run := self._placed(number, time)).start > self.runs[number].start:
                before.setdefault(number, self.runs[number])
                self._set(number, run)
                for other in self.followers[number]:
                    heapq.heappush(waiting, (self.runs[other].listed, other, run.start))
        for number, run in before.items() if waiting or not is_kept() else ():
            self._set(number, run)


def _is_sliver(piece: Exact, work: Exact, seconds: int) -> bool:
    """`seconds` are those of the unit of time, or 0."""
    return (4 * piece <= work and piece * seconds <= 3600) or (2 * piece < work and 0 < piece * seconds <= 1800)


def without_slivers(packed: Packed, sequence: Array, starts: Array) -> Array:
    problem, calendar = packed.problem, packed.instance.calendar
    if problem.size > MOST_OPERATIONS or all(packed.plant.hours[name].always for name in packed.machines):
        return starts
    if packed.numbers[0] == NOTHING or problem.sharing:
        return starts
    times, tries = _Times(packed, sequence, starts), MOST_WORK // max(problem.size, 1000)
    score = times.score()
    for number in times.node if score < INFEASIBLE else ():
        run, seconds = times.runs[number], UNITS[calendar.unit] if calendar else 0
        if tries and run.end - run.start > (work := exact(run.choice.duration)):
            closing = next(packed.plant.hours[run.choice.machine].stretches(run.start, run.end))[1]
            if closing < run.end and _is_sliver(closing - run.start, work, seconds):
                times.put_off(number, closing, lambda: times.score() == score and times.is_as_good(starts))
                tries -= 1
    return times.starts
