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
    """Return a contiguous array, or all those in a named tuple, as flat pointers."""
    return value


def at(array: Array, offset: int) -> Array:
    """Return the words from `offset` on."""
    return array[offset:]


def split(array: Array, sizes: tuple[int, ...]) -> tuple[Array, ...]:
    """Return parts that begin these sizes apart."""
    return tuple(array[offset:] for offset in (0, *np.cumsum(sizes)))


def narrow(array: Array) -> Array:
    """Return the same memory as 32-bit cells, which read as 64-bit numbers."""
    return array.view(np.int32)


def own_part(scratch: Array, thread: int, words: int) -> Array:
    return scratch[thread * words :]


def interleaved_part(scratch: Array, thread: int, words: int) -> Array:
    """Return a thread's part as `own_part` does, but with the same word of all threads in a warp side by side."""
    return scratch[thread * words :]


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


class _Cells(types.Type):
    """A pointer to int32 cells.

    Values of that type would make Numba compile every function that they reach once more.
    """

    def __init__(self, bits: int, spacing: int) -> None:
        self.bits, self.spacing = bits, spacing  # of a cell, and in words between two words
        super().__init__(f"cells{bits}_{spacing}")


WARP = 32
NARROW, INTERLEAVED = _Cells(32, 1), _Cells(64, WARP)
WORD, HALF_WORD = ir.IntType(64), ir.IntType(32)
register_model(_Cells)(models.OpaqueModel)


def cell_address(builder: Any, kind: Any, pointer: Any, index: Any) -> Any:
    """Return where a cell of an array is."""
    index = resized(builder, index, WORD)
    if not isinstance(kind, _Cells):
        return builder.gep(pointer, [index])
    if kind.spacing > 1:
        half = builder.and_(index, WORD(int(kind.bits == 32)))
        index = builder.add(builder.mul(builder.sub(index, half), WORD(kind.spacing)), half)
    return builder.gep(builder.bitcast(pointer, ir.IntType(kind.bits).as_pointer()), [index])


def _moved(builder: Any, kind: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(cell_address(builder, kind, pointer, index), pointer.type)


@primitive(raw)
def _raw(value: Any) -> Any:
    return pointer_type(value), lambda context, builder, given: _to_pointers(context, builder, value, given)


@primitive(at)
def _at(array: Any, offset: Any) -> Any:
    return array, lambda _, builder, pointer, index: _moved(builder, array, pointer, index)


@primitive(own_part)
def _own_part(scratch: Any, thread: Any, words: Any) -> Any:
    def lower(_: Any, builder: Any, pointer: Any, number: Any, size: Any) -> Any:
        return builder.gep(pointer, [builder.mul(resized(builder, number, WORD), size)])

    return scratch, lower


@primitive(interleaved_part)
def _interleaved_part(scratch: Any, thread: Any, words: Any) -> Any:
    def lower(_: Any, builder: Any, pointer: Any, number: Any, size: Any) -> Any:
        number = resized(builder, number, WORD)
        lane = builder.and_(number, WORD(WARP - 1))
        first = builder.add(builder.mul(builder.sub(number, lane), size), lane)
        return builder.bitcast(builder.gep(pointer, [first]), cgutils.voidptr_t)

    return INTERLEAVED, lower


@primitive(split)
def _split(array: Any, sizes: Any) -> Any:
    kind = types.UniTuple(array, len(sizes) + 1)

    def lower(context: Any, builder: Any, pointer: Any, given: Any) -> Any:
        parts = [pointer]
        for size in cgutils.unpack_tuple(builder, given, len(sizes)):
            parts.append(_moved(builder, array, parts[-1], size))
        return context.make_tuple(builder, kind, parts)

    return kind, lower


@primitive(narrow)
def _narrow(array: Any) -> Any:
    kind = _Cells(32, getattr(array, "spacing", 1))
    return kind, lambda _, builder, pointer: builder.bitcast(pointer, cgutils.voidptr_t)


@primitive(operator.getitem, _Cells, types.Integer)
def _load(array: Any, index: Any) -> Any:
    def lower(_: Any, builder: Any, pointer: Any, cell: Any) -> Any:
        return resized(builder, builder.load(cell_address(builder, array, pointer, cell)), WORD)

    return types.int64, lower


@primitive(operator.setitem, _Cells, types.Integer, types.Type)
def _store(array: Any, index: Any, value: Any) -> Any:
    def lower(_: Any, builder: Any, pointer: Any, cell: Any, number: Any) -> None:
        builder.store(resized(builder, number, ir.IntType(array.bits)), cell_address(builder, array, pointer, cell))

    return types.none, lower
