"""Runs kernels on CUDA. CuPy holds the memory; in the simulator, NumPy stands in for it."""

import importlib
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import cuda, types

from gpujit.kernels.compiling.jit import Array, compile_clock
from gpujit.kernels.launching.gpu_build import build, entry_of
from gpujit.kernels.launching.launchers import InHostMemory, Kernel

BLOCK_SIZE = 128
LEAST_BLOCKS = 128  # Small launches are spread over all multiprocessors; with fewer blocks numba-cuda warns.
SCRATCH_BYTES = 1 << 30
LAUNCH_SECONDS = 0.5  # Desktops reset a GPU whose kernel runs for 2 s.
FIRST_LAUNCH_WORK = 1 << 22  # under half a second even on one CPU core


class Marshalled(NamedTuple):
    """A value as a launch passes it, with each array as one address."""

    kind: Any
    value: Any
    owner: Any  # keeps the memory alive


@cache
def _time_cuda_compiles() -> None:
    events = importlib.import_module("numba.cuda.core.event")
    events.Listener.register(type(compile_clock))
    events.register("numba-cuda:compiler_lock", compile_clock)


def _grid(threads: int) -> tuple[int, int]:
    size = min(BLOCK_SIZE, -(-threads // LEAST_BLOCKS))
    size -= size % 32 if size > 32 else 0
    return max(LEAST_BLOCKS, -(-threads // size)), size


class CudaLauncher:
    name = "cuda"

    def __init__(self) -> None:
        _time_cuda_compiles()
        self.xp: Any = importlib.import_module("cupy")
        self.launches = 0
        self.kernel_seconds = 0.0  # by CUDA events
        self._device = self.xp.cuda.runtime.getDevice()
        self._constants: dict[int, tuple[Any, Marshalled]] = {}
        self._work_per_launch: dict[Kernel, float] = {}

    def session(self) -> AbstractContextManager[Any]:
        """Kernels run on the null stream, so CuPy must too, whichever stream the caller has made current."""
        if self.xp.cuda.runtime.getDevice() != self._device:
            raise RuntimeError(f"this instance's data are on CUDA device {self._device}, and another one is current")
        return self.xp.cuda.Stream.null

    def _marshal(self, value: Any) -> Marshalled:
        if isinstance(value, Marshalled):
            return value
        if isinstance(value, tuple):
            kinds, values, owners = zip(*map(self._marshal, value), strict=True)
            return Marshalled(types.BaseTuple.from_types(kinds, type(value)), values, owners)
        if isinstance(value, np.ndarray | self.xp.ndarray):
            array = self.xp.asarray(value)
            assert array.flags.c_contiguous
            address = array.__cuda_array_interface__["data"][0]
            return Marshalled(types.CPointer(numba.from_dtype(array.dtype)), address, array)
        if value is None:
            return Marshalled(types.none, None, None)
        if isinstance(value, bool | np.bool_):
            return Marshalled(types.boolean, bool(value), None)
        return Marshalled(types.int64, int(value), None)

    def constant(self, value: Any) -> Any:
        if id(value) not in self._constants:
            self._constants[id(value)] = value, self._marshal(value)
        return self._constants[id(value)][1]

    def download(self, array: Any) -> Array:
        return array.get()

    def launch(self, kernel: Kernel, items: int, work: int, task: Any, scratch: int = 0) -> None:
        if not items:
            return
        passed = self._marshal(task)
        dispatcher = build(kernel, passed.kind)
        most_threads = max(1, min(items, SCRATCH_BYTES // (8 * scratch or 1)))
        memory = self._marshal(self.xp.empty(most_threads * scratch, np.int64))
        first = 0
        while first < items:
            # It is one launch, unless the rate seen so far, or a cautious guess, says that it could meet the watchdog.
            allowed = self._work_per_launch.get(kernel, FIRST_LAUNCH_WORK)
            count = min(items - first, max(1, int(items * allowed / max(work, 1))))
            threads = min(count, most_threads)
            begin, end = self.xp.cuda.Event(), self.xp.cuda.Event()
            # The last argument starts the clock once all others are marshalled, so Python's time is left out.
            dispatcher[_grid(threads)](first, first + count, threads, scratch, memory.value, passed.value, begin.record)
            end.record()
            end.synchronize()
            seconds = self.xp.cuda.get_elapsed_time(begin, end) / 1000
            self.launches, self.kernel_seconds = self.launches + 1, self.kernel_seconds + seconds
            done = work * count / items
            if count < items or seconds > LAUNCH_SECONDS:
                # Fewer threads would not finish sooner, so a launch shrinks only as far as the first guess.
                fitting = max(FIRST_LAUNCH_WORK, done * LAUNCH_SECONDS / max(seconds, 1e-6))
                self._work_per_launch[kernel] = min(fitting, 16 * max(allowed, done))
            first += count


class SimulatedLauncher(InHostMemory):
    """Numba's CUDA simulator, with tiny grids so that threads take several items. It is never timed."""

    name = "cuda-simulator"

    def __init__(self) -> None:
        self.launches = 0

    def _flat(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return type(value)(*map(self._flat, value))
        return value.reshape(-1) if isinstance(value, np.ndarray) else value

    def launch(self, kernel: Kernel, items: int, work: int, task: Any, scratch: int = 0) -> None:
        threads = min(items, 5)
        if threads:
            self.launches += 1
            memory = np.empty(threads * scratch, np.int64)
            cuda.jit(entry_of(kernel))[2, 3](0, items, threads, scratch, memory, self._flat(task), None)
