"""The first search of a kind, whose compiling is shared with another process.

Each function is compiled by the process that needs it first. A small shop with a time limit waits only for a timing
and for the parts with the most promise. The others join in when they are ready. A search by iterations waits for all,
so that it can be repeated.
"""

import os
import threading
from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np

from gpujit.host.bounds.lagrangian import CapacityRelaxation
from gpujit.host.bounds.relaxed import without_calendars
from gpujit.host.features import JOB_SHOP
from gpujit.host.modes import without_sharing
from gpujit.host.problem import Problem
from gpujit.host.search.auto.lists.annealer import MOST_WHOLE
from gpujit.host.search.auto.shop.elite import EliteSet
from gpujit.host.search.auto.shop.lane_annealing import LaneAnnealer
from gpujit.host.search.auto.shop.parts import PARTS, Merits
from gpujit.host.search.auto.shop.runs import Worker
from gpujit.host.search.auto.shop.tuned_rule import Tuner
from gpujit.host.search.run import Limits, Search
from gpujit.host.timing.backends import Backends
from gpujit.host.timing.engines import engine_for
from gpujit.host.timing.exact import Found, Timer
from gpujit.host.timing.lanes.two_pass import LaneModel
from gpujit.host.timing.shop.engine import ShopEngine
from gpujit.host.timing.shop.flow import Flow
from gpujit.host.timing.shop.network import build_network
from gpujit.kernels.compiling.clock import compile_clock
from gpujit.kernels.compiling.elsewhere import sole_compiler, start_elsewhere
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE

TINY = 20  # operations. With further rules, such a shop needs every part to reach its optimum.
FIRST_SLICES = 4  # of a run; by then it has called all that it needs, and not yet what only polishes its result
ShopSearch = Callable[[Search, list[Found]], None]


def _due_order(problem: Problem) -> Array:
    return problem.sequence_by(problem.dues.closes)


def _use_the_flow(problem: Problem) -> None:
    Flow(build_network(without_calendars(problem))).time(np.empty(0, np.int64))


def _use_the_lanes(problem: Problem) -> None:
    lanes = LaneAnnealer(LaneModel(problem), np.random.default_rng(0))
    lanes.restart(_due_order(problem))
    lanes.run(0, 0, 1)


def _use_the_builder(problem: Problem) -> None:
    """Compile the builder, unless the flow alone can time the shop."""
    if problem.beyond(ShopEngine.handles):
        Timer(problem).build(_due_order(problem), None)


def _help_a_large_shop(problem: Problem) -> None:
    _use_the_lanes(problem)
    _use_the_flow(problem)
    relaxation = CapacityRelaxation(without_calendars(problem), problem.horizon)
    relaxation.evaluate(relaxation.prices)


def _help_a_small_shop(problem: Problem, search_shop: ShopSearch) -> None:
    _use_the_builder(problem)
    _use_the_flow(without_sharing(problem))
    if hasattr(os, "nice"):
        os.nice(10)
    search_shop(Search(engine_for(problem, Backends("cpu", 1, None)), Limits(None, 60, None), 0, 1), [])
    _help_a_large_shop(without_sharing(problem))


def _if_sole(task: Callable[[], None]) -> None:
    with sole_compiler(0, "helping.lock") as is_sole:
        if is_sole:
            task()


def _start_helper(task: Callable[[], None]) -> bool:
    """Return whether another process has begun the task. It may outlast this search, and this process."""
    if helper := start_elsewhere(partial(_if_sole, task)):
        threading.Thread(target=helper.wait, daemon=True).start()
    return bool(helper)


def _start_early(elite: EliteSet) -> None:
    """Compile what a search cannot do without. It postpones the rest, unless it has yet to keep the hard rules."""
    search = elite.search
    if not elite.problem.is_regular:
        _use_the_lanes(elite.problem)
    _use_the_flow(elite.problem)
    _use_the_builder(search.problem)
    search.postpones = True
    search.postpones = elite.admit(Found(_due_order(search.problem))) < INFEASIBLE
    elite.measure_tightness(Found(elite.best.sequence, elite.best.starts))
    weights = Merits(elite).weights()
    for name in (name for name in weights if 2 * weights[name] >= max(weights.values())):
        list(islice(PARTS[name].start(Worker(elite)), FIRST_SLICES))


def compile_first(elite: EliteSet, tuner: Tuner, search_shop: ShopSearch) -> None:
    """Go as far as the tuner's first try, or set `search.postpones`. After Ctrl-C, a first schedule is kept."""
    search, problem = elite.search, elite.search.problem
    is_small = problem.size <= MOST_WHOLE and (problem.size >= TINY or problem.features <= JOB_SHOP)
    with compile_clock().running():
        if search.threads > 1 and not (is_small and search.limits.seconds and search.limits.iterations is None):
            _start_helper(partial(_help_a_large_shop, elite.problem))
        elif search.threads > 1 and _start_helper(partial(_help_a_small_shop, problem, search_shop)):
            _start_early(elite)
        if not search.postpones:
            timed = elite.timer.quickly(_due_order(problem))
            try:
                tuner.try_rule(tuner.rule)
            except KeyboardInterrupt:
                search.keep(timed)
                raise
