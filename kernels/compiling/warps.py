"""Lanes that work together: vector instructions on the CPU, and a warp's own on a GPU.

The threads that share some lanes are a *team*: 32 on a GPU, and one on the CPU. All must reach each call here together.
What one has written, another may read only after they `meet`.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from gpujit.kernels.compiling.jit import device
from gpujit.kernels.compiling.lanes import Lanes, LanesType, Numbers, in_parts, negative, unpacked
from gpujit.kernels.compiling.pointers import HALF_WORD, NARROW, WARP, WORD
from gpujit.kernels.compiling.primitives import builtin, primitive, resized

_FLAG, _EVERY_THREAD = ir.IntType(1), HALF_WORD(-1)
_FROM_THREAD, _BALLOT, _SHARED = 0, 3, 3  # NVVM's numbers for a kind of shuffle, a kind of vote and a kind of memory


class _LayoutType(types.Type):
    def __init__(self, width: int, is_narrow: bool) -> None:
        self.width, self.is_narrow = width, is_narrow
        super().__init__(f"layout{width}_{is_narrow}")


class Mask(types.Type):
    """A set of lanes, with a bit for each. It has `&`, `|`, `~` and a truth value."""

    def __init__(self, width: int) -> None:
        self.cell = ir.IntType(width)
        super().__init__(f"mask{self.cell.width}")


register_model(_LayoutType)(models.OpaqueModel)
register_model(Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.cell))


class Layout:
    """As a field of a record, it has the kernel compiled for 32, 64, 128 or more lanes, of 32 bits or of 64."""

    address = 0

    def __init__(self, width: int, is_narrow: bool) -> None:
        self.width, self._numba_type_ = width, _LayoutType(width, is_narrow)


@builtin
def laid_out(lanes: Any, layout: Any) -> Any:
    return LanesType(layout.width, lanes.threads), lambda _, __, thread, ___: thread


@builtin
def cells_for(layout: Any, words: Any) -> Any:
    """Return memory as the layout's cells."""
    if layout.is_narrow:
        return NARROW, lambda _, builder, __, pointer: builder.bitcast(pointer, cgutils.voidptr_t)
    return words, lambda _, __, ___, pointer: pointer


@builtin
def shared_memory() -> Any:
    """Return all that the launch has given this block of threads, on a GPU."""

    def lower(_: Any, builder: Any) -> Any:
        memory = cgutils.add_global_variable(builder.module, ir.ArrayType(WORD, 0), "shared_words", _SHARED)
        memory.linkage, memory.align = "external", 128
        return builder.addrspacecast(memory, WORD.as_pointer())

    return types.CPointer(types.int64), lower


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _exchange(builder: Any, name: str, *arguments: Any) -> Any:
    return builder.extract_value(
        _call(builder, name, ir.LiteralStructType([HALF_WORD, _FLAG]), _EVERY_THREAD, *arguments), 0
    )


def _joined(builder: Any, words: list[Any], kind: Any) -> Any:
    parts = (builder.shl(builder.zext(word, kind), kind(32 * k)) for k, word in enumerate(words))
    return reduce(builder.or_, parts)


def _from_thread(builder: Any, value: Any, thread: Any) -> Any:
    source = resized(builder, thread, HALF_WORD)
    halves = (resized(builder, builder.lshr(value, value.type(k)), HALF_WORD) for k in range(0, value.type.width, 32))
    arguments = ((HALF_WORD(_FROM_THREAD), half, source, HALF_WORD(WARP - 1)) for half in halves)
    return _joined(builder, [_exchange(builder, "llvm.nvvm.shfl.sync.i32", *each) for each in arguments], value.type)


def _steps(lanes: Any) -> list[Any]:
    return [WORD(1 << k) for k in range(lanes.threads.bit_length() - 1)]


@builtin
def lane_count(lanes: Any) -> Any:
    return types.int64, lambda *_: WORD(lanes.width)


@builtin
def team_size(lanes: Any) -> Any:
    return types.int64, lambda *_: WORD(lanes.threads)


@builtin
def member(lanes: Any) -> Any:
    """Return this thread's number in its team."""
    return types.int64, lambda _, __, thread: thread if lanes.threads > 1 else WORD(0)


@builtin
def meet(lanes: Any) -> Any:
    def lower(_: Any, builder: Any, __: Any) -> None:
        if lanes.threads > 1:
            _call(builder, "llvm.nvvm.bar.warp.sync", ir.VoidType(), _EVERY_THREAD)

    return types.none, lower


@builtin
def vote(lanes: Any, test: Any) -> Any:
    """Return the `Mask` of the lanes in which a test holds."""
    kind = Mask(lanes.width)

    def lower(_: Any, builder: Any, __: Any, value: Any) -> Any:
        if lanes.threads == 1:
            return _joined(
                builder,
                [builder.bitcast(negative(builder, each), HALF_WORD) for each in in_parts(builder, value, WARP)],
                kind.cell,
            )
        flags = (negative(builder, each) for each in unpacked(builder, value))
        return _joined(
            builder, [_exchange(builder, "llvm.nvvm.vote.sync", HALF_WORD(_BALLOT), each) for each in flags], kind.cell
        )

    return kind, lower


