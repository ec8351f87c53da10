"""Schedules and fronts as tables of pandas or Polars, which are imported only here and only on demand."""

import importlib
from typing import TYPE_CHECKING, Any

from gpujit.errors import InputError, check_choice
from gpujit.files.tables.schedules import schedule_rows
from gpujit.schedule import Schedule

if TYPE_CHECKING:
    from gpujit.front import Front


def _frame(columns: dict[str, list[Any]], library: str) -> Any:
    check_choice("library", library, ("pandas", "polars"))
    try:
        module = importlib.import_module(library)
    except ImportError:
        raise InputError(f"to_frame needs {library}. Install it, or write a .csv file instead.") from None
    for key, values in columns.items():  # Polars takes a column's type from its first value.
        if any(isinstance(value, float) for value in values):
            columns[key] = [value if value is None else float(value) for value in values]
    return module.DataFrame(columns)


def schedule_frame(schedule: Schedule, library: str) -> Any:
    rows = schedule_rows(schedule)
    keys = [key for key in rows[0] if key != "version"] if rows else ["job", "index", "machine", "start", "end"]
    return _frame({key: [row[key] for row in rows] for key in keys}, library)


def front_frame(front: "Front", library: str) -> Any:
    columns = {
        f"{name}_{side}": [getattr(segment, name)[end] for segment in front.segments]
        for name in ("makespan", "cost")
        for end, side in enumerate(("from", "to"))
    }
    return _frame(columns | {"sequence": [list(segment.sequence) for segment in front.segments]}, library)
