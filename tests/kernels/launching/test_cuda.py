"""The CUDA path without a GPU. The simulator and the stand-in for a device each need a process of their own."""

import importlib.util
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import gpujit
from gpujit.kernels.launching.probe import probe_cuda

HERE = Path(__file__).parent
needs_numba_cuda = pytest.mark.skipif(not importlib.util.find_spec("numba_cuda"), reason="needs a cuda extra")


def python(*arguments, folder=None, **environment):
    path = os.pathsep.join(filter(None, [str(HERE.parents[1]), os.environ.get("PYTHONPATH")]))
    environment = {**os.environ, "PYTHONPATH": path, **environment}
    done = subprocess.run([sys.executable, *arguments], env=environment, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@needs_numba_cuda
def test_the_gpu_tests_pass_through_the_real_launch_code():
    output = python("-m", "pytest", "-q", "-m", "gpu", "--host-device", "--require-gpu", HERE.parents[1])
    assert "passed" in output and "skipped" not in output


@needs_numba_cuda
def test_the_stand_in_offers_only_what_cupy_has():
    program = """
import cupy, host_cupy
pairs = [(host_cupy.cupy, cupy), (host_cupy.cupy.cuda, cupy.cuda), (host_cupy.cupy.cuda.runtime, cupy.cuda.runtime)]
pairs += [(host_cupy.DeviceArray, cupy.ndarray), (host_cupy.Stream, cupy.cuda.Stream)]
print([name for ours, real in pairs for name in vars(ours) if name[0] != "_" and not hasattr(real, name)])
"""
    assert python("-c", program) == "[]\n"


@needs_numba_cuda
def test_kernels_pass_in_the_simulator():
    assert "passed" in python("-m", "pytest", "-q", HERE / "simulate.py", NUMBA_ENABLE_CUDASIM="1")


@needs_numba_cuda
def test_a_background_build_compiles_elsewhere_and_fills_the_disk_cache(tmp_path):
    program = """
import host_device, gpujit, numpy as np
from numba.cuda import dispatcher
from gpujit.packing.packed import Packed
dispatcher._Kernel.__init__ = None  # This process cannot compile.
engine = Packed(gpujit.Instance.from_arrays([2, 3], due=0), "auto").engine
engine.backends.in_background(lambda gpu: print(engine.scores_on(gpu, np.array([[0, 1], [1, 0]])).tolist())).join()
"""
    (tmp_path / "random.py").write_text("raise SystemExit('the user\\'s own module was run')")
    assert python("-P", "-c", program, folder=tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == "[7, 8]\n"


@needs_numba_cuda
def test_a_numba_cuda_that_fails_to_import_costs_a_warning():
    program = """
import host_device, sys, warnings, gpujit
sys.modules["gpujit.kernels.launching.gpu"] = None
with warnings.catch_warnings(record=True) as caught:
    result = gpujit.solve(gpujit.generate("yerra", jobs=9), method="population", max_iterations=2)
print(result.backend, caught[0].message)
"""
    assert python("-c", program).startswith("cpu gpujit goes on with the CPU")


@pytest.mark.skipif(probe_cuda()[0] is not None, reason="there is a CUDA back end")
def test_cuda_never_falls_back():
    with pytest.raises(gpujit.InputError, match=r"cannot be used: .*(installed|device)"):
        gpujit.Evaluator(gpujit.generate("etsp"), "cuda")


def test_only_the_cuda_extras_choose_a_cuda_version():
    """A package of one CUDA version beside the libraries of another breaks linking."""
    extras = tomllib.loads((HERE.parents[2] / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    others = [package for name, packages in extras.items() if not name.startswith("cuda") for package in packages]
    assert [package for package in others if "cuda" in package or "nvidia" in package] == []


def test_the_cuda_extras_ask_for_a_cupy_that_finds_the_nvrtc_of_pip():
    extras = tomllib.loads((HERE.parents[2] / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert "cupy-cuda12x>=14" in extras["cuda12"] and "cupy-cuda13x>=14" in extras["cuda13"]
