"""Finds the table in a file: its header and the plain rows under it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

from gpujit.errors import InputError, InputWarning, show, suggest
from gpujit.files.tables.frame_sheets import Frames
from gpujit.files.tables.grid import HEADER_WITHIN, Grid, Score, csv_grid, first_rows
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

    def grids(
        self, data: str | bytes | Workbook | Frames, path: str, score: Score, sure: int, among: Sequence[str] = ()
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
    joined: dict[Any, "Sheet"] = field(default_factory=dict)  # by header: the sheet that a column came from

    def column(self, k: int) -> list[Any]:
        return [cells[k] for cells in self.rows]

    def filled(self, k: int) -> list[Any]:
        return [cells[k] for cells in self.rows if cells[k] != ""]

    def where(self, number: int, header: Any, cell: Any) -> str:
        """The place of a cell in the row with that number."""
        if (other := self.joined.get(header)) and cell in (cells := other.column(other.header.index(header))):
            return f"{other.place}, row {other.numbers[cells.index(cell)]}"
        return f"{self.place}, row {number}"

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.place}: {message}", InputWarning, stacklevel=2)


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
    return sheet
