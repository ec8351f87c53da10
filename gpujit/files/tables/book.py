"""The first stage of reading: proposes a role for each sheet, and a key for each column."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from gpujit.errors import InputError, InputWarning, show, suggest
from gpujit.files.needs import parts_of
from gpujit.files.shop_options import resources_given
from gpujit.files.tables import layouts, shop_sheets
from gpujit.files.tables.cells import is_length, name_in
from gpujit.files.tables.columns import JOB_COLUMNS, MACHINE_COLUMNS
from gpujit.files.tables.grid import Book, Grid, Row, csv_grid, first_rows
from gpujit.files.tables.headers import letters, split_header
from gpujit.files.tables.joining import joined
from gpujit.files.tables.mapping import Question, TableOptions
from gpujit.files.tables.meanings import propose_meanings
from gpujit.files.tables.roles import ORDERS, ROLES, proposed_roles
from gpujit.files.tables.setups import is_list
from gpujit.files.tables.sharing_columns import ANYBODY, Known, names_in
from gpujit.files.tables.sheet import Headers, Sheet, best_sheet, sheet_of
from gpujit.files.tables.words import NEEDING, PRODUCT, has_word


class Mapped(NamedTuple):
    """A workbook whose columns have their keys."""

    orders: Sheet  # joined with the routes and the details
    shop: list[tuple[str, Sheet]]  # those that have rows, with their roles
    changeovers: list[Grid]
    known: Known


def _grids(book: Book | str, path: str, options: TableOptions) -> tuple[list[str], Callable[[str], Grid]]:
    """Return the titles of the sheets, and what gives their rows. A CSV file is one sheet, with the file's name."""
    if not isinstance(book, str):
        return book.titles, book.grid
    if options.sheet is not None:
        raise InputError(f"{path}: --sheet is for .xlsx files, and this is text.")
    score = Headers(ORDERS, options, Path(path).stem).score
    return [Path(path).stem], lambda title: csv_grid(book, path, score)._replace(title=title)


def _main_sheet(firsts: dict[str, list[Row]], path: str, options: TableOptions) -> str:
    """Return the sheet with the times of the steps. If none seems to have them, machines or steps tell."""
    scores, roles = {}, options.proposal.roles
    for title in (title for title in firsts if ROLES[roles[title]] is ORDERS and roles[title] != "details"):
        headers = Headers(ORDERS, options, title)
        has_steps = headers.keys(headers.header(firsts[title])) & {"machine", "step"}
        scores[title] = headers.score(firsts[title]) + 30 * bool(has_steps)
    routes = {title: 100 for title in scores if roles[title] == "routes"}
    orders = {title: score for title, score in scores.items() if roles[title] == "orders" and score >= 100}
    return best_sheet(routes or orders or scores, path, 100)


def _plain(grid: Grid, options: TableOptions, is_template: bool) -> Sheet:
    headers = Headers(ORDERS, options, grid.title)
    sheet = layouts.without_totals(layouts.row_of_units(sheet_of(grid, headers), headers))
    sheet.is_template = is_template
    unfilled = [k for k, column in enumerate(sheet.header) if not column.samples and letters(column) != "product"]
    return sheet.without_columns(unfilled) if is_template and unfilled and sheet.rows else sheet


def _known(shop: list[tuple[str, Sheet]], changeovers: list[list[Row]], options: TableOptions) -> Known:
    lists, roles = [sheet for role, sheet in shop if role in ("people", "tools")], {role for role, _ in shop}
    names = names_in(cell for sheet in lists for cells in (sheet.header, *sheet.rows) for cell in cells)
    names |= {name.casefold() for name in resources_given(options.sharing)}
    skills = dict[str, set[str]]()
    for sheet in lists:
        for a, b, cells in (
            (a, b, c) for a in sheet.find("resource") for b in sheet.find("skills") for c in sheet.rows
        ):
            own = parts_of(name_in(cells[b]).casefold().replace("|", ","))
            skills.setdefault(name_in(cells[a]).casefold(), set()).update(own)
    return Known(
        names={name for name in names if not name.isdigit()},
        skills=skills,
        families={name_in(cell) for rows in changeovers for _, own in rows for cell in own if not is_length(cell)},
        has_people="people" in roles or bool(names & {ANYBODY, f"{ANYBODY}s"}),
        materials={name.casefold() for _, each in shop for k in each.find("material") for name in each.names(k)},
        has_bill="bill" in roles,
    )


