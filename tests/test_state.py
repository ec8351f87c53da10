"""A warm state and the moves that go by machine orders, against fresh timings, brute force and the LP."""

import pickle
from graphlib import TopologicalSorter
from itertools import pairwise, permutations, product

import numpy as np
import pytest
from mixed.drawing import draw, replanned, with_only
from oracles import lp_cost

import gpujit
from gpujit import Evaluator, InputError
from gpujit.evaluation.groups import SEPARABLE
from gpujit.host.features import FLEXIBLE_SHOP, ONE_MACHINE, Feature
from gpujit.host.timing.parallel import ParallelEngine
from gpujit.host.timing.shop.ends import EndsEngine
from gpujit.instance import plant_of

SHAPES = {
    "any": FLEXIBLE_SHOP,
    "separable": SEPARABLE - {Feature.UNDER_WAY, Feature.BEGUN_SETUPS},
    "one machine": ONE_MACHINE,
    "parallel": ParallelEngine.handles,
}
KINDS = [
    ("shift", 1),
    ("critical", 1),
    ("critical-shift", 1),
    ("swap", 1),
    ("insert", 1),
    ("insert", 3),
    ("reassign", 1),
]


def cases(shape, count=40):
    """Evaluators, each with a sequence and an assignment."""
    for seed in range(count):
        if shape == "ends":
            instance = gpujit.generate("etsp", jobs=4, machines=3, seed=seed)
        else:
            data = with_only(draw(seed, 10), SHAPES[shape])
            for job in data["jobs"] if Feature.ROUTES not in SHAPES[shape] else ():
                del job["operations"][1:]
            instance = replanned(seed, data)[2] if shape == "any" and seed % 3 == 0 else gpujit.Instance.from_dict(data)
        result = gpujit.solve(instance, method="spt")
        yield Evaluator(instance, "cpu"), result.sequence, result.assignment, np.random.default_rng(seed)


def orders(instance, sequence, assignment):
    found = {}
    for number in sequence:
        found.setdefault(plant_of(instance).choices[number][assignment[number]].machine, []).append(int(number))
    return found


def is_acyclic(instance, machine_orders):
    plant = plant_of(instance)
    arcs = {pair for order in machine_orders.values() for pair in pairwise(order)} | set(plant.after)
    arcs |= {(number - 1, number) for number, (_, index) in enumerate(plant.steps) if index}
    while arcs and (free := {arc for arc in arcs if arc[0] not in {head for _, head in arcs}}):
        arcs -= free
    return not arcs


def is_past(instance):
    starts = (job.operations[index].fixed_start for job, index in instance.operations)
    return np.array([None not in (instance.now, start) and start <= instance.now for start in starts])


def contents(state):
    arrays = state.sequence, state.assignment, np.nan_to_num(state.starts), state.prices, state.next_on_machine
    return state.cost, *(array.tolist() for array in arrays)


def assert_is_fresh(evaluator, state):
    given = {"assignment": state.assignment, "partial": True}
    assert state.cost == pytest.approx(evaluator.costs([state.sequence], **given)[0], rel=1e-6)
    following = np.full(len(state.assignment), -1)
    for order in orders(evaluator.instance, state.sequence, state.assignment).values():
        following[order[:-1]] = order[1:]
    assert np.array_equal(state.next_on_machine, following) and (state.prices[following < 0] == 0).all()
    assert np.array_equal(np.flatnonzero(np.isfinite(state.starts)), np.sort(state.sequence))


@pytest.mark.parametrize("shape", [*SHAPES, "ends"])
def test_the_shifts_are_all_the_acyclic_ones_once_and_cost_what_their_neighbours_do(shape):
    for evaluator, sequence, assignment, _ in cases(shape):
        instance, expected = evaluator.instance, {}
        old, past = orders(instance, sequence, assignment), is_past(instance)
        for machine, order in old.items():
            for i, j in permutations(range(len(order)), 2):
                new = {**old, machine: np.insert(np.delete(order, i), j, order[i]).tolist()}
                if j != i - 1 and abs(i - j) <= 3 and not past[order[min(i, j)]] and is_acyclic(instance, new):
                    expected[order[i], order[j]] = new
        hood = evaluator.neighborhood(sequence, "shift", 3, assignment=assignment)
        assert list(map(tuple, hood.moves.tolist())) == sorted(expected)
        for k, move in enumerate(sorted(expected)):
            assert orders(instance, hood.apply(k), assignment) == expected[move]
            assert hood.costs[k] == pytest.approx(evaluator.costs([hood.apply(k)], assignment=assignment)[0], rel=1e-6)
        move, cost = evaluator.best_move(sequence, "shift", 3, assignment=assignment)
        assert cost == hood.costs.min(initial=np.inf) and (move in expected) == bool(expected)
        assert cost == np.inf or move == tuple(hood.moves[hood.costs.argmin()])


