"""The CUDA back end against the CPU. `make gpu` runs this on a GPU, and `make test` on a stand-in for one."""

import json
import re
import threading
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from samples import KINDS, LINEAR_SHOP_TERMS, random_data, random_sequence

import gpujit
from gpujit import Evaluator, Front, InputError, Instance
from gpujit.host.search.companion import Companion
from gpujit.host.search.run import Clock, Limits, Search
from gpujit.kernels.moves import SWAP, Moves

pytestmark = pytest.mark.gpu
SHAPES = [{"jobs": 12}, {"jobs": 5, "machines": 3, "steps": 4, "terms": LINEAR_SHOP_TERMS}]


def both(instance):
    return Evaluator(instance, "cpu"), Evaluator(instance, "cuda")


@pytest.mark.parametrize(("kind", "block"), KINDS)
@pytest.mark.parametrize(("jobs", "limit"), [(40, None), (150, 4)])
def test_long_sequences_in_batches_and_tiles_cost_the_same(jobs, limit, kind, block, monkeypatch):
    monkeypatch.setattr("gpujit.host.timing.single.tables.LEAST_FRAME_ITEMS", 32)  # The GPU fills the tiles' frames.
    for seed in range(8):
        data = random_data(seed, jobs)
        cpu, cuda = both(Instance.from_dict(data))
        rows = [random_sequence(data, seed), gpujit.solve(cpu.instance, method="edd").sequence]
        ours, theirs = ([hood.costs for hood in each.neighborhood(rows, kind, limit, block)] for each in (cpu, cuda))
        assert np.array_equal(ours, theirs), seed
        assert cpu.best_move(rows, kind, limit, block) == cuda.best_move(rows, kind, limit, block)


@pytest.mark.parametrize("method", ["vnd", "tabu", "population"])
@pytest.mark.parametrize("shape", SHAPES)
def test_searches_take_the_same_steps(shape, method):
    instance = Instance.from_dict(random_data(1, **shape))
    cpu, cuda = (gpujit.solve(instance, max_iterations=8, method=method, backend=each) for each in ("cpu", "cuda"))
    assert (cpu.schedule, [step[1:] for step in cpu.history]) == (cuda.schedule, [step[1:] for step in cuda.history])
    assert cuda.backend == ("cpu" if method == "tabu" and "machines" in shape else "cuda")


def test_tabu_on_an_etsp_runs_on_the_jobs_lanes(device):
    instance = gpujit.generate("etsp", jobs=6, machines=3)
    cpu, cuda = (gpujit.solve(instance, max_iterations=30, method="tabu", backend=each) for each in ("cpu", "cuda"))
    assert (
        cpu.schedule == cuda.schedule
        and [launch.name for launch in device.launches] == ["time_heads", "time_ends"] * 30
    )


def test_fronts_are_the_same_and_device_rows_are_sequences():
    import cupy

    instance = gpujit.generate("babu-girish", jobs=12)
    rows = np.random.default_rng(0).permuted(np.tile(np.arange(12), (5, 1)), axis=1)
    (cpu, cuda), front = both(instance), Front.from_sequences(instance, rows)
    for kind in ("swap", "insert"):
        assert cuda.best_move([cupy.asarray(row) for row in rows], kind) == cpu.best_move(rows, kind)
        assert np.array_equal(cuda.survivors(cupy.asarray(rows), front, kind), cpu.survivors(rows, front, kind))
    fronts = [gpujit.pareto(instance, max_iterations=9, method="movnd", backend=each) for each in ("cpu", "cuda")]
    assert fronts[0] == fronts[1] and fronts[1].backend == "cuda"


def test_power_costs_are_refused_by_name():
    with pytest.raises(InputError, match='tardiness_exponent of job "0"'):
        Evaluator(Instance.from_arrays([2, 3], due=1, tardiness_exponent=2), "cuda")


def test_auto_searches_beside_the_cpu(monkeypatch):
    instance = gpujit.generate("babu-girish", jobs=15)
    gpujit.solve(instance, method="population", max_iterations=1, backend="cuda")
    steps, step = [], Companion._step
    monkeypatch.setattr(Companion, "_step", lambda *arguments: steps.append(step(*arguments)))
    monkeypatch.setattr("gpujit.host.search.run.BOUND_SHARE", 0)  # A proof would end the search.
    assert gpujit.solve(instance, 3600, callback=lambda _: bool(steps)).backend == "cuda"
    assert gpujit.solve(instance, max_iterations=3).backend == "cpu"


