"""The ways in which people lay out orders. Each step turns one into plain rows, with a row for each operation."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import datetime, time
from typing import Any

from gpujit.errors import InputError, show, some
from gpujit.files.tables.cells import PLACEHOLDERS, Unclear, name_in
from gpujit.files.tables.columns import JOB_COLUMNS
from gpujit.files.tables.headers import MAPPED, letters, split_header
from gpujit.files.tables.mapping import Column
from gpujit.files.tables.progress import DROPPED, status_of
from gpujit.files.tables.sheet import Headers, Sheet

DATES = "due", "release", "deadline"  # These may have their time of day in a column of its own.
TOTAL = r"(?:(?:sub|grand)[ -]?)?totals?|sum|summe|zwischensumme|gesamt"
CURRENCY = r"[(\[]?([$\u20ac\u00a3\u00a5]|EUR|USD|GBP|CHF|pcs)[)\]]?"


def is_blank(cell: Any) -> bool:
    return cell == "" or str(cell).lower() in PLACEHOLDERS


def row_of_units(sheet: Sheet, headers: Headers) -> Sheet:
    """Take in a second header row, such as "min" or "per hour". It repeats the first where cells are merged."""
    cells = (
        [cell if cell != top else "" for cell, top in zip(sheet.rows[0], sheet.header, strict=True)]
        if sheet.rows
        else []
    )
    if any(cells) and all(is_blank(cell) or re.fullmatch(CURRENCY, str(cell)) for cell in cells):
        return sheet.without_rows([0])
    units = [split_header(f"x ({cell})").unit for cell in cells]
    timed = sheet.find("duration", "unit_time") or range(len(cells))
    if (
        not any(units)
        or any(re.search(r"\d", str(cell)) for cell in cells)
        or not any(units[k] or not cells[k] for k in timed)
    ):
        return sheet
    for k, (top, cell) in enumerate(zip(sheet.header, cells, strict=True)):
        if cell:
            sheet.header[k] = headers.column(f"{top} ({str(cell).strip('()[]')})", top.label, top.place)
        sheet.header[k].samples = top.samples[bool(sheet.rows[0][k]) :]
    headers.options.proposal.columns[headers.title] = list(sheet.header)
    return sheet.without_rows([0])


def without_totals(sheet: Sheet) -> Sheet:
    """Leave out the rows of totals.

    A total has such a label, and no due date or machine of its own unless it is the last row.

    In a plan, it has no start. Orders that gpujit has written have none.
    """
    starts, totals = sheet.find("start"), []
    telling = starts or sheet.find("due", "machine", "deadline")
    is_written = not starts and sheet.find("version")
    exactly, within = re.compile(rf"(?:{TOTAL}):?", re.I), re.compile(rf"^(?:{TOTAL})\b|\b(?:{TOTAL}):?$", re.I)
    for k, cells in enumerate(sheet.rows if len(sheet.rows) > 1 and not is_written else ()):
        label = next((cell for cell in cells if cell != ""), "")
        if isinstance(label, str) and within.search(label):
            is_bare = all(is_blank(cells[column]) or cells[column] == label for column in telling)
            if (is_bare and (telling or exactly.fullmatch(label))) or (
                not starts and exactly.fullmatch(label) and (k + 1 == len(sheet.rows) or label[:3].lower() == "sub")
            ):
                totals.append(k)
    if not totals:
        return sheet
    numbers = ", ".join(str(sheet.numbers[k]) for k in totals[:20])
    sheet.warn(
        f"row {numbers} is a total, and is left out."
        if len(totals) == 1
        else f"rows {numbers} are totals, and are left out."
    )
    return sheet.without_rows(totals)


def without_cancelled(sheet: Sheet) -> Sheet:
    """Leave out what is cancelled.

    An order is cancelled, or on hold, by its only or its first status. A later one is for that step alone.
    """
    statuses, jobs = (sheet.find(key)[:1] for key in ("done", "job"))
    words = {cell for k in statuses for cell in set(sheet.column(k)) if status_of(cell) == DROPPED}
    if not words:
        return sheet
    rows: dict[Any, list[int]] = {}
    name: Any = ""
    for k, cells in enumerate(sheet.rows):
        rows.setdefault(name := (cells[jobs[0]] or name) if jobs else k, []).append(k)
    gone: list[int] = []
    for name, own in rows.items():
        said = [sheet.rows[k][statuses[0]] for k in own]
        is_whole = said[0] in words and all(cell == "" or cell in words for cell in said)
        dropped = own if is_whole else [k for k, cell in zip(own, said, strict=True) if cell in words]
        if dropped:
            who, gone = show(name_in(name)) if jobs else "the job", gone + dropped
            word = sheet.rows[dropped[0]][statuses[0]]
            who = who if is_whole else f"a step of {who}"
            place, number = sheet.where(sheet.numbers[dropped[0]], sheet.header[statuses[0]])
            sheet.warn(f"{who} in row {number} is {word}, and is left out.", place)
        for k in own if jobs else ():
            sheet.rows[k] = [name if column == jobs[0] else cell for column, cell in enumerate(sheet.rows[k])]
    return sheet.without_rows(gone)


def clock_column(sheet: Sheet, key: str) -> tuple[int, int] | None:
    """Return the columns of a date and of its time of day, if two have the same key."""
    pair = sorted(sheet.find(key), key=lambda k: (letters(sheet.header[k]).endswith("time"), k))
    are_clocks = len(pair) == 2 and all(
        isinstance(c, time) or (re.fullmatch(r"(?i)\d\d?(:\d\d){0,2} ?([ap]m)?", str(c)) and not str(c).isdigit())
        for c in sheet.filled(pair[1])
    )
    return (pair[0], pair[1]) if are_clocks else None


def day_and_time(sheet: Sheet) -> Sheet:
    while pair := next(filter(None, (clock_column(sheet, key) for key in DATES)), None):
        day, clock = pair
        for cells in (cells for cells in sheet.rows if cells[clock] != ""):
            alone = cells[day].date() if isinstance(cells[day], datetime) else cells[day]
            cells[day] = f"{alone} {cells[clock]}".strip()
        sheet.notes.append(f"{show(sheet.header[clock])} is the time of day for {show(sheet.header[day])}")
        sheet = sheet.without_columns([clock])
    return sheet


def _spread(
    sheet: Sheet, used: Sequence[int], added: list[Column], route: Callable[[list[Any]], Iterable[list[Any]]]
) -> Sheet:
    """Return a row for each step of each row's route, in place of the columns `used`."""
    rest, jobs = sheet.without_columns(used), [] if sheet.find("job") else [Column.made("job", "job", added[0])]
    long = replace(rest, header=jobs + rest.header + added, numbers=[], rows=[])
    for k, (number, cells, others) in enumerate(zip(sheet.numbers, sheet.rows, rest.rows, strict=True)):
        try:
            steps = list(route(cells)) or [[""] * len(added)]
        except Unclear as complaint:
            raise InputError(f"{sheet.place}, row {number}: {complaint}") from None
        long.numbers += [number] * len(steps)
        long.rows += [[k] * len(jobs) + others + step for step in steps]
    return long


