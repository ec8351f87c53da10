"""Quoting, comparing, pinning, and plans that hold still."""

import json
from pathlib import Path

import openpyxl
import pytest

import gpujit

ORDERS = "job,duration,due,tardiness_cost\nA,4,4,1\nB,3,12,1\nC,2,8,1\n"
PLAN = "job,start,end\nA,0,4\nB,4,7\nC,7,9\n"
QUICKLY = "--max-iterations", 5, "--threads", 1, "--json"


@pytest.fixture(autouse=True)
def files(folder):
    Path("shop.csv").write_text(ORDERS)
    Path("plan.csv").write_text(PLAN)


def starts(done):
    return {step["job"]: step["start"] for step in json.loads(done.stdout)["operations"]}


@pytest.mark.parametrize(("now", "end"), [([], 7), (["--now", 5], 12)])
def test_a_quote_uses_slack_and_makes_no_order_later(cli, now, end):
    Path("shop.csv").write_text(ORDERS + "New,3,99,1\n")
    quoted = cli("quote", "shop.csv", "plan.csv", "New", *now, *QUICKLY, "-o", "quoted.csv")
    assert json.loads(quoted.stdout) == {"job": "New", "end": end}
    jobs = json.loads(cli("compare", "shop.csv", "plan.csv", "quoted.csv", "--json").stdout)["jobs"]
    assert [(job["end"], job["other_end"]) for job in jobs] == [(4, 4), (7, 7 if now else 12), (9, 9), (None, end)]
    assert "1 of 3 jobs late" in cli("compare", "shop.csv", "plan.csv", "quoted.csv").stdout
    assert "in the plan already" in cli("quote", "shop.csv", "plan.csv", "A", status=2).stderr


def test_a_pin_holds_through_a_workbook_json_and_csv(cli):
    cli("check", "shop.csv", "plan.csv", "-o", "0.xlsx")
    book = openpyxl.load_workbook("0.xlsx")
    book.active.cell(3, [cell.value for cell in book.active[1]].index("pinned") + 1, "x")
    book.save("0.xlsx")
    for old, new in (("0.xlsx", "1.json"), ("1.json", "2.csv"), ("2.csv", "3.json")):
        assert starts(cli("solve", "shop.csv", "--initial", old, "-o", new, *QUICKLY))["B"] == 4
    assert starts(cli("solve", "shop.csv", "--initial", "plan.csv", *QUICKLY))["B"] > 4


def test_replanning_moves_only_what_pays_and_tells_turns_from_shifts(cli):
    done = cli("solve", "shop.csv", "--initial", "plan.csv", "--now", 1, *QUICKLY)
    assert starts(done) == {"A": 0, "C": 6, "B": 8} or starts(done) == {"A": 0, "C": 4, "B": 6}
    assert json.loads(done.stdout)["cost"] == 0 and "1 have another turn or machine, and 1 only shift" in done.stderr


def test_a_plan_with_nothing_to_gain_stays_as_it_is():
    instance = gpujit.generate("workshop", jobs=25, machines=4, load=0.5).to_dict()
    loose = gpujit.Instance.from_dict(
        {"jobs": [job | {"earliness_cost": 0, "due": 10_000} for job in instance["jobs"]]}
    )
    old = gpujit.solve(loose, method="spt").schedule
    new = gpujit.solve(loose, None, 5, initial=old, now=50, stability="auto", threads=1).schedule
    assert set(new.operations) == set(old.operations) and "stability" not in new.breakdown


def test_explain_names_the_full_machine_first(cli):
    steps = [{"machine": "Night", "duration": 1}, {"machine": "Full", "duration": 1}]
    jobs = [
        {"name": "A", "due": 0, "operations": steps},
        {"name": "B", "operations": [{"machine": "Full", "duration": 25}]},
    ]
    Path("in.json").write_text(json.dumps({"jobs": jobs, "machines": [{"name": "Night", "closed": [[0, 20]]}]}))
    Path("plan.csv").write_text("job,start\nB,0\nA,20\nA,25\n")
    assert cli("explain", "in.json", "plan.csv").stdout.split("It waited ")[1].startswith("4 for Full, behind B")
