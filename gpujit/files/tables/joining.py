"""Joins other sheets to the routes: one of orders, which says what is made, and side sheets, which only add to rows."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import product
from typing import Any

from gpujit.errors import InputError, show, some, suggest
from gpujit.files.tables.cells import BLANKS, loosely, name_in
from gpujit.files.tables.columns import ACTUAL_COLUMNS, JOB_COLUMNS, LABELS
from gpujit.files.tables.headers import MAPPED, letters
from gpujit.files.tables.layouts import line_names, without_cancelled
from gpujit.files.tables.mapping import Column, Question, TableOptions
from gpujit.files.tables.sheet import JoinedRow, Sheet
from gpujit.files.tables.table import Several
from gpujit.files.tables.words import PRODUCT, has_word

OF_ONE_STEP = "remaining", "percent_done", "quantity_done", "quantity_left"
DEMAND = {"due", "due_from", "due_to", "deadline", "quantity"}
BY_ANY_NAME = {"release", "earliness_cost", "tardiness_cost", "flow_cost", "priority", "family"}
BY_JOB = {*JOB_COLUMNS, *BY_ANY_NAME, *ACTUAL_COLUMNS, "quantity", "after"}


def _names(sheet: Sheet, k: int, continues: bool) -> list[str]:
    names = list(map(name_in, sheet.column(k)))
    for row in range(1, len(names) if continues else 0):
        names[row] = names[row] or names[row - 1]
    return names


def _is_free(column: Column) -> bool:
    return column.key in (None, *LABELS)


def _tie(routes: Sheet, other: Sheet) -> tuple[int, int] | None:
    """Return the columns that tie two sheets: the job, or else two whose cells agree, such as Part and Item."""
    own, theirs = ([k for k, each in enumerate(sheet.header) if _is_free(each)] for sheet in (routes, other))
    jobs, products = (list(product(routes.find(key)[:1], other.find(key)[:1])) for key in ("job", "product"))
    alike = [(a, b) for a, b in product(own, theirs) if letters(routes.header[a]) == letters(other.header[b]) != ""]
    given = [*product(routes.find("product"), other.find("product", "job"))]
    given += product(routes.find("job"), other.find("product"))
    for a, b in (*jobs, *given, *alike, *product(own, theirs), *product(own, other.find("job"))):
        wanted = other.names(b)
        found = wanted & routes.names(a)
        is_telling = b in theirs or (a, b) in given or not all(map(str.isdigit, found))
        if (found and (a, b) in jobs) or (2 * len(found) > len(wanted) and is_telling):
            return a, b
    return next(iter(jobs + products + alike), None)


def _is_stale(title: str) -> bool:
    return has_word(title, "stale") or bool(re.search(r"\(\d\)", title))


def _lists_orders(routes: Sheet, other: Sheet, title: str) -> bool:
    """Return whether a sheet lists the orders. The quantities and due dates of supplies are not those of orders."""
    own, theirs = routes.keys(), other.keys()
    if has_word(title, "supply") or own & DEMAND - {"quantity"}:
        return False
    return bool((theirs - own) & DEMAND) or ("job" in theirs - own and letters(title) == "orders")


def _extended(routes: Sheet, other: Sheet, more: list[int], tie: tuple[int, int]) -> Sheet:
    """Return the routes' header with more columns of another sheet, and no rows yet."""
    whole = replace(routes, header=routes.header + [other.header[k] for k in more], numbers=[], rows=[])
    for column in (routes.header[tie[0]], other.header[tie[1]]):
        column.key, column.is_tie = "product" if _is_free(column) else column.key, True
    whole.notes.append(f"joined with {other.place.rpartition(', ')[2]} by {show(other.header[tie[1]])}")
    routes.settle(routes.numbers)
    return whole


def _name_lines(routes: Sheet, orders: Sheet, b: int) -> list[list[Any]]:
    """Return the orders' rows, each of which is a job."""
    if not (jobs := orders.find("job")) or jobs[0] == b:
        for name, count in Counter(map(name_in, orders.column(b))).most_common(1):
            if count > 1:
                number = orders.numbers[[name_in(cell) for cell in orders.column(b)].index(name)]
                advice = 'Name the column that tells the orders apart with --column "job=HEADER".'
                unique = (each for k, each in orders.open_columns() if len(orders.names(k)) == len(orders.rows))
                text = f"{orders.place}, row {number}: {show(name)} is there twice. {advice}"
                raise Question(text, *(column.option("job") for column in unique if not jobs))
        return orders.rows
    job = min(jobs, key=lambda k: orders.header[k].rank)
    pairs = zip(_names(orders, job, True), _names(orders, b, False), range(len(orders.rows)), strict=True)
    names = line_names(routes, list(pairs))
    return [[*cells[:job], name, *cells[job + 1 :]] for name, cells in zip(names, orders.rows, strict=True)]


