"""`solve`: from an instance to the best schedule that a method finds."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from gpujit import aliases
from gpujit.checker import check, costed
from gpujit.errors import InputError, InputWarning, check_choice, show
from gpujit.host.features import SHARING
from gpujit.host.modes import MOST_APART, with_everyone_there
from gpujit.host.problem import LEFT_OUT
from gpujit.host.search.rules import edd
from gpujit.host.search.run import NO_SCHEDULE, Clock, Improvement, Limits, Search
from gpujit.host.search.starts import InStretches, offer_first
from gpujit.host.timing.exact import Found, Timer
from gpujit.instance import Instance, check_instance, plant_of, still_needs_of
from gpujit.kernels.moves import INFEASIBLE
from gpujit.model.numbers import real_argument, whole_argument
from gpujit.model.records import Record
from gpujit.model.runs import in_loads, run_of
from gpujit.packing.history import histories
from gpujit.packing.methods import METHODS, Method, advice_for_a_gpu, checked_options, require_fit
from gpujit.packing.packed import Packed
from gpujit.packing.scaling import Scale
from gpujit.packing.slivers import without_slivers
from gpujit.replanning import as_schedule, replan, without_reports
from gpujit.replanning.matching import old_placements
from gpujit.replanning.reach import TOGETHER, giving_way, within_reach
from gpujit.replanning.stillness import held_still
from gpujit.schedule import Plan, Schedule, placements_for
from gpujit.timetable import pins_of
from gpujit.views.notebook import schedule_html

DEFAULT_SECONDS = 10


class _Standing(NamedTuple):
    seconds: float
    iteration: int
    cost: float


class Progress(_Standing):
    """Where a search stands: the cost is the best so far. It unpacks to the seconds, the iteration and the cost."""

    evaluations = 0  # the moves priced so far
    bound = 0.0  # No schedule costs less. Only a callback of `solve` gets one above 0.

    @property
    def gap(self) -> float:
        """Return (cost - bound) / cost: the most by which the cost can be above the optimum."""
        return gap_of(self.cost, self.bound)


def progress_of(at: Clock | Improvement, cost: float, bound: float = 0.0) -> Progress:
    progress = Progress(at.seconds, at.iterations, cost)
    progress.evaluations, progress.bound = at.evaluations, min(cost, bound)
    return progress


def gap_of(cost: float, bound: float) -> float:
    return 0.0 if cost <= bound else 1.0 if math.isinf(cost) else (cost - bound) / cost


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
    bound: float = field(default=0, compare=False)  # no schedule costs less
    optimally_timed: bool = True  # False if there was no time to find the best times for its order

    @property
    def gap(self) -> float:
        """Return (cost - bound) / cost: the most by which the schedule can be above the optimum."""
        return gap_of(self.cost, self.bound)

    @property
    def cost(self) -> float:
        return self.schedule.cost

    @property
    def feasible(self) -> bool:
        return self.schedule.feasible

    @property
    def optimal(self) -> bool:
        """Return whether the schedule is proven optimal."""
        return self.stop_reason == "optimal"

    @property
    def sequence(self) -> list[int]:
        return self.schedule.sequence

    @property
    def assignment(self) -> list[int]:
        return self.schedule.assignment

    def to_dict(self) -> dict[str, Any]:
        """Return the schedule's JSON format, with the back end and an account of the search."""
        account = {key: value for key, value in vars(self).items() if key not in ("schedule", "backend", "history")}
        account |= {"bound": None if math.isinf(self.bound) else self.bound, "gap": self.gap}
        history = [
            [seconds, iteration, None if math.isinf(cost) else cost] for seconds, iteration, cost in self.history
        ]
        return {**self.schedule.to_dict(), "backend": self.backend, "search": {**account, "history": history}}

    def __repr__(self) -> str:
        return f"<Result: cost {self.cost}, {self.stop_reason} after {self.seconds:.2f} s of {self.method}>"

    def _repr_html_(self) -> str:
        return schedule_html(self.schedule, self)


def checked_limits(
    time_limit: float | None,
    max_iterations: int | None,
    max_no_improvement: int | None,
    max_evaluations: int | None = None,
) -> Limits:
    if time_limit is None and max_iterations is None and max_evaluations is None:
        time_limit = DEFAULT_SECONDS
    return Limits(
        None if time_limit is None else real_argument("time_limit", time_limit),
        None if max_iterations is None else whole_argument("max_iterations", max_iterations, 0),
        None if max_no_improvement is None else whole_argument("max_no_improvement", max_no_improvement, 1),
        None if max_evaluations is None else whole_argument("max_evaluations", max_evaluations, 0),
    )


