"""Reads a sheet's cells, column by column, as numbers, lengths of time, dates and names."""

import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from difflib import get_close_matches
from fractions import Fraction
from itertools import chain
from operator import itemgetter
from typing import Any, NoReturn

from gpujit.errors import InputError, InputWarning, show, some
from gpujit.files.tables.cells import AT_ONCE, BLANKS, ERROR, TRUTHS, UNDECIDED, Spelling, Unclear, is_length, name_in
from gpujit.files.tables.columns import FURTHER, LABELS, LENGTH_COLUMNS, PAID_ONCE, WAIT_COLUMNS, WORK_COLUMNS, is_rate
from gpujit.files.tables.headers import MAPPED, Vocabulary, letters
from gpujit.files.tables.mapping import Column, Question, TableOptions, Words
from gpujit.files.tables.sheet import Sheet
from gpujit.files.tables.words import has_word
from gpujit.files.tables.workbook import Uncalculated
from gpujit.model import UNITS, Calendar
from gpujit.model.numbers import Exact, exact, plain

CUSTOMERS = "customer", "customername", "client"  # No plan can depend on them, so they need no warning.
FIRST_SERIAL_DAY = date(1899, 12, 30)
WITH_A_UNIT = [["--unit", unit] for unit in ("minutes", "hours", "days", "seconds", "weeks")]
INDISPENSABLE = "job", "machine", "step", "quantity", "resource", "material", "from", "to", "date", *WORK_COLUMNS


class Several(tuple[Any, ...]):
    """The cells of several rows of another sheet, of which the latest counts."""


def _latest(times: list[Any]) -> Any:
    if len({isinstance(time, datetime) for time in times}) > 1:
        raise Unclear("Some are dates and some are numbers.")
    return max(times)


def settle_rivals(sheet: Sheet, but: Collection[str] = ()) -> None:
    """Leave each key with the column that is surest to have it. Two that agree in every row are no rivals."""
    for key in sheet.keys() - {None, *FURTHER, *but} | sheet.keys() & {"material", "amount"}:
        found = (k for k in sheet.find(key or "") if sheet.header[k].step is None)
        best, *others = sorted(found, key=lambda k: sheet.header[k].rank) or [0]
        for one, other in ((sheet.header[best], sheet.header[k]) for k in others if not _agree(sheet, best, k)):
            if one.rank == other.rank:
                text = f"{sheet.place}: {show(one)} and {show(other)} could both be {key}."
                options = [*one.option(key), *other.option(None)], [*other.option(key), *one.option(None)]
                raise Question(f'{text} Give --column "{key}=HEADER", or --ignore the other.', *options)
        for other in map(sheet.header.__getitem__, others):
            other.key = "product" if other.is_tie else None


def _agree(sheet: Sheet, one: int, other: int) -> bool:
    are_alike = sheet.header[one].says[1:] == sheet.header[other].says[1:]
    return are_alike and all(cells[other] in ("", cells[one]) for cells in sheet.rows)


