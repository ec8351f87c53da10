"""The timing with a lane for each job, against the forest, which the linear program checks."""

import numpy as np
import pytest
from mixed.drawing import draw, with_only
from oracles import lp_cost
from samples import END_TERMS, random_data, random_sequence

import gpujit
from gpujit.host.timing.shop.ends import EndsEngine
from gpujit.host.timing.shop.engine import ShopEngine
from gpujit.kernels.moves import REASSIGN, SWAP, Moves
from gpujit.packing.packed import Packed

BACKENDS = ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)]


def agree(instance, backend, seed, kinds, limit):
    engine, plain = Packed(instance, backend).engine, Packed(instance)
    problem, rng, forest = engine.problem, np.random.default_rng(seed), ShopEngine(plain.problem, plain.backends)
    assert isinstance(engine, EndsEngine)
    modes = np.where(rng.random(problem.size) < 0.5, problem.next_mode[: problem.size], np.arange(problem.size))
    keys = rng.random(problem.size), problem.dues.closes
    rows = np.array([problem.sequence_by(key, modes=modes) for key in keys])
    assert engine.scores(rows).tolist() == forest.scores(rows).tolist(), seed
    for moves in (Moves(block, limit) for block in kinds):
        ours, theirs = ([hood.scores.tolist() for hood in each.neighborhoods(rows, moves)] for each in (engine, forest))
        assert ours == theirs and np.array_equal(engine.best_moves(rows, moves), forest.best_moves(rows, moves)), seed


@pytest.mark.filterwarnings("ignore::gpujit.InputWarning")
@pytest.mark.parametrize("backend", BACKENDS)
def test_every_feature_that_it_claims_costs_the_same_as_in_the_forest(backend):
    seen = set()
    for seed in range(600 if backend == "cpu" else 150):
        instance = gpujit.Instance.from_dict(with_only(draw(seed, 12), EndsEngine.handles))
        if isinstance((packed := Packed(instance)).engine, EndsEngine):
            seen |= packed.problem.features
            agree(instance, backend, seed, [SWAP, 1, 2, *[REASSIGN] * packed.problem.has_choices], 12)
    assert seen == EndsEngine.handles


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("jobs", "unit"), [(31, 1), (40, 1), (100, 1), (128, 1), (9, 10**8)])
def test_many_jobs_and_long_times_take_wider_rows(backend, jobs, unit):
    data = random_data(3, jobs, 4, 2, END_TERMS - {"deadline"})
    for job in data["jobs"]:
        job["operations"][0]["duration"] *= unit
    instance, sequence = gpujit.Instance.from_dict(data), random_sequence(data, 0)
    agree(instance, backend, 0, [1], 1)
    assert gpujit.Evaluator(instance, backend).costs([sequence])[0] == pytest.approx(lp_cost(data, sequence))


def test_busy_shops_send_flow_back_and_forth():
    for seed in range(30):
        agree(gpujit.generate("workshop", jobs=25, machines=4, load=1 + seed / 20, seed=seed), "cpu", seed, [SWAP], 20)
