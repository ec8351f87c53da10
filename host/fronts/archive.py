"""The Pareto archive: the lower envelope of sequences' cost-makespan curves, trimmed exactly where they cross."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gpujit.host.timing.single.layout import hinge_capacity
from gpujit.host.timing.single.starts import write_curve
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.pointers import raw
from gpujit.kernels.single.dominance import Envelope, sign_at
from gpujit.kernels.single.timing import UNBOUNDED, SingleMachine, carve_heap


class Pieces(NamedTuple):
    """The arrays of an `Envelope`, and whose curve each piece is part of."""

    whole: Array
    numerator: Array
    denominator: Array
    intercept: Array
    slope: Array
    owner: Array


class Piece(NamedTuple):
    """A part of the front, as (makespan, score) at both ends."""

    left: tuple[Fraction, Fraction]
    right: tuple[Fraction, Fraction]
    sequence: Array


@device
def _emit(out: Pieces, count: int, start: tuple[int, int, int], line: tuple[int, int, int]) -> int:
    if count > 0 and (out.intercept[count - 1], out.slope[count - 1], out.owner[count - 1]) == line:
        return count
    out.whole[count], out.numerator[count], out.denominator[count] = start
    out.intercept[count], out.slope[count], out.owner[count] = line
    return count + 1


@outlined
def _merge(old: Pieces, makespans: Array, costs: Array, points: int, owner: int, out: Pieces) -> int:
    """Write the envelope with a curve in it, and return its size; or 0 if the curve is nowhere lower."""
    count, improved = 0, False
    piece, point = -1, points  # The curve's points come by falling makespan.
    start = new = kept = (0, 0, 0)
    while True:
        corner = makespans[point - 1] if point > 0 else UNBOUNDED
        end = old.whole[piece + 1], old.numerator[piece + 1], old.denominator[piece + 1]
        old_ends, new_ends = end[0] + (end[1] > 0) <= corner, corner <= end[0]
        if new_ends:
            end = corner, 0, 1
        last = end[0] == UNBOUNDED
        if piece >= 0 and point < points:
            intercept, slope = new[0] - kept[0], new[1] - kept[1]
            first = sign_at(intercept, slope, start[0], start[1], start[2])
            second = first if last else sign_at(intercept, slope, end[0], end[1], end[2])
            improved |= first < 0 or second < 0
            count = _emit(out, count, start, new if first < 0 or (first == 0 and second < 0) else kept)
            if first * second < 0:
                top, bottom = -intercept if slope > 0 else intercept, abs(slope)
                count = _emit(out, count, (top // bottom, top % bottom, bottom), kept if first < 0 else new)
        elif piece >= 0 or point < points:
            improved |= piece < 0
            count = _emit(out, count, start, new if piece < 0 else kept)
        if last:
            return count if improved else 0
        start = end
        if old_ends:
            piece += 1
            kept = old.intercept[piece], old.slope[piece], old.owner[piece]
        if new_ends:
            point -= 1
            slope = (costs[point - 1] - costs[point]) // (makespans[point - 1] - corner) if point > 0 else 0
            new = costs[point] - slope * corner, slope, owner


@compiled
def _offer(
    machine: SingleMachine, scratch: Array, rows: Array, first_owner: int, pieces: Pieces, spare: Pieces, count: int
) -> tuple[int, int]:
    """Merge rows for as long as there is room. Return the envelope's size and how many rows are done."""
    heap, makespans, costs = carve_heap(raw(scratch[0]), scratch.shape[1]), raw(scratch[1]), raw(scratch[2])
    old, out = raw(pieces), raw(spare)
    for row in range(len(rows)):
        if 2 * (count + scratch.shape[1]) >= len(pieces.whole):
            return count, row
        points = write_curve(raw(machine), heap, raw(rows[row]), rows.shape[1], makespans, costs)
        merged = _merge(old, makespans, costs, points, first_owner + row, out) if points > 0 else 0
        if merged > 0:
            count = merged
            for k in range(count):
                old.whole[k], old.numerator[k], old.denominator[k] = out.whole[k], out.numerator[k], out.denominator[k]
                old.intercept[k], old.slope[k], old.owner[k] = out.intercept[k], out.slope[k], out.owner[k]
            old.whole[count], old.numerator[count] = UNBOUNDED, 0
    return count, len(rows)


class Archive:
    """Its sequences must all have the same jobs, but need not have all of the machine's."""

    def __init__(self, machine: SingleMachine) -> None:
        self.machine = machine
        self._scratch = np.empty((3, hinge_capacity(machine)), np.int64)
        self._cells = np.zeros((2, len(Pieces._fields), 4 * hinge_capacity(machine)), np.int64)
        self._pieces.whole[0] = UNBOUNDED
        self.count = self.offered = 0
        self.members: dict[int, Array] = {}  # by rising makespan; a key is never used twice

    @property
    def _pieces(self) -> Pieces:
        return Pieces(*self._cells[0])

    @property
    def envelope(self) -> Envelope:
        return Envelope(self.count, *self._cells[0, :-1, : self.count + 1])

    def offer(self, rows: Array) -> bool:
        """Merge these sequences' curves. Of equal curves the earlier stays. Return whether the front gained."""
        rows, first, done = np.ascontiguousarray(rows), self.offered, 0
        self.offered += len(rows)
        try:
            while done < len(rows):
                spare = Pieces(*self._cells[1])
                self.count, more = _offer(
                    self.machine, self._scratch, rows[done:], first + done, self._pieces, spare, self.count
                )
                done += more
                if done < len(rows):
                    self._cells = np.concatenate([self._cells, self._cells], axis=2)
        finally:
            self.count = int((self._pieces.whole == UNBOUNDED).argmax())
            owners = dict.fromkeys(self._pieces.owner[: self.count].tolist())
            self.members = {key: self.members[key] if key < first else rows[key - first].copy() for key in owners}
        return max(self.members, default=-1) >= first

    def rows(self) -> Array:
        return np.array(list(self.members.values()), np.int64, ndmin=2)[: len(self.members)]

    def corners(self) -> tuple[Array, Array, Array]:
        """Return about where each piece starts, its score there, and its owner."""
        pieces = Pieces(*self._cells[0, :, : self.count])
        return pieces.whole, pieces.intercept + pieces.slope * pieces.whole, pieces.owner

    def front(self) -> Iterator[Piece]:
        """Yield the sloping pieces, and a point wherever a flat one begins lower than the piece before it ended."""
        rows = self._cells[0, :, : self.count].T.tolist()
        starts = [whole + Fraction(top, bottom) for whole, top, bottom, *_ in rows]
        lowest = None
        for k, (*_, intercept, slope, owner) in enumerate(rows):
            left, right = ((x, intercept + slope * x) for x in (starts[k], starts[k + 1] if slope else starts[k]))
            if slope or lowest is None or intercept < lowest:
                yield Piece(left, right, self.members[owner])
            lowest = right[1]
