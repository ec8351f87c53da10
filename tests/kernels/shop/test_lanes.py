"""The lanes against the same passes on one move at a time, and the two passes against brute force."""

import numpy as np
import pytest
from mixed.brute_force import Shop
from mixed.drawing import draw

import gpujit
from gpujit.host.modes import without_sharing
from gpujit.host.search.auto.shop.lane_annealing import LaneAnnealer
from gpujit.host.timing.exact import Timer
from gpujit.host.timing.lanes.two_pass import LaneModel
from gpujit.kernels.moves import INFEASIBLE
from gpujit.kernels.shop.lanes.annealing import time_one_by_one
from gpujit.packing.packed import Packed


@pytest.mark.parametrize("wide", [False, True])
def test_each_lane_costs_what_its_move_does_alone(wide):
    for seed in range(60):
        data = draw(seed, 6 + seed % 30)
        if not wide or gpujit.instance.plant_of(gpujit.Instance.from_dict(data)).non_convex_key() is None:
            problem = without_sharing(Packed(gpujit.Instance.from_dict(data)).problem)
            lanes = LaneAnnealer(LaneModel(problem, wide=wide), np.random.default_rng(0))
            lanes.restart(problem.sequence_by(problem.dues.closes))
            lanes.run(lanes.rises.mild, lanes.rises.mild / 2, 6 * lanes.batch_work)
            assert time_one_by_one(lanes.windows.stack, 5) == 0, seed


def test_two_passes_give_a_schedule_that_costs_what_they_say_and_no_less_than_the_exact_timing():
    feasible = 0
    for seed in range(150):
        data = draw(seed, 8)
        packed = Packed(gpujit.Instance.from_dict(data))
        timer = Timer(packed.problem)
        quick = timer.quickly(packed.problem.sequence_by(np.random.default_rng(seed).random(packed.problem.size)))
        cost = Shop(data).cost_of(packed.schedule(quick.sequence, quick.starts.tolist()))
        assert packed.scale.cost(quick.score) == pytest.approx(cost), seed
        assert quick.score >= INFEASIBLE or timer.exactly(quick).score <= quick.score * (1 + 1e-9)
        feasible += quick.score < INFEASIBLE
    assert feasible > 60


@pytest.mark.parametrize("factor", [1, 10**7])
def test_windows_improve_a_large_shop_in_narrow_lanes_and_in_wide_ones(factor):
    data = gpujit.generate("workshop", jobs=250, holding_cost=0.2).to_dict()
    for job in data["jobs"]:
        job.update(due=job["due"] * factor + 1, release=job.get("release", 0) * factor)
        for step in job["operations"]:
            step["duration"] *= factor
    instance = gpujit.Instance.from_dict(data)
    dispatched, annealed = (gpujit.solve(instance, None, iterations, threads=2) for iterations in (1, 12))
    assert annealed.cost < 0.9 * dispatched.history[0].cost
    assert annealed.cost == pytest.approx(gpujit.Evaluator(instance).costs([annealed.sequence])[0])


def test_a_rolling_horizon_and_the_tabu_search_in_ranges_shorten_a_shop_of_long_jobs():
    rng = np.random.default_rng(0)
    instance = gpujit.Instance.from_arrays(
        rng.integers(1, 99, (12, 200)), rng.integers(12, size=(12, 200)), makespan_cost=1
    )
    result = gpujit.solve(instance, None, 150, threads=1)
    assert (
        result.cost < 0.96 * result.history[0].cost and gpujit.check(instance, result.schedule).makespan == result.cost
    )
