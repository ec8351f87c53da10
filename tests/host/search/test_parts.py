"""Each part of the shops' search, alone, on every feature that it claims. Its own times and scores are checked."""

from functools import cache
from itertools import islice

import numpy as np
import pytest
from mixed.brute_force import Shop
from mixed.drawing import draw, with_only

import gpujit
from gpujit.host.bounds.volume import VolumeAlgorithm
from gpujit.host.features import Feature
from gpujit.host.problem import Problem
from gpujit.host.search.auto.shop import parts
from gpujit.host.search.auto.shop.elite import EliteSet
from gpujit.host.search.auto.shop.runs import Worker
from gpujit.host.search.rules import edd
from gpujit.host.search.run import Limits, Search
from gpujit.host.timing import exact
from gpujit.host.timing.exact import Found
from gpujit.kernels.moves import INFEASIBLE
from gpujit.packing.methods import METHODS
from gpujit.packing.packed import Packed

pytestmark = pytest.mark.filterwarnings("ignore::gpujit.InputWarning")
SOFT = "deadline", "fixed_start", "max_wait"  # A search may break these on its way, at a price.


@cache
def drawn(handles, seed):
    data = with_only(draw(seed, 7), handles)
    if seed % 5 == 0:  # Long work is under way on a machine of its own.
        data["jobs"].append({"name": "begun", "operations": [{"machine": "Z", "duration": 20, "fixed_start": 0}]})
        data["now"] = 1
    return data, Packed(gpujit.Instance.from_dict(data), apart=Feature.UNLIMITED not in handles or seed % 2)


def shops_with(handles, feature, count=3):
    every = (drawn(frozenset(handles), seed) for seed in range(3000))
    fitting = (each for each in every if feature in each[1].problem.features <= handles and each[1].history.feasible)
    found = list(islice((each for each in fitting if each[1].problem.size > 2), count))
    assert len(found) == count
    return found


def worker_for(packed):
    elite = EliteSet(Search(packed.engine, Limits(None, 2, None), 0, 1))
    elite.admit(Found(edd(packed.problem)))
    return Worker(elite)


def spy_on_scores(monkeypatch, kind, claims):
    """Note the best of a kind of walker, with its own score for that, after each of its slices."""

    def run(self, *arguments, real=kind.run):
        moves = real(self, *arguments)
        claims.append((self, self.best, self.best_score))
        return moves

    monkeypatch.setattr(kind, "run", run)


def own_times_hold(packed, data, sequence, starts, soft=SOFT):
    schedule = packed.schedule(sequence, starts.tolist())
    assert all(any(rule in violation for rule in soft) for violation in schedule.violations), schedule.violations
    assert schedule.cost == pytest.approx(Shop(data).cost_of(schedule))


CLAIMS = [(name, feature) for name, part in parts.PARTS.items() for feature in Feature if feature in part.handles]


@pytest.mark.parametrize(("name", "feature"), CLAIMS, ids=lambda each: getattr(each, "name", each))
def test_a_part_alone_is_right_on_each_feature_that_it_claims(name, feature, monkeypatch):
    part, claims = parts.PARTS[name], []
    for kind in (parts.FlowAnnealer, parts.TardinessTabu):
        spy_on_scores(monkeypatch, kind, claims)
    for data, packed in shops_with(part.handles, feature):
        problem, worker = packed.problem, worker_for(packed)
        if name == "tardiness tabu" and not worker.elite.dues:
            continue
        claims.clear()
        found = [report.found for report in part.start(worker) if report.found]
        for sequence, _ in found:
            assert sorted(problem.operation[sequence]) == list(range(problem.size))
            is_priced = problem.after and name in ("flow", "lanes", "lists")  # The flow has assemblies as steep costs.
            assert is_priced or np.array_equal(sequence, problem.in_route_order(sequence))
        if name in ("lanes", "lists"):
            own_times_hold(packed, data, getattr(worker, name).best, getattr(worker, name).best_starts)
        if not problem.has(Feature.CALENDARS, Feature.POWERS, Feature.ASSEMBLIES):
            offsets = {score - packed.engine.timing(best)[0] for _, best, score in claims if score < INFEASIBLE}
            assert len(offsets) <= 1 if name == "tardiness tabu" else offsets <= {0}


@pytest.mark.parametrize("method", METHODS)
def test_a_method_gives_true_costs_on_each_feature_that_it_claims(method):
    handles = METHODS[method].handles
    for feature in handles - (set() if Feature.MACHINES in handles else {Feature.UNDER_WAY}):
        for data, packed in shops_with(handles, feature, 1):
            result = gpujit.solve(packed.instance, None, 2, method=method, threads=1)
            assert result.cost == pytest.approx(Shop(data).cost_of(result.schedule))


def test_a_new_feature_is_refused_by_every_method_part_and_bound(monkeypatch):
    new, packed = object(), Packed(gpujit.Instance.from_arrays([[2, 3], [3, 2]], [[0, 1], [1, 0]], due=0))
    engine, features = packed.engine, packed.problem.features | {new}
    assert VolumeAlgorithm(engine).bound > 0
    monkeypatch.setitem(vars(packed.problem), "features", features)
    assert not any(features <= each.handles for each in (*METHODS.values(), *parts.PARTS.values(), engine))
    assert (VolumeAlgorithm(engine).bound, VolumeAlgorithm(engine).finished, packed.problem.is_regular) == (
        0,
        True,
        False,
    )


def test_no_field_of_a_problem_goes_stale_when_another_is_replaced():
    problem = Packed(gpujit.Instance.from_arrays([2, 3], due=[9, 20], deadline=[None, 12])).problem
    longer = Problem(
        **{name: getattr(problem, name) for name in Problem.__annotations__} | {"duration": np.array([4, 5])}
    )
    assert longer.latest[1] == 7 and longer.on_modes(longer.priced).time.tolist() == [5, 5, 15, 15]


@pytest.mark.parametrize("failures", [1, 10**6])
def test_a_slow_exact_timing_is_tried_again_or_else_reported(failures, monkeypatch):
    calls = []

    def exactly(self, timed, seconds, real=exact.Timer.exactly):
        calls.append(seconds)
        return None if len(calls) <= failures else real(self, timed)

    monkeypatch.setattr(exact.Timer, "exactly", exactly)
    instance = gpujit.generate("jit-jsp", jobs=8)
    result = gpujit.solve(instance, 600, threads=1, callback=lambda _: len(calls) > 3)
    assert result.optimally_timed == (failures == 1) == result.to_dict()["search"]["optimally_timed"]
    assert failures > 1 or result.cost == pytest.approx(gpujit.Evaluator(instance).costs([result.sequence])[0])
    assert ("no time to find the best times" in result._repr_html_()) == (failures > 1)
