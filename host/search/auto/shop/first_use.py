"""A first search compiles the lanes here, and the flow in another process at the same time."""

from functools import partial

import numpy as np

from gpujit.host.bounds.prices import CapacityRelaxation
from gpujit.host.bounds.relaxed import without_calendars
from gpujit.host.problem import Problem
from gpujit.host.search.auto.shop.flow_annealing import FlowAnnealer
from gpujit.host.search.auto.shop.lane_annealing import LaneAnnealer, window_width
from gpujit.host.search.auto.shop.pool import Pool
from gpujit.host.search.auto.shop.tuned_rule import Tuner
from gpujit.host.timing.shop.flow import Flow
from gpujit.host.timing.shop.network import build_network, with_secants
from gpujit.kernels.compiling.elsewhere import helped_by
from gpujit.kernels.shop.lanes.annealing import anneal_windows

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
    else:
        _use_the_bound(problem)


def compile_side_by_side(pool: Pool) -> None:
    model, rng = pool.timer.model, np.random.default_rng(0)
    anneals = pool.problem.size < SOON_BRED * window_width(model) and not (
        pool.problem.is_regular or pool.problem.sharing
    )
    with helped_by(partial(_use_the_flow, pool.problem, anneals)) as helper:
        anneal_windows(pool.timer.two_pass.stack, 0, 0, 1, 0)
        if helper.has_begun:
            dispatcher, lanes = Tuner(model, rng), LaneAnnealer(model, rng)
            dispatcher.try_rule(dispatcher.rule)
            lanes.restart(dispatcher.best)
            lanes.run(0, 0, 1)
            if anneals:
                _use_the_bound(pool.search.ascent.problem)
