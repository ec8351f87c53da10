"""Sheets of weekly hours, named shifts and breaks; and of dated closures, overtime and shifts."""

import re
from datetime import datetime, time, timedelta
from typing import Any, NamedTuple

from gpujit.errors import InputError, show, some, suggest
from gpujit.files.needs import names_of_needs
from gpujit.files.shop_options import Data, calendar_owners, machine_names, period_in, resources_named
from gpujit.files.tables.cells import TRUTHS, Unclear, name_in
from gpujit.files.tables.shop_sheets import at_cell
from gpujit.files.tables.table import Table
from gpujit.files.tables.words import has_word
from gpujit.files.weeks import Week, combined, hours_in
from gpujit.model import Calendar
from gpujit.model.hours import DAYS, outside


class Weeks(NamedTuple):
    by_owner: dict[str | None, Week]  # a machine, or None for the shop
    shifts: dict[str, Week]  # by name


def _row_texts(table: Table, cells: dict[str, Any]) -> list[str]:
    """Return a row as hours in words. A column for each day has a mark, or that day's times."""
    first, last = cells["from"], cells["to"]
    times = f"{first}-{last}" if first and last else cells["hours"] or first or "closed"
    if not table.position.keys() & DAYS:
        return [f"{cells['day'] or ''} {times}"]
    marked = {day: TRUTHS.get(cells[day].lower(), cells[day]) for day in DAYS if cells[day]}
    return [f"{day} {times if mark is True else mark}" for day, mark in marked.items() if mark]


def weeks_listed(table: Table, are_named: bool) -> Weeks:
    """Read a sheet of hours.

    If others name the shifts, the shop is open for all of them. Otherwise a day's own row replaces a run of days.
    """
    keys = "day", "from", "to", "hours", "machine", "shift", "break", "break_from", "break_to", *DAYS
    work: dict[tuple[str | None, str | None], list[str]] = {}
    breaks: list[tuple[str | None, Week]] = []
    if not table.position.keys() & {"day", *DAYS} and not re.search(
        "[a-z]{2}", "".join(filter(None, table.names("hours"))).lower()
    ):
        table.warn("it names no days, so its times hold for every day. For others, add a column Days.")
    for row, values in enumerate(zip(*map(table.names, keys), strict=True)):
        cells = dict(zip(keys, values, strict=True))
        machine, name, texts = cells["machine"], cells["shift"], _row_texts(table, cells)
        week = at_cell(table, row, "day", hours_in, "; ".join(texts)) if texts else {}
        if name and has_word(name, "break"):
            breaks.append((machine, week))
            continue
        own = cells["break"] or (cells["break_from"] and f"{cells['break_from']}-{cells['break_to']}")
        if own and own != "0" and week:
            texts = [f"{text} break {own}" for text in texts]
            at_cell(table, row, "break" if cells["break"] else "break_from", hours_in, texts[0])
        work.setdefault((machine, name), []).extend(texts)

    def week_of(texts: list[str], machine: str | None) -> Week:
        return combined([hours_in("; ".join(texts))], [week for owner, week in breaks if owner in (None, machine)])

    shifts = {name: week_of(texts, None) for (machine, name), texts in work.items() if name and texts and not machine}
    by_owner = {}
    for owner in dict.fromkeys(machine for (machine, _), texts in work.items() if texts):
        own = [texts for (machine, _), texts in work.items() if machine == owner and texts]
        by_owner[owner] = combined(
            [week_of(each, owner) for each in (own if are_named else [[text for texts in own for text in texts]])]
        )
    return Weeks(by_owner, shifts)


def _owners(table: Table, row: int, name: str | None, data: Data) -> list[Data]:
    if name is None or (name.lower() in ("all", "shop", "all machines") and name not in machine_names(data)):
        return [data]
    names = [name] if name in (*machine_names(data), *names_of_needs(data)) else re.split(r"\s*[,;|]\s*", name)
    return [owner for each in names for owner in at_cell(table, row, "machine", calendar_owners, data, each, "That is")]


