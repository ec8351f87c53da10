"""The roles that a sheet can have, the keys of each, and the role that a title and some first rows suggest."""

import re
from datetime import date, time
from typing import Any

from gpujit.errors import check_choice, show
from gpujit.files.tables.columns import (
    COLUMNS,
    FURTHER,
    JOB_COLUMNS,
    MACHINE_COLUMNS,
    PERSON,
    STOCK_COLUMNS,
    TOOL,
    WORK_COLUMNS,
)
from gpujit.files.tables.grid import HEADER_WITHIN, Row
from gpujit.files.tables.headers import Vocabulary, letters, split_header
from gpujit.files.tables.mapping import Question, TableOptions
from gpujit.files.tables.setups import LIST, is_list, is_matrix
from gpujit.files.tables.sharing_columns import names_in
from gpujit.files.tables.sheet import Headers
from gpujit.files.tables.words import AMOUNT, NEEDING, PRODUCT, has_word
from gpujit.model.hours import DAYS

_MACHINE = f"{COLUMNS['machine']},asset,equipment"
_NUMBER = "number,units,qty,quantity,how many"
_SHIFT = "shifts,shift pattern,shift name,calendar"
_STATUS = "state,condition,active,in service,down,out of order,out of service"
_NOUNS = f"{PERSON},{TOOL},person,crew,team".split(",")
_TIMES = {
    "from": "start,starts,begin,first day,from date,start date,start time,from time,shift start",
    "to": "end,ends,until,finish,last day,to date,end date,end time,to time,shift end",
    "machine": _MACHINE,
}
_MATERIAL = {"material": "component,ingredient,raw material,?item,?part,?article,?name", "unit": "uom,unit of measure"}
_OF_ORDERS = *JOB_COLUMNS, *WORK_COLUMNS, "step"
ORDERS = Vocabulary(COLUMNS, *WORK_COLUMNS, further=FURTHER)
_MACHINES = {
    "machine": f"{_MACHINE},name",
    **MACHINE_COLUMNS,
    "count": f"{MACHINE_COLUMNS['count']},{_NUMBER},no of machines",
    "group": "machine group,machine type,pool,?type,?cell,?department",
    "shift": f"{_SHIFT},shift model",
    "capacity": COLUMNS["capacity"],
    "status": f"{_STATUS},machine status",
    **dict.fromkeys(("needs", "setup_needs", "setup_cost"), ""),
}
_RESOURCES = {
    "resource": ",".join(
        ["name", "full name", *(noun + end for noun in _NOUNS for end in ("", " name", " no", " id"))]
    ),
    "count": f"{_NUMBER},stock,in stock,copies,available,headcount,size,people",
    "skills": "skill,qualification,qualifications,trade,trades,can do,?role",
    "shift": _SHIFT,
    "hours": MACHINE_COLUMNS["hours"],
    "closed": "absent,absences,away,leave,holidays,unavailable",
    "open": "overtime",
    "status": _STATUS,
}
_PERIODS = {
    "date": "day,dates,?holiday,?closed",
    **_TIMES,
    "hours": "time,times,?shift",
    "person": f"{PERSON},crew,team",
}
_PERIODS |= {"count": "how many,people,headcount"}
_HOURS = {
    "day": "days,weekday,weekdays,working days",
    **_TIMES,
    "machine": f"{_MACHINE},{PERSON},person",
    "hours": f"{MACHINE_COLUMNS['hours']},time,times",
    "shift": "shift name,shift pattern,pattern,?name,?type",
    "break": "breaks,lunch,lunch break,pause",
    "break_from": "break start,lunch start,lunch from",
    "break_to": "break end,lunch end,lunch to",
    **{day: day[:3] for day in DAYS},
}
_STOCKS = _MATERIAL | {"stock": "in stock,on hand,qty on hand,stock qty,inventory,?available,?quantity,?qty,?amount"}
_DELIVERIES = _MATERIAL | {"date": "delivery date,arrival,arrival date,due,due date,eta,expected,?time"}
_BILL = _MATERIAL | {"product": "parent,parent item,assembly,product no,product code,sku,?order,?job"}
_BILL |= {"step": COLUMNS["step"], "amount": "quantity,qty,qty per,quantity per,usage,uses", "yields": "makes,produces"}
ROLES = {
    **dict.fromkeys(("orders", "routes", "details", "none"), ORDERS),
    "machines": Vocabulary(_MACHINES, "machine", further=FURTHER),
    **dict.fromkeys(("people", "tools"), Vocabulary(_RESOURCES, "resource", further=("skill", "on_shift"))),
    "hours": Vocabulary(_HOURS, "day", "from", "hours", "monday"),
    **dict.fromkeys(("closures", "overtime", "roster"), Vocabulary(_PERIODS, "date", "from", further=("name",))),
    "changeovers": LIST,
    "materials": Vocabulary(_STOCKS, "material"),
    "deliveries": Vocabulary(_DELIVERIES | {"amount": "quantity,qty"}, "material"),
    "bill": Vocabulary(_BILL, "material"),
    "settings": Vocabulary({"setting": "", "value": ""}, "setting"),
}
NEEDED = {  # These sheets are of no use without all of their keys.
    "bill": {"material", "product", "amount"},
    "deliveries": {"material", "date", "amount"},
    "materials": {"material", "stock"},
}


