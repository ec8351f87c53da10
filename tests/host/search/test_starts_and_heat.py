"""A large shop's search: its start from prices, its heat, and its hard rules. Runs go by iterations."""

import numpy as np
import pytest

import gpujit
from gpujit.host.bounds.lagrangian import MethodOfMultipliers
from gpujit.host.bounds.volume import VolumeAlgorithm
from gpujit.host.search.auto.shop import loop
from gpujit.packing.packed import Packed


def searched(data, iterations=40):
    return gpujit.solve(gpujit.Instance.from_dict(data), None, iterations, threads=1, backend="cpu")


def workshop(jobs, **traits):
    return gpujit.generate("workshop", jobs=jobs, machines=6, seed=3, **traits).to_dict()


def test_prices_make_the_cheap_jobs_wait_and_bound_the_optimum():
    weights = np.tile([1, 9], 20)
    packed = Packed(gpujit.Instance.from_arrays([[10, 10]] * 40, [["a", "b"]] * 40, due=0, tardiness_cost=weights))
    multipliers = MethodOfMultipliers(packed.problem, 5 * np.arange(80), 1, np.random.default_rng(0))
    while not multipliers.is_fine:
        multipliers.refine()
    prices = multipliers.known
    starts = prices.starts[::2]
    assert starts[weights == 9].mean() < 130 and starts[weights == 1].mean() > 270
    optimum, lagrangian = int(np.sort(weights)[::-1] @ (20 + 10 * np.arange(40))), VolumeAlgorithm(packed.engine)
    lagrangian.start_from(prices)
    lagrangian._begin(450)
    assert 0.8 * optimum < lagrangian.bound <= optimum


@pytest.mark.parametrize("rule", ["deadline", "fixed_start"])
def test_rush_orders_that_never_meet_keep_their_rules(rule):
    data, free = workshop(400, load=1.0), 0
    for job in data["jobs"][10::25]:
        if job["release"] > free:
            free = job["release"] + sum(step["duration"] for step in job["operations"]) + 3
            (job if rule == "deadline" else job["operations"][0])[rule] = free if rule == "deadline" else job["release"]
    assert searched(data, 60).feasible


def test_squared_tardiness_is_searched_better_than_by_ignoring_the_square():
    data = workshop(150)
    squared, linear = ({"jobs": [job | {"tardiness_exponent": power} for job in data["jobs"]]} for power in (2, 1))
    assert searched(squared).cost < gpujit.check(gpujit.Instance.from_dict(squared), searched(linear).schedule).cost


def test_a_few_long_steps_on_other_machines_hardly_matter():
    jobs = workshop(200)["jobs"]
    short, long = (
        searched({"jobs": jobs + [{"operations": [{"machine": f"X{k}", "duration": duration}]} for k in range(4)]}).cost
        for duration in (20, 50_000)
    )
    assert long < 1.1 * short


def test_a_plan_from_too_coarse_a_grid_does_not_replace_a_better_rule(monkeypatch):
    monkeypatch.setattr("gpujit.host.bounds.lagrangian._most_cells", lambda problem: 40)
    costs = []
    monkeypatch.setattr(
        loop, "_tuned", lambda elite, _, tuner: costs.append(elite.offer(tuner.best).score) or tuner.best
    )
    for prices in (loop._follow_prices, lambda *_: None):
        monkeypatch.setattr(loop, "_follow_prices", prices)
        searched(workshop(1000), 10)
    assert costs[0] <= costs[1]
