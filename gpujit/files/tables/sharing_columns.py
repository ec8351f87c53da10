"""Columns that say what a step or a machine needs, and how much of a load a step takes."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from gpujit.errors import InputError, show
from gpujit.files.needs import needs_in, parts_of
from gpujit.files.tables.cells import BLANKS, is_length, name_in
from gpujit.files.tables.columns import NEEDS, TOOL
from gpujit.files.tables.headers import MAPPED
from gpujit.files.tables.mapping import Column, ask
from gpujit.files.tables.sheet import Sheet
from gpujit.files.tables.words import NEEDING, SKILLS

ANYBODY = "operator"  # the skill that a number of people asks for, if no other stands beside it


class Known(NamedTuple):
    """What the shop's sheets and the options tell before the orders are read."""

    names: Collection[str] = ()  # of what may be needed, in lower case
    skills: Mapping[str, Collection[str]] = {}  # by person, in lower case
    families: Collection[str] = ()
    materials: Collection[str] = ()  # in lower case
    has_people: bool = False
    has_ovens: bool = False
    has_bill: bool = False


def names_in(cells: Iterable[Any]) -> set[str]:
    texts = (name_in(cell) for cell in set(cells) if cell != "")
    return {name.casefold() for text in texts for name in (text, *needs_in(re.sub(r"\|| or ", ",", text), ()))}


def _text(cell: Any) -> str:
    return "" if (text := name_in(cell)).lower() in BLANKS else text


def propose_needs(sheet: Sheet, known: Known) -> None:
    """Columns such as Tool, Skill and Operators are needs, if they name something that is listed."""
    for k, column in [*sheet.open_columns(), *((k, sheet.header[k]) for k in sheet.find("family"))]:
        if (match := NEEDING.fullmatch(column.says.name)) and not column.is_pinned:
            prefix, noun = "setup_" * bool(match["setup"] or match["noun"] == "setter"), match["noun"]
            may_count = known.has_people and noun not in (*TOOL.split(","), *SKILLS) and sheet.filled(k)
            if (
                may_count
                and not sheet.find(f"{prefix}people")
                and all(is_length(_text(c) or 0) for c in sheet.names(k))
            ):
                key = "people"
            elif names_in(sheet.filled(k)).isdisjoint(known.names):
                continue
            else:
                key = "skill" if noun in SKILLS and not sheet.find(f"{prefix}skill") else "needs"
            if column.key == "family":
                column.second = prefix + key
            else:
                column.assume(prefix + key)


def _needs_text(named: list[str], skill: str, people: str, known: Known) -> str:
    """Return a row's needs as one text.

    Operators 2 beside Skill welding are two welders. One who is named, and has the skill, is one of them.
    """
    if len(parts_of(skill)) != 1:
        return ", ".join(filter(None, [*named, skill, people and f"{people} {ANYBODY}"]))
    either = (re.split(r"\s*\|\s*| or ", part.casefold()) for text in named for part in parts_of(text))
    able = sum(all(skill.casefold() in known.skills.get(name, ()) for name in names) for names in either)
    wanted = f"{max(0, int(people or 1) - able)} {skill}" if people or able else skill
    return ", ".join(filter(None, [*named, wanted]))


def gather_needs(sheet: Sheet, known: Known) -> Sheet:
    """Make one column of those that give needs, and one of those that give the setups' needs."""
    for prefix in ("", "setup_"):
        named, skills, counts = (sheet.find(prefix + key) for key in NEEDS)
        if len(named) < 2 and not (skills or counts):
            continue
        texts, used = [], sorted(named + skills + counts)
        for number, cells in zip(sheet.numbers, sheet.rows, strict=True):
            skill, people = (", ".join(_text(cells[k]) for k in own) for own in (skills, counts))
            if not re.fullmatch(r"\d{0,9}", people):
                cause = f"{sheet.header[counts[0]]} is {show(people)}. People are counted whole."
                raise InputError(f"{sheet.place}, row {number}: {cause}")
            texts.append(_needs_text([_text(cells[k]) for k in named], skill, people, known))
        sheet.add(
            Column.made(" + ".join(sheet.header[k] for k in used), f"{prefix}needs", sheet.header[used[0]]), texts
        )
        for k in used:
            if not sheet.header[k].is_pinned:
                sheet.notes.append(f"{sheet.header[k]} = {prefix}needs")
            sheet.header[k] = sheet.header[k].read_as("note")
    return sheet


def is_load(column: Column, cells: list[Any]) -> bool:
    """Return whether a capacity is that of a load, and not hours in a day, a speed or a percentage."""
    is_rate = column.says.unit or re.search(r"/|\bper\b|%", column, re.I)
    return not is_rate and not any("%" in str(cell) for cell in cells)


def propose_sizes(sheet: Sheet, known: Known) -> None:
    """Without an oven nothing has a size. Beside one, a weight is a size and no cost."""
    sizes, free = sheet.find("size"), (each for each in sheet.header if each.rank != MAPPED and not each.is_ignored)
    weights = [column for column in free if column.says.name in ("weight", "loadweight", "mass")]
    for k, column in sheet.taken_for("capacity"):
        is_plain = column == "capacity" or column.says.name != "capacity"
        if not ((is_plain or sizes or weights) and is_load(column, sheet.filled(k))):
            column.assume(None)
    if not (known.has_ovens or sheet.find("capacity")):
        for _, column in sheet.taken_for("size"):
            column.assume(None)
        return
    for column in weights:
        if sizes and column.key:
            raise ask(column, "may be no cost, beside a machine with a capacity", "tardiness_cost", "size", None)
        if not sizes:
            column.assume("size")
