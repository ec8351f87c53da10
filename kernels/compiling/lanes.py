"""Lanes: whole numbers that take each step together. The functions here are for compiled code alone.

Code that is written with them runs in three ways, which its `lanes` choose. A *row* is one cell for each lane, and a
*test* is a value that holds in the lanes where it is negative: `a - b` tests for a < b.

- `all_lanes()`: a value is all lanes, in vector registers. It is plain LLVM, which becomes AVX2, AVX-512 or NEON.
- `thread_lanes(k)`: a value is a thread's part of them. A warp's threads read a row with one coalesced access.
- `one_lane()`: there is one only, so a row is one cell, and a value a plain number.

Lanes are as wide as the cells of their rows. 32-bit lanes wrap, so only differences of large sums are right. A loop on
`anyone` goes on for all lanes of a value, and must not change those that are done. `warps.py` lets lanes work together.
"""

import operator
from collections.abc import Callable
from functools import cache, reduce
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import models, register_model

from gpujit.kernels.compiling.pointers import HALF_WORD, NARROW, WARP, WORD, cell_address
from gpujit.kernels.compiling.primitives import builtin, primitive, resized

WIDTH = WARP  # unless a `Layout` says otherwise
EVERY_LANE = -1  # as a set of lanes: one bit for each
INSTRUCTION_SETS = {"+avx512f": ("AVX-512", 512), "+avx2": ("AVX2", 256), "+neon": ("NEON", 128), "+sse": ("SSE", 128)}
Lanes: TypeAlias = Any


@cache
def vector_unit() -> tuple[str, int]:
    """Return the name of the vector instructions that Numba compiles to, and the bits in one of their registers."""
    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    return next((unit for flag, unit in INSTRUCTION_SETS.items() if flag in features), ("generic", 128))


class LanesType(types.Type):
    """So many lanes, spread over so many threads. Its value is the thread's number among them."""

    def __init__(self, width: int, threads: int) -> None:
        self.width, self.threads = width, threads
        super().__init__(f"lanes{width}on{threads}")


class Numbers(types.Type):
    """One thread's part of a row."""

    def __init__(self, bits: int, count: int) -> None:
        self.bits, self.count = bits, count
        super().__init__(f"numbers{bits}x{count}")


register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, WORD))
register_model(Numbers)(lambda manager, kind: models.PrimitiveModel(manager, kind, _vector(kind.bits, kind.count)))


def _vector(bits: int, count: int) -> Any:
    return ir.VectorType(ir.IntType(bits), count)


def value_type(lanes: Any, rows: Any) -> Any:
    return Numbers(32 if rows == NARROW else 64, lanes.width // lanes.threads) if lanes.width > 1 else types.int64


def _widest(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Numbers)), types.int64)


def _numbers(values: Any, cell: Any = HALF_WORD) -> Any:
    return ir.Constant(ir.VectorType(cell, len(values)), list(values))


def packed(builder: Any, cells: list[Any]) -> Any:
    empty = _numbers([0] * len(cells), cells[0].type)
    return reduce(lambda value, k: builder.insert_element(value, cells[k], HALF_WORD(k)), range(len(cells)), empty)


def unpacked(builder: Any, value: Any) -> list[Any]:
    return [builder.extract_element(value, HALF_WORD(k)) for k in range(value.type.count)]


