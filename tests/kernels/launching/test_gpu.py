"""The CUDA back end against the CPU. `make gpu` runs this on a GPU, and `make test` on a stand-in for one."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from samples import KINDS, LINEAR_SHOP_TERMS, random_data, random_sequence

import gpujit
from gpujit import Evaluator, Front, InputError, Instance
from gpujit.benchmarks.exercises import EXERCISES, anneal
from gpujit.host.search.companion import Companion
from gpujit.host.search.run import Clock, Limits, Search
from gpujit.kernels.least import least_scores
from gpujit.kernels.moves import SWAP, Moves

pytestmark = pytest.mark.gpu
SHAPES = [{"jobs": 12}, {"jobs": 5, "machines": 3, "steps": 4, "terms": LINEAR_SHOP_TERMS}]


@pytest.fixture(autouse=True)
def short_rounds(monkeypatch):
    """A full round takes the stand-in for a device most of a minute."""
    for module in ("host.search.auto.shop.warps", "host.search.auto.shop.lane_annealing", "benchmarks.throughput"):
        monkeypatch.setattr(f"gpujit.{module}.BATCHES", 2)


def both(instance):
    return Evaluator(instance, "cpu"), Evaluator(instance, "cuda")


@pytest.mark.parametrize(("kind", "block"), KINDS)
@pytest.mark.parametrize(("jobs", "limit"), [(40, None), (150, 4)])
def test_long_sequences_in_batches_and_tiles_cost_the_same(jobs, limit, kind, block):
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
    assert cpu.schedule == cuda.schedule and [launch.name for launch in device.launches] == ["time_ends"] * 30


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


def test_the_report_checks_every_kernel_and_compares_each_benchmark_with_all_cores(cli, monkeypatch):
    for name in ("wide lanes", "lanes with calendars"):  # Each is slow to compile, and the other two have both forms.
        monkeypatch.delitem(EXERCISES, name)
    rows = json.loads(cli("bench", "--quick", "--json", "-o", "report.md").stdout)["throughput"]
    sources = (path.read_text() for path in Path(gpujit.kernels.__file__).parent.rglob("*.py"))
    kernels = {name for source in sources for name in re.findall(r"@\w*Kernel\ndef (\w+)", source)}
    agreeing = re.findall(r"\| (\w+) \| agrees", Path("report.md").read_text())
    assert set(agreeing) == kernels - {"bound_moves"}  # which only the host runs
    on_gpu = [row for row in rows if row["backend"] == "cuda"]
    assert {row["move"] for row in on_gpu} == {"annealing", "swap", "insert", "shift", "population"}
    assert all(row["kernel_moves_per_second"] > 0 for row in on_gpu if row["move"] == "swap")


def test_a_callers_stream_does_not_race_with_the_kernels(device):
    cpu, cuda = both(gpujit.generate("babu-girish", jobs=12))
    with device.Stream(non_blocking=True):
        assert cuda.best_move(range(12)) == cpu.best_move(range(12))
    assert device.launches and device.unordered == []


def test_a_neighbourhood_is_one_launch_with_a_thread_for_each_move_and_no_warning(device):
    evaluator = Evaluator(gpujit.generate("babu-girish", jobs=100), "cuda")
    with warnings.catch_warnings(action="error"):
        assert len(evaluator.neighborhood(range(100), "swap")) == 4950
    (threads,) = (launch.threads for launch in device.launches if launch.name == "price_moves")
    assert 4950 <= threads < 5000 and sum(device.allocations) < 4e6
    assert not any(kernel.has_floats or kernel.registers > 96 for kernel in device.kernels)


@pytest.mark.parametrize("call", ["neighborhood", "best_move", "costs"])
def test_an_etsp_call_is_one_launch_whose_warps_keep_together(device, monkeypatch, call):
    monkeypatch.setattr(device.settings, "counts_warps", True)
    getattr(Evaluator(gpujit.generate("etsp"), "cuda"), call)([range(50)])
    (launch,) = device.launches
    assert (launch.name, launch.active) == ("time_ends", 32) and launch.shared_bytes > 0


def test_threads_that_go_their_own_ways_count_as_idle(device, monkeypatch):
    monkeypatch.setattr(device.settings, "counts_warps", True)
    scores = np.arange(320)[::-1].copy()
    for length, least, most in ((320, 31, 32), (1, 20, 31)):
        gpu = Evaluator(gpujit.generate("etsp"), "cuda")._packed.backends.cuda
        assert gpu.download(least_scores(gpu, scores, np.array([0, length]))).ravel().tolist() == [
            320 - length,
            length - 1,
        ]
        assert least < device.launches[-1].active <= most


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
    assert len(device.launches) == 1 and device.launches[0].threads == 32


@pytest.mark.parametrize("recipe", ["yerra", "workshop"])
def test_no_thread_of_a_large_population_runs_for_long(device, monkeypatch, recipe):
    monkeypatch.setattr("gpujit.host.search.population.MEMBERS", 4)
    gpujit.solve(
        gpujit.generate(recipe, jobs=3000 if recipe == "yerra" else 300), None, 1, method="population", backend="cuda"
    )
    assert max(launch.steps.max() for launch in device.launches) < 20e6


def test_a_population_sends_the_host_no_moves(device):
    gpujit.solve(gpujit.generate("babu-girish", jobs=50), method="population", max_iterations=2, backend="cuda")
    assert min(launch.threads for launch in device.launches if launch.name == "price_moves") >= 100_000
    assert max(device.downloads) < 1000


def test_tables_of_a_long_sequence_follow_the_limit(device):
    cpu, cuda = both(gpujit.generate("yerra", jobs=5000))
    assert np.array_equal(*(each.neighborhood(range(5000), "swap", 5).costs for each in (cpu, cuda)))
    assert sum(device.allocations) < 150e6  # Without tiles it would be over a hundred times as much.


def test_a_first_launch_that_could_meet_the_watchdog_is_split(device, monkeypatch):
    monkeypatch.setattr("gpujit.kernels.launching.gpu.FIRST_LAUNCH_WORK", 10)
    cpu, cuda = both(gpujit.generate("etsp"))
    assert np.array_equal(*(each.neighborhood(range(50)).costs for each in (cpu, cuda)))
    assert [launch.name for launch in device.launches].count("time_ends") > 1


def test_kernel_time_leaves_out_marshalling(device, monkeypatch):
    from numba.cuda.dispatcher import _Kernel

    steps = []

    def marshal(kernel, kind, *others, real=_Kernel._prepare_args):
        steps.extend(["task"] * hasattr(kind, "fields"))
        real(kernel, kind, *others)

    evaluator = Evaluator(gpujit.generate("yerra", jobs=5), "cuda")
    evaluator.costs([range(5)])
    evaluator._packed.backends.cuda.kernel_seconds()
    monkeypatch.setattr(_Kernel, "_prepare_args", marshal)
    monkeypatch.setattr(device.Event, "record", lambda _: steps.append("event"))
    evaluator.costs([range(5)])
    assert steps == ["task", "event", "event"]


def test_auto_leaves_trivial_work_on_the_cpu(device):
    result = gpujit.solve(gpujit.generate("etsp", jobs=3, machines=2), method="vnd")
    assert (result.backend, device.launches, device.allocations) == ("cpu", [], [])


def test_warps_take_the_steps_of_the_cpus_lanes_on_windows_of_a_large_shop():
    instance = gpujit.generate("workshop", jobs=400, families=3, holding_cost=0.2)
    cpu, cuda = (anneal(instance, backend, 4, 2) for backend in ("cpu", "cuda"))
    assert cpu.ranges > 1 and cpu.best_score == cuda.best_score < anneal(instance, "cpu", 4, 0).best_score
    assert np.array_equal(cpu.timing.sequence, cuda.timing.sequence)


def test_warps_take_the_same_steps_with_a_crew_and_an_oven():
    data = gpujit.generate("workshop", jobs=60).to_dict()
    oven, *others = dict.fromkeys(step["machine"] for job in data["jobs"] for step in job["operations"])
    machines = [{"name": oven, "capacity": 3}, *({"name": name, "needs": {"crew": 1}} for name in others)]
    instance = Instance.from_dict(data | {"machines": machines, "resources": [{"name": "crew", "count": 5}]})
    cpu, cuda = (anneal(instance, backend, 1, 2) for backend in ("cpu", "cuda"))
    assert cpu.best_score == cuda.best_score < anneal(instance, "cpu", 1, 0).best_score
    assert np.array_equal(cpu.timing.sequence, cuda.timing.sequence)


@pytest.mark.parametrize("limits", [{"time_limit": 0.2}, {"max_iterations": 2}])
@pytest.mark.parametrize("recipe", ["workshop", "yerra"])
def test_a_gpu_that_is_asked_for_by_name_is_used_however_short_the_run(recipe, limits, monkeypatch):
    monkeypatch.setattr(Clock, "seconds", property(lambda clock: clock.iterations / 10))
    monkeypatch.setattr("gpujit.host.search.auto.shop.parts.RUN_WORK", 1)  # With that clock, a run is one iteration.
    result = gpujit.solve(gpujit.generate(recipe, jobs=400 if recipe == "workshop" else 20), backend="cuda", **limits)
    assert result.backend == "cuda" and result.feasible


@pytest.mark.parametrize("backend", ["auto", "cuda"])
def test_a_small_shop_is_searched_on_the_cpu_and_the_result_says_why(backend):
    result = gpujit.solve(gpujit.generate("workshop", jobs=20), 3600, backend=backend, callback=lambda _: True)
    assert result.backend == "cpu" and "operations to have enough" in result.backend_reason


@pytest.mark.parametrize("method", ["neighborhood", "best_move"])
@pytest.mark.parametrize("recipe", ["babu-girish", "jit-jsp"])
def test_a_call_waits_once_passes_few_words_and_leaves_serial_work_on_the_host(device, recipe, method):
    instance = gpujit.generate(recipe, jobs=100 if recipe == "babu-girish" else 20)
    getattr(Evaluator(instance, "cuda"), method)(gpujit.solve(instance, method="edd").sequence, "swap", 50)
    paths = np.array([(launch.steps.max(), launch.threads < 32) for launch in device.launches])
    assert len(device.waits) == 1 and max(launch.words for launch in device.launches) <= 24
    assert paths[:, 0] @ paths[:, 1] < paths[:, 0].sum() / 4


def test_the_search_beside_the_cpu_uses_the_callers_device_and_never_spins(device, monkeypatch):
    import cupy

    monkeypatch.setattr("gpujit.host.search.auto.shop.warps.LEAST_WARPS", 2)
    instance = gpujit.generate("workshop", jobs=400)
    cupy.cuda.runtime.setDevice(1)
    try:
        gpujit.solve(instance, 120, callback=lambda _: len(device.launches) > 0)
    finally:
        cupy.cuda.runtime.setDevice(0)
    assert {launch.device for launch in device.launches} == {1} and device.waits == []


def test_a_shop_too_long_for_one_thread_is_timed_on_the_host(device):
    cpu, cuda = both(gpujit.generate("workshop", jobs=1200))
    row = gpujit.solve(cpu.instance, method="edd").sequence
    assert cuda.costs([row]) == cpu.costs([row]) and device.launches == []
