"""The strongest search for job shops."""

from functools import partial

from gpujit.host.bounds.prices import Negotiation, Prices
from gpujit.host.features import Feature
from gpujit.host.search.auto.shop.first_use import compile_side_by_side
from gpujit.host.search.auto.shop.lane_annealing import LEAST_WIDTH, LaneAnnealer, window_width
from gpujit.host.search.auto.shop.parts import Merits, anneal_in_lanes, roll_horizon
from gpujit.host.search.auto.shop.pool import Pool
from gpujit.host.search.auto.shop.runs import Running, Worker
from gpujit.host.search.auto.shop.tuned_rule import FOR_A_PLAN, Rule, Tuner
from gpujit.host.search.run import Found, Search
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.threads import in_parallel
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE

RULE_SHARE, RULE_WORK, RULE_ROUNDS = 0.06, 5000, 4  # of the budget; operations in a round; and idle rounds at most
RULE_GAIN, MOST_RULE_SHARE = 0.02, 0.4  # Each such gain in cost earns the rule its share again, up to this.
PRICED_WORK = 2000  # that must be left for each operation
LEAST_WINDOWS = 3  # With fewer, threads would get in each other's way.


def search_shop(search: Search, given: list[Found]) -> None:
    """Dispatch; anneal that schedule with all threads on its windows; then let each thread breed from a pool.

    A large shop spends its whole budget on the second step, and a small one skips it.
    """
    pool, search.engine.backends.why_idle = Pool(search), "the annealing of a shop runs on the CPU"
    workers = [Worker(pool) for _ in range(search.threads)]
    if search.threads > 1:
        compile_side_by_side(pool)
    for found in given:
        pool.admit(found)
    _dispatch(pool, workers)
    if search.running():
        _anneal_together(pool, workers[0])
        _breed(pool, workers)
    if not search.best.is_final:
        pool.offer(Found(search.best.sequence, search.best.starts))


def _try_near(tuners: list[Tuner], rule: Rule, plan: Prices | None, tries: int, k: int) -> None:
    tuners[k].try_near(rule, plan, tries)


def _dispatch(pool: Pool, workers: list[Worker]) -> None:
    leader = Tuner(pool.timer.model, workers[0].rng)
    leader.try_rule(leader.rule)
    pool.offer(Found(leader.best), exactly=False)
    if pool.problem.size >= LEAST_WIDTH and not pool.limited_share:
        if pool.problem.sharing:  # Prices know nothing of packing, so the rule may do better without them.
            pool.admit(Found(_tuned(pool, workers, leader)))
        _follow_prices(workers[0], leader)
    start = _tuned(pool, workers, leader)
    if pool.admit(Found(start)) >= INFEASIBLE and pool.limited_share:
        inserter = workers[0].inserter
        inserter.restart(start)
        pool.admit(Found(inserter.best, inserter.best_starts))


def _follow_prices(worker: Worker, tuner: Tuner) -> None:
    """With a backlog, the start decides which jobs wait for it to clear, and moves do not undo that.

    No schedule keeps the machines as busy as a plan from prices does, so each further plan spares more of their time.
    """
    search, problem = worker.search, worker.problem
    if not problem.has(Feature.TARDINESS, Feature.POWERS) or worker.affordable(PRICED_WORK * problem.size) < 1:
        return
    talks = Negotiation(problem, tuner.timing.starts, search.threads, worker.rng)
    while not talks.is_fine and search.running():
        talks.refine()
    search.ascent.start_from(talks.known)
    tuner.score = NO_MOVE
    scores = [tuner.try_rule(FOR_A_PLAN, talks.known)]
    while search.running() and min(scores[-2:]) == min(scores) and len(scores) < 10:
        scores.append(tuner.try_rule(FOR_A_PLAN, talks.spare_more()))


def _tuned(pool: Pool, workers: list[Worker], leader: Tuner) -> Array:
    """Tune the dispatching rule for as long as that gains, within a share of the budget."""
    search, problem = pool.search, pool.problem
    tuners, idle, tries = [leader], 0, 1 + min(problem.size // 4, RULE_WORK // len(problem.operation))
    until, aim = search.spent + RULE_SHARE, (1 - RULE_GAIN) * leader.score
    for _ in range(problem.size // 50):
        if idle >= RULE_ROUNDS * (1 + problem.size // 1000) or search.spent > until or not search.running():
            break
        tuners += [Tuner(pool.timer.model, worker.rng) for worker in workers[len(tuners) :]]
        score = leader.score
        in_parallel(partial(_try_near, tuners, leader.rule, leader.plan, tries), len(tuners))
        leader = min(tuners, key=lambda tuner: tuner.score)
        idle = 0 if leader.score < score else idle + 1
        if leader.score < aim:
            until, aim = min(search.spent + RULE_SHARE, MOST_RULE_SHARE), (1 - RULE_GAIN) * leader.score
    return leader.best


def _iterate(pool: Pool, runs: list[Running]) -> None:
    """Go on until one of the runs is over."""
    search = pool.search
    try:
        while search.running() and not any(running.is_over for running in runs):
            search.evaluations += sum(in_parallel(lambda k: runs[k].advance(search), len(runs)))
            for running in runs:
                if running.news and not running.is_over and pool.can_afford_timing():
                    pool.offer(running.news)
                    running.news = None
            search.tick()
    except KeyboardInterrupt:
        search.stop_reason = "interrupted"
    for running in runs if search.stop_reason else ():
        if running.news:
            pool.offer(running.news)


def _anneal_together(pool: Pool, worker: Worker) -> None:
    problem, model, threads = pool.problem, pool.timer.model, pool.search.threads
    worker.share = (1 - pool.limited_share) ** 2  # The lanes mostly break the limits on the waits around a move.
    if problem.size < LEAST_WINDOWS * window_width(model) or not worker.share:
        return
    if problem.makespan_cost and not (pool.costly or problem.sharing or problem.machine_costs):
        running = Running("rolling horizon", roll_horizon(worker))
    else:
        lanes = LaneAnnealer(model, worker.rng, threads)
        running = Running("lanes", anneal_in_lanes(worker, lanes, pool.best.sequence))
    _iterate(pool, [running])
    if running.best and pool.search.running():
        pool.admit(running.best)


def _breed(pool: Pool, workers: list[Worker]) -> None:
    merits = Merits(pool)
    runs = [merits.start_run(worker) for worker in workers]
    while pool.search.stop_reason is None:
        _iterate(pool, runs)
        for k, running in enumerate(runs):
            if running.is_over and pool.search.stop_reason is None:
                if running.best:
                    merits.note(running, pool.admit(running.best))
                runs[k] = merits.start_run(workers[k])
