"""A choice of machines, assemblies and hard waits, against the linear program and brute force."""

import functools
import itertools
import math

import numpy as np
import pytest
from oracles import all_sequences, keeps_routes, lp_cost, neighbours, operations
from samples import (
    ALL_TERMS,
    KINDS,
    LINEAR_SHOP_TERMS,
    SINGLE_TERMS,
    assigned,
    random_data,
    random_sequence,
    with_choices,
    with_waits,
)

import gpujit
from gpujit import Evaluator, InputError, Instance

SHAPES = {
    "parallel": {"jobs": 7, "terms": SINGLE_TERMS - {"makespan"}},
    "shop": {"jobs": 4, "steps": 3, "terms": LINEAR_SHOP_TERMS},
    "powers": {"jobs": 3, "steps": 3, "terms": ALL_TERMS},
}
CASES = [(shape, "cpu") for shape in SHAPES] + [
    pytest.param(s, "cuda", marks=pytest.mark.gpu) for s in ("parallel", "shop")
]


def counts(data):
    return [len(job["operations"][index]["machine"]) for job, index in operations(data)]


def valid_sequence(data, seed):
    orders = (random_sequence(data, seed + k) for k in range(50))
    return next((each for each in orders if keeps_routes(data, each)), list(range(len(operations(data)))))


@pytest.mark.parametrize(("shape", "backend"), CASES)
def test_every_reassignment_costs_what_the_lp_says(shape, backend):
    for seed in range(60):
        data = with_choices(random_data(seed, machines=3, **SHAPES[shape]), seed, 3)
        data = with_waits(data, seed) if shape == "shop" and seed % 3 == 0 else data
        evaluator, sequence = Evaluator(Instance.from_dict(data), backend), valid_sequence(data, seed)
        assignment, limit = np.random.default_rng(seed).integers(counts(data)), [None, 2][seed % 2]
        assert evaluator.schedule(sequence, assignment=assignment).assignment == assignment.tolist()
        hood = evaluator.neighborhood(sequence, "reassign", limit, assignment=assignment)
        expected = [
            [i, j, c]
            for i, j in itertools.product(range(len(sequence)), repeat=2)
            for c in range(counts(data)[sequence[i]])
            if c != assignment[sequence[i]]
            and abs(i - j) <= (limit or math.inf)
            and keeps_routes(data, np.insert(np.delete(sequence, i), j, sequence[i]))
        ]
        assert hood.moves.tolist() == expected
        if not expected:
            continue
        rows, choices = ([each(k) for k in range(len(hood))] for each in (hood.apply, hood.assignment))
        np.testing.assert_allclose(hood.costs, evaluator.costs(rows, assignment=choices), 1e-9, 1e-7, err_msg=str(seed))
        for k in range(seed % 7, len(hood), 40):
            assert hood.costs[k] == pytest.approx(lp_cost(assigned(data, choices[k]), rows[k]), abs=1e-6), seed
        move, cost = evaluator.best_move(sequence, "reassign", limit, assignment=assignment)
        assert cost == hood.costs.min() and (math.isinf(cost) or list(move) == expected[hood.costs.argmin()])


