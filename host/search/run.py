"""What every search shares: its limits, its clock, and the best sequence so far."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpujit.host.timing.engine import Engine
from gpujit.kernels.jit import Array, compile_clock
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE


class Limits(NamedTuple):
    seconds: float | None
    iterations: int | None
    stalled: int | None  # iterations without an improvement


class Clock:
    """Counts iterations, and time without compiling, and says when to stop."""

    def __init__(self, limits: Limits, seed: int, threads: int) -> None:
        self.limits, self.threads = limits, threads
        self.rng = np.random.default_rng(seed)
        self.iterations = self.evaluations = self.last_improvement = 0
        self.stop_reason: str | None = None
        self.on_iteration: Callable[[], object] = lambda: False  # A true result stops the search.
        self._began = time.perf_counter() - compile_clock.seconds

    @property
    def seconds(self) -> float:
        return max(0.0, time.perf_counter() - compile_clock.seconds - self._began)

    @property
    def spent(self) -> float:
        """The share of the budget that is used up."""
        seconds, iterations, _ = self.limits
        return max(self.seconds / seconds if seconds else 0, self.iterations / iterations if iterations else 0)

    def stop(self, reason: str) -> None:
        self.stop_reason = self.stop_reason or reason

    def running(self) -> bool:
        seconds, iterations, stalled = self.limits
        if iterations is not None and self.iterations >= iterations:
            self.stop("iteration limit")
        if stalled is not None and self.iterations - self.last_improvement >= stalled:
            self.stop("no improvement")
        if seconds is not None and self.seconds >= seconds:
            self.stop("time limit")
        return self.stop_reason is None

    def tick(self, evaluations: int) -> None:
        """End an iteration."""
        self.iterations += 1
        self.evaluations += evaluations
        if self.on_iteration():
            self.stop("callback")


class Best(NamedTuple):
    score: int
    sequence: Array
    seconds: float
    iteration: int


class Search(Clock):
    def __init__(self, engine: Engine, limits: Limits, seed: int, threads: int) -> None:
        super().__init__(limits, seed, threads)
        self.bound = engine.lower_bound()
        self.restart(engine)

    def restart(self, engine: Engine) -> None:
        """Forget what was found, and go on with a problem that has the same costs and more rules."""
        self.engine, self.problem = engine, engine.problem
        if self.stop_reason in ("optimal", "local optimum"):
            self.stop_reason = None
        self.best = Best(NO_MOVE, np.arange(self.problem.size), 0.0, 0)
        self.history: list[tuple[float, int, int]] = []  # seconds, iteration and score of each improvement

    def offer(self, sequence: Array, score: int | None = None) -> int:
        """Keep a sequence if it is the best yet. Returns its score, which it works out unless given a feasible one."""
        if score is None or score >= INFEASIBLE:
            score = self.engine.timing(sequence)[0]
        if score < self.best.score:
            self.best = Best(score, sequence.copy(), self.seconds, self.iterations)
            self.history.append((self.best.seconds, self.iterations, score))
            self.last_improvement = self.iterations + (len(self.history) > 1)
            if score <= self.bound < INFEASIBLE:
                self.stop_reason = "optimal"
        return score
