"""Compiles kernels for CUDA, and keeps them on disk.

Numba compiles under a lock that would stop the CPU's own kernels from loading. So a background thread has another
process fill the cache. That finishes its list even if the search ends first.
"""

import importlib
import logging
import os
import threading
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cache, partial
from types import FunctionType, SimpleNamespace
from typing import Any

from numba import cuda, types

from gpujit.kernels.compiling.elsewhere import start_elsewhere
from gpujit.kernels.compiling.jit import BACKGROUND, Array, compile_clock, fingerprint
from gpujit.kernels.compiling.pointers import interleaved_part, own_part
from gpujit.kernels.compiling.references import ADDRESS_TYPES
from gpujit.kernels.launching.launchers import Kernel, Share

Need = tuple[Kernel, Any]  # with the Numba type of its task
body: Callable[[Share, Any], None]  # Each copy of `_entry` gets its own of both.
part_of: Callable[[Array, int, int], Array]
_NULL = types.CPointer(types.int8)


def _entry(first: int, last: int, threads: int, words: int, scratch: Array, task: Any, _: None) -> None:
    thread = cuda.grid(1)
    if thread < threads:
        body(Share(first + thread, last, threads, part_of(scratch, thread, words)), task)  # noqa: F821


class Addresses:
    """Passes what numba-cuda cannot: a record by its address, and None as null. A function for None is called first."""

    def prepare_args(self, kind: Any, value: Any, **_: Any) -> tuple[Any, Any]:
        if kind is types.none:
            if value is not None:
                value()
            return _NULL, 0
        return (_NULL, value.address) if isinstance(kind, ADDRESS_TYPES) else (kind, value)


@cache
def entry_of(kernel: Kernel) -> Any:
    names = {**globals(), "body": kernel.body, "part_of": interleaved_part if kernel.interleaves else own_part}
    entry = FunctionType(_entry.__code__, names, kernel.name)
    entry.__qualname__ = f"{kernel.name}_{fingerprint(kernel.module)}_{fingerprint(__name__)}"
    return entry


def _signature(task: Any) -> tuple[Any, ...]:
    return *[types.int64] * 4, types.CPointer(types.int64), task, types.none


@cache
def _has_cache(kernel: Kernel) -> bool:
    """Where no folder is writable, every process compiles for itself."""
    with suppress(RuntimeError):
        return bool(cuda.jit(cache=True)(entry_of(kernel)))
    return False


_built: set[tuple[Kernel, Any, int]] = set()


def _is_ready(kernel: Kernel, task: Any, device: int) -> bool:
    if (kernel, task, device) in _built:
        return True
    if not _has_cache(kernel):
        return False
    dispatcher = cuda.jit(cache=True)(entry_of(kernel))
    return dispatcher._cache.load_overload(_signature(task), dispatcher.targetctx) is not None


def _compile_elsewhere(needs: list[Need]) -> None:
    """If that fails, the kernels are compiled here."""
    names = [(kernel.module, kernel.name, task) for kernel, task in needs if _has_cache(kernel)]
    if process := start_elsewhere(partial(fill_cache, names, cuda.current_context().device.compute_capability)):
        process.wait()


@cache
def _announce() -> None:
    logging.getLogger("gpujit").warning("Compiling for the GPU, which can take a minute. Later runs reuse the kernels.")


def _make_way(needs: list[Need], device: int) -> None:
    if missing := [need for need in needs if not _is_ready(*need, device)]:
        _compile_elsewhere(missing) if threading.current_thread().name == BACKGROUND else _announce()


def build_all(needs: list[Need], device: int) -> None:
    with compile_clock.running():
        _make_way(needs, device)
    for kernel, task in needs:
        build(kernel, task, device)


@cache
def build(kernel: Kernel, task: Any, device: int) -> Any:
    """numba-cuda's dispatcher of a kernel, for tasks of this Numba type."""
    with compile_clock.running():
        _make_way([(kernel, task)], device)
        # The shops' kernels keep to 128 registers almost for free. The others would spill with so few.
        options = {"extensions": [Addresses()], "max_registers": 128 if ".shop." in kernel.module else 168}
        dispatcher = cuda.jit(_signature(task), cache=_has_cache(kernel), **options)(entry_of(kernel))
    _built.add((kernel, task, device))
    return dispatcher


def fill_cache(names: list[tuple[str, str, Any]], capability: tuple[int, int]) -> None:
    """Build kernels, given by module, name and task. It opens no CUDA context, which would take the device's memory."""
    from numba.cuda import dispatcher
    from numba.cuda.cudadrv import devices

    if hasattr(os, "nice"):
        os.nice(19)
    context = SimpleNamespace(device=SimpleNamespace(compute_capability=capability, id=0))
    devices._runtime.get_or_create_context = lambda _: context
    devices._runtime.ensure_context = nullcontext
    dispatcher._Kernel.bind = lambda self: self.library.get_cubin()
    for module, name, task in names:
        build(getattr(importlib.import_module(module), name), task, 0)
