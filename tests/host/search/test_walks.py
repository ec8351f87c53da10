"""Many searches side by side, against brute force and against whole neighbourhoods."""

import itertools

import pytest
from oracles import lp_cost
from samples import END_TERMS, random_data, with_choices

import gpujit
from gpujit import Evaluator, InputError, Instance
from gpujit.host.search.walks import Walks
from gpujit.packing.packed import Packed

SMALL = {"babu-girish": {"jobs": 20}, "etsp": {"jobs": 8, "machines": 4}, "jit-jsp": {"jobs": 6, "machines": 4}}


@pytest.fixture(autouse=True)
def no_proofs(monkeypatch):
    monkeypatch.setattr("gpujit.host.search.run.BOUND_SHARE", 0)


@pytest.mark.parametrize("method", ["vnd", "tabu"])
def test_walks_find_the_optimum_of_six_jobs(method):
    for seed in range(6):
        instance = Instance.from_dict(data := random_data(seed, 6))
        result = gpujit.solve(instance, None, 40, method=method, backend="cpu", walks=16)
        assert result.cost == pytest.approx(Evaluator(instance).costs(list(itertools.permutations(range(6)))).min())
        assert result.cost == pytest.approx(lp_cost(data, result.sequence))


@pytest.mark.parametrize("method", ["vnd", "tabu"])
@pytest.mark.parametrize("recipe", SMALL)
def test_neither_threads_nor_the_times_of_reading_change_the_result(recipe, method, monkeypatch):
    instance, options = gpujit.generate(recipe, **SMALL[recipe]), {"method": method, "backend": "cpu", "walks": 5}
    monkeypatch.setattr("gpujit.host.search.papers.tabu.PATIENCE", 10)
    first = gpujit.solve(instance, None, 70, threads=1, **options)
    monkeypatch.setattr("gpujit.kernels.launching.launchers.WORK_PER_THREAD", 1)
    monkeypatch.setattr("gpujit.host.search.walks.READ_SECONDS", 0)
    second = gpujit.solve(instance, 3600, 70, threads=3, **options)
    assert first.schedule == second.schedule and first.history[-1][1:] == second.history[-1][1:]


@pytest.mark.parametrize("recipe", SMALL)
def test_descents_end_where_no_move_gains(recipe):
    instance = gpujit.generate(recipe, **SMALL[recipe])
    result = gpujit.solve(instance, None, 10_000, method="vnd", backend="cpu", walks=4)
    assert result.stop_reason == "local optimum"
    assert Evaluator(instance).neighborhood(result.sequence, "shift").costs.min() >= result.cost - 1e-6


def test_the_first_walk_takes_the_best_move_from_the_usual_start():
    instance = gpujit.generate("babu-girish", jobs=20)
    start = gpujit.solve(instance, method="edd").sequence
    result = gpujit.solve(instance, None, 1, method="tabu", backend="cpu", walks=1, neighborhoods=["swap"])
    assert result.cost == pytest.approx(Evaluator(instance).neighborhood(start).costs.min())
    assert (result.iterations, result.evaluations) == (1, 190)


def test_a_sample_limits_the_moves_of_a_step():
    instance = gpujit.generate("etsp", jobs=10)
    few, many = (gpujit.solve(instance, None, 10, method="tabu", walks=3, sample=each).evaluations for each in (2, 50))
    assert 0 < few <= 10 * 3 * 2 * 6 < many


def test_the_paths_of_the_jobs_ends_have_every_critical_arc_and_few_others():
    critical = found = 0
    for seed in range(40):
        instance = Instance.from_dict(with_choices(random_data(seed, 8, 3, 3, END_TERMS - {"deadline"}), seed, 3))
        engine, rows = Packed(instance).engine, Evaluator(instance).random_sequences(4, seed)
        pressed = engine.pressed_on(engine.backends.cpu, rows)
        for row, own in zip(rows, pressed, strict=True):
            is_critical = Evaluator(instance).at(row).prices > 0
            critical, found = critical + is_critical.sum(), found + (own & 1)[is_critical].sum()
            assert (own & 1).sum() <= is_critical.sum() + len(row) // 2
    assert found >= 0.97 * critical > 500  # Where several flows are optimal, the forest may have another.


def test_limits_the_callback_and_ctrl_c_stop_the_walks(monkeypatch):
    instance, options, seen = gpujit.generate("babu-girish", jobs=20), {"method": "tabu", "walks": 4}, []
    result = gpujit.solve(instance, callback=lambda at: seen.append(at.iteration) or len(seen) == 2, **options)
    assert (result.stop_reason, result.iterations) == ("callback", seen[-1]) and seen[-1] <= 64
    result = gpujit.solve(instance, max_no_improvement=50, **options)
    assert (result.stop_reason, result.iterations) == ("no improvement", result.history[-1].iteration + 51)
    assert gpujit.solve(instance, 0.05, **options).stop_reason == "time limit"

    def interrupted(walks, number, step=Walks.take_step):
        if number > 5:
            raise KeyboardInterrupt
        step(walks, number)

    expected = gpujit.solve(instance, None, 5, **options)
    monkeypatch.setattr(Walks, "take_step", interrupted)
    result = gpujit.solve(instance, None, 1000, **options)
    assert (result.stop_reason, result.cost, result.iterations) == ("interrupted", expected.cost, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "vnd", "walks": 2, "neighborhoods": ["job", "shift"]}, '"job" cannot be used with walks'),
        ({"method": "tabu", "walks": 0}, "walks"),
        ({"walks": 2}, "It is for vnd and tabu"),
    ],
)
def test_walks_that_cannot_be_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        gpujit.solve(gpujit.generate("etsp"), **options)
