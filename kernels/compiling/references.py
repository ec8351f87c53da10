"""Named tuples by reference, and tables whose rows have named fields.

Numba passes a tuple field by field. For a shop and its workspace that is some seventy words in every call, which is
slow to run and slower still to compile. A reference is the address of a row of words, one for each field.
"""

import ctypes
import hashlib
import operator
from collections.abc import Callable
from functools import cache
from typing import Any, Generic, TypeVar

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.pointers import NARROW, WORD
from gpujit.kernels.compiling.primitives import primitive, resized
from gpujit.kernels.compiling.warps import Layout

T = TypeVar("T")
Place = Callable[[Array], tuple[Any, int]]  # gives an array as kernels will see it, and its address


def in_host_memory(array: Array) -> tuple[Array, int]:
    try:  # This is four times as quick, and refuses an array that is not contiguous.
        return array, ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):  # It also refuses one that is empty or read-only.
        assert array.flags.c_contiguous
        return array, array.ctypes.data


def refer(value: T, place: Place = in_host_memory) -> T:
    """Return what to give compiled code in place of a named tuple.

    Its fields read the same, with arrays as `raw` has them.
    """
    if isinstance(value, Reference) and value._place == place:
        return value
    return Reference(value._value if isinstance(value, Reference) else value, place)  # type: ignore[return-value]


def table(row: type, shape: int | tuple[int, ...], cell: Any = np.int64) -> Any:
    """Return zeros, with a whole number for each field that the class `row` declares.

    `table[k].field` reads and writes.
    """
    assert not any(hasattr(np.record, name) for name in row.__annotations__), "NumPy's own would hide this field."
    return np.zeros(shape, [(name, cell) for name in row.__annotations__]).view(np.recarray)


class Reference:
    """Stands for a named tuple in compiled code. It has the tuple's fields, and the `address` of its words."""

    def __init__(self, value: Any, place: Place, count: int | None = None) -> None:
        """With a `count`, it stands for that many: each array has a row for each, and all else is shared."""
        self._value, self._place = value, place
        fields, kinds, row = list(value), [types.int64] * len(value), list(value)
        for k, given in enumerate(value):
            if type(given) is not int:
                fields[k], kinds[k], row[k] = _describe(given, place)
        words = np.array(row, np.int64)
        if count:
            strides = [given.strides[0] if isinstance(given, np.ndarray) else 0 for given in value]
            words = words + np.outer(np.arange(count, dtype=np.int64), strides)
        self.__dict__.update(zip(value._fields, fields, strict=True), _replace=value._replace)
        self._words, self.address = place(words)
        self._numba_type_ = _reference_type(value, kinds)


class Movable:
    """A reference to a named tuple of which all that changes lies in one array. A copy is a copy of that array.

    The first `ROOM` words of the array must be free. They take the words of the references that lead into it.
    """

    ROOM = 128

    def __init__(self, value: Any, memory: Array) -> None:
        self._shared = refer(value)  # It keeps alive what lies elsewhere.
        self._numba_type_, self.memory, self._begin = self._shared._numba_type_, memory, in_host_memory(memory)[1]
        pointers: list[int] = []
        self.address = self._move_in(self._shared, pointers, 0)[0]
        self._pointers = np.array(pointers)

    def _move_in(self, reference: Any, pointers: list[int], used: int) -> tuple[int, int]:
        """Return a reference's address from now on, and how many words are used. Note those that point inside."""
        words, inside = reference._words.copy(), []
        for k, name in enumerate(reference._value._fields):
            if isinstance(field := getattr(reference, name), Reference):
                words[k], used = self._move_in(field, pointers, used)
            if isinstance(field, Reference | np.ndarray) and 0 <= words[k] - self._begin < self.memory.nbytes:
                inside.append(k)
        if not inside:
            return reference.address, used
        self.memory[: self.ROOM][used : used + len(words)] = words
        pointers += [used + k for k in inside]
        return self._begin + 8 * used, used + len(words)

    def copy(self) -> "Movable":
        other, memory = object.__new__(Movable), self.memory.copy()
        other._shared, other._numba_type_, other._pointers = self._shared, self._numba_type_, self._pointers
        other.memory, other._begin = in_host_memory(memory)
        other.address = self.address + (distance := other._begin - self._begin)
        memory[self._pointers] += distance
        return other


class Stack(Generic[T]):
    """Many named tuples of one shape, kept as one whose arrays have a row for each. Compiled code can index it."""

    def __init__(self, value: T, count: int) -> None:
        self._rows = reference = Reference(value, in_host_memory, count)
        self.value, self.address = value, reference.address
        self._numba_type_ = _StackType(reference._numba_type_)

    def __getitem__(self, k: int) -> T:
        value: Any = self.value
        return value._make(field[k] if isinstance(field, np.ndarray) else field for field in value)


