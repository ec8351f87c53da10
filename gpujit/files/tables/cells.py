"""Numbers, dates and names as people type them into cells. What is ambiguous is refused, never guessed."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from fractions import Fraction
from typing import Any

from gpujit.errors import InputError, check_choice, show, suggest
from gpujit.model import UNITS
from gpujit.model.numbers import Exact, exact, plain

UNIT_NAMES = {
    **{spelling: unit for unit in UNITS for spelling in (unit, unit[:-1], unit[0])},
    **{"sec": "seconds", "secs": "seconds", "min": "minutes", "mins": "minutes", "hr": "hours", "hrs": "hours"},
}
MONTHS = "january february march april may june july august september october november december"
_NUMBERS = {
    mark: re.compile(rf"[+-]?((\d*|[1-9]\d{{0,2}}([{groups}]\d{{3}})+)({re.escape(mark)}\d*)?)([eE][+-]?\d+)?", re.A)
    for mark, groups in ((".", ", '"), (",", ". '"))
}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_SIGNS |= {ord(sign) + 0xFEE0: sign for sign in "0123456789.,:/-"}  # in full width
_CLOCK = re.compile(r"(\d{1,2})(?::(\d\d)(?::(\d\d)(\.\d+)?)?|(?= ?[ap]))(?: ?([ap])\.?m\.?)?$", re.A | re.I)
_DAY = re.compile(r"(\d{1,4})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d\d?)\b", re.A)
_PART = r"(\d+(?:[.,]\d+)?) ?([a-z]+)\.? ?"
ERROR = re.compile(r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR!|NV|BEZUG!|WERT!|#{3,})")
PLACEHOLDERS = {"-", "--", "---", "\u2013", "\u2014", "n/a", "n.a.", "na", "none", "null", "nil"}
UNDECIDED = {
    "tbd",
    "t.b.d.",
    "tba",
    "t.b.a.",
    "tbc",
    "t.b.c.",
    "?",
    "??",
    "???",
    "unknown",
    "to be confirmed",
    "no date",
}
BLANKS = PLACEHOLDERS | UNDECIDED
AT_ONCE = {"asap", "a.s.a.p.", "now", "immediately", "urgent"}
TRUTHS = {
    **dict.fromkeys(("yes", "y", "true", "1", "x", "ja", "\u2713"), True),
    **dict.fromkeys(("no", "n", "false", "0", "nein"), False),
}
PRIORITIES = {  # as weights on lateness; each is twice the next
    **dict.fromkeys(("1", "rush", "urgent", "critical", "hot", "highest", "very high", "top"), 16),
    **dict.fromkeys(("2", "high", "h"), 8),
    **dict.fromkeys(("3", "medium", "normal", "standard", "med", "m"), 4),
    **dict.fromkeys(("4", "low", "l"), 2),
    **dict.fromkeys(("5", "lowest", "very low"), 1),
}
_ORDERS = [["--date-order", order] for order in ("dmy", "mdy", "ymd")]
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


class Unclear(ValueError):
    """What is wrong with a cell. The table adds the place. `options` are command lines that would settle it."""

    def __init__(self, text: str = "", *options: list[str]) -> None:
        super().__init__(text)
        self.options = options


def unit_named(name: str) -> str:
    if str(name).lower() not in UNIT_NAMES:
        raise InputError(f"There is no unit {show(name)}. {suggest(name, UNITS)}")
    return UNIT_NAMES[name.lower()]


def loosely(name: str) -> str:
    """Return a name without what a typing slip changes: capitals, spaces, the width of letters and a last period."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())


def guard_text(text: str) -> str:
    """Return text that a spreadsheet will not take for a formula when it opens a CSV file. `name_in` undoes it."""
    return f"'{text}" if _FORMULA.match(text) else text


def name_in(cell: Any) -> str:
    if not isinstance(cell, str):
        return str(plain(cell) if isinstance(cell, float) else cell)
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell


def _tidy_number(text: str) -> str:
    return text.translate(_SIGNS).strip("$€£¥ ")


def _as_number(text: str, mark: str) -> float | None:
    if not _NUMBERS[mark].fullmatch(text):
        return None
    try:
        return float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", "."))
    except ValueError:
        return None