def _lists_machines(routes: Sheet, grid: Grid, options: TableOptions) -> Sheet | None:
    """Return a sheet as that of the machines, if it has a row for each name in a column that could be theirs."""
    before = options.proposal.columns[grid.title]
    sheet = sheet_of(grid, Headers(ROLES["machines"], options, grid.title))
    free = (k for k, column in enumerate(sheet.header) if column.key in (None, "machine", "group"))
    for a, _ in shop_sheets.agreeing(routes, sheet, [k for k in free if len(sheet.names(k)) == len(sheet.rows)]):
        column, keys = routes.header[a], sheet.keys()
        is_other = PRODUCT.fullmatch(letters(column)) or NEEDING.fullmatch(letters(column))
        is_likely = column.key == "machine" or has_word(column, "machine")
        has_owner = routes.find("job") or any(PRODUCT.fullmatch(letters(each)) for each in routes.header)
        is_telling = keys & {*MACHINE_COLUMNS, "shift"} if is_likely else has_owner and keys & {"shift", "hours"}
        if not is_other and (has_word(grid.title, "machines") or is_telling or (is_likely and not column.key)):
            options.proposal.roles[grid.title] = "machines"
            return sheet
    options.proposal.columns[grid.title] = before
    return None


def _check_edits(firsts: dict[str, list[Row]], path: str, options: TableOptions) -> None:
    """Refuse an option that names a sheet, a column or a key which there is not."""
    proposal, keys = options.proposal, {key: None for each in ROLES.values() for key in each.keys}
    headers = [column for columns in proposal.columns.values() for column in columns if column]
    unread = tuple(f"{title}!" for title, role in proposal.roles.items() if role == "none")
    for key, name in options.pairs():
        if key not in keys and name not in keys:
            raise InputError(f"--column maps {show(name)} to {show(key)}, which is no key. {suggest(key, keys)}")
        if {key, name}.isdisjoint(proposal.applied) and not name.startswith(unread):
            known = ", ".join(map(show, headers[:20]))
            raise InputError(f"{path}: no column for {key} among {known}: none that can have it is {show(name)}.")
    cells = (cell for rows in firsts.values() for _, own in rows for cell in own if isinstance(cell, str))
    present = {name for cell in cells for name in (letters(cell), split_header(cell).name)}
    for names, purpose in ((options.ignore, "ignore"), (options.column_units, "give a unit")):
        for name in (name for name in names if name not in (*proposal.applied, *proposal.roles)):
            if letters(name) not in present and not name.startswith(unread):
                raise InputError(f"{path}: there is no column {show(name)} to {purpose}. {suggest(name, headers)}")


def _refuse_to_invent_a_machine(sheet: Sheet, shop: list[tuple[str, Sheet]], options: TableOptions) -> None:
    own, jobs = sheet.find("machine"), [cell for k in sheet.find("job") for cell in sheet.column(k)]
    listed = {name for role, each in shop if role == "machines" for k in each.find("machine") for name in each.names(k)}
    if any(map(sheet.filled, own)) or sheet.find("route", "machine_time") or len(listed) == 1 or not sheet.rows:
        return
    has_steps, has_people = len(set(jobs)) < len(jobs), any(role == "people" for role, _ in shop)
    unused = [each for each in sheet.header if each.key in (None, "note", "needs", "step_name") and each.samples]
    named = [each for each in unused if not each.is_ignored and not all(map(is_length, each.samples))]
    named += [each for each in unused if has_word(each, "machine") and not each.is_ignored and each not in named]
    is_declined = any(each.is_ignored and not each.is_pinned and has_word(each, "machine") for each in sheet.header)
    if (own or listed or has_people or has_steps) and not (is_declined or "count" in options.sharing):
        cause = f"{show(sheet.header[own[0]])} is empty" if own else "jobs have several steps, but no machines"
        cause = (
            cause
            if own or has_steps
            else f"{'machines' if listed else 'people'} are listed, but no step names a machine"
        )
        named.sort(key=lambda each: not has_word(each, "machine"))
        advice = "".join(f'If {show(each)} names them, give --column "machine={each}". ' for each in named[:3])
        advice += (
            "If there is just one, give --count machine=1; if machines never run short, --count machine=unlimited."
        )
        counts = [["--count", f"machine={count}"] for count in ("1", "unlimited") if not listed]
        raise Question(f"{sheet.place}: {cause}. {advice}", *(each.option("machine") for each in named), *counts)


