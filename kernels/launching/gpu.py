"""Runs kernels on CUDA. CuPy holds the memory; in the simulator, NumPy stands in for it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from numba import cuda

from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.pointers import WARP
from gpujit.kernels.compiling.references import Reference, by_value, refer
from gpujit.kernels.launching.gpu_build import build, build_all, entry_of
from gpujit.kernels.launching.launchers import SHARED_WORDS, CpuLauncher, InHostMemory, Kernel, Rehearsal, WarpKernel
from gpujit.kernels.launching.threads import BACKGROUND

BLOCK_SIZE = 128
LEAST_BLOCKS = 128  # Small launches are spread over all multiprocessors.
SCRATCH_BYTES = 1 << 30
MOST_WARPS = 8192  # with scratch memory of their own; no GPU runs as many at once
LAUNCH_SECONDS = 0.5  # Desktops reset a GPU whose kernel runs for 2 s.
QUEUE_SECONDS = 0.1
FIRST_LAUNCH_WORK = 1 << 22  # under half a second even on one CPU core


def _fitting_work(allowed: float, done: float, seconds: float, wanted: float) -> float:
    """Return the work that takes the wanted time, given that `done` took `seconds` when `allowed` was the guess.

    Fewer threads would not finish sooner, so it shrinks only as far as the first guess.
    """
    return min(max(FIRST_LAUNCH_WORK, done * wanted / max(seconds, 1e-6)), 16 * max(allowed, done))


class CudaLauncher:
    """A launch returns at once. Its task's fields are the kernel's arguments, so only NumPy's arrays are uploaded."""

    name = "cuda"
    launched: ClassVar[set[str]] = set()  # the kernels' names, for `gpujit bench`

    def __init__(self, device: int | None = None) -> None:
        import cupy

        self.xp: Any = cupy
        self.launches = 0
        self.between_parts: Callable[[], None] = lambda: None
        self._device = self.xp.cuda.runtime.getDevice() if device is None else device
        self._constants: dict[int, tuple[Any, Any]] = {}
        self._built: dict[tuple[Kernel, int], Any] = {}
        self._work_per_launch: dict[Kernel, float] = {}
        self._timings: list[tuple[Any, Any]] | None = None
        self._queued, self._most_queued = 0, float(FIRST_LAUNCH_WORK)  # work since the last wait
        self._queued_since: Any = None

    @contextmanager
    def session(self) -> Iterator[None]:
        """Kernels run on the null stream, so CuPy must too, whichever stream and device the caller has made current.

        Events put the caller's stream in order with the null stream, and the host waits for neither.
        """
        runtime, null = self.xp.cuda.runtime, self.xp.cuda.Stream.null
        if (current := runtime.getDevice()) != self._device:
            runtime.setDevice(self._device)
        if (own := self.xp.cuda.get_current_stream()).ptr:
            null.wait_event(own.record())
        try:
            with null:
                yield
        finally:
            if own.ptr:
                own.wait_event(null.record())
            if current != self._device and threading.current_thread().name != BACKGROUND:
                runtime.setDevice(current)

    def prepare(self, rehearsal: Rehearsal) -> None:
        build_all(list(rehearsal.needs), self._device)

    def place(self, array: Any) -> tuple[Any, int]:
        """Return an array on the device, and its address there. A table goes as its plain numbers."""
        assert array.flags.c_contiguous
        if isinstance(array, np.ndarray):
            array = self.xp.asarray(array.view(array.dtype[0], np.ndarray) if array.dtype.names else array)
        return array, array.data.ptr

    def is_on_host(self, array: Any) -> bool:
        return not isinstance(array, self.xp.ndarray)

    def record(self, value: Any) -> Any:
        return value

    def constant(self, value: Any) -> Any:
        if id(value) not in self._constants:
            placed = refer(value, self.place) if isinstance(value, tuple | Reference) else self.place(value)[0]
            self._constants[id(value)] = value, placed
        return self._constants[id(value)][1]

    def _sleep_until(self, event: Any) -> None:
        """The driver's other waits spin, on a core that the CPU's search may need. A fault of the device raises."""
        event.record()
        event.synchronize()

    def _event(self) -> Any:
        return self.xp.cuda.Event(block=True)

    def download(self, array: Any) -> Array:
        if threading.current_thread().name == BACKGROUND:
            self._sleep_until(self._event())
        self._queued, self._queued_since = 0, None
        return array.get()

    def _seconds_since(self, begin: Any, end: Any) -> float:
        self._sleep_until(end)
        self._queued, self._queued_since = 0, None
        return float(self.xp.cuda.get_elapsed_time(begin, end)) / 1000

    def keep_pace(self) -> None:
        if self._queued_since is None:
            self._queued, self._queued_since = 0, self._event()
            self._queued_since.record()
        elif (done := self._queued) > self._most_queued:
            seconds = self._seconds_since(self._queued_since, self._event())
            self._most_queued = _fitting_work(self._most_queued, done, seconds, QUEUE_SECONDS)

    def kernel_seconds(self) -> float:
        """Return the kernels' time since the last call, by CUDA events.

        Launches are timed only once this has been called.
        """
        timings, self._timings = self._timings or [], []
        with self.session():
            self._sleep_until(self._event())
        return sum(self.xp.cuda.get_elapsed_time(*events) for events in timings) / 1000

    def launch(self, kernel: Kernel, items: int, work: int, task: Any, scratch: int = 0, shared: int = 0) -> None:
        if not items:
            return
        self.launched.add(kernel.name)
        fields: list[int] = []
        kept: list[Any] = []
        kind = by_value(task, self.place, fields, kept)
        if (key := (kernel, id(kind))) not in self._built:
            self._built[key] = build(kernel, kind, self._device)
        is_warp, shared_bytes = isinstance(kernel, WarpKernel), 8 * shared * (shared <= SHARED_WORDS)
        words = scratch + shared - shared_bytes // 8
        most = max(1, min(items, SCRATCH_BYTES // (8 * words or 1), MOST_WARPS if is_warp and words else items))
        memory = self.xp.empty((most + -most % WARP * kernel.interleaves) * words, np.int64)
        first, address = 0, memory.data.ptr
        while first < items:
            # It is one launch, unless the rate seen so far, or a cautious guess, says that it could meet the watchdog.
            allowed = self._work_per_launch.get(kernel, FIRST_LAUNCH_WORK)
            count = min(items - first, max(1, int(items * allowed / max(work, 1))))
            workers, is_timed = min(count, most), count < items or self._timings is not None
            size = WARP if is_warp else min(BLOCK_SIZE, WARP * max(1, workers // (WARP * LEAST_BLOCKS)))
            blocks, done = workers if is_warp else -(-workers // size), work * count // items
            begin, end = (self._event(), self._event()) if is_timed else (None, None)
            if begin is not None:
                begin.record()
            self._built[key](
                [first, first + count, workers, words, shared, address, *fields], blocks, size, shared_bytes
            )
            self.launches, self._queued, first = self.launches + 1, self._queued + done, first + count
            if count < items:
                seconds = self._seconds_since(begin, end)
                self._work_per_launch[kernel] = _fitting_work(allowed, done, seconds, LAUNCH_SECONDS)
            elif end is not None:
                end.record()
            if self._timings is not None:
                self._timings.append((begin, end))
            if first < items:
                self.between_parts()


class SimulatedLauncher(InHostMemory):
    """Numba's CUDA simulator, with tiny grids so that threads take several items. It is never timed."""

    name = "cuda-simulator"

    def __init__(self) -> None:
        self.launches = 0

    def prepare(self, rehearsal: Rehearsal) -> None:
        """The simulator compiles nothing."""

    def _flat(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return type(value)(*map(self._flat, value))
        return value.reshape(-1) if isinstance(value, np.ndarray) else value

    def launch(self, kernel: Kernel, items: int, work: int, task: Any, scratch: int = 0, shared: int = 0) -> None:
        threads = min(items, 5)
        self.launches += threads > 0
        if isinstance(kernel, WarpKernel):  # The simulator has no shuffles.
            CpuLauncher(1).launch(kernel, items, work, task, scratch, shared)
        elif threads:
            memory = np.empty(threads * scratch, np.int64)
            cuda.jit(entry_of(kernel))[2, 3](0, items, threads, scratch, 0, memory, self._flat(task))