class Spelling:
    """How one file writes numbers and dates. Cells that can be read only one way settle it for the others."""

    def __init__(
        self, cells: Iterable[Any], delimiter: str | None, decimal: str | None, date_order: str | None
    ) -> None:
        if decimal is not None:
            check_choice("decimal mark", decimal, (".", ","))
        if date_order is not None:
            check_choice("date order", date_order, ("dmy", "mdy", "ymd"))
        marks, orders = set(), set()
        for cell in (cell for cell in set(cells) if isinstance(cell, str) and not cell.isdigit()):
            if day := _DAY.match(cell):
                first, second = int(day[1]), int(day[2])
                orders |= set() if len(day[1]) > 2 else {"dmy"} if first > 12 else {"mdy"} if second > 12 else set()
            elif len(fitting := [m for m in ".," if _as_number(_tidy_number(cell), m) is not None]) == 1:
                marks.add(fitting[0])
        self.mixed = len(marks) > 1 and decimal is None
        self.mark = decimal or (marks.pop() if len(marks) == 1 else None)
        self.order = date_order or (orders.pop() if len(orders) == 1 else None)
        self.delimiter, self.order_given = delimiter, date_order is not None
        self.near: date | None = None  # the plan's start, if it has one

    def number(self, cell: Any) -> float:
        if not isinstance(cell, str):
            if type(cell) not in (int, float):
                raise Unclear("It must be a number.")
            return cell
        if cell.isdigit() and cell.isascii() and len(cell) < 30:
            return int(cell)
        text = _tidy_number(cell)
        values = {value for mark in self.mark or ".," if (value := _as_number(text, mark)) is not None}
        if not values:
            raise Unclear(
                "It must be a number." if self.mark != "," else "It must be a number, here with a decimal comma."
            )
        if len(values) == 1:
            return values.pop()
        if self.delimiter == "," and "," not in text and not self.mixed:
            return float(text)
        options = " or ".join(str(plain(value)) for value in sorted(values))
        advice = 'Give the decimal mark: --decimal "." or --decimal ",".'
        raise Unclear(f"That could be {options}. {advice}", ["--decimal", "."], ["--decimal", ","])

    def span(self, cell: Any, lengths: Mapping[str, Exact], minutes_first: bool = False) -> Fraction | None:
        """Return the seconds in a length such as 1:30, which is hours and minutes, or 1 h 30.

        None for any other cell.
        """
        if isinstance(cell, time):
            cell = datetime.combine(date.min, cell) - datetime.min
        if isinstance(cell, timedelta):
            seconds = Fraction(cell // timedelta(microseconds=1), 10**6)
            # A spreadsheet takes 12:30 for hours and minutes, whatever the header says.
            return seconds / 60 if minutes_first and seconds >= 3600 and seconds % 60 == 0 else seconds
        if not isinstance(cell, str) or cell.isdigit():
            return None
        if parts := re.fullmatch(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d))?", cell):
            seconds = Fraction(3600 * int(parts[1]) + 60 * int(parts[2]) + int(parts[3] or 0))
            return seconds / 60 if minutes_first and not parts[3] else seconds
        text = re.sub(r"(?<=[\d ]h) ?(\d\d)$", r"\1min", cell.translate(_SIGNS).lower())
        if (
            len(text) < 60
            and re.fullmatch(f"(?:{_PART})+", text)
            and all(word in UNIT_NAMES for _, word in re.findall(_PART, text))
        ):
            amounts = (
                (n if self.mark else n.replace(",", ".") if len(n.partition(",")[2]) in (1, 2) else n, word)
                for n, word in re.findall(_PART, text)
            )
            return Fraction(sum(exact(self.number(n)) * lengths[UNIT_NAMES[word]] for n, word in amounts))
        return None

    def moment(self, cell: Any) -> date | time | None:
        """Return a date, a time of day, or both. Return None for any other cell."""
        if not isinstance(cell, str):
            return cell if isinstance(cell, date | time) else None
        if cell.isdigit() or _as_number(text := _tidy_number(cell), self.mark or ".") is not None:
            return None
        try:
            if re.match(r"\d{4}-\d\d-\d\d([T ]\d\d:[\d:.]+ ?(Z|[+-][\d:]+)?)?$", text):
                return datetime.fromisoformat(text) if len(text) > 10 else date.fromisoformat(text)
            clock = _CLOCK.search(text)
            rest = text[: clock.start()].rstrip(" ,T") if clock else text
            if not rest:
                return _time_of_day(clock) if clock else None
            day = self._day(rest)
            return datetime.combine(day, _time_of_day(clock)) if day and clock else day
        except Unclear:
            raise
        except ValueError:
            raise Unclear("There is no such date or time.") from None

    def _day(self, text: str) -> date | None:
        if parts := _DAY.fullmatch(text):
            first, second, last = map(int, parts.groups())
            if len(parts[1]) == 4 or (self.order == "ymd" and len(parts[3]) < 4):
                return date(first + 2000 * (first < 100), second, last)
            if self.order is None and first != second:
                advice = "Give --date-order dmy or --date-order mdy."
                raise Unclear(f"Day and month could be either way round. {advice}", *_ORDERS[:2])
            day = date(last + 2000 * (last < 100), *((first, second) if self.order == "mdy" else (second, first)))
            if len(parts[3]) < 4 and not self.order_given:
                self._refuse_year_first(day, (2000 + first, second, last), "." in text)
            return day
        words = re.findall(r"[a-z]{3,}", text.lower())
        months = [k for k, month in enumerate(MONTHS.split(), 1) if words and month.startswith(words[-1])]
        numbers = re.findall(r"\d+", text)
        if not months or len(numbers) != 2:
            return None
        number, year = map(int, numbers[::-1] if len(numbers[0]) == 4 else numbers)
        return date(year + 2000 * (year < 100), months[0], number)

    def _refuse_year_first(self, day: date, other: tuple[int, int, int], dotted: bool) -> None:
        nearer = False
        with suppress(ValueError):
            nearer = self.near is not None and abs(date(*other) - self.near) < abs(day - self.near)
        if nearer and self.near and (not dotted or abs((day - self.near).days) > 730):
            raise Unclear(f"That could be {date(*other)} or {day}. Give --date-order ymd, dmy or mdy.", *_ORDERS)


