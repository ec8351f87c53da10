"""Rows of cells, and how they come from a CSV file."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple, Protocol

from gpujit.errors import InputError
from gpujit.model.limits import MAX_COLUMNS

HEADER_WITHIN = 50  # rows that are not empty
Row = tuple[int, list[Any]]  # its number, and its cells: trimmed text, numbers or dates; "" if empty
Score = Callable[[list[Row]], int]  # how much some first rows look like the table that is wanted


class Grid(NamedTuple):
    place: str
    rows: Iterator[Row]  # without the empty ones
    delimiter: str | None
    title: str = ""  # of a workbook's sheet


class Book(Protocol):
    """A workbook, or several tables as its sheets."""

    titles: list[str]

    def grid(self, title: str) -> Grid: ...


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
            if any(cells := list(map(str.strip, cells))):
                yield number, cells
    except csv.Error as error:
        raise InputError(f"{path}, row {number + 1}: this is no valid CSV ({error}). Is a quote left open?") from None


def first_rows(rows: Iterator[Row]) -> list[Row]:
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
        delimiter = max(",;\t|", key=lambda each: score(first_rows(_csv_rows(text, path, each))))
    return Grid(path, _csv_rows(text, path, delimiter), delimiter)


class Texts:
    """Several CSV files, each a sheet with the file's name."""

    def __init__(self, texts: dict[str, tuple[str, str]]) -> None:
        """Each title comes with its text and its path."""
        self.titles, self._texts = list(texts), texts

    def grid(self, title: str) -> Grid:
        def width(rows: list[Row]) -> int:
            widths = [len(cells) for _, cells in rows]
            return max((widths.count(each) * (each > 1) for each in widths), default=0)

        return csv_grid(*self._texts[title], width)._replace(title=title)
