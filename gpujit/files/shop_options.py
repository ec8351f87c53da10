"""Counts, resources, hours, closures and overtime, from options or from cells, into an instance's dictionary."""

import re
from collections.abc import Collection, Iterator, Mapping
from datetime import date, datetime, time, timedelta
from functools import cache
from itertools import product
from typing import Any, NamedTuple

from gpujit.errors import InputError, show, suggest
from gpujit.files.needs import names_of_needs, needs_in
from gpujit.files.tables.cells import parse_moment, read_moment
from gpujit.files.tables.mapping import Question
from gpujit.files.weeks import hours_in, nights
from gpujit.model import Calendar
from gpujit.model.keys import CALENDAR_KEYS
from gpujit.model.limits import MAX_COUNT

Data = dict[str, Any]
SHARING_OPTIONS = ("resource", "needs", "capacity", "setup_cost")


class Days(NamedTuple):
    """A period of whole days, from midnight to midnight. `settle_holidays` moves its ends past night shifts."""

    begin: datetime
    end: datetime


def period_in(text: Any, calendar: Calendar | None, date_order: str | None, key: str = "closed") -> Any:
    """Read a period from "A..B", or from a day.

    A date alone is the whole day at either end, and a time alone is on the first day.
    """
    text = "..".join(map(str, text)) if isinstance(text, list | tuple) else str(text)
    spelt = (
        re.sub(r"\s+(?:to|until|[-\u2013])\s+|(?<=\d:\d\d)[-\u2013](?=\d\d?:\d\d$)", "..", text)
        if ".." not in text
        else text
    )
    (first, dots, last), name = (part.strip() for part in spelt.partition("..")), f"The {key} period"
    if dots and all(re.fullmatch(r"-?\d+(\.\d+)?", part) for part in (first, last)):
        return [float(first), float(last)]
    if calendar is None:
        advice = "needs numbers, as in 600..720; or for dates --start and --unit."
        raise Question(f"{name} {show(text)} {advice}", ["--start", str(date.today())])
    last, is_midnight = re.sub(r"\b24:00$", "00:00", last), last.endswith("24:00") and last != "24:00"
    begin, end = parse_moment(name, first, date_order, calendar.start), read_moment(name, last or first, date_order)
    if not dots and isinstance(end, datetime | time):
        raise InputError(f'{name} {show(text)} has no end. Write it as "2026-03-04 10:00..12:00".')
    until, is_day = parse_moment(name, end, date_order, begin), isinstance(end, date) and not isinstance(end, datetime)
    until += timedelta(days=is_day or is_midnight or (isinstance(end, time) and until <= begin))
    return Days(begin, until) if is_day and type(read_moment(name, first, date_order)) is date else [begin, until]


def _by_owner(given: Any) -> Iterator[tuple[str | None, Any]]:
    """Yield owners with their values, from a text "[MACHINE=]VALUE", a list of them, or a dictionary by machine."""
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
    """Return a machine's dictionary in an instance's, made if need be."""
    if name not in names:
        raise InputError(f"{subject} for {show(name)}, which is no machine. {suggest(name, names)}")
    listed = data["machines"] = data.get("machines") or []
    if all(str(each["name"]) != name for each in listed):
        listed.append({"name": name})
    return next(each for each in listed if str(each["name"]) == name)


def shop_hours(given: Any) -> dict[str, list[str]]:
    texts = [str(text) for name, text in _by_owner(given or ()) if name is None]
    return hours_in("; ".join(texts)) if texts else {}


def _replace_machine(data: Data, name: str, others: list[str]) -> None:
    """Each step that could run on one machine gets the choice of the others instead."""
    for step in (step for job in data["jobs"] for step in job["operations"]):
        listed = step["machine"] if isinstance(step.get("machine"), list) else [step.get("machine", name)]
        if name in listed:
            places = {each: k for k, own in enumerate(listed) for each in (others if own == name else [own])}
            for key in (
                key for key in ("duration", "setup_time", "processing_cost") if isinstance(step.get(key), list)
            ):
                step[key] = [step[key][k] for k in places.values() if k < len(step[key])]
            step["machine"] = list(places)


def _split_into_units(data: Data, kind: Data) -> None:
    """Each unit becomes a machine of its own, under the name that it had."""
    name, units = str(kind["name"]), [f"{kind['name']} {k + 1}" for k in range(kind["count"])]
    place = data["machines"].index(kind)
    data["machines"][place : place + 1] = [{**kind, "name": unit, "count": 1} for unit in units]
    _replace_machine(data, name, units)


def dissolve_groups(data: Data, groups: Mapping[str, list[str]]) -> None:
    """What is said of a group holds for each of its machines, unless that has its own."""
    for group, members in groups.items():
        shared = machine_entry(data, group, [group], "")
        data["machines"].remove(shared)
        owners = [owner for name in members for owner in owner_named(data, name, "")]
        for owner, (key, value) in product(owners, shared.items()):
            owner[key] = [*owner.get(key, ()), *value] if key in ("closed", "open") else owner.get(key, value)
        _replace_machine(data, group, [owner["name"] for owner in owners])


