"""Planners' layouts and wordings. Each must read as the same plain instance does, or be refused by name."""

import io
import zipfile
from datetime import date

import openpyxl
import pytest

import gpujit
from gpujit import InputError, InputWarning, Instance

pytestmark = pytest.mark.filterwarnings("ignore::gpujit.InputWarning")
SHOP = Instance.from_arrays(
    [[30, 45], [60]], [["Cut", "Weld"], ["Weld"]], name=["X", "Y"], due=[90, 70], tardiness_cost=[2, 5]
)
DATED = {"start": "2026-05-04 06:00"}


def workbook(merge=None, **sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(content)
    return content.getvalue()


@pytest.fixture
def read(folder):
    def run(content, **options):
        (folder / "in").write_bytes(content if isinstance(content, bytes) else content.replace(" / ", "\n").encode())
        return gpujit.read("in", **options)

    return run


ROUTES = [["Part", "Op", "Machine", "Time"], ["pin", 20, "Weld", 45], ["pin", 10, "Cut", 30], ["q", 10, "Weld", 60]]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Job,Cut,Weld,Price,Due,Weight / X,30,45,9,90,2 / Y,-,60,9,70,5", {}),
        ("Job,M1,P1,M2,P2,d,w / X,Cut,30,Weld,45,90,2 / Y,Weld,60,,,70,5", {}),
        ("Job;Routing;Due;Weight / X;Cut (30) -> Weld (45);90;2 / Y;Weld 1h;70;5", {"unit": "min"}),
        ('Job,Route,Times,Due,Weight / X,Cut > Weld,"30, 45",90,2 / Y,Weld,60,70,5', {}),
        ("Job,Machine,Qty,min/pc,Due,Weight / X,Cut,15,2,90,2 / X,Weld,,3,, / Y,Weld,6,10,70,5", {}),
        (
            "Job,Machine,Time,Due,Weight / ,,[h],[min],per min / X,Cut,0.5,90,2 / X,Weld,0.75,n/a,-"
            " / X total,,1.25,, / Y,Weld,1,70,5",
            {"unit": "min"},
        ),
        ("Job,Machine,Time\uff08mm:ss\uff09,Due,Weight / X,Cut,30:00,90,2 / X,Weld,45:00,, / Y,Weld,60:00,70,5", {}),
        (
            "Job,Machine,Time,Due,Weight,End,Tardiness,Weight (kg) / X,Cut,30,90,2,1,0,7"
            " / X,Weld,45,,,1,0,7 / Y,Weld,60,70,5,1,9,7",
            {},
        ),
        (
            workbook(Orders=[["Job", "Part", "Due", "Weight"], ["X", "pin", 90, 2], ["Y", "q", 70, 5]], Routes=ROUTES),
            {},
        ),
    ],
    ids=range(9),
)
def test_layouts_read_like_plain_rows(read, content, options):
    assert read(content, **options) == SHOP


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Job,Time,Due,Tardiness / X,1,5,0 / Y,1,5,3", {}, '"Tardiness" could be a cost or a result'),
        ("Order,Line,Time / X,1,5 / X,2,5 / Y,1,5", {}, '"Line" could be machines'),
        ("Job,Time,Due,Late cost per day / X,1,2026-05-05,3", DATED, '"Time" names no unit'),
        ("Job,Time (h),Due / X,1,26-05-04", DATED, "--date-order"),
        ("Job,Time,Due / X,1,#VALUE!", {}, "row 2.*spreadsheet's error"),
        (workbook(S=[["Job", "Time", "Due"], ["X", 1, "#DIV/0!"]]), {}, "row 2.*#DIV/0!"),
        ("Job,Time per piece / X,1", {}, "quantity"),
        ("Job,Time / X,1", {"ignore": ["Colour"]}, 'no column "Colour"'),
        ("Job,Time (h) / X,1", DATED | {"hours": "mon-fri"}, "hours .* cannot be read"),
        ("Job,Machine,Time / X,Cut,1", {"count": "Cot=2"}, 'Did you mean "Cut"'),
        (workbook(S=[["Time"], [1], *[[]] * 9000, [None] * 9000 + [1]]), {}, "spread over more than"),
    ],
    ids=range(11),
)
def test_what_a_person_would_hesitate_over_is_refused(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_formula_of_text_without_a_result_is_refused(read):
    source, changed = zipfile.ZipFile(io.BytesIO(workbook(S=[["Time", "Due"], [1, "=A2+1"]]))), io.BytesIO()
    with zipfile.ZipFile(changed, "w") as archive:
        for name in source.namelist():
            archive.writestr(name, source.read(name).replace(b'r="B2"', b'r="B2" t="str"'))
    with pytest.raises(InputError, match="cell B2: the formula"):
        read(changed.getvalue())


def test_merged_cells_and_dates_alone(read):
    content = workbook("C2:C3", S=[["Job", "Time (h)", "Due"], ["X", 1, date(2026, 5, 5)], ["Y", 1]])
    assert [job.due.closes for job in read(content, **DATED).jobs] == [18, 18]
    assert read(content, due_time="17:00", **DATED).jobs[1].due.closes == 35
    assert read("Time (h),Due / 1,20260505", **DATED).jobs[0].due.closes == 18
    assert read("Time (h),Due date,Due time / 1,2026-05-05,07:30", **DATED).jobs[0].due.closes == 25.5


def test_a_blank_cost_and_a_missing_aim_are_said(read):
    with pytest.warns(InputWarning, match=r'"Late cost" is empty, and is taken to be 1 for "Y" \(row 3\)'):
        assert read("Job,Time,Due,Late cost / X,1,5,9 / Y,1,5,").jobs[1].due.earliness_cost == 0
    with pytest.warns(InputWarning, match="makespan"):
        assert read("Time / 1").makespan_cost == 1


def test_choices_assemblies_and_hours_come_from_cells_and_options(read):
    instance = read(
        "Job,Step,Machine,Time (days),Setup,Predecessor,Due / X,1,A,1,0,,3 / X,1,B|C,2,1,,3 / Y,1,C,0.5,,X,3",
        hours=["mon-fri 06:00-12:00", "C=mon 8-10"],
        closed=["2026-05-06", "A=2026-05-04 10:00..12:00"],
        count={"A": 2},
        **DATED,
    )
    (step,), (a, c, _) = instance.jobs[0].operations, instance.machines
    assert (step.machine, step.duration, step.setup_time) == (("A", "B", "C"), (0.25, 0.5, 0.5), (0, 0.25, 0.25))
    assert (instance.jobs[1].after, instance.closed, a.count, c.hours) == (
        ("X",),
        ((1.75, 2.75),),
        2,
        (("mon", ("08:00-10:00",)),),
    )
    assert a.closed == (pytest.approx((1 / 6, 1 / 4)),)


@pytest.mark.parametrize("extension", ["json", "csv", "xlsx"])
def test_the_new_keys_read_back_as_version_2(folder, extension):
    steps = [
        {"machine": ["a", "b"], "duration": [1, 2.5], "setup_time": 1},
        {"machine": "a", "duration": 1, "min_wait": 1, "max_wait": 2, "pausable": False},
    ]
    jobs = [{"name": "X", "operations": steps}, {"name": "Y", "after": ["X"], "operations": steps[:1]}]
    instance = Instance.from_dict({"jobs": jobs, "machines": [{"name": "a", "count": 2}]})
    gpujit.write(instance, f"out.{extension}")
    assert gpujit.read(f"out.{extension}") == instance and instance.to_dict()["version"] == 2


@pytest.mark.parametrize(
    "setups", ["Changeovers in minutes / ,a,b / a,,30 / b,90,", "From,To,Minutes / a,b,30 / b,a,90"]
)
def test_setups_keep_their_own_unit(read, folder, setups):
    (folder / "setups.csv").write_text(setups.replace(" / ", "\n"))
    assert read("Family,Time (h) / a,1", setups="setups.csv").machines[0].setup.tolist() == [[0, 0.5], [1.5, 0]]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1 2 1.5 / 2 2 1 3 2 5 1 2 4", {}, Instance.from_arrays([[[3, 5], 4]], [[[1, 2], 2]], makespan_cost=1)),
        (
            "2 / 3 4 / 1 2 / 5 6",
            {"machines": 2},
            Instance.from_arrays([3, 4], due=[5, 6], tardiness_cost=[1, 2], count=2),
        ),
        ("# n m / 1 2 / # jobs / 7 3 5", {}, Instance.from_arrays([3], name=7, due=5, tardiness_cost=1, count=2)),
        (
            "1 2 / 1 3 -1 -1 9 2 1.5",
            {},
            Instance.from_arrays([3], 1, due=9, release=2, earliness_cost=1.5, tardiness_cost=1.5),
        ),
        (
            "+" * 20 + " / instance a / 1 1 / 0 3 / " + "+" * 20 + " / instance b / 1 1 / 0 4",
            {"problem": 2},
            Instance.from_arrays([4], 0, makespan_cost=1),
        ),
        (
            "number of jobs : / 1 2 7 7 7 / processing times : / 3 / 4",
            {},
            Instance.from_arrays([[3, 4]], [[0, 1]], makespan_cost=1),
        ),
    ],
    ids=range(6),
)
def test_benchmark_layouts_are_recognised(read, content, options, expected):
    assert read(content, **options) == expected


def test_a_file_that_fits_two_formats_names_both(read):
    with pytest.raises(InputError, match="fjs and orlib-wt"):
        read("93 1 1" + " / 1 1 1 5" * 93)


@pytest.mark.parametrize("extension", ["csv", "xlsx"])
def test_a_front_of_many_jobs_reads_back(folder, extension):
    segment = {"makespan": [1, 2], "cost": [0.1 + 0.2, 1 / 7], "sequence": list(range(30_000))}
    gpujit.write(front := gpujit.Front.from_dict({"segments": [segment]}), f"front.{extension}")
    found = gpujit.read_front(f"front.{extension}").segments[0]
    assert (found.sequence, found.cost[1]) == (front.segments[0].sequence, 1 / 7)


def test_a_matrix_of_setups_may_have_its_header_in_capitals(folder):
    (folder / "orders.csv").write_text("job,duration,family,due\nA,1,red,0\nB,1,white,0\n")
    (folder / "setups.csv").write_text("FROM/TO,WHITE,RED\nred,7,0\nwhite,0,2\n")
    (machine,) = gpujit.read("orders.csv", setups="setups.csv").machines
    assert machine.families == ("white", "red") and machine.setup.tolist() == [[0, 2], [7, 0]]
