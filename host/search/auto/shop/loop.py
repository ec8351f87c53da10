"""The strongest search for job shops."""

import math
from functools import partial

from gpujit.host.bounds.lagrangian import FINEST, MethodOfMultipliers, Prices
from gpujit.host.features import DECISIONS, Feature
from gpujit.host.search.auto.lists.annealer import ListAnnealer, list_width
from gpujit.host.search.auto.shop.elite import EliteSet
from gpujit.host.search.auto.shop.first_use import compile_first
from gpujit.host.search.auto.shop.lane_annealing import LEAST_WIDTH, window_width
from gpujit.host.search.auto.shop.parts import Merits, anneal_as_decided, anneal_list, roll_horizon
from gpujit.host.search.auto.shop.runs import Run, Running, Worker
from gpujit.host.search.auto.shop.tuned_rule import FOR_A_PLAN, Rule, Tuner
from gpujit.host.search.insertion import Inserter
from gpujit.host.search.run import Search
from gpujit.host.timing.exact import Found
from gpujit.kernels.compiling.elsewhere import if_compiled
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.threads import in_parallel
from gpujit.kernels.moves import INFEASIBLE

RULE_SHARE, RULE_WORK, RULE_ROUNDS = 0.06, 5000, 4  # of the budget; operations in a round; and idle rounds at most
RULE_GAIN, MOST_RULE_SHARE = 0.02, 0.4  # Each such gain in cost earns the rule its share again, up to this.
RULES_SHARE, MOST_TRIES = 0.3, 200  # for a first schedule that keeps the hard rules
LOOSE, LOOSE_SHARE = 0.3, 0.6  # Below that tightness, the lanes anneal a large shop for this share of the budget.
PRICED_WORK = 2000  # that must be left for each operation
MISLED = 1.3  # times the rule's own cost. Tuning does not make up for a dearer plan from a coarse grid.
LEAST_WINDOWS = 3  # With fewer, threads would get in each other's way.


def search_shop(search: Search, given: list[Found]) -> None:
    """Dispatch; anneal that schedule with all threads on its windows; then let each thread breed from an elite set.

    A large shop spends its whole budget on the second step, and a small one skips it.
    """
    elite, search.engine.backends.why_idle = EliteSet(search), "the annealing of a shop runs on the CPU"
    workers = [Worker(elite) for _ in range(search.threads)]
    tuner = Tuner(elite.timer.ways, workers[0].rng)
    if if_compiled(partial(tuner.try_rule, tuner.rule)) is None:
        compile_first(elite, tuner, search_shop)
    for found in given:
        elite.admit(found)
    if not search.postpones:
        _dispatch(elite, workers, tuner)
    if search.running():
        _anneal_together(elite, workers[0])
        _breed(elite, workers)
    if not search.best.is_final:
        elite.offer(Found(search.best.sequence, search.best.starts))


def _try_near(tuners: list[Tuner], rule: Rule, plan: Prices | None, is_out: Array, tries: int, k: int) -> None:
    tuners[k].try_near(rule, plan, is_out, tries)


def _dispatch(elite: EliteSet, workers: list[Worker], leader: Tuner) -> None:
    search, problem = elite.search, elite.search.problem
    elite.offer(leader.best, exactly=False)
    if problem.rejection:
        leader.try_rejecting(lambda: search.running() or search.best.score >= INFEASIBLE)
        elite.offer(leader.best, exactly=False)
    if problem.size >= LEAST_WIDTH and not elite.limited_share:
        if problem.sharing:  # Prices know nothing of packing, so the rule may do better without them.
            elite.admit(_tuned(elite, workers, leader))
        _follow_prices(workers[0], leader)
    start = _tuned(elite, workers, leader)
    elite.measure_tightness(start)
    if elite.admit(start) >= INFEASIBLE and problem.has(Feature.DEADLINES):
        inserter, until = Inserter(elite.timer.ways.forward), search.spent + RULES_SHARE

        def may_go_on(tries: int) -> bool:
            return tries < MOST_TRIES and search.spent < until and search.running()

        elite.admit(inserter.rules_first(start.sequence, workers[0].rng, may_go_on))


