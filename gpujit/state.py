"""One order with its optimal timing, for a search of the user's own."""

import math
from typing import Any, NoReturn

import numpy as np

from gpujit.aliases import BestMove, Costs, Kind, Many, One, Row
from gpujit.errors import InputError, show
from gpujit.evaluation.groups import Group, Grouper
from gpujit.host.timing.shop.calls import ALLOWED, FAULTY, WarmCalls
from gpujit.host.timing.shop.warm import LEFT_OUT, WarmOrder
from gpujit.host.timing.single.calls import plain_copy
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import CRITICAL, INFEASIBLE, REASSIGN, SHIFT
from gpujit.model.numbers import whole_argument
from gpujit.packing.kinds import KINDS, block_of
from gpujit.packing.sequences import to_host


class State:
    """One order, optimally timed and kept warm: a move costs a fraction of a fresh timing. See `Evaluator.at`.

    Arrays go by operation, and are the caller's own. A state belongs to one thread at a time.
    """

    _choices: Array  # the assignment of what is not in the problem
    _order: WarmOrder

    def __init__(self, grouper: Grouper, group: Group, start: "State | None" = None) -> None:
        self._grouper = grouper
        self._load(group, start)

    def _load(self, group: Group, start: "State | None" = None) -> None:
        """A left-out job has no part in the problem, unless it can stay there without bearing on the others."""
        packed, sequence, past = group.pricer.to_come(group.rows[0])
        if past is None:
            raise InputError("The sequence changes the order of what has already started.")
        self._group, self._packed, self._past = group, packed, past
        self._choices = (group.assignment(0, group.rows[0]) if start is None else start._choices).copy()
        self._order = WarmOrder(packed.problem, packed.engine.shop, sequence if start is None else start._order)
        self._numbers = np.append(group.numbers, -1)[packed.numbers.clip(-1, len(group.numbers))]
        self._calls = WarmCalls(self._order, packed.scale.units, self._numbers, len(self._choices), len(past))
        self._arcs: tuple[Array, Array] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return state_at, (self._grouper, self.sequence, self.assignment)

    def copy(self) -> "State":
        return State(self._grouper, self._group, self)

    __copy__ = copy

    @property
    def cost(self) -> float:
        """`inf` if the hard rules cannot be met."""
        score = self._order.score
        return math.inf if score >= INFEASIBLE else self._packed.scale.cost(score - self._order.counts.item(LEFT_OUT))

    def _modes(self) -> tuple[Array, Array]:
        """The sequence of what is to come, as modes and as the instance's numbers."""
        modes = self._order.sequence
        numbers = self._numbers[self._packed.problem.operation[modes]]
        return modes[numbers >= 0], numbers[numbers >= 0]

    @property
    def sequence(self) -> Row:
        """What has already started comes first."""
        return np.append(self._group.sequence(self._past), self._modes()[1])

    @property
    def assignment(self) -> Row:
        (modes, numbers), assignment = self._modes(), self._choices.copy()
        assignment[numbers] = self._packed.problem.choice[modes]
        return assignment

    @property
    def starts(self) -> Costs:
        """NaN for an operation that is left out."""
        starts, (modes, numbers) = np.full(len(self._choices), np.nan), self._modes()
        starts[numbers] = self._packed.clocks(self._order.flow.timing.time[self._packed.problem.operation[modes]])
        for number, run in self._packed.history.runs.items():
            starts[self._group.numbers[number]] = run.start
        return starts

    @property
    def next_on_machine(self) -> Row:
        """-1 for a machine's last, and for an operation that is left out."""
        self._arcs = self._arcs or self._calls.arcs()
        following = self._arcs[0].copy()
        if len(self._past):
            last, choices, assignment = dict[str, int](), self._grouper.packed.plant.choices, self.assignment
            for number in self.sequence[::-1].tolist():
                machine = choices[number][assignment[number]].machine
                following[number] = last.get(machine, -1)
                last[machine] = -1 if machine in self._grouper.packed.plant.unlimited else number
        return following

    @property
    def prices(self) -> Costs:
        """The dual of the arc to its machine's next: the cost of a unit more between them. Above 0 is critical."""
        self._arcs = self._arcs or self._calls.arcs()
        return self._arcs[1].copy()

    def _checked(self, given: Any, dimensions: int, kind: Any, block: Any) -> tuple[int, Array]:
        own = KINDS.get(kind) if type(kind) is str and type(block) is int and block == 1 else None
        own = block_of(kind, block) if own is None else own
        moves, width = plain_copy(given, dimensions), 3 if own == REASSIGN else 2
        if moves is None or moves.shape[-1] != width:
            moves = _whole_rows(given, dimensions, width, kind)
        return SHIFT if own == CRITICAL else own, moves

    def _refuse(self, subject: str, move: Array, kind: int) -> NoReturn:
        size = len(self._choices) if kind == SHIFT else len(self.sequence) + 1 - max(kind, 1)
        choice = ", and a choice is a position in the operation's list of machines" * (kind == REASSIGN)
        what = "Operations are numbered" if kind == SHIFT else "Its positions go from"
        raise InputError(f"{subject} is {tuple(move.tolist())}. {what} 0 to {size - 1}{choice}.")

    def costs(self, moves: Many, kind: Kind = "shift", block: int = 1) -> Costs:
        """The cost after each move, a row as `Neighborhood.moves` has them; `inf` for one that is not allowed."""
        own, rows = self._checked(moves, 2, kind, block)
        return self._price(own, rows, np.empty(len(rows)), False)

    def _price(self, kind: int, rows: Array, costs: Array, only_best: bool) -> Costs:
        if (faulty := self._calls.price_moves.call(self._calls.names, kind, rows, costs, only_best)) >= 0:
            self._refuse(f"Move {faulty}", rows[faulty], kind)
        return costs

    def best_move(self, moves: Many, kind: Kind = "shift", block: int = 1, *, below: Any = math.inf) -> BestMove:
        """The first cheapest of the moves and its cost, or `(None, inf)`. It gives up on the others early.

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
        own, row = self._checked(move, 1, kind, block)
        verdict, self._arcs = self._calls.make_move.call(self._calls.names, own, row), None
        if verdict == FAULTY:
            self._refuse("The move", row, own)
        if verdict != ALLOWED:
            cause = "its operations must differ and be on one machine, and " * (own == SHIFT)
            raise InputError(
                f"The move {tuple(row.tolist())} is not allowed: {cause}it must keep routes, assemblies and the past."
            )

    def _steps(self, job: Any, is_in: bool) -> tuple[Array, Array]:
        """A job's operations, and the sequence."""
        instance, sequence = self._grouper.packed.instance, self.sequence
        job = whole_argument("job", job, 0, len(instance.jobs) - 1)
        steps = np.flatnonzero(self._grouper.packed.whole.job == job)
        if (steps[0] in sequence) != is_in:
            cause = "is left out already" if is_in else "is in the sequence already"
            raise InputError(f"Job {show(instance.jobs[job].name)} (number {job}) {cause}.")
        return steps, sequence

    def remove_job(self, job: int | np.integer[Any]) -> None:
        """Take a job out, by its number. It then costs nothing."""
        (steps, sequence), self._arcs = self._steps(job, True), None
        if self._grouper.is_separable:
            self._choices = self.assignment
            self._order.remove(steps)
        else:
            self._load(self._grouper.one(sequence[~np.isin(sequence, steps)], self.assignment, True))

    def insert_job(self, job: int | np.integer[Any]) -> float:
        """Put all of a job's steps back, and return the cost. No step has a cheaper place on its own."""
        (steps, sequence), self._arcs = self._steps(job, False), None
        if not self._grouper.is_separable:
            self._load(self._grouper.with_added(sequence, steps, self.assignment))
            self._order.remove(steps := np.flatnonzero(np.isin(self._numbers, steps)))
        self._order.insert(steps)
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
    return State(grouper, grouper.one(sequence, assignment, partial, shortens=grouper.is_separable))
