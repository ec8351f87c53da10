"""Matches a table's headers to keys."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from gpujit.errors import InputError, show, suggest
from gpujit.files.tables.cells import UNIT_NAMES
from gpujit.files.tables.columns import WORK_COLUMNS
from gpujit.files.tables.grid import Row

MAPPED, ASSUMED, OWN_NAME, SYNONYM, GUESS = range(5)  # how sure a match is; the surest column gets the key
_PER, _END = r"\s*(?:/|(?<![a-z])per(?![a-z]))[\s_]*", r"(?![a-z])"
_PIECES = r"(?:units?|pieces?|pcs?|parts?|items?|each|ea|stk)"
PER_PIECE = rf"{_PER}(?:(\d[\d,. ]*\d|\d|hundred|thousand|dozen)[\s_]*{_PIECES}?|{_PIECES}){_END}"
PER_BATCH = rf"{_PER}(?:batch|lot|load|charge){_END}"
RATE = (
    rf"(?:(?:{_PIECES}|qty|bottles|cases|boxes|sheets|output){_PER}|(?:speed|throughput|output|(?:run|production).?rate)"
    rf"\W*(?:[a-z]+)?{_PER})([a-z]+)"
)
PHYSICAL = r"\b(?:kgs?|g|lbs?|t|tons?|tonnes?|oz|grams?|kilos?)\b|%"
NUMBER_WORDS = {"hundred": 100, "thousand": 1000, "dozen": 12}


class Header(NamedTuple):
    name: str  # its letters, without unit and remarks
    unit: str | None  # of time, as in "Duration (min)" or "Late cost per hour"
    remark: str
    per_piece: int = 0  # for how many pieces it counts, if it says so
    per_batch: bool = False
    is_rate: bool = False

    @property
    def left_over(self) -> str | None:
        """What in the remark could scale the cells, and is not understood."""
        rest = re.sub(
            rf"{_PER}(?:{'|'.join(UNIT_NAMES)}|order|job|step|op|operation|setup|(?:work\w*|calendar) \w+){_END}",
            "",
            self.remark,
        )
        found = re.search(rf"{_PER}[^\s)\]]+|[x*\u00d7] ?\d+|\b1[,.]?00+\b|\b(?:hundred|thousand|tenth)\w*", rest)
        return found[0].strip() if found and not self.is_rate else None


def letters(text: object) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(text)).casefold())


def _unit_in(remark: str) -> str | None:
    if clock := re.search(r"\b(h+|m+):(mm|ss)", remark):
        return "hours" if clock[1][0] == "h" else "minutes"
    words = re.findall(r"[a-z]+", remark)
    units = (word for word in reversed(words) if word in UNIT_NAMES and (len(word) > 1 or word == words[-1]))
    return UNIT_NAMES.get(next(units, ""))


@lru_cache(maxsize=4096)
def split_header(cell: Any) -> Header:
    text = unicodedata.normalize("NFKC", str(cell)).casefold().replace("\u3010", "[").strip()
    text = re.sub(r"\b([a-z])/([a-z])$", r"\1\2", text)  # O/S is an abbreviation, and not per second.
    text = re.sub(r"\b[up]ph\b", "units/h", text)
    if (
        (rate := re.search(RATE, text))
        and rate[1] in UNIT_NAMES
        and not re.search(r"cost|penalt|[$\u20ac\u00a3]", text)
    ):
        return Header(letters(text), UNIT_NAMES[rate[1]], "", is_rate=True)
    pieces, per_batch = re.search(PER_PIECE, text), bool(re.search(PER_BATCH, text))
    per_piece = NUMBER_WORDS.get(pieces[1]) or int(re.sub(r"\D", "", pieces[1] or "1")) if pieces else 0
    text = re.sub(r"_+", "_", re.sub(f"{PER_PIECE}|{PER_BATCH}", "", text)).strip()
    remark = re.search(r"[(\[].*|[ _/](per[ _]|in[ _])?[a-z]+$", text)
    if remark and ((unit := _unit_in(remark[0])) or remark[0][0] in "(["):
        return Header(letters(text[: remark.start()]), unit, remark[0], per_piece, per_batch)
    first, rest = re.split(r"(?![a-z])", text, maxsplit=1)
    is_unit = (per_piece or per_batch) if not rest else first.endswith("s") and len(first) > 2  # as in "Hours needed"
    return Header(letters(text), UNIT_NAMES.get(first) if is_unit else None, "", per_piece, per_batch)


def is_rate_of_setups(cell: Any) -> bool:
    """On its own, "Setup cost" is more often the cost of each setup."""
    return cell == "setup_cost" or split_header(cell).unit is not None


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
        self.assumed: dict[str, str] = {}
        self.known |= {letters(key): (OWN_NAME, key) for key in synonyms}
        self.known.pop("rate", None)  # On its own, that may be a price.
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

    def assume(self, cell: Any, key: str) -> None:
        """Its cells, or the other columns, show what a header means; "" is nothing. What the user has mapped stays."""
        self.assumed[letters(cell)] = key

    def _scaled(self, key: str, header: Header) -> str:
        """A time for a piece or a batch is not the whole duration."""
        if key != "duration" or "unit_time" not in self.keys:
            return key
        return (
            "rate" if header.is_rate else "unit_time" if header.per_piece else "batch_time" if header.per_batch else key
        )

    def match(self, cell: Any) -> tuple[int, str] | None:
        """How sure a header's key is, and the key."""
        whole, header = letters(cell), split_header(cell)
        if self.ignores(cell):
            return None
        if key := self.mapped.get(whole) or self.mapped.get(header.name):
            return MAPPED, self._scaled(key, header)
        if whole in self.assumed:
            return (ASSUMED, self._scaled(self.assumed[whole], header)) if self.assumed[whole] else None
        found = self.known.get(whole) or self.known.get(header.name)
        if "%" in str(cell) and found and found[1] in ("done", "percent_done"):
            return SYNONYM, "percent_done"
        is_time = found[1] == "duration" if found else header.is_rate or header.name in (*UNIT_NAMES, "std", "standard")
        if is_time and self._scaled("duration", header) != "duration":
            return SYNONYM, self._scaled("duration", header)
        stem = self.known.get(re.sub(r"(id|no|nr|number|code|name)$", "", header.name))
        if not found and stem and stem[1] in ("job", "machine") and not header.name.startswith(("line", "id", "name")):
            return GUESS, stem[1]
        is_amount = found and found[1] in ("size", "capacity") and "%" not in header.remark
        return None if re.search(PHYSICAL, header.remark) and not is_amount else found

    def key(self, cell: Any) -> str | None:
        return (self.match(cell) or (0, None))[1]

    def _fit(self, row: Row) -> int:
        keys = {self.key(cell) for cell in row[1] if isinstance(cell, str) and len(cell) < 200} - {None}
        is_data = len(keys) < 2 and any(re.fullmatch(r"[\d.,]+", str(cell)) for cell in row[1])
        return len(keys) + 100 * bool(keys & {self.required, *WORK_COLUMNS[1:], "route"} and not is_data)

    def score(self, rows: list[Row]) -> int:
        return max(map(self._fit, rows), default=0)

    def find(self, rows: list[Row]) -> int:
        def merit(k: int) -> tuple[int, int]:
            fit = self._fit(rows[k])
            return fit, 0 if fit else sum(cell != "" for cell in rows[k][1])

        return max(range(len(rows)), key=merit)
