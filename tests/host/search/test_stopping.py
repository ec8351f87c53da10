"""Long work runs in parts, between which a search can stop. The parts must not change any result."""

import time

import numpy as np
import pytest
from oracles import lp_cost

import gpujit
from gpujit.host.search.run import Limits, Search
from gpujit.host.timing.shop import bases
from gpujit.kernels.launching import launchers
from gpujit.kernels.moves import SWAP, Moves
from gpujit.packing.packed import Packed


@pytest.fixture
def in_small_parts(monkeypatch):
    monkeypatch.setattr(launchers, "FIRST_PART_WORK", 1)
    monkeypatch.setattr(launchers, "PART_SECONDS", 0)
    monkeypatch.setattr(bases, "MOST_NODES", 0)


@pytest.mark.parametrize("recipe", ["jit-jsp", "babu-girish"])
def test_moves_in_parts_cost_what_the_lp_says(in_small_parts, recipe):
    instance = gpujit.generate(recipe, jobs=5 if recipe == "jit-jsp" else 40)
    evaluator, data = gpujit.Evaluator(instance, "cpu", 2), instance.to_dict()
    rows = [gpujit.solve(instance, method=rule).sequence for rule in ("edd", "spt", "slack")]
    assert evaluator.costs(rows) == pytest.approx([lp_cost(data, row) for row in rows])
    for hood, (_, best) in zip(evaluator.neighborhood(rows), evaluator.best_move(rows), strict=True):
        picked = [0, len(hood) // 2, len(hood) - 1]
        assert hood.costs[picked] == pytest.approx([lp_cost(data, hood.apply(k)) for k in picked])
        assert best == hood.costs.min()


def test_a_search_whose_time_is_up_leaves_a_launch_unfinished(in_small_parts):
    engine, finished = Packed(gpujit.generate("jit-jsp"), "cpu").engine, []
    search, rows = Search(engine, Limits(0, None, None), 0, 1), np.arange(engine.problem.size)[None]
    with search.cutting_launches_short():
        finished.append(engine.neighborhoods(rows, Moves(SWAP, 50)))
    assert (finished, search.stop_reason) == ([], "time limit")
    assert len(engine.neighborhoods(rows, Moves(SWAP, 50))[0].scores)


def test_ctrl_c_in_a_destructor_still_ends_the_command(cli, monkeypatch):
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    def describe():
        Interrupted()
        for _ in range(3000):
            time.sleep(0.01)

    monkeypatch.setattr("gpujit.benchmarks.machine.describe", describe)
    assert "Interrupted" in cli("info", status=130).stderr
