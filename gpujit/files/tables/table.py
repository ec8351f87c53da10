"""Finds a table's header, matches its columns to keys, and reads its cells."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time
from difflib import get_close_matches
from fractions import Fraction
from itertools import chain, islice
from typing import Any, NoReturn

from gpujit.errors import InputError, InputWarning, show, suggest
from gpujit.files.tables.cells import UNIT_NAMES, Spelling, Unclear, name_in
from gpujit.files.tables.grid import HEADER_WITHIN, Grid, Row, Score, csv_grid, is_workbook, workbook_grid
from gpujit.files.text import decode
from gpujit.model import UNITS, Calendar
from gpujit.model.limits import MAX_OPERATIONS
from gpujit.model.numbers import exact, plain


@dataclass(frozen=True)
class TableOptions:
    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # from key to header

    def grid(self, data: bytes | str, path: str, score: Score) -> Grid:
        if isinstance(data, bytes) and is_workbook(data):
            return workbook_grid(data, path, score, self.sheet)
        if self.sheet is not None:
            raise InputError(f"{path}: --sheet is for .xlsx files, and this is text.")
        return csv_grid(data if isinstance(data, str) else decode(data, path, self.encoding), path, score)


def _letters(text: object) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(text)).casefold())


def _split_header(cell: Any) -> tuple[str, str | None]:
    """A header's letters, and the unit of time that it names, as in "Duration (min)" or "Late cost per hour"."""
    text = str(cell).casefold()
    remark = re.search(r"[(\[].*|[ _/](per[ _]|in[ _])?[a-z]+$", text)
    units = [UNIT_NAMES[word] for word in re.findall(r"[a-z]+", remark[0])[-1:] if word in UNIT_NAMES] if remark else []
    if remark and (units or remark[0][0] in "(["):
        text = text[: remark.start()]
    return _letters(text), units[0] if units else None


class Headers:
    """The keys that a table may have, each with its other common names."""

    def __init__(self, synonyms: Mapping[str, str], required: str, mapped: Mapping[str, str]) -> None:
        self.keys, self.required, self.mapped = list(synonyms), required, {}
        self.known = {
            _letters(name): key for key, names in synonyms.items() for name in [key, *names.split(",")] if name
        }
        for key, header in mapped.items():
            if key not in synonyms and header in synonyms:
                key, header = header, key
            if key not in synonyms:
                raise InputError(
                    f"--column maps {show(header)} to {show(key)}, which is no key. {suggest(key, synonyms)}"
                )
            self.mapped[_letters(header)] = key

    def match(self, cell: Any) -> tuple[int, str] | None:
        """A header's key, after a rank: mapped by the user, the key itself, or a synonym."""
        whole, (name, _) = _letters(cell), _split_header(cell)
        if key := self.mapped.get(whole) or self.mapped.get(name):
            return 0, key
        key = self.known.get(whole) or self.known.get(name)
        return (1 if _letters(key) in (whole, name) else 2, key) if key else None

    def _fit(self, row: Row) -> int:
        keys = {
            match[1] for cell in row[1] if isinstance(cell, str) and len(cell) < 200 and (match := self.match(cell))
        }
        return len(keys) + 100 * (self.required in keys)

    def score(self, rows: list[Row]) -> int:
        return max(map(self._fit, rows), default=0)

    def sheet_score(self, rows: list[Row]) -> int:
        return self.score(rows) // 100

    def find(self, rows: list[Row]) -> int:
        return max(
            range(len(rows)), key=lambda k: (self._fit(rows[k]), len(rows[k][1]) if not self._fit(rows[k]) else 0)
        )