def _machine_and_time(like: Column) -> list[Column]:
    times = Column.made("Duration", "unit_time" if like.says.per_piece else "duration", like)
    if like.says.unit:
        times = Column.made(f"Duration ({like.says.remark.strip(' ()[]_/') or like.says.unit})", times.key or "", like)
    times.says = times.says._replace(unit=like.says.unit, per_piece=like.says.per_piece)
    return [Column.made("Machine", "machine", like), times]


def route_in_a_cell(sheet: Sheet) -> Sheet:
    """Spread out a route such as "Saw:5, Paint:7"; or "Saw > Paint", with "5, 7" in the column of durations."""
    routes, times = sheet.find("route"), sheet.find("duration")
    if not routes:
        return sheet

    def parts(cell: Any) -> list[str]:
        text = name_in(cell)
        pairs = re.findall(r"\(\s*([^(),]+),\s*([^(),]+)\)", text) if text[:1] in "([" else []
        marks = (
            r"\s*(?:;|->|>|\u2192|\n)\s*"
            if re.search(r"[;>\u2192\n]", text)
            else r"\s*,(?!\d+(?:\s*[,)]|$))\s*|\s+-\s+"
            if re.search(r"[^\d\s.,]", text)
            else r"\s*,\s*|\s+"
        )
        return [f"{a}:{b}" for a, b in pairs] or [part for part in re.split(marks, text) if part]

    def route(cells: list[Any]) -> Iterable[list[Any]]:
        steps = parts(cells[routes[0]])
        if times:
            if len(steps) != len(parts(cells[times[0]])):
                raise Unclear(f"the route {show(cells[routes[0]])} and its durations differ in length.")
            return map(list, zip(steps, parts(cells[times[0]]), strict=True))
        found = [re.fullmatch(r"(.+?)\s*[:=(]\s*(\d[^()]*?)\)?|(.+?)\s+(\d[\d.,:]* ?[a-z]*)", step) for step in steps]
        if not all(found):
            raise Unclear(f'the route {show(cells[routes[0]])} cannot be read. Write it as "Saw:5, Paint:7".')
        return [[each[1] or each[3], each[2] or each[4]] for each in found if each]

    sheet.notes.append(f"{show(sheet.header[routes[0]])} holds each job's route")
    return _spread(sheet, routes + times[:1], _machine_and_time(sheet.header[(times or routes)[0]]), route)