class Table:
    """A sheet whose columns have their keys. Each getter returns one column, with None for an empty cell."""

    def __init__(self, sheet: Sheet, vocabulary: Vocabulary, options: TableOptions, textual: Collection[str]) -> None:
        self.sheet, self.place, self.header, self.warn = sheet, sheet.place, sheet.header, sheet.warn
        settle_rivals(sheet)
        self._require(vocabulary.required)
        self.position = {
            column.key: k
            for k, column in enumerate(self.header)
            if column.key in (*vocabulary.own_keys, "name")
            and column.key
            and column.address not in options.proposal.skipped
        }
        self.units = {key: unit for key, k in self.position.items() if (unit := self.header[k].says.unit)}
        self.seconds_in: Mapping[str, Exact] = UNITS  # for work; a working day is shorter
        self.clock_seconds: Mapping[str, Exact] = UNITS  # for waits and costs, which go by the plan's clock
        self.dates_alone: list[str] = []
        self.expects_dates = False  # as in a plan, which is written with dates if there is a calendar
        used = list(self.position.values()) or [0]
        kept = [k for k, cells in enumerate(sheet.rows) if cells[used[0]] != "" or any(cells[c] != "" for c in used)]
        if len(kept) < len(sheet.rows):
            empty = sorted(set(range(len(sheet.rows))) - set(kept))
            sheet.notes.append(f"row {some(sheet.numbers[k] for k in empty)} has nothing in the columns that are used")
            sheet.settle(sheet.numbers[k] for k in empty)
        self.numbers, self.rows = [sheet.numbers[k] for k in kept], [sheet.rows[k] for k in kept]
        if not self.rows:
            raise InputError(f"{self.place}: there are no rows under the header in row {sheet.header_row}.")
        self.is_own = "version" in self.position  # gpujit wrote it, so its names are meant as they stand
        self._refuse_left_overs()
        self._warn_of_unused(vocabulary)
        columns = (map(itemgetter(k), self.rows) for key, k in self.position.items() if key not in textual)
        spelt = set(chain.from_iterable(columns))
        spelt.update(*[cell for cell in spelt if type(cell) is Several])
        self.spelling = Spelling(spelt, sheet.delimiter, options.decimal, options.date_order)

    def _require(self, keys: Sequence[str]) -> None:
        if self.sheet.keys().isdisjoint(keys):
            names, key = ", ".join(show(cell) for cell in self.header[:20] if cell), keys[0]
            text = f"{self.place}: no column for {key} among {names} in row {self.sheet.header_row}."
            free = [column for _, column in self.sheet.open_columns() if column.samples]
            fitting = [each for each in free if (key == "duration") == all(map(is_length, each.samples))]
            raise Question(f'{text} Name it with --column "{key}=HEADER".', *(each.option(key) for each in fitting))

    def _refuse_left_overs(self) -> None:
        for key, says in ((key, self.column_of(key).says) for key in self.position):
            rest = says.left_over if key in (*LENGTH_COLUMNS, *PAID_ONCE) or is_rate(key) else None
            if says.per_piece and key in LENGTH_COLUMNS and key != "unit_time":
                rest = "per piece"
            if rest := rest or (key in PAID_ONCE and says.unit) or None:
                advice = f"If each cell is the whole {key} as it stands, take that out of the header."
                text = f"{self.place}: in {self.title(key)}, {show(rest)} is not understood. {advice}"
                raise Question(text, cell=self._to_skip(key))

    def _warn_of_unused(self, vocabulary: Vocabulary) -> None:
        used, names = set(self.position.values()), []
        self.spare = [k for k, column in enumerate(self.header) if k not in used and not column.is_ignored]
        for k, column in ((k, self.header[k]) for k in self.spare):
            if column.is_tie or (column.key and (column.rank == MAPPED or column.key not in LABELS)):
                continue
            near = [] if column.natural else get_close_matches(column.lower(), vocabulary.own_keys, 1, 0.8)
            if letters(column) in CUSTOMERS or (self.sheet.is_template and column and not (near or column.natural)):
                self.sheet.notes.append(f"{show(column)} is only for the work lists")
            elif column or self.sheet.filled(k):
                name = show(column) if column else f"column {k + 1}, which has no header"
                names.append(name + "".join(f" (did you mean {key}?)" for key in near))
        if names:
            advice = "To use one, give --column KEY=HEADER; --ignore HEADER silences this."
            self.warn(f"these columns are not used: {', '.join(names[:30])}. {advice}")

    def column_of(self, key: str) -> Column:
        return self.header[self.position[key]]

    def title(self, key: str) -> str:
        return show(self.column_of(key))

    def _to_skip(self, key: str) -> Column | None:
        return None if key in INDISPENSABLE else self.column_of(key)

    def refuse(self, row: int, key: str, complaint: str, *options: Words) -> NoReturn:
        cell, header = self.rows[row][self.position[key]], self.column_of(key)
        if isinstance(cell, Uncalculated):
            advice = "Open the file in a spreadsheet program and save it."
            raise InputError(f"{self.place}, cell {cell}: the formula has no stored result, under {header}. {advice}")
        raise Question(self.about(row, key, complaint), *options, cell=self._to_skip(key))

    def about(self, row: int, key: str, remark: str) -> str:
        cell, header = self.rows[row][self.position[key]], self.column_of(key)
        return "{}, row {}: ".format(*self.where(row, key)) + f"{header} is {show(cell)}. {remark}"

    def where(self, row: int, key: str) -> tuple[str, int]:
        return self.sheet.where(self.numbers[row], self.column_of(key))

    def remark(self, row: int, key: str, remark: str) -> None:
        warnings.warn(self.about(row, key, remark), InputWarning, stacklevel=2)

    def column(self, key: str, read: Callable[[Any], Any], *, required: bool = False) -> list[Any]:
        """Read each cell of a column. Unless it is `required`, a cell such as "-" or "n/a" is empty."""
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
            self.refuse(len(values), key, str(complaint), *complaint.options)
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

    def amounts_by_machine(self, key: str) -> list[Any]:
        """Read a column of numbers. A cell such as 0|90 gives a list, for a choice of machines."""
        number = self.spelling.number
        return self.column(key, lambda c: [number(x.strip()) for x in c.split("|")] if "|" in str(c) else number(c))

    def _factor(self, key: str, unit: str | None, seconds_in: Mapping[str, Exact]) -> Fraction:
        """Return how many of `unit` there are in the unit of a column."""
        return Fraction(seconds_in[self.units.get(key, unit)]) / UNITS[unit] if unit else Fraction(1)

    def rates(self, key: str, unit: str | None) -> list[Any]:
        factor = self.rate_of_one(key, unit)
        return (
            self.amounts(key)
            if factor == 1
            else self.column(key, lambda cell: scaled(self.spelling.number(cell), factor))
        )

    def rate_of_one(self, key: str, unit: str | None) -> Fraction:
        """Return what a 1 in a column of costs comes to for one `unit`."""
        return 1 / self._factor(key, unit, self._seconds_for(key))

    def _seconds_for(self, key: str) -> Mapping[str, Exact]:
        column = self.column_of(key) if key in self.position else Column("")
        if "calendar" in column.lower() and self.clock_seconds != UNITS:
            text = f"{self.place}: {show(column)} counts calendar time. That needs --round-the-clock."
            raise Question(text, ["--round-the-clock"])
        is_by_clock = self.clock_seconds != self.seconds_in
        if key in WAIT_COLUMNS and is_by_clock and has_word(column.says.remark, "working time"):
            raise Question(
                f"{self.place}: {show(column)} skips nights and weekends, but with --round-the-clock a wait does not. "
                "Make it a step of its own, on a machine whose count is unlimited.",
                cell=column,
            )
        return self.clock_seconds if key in WAIT_COLUMNS or is_rate(key) else self.seconds_in

    def lengths(self, key: str, unit: str | None) -> list[Any]:
        """Read a column of lengths of time. A cell such as 40|55 gives a list, for a choice of machines."""
        seconds_in = self._seconds_for(key)
        factor = self._factor(key, unit, seconds_in)
        title = self.column_of(key).lower() if key in self.position else ""
        minutes_first = bool(re.search(r"\bm+:ss", re.sub(r"h+:mm", "", title)))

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
        """Return the time for one piece, from a column of speeds such as pieces per hour."""
        factor = self._factor(key, unit, self.seconds_in)

        def read(cell: Any) -> Any:
            if isinstance(cell, str) and "|" in cell:
                return [read(part.strip()) for part in cell.split("|")]
            if not 0 < (speed := self.spelling.number(cell)) < 1e100:
                raise Unclear("A speed must be more than 0.")
            return factor / exact(speed)

        return self.column(key, read)

    def _packed_dates(self, key: str) -> bool:
        """Return whether a column's numbers are all dates such as 20260303."""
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
        """Return numbers, or else dates. A date alone means `day_end` after the midnight that begins it."""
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
                today = ["--start", str(date.today())]
                raise Unclear(
                    "For dates, say when the plan begins and what durations count: --start and --unit.", today
                )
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
    """Return whether they could be dates near the start that have lost their format."""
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
        raise Unclear(
            "For hours and minutes, say which unit the costs and the other times count in: --unit.", *WITH_A_UNIT
        )
    return plain(seconds / UNITS[unit])