class Table:
    """The rows under a header. Each getter returns one column, with None for an empty cell."""

    def __init__(
        self, data: bytes | str, path: str, headers: Headers, options: TableOptions, textual: Iterable[str]
    ) -> None:
        workbook = isinstance(data, bytes) and is_workbook(data)
        grid = options.grid(data, path, headers.sheet_score if workbook else headers.score)
        self.place = grid.place
        first = list(islice(grid.rows, HEADER_WITHIN))
        if not first:
            raise InputError(f"{self.place}: the table is empty.")
        top = headers.find(first)
        self.header_row, self.header = first[top]
        self.position = self._positions(headers)
        self.units = {key: unit for key, k in self.position.items() if (unit := _split_header(self.header[k])[1])}
        self.numbers: list[int] = []
        self.rows: list[list[Any]] = []
        self._collect(chain(first[top + 1 :], grid.rows), headers, workbook)
        spelt = (row[k] for key, k in self.position.items() if key not in textual for row in self.rows)
        self.spelling = Spelling(spelt, grid.delimiter, options.decimal, options.date_order)

    def _positions(self, headers: Headers) -> dict[str, int]:
        found: dict[str, list[tuple[int, int]]] = {}
        for k, cell in enumerate(self.header):
            if match := headers.match(cell):
                found.setdefault(match[1], []).append((match[0], k))
        names = ", ".join(show(cell) for cell in self.header[:20] if cell != "")
        for key in (*headers.mapped.values(), headers.required):
            if key not in found or (key in headers.mapped.values() and min(found[key])[0] > 0):
                advice = f'Name it with --column "{key}=HEADER".'
                raise InputError(f"{self.place}: no column for {key} among {names} in row {self.header_row}. {advice}")
        for key, (best, *others) in ((key, sorted(each)) for key, each in found.items()):
            if others and others[0][0] == best[0]:
                both = f"{show(self.header[best[1]])} and {show(self.header[others[0][1]])}"
                raise InputError(
                    f'{self.place}: {both} could both be {key}. Rename one, or give --column "{key}=HEADER".'
                )
        return {key: min(each)[1] for key, each in found.items()}

    def _collect(self, rows: Iterable[Row], headers: Headers, workbook: bool) -> None:
        width, used = len(self.header), list(self.position.values())
        spare = set(range(width)) - set(used)
        ignored = {k for k in spare if self.header[k] != ""}
        for number, cells in rows:
            if len(cells) > width and any(cell != "" for cell in cells[width:]):
                if not workbook:
                    advice = "Is there a decimal comma, or a comma in a name, without quotes around it?"
                    raise InputError(f"{self.place}, row {number}: {len(cells)} cells under {width} headers. {advice}")
                ignored.add(width)
            cells = cells[:width] + [""] * (width - len(cells))
            ignored.update(k for k in spare - ignored if cells[k] != "")
            if cells != self.header and any(cells[k] != "" for k in used):
                self.numbers.append(number)
                self.rows.append(cells)
            if len(self.rows) > MAX_OPERATIONS:
                raise InputError(f"{self.place}: there are more rows than the limit of {MAX_OPERATIONS:,} operations.")
        if not self.rows:
            raise InputError(f"{self.place}: there are no rows under the header in row {self.header_row}.")
        if ignored:
            names = ", ".join(self._describe(k, headers.keys) for k in sorted(ignored))
            self.warn(f"these columns are not used: {names}. To use one, give --column KEY=HEADER.")

    def _describe(self, k: int, keys: Sequence[str]) -> str:
        if k >= len(self.header) or self.header[k] == "":
            return f"column {k + 1}, which has no header"
        near = get_close_matches(str(self.header[k]).lower(), keys, n=1, cutoff=0.8)
        return show(self.header[k]) + (f" (did you mean {near[0]}?)" if near else "")

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.place}: {message}", InputWarning, stacklevel=2)

    def refuse(self, row: int, key: str, complaint: str) -> NoReturn:
        cell, header = self.rows[row][self.position[key]], self.header[self.position[key]]
        raise InputError(f"{self.place}, row {self.numbers[row]}: {header} is {show(cell)}. {complaint}")

    def column(self, key: str, read: Callable[[Any], Any]) -> list[Any]:
        if key not in self.position:
            return [None] * len(self.rows)
        k, values = self.position[key], []
        try:
            for cells in self.rows:
                values.append(None if cells[k] == "" else read(cells[k]))
        except Unclear as complaint:
            self.refuse(len(values), key, str(complaint))
        return values

    def names(self, key: str) -> list[Any]:
        return self.column(key, name_in)

    def amounts(self, key: str, factor: Fraction | int = 1) -> list[Any]:
        if factor == 1:
            return self.column(key, self.spelling.number)
        return self.column(key, lambda cell: scaled(self.spelling.number(cell), factor))

    def factor(self, key: str, unit: str | None) -> Fraction:
        """How many of `unit` there are in the unit that a column's header names."""
        return Fraction(UNITS[self.units[key]], UNITS[unit]) if unit and key in self.units else Fraction(1)

    def lengths(self, key: str, unit: str | None) -> list[Any]:
        factor = self.factor(key, unit)
        return self.column(key, lambda cell: read_length(self.spelling, cell, unit, factor))

    def times(self, key: str, unit: str | None, calendar: Calendar | None) -> list[Any]:
        """Numbers, or else dates."""
        factor = self.factor(key, unit)

        def read(cell: Any) -> float | datetime:
            moment = self.spelling.moment(cell)
            if moment is None:
                return scaled(self.spelling.number(cell), factor)
            if calendar is None:
                raise Unclear("For dates, say when the plan begins and what durations count: --start and --unit.")
            if isinstance(moment, time):
                moment = datetime.combine(calendar.start.date(), moment, calendar.start.tzinfo)
                if moment < calendar.start:
                    raise Unclear(f"That is before the start, {calendar.start}, or else on the next day. Add the date.")
            return moment

        values = self.column(key, read)
        if any(isinstance(value, datetime) for value in values):
            for row in (row for row, value in enumerate(values) if isinstance(value, int | float)):
                self.refuse(row, key, "The other cells of this column are dates, so this must be one too.")
        return values


def scaled(value: float, factor: Fraction | int) -> float:
    return value if factor == 1 or not abs(value) < 1e100 else plain(exact(value) * factor)


def read_length(spelling: Spelling, cell: Any, unit: str | None, factor: Fraction | int = 1) -> float:
    seconds = spelling.span(cell)
    if seconds is None:
        return scaled(spelling.number(cell), factor)
    if unit is None:
        raise Unclear("For hours and minutes, say which unit the costs and the other times count in: --unit.")
    return plain(seconds / UNITS[unit])
