"""Finds the table in a file: its header and the plain rows under it."""

import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

from gpujit.errors import InputError, InputWarning, show, suggest
from gpujit.files.tables.grid import HEADER_WITHIN, Book, Grid, Score, csv_grid, first_rows
from gpujit.files.tables.headers import Headers
from gpujit.files.tables.workbook import Workbook
from gpujit.model.limits import MAX_OPERATIONS


@dataclass(frozen=True)
class TableOptions:
    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # from key to header
    ignore: Sequence[str] = ()
    due_time: Any = None
    sharing: Mapping[str, Any] = field(default_factory=dict)  # the options on resources and loads

    def grids(
        self, data: str | bytes | Book, path: str, score: Score, sure: int, among: Sequence[str] = ()
    ) -> list[Grid]:
        """The table that is wanted, and then a workbook's other sheets. Two that score `sure` are one too many."""
        if isinstance(data, str):
            if self.sheet is not None:
                raise InputError(f"{path}: --sheet is for .xlsx files, and this is text.")
            return [csv_grid(data, path, score)]
        book = Workbook(data, path) if isinstance(data, bytes) else data
        if self.sheet is not None and self.sheet not in book.titles:
            raise InputError(f"{path}: there is no sheet {show(self.sheet)}. {suggest(self.sheet, book.titles)}")
        scores = {
            title: score(first_rows(book.grid(title).rows))
            for title in ([self.sheet] if self.sheet else among or book.titles)
        }
        if not scores:
            raise InputError(f"{path}: the workbook has no sheet of cells.")
        if len(fitting := [title for title in scores if scores[title] >= sure]) > 1:
            names = " and ".join(map(show, fitting))
            raise InputError(f"{path}: the sheets {names} all look like the table. Choose one with --sheet.")
        unread = [Grid(path, iter(()), None, title) for title in book.titles if self.sheet not in (None, title)]
        return [book.grid(title) for title in sorted(scores, key=lambda title: -scores[title])] + unread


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
    """Every row is as wide as the header."""

    place: str
    delimiter: str | None
    header_row: int
    header: list[Any]
    numbers: list[int]  # of the rows in the file
    rows: list[list[Any]]
    notes: list[str] = field(default_factory=list)  # what was assumed
    ties: list[Any] = field(default_factory=list)  # the headers by which sheets were joined
    joined: dict[Any, str] = field(default_factory=dict)  # by header: the place that a column came from
    lines: dict[str, list[str]] = field(default_factory=dict)  # by order: the jobs that its lines have become
    is_template: bool = False  # Then further columns are meant for the work lists.
    pending: set[Any] = field(default_factory=set)  # the rows that are neither in the instance nor named as left out

    def column(self, k: int) -> list[Any]:
        return [cells[k] for cells in self.rows]

    def filled(self, k: int) -> list[Any]:
        return [cells[k] for cells in self.rows if cells[k] != ""]

    def where(self, number: int, header: Any) -> tuple[str, int]:
        """The place and the row of a cell in the row with that number."""
        place = self.joined.get(header, self.place)
        return place, dict(getattr(number, "beside", ())).get(place, int(number))

    def warn(self, message: str, place: str | None = None) -> None:
        warnings.warn(f"{place or self.place}: {message}", InputWarning, stacklevel=2)

    def expect(self, numbers: Iterable[int]) -> None:
        self.pending.update(map(_identity, numbers))

    def settle(self, numbers: Iterable[int]) -> None:
        """These rows are in the instance, or have been named as left out."""
        self.pending.difference_update(map(_identity, numbers))

    def without_rows(self, named: Collection[int]) -> "Sheet":
        """By their positions."""
        self.settle(self.numbers[k] for k in named)
        kept = sorted(set(range(len(self.rows))) - set(named))
        return replace(self, numbers=[self.numbers[k] for k in kept], rows=[self.rows[k] for k in kept])

    def prove_settled(self) -> None:
        for row in sorted(self.pending, key=str)[:1]:
            number, beside = row if isinstance(row, tuple) else (row, ())
            places = " with ".join(f"{place}, row {each}" for place, each in [(self.place, number), *beside])
            raise InputError(f"{places}: this row would be lost, since the layout is not understood.")


def sheet_of(grid: Grid, headers: Headers) -> Sheet:
    first = list(islice(grid.rows, HEADER_WITHIN))
    if not first:
        raise InputError(f"{grid.place}: the table is empty.")
    top = headers.find(first)
    sheet = Sheet(grid.place, grid.delimiter, first[top][0], list(first[top][1]), [], [])
    width = len(sheet.header)
    for number, cells in chain(first[top + 1 :], grid.rows):
        if len(cells) > width and any(cell != "" for cell in cells[width:]):
            if grid.delimiter:
                advice = "Is there a decimal comma, or a comma in a name, without quotes around it?"
                raise InputError(f"{grid.place}, row {number}: {len(cells)} cells under {width} headers. {advice}")
            sheet.header += [""] * (len(cells) - len(sheet.header))
        if cells[:width] != sheet.header[:width]:
            sheet.numbers.append(number)
            sheet.rows.append(cells)
        if len(sheet.rows) > MAX_OPERATIONS:
            raise InputError(f"{grid.place}: there are more rows than the limit of {MAX_OPERATIONS:,} operations.")
    width = len(sheet.header)
    sheet.rows = [cells[:width] + [""] * (width - len(cells)) for cells in sheet.rows]
    sheet.expect(sheet.numbers)
    return sheet
