"""The two back ends. They hold memory and split up work; what a work item does is the same on both."""

import ctypes
import importlib.util
import sys
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, Protocol

import numba
import numpy as np

from gpujit.kernels.jit import Array, compile_clock
from gpujit.kernels.threads import in_parallel

WORK_PER_THREAD = 1500  # moves or timed operations that repay waking a CPU thread
BLOCK_SIZE = 64
SCRATCH_BYTES = 1 << 30
LAUNCH_SECONDS = 0.5  # Desktops reset a GPU whose kernel runs for 2 s.
FIRST_LAUNCH_WORK = 1 << 26


class Launcher(Protocol):
    name: str
    xp: Any  # NumPy or CuPy

    def constant(self, value: Any) -> Any:
        """A named tuple of arrays that never changes, as kernels take it."""

    def download(self, array: Any) -> Array: ...

    def lanes(self, rows: int, groups: int, work: int) -> int:
        """Into how many lanes to deal the rows of each of some groups."""

    def launch(self, kernel: Callable[..., None], items: int, work: int, scratch: int, *arguments: Any) -> None:
        """Run a CPU entry point, or the CUDA kernel of the same name, with `scratch` words for each thread."""


class CpuLauncher:
    name = "cpu"
    xp: Any = np

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def constant(self, value: Any) -> Any:
        return value

    def download(self, array: Any) -> Array:
        return array

    def _workers(self, work: int) -> int:
        return max(1, min(self.threads, work // WORK_PER_THREAD))

    def lanes(self, rows: int, groups: int, work: int) -> int:
        workers = self._workers(work)
        return 1 if groups >= 8 * workers else workers

    def launch(self, kernel: Callable[..., None], items: int, work: int, scratch: int, *arguments: Any) -> None:
        workers = min(self._workers(work), items)
        if items:
            in_parallel(lambda k: kernel(k, workers, items, np.empty(scratch, np.int64), *arguments), workers)


@cache
def probe_cuda() -> tuple[str | None, str]:
    """The name of the CUDA back end, or None, and what was found."""
    if importlib.util.find_spec("numba_cuda") is None:
        return None, "numba-cuda is not installed; install gpujit's cuda12 or cuda13 extra"
    if numba.config.ENABLE_CUDASIM:
        return "cuda-simulator", "NUMBA_ENABLE_CUDASIM is set"
    try:
        # Asking the driver first spares machines without one the second that importing CuPy takes.
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None, "no NVIDIA driver is installed"
    try:
        import cupy

        device = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
    except ImportError:
        return None, "CuPy is not installed; install gpujit's cuda12 or cuda13 extra"
    except Exception as error:
        return None, f"CUDA finds no usable device ({error})"
    return "cuda", device["name"].decode()


def to_host(array: Any) -> Any:
    """A copy of a device array. Anything else is returned as it is."""
    if hasattr(array, "copy_to_host"):
        return array.copy_to_host()
    if hasattr(array, "__cuda_array_interface__"):
        import cupy

        return cupy.asarray(array).get()
    return array


@cache
def _time_cuda_compiles() -> None:
    events = importlib.import_module("numba.cuda.core.event")
    events.Listener.register(type(compile_clock))
    events.register("numba-cuda:compiler_lock", compile_clock)


class CudaLauncher:
    """CuPy holds the memory and does the reductions. In the simulator, NumPy stands in for it."""

    def __init__(self, name: str) -> None:
        from numba import cuda

        _time_cuda_compiles()
        self.name = name
        self.block_size = BLOCK_SIZE
        self.launches = 0
        self.kernel_seconds = 0.0  # by CUDA events; the simulator is never timed
        self._cuda = cuda
        self._kernels = importlib.import_module("gpujit.kernels.cuda_kernels")
        self._constants: dict[int, tuple[Any, Any]] = {}
        self._work_per_launch: dict[str, float] = {}
        self.xp = importlib.import_module("cupy") if name == "cuda" else np
        self.max_blocks = 1 << 16 if name == "cuda" else 1

    def _on_device(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return type(value)(*map(self._on_device, value))
        if self.xp is not np and isinstance(value, np.ndarray | self.xp.ndarray):
            # Everything runs on the default stream, so Numba need not synchronise at each launch.
            return self._cuda.as_cuda_array(self.xp.asarray(value), sync=False)
        return value

    def constant(self, value: Any) -> Any:
        if id(value) not in self._constants:
            self._constants[id(value)] = value, self._on_device(value)
        return self._constants[id(value)][1]

    def download(self, array: Any) -> Array:
        return array if self.xp is np else array.get()

    def lanes(self, rows: int, groups: int, work: int) -> int:
        return rows

    def launch(self, kernel: Callable[..., None], items: int, work: int, scratch: int, *arguments: Any) -> None:
        if not items:
            return
        name = kernel.__name__
        affordable = SCRATCH_BYTES // (8 * scratch)
        block_size = max(1, min(self.block_size, affordable))
        blocks = max(1, min(-(-items // block_size), affordable // block_size, self.max_blocks))
        memory = self._on_device(self.xp.empty((scratch, blocks * block_size), np.int64))
        arguments = tuple(map(self._on_device, arguments))
        first = 0
        while first < items:
            # A neighbourhood is one launch, unless the rate seen so far says that it could meet the watchdog.
            share = self._work_per_launch.get(name, FIRST_LAUNCH_WORK) / max(work, 1)
            last = min(items, first + max(blocks * block_size, int(share * items)))
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", message=".*under-utilization")
                configured = getattr(self._kernels, name)[blocks, block_size]
            seconds = self._run(configured, first, last, memory, *arguments)
            if seconds > LAUNCH_SECONDS / 4:
                self._work_per_launch[name] = work * (last - first) / items * LAUNCH_SECONDS / seconds
            first = last

    def _run(self, kernel: Callable[..., None], *arguments: Any) -> float:
        self.launches += 1
        if self.xp is np:
            kernel(*arguments)
            return 0.0
        begin, end = self.xp.cuda.Event(), self.xp.cuda.Event()
        compiling = compile_clock.seconds
        begin.record()
        kernel(*arguments)
        end.record()
        end.synchronize()
        seconds = max(0.0, self.xp.cuda.get_elapsed_time(begin, end) / 1000 - (compile_clock.seconds - compiling))
        self.kernel_seconds += seconds
        return seconds
