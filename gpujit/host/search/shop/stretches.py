"""Machines' own calendars and unpausable work, which make timing non-convex.

Within one *stretch* of starts an operation takes a constant time from start to end, and so timing is convex again. Each
stretch therefore becomes a mode, and choosing one is a move like choosing a machine. Closed time between two
operations becomes part of the setup between them. Only the stretches around a first schedule are offered.
"""

import dataclasses
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from gpujit.host.modes import machines_with_setups, since_now, with_modes
from gpujit.host.problem import PAST, TO_COME, Problem, integers
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED

MODES = 12_000  # about so many in all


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
        """From the one at which the machine has been open so long, onwards or (`step` -1) backwards."""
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
    np.maximum.at(lags, split.operation, split.duration + split.own_setup + longest[split.machine])
    horizon = 2 * split.horizon + int(lags.sum())
    penalty = max(split.slopes + 1, split.penalty * split.horizon // horizon)
    return dataclasses.replace(split, horizon=horizon, penalty=penalty)


class Placer:
    """Forward passes: each operation in turn starts as early as its machine's calendar allows."""

    def __init__(self, problem: Problem) -> None:
        assert problem.calendars
        self.problem, self.pausable = problem, problem.calendars.pausable.tolist()
        shared = {id(rows): rows for rows in problem.calendars.stretches}
        made = {key: Calendar(rows) for key, rows in shared.items()}
        self.calendars = [made[id(rows)] for rows in problem.calendars.stretches]
        self.machine, self.work = problem.machine.tolist(), problem.duration.tolist()
        self.operation, self.next_mode = problem.operation.tolist(), problem.next_mode.tolist()

    def _fit(self, mode: int, ready: int, last: tuple[int, int]) -> tuple[int, int]:
        """The first start and end of a mode, behind the machine's last mode (or -1) and that one's end."""
        problem, node, calendar = self.problem, self.operation[mode], self.calendars[self.machine[mode]]
        family = problem.family.item(last[0]) if last[0] >= 0 else -1
        setup = problem.setups[self.machine[mode]].item(family, problem.family.item(mode)) + problem.own_setup.item(
            mode
        )
        state = problem.ends.setup_state.item(node)
        free, setup = max(last[1], problem.now * (state == TO_COME)), setup * (state != PAST)
        worked = max(calendar.open_time(ready), calendar.open_time(free) + setup)
        stretch = next(calendar.stretches(worked, self.work[mode], self.pausable[node]))
        start = max(stretch.first, worked + stretch.closed_by_start)
        return start, start + stretch.elapsed

    def place(self, sequence: Array, floors: Array, *, keep_machines: bool) -> tuple[Array, Array]:
        """The sequence, perhaps on machines that end sooner, and the starts, none of them below its floor."""
        problem, size = self.problem, self.problem.size
        floor, waits = np.maximum(floors, problem.earliest[:size]).tolist(), problem.min_wait.tolist()
        routed = (problem.job_before >= 0).tolist()
        parts: list[list[int]] = [[] for _ in range(size)]
        for tail, head in problem.after:
            parts[head].append(tail)
        last, starts, ends, modes = [(-1, 0)] * len(self.calendars), [0] * size, [0] * size, []
        for given in sequence.tolist():
            node = self.operation[given]
            ready = max(
                floor[node], ends[node - 1] + waits[node] if routed[node] else 0, *(ends[p] for p in parts[node])
            )
            mode, (start, end) = given, self._fit(given, ready, last[self.machine[given]])
            other = self.next_mode[given]
            while other != given and (not keep_machines or end > problem.horizon):
                if (times := self._fit(other, ready, last[self.machine[other]]))[1] < end:
                    mode, (start, end) = other, times
                other = self.next_mode[other]
            starts[node], ends[node], last[self.machine[mode]] = start, end, (mode, end)
            modes.append(mode)
        return integers(modes), integers(starts)

    def around(self, sequence: Array, starts: Array, most: int) -> tuple[Problem, Array, Array]:
        """The problem whose modes are the nearest stretches; the sequence in it; and each new mode's old one."""
        problem, size = self.problem, self.problem.size
        each = int(np.clip(MODES // len(self.operation), 3, most))
        rows: list[tuple[int, ...]] = []
        chosen, used = {}, set(sequence.tolist())
        for mode, node in enumerate(self.operation):
            calendar, args = self.calendars[self.machine[mode]], (self.work[mode], self.pausable[node])
            worked, earliest = calendar.open_time(starts.item(node)), problem.earliest.item(mode)
            ahead = [
                s for s in islice(calendar.stretches(worked, *args), each) if s.first < problem.horizon - s.elapsed
            ]
            behind = islice(calendar.stretches(worked, *args, -1), max(2, 2 * each // 3))
            found = sorted({s for s in behind if s.last >= earliest and s not in ahead})
            if mode in used:
                ahead = ahead or [next(calendar.stretches(worked, *args))]
                chosen[node] = len(rows) + len(found)
            found += ahead[: max(2, each - len(found))]
            rows += [(mode, k + 1 < len(found), *stretch) for k, stretch in enumerate(found)]
        first = integers([chosen[node] for node in range(size)])
        order = np.append(first, np.setdiff1d(np.arange(len(rows)), first))
        old, has_later, begin, last, elapsed, by_start, by_end = integers(rows)[order].T.copy()
        later = np.where(has_later, np.argsort(order)[np.minimum(order + 1, len(rows) - 1)], -1)
        columns = {name: getattr(problem, name)[old] for name in ("machine", "family", "own_setup")}
        nodes = problem.operation[old]
        split = with_modes(problem, nodes, elapsed, earliest=np.maximum(problem.earliest[old], begin), **columns)
        latest = np.minimum(split.latest, np.minimum(last, problem.horizon - elapsed))
        split = dataclasses.replace(split, latest=latest, later=later, calendars=None)
        return _with_room(self._with_closed_time(split, by_start, by_end)), problem.operation[sequence], old

    def _with_closed_time(self, split: Problem, by_start: Array, by_end: Array) -> Problem:
        """Setups need open time and begin now at the earliest, and closed time is not idle."""
        problem = self.problem
        machines = np.arange(len(self.calendars)) if problem.idle_cost else machines_with_setups(problem)
        nows = integers([calendar.open_time(problem.now) for calendar in self.calendars])
        return since_now(split, nows, by_start, by_end, machines)
