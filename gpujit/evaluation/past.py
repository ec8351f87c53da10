"""Sequences of an instance that has a past. They list the past too, but only what is still to come is timed."""

import dataclasses
import math
from functools import cached_property, lru_cache

import numpy as np

from gpujit.aliases import BestMove
from gpujit.evaluation.pricer import Curve, Priced, Pricer
from gpujit.front import Front
from gpujit.host.timing.engine import MAX_MOVES, TooManyMoves
from gpujit.host.timing.move_lists import keep_turns, moved, shop_moves
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import REASSIGN, SHIFT, SWAP, Moves
from gpujit.packing.history import History
from gpujit.packing.packed import Packed
from gpujit.schedule import Schedule


class PricerWithPast(Pricer):
    """A sequence that changes the order of the past, or puts anything ahead of it on a machine, costs `inf`.

    No move takes a part of the past, or a place among it, unless it chooses a machine that the past leaves open.
    """

    def __init__(self, packed: Packed) -> None:
        super().__init__(packed)
        self._with_choices = lru_cache(maxsize=64)(self._future_with)

    def _future_with(self, choices: tuple[int, ...]) -> Pricer:
        packed, history = self.packed, self.packed.history
        chosen = dict(zip(history.undecided, choices, strict=True))
        return Pricer(packed.with_history(History(packed.instance, chosen)) if choices else packed)

    def _future(self, row: Array) -> Pricer:
        """Return the pricer of what is to come, after the past has run on the machines that the row says."""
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

    def may_move(self, row: Array, block: int, found: Array) -> Array:
        """Return which moves leave the past alone. They are rows of (i, j, new mode) that keep the routes."""
        packed, (i, j), length = self.packed, found.T[:2], max(block, 1)
        is_past = packed.own_mode[row] < 0
        before = np.append(0, np.cumsum(is_past))
        takes_past = (before[i + length] > before[i]) | (is_past[j] & (block == SWAP))
        is_free = ~takes_past & (before[np.minimum(i, j) + 1] <= np.minimum(i, j))
        if block == REASSIGN:
            is_free |= np.isin(packed.whole.operation[row[i]], packed.history.undecided)
        return is_free & keep_turns(packed.whole, packed.turns, row, 1 if block == SHIFT else block, found)

    def _neighborhood(self, row: Array, moves: Moves) -> Priced:
        future, whole, block = self._future(row), self.packed.whole, moves.plain.block
        if (found := shop_moves(whole, row, moves, MAX_MOVES)) is None:
            raise TooManyMoves
        found, own = found[self.may_move(row, block, found)], future.packed.own_mode
        (i, j), rank, length = found.T[:2], np.append(0, np.cumsum(own[row] >= 0)), max(block, 1)

        def key(i: Array, j: Array, mode: Array) -> Array:
            return (i * len(row) + j) * len(own) + mode * (block == REASSIGN)

        # Each is among the moves of the sequence without its past, unless it is not critical or chooses for the past.
        priced, positions = future.neighborhoods(future.packed.to_come(row[None]), moves)[0]
        listed = positions(np.arange(len(priced)))
        keys = key(listed[:, 0], listed[:, 1], listed[:, -1])
        asked = key(rank[i], np.where(j <= i, rank[j], rank[j + length] - length), own[found[:, 2]])
        order = np.append(np.argsort(keys), len(keys))
        places = order[np.searchsorted(keys, asked, sorter=order[:-1])]
        is_priced = (np.append(keys, -1)[places] == asked) & (own[row[i]] >= 0)
        costs, is_kept = np.append(priced, 0)[places], is_priced | (not moves.is_critical)
        for k in np.flatnonzero(is_kept & ~is_priced):
            costs[k] = self.costs(moved(whole, row, moves, *found[k, :3])[None])[0]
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
