"""Sorts a workbook's sheets into routes, what may be joined to them, and those about the shop."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from gpujit.errors import InputError, InputWarning, show, suggest
from gpujit.files.shop_options import resources_given
from gpujit.files.tables import layouts
from gpujit.files.tables.cells import name_in
from gpujit.files.tables.columns import COLUMNS, TEXT_COLUMNS
from gpujit.files.tables.doubts import unfit_columns
from gpujit.files.tables.grid import HEADER_WITHIN, Book, Grid, Row, first_rows
from gpujit.files.tables.headers import Headers, letters, split_header
from gpujit.files.tables.joining import joined
from gpujit.files.tables.meanings import settle_meanings
from gpujit.files.tables.setups import LIST
from gpujit.files.tables.sharing_columns import ANYBODY, NEEDING, Stock, is_load, names_in
from gpujit.files.tables.sheet import Sheet, TableOptions, sheet_of
from gpujit.files.tables.shop_sheets import KEYS, PEOPLE, ShopSheet, kind_of
from gpujit.files.tables.table import Table
from gpujit.files.tables.workbook import Workbook

TEMPLATE = "`gpujit template` writes a layout that needs no guess."


class Sheets(NamedTuple):
    orders: Table  # with a row for each operation
    shop: list[ShopSheet]


def _cells(rows: list[Row]) -> set[str]:
    texts = (cell for _, cells in rows for cell in cells if isinstance(cell, str))
    return {name for cell in texts for name in (letters(cell), split_header(cell).name)}


def _columns_for(options: TableOptions, keys: Any, rows: list[Row]) -> dict[str, str]:
    """Those of the user's columns that a sheet has. Key and header may be either way round."""
    pairs = ((a, b) if a in keys else (b, a) for a, b in options.columns.items())
    return {key: header for key, header in pairs if key in keys and letters(header) in _cells(rows)}


def _plain(grid: Grid, headers: Headers, is_template: bool) -> Sheet:
    sheet = layouts.without_totals(layouts.row_of_units(sheet_of(grid, headers), headers), headers)
    unfilled = (
        [k for k, cell in enumerate(sheet.header) if not sheet.filled(k) and letters(cell) != "product"]
        if is_template
        else []
    )
    return layouts.without_columns(sheet, unfilled) if unfilled and sheet.rows else sheet


def _orders(
    grids: list[Grid], headers: Headers, options: TableOptions, shop: list[ShopSheet], families: set[str], stock: Stock
) -> Table:
    is_template = any(each.kind == "settings" for each in shop)
    others = {grid.title: grid._replace(rows=iter(rows)) for grid in grids[1:] if (rows := list(grid.rows))}
    sheet, unused = joined(
        _plain(grids[0], headers, is_template),
        {title: _plain(grid, headers, is_template) for title, grid in others.items()},
        headers,
    )
    if options.sheet is not None and grids[1:]:
        sheet.notes.append(f"sheet {' and '.join(show(grid.title) for grid in grids[1:])} is left out")
    elif unused:
        sheet.warn(f"sheet {' and '.join(map(show, unused))} is left out.", sheet.place.rpartition(", sheet")[0])
    sheet.is_template = is_template
    settle_meanings(sheet, headers, families, stock)
    for step in (layouts.without_cancelled, *layouts.STEPS):
        sheet = step(sheet, headers)
    return Table(sheet, headers, options, TEXT_COLUMNS, list(unfit_columns(sheet, headers)))


def _under(rows: list[Row], fits: Callable[[str], Any], is_kept: Callable[..., bool] = lambda *_: True) -> list[Any]:
    """The cells under the headers whose names fit."""
    for place, (_, header) in enumerate(rows[:HEADER_WITHIN]):
        if found := [k for k, cell in enumerate(header) if isinstance(cell, str) and fits(split_header(cell).name)]:
            columns = {
                k: [cell for _, cells in rows[place + 1 :] for cell in cells[k : k + 1] if cell != ""] for k in found
            }
            return [cell for k, cells in columns.items() if is_kept(header[k], cells) for cell in cells]
    return []


