"""Joins other sheets to the routes: one of orders, which says what is made, and side sheets, which only add to rows."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

from gpujit.errors import InputError, show, some
from gpujit.files.tables.cells import BLANKS, name_in
from gpujit.files.tables.columns import ACTUAL_COLUMNS, JOB_COLUMNS, PRODUCT
from gpujit.files.tables.headers import Headers, letters
from gpujit.files.tables.layouts import columns_of, line_names, without_cancelled
from gpujit.files.tables.sheet import JoinedRow, Sheet
from gpujit.files.tables.table import Several

OF_ONE_STEP = "remaining", "percent_done", "quantity_done", "quantity_left"
DEMAND = {"due", "due_from", "due_to", "deadline", "quantity"}
BY_ANY_NAME = {"release", "earliness_cost", "tardiness_cost", "flow_cost", "priority", "family"}
BY_JOB = {*JOB_COLUMNS, *BY_ANY_NAME, *ACTUAL_COLUMNS, "quantity", "after"}
SUPPLY = r"material|stock|invent|bom\b|purchas|suppl|component"  # Their quantities and due dates are not the orders'.
STALE = r"\bold\b|archiv|histor|previous|last (week|month|year)|copy|backup|shipped|completed|\(\d\)"


def _keys(sheet: Sheet, headers: Headers) -> set[str | None]:
    return {headers.key(cell) for cell in sheet.header}


def _names(sheet: Sheet, k: int, continues: bool) -> list[str]:
    names = list(map(name_in, sheet.column(k)))
    for row in range(1, len(names) if continues else 0):
        names[row] = names[row] or names[row - 1]
    return names


def _tie(routes: Sheet, other: Sheet, headers: Headers) -> tuple[int, int] | None:
    """The job, or a column that both have; or else two columns with the same names in them, such as Part and Item."""
    own, theirs = ([headers.key(cell) or letters(cell) for cell in each.header] for each in (routes, other))
    shared = [name for name in own if name and name in theirs and (name == "job" or name not in headers.keys)]
    pairs = [(own.index(name), theirs.index(name)) for name in sorted(shared, key=lambda name: name != "job")]
    free = [[k for k, name in enumerate(names) if name not in headers.keys] for names in (own, theirs)]
    for a, b in pairs + [(a, b) for a in free[0] for b in free[1]]:
        wanted = set(map(name_in, other.filled(b)))
        found = wanted & set(map(name_in, routes.column(a)))
        if (found and own[a] == "job") or 2 * len(found) > len(wanted):
            return a, b
    return pairs[0] if pairs else None


def _lists_orders(routes: Sheet, other: Sheet, title: str, headers: Headers) -> bool:
    own, theirs = _keys(routes, headers), _keys(other, headers)
    if re.search(SUPPLY, title, re.I) or own & DEMAND - {"quantity"}:
        return False
    return bool((theirs - own) & DEMAND) or ("job" in theirs - own and letters(title) == "orders")


def _extended(routes: Sheet, other: Sheet, titles: list[Any], tie: tuple[int, int]) -> Sheet:
    """The routes' header with more titles, and no rows yet."""
    whole = replace(routes, header=routes.header + titles, numbers=[], rows=[])
    whole.ties.append(routes.header[tie[0]])
    whole.joined |= dict.fromkeys(titles, other.place)
    whole.notes.append(f"joined with {other.place.rpartition(', ')[2]} by {show(str(other.header[tie[1]]))}")
    routes.settle(routes.numbers)
    return whole


def _name_lines(routes: Sheet, orders: Sheet, b: int, headers: Headers) -> list[list[Any]]:
    """The orders' rows, each of which is a job."""
    if not (jobs := columns_of(orders, headers, "job")) or jobs[0] == b:
        for name, count in Counter(map(name_in, orders.column(b))).most_common(1):
            if count > 1:
                number = orders.numbers[[name_in(cell) for cell in orders.column(b)].index(name)]
                advice = 'Name the column that tells the orders apart with --column "job=HEADER".'
                raise InputError(f"{orders.place}, row {number}: {show(name)} is there twice. {advice}")
        return orders.rows
    job = min(jobs, key=lambda k: headers.match(orders.header[k]) or ())
    pairs = zip(_names(orders, job, True), _names(orders, b, False), range(len(orders.rows)), strict=True)
    names = line_names(routes, list(pairs))
    return [[*cells[:job], name, *cells[job + 1 :]] for name, cells in zip(names, orders.rows, strict=True)]


def _with_orders(routes: Sheet, every: Sheet, tie: tuple[int, int], headers: Headers) -> Sheet:
    """Each order gets the rows of its route."""
    (a, b), orders, by_name = tie, without_cancelled(every, headers), dict[str, list[int]]()
    for k, name in enumerate(_names(routes, a, True)):
        by_name.setdefault(name, []).append(k)
    own = {letters(cell) for cell in routes.header if not headers.key(cell)}
    more = [k for k, cell in enumerate(orders.header) if k != b and (not cell or letters(cell) not in own)]
    for k in set(more) & set(columns_of(orders, headers, *OF_ONE_STEP)) if len(by_name) < len(routes.rows) else ():
        orders.warn(f"{show(orders.header[k])} is not used, since it does not say of which step. Put it in the plan.")
        more.remove(k)
    whole, jobs = _extended(routes, orders, [orders.header[k] for k in more], tie), columns_of(orders, headers, "job")
    if not columns_of(whole, headers, "job"):
        headers.assume(routes.header[a], "job")
    for number, cells in zip(orders.numbers, _name_lines(routes, orders, b, headers), strict=True):
        if (name := name_in(cells[b]) or (name_in(cells[jobs[0]]) if jobs else "")) not in by_name:
            raise InputError(f"{orders.place}, row {number}: {show(name)} has no route.")
        whole.numbers += [JoinedRow.of(routes.numbers[k], orders.place, number) for k in by_name[name]]
        whole.rows += [
            [*routes.rows[k][:a], name, *routes.rows[k][a + 1 :], *(cells[k] for k in more)] for k in by_name[name]
        ]
    listed = {name_in(cells[b]) or (name_in(cells[jobs[0]]) if jobs else "") for cells in every.rows}
    if unordered := [show(name) for name in by_name if name not in listed]:
        if jobs[:1] == [b]:
            advice = "Add one, or delete the route."
            raise InputError(f"{routes.place}: {unordered[0]} has a route, but no row in {orders.place}. {advice}")
        whole.notes.append(f"no order needs the route of {some(unordered, 5)}")
    whole.expect(whole.numbers)
    return whole


