"""Workbooks: nothing is lost, a sheet counts only if it is understood, and the template needs no guess."""

import csv
import io
import json
import random
import re
import warnings
import zipfile
from datetime import date, datetime, time
from pathlib import Path

import openpyxl
import pytest

import gpujit
from gpujit.files.tables import layouts

JOINERY = Path(__file__).parents[2] / "examples/joinery.xlsx"
DATED = {"start": "2026-03-02 08:00"}
ORDERS = ["Order,Part,Qty,Due,Late cost", "A,Stool,2,2026-03-03 12:00,5", "B,Shelf,3,2026-03-04 12:00,2"]
ROUTES = ["Part,Step,Machine,Run (h/pc)", "Stool,10,Saw,1", "Stool,20,Paint,2", "Shelf,10,Saw,3", "Shelf,20,Drill,1"]
CLEAN = {"Orders": ORDERS, "Routings": ROUTES, "Hours": ["Days,From,To", "Mon-Fri,08:00,16:00"]}


def workbook(sheets, edit=lambda book: None):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(next(csv.reader([row])) if isinstance(row, str) else row)
    edit(book)
    book.save(content)
    return io.BytesIO(content.getvalue())


def read(source, **options):
    """The instance, or None if it is refused; and all that was said."""
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            instance = gpujit.read(workbook(source) if isinstance(source, dict) else source, **options)
        except gpujit.InputError as error:
            return None, str(error)
    return instance, " ".join(str(each.message) for each in said)


def durations(instance):
    return {job.name: [step.duration for step in job.operations] for job in instance.jobs}


SIDE_SHEETS = {
    "Customers": ["Customer,Phone,Town", "Inn,123,York"],
    "Stock": ["Part,Qty,Shelf place", "Stool,40,A3"],
    "Purchase orders": ["Order,Material,Qty,Due", "P7,Oak,5,2026-03-09", "A,Glue,1,2026-03-10"],
    "Old orders": [ORDERS[0], "Z,Stool,9,2026-02-03 12:00,5"],
    "Forecast": [ORDERS[0], "F,Shelf,9,2026-05-03 12:00,5"],
    "Prices": ["Part,Price", "Stool,40", "Stool,35"],
    "Staff holidays": ["Employee,From,To", "Dave,2026-03-03,2026-03-05"],
    "Holidays": ["Name,From,To", "Dave,2026-03-03,2026-03-05"],
    "Maintenance": ["Vehicle,Date", "Van,2026-03-03"],
    "Shifts of the office": ["Department,Days,From,To", "Office,Sat,09:00,12:00"],
    "Tools": ["Tool,Machine,Qty", "Blade,Saw,3"],
    "Notes": ["Remember the glue"],
}
EXTRA_COLUMNS = {"Colour": "red", "Price": 12, "Drawing": "D-1", "Weight (kg)": 3, "Site": "North", "Line no": 1}


@pytest.mark.parametrize("first", range(0, 120, 40))
def test_additions_to_a_clean_workbook_change_nothing_or_are_named_in_a_refusal(first):
    clean, _ = read(CLEAN, **DATED)
    for seed in range(first, first + 40):
        rng, sheets = random.Random(seed), dict(CLEAN)
        added = rng.sample(sorted(SIDE_SHEETS), rng.randint(0, 3))
        sheets |= {title: SIDE_SHEETS[title] + SIDE_SHEETS[title][-1:] * rng.randint(0, 1) for title in added}
        for header in rng.sample(sorted(EXTRA_COLUMNS), rng.randint(0, 2)):
            top, *rows = sheets[title := rng.choice(sorted(CLEAN))]
            sheets[title] = [f"{top},{header}", *(f"{row},{EXTRA_COLUMNS[header]}" for row in rows)]
            added.append(header)
        instance, said = read(dict(rng.sample(sorted(sheets.items()), len(sheets))), **DATED)
        assert instance == clean if instance else any(name in said for name in added), (seed, added, said)


def test_a_row_that_a_layout_loses_is_found_at_the_end(monkeypatch):
    def careless(sheet):
        del sheet.rows[-1], sheet.numbers[-1]
        return sheet

    monkeypatch.setattr(layouts, "STEPS", [careless])
    assert re.search(r'"Routings", row 5 with .*"Orders", row 3: this row would be lost', read(CLEAN, **DATED)[1])


