"""The strongest search for each kind of problem."""

import itertools
import math
from collections.abc import Callable
from contextlib import closing
from functools import partial

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.search.auto.lists.annealer import MOST_WHOLE
from gpujit.host.search.auto.shop.loop import search_shop
from gpujit.host.search.auto.single.iterated import IteratedSearch
from gpujit.host.search.auto.single.parallel import anneal_parallel, suits
from gpujit.host.search.companion import Companion
from gpujit.host.search.population import population_beside
from gpujit.host.search.rules import atcs, by_target_times
from gpujit.host.search.run import NO_SCHEDULE, Search
from gpujit.host.search.starts import offer_first
from gpujit.host.timing.exact import Found
from gpujit.host.timing.shop.engine import ShopEngine
from gpujit.host.timing.single.engine import SingleEngine
from gpujit.kernels.compiling.elsewhere import if_compiled
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.threads import in_parallel
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE

MAX_ENUMERATED, ENUMERATED_AT_ONCE, MOST_REPAIRED = 50_000, 2000, 5000


def every_sequence(problem: Problem) -> Array | None:
    """Return all sequences, if there are few enough to time them all at once."""
    if problem.size > 20 or not problem.features <= ShopEngine.handles:
        return None
    orders = math.factorial(problem.size) // math.prod(map(math.factorial, np.bincount(problem.job).tolist()))
    choices = np.split(problem.choices[0], problem.choices[1][1:-1])
    if orders * math.prod(map(len, choices)) > MAX_ENUMERATED:
        return None
    rows = np.empty((1, 0), np.int64)
    for node in range(problem.size):
        after = (rows == node - 1).argmax(axis=1) if problem.job_before[node] >= 0 else np.full(len(rows), -1)
        rows = np.concatenate([np.insert(rows[after < place], place, node, axis=1) for place in range(node + 1)])
    for tail, head in problem.after:
        rows = rows[(rows == tail).argmax(axis=1) < (rows == head).argmax(axis=1)]
    return np.ascontiguousarray(np.array(list(itertools.product(*choices)))[:, rows].reshape(-1, problem.size))


def _enumerate(search: Search, rows: Array) -> None:
    scores, before, at_once = np.empty(0, np.int64), search.evaluations, search.slice_of(ENUMERATED_AT_ONCE, 1)
    while len(scores) < len(rows):
        if not search.running():
            return
        scores = np.append(scores, search.engine.scores(rows[len(scores) :][:at_once]))
        search.evaluations = before + len(scores)
        search.offer(rows[scores.argmin()])
    search.tick()
    # Only the flow scores a sequence by how little it can miss the rules.
    repairs = scores.min() >= INFEASIBLE and isinstance(search.engine, SingleEngine)
    for row in rows[np.argsort(scores, kind="stable")[: MOST_REPAIRED * repairs]]:
        if search.running():
            search.offer(row)
    search.stop_reason = "optimal" if scores.min() < INFEASIBLE else NO_SCHEDULE


def _iterated_local_search(search: Search, engine: SingleEngine, companion: Companion) -> None:
    walkers = [
        IteratedSearch(search.problem, engine.soft_machine, search.best.sequence, search.rng)
        for _ in range(search.threads)
    ]
    offered, work = NO_MOVE, search.slice_of(IteratedSearch.SLICE, 1)
    while search.running():
        search.evaluations += sum(in_parallel(lambda k: walkers[k].run(work), len(walkers)))
        leader = min(walkers, key=lambda walker: walker.best_score)
        if leader.best_score < offered:
            offered = leader.best_score
            search.offer(leader.best)
        if (news := companion.news()) is not None:
            walkers[-1].restart(news)
        search.tick()


def _offer_rule(search: Search, rule: Callable[[Problem], Array]) -> None:
    """Offer a dispatching rule's sequence.

    Under a time limit, a small problem gains too little from one more start to wait for its compiling.
    """

    def offer() -> None:
        search.offer(rule(search.problem))

    if search.limits.seconds and search.limits.iterations is None and search.problem.size <= MOST_WHOLE:
        if_compiled(offer)
    else:
        offer()


def auto(search: Search, given: list[Found]) -> None:
    """Search with what suits the problem best. `given` are the user's own schedules."""
    problem, engine = search.problem, search.engine
    rows = every_sequence(problem)
    if rows is None and not (
        suits(problem) or (isinstance(engine, SingleEngine) and problem.features <= engine.handles)
    ):
        search_shop(search, given)
        return
    offer_first(search, given)
    if search.running() and rows is not None:
        _enumerate(search, rows)
    for rule in (by_target_times, atcs):
        if search.running() and search.spent < 0.5:  # On a huge instance, one more start takes seconds.
            _offer_rule(search, rule)
    if not search.running():
        return
    with closing(Companion(search, partial(population_beside, search))) as companion:
        if isinstance(engine, SingleEngine):
            _iterated_local_search(search, engine, companion)
        else:
            anneal_parallel(search, companion)
