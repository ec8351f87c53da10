"""Large shops that mix hard rules, and are known to be feasible. `make mixed` runs 200 of them."""

import math

import pytest
from mixed.planted import AMOUNTS, SHARING, TRAITS, planted

import gpujit


def pytest_generate_tests(metafunc):
    metafunc.parametrize("seed", range(max(3, metafunc.config.getoption("--mixed") // 100)))


@pytest.mark.parametrize(
    "traits", [TRAITS, TRAITS + SHARING, TRAITS + SHARING + AMOUNTS], ids=["plain", "sharing", "amounts"]
)
def test_the_search_keeps_all_hard_rules(seed, traits):
    data, schedule = planted((400, 300, 700, 1200, 2000)[seed % 5], seed, traits)
    instance = gpujit.Instance.from_dict(data)
    report = gpujit.check(instance, schedule)
    result = gpujit.solve(instance, None, 200, threads=1, backend="cpu", callback=lambda now: now.cost < math.inf)
    assert report.feasible and result.feasible
    assert max(result.bound, gpujit.lower_bound(instance, 0.2)) <= report.cost
    assert gpujit.solve(instance, None, 0, initial=schedule, threads=1).cost <= report.cost


def test_windows_of_the_list_improve_a_shop_with_every_rule(seed):
    instance = gpujit.Instance.from_dict(planted(500, seed, TRAITS + SHARING + AMOUNTS * (seed % 2), share=0.8)[0])
    result = gpujit.solve(instance, None, 25, threads=2)
    costs = [each.cost for each in result.history if each.cost < math.inf]
    assert result.cost == pytest.approx(costs[-1], rel=1e-6) and result.cost < 0.97 * costs[0]
