"""Lanes: WIDTH whole numbers that take each step together.

Code that is written with these functions runs in three ways, which its first argument chooses. A *row* is one cell for
each lane, and a *test* is a value that holds in the lanes where it is negative: `a - b` tests for a < b.

- `Vector`: a value is all lanes, in vector registers. It is plain LLVM, which becomes AVX2, AVX-512 or NEON.
- `Thread`: a value is one lane, as a number. A warp's threads then read a row with one coalesced access.
- `Single`: there is one lane only, so a row is one cell.

Lanes are as wide as the cells of their rows. 32-bit lanes wrap, so only differences of large sums are right. A loop on
`anyone` goes on for all lanes of a vector, and must not change those that are done.
"""

import operator
from collections.abc import Callable
from functools import cache, reduce
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from gpujit.kernels.compiling.jit import Array, warn_of_internals
from gpujit.kernels.compiling.pointers import HALF_WORD, NARROW, WORD, cell_address
from gpujit.kernels.compiling.primitives import primitive, resized

WIDTH = 32
EVERY_LANE = -1  # as a set of lanes: one bit for each
INSTRUCTION_SETS = {"+avx512f": ("AVX-512", 512), "+avx2": ("AVX2", 256), "+neon": ("NEON", 128), "+sse": ("SSE", 128)}


class Vector(NamedTuple):
    width: int = WIDTH


class Thread(NamedTuple):
    lane: int


class Single(NamedTuple):
    width: int = 1


Lanes = Vector | Thread | Single


def load(lanes: Lanes, rows: Array, row: int) -> Any:
    return int(rows[row * WIDTH + lanes.lane if isinstance(lanes, Thread) else row])


def store(lanes: Lanes, rows: Array, row: int, value: Any) -> None:
    rows[row * WIDTH + lanes.lane if isinstance(lanes, Thread) else row] = value


def spread(lanes: Lanes, rows: Array, number: int) -> Any:
    """The same number in each lane, as wide as those of `rows`. Operators spread their numbers by themselves."""
    return int(number)


def among(lanes: Lanes, rows: Array, chosen: int) -> Any:
    """A test for the lanes whose bit is set. A single lane is always chosen."""
    return -(int(chosen) >> lanes.lane & 1) if isinstance(lanes, Thread) else -1


def own_cell(lanes: Lanes, row: int) -> int:
    """A cell of a row that only this vector or thread uses."""
    return row * WIDTH + lanes.lane if isinstance(lanes, Thread) else row


def where(test: Any, yes: Any, no: Any) -> Any:
    return yes if test < 0 else no


def anyone(test: Any) -> bool:
    return test < 0


def larger(left: Any, right: Any) -> Any:
    """Unlike `max`, this never becomes a branch. The difference of the two must not overflow."""
    return max(left, right)


def smaller(left: Any, right: Any) -> Any:
    return min(left, right)


def look_up(cells: Array, first: int, count: int, index: Any) -> Any:
    """`cells[first + index]`, for indices below `count`. At least eight cells must follow `first`."""
    return int(cells[first + index])


@cache
def vector_unit() -> tuple[str, int]:
    """The name of the vector instructions that Numba compiles to, and the bits in one of their registers."""
    try:
        from numba.core.registry import cpu_target

        features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    except (ImportError, AttributeError, IndexError) as error:
        warn_of_internals(error, "the lanes are laid out for narrow registers")
        features = []
    return next((unit for flag, unit in INSTRUCTION_SETS.items() if flag in features), ("generic", 128))


class _VectorType(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(f"lanes{bits}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(kind.bits), WIDTH))


def _value_type(lanes: Any, rows: Any) -> Any:
    return _VectorType(32 if rows == NARROW else 64) if lanes.instance_class is Vector else types.int64


def _widest(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _VectorType)), types.int64)


def _numbers(values: Any, cell: Any = HALF_WORD) -> Any:
    return ir.Constant(ir.VectorType(cell, len(values)), list(values))


