"""First schedules, and how a method runs where calendars make timing non-convex."""

from gpujit.host.search.rules import atcs, by_deadlines, by_wishes, edd
from gpujit.host.search.run import Search
from gpujit.host.search.shop.job_insertion import JobInserter
from gpujit.host.search.shop.stretches import Placer
from gpujit.host.timing.engines import engine_for
from gpujit.host.timing.shop_network import build_network, with_secants, without_ties
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE
from gpujit.kernels.single.timing import UNBOUNDED


def offer_keeping_waits(search: Search, sequence: Array) -> int:
    """Offer a sequence. If it breaks a rule and waits are limited, also offer its jobs inserted whole, in its order."""
    score, problem = search.offer(sequence), search.problem
    if score < INFEASIBLE or not (problem.max_wait < UNBOUNDED).any():
        return score
    linear = with_secants(problem)
    inserter = JobInserter(linear, build_network(without_ties(linear)), search.rng)
    inserter.restart(sequence)
    return search.offer(inserter.best)


def offer_first(search: Search) -> None:
    if offer_keeping_waits(search, edd(search.problem)) >= INFEASIBLE:
        offer_keeping_waits(search, by_wishes(search.problem))
        offer_keeping_waits(search, by_deadlines(search.problem))


class InStretches:
    """Moves a search from the problem without calendars to the one with stretches, and its result back."""

    def __init__(self, search: Search, given: Array | None, improves: bool) -> None:
        """`given` are the starts of the user's own schedule, if the search's best is that."""
        self.search, self.placer, self.plain = search, Placer(search.problem), search.problem
        if improves and given is None:
            search.offer(atcs(search.problem))
        sequence = search.best.sequence
        starts = search.best_starts() if given is None else given
        if given is None:
            sequence = self.plain.sequence_by(
                2 * starts + self.plain.duration[modes := self.plain.modes_of(sequence)], modes=modes
            )
        sequence, starts = self.placer.place(sequence, starts, keep_machines=given is not None)
        problem, first, self.old_mode = self.placer.around(sequence, starts, 60)
        search.restart(engine_for(problem, search.engine.backends))
        offer_keeping_waits(search, first)

    def result(self) -> tuple[Array, Array]:
        """The best sequence and its starts. One that breaks a rule still keeps to the calendars."""
        sequence = self.search.best.sequence
        starts = self.search.best_starts()
        if self.search.best.score < INFEASIBLE:
            return self.old_mode[sequence], starts
        return self.placer.place(self.old_mode[sequence], starts, keep_machines=True)
