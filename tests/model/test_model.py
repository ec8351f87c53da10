import dataclasses
import math
import pickle

import numpy as np
import pytest
from samples import ALL_TERMS, random_data

import gpujit
from gpujit import Evaluator, InputError, InputWarning, Instance, check, solve


def one_job(step=None, **keys):
    return {"jobs": [{"name": "A", "operations": [{"duration": 2, **(step or {})}], **keys}]}


def link(cost):
    jobs = [{"name": name, "operations": [{"duration": 1}]} for name in "AB"]
    return {"jobs": jobs, "links": [{"from": ["A", 0], "to": ["B", 0], "cost": cost}]}


def families(**machine):
    return {**one_job({"family": "x"}), "machines": [{"name": "m", "families": ["x"], **machine}]}


def starts(schedule):
    return {step.job: step.start for step in schedule.operations}


def plan(**times):
    return {"operations": [{"job": job, "start": start} for job, start in times.items()]}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "must be an object"),
        ({"jobs": []}, "has no jobs"),
        ({**one_job(), "version": 6}, "needs a newer gpujit"),
        (one_job({"duration": -3}), 'job "A" has duration -3. A duration must be 0 or more'),
        (one_job({"duration": math.nan}), "duration nan"),
        (one_job({"duration": True}), "must be a number"),
        (one_job({"duration": "2"}), "must be a number"),
        (one_job({"duration": 10**400}), "overflow"),
        (one_job({"duraton": 2}), 'Did you mean "duration"'),
        (one_job({"machines": ["a", "b"]}), 'Did you mean "machine"'),
        (one_job(due=1, tardiness_cost=-1), "tardiness_cost -1"),
        (one_job(tardiness_cost=1), "no effect without a due date"),
        (one_job(due=[5, 3]), "cannot close before it opens"),
        (one_job(due=5, tardiness_steps=[[4, 2]]), "not before the due date"),
        (one_job(due=5, tardiness_steps=[[6, 0.5]]), "cannot lower the rate"),
        (one_job(due=5, tardiness_steps=[[6, 2]], tardiness_exponent=2), "Give one of them"),
        (one_job(due=5, tardiness_exponent=0.5), "must be 1 or more"),
        ({"jobs": one_job()["jobs"] * 2}, 'two jobs named "A"'),
        (families(setup=[[-1]]), 'setup from "x" to "x" of -1'),
        (families(setup=[[0, 1]]), "must have 1 entries"),
        (families(families=["y"]), "do not list it"),
        (link([[0, 0], [1, 2], [2, 3]]), "convex"),
        (link([[0, 5], [1, 2]]), "fall away"),
    ],
)
def test_bad_instances_are_refused_with_the_cause(data, message):
    with pytest.raises(InputError, match=message):
        Instance.from_dict(data)


def test_a_power_that_does_not_fit_is_refused():
    with pytest.raises(InputError, match="overflow"):
        solve(Instance.from_dict(one_job({"duration": 1000}, due=0, tardiness_exponent=400)))


def test_weights_that_do_not_fit_are_rounded_for_the_search_alone_and_prove_nothing():
    result = solve(Instance.from_arrays([10**13, 3 * 10**13], due=0, tardiness_cost=[10**14, 7 * 10**14]))
    assert (result.cost, result.optimal) == (25 * 10**27, False)


def test_weights_with_many_digits_are_costed_from_the_users_own():
    assert solve(Instance.from_arrays([7, 3], due=0, tardiness_cost=[math.pi, math.e])).cost == pytest.approx(
        3 * math.e + 10 * math.pi, rel=1e-15
    )


@pytest.mark.parametrize(
    ("sequence", "message"),
    [
        ([0, 1], "all 3"),
        ([0, 1, 1], "1 twice and lacks 2"),
        ([0, 1, -1], "-1 at position 2"),
        (np.array([0, 1, 2**63 + 2], np.uint64), "at position 2"),
        ([0.0, 1.0, 2.0], "whole numbers"),
        ([[0, 1, 2], [0]], "differ in length"),
        ([1, 0, 2], 'route of job "A"'),
        (None, "all 3"),
    ],
)
def test_bad_sequences_never_reach_a_kernel(sequence, message):
    evaluator = Evaluator(Instance.from_arrays([[1, 2], [3]], [[0, 1], [0]], name=["A", "B"]))
    for call in (evaluator.schedule, evaluator.costs, evaluator.neighborhood, evaluator.best_move):
        with pytest.raises(InputError, match=message):
            call(sequence)