@pytest.mark.parametrize("shape", [*SHAPES, "ends"])
def test_a_state_stays_as_a_fresh_timing_through_moves_and_jobs_taken_out(shape):
    for evaluator, sequence, assignment, rng in cases(shape):
        state, out = evaluator.at(sequence, assignment), []
        for turn in range(12):
            kind, block = KINDS[rng.integers(len(KINDS))]
            hood = evaluator.neighborhood(state.sequence, kind, None, block, assignment=state.assignment, partial=True)
            costs, is_allowed = state.costs(hood.moves, kind, block), np.ones(len(hood), bool)
            if kind == "reassign":  # A state leaves the past on the machines that it was given.
                is_allowed = ~is_past(evaluator.instance)[state.sequence[hood.moves[:, 0]]]
            if not (out and "critical" in kind):  # Of several optimal duals, a smaller instance may give another.
                assert np.array_equal(state.moves(kind, None, block), hood.moves[is_allowed])
            assert costs[is_allowed] == pytest.approx(hood.costs[is_allowed], rel=1e-6)
            below = np.where(rng.random(len(costs)) < 0.5, np.inf, state.cost)
            counted = np.where(costs < below, costs, np.inf)
            move, cost = state.best_move(hood.moves, kind, block, below=below)
            assert cost == pytest.approx(counted.min(initial=np.inf), rel=1e-6) and (move is None) == (cost == np.inf)
            if is_allowed.any():
                k, kept = rng.choice(np.flatnonzero(is_allowed)), state
                state, before = state.copy(), state.sequence
                state.apply(hood.moves[k], kind, block)
                assert np.array_equal(state.sequence, hood.apply(k)) and np.array_equal(kept.sequence, before)
            job = int(rng.integers(len(evaluator.instance.jobs)))
            if turn % 5 == 0:
                state.mark()
                marked = contents(state), out.copy()
            if turn % 5 > 2:
                state.rollback()
                assert contents(state) == marked[0]
                out = marked[1].copy()
            if job in out:
                out.remove(job)
                assert state.insert_job(job) == state.cost
            elif turn % 2:
                out.append(job)
                state.remove_job(job)
            assert_is_fresh(evaluator, state)
        assert pickle.loads(pickle.dumps(state)).cost == pytest.approx(state.cost, rel=1e-6)


@pytest.mark.parametrize("shape", [*SHAPES, "ends"])
def test_a_job_goes_back_to_a_place_no_worse_than_its_old_one_and_is_feasible_if_the_end_is(shape):
    for evaluator, sequence, assignment, rng in cases(shape):
        state, jobs = evaluator.at(sequence, assignment), evaluator.instance.arrays().job
        for job in rng.integers(jobs[-1] + 1, size=4):
            before, others = state.cost, state.sequence[jobs[state.sequence] != job]
            state.remove_job(job)
            assert state.insert_job(job) <= before * (1 + 1e-9)
            assert_is_fresh(evaluator, state)
            fresh = evaluator.at(others, assignment, partial=True)
            if not (plant_of(evaluator.instance).after or is_past(evaluator.instance)[jobs == job].any()):
                last = evaluator.costs([[*others, *np.flatnonzero(jobs == job)]], assignment=assignment)[0]
                assert fresh.insert_job(job) <= last * (1 + 1e-9)


@pytest.mark.parametrize("recipe", ["etsp", "jit-jsp"])
def test_a_job_goes_to_the_best_of_all_places_in_a_small_shop(recipe):
    for seed in range(10):
        evaluator = Evaluator(gpujit.generate(recipe, jobs=4, machines=3, seed=seed))
        (sequence,) = evaluator.random_sequences(1, seed)
        state, others = evaluator.at(sequence), sequence[sequence > 2]
        old, found = orders(evaluator.instance, others, [0] * 12), []
        for places in product(range(4), repeat=3):
            new = {machine: list(order) for machine, order in old.items()}
            for number, place in enumerate(places):
                new[plant_of(evaluator.instance).choices[number][0].machine].insert(place, number)
            if is_acyclic(evaluator.instance, new):
                graph = TopologicalSorter({k: [k - 1] * (k % 3 > 0) for k in range(12)})
                for before, after in (pair for order in new.values() for pair in pairwise(order)):
                    graph.add(after, before)
                found.append(lp_cost(evaluator.instance.to_dict(), list(graph.static_order())))
        state.remove_job(0)
        assert state.insert_job(0) == pytest.approx(min(found))