def owner_named(data: Data, name: str, subject: str) -> list[Data]:
    """Return the dictionaries of a machine, or of one of its units."""
    for kind in data.get("machines") or ():
        count, number = kind.get("count"), name.removeprefix(f"{kind['name']} ")
        if isinstance(count, int) and 1 < count <= MAX_COUNT and number != name and number.isdecimal():
            if 1 <= int(number) <= count:
                _split_into_units(data, kind)
            break
    units = [each for each in data.get("machines") or () if re.fullmatch(rf"{re.escape(name)} \d+", str(each["name"]))]
    names = machine_names(data)
    return units if name not in names and units else [machine_entry(data, name, names, subject)]


def resources_named(data: Data, name: str | None) -> list[Data]:
    """Return a resource, or all of a crew that has been split. "Packers 1" splits a crew into its members."""
    listed, (crew, _, number) = data.get("resources") or [], str(name).rpartition(" ")
    found = [each for each in listed if str(each["name"]) == name]
    for kind in (each for each in listed if str(each["name"]) == crew and number.isdecimal() and not found):
        if 1 <= int(number) <= (count := kind.get("count") or 1) <= MAX_COUNT and count > 1:
            own = {"count": 1, "skills": [*kind.get("skills", ()), crew]}
            members = [kind | own | {"name": f"{crew} {k + 1}"} for k in range(int(count))]
            listed[listed.index(kind) : listed.index(kind) + 1] = members
            return [members[int(number) - 1]]
    return found or [e for e in listed if name in e.get("skills", ()) and str(e["name"]).startswith(f"{name} ")]


def calendar_owners(data: Data, name: str | None, subject: str) -> list[Data]:
    """Return the shop, resources, or machines."""
    return [data] if name is None else resources_named(data, name) or owner_named(data, str(name), subject)


def drop_machines(data: Data, down: Mapping[str, str]) -> None:
    """Take machines out of every choice. Each comes with the place that says that it is down."""
    for name, place in down.items():
        for owner in owner_named(data, name, ""):
            _replace_machine(data, owner["name"], [])
        for job in (job for job in data["jobs"] if any(step.get("machine") == [] for step in job["operations"])):
            raise InputError(f"{place}But job {show(job['name'])} can only use {show(name)}. Give it a closed period.")


def capacities_in(data: Data, options: Mapping[str, Any], groups: Mapping[str, list[str]]) -> dict[str, Any]:
    """Return the capacity of each machine that has one, and the largest of each group."""
    found = {each["name"]: each["capacity"] for each in data.get("machines") or () if each.get("capacity")}
    given = ((name or machine_names(data)[0], _number(value)) for name, value in _by_owner(options.get("capacity", ())))
    found |= {name: value for name, value in given if isinstance(value, int | float)}
    return {group: max(map(found.__getitem__, own)) for group, own in groups.items() if found.keys() >= {*own}} | found


def _number(value: Any) -> Any:
    """Return a text of digits as a number. Anything else is left for the model to refuse."""
    return float(value) if isinstance(value, str) and re.fullmatch(r"-?[0-9]{1,9}(\.[0-9]+)?", value) else value


def resources_given(options: Mapping[str, Any]) -> list[str]:
    return [str(name or value) for name, value in _by_owner(options.get("resource", ()))]


def _either(data: Data, name: str, known: set[str]) -> str:
    """Return a need's name. "Ines|Otto" becomes a skill that just those two have."""
    parts = [each for part in re.split(r"\s*\|\s*| or ", name) for each in needs_in(part, known)]
    if name in known or len(parts) < 2 or not known.issuperset(parts):
        return name
    skill = " or ".join(sorted(parts))
    for each in (each for each in data["resources"] if {each["name"], *each.get("skills", ())} & {*parts}):
        each["skills"] = list(dict.fromkeys([*each.get("skills", ()), skill]))
    return skill


def settle_sharing(data: Data, *, is_saved: bool) -> None:
    """Needs that are still text are read, now that all names are known. An order's size is for its steps in ovens."""
    known, machines = names_of_needs(data), data.get("machines") or []
    ovens = {each["name"] for each in machines if each.get("capacity")}
    read = cache(lambda text: {_either(data, name, known): units for name, units in needs_in(text, known).items()})
    for owner in (*machines, *(step for job in data["jobs"] for step in job["operations"])):
        if "needs" in owner or "setup_needs" in owner:
            owner |= {key: read(owner[key]) for key in ("needs", "setup_needs") if isinstance(owner.get(key), str)}
        if "size" in owner and ovens and not is_saved:
            named = owner.get("machine", "machine")
            if not any(
                {name, name.rpartition(" ")[0]} & ovens or f"{name} 1" in ovens
                for name in (named if isinstance(named, list) else [named])
            ):
                del owner["size"]


