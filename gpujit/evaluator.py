"""Exact costs of sequences and of whole neighbourhoods."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, overload

import numpy as np

from gpujit.aliases import Backend, BestMove, Costs, DeviceArray, Kind, Many, One, OneOrMany, Order, Row, Rows, Single
from gpujit.batch import Batch, batch_of
from gpujit.errors import InputError, check_choice, show
from gpujit.evaluation.groups import Group, Grouper
from gpujit.front import Front
from gpujit.host.timing.engine import MAX_MOVES, TooManyMoves
from gpujit.host.timing.move_lists import moved
from gpujit.host.timing.parallel import ParallelCalls
from gpujit.host.timing.shop.calls import ShopCalls
from gpujit.host.timing.shop.engine import ShopEngine
from gpujit.host.timing.single.calls import Calls, Starts, plain_copy
from gpujit.host.timing.single.engine import SingleEngine
from gpujit.instance import Instance
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import REASSIGN, SHIFT, SWAP, Moves
from gpujit.model.numbers import whole_argument
from gpujit.model.plant import label
from gpujit.packing.kinds import named_moves
from gpujit.packing.packed import Packed
from gpujit.packing.sequences import with_assignment
from gpujit.schedule import Schedule
from gpujit.state import State, state_at

_BLOCKS = {("swap", 1): SWAP, ("insert", 1): 1, ("insert", 2): 2, ("insert", 3): 3}


class Neighborhood:
    """The moves from one sequence, by their rising first and then second number, with each neighbour's exact cost."""

    costs: Costs

    def __init__(
        self, costs: Array, positions: Callable[[Array], Array], block: int, row: Array, group: Group, place: int
    ):
        self.costs, self._positions, self._block, self._row = costs, positions, block, row
        self._group, self._place = group, place

    @cached_property
    def moves(self) -> Rows:
        """Return an (M, 2) array of positions (i, j), or for shifts of operations. Reassignments add the new choice."""
        kind = Moves(self._block, 0)
        moves = self._group.pricer.named(self._row, kind, self._positions(np.arange(len(self))))
        return self._group.numbers[moves] if kind.plain.block == SHIFT else moves

    def _modes(self, k: int | np.integer[Any]) -> Array:
        k = whole_argument("The move's number", k, -len(self), len(self) - 1) % len(self)
        move = self._positions(np.array([k]))[0]
        return moved(self._group.pricer.packed.whole, self._row, Moves(self._block, 0), *move)

    def apply(self, k: int | np.integer[Any]) -> Row:
        """Return the k-th neighbour's sequence."""
        return self._group.sequence(self._modes(k))

    def assignment(self, k: int | np.integer[Any]) -> Row:
        """Return the k-th neighbour's assignment."""
        return self._group.assignment(self._place, self._modes(k))

    def __len__(self) -> int:
        return len(self.costs)

    def __repr__(self) -> str:
        return f"<Neighborhood: {len(self)} moves>"


