"""A planner's week with the example workbook, in which each morning starts from yesterday's written plan."""

import csv
import json
import re
import shutil
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import pytest
from openpyxl import load_workbook

import gpujit
from gpujit.views.outcomes import gap_text

EXAMPLES = Path(__file__).parents[2] / "examples"
DATES = "start_date", "end_date"


@pytest.fixture
def shop(cli):
    for name in ("joinery.xlsx", "joinery.options"):
        shutil.copy(EXAMPLES / name, name)
    return cli


def edit(path, title, change):
    book = load_workbook(path)
    change(book[title] if title else book.worksheets[0])
    book.save(path)


def report(path, step, column, value):
    """Type a value beside one operation of a written plan, in a new column."""
    if path.endswith(".csv"):
        header, *rows = csv.reader(Path(path).read_text(encoding="utf-8-sig").splitlines())
        rows = [[*row, value if (row[0], int(row[1])) == step else ""] for row in rows]
        with open(path, "w", newline="") as file:
            return csv.writer(file).writerows([[*header, column], *rows])

    def change(sheet):
        k = sheet.max_column + 1
        sheet.cell(1, k, column)
        sheet.cell(next(row[0].row for row in sheet.iter_rows() if (row[0].value, row[1].value) == step), k, value)

    return edit(path, None, change)


def at(day, hour):
    return datetime(2026, 3 + (day < 15), day, hour)


@pytest.mark.parametrize("extension", ["xlsx", "csv"])
def test_five_mornings_keep_the_past_and_meet_each_days_news(shop, extension):
    plans = []

    def morning(now, *options):
        old = ["--initial", f"{len(plans) - 1}.{extension}", "--now", now, "--stability", 0.001] if plans else []
        new = ["-o", f"{len(plans)}.{extension}", "--max-iterations", 8, "--json"]
        result = json.loads(shop("solve", "joinery.xlsx", *old, *new, *options).stdout)
        plan = {
            (step["job"], step["index"]): (step["machine"], *(datetime.fromisoformat(step[key]) for key in DATES))
            for step in result["operations"]
        }
        assert result["feasible"]
        plans.append(plan)
        return plan

    def kept(now, but=()):
        old, new = plans[-2:]
        for key, (machine, start, end) in new.items():
            if key in old and old[key][1] < now and key not in but:
                assert (machine, start) == old[key][:2] and (end == old[key][2] or old[key][2] > now), key
            elif key not in but:
                assert start >= now, key

    morning(at(30, 8))

    # The saw breaks down. Nobody says so again on later days.
    plan = morning(at(31, 8), "--closed", "Saw=2026-03-31 08:00..15:00")
    kept(at(31, 8))
    on_saw = [time for machine, *times in plan.values() if machine == "Saw" for time in times]
    assert not any(at(31, 8) < time < at(31, 15) for time in on_saw)

    # A rush order, which is dear enough to go first.
    edit("joinery.xlsx", "Orders", lambda s: s.append(["Rush", "Harbour Cafe", "Shelf", 2, None, at(1, 12), 0, 900]))
    plan = morning(at(1, 8))
    kept(at(1, 8))
    sawn = {key: start for key, (machine, start, _) in plan.items() if machine == "Saw" and start >= at(1, 8)}
    assert min(sawn, key=sawn.get) == ("Rush", 0)

    # An overrun.
    slow = next(key for key, (_, start, end) in plan.items() if start < at(2, 8) < end)
    report(f"2.{extension}", slow, "Remaining (h)", 10)
    plan = morning(at(2, 8))
    kept(at(2, 8))
    assert plan[slow][2] == at(7, 10)  # eight hours on Thursday, and two after Easter

    # Material is late for the order that was to be sawn last, on Thursday or later.
    waiting = max((key for key in plan if key[1] == 0), key=lambda key: plan[key][1])[0]
    assert plan[waiting, 0][1] >= at(2, 8)
    row = int(waiting[-1]) + 1
    edit("joinery.xlsx", "Orders", lambda sheet: sheet.cell(row, 5, at(9, 8)))
    plan = morning(at(7, 8))
    kept(at(7, 8), but=[key for key in plan if key[0] == waiting])
    assert plan[waiting, 0][1] >= at(9, 8) and plan[slow][2] == at(7, 10)

    why = json.loads(shop("explain", "joinery.xlsx", f"4.{extension}", "--job", waiting, "--json").stdout)
    assert [late["job"] for late in why["late"]] == [waiting]


