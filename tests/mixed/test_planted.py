"""Large shops that mix hard rules, and are known to be feasible. `make mixed` runs 200 of them."""

import math

import pytest
from mixed.planted import SHARING, TRAITS, planted

import gpujit


def pytest_generate_tests(metafunc):
    metafunc.parametrize("seed", range(max(3, metafunc.config.getoption("--mixed") // 100)))


@pytest.mark.parametrize("traits", [TRAITS, TRAITS + SHARING], ids=["plain", "sharing"])
def test_the_search_keeps_all_hard_rules(seed, traits):
    data, schedule = planted((400, 300, 700, 1200, 2000)[seed % 5], seed, traits)
    instance = gpujit.Instance.from_dict(data)
    report = gpujit.check(instance, schedule)
    result = gpujit.solve(instance, None, 200, threads=1, backend="cpu", callback=lambda now: now.cost < math.inf)
    assert report.feasible and result.feasible
    assert max(result.bound, gpujit.lower_bound(instance, 0.2)) <= report.cost
    assert gpujit.solve(instance, None, 0, initial=schedule, threads=1).cost <= report.cost
