"""Reads single values out of users' dictionaries, and words the errors."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from datetime import datetime, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from gpujit.errors import InputError, show, suggest
from gpujit.model import Calendar
from gpujit.model.limits import MAX_NUMBER
from gpujit.model.numbers import without_noise


def is_list(value: Any) -> bool:
    """Return whether a value holds several in a row: a list, a tuple, a range, an array or a Series."""
    if type(value) in (int, float, str):
        return False
    is_row = hasattr(value, "__len__") and hasattr(value, "__getitem__") and getattr(value, "ndim", 1) > 0
    return is_row and not isinstance(value, str | bytes | Mapping)


def as_tuple(value: Any) -> tuple[Any, ...]:
    return tuple(value) if is_list(value) else (value,)


class Fields:
    """A dictionary with known keys. A value of None counts as absent."""

    def __init__(
        self, data: object, subject: Callable[[], str], known: Collection[str], calendar: Calendar | None = None
    ) -> None:
        self.subject = subject
        self.calendar = calendar
        if not isinstance(data, Mapping):
            self.fail(f"is {show(data)}. It must be an object with keys such as {', '.join(list(known)[:3])}.")
        for key in data:
            if key not in known:
                self.fail(f"has the unknown key {show(key)}. {suggest(key, known)}")
        self.given, self.get = data, data.get

    def fail(self, complaint: str) -> NoReturn:
        raise InputError(f"{self.subject()} {complaint}")

    def refuse(self, key: str, value: object, rule: str) -> NoReturn:
        self.fail(f"has {key} {show(value)}. {rule}")

    def require(self, key: str) -> Any:
        if self.get(key) is None:
            self.fail(f"has no {key}.")
        return self.get(key)

    def check_version(self, latest: int) -> None:
        version = self.get("version")
        version = int(version) if isinstance(version, str) and re.fullmatch(r"[0-9]{1,9}", version) else version
        if version is not None and (isinstance(version, bool) or version not in range(1, latest + 1)):
            self.refuse(
                "version", version, f"This gpujit reads up to version {latest}; a later one needs a newer gpujit."
            )

    def as_number(self, key: str, value: object, least: float = -math.inf) -> float:
        if type(value) is not int:
            value = value[()] if isinstance(value, np.ndarray) else value
            if isinstance(value, timedelta | np.timedelta64):
                self.refuse(key, value, "It must be a number. Instance.from_arrays takes lengths of time, with a unit.")
            if isinstance(value, bool | np.bool_) or not isinstance(value, Real | Decimal):
                self.refuse(key, value, "It must be a number.")
            value = float(str(value)) if isinstance(value, np.floating) else float(value)
            if not math.isfinite(value):
                self.refuse(key, value, "It must be a finite number.")
            value = without_noise(value, may_vanish="cost" not in key and "rate" not in key)
            value = int(value) if value.is_integer() and abs(value) <= MAX_NUMBER else value
        assert isinstance(value, int | float)
        if abs(value) > MAX_NUMBER:
            self.refuse(key, value, f"Numbers beyond {MAX_NUMBER:g} would overflow; use a larger unit.")
        if value < least:
            self.refuse(key, value, f"{'A duration' if key == 'duration' else 'It'} must be {least} or more.")
        return value

    def number(self, key: str, default: float = 0, least: float = 0) -> float:
        value = self.get(key)
        return default if value is None else self.as_number(key, value, least)

    def as_truth(self, key: str, value: object) -> bool:
        if not isinstance(value, bool | np.bool_):
            self.refuse(key, value, "It must be true or false.")
        return bool(value)

    def as_date(self, key: str, value: object) -> datetime:
        try:
            return value if isinstance(value, datetime) else datetime.fromisoformat(str(value))
        except ValueError:
            self.refuse(key, value, "It must be a date such as 2026-03-02T08:00.")

    def as_time(self, key: str, value: object, least: float = -math.inf) -> float:
        """Return a number, or a date if there is a calendar."""
        if self.calendar is None or not isinstance(value, str | datetime):
            return self.as_number(key, value, least)
        moment = self.as_date(key, value)
        if (moment.tzinfo is None) != (self.calendar.start.tzinfo is None):
            self.refuse(key, str(moment), "Either all dates, the start included, have a time zone, or none has.")
        time = self.calendar.time_of(moment)
        if time < least:
            self.refuse(key, str(moment), f"Nothing can be before the start, {self.calendar.start}.")
        return time

    def time(self, key: str, least: float = -math.inf) -> float | None:
        value = self.get(key)
        return None if value is None else self.as_time(key, value, least)

    def as_name(self, key: str, value: object) -> str:
        if isinstance(value, bool) or not isinstance(value, str | int | np.integer) or not str(value).strip():
            self.refuse(key, value, "It must be a name: some text, or a whole number.")
        if not str(value).isprintable() and any("\ud800" <= letter <= "\udfff" for letter in str(value)):
            self.refuse(key, ascii(value), "It holds half a character.")
        return str(value)

    def as_list(self, key: str, value: Any, length: int | None = None) -> list[Any]:
        if not is_list(value):
            self.refuse(key, value, "It must be a list.")
        value = value.to_numpy() if hasattr(value, "columns") else value  # A frame would list its columns.
        if length is not None and len(value) != length:
            self.refuse(key, value, f"It must have {length} entries, not {len(value)}.")
        return list(value)

    def entries(self, key: str) -> list[Any]:
        return [] if self.get(key) is None else self.as_list(key, self.get(key))
