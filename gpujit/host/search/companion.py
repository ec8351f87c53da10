"""The population search on a GPU, beside a search on the CPU. They trade their best, and the CPU never waits."""

import atexit

import numpy as np

from gpujit.host.search.population import Population
from gpujit.host.search.run import Search
from gpujit.host.timing.backends import run_on
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.launchers import Launcher
from gpujit.kernels.moves import NO_MOVE

LEAST_SECONDS = 2  # A shorter run would be over before the GPU is ready.


class Companion:
    """Without a GPU or a time limit it does nothing, so that runs by iterations stay repeatable."""

    def __init__(self, search: Search) -> None:
        self.search, self.backends, self.done = search, search.engine.backends, False
        self._found: list[Array] = []
        seconds = search.limits.seconds
        if self.backends.may_use_gpu and seconds is not None and (seconds >= LEAST_SECONDS or self.backends.forced):
            self._thread = self.backends.in_background(self._run)
            atexit.register(self._thread.join, 0.5)  # Python must not end in the middle of a launch.

    def _run(self, gpu: Launcher) -> None:
        search, offered, taken = self.search, NO_MOVE, NO_MOVE
        many = Population(search.engine, [search.best.sequence], np.random.default_rng(search.best.score % 2**32))
        while not self.done:
            if (best := search.best).score < min(taken, many.best_score):
                taken = best.score
                many.newcomers.append(best.sequence)
            sequence = run_on(gpu, many.step)
            self.backends.used, self.backends.reason = gpu.name, "it searched beside the CPU"
            if many.best_score < min(offered, search.best.score):
                offered = many.best_score
                self._found.append(sequence)

    def news(self) -> Array | None:
        """Offer the GPU's latest to the search. Returns it if it is the best of all."""
        self.backends.report_faults()
        if not self._found:
            return None
        sequence, before = self.search.problem.in_route_order(self._found.pop()), self.search.best.score
        self._found.clear()
        return sequence if self.search.offer(sequence) < before else None

    def close(self) -> None:
        self.done = True
        self.news()