@builtin
def lane(lanes: Any, value: Any, k: Any) -> Any:
    """Return one lane of a value; or, of a plain number, that of one member of the team."""

    def lower(_: Any, builder: Any, __: Any, given: Any, number: Any) -> Any:
        number = resized(builder, number, WORD)
        if isinstance(value, Numbers):
            index = builder.udiv(number, WORD(lanes.threads)) if value.count > 1 else WORD(0)
            given = builder.extract_element(given, index)
        return resized(builder, _from_thread(builder, given, number) if lanes.threads > 1 else given, WORD)

    return types.int64, lower


def _reduction(order: str, name: str, lanes: Any, value: Any) -> Any:
    def lower(_: Any, builder: Any, thread: Any, given: Any) -> Any:
        def choose(left: Any, right: Any) -> Any:
            return builder.select(builder.icmp_signed(order, left, right), left, right)

        if isinstance(value, Numbers) and lanes.threads == 1:
            given = reduce(choose, in_parts(builder, given, WARP))
            given = _call(builder, f"llvm.vector.reduce.{name}.v{WARP}i{value.bits}", given.type.element, given)
        elif isinstance(value, Numbers):
            given = reduce(choose, unpacked(builder, given))
        for step in _steps(lanes):
            given = choose(given, _from_thread(builder, given, builder.xor(thread, step)))
        return resized(builder, given, WORD)

    return types.int64, lower


@builtin
def least(lanes: Any, value: Any) -> Any:
    """Return the least of a value's lanes, or of the team's plain numbers.

    Never give it negated lanes; use `greatest`. For an H100, CUDA 13.0's assembler fuses two 32-bit minima into one
    instruction, and drops an operand's negation.
    """
    return _reduction("<", "smin", lanes, value)


@builtin
def greatest(lanes: Any, value: Any) -> Any:
    return _reduction(">", "smax", lanes, value)


@builtin
def sum_before(lanes: Any, number: Any) -> Any:
    """Return the sum of the numbers of the members before this one, which is an exclusive scan."""

    def lower(_: Any, builder: Any, thread: Any, given: Any) -> Any:
        total = given = resized(builder, given, WORD)
        for step in _steps(lanes):
            other = _from_thread(builder, total, builder.sub(thread, step))
            total = builder.add(total, builder.select(builder.icmp_signed("<", thread, step), WORD(0), other))
        return builder.sub(total, given)

    return types.int64, lower


@builtin
def only(lanes: Any, k: Any) -> Any:
    """Return the mask of one lane."""
    kind = Mask(lanes.width)

    def lower(_: Any, builder: Any, __: Any, number: Any) -> Any:
        if lanes.width <= WORD.width:
            return builder.shl(kind.cell(1), resized(builder, number, kind.cell))
        number = resized(builder, number, HALF_WORD)  # A GPU would take dozens of instructions for a wider shift.
        bit = builder.shl(HALF_WORD(1), builder.urem(number, HALF_WORD(WARP)))
        word = builder.udiv(number, HALF_WORD(WARP))
        owns = (builder.icmp_unsigned("==", word, HALF_WORD(each)) for each in range(lanes.width // WARP))
        return _joined(builder, [builder.select(own, bit, HALF_WORD(0)) for own in owns], kind.cell)

    return kind, lower


@builtin
def lowest(mask: Any) -> Any:
    """Return the first lane of a mask that has any."""

    def lower(_: Any, builder: Any, bits: Any) -> Any:
        cell, found = WORD if bits.type.width > WARP else HALF_WORD, None
        for k in reversed(range(0, bits.type.width, cell.width)):
            word = resized(builder, builder.lshr(bits, bits.type(k)), cell)
            own = builder.add(builder.zext(builder.cttz(word, _FLAG(1)), WORD), WORD(k))
            found = builder.select(builder.icmp_unsigned("==", word, cell(0)), found, own) if found else own
        return found

    return types.int64, lower


def _on_masks(instruction: Callable[..., Any]) -> Any:
    return lambda left, right: (left, lambda _, builder, *values: instruction(builder, *values))


for _operator, _instruction in ((operator.and_, ir.IRBuilder.and_), (operator.or_, ir.IRBuilder.or_)):
    primitive(_operator, Mask, Mask)(_on_masks(_instruction))
primitive(operator.invert, Mask)(lambda mask: (mask, lambda _, builder, bits: builder.not_(bits)))
primitive(bool, Mask)(
    lambda _: (types.boolean, lambda _, builder, bits: builder.icmp_unsigned("!=", bits, bits.type(0)))
)


@device
def own_range(lanes: Lanes, count: int) -> tuple[int, int]:
    """Return this member's part of so many items, as first and last."""
    size = (count + team_size(lanes) - 1) // team_size(lanes)
    return min(count, member(lanes) * size), min(count, (member(lanes) + 1) * size)
