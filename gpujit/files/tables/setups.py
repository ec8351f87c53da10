"""A from/to matrix of setups: the first column names the family before, and the header the family after.

Or a list, with the columns From, To and Time.
"""

from fractions import Fraction
from itertools import chain, islice
from typing import Any

import numpy as np

from gpujit.errors import InputError, show
from gpujit.files.tables.cells import PLACEHOLDERS, Spelling, Unclear, name_in
from gpujit.files.tables.grid import HEADER_WITHIN, Grid, Row
from gpujit.files.tables.headers import Vocabulary, split_header
from gpujit.files.tables.mapping import Question, TableOptions
from gpujit.files.tables.sheet import Headers, one_grid, sheet_of
from gpujit.files.tables.table import WITH_A_UNIT, Table, read_length
from gpujit.model import UNITS
from gpujit.model.limits import MAX_FAMILIES

INITIAL = ("initial", "initial setup", "initial_setup", "start")


_LIST = {
    "from": "from family,from product,from colour,from color,before,previous",
    "to": "to family,to product,to colour,to color,after,next",
    "duration": "time,setup,setup time,changeover,changeover time,minutes,hours",
    "machine": "resource,work center,work centre",
}
LIST = Vocabulary(_LIST, "duration")


def is_list(rows: list[Row], options: TableOptions | None = None, title: str = "") -> bool:
    headers = Headers(LIST, options or TableOptions(), title)
    return any({"from", "to", "duration"} <= headers.keys(cells[:20]) for _, cells in rows[:5])


def _factor(own: str | None, unit: str | None, place: str) -> Fraction:
    if own and not unit:
        text = f"{place}: the setups are in {own}, but the durations name no unit. Give it with --unit."
        raise Question(text, *WITH_A_UNIT)
    return Fraction(UNITS[own], UNITS[unit]) if own and unit else Fraction(1)


def _read_list(grid: Grid, options: TableOptions, unit: str | None) -> dict[str | None, dict[str, Any]]:
    if not (sheet := sheet_of(grid, Headers(LIST, options, grid.title))).rows:
        return {}
    table = Table(sheet, LIST, options, ("from", "to", "machine"))
    if (name := table.column_of("duration").says.name) in UNITS:
        table.units.setdefault("duration", name)
    _factor(table.units.get("duration"), unit, grid.place)
    pairs: dict[str | None, dict[tuple[str, str], float]] = {}
    columns = table.names("machine"), table.names("from"), table.names("to"), table.lengths("duration", unit)
    for row, (machine, before, after, time) in enumerate(zip(*columns, strict=True)):
        key = "" if before is None or before.lower() in INITIAL else before, after
        if after is None or not isinstance(time, int | float) or time < 0:
            table.refuse(row, "to" if after is None else "duration", "Each row needs a family and a time of 0 or more.")
        if pairs.setdefault(machine, {}).setdefault(key, time) != time:
            table.refuse(row, "duration", "An earlier row gives this setup another time.")
    found = {}
    for machine, times in pairs.items():
        families = list(dict.fromkeys(name for pair in times for name in pair if name))
        if len(families) > MAX_FAMILIES:
            raise InputError(f"{grid.place}: it has {len(families):,} families. The limit is {MAX_FAMILIES:,}.")
        if missing := next(((a, b) for a in families for b in families if a != b and (a, b) not in times), None):
            table.warn(f"pairs that are not listed, such as {show(missing[0])} to {show(missing[1])}, need no setup.")
        initial, *rows = ([times.get((a, b), 0) for b in families] for a in ["", *families])
        found[machine] = {"families": families, "setup": rows, "initial_setup": initial if any(initial) else None}
    return found


def _filled(row: Row) -> int:
    return sum(cell != "" for cell in row[1])


def _fit(rows: list[Row]) -> int:
    """Return the most names that head both a row and a column."""
    labels = {name_in(next(cell for cell in cells if cell != "")) for _, cells in rows}
    return 3 if is_list(rows) else max((len(labels & set(map(name_in, cells[1:]))) for _, cells in rows), default=0)


def is_matrix(rows: list[Row]) -> bool:
    return _fit(rows) > 1


