"""Needs as text, such as "Jig 4, 2 welding"."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

COUNTED = (
    r"(?P<units>\d+)\s*(?:[x\u00d7*]\s|\s)\s*(?P<name>.+)",
    r"(?P<name>.+?)\s*(?:[\u00d7*:=(]|\sx)\s*(?P<units>\d+)\)?",
)


def names_of_needs(data: Mapping[str, Any]) -> set[str]:
    """Return the resources and skills of an instance's dictionary."""
    return {str(name) for each in data.get("resources") or () for name in (each["name"], *(each.get("skills") or ()))}


def parts_of(text: str) -> list[str]:
    return [part.strip() for part in re.split(r"[,;\n]|\s\+\s", text) if part.strip()]


def needs_in(text: str, known: Collection[str]) -> dict[str, int]:
    """Read a text of needs into names and units.

    A known name is never taken apart, and capitals do not matter in it.
    """
    spelt, needs = {name.casefold(): name for name in known} | {name: name for name in known}, dict[str, int]()
    for part in [text] if text.casefold() in spelt else parts_of(text):
        counted = (
            None
            if part.casefold() in spelt
            else next(filter(None, (re.fullmatch(form, part) for form in COUNTED)), None)
        )
        name, units = (counted["name"], int(counted["units"])) if counted else (part, 1)
        name = spelt.get(name) or spelt.get(name.casefold()) or spelt.get(f"{name.casefold()}s", name)
        needs[name] = needs.get(name, 0) + units
    return {name: units for name, units in needs.items() if units}


def needs_text(needs: Iterable[tuple[str, int]]) -> str:
    return ", ".join(name if units == 1 else f"{units} {name}" for name, units in needs)