def _follow_prices(worker: Worker, tuner: Tuner) -> None:
    """Dispatch by the plans of a Lagrangian relaxation.

    With a backlog, the start decides which jobs wait for it to clear, and moves do not undo that.

    No schedule keeps the machines as busy as a plan from prices does, so each further plan spares more of their time.
    """
    search, problem = worker.search, worker.search.problem
    if (
        not problem.has(Feature.TARDINESS, Feature.POWERS, Feature.LATE_FEES, Feature.REJECTION)
        or worker.affordable(PRICED_WORK * problem.size) < 1
    ):
        return
    multipliers = MethodOfMultipliers(problem, tuner.lists.delayed, search.threads, worker.rng)
    while not multipliers.is_fine and search.running():
        multipliers.refine()
    search.lagrangian.start_from(multipliers.known)
    rule, score, tuner.score = tuner.rule, tuner.score, math.inf

    def follow(plan: Prices) -> float:
        return tuner.try_rule(FOR_A_PLAN, plan, None if plan.is_out is None else problem.with_followers(plan.is_out))

    scores = [follow(multipliers.known)]
    while search.running() and min(scores[-2:]) == min(scores) and len(scores) < 10:
        scores.append(follow(multipliers.spare_more()))
    if min(scores) > MISLED * score and multipliers.known.width > FINEST * problem.mean_duration:
        tuner.try_rule(rule)
    if problem.rejection:
        tuner.try_rejecting(search.running)


def _tuned(elite: EliteSet, workers: list[Worker], leader: Tuner) -> Found:
    """Tune the dispatching rule for as long as that gains, within a share of the budget."""
    search, problem = elite.search, elite.problem
    tuners, idle, tries = [leader], 0, 1 + min(problem.size // 4, RULE_WORK // len(problem.operation))
    until, aim = search.spent + RULE_SHARE, (1 - RULE_GAIN) * leader.score
    for _ in range(problem.size // 50):
        if idle >= RULE_ROUNDS * (1 + problem.size // 1000) or search.spent > until or not search.running():
            break
        tuners += [Tuner(elite.timer.ways, worker.rng) for worker in workers[len(tuners) :]]
        score = leader.score
        in_parallel(partial(_try_near, tuners, leader.rule, leader.plan, leader.is_out, tries), len(tuners))
        leader = min(tuners, key=lambda tuner: tuner.score)
        idle = 0 if leader.score < score else idle + 1
        if leader.score < aim:
            until, aim = min(search.spent + RULE_SHARE, MOST_RULE_SHARE), (1 - RULE_GAIN) * leader.score
    return leader.best


def _iterate(elite: EliteSet, runs: list[Running]) -> None:
    """Go on until one of the runs is over."""
    search = elite.search
    try:
        while search.running() and not any(running.is_over for running in runs):
            search.evaluations += sum(in_parallel(lambda k: runs[k].advance(search), len(runs)))
            for running in runs:
                if running.news and not running.is_over and elite.can_afford_timing():
                    elite.offer(running.news)
                    running.news = None
            search.tick()
    except KeyboardInterrupt:
        search.stop_reason = "interrupted"
    for running in runs if search.stop_reason else ():
        if running.news:
            elite.offer(running.news)


def _run_alone(elite: EliteSet, run: Run) -> None:
    _iterate(elite, [running := Running("together", run)])
    if running.best and elite.search.running():
        elite.admit(running.best)


def _anneal_together(elite: EliteSet, worker: Worker) -> None:
    problem, search, is_simpler = elite.problem, elite.search, elite.problem is not elite.search.problem
    # The lanes mostly break the limits on the waits around a move.
    worker.share = (1 - elite.limited_share) ** 2 * (LOOSE_SHARE if is_simpler else 1) * (elite.tightness < LOOSE)
    if worker.share and problem.size >= LEAST_WINDOWS * window_width(elite.model):
        if problem.makespan_cost and not (
            elite.costly or problem.sharing or problem.machine_costs or search.problem.has(*DECISIONS)
        ):
            _run_alone(elite, roll_horizon(worker))
        else:
            _run_alone(elite, anneal_as_decided(worker, elite.best.sequence, search.threads))
    if is_simpler and list_width(search.problem) < problem.size and search.running():
        worker.share, lists = 1, ListAnnealer(elite.listed[0], worker.rng, search.threads)
        _run_alone(elite, anneal_list(worker, lists, Found(elite.best.sequence, elite.best.starts)))


def _breed(elite: EliteSet, workers: list[Worker]) -> None:
    merits = Merits(elite)
    runs = [merits.start_run(worker) for worker in workers]
    while elite.search.stop_reason is None:
        _iterate(elite, runs)
        for k, running in enumerate(runs):
            if running.is_over and elite.search.stop_reason is None:
                merits.end_run(running)
                runs[k] = merits.start_run(workers[k])
