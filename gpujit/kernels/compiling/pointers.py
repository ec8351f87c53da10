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
from numba.extending import models, register_model

from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.primitives import primitive, resized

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
WORD, HALF_WORD = ir.IntType(64), ir.IntType(32)
register_model(_Narrow)(models.OpaqueModel)


def cell_address(builder: Any, kind: Any, pointer: Any, index: Any) -> Any:
    """Where a cell of an array of whole numbers is."""
    cells = builder.bitcast(pointer, HALF_WORD.as_pointer()) if kind == NARROW else pointer
    return builder.gep(cells, [resized(builder, index, WORD)])


@primitive(raw)
def _raw(value: Any) -> Any:
    return pointer_type(value), lambda context, builder, given: _to_pointers(context, builder, value, given)


@primitive(at)
def _at(array: Any, offset: Any) -> Any:
    def lower(_: Any, builder: Any, pointer: Any, index: Any) -> Any:
        return builder.bitcast(cell_address(builder, array, pointer, index), pointer.type)

    return array, lower


@primitive(split)
def _split(array: Any, sizes: Any) -> Any:
    kind = types.UniTuple(array, len(sizes) + 1)

    def lower(context: Any, builder: Any, pointer: Any, given: Any) -> Any:
        parts = [pointer]
        for size in cgutils.unpack_tuple(builder, given, len(sizes)):
            parts.append(builder.gep(parts[-1], [size]))
        return context.make_tuple(builder, kind, parts)

    return kind, lower


@primitive(narrow)
def _narrow(array: Any) -> Any:
    return NARROW, lambda _, builder, pointer: builder.bitcast(pointer, cgutils.voidptr_t)


@primitive(operator.getitem, _Narrow, types.Integer)
def _load(array: Any, index: Any) -> Any:
    return types.int64, lambda _, builder, *cell: builder.sext(builder.load(cell_address(builder, NARROW, *cell)), WORD)


@primitive(operator.setitem, _Narrow, types.Integer, types.Type)
def _store(array: Any, index: Any, value: Any) -> Any:
    def lower(_: Any, builder: Any, pointer: Any, cell: Any, number: Any) -> None:
        builder.store(resized(builder, number, HALF_WORD), cell_address(builder, NARROW, pointer, cell))

    return types.none, lower
