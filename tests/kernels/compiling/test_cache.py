"""The disk cache, the compile clock, and the process that helps to compile."""

import os
import subprocess
import sys
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import FunctionType, SimpleNamespace

import gpujit
from gpujit.kernels.compiling import cache, elsewhere
from gpujit.kernels.compiling.clock import compile_clock
from gpujit.kernels.compiling.jit import compiled
from gpujit.kernels.launching.threads import in_parallel

PROGRAM = """
import numpy as np, sys
from gpujit.kernels.compiling import cache
from gpujit.kernels.launching.launchers import CpuLauncher
from gpujit.host.timing.orders import checked_moves
from gpujit.kernels.members import check_moves
from gpujit.kernels.orders import Routes
if sys.argv[1:]:
    cache.is_writable = lambda folder: False  # Permissions would not stop root.
routes = Routes(2, 2, 1, np.arange(2), np.zeros(2, int), np.zeros(5, int), *[np.arange(3)] * 3)
rows = np.array([[0, 1]])
checked_moves(CpuLauncher(1), routes, rows, 0, np.array([[[0, 1]]]), True)
print(rows[0].tolist(), "loaded" if check_moves.on_cpu.stats.cache_hits else "compiled")
"""


def run(folder, *arguments):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "shared"), "XDG_CACHE_HOME": str(folder / "own")}
    done = subprocess.run([sys.executable, "-c", PROGRAM, *arguments], env=environment, capture_output=True, text=True)
    assert done.stdout.startswith("[1, 0] "), done.stderr
    return done.stdout.split()[-1]


def test_a_damaged_file_is_built_again_and_a_read_only_folder_is_read(tmp_path):
    assert (run(tmp_path), run(tmp_path, "read-only")) == ("compiled", "loaded")
    (file,) = tmp_path.rglob("*.nbc")
    whole = file.read_bytes()
    for damaged in (b"", whole[:999] + bytes(len(whole) - 999)):
        file.write_bytes(damaged)
        assert run(tmp_path) == "compiled"
    assert run(tmp_path) == "loaded"


def test_code_for_another_processor_has_another_file():
    own = cache.CpuCache(run)
    codegens = [SimpleNamespace(magic_tuple=lambda cpu=cpu: ("x86_64", cpu, "+avx2")) for cpu in ("znver4", "haswell")]
    assert len({own.file_name(signature, each) for each in codegens for signature in (["int64"], ["int32"])}) == 4


def test_compiling_stops_the_clock_of_its_own_search_and_no_other():
    own, others = compile_clock(), []
    thread = threading.Thread(target=lambda: others.extend(in_parallel(lambda _: compile_clock(), 3)))
    thread.start()
    thread.join()
    assert len(set(others)) == 1 and own not in others and in_parallel(lambda _: compile_clock(), 3) == [own] * 3
    with own.running():
        assert own.without() == own.without()


def test_a_program_that_embeds_python_is_not_started(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/usr/bin/qgis")
    monkeypatch.setattr(subprocess, "Popen", None)
    assert elsewhere.start_elsewhere(print) is None


def test_a_helper_that_hangs_is_ended():
    process = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(3600)"])
    elsewhere.wait_for(process, 0.01)
    assert process.returncode not in (None, 0)


def test_one_process_compiles_for_the_gpu_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(elsewhere, "folders", lambda: [tmp_path])
    with elsewhere.sole_compiler(0) as first, elsewhere.sole_compiler(0) as second:
        assert (first, second) == (True, False)
    with elsewhere.sole_compiler(0) as later:
        assert later


def test_a_protected_folder_is_tried_once(tmp_path, monkeypatch):
    """On Windows, `tempfile` takes a refusal for a name that is in use, and tries two billion others."""
    tries = []

    def refuse(*arguments, **_):
        tries.append(arguments)
        raise PermissionError(13, "Access is denied")

    assert cache.is_writable(tmp_path) and list(tmp_path.iterdir()) == []
    monkeypatch.setattr(os, "open", refuse)
    monkeypatch.setattr("tempfile.TemporaryFile", None)
    assert not cache.is_writable(tmp_path) and len(tries) == 1


def test_a_task_that_must_not_compile_stops_at_the_first_function_that_is_not_ready(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path])
    double = compiled(FunctionType((lambda number: 2 * number).__code__, vars(cache)))
    assert elsewhere.if_compiled(lambda: double(1)) is None
    assert double(2) == 4 and elsewhere.if_compiled(lambda: double(3)) == 6


def test_processes_that_start_together_compile_a_function_once(tmp_path):
    with ThreadPoolExecutor(2) as both:
        assert sorted(both.map(run, [tmp_path] * 2)) == ["compiled", "loaded"]


def test_kernels_compile_from_a_zip_file_without_sources(tmp_path):
    with zipfile.PyZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writepy(Path(gpujit.__file__).parent)
    program = "import gpujit; print(gpujit.__file__, gpujit.solve(gpujit.Instance.from_arrays([2, 3], due=0)).cost)"
    settings = os.environ | {"PYTHONPATH": str(tmp_path / "all.zip"), "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=settings, capture_output=True, timeout=300)
    assert b"all.zip" in done.stdout and done.stdout.split()[-1] == b"7", done.stderr