def read_setups(content: Any, path: str, options: TableOptions, unit: str | None) -> dict[str | None, dict[str, Any]]:
    return setups_in(one_grid(content, path, options, _fit, 1), options, unit)


def setups_in(grid: Grid, options: TableOptions, unit: str | None) -> dict[str | None, dict[str, Any]]:
    """Return the keys `families`, `setup` and `initial_setup`, by machine if a list names any, and else under None."""
    first = list(islice(grid.rows, HEADER_WITHIN))
    if is_list(first, options, grid.title):
        return _read_list(grid._replace(rows=chain(first, grid.rows)), options, unit)
    return {None: _read_matrix(grid, first, options, unit)}


def _read_matrix(grid: Grid, first: list[Row], options: TableOptions, unit: str | None) -> dict[str, Any]:
    """Read a matrix of setups. An empty cell is no setup. The corner or a title may name the unit."""
    top = next((k for k, row in enumerate(first) if _filled(row) > 1 or row[1][0] == ""), None)
    if top is None or top + 1 == len(first):
        raise InputError(f"{grid.place}: no matrix of setups. It needs the families in its first row and first column.")
    left = next(k for k, cell in enumerate(first[top + 1][1]) if cell != "")
    families = [name_in(cell) for cell in first[top][1][left + 1 :]]
    while families and not families[-1]:
        families.pop()
    if len(families) > MAX_FAMILIES:
        raise InputError(f"{grid.place}: it has {len(families):,} families. The limit is {MAX_FAMILIES:,}.")

    titles = [cell for _, cells in first[:top] for cell in cells] + first[top][1][: left + 1]
    named = (split_header(f"x {cell}").unit for cell in titles if isinstance(cell, str) and len(cell) > 1)
    factor, known, matrix = _factor(next(filter(None, named), None), unit, grid.place), set(families), {}
    by_letters = {family.casefold(): k for k, family in enumerate(families)}
    worded: list[tuple[int, str, list[Any]]] = []  # rows with more than digits, read once the spelling is known
    for number, cells in chain(first[top + 1 :], grid.rows):
        name, values = name_in(cells[left] if left < len(cells) else ""), cells[left + 1 :]
        if name not in known and (at := by_letters.get(name.casefold())) is not None and families[at] not in matrix:
            families[at] = name  # Headers are often in capitals.
            known = set(families)
        name = name if name in known or name.lower() not in INITIAL else ""
        if name in matrix or (name not in known and name_in(cells[min(left, len(cells) - 1)]).lower() not in INITIAL):
            complaint = "has two rows" if name in known else 'is not in the header, and is not "initial"'
            raise InputError(f"{grid.place}, row {number}: the family {show(name)} {complaint}.")
        if any(cell != "" for cell in values[len(families) :]):
            raise InputError(f"{grid.place}, row {number}: there are more values than the {len(families)} families.")
        values = (values + [""] * len(families))[: len(families)]
        digits = "".join(values) if grid.delimiter else ""
        if digits.isdigit() and digits.isascii() and factor == 1:
            matrix[name] = np.array([value or "0" for value in values], float)
        else:
            matrix[name] = np.zeros(len(families))
            worded.append((number, name, values))
    spelling = Spelling((cell for *_, values in worded for cell in values), grid.delimiter, options.decimal, None)
    seen: dict[Any, float] = {"": 0, **dict.fromkeys(PLACEHOLDERS, 0)}
    for number, name, values in worded:
        for family, cell in zip(families, values, strict=True):
            try:
                if cell not in seen:
                    seen[cell] = read_length(spelling, cell, unit, factor)
            except Unclear as complaint:
                raise InputError(
                    f"{grid.place}, row {number}: the setup to {show(family)} is {show(cell)}. {complaint}"
                ) from None
        matrix[name][:] = [seen[cell] for cell in values]
    for family in (family for family in families if family not in matrix):
        raise InputError(f"{grid.place}: the family {show(family)} has a column but no row.")
    for name, setups in matrix.items():
        for k in np.flatnonzero(setups < 0):
            setup = f"the setup from {show(name or 'initial')} to {show(families[k])}"
            raise InputError(f"{grid.place}: {setup} is {setups[k]:g}. It must be 0 or more.")
    return {"families": families, "setup": [matrix[family] for family in families], "initial_setup": matrix.get("")}
