"""Schedules as tables: one row for each operation."""

from collections import Counter
from datetime import datetime
from typing import Any

from gpujit.errors import InputError, show
from gpujit.files.tables.cells import TRUTHS, name_in
from gpujit.files.tables.columns import ACTUAL_COLUMNS
from gpujit.files.tables.grid import Book, first_rows
from gpujit.files.tables.headers import Vocabulary
from gpujit.files.tables.layouts import row_of_units, without_totals
from gpujit.files.tables.mapping import TableOptions
from gpujit.files.tables.progress import read_progress
from gpujit.files.tables.roles import ORDERS
from gpujit.files.tables.sheet import Headers, JoinedRow, Sheet, one_grid, sheet_of
from gpujit.files.tables.table import Table, are_serial_dates
from gpujit.instance import Instance, notes_of, plant_of
from gpujit.model import Calendar
from gpujit.model.fields import Fields
from gpujit.model.records import Notes, Placement, Record
from gpujit.schedule import Schedule, parse_placement
from gpujit.timetable import VERSION

COLUMNS = {
    "job": "name,order",
    "index": "operation",
    "machine": "resource",
    "start": "start time,start date,begin,planned start",
    "end": "end time,end date,finish,planned end",
    # These are worked out anew from the times.
    **dict.fromkeys(("due", "early_by", "late_by", "resources", "version"), ""),
    "pinned": "pin,fixed,locked,lock,frozen,firm,fixed start,pinned start",
    "rejected": "declined",
    "as_of": "",
    "still_needs": "",
    "quantity": "qty",
    **ACTUAL_COLUMNS,
}
PLAN = Vocabulary(COLUMNS, "start")
WORK_LIST = Vocabulary({"job": "jobs", "step": "", **ACTUAL_COLUMNS}, "job")


def _quantities(table: Table, operations: list[Placement], instance: Instance | None) -> list[Any]:
    """Return the quantities from the plan, or else from the orders."""
    columns = notes_of(instance).columns if instance and "quantity_done" in table.position else {}
    own = next((cells for title, cells in columns.items() if ORDERS.key(title) == "quantity"), None)
    if "quantity" in table.position or not (instance and own):
        return table.amounts("quantity")
    numbers = (plant_of(instance).number.get(step[:2]) for step in operations)
    return [None if k is None or own[k] == "" else table.spelling.number(own[k]) for k in numbers]


def _record(table: Table, operations: list[Placement], calendar: Calendar | None) -> Record | None:
    unit, fields = calendar.unit if calendar else None, Fields({}, lambda: f"{table.place}: the schedule", (), calendar)
    times = [fields.as_time("as_of", time) for time in table.times("as_of", unit, calendar) if time is not None]
    needs = zip(operations, table.lengths("still_needs", unit), strict=True)
    return Record(max(times), {step[:2]: work for step, work in needs if work is not None}) if times else None


def _pins(table: Table, operations: list[Placement], calendar: Calendar | None) -> frozenset[tuple[str, int]]:
    """Return the steps that are pinned.

    A cell says yes or no, or else gives the start, which then replaces the row's own.
    """
    marks = table.column("pinned", lambda cell: TRUTHS.get(name_in(cell).lower()))
    if any(mark is None and name is not None for mark, name in zip(marks, table.names("pinned"), strict=True)):
        fields = Fields({}, lambda: f"{table.place}: the schedule", (), calendar)
        for cells, mark in zip(table.rows, marks, strict=True):
            cells[table.position["pinned"]] = cells[table.position["pinned"]] if mark is None else ""
        for row, time in enumerate(table.times("pinned", calendar.unit if calendar else None, calendar)):
            if time is not None:
                marks[row], operations[row] = (
                    True,
                    operations[row]._replace(start=fields.as_time("pinned", time), end=None),
                )
    return frozenset(step[:2] for step, mark in zip(operations, marks, strict=True) if mark)