def test_a_search_that_ends_before_the_gpu_is_ready_says_so(monkeypatch):
    ended = threading.Event()
    monkeypatch.setattr(Companion, "_run", lambda *_: ended.wait(60))
    result = gpujit.solve(gpujit.generate("babu-girish", jobs=40), 60, max_no_improvement=2)
    ended.set()
    assert result.backend == "cpu" and "not ready in time" in result.backend_reason


def test_the_report_checks_every_kernel_and_compares_each_benchmark_with_all_cores(cli, monkeypatch):
    rows = json.loads(cli("bench", "--quick", "--json", "-o", "report.md").stdout)["throughput"]
    sources = (path.read_text() for path in Path(gpujit.kernels.__file__).parent.rglob("*.py"))
    kernels = {name for source in sources for name in re.findall(r"@\w*Kernel\ndef (\w+)", source)}
    agreeing = re.findall(r"\| (\w+) \| agrees", Path("report.md").read_text())
    assert set(agreeing) == kernels
    on_gpu = [row for row in rows if row["backend"] == "cuda"]
    assert {row["move"] for row in on_gpu} == {"batch", "swap", "insert", "shift", "population"}
    assert all(row["kernel_moves_per_second"] > 0 for row in on_gpu if row["move"] == "swap")


def test_a_callers_stream_does_not_race_with_the_kernels(device):
    cpu, cuda = both(gpujit.generate("babu-girish", jobs=12))
    with device.cupy.cuda.Stream(non_blocking=True) as own:
        assert cuda.best_move(range(12)) == cpu.best_move(range(12))
    null = device.cupy.cuda.Stream.null
    assert device.launches and device.unordered == [] and device.joins == [(null, own), (own, null)]


def test_a_neighbourhood_is_one_launch_with_a_thread_for_each_move_and_no_warning(device):
    evaluator = Evaluator(gpujit.generate("babu-girish", jobs=100), "cuda")
    with warnings.catch_warnings(action="error"):
        assert len(evaluator.neighborhood(range(100), "swap")) == 4950
    (threads,) = (launch.threads for launch in device.launches if launch.name == "price_moves")
    assert 4950 <= threads < 5000 and sum(device.allocations) < 4e6
    assert not any(kernel.has_floats for kernel in device.kernels)
    assert all(kernel.registers <= 96 for kernel in device.kernels if kernel.name == "price_moves")


@pytest.mark.parametrize("call", ["neighborhood", "costs"])
def test_an_etsp_call_has_a_warp_for_each_sequence_and_move_whose_threads_keep_together(device, monkeypatch, call):
    monkeypatch.setattr(device.settings, "counts_warps", True)
    getattr(Evaluator(gpujit.generate("etsp"), "cuda"), call)([range(50)])
    assert [launch.name for launch in device.launches] == ["time_heads", "time_ends"][: 1 + (call != "costs")]
    assert all(launch.active > 24 and launch.shared_bytes > 0 for launch in device.launches)


def test_a_fault_of_the_device_is_a_warning_and_the_cpu_goes_on(device, monkeypatch):
    monkeypatch.setattr(device.settings, "fault", "the launch timed out and was terminated")
    monkeypatch.setattr("gpujit.host.search.run.BOUND_SHARE", 0)
    with pytest.warns(RuntimeWarning, match="timed out") as said:
        assert gpujit.solve(gpujit.generate("babu-girish", jobs=15), 3600, callback=lambda _: len(said)).feasible


def test_a_forked_child_falls_back_to_the_cpu(device, monkeypatch):
    def get_device():
        raise RuntimeError("cudaErrorInitializationError")

    monkeypatch.setattr(device.cupy.cuda.runtime, "getDevice", get_device)
    with pytest.warns(RuntimeWarning, match="Initialization"):
        assert gpujit.solve(gpujit.generate("yerra", jobs=9), None, 2, method="population").backend == "cpu"


def test_the_time_limit_ends_a_split_launch(device, monkeypatch):
    monkeypatch.setattr("gpujit.kernels.launching.gpu.FIRST_LAUNCH_WORK", 10)
    engine = Evaluator(gpujit.generate("etsp"), "cuda")._packed.engine
    with Search(engine, Limits(0, None, None), 0, 1).cutting_launches_short():
        engine.neighborhoods(np.arange(50)[None], Moves(SWAP, 50))
    assert [(launch.name, launch.threads) for launch in device.launches] == [("time_heads", 32), ("time_ends", 32)]


@pytest.mark.parametrize("recipe", ["yerra", "workshop"])
def test_no_thread_of_a_large_population_runs_for_long(device, monkeypatch, recipe):
    monkeypatch.setattr("gpujit.host.search.population.MEMBERS", 2)
    gpujit.solve(
        gpujit.generate(recipe, jobs=3000 if recipe == "yerra" else 120), None, 1, method="population", backend="cuda"
    )
    assert max(launch.steps.max() for launch in device.launches) < 20e6


