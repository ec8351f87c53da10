"""What sheets and columns are taken for, `gpujit inspect`, and the sheets of materials."""

import io
import json
import re
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pytest

import gpujit
from gpujit import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("ignore::gpujit.InputWarning")
MONDAY = {"start": "2027-01-11 06:00"}
ORDERS = "Order,Machine,Duration (h) / A,Mill,3 / B,Mill,2"
BOOKS = {
    "products": {
        "Stockholm orders": "Order,Item,Qty,Due,Customer / N1,Peg,2,90,Inn / N1,Gate,1,90,Inn / N2,Peg,5,70,Mill",
        "Routes": "Part,Op,Kit,Std time min per unit / Peg,1,K1,2 / Gate,1,K1,3 / Gate,2,K2,4 / Bench,1,K2,9",
        "Plant": "Machine ID,Machine name,Count / K1,Saw,2 / K2,Drill,1",
    },
    "a column for each machine": {"Jobs": "Job,Due,Cutting (min),Bending (min),Finishing (min) / A,0,10,20,15"},
    "cells": {
        "Open orders": "Order,Part no,Qty,Due / S1,P1,10,9",
        "Router": "Part no,Step,Cell,Run (hrs/pc),Operator / P1,10,Turn,0.1,Ann / P1,20,Mill,0.2,",
        "Cells": "Cell,Qty / Turn,2 / Mill,1",
        "Sheet4": "Name,Skills / Ann,turning",
    },
    "numbered": {"Jobs": "Job,Machine 1,Time 1,Machine 2,Time 2,Due / A,Saw,1,Drill,2,9"},
    "a mould is a family and a need": {
        "Orders": "Order,Mould,Machine,Duration,Skill,Operator / A,X,Press,2,press,Ann / B,Y,Press,3,press,",
        "Changeovers": ",X,Y / X,0,4 / Y,5,0",
        "Moulds": "Name / X / Y",
        "Staff": "Name,press / Ann,x / Bo,x",
    },
    "material": {
        "Orders": "Order,Product,Quantity,Due,Late fee,Rejection cost / A,Gate,3,9,50,80 / B,Gate,2,9,50,",
        "Steps": "Product,Step,Machine,Time per piece,Processing cost,Transfer lots / Gate,10,Saw|Out,2,0|7,2"
        " / Gate,20,Weld,3,,",
        "Stock": "Material,On hand,Unit / steel,5,kg",
        "Purchases": "Material,Date,Qty / steel,4,10",
        "BOM": "Product,Step,Material,Qty (g) / Gate,20,Steel,2500",
    },
}


def save(sheets):
    Path("shop").mkdir(exist_ok=True)
    for title, text in sheets.items():
        Path("shop", f"{title}.csv").write_text(text.replace(" / ", "\n"))
    return "shop"


@pytest.fixture
def read(folder):
    return lambda options=None, **sheets: gpujit.read(save(sheets), **options or {})


def steps(instance, key):
    return [step.get(key) for job in instance.to_dict()["jobs"] for step in job["operations"]]


def makespan(instance):
    return gpujit.solve(instance, max_iterations=20).schedule.makespan


@pytest.mark.parametrize("name", BOOKS)
def test_the_written_mapping_gives_the_same_instance_with_no_guess(cli, name):
    before = cli("convert", save(BOOKS[name]), "--json").stdout
    Path("shop.options").write_text("# mine\ntime-limit 3\n")
    for _ in range(2):
        assert json.loads(cli("inspect", "shop", "--json", "-o", "shop.options").stdout)["questions"] == []
    after, text = cli("convert", "shop", "--json"), Path("shop.options").read_text()
    assert after.stdout == before and " = " not in after.stderr and "not used" not in after.stderr
    assert text.startswith("# mine\ntime-limit 3\n") and text.count("--sheet-is") == len(BOOKS[name])


def test_cells_tell_the_machines_and_the_ties(cli):
    found = json.loads(cli("inspect", save(BOOKS["products"]), "--json").stdout)["sheets"]
    assert {each["title"]: (each["role"], [column["key"] for column in each["columns"]]) for each in found} == {
        "Stockholm orders": ("orders", ["job", "product", "quantity", "due", None]),
        "Routes": ("routes", ["product", "step", "machine", "unit_time"]),
        "Plant": ("machines", ["machine", None, "count"]),
    }
    assert re.search(r"Kit +machine +K1, K2", cli("inspect", "shop").stdout)


