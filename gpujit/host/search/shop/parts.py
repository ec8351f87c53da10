"""The kinds of run that a shop's search is made of. Each is a generator, which yields after a few milliseconds."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.search.shop.annealing import Annealer
from gpujit.host.search.shop.budgets import BudgetWalker, costly_share, wishes
from gpujit.host.search.shop.job_insertion import JobInserter
from gpujit.host.search.shop.lane_annealing import COLD, HOT, WARM, falling, LaneAnnealer, P, on_threads, window_width
from gpujit.host.search.shop.rolling_horizon import RollingHorizon
from gpujit.host.search.shop.pool import SIZE, Found, Pool
from gpujit.host.search.shop.tardiness_tabu import TardinessTabu, dues_of
from gpujit.host.search.shop.window_tabu import WindowTabu
from gpujit.host.timing.shop_network import build_network, with_secants
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE
from gpujit.kernels.shop.network import Shop
from gpujit.kernels.single.timing import UNBOUNDED

QUANTUM = 250_000  # work between two yields: about 5 ms
RUN_WORK = 700  # times the square of the number of operations
STRETCHES = 9  # that the flow may choose from, for each operation on each of its machines


class Report(NamedTuple):
    moves: int
    found: Found | None  # if the run has a new best


Run = Iterator[Report]


class Walker(Protocol):
    best: Array
    best_score: int

    def run(self, hot: float, cold: float, work: int) -> int: ...


class Worker:
    """What one thread keeps from run to run."""

    def __init__(self, pool: Pool, network: Callable[[], Shop]) -> None:
        self.pool, self.search, self.problem, self.network = pool, pool.search, pool.problem, network
        self.rng = pool.search.rng.spawn(1)[0]
        self.runs = 0

    @cached_property
    def linear(self) -> Problem:
        return with_secants(self.problem)

    @cached_property
    def lanes(self) -> LaneAnnealer:
        return LaneAnnealer(self.pool.timer.model, self.rng)

    @cached_property
    def inserter(self) -> JobInserter:
        return JobInserter(self.pool.timer.model, self.rng)

    @cached_property
    def flow(self) -> Annealer:
        return Annealer(self.linear, self.network(), self.rng)

    @cached_property
    def budgets(self) -> BudgetWalker:
        return BudgetWalker(self.linear, wishes(self.linear), self.network(), self.rng)

    @property
    def is_fresh(self) -> bool:
        """Whether the next run should forget much of its start."""
        return self.runs * self.search.threads < SIZE or len(self.pool.members) < SIZE // 2 or self.runs % 8 == 0

    def cool(self, walker: Walker, heat: Callable[[float], float], work: float, share: float = 1) -> Run:
        """Go through the temperatures from `heat(0)` to `heat(1)`; faster, if need be, to end within a share of the
        budget that is left."""
        search, began, done, reported = self.search, self.search.spent, 0.0, NO_MOVE
        step = min(QUANTUM / work, 0.25)
        while done < 1:
            moves = walker.run(heat(done), heat(min(1, done + step)), int(step * work))
            done = max(done + step, (search.spent - began) / max(1e-9, share * (1 - began)))
            yield Report(moves, self.found(walker) if walker.best_score < reported else None)
            reported = walker.best_score

    def found(self, walker: Walker) -> Found:
        return Found(walker.best, getattr(walker, "best_starts", None))

    def affordable(self, work: float) -> float:
        """The share of so much work that the budget has left."""
        seconds, iterations, _ = self.search.limits
        budget = min(3e7 * (np.inf if seconds is None else seconds), 4 * QUANTUM * (iterations or np.inf))
        return min(1, max(1e-3, 1 - self.search.spent) * budget / work)


def anneal_in_lanes(worker: Worker, lanes: LaneAnnealer, start: Array, is_fresh: bool, workers: int = 1) -> Run:
    work = P.get("LW", RUN_WORK) * worker.problem.size**2 / workers
    hot = lanes.rise * (P.get("HOT", HOT) if is_fresh else P.get("WARM", WARM)) * np.exp(worker.rng.uniform(-0.3, 0.3))
    # A run that the budget cuts short has no time to repair what much heat destroys.
    hot *= worker.affordable(work) ** P.get("EXP", 0.2)
    lanes.restart(start)
    yield from worker.cool(lanes, falling(hot, min(hot, P.get("COLD", COLD) * lanes.rise)), work)


def roll_horizon(worker: Worker) -> Run:
    model, threads = worker.pool.timer.model, worker.search.threads
    modes, width = worker.problem.modes_of(worker.pool.best.sequence), P.get("RW", window_width(model))
    horizon = RollingHorizon(model, modes, width, threads, partial(on_threads, threads), worker.rng)
    rise, until = model.scale.rate * worker.problem.mean_duration / 8, worker.search.spent + P.get("RSH", 0.4)
    for done, place in enumerate(horizon.places):
        horizon.move_to(place)
        share = max(0, until - worker.search.spent) / (len(horizon.places) - done) / max(1e-9, 1 - worker.search.spent)
        yield from worker.cool(horizon, falling(P.get("RH", 2) * rise, P.get("RC", 0.2) * rise), 5 * width**2, share)
        horizon.settle()
    yield Report(0, Found(horizon.best))


def anneal_on_flow(worker: Worker, start: Found, hot: float, cold: float, work: float) -> Run:
    """Temperatures are multiples of the typical rise. With calendars, the flow also chooses among near stretches."""
    timer, annealer, sequence, old_mode = worker.pool.timer, None, start.sequence, None
    if worker.problem.calendars:
        starts = worker.lanes.starts_of(sequence) if start.starts is None else start.starts
        split, sequence, old_mode = timer.stretches.around(sequence, starts, STRETCHES)
        annealer = Annealer(linear := with_secants(split), build_network(linear, soft_after=True), worker.rng)
    annealer = annealer or worker.flow
    annealer.restart(sequence)
    yield Report(annealer.run(0, 0, int(min(QUANTUM, work / 8))), None)
    rise = annealer.typical_rise(worker.rng) * worker.affordable(work) ** 0.5
    for moves, found in worker.cool(annealer, falling(hot * rise, cold * rise), work):
        if found and old_mode is not None:
            found = Found(old_mode[found.sequence], annealer.starts_of(found.sequence))
        yield Report(moves, found)


def _polished(worker: Worker, run: Run) -> Run:
    """A short cold run on the flow follows, unless two passes time every order optimally."""
    last = None
    for report in run:
        last = report.found or last
        yield report
    work = P.get("PW", 0.1) * RUN_WORK * worker.problem.size**2
    if last and work and not worker.problem.is_regular and worker.pool.patience and worker.affordable(work) > 0.3:
        yield from anneal_on_flow(worker, last, 0.1, 0.025, work)


def lanes(worker: Worker) -> Run:
    return _polished(worker, anneal_in_lanes(worker, worker.lanes, worker.pool.blend(worker.rng), worker.is_fresh))


def flow(worker: Worker) -> Run:
    hot = (0.75 if worker.is_fresh else 0.33) * np.exp(worker.rng.uniform(-0.3, 0.3))
    return anneal_on_flow(worker, Found(worker.pool.blend(worker.rng)), hot, 0.05, P.get("FW", RUN_WORK) * worker.problem.size**2)


def job_insertion(worker: Worker) -> Run:
    """Temperatures are shares of the cost."""
    inserter, start = worker.inserter, worker.pool.blend(worker.rng)

    def run() -> Run:
        inserter.restart(start)
        heat = P.get("IH", 0.04) * 0.2 ** worker.rng.random() * inserter.typical_cost
        yield from worker.cool(inserter, falling(heat, heat / 4), P.get("IW", 300) * worker.problem.size**2, 0.5)

    return _polished(worker, run())


def _until_finished(tabu: WindowTabu | TardinessTabu) -> Run:
    reported = NO_MOVE
    while not tabu.finished:
        yield Report(tabu.run(QUANTUM), Found(tabu.best) if tabu.best_score < reported else None)
        reported = tabu.best_score


def window_tabu(worker: Worker) -> Run:
    """For the least lateness against the hard rules; or, once they are kept, for the makespan.

    A tabu search has no heat, so its start is disturbed. A large shop is gone through a range of places at a time.
    """
    problem, tabu, size = worker.problem, WindowTabu(worker.network(), worker.rng), worker.problem.size

    def restart(start: Array, patience: int) -> None:
        modes = problem.modes_of(start)
        closes = problem.latest[modes] if problem.has_hard_rules else -problem.duration[modes]
        tabu.restart(start, problem.earliest[modes], np.minimum(closes, problem.horizon), patience)

    width = P.get("TW", 1000)
    if size < 2 * width:
        shake = P.get("SHAKE", 0.3) if worker.is_fresh else P.get("NUDGE", 0.05)
        restart(worker.pool.blend(worker.rng, shake), P.get("PAT", 200) * size)
        yield from _until_finished(tabu)
        return
    sequence = worker.pool.best.sequence
    for begin in range(-worker.rng.integers(width // 2), size - width // 2, width // 2):
        restart(sequence, P.get("TP", 1000))
        heads, tails = tabu.best_times()
        restart(problem.sequence_by(heads - tails, modes=problem.modes_of(sequence)), tabu.patience)
        tabu.narrow(max(0, begin), min(size, begin + width))
        while not tabu.finished:
            yield Report(tabu.run(QUANTUM), None)
        yield Report(0, Found(sequence := tabu.best))


def tardiness_tabu(worker: Worker) -> Run:
    tabu = TardinessTabu(worker.linear, worker.network(), dues_of(worker.linear), worker.rng)
    tabu.restart(worker.pool.blend(worker.rng, 0.1 * worker.is_fresh), 10 * worker.problem.size)
    return _until_finished(tabu)


def cost_budgets(worker: Worker) -> Run:
    """The thread's walk goes on from where it was, unless the pool has something better."""
    walker, members, reported = worker.budgets, worker.pool.members, NO_MOVE
    if (member := members[worker.rng.integers(min(2, len(members)))].timed).score < walker.best_score:
        walker.restart(member.sequence)
    for _ in range(1 + P.get("BW", 1400) * worker.problem.size**2 // QUANTUM):
        yield Report(walker.run(QUANTUM), Found(walker.best) if walker.best_score < reported else None)
        reported = walker.best_score


def _has_only_routes(problem: Problem) -> bool:
    """The tabu search knows routes and machines alone."""
    return not (problem.has_waits or problem.calendars)


def _suits_window_tabu(pool: Pool) -> bool:
    problem = pool.problem
    if problem.has_hard_rules:
        return _has_only_routes(problem) and pool.best.score >= INFEASIBLE
    # Setups are shortened by moves inside a block, which it does not make.
    others = costly_share(problem) or problem.powers or problem.lags or problem.idle_cost or problem.has_changeovers
    return _has_only_routes(problem) and not others


def _suits_cost_budgets(pool: Pool) -> bool:
    problem = pool.problem
    is_sparse = 0 < costly_share(problem) < 0.5 and not problem.is_regular
    return is_sparse and _has_only_routes(problem) and not problem.has_choices and pool.best.score < INFEASIBLE


class Part(NamedTuple):
    start: Callable[[Worker], Run]
    suits: Callable[[Pool], bool]


PARTS = {
    "window tabu": Part(window_tabu, _suits_window_tabu),
    "job insertion": Part(job_insertion, lambda pool: bool((pool.problem.max_wait < UNBOUNDED).any())),
    "tardiness tabu": Part(tardiness_tabu, lambda pool: not pool.problem.calendars and bool(dues_of(pool.problem))),
    "cost budgets": Part(cost_budgets, _suits_cost_budgets),
    "flow": Part(flow, lambda pool: not pool.problem.is_regular and bool(pool.patience)),
    "lanes": Part(lanes, lambda pool: True),
}
