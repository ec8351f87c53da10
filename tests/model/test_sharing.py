"""People, tools and ovens on shops small enough to work out on paper. `mixed` has them against brute force."""

import json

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
MONDAY = {"start": "2026-03-02T00:00", "unit": "hours"}
EARLY, LATE = {"mon-fri": ["06:00-14:00"]}, {"mon-fri": ["14:00-22:00"]}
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


def test_a_tool_that_cannot_bind_changes_nothing():
    data = gpujit.generate("jit-jsp", jobs=6, machines=4).to_dict()
    plain = solved(Instance.from_dict(data))
    for step in (step for job in data["jobs"] for step in job["operations"]):
        step["needs"] = {"Crew": 1} | (
            {"Jig": 1} if step["machine"] == data["jobs"][0]["operations"][0]["machine"] else {}
        )
    shared = Instance.from_dict(data | {"resources": [{"name": "Jig"}, {"name": "Crew", "count": 4}]})
    assert solved(shared).schedule.operations == plain.schedule.operations
    assert gpujit.solve(shared, None, 1, method="vnd").feasible


def test_a_large_resource_is_used_to_its_last_unit():
    steps = (
        {"machine": name, "duration": 5, "needs": {"kW": units}}
        for name, units in zip("PQR", (251, 249, 100), strict=True)
    )
    assert solved(shop(*steps, resources=[{"name": "kW", "count": 500}])).cost == 5 + 5 + 10


def test_two_people_may_meet_only_in_overtime():
    people = [{"name": "Ann", "hours": EARLY}, {"name": "Bo", "hours": LATE, "open": [[6, 12]]}]
    instance = shop({"duration": 3, "needs": {"Ann": 1, "Bo": 1}}, resources=people, calendar=MONDAY)
    assert solved(instance).cost == 9 and not gpujit.check(instance, at(30)).feasible


def test_work_that_never_has_enough_people_is_explained():
    people = [
        {"name": name, "count": count, "skills": ["hand"], "hours": hours}
        for name, count, hours in (("early", 2, EARLY), ("late", 1, LATE))
    ]
    violations = solved(
        shop({"duration": 9, "needs": {"hand": 2}}, resources=people, calendar=MONDAY)
    ).schedule.violations
    assert '2 of "hand"' in violations[0]


def test_explain_passes_over_a_crew_that_was_not_short_and_gives_loads_by_week(cli):
    steps = [JIG | {"machine": "P"}, {"machine": "R", "duration": 5, "needs": {"Crew": 1}}]
    steps.append({"machine": "Q", "duration": 170, "needs": {"Jig": 1, "Crew": 1}})
    instance = shop(*steps, resources=[{"name": "Jig"}, {"name": "Crew", "count": 2}], calendar=MONDAY)
    assert gpujit.explain(instance, at(0, 0, 5)).late[0].waits == [("Jig", 5, ["A"])]
    gpujit.write(instance, "shop.json")
    gpujit.write(gpujit.Schedule.from_dict(at(0, 0, 5)), "plan.json")
    weeks = json.loads(cli("explain", "shop.json", "plan.json", "--json").stdout)["weeks"]
    assert {week: own[0]["work"] for week, own in weeks.items()} == {"2026-03-02": 4 + 163, "2026-03-09": 7}


def test_a_replan_keeps_the_order_of_steps_that_took_no_time():
    booth = [{"name": "machine", "families": ["x", "y"], "setup": [[0, 5], [0, 0]]}]
    steps = ({"duration": duration, "family": family} for duration, family in ((0, "x"), (0, "y"), (2, "x")))
    instance = shop(*steps, machines=booth)
    plan = {"operations": [{"job": name, "start": start} for name, start in (("B", 0), ("A", 0), ("C", 1))]}
    assert gpujit.check(instance, gpujit.solve(instance, None, 2, initial=plan, now=1).schedule).feasible


@pytest.mark.parametrize(("units", "bound"), [(1, 4 * 7), (4, 5 * 5)])
def test_a_projects_bound_is_its_critical_path_or_its_busiest_resource(units, bound):
    jobs = [{"name": f"T{k}", "after": [f"T{k - 1}"] * (k > 0), "operations": [{"duration": 5}]} for k in range(5)]
    jobs += [{"operations": [{"duration": 7, "needs": {"crane": 1}}]}] * 4
    keys = {"machines": [{"name": "machine", "count": "unlimited"}], "resources": [{"name": "crane", "count": units}]}
    result = solved(Instance.from_dict({"jobs": jobs, "makespan_cost": 1, **keys}))
    assert (result.cost, result.optimal) == (bound, True)
