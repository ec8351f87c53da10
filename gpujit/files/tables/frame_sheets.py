"""Tables of pandas and Polars as the sheets of a workbook. Neither library is imported."""

from collections.abc import Mapping
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

import numpy as np

from gpujit.errors import show
from gpujit.files.tables.grid import Grid
from gpujit.files.tables.roles import ORDERS
from gpujit.files.tables.workbook import tidy
from gpujit.model.arrays import is_missing


def is_frame(value: Any) -> bool:
    return any(kind.__name__ in ("DataFrame", "LazyFrame") for kind in type(value).__mro__)


def _cell(value: Any) -> Any:
    if type(value) is int:
        return value
    if is_missing(value):
        return ""
    if isinstance(value, list | tuple | np.ndarray):
        return "|".join(str(_cell(each)) for each in value)
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = value.astype(f"{value.dtype.kind}8[us]")
    value = value.item() if isinstance(value, np.generic) else float(value) if isinstance(value, Decimal) else value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if hasattr(value, "to_pydatetime"):
        return value.to_pydatetime(warn=False)
    return tidy(value) if isinstance(value, str | float | int | date | time | timedelta) else str(value)


def _column(values: list[Any]) -> list[Any]:
    """Return a column's cells. A column of midnights is one of days, as a sheet has it."""
    cells = list(map(_cell, values))
    dates = [cell for cell in cells if isinstance(cell, datetime)]
    if dates and all(cell.time() == time() and cell.tzinfo is None for cell in dates):
        return [cell.date() if isinstance(cell, datetime) else cell for cell in cells]
    return cells


def _values(column: Any, plain: list[Any]) -> list[Any]:
    """Return a column's values. A short float means the decimal that it prints as."""
    is_short = str(column.dtype).lower() == "float32"
    return [float(str(np.float32(x))) if isinstance(x, float) else x for x in plain] if is_short else plain


def _columns(frame: Any) -> list[tuple[Any, list[Any]]]:
    if not hasattr(frame, "iloc"):
        columns = frame.collect() if hasattr(frame, "collect") else frame
        return [(column.name, _values(column, column.to_list())) for column in columns]
    index, found, has_jobs = frame.index, [], "job" in map(ORDERS.key, frame.columns)
    for level, name in enumerate(index.names):
        if name not in frame.columns and (name is not None or index.dtype.kind not in "iu"):
            found.append(
                (
                    "job" if name is None and level == 0 and not has_jobs else name,
                    index.get_level_values(level).tolist(),
                )
            )
    columns = (frame.iloc[:, k] for k in range(len(frame.columns)))
    return found + [(column.name, _values(column, column.tolist())) for column in columns]


class Frames:
    """Rows are numbered as in a sheet, whose header is row 1."""

    def __init__(self, frames: Mapping[str, Any], name: str) -> None:
        self.name, self.titles, self._rows = name, list(map(str, frames)), {}
        for title, frame in frames.items():
            columns = [[_cell(header), *_column(values)] for header, values in _columns(frame)]
            rows = enumerate(map(list, zip(*columns, strict=True)), 1)
            self._rows[str(title)] = [(number, cells) for number, cells in rows if cells.count("") < len(cells)]

    def grid(self, title: str) -> Grid:
        return Grid(f"{self.name}, sheet {show(title)}" if title else self.name, iter(self._rows[title]), None, title)
