"""A batch against the linear program, against moves made on plain lists, and against whole neighbourhoods."""

import pickle
import random

import numpy as np
import pytest
from oracles import lp_cost
from samples import ALL_TERMS, END_TERMS, LINEAR_SHOP_TERMS, assigned, random_data, with_choices, with_waits

import gpujit
from gpujit import Evaluator, InputError, Instance

BACKENDS = ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)]
KINDS = [("swap", 1), ("insert", 1), ("insert", 2), ("insert", 3), ("reassign", 1), ("shift", 1), ("critical", 1)]
SHAPES = {
    "one machine": lambda seed: random_data(seed, 3 + seed % 7),
    "jobs' ends": lambda seed: with_choices(random_data(seed, 4, 3, 3, END_TERMS), seed, 3),
    "parallel": lambda seed: with_choices(random_data(seed, 6, 2, 1, END_TERMS), seed, 2),
    "shop": lambda seed: with_waits(with_choices(random_data(seed, 4, 3, 3, LINEAR_SHOP_TERMS), seed, 3), seed),
}
pytestmark = pytest.mark.filterwarnings("ignore::gpujit.InputWarning")


def drawn(data, seed, backend, count=3):
    """An evaluator on the CPU, and a batch with its members' sequences and assignments."""
    evaluator, rng = Evaluator(Instance.from_dict(data), "cpu"), random.Random(seed)
    steps = [step for job in data["jobs"] for step in job["operations"]]
    widths = [len(step["machine"]) if isinstance(step["machine"], list) else 1 for step in steps]
    rows, chosen = evaluator.random_sequences(count, seed), [[*map(rng.randrange, widths)] for _ in range(count)]
    return evaluator, Evaluator(evaluator.instance, backend).batch(rows, chosen), rows.tolist(), chosen


def best_by_listing(hood, tabu, below):
    """`Neighborhood` gives no order among moves that break a hard rule, so those come as None."""
    pairs = zip(hood.costs.tolist(), hood.moves.tolist(), strict=True)
    cost, move = min((each for each in pairs if not tabu[*each[1][:2]] or each[0] < below), default=(np.inf, -1))
    return cost, [-1] * hood.moves.shape[1] if move == -1 else None if cost == np.inf else move


def check_best_moves(evaluator, batch, seed):
    rng, size = np.random.default_rng(seed), len(evaluator.instance.operations)
    for kind, block in KINDS:
        rows, chosen, limit = batch.sequence.tolist(), batch.assignment.tolist(), [None, 1, 3][rng.integers(3)]
        hoods = evaluator.neighborhood(rows, kind, limit, block, assignment=chosen)
        moves, costs = (each.tolist() for each in batch.best_move(kind, limit, block))
        found = [(tuple(move) if move[0] >= 0 else None, cost) for move, cost in zip(moves, costs, strict=True)]
        assert found == evaluator.best_move(rows, kind, limit, block, assignment=chosen)
        assert costs == [hood.costs.min(initial=np.inf) for hood in hoods]

        tabu = rng.random((len(rows), size, size)) < rng.choice([0, 0.5, 0.9, 1])
        below = np.array([rng.choice([*np.sort(hood.costs)[:3], -np.inf, np.inf]) for hood in hoods])
        moves, costs = batch.best_move(kind, limit, block, tabu, below)
        batch.apply(moves, kind, block)
        for k, (hood, move) in enumerate(zip(hoods, moves.tolist(), strict=True)):
            cost, expected = best_by_listing(hood, tabu[k], below[k])
            assert (costs.tolist()[k], move) == (cost, expected or move), (seed, kind)
            number = None if move[0] < 0 else hood.moves.tolist().index(move)
            assert batch.sequence.tolist()[k] == (rows[k] if number is None else hood.apply(number).tolist())
            assert batch.assignment.tolist()[k] == (chosen[k] if number is None else hood.assignment(number).tolist())


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("shape", SHAPES)
def test_best_moves_are_those_of_whole_neighbourhoods_and_end_at_the_costs_of_the_lp(shape, backend):
    for seed in range(25 if backend == "cpu" else 3):
        evaluator, batch, _, _ = drawn(data := SHAPES[shape](seed), seed, backend)
        check_best_moves(evaluator, batch, seed)
        rows, chosen = batch.sequence.tolist(), batch.assignment.tolist()
        expected = [lp_cost(assigned(data, own), row) for row, own in zip(rows, chosen, strict=True)]
        assert batch.cost.tolist() == pytest.approx(expected), seed
        assert batch.cost.tolist() == evaluator.costs(rows, assignment=chosen).tolist()
        assert batch.starts.tolist() == evaluator.starts(rows, assignment=chosen).tolist()


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("jobs", "limit"), [(45, None), (150, 4)])
def test_bounds_and_tiles_lose_no_move_of_a_long_sequence(jobs, limit, backend, monkeypatch):
    monkeypatch.setattr("gpujit.host.timing.single.tables.WORDS_AT_ONCE", 1)
    monkeypatch.setattr("gpujit.host.timing.engine.MOST_WORDS", 20 * jobs)
    for seed in range(6 if backend == "cpu" else 2):
        evaluator, batch, _, _ = drawn(random_data(seed, jobs), seed, backend)
        tabu = np.random.default_rng(seed).random((3, jobs, jobs)) < 0.5
        for kind in ("swap", "insert", "shift", "swap"):
            hoods = evaluator.neighborhood(batch.sequence.tolist(), kind, limit)
            moves, costs = batch.best_move(kind, limit, tabu=tabu, below=-np.inf)
            for hood, own, move, cost in zip(hoods, tabu, moves.tolist(), costs.tolist(), strict=True):
                assert best_by_listing(hood, own, -np.inf) in [(cost, move), (np.inf, None)]
            batch.apply(moves, kind)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("shape", SHAPES)
