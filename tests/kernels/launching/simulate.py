"""Launches the real CUDA kernels under NUMBA_ENABLE_CUDASIM=1, and compares them with the CPU."""

import numpy as np
import pytest
from samples import KINDS, LINEAR_SHOP_TERMS, random_data, random_sequence

import gpujit
from gpujit import Evaluator, Front, Instance

SHAPES = [{"jobs": 8}, {"jobs": 4, "machines": 3, "steps": 3, "terms": LINEAR_SHOP_TERMS}]


def evaluators(seed, shape):
    data = random_data(seed, **shape)
    cpu, cuda = (Evaluator(Instance.from_dict(data), backend) for backend in ("cpu", "cuda"))
    assert cuda.backend == "cuda-simulator"
    return cpu, cuda, [random_sequence(data, k) for k in range(2)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("kind", "block"), KINDS)
def test_moves_agree_with_the_cpu_to_the_bit(shape, kind, block):
    for seed in range(4):
        cpu, cuda, rows = evaluators(seed, shape)
        hoods = [[hood.costs.tolist() for hood in each.neighborhood(rows, kind, block=block)] for each in (cpu, cuda)]
        assert hoods[0] == hoods[1]
        assert cpu.best_move(rows, kind, 3, block) == cuda.best_move(rows, kind, 3, block)
        assert cpu.costs(rows).tolist() == cuda.costs(rows).tolist()


@pytest.mark.parametrize(("kind", "block"), KINDS)
def test_survivors_agree_with_the_cpu(kind, block):
    for seed in range(3):
        cpu, cuda, rows = evaluators(seed, SHAPES[0])
        front = Front.from_sequences(cpu.instance, rows)
        assert np.array_equal(
            cpu.survivors(rows, front, kind, block=block), cuda.survivors(rows, front, kind, block=block)
        )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", ["vnd", "tabu", "population"])
def test_searches_take_the_same_steps(shape, method, monkeypatch):
    monkeypatch.setattr("gpujit.host.search.population.MEMBERS", 4)
    instance = Instance.from_dict(random_data(1, **shape))
    cpu, cuda = (gpujit.solve(instance, max_iterations=5, method=method, backend=each) for each in ("cpu", "cuda"))
    assert cpu.schedule == cuda.schedule


def test_device_arrays_are_sequences():
    from numba import cuda

    cpu, _, rows = evaluators(0, SHAPES[0])
    assert cpu.costs(cuda.to_device(np.array(rows))).tolist() == cpu.costs(rows).tolist()


def test_auto_leaves_the_simulator_alone():
    assert Evaluator(gpujit.generate("etsp")).backend == "cpu"
