"""Numbers, times and lengths of time in words."""

import math
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from gpujit.model import UNITS, Calendar, Due, Hours
from gpujit.model.hours import working_day


def figure(value: float) -> str:
    """Write a number for people to read."""
    decimals = (
        2 if abs(value) >= 1000 or not value or not math.isfinite(value) else 5 - math.floor(math.log10(abs(value)))
    )
    return f"{value:.{decimals}f}".rstrip("0").rstrip(".")


def cell_text(value: Any) -> str:
    return "" if value is None else figure(value) if isinstance(value, float) else str(value)


def when(time: float, calendar: Calendar | None) -> str:
    if calendar is None:
        return figure(time)
    moment = calendar.date_of(time).replace(tzinfo=None)
    return moment.isoformat(" ", "seconds" if moment.second else "minutes")


def to_the_minute(time: float, calendar: Calendar | None) -> float:
    """Round a date to the minute. Nobody on the floor needs seconds, unless they are the unit."""
    if calendar is None or calendar.unit == "seconds":
        return time
    return calendar.time_of((calendar.date_of(time) + timedelta(seconds=30)).replace(second=0, microsecond=0))


def briefly(time: float, calendar: Calendar | None) -> str:
    """Write a time to the minute, and without the year in which the plan starts."""
    return (
        when(to_the_minute(time, calendar), calendar).removeprefix(f"{calendar.start.year}-")
        if calendar
        else figure(time)
    )


def period_text(begin: float, end: float, calendar: Calendar | None) -> str:
    """Write a period. Whole days go by their dates alone."""
    first, last = briefly(begin, calendar), briefly(end, calendar)
    if calendar and first.endswith(" 00:00") and last.endswith(" 00:00"):
        last = briefly(calendar.time_of(calendar.date_of(end) - timedelta(days=1)), calendar)
        return " to ".join(dict.fromkeys((first[:-6], last[:-6])))
    return f"{first} to {last.removeprefix(first[:-5]) if calendar else last}"


def due_text(due: Due | None, calendar: Calendar | None, form: Callable[[float, Calendar | None], str] = when) -> str:
    return "" if due is None else " to ".join(form(time, calendar) for time in dict.fromkeys((due.opens, due.closes)))


def length_text(length: float, calendar: Calendar | None, hours: Hours | None = None) -> str:
    """Write a length of time in days, hours and minutes.

    Lengths count open time, so with the shop's `hours` the days are working days.
    """
    if calendar is None:
        return figure(length)
    seconds, day = length * UNITS[calendar.unit], float(working_day(hours)[0]) if hours else UNITS["days"]
    if seconds < 60 or (seconds < 600 and seconds % 60):
        return f"{figure(round(seconds, 1) or seconds)} s"
    days, rest = divmod(round(seconds / 60), round(day / 60) or 1)
    noun = f"{'working ' * (day != UNITS['days'])}day{'s' * (days != 1)}"
    if days:
        return f"{days} {noun}" + f" {figure(round(rest / 60, 1))} h" * bool(round(rest / 60, 1))
    return " ".join([f"{rest // 60} h"] * (rest >= 60) + [f"{rest % 60} min"] * bool(rest % 60))
