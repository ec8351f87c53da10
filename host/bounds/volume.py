"""Raises a relaxation's bound by the volume algorithm (Barahona & Anbil 2000)."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from gpujit.host.bounds.apart import bound_apart, least_makespan
from gpujit.host.bounds.lagrangian import CapacityRelaxation, Prices
from gpujit.host.bounds.path import PathRelaxation
from gpujit.host.bounds.relaxed import without_calendars
from gpujit.host.problem import Problem
from gpujit.host.timing.engine import Engine
from gpujit.host.timing.engines import engine_for
from gpujit.kernels.compiling.clock import compile_clock
from gpujit.kernels.moves import INFEASIBLE

ROUNDING = 1e-13  # of the numbers that a bound is added up from; far more than floats can lose
SETUP_SECONDS = 10e-6  # about what a mode takes to lay out
PATIENCE = 20  # steps without a gain, after which they get shorter
LEAST_FACTOR = 1e-4


class VolumeAlgorithm:
    """`bound` is a score that no schedule is below. It holds from the start, and `work` raises it."""

    def __init__(self, engine: Engine, threads: int = 1) -> None:
        self.threads, self._given = threads, engine.problem
        self.problem: Problem = without_calendars(engine.problem)
        self._engine = engine if self.problem is engine.problem else engine_for(self.problem, engine.backends)
        self.seconds, self.finished = 0.0, not self.problem.features <= CapacityRelaxation.handles
        self.finished |= bool(self.problem.lots) and self.problem is not engine.problem  # Pauses let lots overlap more.
        self._relaxation: CapacityRelaxation | PathRelaxation | None = None
        self._first_prices: Prices | None = None

    def start_from(self, prices: Prices) -> None:
        self._first_prices = prices

    @cached_property
    def bound(self) -> int:
        return bound_apart(self._engine, self._makespan)

    @cached_property
    def _makespan(self) -> int:
        return least_makespan(self._given) if self._given.makespan_cost else 0

    def _begin(self, end: int) -> CapacityRelaxation | PathRelaxation:
        problem = self.problem
        relaxation = PathRelaxation.if_it_fits(problem) or CapacityRelaxation(
            problem, end + problem.mean_duration, self._first_prices, self.threads
        )
        self._apart = 0 if relaxation.signed else problem.makespan_cost * self._makespan
        self._prices, self._factor, self._failures = relaxation.prices, 0.03 if self._first_prices else 0.3, 0
        self._value, magnitude, self._direction = relaxation.evaluate(self._prices)
        self._note(self._value, magnitude)
        return relaxation

    def _note(self, value: float, magnitude: float) -> None:
        if math.isfinite(value):
            self.bound = max(self.bound, min(math.ceil(value - ROUNDING * magnitude) + self._apart, INFEASIBLE - 1))

    def _step(self, relaxation: CapacityRelaxation | PathRelaxation, score: int) -> None:
        direction = (
            self._direction if relaxation.signed else self._direction * ((self._prices > 0) | (self._direction > 0))
        )
        aim = score - self._apart if score < INFEASIBLE else 2 * abs(self._value) + self.problem.slopes
        length = float((direction**2).sum())
        prices = self._prices + direction * (self._factor * max(aim - self._value, 1) / max(length, 1e-9))
        prices = prices if relaxation.signed else np.maximum(prices, 0)
        value, magnitude, gradient = relaxation.evaluate(prices)
        if not math.isfinite(value):
            self.finished = True
            return
        self._note(value, magnitude)
        change = gradient - self._direction
        weight = float(np.clip(-(self._direction * change).sum() / max((change**2).sum(), 1e-9), 0.01, 0.1))
        if value > self._value:
            self._factor = min(2.0, self._factor * (1.1 if (gradient * direction).sum() >= 0 else 1))
            self._value, self._prices, self._failures = value, prices, 0
        elif (failures := self._failures + 1) < PATIENCE:
            self._failures = failures
        else:
            self._factor, self._failures = 0.66 * self._factor, 0
        self._direction = self._direction + weight * change
        self.finished = self._factor < LEAST_FACTOR or self.bound >= score

    def work(self, until: float, score: int, end: Callable[[], int]) -> None:
        """Go on until `seconds` reaches `until`. `score` and `end()` are those of the best schedule known."""
        if self._relaxation is None and until < SETUP_SECONDS * len(self.problem.operation) + 0.005:
            return
        while self.seconds < until and not self.finished and self.bound < INFEASIBLE:
            begin = compile_clock().without()
            if self._relaxation is None:
                self._relaxation = self._begin(end())
            else:
                self._step(self._relaxation, score)
            self.seconds += compile_clock().without() - begin