def test_any_numbers_cost_what_they_do_in_a_state_or_else_inf(shape, backend):
    for seed in range(12 if backend == "cpu" else 2):
        evaluator, batch, rows, chosen = drawn(SHAPES[shape](seed), seed, backend, 2)
        rng, size = np.random.default_rng(seed), len(rows[0])
        for kind, block in KINDS:
            moves = rng.integers(-1, [size + 1, size + 1, 3], (2, [5, 40][seed % 2], 3))[
                ..., : 2 + (kind == "reassign")
            ]
            moves[0, 0, 0] = 2**63 - 1
            for row, own, tried, costs in zip(
                rows, chosen, moves, batch.costs(moves, kind, block).tolist(), strict=True
            ):
                state = evaluator.at(row, own)
                for move, cost in zip(tried, costs, strict=True):
                    try:
                        assert cost == state.costs([move], kind, block)[0], (seed, kind, move)
                    except InputError:
                        assert cost == np.inf
        assert batch.sequence.tolist() == rows


def test_power_costs_are_those_of_the_evaluator():
    for seed in range(8):
        evaluator, batch, _, _ = drawn(random_data(seed, 4, 2, 2, ALL_TERMS), seed, "cpu")
        check_best_moves(evaluator, batch, seed)


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_past_comes_first_and_stays(backend):
    for seed in range(8 if backend == "cpu" else 1):
        first = gpujit.generate("jit-jsp", jobs=4, machines=2, seed=seed)
        old = gpujit.solve(first, method="edd").schedule
        instance = gpujit.replan(first, old, now=sorted(step.start for step in old.operations)[3])
        evaluator = Evaluator(instance, "cpu")
        batch = Evaluator(instance, backend).batch(evaluator.random_sequences(3, seed))
        check_best_moves(evaluator, batch, seed)
        for move in np.random.default_rng(seed).integers(8, size=(10, 3, 2)):
            costs, before = batch.costs(move[:, None]).tolist(), batch.cost.tolist()
            batch.apply(move)
            assert batch.cost.tolist() == [
                old if new == np.inf else new for (new,), old in zip(costs, before, strict=True)
            ]
        assert max(batch.cost.tolist()) < np.inf
        assert batch.starts.tolist() == evaluator.starts(batch.sequence.tolist()).tolist()


@pytest.mark.parametrize("backend", BACKENDS)
def test_starts_skip_the_shops_closures(backend):
    instance = Instance.from_dict({"jobs": [{"due": 0, "operations": [{"duration": 2}]}] * 2, "closed": [[2, 5]]})
    assert Evaluator(instance, backend).batch([[1, 0]]).starts.tolist() == [[5, 0]]


@pytest.mark.parametrize("backend", BACKENDS)
def test_results_and_taken_members_are_copies(backend):
    rows = np.array([[0, 1, 2], [2, 1, 0]])
    batch = Evaluator(Instance.from_arrays([1, 2, 3], due=0), backend).batch(rows)
    taken, sequence = batch.take([1, 1, -2]), batch.sequence
    taken.apply([[0, 1], [-1, -1], [0, 3]])
    batch.apply([[0, 2], [1, 1]], "insert")
    assert taken.sequence.tolist() == [[1, 2, 0], [2, 1, 0], [0, 1, 2]] and taken.cost.tolist() == [13, 14, 10]
    assert rows.tolist() == sequence.tolist() == [[0, 1, 2], [2, 1, 0]]
    assert pickle.loads(pickle.dumps(batch)).sequence.tolist() == [[1, 2, 0], [2, 1, 0]]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("recipe", ["yerra", "etsp", "jit-jsp"])
def test_a_batch_may_be_empty_and_so_may_its_moves(recipe, backend):
    evaluator = Evaluator(gpujit.generate(recipe, jobs=2), backend)
    batch = evaluator.batch(evaluator.random_sequences(2))
    assert batch.costs(np.empty((2, 0, 2), int)).shape == (2, 0)
    for empty in (batch.take([]), evaluator.batch(evaluator.random_sequences(0))):
        empty.apply(empty.best_move()[0])
        assert len(empty) == len(empty.cost) == len(empty.starts) == len(empty.costs(np.empty((0, 9, 2), int))) == 0


def test_random_sequences_are_uniform_among_those_that_keep_the_routes():
    evaluator = Evaluator(Instance.from_arrays([[1, 1], [1, 1]], [[0, 1], [1, 0]]))
    rows, counts = np.unique(evaluator.random_sequences(3000, seed=1), axis=0, return_counts=True)
    assert len(evaluator.costs(rows)) == 6 and counts.min() > 430


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda batch: batch.apply([0, 1]), r"moves must hold 2 x 2 whole numbers .* shape \(2,\)"),
        (lambda batch: batch.costs([[[0.5, 1]]] * 2), "2 x M x 2 whole numbers .* float64"),
        (lambda batch: batch.costs([[[0, 1]]] * 2, "reassign"), "2 x M x 3"),
        (lambda batch: batch.best_move(tabu=np.zeros((2, 3, 3), int)), "tabu must hold 2 x 3 x 3 truth values"),
        (lambda batch: batch.best_move(below=[1, 2, 3]), "below must hold 2 numbers"),
        (lambda batch: batch.best_move(below=[1, np.nan]), "below is"),
        (lambda batch: batch.best_move("swop"), 'Did you mean "swap"'),
        (lambda batch: batch.take([0, 2]), "members has 2"),
        (lambda batch: batch.take([True, False]), "members must hold K whole numbers"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(Evaluator(Instance.from_arrays([1, 2, 3]), "cpu").batch([[0, 1, 2]] * 2))