def is_length(cell: Any) -> bool:
    """Return whether a cell is a number or a length of time, or lists such."""
    if isinstance(cell, str) and "|" in cell:
        return all(is_length(part.strip()) for part in cell.split("|"))
    spelling = Spelling([cell], None, None, None)
    try:
        return spelling.span(cell, UNITS) is not None or spelling.number(cell) is not None
    except Unclear as complaint:
        return bool(complaint.options)


def _time_of_day(clock: re.Match[str]) -> time:
    hour = int(clock[1])
    if clock[5]:
        if not 1 <= hour <= 12:
            raise ValueError(hour)
        hour = hour % 12 + 12 * (clock[5].lower() == "p")
    return time(hour, int(clock[2] or 0), int(clock[3] or 0), round(float(clock[4] or 0) * 1e6))


def read_moment(name: str, value: Any, date_order: str | None) -> date | time:
    try:
        moment = Spelling([value], None, None, date_order).moment(value)
    except Unclear as complaint:
        raise InputError(f"{name} is {show(value)}. {complaint}") from None
    if moment is None:
        raise InputError(f"{name} is {show(value)}. It must be a date such as 2026-03-02 08:00.")
    return moment


def parse_moment(name: str, value: Any, date_order: str | None, start: datetime) -> datetime:
    """Read a date given as an option. A time alone is on the day of `start`, and either takes its offset from UTC."""
    moment = read_moment(name, value, date_order)
    if not isinstance(moment, datetime):
        moment = datetime.combine(*((start.date(), moment) if isinstance(moment, time) else (moment, time())))
    return moment.replace(tzinfo=moment.tzinfo or start.tzinfo)


def parse_due_time(value: Any) -> timedelta:
    """Return how long after the midnight that begins it a date alone is meant."""
    if value is None or value == "24:00":
        return timedelta(days=value is not None)
    with suppress(Unclear):
        if isinstance(moment := Spelling([], None, None, None).moment(value), time):
            return datetime.combine(date.min, moment) - datetime.min
    raise InputError(f"--due-time is {show(value)}. It must be a time of day, such as 17:00 or 24:00.")
