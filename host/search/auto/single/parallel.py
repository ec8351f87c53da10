"""Annealing for parallel machines. A move exchanges two short runs of jobs, or two machines' tails.

Annealing alone settles which jobs are late while it is still too hot to see which sets pack well. Each run is
therefore followed by *hops*: a kick and a short cold run, which is kept or undone as a whole.

Most moves leave the makespan as it is. So it is searched by a slope: each machine pays gently for all its time, and
steeply for that beyond an *aim* just under the best makespan so far.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpujit.host.features import Feature
from gpujit.host.modes import as_single_jobs
from gpujit.host.problem import Problem
from gpujit.host.search.companion import Companion
from gpujit.host.search.run import Search
from gpujit.host.timing.parallel import ParallelEngine
from gpujit.host.timing.single.layout import build_machine, hinge_capacity, jobs_of
from gpujit.kernels.chance import below, new_state, uniform
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.pointers import at
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.launching.threads import in_parallel
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE
from gpujit.kernels.single.timing import Heap, SingleMachine, job_line, score, setup_time

SLICE = 4_000_000  # jobs timed between two looks at the clock
FIRST_MOVES, RUN_MOVES, HOP_MOVES = 150, 60, 6  # times the square of the number of jobs
HOT, FIRST, HOP, COLD = 2.0, 0.008, 0.05, 0.0015  # as shares of a typical rate times a typical duration
STEEP, AIM_SHARE = 3, 0.02  # times the gentle rate; and how far the aim lies below the best makespan
SPAN_HOT, SPAN_COLD = 0.8, 0.2  # for the makespan, in what a typical job pays at the gentle rate
CHEAPEST, MOST_CELLS = 16, 50_000_000  # Of twenty moves with setups, so many look for the cheapest place.
MACHINES_A_LOOK = 6  # For so many machines, a move looks at one more for a quick one.
KICK, PATIENCE = 12, 300  # the most moves in a kick; hops without a gain before a new run


class Lines(NamedTuple):
    """`jobs`, `end` and `spent` have a row for each machine, and two more for a trial."""

    size: int
    machines: int
    regular: bool  # whether every job is best started as early as it can
    makespan_cost: int
    cheapest: int
    aim: Array  # one cell
    chance: Array
    heap: Heap
    operation: Array
    due: Array  # by mode
    mode_on: Array  # by operation and machine; -1 where it cannot run
    length: Array
    cost: Array
    jobs: Array
    end: Array  # with every job as early as it can be
    spent: Array  # the cost of the jobs so far, if that is their timing
    best: Array  # the score, and then a sequence


@outlined
def _time(machine: SingleMachine, lines: Lines, row: int, source: int, first: int, cutoff: int) -> int:
    """Return the cost of a row whose jobs before `first` are those of the row `source`."""
    jobs, old, new = at(lines.jobs, row * lines.size), source * lines.size + first - 1, row * lines.size
    last, end, spent = (lines.jobs[old], lines.end[old], lines.spent[old]) if first else (machine.size, 0, 0)
    for k in range(first, lines.length[row]):
        start = max(end + setup_time(machine, last, jobs[k]), machine.earliest[jobs[k]])
        last, end = jobs[k], start + machine.duration[jobs[k]]
        if lines.regular:
            spent += job_line(machine, last, start)[0]
            if spent > cutoff:
                return spent
        lines.end[new + k], lines.spent[new + k] = end, spent
    if lines.regular:
        return spent
    for k in range(first):
        jobs[k] = lines.jobs[source * lines.size + k]
    return score(machine, lines.heap, jobs, lines.length[row])


@outlined
def _append(lines: Lines, row: int, machine: int, source: int, first: int, last: int) -> bool:
    """Add some jobs of a row to a trial for a machine. Return False if one cannot run there."""
    count = lines.length[row]
    for k in range(source * lines.size + first, source * lines.size + last):
        mode = (
            lines.jobs[k]
            if source == machine
            else lines.mode_on[lines.operation[lines.jobs[k]] * lines.machines + machine]
        )
        if mode < 0:
            return False
        lines.jobs[row * lines.size + count] = mode
        count += 1
    lines.length[row] = count
    return True


@device
def _some_length(chance: Array) -> int:
    draw = below(chance, 10)
    return 1 if draw < 7 else 2 if draw < 9 else 3


@device
def _sort_punctual(lines: Lines, machine: int) -> None:
    """Write a trial with each run of punctual jobs by due date. They drift apart for free, and then leave no room."""
    old, new, first = machine * lines.size, lines.machines * lines.size, 0
    lines.length[lines.machines] = lines.length[machine]
    for k in range(lines.length[machine]):
        job, place = lines.jobs[old + k], k
        if lines.spent[old + k] > (lines.spent[old + k - 1] if k else 0):
            first = k + 1
        while place > first and lines.due[lines.jobs[new + place - 1]] > lines.due[job]:
            lines.jobs[new + place] = lines.jobs[new + place - 1]
            place -= 1
        lines.jobs[new + place] = job


@outlined
def _put_in(machine: SingleMachine, lines: Lines, row: int, source: int, left_out: int, job: int) -> int:
    """Write a machine's trial without the job at one place, and with another where that adds the least setup.

    Either may be -1. Returns from where the trial differs.
    """
    old, new, count = at(lines.jobs, source * lines.size), at(lines.jobs, row * lines.size), 0
    best, least, before = 0, NO_MOVE, machine.size
    for k in range(lines.length[source]):
        if k != left_out:
            rise = (
                setup_time(machine, before, job)
                + setup_time(machine, job, old[k])
                - setup_time(machine, before, old[k])
                if job >= 0
                else 0
            )
            best, least = (count, rise) if rise < least else (best, least)
            new[count], before, count = old[k], old[k], count + 1
    lines.length[row] = count + int(job >= 0)
    if job < 0:
        return left_out
    best = count if setup_time(machine, before, job) < least else best
    for k in range(count, best, -1):
        new[k] = new[k - 1]
    new[best] = job
    return best if left_out < 0 else min(best, left_out)


@device
def _to_cheapest_place(machine: SingleMachine, lines: Lines, a: int, b: int) -> tuple[int, int, int, int]:
    """Move a job to the quickest of a few machines, and perhaps one from there to its own."""
    i = below(lines.chance, lines.length[a])
    modes = at(lines.mode_on, lines.operation[lines.jobs[a * lines.size + i]] * lines.machines)
    for _ in range(lines.machines // MACHINES_A_LOOK):
        other = below(lines.chance, lines.machines)
        is_quicker = modes[b] < 0 or (modes[other] >= 0 and machine.duration[modes[other]] < machine.duration[modes[b]])
        b = other if is_quicker else b
    if modes[b] < 0 or a == b:
        return a, -1, _put_in(machine, lines, lines.machines, a, i, modes[a]), 0
    j = below(lines.chance, lines.length[b]) if lines.length[b] and below(lines.chance, 2) else -1
    back = lines.mode_on[lines.operation[lines.jobs[b * lines.size + j]] * lines.machines + a] if j >= 0 else -1
    first = _put_in(machine, lines, lines.machines, a, i, back)
    return a, b, first, _put_in(machine, lines, lines.machines + 1, b, j if back >= 0 else -1, modes[b])


@device
def _propose(machine: SingleMachine, lines: Lines) -> tuple[int, int, int, int]:
    """Write the trials. Return their machines, -1 for none, and from where each differs."""
    chance, count, one, two = lines.chance, lines.length, lines.machines, lines.machines + 1
    a, b = below(chance, lines.machines), below(chance, lines.machines)
    if count[a] == 0:
        return -1, -1, 0, 0
    if lines.cheapest and below(chance, 20) < lines.cheapest:
        return _to_cheapest_place(machine, lines, a, b)
    if lines.regular and below(chance, 20) == 0:
        _sort_punctual(lines, a)
        return a, -1, 0, 0
    i, time = below(chance, count[a]), 0
    j = min(i, count[b])
    if a != b:
        time = lines.end[a * lines.size + i - 1] if i else 0
        while j > 0 and lines.end[b * lines.size + j - 1] > time:
            j -= 1
        while j < count[b] and lines.end[b * lines.size + j] <= time:
            j += 1
    draw = below(chance, 20)
    j = (
        below(chance, count[b] + 1)
        if draw < 4
        else min(max(j + below(chance, 6 if draw < 12 else 2) - (2 if draw < 12 else 0), 0), count[b])
    )
    p, q = min(i + _some_length(chance), count[a]), min(j + _some_length(chance) * (below(chance, 3) > 0), count[b])
    if a == b:
        i, p, j, q = (i, p, j, q) if i < j else (j, q, i, p)
        count[one] = i
        if p > j:
            return -1, -1, 0, 0
        for first, last in ((j, q), (p, j), (i, p), (q, count[a])):
            _append(lines, one, a, a, first, last)
        return a, -1, i, 0
    if draw == 19:
        p, q = count[a], count[b]
    count[one], count[two] = i, j
    if not (_append(lines, one, a, b, j, q) and _append(lines, two, b, a, i, p)):
        return -1, -1, 0, 0
    _append(lines, one, a, a, p, count[a])
    _append(lines, two, b, b, q, count[b])
    return a, b, i, j


@outlined
def _adopt(lines: Lines, machine: int, row: int, first: int, cost: int) -> None:
    lines.length[machine], lines.cost[machine] = lines.length[row], cost
    for k in range(first, lines.length[row]):
        new, old = row * lines.size + k, machine * lines.size + k
        lines.jobs[old], lines.end[old], lines.spent[old] = lines.jobs[new], lines.end[new], lines.spent[new]


@device
def _last_end(lines: Lines, row: int, source: int, first: int) -> int:
    """Return the last end of a row whose jobs before `first` are those of the row `source`."""
    count = lines.length[row]
    return lines.end[(row if count > first else source) * lines.size + count - 1] if count else 0


@device
def _slope(lines: Lines, row: int, source: int, first: int) -> float:
    if not lines.makespan_cost:
        return 0.0
    end = _last_end(lines, row, source, first)
    return lines.makespan_cost / lines.machines * (end + STEEP * max(0, end - lines.aim[0]))


@device
def _keep_best(lines: Lines, total: int) -> None:
    makespan = 0
    for row in range(lines.machines if lines.makespan_cost else 0):
        makespan = max(makespan, _last_end(lines, row, row, 0))
    if total + lines.makespan_cost * makespan < lines.best[0]:
        lines.best[0], lines.aim[0], place = (
            total + lines.makespan_cost * makespan,
            makespan - 1 - int(AIM_SHARE * makespan),
            1,
        )
        for row in range(lines.machines):
            for k in range(lines.length[row]):
                lines.best[place + k] = lines.jobs[row * lines.size + k]
            place += lines.length[row]


@compiled
def _anneal(machine: SingleMachine, lines: Lines, hot: float, cold: float, moves: int) -> None:
    total, one, two = 0, lines.machines, lines.machines + 1
    for row in range(lines.machines):
        lines.cost[row] = _time(machine, lines, row, row, 0, NO_MOVE)
        total += lines.cost[row]
    _keep_best(lines, total)
    for move in range(moves):
        a, b, i, j = _propose(machine, lines)
        if a < 0:
            continue
        old = lines.cost[a] + (lines.cost[b] if b >= 0 else 0)
        allowed = -(hot + (cold - hot) * move / moves) * math.log(uniform(lines.chance))
        allowed += _slope(lines, a, a, 0) + (_slope(lines, b, b, 0) if b >= 0 else 0.0)
        cutoff = old + int(min(allowed, INFEASIBLE))
        first, second = _time(machine, lines, one, a, i, cutoff), 0
        allowed -= _slope(lines, one, a, i)
        if b >= 0 and first - old <= allowed:
            second = _time(machine, lines, two, b, j, cutoff - first)
            allowed -= _slope(lines, two, b, j)
        if first + second - old <= allowed and first + second <= cutoff:
            total += first + second - old
            _adopt(lines, a, one, i, first)
            if b >= 0:
                _adopt(lines, b, two, j, second)
            _keep_best(lines, total)


def suits(problem: Problem) -> bool:
    """Return whether this search can take the problem.

    With a cost on the makespan, every job must be best started as early as it can.
    """
    is_simple = not problem.makespan_cost or (problem.is_regular and not problem.idle_cost)
    is_small = len(problem.setups) * max(map(len, problem.setups)) ** 2 <= MOST_CELLS
    return (
        problem.features <= ParallelEngine.handles | {Feature.MAKESPAN}
        and problem.has_choices
        and is_simple
        and is_small
    )


def _as_one_machine(problem: Problem) -> SingleMachine:
    """Return a machine whose jobs are all the modes. Its setups hold only between modes on the same machine."""
    modes, width = np.arange(len(problem.operation)), max(map(len, problem.setups))
    changes = {"family": 0 * modes, "setups": [np.zeros((1, 1), np.int64)], "makespan_cost": 0}
    merged = as_single_jobs(problem, modes, costs=problem.on_modes(problem.priced), **changes)
    setups = np.zeros((len(problem.setups), width, width), np.int64)
    for own, matrix in zip(setups, problem.setups, strict=True):
        own[: len(matrix), : len(matrix)], own[-1, : len(matrix)] = matrix, matrix[-1]
    row, column = np.append(problem.family, width - 1) * width, problem.machine * width**2 + problem.family
    return build_machine(merged, jobs_of(merged, soft=True))._replace(row=row, column=column, setup=setups.ravel())


class _Annealer:
    """One thread's runs and hops. Each run starts from the best schedule so far, at a heat of its own."""

    def __init__(self, search: Search, machine: SingleMachine) -> None:
        problem, rng = search.problem, search.rng.spawn(1)[0]
        self.search, self.machine, self.rng = search, refer(machine), rng
        size, machines, regular = problem.size, len(problem.setups), problem.is_regular and not problem.idle_cost
        mode_on = np.full((size, machines), -1)
        mode_on[problem.operation, problem.machine] = np.arange(len(problem.operation))
        self.best, self.unit = np.full(1 + size, NO_MOVE), _typical_cost(problem)
        self.is_for_makespan = problem.makespan_cost and not len(problem.priced.owner)
        self.lines = refer(
            Lines(
                size=size,
                machines=machines,
                regular=regular,
                makespan_cost=problem.makespan_cost,
                cheapest=(CHEAPEST if self.is_for_makespan else 2) * problem.has(Feature.SETUPS),
                aim=np.zeros(1, np.int64),
                chance=new_state(rng),
                heap=Heap(*np.empty((2, hinge_capacity(machine)), np.int64)),
                operation=problem.operation,
                due=problem.dues.closes[problem.operation],
                mode_on=mode_on.ravel(),
                **{name: np.zeros(machines + 2, np.int64) for name in ("length", "cost")},
                **{name: np.zeros((machines + 2) * size, np.int64) for name in ("jobs", "end", "spent")},
                best=self.best.copy(),
            )
        )
        self.moves = search.slice_of(SLICE // (10 + size // machines * (1 if regular else 6)), 1)
        self._steps = self._search()

    def _cool(self, hot: float, length: int, cold: float = COLD) -> Iterator[int]:
        """Go through the temperatures, and yield the moves made. It cools faster if the budget needs that."""
        moves, began, done = min(self.moves, length // 2), self.search.spent, 0.0
        self.lines.best[0] = NO_MOVE
        while done < 1:
            done = max(done, (self.search.spent - began) / max(1e-9, 0.9 * (1 - began)))
            heats = (self.unit * hot * (cold / hot) ** min(1, at) for at in (done, done + moves / length))
            _anneal(self.machine, self.lines, next(heats), next(heats), moves)
            if self.lines.best[0] < self.best[0]:
                self.best = self.lines.best.copy()
                self.unit = self.best[0] / self.lines.size if self.is_for_makespan else self.unit
            done += moves / length
            yield moves

    def _hop(self) -> Iterator[int]:
        lines, rng, heat = self.lines, self.rng, self.unit * HOP * 4 ** self.rng.uniform(-1, 1)
        least, kept, stalled = lines.best[0], (lines.best[0], lines.length.copy(), lines.jobs.copy()), 0
        while stalled < PATIENCE:
            _anneal(self.machine, lines, float(INFEASIBLE), float(INFEASIBLE), int(rng.integers(KICK)) + 1)
            yield from self._cool(HOP, HOP_MOVES * lines.size**2)
            least, stalled = min(least, lines.best[0]), 0 if lines.best[0] < least else stalled + 1
            if lines.best[0] - kept[0] <= heat * rng.exponential():
                kept = lines.best[0], lines.length.copy(), lines.jobs.copy()
            else:
                lines.length[:], lines.jobs[:] = kept[1:]

    def _search(self) -> Iterator[int]:
        lines, hot, length = self.lines, FIRST, FIRST_MOVES
        while True:
            sequence = self.search.best.sequence
            for machine in range(lines.machines):
                jobs = sequence[self.search.problem.machine[sequence] == machine]
                lines.length[machine], lines.jobs[machine * lines.size :][: len(jobs)] = len(jobs), jobs
            if self.is_for_makespan:
                yield from self._cool(SPAN_HOT, length * lines.size**2 * lines.machines, SPAN_COLD)
                continue
            yield from self._cool(hot, length * lines.size**2)
            if hot != FIRST or self.search.spent > 0.2:  # Then there is no time to start afresh.
                yield from self._hop()
            hot, length = HOT * 0.1 ** self.rng.random(), RUN_MOVES

    def run(self) -> int:
        moves = calls = 0
        while moves + 300 * calls < self.moves:  # A call takes as long as some hundred moves.
            moves, calls = moves + next(self._steps), calls + 1
        return moves


def _typical_cost(problem: Problem) -> float:
    costs, rates = problem.on_modes(problem.priced), np.zeros(len(problem.operation), np.int64)
    np.maximum.at(rates, costs.owner, np.maximum(-costs.before, costs.after))
    return max(1.0, problem.idle_cost, float(np.mean(rates))) * problem.mean_duration


def anneal_parallel(search: Search, companion: Companion) -> None:
    machine = _as_one_machine(search.problem)
    annealers, offered = [_Annealer(search, machine) for _ in range(search.threads)], NO_MOVE
    while search.running():
        search.evaluations += sum(in_parallel(lambda k: annealers[k].run(), len(annealers)))
        best = min((annealer.best for annealer in annealers), key=lambda each: each[0])
        if best[0] < offered:
            offered = best[0]
            search.offer(best[1:])
        companion.news()
        search.tick()
