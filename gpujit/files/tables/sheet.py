"""Finds the table in a file: its header, and the plain rows under it."""

import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain, islice
from typing import Any

from gpujit.errors import InputError, InputWarning, show, suggest
from gpujit.files.tables.cells import UNIT_NAMES, name_in, unit_named
from gpujit.files.tables.columns import WORK_COLUMNS
from gpujit.files.tables.grid import HEADER_WITHIN, Book, Grid, Row, Score, csv_grid, first_rows
from gpujit.files.tables.headers import GUESS, MAPPED, Vocabulary
from gpujit.files.tables.mapping import Column, Question, TableOptions
from gpujit.files.tables.measures import MEASURES
from gpujit.model.limits import MAX_OPERATIONS


class Headers:
    """Gives the headers of one sheet the keys that they suggest, or that the user's options give them."""

    def __init__(self, vocabulary: Vocabulary, options: TableOptions, title: str = "") -> None:
        self.vocabulary, self.options, self.title, keys = vocabulary, options, title, vocabulary.keys
        pairs = ((a, b) if a in keys else (b, a) for a, b in options.pairs())  # They may be either way round.
        self._key = cache(lambda text: self.column(text, " ".join(text.split())).key)
        self._edits = [(None, name) for name in options.ignore] + [pair for pair in pairs if pair[0] in keys]

    def column(self, text: str, label: str, place: str = "") -> Column:
        column, options = Column(text), self.options
        column.sheet, column.label, column.place = self.title, label, place
        column.rank, column.natural = self.vocabulary.match(text) or (GUESS, None)
        keys, column.is_pinned = options.naming(column, self._edits)
        column.key, keys = column.natural, sorted(keys, key=lambda key: key != "product")
        for unit in options.naming(column, ((unit, name) for name, unit in options.column_units.items()))[0][-1:]:
            given = {"measure": unit.lower()} if unit.lower() in MEASURES.keys() - UNIT_NAMES.keys() else {}
            column.says = column.says._replace(**given or {"unit": unit_named(unit)})  # type: ignore[arg-type]
        if None in keys:
            column.key, column.is_ignored = None, True
        elif keys:
            column.key, column.rank = self.vocabulary.scaled(keys[0], column.says), MAPPED
            column.second = keys[1] if keys[1:] and keys[1] != keys[0] else None
        return column

    def keys(self, cells: list[Any]) -> set[str | None]:
        texts = (cell for cell in cells if isinstance(cell, str) and 0 < len(cell) < 200)
        return set(map(self._key, texts))

    def _fit(self, row: Row) -> int:
        keys = self.keys(row[1]) - {None}
        is_data = len(keys) < 2 and any(re.fullmatch(r"[\d.,]+", str(cell)) for cell in row[1])
        telling = {*self.vocabulary.required[:1], *WORK_COLUMNS[1:], "route", "machine_time"}
        return len(keys) + 100 * bool(keys & telling and not is_data)

    def score(self, rows: list[Row]) -> int:
        """Return how much some first rows look like the table. From 100 on, they have what it needs."""
        return max(map(self._fit, rows), default=0)

    def find(self, rows: list[Row]) -> int:
        def merit(k: int) -> tuple[int, int]:
            fit = self._fit(rows[k])
            return fit, 0 if fit else sum(cell != "" for cell in rows[k][1])

        return max(range(len(rows)), key=merit)

    def header(self, rows: list[Row]) -> list[Any]:
        return rows[self.find(rows)][1] if rows else []


def one_grid(book: str | Book, path: str, options: TableOptions, score: Score, sure: int) -> Grid:
    """Return the one table of a file that is wanted. Two sheets that score `sure` are one too many."""
    if isinstance(book, str):
        if options.sheet is not None:
            raise InputError(f"{path}: --sheet is for .xlsx files, and this is text.")
        return csv_grid(book, path, score)
    if options.sheet is not None and options.sheet not in book.titles:
        raise InputError(f"{path}: there is no sheet {show(options.sheet)}. {suggest(options.sheet, book.titles)}")
    titles = [options.sheet] if options.sheet else book.titles
    return book.grid(best_sheet({title: score(first_rows(book.grid(title).rows)) for title in titles}, path, sure))


def best_sheet(scores: dict[str, int], path: str, sure: int) -> str:
    if not scores:
        raise InputError(f"{path}: the workbook has no sheet of cells.")
    if len(fitting := [title for title in scores if scores[title] >= sure]) > 1:
        text = f"{path}: the sheets {' and '.join(map(show, fitting))} all look like the table."
        raise Question(f"{text} Choose one with --sheet.", *(["--sheet-is", f"{title}=routes"] for title in fitting))
    return max(scores, key=scores.__getitem__)


class JoinedRow(int):
    """The number of a row that has cells from other sheets too."""

    beside: tuple[tuple[str, int], ...]  # the place of each, and its row

    @classmethod
    def of(cls, number: int, place: str, other: int) -> "JoinedRow":
        row = cls(number)
        row.beside = (*getattr(number, "beside", ()), (place, other))
        return row


def _identity(number: int) -> Any:
    return (int(number), number.beside) if isinstance(number, JoinedRow) else number


