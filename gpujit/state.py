"""One order with its optimal timing, for a search of the user's own."""

import math
from typing import Any, NoReturn

import numpy as np

from gpujit.aliases import BestMove, Costs, Kind, Many, One, Order, Row, Rows
from gpujit.errors import InputError, show
from gpujit.evaluation.frame import Frame
from gpujit.evaluation.groups import Grouper
from gpujit.host.timing.engine import MAX_MOVES
from gpujit.host.timing.move_lists import shop_moves
from gpujit.host.timing.shop.warm_calls import ALLOWED, FAULTY, make_move, price_moves, read_arcs, read_ways
from gpujit.host.timing.single.calls import plain_copy
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import CRITICAL, CRITICAL_SHIFT, INFEASIBLE, REASSIGN, SHIFT
from gpujit.model.numbers import whole_argument
from gpujit.packing.kinds import KINDS, block_of, named_moves
from gpujit.packing.sequences import to_host
from gpujit.schedule import Schedule


class State(Order):
    """One order, optimally timed and kept warm: a move costs a fraction of a fresh timing. See `Evaluator.at`.

    Arrays go by operation, and are the caller's own. A state belongs to one thread at a time.
    """

    def __init__(self, grouper: Grouper, frame: Frame) -> None:
        self._grouper = grouper
        self._mark: tuple[Frame, Array, float] | None = None
        self._load(frame)

    def _load(self, frame: Frame) -> None:
        self._frame, self._order = frame, frame.first_order.copy()
        self._offset = frame.offset(self._order)
        self._arcs: tuple[Array, Array] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return state_at, (self._grouper, self.sequence, self.assignment)

    def copy(self) -> "State":
        """Return a state of its own, with the same mark."""
        other = object.__new__(State)
        other._grouper, other._frame, other._order = self._grouper, self._frame, self._order.copy()
        other._mark, other._offset, other._arcs = self._mark, self._offset, self._arcs
        return other

    __copy__ = copy

    def mark(self) -> None:
        """Remember the state as it is now, for `rollback`."""
        self._mark = self._frame, self._order.mark(), self._offset

    def rollback(self) -> None:
        """Undo all moves, removals and insertions since the latest mark. The mark stays."""
        if self._mark is None:
            raise InputError("There is no mark to roll back to. Call mark() first.")
        if self._mark[0] is not self._frame:
            self._load(self._mark[0])
        self._order.roll_back(self._mark[1])
        self._offset, self._arcs = self._mark[2], None

    @property
    def cost(self) -> float:
        """Return the optimal cost of the order; `inf` if the hard rules cannot be met."""
        if self._offset and not len(self._order.sequence):  # A part of the offset is paid by what comes first.
            group = self._grouper.one(self.sequence, self.assignment, True)
            return float(group.pricer.costs(group.rows)[0])
        score = self._order.score
        return math.inf if score >= INFEASIBLE else score / self._frame.names.steps + self._offset

    def _known(self, modes: Array) -> tuple[Array, Array]:
        """Return those of some modes that are of the instance's operations, and the numbers of these."""
        numbers = self._frame.numbers[self._order.problem.operation[modes]]
        return modes[numbers >= 0], numbers[numbers >= 0]

    @property
    def sequence(self) -> Row:
        """Return the operations in order. What has already started comes first."""
        return np.append(self._frame.past, self._known(self._order.sequence)[1])

    @property
    def assignment(self) -> Row:
        """Return the position of each operation's machine among its choices."""
        (modes, numbers), assignment = self._known(self._order.listed), self._frame.assignment.copy()
        assignment[numbers] = self._order.problem.choice[modes]
        return assignment

    @property
    def starts(self) -> Costs:
        """Return each operation's optimal start; NaN for one that is left out."""
        frame, (modes, numbers) = self._frame, self._known(self._order.sequence)
        starts = np.full(len(frame.nodes), np.nan)
        starts[numbers] = frame.packed.clocks(self._order.starts[self._order.problem.operation[modes]])
        starts[list(frame.past_starts)] = list(frame.past_starts.values())
        return starts

    @property
    def schedule(self) -> Schedule:
        """Return the order's optimally timed `Schedule`, which is timed afresh."""
        return self._grouper.schedule(self, None, True)

    def _read_arcs(self) -> tuple[Array, Array]:
        if self._arcs is None:
            self._arcs = np.empty(size := len(self._frame.nodes), np.int64), np.empty(size)
            self._order.call(read_arcs, self._frame.names, *self._arcs)
        return self._arcs

    @property
    def next_on_machine(self) -> Row:
        """Return each operation's next on its machine; -1 for the last, and for one that is left out."""
        following = self._read_arcs()[0].copy()
        if len(self._frame.past):
            last, choices, assignment = dict[str, int](), self._grouper.packed.plant.choices, self.assignment
            for number in self.sequence[::-1].tolist():
                machine = choices[number][assignment[number]].machine
                following[number] = last.get(machine, -1)
                last[machine] = -1 if machine in self._grouper.packed.plant.unlimited else number
        return following

    @property
    def prices(self) -> Costs:
        """Return the dual of the arc to its machine's next: the cost of a unit more between them.

        Above 0 is critical.
        """
        return self._read_arcs()[1].copy()

    def moves(self, kind: Kind = "shift", limit: int | None = None, block: int = 1) -> Rows:
        """Return the moves that `Evaluator.neighborhood` would list, without their costs."""
        frame, order, ways = self._frame, self._order, None
        moves, sequence = named_moves(kind, limit, block, len(frame.nodes)), order.sequence
        if moves.is_critical:
            order.call(read_ways, ways := np.empty(order.problem.size, np.int64))
        if (found := shop_moves(order.problem, sequence, moves, MAX_MOVES, ways)) is None:
            raise InputError(f"That is more than {MAX_MOVES:,} moves, too many to return. Pass a `limit`.")
        if moves.plain.block == SHIFT:
            return frame.numbers[order.problem.operation[sequence]][found[:, :2]]
        positions = found[:, :2] + len(frame.past)
        return np.column_stack([positions, order.problem.choice[found[:, 2]]]) if moves.block == REASSIGN else positions

    def _checked(self, given: Any, dimensions: int, kind: Any, block: Any) -> tuple[int, Array]:
        own = KINDS.get(kind) if type(kind) is str and type(block) is int and block == 1 else None
        own = block_of(kind, block) if own is None else own
        moves, width = plain_copy(given, dimensions), 3 if own == REASSIGN else 2
        if moves is None or moves.shape[-1] != width:
            moves = _whole_rows(given, dimensions, width, kind)
        return SHIFT if own in (CRITICAL, CRITICAL_SHIFT) else own, moves

    def _refuse(self, subject: str, move: Array, kind: int) -> NoReturn:
        size = len(self._frame.nodes) if kind == SHIFT else len(self.sequence) + 1 - max(kind, 1)
        choice = ", and a choice is a position in the operation's list of machines" * (kind == REASSIGN)
        what = "Operations are numbered" if kind == SHIFT else "Its positions go from"
        raise InputError(f"{subject} is {tuple(move.tolist())}. {what} 0 to {size - 1}{choice}.")

    def costs(self, moves: Many, kind: Kind = "shift", block: int = 1) -> Costs:
        """Return the cost after each move, given as in `Neighborhood.moves`; `inf` if it is not allowed."""
        own, rows = self._checked(moves, 2, kind, block)
        return self._price(own, rows, np.empty(len(rows)), False)

    def _price(self, kind: int, rows: Array, costs: Array, only_best: bool) -> Costs:
        if (
            faulty := self._order.call(price_moves, self._frame.names, self._offset, kind, rows, costs, only_best)
        ) >= 0:
            self._refuse(f"Move {faulty}", rows[faulty], kind)
        return costs

    def best_move(self, moves: Many, kind: Kind = "shift", block: int = 1, *, below: Any = math.inf) -> BestMove:
        """Return the first cheapest of the moves and its cost, or `(None, inf)`. It gives up on the others early.

        A move counts only if it costs less than `below`, which is one number or has one for each.
        """
        own, rows = self._checked(moves, 2, kind, block)
        costs = np.empty(len(rows))
        try:
            costs[:] = math.nan if below is None else below
            if math.isnan(costs.max(initial=0)):
                raise ValueError
        except (ValueError, TypeError):
            raise InputError(f"below is {show(below)}. It must be a number, or one for each move.") from None
        k = self._price(own, rows, costs, True).argmin() if len(rows) else None
        return (None, math.inf) if k is None or costs[k] == math.inf else (tuple(rows[k].tolist()), costs.item(k))

    def apply(self, move: One, kind: Kind = "shift", block: int = 1) -> None:
        """Make a move. One that is not allowed is an error, and changes nothing."""
        own, row = self._checked(move, 1, kind, block)
        verdict, self._arcs = self._order.call(make_move, self._frame.names, own, row), None
        if verdict == FAULTY:
            self._refuse("The move", row, own)
        if verdict != ALLOWED:
            cause = "its operations must differ and be on one machine, and " * (own == SHIFT)
            raise InputError(
                f"The move {tuple(row.tolist())} is not allowed: {cause}it must keep routes, assemblies and the past."
            )

    def _change_job(self, job: Any, is_in: bool) -> None:
        frame, jobs, self._arcs = self._frame, self._grouper.packed.instance.jobs, None
        job = whole_argument("job", job, 0, len(jobs) - 1)
        first, last = frame.first_step[job : job + 2]
        node, has_started = frame.nodes.item(first), frame.has_started[first]
        if (first in self.sequence if has_started else not self._order.is_left_out[node]) != is_in:
            cause = "is left out already" if is_in else "is in the sequence already"
            raise InputError(f"Job {show(jobs[job].name)} (number {job}) {cause}.")
        if has_started:
            self._change_past(slice(first, last), is_in)
        elif is_in:
            self._order.remove(slice(node, node + last - first))
        else:
            frame.insert(self._order, slice(node, node + last - first))
        self._offset = self._frame.offset(self._order)

    def _change_past(self, steps: slice, is_in: bool) -> None:
        is_out = np.ones(len(self._frame.nodes), bool)
        is_out[self.sequence], is_out[steps] = False, is_in
        listed = self._frame.all_listed(self._order)
        self._load(frame := Frame(self._grouper, listed, is_out, self.assignment, mends=not is_in))
        if len(nodes := frame.nodes[steps][frame.nodes[steps] >= 0]):
            self._order.remove(to_come := slice(nodes.item(0), nodes.item(-1) + 1))
            frame.insert(self._order, to_come)

    def remove_job(self, job: int | np.integer[Any]) -> None:
        """Take a job out, by its number. It then costs nothing."""
        self._change_job(job, True)

    def insert_job(self, job: int | np.integer[Any]) -> float:
        """Put all of a job's steps back, at the best place that a short search finds, and return the cost.

        That is never worse than the place that it was taken from, and is feasible if the place at the end is.
        """
        self._change_job(job, False)
        return self.cost

    def __repr__(self) -> str:
        return f"<State: {len(self.sequence)} operations, cost {self.cost}>"


def _whole_rows(given: Any, dimensions: int, width: int, kind: str) -> Array:
    try:
        array = np.asarray(to_host(given))
    except (ValueError, TypeError):
        array = np.array(None)
    if dimensions == 2 and array.shape[:1] == (0,):
        return np.empty((0, width), np.int64)
    if array.ndim != dimensions or array.shape[-1] != width or array.dtype.kind not in "iu":
        wanted = f"Moves of the kind {show(kind)} are rows of" if dimensions == 2 else f"A {show(kind)} move is"
        raise InputError(
            f"{wanted} {width} whole numbers, but this has the shape {array.shape} and type {array.dtype}."
        )
    return np.array(array, np.int64, order="C")


def state_at(grouper: Grouper, sequence: Any, assignment: Any, partial: bool = True) -> State:
    (listed,), (chosen,) = grouper.checked_rows(sequence, assignment, partial, True)[:2]
    is_out = np.ones(len(chosen), bool)
    is_out[listed] = False
    return State(
        grouper, Frame(grouper, np.append(listed, np.flatnonzero(is_out)), is_out, np.array(chosen), mends=False)
    )