def _stock(shop: list[ShopSheet], firsts: dict[str, list[Row]], options: TableOptions) -> Stock:
    lists = [each.grid.title for each in shop if each.kind == "resources"]
    names = names_in(cell for title in lists for _, cells in firsts[title] for cell in cells)
    names |= {name.casefold() for name in resources_given(options.sharing)}
    has_people = any(re.search(f"{PEOPLE}|resource", title, re.I) for title in lists) or bool(
        names & {ANYBODY, f"{ANYBODY}s"}
    )
    titles = Headers(
        KEYS["machines"],
        "",
        {key: header for each in shop for key, header in each.options.columns.items() if key == "capacity"},
    )
    capacities = (
        _under(firsts[each.grid.title], lambda name: titles.key(name) == "capacity", is_load)
        for each in shop
        if each.kind == "machines"
    )
    return Stock(
        {name for name in names if not name.isdigit()}, has_people, "capacity" in options.sharing or any(capacities)
    )


def _sorted_out(source: Any, path: str, options: TableOptions) -> Sheets:
    book: Book | str = Workbook(source, path) if isinstance(source, bytes) else source
    if isinstance(book, str) or options.sheet is not None:
        headers = Headers(COLUMNS, "duration", options.columns, options.ignore)
        grids = options.grids(book, path, headers.score, 100)
        firsts = {"": first_rows(options.grids(book, path, headers.score, 100)[0].rows)}
        titles, shop = [""], list[ShopSheet]()
    else:
        firsts = {title: first_rows(book.grid(title).rows) for title in book.titles}
        titles = [title for title in book.titles if title not in options.ignore] or book.titles
        everywhere = [row for title in titles for row in firsts[title]]
        headers = Headers(COLUMNS, "duration", _columns_for(options, COLUMNS, everywhere), options.ignore)
        kinds = {title: kind_of(title, firsts[title], headers) for title in titles}
        needed = names_in(cell for title in titles for cell in _under(firsts[title], NEEDING.fullmatch))
        for title in (title for title in titles if kinds[title] == "machines" and "resource" in title.lower()):
            if not needed.isdisjoint(names_in(_under(firsts[title], ("name", "resource").__contains__))):
                kinds[title] = "resources"
        shop = [
            ShopSheet(
                kind,
                book.grid(title),
                replace(options, columns=_columns_for(options, KEYS.get(kind, LIST), firsts[title])),
            )
            for title, kind in kinds.items()
            if kind and not all(kinds.values())
        ]
        plain = [title for title in titles if all(title != each.grid.title for each in shop)]
        taken = {name for each in shop for pair in each.options.columns.items() for name in pair}
        own = _columns_for(options, COLUMNS, [row for title in plain for row in firsts[title]])
        headers = Headers(
            COLUMNS, "duration", {a: b for a, b in options.columns.items() if not {a, b} <= taken} | own, options.ignore
        )
        grids = options.grids(book, path, headers.score, 100, plain)
    present = {name for rows in firsts.values() for name in _cells(rows)}
    for name in (name for name in options.ignore if letters(name) not in present and name not in firsts):
        known = [str(cell) for rows in firsts.values() if rows for cell in rows[headers.find(rows)][1]]
        raise InputError(f"{path}: there is no column {show(name)} to ignore. {suggest(name, known)}")
    for title in sorted(getattr(book, "hidden", set()).intersection(titles)):
        message = f'{path}: sheet {show(title)} is hidden, but counts like any other. --ignore "{title}" leaves it out.'
        warnings.warn(message, InputWarning, stacklevel=2)
    matrices = (firsts[each.grid.title] for each in shop if each.kind == "setups")
    families = {
        name_in(cell) for rows in matrices for _, cells in rows for cell in cells if not layouts.is_length(cell)
    }
    stock = _stock(shop, firsts, options)
    return Sheets(
        _orders(grids, headers, options, shop, families, stock), [each._replace(stock=stock) for each in shop]
    )


def sheets_of(source: Any, path: str, options: TableOptions) -> Sheets:
    try:
        return _sorted_out(source, path, options)
    except InputError as error:
        is_about_layout = any(word in str(error) for word in ("--column", "--sheet", "--ignore", "no route"))
        raise InputError(f"{error} {TEMPLATE}" if is_about_layout else str(error)) from None
