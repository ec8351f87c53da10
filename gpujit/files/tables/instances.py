"""Reads an instance from a table: each layout gives plain rows, and one interpreter reads those."""

import unicodedata
from dataclasses import replace
from datetime import datetime, timedelta
from functools import reduce
from typing import Any, NamedTuple

from gpujit.errors import InputError, show
from gpujit.files.shop_options import owner_named
from gpujit.files.tables import layouts, shop_sheets
from gpujit.files.tables.cells import name_in, parse_due_time, parse_moment, unit_named
from gpujit.files.tables.columns import ACTUAL_COLUMNS, COLUMNS, LENGTH_COLUMNS, MACHINE_COLUMNS, TEXT_COLUMNS
from gpujit.files.tables.doubts import unfit_columns
from gpujit.files.tables.frame_sheets import Frames
from gpujit.files.tables.grid import Grid, first_rows
from gpujit.files.tables.headers import Headers, letters, split_header
from gpujit.files.tables.joining import joined
from gpujit.files.tables.progress import read_progress
from gpujit.files.tables.routes import (
    Data,
    add_waits_after,
    durations_of,
    jobs_of,
    machine_choices,
    only_value,
    predecessors,
    quantities_of,
    rows_by_job,
    steps_of,
)
from gpujit.files.tables.sheet import Sheet, TableOptions, sheet_of
from gpujit.files.tables.table import Table, are_serial_dates
from gpujit.files.tables.workbook import Workbook
from gpujit.model import UNITS, Calendar
from gpujit.model.fields import Fields
from gpujit.model.hours import parse_hours, working_day
from gpujit.model.records import Actual, Notes
from gpujit.model.validation import Places
from gpujit.replanning.facts import merged

ShopSheets = list[tuple[str, Grid]]  # with the kind of each


class Reading(NamedTuple):
    data: Data  # the instance's dictionary
    place: str
    places: Places | None
    unit: str | None
    calendar: Calendar | None
    actuals: dict[tuple[str, int], Actual] | None
    account: list[str]  # how it was read
    notes: Notes | None = None


def calendar_from(start: Any, unit: str | None, date_order: str | None) -> Calendar | None:
    if start is None:
        return None
    if unit is None:
        raise InputError("--start needs --unit too: seconds, minutes, hours, days or weeks.")
    return Calendar(parse_moment("--start", start, date_order, datetime.now()), unit)


def _grids(source: Any, path: str, options: TableOptions, headers: Headers) -> tuple[list[Grid], ShopSheets]:
    """The sheet of routes and those that may have orders; and apart from them, those about the shop."""
    if isinstance(source, str) or options.sheet is not None:
        return options.grids(source, path, headers.score, 100), []
    book = Workbook(source, path) if isinstance(source, bytes) else source
    assert isinstance(book, Workbook | Frames)
    kinds = {title: shop_sheets.kind_of(title, first_rows(book.grid(title).rows), headers) for title in book.titles}
    kinds = dict.fromkeys(kinds) if all(kinds.values()) else kinds
    others = [title for title, kind in kinds.items() if not kind]
    grids = options.grids(book, path, headers.score, 100, others)
    return grids, [(kind, book.grid(title)) for title, kind in kinds.items() if kind]


def _plain(grid: Grid, headers: Headers) -> Sheet:
    sheet = layouts.without_totals(layouts.row_of_units(sheet_of(grid, headers), headers), headers)
    return layouts.clearer_headers(sheet, headers)


def _table_of(grids: list[Grid], headers: Headers, options: TableOptions) -> Table:
    sheet, unused = _plain(grids[0], headers), []
    for other in grids[1:]:
        if (first := next(other.rows, None)) is None:
            unused += [other.title] * (options.sheet is not None)
            continue
        every = _plain(other._replace(rows=iter([first, *other.rows])), headers)
        cells = {name_in(cell) for row in every.rows for cell in row}
        orders = layouts.without_cancelled(every, headers)
        whole = joined(sheet, orders, headers, cells - {name_in(cell) for row in orders.rows for cell in row})
        sheet, unused = whole or sheet, unused + [other.title] * (whole is None)
    if unused and options.sheet is None:
        replace(sheet, place=sheet.place.rpartition(", sheet")[0]).warn(
            f"sheet {' and '.join(map(show, unused))} is left out."
        )
    elif unused:
        sheet.notes.append(f"sheet {' and '.join(map(show, unused))} is left out")
    for step in (layouts.without_cancelled, *layouts.STEPS):
        sheet = step(sheet, headers)
    return Table(sheet, headers, options, TEXT_COLUMNS, list(unfit_columns(sheet, headers)))


def _unit_of(table: Table, has_dates: bool) -> str | None:
    """The durations' own unit, or else another column's."""
    own = next(key for key in ("duration", "unit_time", "fixed_time") if key in table.position)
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
    week = parse_hours(Fields({}, lambda: "--hours: the shop", (), calendar), "hours", hours)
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
    if key == "pausable":
        return table.truths(key)
    if key.endswith("_cost"):
        return table.rates(key, unit)
    if key.endswith("_exponent") or key in ("version", "step", "quantity"):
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
    for key in ("due", "release", "deadline"):
        if calendar and are_serial_dates(columns.get(key, []), calendar):
            first = next(value for value in columns[key] if value is not None)
            table.warn(
                f"{key} dates such as {first} are read as {calendar.unit} from the start. "
                "If they are dates, format them so."
            )