def test_every_sheet_of_the_workbook_counts_and_one_that_does_not_is_named(shop):
    book = load_workbook("joinery.xlsx")
    book.create_sheet("Prices").append(["Wood", 12])
    book.save("joinery.xlsx")
    with pytest.warns(gpujit.InputWarning, match="Prices"):
        data = gpujit.read("joinery.xlsx", start="2026-03-30 08:00").to_dict()
    machines, (stools, _, bench, *_) = {each["name"]: each for each in data["machines"]}, data["jobs"]
    assert [step["duration"] for step in stools["operations"]] == [20 + 12 * 10, 30 + 12 * 30, 15 + 12 * 8, 10 + 120]
    assert [step.get("min_wait") for step in stools["operations"]] == [None, None, None, 120]
    assert [step["machine"] for step in bench["operations"][:3]] == ["Kiln", "Saw", ["Lathe", "Saw"]]
    assert (machines["Kiln"]["capacity"], machines["Saw"]["needs"]) == (10, {"Joiners": 1})
    assert (machines["Lathe"]["count"], machines["Paint"]["setup"][2]) == (2, [30, 20, 0])
    assert data["closed"] == [[day * 1440 - 480, day * 1440 + 960] for day in (4, 7)]
    assert stools["tardiness_cost"] == pytest.approx(20 / 60)


def test_work_lists_have_the_planners_columns_for_the_days_asked_for(shop):
    said = shop("solve", "joinery.xlsx", "--max-iterations", 3, "--work-list", "--days", 1, "-o", "plan.html")
    lists = said.stdout[said.stdout.index("\nSaw\n") :]
    assert "Harbour Cafe" in lists and "Qty" in lists
    assert set(re.findall(r"(?m)^.*?(\d\d-\d\d) \d\d:", lists)) == {"03-30"}
    assert " late" in said.stdout.splitlines()[0]
    assert all(float(gap) <= 25 for gap in re.findall(r"Gap ([\d.]+)%", said.stdout))
    assert "37 hours a week" in said.stderr and "warning" not in said.stderr
    assert "Harbour Cafe" in Path("plan.html").read_text()


def test_a_gap_is_shown_only_where_it_is_narrow():
    texts = [gap_text(SimpleNamespace(feasible=True, optimally_timed=True, gap=gap, bound=7)) for gap in (0.25, 0.26)]
    assert texts == ["Gap 25.00%: no schedule costs less than 7.", ""]


def test_the_command_line_wins_over_the_options_file_and_a_bad_line_is_named(shop):
    shop("convert", "joinery.xlsx", "--start", "2026-03-27 08:00", "-o", "week.json")
    assert gpujit.read("week.json").calendar.start == datetime(2026, 3, 27, 8)
    Path("joinery.options").write_text("start 2026-03-30\nstabilty 1\n")
    assert "line 2" in shop("solve", "joinery.xlsx", status=2).stderr


def test_an_explanation_names_the_job_that_was_in_the_way():
    instance = gpujit.Instance.from_arrays([5, 3, 9], name=["A", "B", "C"], due=[5, 4, 8], tardiness_cost=1)
    why = gpujit.explain(instance, gpujit.Evaluator(instance).schedule([0, 1, 2])).to_dict()
    assert why["load"] == [{"machine": "machine", "work": 17, "setup": 0, "open": 17}]
    assert {late["job"]: (late["by"], late["earliest"], late["waits"]) for late in why["late"]} == {
        "B": (4, 3, [{"machine": "machine", "time": 5, "behind": ["A"]}]),
        "C": (9, 9, [{"machine": "machine", "time": 8, "behind": ["A", "B"]}]),
    }


