"""Launches the real CUDA kernels under NUMBA_ENABLE_CUDASIM=1, and compares them with the CPU."""

import numpy as np
import pytest
from samples import KERNEL_TERMS, KINDS, random_data, random_sequence

import gpujit
from gpujit import Evaluator, Front, InputError, Instance
from gpujit.kernels import launchers

SHAPES = [{"jobs": 8}, {"jobs": 4, "machines": 3, "steps": 3, "terms": KERNEL_TERMS}]


def evaluators(seed, shape):
    data = random_data(seed, **shape)
    cpu, cuda = (Evaluator(Instance.from_dict(data), backend) for backend in ("cpu", "cuda"))
    assert cuda.backend == "cuda-simulator"
    launcher = cuda._engine.backends.cuda
    launcher.block_size, launcher.max_blocks = [(1, 1), (3, 2), (5, 1)][seed % 3]  # fewer threads than moves
    return cpu, cuda, [random_sequence(data, k) for k in range(2)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("kind", "block"), KINDS)
def test_one_launch_agrees_with_the_cpu_to_the_bit(shape, kind, block):
    for seed in range(9):
        cpu, cuda, rows = evaluators(seed, shape)
        hoods = [[hood.costs.tolist() for hood in each.neighborhood(rows, kind, block=block)] for each in (cpu, cuda)]
        assert hoods[0] == hoods[1]
        assert cuda._engine.backends.cuda.launches == any(hoods[0])
        assert cpu.best_move(rows, kind, 3, block) == cuda.best_move(rows, kind, 3, block)
        assert cpu.costs(rows).tolist() == cuda.costs(rows).tolist()


@pytest.mark.parametrize(("kind", "block"), KINDS)
def test_survivors_agree_with_the_cpu(kind, block):
    for seed in range(6):
        cpu, cuda, rows = evaluators(seed, SHAPES[0])
        front = Front.from_sequences(cpu.instance, rows)
        assert np.array_equal(
            cpu.survivors(rows, front, kind, block=block), cuda.survivors(rows, front, kind, block=block)
        )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", ["vnd", "tabu"])
def test_searches_take_the_same_steps(shape, method):
    instance = Instance.from_dict(random_data(1, **shape))
    cpu, cuda = (gpujit.solve(instance, max_iterations=5, method=method, backend=each) for each in ("cpu", "cuda"))
    assert cpu.schedule == cuda.schedule


def test_a_launch_that_could_meet_the_watchdog_is_split(monkeypatch):
    monkeypatch.setattr(launchers, "FIRST_LAUNCH_WORK", 10)
    cpu, cuda, rows = evaluators(1, SHAPES[0])
    assert cpu.best_move(rows, "insert") == cuda.best_move(rows, "insert")
    assert cuda._engine.backends.cuda.launches > 1


def test_device_arrays_are_sequences():
    from numba import cuda

    cpu, _, rows = evaluators(0, SHAPES[0])
    assert cpu.costs(cuda.to_device(np.array(rows))).tolist() == cpu.costs(rows).tolist()


def test_auto_leaves_the_simulator_alone_and_cuda_names_what_it_does_not_cover():
    assert Evaluator(gpujit.generate("etsp")).backend == "cpu"
    with pytest.raises(InputError, match='holding_cost of job "0"'):
        Evaluator(gpujit.generate("bulbul-kaminsky"), "cuda")