def _add_shop(
    sheets: ShopSheets, data: Data, calendar: Calendar | None, unit: str | None, options: TableOptions
) -> list[str]:
    """Changeovers and dated periods. Returns what each sheet gave."""
    said, own = [], replace(options, sheet=None, ignore=())
    for kind, grid in sorted(sheets, key=lambda pair: pair[0] != "setups"):
        if kind == "setups":
            machines = shop_sheets.add_changeovers(grid, data, unit, own)
            said.append(f"sheet {show(grid.title)} has the setups of {', '.join(machines) or 'no machine in use'}")
            continue
        if kind in ("closed", "open"):
            shop_sheets.add_periods(grid, kind, data, calendar, options)
        said.append(f"sheet {show(grid.title)} has the {kind}" + " periods" * (kind in ("closed", "open")))
    return said


def _notes(table: Table, columns: dict[str, list[Any]], routes: list[list[list[int]]], jobs: list[Data]) -> Notes:
    """A job's value in a column is often on its first row alone, and then holds for the others."""
    titles = [k for k in (*table.spare, table.position.get("quantity")) if k is not None and table.header[k] != ""]
    if not titles and "step" not in columns:
        return Notes(None, {})
    firsts = [
        [rows[0] for rows in route] + [route[-1][0]] * (len(job["operations"]) - len(route))
        for route, job in zip(routes, jobs, strict=True)
    ]
    found = {}
    for k in sorted(titles):
        cells = [[table.rows[row][k] for row in rows] for rows in firsts]
        is_by_job = all(own.count("") == len(own) - (own[0] != "") for own in cells)
        found[name_in(table.header[k])] = [own[0] if is_by_job else cell for own in cells for cell in own]
    return Notes([columns["step"][row] for rows in firsts for row in rows] if "step" in columns else None, found)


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
    source: Any, path: str, options: TableOptions, start: Any = None, unit: str | None = None, hours: Any = None
) -> Reading:
    """`hours` are the shop's, by which days in durations and costs are working days."""
    headers = Headers(COLUMNS, "duration", options.columns, options.ignore)
    grids, shop = _grids(source, path, options, headers)
    table = _table_of(grids, headers, options)
    listed = [
        each for kind, grid in shop if kind == "machines" and (each := shop_sheets.machines_listed(grid, options))
    ]
    weeks = {
        name: week
        for kind, grid in shop
        if kind == "hours"
        for name, week in shop_sheets.weeks_listed(grid, options).items()
    }
    hours = hours or weeks.get(None)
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
    keys = (key for key in table.position if key not in ACTUAL_COLUMNS and key not in MACHINE_COLUMNS)
    columns = {key: _read_column(table, key, unit, calendar, day_end) for key in keys}
    _warn_of_serial_dates(table, columns, calendar)
    for key in ("job", "machine", "family"):
        _warn_of_lookalikes(table, key, columns.get(key, []))

    jobs = rows_by_job(table, columns)
    if "machine" in columns:
        known = {name for each in listed for name in each.names("machine")}
        columns["machine"] = machine_choices(table, columns["machine"], known)
    quantities = quantities_of(table, jobs)
    if columns.keys() & {"unit_time", "fixed_time"}:
        columns["duration"] = durations_of(table, columns, quantities)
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
    by_job = list(routes.values())
    shop_sheets.add_machine_columns(table, columns.get("machine", [None] * len(every)), data, calendar)
    for each in listed:
        shop_sheets.add_machines(each, data, calendar)
    for name, week in weeks.items():
        for owner in [data] if name is None else owner_named(data, name, f"{path}: there are hours"):
            owner["hours"] = week
    table.sheet.notes += _add_shop(shop, data, calendar, unit, options)
    if "wait_after" in columns:
        add_waits_after(table, columns["wait_after"], by_job, data["jobs"])
    priced = (key for key in columns if key.endswith(("_cost", "due", "due_to")))
    if not table.is_own and not any(value is not None for key in priced for value in columns[key]):
        data["makespan_cost"] = 1
        table.warn("there are no due dates or costs, so the aim is to finish soonest: the makespan costs 1.")

    actuals = None
    if ACTUAL_COLUMNS.keys() & table.position.keys():
        facts = read_progress(table, unit, calendar, quantities)
        steps = ((name, index, rows) for name, route in routes.items() for index, rows in enumerate(route))
        actuals = {(name, index): reduce(merged, map(facts.__getitem__, rows)) for name, index, rows in steps}

    def places(job: int, index: int | None) -> str:
        return f"row {table.numbers[by_job[job][min(index or 0, len(by_job[job]) - 1)][0]]}"

    account, notes = _account(table, unit, options), _notes(table, columns, by_job, data["jobs"])
    return Reading(data, table.place, places, unit, calendar, actuals, account, notes)
