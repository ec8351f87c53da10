"""Round times to label an axis with."""

import math

from gpujit.model import UNITS, Calendar
from gpujit.text.words import figure

CLOCK_STEPS = (1, 5, 15, 60, 300, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800)  # in seconds


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * multiple for multiple in (1, 2, 5, 10) if power * multiple >= least)


def time_ticks(low: float, high: float, calendar: Calendar | None, most: int) -> list[tuple[float, str]]:
    if calendar is None:
        step = _round_step((high - low) / most)
        return [(k * step, figure(k * step)) for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
    unit, week = UNITS[calendar.unit], UNITS["weeks"]
    least = (high - low) * unit / most
    step = next((each for each in CLOCK_STEPS if each >= least), None) or week * _round_step(max(1, least / week))
    midnight = calendar.time_of(calendar.start.replace(hour=0, minute=0, second=0, microsecond=0))
    counts = range(math.ceil((low - midnight) * unit / step), math.floor((high - midnight) * unit / step) + 1)
    form = "%Y-%m-%d" if step >= UNITS["days"] else "%d %b %H:%M" if step >= 60 else "%H:%M:%S"
    return [(time, calendar.date_of(time).strftime(form)) for time in (midnight + k * step / unit for k in counts)]
