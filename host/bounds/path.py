"""One machine: prices on the jobs, in place of the rule that each is done once (Tanaka, Fujikuma & Araki 2009).

What remains is a shortest path through time, on which a job may not come again at once, nor with one job between.
"""

from typing import NamedTuple

import numpy as np

from gpujit.host.bounds.relaxed import least_setups, time_step
from gpujit.host.features import ONE_MACHINE
from gpujit.host.problem import Problem
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.pointers import raw

MOST_ENTRIES = 3_000_000  # jobs times steps
NONE = -1


class Paths(NamedTuple):
    """A *label* is a path that ends with some job at some time. Each has a twin with another job before that one."""

    size: int
    cells: int
    end_cost: float
    length: Array  # with the least setup
    costs: Array  # by time of the setup's start, and job
    price: Array
    cost: Array  # by label: (end * size + job) * 2 + twin
    parent: Array
    previous: Array  # the job before
    best: Array  # by job and twin: the cheapest label that has ended by now
    best_cost: Array
    best_previous: Array
    used: Array


@device
def _offer(paths: Paths, job: int, label: int) -> None:
    cost, previous, k = paths.cost[label], paths.previous[label], 2 * job
    if cost < paths.best_cost[k]:
        if previous != paths.best_previous[k]:
            paths.best[k + 1], paths.best_cost[k + 1] = paths.best[k], paths.best_cost[k]
            paths.best_previous[k + 1] = paths.best_previous[k]
    elif cost < paths.best_cost[k + 1] and previous != paths.best_previous[k]:
        k += 1
    else:
        return
    paths.best[k], paths.best_cost[k], paths.best_previous[k] = label, cost, previous


@outlined
def _two_best(paths: Paths, job: int) -> tuple[int, int]:
    """Return the cheapest labels with different last jobs that `job` may follow, as places in `best`."""
    first = second = 2 * paths.size + 2  # no path at all
    for other in range(paths.size + 1):
        k = 2 * other + (paths.best_previous[2 * other] == job)
        if paths.best_cost[k] < paths.best_cost[second] and other != job:
            first, second = (k, first) if paths.best_cost[k] < paths.best_cost[first] else (first, k)
    return first, second


@compiled
def _shortest_path(packed: Paths) -> float:
    """Find the cheapest path through time, and count in `used` how often it has each job."""
    paths = raw(packed)
    size, least, last = paths.size, np.inf, NONE
    for k in range(2 * size + 3):
        paths.best[k], paths.best_cost[k], paths.best_previous[k] = NONE, 0.0 if k == 2 * size else np.inf, NONE
    for time in range(paths.cells):
        for job in range(size):
            label = 2 * (time * size + job)
            if time >= paths.length[job] and paths.cost[label] < paths.best_cost[2 * job + 1]:
                _offer(paths, job, label)
                _offer(paths, job, label + 1)
        one, two = _two_best(paths, NONE - 1)
        if paths.best_cost[one] + paths.end_cost * time < least:
            least, last = paths.best_cost[one] + paths.end_cost * time, paths.best[one]
        barred = one >> 1, two >> 1, paths.best_previous[one], paths.best_previous[two]
        for job in range(size):
            if time + paths.length[job] < paths.cells:
                is_barred = (job == barred[0]) | (job == barred[1]) | (job == barred[2]) | (job == barred[3])
                first, second = _two_best(paths, job) if is_barred else (one, two)
                label, own = (
                    2 * ((time + paths.length[job]) * size + job),
                    paths.costs[time * size + job] - paths.price[job],
                )
                paths.cost[label], paths.cost[label + 1] = paths.best_cost[first] + own, paths.best_cost[second] + own
                paths.parent[label], paths.parent[label + 1] = paths.best[first], paths.best[second]
                paths.previous[label], paths.previous[label + 1] = first >> 1, second >> 1
    while last != NONE:
        paths.used[(last >> 1) % size] += 1
        last = paths.parent[last]
    return least


class PathRelaxation:
    handles = ONE_MACHINE
    signed = True

    def __init__(self, problem: Problem, setups: Array, step: int, cells: int) -> None:
        size, lead = problem.size, setups // step
        rows, starts = (
            problem.on_modes(problem.priced).plus(problem.penalties),
            step * (np.arange(cells)[:, None] + lead),
        )
        costs = np.where(starts < problem.earliest, np.inf, 0.0)
        for job, time, before, after in zip(rows.owner, rows.time, rows.before, rows.after, strict=True):
            costs[:, job] += (starts[:, job] - time) * np.where(starts[:, job] < time, float(before), float(after))
        # With setups that vary, idle time is not what the end leaves over, and is left out.
        idle = 0 if any(matrix.any() for matrix in problem.setups) else problem.idle_cost
        self.constant = -float(idle) * int((problem.duration + setups).sum())
        self.prices = np.zeros(size)
        labels = np.empty(2 * size * cells), np.empty(2 * size * cells, np.int32), np.empty(2 * size * cells, np.int16)
        best = np.empty(2 * size + 3, np.int64), np.empty(2 * size + 3), np.empty(2 * size + 3, np.int64)
        fixed = size, cells, float(problem.makespan_cost + idle) * step, (problem.duration + setups) // step, costs
        self.paths = Paths._make([*fixed, np.zeros(size), *labels, *best, np.zeros(size)])

    @classmethod
    def if_it_fits(cls, problem: Problem) -> "PathRelaxation | None":
        """Return the relaxation if it fits in memory.

        It needs jobs that take time, and a cell for every step of time.
        """
        if not problem.features <= cls.handles or not problem.duration.all():
            return None
        setups, costs = least_setups(problem), problem.on_modes(problem.priced)
        step, wanted = time_step(problem, setups), costs.time[costs.before < 0].tolist()
        cells = (max([int(problem.earliest.max()), *wanted]) + int((problem.duration + setups).sum())) // step + 1
        return cls(problem, setups, step, cells) if cells * problem.size <= MOST_ENTRIES else None

    def evaluate(self, prices: Array) -> tuple[float, float, Array]:
        self.paths.price[:], self.paths.used[:] = prices, 0
        least = _shortest_path(self.paths)
        magnitude = abs(least) + abs(self.constant) + self.paths.cells * np.abs(prices).max()
        return least + prices.sum() + self.constant, magnitude, 1 - self.paths.used
