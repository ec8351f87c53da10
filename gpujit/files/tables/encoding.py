"""Rows as the bytes of a CSV or XLSX file."""

import csv
import io
import re
from datetime import datetime
from itertools import pairwise
from typing import Any

from gpujit.files.tables.cells import guard_text

MAX_CELL = 32_767  # characters
WORK_LIST = "work list"
Rows = list[dict[str, Any]]
MOST_PAGE_BREAKS = 1023  # Excel opens no sheet with more.


def csv_bytes(rows: Rows) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(guard_text, rows[0]))
    writer.writerows([guard_text(cell) if isinstance(cell, str) else cell for cell in row.values()] for row in rows)
    # Excel needs the mark to see that text is UTF-8.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _put(sheet: Any, row: int, column: int, value: Any) -> None:
    if isinstance(value, datetime) and (value.tzinfo or value.microsecond % 1000 or value.year < 1901):
        value = value.isoformat()
    if isinstance(value, str) and value:
        if len(value) > MAX_CELL:
            raise ValueError(f"a cell holds {MAX_CELL:,} characters, and {value[:20]}... needs {len(value):,}")
        text = re.sub(
            r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)", lambda bad: f"_x{ord(bad[0]):04X}_", value
        )
        sheet.cell(row, column, guard_text(text) if text[:1] == "'" else text).data_type = "s"  # never a formula
    elif isinstance(value, float):
        sheet.cell(row, column, repr(value)).data_type = "n"  # openpyxl would drop the last digit.
    elif isinstance(value, datetime) and not (value.second or value.microsecond):
        sheet.cell(row, column, value).number_format = "yyyy-mm-dd hh:mm"
    elif value not in (None, ""):
        sheet.cell(row, column, value)


def fill_sheet(sheet: Any, rows: Rows, header: list[str]) -> None:
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheet.freeze_panes, sheet.auto_filter.ref = "A2", f"A1:{get_column_letter(len(header))}{len(rows) + 1}"
    for column, key in enumerate(header, 1):
        width = 4 + max([len(key), 6 if rows else 12, *(len(str(row[key])) for row in rows[:200])])
        sheet.column_dimensions[get_column_letter(column)].width = min(40, width)
        for number, value in enumerate([key, *(row[key] for row in rows)], 1):
            _put(sheet, number, column, value)
        sheet.cell(1, column).font = Font(bold=True)


def _page_for_each_machine(sheet: Any, rows: Rows) -> None:
    from openpyxl.worksheet.pagebreak import Break

    sheet.print_title_rows, sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "1:1", "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    for number, (row, following) in enumerate(pairwise(rows), 2):
        if row["Machine"] != following["Machine"] and len(sheet.row_breaks) < MOST_PAGE_BREAKS:
            sheet.row_breaks.append(Break(id=number))


def xlsx_bytes(sheets: dict[str, Rows]) -> bytes:
    from openpyxl import Workbook

    workbook, content = Workbook(), io.BytesIO()
    workbook.remove(workbook.active)
    for title, rows in sheets.items():
        if rows:
            fill_sheet(sheet := workbook.create_sheet(title), rows, list(rows[0]))
            if title == WORK_LIST:
                _page_for_each_machine(sheet, rows)
    workbook.save(content)
    return content.getvalue()