def _as(builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    if kind == types.int64:
        return resized(builder, value, WORD)
    first = packed(builder, [resized(builder, value, ir.IntType(kind.bits))])
    return builder.shuffle_vector(first, first, _numbers([0] * kind.count))


def in_parts(builder: Any, value: Any, size: int) -> list[Any]:
    if value.type.count % size:
        return [value]
    return [
        builder.shuffle_vector(value, value, _numbers(range(k, k + size))) for k in range(0, value.type.count, size)
    ]


def _registers(builder: Any, value: Any) -> list[Any]:
    """Return a vector in parts that fit a register each. LLVM makes poor code of tests on longer ones."""
    return in_parts(
        builder, value, vector_unit()[1] // value.type.element.width if value.type.count >= WIDTH else WIDTH
    )


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        both = _numbers(range(2 * parts[0].type.count))
        parts = [builder.shuffle_vector(a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def negative(builder: Any, value: Any) -> Any:
    return builder.icmp_signed("<", value, ir.Constant(value.type, None))


def _select(builder: Any, test: Any, yes: Any, no: Any) -> Any:
    """Choose between two values, marked so that LLVM makes no branch, which would be mispredicted half of the time."""
    chosen = builder.select(negative(builder, test), yes, no)
    chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
    return chosen


@builtin
def one_lane() -> Any:
    return LanesType(1, 1), lambda *_: WORD(0)


@builtin
def all_lanes() -> Any:
    return LanesType(WIDTH, 1), lambda *_: WORD(0)


@builtin
def thread_lanes(thread: Any) -> Any:
    return LanesType(WIDTH, WARP), lambda _, builder, number: resized(builder, number, WORD)


def _cell_number(builder: Any, lanes: Any, thread: Any, row: Any) -> Any:
    first = builder.mul(resized(builder, row, WORD), WORD(lanes.width))
    return builder.add(first, thread) if lanes.threads > 1 else first


@builtin
def own_cell(lanes: Any, row: Any) -> Any:
    """Return a cell of a row that only this thread uses."""
    return types.int64, lambda _, builder, thread, number: _cell_number(builder, lanes, thread, number)


def _addresses(builder: Any, lanes: Any, rows: Any, thread: Any, pointer: Any, row: Any) -> list[Any]:
    """Return the addresses of a row's cells that a thread of a warp has, or else those of the whole row."""
    first = cell_address(builder, rows, pointer, _cell_number(builder, lanes, thread, row))
    if lanes.threads > 1:
        return [builder.gep(first, [WORD(k)]) for k in range(0, lanes.width, WARP)]
    kind = value_type(lanes, rows)
    return [builder.bitcast(first, _vector(kind.bits, kind.count).as_pointer()) if lanes.width > 1 else first]


@builtin
def fetch(lanes: Any, rows: Any, row: Any) -> Any:
    def lower(_: Any, builder: Any, *values: Any) -> Any:
        cells = [
            builder.load(each, align=4 if rows == NARROW else 8) for each in _addresses(builder, lanes, rows, *values)
        ]
        return packed(builder, cells) if lanes.threads > 1 else _as(builder, cells[0], types.int64)

    return value_type(lanes, rows), lower


class _WholeStore(ir.StoreInstr):
    """Volatile, or LLVM would turn `where` and `store` into a masked store, which on AMD is ten times slower."""

    def descr(self, text: list[str]) -> None:
        super().descr(text)
        text[-1] = text[-1].replace("store", "store volatile", 1)


@builtin
def store(lanes: Any, rows: Any, row: Any, value: Any) -> Any:
    def lower(_: Any, builder: Any, *values: Any) -> None:
        kind, cell = value_type(lanes, rows), HALF_WORD if rows == NARROW else WORD
        stored = resized(builder, values[3], cell) if kind == types.int64 else _as(builder, values[3], kind)
        parts = unpacked(builder, stored) if lanes.threads > 1 else [stored]
        for part, address in zip(parts, _addresses(builder, lanes, rows, *values[:3]), strict=True):
            written = builder.store(part, address, align=cell.width // 8)
            if isinstance(part.type, ir.VectorType):
                written.__class__ = _WholeStore

    return types.none, lower


@builtin
def spread(lanes: Any, rows: Any, number: Any) -> Any:
    """Return the same number in each lane, as wide as those of `rows`. Operators spread their numbers by themselves."""
    kind = value_type(lanes, rows)
    return kind, lambda _, builder, *values: _as(builder, values[2], kind)


@builtin
def among(lanes: Any, rows: Any, chosen: Any) -> Any:
    """Return a test for the lanes whose bit is set, in a number or a `Mask`. A single lane is always chosen."""
    kind = value_type(lanes, rows)

    def lower(_: Any, builder: Any, thread: Any, __: Any, bits: Any) -> Any:
        if lanes.width == 1:
            return WORD(-1)
        cell = ir.IntType(kind.bits)
        words = [builder.lshr(bits, bits.type(k)) for k in range(0, lanes.width, WARP)]
        if lanes.threads > 1:
            to_the_sign = builder.sub(cell(kind.bits - 1), resized(builder, thread, cell))
            return packed(builder, [builder.shl(resized(builder, word, cell), to_the_sign) for word in words])
        if isinstance(chosen, types.Integer):
            return builder.shl(_as(builder, bits, kind), _numbers([kind.bits - 1 - k for k in range(WIDTH)], cell))
        flags = (builder.bitcast(resized(builder, word, HALF_WORD), _vector(1, WARP)) for word in words)
        return _joined(builder, [builder.sext(each, _vector(kind.bits, WARP)) for each in flags])

    return kind, lower


@builtin
def where(test: Any, yes: Any, no: Any) -> Any:
    kind = _widest(test, yes, no)

    def lower(_: Any, builder: Any, *values: Any) -> Any:
        wide = [_as(builder, value, kind) for value in values]
        parts = [wide] if kind == types.int64 else zip(*(_registers(builder, each) for each in wide), strict=True)
        return _joined(builder, [_select(builder, *part) for part in parts])

    return kind, lower


@builtin
def anyone(test: Any) -> Any:
    """Return whether a test holds in any of this thread's lanes."""

    def lower(_: Any, builder: Any, value: Any) -> Any:
        if not isinstance(test, Numbers):
            return negative(builder, value)
        if test.count < WIDTH:
            return negative(builder, reduce(builder.or_, unpacked(builder, value)))
        signs = negative(builder, reduce(builder.or_, _registers(builder, value)))
        bits = ir.IntType(signs.type.count)
        return builder.icmp_unsigned("!=", builder.bitcast(signs, bits), bits(0))

    return types.boolean, lower


@builtin
def look_up(cells: Any, first: Any, count: Any, index: Any) -> Any:
    """Return `cells[first + index]`, for indices below `count`. At least eight cells must follow `first`."""

    def by_lane(builder: Any, begin: Any, indices: Any) -> Any:
        """Read each lane's cell through memory, which is quicker than the gather of most processors."""
        found = cgutils.alloca_once(builder, indices.type)
        builder.store(indices, found)
        each = builder.bitcast(found, indices.type.element.as_pointer())
        for lane in range(indices.type.count):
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
        if not isinstance(index, Numbers):
            return resized(builder, builder.load(builder.gep(begin, [indices])), WORD)
        if cells != NARROW or index.count != WIDTH or not vector_unit()[0].startswith("AVX"):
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


def _by_lane(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    def plan(left: Any, right: Any) -> Any:
        kind = _widest(left, right)
        return kind, lambda _, builder, *values: instruction(builder, *(_as(builder, each, kind) for each in values))

    return plan


# Unlike `max` and `min`, these never become a branch. The difference of the two must not overflow.
larger, smaller = builtin(_by_lane(_extreme(">"))), builtin(_by_lane(_extreme("<")))
for _name, _instruction in (("add", "add"), ("iadd", "add"), ("sub", "sub"), ("mul", "mul"), ("and_", "and_")):
    for _pair in (Numbers, Numbers), (Numbers, types.Integer), (types.Integer, Numbers):
        primitive(getattr(operator, _name), *_pair)(_by_lane(getattr(ir.IRBuilder, _instruction)))