def _only_cell(side: Sheet, rows: list[int], k: int, is_release: bool, b: int) -> Any:
    cells = list(dict.fromkeys(side.rows[row][k] for row in rows if side.rows[row][k] != ""))
    if len(cells) > 1 and is_release:
        return Several(cell for cell in cells if str(cell).lower() not in BLANKS) or cells[0]
    if len(cells) > 1:
        name, values = show(name_in(side.rows[rows[0]][b])), " and ".join(map(show, cells[:2]))
        place = f"{side.place}, row {side.numbers[rows[-1]]}"
        raise InputError(f"{place}: {name} is there twice, with {side.header[k]} {values}. Keep one.")
    return cells[0] if cells else ""


def _with_side(routes: Sheet, side: Sheet, title: str, tie: tuple[int, int], headers: Headers) -> Sheet | None:
    """No row of the routes is lost or repeated. None if the side sheet has nothing to add."""
    (a, b), own = tie, _keys(routes, headers)
    by_job = headers.key(routes.header[a]) == "job"
    wanted = {"release"} if re.search(SUPPLY, title, re.I) else BY_JOB if by_job else BY_ANY_NAME
    more = [k for k in columns_of(side, headers, *(wanted - own | {"release"})) if k != b]
    names, by_name = _names(routes, a, by_job), dict[str, list[int]]()
    for k, name in enumerate(_names(side, b, by_job)):
        for line in routes.lines.get(name, [name]) if by_job else [name] * bool(name):
            by_name.setdefault(line, []).append(k)
    if not more or by_name.keys().isdisjoint(names):
        return None
    titles, releases = [side.header[k] for k in more], columns_of(side, headers, "release")
    if releases and ("release" in own or not by_job):  # Then it is the step that waits.
        titles[more.index(releases[0])] = renamed = f"{side.header[releases[0]]}" + f" [{title}]" * (
            side.header[releases[0]] in routes.header
        )
        headers.assume(renamed, "earliest_start")
    if strangers := sorted(by_name.keys() - set(names)):
        text = f"no order has {some(map(show, strangers), 5)}, so that is not used"
        side.warn(f"{text}.") if by_job else routes.notes.append(f"of sheet {show(title)}, {text}")
    if unused := [show(cell) for k, cell in enumerate(side.header) if k not in (b, *more) and cell != ""]:
        routes.notes.append(f"of sheet {show(title)}, {some(unused)} is not used")
    whole = _extended(routes, side, titles, tie)
    added = {name: [_only_cell(side, rows, k, k in releases, b) for k in more] for name, rows in by_name.items()}
    for number, name, cells in zip(routes.numbers, names, routes.rows, strict=True):
        whole.numbers.append(
            JoinedRow.of(number, side.place, side.numbers[by_name[name][0]]) if name in added else number
        )
        whole.rows.append(cells + added.get(name, [""] * len(more)))
    whole.expect(whole.numbers)
    return whole


def _sheet_of_orders(routes: Sheet, others: dict[str, Sheet], headers: Headers) -> str | None:
    """Where an order's lines have a sheet of their own, it is that."""
    listing = [title for title, each in others.items() if _lists_orders(routes, each, title, headers)]
    tied = [title for title in listing if _tie(routes, others[title], headers)]
    if listing and not tied:
        place = others[listing[0]].place
        raise InputError(f"{place}: it has no column in common with the routes. Choose one sheet with --sheet.")
    tied = [title for title in tied if not re.search(STALE, title, re.I)] or tied
    tied = [title for title in tied if "job" in _keys(others[title], headers)] or tied
    demands = Counter(key for title in tied for key in _keys(others[title], headers) & DEMAND)
    if len(tied) > 1 and max(demands.values(), default=0) > 1:
        names, advice = " and ".join(map(show, tied)), "Put the orders on one, or leave one out with --ignore SHEET."
        raise InputError(f"{routes.place.rpartition(', sheet')[0]}: the sheets {names} all look like orders. {advice}")
    return min(tied, key=lambda title: not _has_products(others[title]), default=None)


def _has_products(sheet: Sheet) -> bool:
    return any(re.fullmatch(PRODUCT, letters(cell)) for cell in sheet.header)


def joined(routes: Sheet, others: dict[str, Sheet], headers: Headers) -> tuple[Sheet, list[str]]:
    """All that belong together as one sheet, and the titles of the rest."""
    usable = {title: each for title, each in others.items() if not {"start", "end"} <= set(map(letters, each.header))}
    used = []
    if (title := _sheet_of_orders(routes, usable, headers)) is not None and (
        tie := _tie(routes, usable[title], headers)
    ):
        routes, used = _with_orders(routes, usable[title], tie, headers), [title]
    for title, side in usable.items():
        tie = None if title in used or re.search(STALE, title, re.I) else _tie(routes, side, headers)
        if tie and (whole := _with_side(routes, side, title, tie, headers)):
            routes, used = whole, [*used, title]
    return routes, [title for title in others if title not in used]
