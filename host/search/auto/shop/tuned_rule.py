"""A dispatching rule whose parameters are searched for: the quickest way to a good schedule of a large shop.

No single look-ahead or weight on setups suits every shop, and one try costs as little as a pass through it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpujit.host.bounds.lagrangian import Prices
from gpujit.host.problem import Problem, integers
from gpujit.host.search.auto.lists.annealer import ListAnnealer
from gpujit.host.search.dispatching import Dispatcher
from gpujit.host.timing.exact import Found, excess_of, own_costs
from gpujit.host.timing.passes import TwoWays
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED

MOST_QUEUED = 150  # for each machine
INHERITED = 4  # A part's weight is raised towards its assembly's, through so many levels.
YIELDING = 30  # times the greatest weight, for a step that adds to a stock
RULED = 100  # times the greatest weight: that of a job with a hard rule


class Rule(NamedTuple):
    """The weights of the parts of an operation's key."""

    duration: float  # on the logarithms of its duration and of the work that its job has left
    remaining: float
    slack: float  # on times, in mean durations
    setup: float
    arrival: float  # on leaving the machine idle until it arrives
    allowance: float  # Slack counts the work that is left so many times,
    release: float  # and a job that must not be early waits until it is due in so many times its work.
    planned: float = 0.5  # With a plan from prices: on its time for the operation,
    ahead: float = 8  # which is forestalled by so much at most;
    stray: float = 20  # and on another machine than the plan's.


FOR_DUE_DATES = Rule(duration=0.5, remaining=0.15, slack=0.15, setup=3, arrival=6, allowance=1.2, release=4)
FOR_A_PLAN = Rule(duration=0.5, remaining=0.05, slack=0.02, setup=4, arrival=4, allowance=1.2, release=8)
FOR_MAKESPAN = Rule(duration=0.01, remaining=0.01, slack=1, setup=3, arrival=20, allowance=1, release=4)


def _bulk(problem: Problem) -> Array | int:
    """Return by mode how much of what is shared it takes, against the mean."""
    if not (sharing := problem.sharing):
        return 1
    own, users, uses = sharing.shares(problem.machine)
    taken = own * (sharing.group >= 0) + np.bincount(users, uses.units, len(own))
    return np.where(taken > 0, taken / taken[taken > 0].mean(), 1) if taken.any() else 1