def check_callback(callback: object) -> None:
    if callback is not None and not callable(callback):
        raise InputError(f"callback is {show(callback)}. It must be a function of one argument.")


def initial_schedules(packed: Packed, initial: Any) -> list[Found]:
    """Return the order of a sequence, or that of a schedule with its starts, as far as they are still to come.

    Operations that a schedule lacks go by their due dates, or else last.
    """
    if not isinstance(initial, Schedule | Result | Mapping):
        return [Found(packed.to_come(packed.row(initial)[None])[0])]
    problem, placed = packed.problem, old_placements(packed.instance, as_schedule(initial))
    node_of = {number: node for node, number in enumerate(packed.numbers.tolist())}
    known = {number: step for number, step in placed.items() if number in node_of}
    earliest, (choices, first) = problem.release, problem.choices
    starts = np.maximum(problem.dues.closes - problem.first_duration, earliest).astype(float)
    listed = np.full(problem.size, problem.size)
    modes = problem.modes_of(edd(problem)) if problem.has_choices else np.arange(problem.size)
    for place, (number, step) in enumerate(known.items()):
        node = node_of[number]
        starts[node], listed[node] = packed.ticks(step.start), place
        own = choices[first[node] : first[node + 1]].tolist()
        modes[node] = next(
            (mode for mode in own if packed.machines[problem.machine[mode]] == step.machine), modes[node]
        )
    floors, fixed = np.floor(starts * (listed < problem.size) + 1e-6).astype(np.int64), problem.is_fixed
    is_new = listed == problem.size
    floors[is_new] = floors.max() * bool(problem.sharing)
    rejected = set(as_schedule(initial).rejected) & packed.plant.optional
    if problem.rejection and rejected:
        is_out = np.array([packed.plant.steps[k][0].name in rejected for k in packed.numbers[problem.job_before < 0]])
        floors[problem.with_followers(is_out)] = LEFT_OUT
    as_listed = problem.sequence_by(is_new, starts, problem.duration[modes] > 0, listed, modes=modes)
    starts[fixed] = earliest[fixed]
    if packed.instance.now is not None:
        now = float(packed.ticks(packed.instance.now))
        starts[~fixed] += max(0, now - starts[~fixed].min(initial=now))
    keys = starts, problem.duration[modes], listed
    orders = [as_listed, problem.sequence_by(*keys, modes=modes)]
    if packed.instance.now is not None:  # What cannot start at its old time gives up its place.
        orders.append(problem.sequence_by(np.maximum(starts, earliest), *keys[1:], modes=modes))
    return [Found(order, floors) for order in {order.tobytes(): order for order in orders}.values()]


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
    method: aliases.Method = "auto",
    backend: aliases.Backend = "auto",
    threads: int | None = None,
    initial: aliases.OneOrMany | Plan | None = None,
    callback: Callable[[Progress], object] | None = None,
    *,
    max_no_improvement: int | None = None,
    now: aliases.Time | None = None,
    stability: float | Literal["auto"] = 0,
    gap: float | None = None,
    max_evaluations: int | None = None,
    target: float | None = None,
    **options: Any,
) -> Result:
    """Search for the cheapest schedule. Ctrl-C ends the search and returns the best so far.

    `time_limit` is in seconds and excludes compiling; it is 10 unless `max_iterations` or `max_evaluations` is given.
    The search also stops at a cost of `target`, or once it is proven within `gap` of the optimum.
    `initial` is a sequence, a `State`, a schedule or a result: nothing worse is returned. `now` and `stability` replan
    it; see `replan`. With `stability="auto"`, steps stay where they are unless moving pays, and the cost does not show
    that. `callback` gets a `Progress` after each iteration, and stops the search by returning True. `options` go to the
    method.

    >>> solve(Instance.from_arrays([2, 3], due=[10, 20])).cost
    0
    """
    check_instance(instance)
    check_choice("method", method, METHODS)
    check_callback(callback)
    limits, seed = (
        checked_limits(time_limit, max_iterations, max_no_improvement, max_evaluations),
        whole_argument("seed", seed, 0),
    )
    options = checked_options(method, options)
    request = _Request(
        limits,
        seed,
        method,
        options,
        backend,
        threads,
        initial,
        callback,
        None if gap is None else real_argument("gap", gap, 0, 1),
        None if target is None else real_argument("target", target),
    )
    original, old = instance, as_schedule(initial) if isinstance(initial, Schedule | Result | Mapping) else None
    is_held = isinstance(stability, str) and stability == "auto"
    pins, rate = pins_of(old) if old else frozenset(), 0 if is_held else stability
    if now is not None or rate != 0 or pins:
        instance = replan(instance, initial, now=now, stability=rate)  # type: ignore[arg-type]
    else:
        _warn_of_repairs(instance, initial)
    request = request._replace(held_to=old if is_held else None)
    is_tracked = instance.now is not None and instance.tracked
    result = _solve(instance, request) if now is None and not is_tracked else _solve_after(instance, original, request)
    if old and pins:
        kept = {(step.job, step.start) for step in placements_for(instance, old) if step[:2] in pins}
        pins = frozenset(step[:2] for step in result.schedule.operations if (step.job, step.start) in kept)
    return replace(result, schedule=replace(result.schedule, _pins=pins)) if pins else result