def _add_progress(plan: Sheet, book: Book, title: str, instance: Instance | None) -> None:
    """Move to the plan what someone has written of progress on another of its sheets, such as the work list."""
    headers, notes = Headers(WORK_LIST, TableOptions(), title), notes_of(instance) if instance else Notes(None, {})
    header = [cell for cell in headers.header(first_rows(book.grid(title).rows)) if cell not in notes.columns]
    if "job" not in (keys := headers.keys(header)) or keys.isdisjoint(ACTUAL_COLUMNS):
        return
    sheet, places, counts = sheet_of(book.grid(title), headers), dict[tuple[str, str], list[int]](), Counter[str]()
    for row, cells in enumerate(plan.rows if plan.find("job") else ()):
        job = name_in(cells[plan.find("job")[0]])
        index, counts[job] = next((name_in(cells[k]) for k in plan.find("index")), str(counts[job])), counts[job] + 1
        number = plant_of(instance).number.get((job, int(index))) if instance and index.isdecimal() else None
        own = notes.steps[number] if notes.steps and number is not None else None
        places.setdefault((job, index if own is None else name_in(own)), []).append(row)
    for k in (k for k in sheet.find(*ACTUAL_COLUMNS) if sheet.header[k] in header and sheet.filled(k)):
        column = sheet.header[k]
        if not (same := [j for j in plan.find(column.key or "") if plan.filled(j)]):
            for j in plan.find(column.key or ""):
                plan.header[j].key, plan.header[j].is_ignored = None, True
            plan.add(column, [""] * len(plan.rows))
        for number, cells in (each for each in zip(sheet.numbers, sheet.rows, strict=True) if each[1][k] != ""):
            rows = places.get(tuple(name_in(cells[j]) for key in ("job", "step") for j in sheet.find(key)[:1]), [])  # type: ignore[arg-type]
            target = same[0] if same else -1
            is_alike = plan.header[target].says.unit == column.says.unit
            if len(rows) != 1 or plan.rows[rows[0]][target] not in ("", cells[k]) or not is_alike:
                cause = f"{show(column)} fits no one step, or differs from the plan"
                raise InputError(f"{sheet.place}, row {number}: {cause}. Write it in {plan.place}.")
            plan.rows[rows[0]][target] = cells[k]
            plan.numbers[rows[0]] = JoinedRow.of(plan.numbers[rows[0]], sheet.place, number)


def read_schedule_table(source: Any, path: str, options: TableOptions, instance: Instance | None) -> Schedule:
    calendar = instance.calendar if instance else None
    headers = Headers(PLAN, options)
    grid = one_grid(source, path, options, headers.score, 100)
    sheet = without_totals(row_of_units(sheet_of(grid, headers), headers))
    for title in () if isinstance(source, str) or options.sheet else (t for t in source.titles if t != grid.title):
        _add_progress(sheet, source, title, instance)
    table = Table(sheet, PLAN, options, ("job", "machine", "resources"))
    for version in set(table.amounts("version")):
        Fields({"version": version}, lambda: f"{table.place}: the schedule", ["version"]).check_version(VERSION)
    is_out = table.truths("rejected")
    rejected = tuple(str(job) for job, mark in zip(table.names("job"), is_out, strict=True) if mark)
    kept = [row for row, mark in enumerate(is_out) if not mark]
    table.rows, table.numbers = [table.rows[row] for row in kept], [table.numbers[row] for row in kept]
    if calendar and table.rows:
        starts = table.times("start", calendar.unit, calendar)
        table.expects_dates = isinstance(starts[0], datetime) or are_serial_dates(starts, calendar)
    unit = calendar.unit if calendar else None
    columns = table.names("job"), table.amounts("index"), table.names("machine")
    mentions: Counter[str] = Counter()
    operations = []
    for number, *values in zip(
        table.numbers, *columns, *(table.times(key, unit, calendar) for key in ("start", "end")), strict=True
    ):
        entry = dict(zip(COLUMNS, values, strict=False))
        entry["index"] = mentions[entry["job"]] if entry["index"] is None else entry["index"]
        mentions[entry["job"]] += 1
        operations.append(parse_placement(entry, f"{table.place}, row {number}: the operation", calendar))
    makespan, actuals = max((step.end or step.start for step in operations), default=0), None
    if ACTUAL_COLUMNS.keys() & table.position.keys():
        facts = read_progress(table, unit, calendar, _quantities(table, operations, instance))
        actuals = {step[:2]: fact for step, fact in zip(operations, facts, strict=True)}
    record, pins = _record(table, operations, calendar), _pins(table, operations, calendar)
    named = {
        step[:2]: text.split(", ") for step, text in zip(operations, table.names("resources"), strict=True) if text
    }
    return Schedule(
        tuple(operations), float("nan"), True, makespan, {}, (), calendar, None, actuals, record, pins, named, rejected
    )
