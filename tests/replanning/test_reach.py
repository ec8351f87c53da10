"""A hard rule gives way to the past only on proof, and the rest of the instance stays as it was."""

import json
import pickle
import warnings

import pytest
from mixed.brute_force import Shop
from mixed.drawing import draw

import gpujit
from gpujit import InputWarning, Instance
from gpujit.explanation import Explainer
from gpujit.packing.history import histories
from gpujit.replanning.alone import Soonest


def test_a_deadline_that_a_search_merely_misses_is_kept_and_that_is_said():
    shop = Instance.from_arrays([5, 1], name=["A", "B"], deadline=[5, None])
    with pytest.warns(InputWarning, match='No plan was found that keeps.*job "A"'):
        result = gpujit.solve(shop, method="spt", now=0)
    assert not result.feasible and result.schedule.instance.jobs[0].deadline == 5


def test_deadlines_that_are_proven_too_much_together_give_way():
    with pytest.warns(InputWarning, match="out of reach together with"):
        result = gpujit.solve(Instance.from_arrays([3, 3], deadline=7), now=2)
    assert result.feasible and result.cost == 10


def test_a_way_round_a_long_setup_keeps_a_deadline_within_reach():
    machine = {"name": "m", "families": ["a", "b"], "setup": [[0, 0], [0, 0]], "initial_setup": [4, 0]}
    jobs = [
        {"deadline": 6, "operations": [{"duration": 1, "family": "a"}]},
        {"operations": [{"duration": 1, "family": "b"}]},
    ]
    with warnings.catch_warnings(action="error"):
        result = gpujit.solve(Instance.from_dict({"jobs": jobs, "machines": [machine]}), now=3)
    assert result.feasible and result.schedule.instance.jobs[0].deadline == 6


@pytest.mark.filterwarnings("ignore::gpujit.InputWarning")
def test_no_schedule_ends_an_operation_sooner_than_the_proof_says():
    checked = 0
    for seed in range(120):
        instance = Instance.from_dict(data := draw(seed, 5) | {"now": seed % 4})
        soonest = Soonest(instance)
        for method in ("edd", "spt", "atcs"):
            bare = Instance.from_dict(data | {"makespan_cost": 50})
            schedule = gpujit.solve(bare, method=method).schedule
            for number, step in zip(schedule.sequence, schedule.operations, strict=True) if schedule.feasible else ():
                assert soonest.run(number).end <= step.end, seed
                checked += 1
    assert checked > 500


@pytest.mark.filterwarnings("ignore::gpujit.InputWarning")
@pytest.mark.parametrize(
    ("due", "own_cost"),
    [
        ({"due": 10, "tardiness_cost": 5}, 75),
        ({"due": 14, "tardiness_cost": 1, "tardiness_steps": [[20, 5]]}, 6 + 25),
        ({"due": [3, 30], "tardiness_cost": 5}, 0),
    ],
)
def test_a_dropped_deadline_keeps_both_due_dates(due, own_cost):
    job = {
        **due,
        "deadline": 12,
        "operations": [{"duration": 5, "due": 10, "tardiness_cost": 1, "tardiness_exponent": 2}],
    }
    assert (
        gpujit.solve(Instance.from_dict({"jobs": [job]}), now=20).cost == own_cost + 15**2 + 50 * 13
    )  # It ends at 25.


@pytest.mark.parametrize(("more", "futures"), [({}, 1), ({"idle_cost": 1}, 4)])
def test_pasts_that_leave_the_same_future_are_searched_once(more, futures):
    jobs = [{"operations": [{"machine": "m", "duration": 2, "fixed_start": 3 * k}]} for k in range(4)]
    data = {
        "jobs": [*jobs, {"due": 0, "operations": [{"machine": "m", "duration": 2}]}],
        "machines": [{"name": "m", "count": 2}],
    }
    instance = Instance.from_dict(data := data | {"now": 12, **more})
    assert len(histories(instance)[0]) == futures
    assert gpujit.solve(instance).cost == Shop(
        instance.to_dict() | {"now": 12, "calendar": {"start": "2026-03-02T00:00", "unit": "days"}}
    ).optimum(16)


def test_long_queues_are_listed_only_when_they_are_read():
    shop = Instance.from_arrays([1] * 300, due=0)
    plan, names = gpujit.solve(shop, method="edd").schedule, [str(k) for k in range(299)]
    assert sum(list.__len__(late.waits[0].behind) for late in gpujit.explain(shop, plan).late if late.waits) == 5050

    def behind():
        return next(Explainer(plan).waits(shop.jobs[-1]))[0].behind

    assert behind() == names == behind() == behind() == [] + behind() == pickle.loads(pickle.dumps(behind()))
    assert (len(behind()), behind()[-1], json.dumps(behind()), repr(behind())) == (
        299,
        "298",
        json.dumps(names),
        repr(names),
    )
