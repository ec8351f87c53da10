"""Tells the sheets about the shop by their titles and headers, and reads one only if it is understood whole."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date, time
from typing import Any, NamedTuple

from gpujit.errors import InputError, show
from gpujit.files.tables.cells import BLANKS, TRUTHS, name_in
from gpujit.files.tables.columns import COLUMNS, JOB_COLUMNS, MACHINE_COLUMNS, PERSON, PRODUCT, TOOL
from gpujit.files.tables.grid import Grid, Row
from gpujit.files.tables.headers import Headers, is_rate_of_setups, letters, split_header
from gpujit.files.tables.setups import is_list, is_matrix
from gpujit.files.tables.sharing_columns import Stock, gather_needs, is_load
from gpujit.files.tables.sheet import Sheet, TableOptions, sheet_of
from gpujit.files.tables.table import Table
from gpujit.model.hours import DAYS

MACHINE = f"{COLUMNS['machine']},asset,equipment"
NOUNS = f"{PERSON},{TOOL},person,crew,team".split(",")
TIMES = {
    "from": "start,starts,begin,first day,from date,start date,start time,from time,shift start",
    "to": "end,ends,until,finish,last day,to date,end date,end time,to time,shift end",
    "machine": MACHINE,
}
PERIODS = {"date": "day,dates,?holiday,?closed", **TIMES, "hours": "time,times,?shift", "person": PERSON}
KEYS = {
    "machines": {
        "machine": f"{MACHINE},name",
        **MACHINE_COLUMNS,
        "count": f"{MACHINE_COLUMNS['count']},number,units,qty,quantity,how many,no of machines",
        "group": "machine group,machine type,pool,?type,?cell,?department",
        "shift": "shifts,shift pattern,shift name,shift model,calendar",
        "capacity": COLUMNS["capacity"],
        **dict.fromkeys(("needs", "setup_needs", "setup_cost"), ""),
    },
    "resources": {
        "resource": ",".join(
            ["name", "full name", *(noun + end for noun in NOUNS for end in ("", " name", " no", " id"))]
        ),
        "count": "number,units,qty,quantity,how many,stock,in stock,copies,available,headcount,size,people",
        "skills": "skill,qualification,qualifications,trade,trades,can do,?role",
        "shift": "shifts,shift pattern,shift name,calendar",
        "hours": MACHINE_COLUMNS["hours"],
        "closed": "absent,absences,away,leave,holidays,unavailable",
        "open": "overtime",
    },
    **dict.fromkeys(("closed", "open", "dated"), PERIODS),
    "hours": {
        "day": "days,weekday,weekdays,working days",
        **TIMES,
        "machine": f"{MACHINE},{PERSON},person",
        "hours": f"{MACHINE_COLUMNS['hours']},time,times",
        "shift": "shift name,shift pattern,pattern,?name,?type",
        "break": "breaks,lunch,lunch break,pause",
        "break_from": "break start,lunch start,lunch from",
        "break_to": "break end,lunch end,lunch to",
        **{day: day[:3] for day in DAYS},
    },
    "settings": {"setting": "", "value": ""},
}
REQUIRED = {
    "machines": ["machine"],
    "resources": ["resource"],
    "hours": ["day", "from", "hours", "monday"],
    "settings": ["setting"],
}
REMARK = (
    r"(holiday|shift|event)?(name)?|(reason|description|comment|note|remark|occasion|detail|cause|purpose|task|info)s?"
    r"|type|kind|weekday|dayofweek|day|days|duration|total|totalhours|nethours|week|no|id|(approved|entered)by"
)
PEOPLE = r"people|person|staff|employee|operator|worker|crew|team|skill|labou?r|qualific"
TOOLS = r"tool|mou?ld|fixture|jig|\bdies?\b|stock"
TITLES = {
    "open": "overtime|extra",
    "closed": "holiday|clos|down|mainten|service|days? off|leave|absen|vacation|sick",
    "hours": "hours|shift|week|calendar",
    "dated": "shift|work|roster|rota|availab|open|hours",
}


class ShopSheet(NamedTuple):
    kind: str  # of `KEYS`, or "setups"
    grid: Grid
    options: TableOptions
    stock: Stock = Stock()


def header_of(rows: list[Row], headers: Headers) -> list[Any]:
    return rows[headers.find(rows)][1] if rows else []


def _keys(rows: list[Row], kind: str) -> set[str | None]:
    headers = Headers(KEYS[kind], REQUIRED.get(kind, ["date"])[0], {})
    return {headers.key(cell) for cell in header_of(rows, headers) if cell != ""}


def _has_dates(rows: list[Row]) -> bool:
    cells = (cell for _, own in rows for cell in own)
    return any(
        isinstance(cell, date) or re.search(r"\d[./-]\d\d?[./-]\d|\d \w{3,9} \d{4}", str(cell)) for cell in cells
    )


def _has_clocks(rows: list[Row]) -> bool:
    return any(
        isinstance(cell, time) or re.fullmatch(r"\d\d?:\d\d.{0,9}", str(cell)) for _, own in rows for cell in own
    )


def _kind_of_times(title: str, rows: list[Row]) -> str | None:
    has_periods = bool(_keys(rows, "closed") & {"date", "from"})
    is_titled = {kind: bool(re.search(words, title, re.I)) for kind, words in TITLES.items()}
    if has_periods and (is_titled["open"] or is_titled["closed"]):
        return "open" if is_titled["open"] else "closed"
    if has_periods and _has_dates(rows) and "calendar" in title.lower() and not _has_clocks(rows):
        return "closed"
    if has_periods and _has_dates(rows) and is_titled["dated"] and _keys(rows, "closed") & {"to", "hours"}:
        return "dated"
    if has_periods and _has_dates(rows) and "calendar" in title.lower():
        raise InputError(f'The sheet {show(title)} could list shifts or closures. Name it "Shifts" or "Closed".')
    keys = _keys(rows, "hours")
    is_week = keys & {"day", "monday"} or {"from", "to"} <= keys or {"shift", "hours"} <= keys
    return "hours" if is_titled["hours"] and is_week and not _has_dates(rows) else None


def _lists_resources(title: str, rows: list[Row]) -> bool:
    """A sheet that says which tool a product takes is joined to the orders instead."""
    header = header_of(rows, Headers(KEYS["resources"], "resource", {}))
    keys, names = _keys(rows, "resources"), [split_header(cell).name for cell in header]
    is_titled = re.search(f"{PEOPLE}|{TOOLS}", title, re.I) or ("resource" in title.lower() and "skills" in names)
    return bool(is_titled) and "resource" in keys and not any(re.fullmatch(PRODUCT, name) for name in names)


def kind_of(title: str, rows: list[Row], headers: Headers) -> str | None:
    """None for orders, routes and all else."""
    keys = {headers.key(cell) for cell in header_of(rows, headers)}
    if letters(title) == "settings" and {"setting", "value"} <= _keys(rows, "settings"):
        return "settings"
    if re.search("changeover|change over|set ?-?up|cleaning", title, re.I) and (is_matrix(rows) or is_list(rows)):
        return "setups"
    if keys & {*JOB_COLUMNS, "step", "unit_time", "route"} or {"job", "duration"} <= keys:
        return None
    if kind := _kind_of_times(title, rows):
        return kind
    if _lists_resources(title, rows):
        return "resources"
    if is_list(rows) and not (_has_dates(rows) or "day" in _keys(rows, "hours")):
        return "setups"
    own = _keys(rows, "machines")
    is_titled = re.search("machine|resource|cent(er|re)|equipment|station", title, re.I)
    is_listed = is_titled or (own & MACHINE_COLUMNS.keys() and None not in own)
    return "machines" if is_listed and "duration" not in keys and "machine" in own else None


def _clear_up(sheet: Sheet, headers: Headers, kind: str, machines: list[str]) -> None:
    """Of two columns for machines, one is their group. Hours beside From and To are a total."""
    keys = [headers.key(cell) for cell in sheet.header]
    for k, cell in enumerate(sheet.header):
        name, cells = split_header(cell).name, set(map(str, sheet.filled(k)))
        if kind == "resources":
            continue
        if kind == "machines":
            if (keys[k] == "setup_cost" and not is_rate_of_setups(cell)) or (
                keys[k] == "capacity" and not is_load(cell, sheet.filled(k))
            ):
                headers.assume(cell, "")
            if keys[k] == "machine" and keys.count("machine") > 1 and re.search("cent|ctr|wc|line", name):
                headers.assume(cell, "group")
        elif keys[k] is None and "machine" not in keys and cells and cells <= set(machines):
            headers.assume(cell, "machine")
        elif (
            not cells
            and not keys[k]
            or (keys[k] == "hours" and {"from", "to"} <= set(keys) and not any("-" in c for c in cells))
        ):
            headers.ignored.add(letters(cell))
    keys = [headers.key(cell) for cell in sheet.header]
    for cell, key in zip(sheet.header, keys, strict=True):
        if re.fullmatch(REMARK, split_header(cell).name) and keys.count(key) > bool(key) and cell != "":
            is_best = key and min(
                headers.match(c) or () for c in sheet.header if headers.key(c) == key
            ) == headers.match(cell)
            headers.ignored |= set() if is_best else {letters(cell)}


def _skills_from_marks(sheet: Sheet, headers: Headers) -> None:
    """A matrix has a column for each skill. Any level above 0 counts."""

    def mark(cell: Any) -> bool | None:
        text = name_in(cell).lower()
        return False if text in ("", *BLANKS) else int(text) > 0 if re.fullmatch("[0-5]", text) else TRUTHS.get(text)

    spare = [
        k for k, cell in enumerate(sheet.header) if cell != "" and not (headers.key(cell) or headers.ignores(cell))
    ]
    marked = [
        k
        for k in spare
        if None not in map(mark, sheet.column(k)) and not re.fullmatch(REMARK, letters(sheet.header[k]))
    ]
    if marked and "skills" not in map(headers.key, sheet.header):
        for cells in sheet.rows:
            cells.append(", ".join(name_in(sheet.header[k]) for k in marked if mark(cells[k])))
        sheet.ties.extend(sheet.header[k] for k in marked)
        sheet.header.append("skills")


def table_of(shop_sheet: ShopSheet, machines: list[str]) -> Table | None:
    """None if it has a header alone. On a sheet of times, a column that is not known could narrow whom it is for."""
    kind, grid, options, stock = shop_sheet
    required = REQUIRED.get(kind, ["date", "from"])
    headers = Headers(KEYS[kind], required[0], options.columns, options.ignore)
    if not (sheet := sheet_of(grid, headers)).rows:
        return None
    if kind == "machines":
        gather_needs(sheet, headers, stock)
    if kind == "resources":
        _skills_from_marks(sheet, headers)
    _clear_up(sheet, headers, kind, machines)
    keys = [headers.key(cell) for cell in sheet.header]
    headers.required = next((key for key in required if key in keys), required[0])
    for cell, key in zip(sheet.header, keys, strict=True) if kind not in ("machines", "resources", "settings") else ():
        if key is None and cell != "" and not headers.ignores(cell):
            advice = f'If it names machines, give --column "machine={cell}". If it is a remark, --ignore "{cell}".'
            raise InputError(f"{grid.place}: the column {show(cell)} may limit what the rows are for. {advice}")
    textual = [key for key in KEYS[kind] if key not in ("date", "from", "to", "count", "capacity", "setup_cost")]
    return Table(sheet, headers, replace(options, sheet=None), textual)


def at_cell(table: Table, row: int, key: str, read: Callable[..., Any], *arguments: Any) -> Any:
    """What `read` gives. Its refusal gets the cell's place."""
    try:
        return read(*arguments)
    except InputError as error:
        table.refuse(row, key if key in table.position else next(iter(table.position)), str(error))
