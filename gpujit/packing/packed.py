"""An instance in integers, with the engine that times it."""

from fractions import Fraction
from functools import cached_property
from typing import Any

from gpujit.checker import costed
from gpujit.errors import InputError, check_choice, show
from gpujit.host.timing.backends import Backends
from gpujit.host.timing.engine import Engine
from gpujit.host.timing.shop_engine import ShopEngine
from gpujit.host.timing.single_engine import SingleEngine
from gpujit.instance import Instance, check_instance
from gpujit.kernels.jit import Array
from gpujit.kernels.shop.network import runs_on_cuda
from gpujit.kernels.threads import MAX_THREADS, core_count
from gpujit.model.numbers import plain, whole_argument
from gpujit.packing.scaling import pack
from gpujit.packing.sequences import checked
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
        kind = SingleEngine if self.problem.is_single_machine else ShopEngine
        self.engine: Engine = kind(self.problem, self.backends)

    def _power_term(self) -> str:
        job, _ = self.instance.operations[self.problem.powers[0].mode]
        return f"the tardiness_exponent of job {show(job.name)}"

    @cached_property
    def single_engine(self) -> SingleEngine:
        """The engine for cost-makespan curves."""
        problem = self.problem
        if not problem.fits_one_machine:
            machines = len(problem.setups)
            term = f"{machines} machines" if machines > 1 else self._power_term() if problem.powers else "the links"
            source = f"{self.instance.source}: " if self.instance.source else ""
            needs = "a trade-off needs one machine, no links and no power costs"
            raise InputError(f"{source}{needs}, but this has {term}.")
        return self.engine if isinstance(self.engine, SingleEngine) else SingleEngine(problem, self.backends)

    def rows(self, sequences: Any) -> tuple[Array, bool]:
        """A checked copy with one sequence to a row, and whether one was given rather than several."""
        return checked(self.instance, self.problem, sequences)

    def row(self, sequence: Any) -> Array:
        rows, single = self.rows(sequence)
        if not single:
            raise InputError(f"Expected one sequence, not an array of {len(rows)}.")
        return rows[0]

    def schedule(self, sequence: Array, starts: list[Any] | None = None) -> Schedule:
        """The schedule with these starts, or else with the optimal ones."""
        starts = self.engine.timing(sequence)[1].tolist() if starts is None else starts
        scale, durations = self.scale.time, self.problem.duration.tolist()
        placements = []
        for number in sorted(sequence.tolist(), key=starts.__getitem__):
            job, index = self.instance.operations[number]
            start, end = starts[number], starts[number] + durations[number]
            if scale > 1 or isinstance(start, Fraction):
                start, end = plain(start / scale), plain(end / scale)
            placements.append(Placement(job.name, index, job.operations[index].machine, start, end))
        return costed(self.instance, tuple(placements))
