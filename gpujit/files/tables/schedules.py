"""Schedules as tables: one row for each operation."""

from collections import Counter
from datetime import datetime
from typing import Any

from gpujit.files.tables.cells import TRUTHS, name_in
from gpujit.files.tables.columns import ACTUAL_COLUMNS
from gpujit.files.tables.columns import COLUMNS as ORDERS
from gpujit.files.tables.headers import Headers
from gpujit.files.tables.layouts import row_of_units, without_totals
from gpujit.files.tables.progress import read_progress
from gpujit.files.tables.sheet import TableOptions, sheet_of
from gpujit.files.tables.table import Table, are_serial_dates
from gpujit.instance import Instance, notes_of, plant_of
from gpujit.model import Calendar
from gpujit.model.fields import Fields
from gpujit.model.records import Placement, Record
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


def _quantities(table: Table, operations: list[Placement], instance: Instance | None) -> list[Any]:
    """From the plan, or else from the orders."""
    columns = notes_of(instance).columns if instance and "quantity_done" in table.position else {}
    own = next((cells for title, cells in columns.items() if Headers(ORDERS, "job", {}).key(title) == "quantity"), None)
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
    """A cell says yes or no, or else gives the start, which then replaces the row's own."""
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


def read_schedule_table(source: Any, path: str, options: TableOptions, instance: Instance | None) -> Schedule:
    calendar = instance.calendar if instance else None
    headers = Headers(COLUMNS, "start", {})
    sheet = row_of_units(sheet_of(options.grids(source, path, headers.score, 100)[0], headers), headers)
    table = Table(without_totals(sheet, headers), headers, options, ("job", "machine", "resources"))
    for version in set(table.amounts("version")):
        Fields({"version": version}, lambda: f"{table.place}: the schedule", ["version"]).check_version(VERSION)
    is_out = table.column("rejected", lambda cell: TRUTHS[name_in(cell).lower()])
    rejected = tuple(str(job) for job, mark in zip(table.names("job"), is_out, strict=True) if mark)
    for listed in (table.rows, table.numbers):
        listed[:] = [each for each, mark in zip(listed, is_out, strict=True) if not mark]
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
