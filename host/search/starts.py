"""First schedules, and how a method that needs convex timing runs on a problem with calendars."""

import numpy as np

from gpujit.host.features import Feature
from gpujit.host.problem import Problem, integers
from gpujit.host.search.job_insertion import JobInserter
from gpujit.host.search.rules import atcs, by_deadlines, by_target_times, edd
from gpujit.host.search.run import Found, Search
from gpujit.host.timing.engines import engine_for
from gpujit.host.timing.exact import Timer
from gpujit.host.timing.lanes.two_pass import LaneModel
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE

MODES, MOST_STRETCHES = 12_000, 60  # about so many in all; and for each operation on each of its machines


def _inserted_whole(problem: Problem, sequence: Array, rng: np.random.Generator) -> Found:
    inserter = JobInserter(LaneModel(problem), rng)
    inserter.restart(sequence)
    return Found(inserter.best, inserter.best_starts)


def offer_keeping_waits(search: Search, sequence: Array) -> int:
    """Offer a sequence. If it breaks a rule and waits are limited, also offer its jobs inserted whole, in its order."""
    score, problem = search.offer(sequence), search.problem
    if score < INFEASIBLE or not problem.has(Feature.MAX_WAITS) or problem.sharing:
        return score
    return search.offer(_inserted_whole(problem, sequence, search.rng).sequence)


def offer_first(search: Search, given: list[Array]) -> None:
    """The user's orders, or else some by rules."""
    for sequence in given:
        offer_keeping_waits(search, sequence)
    if not given and offer_keeping_waits(search, edd(search.problem)) >= INFEASIBLE:
        offer_keeping_waits(search, by_target_times(search.problem))
        offer_keeping_waits(search, by_deadlines(search.problem))


def on_machines_that_fit(problem: Problem, sequence: Array) -> Array:
    """Unpausable work that is too long for all of its machine's open intervals takes another of its choices."""
    assert problem.calendars
    longest = integers(
        [(np.minimum(rows[:, 1], problem.horizon) - rows[:, 0]).max() for rows in problem.calendars.stretches]
    )
    fits = problem.calendars.pausable[problem.operation] | (problem.duration <= longest[problem.machine])
    fitting = np.arange(problem.size)
    fitting[problem.operation[fits]] = np.flatnonzero(fits)
    return np.where(fits[sequence], sequence, fitting[problem.operation[sequence]])


class InStretches:
    """Moves a search from the problem without calendars to one with stretches, and its result back."""

    def __init__(self, search: Search, given: list[Found], improves: bool) -> None:
        self.search, problem = search, search.problem
        self.timer = timer = Timer(problem)
        orders = [search.best.sequence, *([atcs(problem)] if improves and not given else [])]
        found = [*given, *(Found(on_machines_that_fit(problem, order)) for order in orders)]
        if problem.has(Feature.MAX_WAITS):
            found.append(_inserted_whole(problem, orders[0], search.rng))
        first = min((timer.quickly(*each) for each in found), key=lambda timed: timed.score)
        count = int(np.clip(MODES // len(problem.operation), 1, MOST_STRETCHES)) if improves else 1
        split, sequence, self.old_mode = timer.stretches.around(first.sequence, first.starts, count)
        search.restart(engine_for(split, search.engine.backends))
        search.offer(sequence)

    def result(self) -> tuple[Array, Array]:
        """The best sequence and its starts. One that breaks a rule still keeps to the calendars."""
        sequence = self.old_mode[self.search.best.sequence]
        if self.search.best.score < INFEASIBLE:
            return sequence, self.search.best_starts()
        self.search.keep(timed := self.timer.quickly(sequence))
        return sequence, timed.starts
