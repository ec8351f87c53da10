"""The ways in which people lay out orders. Each step turns one into plain rows, with a row for each operation."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import date, datetime, time
from typing import Any

from gpujit.errors import InputError, show, some
from gpujit.files.tables.cells import PLACEHOLDERS, Spelling, Unclear, name_in
from gpujit.files.tables.columns import JOB_COLUMNS, OPERATION_COLUMNS, PRODUCT, WORK_COLUMNS
from gpujit.files.tables.headers import Headers, letters, split_header
from gpujit.files.tables.progress import DROPPED, status_of
from gpujit.files.tables.sheet import Sheet
from gpujit.model import UNITS

TOTAL = r"(?:(?:sub|grand)[ -]?)?totals?|sum|summe|zwischensumme|gesamt"
CURRENCY = r"[(\[]?([$\u20ac\u00a3\u00a5]|EUR|USD|GBP|CHF|pcs)[)\]]?"
NO_MACHINE = (
    r"price|cost|value|amount|priority|weight|no$|number|nr$|id$|code|customer|week|year|start|end|finish|total"
)
NO_MACHINE += r"|length|width|height|size|tardiness|earliness|lateness|slack|date|zip|phone"
MEASURE = r"qty|quantit|count$|gauge|thick|diamet|depth|volume|area|moulds|molds|cavit|pieces|stock|margin|temp"


def columns_of(sheet: Sheet, headers: Headers, *keys: str) -> list[int]:
    return [k for k, cell in enumerate(sheet.header) if headers.key(cell) in keys]


def _is_blank(cell: Any) -> bool:
    return cell == "" or str(cell).lower() in PLACEHOLDERS


def is_length(cell: Any) -> bool:
    if isinstance(cell, str) and "|" in cell:
        return all(is_length(part.strip()) for part in cell.split("|"))
    spelling = Spelling([cell], None, None, None)
    try:
        return spelling.span(cell, UNITS) is not None or spelling.number(cell) is not None
    except Unclear as complaint:
        return "could be" in str(complaint)


def row_of_units(sheet: Sheet, headers: Headers) -> Sheet:
    """A second header row, such as "min" or "per hour". It repeats the first where cells are merged."""
    cells = (
        [cell if cell != top else "" for cell, top in zip(sheet.rows[0], sheet.header, strict=True)]
        if sheet.rows
        else []
    )
    if any(cells) and all(_is_blank(cell) or re.fullmatch(CURRENCY, str(cell)) for cell in cells):
        return sheet.without_rows([0])
    units = [split_header(f"x ({cell})").unit for cell in cells]
    timed = columns_of(sheet, headers, "duration", "unit_time") or range(len(cells))
    if (
        not any(units)
        or any(re.search(r"\d", str(cell)) for cell in cells)
        or not any(units[k] or not cells[k] for k in timed)
    ):
        return sheet
    header = [
        f"{top} ({str(cell).strip('()[]')})" if cell else top for top, cell in zip(sheet.header, cells, strict=True)
    ]
    return replace(sheet.without_rows([0]), header=header)


def without_totals(sheet: Sheet, headers: Headers) -> Sheet:
    """A total has such a label, and no due date or machine of its own unless it is the last row.

    In a plan, it has no start. Orders that gpujit has written have none.
    """
    starts, totals = columns_of(sheet, headers, "start"), []
    telling = starts or columns_of(sheet, headers, "due", "machine", "deadline")
    is_written = not starts and columns_of(sheet, headers, "version")
    exactly, within = re.compile(rf"(?:{TOTAL}):?", re.I), re.compile(rf"^(?:{TOTAL})\b|\b(?:{TOTAL}):?$", re.I)
    for k, cells in enumerate(sheet.rows if len(sheet.rows) > 1 and not is_written else ()):
        label = next((cell for cell in cells if cell != ""), "")
        if isinstance(label, str) and within.search(label):
            is_bare = all(_is_blank(cells[column]) or cells[column] == label for column in telling)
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


def without_cancelled(sheet: Sheet, headers: Headers) -> Sheet:
    """An order is cancelled, or on hold, by its only or its first status. A later one is for that step alone."""
    statuses, jobs = (columns_of(sheet, headers, key)[:1] for key in ("done", "job"))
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


def day_and_time(sheet: Sheet, headers: Headers) -> Sheet:
    """A date in one column and its time of day in another."""
    for key in ("due", "release", "deadline"):
        pair = sorted(columns_of(sheet, headers, key), key=lambda k: letters(sheet.header[k]).endswith("time"))
        if len(pair) == 2 and all(
            isinstance(c, time) or re.fullmatch(r"(?i)\d\d?(:\d\d){0,2} ?([ap]m)?", str(c)) and not str(c).isdigit()
            for c in sheet.filled(pair[1])
        ):
            day, clock = pair
            for cells in sheet.rows:
                if cells[clock] != "":
                    alone = cells[day].date() if isinstance(cells[day], datetime) else cells[day]
                    cells[day] = f"{alone} {cells[clock]}".strip()
            sheet.notes.append(f"{show(sheet.header[clock])} is the time of day for {show(sheet.header[day])}")
            sheet = without_columns(sheet, [clock])
    return sheet


def without_columns(sheet: Sheet, columns: Sequence[int]) -> Sheet:
    kept = [k for k in range(len(sheet.header)) if k not in columns]
    return replace(
        sheet, header=[sheet.header[k] for k in kept], rows=[[cells[k] for k in kept] for cells in sheet.rows]
    )


def _spread(
    sheet: Sheet,
    headers: Headers,
    used: Sequence[int],
    titles: list[str],
    route: Callable[[list[Any]], Iterable[list[Any]]],
) -> Sheet:
    """A row for each step of each row's route, in place of the columns `used`."""
    rest, named = without_columns(sheet, used), bool(columns_of(sheet, headers, "job"))
    long = replace(rest, header=["job"] * (not named) + rest.header + titles, numbers=[], rows=[])
    for k, (number, cells, others) in enumerate(zip(sheet.numbers, sheet.rows, rest.rows, strict=True)):
        try:
            steps = list(route(cells)) or [[""] * len(titles)]
        except Unclear as complaint:
            raise InputError(f"{sheet.place}, row {number}: {complaint}") from None
        long.numbers += [number] * len(steps)
        long.rows += [[k] * (not named) + others + step for step in steps]
    return long


