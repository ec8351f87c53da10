"""Does a Pareto archive dominate a sequence's cost-makespan curve? Exact, in integers."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.single.hinges import Hinges, Line, Store, line_at, moved, plus, reflected
from gpujit.kernels.single.join import Joint, joint_line
from gpujit.kernels.single.timing import UNBOUNDED, SingleMachine

STRIDE = 8  # pieces that one comparison can pass over where the curve is well above the archive


class Envelope(NamedTuple):
    """The archive's least cost by makespan: `size` linear pieces, each lasting until the next one starts.

    Curves cross between integers, so a piece starts at `whole + numerator / denominator`. The last piece is flat, and
    an entry after it starts at UNBOUNDED.
    """

    size: int
    whole: Array
    numerator: Array
    denominator: Array
    intercept: Array
    slope: Array


class Part(NamedTuple):
    """A joint in a neighbour, with its best shifted time and cost. A makespan M confines it to `M - span`."""

    joint: Joint
    best: int
    cost: int
    span: int


@outlined
def compare_fractions(a: int, b: int, c: int, d: int) -> int:
    """Return the sign of a/b - c/d for b, d > 0 and a, c >= 0, by Euclid's algorithm, which cannot overflow."""
    while True:
        p, q = a // b, c // d
        if p != q:
            return 1 if p > q else -1
        a, c = a - p * b, c - q * d
        if a == 0 or c == 0:
            return int(a > 0) - int(c > 0)
        a, b, c, d = d, c, b, a


@device
def sign_at(intercept: int, slope: int, whole: int, numerator: int, denominator: int) -> int:
    """Return the sign of a line at `whole + numerator / denominator`."""
    value = intercept + slope * whole
    if numerator == 0 or slope == 0 or abs(value) >= abs(slope):
        return int(value > 0) - int(value < 0)
    direction = 1 if slope > 0 else -1
    if value * direction >= 0:
        return direction
    return direction * compare_fractions(numerator, denominator, abs(value), abs(slope))


@device
def piece_at(envelope: Envelope, makespan: int) -> int:
    """Return the piece that holds an integer makespan, or -1 before the first."""
    low, high = -1, envelope.size
    while high - low > 1:
        middle = (low + high) >> 1
        if envelope.whole[middle] + (envelope.numerator[middle] > 0) <= makespan:
            low = middle
        else:
            high = middle
    return low


@device
def advance(envelope: Envelope, piece: int, makespan: int, line: Line) -> tuple[int, int]:
    """Follow a curve's tangent at `makespan`, which lies in `piece`, for as long as it stays above the archive.

    Returns the piece and makespan at which to take the next tangent: piece -1 if the curve itself dips below, and
    piece `size` if it never can.
    """
    if line.intercept - envelope.intercept[piece] + (line.slope - envelope.slope[piece]) * makespan < 0:
        return -1, makespan
    if line.slope == 0:
        return envelope.size, makespan
    while True:
        if piece + STRIDE < envelope.size:
            ceiling = envelope.intercept[piece] + envelope.slope[piece] * envelope.whole[piece]
            if line.intercept + line.slope * (envelope.whole[piece + STRIDE] + 1) >= ceiling:
                piece += STRIDE
                continue
        intercept, slope = line.intercept - envelope.intercept[piece], line.slope - envelope.slope[piece]
        end = piece + 1
        if end == envelope.size:
            break
        if sign_at(intercept, slope, envelope.whole[end], envelope.numerator[end], envelope.denominator[end]) < 0:
            break
        piece = end  # The archive never jumps up, so the line is above the start of this piece too.
    if envelope.whole[piece + 1] + (envelope.numerator[piece + 1] > 0) <= line.right:
        return -1, makespan
    makespan = max(line.right, envelope.whole[piece])
    while envelope.whole[piece] + (envelope.numerator[piece] > 0) > makespan:
        piece -= 1
    return piece, makespan


@device
def _part_line(machine: SingleMachine, store: Store, part: Part, backward: bool, makespan: int) -> Line:
    x = -makespan - 1 if backward else makespan - part.span
    if (x >= part.best) != backward:
        return Line(part.cost, 0, -UNBOUNDED, UNBOUNDED)
    line = joint_line(machine, store, part.joint, x)
    if backward:
        return reflected(Line(line.intercept, line.slope, max(line.left, part.best), line.right))
    return moved(Line(line.intercept, line.slope, line.left, min(line.right, part.best)), -part.span)


@device
def survives(
    machine: SingleMachine,
    store: Store,
    envelope: Envelope,
    first: Part,
    second: Part | None,
    suffix: Hinges,
    backward: bool,
    shortest: int,
    constant: int,
) -> bool:
    """Return whether a neighbour's curve, which starts at makespan `shortest`, is anywhere below the archive.

    The best timing under a bound is the free timing clipped to it. So the curve is a constant, plus the price of
    pressing the suffix, plus each part at the nearest time that the bound allows.
    """
    makespan = shortest
    piece = piece_at(envelope, makespan)
    while 0 <= piece < envelope.size:
        line = plus(line_at(store, suffix, makespan), _part_line(machine, store, first, backward, makespan))
        if second is not None:
            line = plus(line, _part_line(machine, store, second, backward, makespan))
        piece, makespan = advance(envelope, piece, makespan, plus(line, Line(constant, 0, -UNBOUNDED, UNBOUNDED)))
    return piece < 0
