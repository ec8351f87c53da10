"""How Python becomes machine code: the two decorators, the disk cache and the compile clock."""

import hashlib
import re
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import numpy.typing as npt
from numba import types
from numba.core import cgutils, event
from numba.extending import intrinsic, overload, register_jitable

Array: TypeAlias = npt.NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")


def device(function: F) -> F:
    """Mark timing logic that runs unchanged on the CPU, on CUDA and in the CUDA simulator.

    Such a function allocates nothing, and only indexes its arrays, from 0 upwards: on the CPU they are bare pointers.
    """
    return cast(F, register_jitable(forceinline=True)(function))


def outlined(function: F) -> F:
    """`device`, for a large function with several callers, which would be slow to compile into each."""
    return cast(F, register_jitable(forceinline=False)(function))


def compiled(function: F) -> F:
    """Compile a CPU entry point. It releases the GIL, counts no references and is cached on disk."""
    # Numba's cache misses edits to helpers in other files, so their hash goes into the cache file's name.
    function.__qualname__ += "_" + _fingerprint(function.__module__)
    options = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        return cast(F, numba.njit(**options)(function))


@cache
def _source(module: str) -> str:
    path = Path(__file__).parent.parent.joinpath(*module.split(".")[1:])
    return (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text(encoding="utf-8")


@cache
def _fingerprint(module: str) -> str:
    """A hash of a module's source and of all the private modules that it imports."""
    found, waiting = {module}, [module]
    while waiting:
        imported = set(re.findall(r"^from (gpujit\.(?:kernels|host)\.[\w.]+) import", _source(waiting.pop()), re.M))
        waiting += imported - found
        found |= imported
    return hashlib.sha256("".join(map(_source, sorted(found))).encode()).hexdigest()[:10]


def _pointer_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return types.CPointer(kind.dtype)
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types([_pointer_type(field) for field in kind], kind.instance_class)
    return kind


def _to_pointers(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.BaseNamedTuple):
        fields = [
            _to_pointers(context, builder, field, builder.extract_value(value, k)) for k, field in enumerate(kind)
        ]
        return context.make_tuple(builder, _pointer_type(kind), fields)
    return value


def _raw(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _to_pointers(context, builder, value, arguments[0])

    return _pointer_type(value)(value), generate


def _unchanged(value: T) -> T:
    return value


# raw(x) turns a contiguous array, or those in a named tuple, into bare pointers. Indexing them costs no check for
# negative indices, and passing one takes a register instead of seven.
raw = _unchanged if numba.config.DISABLE_JIT else intrinsic(_raw)


def split(array: Array, sizes: tuple[int, ...]) -> tuple[Array, ...]:
    """Parts of these sizes, and then the rest. They are for indexing from 0 upwards and for `split` only.

    Compiled, they have length 0. That folds away the check for negative indices, and spares a GPU their registers.
    """
    return tuple(np.split(array, np.cumsum(sizes)))


@intrinsic
def _views(typing_context: Any, array: Any, sizes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        view.shape = cgutils.pack_array(builder, [context.get_constant(types.intp, 0)])
        parts, stride = [view._getvalue()], builder.extract_value(view.strides, 0)
        for size in cgutils.unpack_tuple(builder, arguments[1]):
            view.data = cgutils.pointer_add(builder, view.data, builder.mul(size, stride))
            parts.append(view._getvalue())
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(array, len(sizes) + 1)(array, types.UniTuple(types.intp, len(sizes))), generate


@overload(split)
def _split(array, sizes):  # type: ignore[no-untyped-def]
    return lambda array, sizes: _views(array, sizes)


class _CompileClock(event.Listener):
    """Adds up the time that Numba spends compiling or loading from its cache."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._since = 0.0

    def on_start(self, _: Any) -> None:
        if self._depth == 0:
            self._since = time.perf_counter()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.perf_counter() - self._since


compile_clock = _CompileClock()
event.register("numba:compiler_lock", compile_clock)
