"""Chooses between the CPU and the GPU, by measuring both on the user's own work."""

import time
import warnings
from collections.abc import Callable, Hashable

import numpy as np

from gpujit.kernels.jit import Array
from gpujit.kernels.launchers import CpuLauncher, CudaLauncher, Launcher, probe_cuda

Task = Callable[[Launcher], Array]


class Backends:
    """Runs tasks on the CPU, on CUDA, or (`auto`) on whichever was faster for the first task of that kind and size."""

    def __init__(self, choice: str, threads: int, uncovered: str | None) -> None:
        """`uncovered` says why the CUDA kernels cannot time the instance. Raises LookupError if CUDA is a must."""
        self.cpu = CpuLauncher(threads)
        self.cuda: CudaLauncher | None = None
        self.forced = choice == "cuda"
        self._faster: dict[Hashable, Launcher] = {}
        if choice == "cpu":
            self.reason = "the CPU was asked for"
            return
        name, self.reason = (None, uncovered) if uncovered else probe_cuda()
        if name is None and self.forced:
            raise LookupError(self.reason)
        if name == "cuda-simulator" and not self.forced:
            self.reason = "the CUDA simulator is for tests only"
        elif name is not None:
            self.cuda = CudaLauncher(name)

    @property
    def name(self) -> str:
        """CUDA's name, unless the CPU has won every comparison."""
        if self.cuda is None or (self._faster and self.cuda not in self._faster.values()):
            return self.cpu.name
        return self.cuda.name

    def run(self, kind: Hashable, work: int, task: Task) -> Array:
        if self.cuda is None or self.forced:
            return task(self.cuda or self.cpu)
        key = kind, work.bit_length()
        if key in self._faster:
            return task(self._faster[key])
        expected, cpu_seconds = _second_run(task, self.cpu)
        try:
            found, cuda_seconds = _second_run(task, self.cuda)
            fault = None if np.array_equal(found, expected) else "disagreed with the CPU"
        except Exception as error:  # A driver can fail in any way, and the CPU's answer is already here.
            fault = f"failed ({error})"
        if fault:
            self.cuda, self.reason = None, f"a launch on the GPU {fault}"
            warnings.warn(f"gpujit goes on without the GPU: {self.reason}", RuntimeWarning, stacklevel=2)
        else:
            self._faster[key] = self.cuda if cuda_seconds < cpu_seconds else self.cpu
            self.reason = f"a batch took {cuda_seconds:.2g} s on the GPU and {cpu_seconds:.2g} s on the CPU"
        return expected


def _second_run(task: Task, launcher: Launcher) -> tuple[Array, float]:
    """The first run compiles and uploads."""
    task(launcher)
    begin = time.perf_counter()
    return task(launcher), time.perf_counter() - begin
