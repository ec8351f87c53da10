"""People and tools from their sheets, and machines' needs and capacities."""

import re
from collections import Counter
from typing import Any

from gpujit.errors import show
from gpujit.files.needs import parts_of
from gpujit.files.shop_options import Data, machine_names, owner_named, period_in
from gpujit.files.tables.machine_sheets import out_of_use, week_of_shifts
from gpujit.files.tables.routes import only_value
from gpujit.files.tables.shop_sheets import at_cell
from gpujit.files.tables.table import Table
from gpujit.files.tables.words import has_word
from gpujit.files.weeks import Week, combined, hours_in
from gpujit.model import Calendar


def _crews_by_shift(table: Table, names: list[Any], counts: list[Any]) -> list[Any]:
    """Return the rows' names. A crew whose size differs by shift is a crew for each shift, with its name as a skill."""
    times = [shift or hours for shift, hours in zip(table.names("shift"), table.names("hours"), strict=True)]
    sizes = Counter(name for name, count in {*zip(names, counts, strict=True)} if count is not None)
    return [f"{name} {time}" if sizes[name] > 1 and time else name for name, time in zip(names, times, strict=True)]


def add_resources(table: Table, data: Data, calendar: Calendar | None, shifts: dict[str, Week]) -> list[str]:
    """Return the names that are not those of tools. A name may have several rows, and stand on several sheets."""
    given, listed = table.names("resource"), {each["name"]: each for each in data.get("resources", ())}
    if None in given:
        table.refuse(given.index(None), "resource", "Each row needs a name.")
    counts, texts = table.amounts("count"), {key: table.names(key) for key in ("skills", "hours", "closed", "open")}
    names, absent = _crews_by_shift(table, given, counts), out_of_use(table)
    for row, name in (each for each in enumerate(names) if each[0] not in absent):
        own, (skills, hours) = listed.setdefault(name, {"name": name}), (texts[key][row] for key in ("skills", "hours"))
        if counts[row] is not None and own.setdefault("count", counts[row]) != counts[row]:
            table.refuse(row, "count", f"Another row says {own['count']}.")
        if more := parts_of((skills or "").replace("|", ",")) + [given[row]] * (name != given[row]):
            own["skills"] = list(dict.fromkeys([*own.get("skills", ()), *more]))
        weeks = (
            own.get("hours"),
            week_of_shifts(table, row, shifts),
            hours and at_cell(table, row, "hours", hours_in, hours),
        )
        own |= {"hours": combined([week for week in weeks if week])} if any(weeks) else {}
        for key in ("closed", "open"):
            for text in re.split("[;\n]", texts[key][row]) if texts[key][row] else ():
                own.setdefault(key, []).append(
                    at_cell(table, row, key, period_in, text, calendar, table.spelling.order, key)
                )
    data["resources"] = list(listed.values())
    return [name for name in names if not has_word(name, "tools")]


def add_machines_sharing(table: Table, data: Data, unit: str | None) -> None:
    columns = {key: table.names(key) for key in ("needs", "setup_needs")}
    columns |= {"capacity": table.amounts("capacity"), "setup_cost": table.rates("setup_cost", unit)}
    add_to_machines(table, columns, data)


def add_to_machines(table: Table, columns: dict[str, list[Any]], data: Data) -> None:
    """Give each value to the machine of its row."""
    names = table.names("machine") if "machine" in table.position else machine_names(data)[:1] * len(table.rows)
    has_sizes = any("size" in step for job in data["jobs"] for step in job["operations"])
    for key, values in columns.items():
        for name in dict.fromkeys(name for name, value in zip(names, values, strict=True) if value is not None):
            value = only_value(table, key, values, [row for row, each in enumerate(names) if each == name], "A machine")
            if key == "capacity" and value == 1 and not (has_sizes or table.is_own):
                continue
            for owner in owner_named(data, name, table.place):
                owner[key] = value
            if key == "capacity" and not (has_sizes or table.is_own or has_word(name, "oven")):
                advice = f'If that is not meant, give --ignore "{table.column_of(key)}".'
                table.warn(f"{show(name)} is taken to run loads of up to {value} steps at once. {advice}")