def by_value(value: Any, place: Place, words: list[int], kept: list[Any]) -> Any:
    """Add a named tuple's fields to `words`, as the arguments of a CUDA kernel, and return its Numba type.

    Arrays become their addresses, and join `kept`, which must outlive the launch. Truth values become whole numbers.
    """
    kinds = []
    for field in value:
        if isinstance(field, int | np.integer | np.bool_ | None):
            kind, word = types.none if field is None else types.int64, int(field or 0)
        elif isinstance(field, tuple):
            kinds.append(by_value(field, place, words, kept))
            continue
        elif isinstance(field, Reference):
            assert field._place == place, "A reference must be one of the launcher's constants."
            kind, word = field._numba_type_, field.address
        else:
            kind, (array, word) = _pointer(field.dtype), place(field) if field.size else (field, 0)
            kept.append(array)
        kinds.append(kind)
        words.append(word)
    key = by_value, type(value), *map(id, kinds)
    if key not in _types:
        _types[key] = types.BaseTuple.from_types(kinds, type(value))
    return _types[key]


def _describe(field: Any, place: Place) -> tuple[Any, Any, int]:
    """Return the field as it is kept, its type in compiled code, and its word."""
    if isinstance(field, np.ndarray) and field.ndim:
        array, address = place(field)
        return array, _pointer(field.dtype), address
    if isinstance(field, (tuple, Reference)):
        field = refer(field, place)
    if isinstance(field, (Reference, Movable, Stack, Layout)):
        return field, field._numba_type_, field.address
    if isinstance(field, float):
        return field, types.float64, np.array(field).view(np.int64).item()
    if field is None:
        return None, types.none, 0
    return field, types.boolean if isinstance(field, bool | np.bool_) else types.int64, int(field)


@cache
def _pointer(dtype: Any) -> Any:
    if dtype.names:
        return _TableType(_RowType(dtype.names, 8 * dtype[0].itemsize))
    return NARROW if dtype == np.int32 else types.CPointer(from_dtype(dtype))


_types: dict[Any, Any] = {}


def _reference_type(value: Any, kinds: list[Any]) -> Any:
    """Return the type of a reference with these fields. Numba's types are slow to hash, but each exists once."""
    key = type(value), *map(id, kinds)
    if key not in _types:
        _types[key] = _ReferenceType(type(value).__name__, value._fields, kinds)
    return _types[key]


def _digest(value: Any) -> str:
    return hashlib.sha256(str(value).encode()).hexdigest()[:10]


class _ReferenceType(types.Type):
    def __init__(self, title: str, names: tuple[str, ...], kinds: list[Any]) -> None:
        self.fields = dict(zip(names, kinds, strict=True))
        super().__init__(f"{title}_{_digest(self.fields)}")


class _StackType(types.Type):
    def __init__(self, member: _ReferenceType) -> None:
        self.member, self.stride = member, 8 * len(member.fields)
        super().__init__(f"stack_of_{member.name}")


class _RowType(types.Type):
    def __init__(self, names: tuple[str, ...], bits: int) -> None:
        self.fields, self.bits = dict.fromkeys(names, types.int64), bits
        super().__init__(f"row{bits}_{_digest(names)}")


class _TableType(types.Type):
    def __init__(self, member: _RowType) -> None:
        self.member, self.stride = member, member.bits // 8 * len(member.fields)
        super().__init__(f"table_of_{member.name}")


def _unbox(_: Any, reference: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(reference, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


def _member(rows: Any, index: Any) -> Any:
    def lower(_: Any, builder: Any, pointer: Any, k: Any) -> Any:
        return builder.gep(pointer, [builder.mul(resized(builder, k, WORD), WORD(rows.stride))])

    return rows.member, lower


for _kind in (_ReferenceType, _StackType, _RowType, _TableType):
    register_model(_kind)(models.OpaqueModel)
for _kind in (_ReferenceType, _StackType):
    unbox(_kind)(_unbox)
for _kind in (_StackType, _TableType):
    primitive(operator.getitem, _kind, types.Integer)(_member)


@infer_getattr
class _ReferenceFields(AttributeTemplate):
    key: type = _ReferenceType

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return kind.fields.get(name)


@infer_getattr
class _RowFields(_ReferenceFields):
    key = _RowType


def _cell(builder: Any, kind: Any, pointer: Any, name: str, cell: Any) -> Any:
    return builder.gep(builder.bitcast(pointer, cell.as_pointer()), [WORD(list(kind.fields).index(name))])


@lower_getattr_generic(_ReferenceType)
def _field(context: Any, builder: Any, kind: _ReferenceType, pointer: Any, name: str) -> Any:
    is_flag = kind.fields[name] == types.boolean
    wanted = WORD if is_flag else context.get_value_type(kind.fields[name])
    field = builder.load(builder.bitcast(_cell(builder, kind, pointer, name, WORD), wanted.as_pointer()))
    field.set_metadata("invariant.load", builder.module.add_metadata([]))  # No write to an array can change it.
    return builder.trunc(field, ir.IntType(1)) if is_flag else field


@lower_getattr_generic(_RowType)
def _read(_: Any, builder: Any, kind: _RowType, pointer: Any, name: str) -> Any:
    return resized(builder, builder.load(_cell(builder, kind, pointer, name, ir.IntType(kind.bits))), WORD)


@lower_setattr_generic(_RowType)
def _write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    (kind, given), (pointer, value) = signature.args, values
    cell = ir.IntType(kind.bits)
    number = resized(builder, context.cast(builder, value, given, types.int64), cell)
    builder.store(number, _cell(builder, kind, pointer, name, cell))
