"""GREEDY INSERT of Yerra (1996), sections 3.4, 4.3 and 5.3: place jobs one by one, in the best of five ways."""

from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.search.run import Search
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.pointers import raw
from gpujit.kernels.single.prices import lag
from gpujit.kernels.single.timing import SingleMachine, job_line


class Partial(NamedTuple):
    """The jobs placed so far are at positions 1 to count. Position 0 holds `machine.size`, at time 0."""

    jobs: Array
    start: Array
    soonest: Array  # the start with everything before pushed as early as it can go
    cost: Array  # one cell
    priced: Array  # one cell: how many placements
    tried: Array  # the costs of the placements (a) to (e), for the last job that needed them


@device
def _end(machine: SingleMachine, partial: Partial, k: int) -> int:
    return partial.start[k] + machine.duration[partial.jobs[k]]


@device
def _push(machine: SingleMachine, partial: Partial, k: int, start: int, keep: bool) -> int:
    rise = job_line(machine, partial.jobs[k], start)[0] - job_line(machine, partial.jobs[k], partial.start[k])[0]
    if keep:
        partial.start[k] = start
    return rise


@outlined
def _place(machine: SingleMachine, partial: Partial, count: int, job: int, after: int, start: int, keep: bool) -> int:
    """Return the cost with `job` behind position `after`, as near `start` as can be.

    Other jobs are pushed out of its way.
    """
    jobs, old_end = partial.jobs, _end(machine, partial, count)
    partial.priced[0] += not keep
    start = max(start, machine.earliest[job], partial.soonest[after] + lag(machine, jobs[after], job))
    following = jobs[after + 1] if after < count else machine.size
    work = lag(machine, jobs[after], job) + lag(machine, job, following) - lag(machine, jobs[after], following)
    cost = partial.cost[0] + job_line(machine, job, start)[0] - machine.idle_cost * work
    k, last, time = after, job, start
    while k > 0 and partial.start[k] > time - lag(machine, jobs[k], last):
        time -= lag(machine, jobs[k], last)
        cost += _push(machine, partial, k, time, keep)
        k, last = k - 1, jobs[k]
    k, last, time = after + 1, job, start
    while k <= count and partial.start[k] < time + lag(machine, last, jobs[k]):
        time += lag(machine, last, jobs[k])
        cost += _push(machine, partial, k, time, keep)
        k, last = k + 1, jobs[k]
    if k > count:
        cost += machine.end_cost * (time + machine.duration[last] - old_end)
    if keep:
        for k in range(count, after, -1):
            jobs[k + 1], partial.start[k + 1] = jobs[k], partial.start[k]
        jobs[after + 1], partial.start[after + 1], partial.cost[0] = job, start, cost
        for k in range(after + 1, count + 2):
            partial.soonest[k] = max(
                machine.earliest[jobs[k]], partial.soonest[k - 1] + lag(machine, jobs[k - 1], jobs[k])
            )
    return cost


@device
def _idle_near(machine: SingleMachine, partial: Partial, count: int, time: int, step: int) -> tuple[int, bool]:
    """Return the position before the idle time that holds `time` (True), or before the nearest on one side."""
    k = 0
    while k < count and partial.start[k + 1] <= time:
        k += 1
    if time > _end(machine, partial, k):
        return k, True
    k = max(0, k - (step < 0))
    while 0 <= k < count and partial.start[k + 1] <= _end(machine, partial, k):
        k += step
    return max(k, 0), False


@device
def _five_placements(
    machine: SingleMachine, partial: Partial, count: int, job: int, due: int
) -> tuple[tuple[int, int], ...]:
    """Return each as the position that it follows and the start that it asks for."""
    length, start = machine.duration[job], partial.start
    k, idle = _idle_near(machine, partial, count, due, -1)
    early = k, (due if idle else start[k + 1]) - length
    fits = k == count or _end(machine, partial, k) + length <= start[k + 1]
    packed = (k, _end(machine, partial, k) if fits else start[k + 1] - length) if idle else early
    k, idle = _idle_near(machine, partial, count, due - length, 1)
    roomy = idle and (k == count or _end(machine, partial, k) + length <= start[k + 1])
    late = k, (due if k == count else start[k + 1]) - length if roomy else _end(machine, partial, k)
    return (0, start[1] - length), (count, _end(machine, partial, count)), early, late, packed