def test_a_job_that_has_not_started_comes_and_goes_without_packing(monkeypatch):
    for evaluator, sequence, assignment, _ in cases("any"):
        state, jobs = evaluator.at(sequence, assignment), evaluator.instance.arrays().job
        with monkeypatch.context() as patch:
            patch.setattr("gpujit.packing.packed.pack", None)
            for job in sorted({*jobs} - {*jobs[is_past(evaluator.instance)]})[1:]:
                state.remove_job(job)
                state.insert_job(job)
        assert_is_fresh(evaluator, state)


def test_a_job_between_two_that_have_changed_places_goes_back_between_them():
    jobs = [{"name": name, "operations": [{"machine": "M", "duration": 1}], "due": 0} for name in "abc"]
    jobs[1]["after"], jobs[2]["after"] = ["a"], ["b"]
    state = Evaluator(gpujit.Instance.from_dict({"jobs": jobs})).at([0, 1, 2])
    state.remove_job(1)
    state.apply((0, 2))
    assert state.insert_job(1) == 6 and state.sequence.tolist() == [0, 1, 2]


def test_a_state_stands_for_its_sequence_and_assignment():
    jobs = [{"due": 5, "operations": [{"machine": ["lathe", "mill"], "duration": [5, 6]}]} for _ in range(2)]
    evaluator = Evaluator(instance := gpujit.Instance.from_dict({"jobs": jobs}))
    state = evaluator.at([0, 1], [0, 1])
    assert evaluator.schedule(state).cost == gpujit.check(instance, state).cost == evaluator.at(state).cost == 1
    assert evaluator.costs([state, state]).tolist() == evaluator.batch([state, state]).cost.tolist() == [1, 1]
    assert gpujit.solve(instance, max_iterations=0, method="vnd", initial=state).assignment == [0, 1]
    assert evaluator.best_move(state, "reassign")[1] == 5


@pytest.mark.parametrize("shape", [*SHAPES, "ends"])
def test_starts_are_those_of_the_schedule(shape):
    for evaluator, sequence, assignment, _ in cases(shape):
        chosen, number = assignment if any(assignment) else None, plant_of(evaluator.instance).number
        schedule = evaluator.schedule(sequence, assignment=chosen)
        expected = [step.start for step in sorted(schedule.operations, key=lambda step: number[step[:2]])]
        assert evaluator.starts([sequence], assignment=chosen)[0] == pytest.approx(expected)
        assert evaluator.costs([sequence], assignment=chosen)[0] == pytest.approx(schedule.cost, rel=1e-6)


def test_prices_are_what_a_longer_operation_would_cost_its_successors():
    instance = gpujit.Instance.from_arrays([2.5, 4, 1], due=[0, 0, 50], tardiness_cost=[1, 0.3, 1], earliness_cost=1)
    evaluator = Evaluator(instance)
    state = evaluator.at([0, 1, 2])
    assert state.prices.tolist() == [0.3, 0, 0] and state.starts.tolist() == [0, 2.5, 49]
    assert evaluator.neighborhood([0, 1, 2], "critical").moves.tolist() == [[0, 1]]


def test_only_critical_arcs_can_gain_by_being_reversed():
    instance = gpujit.generate("jit-jsp", jobs=8, machines=4, seed=2)
    evaluator, sequence = Evaluator(instance), gpujit.solve(instance, method="edd").sequence
    state, adjacent = evaluator.at(sequence), evaluator.neighborhood(sequence, "shift", 1)
    is_critical = state.prices[adjacent.moves[:, 0]] > 0
    assert np.array_equal(evaluator.neighborhood(sequence, "critical").moves, adjacent.moves[is_critical])
    shifts, critical = (evaluator.neighborhood(sequence, kind) for kind in ("shift", "critical-shift"))
    arcs, reverses = [(a, state.next_on_machine[a]) for a in np.flatnonzero(state.prices)], []
    for place in (np.argsort(shifts.apply(k)) for k in range(len(shifts))):
        reverses.append(any(place[a] > place[b] for a, b in arcs))
    assert np.array_equal(critical.moves, shifts.moves[reverses]) and np.array_equal(
        critical.costs, shifts.costs[reverses]
    )
    assert adjacent.costs[~is_critical].min() >= state.cost > adjacent.costs[is_critical].min()


