"""openpyxl's reader of a sheet's cells, with a short cut for plain numbers and text."""

from collections.abc import Iterator
from typing import Any

from openpyxl.utils.cell import column_index_from_string
from openpyxl.worksheet._reader import INLINE_STRING, VALUE_TAG, WorkSheetParser
from openpyxl.xml.constants import SHEET_MAIN_NS

TEXT_TAG = f"{{{SHEET_MAIN_NS}}}t"


class _Parser(WorkSheetParser):
    def parse_row(self, row: Any) -> tuple[int, list[Any]]:
        self.row_counter: int = int(float(row.get("r", self.row_counter + 1)))
        values: list[Any] = []
        for cell in row:
            if letters := cell.get("r", "").rstrip("0123456789"):
                skipped = column_index_from_string(letters) - 1 - len(values)
                if skipped < 0:
                    raise ValueError(f"cell {cell.get('r')} is out of order")
                values += [None] * skipped
            values.append(self._value(cell))
        return self.row_counter, values

    def _value(self, cell: Any) -> Any:
        kind, text = cell.get("t", "n"), cell.findtext(VALUE_TAG)
        if text and kind == "s":
            return self.shared_strings[int(text)]
        if text and kind == "n" and int(cell.get("s") or 0) not in self.date_formats:
            return int(text) if text.lstrip("-").isdigit() else float(text)
        parts = cell.find(INLINE_STRING)
        if kind == "inlineStr" and parts is not None and len(parts) == 1 and parts[0].tag == TEXT_TAG:
            return parts[0].text
        return self.parse_cell(cell)["value"]


def sheet_values(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    """The number and the values of each row that a read-only sheet stores."""
    book = sheet.parent
    formats = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
    with sheet._get_source() as source:
        yield from _Parser(source, sheet._shared_strings, data_only=True, epoch=book.epoch, **formats).parse()
