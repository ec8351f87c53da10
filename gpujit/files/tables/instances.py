"""Reads an instance from a table: each layout gives plain rows, and one interpreter reads those."""

import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from fractions import Fraction
from typing import Any, NamedTuple

from gpujit.errors import InputError, show
from gpujit.files.tables.book import sheets_of
from gpujit.files.tables.cells import name_in, parse_due_time, parse_moment, unit_named
from gpujit.files.tables.columns import ACTUAL_COLUMNS, LENGTH_COLUMNS, MACHINE_COLUMNS, TEXT_COLUMNS, WORK_COLUMNS
from gpujit.files.tables.costs import for_whole_orders, settle_costs, weights_of_priorities
from gpujit.files.tables.durations import add_waits_after, durations_of, quantities_of
from gpujit.files.tables.headers import OWN_NAME, SYNONYM, split_header
from gpujit.files.tables.machine_sheets import add_machine_columns
from gpujit.files.tables.progress import by_step, read_progress
from gpujit.files.tables.resource_sheets import add_to_machines
from gpujit.files.tables.routes import (
    Columns,
    Data,
    confirm_choices,
    jobs_of,
    machine_choices,
    only_value,
    predecessors,
    rows_by_job,
    steps_of,
    to_own_steps,
)
from gpujit.files.tables.sheet import TableOptions
from gpujit.files.tables.shop import Shop
from gpujit.files.tables.table import Table, are_serial_dates, scaled
from gpujit.model import UNITS, Calendar
from gpujit.model.fields import Fields
from gpujit.model.hours import parse_hours, working_day
from gpujit.model.numbers import exact
from gpujit.model.records import Actual, Notes
from gpujit.model.validation import Places

Routes = dict[str, list[list[int]]]  # by job and step: its rows


class Reading(NamedTuple):
    data: Data  # the instance's dictionary
    place: str
    places: Places | None
    unit: str | None
    calendar: Calendar | None
    actuals: dict[tuple[str, int], Actual] | None
    account: list[str]  # how it was read
    notes: Notes | None = None
    groups: Mapping[str, list[str]] = {}  # of machines; `data` still has each as one machine
    round_the_clock: bool = False


def calendar_from(start: Any, unit: str | None, date_order: str | None) -> Calendar | None:
    if start is None:
        return None
    if unit is None:
        raise InputError("--start needs --unit too: seconds, minutes, hours, days or weeks.")
    return Calendar(parse_moment("--start", start, date_order, datetime.now()), unit)


def _unit_of(table: Table, has_dates: bool) -> str | None:
    """The durations' own unit, or else another column's."""
    own = next(key for key in WORK_COLUMNS if key in table.position)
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


def _use_working_days(table: Table, hours: Any, calendar: Calendar, round_the_clock: bool) -> None:
    week = parse_hours(Fields({}, lambda: "--hours: the shop", (), calendar), "hours", hours)
    assert week
    day, whole = working_day(week)
    table.seconds_in = {**UNITS, "days": day, "weeks": whole}
    table.clock_seconds = UNITS if round_the_clock else table.seconds_in
    texts = (str(row[table.position[key]]) for key in LENGTH_COLUMNS if key in table.position for row in table.rows)
    if {"days", "weeks"} & {calendar.unit, *table.units.values()} or any("d" in text or "w" in text for text in texts):
        lengths = f"{float(day) / 3600:g} hours, and a week has {float(whole) / 3600:g}"
        table.sheet.notes.append(
            f"in durations{', waits and costs' * (not round_the_clock)} a day is a working day of {lengths}"
        )


def _read_column(table: Table, key: str, unit: str | None, calendar: Calendar | None, day_end: timedelta) -> list[Any]:
    if key in TEXT_COLUMNS:
        return table.names(key)
    if key in LENGTH_COLUMNS:
        return table.lengths(key, unit)
    if key == "rate":
        return table.times_for_one(key, unit)
    if key == "priority":
        return weights_of_priorities(table)
    if key == "pausable":
        return table.truths(key)
    if key.endswith("_cost"):
        return table.rates(key, unit)
    if key.endswith("_exponent") or key in (
        "version",
        "step",
        "quantity",
        "base_quantity",
        "batch_size",
        "size",
        "capacity",
    ):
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


def _notes(table: Table, columns: dict[str, list[Any]], routes: list[list[list[int]]], jobs: list[Data]) -> Notes:
    """A job's value in a column is often on its first row alone, and then holds for the others."""
    titles = [
        k
        for k in (*table.spare, table.position.get("quantity"), table.position.get("priority"))
        if k is not None and table.header[k] != ""
    ]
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


def _account(table: Table, unit: str | None, options: TableOptions, data: Data) -> list[str]:
    """Columns are named only where their headers leave room for doubt."""
    is_plain = {key: table.ranks[key] in (OWN_NAME, SYNONYM) for key in table.position}
    assumed = [f"{table.header[k]} = {key}" for key, k in table.position.items() if not is_plain[key]]
    assumed += [f"durations and costs count {unit}"] * bool(unit) + table.sheet.notes
    if any(key.endswith(("due", "due_to", "deadline")) for key in table.dates_alone):
        meaning = f"{options.due_time} that day" if options.due_time else "the midnight that begins it (see --due-time)"
        assumed.append(f"a due date without a time of day means {meaning}")
    assumed += [f"left out: {', '.join(map(show, options.ignore))}"] * bool(options.ignore)
    counts = f"{len(data['jobs']):,} jobs with {sum(len(job['operations']) for job in data['jobs']):,} steps"
    return [f"Read {table.place}: {counts}."] + [
        f"{text[0].upper()}{text[1:]}." for text in ["; ".join(assumed)] if text
    ]


