"""Reads an instance from a table: each layout gives plain rows, and one interpreter reads those."""

import unicodedata
from collections.abc import Callable
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

from gpujit.errors import InputError, show
from gpujit.files.opening_hours import hours_in, machine_entry, machine_names, period_in
from gpujit.files.tables import layouts
from gpujit.files.tables.cells import parse_due_time, parse_moment, unit_named
from gpujit.files.tables.columns import (
    ACTUAL_COLUMNS,
    COLUMNS,
    LENGTH_COLUMNS,
    MACHINE_COLUMNS,
    STATUS_WORDS,
    TEXT_COLUMNS,
)
from gpujit.files.tables.doubts import unfit_columns
from gpujit.files.tables.headers import Headers, letters, split_header
from gpujit.files.tables.routes import (
    Columns,
    Data,
    by_quantity,
    jobs_of,
    machine_choices,
    only_value,
    predecessors,
    rows_by_job,
    steps_of,
)
from gpujit.files.tables.sheet import TableOptions, sheet_of
from gpujit.files.tables.table import Table
from gpujit.model import UNITS, Calendar
from gpujit.model.fields import Fields
from gpujit.model.hours import parse_hours, working_day
from gpujit.model.validation import Places
from gpujit.schedule import Actual


class Reading(NamedTuple):
    data: Data  # the instance's dictionary
    place: str
    places: Places | None
    unit: str | None
    calendar: Calendar | None
    actuals: dict[tuple[str, int], Actual] | None
    account: list[str]  # how it was read


def calendar_from(start: Any, unit: str | None, date_order: str | None) -> Calendar | None:
    if start is None:
        return None
    if unit is None:
        raise InputError("--start needs --unit too: seconds, minutes, hours, days or weeks.")
    return Calendar(parse_moment("--start", start, date_order, datetime.now()), unit)


def _table_of(source: bytes | str, path: str, options: TableOptions) -> Table:
    headers = Headers(COLUMNS, "duration", options.columns, options.ignore)
    grid, *others = options.grids(source, path, headers.score, 100)
    sheet = layouts.without_totals(layouts.row_of_units(sheet_of(grid, headers), headers), headers)
    for other in others:
        if (first := next(other.rows, None)) is None:
            continue
        orders = sheet_of(other._replace(rows=iter([first, *other.rows])), headers)
        if whole := layouts.joined(
            sheet, layouts.without_totals(layouts.row_of_units(orders, headers), headers), headers
        ):
            sheet = whole
        else:
            sheet.notes.append(f"{other.place.rpartition(', ')[2]} is left out")
    for step in layouts.STEPS:
        sheet = step(sheet, headers)
    return Table(sheet, headers, options, TEXT_COLUMNS, list(unfit_columns(sheet, headers)))


def _unit_of(table: Table, has_dates: bool) -> str | None:
    """The durations' own unit, or else another column's."""
    own = "duration" if "duration" in table.position else "unit_time"
    if own in table.units or not table.units:
        return table.units.get(own)
    key = min(table.units, key=lambda key: key.endswith("_cost"))
    if (has_dates and key.endswith("_cost")) or len(
        {unit for k, unit in table.units.items() if k.endswith("_cost") == key.endswith("_cost")}
    ) > 1:
        raise InputError(
            f"{table.place}: {table.title(own)} names no unit. Give it with --unit, such as --unit minutes."
        )
    table.warn(f"the duration names no unit, and is taken to be in {table.units[key]}, as {table.title(key)} is.")
    return table.units[key]


def _use_working_days(table: Table, hours: Any, calendar: Calendar) -> None:
    week = parse_hours(Fields({"hours": hours}, lambda: "--hours: the shop", ["hours"], calendar))
    assert week
    day, whole = working_day(week)
    table.seconds_in = {**UNITS, "days": day, "weeks": whole}
    texts = (str(row[table.position[key]]) for key in LENGTH_COLUMNS if key in table.position for row in table.rows)
    if {"days", "weeks"} & {calendar.unit, *table.units.values()} or any("d" in text or "w" in text for text in texts):
        lengths = f"{float(day) / 3600:g} hours, and a week has {float(whole) / 3600:g}"
        table.sheet.notes.append(f"in durations and costs a day is a working day of {lengths}")


def _read_column(table: Table, key: str, unit: str | None, calendar: Calendar | None, day_end: timedelta) -> list[Any]:
    if key in TEXT_COLUMNS:
        return table.names(key)
    if key in LENGTH_COLUMNS:
        return table.lengths(key, unit)
    if key in ("pausable", "done"):
        return table.truths(key, STATUS_WORDS if key == "done" else None)
    if key.endswith("_cost"):
        return table.rates(key, unit)
    if key.endswith("_exponent") or key in ("version", "step", "quantity", "count"):
        return table.amounts(key)
    return table.times(key, unit, calendar, day_end if key.endswith(("due", "due_to", "deadline")) else timedelta())