def test_all_questions_come_at_once_and_each_answer_settles_its_own(cli):
    save({"Jobs": "Job,Area,Duration,Ready,Due,Late cost / A,North,2,yes,03/04/2027,x / A,South,3,no,03/04/2027,x"})
    questions = json.loads(cli("inspect", "shop", "--json", "-o", "shop.options").stdout)["questions"]
    assert len(questions) == 6 and not questions[-1]["options"]
    refusal = cli("solve", "shop", status=2).stderr
    assert "gpujit inspect" in refusal and all(each["text"] in refusal for each in questions)
    for words in questions[0]["options"]:
        assert questions[0] not in json.loads(cli("inspect", "shop", "--json", *words).stdout)["questions"]
    text = Path("shop.options").read_text()
    for words in (each["options"][0] for each in questions[:-1]):
        text = text.replace(f"# {' '.join(words)}", " ".join(words))
    Path("shop.options").write_text(text)
    assert steps(
        gpujit.Instance.from_dict(json.loads(cli("convert", "shop", "--ignore", "Late cost").stdout)), "machine"
    ) == ["North", "South"]


def test_options_name_one_sheets_column_and_its_unit(read):
    options = {"sheet_is": {"Kit": "machines"}, "column_units": {"Jobs!T": "hours"}, "unit": "minutes"}
    options["columns"] = {"duration": "Jobs!T", "count": "Kit!T", "machine": ["Jobs!On", "Kit!What"]}
    instance = read(options, Jobs="Job,On,T / A,Saw,2", Kit="What,T / Saw,3")
    assert steps(instance, "duration") == [120] and instance.machines[0].count == 3
    for wrong in ({"sheet_is": {"Kit": "machine"}}, {"sheet_is": {"Kitt": "none"}}, {"column_units": {"Jobs!U": "h"}}):
        with pytest.raises(InputError, match="There is no role|there is no"):
            read(options | wrong)


@pytest.mark.parametrize(
    "sheets",
    [
        {"Orders": "Order,Duration / A,1 / A,2"},
        {"Orders": "Order,Machine,Duration / A,,1 / B,,2"},
        {"Orders": "Order,Operator,Duration / A,Ann,1 / B,Bo,2", "People": "Name / Ann / Bo"},
    ],
)
def test_no_machine_is_invented(read, sheets):
    with pytest.raises(InputError, match="--count machine=1"):
        read(**sheets)
    assert makespan(read({"count": ["machine=1"]})) == 3


def test_a_machine_that_is_down_gets_no_work(read):
    with pytest.warns(InputWarning, match='"down"'):
        instance = read(Orders=ORDERS, Machines="Machine,Group,Status / K1,Mill,running / K2,Mill,down")
    assert makespan(instance) == 5
    with pytest.raises(InputError, match='can only use "Mill"'):
        read(Machines="Machine,Active / Mill,no")


@pytest.mark.parametrize(
    ("people", "options", "end"),
    [
        ("Name,Count,Hours / Crew,4,6:00-7:00 / Crew,2,7:00-22:00", {}, 4),
        ("Name,Count / Crew,4", {"closed": ["Crew 1=2027-01-11"]}, 5),
        ("Name,Count / Crew,4", {"hours": "10:00-24:00", "round_the_clock": True}, 7),
    ],
)
def test_peoples_time_as_planners_state_it(read, people, options, end):
    machines = "Machine,Count,Needs,Hours / Mill,2,2 Crew,24/7"
    orders = "Order,Machine,Duration (h) / A,Mill,3 / B,Mill," + ("1 / C,Mill,1" if end == 4 else "2")
    assert makespan(read(MONDAY | options, Orders=orders, Machines=machines, People=people)) == end


def test_a_crew_with_a_column_for_each_shift_and_a_count_of_those_away(read):
    orders, shifts = "Order,Machine,Hours,Needs / A,Mill,3,5 Crew", "Shift,Days,Times / AM,daily,6-14 / PM,daily,14-22"
    assert makespan(read(MONDAY, Orders=orders, Shifts=shifts, People="Name,AM,PM / Crew,3,6")) == 11
    away = "Crew,Date,Count,Cause / Crew,2027-01-11,1,flu / Crew,2027-01-11,1,course"
    assert makespan(read(MONDAY, People="Name,Count / Crew,6", Absences=away)) == 27


def test_a_material_and_its_amount_beside_an_order(read):
    instance = read(Orders="Order,Duration,Material,Amount (g) / A,1,Steel,500", Stock="Name,Stock (kg) / steel,1")
    assert steps(instance, "uses") == [{"steel": 0.5}]


def test_either_of_two_people_and_a_named_person_with_the_skill(read):
    orders = "Order,Machine,Duration,Skill,Operator / A,Saw,1,,Ann|Bo / B,Mill,1,cut,Ann / C,Drill,1,cut,Bo"
    instance = read(Orders=orders, People="Name,Skills / Ann,cut / Bo, / Cy,cut")
    assert steps(instance, "needs") == [{"Ann or Bo": 1}, {"Ann": 1}, {"Bo": 1, "cut": 1}]