class Evaluator:
    """Times sequences of one instance optimally.

    A sequence is a permutation of the operations' numbers that keeps each route's order. With `partial`, it may leave
    whole jobs out, and they cost nothing. `neighborhood` and `best_move` take one sequence, or several; then they
    return a list, from a single launch. An `assignment` has the position of each operation's machine among its
    choices, and is all zeros by default.

    >>> evaluator = Evaluator(Instance.from_arrays([5, 5], due=5, tardiness_cost=[3, 1]))
    >>> evaluator.costs([[0, 1], [1, 0]]).tolist()
    [5.0, 15.0]
    """

    def __init__(self, instance: Instance, backend: Backend = "auto", threads: int | None = None) -> None:
        self._packed = packed = Packed(instance, backend, threads)
        packed.require_convex()
        self.instance, self.threads = instance, packed.threads
        self._grouper, self._size = Grouper(packed), len(instance.operations)
        self._is_quick = self._grouper.is_plain and backend != "cuda"
        self._is_quick_shop = isinstance(packed.engine, ShopEngine) and not packed.history.runs and backend != "cuda"

    def __reduce__(self) -> tuple[type["Evaluator"], tuple[Instance, str, int]]:
        return type(self), (self.instance, self._packed.backend, self.threads)

    @cached_property
    def _calls(self) -> Calls:
        return Calls(self._packed.single_engine.machine, self._packed.scale.units.steps)

    @cached_property
    def _shop_calls(self) -> ShopCalls:
        assert isinstance(self._packed.engine, ShopEngine)
        return ShopCalls(self._packed.engine, self._packed.scale.units)

    @cached_property
    def _parallel_calls(self) -> ParallelCalls | None:
        fits = self._is_quick_shop and ParallelCalls.suits(self._packed.problem) and self._grouper.is_separable
        return ParallelCalls(self._packed.problem, self._packed.scale.units.steps) if fits else None

    @cached_property
    def _plain_group(self) -> Group:
        return self._grouper.one(self._grouper.numbers, None, False)

    @property
    def backend(self) -> str:
        """Return where the kernels run: "cpu", "cuda" or "cuda-simulator"."""
        return self._packed.backends.name

    @property
    def backend_reason(self) -> str:
        """Return why that back end is in use."""
        return self._packed.backends.reason

    def schedule(self, sequence: Single, *, assignment: One | None = None, partial: bool = False) -> Schedule:
        """Return the optimally timed schedule. Hard rules that cannot be met are missed by the least, and named."""
        return self._grouper.schedule(sequence, assignment, partial)

    def costs(self, sequences: OneOrMany, *, assignment: OneOrMany | None = None, partial: bool = False) -> Costs:
        """Return the optimal cost of each row; `inf` where the hard rules cannot be met."""
        rows = plain_copy(sequences, 2) if (self._is_quick or self._is_quick_shop) and assignment is None else None
        if rows is not None and (rows.shape[1] == self._size or (partial and self._is_quick)):
            quick = (self._calls if self._is_quick else self._shop_calls).costs(rows)
            if quick is not None:
                return quick
        groups = self._grouper.groups(sequences, assignment, partial)[0]
        costs = np.empty(sum(len(group.rows) for group in groups))
        for group in groups:
            costs[group.places] = group.pricer.costs(group.rows)
        return costs

    def starts(self, sequences: OneOrMany, *, assignment: OneOrMany | None = None, partial: bool = False) -> Costs:
        """Return a row of optimal starts for each sequence, by operation; NaN for one that is left out."""
        rows = plain_copy(sequences, 2) if self._starter and assignment is None else None
        if rows is not None and rows.shape[1] == self._size and (quick := self._starter(rows)) is not None:
            return quick
        groups = self._grouper.groups(sequences, assignment, partial)[0]
        starts = np.full((sum(len(group.rows) for group in groups), self._size), np.nan)
        for group in groups:
            for place, row in zip(group.places, group.rows, strict=True):
                starts[place, group.numbers] = group.pricer.starts(row)[: len(group.numbers)]
        return starts

    @cached_property
    def _starter(self) -> Any:
        packed = self._packed
        if packed.history.runs or not packed.plant.shop.always:
            return None
        if isinstance(packed.engine, SingleEngine):
            return Starts(packed.problem, packed.engine.soft_machine, packed.scale.time, packed.scale.origin).of
        return self._shop_calls.starts

    def at(self, sequence: Single, assignment: One | None = None, partial: bool = False) -> State:
        """Return the `State` of one order: optimally timed, and kept warm for moves of the caller's own."""
        return state_at(self._grouper, sequence, assignment, partial)

    def batch(self, sequences: OneOrMany, assignment: OneOrMany | None = None) -> Batch:
        """Return a `Batch` of whole orders. Under "auto" it is on the GPU if there is one that suits the problem."""
        return batch_of(self._grouper, sequences, assignment)

    def random_sequences(self, count: int | np.integer[Any], seed: int | np.integer[Any] = 0) -> Rows:
        """Return so many random sequences. Each keeps the routes and `after`, and begins with what has started."""
        whole, rng = self._packed.whole, np.random.default_rng(whole_argument("seed", seed, 0))
        keys = rng.random((whole_argument("count", count, 0), self._size))
        keys = np.take_along_axis(keys, np.argsort(keys + whole.job, axis=1), axis=1)  # They now rise along each route.
        rows = np.lexsort((keys, np.broadcast_to(self._packed.turns, keys.shape)))
        for row in rows if whole.after or self._packed.history.runs else ():
            row[:] = whole.in_route_order(row)
        return rows

    def insertions(self, sequence: Single, operation: int | np.integer[Any], *, assignment: One | None = None) -> Costs:
        """Return the cost of a partial sequence with a job of one operation at each position, from 0 to its length."""
        operation = whole_argument("operation", operation, 0, self._size - 1)
        sequence, assignment = with_assignment(sequence, assignment)
        if (
            self._parallel_calls
            and (quick := self._parallel_calls.insertions(sequence, operation, assignment)) is not None
        ):
            return quick
        row = plain_copy(sequence, 1) if self._is_quick and assignment is None else None
        if (
            row is not None
            and (quick := self._calls.first_job_everywhere(np.concatenate(([operation], row)))) is not None
        ):
            return quick
        group, (job, index) = (
            self._grouper.one(sequence, assignment, True, shortens=True),
            self.instance.operations[operation],
        )
        row = group.sequence(group.rows[0])
        if len(job.operations) > 1 or operation in row:
            cause = "is in the sequence already" if operation in row else "is one of several in its job"
            raise InputError(f"{label(job, index)} (number {operation}) cannot be inserted: it {cause}.")
        if self._grouper.is_plain and (scores := self._packed.single_engine.insertions(row, operation)) is not None:
            return self._packed.scale.costs(scores)
        return self._insertions_in_a_shop(row, operation, group.assignments[0])

    def _insertions_in_a_shop(self, row: Array, operation: int, assignment: Array) -> Costs:
        """Price one operation at every position.

        Positions between the same two operations of its machine cost the same.
        """
        plant, place = self._packed.plant, {number: k for k, number in enumerate(row.tolist())}
        first = max((place[tail] + 1 for tail, head in plant.after if head == operation and tail in place), default=0)
        last = min((place[head] for tail, head in plant.after if tail == operation and head in place), default=len(row))
        machines = [plant.choices[number][assignment[number]].machine for number in (operation, *place)]
        passed = np.cumsum([name == machines[0] for name in machines])[first : last + 1]
        _, positions, same = np.unique(passed, return_index=True, return_inverse=True)
        costs, rows = np.full(len(row) + 1, np.inf), [np.insert(row, first + k, operation) for k in positions]
        if rows:
            costs[first : last + 1] = self.costs(rows, assignment=assignment, partial=True)[same]
        return costs

    def _quick_moves(self, sequence: Any, kind: str, limit: Any, block: Any, partial: bool, best: bool) -> Any:
        """Return the sequence, the kind of move, and what `Calls.moves` gives; or None."""
        row, limit = plain_copy(sequence, 1), self._size if limit is None else limit
        if row is None or not (type(limit) is type(block) is int and type(kind) is str and (kind, block) in _BLOCKS):
            return None
        is_sound = 0 < limit <= self._size and (partial or len(row) == self._size)
        found = is_sound and self._calls.moves(row, _BLOCKS[kind, block], limit, best)
        return found and (row, _BLOCKS[kind, block], *found)

    @overload
    def neighborhood(
        self,
        sequence: One | Order,
        kind: Kind = ...,
        limit: int | None = ...,
        block: int = ...,
        *,
        assignment: One | None = ...,
        partial: bool = ...,
    ) -> Neighborhood: ...
    @overload
    def neighborhood(
        self,
        sequence: Many | Sequence[Order],
        kind: Kind = ...,
        limit: int | None = ...,
        block: int = ...,
        *,
        assignment: OneOrMany | None = ...,
        partial: bool = ...,
    ) -> list[Neighborhood]: ...
    @overload
    def neighborhood(
        self,
        sequence: DeviceArray | list[DeviceArray],
        kind: Kind = ...,
        limit: int | None = ...,
        block: int = ...,
        *,
        assignment: OneOrMany | None = ...,
        partial: bool = ...,
    ) -> Neighborhood | list[Neighborhood]: ...

    def neighborhood(
        self,
        sequence: OneOrMany,
        kind: Kind = "swap",
        limit: int | None = None,
        block: int = 1,
        *,
        assignment: OneOrMany | None = None,
        partial: bool = False,
    ) -> Neighborhood | list[Neighborhood]:
        """Return the `Neighborhood` of all swaps, or insertions of `block` operations, with |i - j| up to `limit`.

        "reassign" moves an operation to another of its machines. "shift" takes one past another on their machine, by
        up to `limit` places there, and "critical-shift" are those that reverse a critical arc; "critical" are those of
        them that swap two neighbours. Moves that break a route or change no machine's order are left out.
        """
        if (
            self._is_quick
            and assignment is None
            and (quick := self._quick_moves(sequence, kind, limit, block, partial, False))
        ):
            return Neighborhood(quick[2], quick[3], quick[1], quick[0], self._plain_group, 0)
        (groups, single), moves = (
            self._grouper.groups(sequence, assignment, partial),
            named_moves(kind, limit, block, self._size),
        )
        with _refusing_too_many():
            hoods = {
                group.places[k]: Neighborhood(*priced, moves.block, group.rows[k], group, k)
                for group in groups
                for k, priced in enumerate(group.pricer.neighborhoods(group.rows, moves))
            }
        return hoods[0] if single else [hoods[place] for place in range(len(hoods))]

    @overload
    def best_move(
        self,
        sequence: One | Order,
        kind: Kind = ...,
        limit: int | None = ...,
        block: int = ...,
        *,
        assignment: One | None = ...,
        partial: bool = ...,
    ) -> BestMove: ...
    @overload
    def best_move(
        self,
        sequence: Many | Sequence[Order],
        kind: Kind = ...,
        limit: int | None = ...,
        block: int = ...,
        *,
        assignment: OneOrMany | None = ...,
        partial: bool = ...,
    ) -> list[BestMove]: ...
    @overload
    def best_move(
        self,
        sequence: DeviceArray | list[DeviceArray],
        kind: Kind = ...,
        limit: int | None = ...,
        block: int = ...,
        *,
        assignment: OneOrMany | None = ...,
        partial: bool = ...,
    ) -> BestMove | list[BestMove]: ...

    def best_move(
        self,
        sequence: OneOrMany,
        kind: Kind = "swap",
        limit: int | None = None,
        block: int = 1,
        *,
        assignment: OneOrMany | None = None,
        partial: bool = False,
    ) -> BestMove | list[BestMove]:
        """Return `((i, j), cost)` of the cheapest neighbour, the lowest move of equals.

        `(None, inf)` if there is no move.
        """
        if (
            self._is_quick
            and assignment is None
            and (quick := self._quick_moves(sequence, kind, limit, block, partial, True))
        ):
            return quick[3], quick[2].item(0)
        (groups, single), moves = (
            self._grouper.groups(sequence, assignment, partial),
            named_moves(kind, limit, block, self._size),
        )
        best: dict[int, BestMove] = {}
        with _refusing_too_many():
            for group in groups:
                found = group.pricer.best_moves(group.rows, moves)
                for place, (move, cost) in zip(group.places, found, strict=True):
                    is_shift = move and moves.plain.block == SHIFT
                    best[place] = tuple(group.numbers[list(move or ())].tolist()) if is_shift else move, cost
        return best[0] if single else [best[place] for place in range(len(best))]

    def tradeoff(
        self, sequence: Single, *, assignment: One | None = None, partial: bool = False
    ) -> list[tuple[float, float]]:
        """Return the breakpoints (makespan, cost) of a sequence's convex curve on one machine, by rising makespan.

        It is empty if the hard rules cannot be met.
        """
        self._packed.require_one_machine()
        group = self._grouper.one(sequence, assignment, partial, shortens=True)
        return group.pricer.tradeoff(group.rows[0]) if group.rows.size else [(0, 0)]

    def survivors(
        self,
        sequence: OneOrMany,
        front: Front,
        kind: Kind = "swap",
        limit: int | None = None,
        block: int = 1,
        *,
        assignment: OneOrMany | None = None,
        partial: bool = False,
    ) -> Rows:
        """Return the neighbours, one to a row, whose curves are somewhere below a front. It needs one machine."""
        self._packed.require_one_machine()
        check_choice("neighbourhood", kind, ("swap", "insert", "reassign"))
        groups, moves = (
            self._grouper.groups(sequence, assignment, partial)[0],
            named_moves(kind, limit, block, self._size),
        )
        if not isinstance(front, Front):
            raise InputError(f"front is {show(front)}. It must be a Front.")
        if len(lengths := {group.rows.shape[1] for group in groups} or {0}) > 1:
            raise InputError("The survivors come as one array, so all sequences must have the same length.")
        found = [np.empty((0, *lengths), np.int64)]
        with _refusing_too_many():
            for group in groups if moves.block != REASSIGN else ():
                pricer = group.pricer
                survivors = pricer.survivors if pricer is self._grouper.pricer else pricer.survivors_one_by_one
                found.append(group.sequence(survivors(group.rows, front, moves)))
        return np.concatenate(found)


@contextmanager
def _refusing_too_many() -> Iterator[None]:
    try:
        yield
    except TooManyMoves:
        advice = "Pass a `limit`, or ask for `best_move` alone."
        raise InputError(f"That is more than {MAX_MOVES:,} moves, too many to return. {advice}") from None
