"""A search on a GPU, beside one on the CPU. They trade their best, and the CPU never waits."""

import atexit
from collections.abc import Callable, Iterator

from gpujit.host.search.run import Search
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.launchers import Launcher

LEAST_SECONDS = 2  # A shorter run would be over before the GPU is ready.
GpuSearch = Callable[[Search, Launcher], Iterator[Array | None]]  # yields often, and a sequence if it has a good one


class Companion:
    """Without a GPU or a time limit it does nothing, so that runs by iterations stay repeatable."""

    def __init__(self, search: Search, steps: GpuSearch) -> None:
        self.search, self.steps, self.backends, self.done = search, steps, search.engine.backends, False
        self._found: list[Array] = []
        seconds = search.limits.seconds
        if self.backends.may_use_gpu and seconds is not None and (seconds >= LEAST_SECONDS or self.backends.forced):
            self._thread = self.backends.in_background(self._run)
            atexit.register(self._thread.join, 0.5)  # Python must not end in the middle of a launch.

    def _run(self, gpu: Launcher) -> None:
        with gpu.session():
            for sequence in self.steps(self.search, gpu):
                if self.done:
                    return
                self.backends.used, self.backends.reason = gpu.name, "it searched beside the CPU"
                self._found += [] if sequence is None else [sequence]

    def take(self) -> Array | None:
        """The GPU's latest, if it has any that has not been taken."""
        self.backends.report_faults()
        found, self._found = self._found, []
        return found[-1] if found else None

    def news(self) -> Array | None:
        """Offer the GPU's latest to the search. Returns it if it is the best of all."""
        sequence, before = self.take(), self.search.best.score
        return sequence if sequence is not None and self.search.offer(sequence) < before else None

    def close(self) -> None:
        self.done = True