def periods_listed(table: Table, key: str, calendar: Calendar | None) -> list[Any]:
    """Return each row's period: a date; or from and to, which are dates, or else times on that date."""

    def moment(cell: Any) -> Any:
        try:
            found = table.spelling.moment(cell)
        except Unclear:
            if not re.search(r"\.\.|\s(to|-)\s|^24:00$", str(cell)):
                raise
            found = None
        return name_in(cell).replace("24:00", "00:00") if found is None else found

    periods, columns = [], (*(table.column(name, moment) for name in ("date", "from", "to")), table.names("hours"))
    for row, (day, first, last, hours) in enumerate(zip(*columns, strict=True)):
        if hours and not (first or last):
            first, last = (
                at_cell(table, row, "hours", hours_in, hours).popitem()[1][0].replace("24:00", "00:00").split("-")
            )
        begin = f"{day} {first}" if day and first and (isinstance(first, time) or hours) else first or day
        text, place = (
            f"{begin}..{last}" if last else str(begin),
            "date" if day or "from" not in table.position else "from",
        )
        periods.append(at_cell(table, row, place, period_in, text, calendar, table.spelling.order, key))
    return periods


def _some_of(table: Table, row: int, data: Data, crew: str, count: float, key: str, period: Any) -> list[Data]:
    """Return so many of a crew's members, of those who have no such period at that time yet."""
    resources_named(data, f"{crew} 1")
    members = [each for each in resources_named(data, crew) if each.get("count", 1) == 1]
    free = [each for each in members if not any(a < period[1] and period[0] < b for a, b in each.get(key, ()))]
    if count not in range(len(free) + 1):
        table.refuse(row, "count", f"It must be a whole number of a listed crew, which then has {len(free)}.")
    return free[: int(count)]


def add_periods(table: Table, key: str, data: Data, calendar: Calendar | None) -> None:
    """Add a sheet's closures or overtime to their owners. Under the key `name`, a row has a person or a holiday."""
    listed = {each["name"].casefold(): each for each in data.get("resources", ())}
    named = (
        name if name and (name.casefold() in listed or not has_word(name, "holiday")) else None
        for name in table.names("name")
    )
    people = [person or name for person, name in zip(table.names("person"), named, strict=True)]
    rows = zip(periods_listed(table, key, calendar), table.names("machine"), people, strict=True)
    counts = table.amounts("count")
    for row, (period, name, person) in enumerate(rows):
        own = [listed[person.casefold()]] if person and person.casefold() in listed else resources_named(data, person)
        own = (
            _some_of(table, row, data, person or name, counts[row], key, period)
            if counts[row] is not None and (listed or name)
            else own
        )
        if person and listed and not (own or name):
            table.warn(
                f"{show(person)} is on no list of people. {suggest(person, [each['name'] for each in listed.values()])}"
            )
        for owner in own or (_owners(table, row, name, data) if (name or not person) and counts[row] != 0 else ()):
            owner[key] = [*(owner.get(key) or ()), period]
    if strangers := [
        show(person)
        for person, name in zip(people, table.names("machine"), strict=True)
        if person and not (name or listed)
    ]:
        table.warn(f"no step needs {some(dict.fromkeys(strangers), 5)}, so those rows change nothing.")


def add_dated_shifts(table: Table, data: Data, calendar: Calendar | None) -> None:
    """Add a roster.

    Up to its last day, a machine is open only as listed. Then its hours hold, or else its last week repeats.
    """
    listed: dict[str | None, list[Any]] = {}
    for row in (row for row, count in enumerate(table.amounts("count")) if count is not None):
        table.refuse(row, "count", "A roster has no counts. Give the crew a row for each shift on the sheet of people.")
    names = [
        person or name
        for person, name in zip(
            table.names("person" if "person" in table.position else "name"), table.names("machine"), strict=True
        )
    ]
    for period, name in zip(periods_listed(table, "shift", calendar), names, strict=True):
        listed.setdefault(name, []).append(period)
    if calendar is None or not {*table.names("person")} <= {None, *names_of_needs(data)}:
        raise InputError(
            f"{table.place}: dated shifts need --start, and are for the shop, machines, or people whom steps need."
        )
    for name, periods in listed.items():
        last = max(begin for begin, _ in periods)
        until = max(
            datetime.combine(last.date() + timedelta(days=1), time(), last.tzinfo), *(end for _, end in periods)
        )
        spans = tuple((calendar.time_of(begin), calendar.time_of(end)) for begin, end in periods)
        gaps = [[float(a), float(b)] for a, b in outside([(0, calendar.time_of(until))], spans)]
        week = (f"{a:%a %H:%M}-{b:%H:%M}" for a, b in periods if (last.date() - a.date()).days < 7)
        hours = combined([hours_in(text) for text in week])
        for owner in _owners(table, names.index(name), name, data):
            owner["closed"] = [*(owner.get("closed") or ()), *gaps]
            owner["open"] = [*(owner.get("open") or ()), *map(list, periods)]
            if not (owner.get("hours") or data.get("hours")):
                owner["hours"] = hours
