"""Rows of cells from CSV and XLSX files."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from gpujit.errors import InputError, show, suggest
from gpujit.model.limits import MAX_COLUMNS, MAX_UNPACKED_BYTES

HEADER_WITHIN = 50  # rows that are not empty
Row = tuple[int, list[Any]]  # its number, and its cells: trimmed text, numbers or dates; "" if empty
Score = Callable[[list[Row]], int]  # how much some first rows look like the table that is wanted


class Grid(NamedTuple):
    place: str
    rows: Iterator[Row]  # without the empty ones
    delimiter: str | None


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]+\n?|\n", text))


def _csv_rows(text: str, path: str, delimiter: str) -> Iterator[Row]:
    def narrow(lines: Iterator[str]) -> Iterator[str]:
        for line in lines:
            if len(line) > MAX_COLUMNS and line.count(delimiter) > MAX_COLUMNS:
                raise csv.Error(f"there are more than the limit of {MAX_COLUMNS:,} columns")
            yield line

    reader, number = csv.reader(narrow(_lines(text)), delimiter=delimiter, skipinitialspace=True, strict=True), 0
    try:
        for number, cells in enumerate(reader, 1):
            if any(cells := [cell.strip() for cell in cells]):
                yield number, cells
    except csv.Error as error:
        raise InputError(f"{path}, row {number + 1}: this is no valid CSV ({error}). Is a quote left open?") from None


def _first_rows(rows: Iterator[Row]) -> list[Row]:
    first: list[Row] = []
    with suppress(InputError):
        first.extend(islice(rows, HEADER_WITHIN))
    return first


def csv_grid(text: str, path: str, score: Score) -> Grid:
    if '" ' in text:  # Spaces after a closing quote are padding.
        text = re.sub(r'("[^"]*+")(?: +(?=[,;\t\n]|$))?', r"\1", text)
    if declared := re.match(r'"?sep=(.)"?.*', text):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = max(",;\t|", key=lambda each: score(_first_rows(_csv_rows(text, path, each))))
    return Grid(path, _csv_rows(text, path, delimiter), delimiter)


def _sheet_rows(sheet: Any, place: str) -> Iterator[Row]:
    from openpyxl.utils.escape import unescape

    from gpujit.files.tables.sheet_parser import sheet_values

    def tidy(cell: Any) -> Any:
        if isinstance(cell, float) and (shown := float(f"{cell:.15g}")) == round(shown, 9):
            return shown  # A sheet shows 15 digits, and so hides the noise of 0.1 + 0.2.
        return "" if cell is None else unescape(cell).strip() if isinstance(cell, str) else cell

    try:
        for count, (number, cells) in enumerate(sheet_values(sheet), 1):
            if max(count, number) > 1 << 20:
                raise ValueError("more rows than a sheet can have")
            cells = [tidy(cell) for cell in cells]
            if any(cell != "" for cell in cells):
                yield number, cells
    except Exception as error:  # openpyxl has no error class of its own.
        raise InputError(f"{place}: the sheet is damaged ({error}).") from None


def _check_formulas(archive: zipfile.ZipFile, sheet: Any, place: str) -> None:
    """A formula that was never calculated would read as an empty cell."""
    xml = archive.read(sheet._worksheet_path)
    if b"<f" in xml and (
        found := re.search(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>', xml)
    ):
        advice = "Open the file in a spreadsheet program and save it."
        raise InputError(f"{place}, cell {found[1].decode()}: the formula has no stored result. {advice}")


def workbook_grid(data: bytes, path: str, score: Score, name: str | None) -> Grid:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        too_large = sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            sheets = (
                [] if too_large else openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
            )
    except Exception as error:
        raise InputError(f"{path}: this is no readable .xlsx file ({error}).") from None
    if too_large:
        raise InputError(f"{path}: it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MB.")
    titles = [sheet.title for sheet in sheets]
    if name is not None and name not in titles:
        raise InputError(f"{path}: there is no sheet {show(name)}. {suggest(name, titles)}")
    fitting = [
        s for s in sheets if (s.title == name if name else score(_first_rows(_sheet_rows(s, path))) > 0)
    ] or sheets[:1]
    if len(fitting) != 1:
        names = " and ".join(show(sheet.title) for sheet in fitting)
        raise InputError(f"{path}: the sheets {names} all look like the table. Choose one with --sheet.")
    place = f"{path}, sheet {show(fitting[0].title)}" if len(sheets) > 1 else path
    _check_formulas(archive, fitting[0], place)
    return Grid(place, _sheet_rows(fitting[0], place), None)
