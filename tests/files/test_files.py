import io
import json
import os
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path

import openpyxl
import pytest
from samples import LINEAR_TERMS, random_data

import gpujit
from gpujit import InputError, InputWarning, Instance
from gpujit.files.tables import sheet as sheets
from gpujit.files.tables import workbook as workbooks
from gpujit.model import limits

CLEAN = "job,duration,due,tardiness_cost\nMüller,1.5,1200,2\nB,3,20,1\n"
MEANT = Instance.from_arrays([1.5, 3], name=["Müller", "B"], due=[1200, 20], tardiness_cost=[2, 1])
DATED = {"start": "2026-03-02 08:00", "unit": "minutes"}


@pytest.fixture
def read(folder):
    def run(content, name="in.csv", **options):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return gpujit.read(name, **options)

    return run


def workbook(*sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Week 10, hall 2\n\n Order ; Processing Time ;DUE DATE;Late Cost;\n"
        ';;;\nMüller;1,5;1.200;2,00 €;\n\n"B" ;3;20;1\n',
        'job,duration,due,tardiness_cost\nMüller,1.5,"1,200",2\nB,3,20,1\n',
        workbook(
            [["Notes"]],
            [
                ["Plan"],
                [],
                [None, "Job", "Duration", "Due", "Tardiness cost"],
                [None, "Müller", 1.5, "1 200", 2],
                [None, "B", 3.0000000000000004, 20, 1],
            ],
        ),
        json.dumps(MEANT.to_dict(), ensure_ascii=False).encode("utf-16"),
    ],
    ids=range(12),
)
def test_files_as_people_save_them_read_like_a_clean_one(read, content):
    assert read(content) == MEANT


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252"),
        (CLEAN.replace("cost\n", "cost,Priority\n"), 'not used: "Priority"'),
        (CLEAN + "Total,4.5,,\n", "row 4 is a total"),
    ],
)
def test_what_is_left_out_or_assumed_is_said_once(read, content, warning):
    with pytest.warns(InputWarning, match=warning) as caught:
        assert read(content) == MEANT
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("job,duration\nA,2\nMüller 7,-3\n", {}, 'in.csv, row 3: job "Müller 7" has duration -3'),
        ("job,duration\nA,NaN\n", {}, 'row 2: duration is "NaN"'),
        ("job;duration\nA;1.234\n", {}, "1.234 or 1234.*--decimal"),
        ("job,duration\nA,1,5\n", {}, "3 cells under 2 headers"),
        ('job,duration\n"A,1\n', {}, "quote"),
        ("job,Dauer\nA,1\n", {}, "--column"),
        ("Order,Task,duration\nA,B,1\n", {}, "could both be job"),
        ("duration,due\n1,2026-03-02\n", {}, "--start and --unit"),
        ("duration,due\n1,03/04/2026\n", DATED, "--date-order"),
        ("duration,due\n1,2026-02-30\n", DATED, "no such date"),
        ("duration,due\n1,02:00\n", DATED, "Add the date"),
        ("duration,due\n1,2026-03-03\n1,46084\n", DATED, "must be one too"),
        ("duration\n1:30\n", {}, "--unit"),
        ("job,duration,due\nA,1,5\nA,1,6\n", {}, "operation_due"),
        ("duration,due_from\n1,5\n", {}, "both due_from and due_to"),
        ("duration\n1\n", {"h": 0.2}, 'no option "h"'),
        ("", {}, "empty"),
        ('{"jobs": [}', {}, "line 1, column 11"),
        ('{"jobs": [], "jobs": []}', {}, "twice"),
        ('{"jobs": ' + "[" * 9999, {}, "nested deeper"),
        (b"PK\x03\x04junk", {}, "no readable .xlsx"),
        (workbook([["duration", "due"], [1, "=A2+1"]]), {}, "cell B2: the formula has no stored result"),
        (workbook([["duration"], [1]], [["duration"], [2]]), {}, "--sheet"),
        ("2\n1 0 5 1 1\n1 0 x 1 1\n", {"format": "sourd"}, 'line 3: expected a due date, but found "x"'),
        ("2\n1 0 5 1 1\n", {"format": "sourd"}, "file ends"),
        ("1\n1 0 5 1 1 7\n", {"format": "sourd"}, "goes on"),
        ("2\n1\n3 1 1\n1\n4 1 1\n", {"h": 0.2}, "--problem"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_unclear_files_are_refused_with_the_place_and_the_way_out(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_options_settle_what_is_ambiguous(read):
    instance = read(
        "Nr;Dauer;due\nA;1.234;03/04/2026\n",
        columns={"job": "Nr", "duration": "Dauer"},
        decimal=",",
        date_order="dmy",
        **DATED,
    )
    assert (instance.jobs[0].name, instance.jobs[0].operations[0].duration, instance.jobs[0].due.closes) == (
        "A",
        1234,
        32 * 1440 - 480,
    )


@pytest.mark.parametrize(
    "due",
    [
        "2026-03-02 12:00",
        "12:00",
        "12 PM",
        "2 Mar 2026 12:00",
        '"March 2, 2026 12:00 pm"',
        datetime(2026, 3, 2, 12),
        time(12),
    ],
)
@pytest.mark.parametrize(("duration", "unit"), [(90, "min"), (1.5, "hours"), ("1:30", "days")])
def test_a_job_of_90_minutes_due_at_noon_starts_at_half_past_ten(read, due, duration, unit):
    sheet = (
        workbook([["duration", "due"], [timedelta(minutes=90) if unit == "days" else duration, due]])
        if not isinstance(due, str)
        else None
    )
    schedule = gpujit.solve(
        read(sheet or f"duration,due\n{duration},{due}\n", start="2026-03-02 08:00", unit=unit)
    ).schedule
    assert (schedule.to_dict()["operations"][0]["start_date"], schedule.cost) == ("2026-03-02T10:30:00", 0)


def test_units_in_headers_are_converted(read):
    job = read("Duration (h),Release [min],due,Late cost per day\n2,30,5,48\n").jobs[0]
    assert (job.operations[0].duration, job.release, job.due.tardiness_cost) == (2, 0.5, 2)


def test_setups_are_matched_by_name(read, folder):
    (folder / "setups.csv").write_text("Changeovers\n;b;a\na;5;\ninitial;1;2\nb;0;0,5\n")
    (machine,) = read("family,duration\na,1\nb,1\n", setups="setups.csv").machines
    assert (machine.families, machine.setup.tolist(), machine.initial_setup.tolist()) == (
        ("b", "a"),
        [[0, 0.5], [5, 0]],
        [1, 2],
    )


by_arrays = Instance.from_arrays
WTSDS = (
    "Problem Size: 2\nProcess Times:\n3\n4\nWeights:\n1\n2\nDuedates:\n5\n6\n"
    "Setup Times:\n-1 0 7\n-1 1 8\n0 1 9\n1 0 2\nEnd Problem Specification\n"
)
COSTS = {"earliness_cost": [1, 3], "tardiness_cost": [2, 4]}


UNRELATED = Instance.from_dict(
    {
        "jobs": [{"operations": [{"machine": [0, 1], "duration": times}]} for times in ([3, 4], [5, 6])],
        "machines": [
            {"name": k, "families": [0, 1], "setup": [[0, a], [b, 0]]} for k, (a, b) in enumerate([(1, 2), (7, 8)])
        ],
        "makespan_cost": 1,
    }
)
PROJECT = Instance.from_dict(
    {
        "jobs": [
            {"operations": [{"duration": 3, "needs": {"R1": 4}}]},
            {"operations": [{"duration": 6, "needs": {"R1": 2}}], "after": ["0"]},
        ],
        "machines": [{"name": "machine", "count": "unlimited"}],
        "resources": [{"name": "R1", "count": 5}],
        "makespan_cost": 1,
    }
)


@pytest.mark.parametrize(
    ("format", "text", "options", "expected"),
    [
        ("sourd", "2\n3 0 5 1 2\n4 1 6 3 4\n", {}, by_arrays([3, 4], release=[0, 1], due=[5, 6], **COSTS)),
        ("orlib-cdd", "2\n1\n9 9 9\n2\n3 1 2\n7 3 4\n", {"problem": 2, "h": 0.3}, by_arrays([3, 7], due=3, **COSTS)),
        ("vallada", "2 2 1\n2\n0 3 1 4\n0 5 1 6\nSSD\nM0\n0 1\n2 0\nM1\n0 7\n8 0\n", {}, UNRELATED),
        ("rcp", "2 1\n5\n3 4 1 2\n6 2 0\n", {}, PROJECT),
        ("orlib-wt", "3 4 1 2 5 6\n" * 125, {"problem": 7}, by_arrays([3, 4], due=[5, 6], tardiness_cost=[1, 2])),
        (
            "wtsds",
            WTSDS,
            {},
            by_arrays([3, 4], due=[5, 6], tardiness_cost=[1, 2], setup=[[0, 9], [2, 0]], initial_setup=[7, 8]),
        ),
        (
            "windows",
            "2\n1 3 5 6 1 2\n2 4 7 8 3 4\n0 9\n2 0\n",
            {},
            by_arrays([3, 4], name=[1, 2], due=[[5, 6], [7, 8]], setup=[[0, 9], [2, 0]], **COSTS),
        ),
        ("baptiste", "1 2\n1 3 5 1 1 0 4 9 1 1\n", {}, by_arrays([[3, 4]], [[1, 0]], operation_due=[[5, 9]])),
        ("jet", "1 2\n1 3 0 4 9 1 1\n", {}, by_arrays([[3, 4]], [[1, 0]], due=9)),
        ("jsplib", "# a comment\n1 2\n1 3 0 4\n", {}, by_arrays([[3, 4]], [[1, 0]], makespan_cost=1)),
        (
            "taillard",
            "1 2 77 88 7 7\nTimes\n3 7\nMachines\n2 1\n",
            {"due_factor": 1.9, "costs": "superlinear"},
            by_arrays([[3, 7]], [[1, 0]], due=19, tardiness_exponent=1.3, holding_cost=[[0, 1]]),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_benchmark_formats_are_read_and_recognised(read, format, text, options, expected):
    assert (
        read(text, "x.txt", format=format, **options)
        == read(text.replace("\n", "\r\n").encode("utf-16"), "x", **options)
        == expected
    )


@pytest.mark.parametrize("extension", ["json", "csv", "xlsx"])
def test_instances_and_schedules_read_back_whatever_the_names(folder, extension):
    for seed in range(6):
        data = random_data(seed, 7, machines=2, steps=2, terms=LINEAR_TERMS - {"setup", "steps"})
        for job, name in zip(data["jobs"], ["=1+1", "007", 'a,"b";c', "'@x", "é\x01", "#N/A", "_x0041_"], strict=True):
            job["name"] = name
        instance = Instance.from_dict(data | {"calendar": DATED | {"unit": "hours"} if seed % 2 else None})
        schedule = gpujit.solve(instance, method="edd").schedule
        gpujit.write(instance, f"instance.{extension}")
        gpujit.write(schedule, f"schedule.{extension}")
        assert gpujit.read(f"instance.{extension}") == instance
        assert gpujit.read_schedule(f"schedule.{extension}", instance) == schedule
    if extension == "xlsx":
        assert all(cell.data_type != "f" for row in openpyxl.load_workbook("schedule.xlsx").active for cell in row)
    assert extension != "csv" or "\n=" not in Path("schedule.csv").read_text()


def test_a_table_that_would_lose_something_is_not_written(folder):
    for instance, loss in ((gpujit.generate("babu-girish"), "setups"), (by_arrays([1], name=" A"), "read back")):
        with pytest.raises(InputError, match=loss):
            gpujit.write(instance, "out.csv")
    assert os.listdir() == []


def test_a_failed_write_leaves_the_old_file(folder, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    Path("out.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        gpujit.write(MEANT, "out.json")
    assert (os.listdir(), Path("out.json").read_text()) == (["out.json"], "old")


def test_inputs_past_the_limits_are_refused(read, folder, monkeypatch):
    with open("big.csv", "wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="256 MB"):
        gpujit.read("big.csv")
    monkeypatch.setattr(sheets, "MAX_OPERATIONS", 10)
    with pytest.raises(InputError, match="limit of 10 operations"):
        read("duration\n" + "1\n" * 11)
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_BYTES", 1 << 20)
    with zipfile.ZipFile("packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * (2 << 20))
    with pytest.raises(InputError, match="unpacks to more"):
        gpujit.read("packed.xlsx")


@pytest.mark.parametrize("slip", ["SAW", "Saw.", "Ｓａｗ"])
def test_a_name_that_looks_like_another_is_kept_and_pointed_out(read, slip):
    with pytest.warns(InputWarning, match=f'the machine "{slip}" in row 3 is taken to be another than "Saw"'):
        instance = read(f"job,machine,duration\nA,Saw,1\nB,{slip},2\n")
    assert [machine.name for machine in instance.machines] == ["Saw", slip]
