"""Named tuples by reference, for code that runs only on the CPU.

Numba passes a tuple field by field. For a shop and its workspace that is some seventy words in every call, which is
slow to run and slower still to compile. A reference is the address of a row of words, one for each field.
"""

import hashlib
import operator
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

from gpujit.kernels.compiling.pointers import NARROW

T = TypeVar("T")
WORD = ir.IntType(64)


def refer(value: T) -> T:
    """What to give compiled code in place of a named tuple. Its fields read the same, with arrays as `raw` has them."""
    return value if isinstance(value, _Reference) else cast(T, _Reference(value))


class _Reference:
    def __init__(self, value: Any) -> None:
        fields = [refer(field) if isinstance(field, tuple) else field for field in value]
        self.__dict__.update(zip(value._fields, fields, strict=True), _replace=value._replace)
        kinds, words = zip(*map(_describe, fields), strict=True)
        self._words = np.array(words, np.int64)
        self._address, self._numba_type_ = self._words.ctypes.data, _type(type(value).__name__, value._fields, kinds)


def _describe(field: Any) -> tuple[Any, int]:
    """Its type in compiled code, and its word."""
    if isinstance(field, np.ndarray):
        assert field.flags.c_contiguous
        return _pointer(field.dtype), field.ctypes.data
    if isinstance(field, _Reference):
        return field._numba_type_, field._address
    if field is None:
        return types.none, 0
    return (types.boolean, int(field)) if isinstance(field, bool | np.bool_) else (types.int64, operator.index(field))


@cache
def _pointer(dtype: Any) -> Any:
    return NARROW if dtype == np.int32 else types.CPointer(from_dtype(dtype))


class _ReferenceType(types.Type):
    def __init__(self, title: str, names: tuple[str, ...], kinds: tuple[Any, ...]) -> None:
        self.fields = dict(zip(names, kinds, strict=True))
        super().__init__(f"{title}_{hashlib.sha256(str(self.fields).encode()).hexdigest()[:10]}")


_type = cache(_ReferenceType)
register_model(_ReferenceType)(models.OpaqueModel)


@unbox(_ReferenceType)
def _unbox(kind: _ReferenceType, reference: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(reference, "_address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _ReferenceType

    def generic_resolve(self, kind: _ReferenceType, name: str) -> Any:
        return kind.fields.get(name)


@lower_getattr_generic(_ReferenceType)
def _field(context: Any, builder: Any, kind: _ReferenceType, pointer: Any, name: str) -> Any:
    cell = builder.gep(builder.bitcast(pointer, WORD.as_pointer()), [WORD(list(kind.fields).index(name))])
    is_flag = kind.fields[name] == types.boolean
    wanted = WORD if is_flag else context.get_value_type(kind.fields[name])
    field = builder.load(builder.bitcast(cell, wanted.as_pointer()))
    field.set_metadata("invariant.load", builder.module.add_metadata([]))  # No write to an array can change it.
    return builder.trunc(field, ir.IntType(1)) if is_flag else field