@pytest.mark.parametrize(("kind", "block"), KINDS)
@pytest.mark.parametrize("backend", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def test_moves_keep_assemblies_and_waits_and_the_assignment(backend, kind, block):
    for seed in range(40):
        data = with_waits(with_choices(random_data(seed, machines=3, **SHAPES["shop"]), seed, 3), seed)
        evaluator, sequence = Evaluator(Instance.from_dict(data), backend), valid_sequence(data, seed)
        assignment = np.random.default_rng(seed).integers(counts(data))
        fixed, hood = (
            assigned(data, assignment),
            evaluator.neighborhood(sequence, kind, None, block, assignment=assignment),
        )
        assert [tuple(move) for move in hood.moves] == sorted(neighbours(fixed, sequence, kind, block)), seed
        for k in range(0, len(hood), 5):
            assert hood.costs[k] == pytest.approx(lp_cost(fixed, hood.apply(k)), abs=1e-6), seed
        assert evaluator.best_move(sequence, kind, None, block, assignment=assignment)[1] == min(
            hood.costs, default=math.inf
        )


def test_own_setups_on_one_machine_match_the_lp():
    for seed in range(1, 40, 2):
        data = assigned(with_choices(random_data(seed, 7), seed, 1), [0] * 7)
        evaluator, sequence = Evaluator(Instance.from_dict(data)), random_sequence(data, seed)
        hood = evaluator.neighborhood(sequence)
        assert evaluator.schedule(sequence).cost == pytest.approx(lp_cost(data, sequence))
        assert hood.costs[seed % 21] == pytest.approx(lp_cost(data, hood.apply(seed % 21)))


@pytest.mark.parametrize("enumerating", [True, False])
@pytest.mark.parametrize(
    "shape", [{**SHAPES["parallel"], "jobs": 5}, {"jobs": 3, "steps": 2, "terms": LINEAR_SHOP_TERMS}]
)
def test_auto_finds_the_brute_force_optimum(shape, enumerating, monkeypatch):
    monkeypatch.setattr("gpujit.host.search.auto.search.MAX_ENUMERATED", 50_000 * enumerating)
    for seed in range(12):
        data = with_choices(random_data(seed, machines=2, **shape), seed, 2)
        data = with_waits(data, seed) if "steps" in shape else data
        evaluator, every = Evaluator(Instance.from_dict(data)), itertools.product(*map(range, counts(data)))
        best = min(evaluator.costs(all_sequences(assigned(data, each)), assignment=each).min() for each in every)
        result = gpujit.solve(evaluator.instance, None, 400, callback=lambda p, b=best: p.cost <= b + 1e-6)
        assert result.cost == pytest.approx(best), seed
        assert result.cost == pytest.approx(lp_cost(assigned(data, result.assignment), result.sequence))


@pytest.mark.parametrize("method", ["auto", "vnd", "tabu", "population", "edd", "spt", "slack", "atcs"])
@pytest.mark.parametrize("makespan_cost", [0, 1])
def test_methods_spread_equal_jobs_over_equal_machines(method, makespan_cost):
    instance = Instance.from_arrays([4] * 12, "lathe", count=3, due=0, makespan_cost=makespan_cost)
    result = gpujit.solve(instance, max_iterations=30, method=method, initial=range(12) if method == "vnd" else None)
    assert result.cost == 3 * (4 + 8 + 12 + 16) + 16 * makespan_cost
    assert {step.machine for step in result.schedule.operations} == {"lathe 1", "lathe 2", "lathe 3"}
    assert gpujit.check(instance, result.schedule.to_dict()).cost == result.cost


def test_a_method_that_cannot_choose_machines_names_those_that_can():
    with pytest.raises(InputError, match=r"cannot take a choice of machines.*auto, vnd, tabu, population"):
        gpujit.solve(Instance.from_arrays([4, 4], count=2), method="shifting-bottleneck")


def test_no_wait_shops_are_feasible_from_the_first_rule_on():
    data = gpujit.generate("etsp", jobs=12, machines=6).to_dict()
    for step in (step for job in data["jobs"] for step in job["operations"][1:]):
        step["max_wait"] = 0
    assert all(gpujit.solve(Instance.from_dict(data), None, 3, method=m).feasible for m in ("edd", "auto"))


def test_replanning_keeps_a_started_operation_on_its_machine():
    instance = Instance.from_arrays([[[9, 2]]], [[["slow", "fast"]]], due=0)
    old = {"operations": [{"job": "0", "machine": "slow", "start": 0}]}
    assert gpujit.solve(instance, initial=old, now=1).schedule.operations[0][2:] == ("slow", 0, 9)


@pytest.mark.parametrize(
    ("step", "machine", "message"),
    [
        ({"machine": []}, {}, "empty list"),
        ({"machine": ["a", "b"], "duration": [1, 2, 3]}, {}, "lists 2 machine"),
        ({"machine": ["a", "a"]}, {}, "a machine twice"),
        ({}, {"count": 0}, "count 0. It must be 1 or more"),
        ({}, {"count": 1.5}, "whole number"),
        ({"after": ["A"]}, {}, 'cycle of after: "A" before "A"'),
        ({"after": ["Z"]}, {}, "no such job"),
        ({"min_wait": 3, "max_wait": 2}, {}, "less than its min_wait"),
    ],
)
def test_bad_keys_are_refused(step, machine, message):
    jobs = [{"name": "A", "operations": [{"machine": "a", "duration": 1, **step}]}]
    with pytest.raises(InputError, match=message):
        Instance.from_dict({"jobs": jobs, "machines": [{"name": "a", **machine}]})


def test_an_assignment_out_of_range_and_a_wrong_machine_are_named():
    instance = Instance.from_arrays([4, 4], [["a", "b"], "a"])
    with pytest.raises(InputError, match='has 1 for job "1" .*choices are 0 to 0'):
        Evaluator(instance).costs([[0, 1]], assignment=[1, 1])
    steps = [{"job": "0", "machine": "c", "start": 0}, {"job": "1", "start": 4}]
    assert gpujit.check(instance, {"operations": steps}).violations == ['job "0" is on "c", but belongs on "a" or "b"']


@pytest.mark.parametrize("seed", range(8))
def test_parallel_machines_with_setups_reach_the_least_makespan_and_bound_it(seed):
    rng = np.random.default_rng(seed)
    durations, setups = rng.integers(1, 30, (7, 3)), rng.integers(1, 20, (3, 7, 7))

    def load(machine, jobs):
        orders = itertools.permutations(jobs)
        return (
            durations[jobs, machine].sum()
            + min(setups[machine, order[:-1], order[1:]].sum() for order in map(np.array, orders))
            if jobs
            else 0
        )

    load = functools.cache(load)
    every = itertools.product(range(3), repeat=7)
    best = min(max(load(m, tuple(k for k in range(7) if each[k] == m)) for m in range(3)) for each in every)
    jobs = [{"operations": [{"machine": [0, 1, 2], "duration": row}]} for row in durations.tolist()]
    machines = [{"name": m, "families": list(range(7)), "setup": setups[m].tolist()} for m in range(3)]
    result = gpujit.solve(Instance.from_dict({"jobs": jobs, "machines": machines, "makespan_cost": 1}), None, 3)
    assert result.cost == best >= result.bound >= durations.min(axis=1).sum() / 3