@pytest.mark.parametrize(
    "keywords",
    [
        {"time_limit": math.nan},
        {"seed": -1},
        {"method": "tab"},
        {"threads": 0},
        {"backend": "gpu"},
        {"beta": [2]},
        {"stability": 1},
        {"callback": 3},
    ],
)
def test_bad_arguments_are_refused(keywords):
    with pytest.raises(InputError):
        solve(Instance.from_dict(one_job()), **keywords)


def test_a_neighbourhood_too_large_to_return_points_to_the_way_out():
    with pytest.raises(InputError, match=r"`limit`.*`best_move`"):
        Evaluator(Instance.from_arrays([1] * 11_000)).neighborhood(np.arange(11_000), "insert")


def test_instances_are_immutable_and_survive_dictionaries_and_pickles():
    for seed in range(20):
        instance = Instance.from_dict(random_data(seed, 4, machines=2, steps=3, terms=ALL_TERMS))
        assert Instance.from_dict(instance.to_dict()) == pickle.loads(pickle.dumps(instance)) == instance
    with pytest.raises(dataclasses.FrozenInstanceError):
        instance.idle_cost = 1


def with_families(durations, names, dues, **machine):
    jobs = [
        {"due": due, "operations": [{"duration": p, "family": f}]}
        for p, f, due in zip(durations, names, dues, strict=True)
    ]
    return Instance.from_dict({"jobs": jobs, "machines": [{"name": "m", "families": ["A", "B"], **machine}]})


@pytest.mark.parametrize(
    ("instance", "cost", "times"),
    [
        (Instance.from_arrays([2, 3], due=[10, 20]), 0, [8, 17]),
        (Instance.from_arrays([1.5, 0.5], due=2, earliness_cost=1, tardiness_cost=2), 0.5, [0, 1.5]),
        (Instance.from_arrays([3, 3], due=[[5, 8], [5, 8]]), 0, [2, 5]),
        (with_families([2], "A", [2], initial_setup=[3, 0]), 3, [3]),
        (with_families([2, 2, 2], "AAB", [2, 4, 11], setup=[[0, 5], [5, 0]]), 0, [0, 2, 9]),
        (Instance.from_arrays([5, 5], due=5, tardiness_cost=[3, 1]), 5, [0, 5]),
        (Instance.from_arrays([5], due=-2), 7, [0]),
    ],
)
def test_cases_that_can_be_worked_out_by_hand(instance, cost, times):
    result = solve(instance)
    assert (result.cost, [step.start for step in result.schedule.operations], result.optimal) == (cost, times, True)


def test_an_overlap_is_named_by_check_and_repaired_by_solve():
    instance = Instance.from_arrays([3, 3], name=["A", "B"], due=[3, 6])
    assert check(instance, plan(A=0, B=2)).violations == ['job "A" and job "B" overlap on "machine", from 2 to 3']
    with pytest.warns(InputWarning, match="repaired"):
        assert starts(solve(instance, initial=plan(A=0, B=2)).schedule) == {"A": 0, "B": 3}


@pytest.mark.parametrize(
    ("data", "step", "message"),
    [
        (one_job(release=3), {"start": 1}, "before its release at 3"),
        (one_job(), {"start": -1}, "before time 0"),
        (one_job(deadline=2), {"start": 1}, "after its deadline 2"),
        (one_job({"fixed_start": 4}), {"start": 1}, "not at its fixed_start 4"),
        (one_job(), {"start": 1, "end": 2}, "its duration makes that 3"),
        (one_job(), {"start": 1, "machine": "x"}, "belongs on"),
        (one_job(), {"start": 1, "index": 1}, "has no operation 1"),
        (families(initial_setup=[2]), {"start": 1}, "initial setup of 2"),
    ],
)
def test_check_names_each_kind_of_violation(data, step, message):
    assert message in check(Instance.from_dict(data), {"operations": [{"job": "A", **step}]}).violations[0]


