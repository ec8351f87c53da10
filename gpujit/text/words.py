"""Numbers, times and lengths of time in words."""

from collections.abc import Callable
from typing import Any

from gpujit.model import UNITS, Calendar, Due


def figure(value: float) -> str:
    """A number for people to read."""
    return f"{value:.10g}" if abs(value) < 1e10 else f"{value:.0f}"


def cell_text(value: Any) -> str:
    return "" if value is None else figure(value) if isinstance(value, float) else str(value)


def when(time: float, calendar: Calendar | None) -> str:
    if calendar is None:
        return figure(time)
    moment = calendar.date_of(time).replace(tzinfo=None)
    return moment.isoformat(" ", "seconds" if moment.second else "minutes")


def briefly(time: float, calendar: Calendar | None) -> str:
    """Without the year in which the plan starts."""
    return when(time, calendar).removeprefix(f"{calendar.start.year}-") if calendar else figure(time)


def due_text(due: Due | None, calendar: Calendar | None, form: Callable[[float, Calendar | None], str] = when) -> str:
    return "" if due is None else " to ".join(form(time, calendar) for time in dict.fromkeys((due.opens, due.closes)))


def length_text(length: float, calendar: Calendar | None) -> str:
    """Many minutes are given as hours. Days would be ambiguous, since lengths count open time."""
    if calendar is None:
        return f"{length:.6g}"
    minutes = length * UNITS[calendar.unit] / 60
    if calendar.unit in ("days", "weeks") or minutes != round(minutes) and minutes < 60:
        return f"{length:.4g} {calendar.unit}"
    hours, rest = divmod(round(minutes), 60)
    return " ".join([f"{hours} h"] * bool(hours) + [f"{rest} min"] * bool(rest or not hours))
