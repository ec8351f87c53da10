"""Counts of machines, hours and closures as people type them, in an option or in a cell."""

import re
from collections.abc import Iterator, Mapping
from datetime import date, datetime, time, timedelta
from typing import Any

from gpujit.errors import InputError, show, suggest
from gpujit.files.tables.cells import parse_moment, read_moment
from gpujit.model import Calendar

Data = dict[str, Any]


def hours_in(text: str) -> dict[str, list[str]]:
    """From "mon-fri 08:00-12:00,13:00-17:00; sat 08:00-12:00". Times without days are for every day."""
    hours: dict[str, list[str]] = {}
    parts = re.findall(r"([^\d;]*)(\d[\d\s:,.\u2013-]*)|([^\s;][^;]*)", text)
    if not parts or any(rest for *_, rest in parts):
        raise InputError(f'The hours {show(text)} cannot be read. Write them as "mon-fri 08:00-12:00,13:00-17:00".')
    for days, times, _ in parts:
        shifts = re.split(r"[,\s]+", re.sub(r"\s*[-\u2013]\s*", "-", times).strip(", "))
        hours.setdefault(days.strip(" ,:") or "daily", []).extend(shifts)
    return hours


def period_in(text: Any, calendar: Calendar | None, date_order: str | None) -> list[Any]:
    """From "A..B", or a day. A date alone is the whole day at either end, and a time alone is on the first day."""
    first, dots, last = (part.strip() for part in str(text).partition(".."))
    if dots and all(re.fullmatch(r"-?\d+(\.\d+)?", part) for part in (first, last)):
        return [float(first), float(last)]
    if calendar is None:
        raise InputError(
            f"The closed period {show(text)} needs numbers, as in 600..720; or for dates --start and --unit."
        )
    begin, end = (
        parse_moment("A closed period", first, date_order, calendar.start),
        read_moment("A closed period", last or first, date_order),
    )
    if not dots and isinstance(end, datetime | time):
        raise InputError(f'The closed period {show(text)} has no end. Write it as "2026-03-04 10:00..12:00".')
    until = parse_moment("A closed period", end, date_order, begin)
    whole_day = isinstance(end, date) and not isinstance(end, datetime)
    return [begin, until + timedelta(days=whole_day or (isinstance(end, time) and until <= begin))]


def _by_owner(given: Any) -> Iterator[tuple[str | None, Any]]:
    """From a text "[MACHINE=]VALUE", a list of them, or a dictionary by machine."""
    if isinstance(given, Mapping):
        yield from (
            (name, each) for name, value in given.items() for each in (value if isinstance(value, list) else [value])
        )
        return
    for entry in given if isinstance(given, list | tuple) else [given]:
        name, sign, value = str(entry).rpartition("=")
        yield name.strip() if sign else None, value.strip()


def machine_names(data: Data) -> list[str]:
    named = (step.get("machine") for job in data["jobs"] for step in job["operations"])
    used = (name for entry in named if entry is not None for name in (entry if isinstance(entry, list) else [entry]))
    return list(dict.fromkeys(map(str, [*(each["name"] for each in data.get("machines") or []), *used]))) or ["machine"]


def machine_entry(data: Data, name: str, names: list[str], subject: str) -> Data:
    """A machine's dictionary in an instance's, made if need be."""
    if name not in names:
        raise InputError(f"{subject} for {show(name)}, which is no machine. {suggest(name, names)}")
    listed = data["machines"] = data.get("machines") or []
    if all(str(each["name"]) != name for each in listed):
        listed.append({"name": name})
    return next(each for each in listed if str(each["name"]) == name)


def shop_hours(given: Any) -> dict[str, list[str]]:
    hours: dict[str, list[str]] = {}
    for name, text in _by_owner(given or ()):
        for days, times in hours_in(text).items() if name is None else ():
            hours.setdefault(days, []).extend(times)
    return hours


def add_shop_options(data: Data, path: str, options: Mapping[str, Any], calendar: Calendar | None) -> None:
    """Put the options `count`, `hours` and `closed` into an instance's dictionary."""
    names, ours = machine_names(data), set()
    for key in ("count", "hours", "closed"):
        for name, value in _by_owner(options.get(key, ())):
            if key == "count" and name is None and len(names) > 1:
                raise InputError(f"--count is {show(value)}. Give it as MACHINE=N. {suggest('', names)}")
            name = names[0] if key == "count" and name is None else name
            owner = data if name is None else machine_entry(data, str(name), names, f"{path}: --{key} is")
            if key == "closed":
                owner[key] = [*(owner.get(key) or []), period_in(value, calendar, options.get("date_order"))]
                continue
            if owner.get(key) and (key == "count" or (key, name) not in ours):
                raise InputError(
                    f"{path}: {show(name) if name else 'the shop'} has its {key} already, and --{key} gives more."
                )
            ours.add((key, name))
            if key == "count":
                owner[key] = int(value) if re.fullmatch(r"-?[0-9]{1,9}", str(value)) else value
            else:
                for days, times in hours_in(value).items():
                    owner.setdefault(key, {}).setdefault(days, []).extend(times)
