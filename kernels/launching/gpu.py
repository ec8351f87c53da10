"""Runs kernels on CUDA. CuPy holds the memory; in the simulator, NumPy stands in for it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from numba import cuda

from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.pointers import WARP
from gpujit.kernels.compiling.references import Reference, cells_of, refer
from gpujit.kernels.launching.gpu_build import build, build_all, entry_of
from gpujit.kernels.launching.launchers import SHARED_WORDS, CpuLauncher, InHostMemory, Kernel, Rehearsal, WarpKernel
from gpujit.kernels.launching.threads import BACKGROUND

BLOCK_SIZE = 128
LEAST_BLOCKS = 128  # Small launches are spread over all multiprocessors; with fewer blocks numba-cuda warns.
SCRATCH_BYTES = 1 << 30
LAUNCH_SECONDS = 0.5  # Desktops reset a GPU whose kernel runs for 2 s.
FIRST_LAUNCH_WORK = 1 << 22  # under half a second even on one CPU core


def _grid(threads: int) -> tuple[int, int]:
    """Blocks are whole warps. Threads beyond the last have nothing to do."""
    size = min(BLOCK_SIZE, WARP * max(1, threads // (WARP * LEAST_BLOCKS)))
    return max(LEAST_BLOCKS, -(-threads // size)), size


class CudaLauncher:
    """A launch returns at once. Its task goes to the device as a record, of which the kernel gets the address."""

    name = "cuda"
    launched: ClassVar[set[str]] = set()  # the kernels' names, for `gpujit bench`

    def __init__(self, device: int | None = None) -> None:
        import cupy

        self.xp: Any = cupy
        self.launches = 0
        self.between_parts: Callable[[], None] = lambda: None
        self._device = self.xp.cuda.runtime.getDevice() if device is None else device
        self._constants: dict[int, tuple[Any, Any]] = {}
        self._dispatchers: dict[tuple[Kernel, int], Any] = {}
        self._work_per_launch: dict[Kernel, float] = {}
        self._timings: list[tuple[Any, Any]] | None = None

    @contextmanager
    def session(self) -> Iterator[None]:
        """Kernels run on the null stream, so CuPy must too, whichever stream and device the caller has made current."""
        runtime = self.xp.cuda.runtime
        if (current := runtime.getDevice()) != self._device:
            runtime.setDevice(self._device)
        try:
            with self.xp.cuda.Stream.null:
                yield
        finally:
            if current != self._device and threading.current_thread().name != BACKGROUND:
                runtime.setDevice(current)

    def prepare(self, rehearsal: Rehearsal) -> None:
        build_all(list(rehearsal.needs), self._device)

    def place(self, array: Any) -> tuple[Any, int]:
        assert array.flags.c_contiguous
        array = self.xp.asarray(cells_of(array) if array.dtype.names else array)
        return array, array.__cuda_array_interface__["data"][0]

    def is_on_host(self, array: Any) -> bool:
        return not isinstance(array, self.xp.ndarray)

    def record(self, value: Any) -> Any:
        return refer(value, self.place)

    def constant(self, value: Any) -> Any:
        if id(value) not in self._constants:
            placed = self.record(value) if isinstance(value, tuple | Reference) else self.place(value)[0]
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
        return array.get()

    def kernel_seconds(self) -> float:
        """By CUDA events, since the last call. Launches are timed only once this has been called."""
        timings, self._timings = self._timings or [], []
        with self.session():
            self._sleep_until(self._event())
        return sum(self.xp.cuda.get_elapsed_time(*events) for events in timings) / 1000

    def launch(self, kernel: Kernel, items: int, work: int, task: Any, scratch: int = 0) -> None:
        if not items:
            return
        self.launched.add(kernel.name)
        record = refer(task, self.place)
        if (key := (kernel, id(record._numba_type_))) not in self._dispatchers:
            self._dispatchers[key] = build(kernel, record._numba_type_, self._device)
        dispatcher = self._dispatchers[key]
        is_warp = isinstance(kernel, WarpKernel)
        shared = scratch * (is_warp and scratch <= SHARED_WORDS)
        most_threads = max(1, min(items, SCRATCH_BYTES // (8 * (scratch - shared) or 1)))
        padding = -most_threads % WARP * kernel.interleaves
        memory = (
            self.place(self.xp.empty((most_threads + padding) * scratch, np.int64)) if scratch > shared else (None, 0)
        )
        first = 0
        while first < items:
            # It is one launch, unless the rate seen so far, or a cautious guess, says that it could meet the watchdog.
            allowed = self._work_per_launch.get(kernel, FIRST_LAUNCH_WORK)
            count = min(items - first, max(1, int(items * allowed / max(work, 1))))
            threads, is_timed = min(count, most_threads), count < items or self._timings is not None
            begin, end = (self._event(), self._event()) if is_timed else (None, None)
            # The last argument starts the clock once all others are marshalled, so Python's time is left out.
            dispatcher[(max(LEAST_BLOCKS, threads), WARP, 0, 8 * shared) if is_warp else _grid(threads)](
                first, first + count, threads, scratch, memory[1], (record.address, begin and begin.record)
            )
            if end is not None and count < items:
                self._sleep_until(end)
                seconds, done = self.xp.cuda.get_elapsed_time(begin, end) / 1000, work * count / items
                # Fewer threads would not finish sooner, so a launch shrinks only as far as the first guess.
                fitting = max(FIRST_LAUNCH_WORK, done * LAUNCH_SECONDS / max(seconds, 1e-6))
                self._work_per_launch[kernel] = min(fitting, 16 * max(allowed, done))
            elif end is not None:
                end.record()
            if self._timings is not None:
                self._timings.append((begin, end))
            self.launches, first = self.launches + 1, first + count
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

    def launch(self, kernel: Kernel, items: int, work: int, task: Any, scratch: int = 0) -> None:
        threads = min(items, 5)
        self.launches += threads > 0
        if isinstance(kernel, WarpKernel):  # The simulator has no shuffles.
            CpuLauncher(1).launch(kernel, items, work, task, scratch)
        elif threads:
            memory = np.empty(threads * scratch, np.int64)
            cuda.jit(entry_of(kernel))[2, 3](0, items, threads, scratch, memory, self._flat(task))
