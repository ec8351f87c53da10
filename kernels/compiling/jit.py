"""How Python becomes machine code: the decorators."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy.typing as npt
from numba.extending import overload

from gpujit.kernels.compiling.cache import CpuCache, fingerprint
from gpujit.kernels.compiling.elsewhere import compile_once
from gpujit.kernels.compiling.helper_compiler import EntryCompiler, HelperCompiler

_PIPELINE = {"pipeline_class": HelperCompiler, "no_cfunc_wrapper": True}
Array: TypeAlias = npt.NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])


def device(function: F) -> F:
    """Mark timing logic that runs unchanged on the CPU, on CUDA and in the CUDA simulator.

    Such a function allocates nothing, and only indexes its arrays, from 0 upwards: on the CPU they are bare pointers.
    """
    return _implement(function, inline=True)


def outlined(function: F) -> F:
    """Mark a large `device` function with several callers, which would be slow to compile into each."""
    return _implement(function, inline=False)


def _implement(function: F, *, inline: bool) -> F:
    """Let compiled code call a function."""

    def choose(*_: Any) -> F:
        return function

    options = {"forceinline": inline}
    overload(function, jit_options=options, strict=False)(choose)
    overload(function, jit_options={**options, **_PIPELINE}, strict=False, target="cpu")(choose)
    return function


def compiled(function: F) -> F:
    """Compile a CPU entry point. It releases the GIL, counts no references and is cached on disk."""
    function.__qualname__ += "_" + fingerprint(function.__module__)
    options = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**options, pipeline_class=EntryCompiler)(function)
    dispatcher._cache, dispatcher.compile = CpuCache(function), partial(compile_once, dispatcher)
    return cast(F, dispatcher)


class Direct:
    """Calls a compiled function without Numba's look at the arguments' types, which takes some microseconds.

    Every call must have the types of the first.
    """

    def __init__(self, function: Any) -> None:
        self.function, self.call = function, self._first

    def _first(self, *arguments: Any) -> Any:
        self.call = self.function.compile(tuple(map(numba.typeof, arguments)))
        return self.call(*arguments)
