"""Columns that say what a step or a machine needs, and how much of a load a step takes."""

import re
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from gpujit.errors import InputError, show
from gpujit.files.needs import needs_in, parts_of
from gpujit.files.tables.cells import BLANKS, name_in
from gpujit.files.tables.columns import PERSON, TOOL
from gpujit.files.tables.headers import Headers, letters, split_header
from gpujit.files.tables.layouts import columns_of, is_length
from gpujit.files.tables.sheet import Sheet

ANYBODY = "operator"  # the skill that a number of people asks for, if no other stands beside it
_SKILLS = "skill", "qualification", "trade"
_OTHERS = "person,people,crew,labor,labour,manning,setter,need,requires"
_NOUNS = "|".join(map(letters, [*f"{PERSON},{TOOL},{_OTHERS}".split(","), *_SKILLS]))
NEEDING = re.compile(
    rf"(?:needs?|required|requires|noof|numberof)?(?P<setup>setup|changeover)?(?P<noun>{_NOUNS})s?"
    r"(?:no|nr|number|id|name|code|size|count|needed|required)?"
)


class Stock(NamedTuple):
    """What the shop's sheets and the options tell before the orders are read."""

    names: Collection[str] = ()  # of what may be needed, in lower case
    has_people: bool = False
    has_ovens: bool = False


def names_in(cells: Iterable[Any]) -> set[str]:
    return {name.casefold() for cell in cells if cell != "" for name in (name_in(cell), *needs_in(name_in(cell), ()))}


def _text(cell: Any) -> str:
    return "" if (text := name_in(cell)).lower() in BLANKS else text


def _joined(texts: list[str], skill: str, people: str) -> str:
    if people and len(parts_of(skill)) == 1:
        return ", ".join(filter(None, [*texts, f"{people} {skill}"]))
    return ", ".join(filter(None, [*texts, skill, people and f"{people} {ANYBODY}"]))


def _gather(sheet: Sheet, headers: Headers, key: str, found: dict[int, str], stock: Stock) -> None:
    """`found` has each column's noun. Operators 2 beside Skill welding are two welders."""
    named = [k for k in found if not names_in(sheet.filled(k)).isdisjoint(stock.names) or found[k] == "own"]
    counts = [k for k, noun in found.items() if noun not in (*TOOL.split(","), *_SKILLS, "own") and stock.has_people]
    counts = [k for k in counts if sheet.filled(k) and all(is_length(_text(cell) or 0) for cell in sheet.filled(k))][:1]
    named = [k for k in named if k not in counts]
    if not counts and all(found[k] == "own" for k in named):
        return
    skills = [k for k in named if found[k] in _SKILLS][:1]
    title = " + ".join(str(sheet.header[k]) for k in (*named, *counts)) + " as needs"
    for number, cells in zip(sheet.numbers, sheet.rows, strict=True):
        skill, people = ("".join(_text(cells[k]) for k in own) for own in (skills, counts))
        if not re.fullmatch(r"\d{0,9}", people):
            raise InputError(
                f"{sheet.place}, row {number}: {sheet.header[counts[0]]} is {show(people)}. People are counted whole."
            )
        cells.append(_joined([_text(cells[k]) for k in named if k not in skills], skill, people))
    sheet.header.append(title)
    headers.mapped[letters(title)] = key
    sheet.ties.extend(sheet.header[k] for k in (*named, *counts))


def gather_needs(sheet: Sheet, headers: Headers, stock: Stock) -> None:
    """Columns such as Tool, Skill and Operators become one, if they name something that is listed."""
    found: dict[str, dict[int, str]] = {"needs": {}, "setup_needs": {}}
    for k, cell in enumerate(sheet.header):
        if (key := headers.key(cell)) in found:
            found[key][k] = "own"
        elif (
            key in (None, "family")
            and not headers.ignores(cell)
            and (match := NEEDING.fullmatch(split_header(cell).name))
        ):
            found["setup_needs" if match["setup"] or match["noun"] == "setter" else "needs"][k] = match["noun"]
    for key, columns in found.items():
        _gather(sheet, headers, key, columns, stock)


def is_load(header: Any, cells: list[Any]) -> bool:
    """Whether a capacity is that of a load, and not hours in a day, a speed or a percentage."""
    is_rate = split_header(header).unit or re.search(r"/|\bper\b|%", str(header), re.I)
    return not is_rate and not any("%" in str(cell) for cell in cells)


def settle_sizes(sheet: Sheet, headers: Headers, stock: Stock) -> None:
    """Without an oven nothing has a size. Beside one, a weight is a size and no cost."""
    names = {k: split_header(cell).name for k, cell in enumerate(sheet.header) if not headers.ignores(cell)}
    free = {k: name for k, name in names.items() if letters(sheet.header[k]) not in headers.mapped}
    sizes = columns_of(sheet, headers, "size")
    weights = [k for k, name in free.items() if name in ("weight", "loadweight", "mass")]
    for k in (k for k in columns_of(sheet, headers, "capacity") if k in free):
        is_plain = sheet.header[k] == "capacity" or names[k] != "capacity"
        if not ((is_plain or sizes or weights) and is_load(sheet.header[k], sheet.filled(k))):
            headers.assume(sheet.header[k], "")
    has_ovens = stock.has_ovens or bool(columns_of(sheet, headers, "capacity"))
    for k in (k for k in sizes if k in free and not has_ovens):
        headers.assume(sheet.header[k], "")
    for k in weights if has_ovens else ():
        title = sheet.header[k]
        if sizes and headers.key(title):
            advice = f'Give --column "tardiness_cost={title}" or --column "size={title}", or --ignore "{title}".'
            raise InputError(f"{sheet.place}: beside a machine with a capacity, {show(title)} may be no cost. {advice}")
        if not sizes:
            headers.assume(title, "size")