def mapped(book: Book | str, path: str, options: TableOptions) -> Mapped:
    titles, grid_of = _grids(book, path, options)
    for title in (title for title in (options.sheet, *options.sheet_is) if title is not None and title not in titles):
        raise InputError(f"{path}: there is no sheet {show(title)}. {suggest(title, titles)}")
    wanted = [title for title in titles if title not in options.ignore and options.sheet_is.get(title) != "none"]
    wanted = [options.sheet] if options.sheet else wanted or titles
    firsts, roles = {title: first_rows(grid_of(title).rows) for title in wanted}, options.proposal.roles
    roles |= dict.fromkeys(titles, "none")
    roles |= proposed_roles(firsts, options)
    roles[main := _main_sheet(firsts, path, options)] = "orders"
    for title in sorted(getattr(book, "hidden", set()).intersection(wanted) - {options.sheet, *options.sheet_is}):
        message = f'{path}: sheet {show(title)} is hidden, but counts like any other. --ignore "{title}" leaves it out.'
        warnings.warn(message, InputWarning, stacklevel=2)

    shop, others, changeovers = list[tuple[str, Sheet]](), dict[str, Sheet](), list[str]()
    is_template = "settings" in roles.values()
    routes = _plain(grid_of(main), options, is_template)
    for title, role in ((title, roles[title]) for title in wanted if title != main and firsts[title]):
        if ROLES[role] is ORDERS:
            others[title] = _plain(grid_of(title), options, is_template)
        elif role == "changeovers":
            changeovers.append(title)
            if is_list(firsts[title], options, title):
                sheet_of(grid_of(title), Headers(ROLES[role], options, title))
        elif (sheet := sheet_of(grid_of(title), Headers(ROLES[role], options, title))).rows:
            shop.append((role, sheet))
    for title, sheet in list(others.items()):
        is_free = roles[title] == "none" and "machines" not in roles.values() and not sheet.find(*JOB_COLUMNS)
        if is_free and (machines := _lists_machines(routes, grid_of(title), options)):
            shop.append(("machines", machines))
        if roles[title] == "machines" or (is_template and not sheet.rows and title != "Orders"):
            del others[title]
    routes = joined(routes, others, options)
    _check_edits(firsts, path, options)
    if options.sheet and titles[1:]:
        routes.notes.append(f"sheet {' and '.join(show(title) for title in titles if title != main)} is left out")
    elif unused := [show(title) for title in others if roles[title] == "none"]:
        routes.warn(f"sheet {' and '.join(unused)} is left out.", routes.place.rpartition(", sheet")[0])

    known = _propose_keys(routes, shop, [firsts[title] for title in changeovers], options)
    options.proposal.is_whole = True
    _refuse_to_invent_a_machine(routes, shop, options)
    return Mapped(routes, shop, list(map(grid_of, changeovers)), known)


def _propose_keys(routes: Sheet, shop: list[tuple[str, Sheet]], changeovers: list[Any], options: TableOptions) -> Known:
    def having(*roles: str) -> list[Sheet]:
        return [sheet for role, sheet in shop if role in roles]

    shifts = {name.casefold() for each in having("hours") for k in each.find("shift") for name in each.names(k)}
    for sheet in having("people", "tools"):
        shop_sheets.propose_for_people(sheet, shifts)
    known = _known(shop, changeovers, options)
    for sheet in having("machines"):
        shop_sheets.propose_for_machines(sheet, known)
        shop_sheets.tie_machines(routes, sheet)
    has_ovens = any(sheet.filled(k) for sheet in having("machines") for k in sheet.find("capacity"))
    propose_meanings(routes, ORDERS, known := known._replace(has_ovens=has_ovens or "capacity" in options.sharing))
    lists = routes, *having("machines", "people", "tools")
    owners = {name for sheet in lists for k in sheet.find("machine", "group", "resource") for name in sheet.names(k)}
    people = {name.casefold() for each in having("people") for k in each.find("resource") for name in each.names(k)}
    for role, sheet in (each for each in shop if each[0] in ("hours", "closures", "overtime", "roster")):
        shop_sheets.propose_for_times(sheet, role, owners, people)
    return known