def _of_the_table(table: Table, key: str, values: list[Any]) -> Any:
    return only_value(table, key, values, range(len(table.rows)), "A table")


def _clock(table: Table, settings: dict[str, Any], start: Any, unit: str | None, order: str | None) -> tuple[Any, Any]:
    """The unit, and the calendar if there is one."""
    own_start = _of_the_table(table, "calendar_start", table.names("calendar_start")) or settings.get("start")
    own_unit = _of_the_table(table, "calendar_unit", table.names("calendar_unit")) or settings.get("unit")
    own_unit = own_unit and unit_named(own_unit)
    chosen = unit or own_unit or _unit_of(table, bool(start or own_start))
    given, own = (calendar_from(each, chosen, order) for each in (start, own_start))
    if (given and own and given != own) or (unit and own_unit and unit != own_unit):
        raise InputError(f"{table.place}: the table has its own calendar_start, so leave out --start and --unit.")
    return chosen, given or own


def _jobs(table: Table, columns: Columns, listed: set[str], unit: str | None) -> tuple[list[Data], Routes, list[Any]]:
    """Also each job's rows, and each row's quantity. `listed` are the names on sheets of machines."""
    for key in ("job", "machine", "family"):
        _warn_of_lookalikes(table, key, columns.get(key, []))
    rows = rows_by_job(table, columns)
    if "machine" in columns:
        columns["machine"] = machine_choices(table, columns["machine"], listed)
    quantities = quantities_of(table, rows)
    if columns.keys() & {*WORK_COLUMNS[1:], "wait_after"}:
        columns["duration"] = durations_of(table, columns, quantities)
    for_whole_orders(table, columns, quantities)
    if "size" in columns and (pieces := split_header(table.header[table.position["size"]]).per_piece):
        if None in quantities:
            table.refuse(quantities.index(None), "size", "It counts for each piece, but the order has no quantity.")
        columns["size"] = [
            size and scaled(size, Fraction(exact(count), pieces))
            for size, count in zip(columns["size"], quantities, strict=True)
        ]
    for key in {"after", "operation_after"} & columns.keys():
        columns[key] = [predecessors(cell, rows, table.sheet.lines) for cell in columns[key]]
    routes = {name: steps_of(columns, own) for name, own in rows.items()}
    confirm_choices(table, columns, routes)
    to_own_steps(table, columns, routes)
    jobs = jobs_of(table, columns, routes)
    if not table.is_own:
        settle_costs(table, columns, jobs, list(rows.values()), unit)
    for job, route in zip(jobs, routes.values(), strict=True):
        made = route[: len(job["operations"])]
        table.sheet.settle([table.numbers[row] for step in made for row in step])
    table.sheet.prove_settled()
    return jobs, routes, quantities


def read_table(
    source: Any,
    path: str,
    options: TableOptions,
    start: Any = None,
    unit: str | None = None,
    hours: Any = None,
    round_the_clock: bool = False,
) -> Reading:
    """`hours` are the shop's, by which days are working days."""
    table, sheets = sheets_of(source, path, options)
    shop = Shop(
        sheets,
        table.names("machine"),
        "needs" in options.sharing or any(table.names("needs") + table.names("setup_needs")),
    )
    settings = shop.settings
    table.is_own |= "version" in settings
    options = replace(options, due_time=options.due_time or settings.get("due_time"))
    round_the_clock = round_the_clock or settings.get("round_the_clock", False)
    unit, calendar = _clock(table, settings, start, unit, options.date_order)
    if (hours := hours or shop.weeks.by_owner.get(None)) and calendar and not table.is_own:
        _use_working_days(table, hours, calendar, round_the_clock)
    keys = (key for key in table.position if key not in ACTUAL_COLUMNS and key not in MACHINE_COLUMNS)
    columns = {key: _read_column(table, key, unit, calendar, parse_due_time(options.due_time)) for key in keys}
    _warn_of_serial_dates(table, columns, calendar)

    jobs, routes, quantities = _jobs(table, columns, shop.listed, unit)
    data: Data = {"calendar": calendar and {"start": calendar.start, "unit": calendar.unit}, "jobs": jobs}
    for key in ("makespan_cost", "idle_cost", "setup_cost", "version", "now"):
        data[key] = _of_the_table(table, key, columns[key]) if key in columns else settings.get(key)
    by_job = list(routes.values())
    add_machine_columns(table, columns.get("machine", [None] * len(table.rows)), data, calendar)
    if "capacity" in columns:
        add_to_machines(table, {"capacity": columns["capacity"]}, data)
    table.sheet.notes += shop.add_to(data, calendar, unit)
    if "wait_after" in columns:
        add_waits_after(table, columns["wait_after"], by_job, jobs)
    priced = (columns[key] for key in columns if key.endswith(("_cost", "due", "due_to")))
    if (
        not table.is_own
        and data["makespan_cost"] is None
        and all(value is None for values in priced for value in values)
    ):
        data["makespan_cost"] = 1
        table.warn("there are no due dates or costs, so the aim is to finish soonest: the makespan costs 1.")
    actuals = None
    if ACTUAL_COLUMNS.keys() & table.position.keys():
        actuals = by_step(table, read_progress(table, unit, calendar, quantities), routes)

    def places(job: int, index: int | None) -> str:
        return f"row {table.numbers[by_job[job][min(index or 0, len(by_job[job]) - 1)][0]]}"

    account, notes = _account(table, unit, options, data), _notes(table, columns, by_job, jobs)
    return Reading(data, table.place, places, unit, calendar, actuals, account, notes, shop.groups, round_the_clock)