def _as(builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    if kind == types.int64:
        return resized(builder, value, WORD)
    cell = ir.IntType(kind.bits)
    first = builder.insert_element(_numbers([0] * WIDTH, cell), resized(builder, value, cell), HALF_WORD(0))
    return builder.shuffle_vector(first, first, _numbers([0] * WIDTH))


def _registers(builder: Any, value: Any) -> list[Any]:
    """A vector in parts that fit a register each. LLVM makes poor code of tests on longer ones."""
    size = vector_unit()[1] // value.type.element.width
    return [builder.shuffle_vector(value, value, _numbers(range(k, k + size))) for k in range(0, WIDTH, size)]


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        both = _numbers(range(2 * parts[0].type.count))
        parts = [builder.shuffle_vector(a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _negative(builder: Any, value: Any) -> Any:
    return builder.icmp_signed("<", value, ir.Constant(value.type, None))


def _select(builder: Any, test: Any, yes: Any, no: Any) -> Any:
    """Marked so that LLVM makes no branch of it, which would be mispredicted half of the time."""
    chosen = builder.select(_negative(builder, test), yes, no)
    chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
    return chosen


def _cell_number(builder: Any, lanes: Any, given: Any, row: Any) -> Any:
    row = resized(builder, row, WORD)
    if lanes.instance_class is Single:
        return row
    first = builder.mul(row, WORD(WIDTH))
    return builder.add(first, builder.extract_value(given, 0)) if lanes.instance_class is Thread else first


def _row_address(context: Any, builder: Any, lanes: Any, rows: Any, values: tuple[Any, ...]) -> Any:
    address = cell_address(builder, rows, values[1], _cell_number(builder, lanes, values[0], values[2]))
    kind = _value_type(lanes, rows)
    return address if kind == types.int64 else builder.bitcast(address, context.get_value_type(kind).as_pointer())


@primitive(load)
def _load(lanes: Any, rows: Any, row: Any) -> Any:
    def lower(context: Any, builder: Any, *values: Any) -> Any:
        value = builder.load(_row_address(context, builder, lanes, rows, values), align=4 if rows == NARROW else 8)
        return _as(builder, value, types.int64)

    return _value_type(lanes, rows), lower


class _WholeStore(ir.StoreInstr):
    """Volatile, or LLVM would turn `where` and `store` into a masked store, which on AMD is ten times slower."""

    def descr(self, text: list[str]) -> None:
        super().descr(text)
        text[-1] = text[-1].replace("store", "store volatile", 1)


@primitive(store)
def _store(lanes: Any, rows: Any, row: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, *values: Any) -> None:
        kind, cell = _value_type(lanes, rows), HALF_WORD if rows == NARROW else WORD
        stored = resized(builder, values[3], cell) if kind == types.int64 else _as(builder, values[3], kind)
        written = builder.store(stored, _row_address(context, builder, lanes, rows, values), align=cell.width // 8)
        if kind != types.int64:
            written.__class__ = _WholeStore

    return types.none, lower


@primitive(spread)
def _spread(lanes: Any, rows: Any, number: Any) -> Any:
    kind = _value_type(lanes, rows)
    return kind, lambda _, builder, *values: _as(builder, values[2], kind)


@primitive(among)
def _among(lanes: Any, rows: Any, chosen: Any) -> Any:
    kind = _value_type(lanes, rows)

    def lower(_: Any, builder: Any, given: Any, __: Any, bits: Any) -> Any:
        if lanes.instance_class is Single:
            return WORD(-1)
        if lanes.instance_class is Thread:
            return builder.shl(resized(builder, bits, WORD), builder.sub(WORD(63), builder.extract_value(given, 0)))
        to_the_sign = _numbers([kind.bits - 1 - lane for lane in range(WIDTH)], ir.IntType(kind.bits))
        return builder.shl(_as(builder, bits, kind), to_the_sign)

    return kind, lower


@primitive(own_cell)
def _own_cell(lanes: Any, row: Any) -> Any:
    return types.int64, lambda _, builder, given, number: _cell_number(builder, lanes, given, number)


@primitive(where)
def _where(test: Any, yes: Any, no: Any) -> Any:
    kind = _widest(test, yes, no)

    def lower(_: Any, builder: Any, *values: Any) -> Any:
        wide = [_as(builder, value, kind) for value in values]
        parts = [wide] if kind == types.int64 else zip(*(_registers(builder, each) for each in wide), strict=True)
        return _joined(builder, [_select(builder, *part) for part in parts])

    return kind, lower


@primitive(anyone)
def _anyone(test: Any) -> Any:
    def lower(_: Any, builder: Any, value: Any) -> Any:
        if not isinstance(test, _VectorType):
            return _negative(builder, value)
        signs = _negative(builder, reduce(builder.or_, _registers(builder, value)))
        bits = ir.IntType(signs.type.count)
        return builder.icmp_unsigned("!=", builder.bitcast(signs, bits), bits(0))

    return types.boolean, lower


@primitive(look_up)
def _look_up(cells: Any, first: Any, count: Any, index: Any) -> Any:
    def by_lane(builder: Any, begin: Any, indices: Any) -> Any:
        """Through memory, which is quicker than the gather of most processors."""
        found = cgutils.alloca_once(builder, indices.type)
        builder.store(indices, found)
        each = builder.bitcast(found, indices.type.element.as_pointer())
        for lane in range(WIDTH):
            cell = builder.gep(each, [WORD(lane)])
            offset = resized(builder, builder.load(cell, align=4), WORD)
            builder.store(builder.load(builder.gep(begin, [offset])), cell)
        return builder.load(found)

    def by_permuting(builder: Any, begin: Any, indices: Any) -> Any:
        eight = ir.VectorType(HALF_WORD, 8)
        permute = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(eight, [eight, eight]), "llvm.x86.avx2.permd"
        )
        values = builder.load(builder.bitcast(begin, eight.as_pointer()), align=4)
        parts = (builder.shuffle_vector(indices, indices, _numbers(range(k, k + 8))) for k in range(0, WIDTH, 8))
        return _joined(builder, [builder.call(permute, [values, part]) for part in parts])

    def lower(_: Any, builder: Any, pointer: Any, offset: Any, number: Any, indices: Any) -> Any:
        begin = cell_address(builder, cells, pointer, offset)
        if not isinstance(index, _VectorType):
            return resized(builder, builder.load(builder.gep(begin, [indices])), WORD)
        if cells != NARROW or not vector_unit()[0].startswith("AVX"):
            return by_lane(builder, begin, indices)
        found = cgutils.alloca_once(builder, indices.type)
        with builder.if_else(builder.icmp_signed("<=", number, WORD(8))) as (few, many):
            with few:
                builder.store(by_permuting(builder, begin, indices), found)
            with many:
                builder.store(by_lane(builder, begin, indices), found)
        return builder.load(found)

    return _widest(index), lower


def _extreme(order: str) -> Callable[[Any, Any, Any], Any]:
    def choose(builder: Any, left: Any, right: Any) -> Any:
        if isinstance(left.type, ir.VectorType):
            return builder.select(builder.icmp_signed(order, left, right), left, right)
        return _select(builder, builder.sub(*(left, right)[:: 1 if order == "<" else -1]), left, right)

    return choose


def _define(name: Any, instruction: Callable[[Any, Any, Any], Any], *kinds: tuple[Any, ...]) -> None:
    def plan(left: Any, right: Any) -> Any:
        kind = _widest(left, right)
        return kind, lambda _, builder, *values: instruction(builder, *(_as(builder, each, kind) for each in values))

    for pair in kinds or [()]:
        primitive(name, *pair)(plan)


_define(larger, _extreme(">"))
_define(smaller, _extreme("<"))
for _name, _instruction in (("add", "add"), ("iadd", "add"), ("sub", "sub"), ("mul", "mul"), ("and_", "and_")):
    _pairs = (_VectorType, _VectorType), (_VectorType, types.Integer), (types.Integer, _VectorType)
    _define(getattr(operator, _name), getattr(ir.IRBuilder, _instruction), *_pairs)
