"""Takes a header apart, and finds the key that it suggests."""

import re
import unicodedata
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

from gpujit.files.tables.cells import UNIT_NAMES
from gpujit.files.tables.measures import MEASURES
from gpujit.files.tables.words import has_word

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
    measure: str | None = None  # of weight or volume, as in "Size (kg)"

    @property
    def left_over(self) -> str | None:
        """Return what in the remark could scale the cells, and is not understood."""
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


def _plural(mark: re.Match[str]) -> str:
    """Return the "(s)" of "hour(s)" as a plural. In "time(s)" it stays, and means seconds."""
    return "s" if re.split(r"[^a-z]", mark.string[: mark.start()])[-1] in UNIT_NAMES else mark[0]


@lru_cache(maxsize=4096)
def split_header(cell: Any) -> Header:
    text = unicodedata.normalize("NFKC", str(cell)).casefold().replace("\u3010", "[").strip()
    text = re.sub(r"\b([a-z])/([a-z])$", r"\1\2", text)  # O/S is an abbreviation, and not per second.
    text = re.sub(r"\b[up]ph\b", "units/h", re.sub(r"(?<=[a-z])[(\[]s[)\]]", _plural, text))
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
        measure = next((word for word in re.findall(r"[a-z]+[23]?", remark[0]) if word in MEASURES), None)
        return Header(letters(text[: remark.start()]), unit, remark[0], per_piece, per_batch, measure=measure)
    first, rest = re.split(r"(?![a-z])", text, maxsplit=1)
    is_unit = (per_piece or per_batch) if not rest else first.endswith("s") and len(first) > 2  # as in "Hours needed"
    return Header(letters(text), UNIT_NAMES.get(first) if is_unit else None, "", per_piece, per_batch)


def is_rate_of_setups(cell: Any) -> bool:
    """Return whether a header names a cost for each unit of setup time.

    On its own, "Setup cost" is more often the cost of each setup.
    """
    return cell == "setup_cost" or split_header(cell).unit is not None


@cache
def _spellings(synonyms: tuple[tuple[str, str], ...]) -> dict[str, tuple[int, str]]:
    named = ((key, name) for key, names in synonyms for name in names.split(",") if name)
    known = {letters(name): (GUESS if name[0] == "?" else SYNONYM, key) for key, name in named}
    return known | {letters(key): (OWN_NAME, key) for key, _ in synonyms if key != "rate"}  # That may be a price.


class Vocabulary:
    """The keys that a table may have, each with its other common names. One that begins with ? is only a guess."""

    def __init__(self, synonyms: Mapping[str, str], *required: str, further: tuple[str, ...] = ()) -> None:
        """A table needs one of the `required` keys. No header suggests the `further` ones."""
        self.own_keys, self.keys, self.required = list(synonyms), [*synonyms, *further], required
        self.known = _spellings(tuple(synonyms.items()))

    def scaled(self, key: str, header: Header) -> str:
        """Return the key for a time that counts for a piece or a batch, and so is not the whole duration."""
        if key != "duration" or "unit_time" not in self.keys:
            return key
        return (
            "rate" if header.is_rate else "unit_time" if header.per_piece else "batch_time" if header.per_batch else key
        )

    def match(self, text: str) -> tuple[int, str] | None:
        """Return how sure a header's key is, and the key."""
        header = split_header(text)
        found = self.known.get(letters(text)) or self.known.get(header.name)
        if "%" in text and found and found[1] in ("done", "percent_done"):
            return SYNONYM, "percent_done"
        if found and found[1] in ("tardiness_cost", "late_fee") and not re.search(PHYSICAL, header.remark):
            is_once = has_word(header.remark, "once") or found[1] == "late_fee"
            return found[0], "late_fee" if is_once and not header.unit else "tardiness_cost"
        is_time = found[1] == "duration" if found else header.is_rate or header.name in (*UNIT_NAMES, "std", "standard")
        could_be = not found and header.unit and header.per_piece and not has_word(text, "no work")
        if (is_time or could_be) and (key := self.scaled("duration", header)) != "duration":
            return SYNONYM if is_time else GUESS, key
        stem = self.known.get(re.sub(r"(id|no|nr|number|code|name)$", "", header.name))
        is_named = stem and stem[1] in ("job", "machine", "material")
        if not found and stem and is_named and not header.name.startswith(("line", "id", "name")):
            return GUESS, stem[1]
        is_amount = found and found[1] in ("size", "capacity", "stock", "amount") and "%" not in header.remark
        return None if re.search(PHYSICAL, header.remark) and not is_amount else found

    def key(self, cell: Any) -> str | None:
        return (self.match(str(cell)) or (0, None))[1]
