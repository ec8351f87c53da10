"""Keeps a record's arrays in a team's scratch memory while a kernel works on them. On a GPU that is shared memory."""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.lanes import Lanes
from gpujit.kernels.compiling.pointers import WORD, at, narrow
from gpujit.kernels.compiling.primitives import builtin
from gpujit.kernels.compiling.references import Stack, table
from gpujit.kernels.compiling.warps import meet, member, team_size
from gpujit.kernels.launching.launchers import SHARED_WORDS


class Staged:
    """A field of the record. The record's own words come first in scratch memory."""

    cells: int  # of 32 bits; 0 if it stays where it is
    place: int  # in words


def plan_staging(stack: Stack[Any], names: Iterable[str]) -> tuple[Any, int]:
    """As many of these fields as fit, in turn. Also the words that they take."""
    fields = stack.value._fields
    plan, words = table(Staged, len(fields)), len(fields)
    for name in names:
        cells = getattr(stack.value, name)[0].nbytes // 4
        if words + (cells + 1) // 2 <= SHARED_WORDS:
            plan[fields.index(name)] = cells, words
            words += (cells + 1) // 2
    return plan, words


@builtin
def _address(pointer: Any) -> Any:
    return types.int64, lambda _, builder, given: builder.ptrtoint(given, WORD)


@builtin
def _words_at(address: Any) -> Any:
    return types.CPointer(types.int64), lambda _, builder, given: builder.inttoptr(given, WORD.as_pointer())


@builtin
def _relocated(lanes: Any, record: Any, words: Any) -> Any:
    """A record like this one, whose words have just been written elsewhere. LLVM takes a record's for constant."""

    def lower(_: Any, builder: Any, __: Any, given: Any, pointer: Any) -> Any:
        code = ("mov.b64 $0, $1;", "=l,l,~{memory}") if lanes.threads > 1 else ("", "=r,0,~{memory}")
        address = builder.asm(ir.FunctionType(WORD, [WORD]), *code, [builder.ptrtoint(pointer, WORD)], True)
        return builder.inttoptr(address, given.type)

    return record, lower


@device
def _copy(lanes: Lanes, source: Array, target: Array, cells: int) -> None:
    for k in range(member(lanes), cells, team_size(lanes)):
        narrow(target)[k] = narrow(source)[k]


@device
def stage(lanes: Lanes, record: Any, plan: Any, fields: int, scratch: Array) -> Any:
    """The record, with the planned arrays in scratch memory."""
    words = _words_at(_address(record))
    for k in range(fields):
        _copy(lanes, _words_at(words[k]), at(scratch, plan[k].place), plan[k].cells)
        scratch[k] = _address(at(scratch, plan[k].place)) if plan[k].cells else words[k]
    meet(lanes)
    return _relocated(lanes, record, scratch)


@device
def unstage(lanes: Lanes, record: Any, plan: Any, fields: int, scratch: Array) -> None:
    meet(lanes)
    for k in range(fields):
        _copy(lanes, at(scratch, plan[k].place), _words_at(_words_at(_address(record))[k]), plan[k].cells)
    meet(lanes)
