"""Rows of cells from an XLSX file.

calamine reads the values. It passes over errors, formulas that have no result and cells' formats, so those are looked
up in the XML.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any
from xml.etree import ElementTree

from gpujit.errors import InputError, show
from gpujit.files.tables.grid import Grid, Row
from gpujit.model.limits import MAX_SHEET_CELLS, MAX_UNPACKED_BYTES

_CELL = rb"<(?:\w+:)?c\s([^>]*[^/>])>(.*?)</(?:\w+:)?c>"


class Uncalculated(str):
    """A formula without a stored result. Its text is the cell's address."""


def _place(address: bytes) -> tuple[int, int]:
    letters, column = address.rstrip(b"0123456789"), 0
    for letter in letters:
        column = 26 * column + letter - ord("A") + 1
    return int(address[len(letters) :]) - 1, column - 1


def _address(attributes: bytes) -> bytes:
    found = re.search(rb"""\br=["']([A-Z]+\d+)""", attributes)
    return found[1] if found else b"A1"


def _with_addresses(xml: bytes) -> bytes:
    """A row or a cell without an address follows the one before it."""
    if not re.search(rb"<(?:\w+:)?c(?=[\s>/])(?![^>]*\br=)", xml):
        return xml
    row = column = -1

    def addressed(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        given = re.search(rb"""\br=["']([A-Z]*\d+)""", tag[3])
        if tag[2] == b"row":
            row, column = int(given[1]) - 1 if given else row + 1, -1
        elif given:
            column = _place(given[1])[1]
        else:
            column += 1
            return b'%s r="%s%d"%s' % (tag[1], get_column_letter(column + 1).encode(), row + 1, tag[3])
        return tag[0]

    from openpyxl.utils import get_column_letter

    return re.sub(rb"(<(?:\w+:)?(row|c))(?=[\s>/])([^>]*)", addressed, xml)


def _special_cells(xml: bytes, is_stale: bool) -> Iterator[tuple[bytes, str]]:
    """Find the cells whose stored values cannot be trusted.

    Some libraries store 0 for every formula, and mark the workbook as stale.
    """
    if not re.search(rb"""<(?:\w+:)?f[\s>]|t=["']e["']""", xml):
        return
    is_stale = is_stale and not re.search(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\s[^>]*/>)\s*<(?:\w+:)?v>(?!0<)[^<]", xml)
    for attributes, content in re.findall(_CELL, xml, re.S):
        value = re.search(rb"<(?:\w+:)?[vt](?:\s[^>]*)?>([^<]+)", content)
        formula = re.search(rb"<(?:\w+:)?f[\s>][^<]*", content)
        if re.search(rb"""\bt=["']e["']""", attributes):
            yield _address(attributes), value[1].decode() if value else "#ERROR!"
        elif formula and value and is_stale:
            yield _address(attributes), Uncalculated(_address(attributes).decode())
        elif formula and not value:
            # Text can rightly come out empty, as in IF(A1="", "", ...), but then the formula has quotes or is shared.
            is_text = re.search(rb"""\bt=["']str["']""", attributes) and re.search(rb"<(?:\w+:)?v", content)
            if not (is_text and re.search(rb""">.*("|&quot;)|/>$""", formula[0], re.S)):
                yield _address(attributes), Uncalculated(_address(attributes).decode())


def _clock_formats(styles: bytes) -> dict[bytes, str]:
    """Return by style what time it shows: "minutes" with seconds, "date" with a date, and else "clock"."""
    root, found = ElementTree.fromstring(styles), {}
    codes = {"18": "h", "19": "h", "20": "h", "21": "h", "22": "d h", "45": "m:s", "47": "m:s"}
    codes |= {each.get("numFmtId", ""): each.get("formatCode", "") for each in root.iterfind(".//{*}numFmt")}
    for number, style in enumerate(root.iterfind("{*}cellXfs/{*}xf")):
        code = re.sub(r'"[^"]*"|\[[^\]]{3,}\]|\\.', "", codes.get(style.get("numFmtId", ""), "")).lower()
        if "h" in code or re.search(r"m\]?:s", code):
            found[b"%d" % number] = "minutes" if "h" not in code else "date" if "d" in code else "clock"
    return found


def _by_formats(rows: list[list[Any]], xml: bytes, formats: dict[bytes, str]) -> None:
    """Mend what only a cell's format tells: 24:00, a midnight among other times of day, and minutes with seconds."""
    midnights, timed = [], set()
    pattern = (
        rb"<(?:\w+:)?c\s([^>]*\bs=.(%s)\W[^>]*)>(?:(?!</(?:\w+:)?c>).)*?<(?:\w+:)?v>([\d.]+(?:[eE][+-]?\d+)?)<"
        % b"|".join(formats)
    )
    for attributes, style, value in re.findall(pattern, xml, re.S) if formats else ():
        (row, column), seconds = _place(_address(attributes)), round(86400 * float(value))
        if column >= len(rows[row]) or not isinstance(cell := rows[row][column], date | time | timedelta):
            continue
        if formats[style] == "minutes" or (formats[style] == "clock" and 86400 <= seconds < 300 * 86400):
            rows[row][column] = f"{seconds // 3600}:{seconds // 60 % 60:02}" + f":{seconds % 60:02}" * (
                seconds != 86400
            )
        elif isinstance(cell, datetime):
            timed.add((column, style))
        elif isinstance(cell, date):
            midnights.append((row, column, style))
    for row, column, style in midnights:
        if (column, style) in timed:
            rows[row][column] = datetime.combine(rows[row][column], time())


def _too_wide(xml: bytes) -> bool:
    """Return whether calamine would run out of room. It keeps every cell up to the farthest one that has a value."""
    if not re.search(rb"""r=["'](?:[A-Z]{3}|[A-Z]{2}\d{5}|[A-Z]\d{7})""", xml):
        return False
    places = [_place(_address(attributes)) for attributes, content in re.findall(_CELL, xml, re.S) if content]
    rows, columns = (max(each) + 1 for each in zip((0, 0), *places, strict=True))
    return rows * columns > MAX_SHEET_CELLS


def tidy(cell: Any) -> Any:
    if type(cell) is float:
        shown = cell if cell.is_integer() else float(f"{cell:.15g}")  # A sheet hides the noise of 0.1 + 0.2.
        return int(shown) if shown.is_integer() and abs(shown) < 1e18 else shown if shown == round(shown, 9) else cell
    return cell.strip() if type(cell) is str else cell


class Workbook:
    def __init__(self, data: bytes, path: str) -> None:
        from python_calamine import CalamineWorkbook

        self.path = path
        try:
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            if sum(member.file_size for member in self._archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"{path}: it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MB.")
            self._files, self.hidden = self._sheet_files()
            self._is_stale = bool(re.search(rb"fullCalcOnLoad=.(1|true)", self._archive.read("xl/workbook.xml")))
            has_styles = "xl/styles.xml" in self._archive.namelist()
            self._formats = _clock_formats(self._archive.read("xl/styles.xml")) if has_styles else {}
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{path}: this is no readable .xlsx file ({error}).") from None
        self.titles = list(self._files)
        self._rows: dict[str, list[Row]] = {}

    def _sheet_files(self) -> tuple[dict[str, str], set[str]]:
        """Return the sheets' files by title, and the titles of those that are hidden."""
        links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        files = {
            link.get("Id"): link.get("Target", "") for link in links if link.get("Type", "").endswith("/worksheet")
        }
        sheets = ElementTree.fromstring(self._archive.read("xl/workbook.xml")).findall(".//{*}sheet")
        found = {
            each.get("name", ""): files.get(next(v for k, v in each.items() if k.endswith("}id"))) for each in sheets
        }
        paths = {title: posixpath.normpath(posixpath.join("/xl", file))[1:] for title, file in found.items() if file}
        return paths, {each.get("name", "") for each in sheets if each.get("state", "visible") != "visible"}

    def _read(self, title: str) -> list[Row]:
        xml = _with_addresses(self._archive.read(self._files[title]))
        if _too_wide(xml):
            raise ValueError(f"its values are spread over more than {MAX_SHEET_CELLS:,} cells")
        try:
            sheet = self._book.get_sheet_by_name(title, load_merged_cells=True)
        except TypeError:  # Older versions of calamine always load them.
            sheet = self._book.get_sheet_by_name(title)
        rows = [[tidy(cell) for cell in cells] for cells in sheet.to_python(skip_empty_area=False)]
        _by_formats(rows, xml, self._formats)
        for address, value in _special_cells(xml, self._is_stale):
            row, column = _place(address)
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = value
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
            # A cell that is merged downwards holds for all its rows. One merged sideways is a title, and stays one.
            for cells in rows[top + 1 : bottom + 1]:
                if left < min(len(cells), len(rows[top])) and any(cell != "" for cell in cells):
                    cells[left] = rows[top][left]
        return [(number, cells) for number, cells in enumerate(rows, 1) if cells.count("") < len(cells)]

    def grid(self, title: str) -> Grid:
        place = f"{self.path}, sheet {show(title)}" if len(self.titles) > 1 else self.path
        if title not in self._rows:
            try:
                self._rows[title] = self._read(title)
            except (KeyboardInterrupt, MemoryError):
                raise
            except BaseException as error:  # A fault inside calamine is no Exception.
                raise InputError(f"{place}: the sheet cannot be read ({error}).") from None
        return Grid(place, iter(self._rows[title]), None, title)
