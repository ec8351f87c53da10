"""Compiles kernels for CUDA, and keeps them on disk.

Numba compiles under a lock that would stop the CPU's own kernels from loading. So a background thread has this module,
run as a program, fill the cache in another process.
"""

import importlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cache
from types import FunctionType, SimpleNamespace
from typing import Any

from numba import cuda, types

from gpujit.kernels.compiling.jit import BACKGROUND, Array, fingerprint
from gpujit.kernels.compiling.pointers import at
from gpujit.kernels.launching.launchers import Kernel, Share

body: Callable[[Share, Any], None]  # Each copy of `_entry` gets its own.


def _entry(first: int, last: int, threads: int, words: int, scratch: Array, task: Any, _: None) -> None:
    thread = cuda.grid(1)
    if thread < threads:
        body(Share(first + thread, last, threads, at(scratch, thread * words)), task)  # noqa: F821


class Nulls:
    """numba-cuda cannot pass None, so this passes a null pointer. A function in its place is called first."""

    def prepare_args(self, kind: Any, value: Any, **_: Any) -> tuple[Any, Any]:
        if kind is not types.none:
            return kind, value
        if value is not None:
            value()
        return types.CPointer(types.int8), 0


@cache
def entry_of(kernel: Kernel) -> Any:
    entry = FunctionType(_entry.__code__, {**globals(), "body": kernel.body}, kernel.name)
    entry.__qualname__ = (
        f"{kernel.name}_{fingerprint(kernel.module)}_{fingerprint('gpujit.kernels.launching.gpu_build')}"
    )
    return entry


def _signature(task: Any) -> tuple[Any, ...]:
    return *[types.int64] * 4, types.CPointer(types.int64), task, types.none


def _is_cached(kernel: Kernel, task: Any) -> bool:
    """Also True if there is no cache to fill."""
    with suppress(RuntimeError):
        dispatcher = cuda.jit(cache=True)(entry_of(kernel))
        return dispatcher._cache.load_overload(_signature(task), dispatcher.targetctx) is not None
    return True


@cache
def build(kernel: Kernel, task: Any) -> Any:
    """numba-cuda's dispatcher of a kernel, for tasks of this Numba type."""
    if threading.current_thread().name == BACKGROUND and not _is_cached(kernel, task):
        order = pickle.dumps((kernel.module, kernel.name, task, cuda.current_context().device.compute_capability))
        command = [sys.executable, "-c", "from gpujit.kernels.launching.gpu_build import fill_cache; fill_cache()"]
        with suppress(OSError):  # If that fails, the kernel is compiled here.
            subprocess.run(command, input=order, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    # The shops' kernels keep to 128 registers almost for free. The others would spill.
    options: dict[str, Any] = {"extensions": [Nulls()], "max_registers": 128 if ".shop." in kernel.module else None}
    try:
        cuda.jit(cache=True)(entry_of(kernel))
        options["cache"] = True
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        pass
    return cuda.jit(_signature(task), **options)(entry_of(kernel))


def fill_cache() -> None:
    """Build the kernel that standard input names. It opens no CUDA context, which would take the device's memory."""
    from numba.cuda import dispatcher
    from numba.cuda.cudadrv import devices

    if hasattr(os, "nice"):
        os.nice(19)
    module, name, task, capability = pickle.load(sys.stdin.buffer)
    context = SimpleNamespace(device=SimpleNamespace(compute_capability=capability, id=0))
    devices._runtime.get_or_create_context = lambda _: context
    devices._runtime.ensure_context = nullcontext
    dispatcher._Kernel.bind = lambda self: self.library.get_cubin()
    build(getattr(importlib.import_module(module), name), task)