def _warn_of_lookalikes(table: Table, key: str, names: list[Any]) -> None:
    """A typing slip in a name makes a second machine, and so a schedule that the shop cannot run."""
    first: dict[str, str] = {}
    for name in filter(None, dict.fromkeys(names)):
        known = first.setdefault(" ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split()), name)
        if known != name:
            row = table.numbers[names.index(name)]
            table.warn(f"the {key} {show(name)} in row {row} is taken to be another than {show(known)}.")
            return


def _warn_of_serial_dates(table: Table, columns: dict[str, list[Any]], calendar: Calendar | None) -> None:
    dues = [value for value in columns.get("due", []) if value is not None]
    if calendar and dues and not isinstance(dues[0], datetime):
        today = (calendar.start.date() - date(1899, 12, 30)).days
        if all(abs(due - today) < 400 for due in dues):
            table.warn(
                f"due dates such as {dues[0]} are read as {calendar.unit} from the start. "
                "If they are dates, format them so."
            )


def _add_machines(table: Table, columns: Columns, data: Data, calendar: Calendar | None) -> None:
    """The columns that belong to a row's machine."""
    names, machines = machine_names(data), columns.get("machine", [None] * len(table.rows))
    readers: dict[str, Callable[[Any], Any]] = {
        "count": lambda count: count,
        "hours": hours_in,
        "closed": lambda text: [period_in(part, calendar, table.spelling.order) for part in text.split(";")],
    }
    for key in (key for key in MACHINE_COLUMNS if key in columns):
        rows: dict[str, list[int]] = {}
        for row in (row for row, value in enumerate(columns[key]) if value is not None):
            if isinstance(machines[row], list):
                table.refuse(row, key, f"The row has several machines. Say which is meant with --{key} MACHINE=...")
            rows.setdefault(machines[row] or names[0], []).append(row)
        for name, own in rows.items():
            value = only_value(table, key, columns[key], own, "A machine")
            try:
                machine_entry(data, name, names, table.place)[key] = readers[key](value)
            except InputError as error:
                table.refuse(own[0], key, str(error))


def _account(table: Table, unit: str | None, options: TableOptions) -> list[str]:
    def entry(key: str) -> str:
        header = table.header[table.position[key]]
        return key if split_header(header).name == letters(key) and key not in table.units else f"{header} = {key}"

    keys = sorted(table.position, key=table.position.__getitem__)
    assumed = [f"durations and costs count {unit}"] * bool(unit) + table.sheet.notes
    if any(key.endswith(("due", "due_to", "deadline")) for key in table.dates_alone):
        meaning = f"{options.due_time} that day" if options.due_time else "the midnight that begins it (see --due-time)"
        assumed.append(f"a due date without a time of day means {meaning}")
    assumed += [f"left out: {', '.join(map(show, options.ignore))}"] * bool(options.ignore)
    lines = [f"Read {table.place}: {', '.join(map(entry, keys))}."]
    return lines + [f"{text[0].upper()}{text[1:]}." for text in ["; ".join(assumed)] if text]


def read_table(
    source: bytes | str, path: str, options: TableOptions, start: Any = None, unit: str | None = None, hours: Any = None
) -> Reading:
    """`hours` are the shop's, by which days in durations and costs are working days."""
    table = _table_of(source, path, options)
    every = range(len(table.rows))
    own_start, own_unit = (
        only_value(table, k, table.names(k), every, "A table") for k in ("calendar_start", "calendar_unit")
    )
    if own_start and (start or unit):
        raise InputError(f"{table.place}: the table has its own calendar_start, so leave out --start and --unit.")
    unit = unit or (own_unit and unit_named(own_unit)) or _unit_of(table, bool(start or own_start))
    calendar, day_end = calendar_from(start or own_start, unit, options.date_order), parse_due_time(options.due_time)
    if hours and calendar and not table.is_own:
        _use_working_days(table, hours, calendar)
    columns = {key: _read_column(table, key, unit, calendar, day_end) for key in table.position}
    _warn_of_serial_dates(table, columns, calendar)
    for key in ("job", "machine", "family"):
        _warn_of_lookalikes(table, key, columns.get(key, []))

    jobs = rows_by_job(table, columns)
    if "machine" in columns:
        columns["machine"] = machine_choices(table, columns["machine"])
    if "unit_time" in columns:
        columns["duration"] = by_quantity(table, columns, jobs)
    for key in {"after", "operation_after"} & columns.keys():
        columns[key] = [predecessors(cell, jobs) for cell in columns[key]]
    routes = {name: steps_of(columns, rows) for name, rows in jobs.items()}
    data: dict[str, Any] = {
        key: only_value(table, key, columns[key], every, "A table")
        for key in ("makespan_cost", "idle_cost", "version")
        if key in columns
    }
    data |= {
        "calendar": calendar and {"start": calendar.start, "unit": calendar.unit},
        "jobs": jobs_of(table, columns, routes),
    }
    _add_machines(table, columns, data, calendar)
    priced = (key for key in columns if key.endswith(("_cost", "due", "due_to")))
    if not table.is_own and not any(value is not None for key in priced for value in columns[key]):
        data["makespan_cost"] = 1
        table.warn("there are no due dates or costs, so the aim is to finish soonest: the makespan costs 1.")

    actuals = None
    if ACTUAL_COLUMNS.keys() & columns.keys():
        facts = [columns.get(key, [None] * len(every)) for key in ACTUAL_COLUMNS]
        steps = ((name, index, rows) for name, route in routes.items() for index, rows in enumerate(route))
        actuals = {
            (name, index): Actual(
                *(only_value(table, key, each, rows, "A step") for key, each in zip(ACTUAL_COLUMNS, facts, strict=True))
            )
            for name, index, rows in steps
        }
    listed = list(routes.values())

    def places(job: int, index: int | None) -> str:
        return f"row {table.numbers[listed[job][index or 0][0]]}"

    return Reading(data, table.place, places, unit, calendar, actuals, _account(table, unit, options))
