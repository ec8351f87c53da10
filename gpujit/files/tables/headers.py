"""Matches a table's headers to keys."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from gpujit.errors import InputError, show, suggest
from gpujit.files.tables.cells import UNIT_NAMES
from gpujit.files.tables.grid import Row

MAPPED, OWN_NAME, SYNONYM, GUESS = range(4)  # how sure a match is; the surest column gets the key
PER_PIECE = r"\s*(?:/|\bper\b|_per_)\s*(?:unit|piece|pc|pcs|part|item|each|ea)\b"
PHYSICAL = r"\b(?:kgs?|g|lbs?|t|tons?|tonnes?|oz|grams?|kilos?)\b|%"


class Header(NamedTuple):
    name: str  # its letters, without unit and remarks
    unit: str | None  # of time, as in "Duration (min)" or "Late cost per hour"
    remark: str
    per_piece: bool


def letters(text: object) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(text)).casefold())


@lru_cache(maxsize=4096)
def split_header(cell: Any) -> Header:
    text, per_piece = re.subn(PER_PIECE, "", unicodedata.normalize("NFKC", str(cell)).casefold().replace("\u3010", "["))
    remark = re.search(r"[(\[].*|[ _/](per[ _]|in[ _])?[a-z]+$", text.strip())
    words = re.findall(r"[a-z]+", remark[0]) if remark else []
    unit = next(
        (UNIT_NAMES[word] for word in reversed(words) if word in UNIT_NAMES and (len(word) > 1 or word == words[-1])),
        None,
    )
    if remark and (clock := re.search(r"\b(h+|m+):(mm|ss)", remark[0])):
        unit = "hours" if clock[1][0] == "h" else "minutes"
    if remark and (unit or remark[0][0] in "(["):
        return Header(letters(text.strip()[: remark.start()]), unit, remark[0], bool(per_piece))
    return Header(letters(text), None, "", bool(per_piece))


class Headers:
    """The keys that a table may have, each with its other common names. One that begins with ? is only a guess."""

    def __init__(
        self, synonyms: Mapping[str, str], required: str, mapped: Mapping[str, str], ignored: Collection[str] = ()
    ) -> None:
        self.keys, self.required, self.mapped, self.ignored = list(synonyms), required, {}, set(map(letters, ignored))
        self.known = {
            letters(name): (OWN_NAME if name == key else GUESS if name[0] == "?" else SYNONYM, key)
            for key, names in synonyms.items()
            for name in [*names.split(","), key]
            if name
        }
        self.known |= {letters(key): (OWN_NAME, key) for key in synonyms}
        for key, header in mapped.items():
            if key not in synonyms and header in synonyms:
                key, header = header, key
            if key not in synonyms:
                raise InputError(
                    f"--column maps {show(header)} to {show(key)}, which is no key. {suggest(key, synonyms)}"
                )
            self.mapped[letters(header)] = key

    def ignores(self, cell: Any) -> bool:
        return letters(cell) in self.ignored or split_header(cell).name in self.ignored

    def match(self, cell: Any) -> tuple[int, str] | None:
        """How sure a header's key is, and the key."""
        whole, header = letters(cell), split_header(cell)
        if self.ignores(cell):
            return None
        if key := self.mapped.get(whole) or self.mapped.get(header.name):
            return MAPPED, "unit_time" if key == "duration" and header.per_piece and "unit_time" in self.keys else key
        found = self.known.get(whole) or self.known.get(header.name)
        if "%" in str(cell) and found and found[1] in ("done", "percent_done"):
            return SYNONYM, "percent_done"
        if (
            header.per_piece
            and "unit_time" in self.keys
            and (found[1] == "duration" if found else header.name in UNIT_NAMES)
        ):
            return SYNONYM, "unit_time"
        return None if re.search(PHYSICAL, header.remark) else found

    def key(self, cell: Any) -> str | None:
        return (self.match(cell) or (0, None))[1]

    def _fit(self, row: Row) -> int:
        keys = {self.key(cell) for cell in row[1] if isinstance(cell, str) and len(cell) < 200} - {None}
        return len(keys) + 100 * bool(keys & {self.required, "unit_time", "fixed_time", "route"})

    def score(self, rows: list[Row]) -> int:
        return max(map(self._fit, rows), default=0)

    def find(self, rows: list[Row]) -> int:
        def merit(k: int) -> tuple[int, int]:
            fit = self._fit(rows[k])
            return fit, 0 if fit else sum(cell != "" for cell in rows[k][1])

        return max(range(len(rows)), key=merit)