def _add_sharing(data: Data, path: str, options: Mapping[str, Any]) -> None:
    for name, value in _by_owner(options.get("resource", ())):
        entry = {"name": value} if name is None else {"name": name, "count": _number(value)}
        data["resources"] = [*(data.get("resources") or ()), entry]
    for key in SHARING_OPTIONS[1:]:
        flag, names = f"--{key.replace('_', '-')}", machine_names(data)
        for name, value in _by_owner(options.get(key, ())):
            is_general = name is None and key == "setup_cost"
            if name is None and not is_general and len(names) > 1:
                raise InputError(f"{flag} is {show(value)}. Put MACHINE= before it. {suggest('', names)}")
            for owner in [data] if is_general else owner_named(data, str(name or names[0]), f"{path}: {flag} is"):
                if owner.get(key) is not None:
                    whose = "the shop" if is_general else show(owner["name"])
                    raise InputError(f"{path}: {whose} has its {key} already, and {flag} gives more.")
                owner[key] = value if key == "needs" else _number(value)


def add_shop_options(data: Data, path: str, options: Mapping[str, Any], calendar: Calendar | None) -> None:
    """Put the options `count`, `hours`, `closed`, `open` and SHARING_OPTIONS into an instance's dictionary."""
    _add_sharing(data, path, options)
    names = machine_names(data)
    for name, value in _by_owner(options.get("count", ())):
        if name is None and len(names) > 1:
            raise InputError(f"--count is {show(value)}. Give it as MACHINE=N. {suggest('', names)}")
        owner = machine_entry(data, str(name or names[0]), names, f"{path}: --count is")
        if owner.get("count"):
            raise InputError(f"{path}: {show(owner['name'])} has its count already, and --count gives more.")
        owner["count"] = int(value) if re.fullmatch(r"-?[0-9]{1,9}", str(value)) else value
    texts: dict[str | None, list[str]] = {}
    for name, value in _by_owner(options.get("hours", ())):
        texts.setdefault(name, []).append(str(value))
    for name in sorted(texts, key=lambda name: name not in names):  # A unit's own hours replace those of its kind.
        for owner in calendar_owners(data, name, f"{path}: --hours is"):
            if owner.get("hours") and (name is None or name in names or owner in data.get("resources", ())):
                raise InputError(
                    f"{path}: {show(name) if name else 'the shop'} has its hours already, and --hours gives more."
                )
            owner["hours"] = hours_in("; ".join(texts[name]))
    for key in ("closed", "open"):
        for name, value in _by_owner(options.get(key, ())):
            for owner in calendar_owners(data, name, f"{path}: --{key} is"):
                owner[key] = [*(owner.get(key) or []), period_in(value, calendar, options.get("date_order"), key)]


def round_the_clock(data: Data, people: Collection[str]) -> None:
    """The shop is always open. Its closures go to every machine and person, and its hours to those that have none."""
    names, (hours, closed, opened) = machine_names(data), (data.pop(key, None) for key in CALENDAR_KEYS)
    staff = [
        each
        for each in data.get("resources") or ()
        if each.get("hours") or {each["name"], *each.get("skills", ())} & {*people}
    ]
    for machine in (*(machine_entry(data, name, names, "") for name in names), *staff):
        machine["hours"] = machine.get("hours") or hours
        machine |= {
            key: [*(machine.get(key) or ()), *(more or ())] for key, more in (("closed", closed), ("open", opened))
        }


def _past_nights(days: Days, hours: Any) -> list[datetime]:
    seconds = nights(hours or {})
    return [midnight + timedelta(seconds=seconds[midnight.weekday()]) for midnight in days]


def settle_holidays(data: Data) -> None:
    """A day off is one for the shifts that begin on it. The night before runs to its end, and its own night is off."""
    machines = data.get("machines") or []
    for owner in (each for each in (*machines, *(data.get("resources") or ())) if each.get("closed")):
        hours = owner.get("hours") or data.get("hours")
        owner["closed"] = [_past_nights(each, hours) if isinstance(each, Days) else each for each in owner["closed"]]
    for place, days in enumerate(data.get("closed") or ()):
        if isinstance(days, Days):
            own = [_past_nights(days, data.get("hours") or each.get("hours")) for each in machines]
            if not data.get("hours") and any(period != list(days) for period in own):
                names = machine_names(data)
                machines = [machine_entry(data, name, names, "") for name in names]
                own = [_past_nights(days, each.get("hours")) for each in machines]
            shared = (
                [max(begin for begin, _ in own), min(end for _, end in own)]
                if own
                else _past_nights(days, data.get("hours"))
            )
            data["closed"][place] = shared
            for machine, period in zip(machines, own, strict=True):
                machine["closed"] = [*(machine.get("closed") or ()), *[period] * (period != shared)]