def _mend_slips(orders: Sheet, k: int, routes: Collection[str]) -> None:
    """An order for "STOOL" gets the route of "Stool", if no other is like it."""
    for name in sorted(orders.names(k).difference(routes)):
        if len(alike := [each for each in routes if loosely(each) == loosely(name)]) == 1:
            orders.warn(f"{show(name)} is taken for {show(alike[0])}.")
            for cells in (cells for cells in orders.rows if name_in(cells[k]) == name):
                cells[k] = alike[0]


def _with_orders(routes: Sheet, every: Sheet, tie: tuple[int, int], with_all_routes: bool) -> Sheet:
    """Each order gets the rows of its route."""
    (a, b), by_name = tie, dict[str, list[int]]()
    for k, name in enumerate(_names(routes, a, True)):
        by_name.setdefault(name, []).append(k)
    if not every.rows:
        raise InputError(f"{every.place}: there are no rows under the header in row {every.header_row}.")
    _mend_slips(every, b, by_name)
    orders = without_cancelled(every)
    own = {letters(column) for column in routes.header if _is_free(column) and not column.is_pinned}
    more = [
        k for k, each in enumerate(orders.header) if k != b and not (each and _is_free(each) and letters(each) in own)
    ]
    for k in set(more) & set(orders.find(*OF_ONE_STEP)) if len(by_name) < len(routes.rows) else ():
        orders.warn(f"{show(orders.header[k])} is not used, since it does not say of which step. Put it in the plan.")
        more.remove(k)
    whole, jobs = _extended(routes, orders, more, tie), orders.find("job")
    if not whole.find("job"):
        whole.header[a] = routes.header[a].read_as("job")
    rows = list(zip(orders.numbers, _name_lines(routes, orders, b), strict=True))
    for name in by_name if with_all_routes and jobs and b not in jobs else ():
        cells = {"job": f"Route of {name}", "quantity": 1}
        rows.append((0, [name if k == b else cells.get(each.key or "", "") for k, each in enumerate(orders.header)]))
    for number, row in rows:
        if (name := name_in(row[b]) or (name_in(row[jobs[0]]) if jobs else "")) not in by_name:
            raise InputError(f"{orders.place}, row {number}: {show(name)} has no route. {suggest(name, by_name)}")
        whole.numbers += [JoinedRow.of(routes.numbers[k], orders.place, number) for k in by_name[name]]
        added = [row[k] for k in more]
        whole.rows += [[*routes.rows[k][:a], name, *routes.rows[k][a + 1 :], *added] for k in by_name[name]]
    listed = {name_in(cells[b]) or (name_in(cells[jobs[0]]) if jobs else "") for cells in every.rows}
    if unordered := [show(name) for name in by_name if name not in listed]:
        if jobs[:1] == [b]:
            advice = "Add one, or delete the route."
            raise InputError(f"{routes.place}: {unordered[0]} has a route, but no row in {orders.place}. {advice}")
        whole.notes.append(f"no order needs the route of {some(unordered, 5)}")
    if not whole.find("step") and len(by_name) < len(routes.rows):
        whole.notes.append("a route's rows are done one after another, as they stand")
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