@pytest.mark.parametrize(
    ("header", "cells", "hours"),
    [
        ("Run (h/100)", "5", 15),
        ("Run time (min per 1000 pcs)", "600", 3),
        ("Pieces per hour", "200", 1.5),
        ("UPH", "100", 3),
        ("Batch size,Time per batch (h)", "120,2", 6),
        ("Base qty,Run time (h)", "50,1", 6),
        ("Time per batch (h)", "2", 2),
    ],
)
def test_rates_batches_and_times_for_many_pieces(header, cells, hours):
    instance, _ = read(io.StringIO(f"Order,Qty,Due,{header}\nA,300,1,{cells}\n"), unit="hours")
    assert durations(instance) == {"A": [hours]}


@pytest.mark.parametrize("header", ["Run time (h/pallet)", "Duration (h x 10)"])
def test_a_header_with_words_left_over_is_refused(header):
    assert "not understood" in read(io.StringIO(f"Order,Due,{header}\nA,1,2\n"))[1]


@pytest.mark.parametrize("is_split", [False, True])
def test_each_line_of_an_order_is_made_and_what_comes_after_the_order_waits_for_all(is_split):
    lines, heads = ["Order,Part,Qty", "A,Stool,1", "A,Shelf,1", "B,Stool,2"], ["Order,Due,After", "A,5,", "B,9,A"]
    whole = [f"{line},{next(h for h in heads if h[0] == line[0]).partition(',')[2]}" for line in lines]
    instance, _ = read({"Routings": ROUTES} | ({"Orders": heads, "Lines": lines} if is_split else {"Orders": whole}))
    assert durations(instance) == {"A/Stool": [1, 2], "A/Shelf": [3, 1], "B": [2, 4]}
    assert instance.jobs[2].after == ("A/Stool", "A/Shelf") and instance.jobs[1].due.closes == 5


def test_priorities_and_empty_costs_keep_their_ranks():
    instance, _ = read(io.StringIO("Order,Duration,Due,Priority\nA,1,1,Low\nB,1,1,High\nC,1,1,\nD,1,1,1\n"))
    assert [job.due.tardiness_cost for job in instance.jobs] == [2, 8, 4, 16]
    instance, said = read(io.StringIO("Order,Duration,Due,Late cost\nA,1,1,0.2\nB,1,1,\n"))
    assert [job.due.tardiness_cost for job in instance.jobs] == [0.2, 0.2] and '"B" (row 3)' in said


def test_named_shifts_breaks_and_groups():
    shifts = ["Shift,Days,From,To", "Day,Mon-Fri,08:00,16:00", "Long,Mon-Sat,06:00,22:00", "Lunch,Mon-Fri,12:00,12:30"]
    machines = ["Machine,Work centre,Shift", "S1,Saw,Day", "S2,Saw,Long", "Paint,,", "Drill,,"]
    instance, _ = read(CLEAN | {"Hours": shifts, "Machines": machines}, closed="Saw=2026-03-05", **DATED)
    own = {machine.name: machine for machine in instance.machines}
    assert instance.jobs[0].operations[0].machine == ("S1", "S2") and own["S1"].closed == own["S2"].closed == (
        (64, 88),
    )
    assert own["S1"].hours == (("mon-fri", ("08:00-12:00", "12:30-16:00")),)
    assert dict(instance.hours) == {"mon-fri": ("06:00-12:00", "12:30-22:00"), "sat": ("06:00-22:00",)}


def test_dated_shifts_are_when_a_machine_works():
    shifts = ["Date,Machine,Start,End", "2026-03-03,Saw,10:00,14:00", "2026-03-05,Saw,08:00,20:00"]
    instance, _ = read({"Orders": ["Order,Machine,Duration (h)", "A,Saw,6"], "Shift calendar": shifts}, **DATED)
    assert gpujit.solve(instance, method="edd").schedule.operations[0][3:] == (26, 74)


def test_a_folder_of_csv_files_is_a_workbook(folder):
    for title, rows in CLEAN.items():
        Path(f"{title}.csv").write_text("\n".join(rows).replace(",", ";" if title == "Orders" else ","))
    assert read(folder, **DATED)[0] == read(sorted(folder.iterdir()), **DATED)[0] == read(CLEAN, **DATED)[0]


