"""People and tools from their sheets, and machines' needs and capacities."""

import re
from typing import Any

from gpujit.errors import show
from gpujit.files.needs import parts_of
from gpujit.files.shop_options import Data, machine_names, owner_named, period_in
from gpujit.files.tables.machine_sheets import week_of_shifts
from gpujit.files.tables.routes import only_value
from gpujit.files.tables.shop_sheets import PEOPLE, TOOLS, at_cell
from gpujit.files.tables.table import Table
from gpujit.files.weeks import Week, combined, hours_in
from gpujit.model import Calendar

OVENS = r"(?i)oven|kiln|furnace|autoclave|bath|tank|wash|dry|cur|heat|batch|steril|chamber|dye|bak"


def add_resources(
    table: Table, title: str, data: Data, calendar: Calendar | None, shifts: dict[str, Week]
) -> list[str]:
    """A name may have several rows, one for each skill, and stand on several sheets. Returns the people's names."""
    names, listed = table.names("resource"), {each["name"]: each for each in data.get("resources", ())}
    if None in names:
        table.refuse(names.index(None), "resource", "Each row needs a name.")
    counts, texts = table.amounts("count"), {key: table.names(key) for key in ("skills", "hours", "closed", "open")}
    for row, name in enumerate(names):
        own, (skills, hours) = listed.setdefault(name, {"name": name}), (texts[key][row] for key in ("skills", "hours"))
        if counts[row] is not None and own.setdefault("count", counts[row]) != counts[row]:
            table.refuse(row, "count", f"Another row says {own['count']}.")
        if skills:
            own["skills"] = list(dict.fromkeys([*own.get("skills", ()), *parts_of(skills.replace("|", ","))]))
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
    are_tools = re.search(TOOLS, title, re.I) and not re.search(PEOPLE, title, re.I)
    return [] if are_tools else [name for name in names if not re.search(TOOLS, name, re.I)]


def add_machines_sharing(table: Table, data: Data, unit: str | None) -> None:
    columns = {key: table.names(key) for key in ("needs", "setup_needs")}
    columns |= {"capacity": table.amounts("capacity"), "setup_cost": table.rates("setup_cost", unit)}
    add_to_machines(table, columns, data)


def add_to_machines(table: Table, columns: dict[str, list[Any]], data: Data) -> None:
    """Each value belongs to its row's machine."""
    names = table.names("machine") if "machine" in table.position else machine_names(data)[:1] * len(table.rows)
    has_sizes = any("size" in step for job in data["jobs"] for step in job["operations"])
    for key, values in columns.items():
        for name in dict.fromkeys(name for name, value in zip(names, values, strict=True) if value is not None):
            value = only_value(table, key, values, [row for row, each in enumerate(names) if each == name], "A machine")
            if key == "capacity" and value == 1 and not (has_sizes or table.is_own):
                continue
            for owner in owner_named(data, name, table.place):
                owner[key] = value
            if key == "capacity" and not (has_sizes or table.is_own or re.search(OVENS, name)):
                advice = f'If that is not meant, give --ignore "{table.header[table.position[key]]}".'
                table.warn(f"{show(name)} is taken to run loads of up to {value} steps at once. {advice}")
