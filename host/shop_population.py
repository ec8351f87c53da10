"""The strongest search for job shops: annealing runs on all cores that feed, and start from, a pool of good schedules.

The first runs start hot from different orders. Later ones start cooler from a blend of two members' start times, which
keeps every order that both agree on.
"""

from typing import NamedTuple

import numpy as np

from gpujit.host.flow import Flow
from gpujit.host.search import Search
from gpujit.host.shop_annealing import Annealer
from gpujit.host.shop_network import build_network, with_secants
from gpujit.kernels.jit import Array
from gpujit.kernels.moves import INFEASIBLE
from gpujit.kernels.threads import in_parallel
import os,json
Q=dict(hot=1.0,warm=0.4,cold=0.05,len=150,pool=8,odds=[60,10,20,10],v=0,div=0.02)|json.loads(os.environ.get("Q","{}"))


class Member(NamedTuple):
    score: int
    sequence: Array
    middles: Array  # twice the time of each operation's middle


class Population:
    def __init__(self, search: Search) -> None:
        self.search, self.problem = search, search.problem
        self.network = build_network(with_secants(self.problem))
        self.flow = Flow(self.network)
        self.annealers = [Annealer(self.network, Q["odds"], search.rng) for _ in range(search.threads)]
        self.pool: list[Member] = []
        self.offered = INFEASIBLE * 2

    def _step(self, hot: float, cold: float, work: int) -> None:
        moves = in_parallel(lambda k: self.annealers[k].run(hot, cold, work), len(self.annealers))
        leader = min(self.annealers, key=lambda annealer: annealer.best_score)
        if leader.best_score < self.offered:
            self.offered = leader.best_score
            self.search.offer(leader.best, None if self.problem.powers else leader.best_score)
        self.search.tick(sum(moves))

    def _anneal(self, starts: list[Array], hot: float, cold: float, work: float) -> None:
        """One run on each thread. It cools faster if that is needed to finish within the budget."""
        search, began, done = self.search, self.search.spent, 0.0
        for annealer, start in zip(self.annealers, starts, strict=True):
            annealer.restart(start)
        slice_work = int(min(Annealer.SLICE, work / 4))
        while done < 1 and search.running():
            done = max(done, (search.spent - began) / max(1e-9, 1 - began))
            step = slice_work / work
            self._step(hot * (cold / hot) ** done, hot * (cold / hot) ** min(1, done + step), slice_work)
            done += step
        for annealer in self.annealers:
            self._admit(annealer.best)

    def _admit(self, sequence: Array) -> None:
        score = self.flow.time(sequence)
        if self.problem.powers:
            self.search.offer(sequence)
        new = Member(score, sequence, 2 * self.flow.starts + self.problem.duration)
        near = [member for member in self.pool if self._distance(member, new) <= Q["div"] * (1 - self.search.spent)]
        if Q["v"]: print(round(self.search.seconds,1), score, [m.score for m in self.pool], [round(self._distance(m,new),3) for m in self.pool])
        if all(score < member.score for member in near):
            kept = [member for member in self.pool if not any(member is other for other in near)]
            self.pool = sorted([*kept, new], key=lambda member: member.score)[: Q["pool"]]

    def _distance(self, a: Member, b: Member) -> float:
        """By how many places operations differ on their machines, as a share of the places on a machine."""
        ranks = [np.argsort(np.lexsort((member.middles, self.problem.machine))) for member in (a, b)]
        return float(np.abs(ranks[0] - ranks[1]).mean() * len(self.problem.setups) / self.problem.size)

    def _blend(self) -> Array:
        rng = self.search.rng
        a, b = (self.pool[k] for k in rng.choice(len(self.pool), 2, replace=len(self.pool) < 2))
        share = rng.uniform(0.3, 0.7)
        if Q.get("jobmix"): share = (rng.random(self.problem.job[-1]+1) < 0.5)[self.problem.job]*1.0
        return self.problem.sequence_by(share * a.middles + (1 - share) * b.middles)

    def _typical_rise(self) -> float:
        """The median rise in cost over the critical swaps of the best schedule, which sets the temperatures."""
        score = self.flow.time(self.pool[0].sequence)
        value = int(self.flow.space.timing.value[0])
        scores = self.flow.swap_scores(self.search.rng.permutation(self.flow.critical_arcs()[1])[:200])
        if score >= INFEASIBLE:
            return float(self.problem.penalty) * self.problem.mean_duration
        rises = scores[(scores > score) & (scores < INFEASIBLE)] - score
        return float(np.median(rises)) if len(rises) else max(1.0, abs(value) / self.problem.size)

    def run(self) -> None:
        search, size, threads = self.search, self.problem.size, len(self.annealers)
        self._anneal([search.best.sequence] * threads, 1e-9, 1e-9, min(3000 * size, 4 * Annealer.SLICE))
        runs = 0
        while search.running():
            rise, work = self._typical_rise(), Q["len"] * size * size * 4
            if Q["v"]: print("rise",rise)
            if runs < Q["pool"]:
                self._anneal([self._blend() for _ in range(threads)], Q["hot"] * rise, Q["cold"] * rise, work)
            else:
                self._anneal([self._blend() for _ in range(threads)], Q["warm"] * rise, Q["cold"] * rise, work)
            runs += threads
        if Q["v"]: print(self.annealers[0].state.counts.reshape(3,4))
