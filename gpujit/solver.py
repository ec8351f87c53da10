"""`solve`: from an instance to the best schedule that a method finds."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpujit.checker import check
from gpujit.errors import InputError, InputWarning, check_choice, show
from gpujit.host.search.rules import by_deadlines, by_wishes, edd
from gpujit.host.search.run import Limits, Search
from gpujit.instance import Instance, check_instance
from gpujit.kernels.jit import Array
from gpujit.kernels.moves import INFEASIBLE
from gpujit.model.numbers import real_argument, whole_argument
from gpujit.packing.methods import METHODS, checked_options, require_fit
from gpujit.packing.packed import Packed
from gpujit.replanning import as_schedule, old_starts, replan
from gpujit.schedule import Schedule

DEFAULT_SECONDS = 10


class Progress(NamedTuple):
    """Where a search stands: the cost is the best so far."""

    seconds: float
    iteration: int
    cost: float


@dataclass(frozen=True)
class Result:
    schedule: Schedule
    method: str
    seed: int
    backend: str
    backend_reason: str
    stop_reason: str
    seconds: float  # without compiling
    iterations: int
    evaluations: int  # moves costed, bounded or estimated
    history: tuple[Progress, ...]  # each improvement

    @property
    def cost(self) -> float:
        return self.schedule.cost

    @property
    def feasible(self) -> bool:
        return self.schedule.feasible

    @property
    def optimal(self) -> bool:
        """Whether the schedule is proven optimal."""
        return self.stop_reason == "optimal"

    @property
    def sequence(self) -> list[int]:
        return self.schedule.sequence

    def to_dict(self) -> dict[str, Any]:
        """The schedule's JSON format, with the back end and an account of the search."""
        account = {key: value for key, value in vars(self).items() if key not in ("schedule", "backend", "history")}
        history = [
            [seconds, iteration, None if math.isinf(cost) else cost] for seconds, iteration, cost in self.history
        ]
        return {**self.schedule.to_dict(), "backend": self.backend, "search": {**account, "history": history}}


def checked_limits(time_limit: float | None, max_iterations: int | None, max_no_improvement: int | None) -> Limits:
    if time_limit is None and max_iterations is None:
        time_limit = DEFAULT_SECONDS
    return Limits(
        None if time_limit is None else real_argument("time_limit", time_limit),
        None if max_iterations is None else whole_argument("max_iterations", max_iterations, 0),
        None if max_no_improvement is None else whole_argument("max_no_improvement", max_no_improvement, 1),
    )


def check_callback(callback: object) -> None:
    if callback is not None and not callable(callback):
        raise InputError(f"callback is {show(callback)}. It must be a function of one argument.")


def initial_sequences(packed: Packed, initial: Any) -> list[Array]:
    """The order of a sequence or a schedule. Operations that a schedule lacks go by their due dates, or else last."""
    if not isinstance(initial, Schedule | Result | Mapping):
        return [packed.row(initial)]
    problem, instance = packed.problem, packed.instance
    known = old_starts(instance, as_schedule(initial))
    starts = np.maximum(problem.dues.closes - problem.duration, problem.earliest).astype(float)
    listed = np.full(problem.size, problem.size)
    starts[list(known)] = [start * packed.scale.time for start in known.values()]
    listed[list(known)] = range(len(known))
    keys = starts, problem.duration, listed
    return [problem.sequence_by(*keys), problem.sequence_by(listed == problem.size, *keys)][
        : 1 + (len(known) < problem.size)
    ]


def _warn_of_repairs(instance: Instance, initial: Any) -> None:
    violations = (
        check(instance, as_schedule(initial)).violations if isinstance(initial, Schedule | Result | Mapping) else []
    )
    if violations:
        more = f" (and {len(violations) - 1} more)" if len(violations) > 1 else ""
        message = f"The initial schedule is repaired by keeping its order and timing it anew: {violations[0]}{more}."
        warnings.warn(message, InputWarning, stacklevel=3)


def solve(
    instance: Instance,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    method: str = "auto",
    backend: str = "auto",
    threads: int | None = None,
    initial: Any = None,
    callback: Callable[[Progress], object] | None = None,
    *,
    max_no_improvement: int | None = None,
    now: Any = None,
    stability: float = 0,
    **options: Any,
) -> Result:
    """Search for the cheapest schedule. Ctrl-C ends the search and returns the best so far.

    `time_limit` is in seconds and excludes compiling; it is 10 unless `max_iterations` is given. `initial` is a
    sequence, a schedule or a result: nothing worse is returned. `now` and `stability` replan it; see `replan`.
    `callback` gets a `Progress` after each iteration, and stops the search by returning True.
    `options` go to the method.

    >>> solve(Instance.from_arrays([2, 3], due=[10, 20])).cost
    0
    """
    check_instance(instance)
    check_choice("method", method, METHODS)
    check_callback(callback)
    limits, seed = checked_limits(time_limit, max_iterations, max_no_improvement), whole_argument("seed", seed, 0)
    options = checked_options(method, options)
    if now is not None or stability != 0:
        instance = replan(instance, initial, now=now, stability=stability)
    packed = Packed(instance, backend, threads)
    require_fit(method, packed.problem)
    starts = [] if initial is None else initial_sequences(packed, initial)
    _warn_of_repairs(instance, initial)

    search = Search(packed.engine, limits, seed, packed.threads)
    if callback:
        search.on_iteration = lambda: callback(
            Progress(search.seconds, search.iterations, packed.scale.cost(search.best.score))
        )
    try:
        for sequence in starts:
            search.offer(sequence)
        if METHODS[method].improves and not starts and search.offer(edd(packed.problem)) >= INFEASIBLE:
            search.offer(by_wishes(packed.problem))
            search.offer(by_deadlines(packed.problem))
        METHODS[method].run(search, **options)
    except KeyboardInterrupt:
        if not search.history:
            raise
        search.stop_reason = "interrupted"
    return Result(
        packed.schedule(search.best.sequence),
        method,
        seed,
        *packed.backends.account(),
        search.stop_reason or "finished",
        search.seconds,
        search.iterations,
        search.evaluations,
        tuple(Progress(seconds, iteration, packed.scale.cost(score)) for seconds, iteration, score in search.history),
    )
