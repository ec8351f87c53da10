"""Exact costs of sequences and of whole neighbourhoods."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpujit.checker import costed
from gpujit.errors import InputError, check_choice, show
from gpujit.host.fronts.archive import Archive
from gpujit.host.timing.backends import Backends
from gpujit.host.timing.engine import MAX_MOVES, Engine, Scored, TooManyMoves
from gpujit.host.timing.move_lists import apply
from gpujit.host.timing.shop_engine import ShopEngine
from gpujit.host.timing.single_engine import SingleEngine
from gpujit.instance import Instance, check_instance
from gpujit.kernels.jit import Array
from gpujit.kernels.moves import NO_MOVE, SWAP, Moves
from gpujit.kernels.threads import MAX_THREADS, core_count
from gpujit.model.numbers import plain, whole_argument
from gpujit.packing.scaling import pack
from gpujit.packing.sequences import checked
from gpujit.schedule import Placement, Schedule

if TYPE_CHECKING:
    from gpujit.front import Front

BACKENDS = ("auto", "cpu", "cuda")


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


def _host_only_term(instance: Instance) -> str | None:
    """The first term that the CUDA kernels for job shops leave to the host."""
    for key in ("makespan_cost", "idle_cost", "links"):
        if getattr(instance, key):
            return key
    for job in instance.jobs:
        dues = [due for due in (job.due, *(step.due for step in job.operations)) if due]
        terms = {
            "tardiness_exponent": any(due.tardiness_exponent != 1 for due in dues),
            "tardiness_steps": any(due.tardiness_steps for due in dues),
            "flow_cost": job.flow_cost,
            "deadline": job.deadline is not None,
            "holding_cost": any(step.holding_cost for step in job.operations),
            "fixed_start": any(step.fixed_start is not None for step in job.operations),
        }
        for key, present in terms.items():
            if present:
                return f"the {key} of job {show(job.name)}"
    return None


class Evaluator:
    """Times sequences of one instance optimally.

    A sequence is a permutation of the operations' numbers that keeps each route's order. `neighborhood` and
    `best_move` take one, or a two-dimensional array of them; then they return a list, from a single launch.

    >>> evaluator = Evaluator(Instance.from_arrays([5, 5], due=5, tardiness_cost=[3, 1]))
    >>> evaluator.costs([[0, 1], [1, 0]]).tolist()
    [5.0, 15.0]
    """

    def __init__(self, instance: Instance, backend: str = "auto", threads: int | None = None) -> None:
        check_instance(instance)
        check_choice("backend", backend, BACKENDS)
        self.instance = instance
        self.threads = core_count() if threads is None else whole_argument("threads", threads, 1, MAX_THREADS)
        self._packed = pack(instance)
        problem = self._packed.problem
        term = None if problem.is_single_machine or backend == "cpu" else self._uncovered()
        try:
            backends = Backends(
                backend, self.threads, term and f"the CUDA kernels do not cover {term} in this instance"
            )
        except LookupError as missing:
            raise InputError(f'backend "cuda" cannot be used: {missing}.') from None
        self._engine: Engine = (SingleEngine if problem.is_single_machine else ShopEngine)(problem, backends)

    def _uncovered(self) -> str | None:
        problem = self._packed.problem
        if problem.powers:
            return (
                f"the tardiness_exponent of job {show(self.instance.operations[problem.powers[0].operation][0].name)}"
            )
        return "the links" if problem.lags else _host_only_term(self.instance)

    @property
    def backend(self) -> str:
        """ "cpu", "cuda" or "cuda-simulator"."""
        return self._engine.backends.name

    @property
    def backend_reason(self) -> str:
        """Why that back end is in use."""
        return self._engine.backends.reason

    def schedule(self, sequence: Any) -> Schedule:
        """The optimally timed schedule. Hard rules that cannot be met are missed by the least, and named."""
        sequence = self._one(sequence)
        return self._schedule(sequence, self._engine.timing(sequence)[1].tolist())

    def costs(self, sequences: Any) -> Array:
        """The optimal cost of each row; `inf` where the hard rules cannot be met."""
        return self._packed.costs(self._engine.scores(self._checked(sequences)[0]))

    def neighborhood(self, sequence: Any, kind: str = "swap", limit: int | None = None, block: int = 1) -> Any:
        """The `Neighborhood` of all swaps, or of all insertions of `block` operations, with |i - j| up to `limit`.

        Moves that break a route or change no machine's order are left out.
        """
        rows, single = self._checked(sequence)
        moves = self._moves(kind, limit, block)
        with _refusing_too_many():
            found = self._engine.neighborhoods(rows, moves)
        hoods = [
            Neighborhood(row, moves.block, s, self._packed.costs(s.scores)) for row, s in zip(rows, found, strict=True)
        ]
        return hoods[0] if single else hoods

    def best_move(self, sequence: Any, kind: str = "swap", limit: int | None = None, block: int = 1) -> Any:
        """`((i, j), cost)` of the cheapest neighbour, the lowest move of equals. `(None, inf)` if there is no move."""
        rows, single = self._checked(sequence)
        with _refusing_too_many():
            found = self._engine.best_moves(rows, self._moves(kind, limit, block)).tolist()
        best = [(None, math.inf) if score == NO_MOVE else ((i, j), self._packed.cost(score)) for score, i, j in found]
        return best[0] if single else best

    def tradeoff(self, sequence: Any) -> list[tuple[float, float]]:
        """One machine: the breakpoints (makespan, cost) of the sequence's convex curve, by rising makespan.

        It is empty if the hard rules cannot be met.
        """
        makespans, scores = self._single_engine.curve(self._one(sequence))
        scale = self._packed.time_scale
        return [
            (plain(m / scale), plain(self._packed.cost(s))) for m, s in zip(makespans.tolist(), scores, strict=True)
        ]

    def survivors(
        self, sequence: Any, front: "Front", kind: str = "swap", limit: int | None = None, block: int = 1
    ) -> Array:
        """One machine: the neighbours, one to a row, whose curves are somewhere below a front of this instance."""
        engine, rows, moves = self._single_engine, self._checked(sequence)[0], self._moves(kind, limit, block)
        archive = Archive(engine.machine)
        if front.segments:
            archive.offer(self._checked(front.sequences)[0])
        with _refusing_too_many():
            found = engine.survivors(rows, moves, archive.envelope)
        neighbours = [apply(rows[which], moves.block, i, j) for which, i, j in found]
        valid = [each for each in neighbours if np.array_equal(each, engine.problem.in_route_order(each))]
        return np.array(valid, np.int64).reshape(-1, rows.shape[1])

    @cached_property
    def _single_engine(self) -> SingleEngine:
        problem = self._packed.problem
        if not problem.fits_one_machine:
            term = f"{len(problem.setups)} machines" if len(problem.setups) > 1 else self._uncovered()
            source = f"{self.instance.source}: " if self.instance.source else ""
            raise InputError(
                f"{source}a trade-off needs one machine, no links and no power costs, but this has {term}."
            )
        return self._engine if isinstance(self._engine, SingleEngine) else SingleEngine(problem, self._engine.backends)

    def _checked(self, sequences: Any) -> tuple[Array, bool]:
        return checked(self.instance, self._packed.problem, sequences)

    def _one(self, sequence: Any) -> Array:
        rows, single = self._checked(sequence)
        if not single:
            raise InputError(f"Expected one sequence, not an array of {len(rows)}.")
        return rows[0]

    def _moves(self, kind: str, limit: int | None, block: int) -> Moves:
        check_choice("neighbourhood", kind, ("swap", "insert"))
        block = whole_argument("block", block, 1, 3)
        if kind == "swap" and block != 1:
            raise InputError(f'block is {block}, but a swap exchanges single operations. Use "insert".')
        size = self._packed.problem.size
        return Moves(
            SWAP if kind == "swap" else block, size if limit is None else min(whole_argument("limit", limit, 1), size)
        )

    def _schedule(self, sequence: Array, starts: list[Any]) -> Schedule:
        scale, durations = self._packed.time_scale, self._packed.problem.duration.tolist()
        placements = []
        for number in sorted(sequence.tolist(), key=starts.__getitem__):
            job, index = self.instance.operations[number]
            start, end = starts[number], starts[number] + durations[number]
            if scale > 1 or isinstance(start, Fraction):
                start, end = plain(start / scale), plain(end / scale)
            placements.append(Placement(job.name, index, job.operations[index].machine, start, end))
        return costed(self.instance, tuple(placements))


@contextmanager
def _refusing_too_many() -> Iterator[None]:
    try:
        yield
    except TooManyMoves:
        advice = "Pass a `limit`, or ask for `best_move` alone."
        raise InputError(f"That is more than {MAX_MOVES:,} moves, too many to return. {advice}") from None