class _Request(NamedTuple):
    limits: Limits
    seed: int
    method: str
    options: Mapping[str, Any]
    backend: str
    threads: int | None
    initial: Any
    callback: Callable[[Progress], object] | None
    gap: float | None
    target: float | None
    held_to: Schedule | None = None  # Moving from it has small costs, which the result does not show.


def _solve_held(instance: Instance, old: Schedule, request: _Request) -> Result:
    """Replan with small costs for moving.

    The search's bounds are on the cost with those of moving, and so say nothing of the result's.
    """

    def callback(progress: Progress) -> object:
        progress.bound = 0.0
        return request.callback and request.callback(progress)

    result = _solve(held_still(instance, old), request._replace(held_to=None, gap=None, callback=callback))
    schedule, (*history, last) = costed(instance, result.schedule.operations), result.history
    history.append(progress_of(Improvement(last.seconds, last.iteration, 0, last.evaluations), schedule.cost))
    reason = "finished" if result.optimal and schedule.cost else result.stop_reason
    return replace(result, schedule=schedule, stop_reason=reason, bound=0, history=tuple(history))


def _solve(instance: Instance, request: _Request) -> Result:
    if request.held_to:
        return _solve_held(instance, request.held_to, request)
    pasts, are_all = histories(instance)
    limits, results = request.limits, []
    seconds, evaluations = (
        limits.seconds and limits.seconds / len(pasts),
        limits.evaluations and -(-limits.evaluations // len(pasts)),
    )
    request = request._replace(limits=limits._replace(seconds=seconds, evaluations=evaluations))
    plant = plant_of(instance)
    on_unlimited = (
        sum(each.machine in plant.unlimited for own in plant.choices for each in own) if plant.unlimited else 0
    )
    apart = on_unlimited <= MOST_APART or not METHODS[request.method].handles >= SHARING
    for history in pasts:
        results.append(_search(Packed(instance, request.backend, request.threads, history, apart=apart), request))
        if results[-1].stop_reason in ("interrupted", "callback", "target"):
            break
    return _best_of(results, are_all and len(results) == len(pasts))


def _solve_after(instance: Instance, original: Instance, request: _Request) -> Result:
    """Plan what comes after the past.

    A hard rule gives way to the past only on proof: that it is out of reach, or that all together are.
    """
    limits, original = request.limits, without_reports(original)[0]
    instance = within_reach(instance, original) if instance.tracked else instance
    result, plant = _solve(instance, request), plant_of(instance)
    if result.stop_reason == NO_SCHEDULE:
        runs = in_loads(plant, {plant.number[step[:2]]: run_of(plant, step, 0) for step in result.schedule.operations})
        if (eased := giving_way(instance, original, runs.__getitem__, TOGETHER)) is not instance:
            left = limits._replace(seconds=limits.seconds and max(0, limits.seconds - result.seconds))
            spent, result = result.seconds, _solve(eased, request._replace(limits=left, initial=result))
            result = replace(result, seconds=spent + result.seconds)
    if not result.feasible and result.stop_reason != NO_SCHEDULE:
        message = (
            f"No plan was found that keeps every hard rule, though there may be one: {result.schedule.violations[0]}."
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    record = Record(instance.now or 0, still_needs_of(instance))
    has_past = any(step.start < record.as_of for step in result.schedule.operations)
    return replace(result, schedule=replace(result.schedule, _record=record)) if has_past else result


def _best_of(results: list[Result], are_all: bool) -> Result:
    """Return the best result. There are several if the instance leaves open on which machines its past has run."""
    best, proofs = min(results, key=lambda result: result.cost), ("optimal", NO_SCHEDULE)
    reasons = [result.stop_reason for result in results if result.stop_reason not in proofs]
    reason = reasons[-1] if reasons else best.stop_reason if are_all else "finished"
    totals: dict[str, Any] = {
        key: sum(getattr(result, key) for result in results) for key in ("seconds", "iterations", "evaluations")
    }
    return replace(best, stop_reason=reason, bound=min(result.bound for result in results) if are_all else 0, **totals)


def _search(packed: Packed, request: _Request) -> Result:
    limits, seed, method, options, _, _, initial, callback, *_ = request
    require_fit(method, packed.problem)
    given, scale = [] if initial is None else initial_schedules(packed, initial), packed.scale
    search = Search(packed.engine, limits, seed, packed.threads)
    search.allow_for_packing(packed.seconds)
    if callback:
        search.on_iteration = lambda: callback(
            progress_of(search, scale.cost(search.best.score), scale.bound(search.lagrangian.bound))
        )
    search.is_enough = partial(_reason_to_stop, scale, request)
    schedule = run_method(packed, search, METHODS[method], given, options)
    if isinstance(initial, Schedule | Result | Mapping):  # It may lie off the grid of times, or beyond the horizon.
        theirs = costed(packed.instance, placements_for(packed.instance, as_schedule(initial)))
        is_whole = all(None not in step for step in theirs.operations)
        schedule = theirs if is_whole and theirs.cost < schedule.cost else schedule
    if scale.is_coarse and search.stop_reason == "optimal" and schedule.cost:
        search.stop_reason = "finished"
    bound = (
        schedule.cost
        if search.stop_reason == "optimal"
        else min(schedule.cost, packed.scale.bound(search.lagrangian.bound))
    )
    history = (progress_of(each, scale.cost(each.score)) for each in search.history)
    return Result(
        schedule,
        method,
        seed,
        *packed.backends.account(advice_for_a_gpu(packed.engine)),
        search.stop_reason or "finished",
        search.seconds,
        search.iterations,
        search.evaluations,
        tuple(history),
        bound,
        search.best.is_final or search.stop_reason == "optimal",
    )


def _reason_to_stop(scale: Scale, request: _Request, score: int, bound: int) -> str | None:
    if request.target is not None and scale.cost(score) <= request.target * (1 + 1e-12):
        return "target"
    return "gap" if request.gap is not None and gap_of(scale.cost(score), scale.bound(bound)) <= request.gap else None


def run_method(
    packed: Packed, search: Search, chosen: Method, given: list[Found], options: Mapping[str, Any]
) -> Schedule:
    """Search from the user's schedules, if there are any."""
    stretches, in_stretches = (
        None,
        packed.problem.calendars and not packed.problem.sharing and chosen is not METHODS["auto"],
    )
    try:
        if chosen is METHODS["auto"]:
            chosen.run(search, given)
        else:
            if given or chosen.improves:
                offer_first(search, given)
            if not chosen.improves:
                chosen.run(search, **options)
            stretches = InStretches(search, given, chosen.improves) if in_stretches else None
            if chosen.improves:
                with search.cutting_launches_short():
                    chosen.run(search, **options)
    except KeyboardInterrupt:
        if not search.history or (in_stretches and not stretches):
            raise
        search.stop_reason = "interrupted"
    sequence, times = stretches.result() if stretches else (search.best.sequence, search.best_starts())
    if not packed.history.feasible and search.stop_reason != "interrupted":
        search.stop_reason = NO_SCHEDULE
    if search.best.score >= INFEASIBLE and packed.problem.sharing and times.max() >= packed.problem.horizon:
        # Some work never has enough people. If all are taken to be there, the checker can say who is missing.
        times = Timer(with_everyone_there(packed.problem)).build(sequence, None).starts
    times = times if search.stop_reason == "interrupted" else without_slivers(packed, sequence, times)
    schedule = packed.schedule(sequence, times.tolist())
    search.stop_clock()
    return schedule
