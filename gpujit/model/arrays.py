"""The dictionary of an instance, from columns as NumPy, pandas and Polars hold them."""

from collections.abc import Mapping, Set, ValuesView
from datetime import date, datetime, time, timedelta
from fractions import Fraction
from typing import Any

import numpy as np

from gpujit.errors import InputError, show, suggest
from gpujit.model import UNITS
from gpujit.model.fields import is_list
from gpujit.model.keys import DUE_KEYS, JOB_KEYS, OPERATION_KEYS
from gpujit.model.numbers import plain


def is_missing(value: Any) -> bool:
    """Return whether a value is None, NaN, NaT, or the NA of pandas or of a masked array."""
    if value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return True
    return isinstance(value, float | np.floating | np.datetime64 | np.timedelta64) and value != value


class Columns:
    """Turns values into lists, numbers and dates. Lengths of time are counted in `unit`."""

    def __init__(self, unit: str | None, has_start: bool) -> None:
        self.unit, self.has_start = unit, has_start

    def plain(self, name: str, value: Any) -> Any:
        if type(value) in (int, str):
            return value
        if type(value) is np.ndarray and value.dtype.kind in "iu":
            return value if name == "setup" else value.tolist()
        if is_list(value) or isinstance(value, Set | ValuesView):
            return [self.plain(name, each) for each in (value.to_numpy() if hasattr(value, "columns") else value)]
        value = value[()] if type(value) is np.ndarray else value
        if is_missing(value):
            return None
        if isinstance(value, timedelta | np.timedelta64):
            return self._length(name, value)
        if not isinstance(value, date | np.datetime64):
            return value
        if not self.has_start:
            raise InputError(f"{name} has the date {value}. Say when time 0 is, with start= and unit=.")
        value = value.astype("datetime64[us]").item() if isinstance(value, np.datetime64) else value
        return value if isinstance(value, datetime) else datetime.combine(value, time())

    def _length(self, name: str, value: Any) -> float:
        if self.unit is None:
            raise InputError(
                f'{name} has the length of time {value}. Say what times and costs count, as in unit="hours".'
            )
        if isinstance(value, np.timedelta64):
            if np.datetime_data(value.dtype)[0] in ("Y", "M", "generic"):
                raise InputError(f"{name} has {value!r}, which is no fixed length of time. Give it in days.")
            value = value.astype("timedelta64[us]").item()
        return plain(Fraction(value // timedelta(microseconds=1), 10**6 * UNITS[self.unit]))

    def jobs(self, columns: Mapping[str, Any]) -> list[dict[str, Any]]:
        columns = {name: self.plain(name, column) for name, column in columns.items()}
        if not isinstance(columns["duration"], list):
            raise InputError(f"duration is {show(columns['duration'])}. It must have an entry for each job.")
        lengths = [len(row) if isinstance(row, list) else 1 for row in columns["duration"]]
        jobs: list[dict[str, Any]] = [{"operations": [{} for _ in range(length)]} for length in lengths]
        for name, column in columns.items():
            key = name.removeprefix("operation_")
            if key not in OPERATION_KEYS and (name not in JOB_KEYS or name == "operations"):
                raise InputError(f'There is no keyword "{name}". {suggest(name, {**JOB_KEYS, **OPERATION_KEYS})}')
            for number, (job, value) in enumerate(zip(jobs, _spread(name, column, len(jobs)), strict=True)):
                if name in JOB_KEYS:
                    job[name] = value
                    continue
                is_choice = key == "machine" and lengths[number] == 1 and isinstance(value, list) and len(value) != 1
                values = [value] if is_choice else _spread(f"{name}[{number}]", value, lengths[number])
                for operation, entry in zip(job["operations"], values, strict=True):
                    operation[key] = entry
        for prefix, owners in (("", jobs), ("operation_", [step for job in jobs for step in job["operations"]])):
            for owner in owners if columns.get(f"{prefix}due") is not None else ():
                ends = owner["due"] if isinstance(owner["due"], list) else [owner["due"]]
                if ends and all(end is None for end in ends):  # Costs that are given for all are not for this one.
                    owner.update(dict.fromkeys(DUE_KEYS))
        return jobs


def _spread(name: str, value: Any, count: int) -> list[Any]:
    if not isinstance(value, list):
        return [value] * count
    if len(value) != count:
        raise InputError(f"{name} has {len(value)} entries, and needs {count}.")
    return value
