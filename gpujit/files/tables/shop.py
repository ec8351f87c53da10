"""All that a workbook's other sheets say about the shop."""

from typing import Any

from gpujit.errors import show
from gpujit.files.needs import names_of_needs
from gpujit.files.shop_options import Data, calendar_owners, machine_names
from gpujit.files.tables.book import Mapped
from gpujit.files.tables.machine_sheets import add_changeovers, add_machines, groups_in, out_of_use
from gpujit.files.tables.mapping import TableOptions
from gpujit.files.tables.resource_sheets import add_machines_sharing, add_resources
from gpujit.files.tables.settings import settings_in
from gpujit.files.tables.sharing_columns import ANYBODY, gather_needs
from gpujit.files.tables.shop_sheets import table_of
from gpujit.files.tables.table import Table
from gpujit.files.tables.time_sheets import Weeks, add_dated_shifts, add_periods, weeks_listed
from gpujit.files.weeks import Week, combined
from gpujit.model import Calendar

CONTENTS = {"closures": "closed periods", "overtime": "open periods", "roster": "dated shifts"}


def _united(one: dict[Any, Week], other: dict[Any, Week]) -> dict[Any, Week]:
    return {name: combined([each[name] for each in (one, other) if name in each]) for name in one | other}


def _let_anybody_operate(data: Data, people: list[str]) -> None:
    """Make everybody an operator, if steps ask for a number of people and nobody is listed as one."""
    owners = (*(data.get("machines") or ()), *(step for job in data["jobs"] for step in job["operations"]))
    texts = (str(owner.get(key, "")) for owner in owners for key in ("needs", "setup_needs"))
    known = {name.casefold().removesuffix("s") for name in names_of_needs(data)}
    if people and ANYBODY not in known and any(ANYBODY in text for text in texts):
        for each in (each for each in data["resources"] if each["name"] in people):
            each["skills"] = [*each.get("skills", ()), ANYBODY]


def _has_needs(table: Table) -> bool:
    return any(table.names("needs") + table.names("setup_needs"))


class Shop:
    """What the other sheets say of the shop.

    What bears on reading the orders is known at once, and `add_to` adds the rest.
    """

    def __init__(self, book: Mapped, orders: Table, options: TableOptions) -> None:
        self.book, self.options = book, options
        self.groups, self.people, self.down = dict[str, list[str]](), list[str](), dict[str, str]()
        self.machines = self.tables("machines")
        self.listed = {name for table in self.machines for key in ("machine", "group") for name in table.names(key)}
        self.settings = settings_in(next(iter(self.tables("settings")), None))
        has_needs = "needs" in options.sharing or any(map(_has_needs, (orders, *self.machines)))
        self.resources = self.tables("people", "tools") if has_needs or "version" in self.settings else []
        self.weeks = Weeks({}, {})
        are_named = any(any(table.names("shift")) for table in (*self.machines, *self.resources))
        for table in self.tables("hours"):
            more = weeks_listed(table, are_named)
            self.weeks = Weeks(_united(self.weeks.by_owner, more.by_owner), _united(self.weeks.shifts, more.shifts))

    def tables(self, *roles: str) -> list[Table]:
        sheets = ((role, sheet) for role, sheet in self.book.shop if role in roles)
        return [
            table_of(gather_needs(sheet, self.book.known) if role == "machines" else sheet, role, self.options)
            for role, sheet in sheets
        ]

    def add_to(self, data: Data, calendar: Calendar | None, unit: str | None) -> list[str]:
        """Return what is worth saying of it."""
        for table in self.resources:
            names = add_resources(table, data, calendar, self.weeks.shifts)
            self.people += names if self.options.proposal.roles[table.sheet.title] == "people" else []
        for role, sheet in self.book.shop:
            if role in ("people", "tools") and not self.resources:
                sheet.warn("it is left out, since no step or machine needs anything.")
        for table in self.machines:
            self.groups |= groups_in(table, machine_names(data))
            add_machines(table, data, calendar, self.weeks.shifts)
            add_machines_sharing(table, data, unit)
            names = table.names("machine")
            self.down |= {names[row]: table.about(row, "status", "") for row in out_of_use(table)}
        _let_anybody_operate(data, self.people)
        said = [f"{show(group)} is a choice of {', '.join(members)}" for group, members in self.groups.items()]
        for name, week in self.weeks.by_owner.items():
            for owner in calendar_owners(data, name, "The workbook has hours"):
                owner["hours"] = week
        for grid in self.book.changeovers:
            if machines := add_changeovers(grid, self.options, data, unit):
                said.append(f"sheet {show(grid.title)} has the setups of {', '.join(machines)}")
        for role, content in CONTENTS.items():
            for table in self.tables(role):
                if role == "roster":
                    add_dated_shifts(table, data, calendar)
                else:
                    add_periods(table, "closed" if role == "closures" else "open", data, calendar)
                said.append(f"sheet {show(table.sheet.title)} has the {content}")
        return said
