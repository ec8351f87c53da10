"""Exact costs of sequences and of whole neighbourhoods."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from gpujit.errors import InputError, check_choice
from gpujit.front import Front
from gpujit.host.fronts.archive import Archive
from gpujit.host.timing.engine import MAX_MOVES, Scored, TooManyMoves
from gpujit.host.timing.move_lists import apply
from gpujit.instance import Instance
from gpujit.kernels.jit import Array
from gpujit.kernels.moves import NO_MOVE, SWAP, Moves
from gpujit.model.numbers import plain, whole_argument
from gpujit.packing.packed import Packed
from gpujit.schedule import Schedule


class Neighborhood:
    """The moves from one sequence, by rising i and then j, with each neighbour's exact cost."""

    def __init__(self, sequence: Array, block: int, scored: Scored, costs: Array) -> None:
        self._sequence, self._block, self._positions = sequence, block, scored.positions
        self.costs = costs

    @cached_property
    def moves(self) -> Array:
        """An (M, 2) array of positions (i, j)."""
        return self._positions(np.arange(len(self)))

    def apply(self, k: int) -> Array:
        """The k-th neighbour's sequence."""
        k = whole_argument("The move's number", k, -len(self), len(self) - 1) % len(self)
        return apply(self._sequence, self._block, *self._positions(np.array([k]))[0])

    def __len__(self) -> int:
        return len(self.costs)


class Evaluator:
    """Times sequences of one instance optimally.

    A sequence is a permutation of the operations' numbers that keeps each route's order. `neighborhood` and
    `best_move` take one, or a two-dimensional array of them; then they return a list, from a single launch.

    >>> evaluator = Evaluator(Instance.from_arrays([5, 5], due=5, tardiness_cost=[3, 1]))
    >>> evaluator.costs([[0, 1], [1, 0]]).tolist()
    [5.0, 15.0]
    """

    def __init__(self, instance: Instance, backend: str = "auto", threads: int | None = None) -> None:
        self._packed = Packed(instance, backend, threads)
        self.instance, self.threads = instance, self._packed.threads

    @property
    def backend(self) -> str:
        """ "cpu", "cuda" or "cuda-simulator"."""
        return self._packed.backends.name

    @property
    def backend_reason(self) -> str:
        """Why that back end is in use."""
        return self._packed.backends.reason

    def schedule(self, sequence: Any) -> Schedule:
        """The optimally timed schedule. Hard rules that cannot be met are missed by the least, and named."""
        return self._packed.schedule(self._packed.row(sequence))

    def costs(self, sequences: Any) -> Array:
        """The optimal cost of each row; `inf` where the hard rules cannot be met."""
        return self._packed.scale.costs(self._packed.engine.scores(self._packed.rows(sequences)[0]))

    def neighborhood(self, sequence: Any, kind: str = "swap", limit: int | None = None, block: int = 1) -> Any:
        """The `Neighborhood` of all swaps, or of all insertions of `block` operations, with |i - j| up to `limit`.

        Moves that break a route or change no machine's order are left out.
        """
        rows, single = self._packed.rows(sequence)
        moves = self._moves(kind, limit, block)
        with _refusing_too_many():
            found = self._packed.engine.neighborhoods(rows, moves)
        hoods = [
            Neighborhood(row, moves.block, s, self._packed.scale.costs(s.scores))
            for row, s in zip(rows, found, strict=True)
        ]
        return hoods[0] if single else hoods

    def best_move(self, sequence: Any, kind: str = "swap", limit: int | None = None, block: int = 1) -> Any:
        """`((i, j), cost)` of the cheapest neighbour, the lowest move of equals. `(None, inf)` if there is no move."""
        rows, single = self._packed.rows(sequence)
        with _refusing_too_many():
            found = self._packed.engine.best_moves(rows, self._moves(kind, limit, block)).tolist()
        best = [
            (None, math.inf) if score == NO_MOVE else ((i, j), self._packed.scale.cost(score))
            for score, i, j, _ in found
        ]
        return best[0] if single else best

    def tradeoff(self, sequence: Any) -> list[tuple[float, float]]:
        """One machine: the breakpoints (makespan, cost) of the sequence's convex curve, by rising makespan.

        It is empty if the hard rules cannot be met.
        """
        makespans, scores = self._packed.single_engine.curve(self._packed.row(sequence))
        scale = self._packed.scale.time
        return [
            (plain(m / scale), plain(self._packed.scale.cost(s)))
            for m, s in zip(makespans.tolist(), scores, strict=True)
        ]

    def survivors(
        self, sequence: Any, front: Front, kind: str = "swap", limit: int | None = None, block: int = 1
    ) -> Array:
        """One machine: the neighbours, one to a row, whose curves are somewhere below a front of this instance."""
        engine, rows, moves = (
            self._packed.single_engine,
            self._packed.rows(sequence)[0],
            self._moves(kind, limit, block),
        )
        archive = Archive(engine.machine)
        if front.segments:
            archive.offer(self._packed.rows(front.sequences)[0])
        with _refusing_too_many():
            found = engine.survivors(rows, moves, archive.envelope)
        neighbours = [apply(rows[which], moves.block, i, j) for which, i, j in found]
        valid = [each for each in neighbours if np.array_equal(each, engine.problem.in_route_order(each))]
        return np.array(valid, np.int64).reshape(-1, rows.shape[1])

    def _moves(self, kind: str, limit: int | None, block: int) -> Moves:
        check_choice("neighbourhood", kind, ("swap", "insert"))
        block = whole_argument("block", block, 1, 3)
        if kind == "swap" and block != 1:
            raise InputError(f'block is {block}, but a swap exchanges single operations. Use "insert".')
        size = self._packed.problem.size
        return Moves(
            SWAP if kind == "swap" else block, size if limit is None else min(whole_argument("limit", limit, 1), size)
        )


@contextmanager
def _refusing_too_many() -> Iterator[None]:
    try:
        yield
    except TooManyMoves:
        advice = "Pass a `limit`, or ask for `best_move` alone."
        raise InputError(f"That is more than {MAX_MOVES:,} moves, too many to return. {advice}") from None
