"""First schedules, and how a method that needs convex timing runs on a problem with calendars."""

import numpy as np

from gpujit.host.building.layout import Layout
from gpujit.host.features import Feature
from gpujit.host.problem import Problem, integers
from gpujit.host.search.insertion import Inserter
from gpujit.host.search.rules import atcs, by_deadlines, by_target_times, edd
from gpujit.host.search.run import Search
from gpujit.host.timing.engines import engine_for
from gpujit.host.timing.exact import Found, Timer
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE

MODES, MOST_STRETCHES = 12_000, 60  # about so many in all; and for each operation on each of its machines


def _inserted_whole(problem: Problem, sequence: Array) -> Found:
    return Inserter(Layout(problem)).whole_trains(sequence)


def offer_found(search: Search, found: Found) -> int:
    """Offer a schedule, with its starts if its order does not settle them. Return its score."""
    if not search.problem.sharing:
        return search.offer(found.sequence)
    search.keep(timed := Timer(search.problem).best(found))
    return timed.score


def offer_keeping_waits(search: Search, found: Found) -> int:
    """If it breaks a rule and waits are limited, also offer its jobs inserted whole, in its order."""
    score = offer_found(search, found)
    if score < INFEASIBLE or not search.problem.has(Feature.MAX_WAITS):
        return score
    return offer_found(search, _inserted_whole(search.problem, found.sequence))


def offer_first(search: Search, given: list[Found]) -> None:
    """Offer the user's schedules, or else some by rules."""
    for found in given:
        offer_keeping_waits(search, found)
    if not given and offer_keeping_waits(search, Found(edd(search.problem))) >= INFEASIBLE:
        offer_keeping_waits(search, Found(by_target_times(search.problem)))
        offer_keeping_waits(search, Found(by_deadlines(search.problem)))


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
            found.append(_inserted_whole(problem, orders[0]))
        first = min((timer.quickly(*each) for each in found), key=lambda timed: timed.score)
        count = int(np.clip(MODES // len(problem.operation), 1, MOST_STRETCHES)) if improves else 1
        split, sequence, self.old_mode = timer.stretches.around(first.sequence, first.starts, count)
        search.restart(engine_for(split, search.engine.backends))
        search.offer(sequence)

    def result(self) -> tuple[Array, Array]:
        """Return the best sequence and its starts. One that breaks a rule still keeps to the calendars."""
        sequence = self.old_mode[self.search.best.sequence]
        if self.search.best.score < INFEASIBLE:
            return sequence, self.search.best_starts()
        self.search.keep(timed := self.timer.quickly(sequence))
        return sequence, timed.starts