def _duration_title(cell: Any) -> str:
    header = split_header(cell)
    return (
        "Duration"
        + f" per {header.per_piece} pcs" * bool(header.per_piece)
        + (f" ({header.remark.strip(' ()[]_/')})" if header.unit else "")
    )


def route_in_a_cell(sheet: Sheet, headers: Headers) -> Sheet:
    """Such as "Saw:5, Paint:7"; or "Saw > Paint", with "5, 7" in the column of durations."""
    routes, times = columns_of(sheet, headers, "route"), columns_of(sheet, headers, "duration")
    if len(routes) != 1 or columns_of(sheet, headers, "machine") or all(map(is_length, sheet.filled(routes[0]))):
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
    title = _duration_title(sheet.header[(times or routes)[0]])
    return _spread(sheet, headers, routes + times[:1], ["Machine", title], route)


def numbered_steps(sheet: Sheet, headers: Headers) -> Sheet:
    """Columns such as Machine 1, Time 1, Machine 2, Time 2."""
    steps: dict[int, dict[str, int]] = {}
    titles: dict[str, str] = {}
    for k, cell in enumerate(sheet.header):
        if not headers.ignores(cell) and (number := re.search(r"\d{1,4}", str(cell))):
            title = re.sub(r"(?i)\b(op|operation|step)[ _]*\d+[ _]+(?=\w)|[ _#]*\d+", "", str(cell)).strip()
            title = "Machine" if title.lower() == "m" else title
            if (key := headers.key(title)) in (*OPERATION_COLUMNS, "unit_time"):
                steps.setdefault(int(number[0]), {})[key or ""] = k
                if (
                    titles.setdefault(key, title).lower() != title.lower()
                    and split_header(titles[key]).unit != split_header(title).unit
                ):
                    raise InputError(f"{sheet.place}: {show(cell)} has another unit than {show(titles[key])}. Use one.")
    if (
        "machine" not in titles
        or not {"duration", "unit_time"} & titles.keys()
        or columns_of(sheet, headers, "duration")
    ):
        return sheet

    def route(cells: list[Any]) -> Iterable[list[Any]]:
        rows = ([cells[steps[n][key]] if key in steps[n] else "" for key in titles] for n in sorted(steps))
        return [row for row in rows if not all(map(_is_blank, row))]

    sheet.notes.append("the numbered columns are each job's route")
    return _spread(sheet, headers, [k for step in steps.values() for k in step.values()], list(titles.values()), route)


