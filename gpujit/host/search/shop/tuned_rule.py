"""A dispatching rule whose parameters are searched for: the quickest way to a good schedule of a large shop.

No single look-ahead or weight on setups suits every load, and one try costs as little as a pass through the shop.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.search.run import Search
from gpujit.host.search.shop.rough_annealing import RoughAnnealer
from gpujit.host.timing.shop_network import build_network, without_ties
from gpujit.kernels.compiling.jit import Array, compiled, device
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.launching.threads import in_parallel
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE
from gpujit.kernels.shop.network import Shop, machine_lag
from gpujit.kernels.single.timing import UNBOUNDED

HUGE = 15_000  # operations, from which one exact timing of a busy shop takes seconds
# The logarithms of the rates on duration, remaining work, slack, setup and waiting for an operation to arrive.
FIRST_RATES = np.log([0.5, 0.15, 0.07, 3.0, 8.0])
TRY_WORK = 60_000  # operations dispatched between two looks at the clock


class Queues(NamedTuple):
    """Each machine has a stretch of `waiting` for the modes that could be next on it."""

    firsts: Array  # the jobs' first operations, by release
    earliest: Array
    latest_start: Array
    begin: Array
    length: Array
    waiting: Array
    soonest: Array  # by machine: the first time at which one of them could start
    free: Array
    last: Array
    ready: Array  # by operation; -1 once it is done
    priority: Array  # by mode
    rates: Array
    sequence: Array


@device
def _enqueue(shop: Shop, queues: Queues, node: int, ready: int) -> None:
    queues.ready[node], mode = max(ready, queues.earliest[node]), node
    while True:
        machine = shop.machine[mode]
        queues.waiting[queues.begin[machine] + queues.length[machine]] = mode
        queues.length[machine] += 1
        queues.soonest[machine] = min(queues.soonest[machine], max(queues.free[machine], queues.ready[node]))
        mode = shop.next_mode[mode]
        if mode == node:
            break


@device
def _choose(shop: Shop, queues: Queues, machine: int) -> int:
    """The mode with the least key, or -1 if others have taken all that could start by `soonest`."""
    begin, now, kept, best, least, first = queues.begin[machine], queues.soonest[machine], 0, -1, np.inf, UNBOUNDED
    for k in range(begin, begin + queues.length[machine]):
        mode = queues.waiting[k]
        node = shop.operation[mode]
        if queues.ready[node] >= 0:
            queues.waiting[begin + kept], kept, first = mode, kept + 1, min(first, queues.ready[node])
            setup = machine_lag(shop, queues.last[machine], mode) - shop.duration[queues.last[machine]]
            key = queues.priority[mode] + queues.rates[0] * max(0.0, queues.latest_start[node] - now)
            key += queues.rates[1] * setup + queues.rates[2] * max(0, queues.ready[node] - now - setup)
            best, least = (mode, key) if key < least else (best, least)
    queues.length[machine], queues.soonest[machine] = kept, max(first, queues.free[machine])
    return best if first <= now else -1


@compiled
def _dispatch(shop: Shop, queues: Queues, jobs: int) -> None:
    for machine in range(shop.machines):
        queues.length[machine] = queues.free[machine] = 0
        queues.soonest[machine], queues.last[machine] = UNBOUNDED, shop.modes + machine
    done = admitted = 0
    while done < shop.operations:
        machine = 0
        for other in range(shop.machines):
            machine = other if queues.soonest[other] < queues.soonest[machine] else machine
        if admitted < jobs and queues.earliest[queues.firsts[admitted]] <= queues.soonest[machine]:
            _enqueue(shop, queues, queues.firsts[admitted], 0)
            admitted += 1
            continue
        mode = _choose(shop, queues, machine)
        if mode >= 0:
            node, last = shop.operation[mode], queues.last[machine]
            start = max(queues.ready[node], queues.free[machine] + machine_lag(shop, last, mode) - shop.duration[last])
            queues.free[machine] = queues.soonest[machine] = start + shop.duration[mode]
            queues.sequence[done], queues.last[machine], queues.ready[node], done = mode, mode, -1, done + 1
            if shop.job_after[node] < shop.operations:
                _enqueue(shop, queues, node + 1, queues.free[machine] + shop.wait[node + 1])


class _Trier:
    """One thread's tries."""

    def __init__(self, problem: Problem, shop: Shop, rng: np.random.Generator) -> None:
        self.problem, self.shop, self.rng = problem, refer(shop), rng.spawn(1)[0]
        self.timer = RoughAnnealer(problem, shop, rng)
        size, machines, dues = problem.size, len(problem.setups), problem.dues
        firsts, counts = np.flatnonzero(problem.job_before < 0), np.bincount(problem.machine, minlength=machines)
        closes = np.minimum(dues.closes - problem.first_duration, problem.latest[:size])
        fixed = (
            firsts[np.argsort(problem.earliest[firsts], kind="stable")],
            problem.earliest,
            closes,
            np.cumsum(counts) - counts,
        )
        lengths = machines, len(problem.operation), machines, machines, machines, size
        changing = *(np.zeros(length, np.int64) for length in lengths), np.zeros(len(problem.operation)), np.zeros(3)
        self.queues = refer(Queues._make([*fixed, *changing, np.zeros(size, np.int64)]))
        work, weight = np.cumsum(problem.first_duration), dues.tardiness + dues.flow
        remaining = work[problem.job_after < 0][problem.job] - work + problem.first_duration
        weight = np.maximum(weight, 1e-3 * (weight.max() or 1))[problem.operation]
        self.logs = (
            -np.log(weight),
            np.log(np.maximum(problem.duration, 0.5)),
            np.log(remaining + 0.5)[problem.operation],
        )
        self.score, self.rates = NO_MOVE, FIRST_RATES
        self.best = self.starts = self.queues.sequence

    def run(self, rates: Array, spread: float, tries: int) -> None:
        for _ in range(tries):
            tried = rates + spread * self.rng.normal(size=len(rates)) * (self.rng.random(len(rates)) < 0.6)
            own = np.exp(np.clip(tried, -12, 12))
            self.queues.priority[:] = self.logs[0] + own[0] * self.logs[1] + own[1] * self.logs[2]
            self.queues.rates[:] = own[2:] / self.problem.mean_duration
            _dispatch(self.shop, self.queues, len(self.queues.firsts))
            self.timer.restart(self.queues.sequence)
            if self.timer.best_score < self.score:
                self.score, self.rates, self.best, self.starts = (
                    self.timer.best_score,
                    tried,
                    self.timer.best,
                    self.timer.starts,
                )


