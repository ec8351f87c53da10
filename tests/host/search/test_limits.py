"""Limits on evaluations, targets, and what a descent may claim."""

import pickle

import numpy as np
import pytest

import gpujit
from gpujit.packing.methods import METHODS

SINGLE, SHOP = gpujit.generate("yerra", jobs=60), gpujit.generate("jit-jsp", jobs=15, machines=6)
RUNS = [(SINGLE, method, {}) for method in METHODS if METHODS[method].improves]
RUNS += [(SHOP, method, {}) for method in ("auto", "vnd", "tabu", "population")]
RUNS += [
    (SHOP, "tabu", {"walks": 3}),
    (SHOP, "tabu", {"neighborhoods": ["critical-shift"]}),
    (SHOP, "vnd", {"walks": 3}),
]


@pytest.mark.parametrize(("instance", "method", "options"), RUNS)
def test_a_limit_on_evaluations_or_a_target_ends_a_run_that_repeats(instance, method, options):
    def run(**limits):
        return gpujit.solve(instance, method=method, backend="cpu", threads=2, **options, **limits)

    seen, limit = [], 300
    result, again = run(max_evaluations=limit), run(max_evaluations=limit, callback=seen.append)
    assert result.stop_reason == "evaluation limit" and result.schedule == run(max_evaluations=limit).schedule
    assert all(each.evaluations < limit for each in seen[:-1]) and limit <= seen[-1].evaluations == again.evaluations
    longer = run(max_iterations=6)
    counts = [each.evaluations for each in pickle.loads(pickle.dumps(longer)).history]
    assert (
        counts == sorted(counts) and counts[0] == 0 < counts[-1] <= longer.evaluations and len(longer.history[0]) == 3
    )
    target = (longer.history[0].cost + longer.cost) / 2
    reached = run(max_iterations=6, target=target)
    assert reached.stop_reason == "target" and reached.cost <= target


@pytest.mark.parametrize("recipe", ["babu-girish", "etsp", "workshop"])
def test_auto_keeps_close_to_a_limit_on_evaluations(recipe):
    result = gpujit.solve(gpujit.generate(recipe, jobs=40), max_evaluations=100_000, threads=1)
    assert 100_000 <= result.evaluations < 115_000


@pytest.mark.parametrize("walks", [None, 2])
def test_vnd_claims_a_local_optimum_only_once_moves_go_all_the_way(walks):
    due = np.r_[401, 2:401]  # Moving job 0 to the end puts every job on its due date.
    instance = gpujit.Instance.from_arrays([1] * 400, due=due, earliness_cost=[1] + [2] * 399, tardiness_cost=9)
    result = gpujit.solve(instance, None, 5000, method="vnd", initial=range(400), walks=walks, neighborhoods=["insert"])
    assert result.cost == 0
