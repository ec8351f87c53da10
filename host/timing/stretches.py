"""Machines' own calendars and unpausable work, which make timing non-convex.

Within one *stretch* of starts an operation takes a constant time from start to end, and so timing is convex again. Each
stretch therefore becomes a mode, and choosing one is a move like choosing a machine. Closed time between two
operations becomes part of the setup between them. Only the stretches around a schedule are offered.
"""

import dataclasses
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from gpujit.host.modes import with_copies
from gpujit.host.problem import Problem, Stretched, integers
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED


class Stretch(NamedTuple):
    first: int  # start
    last: int
    elapsed: int
    closed_by_start: int  # since time 0
    closed_by_end: int


class Calendar:
    def __init__(self, rows: Array) -> None:
        worked = np.append(0, np.cumsum(rows[:, 1] - rows[:, 0]))  # before each opening
        self.opens, self.closes, self.worked = rows[:, 0].data, rows[:, 1].data, worked.data

    def open_time(self, time: int) -> int:
        k = bisect_right(self.opens, time) - 1
        return self.worked[k] + min(time, self.closes[k]) - self.opens[k] if k >= 0 else 0

    def stretches(self, worked: int, work: int, pausable: bool, step: int = 1) -> Iterator[Stretch]:
        """Yield the stretches from the one at which the machine has been open so long.

        A `step` of -1 goes backwards.
        """
        while worked >= 0:
            k = bisect_right(self.worked, worked) - 1
            e = max(k, bisect_left(self.worked, worked + work) - 1)
            first = max(self.worked[k], self.worked[e] - work + 1 if e > k else 0)
            last = min(self.worked[k + 1] - 1, self.worked[e + 1] - work)
            before, by_end = self.opens[k] - self.worked[k], self.opens[e] - self.worked[e]
            if pausable or e == k:
                yield Stretch(first + before, min(UNBOUNDED, last + before), work + by_end - before, before, by_end)
            if step > 0 and k + 1 == len(self.opens):
                return
            worked = last + 1 if step > 0 else first - 1


def _with_room(split: Problem) -> Problem:
    """Stretches that do not fit together push each other late, so the horizon must have room for the worst."""
    longest = integers([matrix.max() for matrix in split.setups])
    lags = np.zeros(split.size, np.int64)
    assert split.stretched
    least_closed = np.full(len(longest), UNBOUNDED)
    np.minimum.at(least_closed, split.machine, split.stretched.closed_by_end)
    setups = split.own_setup + (longest - least_closed)[split.machine]
    np.maximum.at(lags, split.operation, split.duration + setups.clip(0))
    horizon = 2 * split.horizon + int(split.earliest.max()) + int(lags.sum())
    penalty = max(split.slopes + 1, split.penalty * split.horizon // horizon)
    return dataclasses.replace(split, horizon=horizon, penalty=penalty)


class Split(NamedTuple):
    problem: Problem
    sequence: Array  # the schedule's, in its modes
    old_mode: Array  # by mode


class Stretches:
    def __init__(self, problem: Problem) -> None:
        assert problem.calendars
        self.problem, self.pausable = problem, problem.calendars.pausable.tolist()
        made = {id(rows): Calendar(rows) for rows in {id(rows): rows for rows in problem.calendars.stretches}.values()}
        self.calendars = [made[id(rows)] for rows in problem.calendars.stretches]

    def _near(self, mode: int, start: int, count: int, is_used: bool) -> tuple[list[Stretch], list[Stretch]]:
        """Return up to `count` stretches: some before the one at this start, and that one with some after it."""
        problem, calendar = self.problem, self.calendars[self.problem.machine.item(mode)]
        work = calendar.open_time(start), problem.duration.item(mode), self.pausable[problem.operation.item(mode)]
        ahead = list(islice(calendar.stretches(*work), count))
        ahead = [each for each in ahead if each.first < problem.horizon - each.elapsed] or ahead[:is_used]
        behind = islice(calendar.stretches(*work, -1), 1 + count // 2 if count > 1 else 0)
        before = sorted({each for each in behind if each.last >= problem.earliest.item(mode) and each not in ahead})
        return before, ahead[: max(count // 2, count - len(before))]

    def around(self, sequence: Array, starts: Array, count: int) -> Split:
        """Return the problem with so many stretches for each mode. With one, only the schedule's own modes are left."""
        problem, used, start = self.problem, set(sequence.tolist()), starts.tolist()
        rows: list[tuple[int, ...]] = []
        first = np.empty(problem.size, np.int64)
        for mode in range(len(problem.operation)) if count > 1 else sequence.tolist():
            node = problem.operation.item(mode)
            before, ahead = self._near(mode, start[node], count, mode in used)
            if mode in used:
                first[node] = len(rows) + len(before)
            rows += [(mode, k < len(before) + len(ahead), *each) for k, each in enumerate(before + ahead, 1)]
        order = np.append(first, np.setdiff1d(np.arange(len(rows)), first))
        old, has_later, begin, last, elapsed, by_start, by_end = integers(rows)[order].T.copy()
        later = np.where(has_later, np.argsort(order)[np.minimum(order + 1, len(rows) - 1)], -1)
        stretched = Stretched(begin, np.minimum(last, problem.horizon - elapsed), later, by_end)
        setup = problem.own_setup[old] + by_start
        split = with_copies(problem, old, duration=elapsed, own_setup=setup, stretched=stretched, calendars=None)
        return Split(_with_room(split), problem.operation[sequence], old)