def test_a_replanned_schedule_is_explained_alike_from_memory_and_from_its_file(folder):
    instance = gpujit.Instance.from_arrays([5, 3], name=["A", "B"], due=[5, 4], tardiness_cost=1)
    result = gpujit.solve(instance, initial=gpujit.Evaluator(instance).schedule([0, 1]), now=2)
    gpujit.write(result, "plan.csv")
    for plan in (result, gpujit.read_schedule("plan.csv", instance)):
        assert [late[:3] for late in gpujit.explain(instance, plan).late] == [("B", 4, 2 + 3)]


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("A,46083.375,46083.5\n", "read as a spreadsheet's dates"),
        (",-,-\nA,2026-03-02 09:00,2026-03-02 12:00\nTotal,,\n", "row 4 is a total"),
    ],
)
def test_a_plan_that_has_been_through_a_spreadsheet_keeps_its_times(folder, rows, warning):
    Path("plan.csv").write_text(f"job,start,end\n{rows}")
    instance = gpujit.Instance.from_arrays([3], name=["A"], start="2026-03-02 08:00", unit="hours")
    with pytest.warns(gpujit.InputWarning, match=warning):
        assert [step[3:5] for step in gpujit.read_schedule("plan.csv", instance).operations] == [(1, 4)]


def test_a_row_of_currencies_under_the_header_is_no_order(folder):
    Path("in.csv").write_text("job,duration,due,late cost\n,-,,$\nA,2,1,3\n")
    assert [job.name for job in gpujit.read("in.csv").jobs] == ["A"]


def test_a_started_step_on_an_unknown_machine_is_named():
    old = {"operations": [{"job": "A", "machine": "Sawe", "start": 0}]}
    with pytest.warns(gpujit.InputWarning, match="none of its machines"):
        gpujit.replan(gpujit.Instance.from_arrays([3], machine=["Saw"], name=["A"]), old, now=1)


def one_step(duration, **options):
    Path("one.csv").write_text(f"Job,Machine,Time (h),Due,Late cost\nA,Oven,{duration},2026-03-02 00:00,1\n")
    instance = gpujit.read("one.csv", start="2026-03-02 00:00", **options)
    return gpujit.solve(instance).schedule.operations[0][3:5]


@pytest.mark.parametrize(
    ("hours", "first", "week"),
    [
        ("mon-fri 8-5", 8, 45),
        ("Mon\u2013Thu 7:30am to 4pm; Fri 7:30-12", 7.5, 38.5),
        ("weekdays 8-12, 1-5", 8, 40),
        ("24/7", 0, 168),
        ("mon-fri 22:00-02:00, 02:30-06:00", 22, 37.5),
    ],
)
def test_hours_are_read_as_people_write_them(folder, hours, first, week):
    assert one_step(week + 1, hours=[hours]) == (first, 168 + first + 1)


def test_overtime_opens_a_saturday_and_a_closure_wins_over_it(folder):
    options = {"hours": ["mon 08:00-10:00"], "open": ["Oven=2026-03-07 08:00..12:00"]}
    assert one_step(5, **options) == (8, 5 * 24 + 11)
    assert one_step(5, closed=["2026-03-07 09:00..10:00"], **options) == (8, 5 * 24 + 12)


def test_a_holiday_leaves_the_night_shift_that_began_before_it(folder):
    assert one_step(9, hours=["mon-fri 22:00-06:00"], closed=["2026-03-03"]) == (22, 2 * 24 + 23)


@pytest.mark.parametrize(("due", "start"), [(3000, 1440), (1440 + 57, 475)])
def test_a_step_does_not_start_for_a_sliver_when_the_morning_is_as_good(due, start):
    steps = [{"machine": "saw", "duration": 475}, {"machine": "drill", "duration": 60}]
    jobs = [{"due": due, "tardiness_cost": 1, "operations": steps}]
    shop = {"calendar": {"start": "2026-03-02T08:00", "unit": "minutes"}, "hours": {"mon-fri": ["08:00-16:00"]}}
    result = gpujit.solve(gpujit.Instance.from_dict({"jobs": jobs, **shop}))
    assert (result.cost, [step.start for step in result.schedule.operations]) == (0, [0, start])
