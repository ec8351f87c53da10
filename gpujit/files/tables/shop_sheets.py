"""Proposes keys for the columns of the sheets about the shop."""

import re
from collections.abc import Callable, Collection
from typing import Any

from gpujit.errors import InputError, show, some
from gpujit.files.tables.cells import BLANKS, TRUTHS, is_length, name_in
from gpujit.files.tables.headers import ASSUMED, MAPPED, is_rate_of_setups, letters
from gpujit.files.tables.mapping import Column, Question, TableOptions, ask
from gpujit.files.tables.meanings import share
from gpujit.files.tables.progress import status_of
from gpujit.files.tables.roles import ROLES
from gpujit.files.tables.sharing_columns import Known, is_load, propose_needs
from gpujit.files.tables.sheet import Sheet
from gpujit.files.tables.table import Table
from gpujit.files.tables.words import REMARK, has_word

SPELT = "date", "from", "to", "count", "capacity", "setup_cost", "stock", "amount", "yields"  # numbers and dates


def _drop_remarks(sheet: Sheet) -> None:
    for column in (column for column in sheet.header if column and column.rank != MAPPED):
        rivals = [sheet.header[k].rank for k in sheet.find(column.key or "")]
        if REMARK.fullmatch(column.says.name) and (not column.key or min(rivals) < column.rank):
            column.key, column.is_ignored = None, True


def _mark(cell: Any) -> bool | None:
    text = name_in(cell).lower()
    return False if text in ("", *BLANKS) else int(text) > 0 if re.fullmatch("[0-5]", text) else TRUTHS.get(text)


def _row_for_each_shift(sheet: Sheet, columns: list[int]) -> None:
    """A cell under a shift's name has a mark, or the size of the crew then."""
    rows = [
        (number, [*cells, str(sheet.header[k]), cells[k] if is_length(cells[k]) else ""])
        for number, cells in zip(sheet.numbers, sheet.rows, strict=True)
        for k in columns
        if _mark(cells[k]) is not False
    ]
    sheet.numbers, sheet.rows = [number for number, _ in rows], [cells for _, cells in rows]
    sheet.header += [Column.made(key, key, sheet.header[0]) for key in ("shift", "count")]


def propose_for_people(sheet: Sheet, shifts: Collection[str]) -> None:
    """Propose keys for a sheet of people.

    A matrix has a column for each skill, in which any level above 0 counts, or one for each shift.
    """
    for _, column in sheet.open_columns() if not sheet.find("shift", "count") else ():
        if column.casefold() in shifts:
            column.assume("on_shift")
    if columns := sheet.find("on_shift"):
        _row_for_each_shift(sheet, columns)
    for k, column in sheet.open_columns() if not sheet.find("skills") else ():
        if None not in map(_mark, sheet.column(k)) and not REMARK.fullmatch(letters(column)):
            column.assume("skill")
    _drop_remarks(sheet)
    if marked := sheet.find("skill"):
        texts = (", ".join(name_in(sheet.header[k]) for k in marked if _mark(cells[k])) for cells in sheet.rows)
        sheet.add(Column.made("skills", "skills", sheet.header[0]), texts)


def propose_for_machines(sheet: Sheet, known: Known) -> None:
    """Propose keys for a sheet of machines. Of two columns for machines, one may be their group."""
    propose_needs(sheet, known)
    for k, column in sheet.taken_for("setup_cost", "capacity"):
        if not (is_rate_of_setups(column) if column.key == "setup_cost" else is_load(column, sheet.filled(k))):
            column.assume(None)
    for _, column in sheet.taken_for("machine") if sheet.find("machine")[1:] else ():
        if has_word(column, "work centre"):
            column.assume("group")


def _machines_in(sheet: Sheet, k: int) -> set[str]:
    return {part for name in sheet.names(k) for part in re.split(r"\s*\|\s*| or ", name)}


