import itertools
import math
import pickle
import random

import moocore
import numpy as np
import pytest
from oracles import all_sequences, lp_cost, neighbours
from samples import ALL_TERMS, APPENDIX_A, KINDS, random_data, random_sequence

import gpujit
from gpujit import Evaluator, Front, InputError, Instance, measures
from gpujit.host.fronts.archive import Archive
from gpujit.host.fronts.tour import TourSearch
from gpujit.packing.packed import Packed

PUBLISHED = ["movnd", "moivnd", "movnd-pr", "movns", "movns-i", "moils"]


def on_curve(curve, makespans):
    return (
        np.interp(makespans, *zip(*curve, strict=True), left=math.inf) if curve else np.full(len(makespans), math.inf)
    )


def test_curves_match_the_lp_with_a_makespan_bound():
    for seed in range(60):
        data = random_data(seed, 6, steps=1 + seed % 2)
        sequence = random_sequence(data, seed)
        curve = Evaluator(Instance.from_dict(data)).tradeoff(sequence)
        bounds = [bound + step for bound, _ in curve or [(500, 0)] for step in (-0.1, 0, 0.1)]
        np.testing.assert_allclose(
            on_curve(curve, bounds), [lp_cost(data, sequence, bound) for bound in bounds], atol=1e-6
        )


@pytest.mark.parametrize(("jobs", "steps", "seeds"), [(1, 1, 3), (5, 1, 30), (3, 2, 10), (7, 1, 2)])
def test_whole_fronts_match_brute_force(jobs, steps, seeds):
    for seed in range(seeds):
        data = random_data(seed, jobs, steps=steps)
        instance = Instance.from_dict(data)
        front, evaluator = gpujit.pareto(instance), Evaluator(instance)
        bounds = np.arange(0, 120, 1 / 16)
        expected = np.min([on_curve(evaluator.tradeoff(sequence), bounds) for sequence in all_sequences(data)], axis=0)
        np.testing.assert_allclose([front.cost_at(bound) for bound in bounds], expected, atol=1e-7)
        for segment in front.segments:
            for bound in (segment.makespan[0], sum(segment.makespan) / 2):
                schedule = front.schedule_at(bound)
                assert schedule.feasible and schedule.makespan <= bound + 1e-9
                assert schedule.cost == pytest.approx(front.cost_at(bound))
        assert front.schedule_at(-1) is None


@pytest.mark.parametrize(("kind", "block"), KINDS)
def test_exactly_the_neighbours_that_gain_survive(kind, block):
    survived = dropped = 0
    for seed in range(60):
        data = random_data(seed, 8)
        instance = Instance.from_dict(data)
        evaluator, sequence = Evaluator(instance), random_sequence(data, seed)
        members = [sequence] + [random_sequence(data, 100 + k) for k in range(seed % 30)]
        front, expected = Front.from_sequences(instance, members), []
        for _, neighbour in sorted(neighbours(data, sequence, kind, block).items()):
            archive = Archive(Packed(evaluator.instance).single_engine.machine)
            archive.offer(np.array(members))
            gains = archive.offer(np.array([neighbour]))
            expected += [neighbour] * gains
            survived, dropped = survived + gains, dropped + (not gains)
        assert evaluator.survivors(sequence, front, kind, block=block).tolist() == expected, seed
    assert min(survived, dropped) > 100


def test_survivors_of_a_long_front_are_those_that_gain():
    instance = gpujit.generate("babu-girish", jobs=30)
    front, evaluator = gpujit.pareto(instance, max_iterations=3), Evaluator(instance)
    assert len(front.segments) > 40
    for sequence in front.sequences[::4]:
        hood = evaluator.neighborhood(sequence, "insert")
        everything = Front.from_sequences(instance, front.sequences + [hood.apply(k) for k in range(len(hood))])
        filtered = Front.from_sequences(
            instance, front.sequences + evaluator.survivors(sequence, front, "insert").tolist()
        )
        bounds = [end for segment in everything.segments for end in (*segment.makespan, sum(segment.makespan) / 2)]
        assert [filtered.cost_at(m) for m in bounds] == pytest.approx(
            [everything.cost_at(m) for m in bounds], rel=1e-12
        )


def test_merging_gives_the_same_front_in_any_order():
    evaluator = Evaluator(Instance.from_arrays(**APPENDIX_A))
    rows, shapes = list(itertools.permutations(range(5))), set()
    for seed in range(10):
        archive = Archive(Packed(evaluator.instance).single_engine.machine)
        archive.offer(np.array(random.Random(seed).sample(rows, len(rows))))
        shapes.add(tuple(piece[:2] for piece in archive.front()))
    assert len(shapes) == 1


