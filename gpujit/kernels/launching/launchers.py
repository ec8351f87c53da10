"""What a kernel is, and how the CPU runs one. `gpu.py` runs the same kernels on CUDA."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from types import FunctionType
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpujit.kernels.compiling.jit import Array, compiled, device
from gpujit.kernels.launching.threads import in_parallel

WORK_PER_THREAD = 1500  # moves or timed operations that repay waking a CPU thread


class Share(NamedTuple):
    """A thread's part of a launch: the items `range(first, last, step)`, and its own scratch memory."""

    first: int
    last: int
    step: int
    scratch: Array


class Kernel:
    """Decorates a function of a `Share` and a task, which is a named tuple of numbers and contiguous arrays.

    It calls `raw` on both, and sees the arrays flat. No item may read what another item of the launch writes.
    """

    def __init__(self, function: Callable[[Share, Any], None]) -> None:
        self.name, self.module = function.__name__, function.__module__
        self.body = device(function)
        self.on_cpu = compiled(FunctionType(function.__code__, function.__globals__, self.name))


class Launcher(Protocol):
    name: str
    xp: Any  # NumPy or CuPy

    def session(self) -> AbstractContextManager[Any]:
        """The context in which all other calls, and those of `xp`, must be made."""

    def constant(self, value: Any) -> Any:
        """A named tuple of arrays that never changes, as kernels take it."""

    def download(self, array: Any) -> Array: ...

    def launch(self, kernel: Kernel, items: int, work: int, task: Any, scratch: int = 0) -> None:
        """Run a kernel with `scratch` words for each thread. `work` is in units of about a tenth of a microsecond."""


class InHostMemory:
    """What a launcher needs if its kernels work on NumPy's own arrays."""

    xp: Any = np

    def session(self) -> AbstractContextManager[Any]:
        return nullcontext()

    def constant(self, value: Any) -> Any:
        return value

    def download(self, array: Any) -> Array:
        return array


class CpuLauncher(InHostMemory):
    name = "cpu"

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def workers(self, work: int) -> int:
        return max(1, min(self.threads, work // WORK_PER_THREAD))

    def launch(self, kernel: Kernel, items: int, work: int, task: Any, scratch: int = 0) -> None:
        workers = min(self.workers(work), items)
        if items:
            in_parallel(lambda k: kernel.on_cpu(Share(k, items, workers, np.empty(scratch, np.int64)), task), workers)
