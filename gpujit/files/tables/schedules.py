"""Schedules as tables: one row for each operation."""

from collections import Counter
from typing import Any

from gpujit.files.tables.columns import ACTUAL_COLUMNS, STATUS_WORDS
from gpujit.files.tables.headers import Headers
from gpujit.files.tables.sheet import TableOptions
from gpujit.files.tables.table import Table
from gpujit.model import Calendar
from gpujit.model.fields import Fields
from gpujit.reports.outcomes import job_outcomes
from gpujit.schedule import VERSION, Actual, Schedule, parse_placement

COLUMNS = {
    "job": "name,order",
    "index": "operation",
    "machine": "resource",
    "start": "start time,start date,begin,planned start",
    "end": "end time,end date,finish,planned end",
    # These are worked out anew from the times.
    **dict.fromkeys(("due", "early_by", "late_by", "version"), ""),
    **ACTUAL_COLUMNS,
}


def schedule_rows(schedule: Schedule) -> list[dict[str, Any]]:
    def moment(time: float | None) -> Any:
        return schedule.calendar.date_of(time) if schedule.calendar and time is not None else time

    outcomes = {(each.job, each.last): each for each in job_outcomes(schedule) if each.due}
    rows: list[dict[str, Any]] = []
    for step in schedule.operations:
        row = {**step._asdict(), "start": moment(step.start), "end": moment(step.end)}
        if outcomes:
            each = outcomes.get((step.job, step.index))
            row |= {
                "due": each and each.due and moment(each.due.closes),
                "early_by": each and each.early_by,
                "late_by": each and each.late_by,
            }
        rows.append(row | {"version": None if rows else VERSION})
    return rows


def read_schedule_table(source: bytes | str, path: str, options: TableOptions, calendar: Calendar | None) -> Schedule:
    table = Table.read(source, path, Headers(COLUMNS, "start", {}), options, ("job", "machine"))
    for version in set(table.amounts("version")):
        Fields({"version": version}, lambda: f"{table.place}: the schedule", ["version"]).check_version(VERSION)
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
    makespan, actuals = max(step.end or step.start for step in operations), None
    if ACTUAL_COLUMNS.keys() & table.position.keys():
        facts = (
            *(table.times(key, unit, calendar) for key in ("actual_start", "actual_end")),
            table.truths("done", STATUS_WORDS),
        )
        actuals = {step[:2]: Actual(*each) for step, *each in zip(operations, *facts, strict=True)}
    return Schedule(tuple(operations), float("nan"), True, makespan, {}, (), calendar, actuals=actuals)
