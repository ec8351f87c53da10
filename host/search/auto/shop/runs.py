"""A *run* takes one schedule to a better one. It is a generator, which yields after a few milliseconds: a *slice*."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from gpujit.host.search.auto.lists.annealer import ListAnnealer
from gpujit.host.search.auto.shop.cost_budgets import BudgetWalker
from gpujit.host.search.auto.shop.elite import SIZE, EliteSet
from gpujit.host.search.auto.shop.flow_annealing import FlowAnnealer
from gpujit.host.search.auto.shop.lane_annealing import LaneAnnealer
from gpujit.host.search.run import Search
from gpujit.host.timing.exact import Found
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import NO_MOVE

SLICE_WORK, WORK_PER_SECOND = 250_000, 3e7  # Work is counted, so that a run by iterations can be repeated.
POSTPONED_SLICES = 10  # that a part is charged when it cannot run yet
MOVE_WORK = 10  # about
ITERATION_SECONDS, ITERATION_SLICES = 0.025, 4  # an iteration is the one with a time limit, and else the other


class Report(NamedTuple):
    moves: int
    found: Found | None  # if the run has a new best


Run = Iterator[Report]


class Walker(Protocol):
    @property
    def best(self) -> Array: ...

    @property
    def best_score(self) -> int: ...

    def run(self, hot: float, cold: float, work: int) -> int: ...


class Worker:
    """What one thread keeps from run to run."""

    def __init__(self, elite: EliteSet) -> None:
        self.elite, self.search, self.problem = elite, elite.search, elite.problem
        self.rng = elite.search.rng.spawn(1)[0]
        self.slice_work = self.search.slice_of(SLICE_WORK, MOVE_WORK / ITERATION_SLICES)
        self.runs, self.share = 0, 1.0  # of the budget that is left, the most that the present run may take

    @cached_property
    def lanes(self) -> LaneAnnealer:
        return LaneAnnealer(self.elite.model, self.rng)

    @cached_property
    def lists(self) -> ListAnnealer:
        return ListAnnealer(self.elite.listed[0], self.rng)

    @cached_property
    def flow(self) -> FlowAnnealer:
        return FlowAnnealer(self.elite.linear, self.elite.network, self.rng)

    @cached_property
    def budgets(self) -> BudgetWalker:
        return BudgetWalker(self.elite.linear, self.elite.network, self.rng)

    @property
    def is_fresh(self) -> bool:
        """Return whether the next run should forget much of its start."""
        return self.runs * self.search.threads < SIZE or len(self.elite.members) < SIZE // 2 or self.runs % SIZE == 0

    def cool(self, walker: Walker, heat: Callable[[float], float], work: float) -> Run:
        """Go through the temperatures from `heat(0)` to `heat(1)`; faster, if need be, to keep to the run's share."""
        search, began, done, reported = self.search, self.search.spent, 0.0, NO_MOVE
        step = min(self.slice_work / work, 0.25)
        while done < 1:
            moves = walker.run(heat(done), heat(min(1, done + step)), int(step * work))
            done = max(done + step, (search.spent - began) / max(1e-9, self.share * (1 - began)))
            is_better, reported = walker.best_score < reported, walker.best_score
            yield Report(moves, Found(walker.best, getattr(walker, "best_starts", None)) if is_better else None)

    def affordable(self, work: float) -> float:
        """Return the share of so much work that the run has the budget for."""
        seconds, iterations, _, evaluations = self.search.limits
        budget = min(WORK_PER_SECOND * (seconds or np.inf), ITERATION_SLICES * SLICE_WORK * (iterations or np.inf))
        budget = min(budget, MOVE_WORK * (evaluations or np.inf))
        return min(1, max(1e-3, 1 - self.search.spent) * self.share * budget / work)


class Running:
    """A run under way, the best that it has reported, and that again until it has been timed exactly."""

    def __init__(self, name: str, run: Run) -> None:
        self.name, self.run, self.is_over, self.slices, self.moves = name, run, False, 0, 0
        self.best: Found | None = None
        self.news: Found | None = None

    def advance(self, search: Search) -> int:
        """Go on for one iteration, and return the number of moves. A run that lacks compiled code ends."""
        before = self.moves
        if (is_over := search.attempt(lambda: self._take_slices(search))) is None:
            self.slices += POSTPONED_SLICES
        self.is_over = is_over is not False
        return self.moves - before

    def _take_slices(self, search: Search) -> bool:
        """Return whether the run is over."""
        until, last_slice = search.seconds + ITERATION_SECONDS, self.slices + ITERATION_SLICES
        is_counted = search.limits.seconds is None or search.limits.evaluations is not None
        for report in self.run:
            self.moves, self.slices = self.moves + report.moves, self.slices + 1
            self.best, self.news = report.found or self.best, report.found or self.news
            if (self.slices == last_slice and is_counted) or (
                search.limits.seconds is not None and search.seconds >= until
            ):
                return False
        return True