def is_huge(problem: Problem) -> bool:
    """Whether exact timing is too slow to search with, while the rough one has all of the problem's terms."""
    rough_is_whole = not (
        problem.lags or problem.idle_cost or problem.powers or problem.has_hard_rules or problem.calendars
    )
    return problem.size >= HUGE and rough_is_whole and len(problem.setups) > 1 and problem.later is None


def _run(triers: list[_Trier], rates: Array, spread: float, tries: int, k: int) -> None:
    triers[k].run(rates, spread, tries)


def tune_rule(search: Search, problem: Problem, shop: Shop | None, share: float, most_tries: float) -> None:
    """Search until a share of the budget is spent. `problem` has no power costs, and `shop` none of its ties."""
    shop = shop or build_network(without_ties(problem))
    triers = [_Trier(problem, shop, search.rng) for _ in range(search.threads)]
    leader, offered, tries = triers[0], NO_MOVE, 1 + TRY_WORK // problem.size // 4
    while not search.history or (search.running() and search.spent < share and most_tries > 0):
        in_parallel(partial(_run, triers, leader.rates, 10 ** search.rng.uniform(-1, 0), tries), len(triers))
        leader, most_tries = min(triers, key=lambda trier: trier.score), most_tries - tries * len(triers)
        if is_huge(search.problem) and leader.score < min(offered, INFEASIBLE):
            offered = search.offer(leader.best, leader.score, leader.starts)
        search.tick(tries * len(triers))
    if not is_huge(search.problem) and leader.score < NO_MOVE:
        search.offer(leader.best)
