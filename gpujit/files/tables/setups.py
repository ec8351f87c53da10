"""A from/to matrix of setups: the first column names the family before, and the header the family after."""

from itertools import chain, islice
from typing import Any

import numpy as np

from gpujit.errors import InputError, show
from gpujit.files.tables.cells import Spelling, Unclear, name_in
from gpujit.files.tables.grid import HEADER_WITHIN, Row
from gpujit.files.tables.table import TableOptions, read_length
from gpujit.files.text import read_bytes
from gpujit.model.limits import MAX_FAMILIES

INITIAL = ("initial", "initial setup", "initial_setup", "start")


def _filled(row: Row) -> int:
    return sum(cell != "" for cell in row[1])


def _fit(rows: list[Row]) -> int:
    """The most names that head both a row and a column."""
    labels = {name_in(next(cell for cell in cells if cell != "")) for _, cells in rows}
    return max((len(labels & set(map(name_in, cells[1:]))) for _, cells in rows), default=0)


def read_setups(path: str, options: TableOptions, unit: str | None) -> dict[str, Any]:
    """The keys `families`, `setup` and `initial_setup` of a machine. An empty cell is no setup."""
    grid = options.grid(read_bytes(path), path, _fit)
    first = list(islice(grid.rows, HEADER_WITHIN))
    top = next((k for k, row in enumerate(first) if _filled(row) > 1 or row[1][0] == ""), None)
    if top is None or top + 1 == len(first):
        raise InputError(f"{grid.place}: no matrix of setups. It needs the families in its first row and first column.")
    left = next(k for k, cell in enumerate(first[top + 1][1]) if cell != "")
    families = [name_in(cell) for cell in first[top][1][left + 1 :]]
    while families and not families[-1]:
        families.pop()
    if len(families) > MAX_FAMILIES:
        raise InputError(f"{grid.place}: it has {len(families):,} families. The limit is {MAX_FAMILIES:,}.")

    known, matrix = set(families), {}
    worded: list[tuple[int, str, list[Any]]] = []  # rows with more than digits, read once the spelling is known
    for number, cells in chain(first[top + 1 :], grid.rows):
        name, values = name_in(cells[left] if left < len(cells) else ""), cells[left + 1 :]
        name = name if name in known or name.lower() not in INITIAL else ""
        if name in matrix or (name not in known and name_in(cells[min(left, len(cells) - 1)]).lower() not in INITIAL):
            complaint = "has two rows" if name in known else 'is not in the header, and is not "initial"'
            raise InputError(f"{grid.place}, row {number}: the family {show(name)} {complaint}.")
        if any(cell != "" for cell in values[len(families) :]):
            raise InputError(f"{grid.place}, row {number}: there are more values than the {len(families)} families.")
        values = (values + [""] * len(families))[: len(families)]
        digits = "".join(values) if grid.delimiter else ""
        if digits.isdigit() and digits.isascii():
            matrix[name] = np.array([value or "0" for value in values], float)
        else:
            matrix[name] = np.zeros(len(families))
            worded.append((number, name, values))
    spelling = Spelling((cell for *_, values in worded for cell in values), grid.delimiter, options.decimal, None)
    seen: dict[Any, float] = {"": 0, "-": 0}
    for number, name, values in worded:
        for family, cell in zip(families, values, strict=True):
            try:
                if cell not in seen:
                    seen[cell] = read_length(spelling, cell, unit)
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