def test_insertions_on_parallel_machines_cost_what_each_sequence_does():
    for evaluator, sequence, assignment, _ in cases("parallel"):
        rest, job = sequence[:-1], sequence[-1]
        rows = [np.insert(np.array(rest, int), k, job) for k in range(len(sequence))]
        expected = evaluator.costs(rows, assignment=assignment)
        assert evaluator.insertions(rest, job, assignment=assignment) == pytest.approx(expected)


def test_moves_that_are_not_allowed_cost_inf_and_faulty_ones_are_named():
    instance = gpujit.Instance.from_arrays([[1, 1], [1, 1]], [["a", "b"], ["b", "a"]], due=2)
    state = Evaluator(instance).at([0, 1, 2, 3])
    assert np.isinf(state.costs([[0, 3], [0, 1], [2, 2], [1, 2]])).tolist() == [True, True, True, False]
    assert state.costs([]).shape == (0,) and np.isinf(state.costs([[0, 1]], "swap")).all()
    for call, message in [
        (lambda: state.apply((0, 3)), r"\(0, 3\) is not allowed"),
        (lambda: state.costs([[1, 2], [0, 4]]), r"Move 1 is \(0, 4\). Operations are numbered 0 to 3"),
        (lambda: state.costs([[0, 3]], "insert", 2), "positions go from 0 to 2"),
        (lambda: state.costs([[0, 0, 1]], "reassign"), "a choice is a position"),
        (lambda: state.costs([[0.5, 1]]), "rows of 2 whole numbers"),
        (lambda: state.costs([[0, 1]], "shove"), "shift"),
        (state.rollback, "no mark"),
        (lambda: state.insert_job(0), "in the sequence already"),
        (lambda: state.remove_job(2), "from 0 to 1"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    assert state.sequence.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("kind", ["swap", "shift", "reassign"])
def test_a_neighbourhood_can_be_pickled(kind):
    for shape in ("any", "one machine"):
        for evaluator, sequence, assignment, _ in cases(shape, 8):
            hood = evaluator.neighborhood(sequence, kind, assignment=assignment if any(assignment) else None)
            copy = pickle.loads(pickle.dumps(hood))
            assert np.array_equal(copy.moves, hood.moves) and np.array_equal(copy.costs, hood.costs)
            assert not len(hood) or np.array_equal(copy.apply(-1), hood.apply(-1))


def test_arrays_have_the_plain_numbers():
    instance = gpujit.Instance.from_arrays([[1, 2], [3, 4]], [["a", "b"], ["b", "a"]], due=[5, 6], release=[0, 1])
    arrays = instance.arrays()
    assert arrays.job.tolist() == [0, 0, 1, 1] and arrays["machine"].tolist() == [0, 1, 1, 0]
    assert arrays.duration.tolist() == [1, 2, 3, 4] and (arrays.due.tolist(), arrays.release.tolist()) == (
        [5, 6],
        [0, 1],
    )
    assert np.array_equal(arrays.operation_due, [np.nan, 5, np.nan, 6], equal_nan=True)
    assert arrays.operation_earliness_cost.tolist() == arrays.operation_tardiness_cost.tolist() == [0, 1, 0, 1]


@pytest.mark.gpu
@pytest.mark.parametrize("recipe", ["etsp", "jit-jsp", "yerra"])
def test_shifts_cost_the_same_on_a_gpu(recipe):
    instance = gpujit.generate(recipe, jobs=6)
    sequence, (cpu, cuda) = (
        gpujit.solve(instance, method="spt").sequence,
        (Evaluator(instance, b) for b in ("cpu", "cuda")),
    )
    assert isinstance(cuda._packed.engine, EndsEngine) == (recipe == "etsp")
    for kind in ("shift", "critical"):
        assert np.array_equal(cpu.neighborhood(sequence, kind).costs, cuda.neighborhood(sequence, kind).costs)
        assert cpu.best_move(sequence, kind) == cuda.best_move(sequence, kind)