def column_for_each_machine(sheet: Sheet, headers: Headers) -> Sheet:
    """No column of durations, but several of lengths of time under names that are no keys."""
    if columns_of(sheet, headers, *WORK_COLUMNS, "machine"):
        return sheet
    machines = [
        k
        for k, cell in enumerate(sheet.header)
        if cell != ""
        and not (headers.match(cell) or headers.ignores(cell) or re.search(NO_MACHINE, split_header(cell).name))
        and (split_header(cell).unit or not split_header(cell).remark)
        and (times := {cell for cell in sheet.column(k) if not _is_blank(cell)})
        and 2 * sum(is_length(each) and not isinstance(each, date) for each in times) >= len(times)
    ]
    units = {split_header(sheet.header[k]).unit for k in machines}
    if None in units and any(re.search(MEASURE, letters(sheet.header[k])) for k in machines):
        return sheet  # Among numbers that are no times, nothing shows that the others are.
    if len(machines) < 2 or (None in units and len(units) > 1):
        return sheet
    names = {k: re.sub(r"\s*[(\[\uff08].*", "", name_in(sheet.header[k])) for k in machines}

    def route(cells: list[Any]) -> Iterable[list[Any]]:
        suffix = {k: f" {split_header(sheet.header[k]).unit}" * (len(units) > 1) for k in machines}
        return [
            [names[k], f"{cells[k]}{suffix[k]}" if suffix[k] else cells[k]] for k in machines if not _is_blank(cells[k])
        ]

    sheet.warn(
        f"each job is taken to go through {', '.join(names.values())}, in this order. --ignore leaves a column out."
    )
    return _spread(sheet, headers, machines, ["Machine", _duration_title(sheet.header[machines[0]])], route)


def line_names(sheet: Sheet, lines: list[tuple[str, str, int]]) -> list[str]:
    """A job's name for each (order, product, line). An order of several lines gives "A/Stool", "A/Stool 2", ..."""
    by_order: dict[str, dict[tuple[str, int], str]] = {}
    for order, product, line in lines:
        own = by_order.setdefault(order, {})
        alike = sum(product == other for other, _ in own) if (product, line) not in own else 0
        own.setdefault((product, line), f"{order}/{product}" + f" {alike + 1}" * bool(alike))
    if several := {order: list(own.values()) for order, own in by_order.items() if len(own) > 1 and order}:
        sheet.lines |= several
        sheet.notes.append(f"each line of {some(map(show, several), 5)} is a job of its own")
    return [by_order[order][product, line] if order in several else order for order, product, line in lines]


def order_lines(sheet: Sheet, headers: Headers) -> Sheet:
    """Products of one order have routes of their own if steps repeat, due dates differ, or each has several rows."""
    jobs, steps, dues = (columns_of(sheet, headers, *keys) for keys in (["job"], ["step"], JOB_COLUMNS))
    products = [
        k for k, cell in enumerate(sheet.header) if re.fullmatch(PRODUCT, letters(cell)) and not headers.key(cell)
    ]
    if not (jobs and products):
        return sheet
    job, order, rows = min(jobs, key=lambda k: headers.match(sheet.header[k]) or ()), "", []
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
