"""Reads a sheet's cells, column by column, as numbers, lengths of time, dates and names."""

import re
import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from difflib import get_close_matches
from fractions import Fraction
from itertools import chain
from operator import itemgetter
from typing import Any, NoReturn

from gpujit.errors import InputError, InputWarning, show, some
from gpujit.files.tables.cells import AT_ONCE, BLANKS, ERROR, TRUTHS, UNDECIDED, Spelling, Unclear, name_in
from gpujit.files.tables.columns import LENGTH_COLUMNS, WAIT_COLUMNS, WORK_COLUMNS
from gpujit.files.tables.headers import MAPPED, Headers, letters, split_header
from gpujit.files.tables.sheet import Sheet, TableOptions, sheet_of
from gpujit.files.tables.workbook import Uncalculated
from gpujit.model import UNITS, Calendar
from gpujit.model.numbers import Exact, exact, plain

LABELS = "customer", "customername", "client"  # No plan can depend on them, so they need no warning.
FIRST_SERIAL_DAY = date(1899, 12, 30)


class Several(tuple[Any, ...]):
    """The cells of several rows of another sheet, of which the latest counts."""


def _latest(times: list[Any]) -> Any:
    if len({isinstance(time, datetime) for time in times}) > 1:
        raise Unclear("Some are dates and some are numbers.")
    return max(times)


