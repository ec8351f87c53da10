"""Schedules and fronts as rows, and as tables of pandas or Polars, which are imported only here and only on demand."""

from collections.abc import Sequence
from typing import Any

from gpujit.errors import InputError, check_choice
from gpujit.model.records import Placement
from gpujit.timetable import Timetable, pins_of, record_of, version_of
from gpujit.views.outcomes import job_outcomes, resources_by_step


def schedule_rows(schedule: Timetable, *, for_pinning: bool = False) -> list[dict[str, Any]]:
    def moment(time: float | None) -> Any:
        return schedule.calendar.date_of(time) if schedule.calendar and time is not None else time

    outcomes = {(each.job, each.last): each for each in job_outcomes(schedule) if each.due}
    rows, record = list[dict[str, Any]](), record_of(schedule)
    resources = resources_by_step(schedule)
    for step in schedule.operations:
        row = {**step._asdict(), "start": moment(step.start), "end": moment(step.end)}
        if resources:
            row["resources"] = ", ".join(resources.get(step[:2], ())) or None
        if outcomes:
            each = outcomes.get((step.job, step.index))
            row |= {
                "due": each and each.due and moment(each.due.closes),
                "early_by": each and each.early_by,
                "late_by": each and each.late_by,
            }
        if for_pinning or pins_of(schedule):
            row["pinned"] = "yes" if step[:2] in pins_of(schedule) else None
        if record:
            row["as_of"] = moment(record.as_of) if step.start < record.as_of else None
            row |= {"still_needs": record.still_needs.get(step[:2])} if record.still_needs else {}
        rows.append(row)
    if schedule.rejected:
        empty = dict.fromkeys(rows[0] if rows else Placement._fields)
        rows = [row | {"rejected": None} for row in rows] + [
            empty | {"job": job, "rejected": "yes"} for job in schedule.rejected
        ]
    return [row | {"version": None if k else version_of(schedule)} for k, row in enumerate(rows)]


def _frame(columns: dict[str, list[Any]], library: str) -> Any:
    check_choice("library", library, ("pandas", "polars"))
    try:
        if library == "pandas":
            from pandas import DataFrame
        else:
            from polars import DataFrame
    except ImportError:
        raise InputError(f"to_frame needs {library}. Install it, or write a .csv file instead.") from None
    for key, values in columns.items():  # Polars takes a column's type from its first value.
        if any(isinstance(value, float) for value in values):
            columns[key] = [value if value is None else float(value) for value in values]
    return DataFrame(columns)


def schedule_frame(schedule: Timetable, library: str) -> Any:
    rows = schedule_rows(schedule)
    keys = [key for key in rows[0] if key != "version"] if rows else ["job", "index", "machine", "start", "end"]
    return _frame({key: [row[key] for row in rows] for key in keys}, library)


def front_frame(segments: Sequence[Any], library: str) -> Any:
    columns = {
        f"{name}_{side}": [getattr(segment, name)[end] for segment in segments]
        for name in ("makespan", "cost")
        for end, side in enumerate(("from", "to"))
    }
    return _frame(columns | {"sequence": [list(segment.sequence) for segment in segments]}, library)
