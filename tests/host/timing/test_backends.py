"""How `auto` chooses a back end, with a second CPU launcher in the place of a GPU."""

from types import SimpleNamespace

import numpy as np
import pytest

import gpujit
from gpujit.host.timing import backends
from gpujit.kernels.launching.launchers import CpuLauncher
from gpujit.kernels.moves import Moves


class StandIn(CpuLauncher):
    name, broken = "cuda", False

    def prepare(self, rehearsal):
        assert rehearsal.needs

    def launch(self, *arguments):
        if self.broken:
            raise MemoryError("out of memory")
        super().launch(*arguments)


@pytest.fixture
def gpu(monkeypatch):
    launcher = StandIn(1)
    monkeypatch.setattr(backends, "glance_at_cuda", lambda: ("cuda", "a stand-in"))
    monkeypatch.setattr(backends, "_open_gpu", lambda device: launcher)
    monkeypatch.setattr(backends, "LEAST_BATCH_SECONDS", 0)
    monkeypatch.setattr(backends, "TRIAL_AFTER_SECONDS", 0)
    return launcher


def after_a_trial(monkeypatch, seconds, answer=lambda launcher: 1):
    """Back ends that have tried a task that takes these seconds on each, by a clock of its own."""
    clock = [0]
    monkeypatch.setattr(backends, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(backends, "compile_clock", lambda: SimpleNamespace(without=lambda: clock[0]))

    def task(launcher):
        launcher.launch(None, 0, 0, Moves(1, 1))
        launcher.download(None)
        clock[0] += seconds[launcher.name]
        return np.array([answer(launcher)])

    chooser = backends.Backends("auto", 1, None)
    assert all(chooser.run("kind", 1, task) == 1 for _ in range(backends.SAMPLES)) and chooser.name == "cpu"
    chooser.trial.join()
    return chooser, task


def test_a_gpu_that_was_busy_in_one_trial_gets_another(gpu, monkeypatch):
    seconds = {"cpu": 2, "cuda": 3}
    chooser, task = after_a_trial(monkeypatch, seconds)
    seconds["cuda"] = 1
    for _ in range(backends.SAMPLES * backends.LATER):
        chooser.run("kind", 1, task)
        chooser.trial.join()
    assert chooser.name == "cuda"


@pytest.mark.parametrize("winner", ["cpu", "cuda"])
def test_the_back_end_that_measured_faster_is_kept(gpu, monkeypatch, winner):
    chooser, task = after_a_trial(monkeypatch, {"cpu": 2, "cuda": 2, winner: 1})
    assert chooser.run("kind", 1, task) == 1 and chooser.name == winner


def test_a_gpu_that_disagrees_is_not_used(gpu, monkeypatch):
    chooser, task = after_a_trial(monkeypatch, {"cpu": 2, "cuda": 1}, lambda launcher: 1 + (launcher is gpu))
    with pytest.warns(RuntimeWarning, match="disagreed"):
        assert chooser.run("kind", 1, task) == 1


def test_a_later_failure_falls_back(gpu, monkeypatch):
    chooser, task = after_a_trial(monkeypatch, {"cpu": 2, "cuda": 1})
    gpu.broken = True
    with pytest.warns(RuntimeWarning, match="out of memory"):
        assert chooser.run("kind", 1, task) == 1


@pytest.mark.parametrize("method", ["auto", "population"])
def test_a_search_survives_a_failing_gpu(gpu, method, monkeypatch):
    gpu.broken = True
    monkeypatch.setattr("gpujit.host.search.run.BOUND_SHARE", 0)  # A proof would end the search.
    with pytest.warns(RuntimeWarning, match="out of memory") as said:
        result = gpujit.solve(gpujit.generate("yerra", jobs=12), 3600, method=method, callback=lambda _: len(said))
    assert result.feasible and result.backend == "cpu"
