"""Instances as tables: one row for each operation."""

import re
import unicodedata
from collections.abc import Iterator
from datetime import date, datetime
from typing import Any

from gpujit.errors import InputError, show
from gpujit.files.tables.cells import parse_moment, unit_named
from gpujit.files.tables.table import Headers, Table, TableOptions
from gpujit.instance import Instance, plant_of
from gpujit.model import Calendar
from gpujit.model.validation import VERSION, Places

ALTERNATIVES = ""

Data = dict[str, Any]
JOB_COLUMNS = {
    "release": "release date,release time,released,ready,ready time,ready date,available,available from,arrival",
    "deadline": "hard deadline,latest end,latest finish",
    "due": "due date,due time,due by,due at,due on,date due,delivery,delivery date,promised date,target date",
    "due_from": "window start,window from,due start,earliest due,earliest due date",
    "due_to": "window end,window to,due end,due until,latest due,latest due date",
    "earliness_cost": "earliness,earliness penalty,earliness weight,early cost,early penalty,alpha",
    "tardiness_cost": "tardiness,tardiness penalty,tardiness weight,late cost,late penalty,lateness cost,beta",
    "tardiness_exponent": "",
    "flow_cost": "flow time cost,wip cost",
}
DUE_COLUMNS = ("due", "due_from", "due_to", "earliness_cost", "tardiness_cost", "tardiness_exponent")
OPERATION_COLUMNS = {
    "machine": "machine name,machine id,resource,work center,work centre,workstation,station,line",
    "duration": "processing time,process time,proc time,processing,run time,production time,time,p",
    "family": "setup family,product family,setup group",
    "holding_cost": "holding,storage cost,waiting cost",
    "fixed_start": "fixed,fixed start time,fixed start date,pinned start",
    "earliest_start": "",
    "planned_start": "",
    "stability_cost": "",
    **{f"operation_{key}": "" for key in DUE_COLUMNS},
}
INSTANCE_COLUMNS = dict.fromkeys(("makespan_cost", "idle_cost", "calendar_start", "calendar_unit", "version"), "")
JOB_NAMES = "name,job name,job id,job no,job number,order,order id,order no,order number,order name,work order,task,id"
COLUMNS = {"job": JOB_NAMES, **OPERATION_COLUMNS, **JOB_COLUMNS, **INSTANCE_COLUMNS, "step": "step no,operation number"}
TEXT_COLUMNS = ("job", "machine", "family", "calendar_start", "calendar_unit")
TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt")


def _only_value(table: Table, key: str, values: list[Any], rows: range | list[int], owner: str) -> Any:
    """A value that stands in one of these rows, or is the same in several."""
    first = None
    for row in rows:
        if values[row] is not None:
            first = row if first is None else first
            if values[row] != values[first]:
                hint = f" For one on each operation, name the column operation_{key}." if key in DUE_COLUMNS else ""
                table.refuse(row, key, f"{owner} has only one, and row {table.numbers[first]} says otherwise.{hint}")
    return None if first is None else values[first]


def _drop_total(table: Table) -> None:
    labels = [cell for cell in table.rows[-1] if isinstance(cell, str) and cell]
    if len(table.rows) > 1 and labels and labels[0].lower().rstrip(":") in TOTALS:
        table.rows.pop()
        table.warn(f"row {table.numbers.pop()} is a total, and is left out.")


def _read_column(table: Table, key: str, unit: str | None, calendar: Calendar | None) -> list[Any]:
    if key in TEXT_COLUMNS:
        return table.names(key)
    if key == "duration":
        return table.lengths(key, unit)
    if key.endswith(("_cost", "_exponent")) or key in ("version", "step"):
        return table.amounts(key, 1 / table.factor(key, unit))
    return table.times(key, unit, calendar)


def _rows_by_job(table: Table, columns: dict[str, list[Any]]) -> dict[str, list[int]]:
    jobs: dict[str, list[int]] = {}
    name, continued = None, []
    for row, cell in enumerate(columns.get("job") or map(str, range(len(table.rows)))):
        if cell is None:
            if name is None or "machine" not in columns:
                table.refuse(row, "job", "Each row needs the name of its job.")
            continued.append(table.numbers[row])
        name = cell or name
        jobs.setdefault(str(name), []).append(row)
    if continued:
        table.warn(
            f"{len(continued)} rows, from row {continued[0]}, name no job and are taken to continue the one above."
        )
    if steps := columns.get("step"):
        for rows in (rows for rows in jobs.values() if len(rows) > 1):
            for row in (row for row in rows if steps[row] is None):
                table.refuse(row, "step", "Each operation of a route needs its number.")
            rows.sort(key=steps.__getitem__)
    return jobs


def _refuse_alternatives(table: Table, machines: list[Any]) -> None:
    names = set(machines) - {None}
    for name in sorted(names):
        parts = re.split(r"\s*[/,;+]\s*", name)
        if re.search(r"\|| or ", name) or (
            len(parts) > 1 and (names & set(parts) or all(re.search(r"\D\d+$", p) for p in parts))
        ):
            table.refuse(machines.index(name), "machine", ALTERNATIVES)