class _Look:
    """A sheet's title and first rows."""

    def __init__(self, title: str, rows: list[Row], options: TableOptions) -> None:
        self.title, self.rows, self.options = title, rows, options

    def header(self, role: str) -> list[Any]:
        return Headers(ROLES[role], self.options, self.title).header(self.rows)

    def keys(self, role: str) -> set[str | None]:
        return Headers(ROLES[role], self.options, self.title).keys(self.header(role))

    def is_titled(self, *kinds: str) -> bool:
        return has_word(self.title, *kinds)

    def has(self, kind: type, pattern: str) -> bool:
        return any(isinstance(cell, kind) or re.search(pattern, str(cell)) for _, own in self.rows for cell in own)

    def names_under(self, header: re.Pattern[str]) -> set[str]:
        for place, (_, cells) in enumerate(self.rows[:HEADER_WITHIN]):
            if found := [k for k, cell in enumerate(cells) if header.fullmatch(split_header(cell).name)]:
                return names_in(cell for _, own in self.rows[place + 1 :] for k in found for cell in own[k : k + 1])
        return set()


def _role_of_times(sheet: _Look, has_dates: bool) -> str | None:
    keys, is_calendar = sheet.keys("closures"), has_dates and sheet.is_titled("calendar")
    if keys & {"date", "from"}:
        if sheet.is_titled("overtime", "closures"):
            return "overtime" if sheet.is_titled("overtime") else "closures"
        if is_calendar and not sheet.has(time, r"^\d\d?:\d\d.{0,9}$"):
            return "closures"
        if has_dates and sheet.is_titled("roster") and keys & {"to", "hours"}:
            return "roster"
        if is_calendar:
            text = f'The sheet {show(sheet.title)} could list shifts or closures. Name it "Shifts" or "Closed".'
            raise Question(text, *(["--sheet-is", f"{sheet.title}={role}"] for role in ("roster", "closures")))
    keys = sheet.keys("hours")
    is_week = keys & {"day", "monday"} or {"from", "to"} <= keys or {"shift", "hours"} <= keys
    return "hours" if sheet.is_titled("hours") and is_week and not has_dates else None


def _role_in_the_shop(sheet: _Look) -> str:
    """Return "none" for orders, routes and all else. A sheet that says which tool a product takes is such a one."""
    keys, has_dates = sheet.keys("orders"), sheet.has(date, r"\d[./-]\d\d?[./-]\d|\d \w{3,9} \d{4}")
    if letters(sheet.title) == "settings" and {"setting", "value"} <= sheet.keys("settings"):
        return "settings"
    if sheet.is_titled("changeovers") and (is_matrix(sheet.rows) or is_list(sheet.rows)):
        return "changeovers"
    if keys & {*JOB_COLUMNS, "step", "unit_time", "route"} or {"job", "duration"} <= keys:
        return "none"
    if role := _role_of_times(sheet, has_dates):
        return role
    names = [split_header(cell).name for cell in sheet.header("people")]
    are_people = sheet.is_titled("people") or (sheet.is_titled("resources") and "skills" in names)
    is_titled = are_people or sheet.is_titled("tools")
    if is_titled and "resource" in sheet.keys("people") and not any(map(PRODUCT.fullmatch, names)):
        return "people" if are_people else "tools"
    if is_list(sheet.rows) and not (has_dates or "day" in sheet.keys("hours")):
        return "changeovers"
    own = sheet.keys("machines")
    is_listed = sheet.is_titled("machines") or (own & MACHINE_COLUMNS.keys() and None not in own)
    return "machines" if is_listed and "duration" not in keys and "machine" in own else "none"


def _roles_of_stock(sheets: list[_Look], given: dict[str, str]) -> dict[str, str]:
    """Return the roles of the sheets about material.

    Stocks count only if something uses them, and a bill only if something supplies it.
    """
    found = dict[str, str]()
    for sheet, role in ((sheet, role) for sheet in sheets for role in NEEDED if sheet.title not in given):
        is_dated = role != "deliveries" and "date" in sheet.keys("deliveries") and "job" in sheet.keys("orders")
        if sheet.is_titled(role) and NEEDED[role] <= sheet.keys(role) and not is_dated:
            found.setdefault(sheet.title, role)
    roles = {*found.values(), *given.values()}
    others = [sheet for sheet in sheets if roles & NEEDED.keys() and sheet.title not in found]
    has_amounts = any(AMOUNT.fullmatch(split_header(cell).name) for each in others for cell in each.header("orders"))
    is_used = "bill" in roles or any(
        each.keys("orders") & {*STOCK_COLUMNS, "amount"} or (has_amounts and "material" in each.keys("bill"))
        for each in others
    )
    return found if is_used and roles & {"materials", "deliveries"} else {}


def proposed_roles(firsts: dict[str, list[Row]], options: TableOptions) -> dict[str, str]:
    """Return each sheet's role. Orders, routes and details have "none" so far, unless the user has said so."""
    sheets, given = [_Look(title, rows, options) for title, rows in firsts.items()], dict(options.sheet_is)
    for role in given.values():
        check_choice("role", role, ROLES)
    given |= _roles_of_stock(sheets, given) if sheets[1:] else {}
    roles = {
        each.title: given.get(each.title) or (_role_in_the_shop(each) if sheets[1:] else "none") for each in sheets
    }
    for sheet in (each for each in sheets if each.title not in given and sheets[1:]):
        keys, is_list_only = sheet.keys("orders"), roles[sheet.title] == "none" or not sheet.is_titled("machines")
        is_free = roles[sheet.title] in ("none", "machines") and (is_list_only or sheet.is_titled("resources"))
        listed = sheet.names_under(re.compile("name|resource")) if is_free and keys.isdisjoint(_OF_ORDERS) else set()
        if listed and any(listed & each.names_under(NEEDING) for each in sheets if each is not sheet):
            roles[sheet.title] = "people"  # Their names are those that steps or machines need.
    has_orders = any(ROLES[role] is ORDERS for role in roles.values())
    return roles if has_orders else {title: given.get(title, "none") for title in roles}
