"""Exact costs of sequences and of whole neighbourhoods."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from gpujit.errors import InputError, check_choice
from gpujit.front import Front, in_clock_time
from gpujit.host.fronts.archive import Archive
from gpujit.host.problem import Problem
from gpujit.host.timing.engine import MAX_MOVES, Scored, TooManyMoves
from gpujit.host.timing.move_lists import apply
from gpujit.instance import Instance
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import NO_MOVE, REASSIGN, SWAP, Moves
from gpujit.model.numbers import exact, plain, whole_argument
from gpujit.packing.packed import Packed
from gpujit.packing.sequences import choice_numbers
from gpujit.schedule import Schedule


class Neighborhood:
    """The moves from one sequence, by rising i and then j, with each neighbour's exact cost."""

    def __init__(self, problem: Problem, sequence: Array, block: int, scored: Scored, costs: Array) -> None:
        self._problem, self._sequence, self._block, self._positions = problem, sequence, block, scored.positions
        self.costs = costs

    @cached_property
    def moves(self) -> Array:
        """An (M, 2) array of positions (i, j). Reassignments have the new choice as a third column."""
        moves = self._positions(np.arange(len(self)))
        if self._block == REASSIGN:
            moves[:, 2] = choice_numbers(self._problem)[moves[:, 2]]
        return moves

    def _modes(self, k: int) -> Array:
        k = whole_argument("The move's number", k, -len(self), len(self) - 1) % len(self)
        return apply(self._sequence, self._block, *self._positions(np.array([k]))[0])

    def apply(self, k: int) -> Array:
        """The k-th neighbour's sequence."""
        return self._problem.operation[self._modes(k)]

    def assignment(self, k: int) -> Array:
        """The k-th neighbour's assignment."""
        return choice_numbers(self._problem)[self._problem.modes_of(self._modes(k))]

    def __len__(self) -> int:
        return len(self.costs)


class Evaluator:
    """Times sequences of one instance optimally.

    A sequence is a permutation of the operations' numbers that keeps each route's order. `neighborhood` and
    `best_move` take one, or a two-dimensional array of them; then they return a list, from a single launch. An
    `assignment` has the position of each operation's machine among its choices, and is all zeros by default.

    >>> evaluator = Evaluator(Instance.from_arrays([5, 5], due=5, tardiness_cost=[3, 1]))
    >>> evaluator.costs([[0, 1], [1, 0]]).tolist()
    [5.0, 15.0]
    """

    def __init__(self, instance: Instance, backend: str = "auto", threads: int | None = None) -> None:
        self._packed = Packed(instance, backend, threads)
        self._packed.require_convex()
        self.instance, self.threads = instance, self._packed.threads

    @property
    def backend(self) -> str:
        """ "cpu", "cuda" or "cuda-simulator"."""
        return self._packed.backends.name

    @property
    def backend_reason(self) -> str:
        """Why that back end is in use."""
        return self._packed.backends.reason

    def schedule(self, sequence: Any, *, assignment: Any = None) -> Schedule:
        """The optimally timed schedule. Hard rules that cannot be met are missed by the least, and named."""
        return self._packed.schedule(self._packed.row(sequence, assignment))

    def costs(self, sequences: Any, *, assignment: Any = None) -> Array:
        """The optimal cost of each row; `inf` where the hard rules cannot be met."""
        return self._packed.scale.costs(self._packed.engine.scores(self._packed.rows(sequences, assignment)[0]))

    def neighborhood(
        self, sequence: Any, kind: str = "swap", limit: int | None = None, block: int = 1, *, assignment: Any = None
    ) -> Any:
        """The `Neighborhood` of all swaps, or of all insertions of `block` operations, with |i - j| up to `limit`.

        "reassign" moves an operation to another of its machines. Moves that break a route or change no
        machine's order are left out.
        """
        rows, single = self._packed.rows(sequence, assignment)
        moves = self._moves(kind, limit, block)
        with _refusing_too_many():
            found = self._packed.engine.neighborhoods(rows, moves)
        hoods = [
            Neighborhood(self._packed.problem, row, moves.block, s, self._packed.scale.costs(s.scores))
            for row, s in zip(rows, found, strict=True)
        ]
        return hoods[0] if single else hoods

    def best_move(
        self, sequence: Any, kind: str = "swap", limit: int | None = None, block: int = 1, *, assignment: Any = None
    ) -> Any:
        """`((i, j), cost)` of the cheapest neighbour, the lowest move of equals. `(None, inf)` if there is no move."""
        rows, single = self._packed.rows(sequence, assignment)
        with _refusing_too_many():
            found = self._packed.engine.best_moves(rows, self._moves(kind, limit, block)).tolist()
        choice = choice_numbers(self._packed.problem) if kind == "reassign" else None
        best = [
            (None, math.inf)
            if score == NO_MOVE
            else ((i, j) if choice is None else (i, j, choice.item(mode)), self._packed.scale.cost(score))
            for score, i, j, mode in found
        ]
        return best[0] if single else best

    def tradeoff(self, sequence: Any, *, assignment: Any = None) -> list[tuple[float, float]]:
        """One machine: the breakpoints (makespan, cost) of the sequence's convex curve, by rising makespan.

        It is empty if the hard rules cannot be met.
        """
        makespans, scores = self._packed.single_engine.curve(self._packed.row(sequence, assignment))
        points = list(zip(makespans.tolist(), scores.tolist(), strict=True))
        pieces = [
            piece
            for pair in pairwise(points * (1 + (len(points) == 1)))
            for piece in in_clock_time(self._packed, *pair)
        ]
        return list(
            dict.fromkeys(
                (plain(m), plain(cost + exact(self._packed.scale.offset))) for piece in pieces for m, cost in piece
            )
        )

    def survivors(
        self,
        sequence: Any,
        front: Front,
        kind: str = "swap",
        limit: int | None = None,
        block: int = 1,
        *,
        assignment: Any = None,
    ) -> Array:
        """One machine: the neighbours, one to a row, whose curves are somewhere below a front of this instance."""
        engine, rows, moves = (
            self._packed.single_engine,
            self._packed.rows(sequence, assignment)[0],
            self._moves(kind, limit, block),
        )
        if moves.block == REASSIGN:
            return rows[:0]
        archive = Archive(engine.machine)
        if front.segments:
            archive.offer(self._packed.rows(front.sequences)[0])
        with _refusing_too_many():
            found = engine.survivors(rows, moves, archive.envelope)
        neighbours = [apply(rows[which], moves.block, i, j) for which, i, j in found]
        valid = [each for each in neighbours if np.array_equal(each, engine.problem.in_route_order(each))]
        return np.array(valid, np.int64).reshape(-1, rows.shape[1])

    def _moves(self, kind: str, limit: int | None, block: int) -> Moves:
        check_choice("neighbourhood", kind, ("swap", "insert", "reassign"))
        block = whole_argument("block", block, 1, 3)
        if kind != "insert" and block != 1:
            raise InputError(f'block is {block}, but a {kind} moves single operations. Use "insert".')
        size = self._packed.problem.size
        return Moves(
            {"swap": SWAP, "reassign": REASSIGN}.get(kind, block),
            size if limit is None else min(whole_argument("limit", limit, 1), size),
        )


@contextmanager
def _refusing_too_many() -> Iterator[None]:
    try:
        yield
    except TooManyMoves:
        advice = "Pass a `limit`, or ask for `best_move` alone."
        raise InputError(f"That is more than {MAX_MOVES:,} moves, too many to return. {advice}") from None
