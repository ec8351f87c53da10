"""Lists that keep hard rules: what they bind comes first, and all else fills the gaps.

A *train* is a part of a route that max_wait ties together. Its steps follow each other in the list, so that the builder
inserts it whole, at the first times that fit between those already there (compare Bürgy & Gröflin 2013).
"""

from collections.abc import Callable

import numpy as np

from gpujit.host.building.layout import Layout
from gpujit.host.building.profiles import FAR
from gpujit.host.building.serial import advance, ready_time, rewind
from gpujit.host.building.tables import Building
from gpujit.host.problem import Problem, integers
from gpujit.host.timing.exact import Found, excess_of, write_list
from gpujit.kernels.compiling.jit import Array, compiled
from gpujit.kernels.single.timing import UNBOUNDED

LOOK_BACK = 100  # mean durations: how much earlier than the last one that was held up a train looks for room
MOST_LEVELS = 50  # of assemblies, through which a latest start is passed on


@compiled
def _insert(building: Building, first: int, last: int, look_back: int) -> None:
    operations, entries, floor, head = building.shop.operations, building.entries, 0, first
    rewind(building, first)
    while building.count[0].placed < last:
        place = building.count[0].placed
        is_followed = place + 1 < last and operations[entries[place + 1].node].max_wait < FAR
        if operations[entries[place].node].max_wait == FAR:
            head, entries[place].not_before = place, floor * is_followed
        advance(building, last)
        start = building.placed[entries[head].node].start
        if place > head and not is_followed and start > ready_time(building, entries[head].node):
            floor = max(0, start - look_back)


def in_trains(problem: Problem, sequence: Array) -> Array:
    """Return the sequence in which each train follows its first step, as far as assemblies allow."""
    modes = problem.modes_of(sequence)
    heads = np.maximum.accumulate(np.arange(problem.size) * (problem.max_wait == UNBOUNDED))
    return problem.sequence_by(np.argsort(problem.operation[sequence])[heads], modes=modes)


def _latest_starts(problem: Problem, own: Array) -> Array:
    """Return by operation when it must start, if all that follow it are to start by their `own` latest times."""
    work, (parts, wholes) = problem.first_duration, integers(problem.after).reshape(-1, 2).T
    routed = np.flatnonzero(problem.job_after >= 0)
    tails, heads, latest = np.append(routed, parts), np.append(routed + 1, wholes), own.copy()
    lengths = work[tails] + np.append(problem.min_wait[routed + 1], 0 * parts)
    for _ in range(MOST_LEVELS + np.bincount(problem.job).max()):
        before = latest.copy()
        np.minimum.at(latest, tails, latest[heads] - lengths)
        if np.array_equal(before, latest):
            break
    return latest


class Inserter:
    """Each operation takes the machine on which it ends first."""

    def __init__(self, layout: Layout) -> None:
        self.problem, self.building = layout.problem, layout.building(fills_gaps=True)

    def _build(self, sequence: Array, first: int, last: int) -> None:
        write_list(self.problem, self.building.entries[first:], sequence[first:], None, None)
        self.building.entries["chooses"] = self.problem.has_choices
        _insert(self.building, first, last, LOOK_BACK * self.problem.mean_duration)

    def _found(self) -> Found:
        placed, problem = self.building.placed[: self.problem.size], self.problem
        return Found(problem.sequence_at(placed["start"], placed["mode"][self.building.stack]), placed["start"].copy())

    def whole_trains(self, sequence: Array) -> Found:
        """Insert them in a sequence's order. Fixed starts come first, unless there are assemblies."""
        problem = self.problem
        if not problem.after:
            sequence = problem.in_route_order(
                sequence[np.argsort(~problem.is_fixed[problem.operation[sequence]], kind="stable")]
            )
        self._build(in_trains(problem, sequence), 0, problem.size)
        return self._found()

    def rules_first(self, sequence: Array, rng: np.random.Generator, may_go_on: Callable[[int], bool]) -> Found:
        """Insert what has a latest start in the order of those times, and then the rest in a sequence's order.

        Whatever is late moves forward for the next try, as in squeaky wheel optimisation (Joslin & Clements 1999).
        """
        problem, modes, placed = (
            self.problem,
            self.problem.modes_of(sequence),
            self.building.placed[: self.problem.size],
        )
        own = np.where(problem.latest < UNBOUNDED, problem.latest, np.inf)[: problem.size]
        places, best, least, tries = np.argsort(problem.operation[sequence]), sequence, np.inf, 0
        while True:
            latest = _latest_starts(problem, own)
            order = in_trains(problem, problem.sequence_by(latest, places, modes=modes))
            is_ruled = np.isfinite(latest[problem.operation[order]])
            self._build(order, 0, ruled := 1 + int(np.flatnonzero(is_ruled).max(initial=-1)))
            excess = excess_of(problem, placed) * np.isfinite(own)
            best, least = (order, excess.sum()) if excess.sum() < least else (best, least)
            tries += 1
            if not (least and may_go_on(tries)):
                break
            own = own - (excess > 0) * rng.exponential(problem.mean_duration + excess)
        self._build(best, 0, ruled)
        self._build(best, ruled, problem.size)
        return self._found()
