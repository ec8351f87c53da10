"""An instance in integers, with the engine that times it."""

from fractions import Fraction
from functools import cached_property
from typing import Any

from gpujit.checker import costed
from gpujit.errors import InputError, check_choice, show
from gpujit.host.timing.backends import Backends
from gpujit.host.timing.engines import engine_for
from gpujit.host.timing.single_engine import SingleEngine
from gpujit.instance import Instance, check_instance, plant_of
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.threads import MAX_THREADS, core_count
from gpujit.kernels.shop.network import runs_on_cuda
from gpujit.model.numbers import Exact, exact, plain, whole_argument
from gpujit.packing.scaling import pack
from gpujit.packing.sequences import checked, with_assignment
from gpujit.schedule import Placement, Schedule

BACKENDS = ("auto", "cpu", "cuda")


class Packed:
    """What `Evaluator`, `solve` and fronts work on. Users' sequences come in through it, and schedules go out."""

    def __init__(self, instance: Instance, backend: str = "cpu", threads: int | None = None) -> None:
        check_instance(instance)
        check_choice("backend", backend, BACKENDS)
        self.instance = instance
        self.threads = core_count() if threads is None else whole_argument("threads", threads, 1, MAX_THREADS)
        self.problem, self.scale = pack(instance)
        covered = runs_on_cuda(len(self.problem.powers))
        uncovered = None if covered else f"the CUDA kernels do not cover {self._power_term()}"
        try:
            self.backends = Backends(backend, self.threads, uncovered)
        except LookupError as missing:
            raise InputError(f'backend "cuda" cannot be used: {missing}.') from None
        self.plant, self.engine = plant_of(instance), engine_for(self.problem, self.backends)

    def require_convex(self) -> None:
        if key := self.plant.non_convex_key():
            source = f"{self.instance.source}: " if self.instance.source else ""
            raise InputError(
                f"{source}an order cannot be timed exactly with {key}. solve and check take this instance."
            )

    def _power_term(self) -> str:
        job, _ = self.instance.operations[self.problem.operation[self.problem.powers[0].mode]]
        return f"the tardiness_exponent of job {show(job.name)}"

    @cached_property
    def single_engine(self) -> SingleEngine:
        """The engine for cost-makespan curves."""
        problem = self.problem
        self.require_convex()
        if not problem.fits_one_machine:
            machines = len(problem.setups)
            term = (
                f"{machines} machines" if machines > 1 else self._power_term() if problem.powers else "links or waits"
            )
            source = f"{self.instance.source}: " if self.instance.source else ""
            needs = "a trade-off needs one machine, and no links, waits, after or power costs"
            raise InputError(f"{source}{needs}, but this has {term}.")
        return self.engine if isinstance(self.engine, SingleEngine) else SingleEngine(problem, self.backends)

    def rows(self, sequences: Any, assignment: Any = None) -> tuple[Array, bool]:
        """A checked copy, as modes, with one sequence to a row; and whether one was given rather than several."""
        rows, single = checked(self.instance, self.problem, sequences)
        return with_assignment(self.instance, self.problem, rows, assignment), single

    def row(self, sequence: Any, assignment: Any = None) -> Array:
        rows, single = self.rows(sequence, assignment)
        if not single:
            raise InputError(f"Expected one sequence, not an array of {len(rows)}.")
        return rows[0]

    def clock(self, ticks: Exact, *, ending: bool = False) -> Exact:
        """The user's time at so many steps of open time."""
        ticks += self.scale.origin
        time = ticks if self.scale.time == 1 else Fraction(ticks, self.scale.time)
        return time if self.plant.shop.always else self.plant.shop.clock(time, ending=ending)

    def ticks(self, time: float | Exact) -> Exact:
        return self.plant.shop.elapsed(exact(time)) * self.scale.time - self.scale.origin

    def schedule(self, sequence: Array, starts: list[Any] | None = None) -> Schedule:
        """The schedule with these starts, or else with the optimal ones."""
        starts = self.engine.timing(sequence)[1].tolist() if starts is None else starts
        plant, placements = self.plant, []
        machines, works = self.problem.machine.tolist(), self.problem.duration.tolist()
        modes = zip(self.problem.operation[sequence].tolist(), sequence.tolist(), strict=True)
        for number, mode in sorted(modes, key=lambda pair: starts[pair[0]]):
            (job, index), name, start = plant.steps[number], plant.used[machines[mode]], self.clock(starts[number])
            end = plant.hours[name].end_of(
                start, works[mode] if self.scale.time == 1 else Fraction(works[mode], self.scale.time)
            )
            placements.append(Placement(job.name, index, name, plain(start), plain(end)))
        return costed(self.instance, tuple(placements))