def agreeing(routes: Sheet, listing: Sheet, columns: list[int]) -> list[tuple[int, int]]:
    """Return pairs of a column of the routes and one of a list of machines that have the same names, the best first."""
    own = routes.find("machine") or [
        k for k, column in routes.open_columns() if not (column.is_tie or all(map(is_length, column.samples)))
    ]
    names, listed = {a: _machines_in(routes, a) for a in own}, {b: listing.names(b) for b in columns}
    shares = {(a, b): share(names[a], listed[b]) for a in own for b in columns}
    return sorted((pair for pair in shares if shares[pair] > 0.5), key=lambda pair: -shares[pair])


def tie_machines(routes: Sheet, listing: Sheet) -> None:
    """The columns whose names agree are the machines on both sheets, whatever their headers."""
    named, unnamed = listing.find("machine", "group"), [k for k, _ in listing.open_columns()]
    unnamed = [k for k in unnamed if not named or not all(map(is_length, listing.header[k].samples))]
    can_tie = routes.find("machine") or not named
    pairs = agreeing(routes, listing, named) or agreeing(routes, listing, unnamed if can_tie else [])
    for a, b in pairs[:1]:
        column, others = listing.header[b], [k for k in listing.find("machine") if k != b]
        if not routes.find("machine", "route") or len({a for a, _ in pairs}) == 1 < len(routes.find("machine")):
            routes.header[a].assume("machine")
        is_kind = len(listing.names(b)) < len(listing.filled(b)) and any(
            len(listing.names(k)) == len(listing.rows) for k in others
        )
        if is_kind and not column.is_pinned:
            column.key, column.rank = "group", ASSUMED
        elif listing.find(key := (column.key or "group") if others else "machine") != [b]:
            column.assume(key)
    _drop_remarks(listing)


def _propose_names(sheet: Sheet, people: Collection[str]) -> None:
    """A column Name may have people or holidays."""
    for k, column in sheet.open_columns() if not sheet.find("person", "machine") else ():
        names = sheet.names(k) if letters(column) == "name" else set()
        if names and has_word(column.sheet, "absences"):
            column.assume("person")
        elif any(name.casefold() in people for name in names):
            column.assume("name")
        elif names and sheet.find("from") and not any(has_word(name, "holiday") for name in names):
            raise ask(column, f"has {some(map(show, sorted(names)), 3)}, who may be people on leave", "person", None)


def propose_for_times(sheet: Sheet, role: str, owners: Collection[str], people: Collection[str]) -> None:
    """Propose keys for a sheet of hours or periods.

    Hours beside From and To are a total. A column that is not known could narrow whom the rows are for.
    """
    for k, column in sheet.open_columns():
        if not sheet.find("machine") and set() < sheet.names(k) <= set(owners):
            column.assume("machine")
    if role != "hours":
        _propose_names(sheet, people)
    for k, column in sheet.open_columns():
        is_serial = has_word(column, "serial") and len(sheet.names(k)) == len(sheet.rows)
        column.is_ignored = not sheet.filled(k) or (is_serial and bool(sheet.find("machine", "person")))
    for k, column in sheet.taken_for("hours") if {"from", "to"} <= sheet.keys() else ():
        if not any("-" in name for name in sheet.names(k)):
            column.key, column.is_ignored = None, True
    _drop_remarks(sheet)
    for k, column in sheet.open_columns():
        if not sheet.find("machine", "person", "name"):
            raise ask(column, "may limit what the rows are for", "machine", None)
        if any(is_length(name) or status_of(name) for name in sheet.names(k)):
            raise ask(column, "may limit what the rows are for", None)


def table_of(sheet: Sheet, role: str, options: TableOptions) -> Table:
    if role in ("materials", "deliveries", "bill"):
        _drop_remarks(sheet)
    return Table(sheet, ROLES[role], options, [key for key in ROLES[role].keys if key not in SPELT])


def at_cell(table: Table, row: int, key: str, read: Callable[..., Any], *arguments: Any) -> Any:
    """Return what `read` gives. Its refusal gets the cell's place."""
    try:
        return read(*arguments)
    except InputError as error:
        options = error.options if isinstance(error, Question) else ()
        table.refuse(row, key if key in table.position else next(iter(table.position)), str(error), *options)