def _with_side(routes: Sheet, side: Sheet, title: str, tie: tuple[int, int]) -> Sheet | None:
    """Add a side sheet's columns to the routes, and lose or repeat no row. Return None if it has nothing to add."""
    (a, b), own = tie, routes.keys()
    by_job = routes.header[a].key == "job"
    wanted = {"release"} | (set() if has_word(title, "supply") else BY_JOB if by_job else BY_ANY_NAME) - own
    given = {column.key for column in side.header if column.rank == MAPPED and column.is_pinned} - {*LABELS, "job"}
    more = [k for k, column in enumerate(side.header) if column.key in wanted | given and k != b]
    names, by_name = _names(routes, a, by_job), dict[str, list[int]]()
    for k, name in enumerate(_names(side, b, by_job)):
        for line in routes.lines.get(name, [name]) if by_job else [name] * bool(name):
            by_name.setdefault(line, []).append(k)
    if not more or by_name.keys().isdisjoint(names):
        return None
    releases = side.find("release", "earliest_start")
    for k in side.find("release")[:1] if "release" in own or not by_job else ():  # Then it is the step that waits.
        side.header[k].key, side.header[k].natural = "earliest_start", None
        side.header[k].assume("earliest_start")
    if strangers := sorted(by_name.keys() - set(names)):
        text = f"no order has {some(map(show, strangers), 5)}, so that is not used"
        side.warn(f"{text}.") if by_job else routes.notes.append(f"of sheet {show(title)}, {text}")
    if unused := [
        show(cell) for k, cell in enumerate(side.header) if k not in (b, *more) and cell and not cell.is_ignored
    ]:
        routes.notes.append(f"of sheet {show(title)}, {some(unused)} is not used")
    for k in set(range(len(side.header))) - {b, *more}:
        side.header[k].key, side.header[k].is_ignored = None, True
    whole = _extended(routes, side, more, tie)
    added = {name: [_only_cell(side, rows, k, k in releases, b) for k in more] for name, rows in by_name.items()}
    for number, name, cells in zip(routes.numbers, names, routes.rows, strict=True):
        whole.numbers.append(
            JoinedRow.of(number, side.place, side.numbers[by_name[name][0]]) if name in added else number
        )
        whole.rows.append(cells + added.get(name, [""] * len(more)))
    whole.expect(whole.numbers)
    return whole


def _sheet_of_orders(routes: Sheet, others: dict[str, Sheet], given: list[str]) -> str | None:
    """Return the title of the sheet of orders. Where an order's lines have a sheet of their own, it is that one."""
    listing = given or [title for title, each in others.items() if _lists_orders(routes, each, title)]
    tied = [title for title in listing if _tie(routes, others[title])]
    if listing and not tied:
        text = f"{others[listing[0]].place}: it has no column in common with the routes. Choose one sheet with --sheet."
        raise Question(text, ["--sheet-is", f"{listing[0]}=none"])
    tied = [title for title in tied if not _is_stale(title)] or tied
    tied = [title for title in tied if others[title].find("job")] or tied
    demands = Counter(key for title in tied for key in others[title].keys() & DEMAND)
    if len(tied) > 1 and (given or max(demands.values(), default=0) > 1):
        names, advice = " and ".join(map(show, tied)), "Put the orders on one, or leave one out with --ignore SHEET."
        options = ([w for other in tied if other != title for w in ("--sheet-is", f"{other}=none")] for title in tied)
        raise Question(
            f"{routes.place.partition(', sheet')[0]}: the sheets {names} all look like orders. {advice}", *options
        )
    with_products = [title for title in tied if any(PRODUCT.fullmatch(letters(each)) for each in others[title].header)]
    return next(iter(with_products + tied), None)


def joined(routes: Sheet, others: dict[str, Sheet], options: TableOptions) -> Sheet:
    """Return all that belong together as one sheet. The proposal gets the roles of those that are used."""
    roles, own = options.proposal.roles, routes.title
    given = {title: roles[title] for title in others if roles[title] != "none"}
    unknown = {t: each for t, each in others.items() if not {"start", "end"} <= set(map(letters, each.header))}
    usable = {t: each for t, each in others.items() if t in unknown or t in given}
    listing = {title: each for title, each in usable.items() if given.get(title) != "details"}
    title = _sheet_of_orders(routes, listing, [title for title in given if given[title] == "orders"])
    if title is not None and (tie := _tie(routes, usable[title])):
        roles |= {own: "routes", title: "orders"}
        routes = _with_orders(routes, usable.pop(title), tie, options.with_all_routes)
    for title, side in usable.items():
        tie = None if _is_stale(title) and title not in given else _tie(routes, side)
        whole = tie and _with_side(routes, side, title, tie)
        if tie and not whole and not routes.find("job") and len(routes.names(tie[0])) < len(routes.rows):
            text = f"{side.place}: it may list the orders, as its {show(side.header[tie[1]])} names the routes."
            answers = (["--sheet-is", f"{title}={role}"] for role in ("orders", "none"))
            raise Question(f'{text} If so, give --sheet-is "{title}=orders".', *answers)
        routes, roles[title] = (whole, "details") if whole else (routes, "none")
    return routes
