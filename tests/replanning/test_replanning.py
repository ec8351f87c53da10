"""Replanning from an old plan, and from what a sheet says has happened."""

import json
from pathlib import Path

import pytest

import gpujit
from gpujit.views.outcomes import bars


@pytest.fixture
def replan(cli):
    def run(orders, plan, *options, status=0):
        Path("orders.csv").write_text(orders.replace(" / ", "\n"))
        Path("plan.csv").write_text(plan.replace(" / ", "\n"))
        Path("setups.csv").write_text(",a,b\na,0,6\nb,6,0\ninitial,2,2\n")
        result = cli(
            "solve", "orders.csv", "--initial", "plan.csv", "--max-iterations", 9, "--json", *options, status=status
        )
        assert "fixed_start" not in result.stderr and "repair" not in result.stderr
        steps = json.loads(result.stdout)["operations"] if result.stdout else []
        return {f"{step['job']}{step['index']}": (step["start"], step["end"]) for step in steps}, result.stderr

    return run


def test_steps_are_matched_by_machine_and_moves_are_reported(replan):
    plan = "job,index,machine,start,end / X,0,Cut,0,4 / X,1,Weld,4,8 / X,2,Pack,8,9"
    times, said = replan("Job,Machine,Time,Due / X,Weld,4,0 / X,Grind,3, / X,Pack,1,", plan, "--now", 6)
    assert times == {"X0": (4, 8), "X1": (8, 11), "X2": (11, 12)}
    assert "1 operations moved, 1 are new and 1 are gone" in said and 'operation 2 of job "X": 3 later' in said


def test_an_overrun_delays_what_was_planned_behind_it(replan):
    times, _ = replan("Job,Time,Due / X,7,0 / Y,4,0 / Z,4,0", "job,start / X,0 / Y,4 / Z,8", "--now", 9)
    assert times == {"X0": (0, 7), "Y0": (7, 11), "Z0": (11, 15)}


@pytest.mark.parametrize(("planned", "expected"), [(40, 16), (12, 12)])
def test_a_setup_begins_now_unless_it_has_begun(replan, planned, expected):
    orders, plan = "Job,Family,Time,Due / X,a,4,0 / Y,b,4,0", f"job,start / X,0 / Y,{planned}"
    assert replan(orders, plan, "--now", 10, "--setups", "setups.csv")[0]["Y0"][0] == expected


def test_actual_times_count_from_the_plan_or_from_the_orders(replan):
    expected, rows = {"X0": (1, 7), "Y0": (9, 13)}, " / X,{},1,7 / Y,{},,"
    orders, plan = "Job,Time,Due / X,4,0 / Y,4,0", "job,start / X,0 / Y,4"
    assert replan(orders, "job,start,Actual start,Actual end" + rows.format(0, 4), "--now", 9)[0] == expected
    assert replan("Job,Time,Due,Actual start,Actual end" + rows.format("4,0", "4,0"), plan, "--now", 9)[0] == expected
    assert replan("Job,Time,Due,Status / X,4,0,done / Y,4,0,open", "job,start / X,5 / Y,9", "--now", 2)[0] == {
        "Y0": (2, 6)
    }


def test_yesterdays_work_lies_before_time_0_and_the_night_is_skipped(replan):
    orders, plan = "Job,Time (h),Due / X,3,2026-05-04 17:00 / Y,1,2026-05-04 17:00", "job,start / X,2026-05-04 15:00"
    times, _ = replan(
        orders, plan, "--start", "2026-05-05 08:00", "--hours", "08:00-17:00", "--now", "2026-05-05 06:00"
    )
    assert times == {"X0": (-17, 1), "Y0": (1, 2)}


def test_a_time_with_a_dot_is_refused(replan):
    _, said = replan("Time (h) / 1", "job,start / 0,0", "--start", "08:00", "--now", "9.15", status=2)
    assert "9:15" in said


def test_a_replanned_instance_reads_back_and_check_sees_a_setup_in_the_past():
    instance = gpujit.Instance.from_arrays([2], due=0, setup_time=3)
    new = gpujit.Instance.from_dict(gpujit.replan(instance, None, now=5).to_dict())
    assert gpujit.solve(new).schedule.operations[0].start == 8
    assert "cannot begin before 5" in gpujit.check(new, {"operations": [{"job": "0", "start": 6}]}).violations[0]


def test_machines_of_a_kind_stay_side_by_side_in_a_replanned_chart():
    routes = [("lathe", "saw"), ("lathe",)]
    jobs = [{"due": 0, "operations": [{"machine": name, "duration": 5} for name in route]} for route in routes]
    shop = gpujit.Instance.from_dict({"machines": [{"name": "lathe", "count": 2}], "jobs": jobs})
    replanned = gpujit.solve(shop, max_iterations=1, initial=gpujit.solve(shop, max_iterations=1), now=2)
    assert bars(replanned.schedule)[0] == ["lathe 1", "lathe 2", "saw"]
