"""Every timing path against the linear program, on the CPU and on real GPUs."""

import math

import numpy as np
import pytest
from oracles import lp_cost, neighbours
from samples import (
    ALL_TERMS,
    APPENDIX_A,
    APPENDIX_A_SEQUENCE,
    END_TERMS,
    KINDS,
    LINEAR_SHOP_TERMS,
    random_data,
    random_sequence,
)

from gpujit import Evaluator, Instance, check

SHAPES = {
    "one machine": {"jobs": 9},
    "linear shop": {"jobs": 5, "machines": 3, "steps": 4, "terms": LINEAR_SHOP_TERMS},
    "jobs' ends": {"jobs": 6, "machines": 3, "steps": 4, "terms": END_TERMS},
    "general shop": {"jobs": 5, "machines": 3, "steps": 4, "terms": ALL_TERMS},
    "general one machine": {"jobs": 5, "steps": 2, "terms": ALL_TERMS},
}
CASES = [(shape, "cpu") for shape in SHAPES]
CASES += [pytest.param(shape, "cuda", marks=pytest.mark.gpu) for shape in ("one machine", "linear shop", "jobs' ends")]


def test_appendix_a_of_babu_and_girish():
    evaluator = Evaluator(Instance.from_arrays(**APPENDIX_A))
    schedule = evaluator.schedule(APPENDIX_A_SEQUENCE)
    assert [step.end for step in schedule.operations] == [36, 44, 57, 73, 85]
    assert schedule.cost == 18
    assert evaluator.tradeoff(APPENDIX_A_SEQUENCE) == [(51, 598), (73, 136), (76, 91), (80, 43), (82, 27), (85, 18)]


@pytest.mark.parametrize(("shape", "backend"), CASES)
def test_every_timing_matches_the_lp(shape, backend):
    feasible = 0
    for seed in range(120):
        data = random_data(seed, **SHAPES[shape])
        evaluator = Evaluator(Instance.from_dict(data), backend)
        sequence = random_sequence(data, seed)
        expected = pytest.approx(lp_cost(data, sequence), rel=1e-7, abs=1e-6)
        schedule = evaluator.schedule(sequence)
        assert (schedule.cost, evaluator.costs([sequence])[0]) == (expected, expected), seed
        assert schedule.feasible == check(evaluator.instance, schedule.to_dict()).feasible
        assert all("deadline" in rule or "fixed_start" in rule for rule in schedule.violations)
        feasible += schedule.feasible
    assert feasible > 60


@pytest.mark.parametrize(("kind", "block"), KINDS)
@pytest.mark.parametrize(("shape", "backend"), CASES)
def test_every_move_costs_what_its_neighbour_does(shape, backend, kind, block):
    for seed in range(80 if backend == "cpu" else 20):
        data = random_data(seed, **SHAPES[shape])
        evaluator = Evaluator(Instance.from_dict(data), backend)
        sequence, limit = random_sequence(data, seed), [None, 3][seed % 2]
        hood = evaluator.neighborhood(sequence, kind, limit=limit, block=block)
        expected = neighbours(data, sequence, kind, block, limit or math.inf)
        assert [tuple(move) for move in hood.moves] == sorted(expected)
        if not expected:
            assert evaluator.best_move(sequence, kind, limit=limit, block=block) == (None, math.inf)
            continue
        rows = [expected[move] for move in sorted(expected)]
        assert [hood.apply(k).tolist() for k in range(len(hood))] == rows
        np.testing.assert_allclose(hood.costs, evaluator.costs(rows), rtol=1e-9, atol=1e-7, err_msg=str(seed))
        assert hood.costs[seed % len(rows)] == pytest.approx(lp_cost(data, rows[seed % len(rows)]), rel=1e-7, abs=1e-6)
        move, cost = evaluator.best_move(sequence, kind, limit=limit, block=block)
        assert cost == hood.costs.min()
        assert math.isinf(cost) or move == tuple(hood.moves[hood.costs.argmin()])


@pytest.mark.parametrize(("kind", "block"), KINDS)
@pytest.mark.parametrize("shape", [{"jobs": 70}, {"jobs": 12, "machines": 4, "steps": 6}])
def test_threads_and_batches_change_no_cost(shape, kind, block):
    for seed in range(6):
        data = random_data(seed, **shape)
        instance, sequences = Instance.from_dict(data), [random_sequence(data, k) for k in range(3)]
        alone, together = Evaluator(instance, "cpu", 1), Evaluator(instance, "cpu", 3)
        for sequence, hood in zip(sequences, together.neighborhood(sequences, kind, block=block), strict=True):
            sample = np.arange(0, len(hood), 7)
            assert hood.costs.tolist() == alone.neighborhood(sequence, kind, block=block).costs.tolist()
            assert hood.costs[sample].tolist() == alone.costs([hood.apply(k) for k in sample]).tolist()
        assert together.best_move(sequences, kind, block=block) == [
            alone.best_move(s, kind, block=block) for s in sequences
        ]


@pytest.mark.parametrize("weight", [0, 1])
@pytest.mark.parametrize("duration", [0, 3])
def test_degenerate_shops_finish_and_are_right(weight, duration):
    machines = [np.random.default_rng(job).permutation(5) for job in range(8)]
    costs = {"operation_earliness_cost": weight, "operation_tardiness_cost": weight}
    instance = Instance.from_arrays([[duration] * 5] * 8, machines, operation_due=20, **costs)
    data, evaluator = instance.to_dict(), Evaluator(instance)
    for seed in range(5):
        hood = evaluator.neighborhood(random_sequence(data, seed), "insert")
        for k in range(0, len(hood), 25):
            assert hood.costs[k] == pytest.approx(lp_cost(data, hood.apply(k)))
