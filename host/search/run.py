"""What every search shares: its limits, its clock, and the best sequence so far."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple, TypeVar

import numpy as np

from gpujit.host.bounds.volume import VolumeAlgorithm
from gpujit.host.timing.engine import Engine
from gpujit.host.timing.exact import Timed
from gpujit.kernels.compiling.clock import compile_clock
from gpujit.kernels.compiling.elsewhere import if_compiled
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE

T = TypeVar("T")
NO_SCHEDULE = "no feasible schedule exists"
BOUND_SHARE = 0.07  # of a search's time
MOST_IDLE = 1000  # iterations in a row that price no move, after which a limit on evaluations is out of reach
SLICES = 50  # into which a limit on evaluations is cut at least, so that it is not overrun by much


class Limits(NamedTuple):
    seconds: float | None
    iterations: int | None
    stalled: int | None  # iterations without an improvement
    evaluations: int | None = None


class Clock:
    """Counts iterations, and time without compiling, and says when to stop."""

    def __init__(self, limits: Limits, seed: int, threads: int) -> None:
        self.limits, self.threads = limits, threads
        self.rng = np.random.default_rng(seed)
        self.iterations = self.evaluations = self.last_improvement = 0
        self.stop_reason: str | None = None
        self.reserve = 0.0  # seconds of the limit that are kept for finishing
        self._checking, self._last_priced = 0.0, (0, 0)  # the evaluations, and the iteration that last added to them
        self.on_iteration: Callable[[], object] | None = None  # A true result stops the search.
        self._now = compile_clock().without
        self._began, self._total = self._now(), 0.0

    @property
    def seconds(self) -> float:
        return self._total or max(0.0, self._now() - self._began)

    def allow_for_packing(self, seconds: float) -> None:
        """Count the time that packing has taken, and keep half as much again for checking the result."""
        seconds = min(seconds, (self.limits.seconds or 0) / 5)
        self._began, self._checking = self._began - seconds, 1.5 * seconds

    def stop_clock(self) -> None:
        self._total = self.seconds

    @property
    def spent(self) -> float:
        """Return the share of the budget that is used up."""
        seconds, iterations, _, evaluations = self.limits
        return max(
            (self.seconds + self.reserve) / (seconds - self._checking) if seconds else 0,
            self.iterations / iterations if iterations else 0,
            self.evaluations / evaluations if evaluations else 0,
        )

    def stop(self, reason: str) -> None:
        self.stop_reason = self.stop_reason or reason

    def running(self) -> bool:
        seconds, iterations, stalled, evaluations = self.limits
        if evaluations is not None and self.evaluations >= evaluations:
            self.stop("evaluation limit")
        if evaluations and seconds is iterations is None and self.iterations >= self._last_priced[1] + MOST_IDLE:
            self.stop("finished")
        if iterations is not None and self.iterations >= iterations:
            self.stop("iteration limit")
        if stalled is not None and self.iterations - self.last_improvement >= stalled:
            self.stop("no improvement")
        if seconds is not None and self.seconds + self.reserve + self._checking >= seconds:
            self.stop("time limit")
        return self.stop_reason is None

    def steps_left(self, most: int) -> int:
        """Return how many iterations may follow, up to `most`, before one of their limits must be looked at."""
        _, iterations, stalled, evaluations = self.limits
        ends = iterations, stalled and stalled + self.last_improvement
        if evaluations is not None:  # Half of what is left, at the rate so far.
            most = min(most, 1 + self.iterations * (evaluations - self.evaluations) // (2 * self.evaluations + 1))
        return min([most, *(end - self.iterations for end in ends if end is not None)])

    def slice_of(self, work: int, each: float) -> int:
        """Return so much work for a thread, or less under a limit on evaluations, each of which takes `each` work."""
        evaluations = self.limits.evaluations
        return work if evaluations is None else min(work, 1 + int(each * evaluations / (SLICES * self.threads)))

    def tick(self, evaluations: int = 0) -> None:
        """End an iteration. Moves that have led to a new best should be counted before that is offered."""
        self.iterations += 1
        self.evaluations += evaluations
        if self.evaluations > self._last_priced[0]:
            self._last_priced = self.evaluations, self.iterations
        if self.on_iteration and self.on_iteration():
            self.stop("callback")


class _Stopped(BaseException):
    """Ends a launch. It is no Exception, which a back end would take for its own fault."""


class Best(NamedTuple):
    score: int
    sequence: Array
    starts: Array | None = None  # until they are asked for
    is_final: bool = True  # whether it is timed optimally


class Improvement(NamedTuple):
    seconds: float
    iterations: int
    score: int
    evaluations: int


class Search(Clock):
    def __init__(self, engine: Engine, limits: Limits, seed: int, threads: int) -> None:
        super().__init__(limits, seed, threads)
        self.lagrangian = VolumeAlgorithm(engine, threads)
        self.is_enough: Callable[[int, int], str | None] = lambda score, bound: None  # gives a reason to stop
        self.postpones = False  # whether it does without what another process is still compiling
        self.restart(engine)

    def attempt(self, task: Callable[[], T]) -> T | None:
        """Run a task that the search can do without. Return None if it is postponed."""
        return if_compiled(task) if self.postpones else task()

    def restart(self, engine: Engine) -> None:
        """Forget what was found, and go on with a problem that has the same costs and more rules."""
        self.engine, self.problem = engine, engine.problem
        if self.stop_reason in ("optimal", "gap", "target", "local optimum"):
            self.stop_reason = None
        self.best = Best(NO_MOVE, np.arange(self.problem.size))
        self.history: list[Improvement] = []

    @contextmanager
    def cutting_launches_short(self) -> Iterator[None]:
        """Leave this context from the middle of a long launch, once the search has stopped."""
        cpu, owner = self.engine.backends.cpu, threading.current_thread()

        def check() -> None:
            if threading.current_thread() is owner and not self.running():
                raise _Stopped

        before, cpu.between_parts = cpu.between_parts, check
        try:
            with suppress(_Stopped):
                yield
        finally:
            cpu.between_parts = before

    def offer(self, sequence: Array, score: int | None = None, starts: Array | None = None) -> int:
        """Keep a sequence if it is the best yet. Return its score, which it works out unless given a feasible one."""
        if score is None or score >= INFEASIBLE:
            score, starts = self.engine.timing(sequence)
        self.keep(Best(score, sequence, starts))
        return score

    def keep(self, timed: Timed | Best) -> None:
        """Keep a schedule that has its score already, if it is the best yet."""
        is_better = timed.score < self.best.score
        if is_better or (timed.score == self.best.score and timed.is_final > self.best.is_final):
            self.best = Best(timed.score, timed.sequence.copy(), timed.starts, timed.is_final)
        if is_better:
            self.history.append(Improvement(self.seconds, self.iterations, timed.score, self.evaluations))
            self.last_improvement = self.iterations + (len(self.history) > 1)
            self._compare_with_bound()

    def _compare_with_bound(self) -> None:
        if self.best.score <= self.lagrangian.bound < INFEASIBLE:
            self.stop_reason = "optimal"
        elif self.best.score < INFEASIBLE and (reason := self.is_enough(self.best.score, self.lagrangian.bound)):
            self.stop(reason)

    def best_starts(self) -> Array:
        starts = self.engine.timing(self.best.sequence)[1] if self.best.starts is None else self.best.starts
        self.best = self.best._replace(starts=starts)
        return starts

    def raise_bound(self, seconds: float) -> None:
        """Work on the bound until it has had so many seconds in all."""
        longest = int(self.problem.duration.max())
        self.lagrangian.work(seconds, self.best.score, lambda: int(self.best_starts().max(initial=0)) + longest)
        self._compare_with_bound()

    def tick(self, evaluations: int = 0) -> None:
        if self.history and self.stop_reason is None:
            self.attempt(lambda: self.raise_bound(min(BOUND_SHARE * self.seconds, self.lagrangian.seconds + 0.1)))
        super().tick(evaluations)