def numbered_steps(sheet: Sheet) -> Sheet:
    """Spread out columns such as Machine 1, Time 1, Machine 2, Time 2."""
    steps, firsts = dict[int, dict[str, int]](), dict[str, Column]()
    for k, column in enumerate(sheet.header):
        if column.step is not None and column.key:
            steps.setdefault(column.step, {})[column.key] = k
            if (first := firsts.setdefault(column.key, column)).says.unit != column.says.unit:
                raise InputError(f"{sheet.place}: {show(column)} has another unit than {show(first)}. Use one.")
    if not steps:
        return sheet

    def route(cells: list[Any]) -> Iterable[list[Any]]:
        rows = ([cells[steps[n][key]] if key in steps[n] else "" for key in firsts] for n in sorted(steps))
        return [row for row in rows if not all(map(is_blank, row))]

    sheet.notes.append("the numbered columns are each job's route")
    added = [Column.made(without_number(first), key, first) for key, first in firsts.items()]
    for column, first in zip(added, firsts.values(), strict=True):
        column.says = column.says._replace(unit=column.says.unit or first.says.unit)
    return _spread(sheet, [k for step in steps.values() for k in step.values()], added, route)


def without_number(header: str) -> str:
    title = re.sub(r"(?i)\b(op|operation|step)[ _]*\d+[ _]+(?=\w)|[ _#]*\d+", "", header).strip()
    return "Machine" if title.lower() == "m" else title


def column_for_each_machine(sheet: Sheet) -> Sheet:
    if not (columns := {k: sheet.header[k] for k in sheet.find("machine_time")}):
        return sheet
    names = {k: re.sub(r"\s*[(\[\uff08].*", "", name_in(column)) for k, column in columns.items()}
    are_mixed = len({column.says.unit for column in columns.values()}) > 1
    units = {k: f" {column.says.unit}" for k, column in columns.items() if are_mixed and column.says.unit}

    def route(cells: list[Any]) -> Iterable[list[Any]]:
        return (
            [names[k], f"{cells[k]}{units[k]}" if k in units else cells[k]] for k in names if not is_blank(cells[k])
        )

    if any(column.rank != MAPPED for column in columns.values()):
        route_text = ", ".join(names.values())
        sheet.warn(f"each job is taken to go through {route_text}, in this order. --ignore leaves a column out.")
    return _spread(sheet, list(columns), _machine_and_time(columns[min(columns)]), route)


def line_names(sheet: Sheet, lines: list[tuple[str, str, int]]) -> list[str]:
    """Return a job's name for each (order, product, line).

    An order of several lines gives "A/Stool", "A/Stool 2", ...
    """
    by_order: dict[str, dict[tuple[str, int], str]] = {}
    for order, product, line in lines:
        own = by_order.setdefault(order, {})
        alike = sum(product == other for other, _ in own) if (product, line) not in own else 0
        own.setdefault((product, line), f"{order}/{product}" + f" {alike + 1}" * bool(alike))
    if several := {order: list(own.values()) for order, own in by_order.items() if len(own) > 1 and order}:
        sheet.lines |= several
        sheet.notes.append(f"each line of {some(map(show, several), 5)} is a job of its own")
    return [by_order[order][product, line] if order in several else order for order, product, line in lines]


def order_lines(sheet: Sheet) -> Sheet:
    """Make a job of each line of an order.

    Products of one order have routes of their own if steps repeat, due dates differ, or each has several rows.
    """
    jobs, dues, products = sheet.find("job"), sheet.find(*JOB_COLUMNS), sheet.find("product")
    if not (jobs and products):
        return sheet
    job, steps, order, rows = jobs[0], sheet.find("step", "step_name"), "", []
    found: dict[str, dict[str, list[list[Any]]]] = {}
    for cells in sheet.rows:
        order = name_in(cells[job]) or order
        product = "/".join(name_in(cells[k]) for k in products).strip("/") or next(reversed(found.get(order, {})), "")
        found.setdefault(order, {}).setdefault(product, []).append(cells)
        rows.append((order, product))

    def are_lines(routes: list[list[list[Any]]]) -> bool:
        if any(len({cells[k] for route in routes for cells in route} - {""}) > 1 for k in dues):
            return True
        numbers = [number for route in routes for number in {cells[steps[0]] for cells in route}] if steps else []
        return len(set(numbers)) < len(numbers) if steps else max(map(len, routes)) > 1

    split = {order for order, routes in found.items() if len(routes) > 1 and are_lines(list(routes.values()))}
    names = line_names(sheet, [(order, product * (order in split), 0) for order, product in rows]) if split else []
    for cells, name in zip(sheet.rows, names, strict=False):
        cells[job] = name
    return sheet


STEPS = order_lines, day_and_time, route_in_a_cell, numbered_steps, column_for_each_machine
