"""A window's edges stand for the rest of the shop, with every rule that crosses them."""

from functools import cache

import numpy as np
import pytest
from mixed.drawing import draw, with_only

import gpujit
from gpujit.host.features import JOB_SHOP, Feature
from gpujit.host.search.auto.shop.lane_annealing import kinds_of_move
from gpujit.host.search.auto.shop.windows import Windows
from gpujit.host.timing.lanes.two_pass import IN_LANES, LaneModel, TwoPass
from gpujit.kernels.shop.lanes.annealing import anneal_windows
from gpujit.kernels.shop.lanes.window import MIX, start_row
from gpujit.packing.packed import Packed

CROSSING = [Feature.ASSEMBLIES, Feature.LINKS, Feature.MIN_WAITS, Feature.MAX_WAITS, Feature.CALENDARS, None]
FIRST, LAST = 6, 16


@cache
def drawn(handles, seed):
    data = with_only(draw(seed, 24), handles - {Feature.UNDER_WAY, Feature.BEGUN_SETUPS})
    return Packed(gpujit.Instance.from_dict(data)).problem


def cuts(feature):
    """Shops with the feature, or with any, each with its middle cut out."""
    handles, found = JOB_SHOP | {feature} if feature else IN_LANES, 0
    for seed in range(150):
        problem, rng = drawn(handles, seed), np.random.default_rng(seed)
        if feature is None or feature in problem.features:
            timing = TwoPass(LaneModel(problem, wide=True))
            timing.time(problem.sequence_by(rng.random(problem.size)))
            timing.time(timing.sequence)
            windows = Windows(timing, LAST - FIRST, 1, rng)
            windows.all.mix[:] = np.resize(kinds_of_move(timing.model), MIX)
            windows.cut(np.array([FIRST]), np.array([LAST]), 10**6)
            found += 1
            yield problem, timing, windows, timing.whole.order[FIRST:LAST].copy()
    assert found > 20


def price(window, times):
    state, cost = window.state[0], 0
    for term in window.terms[: state.terms]:
        late = times[term.row] - term.time
        cost += late * (term.before if late < 0 else term.after)
    return cost + sum(
        lag.weight * max(0, times[lag.x] + lag.length - times[lag.y]) for lag in window.lags[: state.lags]
    )


@pytest.mark.parametrize("feature", CROSSING)
def test_moving_what_is_inside_changes_the_windows_cost_as_it_does_the_shops(feature):
    for _, timing, windows, inside in cuts(feature):
        whole, window, numbers = timing.whole, windows.stack[0], np.arange(len(inside))
        gaps = set()
        for seed in range(4):
            times, own = whole.own_times.copy(), np.zeros_like(window.own_times)
            shifts = np.random.default_rng(seed).integers(9, size=len(inside))
            for rows, own_rows in ((start_row(whole, inside), start_row(window, numbers)), (inside, numbers)):
                times[rows] += shifts
                own[own_rows] = times[rows]
            gaps.add(price(whole, times) - price(window, own))
        assert len(gaps) == 1


@pytest.mark.parametrize("feature", CROSSING)
def test_a_window_waits_for_what_is_before_it_and_pays_for_delaying_what_is_after_it(feature):
    for problem, timing, windows, inside in cuts(feature):
        window, soonest, number = windows.stack[0], windows.cutter.soonest.times, {n: k for k, n in enumerate(inside)}
        anneal_windows(windows.stack, 0, 1, 1, 0)
        assert (window.own_times[: len(inside)] >= soonest[inside]).all()
        edges = {(term.row, term.time) for term in window.edge_terms[: window.state[0].edge_terms] if term.after > 0}
        waits = problem.min_wait - problem.overlap
        routes = [(node - 1, node, waits[node]) for node in np.flatnonzero(problem.job_before >= 0)]
        for tail, head, wait in routes + [(*pair, 0) for pair in problem.after]:
            if tail in number and head not in number:
                start = timing.starts[head]
                assert (number[tail], start - wait) in edges


@pytest.mark.parametrize("feature", CROSSING)
def test_a_stitched_window_keeps_every_route_and_assembly(feature):
    changed = 0
    for problem, timing, windows, _ in cuts(feature):
        before = timing.sequence
        anneal_windows(windows.stack, 0, 1, 1, 20)
        stitched = windows.stitched(np.array([FIRST]))
        assert np.array_equal(stitched, problem.in_route_order(stitched))
        changed += not np.array_equal(stitched, before)
    assert changed > 10


def test_a_window_that_is_the_whole_shop_costs_what_the_shop_does():
    for seed in range(100):
        data = with_only(draw(seed, 12), IN_LANES - {Feature.UNDER_WAY, Feature.BEGUN_SETUPS} if seed % 2 else JOB_SHOP)
        problem, rng = Packed(gpujit.Instance.from_dict(data)).problem, np.random.default_rng(seed)
        timing = TwoPass(LaneModel(problem, wide=True))
        windows = Windows(timing, problem.size, 1, rng)
        timing.time(problem.sequence_by(rng.random(problem.size)))
        timing.press_rules()
        sequence = timing.sequence
        windows.cut(np.array([0]), np.array([problem.size]), 0)
        anneal_windows(windows.stack, 0, 1, 1, 0)
        cost, own = timing.time(sequence), windows.all.state.cost[0, 0]
        assert own == cost or (problem.is_regular and own <= cost), seed
