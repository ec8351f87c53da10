"""People, tools and ovens in workbooks, in options and in the public sets' formats."""

import io

import pytest
from openpyxl import Workbook, load_workbook

import gpujit
from gpujit import InputError, InputWarning
from gpujit.files.template import write_template

pytestmark = pytest.mark.filterwarnings("error::gpujit.InputWarning")


def read(options=None, **sheets):
    book, content = Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for line in text.split(" / "):
            sheet.append([int(cell) if cell.isdigit() else cell or None for cell in line.split("|")])
    book.save(content)
    return gpujit.read(io.BytesIO(content.getvalue()), **options or {})


def orders(header="", a="", b=""):
    return f"Order|Machine|Duration|Due|{header} / A|Weld|4|4|{a} / B|Kiln|4|4|{b}"


def needs(instance, key="needs"):
    return [job["operations"][0].get(key) for job in instance.to_dict()["jobs"]]


@pytest.mark.parametrize(
    "people",
    [
        "Name|Skills / Ann|welding, firing / Bo|welding",
        "Employee|Skill / Ann|welding / Ann|firing / Bo|welding",
        "Name|welding|firing / Ann|x|2 / Bo|yes|",
    ],
)
def test_skills_come_as_a_list_a_long_table_or_a_matrix(people):
    instance = read(Orders=orders("Skill|Operators", "Welding|2", "firing|1"), People=people)
    assert [(each.name, each.skills) for each in instance.resources] == [
        ("Ann", ("welding", "firing")),
        ("Bo", ("welding",)),
    ]
    assert needs(instance) == [{"welding": 2}, {"firing": 1}]


def test_a_column_of_moulds_goes_with_a_sheet_of_stock():
    instance = read(Orders=orders("Mould", "2 cavity", "M 4"), Moulds="Mould|In stock / 2 cavity|1 / M 4|3")
    assert needs(instance) == [{"2 cavity": 1}, {"M 4": 1}] and instance.resources[1].count == 3


def test_a_station_has_needs_and_an_absence_is_one_persons():
    machines, leave = "Machine|Operators / Weld|2 / Kiln|", "Name|From|To / Bo|2026-03-03|2026-03-03"
    options = {"start": "2026-03-02 00:00", "unit": "hours"}
    instance = read(options, Orders=orders(), Machines=machines, Staff="Name / Ann / Bo", Absences=leave)
    assert instance.machines[0].needs == (("operator", 2),) and not instance.closed
    assert [each.closed for each in instance.resources] == [(), ((24, 48),)]


def test_a_weight_beside_an_oven_is_a_size():
    instance = read(Orders=orders("Weight", "30", "40"), Machines="Machine|Capacity (kg) / Weld| / Kiln|100")
    assert needs(instance, "size") == [None, 40] and instance.jobs[1].due.tardiness_cost == 1
    with pytest.raises(InputError, match="may be no cost"):
        read(Orders=orders("Weight|Size", "3|1", "4|1"), Machines="Machine|Capacity / Weld| / Kiln|100")


def test_a_capacity_may_stand_on_a_steps_row():
    instance = read(Orders=orders("Size|Capacity", "|", "2|5"))
    assert needs(instance, "size") == [None, 2] and instance.to_dict()["machines"] == [{"name": "Kiln", "capacity": 5}]


def test_what_has_no_effect_is_named():
    with pytest.warns(InputWarning, match="no step or machine needs anything"):
        assert not read(Orders=orders(), Staff="Name / Ann").resources
    with pytest.warns(InputWarning, match="Capacity"):
        assert not read(Orders=orders(), Machines="Machine|Capacity (h/day) / Weld|8 / Kiln|8").machines[0].capacity
    with pytest.warns(InputWarning, match="Size"):
        read(Orders=orders("Size", "XL", "M"))


def test_options_state_it_all_and_every_file_holds_it(tmp_path):
    options = {"resource": ["Jig 4=1", "Crew=3"], "needs": ["Weld=Jig 4, 2 Crew"], "capacity": ["Kiln=5"]}
    options |= {"setup_cost": ["2", "Weld=3"], "closed": ["Crew=1..2"], "count": ["Weld=unlimited"]}
    instance = read(options, Orders=orders("size|setup_needs", "|Crew", "2|"))
    data = instance.to_dict()
    assert (data["version"], data["setup_cost"], data["resources"][1]) == (
        4,
        2,
        {"name": "Crew", "count": 3, "closed": [[1, 2]]},
    )
    assert dict(instance.machines[0].needs) == {"Jig 4": 1, "Crew": 2}
    write_template(instance, str(tmp_path / "shop.xlsx"))
    assert gpujit.read(tmp_path / "shop.xlsx").to_dict() == data
    schedule = gpujit.solve(instance, None, 2, threads=1).schedule
    for name in ("plan.json", "plan.csv", "plan.xlsx", "plan.html", "plan.svg"):
        gpujit.write(schedule, tmp_path / name)
    for name in ("plan.json", "plan.csv", "plan.xlsx"):
        assert (
            "2 Crew"
            in gpujit.read_schedule(tmp_path / name).to_dict()["operations"][schedule.sequence.index(0)]["resources"]
        )
    rows = list(load_workbook(tmp_path / "plan.xlsx")["people and tools"].values)
    assert [(row[0], *row[-2:]) for row in rows[1:]] == [("Jig 4", 0, 5), ("Crew", 0, 1), ("Crew", 2, 5)]
    assert "Crew (3)" in (tmp_path / "plan.html").read_text()


PROJECT = """n_tasks = 2; n_res = 1; d = [2, 3]; rr = array2d(1..1, 1..2, [2, 2]); rc = [3]; % a remark
suc = [{}, {}]; t_max = 9; deadline = array2d(1..2, 1..3, [0, 1, 5, 1, 1, 2]);"""


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        ("\\\\ machines\n2\n5\n1\nJ1 0 3 3 4 1\n1\nJ2 0 2 2 4 2\n1\n1 2\n", 2 * 3),
        ("NOP: 2\nNINT: 2\n0 3 1\n3 99 2\n1 4 4\n2 4 4\n", 3),
        (PROJECT, 2),
        ("2\n10\n4 4 5 1 0\n3 5 5 2 1\nEnd Problem Specification", 1),
    ],
)
def test_the_public_formats_are_recognised(text, optimum):
    assert gpujit.solve(gpujit.read(io.StringIO(text)), None, 20, threads=1).cost == optimum
