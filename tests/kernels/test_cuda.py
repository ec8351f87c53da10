"""The CUDA path without a GPU. The simulator and the compiler each need a process of their own."""

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpujit
from gpujit.host import backends
from gpujit.kernels.launchers import CpuLauncher, probe_cuda

HERE = Path(__file__).parent
TARGETS = ["sm_75", "sm_80", "sm_90", "sm_120"]
needs_numba_cuda = pytest.mark.skipif(not importlib.util.find_spec("numba_cuda"), reason="needs a cuda extra")


def python(*arguments, simulator):
    environment = {**os.environ, "NUMBA_ENABLE_CUDASIM": str(simulator)}
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@needs_numba_cuda
def test_kernels_pass_in_the_simulator():
    assert "passed" in python("-m", "pytest", "-q", HERE / "simulate.py", simulator=1)


@needs_numba_cuda
def test_kernels_assemble_without_spills_or_float64():
    report = json.loads(python(HERE / "assemble.py", *TARGETS, simulator=0))
    assert len(report) == 6
    for name, figures in report.items():
        assert figures["float64"] == 0, name
        assert [figures[target]["spill_bytes"] for target in TARGETS] == [0] * 4, (name, figures)


@pytest.mark.skipif(probe_cuda()[0] is not None, reason="there is a CUDA back end")
def test_cuda_never_falls_back():
    with pytest.raises(gpujit.InputError, match=r"cannot be used: .*(installed|device)"):
        gpujit.Evaluator(gpujit.generate("etsp"), "cuda")


class StandIn(CpuLauncher):
    name = "cuda"


class Wrong(StandIn):
    def download(self, array):
        return array + 1


class Broken(StandIn):
    def launch(self, *_):
        raise OSError("out of memory")


def on_stand_in(monkeypatch, launcher):
    monkeypatch.setattr(backends, "probe_cuda", lambda: ("cuda", "a stand-in"))
    monkeypatch.setattr(backends, "CudaLauncher", lambda _: launcher(1))
    return gpujit.Evaluator(gpujit.Instance.from_arrays([5, 5], due=5, tardiness_cost=[3, 1]))


@pytest.mark.parametrize(("launcher", "cause"), [(Wrong, "disagreed"), (Broken, "out of memory")])
def test_auto_checks_its_first_launch_and_falls_back_with_a_warning(monkeypatch, launcher, cause):
    evaluator = on_stand_in(monkeypatch, launcher)
    with pytest.warns(RuntimeWarning, match=cause):
        assert evaluator.costs([[0, 1], [1, 0]]).tolist() == [5, 15]
    assert evaluator.backend == "cpu" and cause in evaluator.backend_reason


@pytest.mark.parametrize("winner", ["cpu", "cuda"])
def test_auto_keeps_the_back_end_that_measured_faster(monkeypatch, winner):
    evaluator = on_stand_in(monkeypatch, StandIn)
    monkeypatch.setattr(backends, "_second_run", lambda task, launcher: (task(launcher), 2 - (launcher.name == winner)))
    assert evaluator.costs([[0, 1]]).tolist() == evaluator.costs([[0, 1]]).tolist() == [5]
    assert evaluator.backend == winner


@pytest.mark.gpu
def test_a_real_gpu_takes_cupy_arrays_and_filters_curves_as_the_cpu_does():
    import cupy

    instance, rows = (
        gpujit.generate("babu-girish"),
        np.random.default_rng(0).permuted(np.tile(np.arange(50), (40, 1)), axis=1),
    )
    cpu, cuda = (gpujit.Evaluator(instance, backend) for backend in ("cpu", "cuda"))
    front = gpujit.Front.from_sequences(instance, rows)
    for kind in ("swap", "insert"):
        assert cuda.best_move(cupy.asarray(rows), kind) == cpu.best_move(rows, kind)
        assert np.array_equal(cuda.survivors(rows, front, kind), cpu.survivors(rows, front, kind))
