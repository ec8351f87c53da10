"""People, tools and ovens on shops small enough to work out on paper. `mixed` has them against brute force."""

import pytest

import gpujit
from gpujit import InputError, Instance


def shop(*steps, due=0, **keys):
    jobs = [{"name": "ABCD"[k], "due": due, "tardiness_cost": 1, "operations": [step]} for k, step in enumerate(steps)]
    return Instance.from_dict({"jobs": jobs, **keys})


def solved(instance):
    return gpujit.solve(instance, None, 20, threads=1)


def at(*starts):
    return {"operations": [{"job": "ABCD"[k], "start": start} for k, start in enumerate(starts)]}


JIG = {"duration": 4, "needs": {"Jig": 1}}
ONE_JIG = shop(JIG | {"machine": "P"}, JIG | {"machine": "Q"}, resources=[{"name": "Jig"}])
OVEN = [{"name": "Oven", "capacity": 10}]


def baked(duration, size, **keys):
    return {"machine": "Oven", "duration": duration, "size": size, **keys}


def test_two_presses_take_turns_with_one_jig():
    result = solved(ONE_JIG)
    assert result.cost == 4 + 8
    assert [step["resources"] for step in result.schedule.to_dict()["operations"]] == [["Jig"], ["Jig"]]
    (violation,) = gpujit.check(ONE_JIG, at(0, 3)).violations
    assert "Jig" in violation and "3" in violation


def test_explain_names_the_tool_that_was_waited_for():
    explanation = gpujit.explain(ONE_JIG, at(0, 4))
    assert explanation.late[0].waits == [("Jig", 4, ["A"])]
    assert explanation.load[-1] == ("Jig", 8, 0, 8)


def test_work_pauses_while_nobody_is_there_and_one_person_takes_over_from_another():
    people = [
        {"name": "Ann", "skills": ["welding"], "closed": [[2, 50]]},
        {"name": "Bo", "skills": ["welding"], "closed": [[0, 3]]},
    ]
    (step,) = solved(shop({"duration": 4, "needs": {"welding": 1}}, resources=people)).schedule.to_dict()["operations"]
    assert (step["start"], step["end"], step["resources"]) == (0, 5, ["Ann", "Bo"])


def test_a_load_ends_with_its_longest_step_and_keeps_to_its_capacity_and_family():
    assert solved(shop(baked(5, 4), baked(4, 6), machines=OVEN)).cost == 5 + 5
    for other in (baked(4, 7), baked(4, 6, family="red")):
        instance = shop(baked(5, 4), other, machines=OVEN)
        assert solved(instance).cost == 4 + 9
        assert "Oven" in gpujit.check(instance, at(0, 0)).violations[0]


def test_an_unlimited_machine_runs_everything_at_once_under_its_plain_name():
    instance = shop(*[{"machine": "Plater", "duration": 9}] * 3, machines=[{"name": "Plater", "count": "unlimited"}])
    assert {step[2:] for step in solved(instance).schedule.operations} == {("Plater", 0, 9)}
    assert gpujit.Evaluator(instance).costs([[2, 0, 1]]).tolist() == [27]


def test_a_cost_of_setups_groups_the_families():
    booth = [{"name": "machine", "families": ["x", "y"], "setup": [[0, 3], [3, 0]]}]
    instance = shop(*({"duration": 1, "family": each} for each in "xyxy"), due=99, machines=booth, setup_cost=2)
    assert solved(instance).schedule.breakdown["setup"] == 6


def test_what_is_under_way_keeps_its_tool():
    assert solved(gpujit.replan(ONE_JIG, at(0, 9), now=1)).schedule.makespan == 8


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: shop({"duration": 1, "needs": {"Jig": 2}}, resources=[{"name": "Jig"}]), 'job "A".*2 of "Jig"'),
        (lambda: shop({"duration": 1, "needs": {"Gig": 1}}, resources=[{"name": "Jig"}]), 'job "A".*Gig'),
        (lambda: shop(baked(1, 11), machines=OVEN), 'job "A".*capacity of 10'),
        (lambda: gpujit.Evaluator(ONE_JIG), "needs"),
    ],
)
def test_what_can_never_be_met_is_refused_with_its_place(build, message):
    with pytest.raises(InputError, match=message):
        build()
