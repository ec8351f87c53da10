"""A thread pool for compiled code that releases the GIL.

Numba's own `prange` is unsafe either after a fork or from two Python threads, whichever threading layer it uses.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import cache
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar

from gpujit.kernels.compiling.clock import CompileClock, adopt_clock, compile_clock

T = TypeVar("T")
MAX_THREADS = 1024
BACKGROUND = "gpujit-background"  # the name of threads that nobody waits for


def _quotas(root: Path) -> Iterator[float]:
    """Yield the quotas in cores of this process's control groups and all above them, in both of Linux's interfaces."""
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):
                folder = root / "sys/fs/cgroup" / controllers / group
                quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
                yield quota / period if quota > 0 else math.inf


@cache
def quota_cores(root: Path = Path("/")) -> int:
    """Return what a container's quota allows."""
    with suppress(OSError, ValueError):
        return math.ceil(min([MAX_THREADS, *_quotas(root)]))
    return MAX_THREADS


def core_count() -> int:
    """Return the number of cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, quota_cores())


class _Worker:
    """A thread that takes tasks.

    Python's own pool takes no more work once the main thread has ended, though other threads may still solve.
    """

    def __init__(self) -> None:
        self.orders: SimpleQueue[Any] = SimpleQueue()
        threading.Thread(target=self._serve, name="gpujit", daemon=True).start()

    def _serve(self) -> None:
        while True:
            self._carry_out(*self.orders.get())

    def _carry_out(self, task: Callable[[int], Any], index: int, clock: CompileClock, future: Future[Any]) -> None:
        adopt_clock(clock)
        try:
            future.set_result(task(index))
        except BaseException as error:
            future.set_exception(error)
        _idle.append(self)


_idle: list[_Worker] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def _free_worker() -> _Worker:
    try:
        return _idle.pop()
    except IndexError:
        return _Worker()


def _submit(task: Callable[[int], T], index: int) -> Future[T]:
    future: Future[T] = Future()
    try:
        _free_worker().orders.put((task, index, compile_clock(), future))
    except RuntimeError:  # No further thread can be started.
        future.set_result(task(index))
    return future


def in_parallel(task: Callable[[int], T], count: int, give_up: Callable[[], None] = lambda: None) -> list[T]:
    """Return the results of task(0) to task(count - 1).

    The calling thread takes the first. `give_up` can end the others.
    """
    if count == 1:
        return [task(0)]
    others = [_submit(task, index) for index in range(1, count)]
    try:
        return [task(0), *(future.result() for future in others)]
    except BaseException:
        give_up()
        wait(others)  # After Ctrl-C, none may go on with what the caller is about to read.
        raise
