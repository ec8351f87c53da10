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
def test_kernels_pass_in_the_simulator():
    assert "passed" in python("-m", "pytest", "-q", HERE / "simulate.py", NUMBA_ENABLE_CUDASIM="1")


@needs_numba_cuda
def test_a_background_build_compiles_elsewhere_and_fills_the_disk_cache(tmp_path):
    program = """
import host_device, numpy as np
from numba.cuda import dispatcher
from gpujit.host.timing.backends import Backends
from gpujit.kernels.least import least_scores
dispatcher._Kernel.__init__ = None  # This process cannot compile.
task = lambda gpu: print(least_scores(gpu, np.array([7, 5, 9]), np.array([0, 3])).ravel().tolist())
Backends("auto", 1, None).in_background(task).join()
"""
    (tmp_path / "random.py").write_text("raise SystemExit('the user\\'s own module was run')")
    assert python("-P", "-c", program, folder=tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == "[5, 1]\n"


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


def test_a_numba_without_an_internal_costs_a_warning_and_no_result(tmp_path):
    program = """
import sys, warnings
sys.modules["gpujit.kernels.compiling.helper_compiler"] = None
with warnings.catch_warnings(record=True) as caught:
    import gpujit
    print(gpujit.Evaluator(gpujit.Instance.from_arrays([2, 3], due=0)).costs([[0, 1]]), caught[0].message)
"""
    assert python("-c", program, NUMBA_CACHE_DIR=str(tmp_path)).startswith("[7.] Numba")
