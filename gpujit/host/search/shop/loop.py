"""The strongest search for job shops."""

from contextlib import closing
from functools import cache, partial

import numpy as np

from gpujit.host.search.companion import Companion
from gpujit.host.search.run import Search
from gpujit.host.search.shop.dispatching import Dispatcher
from gpujit.host.search.shop.lane_annealing import LaneAnnealer, P
from gpujit.host.search.shop.parts import PARTS, Run, Worker, anneal_in_lanes, roll_horizon, costly_share
from gpujit.host.search.shop.pool import Found, Pool
from gpujit.host.search.shop.warps import lanes_beside
from gpujit.host.timing.shop_network import build_network, with_secants
from gpujit.kernels.launching.threads import in_parallel
from gpujit.kernels.moves import INFEASIBLE

ITERATION_SECONDS, ITERATION_TURNS = 0.025, 4  # an iteration is the one with a time limit, and else the other
RULE_SHARE, RULE_WORK, RULE_ROUNDS = 0.06, 20_000, 4  # of the budget; operations in a round; and idle rounds at most
LAST_TIMING_SECONDS = 0.3  # after Ctrl-C
LEAST_MERIT, MEMORY = 0.08, 0.6


class Running:
    """A run under way, and the best that it has reported."""

    def __init__(self, name: str, run: Run) -> None:
        self.name, self.run, self.is_over, self.turns = name, run, False, 0
        self.best: Found | None = None
        self.news: Found | None = None

    def advance(self, search: Search) -> int:
        """For one iteration. Returns the number of moves."""
        moves, until, last_turn = 0, search.seconds + ITERATION_SECONDS, self.turns + ITERATION_TURNS
        for report in self.run:
            moves, self.turns = moves + report.moves, self.turns + 1
            self.best, self.news = report.found or self.best, report.found or self.news
            if self.turns == last_turn if search.limits.seconds is None else search.seconds >= until:
                return moves
        self.is_over = True
        return moves


class Merits:
    """Shares the work out among the parts, by how their latest results rank in the pool."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.merit, self.turns = pool, dict.fromkeys(PARTS, 1.0), dict.fromkeys(PARTS, 0.0)
        self.scores: list[int] = []

    def start_run(self, worker: Worker) -> Running:
        suited = [name for name, part in PARTS.items() if part.suits(self.pool) and name not in P.get("OFF", "")]
        suited = [name for name in suited if name in P.get("ONLY", name)] or ["lanes"]
        name = min(suited, key=lambda name: self.turns[name] / (self.merit[name] + LEAST_MERIT) ** 2)
        self.turns[name] += 1  # so that the next thread takes another
        worker.runs += 1
        return Running(name, PARTS[name].start(worker))

    def note(self, running: Running, score: int) -> None:
        latest, self.scores = self.scores[-12:], [*self.scores, score]
        beaten = np.mean([score <= other for other in latest]) if latest else 0.5
        self.merit[running.name] += (1 - MEMORY) * (beaten**2 - self.merit[running.name])
        self.turns[running.name] += running.turns
        if P.get("V"):
            print(running.name, running.turns, score, round(self.merit[running.name], 2))


def _dispatch(pool: Pool, workers: list[Worker]) -> None:
    """Tune the dispatching rule for as long as that gains, within a share of the budget."""
    search, problem = pool.search, pool.problem
    tuners = [Dispatcher(pool.timer.model, worker.rng) for worker in workers]
    leader, idle, tries = tuners[0], 0, min(problem.size, 1 + RULE_WORK // len(problem.operation)) // 4 + 1
    leader.try_rule(leader.rule)
    pool.offer(Found(leader.best), exactly=False)
    for _ in range(problem.size // 50):
        if idle >= P.get("RR", RULE_ROUNDS) * (1 + problem.size // 1000) or search.spent > P.get("RS", RULE_SHARE) or not search.running():
            break
        rule, score = leader.rule, leader.score
        in_parallel(lambda k, rule=rule: tuners[k].try_near(rule, tries), len(tuners))
        leader = min(tuners, key=lambda tuner: tuner.score)
        idle = 0 if leader.score < score else idle + 1
    if pool.admit(Found(leader.best)) >= INFEASIBLE and pool.timer.model.shop.has_max_waits:
        workers[0].inserter.restart(leader.best)
        pool.admit(workers[0].found(workers[0].inserter))


def _iterate(pool: Pool, runs: list[Running], companion: Companion) -> None:
    search = pool.search
    moves = in_parallel(lambda k: runs[k].advance(search), len(runs))
    for running in runs:
        if running.news and not running.is_over and pool.can_afford_timing():
            pool.offer(running.news)
            running.news = None
    if pool.can_afford_timing() and (news := companion.take()) is not None:
        pool.admit(Found(news))
    search.tick(sum(moves))


def search_shop(search: Search, given: list[Found]) -> None:
    """Dispatch; anneal that schedule in lanes, with all threads on its windows; then let each thread breed from a pool.

    A large shop spends its whole budget on the second step, and a small one nearly all of it on the third.
    """
    pool = Pool(search)
    network = cache(lambda: build_network(with_secants(search.problem), soft_after=True))
    workers, merits, runs = [Worker(pool, network) for _ in range(search.threads)], Merits(pool), list[Running]()
    try:
        for found in given:
            pool.admit(found)
        _dispatch(pool, workers)
        if not search.running():
            return
        with closing(Companion(search, partial(lanes_beside, pool, search.rng.integers(1 << 62)))) as companion:
            together = LaneAnnealer(pool.timer.model, search.rng, search.threads)
            if together.copies == 1 and together.width * P.get("TOG", 3) < together.size:
                by_makespan = search.problem.makespan_cost and not costly_share(search.problem)
                first = roll_horizon(workers[0]) if by_makespan else anneal_in_lanes(workers[0], together, pool.best.sequence, True, search.threads)
                runs = [Running("lanes", first)]
                while search.running() and not runs[0].is_over:
                    _iterate(pool, runs, companion)
                if runs[0].best:
                    score = pool.admit(runs.pop().best)
                    if P.get("V"): print("first", score, search.seconds)
            runs = [merits.start_run(worker) for worker in workers if search.running()]
            while search.running():
                _iterate(pool, runs, companion)
                for k, running in enumerate(runs):
                    if running.is_over:
                        if running.best:
                            merits.note(running, pool.admit(running.best))
                        runs[k] = merits.start_run(workers[k])
    except KeyboardInterrupt:
        pool.patience = min(pool.patience, LAST_TIMING_SECONDS)
        raise
    finally:
        for running in runs:
            if running.news:
                pool.offer(running.news)
