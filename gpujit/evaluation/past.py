"""Sequences of an instance that has a past. They list the past too, but only what is still to come is timed."""

import dataclasses
import math
from functools import cached_property, lru_cache

import numpy as np

from gpujit.aliases import BestMove
from gpujit.evaluation.pricer import Curve, Priced, Pricer, no_moves
from gpujit.front import Front
from gpujit.host.timing.engine import MAX_MOVES, TooManyMoves
from gpujit.host.timing.move_lists import apply, keep_turns, shop_moves
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import REASSIGN, SHIFT, SWAP, Moves
from gpujit.packing.history import History
from gpujit.packing.packed import Packed
from gpujit.schedule import Schedule

NO_EFFECT = -1


def _in_future(is_future: Array, block: int, i: Array, j: Array) -> tuple[Array, Array, Array]:
    """What moves do to the sequence without its past: the kind of move there, and its two positions."""
    rank, length = np.append(0, np.cumsum(is_future)), max(block, 1)
    if block == SWAP:
        first, second = is_future[i], is_future[j]
        kinds = np.where(first & second, SWAP, np.where(first | second, 1, NO_EFFECT))
        return kinds, np.where(first, rank[i], rank[j]), np.where(first, rank[j + 1] - 1, rank[i])
    moved = rank[i + length] - rank[i]
    kinds = np.where(moved == 0, NO_EFFECT, REASSIGN if block == REASSIGN else moved)
    return kinds, rank[i], np.where(j <= i, rank[j], rank[j + length] - moved)


class PricerWithPast(Pricer):
    """A sequence that changes the order of the past, or puts anything ahead of it on a machine, costs `inf`."""

    def __init__(self, packed: Packed) -> None:
        super().__init__(packed)
        self._with_choices = lru_cache(maxsize=64)(self._future_with)

    def _future_with(self, choices: tuple[int, ...]) -> Pricer:
        packed, history = self.packed, self.packed.history
        chosen = dict(zip(history.undecided, choices, strict=True))
        return Pricer(packed.with_history(History(packed.instance, chosen)) if choices else packed)

    def _future(self, row: Array) -> Pricer:
        """The pricer of what is to come, after the past has run on the machines that the row says."""
        whole, undecided = self.packed.whole, self.packed.history.undecided
        return self._with_choices(tuple(whole.choice[whole.modes_of(row)[undecided]]) if undecided else ())

    def to_come(self, row: Array) -> tuple[Packed, Array, Array | None]:
        packed = self._future(row).packed
        past = row[packed.own_mode[row] < 0] if packed.keep_past(row[None])[0] else None
        return packed, packed.to_come(row[None])[0], past

    def costs(self, rows: Array) -> Array:
        if self.packed.history.undecided and len(rows) > 1:
            return np.concatenate([self.costs(row[None]) for row in rows])
        future = self._future(rows[0]) if len(rows) else Pricer(self.packed)
        return np.where(future.packed.keep_past(rows), future.costs(future.packed.to_come(rows)), np.inf)

    def neighborhoods(self, rows: Array, moves: Moves) -> list[Priced]:
        return [self._neighborhood(row, moves) for row in rows]

    def _neighborhood(self, row: Array, moves: Moves) -> Priced:
        future, whole = self._future(row), self.packed.whole
        packed, is_shift = future.packed, moves.plain.block == SHIFT
        block = 1 if is_shift else moves.block  # A shift changes its machine as an insertion does.
        if block == REASSIGN and not whole.has_choices:
            return no_moves(block)
        if (found := shop_moves(whole, row, moves, MAX_MOVES)) is None:
            raise TooManyMoves
        sequence, own = packed.to_come(row[None]), packed.own_mode
        kinds, i, j = _in_future(own[row] >= 0, block, *found.T[:2])
        costs = np.full(len(found), future.costs(sequence)[0])
        is_sound = keep_turns(whole, packed.turns, row, block, found)

        is_kept = np.full(len(found), not moves.is_critical)

        def key(i: Array, j: Array, mode: Array | int) -> Array:
            return (i * len(row) + j) * len(own) + mode

        for kind in set(kinds[is_sound | ~is_kept].tolist()) - {NO_EFFECT}:
            priced, positions = future.neighborhoods(sequence, moves if is_shift else Moves(kind, moves.limit))[0]
            listed = positions(np.arange(len(priced))).T
            keys = key(listed[0], listed[1], listed[2] if kind == REASSIGN else 0)
            wanted = np.flatnonzero(kinds == kind)
            asked = key(i[wanted], j[wanted], own[found[wanted, 2]] if kind == REASSIGN else 0)
            order = np.append(np.argsort(keys), len(keys))
            places = order[np.searchsorted(keys, asked, sorter=order[:-1])]
            is_listed = np.append(keys, -1)[places] == asked  # The others change no machine's order.
            costs[wanted[is_listed]] = priced[places[is_listed]]
            is_kept[wanted[is_listed]] = True
        costs[~is_sound] = np.inf
        for k in np.flatnonzero(kinds == NO_EFFECT) if block == REASSIGN else ():
            costs[k] = self.costs(apply(row, block, *found[k, :3])[None])[0]
        return Priced(costs[is_kept], found[is_kept, : 3 if block == REASSIGN else 2].__getitem__)

    def best_moves(self, rows: Array, moves: Moves) -> list[BestMove]:
        return [
            (tuple(self.named(row, moves, positions(np.array([costs.argmin()])))[0].tolist()), float(costs.min()))
            if len(costs)
            else (None, math.inf)
            for row, (costs, positions) in zip(rows, self.neighborhoods(rows, moves), strict=True)
        ]

    @cached_property
    def _as_if_to_come(self) -> Packed:
        return self.packed.with_history(History(self.packed.instance, is_empty=True))

    def schedule(self, row: Array) -> Schedule:
        future = self._future(row)
        if future.packed.keep_past(row[None])[0]:
            return future.schedule(future.packed.to_come(row[None])[0])
        schedule = self._as_if_to_come.schedule(row)
        violations = schedule.violations or ("the sequence changes the order of what has already started",)
        return dataclasses.replace(schedule, cost=math.inf, feasible=False, violations=violations)

    def tradeoff(self, row: Array) -> Curve:
        packed = self.packed
        packed.require_one_machine()
        is_sound = packed.history.feasible and packed.keep_past(row[None])[0]
        return super().tradeoff(packed.to_come(row[None])[0]) if is_sound else []

    def survivors(self, rows: Array, front: Front, moves: Moves) -> Array:
        packed, past = self.packed, len(self.packed.history.runs)
        packed.require_one_machine()
        if packed.history.has_ties or not (packed.history.feasible and packed.keep_past(rows).all()):
            return self.survivors_one_by_one(rows, front, moves)
        kept = [rows[:0]]
        for row in rows if past < packed.whole.size else ():
            future = packed.numbers[super().survivors(packed.to_come(row[None]), front, moves)]
            kept.append(np.column_stack([np.tile(row[:past], (len(future), 1)), future]))
        return np.concatenate(kept)


def pricer_for(packed: Packed) -> Pricer:
    return PricerWithPast(packed) if packed.history.runs else Pricer(packed)
