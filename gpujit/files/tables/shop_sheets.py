"""A workbook's sheets about the shop: its machines, hours, holidays, overtime and changeovers."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, time
from typing import Any

from gpujit.errors import InputError, show
from gpujit.files.shop_options import Data, machine_entry, machine_names, owner_named, period_in
from gpujit.files.tables.cells import Unclear, name_in
from gpujit.files.tables.columns import COLUMNS, JOB_COLUMNS, MACHINE_COLUMNS
from gpujit.files.tables.grid import Grid, Row
from gpujit.files.tables.headers import Headers
from gpujit.files.tables.routes import only_value
from gpujit.files.tables.setups import is_list, is_matrix, setups_in
from gpujit.files.tables.sheet import TableOptions, sheet_of
from gpujit.files.tables.table import Table
from gpujit.files.weeks import hours_in
from gpujit.model import Calendar

MACHINE = COLUMNS["machine"]
FROM, TO = (
    "start,starts,begin,first day,from date,start date,start time,from time",
    "end,ends,until,last day,to date,end date,end time,to time",
)
KEYS = {
    "machines": {
        "machine": f"{MACHINE},name",
        **MACHINE_COLUMNS,
        "count": f"{MACHINE_COLUMNS['count']},number,units,qty,quantity,how many",
    },
    "periods": {
        "date": "day,dates,?holiday,?closed",
        "from": FROM,
        "to": TO,
        "machine": MACHINE,
        "hours": "time,times,shift",
    },
    "hours": {
        "day": "days,weekday",
        "from": FROM,
        "to": TO,
        "machine": MACHINE,
        "hours": f"{MACHINE_COLUMNS['hours']},time,times",
    },
}
REMARKS = "holiday", "name", "reason", "description", "comment", "note", "notes", "remark", "occasion", "shift"
TITLES = {
    "open": "overtime|extra",
    "closed": "holiday|clos|down|mainten|service|days? off|calendar",
    "hours": "hours|shift|week",
}


def _has(rows: list[Row], kind: str, *keys: str) -> bool:
    headers = Headers(KEYS[kind], keys[0], {})
    return bool(rows) and not {headers.key(cell) for cell in rows[headers.find(rows)][1]}.isdisjoint(keys)


def kind_of(title: str, rows: list[Row], headers: Headers) -> str | None:
    """ "machines", "hours", "closed", "open" or "setups"; None for orders, routes and all else."""
    keys = {headers.key(cell) for cell in rows[headers.find(rows)][1]} if rows else set()
    if is_list(rows) or (re.search("changeover|change over|set ?-?up|cleaning", title, re.I) and is_matrix(rows)):
        return "setups"
    if keys & {*JOB_COLUMNS, "step", "unit_time", "route"} or {"job", "duration"} <= keys:
        return None
    for kind in (kind for kind, words in TITLES.items() if re.search(words, title, re.I)):
        if _has(rows, "hours", "day") if kind == "hours" else _has(rows, "periods", "date", "from"):
            return kind
    is_listed = re.search("machine|resource|cent(er|re)|equipment", title, re.I) or _has(
        rows, "machines", *MACHINE_COLUMNS
    )
    return "machines" if is_listed and "duration" not in keys and _has(rows, "machines", "machine") else None


def _table(grid: Grid, kind: str, required: Sequence[str], options: TableOptions) -> Table | None:
    """None if it has a header alone. Columns of remarks are passed over in silence."""
    sheet = sheet_of(grid, Headers(KEYS[kind], required[0], {}))
    known = Headers(KEYS[kind], required[0], {})
    keys = [known.key(cell) for cell in sheet.header]
    remarks = [
        cell
        for cell, key in zip(sheet.header, keys, strict=True)
        if str(cell).lower() in REMARKS and keys.count(key) > bool(key)
    ]
    headers = Headers(
        KEYS[kind], next((key for key in required if key in keys), required[0]), {}, [*remarks, *options.ignore]
    )
    own = TableOptions(decimal=options.decimal, date_order=options.date_order)
    return Table(sheet, headers, own, ("machine", "hours", "day")) if sheet.rows else None


def machines_listed(grid: Grid, options: TableOptions) -> Table | None:
    return _table(grid, "machines", ["machine"], options)


def _at(table: Table, row: int, key: str, read: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return read(*arguments)
    except InputError as error:
        table.refuse(row, key, str(error))


def add_machine_columns(table: Table, machines: list[Any], data: Data, calendar: Calendar | None) -> None:
    """The columns that belong to a row's machine."""
    for key in (key for key in MACHINE_COLUMNS if key in table.position):
        values, rows = table.amounts(key) if key == "count" else table.names(key), dict[str, list[int]]()
        for row in (row for row, value in enumerate(values) if value is not None):
            if isinstance(machines[row], list):
                table.refuse(row, key, f"The row has several machines. Say which is meant with --{key} MACHINE=...")
            rows.setdefault(machines[row] or machine_names(data)[0], []).append(row)
        for name, own in rows.items():
            value = only_value(table, key, values, own, "A machine")
            if key == "hours":
                value = _at(table, own[0], key, hours_in, value)
            elif key != "count":
                value = [
                    _at(table, own[0], key, period_in, each, calendar, table.spelling.order, key)
                    for each in re.split("[;\n]", value)
                ]
            for owner in owner_named(data, name, table.place):
                if key == "count" and owner.get(key, value) != value:
                    table.refuse(own[0], key, f"Another sheet says {owner[key]}.")
                owner[key] = [*owner.get(key, ()), *value] if key in ("closed", "open") else value


