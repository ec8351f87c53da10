"""An instance in integers, with the engine that times it."""

from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from gpujit.checker import costed
from gpujit.errors import InputError, check_choice, show
from gpujit.host.features import Feature, Features, in_words
from gpujit.host.problem import LEFT_OUT, Problem, integers
from gpujit.host.timing.backends import ON_GPU, Backends
from gpujit.host.timing.engines import engine_for
from gpujit.host.timing.move_lists import are_in_turn
from gpujit.host.timing.single.engine import WITH_CURVES, SingleEngine
from gpujit.instance import Instance, check_instance, plant_of
from gpujit.kernels.compiling.clock import compile_clock
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.threads import MAX_THREADS, core_count
from gpujit.model.numbers import Exact, exact, plain, whole_argument
from gpujit.model.records import Placement
from gpujit.model.runs import in_loads, run_of
from gpujit.packing.history import History
from gpujit.packing.scaling import pack
from gpujit.packing.sequences import as_modes, checked, checked_assignment, with_assignment
from gpujit.packing.terms import NOTHING
from gpujit.schedule import Schedule

BACKENDS = ("auto", "cpu", "cuda")


class Packed:
    """What `Evaluator`, `solve` and fronts work on. Users' sequences come in through it, and schedules go out.

    `problem` is what is still to come. Users' sequences have the past too, and are rows of the modes of `whole`.
    """

    def __init__(
        self,
        instance: Instance,
        backend: str = "cpu",
        threads: int | None = None,
        history: History | None = None,
        *,
        apart: bool = True,
    ) -> None:
        """`Terms` says what `apart` means."""
        began = compile_clock().without()
        check_instance(instance)
        check_choice("backend", backend, BACKENDS)
        self.instance, self.plant, self.backend = instance, plant_of(instance), backend
        self.threads = core_count() if threads is None else whole_argument("threads", threads, 1, MAX_THREADS)
        self.history = history or History(instance)
        self.problem, self.scale, self.numbers, self.machines = pack(instance, self.history, apart=apart)
        self.seconds = compile_clock().without() - began
        beyond = self.problem.beyond(ON_GPU)
        uncovered = f"the CUDA kernels do not cover {self._in_words(beyond)}" if beyond else None
        try:
            self.backends = Backends(backend, self.threads, uncovered)
        except LookupError as missing:
            raise InputError(f'backend "cuda" cannot be used: {missing}.') from None
        self.engine = engine_for(self.problem, self.backends)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.instance, "cpu", self.threads)

    def with_history(self, history: History) -> "Packed":
        return Packed(self.instance, self.backend if history.runs else "cpu", self.threads, history)

    def require_convex(self) -> None:
        if key := self.plant.shared_key() or self.plant.choice_key() or self.plant.non_convex_key():
            source = f"{self.instance.source}: " if self.instance.source else ""
            raise InputError(
                f"{source}an order cannot be timed exactly with {key}. solve and check take this instance."
            )

    def _in_words(self, features: Features) -> str:
        if features != {Feature.POWERS}:
            return in_words(features)
        job, _ = self.instance.operations[self.numbers[self.problem.powers[0].operation]]
        return f"the tardiness_exponent of job {show(job.name)}"

    def require_one_machine(self) -> None:
        self.require_convex()
        beyond, machines = self.problem.beyond(WITH_CURVES), len(self.plant.used)
        if self.plant.unlimited:  # Work that is under way then has a machine of its own.
            machines += sum(run.end > (self.instance.now or 0) for run in self.history.runs.values())
        if beyond or machines > 1:
            term = f"{machines} machines" if machines > 1 else self._in_words(beyond)
            source = f"{self.instance.source}: " if self.instance.source else ""
            needs = "a trade-off needs one machine, and no links, waits, after or power costs"
            raise InputError(f"{source}{needs}, but this has {term}.")

    @cached_property
    def single_engine(self) -> SingleEngine:
        """Return the engine for cost-makespan curves."""
        self.require_one_machine()
        return self.engine if isinstance(self.engine, SingleEngine) else SingleEngine(self.problem, self.backends)

    @cached_property
    def whole(self) -> Problem:
        return pack(self.instance, self.history, whole=True).problem if self.history.runs else self.problem

    def rows(self, sequences: Any, assignment: Any = None) -> tuple[Array, bool]:
        """Return a checked copy as modes, with a sequence in each row; and whether just one was given."""
        sequences, assignment = with_assignment(sequences, assignment)
        rows, single = checked(self.instance, self.whole, sequences)
        return as_modes(self.whole, rows, checked_assignment(self.instance, self.whole, len(rows), assignment)), single

    @cached_property
    def own_mode(self) -> Array:
        """Return by mode of `whole` its number in `problem`, or -1."""
        modes, to_come = np.full(len(self.whole.operation), -1), np.isin(self.whole.operation, self.numbers)
        modes[to_come] = np.arange(to_come.sum())
        return modes

    def to_come(self, rows: Array) -> Array:
        """Return the rows without the past, as modes of `problem`."""
        if not self.history.runs:
            return rows
        if self.numbers[0] == NOTHING:
            return np.zeros((len(rows), 1), np.int64)
        modes = self.own_mode[rows]
        return modes[modes >= 0].reshape(len(rows), self.problem.size)

    @cached_property
    def turns(self) -> Array:
        """Return each operation's turn in `whole`: the past by its times, and then all that is to come."""
        turns, times = np.full(self.whole.size, len(self.history.runs)), dict[tuple[Exact, Exact], int]()
        for number, run in self.history.runs.items():
            turns[number] = times.setdefault((run.start, run.end), len(times))
        return turns

    def keep_past(self, rows: Array) -> Array:
        """Return which of the rows have each machine's past first, and in order."""
        return are_in_turn(self.whole, self.turns, rows)

    def future_rows(self, sequences: Any, assignment: Any = None) -> Array:
        """Return users' sequences as those of `problem`. Any that would undo the past is left out."""
        rows = self.rows(sequences, assignment)[0]
        return self.to_come(rows[self.keep_past(rows)]) if self.history.runs else rows

    def with_past(self, sequence: Array) -> Array:
        """Return the operations' numbers in the instance."""
        numbers = self.numbers[self.problem.operation[sequence]]
        return np.append(integers(list(self.history.runs)), numbers[numbers != NOTHING])

    def row(self, sequence: Any, assignment: Any = None) -> Array:
        rows, single = self.rows(sequence, assignment)
        if not single:
            raise InputError(f"Expected one sequence, not an array of {len(rows)}.")
        return rows[0]

    def clock(self, ticks: Exact, *, ending: bool = False) -> Exact:
        """Return the user's time at so many steps of open time."""
        ticks += self.scale.origin
        time = ticks if self.scale.time == 1 else Fraction(ticks, self.scale.time)
        return time if self.plant.shop.always else self.plant.shop.clock(time, ending=ending)

    def clocks(self, ticks: Array) -> Array:
        if self.plant.shop.always:
            return (ticks + self.scale.origin) / self.scale.time
        return np.array([float(self.clock(each)) for each in ticks.tolist()])

    def ticks(self, time: float | Exact) -> Exact:
        return self.plant.shop.elapsed(exact(time)) * self.scale.time - self.scale.origin

    def schedule(self, sequence: Array, starts: list[Any] | None = None) -> Schedule:
        """Return the schedule with these starts, or else with the optimal ones."""
        starts = self.engine.timing(sequence)[1].tolist() if starts is None else starts
        plant, placements, problem = self.plant, list(self.history.placements), self.problem
        nodes = problem.operation[sequence]
        steps = (
            each.tolist()
            for each in (nodes, self.numbers[nodes], problem.machine[sequence], problem.duration[sequence])
        )
        for node, number, machine, work in sorted(zip(*steps, strict=True), key=lambda step: starts[step[0]]):
            if number != NOTHING and starts[node] != LEFT_OUT:
                (job, index), name, start = plant.steps[number], self.machines[machine], self.clock(starts[node])
                end = plant.hours[name].end_of(start, work if self.scale.time == 1 else Fraction(work, self.scale.time))
                placements.append(Placement(job.name, index, name, plain(start), plain(end)))
        if problem.sharing:  # Ends depend on loads and on people's hours.
            runs = in_loads(plant, {step: run_of(plant, step, 0) for step in placements})
            placements = [step._replace(end=plain(run.end)) for step, run in runs.items()]
        return costed(self.instance, tuple(placements))
