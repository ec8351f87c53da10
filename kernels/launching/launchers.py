"""What a kernel is, and how the CPU runs one. `gpu.py` runs the same kernels on CUDA."""

import time
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from types import FunctionType
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpujit.kernels.compiling.jit import Array, compiled, device
from gpujit.kernels.compiling.lanes import Lanes, all_lanes
from gpujit.kernels.compiling.pointers import raw
from gpujit.kernels.compiling.references import Reference, by_value, in_host_memory, refer
from gpujit.kernels.launching.threads import in_parallel

WORK_PER_THREAD = 1500  # moves or timed operations that repay waking a CPU thread
SHARED_WORDS = 6144  # what every GPU gives a block of threads without being asked
LINE_WORDS = 8
FIRST_PART_WORK, PART_SECONDS = 300_000, 0.1
body: Callable[[Lanes, Any, Any], None]  # Each copy of `_in_vectors` gets its own.


class Share(NamedTuple):
    """A thread's part of a launch: the items `range(first, last, step)`, and its own memory."""

    first: int
    last: int
    step: int
    scratch: Array
    shared: Array  # A warp has this in shared memory, if it fits there.


class Kernel:
    """Decorates a function of a `Share` and a task, which is a named tuple of numbers and contiguous arrays.

    It calls `raw` on both, and sees the arrays flat. No item may read what another item of the launch writes.
    """

    interleaves = False

    def __init__(self, function: Callable[[Share, Any], None]) -> None:
        self.name, self.module = function.__name__, function.__module__
        self.__module__, self.body = self.module, device(function)
        self.on_cpu = compiled(FunctionType(function.__code__, function.__globals__, self.name))

    def __reduce__(self) -> str:
        """It is pickled by its name, as a function is."""
        return self.name


class InterleavingKernel(Kernel):
    """A kernel whose threads go through much of their scratch memory in step. On a GPU, that memory is interleaved."""

    interleaves = True


def _in_vectors(part: Share, task: Any) -> None:
    body(all_lanes(), raw(part), raw(task))  # noqa: F821


class WarpKernel(Kernel):
    """A function of some lanes, a share and a task. Each item has a team: a warp, or a CPU's thread."""

    def __init__(self, function: Callable[[Lanes, Share, Any], None]) -> None:
        super().__init__(function)  # type: ignore[arg-type]
        names = {**globals(), "__name__": self.module, "body": self.body}
        self.on_cpu = compiled(FunctionType(_in_vectors.__code__.replace(co_qualname=self.name), names))


class Launcher(Hashable, Protocol):
    name: str
    xp: Any  # NumPy or CuPy

    between_parts: Callable[[], None]  # of a long launch, which it can end by raising

    def session(self) -> AbstractContextManager[Any]:
        """Return the context in which all other calls, and those of `xp`, must be made."""

    def constant(self, value: Any) -> Any:
        """Return an array or a named tuple of them that never changes, as kernels take it. It is uploaded once."""

    def record(self, value: Any) -> Any:
        """Return a named tuple of the launcher's arrays as kernels take it, for several launches."""

    def is_on_host(self, array: Any) -> bool: ...

    def download(self, array: Any) -> Array:
        """Copy an array to the host. Only this waits for the launches before it."""

    def keep_pace(self) -> None:
        """Wait if so many launches are queued that a time limit or Ctrl-C would be heard late."""

    def launch(self, kernel: Kernel, items: int, work: int, task: Any, scratch: int = 0, shared: int = 0) -> None:
        """Run a kernel with so many words for each `Share`. `work` is in units of about a tenth of a microsecond."""


def on_host(launcher: Launcher, array: Any) -> Array:
    return array if launcher.is_on_host(array) else launcher.download(array)


class InHostMemory:
    """What a launcher needs if its kernels work on NumPy's own arrays."""

    xp: Any = np
    between_parts: Callable[[], None] = staticmethod(lambda: None)

    def session(self) -> AbstractContextManager[Any]:
        return nullcontext()

    def constant(self, value: Any) -> Any:
        return value

    record = constant

    def keep_pace(self) -> None:
        """Launches are over when they return, so nothing is ever queued."""

    def is_on_host(self, array: Any) -> bool:
        return True

    def download(self, array: Any) -> Array:
        return array


def _run_share(kernel: Kernel, items: range, workers: int, scratch: int, shared: int, task: Any, k: int) -> None:
    memory = np.empty(shared + scratch + LINE_WORDS, np.int64)
    if shared:  # A row of lanes that straddles two lines of the cache is slow to read.
        memory = memory[-in_host_memory(memory)[1] // 8 % LINE_WORDS :]
    kernel.on_cpu(Share(items.start + k, items.stop, workers, memory[shared:], memory), task)


class CpuLauncher(InHostMemory):
    """A long launch runs in parts. Ctrl-C is heard between them."""

    name = "cpu"
    record = staticmethod(refer)  # type: ignore[assignment]

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._constants: dict[int, tuple[Any, Any]] = {}

    def constant(self, value: Any) -> Any:
        if id(value) not in self._constants:
            self._constants[id(value)] = value, refer(value) if isinstance(value, tuple) else value
        return self._constants[id(value)][1]

    def workers(self, work: int) -> int:
        return max(1, min(self.threads, work // WORK_PER_THREAD))

    def launch(self, kernel: Kernel, items: int, work: int, task: Any, scratch: int = 0, shared: int = 0) -> None:
        workers, left, count = min(self.workers(work), items), range(items), items * FIRST_PART_WORK // max(1, work)
        task = refer(task)
        while left:
            part, began = left[: max(count, workers)], time.perf_counter()
            in_parallel(partial(_run_share, kernel, part, workers, scratch, shared, task), min(workers, len(part)))
            if left := left[len(part) :]:
                count = int(len(part) * min(8, PART_SECONDS / (time.perf_counter() - began + 1e-6)))
                self.between_parts()


class Rehearsal(InHostMemory):
    """Runs nothing, but notes which kernels a task launches before it first waits for them."""

    name = "rehearsal"

    class Over(Exception):
        pass

    def __init__(self) -> None:
        self.needs: dict[tuple[Kernel, Any], None] = {}  # with the Numba type of their task

    def constant(self, value: Any) -> Any:
        return refer(value) if isinstance(value, tuple | Reference) else value

    def is_on_host(self, array: Any) -> bool:
        return False

    def download(self, array: Any) -> Array:
        raise self.Over

    def launch(self, kernel: Kernel, items: int, work: int, task: Any, scratch: int = 0, shared: int = 0) -> None:
        self.needs[kernel, by_value(task, in_host_memory, [], [])] = None

    def note(self, task: Callable[[Launcher], object]) -> "Rehearsal":
        with suppress(self.Over):
            task(self)
        return self
