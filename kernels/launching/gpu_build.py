"""Compiles kernels for CUDA, and keeps them on disk.

Numba compiles under a lock that would stop the CPU's own kernels from loading. So a background thread has another
process fill the cache. That finishes its list even if the search ends first.
"""

import logging
import threading
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache, partial
from types import FunctionType, SimpleNamespace
from typing import Any

import numba_cuda
from cuda.core import Stream
from numba import cuda, types

from gpujit.kernels.compiling.cache import DiskCache, fingerprint
from gpujit.kernels.compiling.clock import compile_clock
from gpujit.kernels.compiling.elsewhere import sole_compiler, start_elsewhere, wait_for
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.lanes import thread_lanes
from gpujit.kernels.compiling.pointers import at, interleaved_part, own_part
from gpujit.kernels.compiling.warps import shared_memory
from gpujit.kernels.launching.launchers import SHARED_WORDS, Kernel, Share, WarpKernel
from gpujit.kernels.launching.threads import BACKGROUND

Need = tuple[Kernel, Any]  # with the Numba type of its task
body: Callable[..., None]  # Each copy of an entry gets its own of both.
part_of: Callable[[Array, int, int], Array]
SECONDS_FOR_EACH = 300  # kernel; another process that takes longer is taken to hang
TRIES = 3
MOST_REGISTERS = 96  # so that a multiprocessor holds 21 warps


def _entry(first: int, last: int, threads: int, words: int, shared: int, memory: Array, task: Any) -> None:
    thread = cuda.grid(1)
    if thread < threads:
        own = part_of(memory, thread, words)  # noqa: F821
        body(Share(first + thread, last, threads, own, own), task)  # noqa: F821


def _warp_entry(first: int, last: int, warps: int, words: int, shared: int, memory: Array, task: Any) -> None:
    """A block is one warp. What does not fit in its shared memory comes after its scratch memory."""
    warp, thread = cuda.grid(1) >> 5, cuda.grid(1) & 31
    if warp < warps:
        own = own_part(memory, warp, words)
        near = shared_memory() if shared <= SHARED_WORDS else at(own, words - shared)
        body(thread_lanes(thread), Share(first + warp, last, warps, own, near), task)  # noqa: F821


@cache
def entry_of(kernel: Kernel) -> Any:
    names = {**globals(), "body": kernel.body, "part_of": interleaved_part if kernel.interleaves else own_part}
    entry = FunctionType((_warp_entry if isinstance(kernel, WarpKernel) else _entry).__code__, names, kernel.name)
    entry.__qualname__ = f"{kernel.name}_{fingerprint(kernel.module)}_{fingerprint(__name__)}"
    return entry


def _signature(task: Any) -> tuple[Any, ...]:
    return *[types.int64] * 5, types.CPointer(types.int64), task


class _GpuCache(DiskCache):
    def file_name(self, signature: Any, codegen: Any) -> str:
        """The capability counts as a plain tuple, since that is all that the process of `fill_cache` has."""
        runtime, capability = codegen.magic_tuple()
        target = SimpleNamespace(magic_tuple=lambda: (runtime, tuple(capability)))
        return super().file_name((*signature, numba_cuda.__version__), target)

    def reduce(self, code: Any) -> bytes:
        from numba.cuda.serialize import dumps

        return dumps(code._reduce_states())

    def rebuild(self, context: Any, state: Any) -> Any:
        from numba.cuda.dispatcher import _Kernel

        return _Kernel._rebuild(**state)


def _dispatcher(kernel: Kernel) -> Any:
    dispatcher = cuda.jit(max_registers=MOST_REGISTERS)(entry_of(kernel))
    dispatcher._cache = _GpuCache(entry_of(kernel))
    return dispatcher


def _is_on_disk(kernel: Kernel, task: Any) -> bool:
    dispatcher = _dispatcher(kernel)
    return dispatcher._cache.read(_signature(task), dispatcher.targetctx) is not None


def _compile_elsewhere(needs: list[Need]) -> None:
    """Have another process compile the kernels.

    One process compiles at a time, and may build these too. If all that fails, the kernels are compiled here.
    """
    capability = tuple(cuda.current_context().device.compute_capability)  # cuda-core's own tuple may not pickle.
    seconds = SECONDS_FOR_EACH * len(needs)
    for _ in range(TRIES):
        with sole_compiler(seconds):
            needs = [need for need in needs if not _is_on_disk(*need)]
        if needs and (process := start_elsewhere(partial(fill_cache, needs, capability))):
            wait_for(process, seconds)


@cache
def _announce() -> None:
    logging.getLogger("gpujit").warning("Compiling for the GPU, which can take a minute. Later runs reuse the kernels.")


def _make_way(needs: list[Need]) -> None:
    if missing := [need for need in needs if not _is_on_disk(*need)]:
        _compile_elsewhere(missing) if threading.current_thread().name == BACKGROUND else _announce()


def build_all(needs: list[Need], device: int) -> None:
    with compile_clock().running():
        _make_way(needs)
    for kernel, task in needs:
        build(kernel, task, device)


@cache
def build(kernel: Kernel, task: Any, device: int) -> Callable[[list[int], int, int, int], None]:
    """Return what launches a kernel on tasks of this Numba type, given its words, blocks, threads and shared bytes."""
    with compile_clock().running():
        _make_way([(kernel, task)])
        built = _dispatcher(kernel).compile(_signature(task))
    # numba-cuda would spend several calls of Python on each word, and they are all ready.
    built._prepare_args = lambda kind, words, stream, results, arguments: arguments.extend(words)
    null = Stream.from_handle(0)
    return lambda words, blocks, threads, shared: built.launch([words], (blocks, 1, 1), (threads, 1, 1), null, shared)


def fill_cache(needs: list[Need], capability: tuple[int, int]) -> None:
    """Compile kernels into the disk cache. This opens no CUDA context, which would take the device's memory."""
    from numba.cuda import dispatcher
    from numba.cuda.cudadrv import devices

    context = SimpleNamespace(device=SimpleNamespace(compute_capability=capability, id=0))
    devices._runtime.get_or_create_context = lambda _: context
    devices._runtime.ensure_context = nullcontext
    dispatcher._Kernel.bind = lambda self: self.library.get_cubin()
    with sole_compiler(0) as is_sole:
        build_all(needs * is_sole, 0)