def test_tables_of_a_long_sequence_follow_the_limit(device):
    cpu, cuda = both(gpujit.generate("yerra", jobs=5000))
    assert np.array_equal(*(each.neighborhood(range(5000), "swap", 5).costs for each in (cpu, cuda)))
    assert sum(device.allocations) < 150e6  # Without tiles it would be over a hundred times as much.


def test_a_first_launch_that_could_meet_the_watchdog_is_split(device, monkeypatch):
    monkeypatch.setattr("gpujit.kernels.launching.gpu.FIRST_LAUNCH_WORK", 10)
    cpu, cuda = both(gpujit.generate("etsp"))
    assert np.array_equal(*(each.neighborhood(range(50)).costs for each in (cpu, cuda)))
    assert [launch.name for launch in device.launches].count("time_ends") > 1


def test_auto_leaves_trivial_work_on_the_cpu(device):
    result = gpujit.solve(gpujit.generate("etsp", jobs=3, machines=2), method="vnd")
    assert (result.backend, device.launches, device.allocations) == ("cpu", [], [])


@pytest.mark.parametrize("limits", [{"time_limit": 0.2}, {"max_iterations": 2}])
def test_a_gpu_that_is_asked_for_by_name_is_used_however_short_the_run(limits, monkeypatch):
    monkeypatch.setattr(Clock, "seconds", property(lambda clock: clock.iterations / 10))
    result = gpujit.solve(gpujit.generate("yerra", jobs=20), backend="cuda", **limits)
    assert result.backend == "cuda" and result.feasible


@pytest.mark.parametrize(
    ("recipe", "backend", "walks_use_it"),
    [("etsp", "auto", True), ("jit-jsp", "auto", False), ("jit-jsp", "cuda", True)],
)
def test_a_shop_is_annealed_on_the_cpu_and_the_result_says_what_would_use_the_gpu(recipe, backend, walks_use_it):
    instance = gpujit.generate(recipe, jobs=6, machines=3)
    result = gpujit.solve(instance, max_iterations=1, backend=backend)
    assert result.backend == "cpu" and "runs on the CPU" in result.backend_reason
    assert ("--method tabu --walks" in result.backend_reason) == walks_use_it
    assert (gpujit.solve(instance, None, 1, method="tabu", backend=backend, walks=2).backend == "cuda") == walks_use_it
    assert Evaluator(instance, backend).batch(result.sequence).backend == ("cuda" if walks_use_it else "cpu")


def test_a_shop_with_a_crew_is_still_solved_under_cuda():
    data = gpujit.generate("jit-jsp", jobs=4, machines=3).to_dict()
    names = {step["machine"] for job in data["jobs"] for step in job["operations"]}
    machines = [{"name": name, "needs": {"crew": 1}} for name in sorted(names)]
    instance = Instance.from_dict(data | {"machines": machines, "resources": [{"name": "crew", "count": 2}]})
    result = gpujit.solve(instance, max_iterations=1, backend="cuda")
    assert result.feasible and result.backend == "cpu" and "walks" not in result.backend_reason


@pytest.mark.parametrize("method", ["vnd", "tabu"])
@pytest.mark.parametrize("recipe", ["babu-girish", "etsp", "jit-jsp"])
def test_walks_take_the_same_steps(recipe, method):
    instance = (
        gpujit.generate(recipe, jobs=12) if recipe == "babu-girish" else gpujit.generate(recipe, jobs=5, machines=3)
    )
    cpu, cuda = (gpujit.solve(instance, None, 20, 1, method, each, walks=3) for each in ("cpu", "cuda"))
    assert (cpu.schedule, cpu.iterations, cpu.evaluations) == (cuda.schedule, cuda.iterations, cuda.evaluations)


@pytest.mark.parametrize("recipe", ["babu-girish", "etsp"])
def test_tabu_walks_wait_once_in_32_steps(device, recipe, monkeypatch):
    monkeypatch.setattr("gpujit.host.search.run.BOUND_SHARE", 0)
    instance = gpujit.generate(recipe, jobs=6)
    assert gpujit.solve(instance, None, 64, method="tabu", backend="cuda", walks=2).iterations == 64
    assert len(device.waits) == 2