def test_overtime_and_limits_on_waits_say_what_they_mean(cli):
    save({"Orders": "Order,Machine,Duration (h),Operator,Max wait (h) / A,Mill,3,Ann,9", "People": "Name / Ann"})
    options = "--start", "2027-01-11", "--hours", "6:00-14:00", "--open", "Ann=2027-01-11 22:00..24:00"
    said = cli("convert", "shop", *options).stderr
    assert 'overtime of "Ann"' in said and "A limit on a wait counts only" in said


def test_headers_mean_what_they_say(read):
    instance = read({"unit": "hours"}, Jobs='Job,Duration (hour(s)),Due,"Priority (1-5, high to low)" / A,10,0,1')
    assert gpujit.solve(instance).cost == 160
    assert gpujit.solve(read(Jobs="Job,Duration,Due,Late penalty (one-off) / A,4,1,2000")).cost == 2000


def test_a_bill_counts_for_each_piece_in_the_stocks_unit(read):
    instance = read(**BOOKS["material"])
    assert steps(instance, "uses") == [None, {"steel": 7.5}, None, {"steel": 5}]
    assert instance.to_dict()["materials"] == [{"name": "steel", "stock": 5, "deliveries": [[4, 10]]}]
    assert steps(instance, "processing_cost")[0] == [0, 7] and instance.jobs[0].rejection_cost == 80
    with pytest.raises(InputError, match="row 2: .* in kg"):
        read(BOM="Product,Material,Qty (l) / Gate,steel,1")


def test_a_lot_that_is_too_big_takes_several_loads_of_whole_pieces(read):
    orders = "Order,Machine,Quantity,Time per order,Weight per piece (g) / A,Oven,200,6,3000"
    instance = read(Orders=orders, Machines="Machine,Capacity (kg) / Oven,400")
    assert steps(instance, "size") == [399, 201] and makespan(instance) == 12


@pytest.mark.parametrize(
    ("name", "row", "last"), [("products", ["N9", "Bench", 4], 36), ("material", ["C", "Gate", 1], 3)]
)
def test_a_template_keeps_the_products_so_that_a_new_order_is_one_row(cli, name, row, last):
    cli("convert", save(BOOKS[name]), "--template", "-o", "next.xlsx")
    book = openpyxl.load_workbook("next.xlsx")
    book["Orders"].append(row)
    book.save("next.xlsx")
    assert steps(gpujit.read("next.xlsx"), "duration")[-1] == last


def test_a_quote_is_for_all_lines_of_an_order(cli):
    routes = "Product,Machine,Duration / Bench,Saw,4 / Peg,Saw,1 / Gate,Booth,9"
    save({"Orders": "Order,Product,Due / N1,Bench,10 / N2,Peg, / N2,Gate,", "Routes": routes})
    Path("plan.csv").write_text("job,machine,start\nN1,Saw,6")
    assert json.loads(cli("quote", "shop", "plan.csv", "N2", "--max-iterations", 9, "--json").stdout)["end"] == 9


def test_progress_on_the_work_list_counts(read):
    instance = read(MONDAY, Orders="Order,Machine,Duration (h),Due (h) / A,Mill,4,4 / B,Mill,2,6")
    gpujit.write(gpujit.solve(instance), "plan.xlsx")
    book = openpyxl.load_workbook("plan.xlsx")
    book["work list"]["M1"], book["work list"]["M2"] = "Remaining (h)", 5
    book.save("plan.xlsx")
    old = gpujit.read_schedule("plan.xlsx", instance)
    assert gpujit.solve(instance, initial=old, now=3).schedule.makespan == 10


def excel(rows, edit, formats=()):
    book, saved, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cell, code in formats:
        book.active[cell].number_format = code
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            target.writestr(name, edit(source.read(name).decode()) if "sheet1" in name else source.read(name))
    with warnings.catch_warnings(action="error", category=DeprecationWarning):
        return gpujit.read(io.BytesIO(edited.getvalue()), unit="minutes")


def test_cells_as_other_programs_store_them():
    rows = [["job", "duration (mm:ss)"], ["A", 0.0625]]
    assert steps(excel(rows, lambda xml: xml.replace(">0.0625<", ">6.25E-2<"), [("B2", "[mm]:ss")]), "duration") == [90]
    with pytest.raises(InputError, match='row 2: due is "#N/A"'):
        excel([["job", "duration", "due"], ["A", 1, "#N/A"]], lambda xml: re.sub(r' r="\w+"', "", xml))
