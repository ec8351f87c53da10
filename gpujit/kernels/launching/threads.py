"""A thread pool for compiled code that releases the GIL.

Numba's own `prange` is unsafe either after a fork or from two Python threads, whichever threading layer it uses.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

T = TypeVar("T")
MAX_THREADS = 1024


def core_count() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="gpujit")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def in_parallel(task: Callable[[int], T], count: int, give_up: Callable[[], None] = lambda: None) -> list[T]:
    """The results of task(0) to task(count - 1). The calling thread takes the first. `give_up` can end the others."""
    if count == 1:
        return [task(0)]
    others = [_pool().submit(task, index) for index in range(1, count)]
    try:
        return [task(0), *(future.result() for future in others)]
    except BaseException:
        give_up()
        wait(others)  # After Ctrl-C, none may go on with what the caller is about to read.
        raise
