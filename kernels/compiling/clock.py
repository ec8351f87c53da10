"""Time limits leave compiling out. Each thread has its own clock, so that one search's compiling stops no other's."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class CompileClock:
    """Adds up the time that Numba takes to compile or to load from the cache, or that is spent waiting for it."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth, self._since, self._lock = 0, 0.0, threading.RLock()

    def enter(self) -> None:
        with self._lock:
            if self._depth == 0:
                self._since = time.perf_counter()
            self._depth += 1

    def leave(self) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                self.seconds += time.perf_counter() - self._since

    @contextmanager
    def running(self) -> Iterator[None]:
        """Count as compiling what Numba's lock does not cover."""
        self.enter()
        try:
            yield
        finally:
            self.leave()

    def without(self) -> float:
        """Return a clock that stands still while compiling."""
        with self._lock:
            return (self._since if self._depth else time.perf_counter()) - self.seconds


_own = threading.local()


def compile_clock() -> CompileClock:
    """Return this thread's clock, or that of the thread that it works for."""
    if not hasattr(_own, "clock"):
        _own.clock = CompileClock()
    return _own.clock


def adopt_clock(clock: CompileClock) -> None:
    _own.clock = clock


class _Listener(event.Listener):
    def on_start(self, _: Any) -> None:
        compile_clock().enter()

    def on_end(self, _: Any) -> None:
        compile_clock().leave()


event.register("numba:compiler_lock", _Listener())
