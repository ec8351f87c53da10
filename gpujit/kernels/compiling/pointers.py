"""Arrays as bare pointers.

Indexing a pointer costs no check for negative indices, and passing one takes a register instead of seven. Run as plain
Python, as in the CUDA simulator, each function here gives NumPy views instead.
"""

import operator
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from gpujit.kernels.compiling.jit import Array, implement

T = TypeVar("T")


def raw(value: T) -> T:
    """A contiguous array, or all those in a named tuple, as flat pointers."""
    return value


def at(array: Array, offset: int) -> Array:
    """The words from `offset` on."""
    return array[offset:]


def split(array: Array, sizes: tuple[int, ...]) -> tuple[Array, ...]:
    """Parts that begin these sizes apart."""
    return tuple(array[offset:] for offset in (0, *np.cumsum(sizes)))


def narrow(array: Array) -> Array:
    """The same memory as 32-bit cells, which read as 64-bit numbers."""
    return array.view(np.int32)


def pointer_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        assert kind.layout == "C"
        return types.CPointer(kind.dtype)
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types([pointer_type(field) for field in kind], kind.instance_class)
    return kind


def _to_pointers(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.BaseNamedTuple):
        fields = [
            _to_pointers(context, builder, field, builder.extract_value(value, k)) for k, field in enumerate(kind)
        ]
        return context.make_tuple(builder, pointer_type(kind), fields)
    return value


class _Narrow(types.Type):
    """Its own type, since int32 values would make Numba compile every function that they reach once more."""


NARROW = _Narrow("narrow")
register_model(_Narrow)(models.OpaqueModel)


def _cell(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.gep(builder.bitcast(pointer, ir.IntType(32).as_pointer()), [index])


@intrinsic
def _raw(_: Any, value: Any) -> Any:
    return pointer_type(value)(value), lambda context, builder, _, given: _to_pointers(
        context, builder, value, given[0]
    )


@intrinsic
def _at(_: Any, array: Any, offset: Any) -> Any:
    return array(array, types.intp), lambda context, builder, _, given: builder.gep(given[0], [given[1]])


@intrinsic
def _split(_: Any, array: Any, sizes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        parts = [given[0]]
        for size in cgutils.unpack_tuple(builder, given[1]):
            parts.append(builder.gep(parts[-1], [size]))
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(array, len(sizes) + 1)(array, types.UniTuple(types.intp, len(sizes))), generate


@intrinsic
def _narrow(_: Any, array: Any) -> Any:
    return NARROW(array), lambda context, builder, _, given: builder.bitcast(given[0], cgutils.voidptr_t)


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.sext(builder.load(_cell(builder, *given)), ir.IntType(64))

    return types.int64(array, types.intp), generate


@intrinsic
def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        builder.store(builder.trunc(given[2], ir.IntType(32)), _cell(builder, *given[:2]))
        return context.get_dummy_value()

    return types.none(array, types.intp, types.int64), generate


implement(raw, lambda value: lambda value: _raw(value), inline=True)
implement(at, lambda array, offset: lambda array, offset: _at(array, offset), inline=True)
implement(split, lambda array, sizes: lambda array, sizes: _split(array, sizes), inline=True)
implement(narrow, lambda array: lambda array: _narrow(array), inline=True)
implement(operator.getitem, lambda a, k: (lambda a, k: _load(a, k)) if a == NARROW else None, inline=True)
implement(operator.setitem, lambda a, k, v: (lambda a, k, v: _store(a, k, v)) if a == NARROW else None, inline=True)
