"""Machines' counts, groups and changeovers, from a sheet of their own or from the orders' columns."""

import re
import warnings
from typing import Any

from gpujit.errors import InputError, InputWarning, show, some, suggest
from gpujit.files.shop_options import Data, machine_entry, machine_names, owner_named, period_in
from gpujit.files.tables.cells import TRUTHS
from gpujit.files.tables.columns import MACHINE_COLUMNS
from gpujit.files.tables.grid import Grid
from gpujit.files.tables.mapping import TableOptions
from gpujit.files.tables.routes import only_value
from gpujit.files.tables.setups import setups_in
from gpujit.files.tables.shop_sheets import at_cell
from gpujit.files.tables.table import Table
from gpujit.files.tables.words import has_word
from gpujit.files.weeks import Week, combined, hours_in
from gpujit.model import UNLIMITED, Calendar


def add_machine_columns(table: Table, machines: list[Any], data: Data, calendar: Calendar | None) -> None:
    """Read the columns that belong to a row's machine."""

    def count_in(cell: Any) -> Any:
        return (
            UNLIMITED if str(cell).lower() in (UNLIMITED, "infinite", "any", "\u221e") else table.spelling.number(cell)
        )

    for key in (key for key in MACHINE_COLUMNS if key in table.position):
        values, rows = table.column(key, count_in) if key == "count" else table.names(key), dict[str, list[int]]()
        for row in (row for row, value in enumerate(values) if value is not None):
            if isinstance(machines[row], list):
                table.refuse(row, key, f"The row has several machines. Say which is meant with --{key} MACHINE=...")
            rows.setdefault(machines[row] or machine_names(data)[0], []).append(row)
        for name, own in rows.items():
            value = only_value(table, key, values, own, "A machine")
            if key == "hours":
                value = at_cell(table, own[0], key, hours_in, value)
            elif key != "count":
                value = [
                    at_cell(table, own[0], key, period_in, each, calendar, table.spelling.order, key)
                    for each in re.split("[;\n]", value)
                ]
            for owner in owner_named(data, name, table.place):
                if key == "count" and owner.get(key, value) != value:
                    table.refuse(own[0], key, f"Another sheet says {owner[key]}.")
                owner[key] = [*owner.get(key, ()), *value] if key in ("closed", "open") else value


def out_of_use(table: Table) -> list[int]:
    """Return the rows whose status says that the machine, person or tool cannot work."""
    rows = []
    for row, status in ((row, status) for row, status in enumerate(table.names("status")) if status):
        if (truth := TRUTHS.get(status.lower())) is not None:
            rows += [row] * (truth == has_word(table.column_of("status"), "down"))
        elif has_word(status, "down"):
            rows.append(row)
        elif not has_word(status, "up"):
            table.remark(row, "status", "That is no known status, and counts as in use.")
    for row in rows:
        table.remark(row, "status", "So it gets no work. For a stop that ends, give a closed period instead.")
    return rows


def groups_in(table: Table, used: list[str]) -> dict[str, list[str]]:
    """Return the groups that steps name, with their machines."""
    names, groups = table.names("machine"), dict[str, list[str]]()
    for name, cell in zip(names, table.names("group"), strict=True):
        for group in [cell] if cell in used or not cell else re.split(r"\s*[,;|]\s*", cell):
            if group in used and group not in names:
                groups.setdefault(group, []).append(name)
    return groups


def week_of_shifts(table: Table, row: int, shifts: dict[str, Week]) -> Week | None:
    """Return the week that a row's cell gives. A cell names shifts of the sheet of hours, or gives the times."""
    if (cell := table.names("shift")[row]) is None:
        return None
    known = {name.casefold(): week for name, week in shifts.items()}
    names = [cell] if cell.casefold() in known else re.split(r"\s*(?:[,;|+&/]| and )\s*", cell)
    if all(name.casefold() in known for name in names):
        return combined([known[name.casefold()] for name in names])
    if not re.search(r"\d ?[-/] ?\d", cell):
        table.refuse(row, "shift", f"No sheet of shifts has that name. {suggest(cell, shifts) if shifts else ''}")
    return at_cell(table, row, "shift", hours_in, cell)


def add_machines(table: Table, data: Data, calendar: Calendar | None, shifts: dict[str, Week]) -> None:
    names, used = table.names("machine"), machine_names(data)
    if None in names:
        table.refuse(names.index(None), "machine", "Each row needs the name of its machine.")
    kinds = [name for name in dict.fromkeys(names) if name in used or name.rpartition(" ")[0] not in names]
    for name in kinds:
        machine_entry(data, name, kinds, "")
    known = {*names, *groups_in(table, used)}
    if missing := [show(name) for name in used if name not in known and name.rpartition(" ")[0] not in names]:
        table.warn(f"it does not list {some(missing)}, so each is one machine with the shop's hours.")
    add_machine_columns(table, names, data, calendar)
    for row, name in enumerate(names if "shift" in table.position else ()):
        for owner in owner_named(data, name, table.place) if (week := week_of_shifts(table, row, shifts)) else ():
            owner["hours"] = combined([each for each in (owner.get("hours"), week) if each])


def add_changeovers(grid: Grid, options: TableOptions, data: Data, unit: str | None) -> list[str]:
    """Add a sheet's setups to the machines.

    Those that name no machine are for the one in the sheet's title, or else for all that have the families.
    """
    names, steps = machine_names(data), [(job, step) for job in data["jobs"] for step in job["operations"]]
    given = []
    for listed, matrix in setups_in(grid, options, unit).items():
        titled = [name for name in names if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", grid.title, re.I)]
        own = (
            step.get("machine", names[0])
            for job, step in steps
            if step.get("family", job["name"]) in matrix["families"]
        )
        having = dict.fromkeys(name for entry in own for name in (entry if isinstance(entry, list) else [entry]))
        if not (listed or titled or having) and not any("family" in step for _, step in steps):
            advice = 'Name the orders\' column with --column "family=HEADER".'
            raise InputError(f"{grid.place}: no step has a family such as {show(matrix['families'][0])}. {advice}")
        if not (listed or titled or having):
            warnings.warn(
                f"{grid.place}: no step has one of its families, so it is not used.", InputWarning, stacklevel=2
            )
        for name in [listed] if listed else titled or having:
            for owner in owner_named(data, name, f"{grid.place}: there are setups"):
                if "families" in owner:
                    raise InputError(
                        f"{grid.place}: machine {show(name)} has setups already, and this sheet gives it more."
                    )
                owner.update(matrix)
            given.append(name)
    return given