class Tuner:
    """One thread's tries. `rule` is the best so far."""

    def __init__(self, ways: TwoWays, rng: np.random.Generator) -> None:
        self.problem = problem = ways.linear
        self.lists, self.rng = (
            ListAnnealer(ways, rng, fills_gaps=bool(len(problem.limited))),
            rng.spawn(1)[0],
        )
        work = np.cumsum(problem.first_duration + problem.min_wait)
        self.remaining = work[problem.job_after < 0][problem.job] - work + problem.first_duration
        weight = problem.dues.tardiness + problem.dues.flow
        self.rule, self.score = FOR_DUE_DATES if weight.any() else FOR_MAKESPAN, np.inf
        # When each would start if its job were just on time, without waiting.
        latest_end = np.minimum(problem.latest_end[problem.job_after < 0][problem.job], problem.horizon)
        own_due = np.minimum(problem.dues.closes - problem.first_duration, problem.latest_start)
        self.on_time = np.minimum(own_due, latest_end - self.remaining).astype(np.int64)
        floor = 1e-3 * (weight.max() or 1)
        is_ruled = np.isin(problem.job, problem.job[problem.operation[problem.latest < UNBOUNDED]])
        weight = (
            np.where(is_ruled, RULED * (weight.max() or 1), weight) if 2 * is_ruled.sum() < problem.size else weight
        )
        parts, assemblies = problem.job[integers(problem.after).reshape(-1, 2)].T
        for _ in range(INHERITED * bool(len(parts))):
            heirs = np.zeros(len(work))
            np.maximum.at(heirs, parts, weight[problem.job_after < 0][assemblies])
            weight = np.maximum(weight, (weight + heirs[problem.job]) / 2)
        if stocks := problem.stocks:  # What gives a material back has others waiting for it.
            weight = np.where(
                np.isin(np.arange(problem.size), stocks.operation[stocks.yielded > stocks.used]),
                YIELDING * (weight.max() or 1),
                weight,
            )
        self.logs = (
            -np.log(np.maximum(weight, floor))[problem.operation],
            np.log(np.maximum(problem.duration * _bulk(problem), 0.5)),
            np.log(self.remaining + 0.5)[problem.operation],
        )
        self.dispatcher = Dispatcher(ways.forward, MOST_QUEUED * len(problem.setups), without_delay=False)
        self.best = Found(np.arange(problem.size))
        self.plan: Prices | None = None
        self.is_out = self.dispatcher.is_out  # by operation, in the best schedule

    def try_rule(self, rule: Rule, plan: Prices | None = None, is_out: Array | None = None) -> float:
        problem, ready = self.problem, self.problem.release
        self.dispatcher.is_out = self.is_out if is_out is None else is_out
        priority = self.logs[0] + rule.duration * self.logs[1] + rule.remaining * self.logs[2]
        rates = np.array([rule.slack, rule.setup, rule.arrival]) / problem.mean_duration
        latest_start = self.on_time - (rule.allowance - 1) * (self.remaining - problem.first_duration)
        held = (self.on_time - (rule.release - 1) * self.remaining) * (problem.dues.earliness > 0)
        if plan:
            priority += rule.planned / problem.mean_duration * (plan.starts[problem.operation] + problem.duration / 2)
            priority += rule.stray * (plan.modes[problem.operation] != np.arange(len(priority)))
            ready = np.maximum(ready, plan.starts - rule.ahead * problem.mean_duration)
        sequence = self.dispatcher.dispatch(priority, latest_start, rates, np.maximum(ready, held), latest_start)
        starts = self.dispatcher.starts
        sequence = problem.sequence_at(starts, sequence) if self.dispatcher.is_out.any() else sequence
        if (cost := self.lists.cost_of(sequence, starts)) < self.score:
            self.rule, self.plan, self.score, self.best = rule, plan, cost, self.lists.present
            self.is_out = self.dispatcher.is_out
        return cost

    def try_rejecting(self, may_go_on: Callable[[], bool]) -> None:
        """Leave out the jobs that break a rule or cost more than leaving them out, the worst half of them at a time."""
        problem = self.problem
        assert problem.rejection
        is_optional, costs, _ = problem.rejection
        is_out = self.is_out[problem.job_before < 0]
        while may_go_on():
            self.try_rule(self.rule, self.plan, problem.with_followers(is_out))
            placed = self.lists.walk.passes.forward.placed.view(np.ndarray)
            is_broken = np.bincount(problem.job, excess_of(problem, placed)) > 0
            loss = np.where(is_broken, np.inf, np.bincount(problem.job, own_costs(problem, placed)) - costs)
            if not len(
                losers := np.flatnonzero(is_optional & ~is_out & ((loss > 0) | (is_broken & ~is_optional).any()))
            ):
                break
            is_out[losers[np.lexsort((costs[losers], -loss[losers]))][: 1 + len(losers) // 2]] = True

    def try_near(self, rule: Rule, plan: Prices | None, is_out: Array, tries: int) -> None:
        """Each try changes some parameters of the best rule, by a factor of random size."""
        self.rule, self.plan, self.is_out = rule, plan, is_out
        for _ in range(tries):
            steps = 10 ** self.rng.uniform(-1, 0) * self.rng.normal(size=len(rule)) * (self.rng.random(len(rule)) < 0.5)
            self.try_rule(Rule(*np.clip(self.rule * np.exp(steps), 1e-4, 1e3)), plan)
