"""The strongest search for job shops: annealing runs on all cores that feed, and start from, a pool of good schedules.

A run starts from a blend of two members' times, which keeps every order that both agree on. The first runs are hot
enough to forget it. Where the rough timing is close to the exact one, most runs use it, and the flow only polishes.
Shops with few costly operations, a bare makespan or unmet deadlines mostly get runs of a tabu search instead.
Temperatures are multiples of the typical rise in cost that reversing a critical arc brings.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpujit.host.search.companion import Companion
from gpujit.host.search.run import Search
from gpujit.host.search.shop.annealing import Annealer
from gpujit.host.search.shop.budgets import BudgetWalker, Wishes, costly_share, wishes
from gpujit.host.search.shop.job_insertion import JobInserter
from gpujit.host.search.shop.rough_annealing import RoughAnnealer
from gpujit.host.search.shop.tardiness_tabu import TardinessTabu, dues_of
from gpujit.host.search.shop.tuned_rule import tune_rule
from gpujit.host.search.shop.window_tabu import WindowTabu
from gpujit.host.timing.flow import Flow
from gpujit.host.timing.shop_network import build_network, with_secants, without_ties
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.threads import in_parallel
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE
from gpujit.kernels.single.timing import UNBOUNDED

SLICE = 1_000_000  # work between two looks at the clock: about 20 ms
RUN_WORK = 700  # times the square of the number of operations
POOL = 8
TUNED_SIZE = 400  # operations, from which the search starts from a tuned rule
HOT, WARM, POLISH, COLD = 0.5, 0.22, 0.1, 0.05
FROZEN = 1e-9
ROUGH_ERROR = 0.1  # the most by which the rough timing may overstate the best cost
BUDGET_WORK = 2000  # times the square of the number of operations
BUDGET_SIZE = 1000  # operations; a tabu step looks at them all, so larger shops are only annealed
PATIENCE = 200  # steps of a tabu run without a gain, times the number of operations
TARDINESS_PATIENCE, TARDINESS_SHAKE = 10, 0.1  # shorter runs from nearer starts do better on tardiness
SHAKE, NUDGE = 0.3, 0.05  # tabu runs have no heat, so their starts are disturbed
INSERTION_WORK, INSERTION_HEAT = 300, 0.04  # as RUN_WORK; and a share of the cost
MIN_DISTANCE = 0.02  # between members of the pool; it falls to 0 as the budget is spent


class Member(NamedTuple):
    score: int
    sequence: Array
    modes: Array
    middles: Array  # twice the time of each operation's middle
    ranks: Array  # by machine and then by time


class Pool:
    def __init__(self, search: Search, companion: Companion) -> None:
        self.search, self.problem, self.companion = search, search.problem, companion
        self.linear = linear = with_secants(self.problem)
        shop = build_network(linear, soft_after=True)
        plain = self.plain = build_network(without_ties(linear)) if linear.has_waits or linear.lags else shop
        self.flow, self.has_stretches = Flow(shop), linear.later is not None
        self.exact = [Annealer(linear, shop, search.rng) for _ in range(search.threads)]
        sketched = search.threads if self.has_stretches or not (linear.lags or linear.idle_cost) else 0
        self.rough = [RoughAnnealer(linear, plain, search.rng) for _ in range(sketched)]
        inserting = search.threads * bool((linear.max_wait < UNBOUNDED).any())
        self.inserters = [JobInserter(linear, plain, search.rng) for _ in range(inserting)]
        self.walkers: list[BudgetWalker] = []
        self.pool: list[Member] = []
        self.offered, self.generation = NO_MOVE, 0

    def _anneal(
        self,
        annealers: Sequence[Annealer | RoughAnnealer | JobInserter],
        starts: list[Array],
        heat: tuple[float, float],
        work: float,
        share: float,
    ) -> list[Array]:
        """One run on each thread. It cools faster if that is needed to finish within a share of the budget left."""
        search, began, done = self.search, self.search.spent, 0.0
        if not search.running():
            return starts
        in_parallel(lambda k: annealers[k].restart(starts[k]), len(starts))
        step = min(SLICE / work, 0.25)
        while done < 1 and search.running():
            done = max(done, (search.spent - began) / max(1e-9, share * (1 - began)))
            hot, cold = (heat[0] * (heat[1] / heat[0]) ** min(1, at) for at in (done, done + step))
            self._step(annealers, hot, cold, int(step * work))
            done += step
        return [annealer.best for annealer in annealers]

    def _step(
        self, annealers: Sequence[Annealer | RoughAnnealer | JobInserter], hot: float, cold: float, work: int
    ) -> None:
        moves = in_parallel(lambda k: annealers[k].run(hot, cold, work), len(annealers))
        leader = min(annealers, key=lambda annealer: annealer.best_score)
        if leader.best_score < self.offered:
            self.offered = leader.best_score
            self._offer(leader.best, leader.best_score if annealers is self.exact else None)
        self.search.tick(sum(moves))

    def _offer(self, sequence: Array, score: int | None) -> None:
        """The score is the annealers', which have secants for powers and a steep cost for `after`."""
        if self.problem.after:
            sequence = self.problem.in_route_order(sequence)
        self.search.offer(sequence, None if self.problem.powers or self.problem.after else score)

    def _admit(self, sequence: Array) -> None:
        score = self.flow.time(sequence)
        self._offer(sequence, score)
        modes = self.flow.modes
        middles = 2 * self.flow.starts + self.problem.duration[modes]
        new = Member(score, sequence, modes, middles, np.argsort(np.lexsort((middles, self.problem.machine[modes]))))
        places = MIN_DISTANCE * max(0, 1 - self.search.spent) * self.problem.size / len(self.problem.setups)
        near = [np.abs(member.ranks - new.ranks).mean() <= places for member in self.pool]
        if all(score < member.score for member, close in zip(self.pool, near, strict=True) if close):
            kept = [member for member, close in zip(self.pool, near, strict=True) if not close]
            self.pool = sorted([*kept, new], key=lambda member: member.score)[:POOL]

    def _blend(self, shake: float = 0) -> Array:
        """A mix of two members. Each job is then shifted by about `shake` times the length of the schedule."""
        rng = self.search.rng
        a, b = (self.pool[k] for k in rng.choice(len(self.pool), 2, replace=len(self.pool) < 2))
        share = rng.uniform(0.3, 0.7)
        shifts = shake * a.middles.max() * rng.normal(size=self.problem.size)[self.problem.job]
        modes = None
        if self.problem.has_choices:  # A few change at random, since some choices only pay together.
            modes, strays = (
                np.where(rng.random(len(shifts)) < share, a.modes, b.modes),
                rng.integers(len(shifts), size=rng.integers(4)),
            )
            modes[strays] = self.problem.next_mode[modes[strays]]
        return self.problem.sequence_by(share * a.middles + (1 - share) * b.middles + shifts, modes=modes)

    def _typical_rise(self) -> float:
        """The median over critical swaps of the pool's best schedules."""
        if self.pool[0].score >= INFEASIBLE and not self.has_stretches:
            return float(self.problem.penalty) * self.problem.mean_duration
        rises: list[int] = []
        for member in self.pool[: 4 if self.problem.size < 5000 else 1]:
            self.flow.time(member.sequence)
            scores = self.flow.swap_scores(self.search.rng.permutation(self.flow.critical_arcs()[1])[:60])
            rises += (scores[(scores > member.score) & (scores < INFEASIBLE)] - member.score).tolist()
        return float(np.median(rises)) if rises else max(1.0, self.flow.timing.value[0] / self.problem.size)

    def _rough_is_close(self) -> bool:
        if not self.rough or self.has_stretches:
            return self.has_stretches
        best = self.pool[0]
        self.rough[0].restart(best.sequence)
        return self.rough[0].best_score <= (1 + ROUGH_ERROR) * best.score

    def _fit_windows(self, closes: Array, fresh: bool) -> list[Array]:
        """One tabu run on each thread, for the least lateness against these latest starts."""
        search, problem = self.search, self.problem
        runs = [WindowTabu(self.flow.shop, search.rng) for _ in range(search.threads)]
        for run in runs:
            start = self._blend(SHAKE if fresh else NUDGE) if self.generation else self.pool[0].sequence
            modes = problem.modes_of(start)
            run.restart(
                start, problem.earliest[modes], np.minimum(closes[modes], problem.horizon), PATIENCE * problem.size
            )
        offered = NO_MOVE
        while search.running() and not all(run.finished for run in runs):
            offered = self._advance(runs, offered)
        return [run.best for run in runs]

    def _cut_tardiness(self, dues: list[tuple[int, int, int]], fresh: bool) -> list[Array]:
        """One tabu run on each thread."""
        search, offered = self.search, NO_MOVE
        runs = [TardinessTabu(self.linear, self.flow.shop, dues, search.rng) for _ in range(search.threads)]
        for run in runs:
            run.restart(self._blend(TARDINESS_SHAKE * fresh), TARDINESS_PATIENCE * self.problem.size)
        while search.running() and not all(run.finished for run in runs):
            offered = self._advance(runs, offered)
        return [run.best for run in runs]

    def _advance(self, runs: Sequence[WindowTabu | TardinessTabu | BudgetWalker], offered: int) -> int:
        """An iteration. The leader goes to the search if its own score is below `offered`, and that is returned."""
        steps = in_parallel(lambda k: runs[k].run(SLICE), len(runs))
        leader = min(runs, key=lambda run: run.best_score)
        if leader.best_score < offered:
            self.search.offer(leader.best)
        self.search.tick(sum(steps))
        return min(offered, leader.best_score)

    def _budgets_are_due(self, turn: int) -> bool:
        """They get three turns in four while the best schedule is theirs, and otherwise one in two."""
        leading = any(walker.found_score <= self.pool[0].score for walker in self.walkers)
        return turn % 4 < 3 if leading else turn % 2 == 0

    def _move_budgets(self, wished: Wishes) -> list[Array]:
        """The walkers go on, for at most a fifth of the budget."""
        search, until = self.search, self.search.spent + 0.2
        if not self.walkers:
            self.walkers = [BudgetWalker(self.linear, wished, self.flow.shop, search.rng) for _ in self.exact]
        for walker, member in zip(self.walkers, itertools.cycle(self.pool)):
            if member.score < walker.best_score:
                walker.restart(member.sequence)
        for _ in range(1 + BUDGET_WORK * self.problem.size**2 // SLICE):
            if search.running() and search.spent < until:
                self.offered = self._advance(self.walkers, self.offered)
        return [walker.best for walker in self.walkers]

    def _breed(self, fresh: bool) -> list[Array]:
        """One annealing run on each thread, from a blend."""
        rise, work = self._typical_rise(), RUN_WORK * self.problem.size**2
        # A run that the budget cuts short has no time to repair what much heat destroys.
        spent = max(self.search.spent, 1e-9)
        affordable = self.search.iterations * SLICE * max(1e-3, 1 - spent) / spent
        rise *= min(1, affordable / work) ** 0.5
        hot = rise * (HOT if fresh else WARM) * np.exp(self.search.rng.uniform(-0.3, 0.3))
        found = [self._blend() for _ in range(self.search.threads)]
        if (self.generation % 5 == 4 and not self.has_stretches) or not self._rough_is_close():
            return self._anneal(self.exact, found, (1.5 * hot, COLD * rise), work, 1)
        found = self._anneal(self.rough, found, (hot, COLD * rise), work, 0.8)
        return self._anneal(self.exact, found, (POLISH * rise, COLD * rise / 2), work / 5, 1)

    def _insert_jobs(self) -> list[Array]:
        """One run over the order of whole jobs on each thread, which the flow then polishes."""
        work, heat = INSERTION_WORK * self.problem.size**2, INSERTION_HEAT * 0.2 ** self.search.rng.random()
        found = self._anneal(self.inserters, [self._blend() for _ in self.inserters], (heat, heat / 4), work, 0.5)
        rise = self._typical_rise()
        return self._anneal(self.exact, found, (POLISH * rise, COLD * rise / 2), work / 5, 1)

    def run(self) -> None:
        search, problem, size = self.search, self.problem, self.problem.size
        if size >= TUNED_SIZE and not (self.has_stretches or self.inserters) and problem.dues.tardiness.any():
            tune_rule(search, self.linear, self.plain, 0.3 * min(1, size / 5000), 1500)
        found = [search.best.sequence] * search.threads
        quench = min(6000 * size, 4 * SLICE)
        if self.inserters or self.rough:
            found = self._anneal(self.inserters or self.rough, found, (FROZEN, FROZEN), quench, 0.1)
        found = self._anneal(self.exact, found, (FROZEN, FROZEN), quench, 0.1)
        costly = costly_share(self.linear)
        simple = not (problem.has_waits or self.has_stretches)  # The tabu search knows routes and machines alone.
        budgeted = simple and not problem.has_choices and 0 < costly < 0.5 and size <= BUDGET_SIZE
        dues = dues_of(self.linear)
        wished = wishes(self.linear) if budgeted else None
        # Setups are shortened by moves inside a block, which the tabu search does not make.
        only_makespan = simple and not (
            costly or problem.lags or problem.idle_cost or problem.has_hard_rules or problem.has_setups
        )
        while search.running():
            for sequence in found:
                self._admit(sequence)
            if (news := self.companion.news()) is not None:
                self._admit(news)
            turn = self.generation % 8
            fresh = self.generation * search.threads < POOL or len(self.pool) < POOL // 2 or turn == 0
            if self.inserters and (turn % 2 == 0 or (turn < 7 and not problem.max_wait[problem.job_before >= 0].any())):
                found = self._insert_jobs()
            elif simple and self.pool[0].score >= INFEASIBLE and turn % 2 == 0:
                found = self._fit_windows(problem.latest, fresh)
            elif dues:
                found = self._cut_tardiness(dues, fresh)
            elif only_makespan and turn < 7:
                found = self._fit_windows(-problem.duration, fresh)
            elif wished and wished.costly.size and self.pool[0].score < INFEASIBLE and self._budgets_are_due(turn):
                found = self._move_budgets(wished)
            else:
                found = self._breed(fresh)
            self.generation += 1