@compiled
def insert_jobs(packed: SingleMachine, arrays: Partial, order: Array, dues: Array, first: int, last: int) -> None:
    """Place order[first:last]."""
    machine, partial = raw(packed), raw(arrays)
    for count in range(first, last):
        job = order[count]
        start = max(dues[job] - machine.duration[job], machine.earliest[job])
        after = 0
        while after < count and partial.start[after + 1] <= start:
            after += 1
        clear = partial.start[after] + lag(machine, partial.jobs[after], job) <= start
        if count > 0 and not (
            clear and (after == count or start + lag(machine, job, partial.jobs[after + 1]) <= partial.start[after + 1])
        ):
            best = 0
            for k, placement in enumerate(
                _five_placements(machine, partial, count, job, start + machine.duration[job])
            ):
                partial.tried[k] = _place(machine, partial, count, job, placement[0], placement[1], False)
                if k == 0 or partial.tried[k] < partial.tried[best]:
                    best, (after, start) = k, placement
        _place(machine, partial, count, job, after, start, True)


def new_partial(machine: SingleMachine) -> Partial:
    return Partial(np.full(machine.size + 2, machine.size), *np.zeros((5, machine.size + 5), np.int64))


def sort_orders(problem: Problem) -> list[Array]:
    """Return orders by falling weight over duration.

    The weight is that of section 3.4, and with stepped tardiness also the four of section 5.3.
    """
    dues, weights = problem.dues, [problem.dues.tardiness + problem.dues.flow]
    costs = problem.on_modes(problem.priced)
    rising = np.flatnonzero(costs.bends & (costs.after > 0))
    rising = rising[np.lexsort((costs.time[rising], costs.owner[rising]))]
    if (counts := np.bincount(costs.owner[rising], minlength=problem.size)).max() > 1:
        makespan, rows = 0, []
        for job in np.argsort(problem.earliest):
            makespan = max(makespan, problem.earliest[job]) + problem.duration[job]
        for own, soonest, duration in zip(
            np.split(rising, np.cumsum(counts)[:-1]), problem.earliest, problem.duration, strict=True
        ):
            times, rates = (costs.time[own], np.cumsum(costs.after[own], dtype=float)) if len(own) else np.zeros((2, 1))
            latest = makespan - duration
            within, spans = (
                rates[(soonest <= times) & (times <= latest)],
                np.diff(np.clip(times, soonest, latest), append=latest),
            )
            rows.append(
                (
                    rates[0],
                    within.mean() if len(within) else rates[0],
                    rates[-1],
                    rates @ spans / max(1, latest - soonest),
                )
            )
        weights += list(np.array(rows).T)
    return [np.lexsort((dues.closes, -weight / np.maximum(problem.duration, 1e-9))) for weight in weights]


def target_ends(problem: Problem) -> Array:
    """Return the due dates; a job that has none would like to start at once."""
    return np.where(problem.dues.closes == problem.horizon, 0, problem.dues.closes).astype(np.int64)


def greedy_insert(search: Search, machine: SingleMachine) -> None:
    """Run Yerra's GREEDY INSERT. If a limit is reached first, the jobs that are left go in by their due dates."""
    problem, dues = search.problem, target_ends(search.problem)
    step = max(1, search.slice_of(2_000_000, 1) // problem.size)
    for order in sort_orders(problem):
        partial, done = new_partial(machine), 0
        while done < problem.size and search.running():
            insert_jobs(machine, partial, order, dues, done, min(problem.size, done + step))
            done = min(problem.size, done + step)
            search.tick(partial.priced.item(0))
            partial.priced[0] = 0
        starts, ranks = dues - problem.duration, np.zeros(problem.size)
        starts[partial.jobs[1 : done + 1]], ranks[partial.jobs[1 : done + 1]] = partial.start[1 : done + 1], range(done)
        search.offer(problem.sequence_by(starts, ranks))
