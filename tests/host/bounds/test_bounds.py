"""Lower bounds never pass the optimum, which comes from brute force."""

import itertools
import math
from types import SimpleNamespace
from unittest import mock

import pytest
from oracles import all_sequences
from samples import ALL_TERMS, assigned, random_data, with_choices, with_waits

import gpujit
from gpujit import Evaluator, Instance
from gpujit.host.bounds.volume import VolumeAlgorithm
from gpujit.packing.packed import Packed


def ascended(instance, steps=150):
    """The bound when it aims far too high, so that nothing but its own validity holds it down."""
    packed, ticks = Packed(instance), SimpleNamespace(without=itertools.count().__next__)
    lagrangian, aim = (
        VolumeAlgorithm(packed.engine),
        3 * packed.engine.timing(packed.row(range(packed.problem.size)))[0] + 99,
    )
    with mock.patch("gpujit.host.bounds.volume.compile_clock", lambda: ticks):
        lagrangian.work(steps, aim, lambda: packed.problem.horizon // 2)
    return packed.scale.bound(lagrangian.bound)


@pytest.mark.parametrize("cells", [4000, 7])
@pytest.mark.parametrize("shape", ["one machine", "shop", "choices"])
def test_no_bound_is_above_the_optimum(shape, cells, monkeypatch):
    monkeypatch.setattr("gpujit.host.bounds.lagrangian.MOST_CELLS", cells)
    monkeypatch.setattr("gpujit.host.bounds.path.MOST_ENTRIES", 100_000 * (cells > 7))
    shares = []
    for seed in range(40):
        data = (
            random_data(seed, 6) if shape == "one machine" else with_waits(random_data(seed, 3, 2, 2, ALL_TERMS), seed)
        )
        data = with_choices(data, seed, 2) if shape == "choices" else data
        evaluator = Evaluator(Instance.from_dict(data))
        counts = [
            len(step["machine"]) if shape == "choices" else 1 for job in data["jobs"] for step in job["operations"]
        ]
        every = itertools.product(*map(range, counts))
        best = min(evaluator.costs(all_sequences(assigned(data, each)), assignment=each).min() for each in every)
        bound = ascended(evaluator.instance)
        assert bound <= best * (1 + 1e-14), seed
        shares += [bound / best] if 0 < best < math.inf else []
    assert sum(shares) / len(shares) > 0.2


def test_a_pause_can_make_a_schedule_cheaper_than_any_without_it():
    step = {"duration": 4, "planned_start": 0, "stability_cost": 5, "due": 9}
    instance = Instance.from_dict({"jobs": [{"operations": [step]}], "machines": [{"name": "a", "closed": [[2, 7]]}]})
    assert ascended(instance) == gpujit.solve(instance, None, 5).cost == 0


@pytest.mark.parametrize("unit", [1, 86_400])
def test_the_bound_proves_smiths_rule_in_any_unit(unit, monkeypatch):
    monkeypatch.setattr("gpujit.bounding.SEARCH_SHARE", 1e-4)
    lengths = list(range(1, 13))
    instance = Instance.from_arrays([unit * length for length in lengths], due=0)
    optimum = unit * sum(itertools.accumulate(lengths))
    assert 0.99 * optimum < gpujit.lower_bound(instance, 600) <= optimum


def test_solve_stops_at_the_gap_and_reports_it(cli):
    gpujit.write(gpujit.generate("jit-jsp"), "in.json")
    assert "Stopped: gap" in cli("solve", "in.json", "--gap", 0.6, "--time-limit", 600, "-o", "out.html").stdout
    result = gpujit.solve(gpujit.read("in.json"), 600, gap=0.6)
    assert 0 < result.gap == (result.cost - result.bound) / result.cost == result.to_dict()["search"]["gap"] <= 0.6
