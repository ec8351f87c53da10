"""A search that begins while another process compiles. Here chosen functions only claim not to be ready."""

import itertools
from pathlib import Path

import pytest

import gpujit
from gpujit.host.search.auto.shop import first_use, flow_annealing, lane_annealing, windows
from gpujit.host.search.dispatching import Dispatcher
from gpujit.host.timing import exact
from gpujit.host.timing.lanes import two_pass
from gpujit.kernels.compiling import elsewhere

JOINERY = Path(__file__).parents[3] / "examples/joinery.xlsx"


@pytest.fixture
def postpone(monkeypatch):
    """Makes a function one that has yet to be compiled, and lists the calls of such functions that would compile."""
    monkeypatch.setattr(first_use, "MOST_WHOLE", 240)
    monkeypatch.setattr(first_use, "_start_helper", lambda task: True)
    compiling = []

    def replace(home, name):
        function = getattr(home, name)

        def not_ready(*arguments):
            if elsewhere._guard.is_on and name not in compiling:
                raise elsewhere.NotCompiledError
            compiling.append(name)
            return function(*arguments)

        monkeypatch.setattr(home, name, not_ready)
        return compiling

    return replace


@pytest.mark.parametrize("kind", ["jit-jsp", "etsp", "joinery"])
def test_a_small_shop_is_searched_without_what_is_not_ready(postpone, kind):
    is_plain = kind != "joinery"
    instance = gpujit.generate(kind, jobs=6, machines=4) if is_plain else gpujit.read(JOINERY, start="2026-03-30 08:00")
    postpone(Dispatcher, "dispatch"), postpone(flow_annealing, "_anneal")
    compiling = postpone(windows, "cut_windows")
    if is_plain:
        postpone(exact, "_pass")
    result = gpujit.solve(instance, 100, threads=2, callback=lambda progress: progress.iteration >= 40)
    assert not {"dispatch", "cut_windows", "_pass"} & set(compiling)
    assert result.cost < result.history[0].cost and gpujit.check(instance, result.schedule).cost == result.cost


def test_a_search_by_iterations_is_the_same_whatever_is_compiled(postpone):
    instance = gpujit.generate("jit-jsp", jobs=6, machines=4)
    warm = gpujit.solve(instance, max_iterations=5, threads=2)
    compiling = postpone(Dispatcher, "dispatch")
    assert gpujit.solve(instance, max_iterations=5, threads=2).schedule == warm.schedule and compiling


def test_ctrl_c_while_compiling_gives_the_first_plan(monkeypatch):
    errors = itertools.chain([elsewhere.NotCompiledError], itertools.repeat(KeyboardInterrupt))

    def compiling(*_):
        raise next(errors)

    monkeypatch.setattr(Dispatcher, "dispatch", compiling)
    instance = gpujit.generate("jit-jsp", jobs=6, machines=4)
    result = gpujit.solve(instance, threads=1)
    assert result.stop_reason == "interrupted" and gpujit.check(instance, result.schedule).feasible


@pytest.mark.parametrize("method", ["edd", "atcs"])
def test_timing_one_schedule_needs_no_annealer(monkeypatch, method):
    for home in (two_pass, lane_annealing):
        monkeypatch.setattr(home, "anneal_windows", None)
    assert gpujit.solve(gpujit.read(JOINERY, start="2026-03-30 08:00"), method=method).feasible