@pytest.mark.filterwarnings("ignore::gpujit.InputWarning")
def test_replanning_keeps_what_has_started_and_charges_for_moves():
    instance, old = Instance.from_arrays([4, 2, 2], name=["A", "B", "new"], due=[9, 6, 0]), plan(A=0, B=10, gone=12)
    assert starts(solve(instance, initial=old, now=5).schedule)["A"] == 0
    assert sorted(starts(solve(instance, initial=old, now=5).schedule).values()) == [0, 5, 7]
    assert starts(solve(instance, initial=old, now=5, stability=2).schedule) == {"A": 0, "new": 5, "B": 10}
    assert solve(instance, initial=old, now=5, stability=0.5).schedule.breakdown["stability"] == 1.5


@pytest.mark.parametrize(
    "recipe", ["babu-girish", "yerra", "yerra-releases", "yerra-steps", "jit-jsp", "etsp", "bulbul-kaminsky"]
)
def test_recipes_are_seeded_and_refuse_impossible_parameters(recipe):
    assert gpujit.generate(recipe, seed=1) == gpujit.generate(recipe, seed=1) != gpujit.generate(recipe, seed=2)
    for parameters in ({"jobs": 0}, {"jobs": 2.5}, {"jbos": 3}, {"tardiness_factor": 2}):
        with pytest.raises(InputError, match=next(iter(parameters))):
            gpujit.generate(recipe, **parameters)


def within(values, low, high):
    values = np.array(list(values), float)
    return low - 0.01 <= values.min() < low + (high - low) / 5 and high - (high - low) / 5 < values.max() <= high + 0.01


def test_one_machine_recipes_keep_their_ranges():
    instance = gpujit.generate("babu-girish", jobs=200, tardiness_factor=0.3, due_range=1.2)
    total, dues = sum(job.operations[0].duration for job in instance.jobs), [job.due for job in instance.jobs]
    assert within((job.operations[0].duration for job in instance.jobs), 1, 100)
    assert within(instance.machines[0].setup.ravel(), 0, 50) and within((due.tardiness_cost for due in dues), 20, 100)
    assert within(((due.opens + due.closes) / 2 / total for due in dues), 0.1, 1.3)
    assert within((due.closes - due.opens for due in dues), 1, total / 200)
    assert within((due.earliness_cost / due.tardiness_cost for due in dues), 0, 1)
    jobs = gpujit.generate("yerra", jobs=200).jobs
    assert within((job.operations[0].duration for job in jobs), 1, 30) and within(
        (job.due.tardiness_cost for job in jobs), 1, 5
    )
    for recipe in ("yerra-releases", "yerra-steps"):
        jobs = gpujit.generate(recipe, jobs=100).jobs
        total = sum(job.operations[0].duration for job in jobs)
        assert within((job.release / total for job in jobs), 0, 0.5)
        assert within(((job.due.closes - job.release) / total for job in jobs), 0.5, 1.3)
        assert within((job.due.earliness_cost / job.due.tardiness_cost for job in jobs), 0.25, 0.75)
    assert within((len(job.due.tardiness_steps) + 1 for job in jobs), 2, 100)


def test_shop_recipes_keep_their_ranges():
    jobs = gpujit.generate("jit-jsp", jobs=60, due="loose", weights="tard").jobs
    steps = [step for job in jobs for step in job.operations]
    assert within((step.duration for step in steps), 10, 30) and within(
        (step.due.earliness_cost for step in steps), 0.1, 0.3
    )
    assert within(
        (job.operations[1].due.closes - job.operations[0].due.closes - job.operations[1].duration for job in jobs),
        0,
        19,
    )
    assert all(len({step.machine for step in job.operations}) == 5 for job in jobs)
    jobs = gpujit.generate("bulbul-kaminsky", jobs=100, due_factor=1.3).jobs
    assert all(job.due.closes == job.release + 13 * sum(step.duration for step in job.operations) // 10 for job in jobs)
    assert within((job.operations[1].holding_cost / job.operations[0].holding_cost for job in jobs), 1, 1.5)
    assert within((job.due.tardiness_cost / job.due.earliness_cost for job in jobs), 1, 2)