@pytest.mark.parametrize("method", PUBLISHED)
def test_published_searches_get_close_to_the_exact_front(method):
    instance = gpujit.generate("babu-girish", jobs=7, seed=3)
    exact, found = gpujit.pareto(instance), gpujit.pareto(instance, max_iterations=300, method=method)
    corner = exact.segments[-1].makespan[1] + 10, exact.segments[0].cost[0] + 10
    assert 0.98 <= measures.hypervolume(found, corner) / measures.hypervolume(exact, corner) <= 1 + 1e-12
    assert found == gpujit.pareto(instance, max_iterations=300, method=method)


@pytest.mark.parametrize("method", ["auto", *PUBLISHED])
def test_every_search_copes_with_every_term(method):
    for seed, (jobs, steps) in enumerate([(1, 1), (2, 1), (3, 1), (12, 1), (12, 1), (12, 1), (7, 2), (7, 2)]):
        front = gpujit.pareto(
            Instance.from_dict(random_data(seed, jobs, steps=steps)), max_iterations=12, method=method
        )
        for segment in front.segments[::3]:
            assert front.schedule_at(segment.makespan[0]).cost == pytest.approx(segment.cost[0])


def test_the_tour_search_finds_the_least_total_setup():
    for seed in range(5):
        problem = Packed(gpujit.generate("babu-girish", jobs=7, seed=seed)).problem

        def total(order, setups=problem.setups[0]):
            return sum(setups[a, b] for a, b in itertools.pairwise(order))

        tour = TourSearch(problem, np.arange(7), np.random.default_rng(0)).run(500_000)
        assert sorted(tour) == list(range(7))
        assert total(tour) == min(map(total, itertools.permutations(range(7))))


def test_no_trade_off_is_a_single_point():
    front = gpujit.pareto(Instance.from_arrays([5, 5], due=5, tardiness_cost=[3, 1]))
    assert front.to_dict() == {"version": 1, "segments": [{"makespan": [10, 10], "cost": [5, 5], "sequence": [0, 1]}]}
    assert (front.cost_at(9), front.cost_at(math.inf)) == (math.inf, 5)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (random_data(0, 4, machines=2, steps=3), "2 machines"),
        ({"jobs": [{"due": 1, "tardiness_exponent": 2, "operations": [{"duration": 3}]}]}, "tardiness_exponent"),
        (next(d for seed in range(99) if "links" in (d := random_data(seed, 4, terms=ALL_TERMS - {"power"}))), "links"),
    ],
)
def test_uncovered_instances_are_refused_with_the_reason(data, reason):
    with pytest.raises(InputError, match=f"has (the )?{reason}"):
        gpujit.pareto(Instance.from_dict(data))


def test_hypervolume_matches_moocore_on_a_fine_sample():
    for seed in range(4):
        front = gpujit.pareto(gpujit.generate("babu-girish", jobs=6, seed=seed))
        points = np.concatenate([np.linspace(*zip(*s[:2], strict=True), 3000) for s in front.segments])
        for corner in (points.max(axis=0) * 1.1, points.mean(axis=0) * 1.2):
            assert measures.hypervolume(front, corner) == pytest.approx(
                moocore.hypervolume(points, ref=corner), rel=1e-3
            )


def test_the_other_measures_on_fronts_small_enough_to_work_out():
    def front(*pieces):
        return Front.from_dict({"segments": [{"makespan": m, "cost": c, "sequence": [0]} for m, c in pieces]})

    stairs = front(([0, 2], [10, 8]), ([3, 3], [7, 7]), ([6, 7], [6, 1]))
    assert measures.diversity(stairs) == math.sqrt(7 + 9)
    assert measures.distribution(stairs, stairs) == (1 + 1) / (1 + 3)
    assert measures.hausdorff_distance(stairs, stairs) == 0
    assert (
        measures.hausdorff_distance(front(([3, 3], [4, 4])), front(([0, 0], [8, 8]), ([3, 3], [3, 3]))) == (5 + 1) / 2
    )


@pytest.mark.parametrize("extension", ["json", "csv", "xlsx"])
def test_fronts_read_back_whole(tmp_path, extension):
    instance = gpujit.generate("babu-girish", jobs=6)
    for front in (gpujit.pareto(instance), Front(())):
        gpujit.write(front, tmp_path / f"front.{extension}")
        back = gpujit.read_front(tmp_path / f"front.{extension}", instance)
        assert back.sequences == front.sequences
        np.testing.assert_allclose([s[:2] for s in back.segments], [s[:2] for s in front.segments], rtol=1e-14)
        assert pickle.loads(pickle.dumps(front)) == front


def test_hypervolume_takes_plain_points():
    points = [(3, 1), (1, 3), (2, 2), (3, 3), (2, 2), (9, 0)]
    assert gpujit.measures.hypervolume(points, (4, 4)) == 1 + 2 + 3 and gpujit.measures.hypervolume([], (4, 4)) == 0
    with pytest.raises(gpujit.InputError, match="points"):
        gpujit.measures.hypervolume([1, 2, 3], (4, 4))
