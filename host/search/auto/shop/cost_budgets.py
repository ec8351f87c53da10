"""Iterated search over cost budgets, for shops in which few operations have a cost.

There, annealing lets a cheap job drift late, and by the time its cost matters the way back is blocked by dearer ones.
This search decides first how early or late each operation may be, and then asks `LatenessTabu` for orders that fit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpujit.host.costs import pieces_of
from gpujit.host.problem import Problem
from gpujit.host.search.auto.shop.flow_annealing import FlowAnnealer
from gpujit.host.search.auto.shop.lateness_tabu import LatenessTabu
from gpujit.kernels.compiling.elsewhere import NotCompiledError
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.shop.network import Shop

ROUNDS, PATIENCE = 6, 500  # tabu runs for one set of budgets, and steps without a gain that end one
FRESH, RELAXED = 0.25, 0.3  # how often budgets are drawn anew, and how often from a relaxed timing
POLISH_WORK, POLISH_HEAT = 100_000, 0.03  # the temperature is a share of the cost
TOLERANCE = 0.7  # a cost this share higher is accepted about one time in three


class TargetTimes(NamedTuple):
    """Where an operation's start is cheapest, and the cost of a unit of time on either side."""

    opens: Array
    closes: Array
    earliness: Array
    tardiness: Array

    @property
    def costly(self) -> Array:
        return np.flatnonzero(self.earliness + self.tardiness)


def target_times(problem: Problem) -> TargetTimes:
    pieces = pieces_of(problem.on_modes(problem.held), problem.earliest, np.full(problem.size, problem.horizon))
    level, rising = (pieces.reaching(np.full(problem.size, slope)) for slope in (0, 1))
    earliness, tardiness = (
        -pieces.slope[level - 1] * (level > pieces.first),
        pieces.slope[rising] * (rising < pieces.last),
    )
    return TargetTimes(pieces.start[level], pieces.start[rising], earliness.astype(float), tardiness.astype(float))


class BudgetWalker:
    """One thread's search."""

    def __init__(self, problem: Problem, shop: Shop, rng: np.random.Generator) -> None:
        self.problem, self.targets, self.rng = problem, target_times(problem), rng.spawn(1)[0]
        self.tabu, self.annealer = LatenessTabu(shop, rng), FlowAnnealer(problem, shop, rng)
        self.costly = self.targets.costly if len(self.targets.costly) else np.arange(problem.size)
        self.best, self.best_score = np.arange(problem.size), NO_MOVE
        self.steps: Iterator[int] = iter(())

    def restart(self, sequence: Array) -> None:
        self.best, self.best_score = sequence, self.annealer.flow.time(sequence)
        self.steps = self._walk(sequence)

    def run(self, work: int) -> int:
        """Go on for about this much work, and return the number of tabu steps."""
        before = self.tabu.steps
        try:
            while work > 0:
                work -= next(self.steps)
        except NotCompiledError:
            self.best_score = NO_MOVE  # The walk has ended, so the next run must restart it.
            raise
        return self.tabu.steps - before

    def _draw(self, weights: Array) -> int:
        totals = np.cumsum(weights[self.costly] + 1e-12)
        return int(self.costly[np.searchsorted(totals, self.rng.random() * totals[-1])])

    def _deviations(self, starts: Array) -> tuple[Array, Array]:
        return np.maximum(self.targets.opens - starts, 0), np.maximum(starts - self.targets.closes, 0)

    def _give(self, early: Array, late: Array, money: float) -> None:
        """Spend money on one operation, most likely on the lateness of a cheap one."""
        amounts, rates = (early, self.targets.earliness) if self.rng.random() < 0.3 else (late, self.targets.tardiness)
        node = self._draw((rates > 0) / np.maximum(rates, 1))
        if rates[node] > 0:
            amounts[node] += int(min(money / rates[node], self.problem.horizon))

    def _budgets(self, sequence: Array, starts: Array) -> tuple[Array, Array]:
        """Return how early and how late each operation may be: about what it is now, with some money moved."""
        rng, targets, machine = self.rng, self.targets, self.problem.machine
        early, late = self._deviations(starts)
        costs, draw = early * targets.earliness + late * targets.tardiness, rng.random()
        if draw < FRESH:
            early[:] = late[:] = 0
            for share in rng.dirichlet(np.ones(rng.integers(1, 5))):
                self._give(early, late, share * costs.sum())
        elif draw < FRESH + RELAXED:
            # What the costly operations of one machine, or of all, would do with no others in their way.
            nodes = self.costly[(machine[self.costly] == machine[self._draw(costs)]) | (rng.random() < 0.2)]
            self.annealer.flow.time(sequence[np.isin(sequence, nodes)])
            early[nodes], late[nodes] = (each[nodes] for each in self._deviations(self.annealer.flow.starts))
        else:
            saved = 0.0
            for node in {self._draw(costs) for _ in range(rng.integers(1, 3))}:
                kept = 0 if rng.random() < 0.4 else rng.random()
                early[node], late[node] = kept * early[node], kept * late[node]
                saved += (1 - kept) * costs[node]
            if rng.random() < 0.75:
                self._give(early, late, saved)
        return early, late

    def _widen(self, opens: Array, closes: Array) -> None:
        """Open a window on a path that is still late, most likely where that is cheap."""
        heads, tails = self.tabu.best_times()
        late = np.maximum(heads - closes, 0) * (closes < self.problem.latest)
        early = np.maximum(heads + tails, 0) * (heads == opens) * (opens > self.problem.earliest)
        odds = late / np.maximum(self.targets.tardiness, 1), early / np.maximum(self.targets.earliness, 1)
        node = self._draw(odds[0] + odds[1])
        if self.rng.random() * (odds[0][node] + odds[1][node]) < odds[0][node]:
            closes[node] = min(closes[node] + late[node], self.problem.latest[node])
        else:
            opens[node] = max(opens[node] - early[node], self.problem.earliest[node])

    def _walk(self, current: Array) -> Iterator[int]:
        """Search without end, and yield the work that is done."""
        problem, flow = self.problem, self.annealer.flow
        score, starts = flow.time(current), flow.starts
        early = late = np.zeros(problem.size, np.int64)
        while True:
            opens = np.maximum(np.minimum(self.targets.opens - early, problem.latest), problem.earliest)
            closes = np.minimum(self.targets.closes + late, problem.latest)
            if problem.makespan_cost:
                closes = np.minimum(closes, (starts + problem.duration).max() - problem.duration)
            sequence = current
            for _ in range(ROUNDS):
                self.tabu.restart(sequence, opens, closes, PATIENCE)
                while not self.tabu.finished:
                    yield self.tabu.step_work * (20 + self.tabu.run(200_000))
                sequence = self.tabu.best
                if self.tabu.best_score <= 0:
                    break
                self._widen(opens, closes)
            self.annealer.restart(sequence)
            heat = POLISH_HEAT * self.annealer.best_score
            self.annealer.run(heat, heat / 20, POLISH_WORK)
            if self.annealer.best_score <= score * (1 + TOLERANCE * self.rng.exponential()):
                current = self.annealer.best
                score, starts = flow.time(current), flow.starts
                if score < self.best_score:
                    self.best, self.best_score = current, score
            yield POLISH_WORK + 100 * problem.size
            early, late = self._budgets(current, starts)
