"""A first search compiles the builder here, and the lanes and the flow in another process at the same time."""

from functools import partial

import numpy as np

from gpujit.host.bounds.prices import CapacityRelaxation
from gpujit.host.bounds.relaxed import without_calendars
from gpujit.host.problem import Problem
from gpujit.host.search.auto.shop.flow_annealing import FlowAnnealer
from gpujit.host.search.auto.shop.lane_annealing import LaneAnnealer, window_width
from gpujit.host.search.auto.shop.pool import Pool
from gpujit.host.search.auto.shop.tuned_rule import Tuner
from gpujit.host.timing.lanes.two_pass import LaneModel
from gpujit.host.timing.shop.flow import Flow
from gpujit.host.timing.shop.network import build_network, with_secants
from gpujit.kernels.compiling.elsewhere import helped_by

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


def _use_the_lanes(problem: Problem, anneals: bool) -> None:
    lanes = LaneAnnealer(LaneModel(problem), np.random.default_rng(0))
    lanes.restart(problem.sequence_by(problem.dues.closes))
    lanes.run(0, 0, 1)
    _use_the_flow(problem, anneals)


def compile_side_by_side(pool: Pool) -> None:
    problem, is_plain = pool.problem, not pool.search.problem.sharing
    anneals = is_plain and problem.size < SOON_BRED * window_width(pool.model) and not problem.is_regular
    with helped_by(partial(_use_the_lanes, problem, anneals)) as helper:
        tuner = Tuner(pool.timer.ways, np.random.default_rng(0))
        tuner.try_rule(tuner.rule)
        if helper.has_begun:
            pool.timer.quickly(*tuner.best)
            _use_the_bound(pool.search.ascent.problem)
