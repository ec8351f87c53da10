"""Costs of checked sequences, which are rows of modes."""

import math
from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gpujit.aliases import BestMove
from gpujit.front import Front, Point, in_clock_time
from gpujit.host.fronts.archive import Archive
from gpujit.host.timing.move_lists import apply
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.least import MOVE, SCORE
from gpujit.kernels.moves import NO_MOVE, REASSIGN, SHIFT, Moves
from gpujit.model.numbers import exact, plain
from gpujit.packing.packed import Packed
from gpujit.schedule import Schedule

Curve = list[tuple[float, float]]


class Priced(NamedTuple):
    """A neighbourhood: its costs, and what gives the positions of some of its moves."""

    costs: Array
    positions: Callable[[Array], Array]


def no_moves(block: int) -> Priced:
    return Priced(np.empty(0), np.empty((0, 3 if block == REASSIGN else 2), np.int64).__getitem__)


class Pricer:
    def __init__(self, packed: Packed) -> None:
        self.packed = packed

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.packed,)

    def to_come(self, row: Array) -> tuple[Packed, Array, Array | None]:
        """Return what times the part of a row that is to come, that part, and the past; None if the row undoes that."""
        return self.packed, row, row[:0]

    def starts(self, row: Array) -> Array:
        """Return the optimal starts, by operation. All are NaN if the row undoes the past."""
        (packed, sequence, past), starts = self.to_come(row), np.full(self.packed.whole.size, np.nan)
        if past is not None and len(row):
            nodes = packed.problem.operation[sequence]
            starts[packed.numbers[nodes]] = packed.clocks(packed.engine.timing(sequence)[1][nodes])
            starts[list(packed.history.runs)] = [run.start for run in packed.history.runs.values()]
        return starts

    def costs(self, rows: Array) -> Array:
        return self.packed.scale.costs(self.packed.engine.scores(rows))

    def neighborhoods(self, rows: Array, moves: Moves) -> list[Priced]:
        if moves.block == REASSIGN and not self.packed.problem.has_choices:
            return [no_moves(REASSIGN)] * len(rows)
        found = self.packed.engine.neighborhoods(rows, moves)
        return [Priced(self.packed.scale.costs(scores), positions) for scores, positions in found]

    def best_moves(self, rows: Array, moves: Moves) -> list[BestMove]:
        """Return each row's best move as users see it, but with a shift's operations numbered as in this pricer."""
        width = 3 if moves.block == REASSIGN else 2
        return [
            (None, math.inf)
            if best[SCORE] == NO_MOVE
            else (tuple(best[MOVE:][:width]), self.packed.scale.cost(best[SCORE]))
            for best in self.packed.engine.best_moves(rows, moves).tolist()
        ]

    def named(self, row: Array, moves: Moves, found: Array) -> Array:
        """Return moves from a row, which are given by positions and modes, as `best_moves` has them."""
        whole = self.packed.whole
        if moves.block == REASSIGN:
            return np.column_stack([found[:, :2], whole.choice[found[:, 2]]])
        return whole.operation[row[found]] if moves.plain.block == SHIFT else found

    def schedule(self, row: Array) -> Schedule:
        return self.packed.schedule(row)

    def tradeoff(self, row: Array) -> Curve:
        packed = self.packed
        points = list(zip(*(each.tolist() for each in packed.single_engine.curve(row)), strict=True))
        pairs = pairwise(points * (1 + (len(points) == 1)))
        ends: list[Point] = []
        for left, right in (piece for pair in pairs for piece in in_clock_time(packed, pair[0], pair[1], row)):
            if ends and left[1] < ends[-1][1]:  # The cost stays as it is until the shop opens.
                ends.append((left[0] - Fraction(1, packed.scale.time), ends[-1][1]))
            ends += left, right
        return list(dict.fromkeys((plain(time), plain(cost + exact(packed.scale.offset))) for time, cost in ends))

    def survivors(self, rows: Array, front: Front, moves: Moves) -> Array:
        engine = self.packed.single_engine
        archive = Archive(engine.machine)
        if front.segments:
            archive.offer(self.packed.future_rows(front.sequences))
        found = engine.survivors(rows, moves, archive.envelope)
        neighbours = [apply(rows[which], moves.block, i, j) for which, i, j in found]
        if not engine.problem.is_single_machine:
            neighbours = [each for each in neighbours if np.array_equal(each, engine.problem.in_route_order(each))]
        return np.array(neighbours, np.int64).reshape(len(neighbours), rows.shape[1])

    def survivors_one_by_one(self, rows: Array, front: Front, moves: Moves) -> Array:
        """Find the survivors far more slowly, for a front whose sequences this instance cannot time."""
        neighbours = [
            apply(row, moves.block, *move)
            for row, (costs, positions) in zip(rows, self.neighborhoods(rows, moves), strict=True)
            for move in positions(np.flatnonzero(np.isfinite(costs)))
        ]
        kept = [each for each in neighbours if _is_below(self.tradeoff(each), front)]
        return np.array(kept, np.int64).reshape(len(kept), rows.shape[1])


def _is_below(curve: Curve, front: Front) -> bool:
    """Return whether a curve lies anywhere below a front.

    Both are piecewise linear, so it is enough to look at the breakpoints, and just before the front's steps.
    """
    makespans, costs = np.array(curve, float).T
    heights = [(makespan, front.cost_at(makespan)) for makespan, _ in curve]
    for before, segment in zip((None, *front.segments), front.segments, strict=False):
        heights += [each for each in zip(segment.makespan, segment.cost, strict=True) if each[0] >= makespans[0]]
        heights += [(segment.makespan[0], before.cost[1])] if before and segment.makespan[0] > makespans[0] else []
    return any(np.interp(time, makespans, costs) < height * (1 - 1e-12) for time, height in heights)