@pytest.mark.parametrize(("round_the_clock", "rate", "wait"), [(False, 3, 8), (True, 1, 24)])
def test_a_day_is_as_long_as_the_plans_clock_makes_it(round_the_clock, rate, wait):
    text = "Order,Duration (h),Due,Late cost per day,Min wait (days)\nA,1,2026-03-03,24,1\n"
    job = read(io.StringIO(text), hours="mon-fri 8-16", round_the_clock=round_the_clock, **DATED)[0].jobs[0]
    assert (job.due.tardiness_cost, job.operations[0].min_wait) == (rate, wait)


def test_what_only_a_cells_format_tells():
    def formats(book):
        for cell, code in {"B2": "[mm]:ss", "B3": "mm:ss", "C2": "h:mm", "C3": "h:mm"}.items():
            book.active[cell].number_format = code

    rows = [
        "job,duration (mm:ss),due,deadline",
        ["A", 65 / 1440, 1.0, datetime(2026, 3, 4)],
        ["B", 59 / 1440, 0.75, datetime(2026, 3, 4, 6)],
    ]
    instance, _ = read(workbook({"Orders": rows}, formats), unit="minutes", due_time="17:00", **DATED)
    assert durations(instance) == {"A": [65], "B": [59]}
    assert [(job.due.closes / 60, job.deadline / 60) for job in instance.jobs] == [(16, 40), (10, 46)]


def test_formulas_that_store_zero_and_hidden_sheets_are_named():
    source, changed = zipfile.ZipFile(workbook({"Orders": ["job,duration,due", "A,=2*3,5"]})), io.BytesIO()
    with zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", source.read(name)))
    assert "cell B2: the formula" in read(io.BytesIO(changed.getvalue()))[1]
    hidden = workbook(
        CLEAN | {"Holidays": [["Date"], [date(2026, 3, 3)]]},
        lambda book: setattr(book["Holidays"], "sheet_state", "hidden"),
    )
    assert '"Holidays" is hidden' in read(hidden, **DATED)[1]


def test_the_empty_template_is_read_without_a_warning_once_it_is_filled(cli):
    cli("template", "shop.xlsx")
    assert "exists" in cli("template", "shop.xlsx", status=2).stderr
    book = openpyxl.load_workbook("shop.xlsx")
    assert all(cell.comment for sheet in book for cell in sheet[1]) and book["Steps"].data_validations.count
    book["Orders"].append(["A", "Stool", 10, None, datetime(2026, 3, 2, 9), 0, 2])
    book["Steps"].append(["Stool", 10, "Saw", 20, 10])
    book["Hours"].append(["Mon-Fri", "08:00-16:00"])
    book["Closed"].append([date(2026, 3, 9)])
    book["Settings"]["B2"] = datetime.combine(date(2026, 3, 2), time(8))
    book.save("shop.xlsx")
    done = cli("solve", "shop.xlsx", "--json")
    assert (
        json.loads(done.stdout)["cost"] == 120
        and "warning" not in done.stderr
        and "Closed: the shop 03-09" in done.stderr
    )


def test_a_workbook_in_the_templates_layout_means_the_same(cli):
    cli("convert", JOINERY, "-o", "plain.xlsx", "--template", "-o", "again.xlsx")
    theirs, ours = (json.loads(cli("convert", path).stdout) for path in (JOINERY, "plain.xlsx"))
    assert ours["jobs"] == theirs["jobs"] and ours["closed"] == theirs["closed"]
    assert "warning" not in cli("convert", "plain.xlsx").stderr
    link = {"from": [0, 0], "to": [1, 0], "cost": [[0, 0], [1, 0]]}
    Path("in.json").write_text(json.dumps({"jobs": [{"operations": [{"duration": 1}]}] * 2, "links": [link]}))
    assert "cannot hold the links" in cli("convert", "in.json", "-o", "x.xlsx", "--template", status=2).stderr
    assert "gpujit template" in read(io.StringIO("Order,Due\nA,1\n"))[1]


def test_users_text_is_never_a_formula(folder):
    instance, _ = read(io.StringIO("job,duration,due,=1+1\n=A1,1,5,=2+2\n"))
    gpujit.write(gpujit.solve(instance, method="edd"), "plan.xlsx")
    cells = [cell for sheet in openpyxl.load_workbook("plan.xlsx") for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if str(cell.value).startswith("=")} == {"s"}
