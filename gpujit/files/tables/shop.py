"""All that a workbook's other sheets say about the shop."""

import warnings
from itertools import islice
from typing import Any

from gpujit.errors import InputWarning, show
from gpujit.files.needs import names_of_needs
from gpujit.files.shop_options import Data, calendar_owners, machine_names
from gpujit.files.tables.machine_sheets import add_changeovers, add_machines, groups_in
from gpujit.files.tables.resource_sheets import add_machines_sharing, add_resources
from gpujit.files.tables.settings import settings_in
from gpujit.files.tables.sharing_columns import ANYBODY
from gpujit.files.tables.shop_sheets import ShopSheet, table_of
from gpujit.files.tables.table import Table
from gpujit.files.tables.time_sheets import Weeks, add_dated_shifts, add_periods, weeks_listed
from gpujit.files.weeks import Week, combined
from gpujit.model import Calendar

CONTENTS = {"closed": "closed periods", "open": "open periods", "dated": "dated shifts"}


def _united(one: dict[Any, Week], other: dict[Any, Week]) -> dict[Any, Week]:
    return {name: combined([each[name] for each in (one, other) if name in each]) for name in one | other}


def _let_anybody_operate(data: Data, people: list[str]) -> None:
    """Where steps ask for a number of people, and nobody is listed as an operator."""
    owners = (*(data.get("machines") or ()), *(step for job in data["jobs"] for step in job["operations"]))
    texts = (str(owner.get(key, "")) for owner in owners for key in ("needs", "setup_needs"))
    known = {name.casefold().removesuffix("s") for name in names_of_needs(data)}
    if people and ANYBODY not in known and any(ANYBODY in text for text in texts):
        for each in (each for each in data["resources"] if each["name"] in people):
            each["skills"] = [*each.get("skills", ()), ANYBODY]


def _has_needs(titled: tuple[str, Table]) -> bool:
    return any(titled[1].names("needs") + titled[1].names("setup_needs"))


class Shop:
    """What bears on reading the orders is known from the start. `add_to` adds the rest."""

    def __init__(self, sheets: list[ShopSheet], used: list[Any], has_needs: bool) -> None:
        """`used` are the orders' cells for machines."""
        self.sheets, self.groups = sheets, dict[str, list[str]]()
        self.machines = self._tables("machines", [])
        self.listed = {name for _, table in self.machines for key in ("machine", "group") for name in table.names(key)}
        self.known = list({*self.listed, *used} - {None})
        self.settings = settings_in(next((table for _, table in self._tables("settings", [])), None))
        has_needs = has_needs or "version" in self.settings
        self.resources = self._tables("resources", []) if has_needs or any(map(_has_needs, self.machines)) else []
        self.known += [name for _, table in self.resources for name in table.names("resource")]
        self.weeks = Weeks({}, {})
        are_named = any(any(table.names("shift")) for _, table in (*self.machines, *self.resources))
        for _, table in self._tables("hours", self.known):
            more = weeks_listed(table, are_named)
            self.weeks = Weeks(_united(self.weeks.by_owner, more.by_owner), _united(self.weeks.shifts, more.shifts))

    def _tables(self, kind: str, machines: list[str]) -> list[tuple[str, Table]]:
        """With their titles."""
        found = ((sheet.grid.title, table_of(sheet, machines)) for sheet in self.sheets if sheet.kind == kind)
        return [(title, table) for title, table in found if table]

    def add_to(self, data: Data, calendar: Calendar | None, unit: str | None) -> list[str]:
        """Returns what is worth saying of it."""
        said, people = [], []
        for title, table in self.resources:
            people += add_resources(table, title, data, calendar, self.weeks.shifts)
        for grid in (sheet.grid for sheet in self.sheets if sheet.kind == "resources" and not self.resources):
            if sum(any(cells) for _, cells in islice(grid.rows, 50)) > 1:
                warnings.warn(
                    f"{grid.place}: it is left out, since no step or machine needs anything.",
                    InputWarning,
                    stacklevel=2,
                )
        for _, table in self.machines:
            self.groups |= groups_in(table, machine_names(data))
            add_machines(table, data, calendar, self.weeks.shifts)
            add_machines_sharing(table, data, unit)
        _let_anybody_operate(data, people)
        said += [f"{show(group)} is a choice of {', '.join(members)}" for group, members in self.groups.items()]
        for name, week in self.weeks.by_owner.items():
            for owner in calendar_owners(data, name, "The workbook has hours"):
                owner["hours"] = week
        for sheet in (sheet for sheet in self.sheets if sheet.kind == "setups"):
            if machines := add_changeovers(sheet, data, unit):
                said.append(f"sheet {show(sheet.grid.title)} has the setups of {', '.join(machines)}")
        for kind, content in CONTENTS.items():
            for title, table in self._tables(kind, self.known):
                if kind == "dated":
                    add_dated_shifts(table, data, calendar)
                else:
                    add_periods(table, title, kind, data, calendar)
                said.append(f"sheet {show(title)} has the {content}")
        return said
