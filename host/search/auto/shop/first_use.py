"""The first search of a kind, whose compiling is shared with another process.

A small shop with a time limit compiles only the builder and the flow, and waits only for the lanes. The rest is
compiled meanwhile, and joins in when it is ready. A search by iterations waits for all, so that it can be repeated.
"""

import os
import threading
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from gpujit.host.bounds.lagrangian import CapacityRelaxation
from gpujit.host.bounds.relaxed import without_calendars
from gpujit.host.features import JOB_SHOP
from gpujit.host.problem import Problem
from gpujit.host.search.auto.lists.annealer import MOST_WHOLE
from gpujit.host.search.auto.shop.elite import EliteSet
from gpujit.host.search.auto.shop.flow_annealing import FlowAnnealer
from gpujit.host.search.auto.shop.lane_annealing import LaneAnnealer, window_width
from gpujit.host.search.auto.shop.parts import Merits
from gpujit.host.search.auto.shop.tuned_rule import Tuner
from gpujit.host.search.run import Limits, Search
from gpujit.host.timing.backends import Backends
from gpujit.host.timing.engines import engine_for
from gpujit.host.timing.exact import Found
from gpujit.host.timing.lanes.two_pass import LaneModel
from gpujit.host.timing.shop.flow import Flow
from gpujit.host.timing.shop.network import build_network, with_secants
from gpujit.kernels.compiling.clock import compile_clock
from gpujit.kernels.compiling.elsewhere import PATIENCE, helped_by, if_compiled, sole_compiler, start_elsewhere
from gpujit.kernels.moves import INFEASIBLE

TINY = 20  # operations. With further rules, such a shop needs every part to reach its optimum.
LOCK = "searching"
SOON_BRED = 10  # windows; a larger shop hardly gets to anneal on the flow


def _use_the_bound(problem: Problem) -> None:
    relaxation = CapacityRelaxation(problem, problem.horizon)
    relaxation.evaluate(relaxation.prices)


def _use_the_flow(problem: Problem, anneals: bool) -> None:
    problem, rng = without_calendars(problem), np.random.default_rng(0)
    Flow(build_network(problem)).time(np.empty(0, np.int64))
    if anneals:
        annealer = FlowAnnealer(linear := with_secants(problem), build_network(linear, soft_after=True), rng)
        annealer.restart(problem.sequence_by(problem.dues.closes))
        annealer.run(0, 0, 1)
        annealer.typical_rise(rng)


def _use_the_lanes(problem: Problem) -> None:
    lanes = LaneAnnealer(LaneModel(problem), np.random.default_rng(0))
    lanes.restart(problem.sequence_by(problem.dues.closes))
    lanes.run(0, 0, 1)


def _use_the_lanes_and_the_flow(problem: Problem, anneals: bool) -> None:
    _use_the_lanes(problem)
    _use_the_flow(problem, anneals)


def _use_everything(problem: Problem, simpler: Problem, search_shop: Callable[[Search, list[Found]], None]) -> None:
    with sole_compiler(1, LOCK) as is_sole:
        if is_sole:
            _use_the_lanes(simpler)
            if hasattr(os, "nice"):
                os.nice(10)
            search_shop(Search(engine_for(problem, Backends("cpu", 1, None)), Limits(None, 60, None), 0, 1), [])
            _use_the_bound(without_calendars(problem))


def _use_the_rule(elite: EliteSet) -> Found:
    tuner = Tuner(elite.timer.ways, np.random.default_rng(0))
    tuner.try_rule(tuner.rule)
    return tuner.best


def start_early(elite: EliteSet, search_shop: Callable[[Search, list[Found]], None]) -> bool:
    """Return whether the search postpones what is not compiled yet. The elite set then has its first schedule."""
    search, problem, began = elite.search, elite.search.problem, time.monotonic()
    is_small = problem.size <= MOST_WHOLE and (problem.size >= TINY or problem.features <= JOB_SHOP)
    if not (is_small and search.limits.seconds) or search.limits.iterations is not None:
        return False
    with compile_clock().running():
        if if_compiled(partial(_use_the_rule, elite)):
            return False
        with sole_compiler(0, LOCK) as is_sole:
            if not (
                is_sole and (helper := start_elsewhere(partial(_use_everything, problem, elite.problem, search_shop)))
            ):
                return False
        threading.Thread(target=helper.wait, daemon=True).start()  # It may outlast this search, or this process.
        elite.offer(first := Found(problem.sequence_by(problem.dues.closes)), exactly=False)
        elite.admit(first)
        elite.measure_tightness(Found(elite.best.sequence, elite.best.starts))
        weights = Merits(elite).weights()
        if elite.best.score >= INFEASIBLE or weights["lanes"] < max(weights.values()) / 2:
            return False
        until = time.monotonic() + PATIENCE * (time.monotonic() - began)
        while not (is_ready := if_compiled(partial(_use_the_lanes, elite.problem))):
            if helper.returncode is not None or time.monotonic() > until:
                break
            time.sleep(0.1)
    return is_ready


def compile_side_by_side(elite: EliteSet) -> None:
    """Compile the builder here, and the lanes and the flow in another process. After Ctrl-C, its schedule is kept."""
    problem, is_plain, timed = elite.problem, not elite.search.problem.sharing, None
    anneals = is_plain and problem.size < SOON_BRED * window_width(elite.model) and not problem.is_regular
    try:
        with helped_by(partial(_use_the_lanes_and_the_flow, problem, anneals)) as helper:
            if not if_compiled(partial(_use_the_rule, elite)):
                timed = elite.timer.quickly(problem.sequence_by(problem.dues.closes))
                _use_the_rule(elite)
            if helper.has_begun:
                _use_the_bound(elite.search.ascent.problem)
    except KeyboardInterrupt:
        if timed:
            elite.search.keep(timed)
        raise
