"""A search on a GPU, beside one on the CPU. They trade their best, and the CPU never waits."""

import atexit
import threading
from collections.abc import Callable, Iterator
from typing import Any

from gpujit.host.search.run import Search
from gpujit.kernels.compiling.clock import compile_clock
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.launchers import Launcher, Rehearsal

LEAST_SECONDS = 2  # A shorter run would be over before the GPU is ready.
PARTING_SECONDS = 0.3
GpuSearch = Callable[[Launcher], Iterator[Array | None]]  # yields often, and a sequence if it has a good one


class Companion:
    """A GPU that was asked for by name takes its first step before the CPU goes on, and off the clock.

    Without a time limit, runs must be repeatable. Such a GPU then takes a step in each iteration, and any other none.
    """

    def __init__(self, search: Search, gpu_search: GpuSearch) -> None:
        self.search, self.gpu_search, self.backends = search, gpu_search, search.engine.backends
        self._found: list[Array] = []
        self._steps: Iterator[Array | None] | None = None
        self._thread: threading.Thread | None = None
        self._is_closed, seconds = False, search.limits.seconds
        if self.backends.forced:
            with compile_clock().running(), self.backends.cuda.session():
                self._step(self.backends.cuda)
        if self.backends.may_use_gpu and seconds is not None and (seconds >= LEAST_SECONDS or self.backends.forced):
            self._thread = self.backends.in_background(self._run)

    def _step(self, gpu: Any) -> None:
        if self._steps is None:
            gpu.prepare(Rehearsal().note(lambda launcher: next(self.gpu_search(launcher))))
            if self._is_closed:
                return
            self._steps = self.gpu_search(gpu)
        sequence = next(self._steps)
        self.backends.used, self.backends.reason = gpu.name, "it searched beside the CPU"
        self._found += [] if sequence is None else [sequence]

    def _run(self, gpu: Launcher) -> None:
        while not self._is_closed:
            self._step(gpu)

    def news(self) -> Array | None:
        """Offer the GPU's latest sequence to the search, and return it if it is the best of all."""
        if self.backends.forced and self._thread is None:
            with self.backends.cuda.session():
                self._step(self.backends.cuda)
        self.backends.report_faults()
        found, self._found, before = self._found, [], self.search.best.score
        return found[-1] if found and self.search.offer(found[-1]) < before else None

    def close(self) -> None:
        self._is_closed = True
        if self._thread and self._steps:  # Python must not end in the middle of a launch.
            self._thread.join(PARTING_SECONDS)
            if self._thread.is_alive():
                atexit.register(self._thread.join, PARTING_SECONDS)
