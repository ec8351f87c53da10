"""The kinds of run that a shop's search is made of, and how the work is shared out among them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpujit.host.features import ANY_SHOP, FLEXIBLE_SHOP, JOB_SHOP, Feature, Features
from gpujit.host.modes import with_ramps, without_jobs
from gpujit.host.problem import LEFT_OUT
from gpujit.host.search.auto.heat import COLD, HOT, WARM, falling
from gpujit.host.search.auto.lists.annealer import ListAnnealer
from gpujit.host.search.auto.shop.elite import EliteSet
from gpujit.host.search.auto.shop.flow_annealing import FlowAnnealer
from gpujit.host.search.auto.shop.lane_annealing import LaneAnnealer
from gpujit.host.search.auto.shop.lateness_tabu import LatenessTabu
from gpujit.host.search.auto.shop.rolling_horizon import RollingHorizon
from gpujit.host.search.auto.shop.runs import Report, Run, Running, Worker
from gpujit.host.search.auto.shop.tardiness_tabu import TardinessTabu
from gpujit.host.timing.exact import Found
from gpujit.host.timing.lanes.two_pass import IN_LANES, LaneModel
from gpujit.host.timing.shop.network import build_network, with_secants
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE

RUN_WORK = 700  # of an annealing run, times the square of the number of operations
LIST_WORK = 5  # on that, for a whole list, whose moves are slower than the lanes'
CHOICE_WORK, CHOICE_COLD, WINDOW_HEAT, PACKING_HEAT = 7, 0.4, 80, 3  # on the work, and on temperatures
POLISH_SHARE = 0.1  # of a run's work, at most
STRETCHES = 9  # that the flow may choose from, for each operation on each of its machines
TABU_WIDTH = 2000  # places in which the operations of a large shop move at a time
ROLLING_SHARE = 0.3  # of the budget
FEW_COSTLY, FEW_TRAINS = 25, 15  # the former are operations
LEAST_MERIT, MEMORY, RESULTS = 0.15, 0.7, 12  # A part's merit is the share of the latest results that its own beat.
FIRST_SLICES = 15  # that each part counts as having had, so that those with little promise begin late


def _heat_factor(worker: Worker, work: float, exponent: float) -> float:
    """Return a random factor on a run's temperatures.

    Runs differ. And one that the budget cuts short has no time to repair what much heat destroys.
    """
    return np.exp(worker.rng.uniform(-0.3, 0.3)) * worker.affordable(work) ** exponent


def anneal_in_lanes(worker: Worker, lanes: LaneAnnealer, start: Array) -> Run:
    """Anneal in lanes from a start.

    With a choice of machines, a few long runs that end cold do better than many short ones.
    """
    longer, colder = (CHOICE_WORK, CHOICE_COLD) if worker.problem.has_choices else (1, 1)
    work = RUN_WORK * worker.problem.size**2 / lanes.workers
    hot = (HOT if worker.is_fresh else WARM) * _heat_factor(worker, work, 0.2)
    lanes.restart(start)
    cooling = falling(hot, min(hot, colder * COLD))
    yield from worker.cool(lanes, lambda done: cooling(done) * lanes.rises.mild, longer * work)


def anneal_as_decided(worker: Worker, start: Array, threads: int = 1) -> Run:
    """Anneal in lanes, without the jobs that the best schedule rejects."""
    elite, is_out = worker.elite, worker.elite.left_out
    if is_out.any():
        fees = elite.search.problem.fees
        fees = fees and fees._replace(amount=fees.amount * ~is_out[fees.owner])
        model = LaneModel(with_ramps(without_jobs(elite.problem, is_out), fees))
    else:
        model = elite.model
    lanes = worker.lanes if threads == 1 and model is elite.model else LaneAnnealer(model, worker.rng, threads)
    for moves, found in anneal_in_lanes(worker, lanes, start):
        yield Report(moves, found and found._replace(starts=np.where(is_out, LEFT_OUT, lanes.best_starts)))


def roll_horizon(worker: Worker) -> Run:
    search, modes = worker.search, worker.problem.modes_of(worker.elite.best.sequence)
    horizon = RollingHorizon(worker.elite.model, modes, search.threads, worker.rng)
    until = search.spent + ROLLING_SHARE
    for done, place in enumerate(horizon.places):
        worker.share = (until - search.spent) / (len(horizon.places) - done) / max(1e-9, 1 - search.spent)
        if search.spent > 2 * until:
            break
        horizon.move_to(place)
        yield from worker.cool(horizon, horizon.heat, 20 * horizon.width**2)
        horizon.settle()
    yield Report(0, Found(horizon.best))


def _anneal_on_flow(worker: Worker, start: Found, hot: float, cold: float, work: float) -> Run:
    """Anneal on the exact timing.

    Temperatures are multiples of the typical rise. With calendars, the flow also chooses among near stretches.
    """
    sequence, old_mode = start.sequence, None
    if worker.problem.calendars:
        starts = worker.elite.relaxed.quickly(sequence).starts if start.starts is None else start.starts
        split, sequence, old_mode = worker.elite.relaxed.stretches.around(sequence, starts, STRETCHES)
        annealer = FlowAnnealer(linear := with_secants(split), build_network(linear, soft_after=True), worker.rng)
    else:
        annealer = worker.flow
    annealer.restart(sequence)
    yield Report(annealer.run(0, 0, int(min(worker.slice_work, work / 8))), None)
    rise = annealer.typical_rise(worker.rng) * _heat_factor(worker, work, 0.5)
    for moves, found in worker.cool(annealer, falling(hot * rise, cold * rise), work):
        if found and old_mode is not None:
            found = Found(old_mode[found.sequence], annealer.starts_of(found.sequence))
        yield Report(moves, found)


def _is_blind(elite: EliteSet) -> bool:
    """Return whether costs count that only the lanes and the list can see."""
    return bool(elite.search.problem.fees or elite.left_out.any())


def _polished(worker: Worker, run: Run) -> Run:
    """A short cold run on the flow follows, as far as two passes miss the exact timing. They never choose stretches."""
    last = None
    for report in run:
        last = report.found or last
        yield report
    share = POLISH_SHARE if worker.problem.calendars else min(POLISH_SHARE, worker.elite.two_pass_error)
    work = share * RUN_WORK * worker.problem.size**2
    can_polish = worker.elite.flow_is_quick and not (
        worker.problem.sharing or worker.elite.tightness > 0.5 or _is_blind(worker.elite)
    )
    if last and work > 1000 and can_polish and worker.affordable(work) > 0.3:
        yield from _anneal_on_flow(worker, last, 0.1, 0.025, work)


def lanes(worker: Worker) -> Run:
    yield from _polished(worker, anneal_as_decided(worker, worker.elite.blend(worker.rng)))


def flow(worker: Worker) -> Run:
    """Anneal on the flow from a blend, or from the best member.

    A blend breaks limits on waits, and only a long run mends those.
    """
    elite, work = worker.elite, RUN_WORK * worker.problem.size**2
    must_not_blend = elite.limited_share and worker.affordable(work) < 1
    start = Found(elite.best.sequence, elite.best.starts) if must_not_blend else Found(elite.blend(worker.rng))
    yield from _anneal_on_flow(worker, start, 0.75 if worker.is_fresh else 0.33, 0.05, work)


def anneal_list(worker: Worker, lists: ListAnnealer, start: Found) -> Run:
    """Anneal the builder's list from a start.

    Windows have no time to repair what much heat destroys. And packing an oven anew takes more of it.
    """
    work, problem = RUN_WORK * lists.size**2 / lists.workers, lists.problem
    work *= LIST_WORK if lists.width == lists.size else 1
    is_packing = problem.has(Feature.LOADS) and not problem.has(Feature.ROUTES)
    factor = WINDOW_HEAT / lists.size if lists.width < lists.size else PACKING_HEAT if is_packing else 1
    hot = (HOT if worker.is_fresh else WARM) * _heat_factor(worker, work, 0.2)
    if (may_wait := worker.elite.listed[1]).any():
        timed = worker.elite.timer.build(start.sequence, None, start.starts)
        is_late = np.isin(problem.job, problem.job[timed.placed["end"][: problem.size] > problem.latest_end])
        start = Found(timed.sequence, np.where(may_wait & is_late, LEFT_OUT, timed.starts))
    lists.restart(start)
    cooling = falling(factor * hot, factor * min(hot, COLD))
    for moves, found in worker.cool(lists, lambda done: cooling(done) * lists.rises.mild, work):
        starts = lists.best_starts
        yield Report(
            moves,
            found
            and found._replace(starts=np.where(may_wait & (starts == LEFT_OUT), max(0, starts.max()) + 1, starts)),
        )


def lists(worker: Worker) -> Run:
    """Anneal the list from a blend or a member.

    A mix of two schedules would part the operations of their loads, and say nothing of what to leave out.
    """
    elite = worker.elite
    member = elite.members[min(worker.rng.integers(len(elite.members), size=2))].timed
    start = (
        Found(member.sequence, member.starts)
        if worker.lists.problem.has(Feature.LOADS, Feature.REJECTION)
        else Found(elite.blend(worker.rng))
    )
    yield from _polished(worker, anneal_list(worker, worker.lists, start))


def _until_finished(worker: Worker, tabu: LatenessTabu | TardinessTabu) -> Run:
    reported = NO_MOVE
    while not tabu.finished:
        yield Report(tabu.run(worker.slice_work), Found(tabu.best) if tabu.best_score < reported else None)
        reported = tabu.best_score


def lateness_tabu(worker: Worker) -> Run:
    """Search for the least lateness against the hard rules; or, if there are none, for the makespan.

    A tabu search has no heat, so its start is disturbed. A large shop is gone through a range of places at a time.
    """
    problem, network, size = worker.problem, worker.elite.network, worker.problem.size
    if problem.lots:  # To its job an operation seems shorter by its overlap, and its machine has a setup for the rest.
        saved = np.append(np.roll(problem.overlap, -1), np.zeros(network.nodes - size, np.int64))[network.operation]
        network = network._replace(duration=network.duration - saved, closed_by_end=-saved)
    tabu = LatenessTabu(network, worker.rng)

    def restart(start: Array, patience: int) -> None:
        modes = problem.modes_of(start)
        closes = problem.latest[modes] if problem.has_hard_rules else -problem.duration[modes]
        tabu.restart(start, problem.earliest[modes], np.minimum(closes, problem.horizon), patience)

    if size <= TABU_WIDTH:
        shake = (0.3 if worker.is_fresh else 0.05) * worker.affordable(RUN_WORK * size**2 * size / 200)
        restart(worker.elite.blend(worker.rng, shake), 60 * size)
        yield from _until_finished(worker, tabu)
        return
    sequence, step = worker.elite.best.sequence, TABU_WIDTH // 2
    for begin in range(-worker.rng.integers(step), size - step, step):
        restart(sequence, 0)
        heads, tails = tabu.best_times()
        restart(problem.sequence_by(heads - tails, modes=problem.modes_of(sequence)), 3 * step)
        tabu.narrow(max(0, begin), min(size, begin + TABU_WIDTH))
        yield from _until_finished(worker, tabu)
        sequence = tabu.best


def tardiness_tabu(worker: Worker) -> Run:
    tabu = TardinessTabu(worker.elite.linear, worker.elite.network, worker.elite.dues, worker.rng)
    tabu.restart(worker.elite.blend(worker.rng, 0.1 * worker.is_fresh), 4 * worker.problem.size)
    yield from _until_finished(worker, tabu)


def cost_budgets(worker: Worker) -> Run:
    """The thread's walk goes on from where it was, unless the elite set has something better."""
    walker, members, reported = worker.budgets, worker.elite.members, NO_MOVE
    if (member := members[worker.rng.integers(min(2, len(members)))].timed).score < walker.best_score:
        walker.restart(member.sequence)
    for _ in range(1 + RUN_WORK * worker.problem.size**2 // (2 * worker.slice_work)):
        moves = walker.run(min(worker.slice_work, RUN_WORK * worker.problem.size**2))
        yield Report(moves, Found(walker.best) if walker.best_score < reported else None)
        reported = walker.best_score


def _deadline_tabu_promise(elite: EliteSet) -> float:
    return 0.5 if elite.problem.has_hard_rules and elite.best.score >= INFEASIBLE else 0


def _tardiness_tabu_promise(elite: EliteSet) -> float:
    """A step's work grows with the due dates. Its sums need room above the horizon."""
    if not elite.costly or elite.problem.horizon >> 38:
        return 0
    return min(1, 2 * FEW_COSTLY / len(elite.dues.owner)) ** 2


def _cost_budgets_promise(elite: EliteSet) -> float:
    is_sparse = 0 < elite.costly < elite.problem.size / 2 and elite.best.score < INFEASIBLE
    if elite.problem.is_regular or not (is_sparse and elite.flow_is_quick):
        return 0
    return min(1, FEW_COSTLY / elite.costly) ** 2


def _flow_promise(elite: EliteSet) -> float:
    """It is slow, but a tiny shop has time for it. It alone chooses stretches, and uses the play in a limited wait."""
    problem = elite.problem
    if problem.is_regular or not elite.flow_is_quick:
        return 0
    smallness = (12 if problem.calendars else 1) / problem.size
    largeness = 1 - (2 * FEW_TRAINS / (problem.job_before < 0).sum()) ** 3  # With few jobs, insertion does better.
    has_play = (problem.max_wait > problem.min_wait)[problem.limited].any()
    return max(min(0.5, smallness + 5 * elite.two_pass_error), has_play * elite.limited_share * largeness)


def _lists_promise(elite: EliteSet) -> float:
    decides = elite.search.problem.has(Feature.LATE_FEES, Feature.REJECTION) * (
        0.5 if elite.problem.has(Feature.ROUTES) else 1
    )
    return max(decides, elite.limited_share, elite.tightness, 0.1 * (elite.relaxed is not elite.timer))


class Part(NamedTuple):
    start: Callable[[Worker], Run]
    handles: Features
    promise: Callable[[EliteSet], float]  # from 0, where it would gain nothing, to 1, on its own kind of problem


_ROUTED = {Feature.MACHINES, Feature.ROUTES, Feature.RELEASES}
_ONLY_LATE = _ROUTED | {Feature.SETUPS, Feature.TARDINESS, Feature.DEADLINES}
_UNTIED = JOB_SHOP | {Feature.POWERS, Feature.LINKS}
PARTS = {
    # Setups are shortened by moves inside a block, which the lateness tabu search does not make.
    "makespan tabu": Part(
        lateness_tabu, _ROUTED | {Feature.CHOICES, Feature.LOTS, Feature.MAKESPAN, Feature.UNDER_WAY}, lambda elite: 1
    ),
    "deadline tabu": Part(lateness_tabu, _UNTIED | {Feature.CHOICES}, _deadline_tabu_promise),
    "lists": Part(lists, ANY_SHOP, _lists_promise),
    "tardiness tabu": Part(tardiness_tabu, _ONLY_LATE, _tardiness_tabu_promise),
    "cost budgets": Part(cost_budgets, _UNTIED, _cost_budgets_promise),
    "flow": Part(flow, FLEXIBLE_SHOP | {Feature.CALENDARS}, _flow_promise),
    "lanes": Part(lanes, IN_LANES, lambda elite: 1),
}


class Merits:
    """Shares the work out among the parts, by their promise and by how their latest results rank."""

    def __init__(self, elite: EliteSet) -> None:
        self.elite, self.slices, self.merit = elite, dict.fromkeys(PARTS, FIRST_SLICES), dict.fromkeys(PARTS, 0.5)
        self.scores: list[int] = []

    def weights(self) -> dict[str, float]:
        """Return each part's claim on the time.

        The lanes have the promise that the others leave, and always a little.
        """
        features = self.elite.problem.features
        promises = {name: float(part.promise(self.elite)) for name, part in PARTS.items() if features <= part.handles}
        promises = {
            name: each * (1 if name == "lists" else 1 - self.elite.tightness) for name, each in promises.items()
        }
        promises = {name: promises[name] for name in ("lists", "lanes")} if _is_blind(self.elite) else promises
        promises["lanes"] *= 1 - 0.96 * max((each for name, each in promises.items() if name != "lanes"), default=0)
        return {name: each * (LEAST_MERIT + self.merit[name]) ** 2 for name, each in promises.items() if each}

    def start_run(self, worker: Worker) -> Running:
        weights = self.weights()
        name = min(weights, key=lambda name: self.slices[name] / weights[name])
        self.slices[name] += 1
        worker.runs, worker.share = worker.runs + 1, min(1, 1.3 * weights[name] / sum(weights.values()))
        return Running(name, PARTS[name].start(worker))

    def end_run(self, running: Running) -> None:
        """Give a run's result to the elite set, and charge its part for its slices."""
        name = running.name
        self.slices[name] += running.slices
        if running.best:
            score = self.elite.admit(running.best)
            if beats := [score <= other for other in self.scores]:
                self.merit[name] += (1 - MEMORY) * (sum(beats) / len(beats) - self.merit[name])
            self.scores = [*self.scores, score][-RESULTS:]