def add_machines(table: Table, data: Data, calendar: Calendar | None) -> None:
    names, used = table.names("machine"), machine_names(data)
    if None in names:
        table.refuse(names.index(None), "machine", "Each row needs the name of its machine.")
    kinds = [name for name in dict.fromkeys(names) if name in used or name.rpartition(" ")[0] not in names]
    for name in kinds:
        machine_entry(data, name, kinds, "")
    if missing := [name for name in used if name not in names and name.rpartition(" ")[0] not in names]:
        table.warn(
            f"it does not list {', '.join(map(show, missing[:10]))}, so each is one machine with the shop's hours."
        )
    add_machine_columns(table, names, data, calendar)


def _owners(table: Table, row: int, name: str | None, data: Data) -> list[Data]:
    if name is None or (name.lower() in ("all", "shop", "all machines") and name not in machine_names(data)):
        return [data]
    return _at(table, row, "machine", owner_named, data, name, "That is")


def add_periods(grid: Grid, key: str, data: Data, calendar: Calendar | None, options: TableOptions) -> None:
    """A date; or from and to, which are dates, or else times on that date."""
    if (table := _table(grid, "periods", ["date", "from"], options)) is None:
        return

    def moment(cell: Any) -> Any:
        try:
            found = table.spelling.moment(cell)
        except Unclear:
            if not re.search(r"\.\.|\s(to|-)\s|^24:00$", str(cell)):
                raise
            found = None
        is_day = isinstance(found, datetime) and found.time() == time() and not isinstance(cell, str)
        return (
            name_in(cell).replace("24:00", "00:00")
            if found is None
            else found.date()
            if is_day and isinstance(found, datetime)
            else found
        )

    columns = (
        *(table.column(name, moment) for name in ("date", "from", "to")),
        table.names("hours"),
        table.names("machine"),
    )
    for row, (day, first, last, hours, name) in enumerate(zip(*columns, strict=True)):
        if hours and not (first or last):
            first, last = _at(table, row, "hours", hours_in, hours).popitem()[1][0].replace("24:00", "00:00").split("-")
        begin = f"{day} {first}" if day and first and (isinstance(first, time) or hours) else first or day
        text, place = (
            f"{begin}..{last}" if last else str(begin),
            "date" if day or "from" not in table.position else "from",
        )
        period = _at(table, row, place, period_in, text, calendar, table.spelling.order, key)
        for owner in _owners(table, row, name, data):
            owner[key] = [*(owner.get(key) or ()), period]


def weeks_listed(grid: Grid, options: TableOptions) -> dict[str | None, dict[str, list[str]]]:
    """By machine, or None for the shop: its hours, from a row for each day or shift."""
    if (table := _table(grid, "hours", ["day"], options)) is None:
        return {}
    texts: dict[str | None, list[str]] = {}
    for row, (day, first, last, hours, name) in enumerate(
        zip(*map(table.names, ("day", "from", "to", "hours", "machine")), strict=True)
    ):
        texts.setdefault(name, []).append(
            f"{day or ''} {f'{first}-{last}' if first and last else hours or first or 'closed'}"
        )
        _at(table, row, "day", hours_in, texts[name][-1])
    return {name: hours_in("; ".join(own)) for name, own in texts.items()}


def add_changeovers(grid: Grid, data: Data, unit: str | None, options: TableOptions) -> list[str]:
    """Those that name no machine are for the one in the sheet's title, or else for all that have the families."""
    names, steps = machine_names(data), [(job, step) for job in data["jobs"] for step in job["operations"]]
    given = []
    for listed, matrix in setups_in(grid, options, unit).items():
        titled = [name for name in names if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", grid.title, re.I)]
        own = (
            step.get("machine", names[0])
            for job, step in steps
            if step.get("family", job["name"]) in matrix["families"]
        )
        having = dict.fromkeys(name for entry in own for name in (entry if isinstance(entry, list) else [entry]))
        for name in [listed] if listed else titled or having:
            for owner in owner_named(data, name, f"{grid.place}: there are setups"):
                if "families" in owner:
                    raise InputError(
                        f"{grid.place}: machine {show(name)} has setups already, and this sheet gives it more."
                    )
                owner.update(matrix)
            given.append(name)
    return given