@dataclass
class Sheet:
    """A table with its header and its rows. Every row is as wide as the header."""

    title: str
    place: str
    delimiter: str | None
    header_row: int
    header: list[Column]
    numbers: list[int]  # of the rows in the file
    rows: list[list[Any]]
    notes: list[str] = field(default_factory=list)  # what was assumed
    lines: dict[str, list[str]] = field(default_factory=dict)  # by order: the jobs that its lines have become
    is_template: bool = False  # Then further columns are meant for the work lists.
    pending: set[Any] = field(default_factory=set)  # the rows that are neither in the instance nor named as left out

    def find(self, *keys: str) -> list[int]:
        """Return the positions of the columns with these keys."""
        return [k for k, column in enumerate(self.header) if column.key in keys]

    def taken_for(self, *keys: str) -> list[tuple[int, Column]]:
        """Return the columns that have these keys by a guess, with their positions."""
        return [(k, self.header[k]) for k in self.find(*keys) if self.header[k].rank != MAPPED]

    def open_columns(self) -> list[tuple[int, Column]]:
        return [(k, column) for k, column in enumerate(self.header) if column.is_open and column]

    def keys(self) -> set[str | None]:
        return {column.key for column in self.header}

    def names(self, k: int) -> set[str]:
        return set(map(name_in, set(self.filled(k))))

    def add(self, column: Column, cells: Iterable[Any]) -> None:
        self.header.append(column)
        for row, cell in zip(self.rows, list(cells), strict=True):
            row.append(cell)

    def without_columns(self, columns: Collection[int]) -> "Sheet":
        kept = [k for k in range(len(self.header)) if k not in columns]
        return replace(self, header=[self.header[k] for k in kept], rows=[[row[k] for k in kept] for row in self.rows])

    def column(self, k: int) -> list[Any]:
        return [cells[k] for cells in self.rows]

    def filled(self, k: int) -> list[Any]:
        return [cells[k] for cells in self.rows if cells[k] != ""]

    def where(self, number: int, column: Column) -> tuple[str, int]:
        """Return the place and the row of a cell in the row with that number."""
        return column.place, dict(getattr(number, "beside", ())).get(column.place, int(number))

    def warn(self, message: str, place: str | None = None) -> None:
        warnings.warn(f"{place or self.place}: {message}", InputWarning, stacklevel=2)

    def expect(self, numbers: Iterable[int]) -> None:
        self.pending.update(map(_identity, numbers))

    def settle(self, numbers: Iterable[int]) -> None:
        """Note that these rows are in the instance, or have been named as left out."""
        self.pending.difference_update(map(_identity, numbers))

    def without_rows(self, named: Collection[int]) -> "Sheet":
        """Return the sheet without the rows at these positions."""
        self.settle(self.numbers[k] for k in named)
        kept = sorted(set(range(len(self.rows))) - set(named))
        return replace(self, numbers=[self.numbers[k] for k in kept], rows=[self.rows[k] for k in kept])

    def prove_settled(self) -> None:
        for row in sorted(self.pending, key=str)[:1]:
            number, beside = row if isinstance(row, tuple) else (row, ())
            places = " with ".join(f"{place}, row {each}" for place, each in [(self.place, number), *beside])
            raise InputError(f"{places}: this row would be lost, since the layout is not understood.")


def _labels(texts: list[str]) -> Iterator[str]:
    plain = [" ".join(text.split()) for text in texts]
    for k, text in enumerate(plain):
        is_first = text and text.casefold() not in map(str.casefold, plain[:k])
        yield text if is_first else f"{text} (column {k + 1})".strip()


def sheet_of(grid: Grid, headers: Headers) -> Sheet:
    """Return the table of a grid, and put its columns into the proposal."""
    first = list(islice(grid.rows, HEADER_WITHIN))
    if not first:
        raise InputError(f"{grid.place}: the table is empty.")
    number, header = first[top := headers.find(first)]
    sheet, width = Sheet(headers.title, grid.place, grid.delimiter, number, [], [], []), len(header)
    for number, cells in chain(first[top + 1 :], grid.rows):
        if len(cells) > width and any(cell != "" for cell in cells[width:]):
            if grid.delimiter:
                advice = "Is there a decimal comma, or a comma in a name, without quotes around it?"
                raise InputError(f"{grid.place}, row {number}: {len(cells)} cells under {width} headers. {advice}")
            width = len(cells)
        if cells[: len(header)] != header:
            sheet.numbers.append(number)
            sheet.rows.append(cells)
        if len(sheet.rows) > MAX_OPERATIONS:
            raise InputError(f"{grid.place}: there are more rows than the limit of {MAX_OPERATIONS:,} operations.")
    sheet.rows = [cells[:width] + [""] * (width - len(cells)) for cells in sheet.rows]
    texts = [cell if isinstance(cell, str) else name_in(cell) for cell in header] + [""] * (width - len(header))
    sheet.header = [headers.column(*each, grid.place) for each in zip(texts, _labels(texts), strict=True)]
    for k, column in enumerate(sheet.header):
        column.samples = list(dict.fromkeys(islice((row[k] for row in sheet.rows if row[k] != ""), 50)))[:3]
    headers.options.proposal.columns[headers.title] = list(sheet.header)
    sheet.expect(sheet.numbers)
    return sheet