class Table:
    """Each getter returns one column, with None for an empty cell."""

    def __init__(
        self,
        sheet: Sheet,
        headers: Headers,
        options: TableOptions,
        textual: Collection[str],
        unfit: Collection[int] = (),
    ) -> None:
        """`unfit` are columns whose cells show that they are not what their headers suggest."""
        self.sheet, self.place, self.header, self.warn = sheet, sheet.place, sheet.header, sheet.warn
        self._ignored = set(map(letters, options.ignore))
        self.position = self._positions(headers, unfit)
        self.units = {key: unit for key, k in self.position.items() if (unit := split_header(self.header[k]).unit)}
        self.seconds_in: Mapping[str, Exact] = UNITS  # for work; a working day is shorter
        self.clock_seconds: Mapping[str, Exact] = UNITS  # for waits and costs, which go by the plan's clock
        self.dates_alone: list[str] = []
        self.expects_dates = False  # as in a plan, which is written with dates if there is a calendar
        used = list(self.position.values())
        kept = [k for k, cells in enumerate(sheet.rows) if any(cells[column] != "" for column in used)]
        if len(kept) < len(sheet.rows):
            empty = sorted(set(range(len(sheet.rows))) - set(kept))
            sheet.notes.append(f"row {some(sheet.numbers[k] for k in empty)} has nothing in the columns that are used")
            sheet.settle(sheet.numbers[k] for k in empty)
        self.numbers, self.rows = [sheet.numbers[k] for k in kept], [sheet.rows[k] for k in kept]
        if not self.rows:
            raise InputError(f"{self.place}: there are no rows under the header in row {sheet.header_row}.")
        self.is_own = "version" in self.position  # gpujit wrote it, so its names are meant as they stand
        self._refuse_left_overs()
        self._warn_of_unused(headers)
        columns = (map(itemgetter(k), self.rows) for key, k in self.position.items() if key not in textual)
        spelt = set(chain.from_iterable(columns))
        spelt.update(*[cell for cell in spelt if type(cell) is Several])
        self.spelling = Spelling(spelt, sheet.delimiter, options.decimal, options.date_order)

    @classmethod
    def read(cls, data: Any, path: str, headers: Headers, options: TableOptions, textual: Collection[str]) -> "Table":
        return cls(sheet_of(options.grids(data, path, headers.score, 100)[0], headers), headers, options, textual)

    def _positions(self, headers: Headers, unfit: Collection[int]) -> dict[str, int]:
        found: dict[str, list[tuple[int, int]]] = {}
        for k, cell in enumerate(self.header):
            if k not in unfit and (match := headers.match(cell)):
                found.setdefault(match[1], []).append((match[0], k))
        names = ", ".join(show(cell) for cell in self.header[:20] if cell != "")
        for key in (*headers.mapped.values(), headers.required):
            best = min(
                (each for own in (WORK_COLUMNS if key == "duration" else [key]) for each in found.get(own, ())),
                default=None,
            )
            if best is None or (key in headers.mapped.values() and best[0] != MAPPED):
                advice = f'Name it with --column "{key}=HEADER".'
                raise InputError(
                    f"{self.place}: no column for {key} among {names} in row {self.sheet.header_row}. {advice}"
                )
        for key, (best, *others) in ((key, sorted(each)) for key, each in found.items()):
            if others and others[0][0] == best[0]:
                both = f"{show(self.header[best[1]])} and {show(self.header[others[0][1]])}"
                advice = f'Give --column "{key}=HEADER", or --ignore the other.'
                raise InputError(f"{self.place}: {both} could both be {key}. {advice}")
        self.ranks = {key: min(each)[0] for key, each in found.items()}
        return {key: min(each)[1] for key, each in found.items()}

    def _refuse_left_overs(self) -> None:
        for key, k in self.position.items():
            header = split_header(self.header[k])
            rest = header.left_over if key in LENGTH_COLUMNS or key.endswith("_cost") else None
            if header.per_piece and key in LENGTH_COLUMNS and key != "unit_time":
                rest = "per piece"
            if rest:
                advice = f"If each cell is the whole {key} as it stands, take that out of the header."
                raise InputError(f"{self.place}: in {self.title(key)}, {show(rest)} is not understood. {advice}")

    def _warn_of_unused(self, headers: Headers) -> None:
        self.spare = spare = [
            k
            for k in range(len(self.header))
            if k not in self.position.values() and not headers.ignores(self.header[k])
        ]
        labels = [k for k in spare if self._is_label(k, headers) and self.header[k] not in self.sheet.ties]
        self.sheet.notes.extend(f"{show(self.header[k])} is only for the work lists" for k in labels)
        unused = (k for k in spare if self.header[k] not in self.sheet.ties and k not in labels)
        if names := [self._describe(k, headers) for k in unused if self.header[k] != "" or self.sheet.filled(k)]:
            advice = "To use one, give --column KEY=HEADER; --ignore HEADER silences this."
            self.warn(f"these columns are not used: {', '.join(names[:30])}. {advice}")

    def _is_label(self, k: int, headers: Headers) -> bool:
        is_own_title = self.sheet.is_template and self._describe(k, headers) == show(self.header[k])
        return letters(self.header[k]) in LABELS or (is_own_title and not headers.match(self.header[k]))

    def _describe(self, k: int, headers: Headers) -> str:
        if self.header[k] == "":
            return f"column {k + 1}, which has no header"
        near = (
            []
            if headers.match(self.header[k])
            else get_close_matches(str(self.header[k]).lower(), headers.keys, 1, 0.8)
        )
        return show(self.header[k]) + (f" (did you mean {near[0]}?)" if near else "")

    def is_ignored(self, k: int) -> bool:
        """By the user."""
        return letters(self.header[k]) in self._ignored

    def title(self, key: str) -> str:
        return show(str(self.header[self.position[key]]))

    def refuse(self, row: int, key: str, complaint: str) -> NoReturn:
        cell, header = self.rows[row][self.position[key]], self.header[self.position[key]]
        if isinstance(cell, Uncalculated):
            advice = "Open the file in a spreadsheet program and save it."
            raise InputError(f"{self.place}, cell {cell}: the formula has no stored result, under {header}. {advice}")
        raise InputError(self.about(row, key, complaint))

    def about(self, row: int, key: str, remark: str) -> str:
        cell, header = self.rows[row][self.position[key]], self.header[self.position[key]]
        return "{}, row {}: ".format(*self.where(row, key)) + f"{header} is {show(cell)}. {remark}"

    def where(self, row: int, key: str) -> tuple[str, int]:
        return self.sheet.where(self.numbers[row], self.header[self.position[key]])

    def remark(self, row: int, key: str, remark: str) -> None:
        warnings.warn(self.about(row, key, remark), InputWarning, stacklevel=2)

    def column(self, key: str, read: Callable[[Any], Any], *, required: bool = False) -> list[Any]:
        """Unless it is `required`, a cell such as "-" or "n/a" is empty."""
        if key not in self.position:
            return [None] * len(self.rows)
        k, values = self.position[key], []
        seen: dict[Any, Any] = {"": None}
        try:
            for cells in self.rows:
                cell = cells[k]
                if type(cell) is not str:
                    if isinstance(cell, Uncalculated):
                        raise Unclear
                    values.append(_latest(list(map(read, cell))) if type(cell) is Several else read(cell))
                    continue
                if cell not in seen:
                    if not (self.is_own and read is name_in) and ERROR.fullmatch(cell):
                        raise Unclear("That is a spreadsheet's error. Mend the formula behind it.")
                    is_blank = not (required or self.is_own) and cell.lower() in BLANKS
                    if is_blank and cell.lower() in UNDECIDED:
                        self.remark(len(values), key, "That counts as empty, here and in any later row.")
                    seen[cell] = None if is_blank else read(cell)
                values.append(seen[cell])
        except Unclear as complaint:
            self.refuse(len(values), key, str(complaint))
        return values

    def names(self, key: str) -> list[Any]:
        return self.column(key, name_in, required=key in ("job", "machine", "family"))

    def truths(self, key: str) -> list[Any]:
        def read(cell: Any) -> bool:
            if name_in(cell).lower() not in TRUTHS:
                raise Unclear(f"It must be one of: {', '.join(TRUTHS)}.")
            return TRUTHS[name_in(cell).lower()]

        return self.column(key, read)

    def amounts(self, key: str) -> list[Any]:
        return self.column(key, self.spelling.number)

    def _factor(self, key: str, unit: str | None, seconds_in: Mapping[str, Exact]) -> Fraction:
        """How many of `unit` there are in the unit of a column."""
        return Fraction(seconds_in[self.units.get(key, unit)]) / UNITS[unit] if unit else Fraction(1)

    def rates(self, key: str, unit: str | None) -> list[Any]:
        factor = self.rate_of_one(key, unit)
        return (
            self.amounts(key)
            if factor == 1
            else self.column(key, lambda cell: scaled(self.spelling.number(cell), factor))
        )

    def rate_of_one(self, key: str, unit: str | None) -> Fraction:
        """What a 1 in a column of costs comes to for one `unit`."""
        return 1 / self._factor(key, unit, self._seconds_for(key))

    def _seconds_for(self, key: str) -> Mapping[str, Exact]:
        if (
            key in self.position
            and "calendar" in str(self.header[self.position[key]]).lower()
            and self.clock_seconds != UNITS
        ):
            raise InputError(f"{self.place}: {self.title(key)} counts calendar time. That needs --round-the-clock.")
        return self.clock_seconds if key in WAIT_COLUMNS or key.endswith("_cost") else self.seconds_in

    def lengths(self, key: str, unit: str | None) -> list[Any]:
        """A cell such as 40|55 gives a list, for a choice of machines."""
        seconds_in = self._seconds_for(key)
        factor = self._factor(key, unit, seconds_in)
        minutes_first = key in self.position and bool(
            re.search(r"\bm+:ss", re.sub(r"h+:mm", "", str(self.header[self.position[key]]).lower()))
        )

        def read(cell: Any) -> Any:
            if isinstance(cell, str) and "|" in cell:
                return [read(part.strip()) for part in cell.split("|")]
            if type(cell) is int and is_plain:
                return cell
            return read_length(self.spelling, cell, unit, factor, seconds_in, minutes_first)

        is_plain = factor == 1
        return self.column(
            key, read, required=key in WORK_COLUMNS and len(self.position.keys() & {*WORK_COLUMNS, "wait_after"}) < 2
        )

    def times_for_one(self, key: str, unit: str | None) -> list[Any]:
        """From a column of speeds, such as pieces per hour."""
        factor = self._factor(key, unit, self.seconds_in)

        def read(cell: Any) -> Any:
            if isinstance(cell, str) and "|" in cell:
                return [read(part.strip()) for part in cell.split("|")]
            if not 0 < (speed := self.spelling.number(cell)) < 1e100:
                raise Unclear("A speed must be more than 0.")
            return factor / exact(speed)

        return self.column(key, read)

    def _packed_dates(self, key: str) -> bool:
        """Whether a column's numbers are all dates such as 20260303."""
        cells = [name_in(row[self.position[key]]) for row in self.rows[:1000]] if key in self.position else []
        cells = [cell for cell in cells if cell.isdigit()]
        with suppress(ValueError):
            return (
                not self.is_own
                and bool(cells)
                and all(len(c) == 8 and c[:2] == "20" and date.fromisoformat(c) for c in cells)
            )
        return False

    def times(
        self, key: str, unit: str | None, calendar: Calendar | None, day_end: timedelta = timedelta()
    ) -> list[Any]:
        """Numbers, or else dates. A date alone means `day_end` after the midnight that begins it."""
        factor, packed = self._factor(key, unit, UNITS), self._packed_dates(key)
        has_numbers = (
            key in self.position
            and any(str(row[self.position[key]]).isdigit() for row in self.rows[:99])
            and not packed
        )
        self.spelling.near = calendar.start.date() if calendar else None

        def read(cell: Any) -> float | datetime:
            if str(cell).lower() in AT_ONCE and key in ("due", "release", "earliest_start"):
                self.sheet.notes.append(f"{show(cell)} under {self.title(key)} means the start")
                return calendar.start if calendar and not has_numbers else 0
            if calendar and cell == "24:00":
                return datetime.combine(calendar.start.date(), time(), calendar.start.tzinfo) + timedelta(days=1)
            moment = self.spelling.moment(
                re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", name_in(cell)) if packed else cell
            )
            if moment is None:
                return scaled(self.spelling.number(cell), factor)
            if calendar is None:
                raise Unclear("For dates, say when the plan begins and what durations count: --start and --unit.")
            if isinstance(moment, time):
                moment = datetime.combine(calendar.start.date(), moment, calendar.start.tzinfo)
                if moment < calendar.start:
                    raise Unclear(f"That is before the start, {calendar.start}, or else on the next day. Add the date.")
            if not isinstance(moment, datetime):
                self.dates_alone.append(key)
                return datetime.combine(moment, time(), calendar.start.tzinfo) + day_end
            return moment

        values = self.column(key, read)
        if calendar and self.expects_dates and are_serial_dates(values, calendar):
            self.warn(f"the numbers under {self.title(key)} are read as a spreadsheet's dates.")
            first = datetime.combine(FIRST_SERIAL_DAY, time(), calendar.start.tzinfo)
            return [value and first + timedelta(seconds=round(value * UNITS["days"])) for value in values]
        if any(isinstance(value, datetime) for value in values):
            for row in (row for row, value in enumerate(values) if isinstance(value, int | float)):
                self.refuse(row, key, "The other cells of this column are dates, so this must be one too.")
        return values


def are_serial_dates(values: list[Any], calendar: Calendar) -> bool:
    """Whether they could be dates near the start that have lost their format."""
    today, given = (calendar.start.date() - FIRST_SERIAL_DAY).days, [value for value in values if value is not None]
    return bool(given) and all(not isinstance(value, datetime) and abs(value - today) < 400 for value in given)


def scaled(value: float, factor: Fraction | int) -> float:
    return value if factor == 1 or not abs(value) < 1e100 else plain(exact(value) * factor)


def read_length(
    spelling: Spelling,
    cell: Any,
    unit: str | None,
    factor: Fraction | int = 1,
    seconds_in: Mapping[str, Exact] = UNITS,
    minutes_first: bool = False,
) -> float:
    seconds = spelling.span(cell, seconds_in, minutes_first)
    if seconds is None:
        return scaled(spelling.number(cell), factor)
    if unit is None:
        raise Unclear("For hours and minutes, say which unit the costs and the other times count in: --unit.")
    return plain(seconds / UNITS[unit])