def test_walks_wait_before_the_queue_grows_long(device, monkeypatch):
    monkeypatch.setattr("gpujit.kernels.launching.gpu.FIRST_LAUNCH_WORK", 1000)
    monkeypatch.setattr("gpujit.kernels.launching.gpu.QUEUE_SECONDS", 0)
    sleeps = []
    monkeypatch.setattr(device.cupy.cuda.Event, "synchronize", lambda _: sleeps.append(len(device.launches)))
    gpujit.solve(gpujit.generate("babu-girish", jobs=12), None, 20, method="tabu", backend="cuda", walks=2)
    assert 4 <= len(sleeps) <= 10


@pytest.mark.parametrize("kind", ["swap", "insert", "shift"])
@pytest.mark.parametrize("recipe", ["babu-girish", "etsp"])
def test_a_batch_on_the_device_neither_waits_nor_copies(device, recipe, kind):
    evaluator = Evaluator(gpujit.generate(recipe, jobs=6), "cuda")
    batch = evaluator.batch(evaluator.random_sequences(3))
    xp, size = batch.xp, len(evaluator.instance.operations)
    tabu, below = xp.zeros((3, size, size), bool), xp.zeros(3)
    for _ in range(2):  # The first turn uploads what never changes.
        device.clear()
        moves, _ = batch.best_move(kind, tabu=tabu, below=below)
        batch.apply(moves, kind)
        assert len(device.launches) <= 6
        batch = batch.take(xp.arange(3))
        results = batch.cost, batch.starts, batch.sequence, batch.assignment, batch.costs(moves[:, None], kind)
        assert device.waits == [] and all(isinstance(each, xp.ndarray) for each in results)
    assert sum(device.uploads) == 0


def test_other_libraries_arrays_are_taken_where_they_are(device):
    class Packed:
        def __init__(self, cells):
            self.__dlpack__, self.__dlpack_device__ = cells.__dlpack__, lambda: (2, 0)

    evaluator = Evaluator(gpujit.generate("babu-girish", jobs=3), "cuda")
    batch = evaluator.batch(Packed(np.array([[0, 1, 2]])))
    batch.apply([[0, 1]])
    device.clear()
    batch.apply(Packed(np.array([[1, 2]])))
    batch.apply(SimpleNamespace(__cuda_array_interface__=(moves := np.array([[0, 2]], np.int32)).__array_interface__))
    assert (
        device.waits == device.uploads == [] and batch.sequence.tolist() == [[0, 2, 1]] and moves.tolist() == [[0, 2]]
    )


def test_the_stand_in_refuses_what_cupy_refuses(device):
    array = device.cupy.zeros(3)
    for misuse in (lambda: array + np.ones(3), lambda: np.ones(3) + array, lambda: np.asarray(array)):
        with pytest.raises(TypeError):
            misuse()
    assert not hasattr(array, "ctypes") and not isinstance(array, np.ndarray)


@pytest.mark.parametrize("method", ["neighborhood", "best_move"])
@pytest.mark.parametrize("recipe", ["babu-girish", "jit-jsp"])
def test_a_call_waits_once_and_leaves_serial_work_on_the_host(device, recipe, method):
    instance = gpujit.generate(recipe, jobs=100 if recipe == "babu-girish" else 20)
    getattr(Evaluator(instance, "cuda"), method)(gpujit.solve(instance, method="edd").sequence, "swap", 50)
    paths = np.array([(launch.steps.max(), launch.threads < 32) for launch in device.launches])
    assert len(device.waits) == 1
    assert paths[:, 0] @ paths[:, 1] < paths[:, 0].sum() / 4


def test_the_search_beside_the_cpu_uses_the_callers_device_and_never_spins(device, monkeypatch):
    import cupy

    monkeypatch.setattr("gpujit.host.search.run.BOUND_SHARE", 0)
    instance = gpujit.generate("yerra", jobs=15)
    cupy.cuda.runtime.setDevice(1)
    try:
        gpujit.solve(instance, 120, callback=lambda _: len(device.launches) > 0)
    finally:
        cupy.cuda.runtime.setDevice(0)
    assert {launch.device for launch in device.launches} == {1} and device.waits == []


def test_a_shop_too_long_for_one_thread_is_timed_on_the_host(device):
    cpu, cuda = both(gpujit.generate("workshop", jobs=200))
    row = gpujit.solve(cpu.instance, method="edd").sequence
    assert cuda.costs([row]) == cpu.costs([row]) and device.launches == []
    moves = [[[k, k + 1] for k in range(9)]]
    assert cuda.batch(row).costs(moves).tolist() == cpu.batch(row).costs(moves).tolist()
    assert cuda.best_move(row, "shift", 1) == cpu.best_move(row, "shift", 1)
    assert {launch.name for launch in device.launches} == {"check_moves", "least_of_segments"}