def _warn_of_lookalikes(table: Table, key: str, names: list[Any]) -> None:
    """A typing slip in a name makes a second machine, and so a schedule that the shop cannot run."""
    first: dict[str, str] = {}
    for name in filter(None, dict.fromkeys(names)):
        known = first.setdefault(" ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split()), name)
        if known != name:
            row = table.numbers[names.index(name)]
            table.warn(f"the {key} {show(name)} in row {row} is taken to be another than {show(known)}.")
            return


def _with_window(table: Table, entry: Data, row: int, prefix: str) -> Data:
    window = entry.pop("due_from", None), entry.pop("due_to", None)
    if window != (None, None):
        key = prefix + ("due_to" if window[0] is None else "due_from")
        if None in window or "due" in entry:
            table.refuse(row, key, f"Give either {prefix}due, or both {prefix}due_from and {prefix}due_to.")
        entry["due"] = list(window)
    return entry


def calendar_from(start: Any, unit: str | None, date_order: str | None) -> Calendar | None:
    if start is None:
        return None
    if unit is None:
        raise InputError("--start needs --unit too: seconds, minutes, hours, days or weeks.")
    return Calendar(parse_moment("--start", start, date_order, date.today()), unit)


def read_table(
    source: bytes | str, path: str, options: TableOptions, start: Any, unit: str | None
) -> tuple[Data, str, Places, str | None]:
    """The dictionary form, where it and its jobs stand in the file, and its unit of time."""
    table = Table(source, path, Headers(COLUMNS, "duration", options.columns), options, TEXT_COLUMNS)
    _drop_total(table)
    every = range(len(table.rows))
    own_start, own_unit = (
        _only_value(table, k, table.names(k), every, "A table") for k in ("calendar_start", "calendar_unit")
    )
    if own_start and (start or unit):
        raise InputError(f"{table.place}: the table has its own calendar_start, so leave out --start and --unit.")
    unit = (
        unit
        or (own_unit and unit_named(own_unit))
        or table.units.get("duration")
        or next(iter(table.units.values()), None)
    )
    calendar = calendar_from(start or own_start, unit, options.date_order)
    columns = {key: _read_column(table, key, unit, calendar) for key in table.position}
    _refuse_alternatives(table, columns.get("machine", []))
    _warn_of_serial_dates(table, columns, calendar)
    for key in ("job", "machine", "family"):
        _warn_of_lookalikes(table, key, columns.get(key, []))

    data: Data = {
        key: _only_value(table, key, columns[key], every, "A table")
        for key in ("makespan_cost", "idle_cost", "version")
        if key in columns
    }
    data |= {"calendar": calendar and {"start": calendar.start, "unit": calendar.unit}, "jobs": []}
    of_job = [(key, columns[key]) for key in JOB_COLUMNS if key in columns]
    of_row = [(key.removeprefix("operation_"), columns[key]) for key in OPERATION_COLUMNS if key in columns]
    jobs = _rows_by_job(table, columns)
    for name, rows in jobs.items():
        job = {
            key: value
            for key, values in of_job
            if (value := _only_value(table, key, values, rows, "A job")) is not None
        }
        steps = [
            _with_window(table, {k: values[row] for k, values in of_row if values[row] is not None}, row, "operation_")
            for row in rows
        ]
        data["jobs"].append({"name": name, "operations": steps, **_with_window(table, job, rows[0], "")})
    routes = list(jobs.values())
    return data, table.place, lambda job, index: f"row {table.numbers[routes[job][index or 0]]}", unit


def _warn_of_serial_dates(table: Table, columns: dict[str, list[Any]], calendar: Calendar | None) -> None:
    dues = [value for value in columns.get("due", []) if value is not None]
    if calendar and dues and not isinstance(dues[0], datetime):
        today = (calendar.start.date() - date(1899, 12, 30)).days
        if all(abs(due - today) < 400 for due in dues):
            table.warn(
                f"due dates such as {dues[0]} are read as {calendar.unit} from the start. "
                "If they are dates, format them so."
            )


def _flat(entry: Data, prefix: str) -> Data:
    if isinstance(entry.get("due"), list):
        entry["due_from"], entry["due_to"] = entry.pop("due")
    return {prefix + key if key in DUE_COLUMNS else key: value for key, value in entry.items()}


def _losses(instance: Instance) -> Iterator[str]:
    if instance.links:
        yield "the links"
    used = plant_of(instance).used
    for machine in instance.machines:
        if machine.families:
            yield f"the setups of machine {show(machine.name)}"
        elif machine.name not in used:
            yield f"the unused machine {show(machine.name)}"
    for job in instance.jobs:
        if any(due and due.tardiness_steps for due in (job.due, *(step.due for step in job.operations))):
            yield f"the tardiness_steps of job {show(job.name)}"


def instance_rows(instance: Instance, path: str) -> list[Data]:
    for loss in _losses(instance):
        raise InputError(f"{path}: a table cannot hold {loss}. Write .json instead.")
    data, rows = instance.to_dict(), []
    for job in data["jobs"]:
        name, steps = job.pop("name"), job.pop("operations")
        rows += [
            {"job": name, **_flat(step, "operation_"), **(_flat(job, "") if k == 0 else {})}
            for k, step in enumerate(steps)
        ]
    rows[0] |= {key: data[key] for key in ("makespan_cost", "idle_cost") if key in data} | {"version": VERSION}
    rows[0] |= {f"calendar_{key}": value for key, value in data.get("calendar", {}).items()}
    used = [key for key in COLUMNS if any(key in row for row in rows)]
    return [{key: row.get(key) for key in used} for row in rows]
