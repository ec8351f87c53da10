"""A chart's axis of time, on which long closures are squeezed so that the work stays in the picture."""

from typing import Any

import numpy as np

from gpujit.instance import plant_of
from gpujit.model.hours import OpenTime
from gpujit.model.numbers import exact
from gpujit.model.runs import open_time
from gpujit.timetable import Timetable
from gpujit.views.outcomes import Bar, instance_of
from gpujit.views.ticks import time_ticks

SQUEEZED = 0.012  # the most of the open time's width that one closure gets
MOST_SHADES = 5000  # in a lane; more would be thinner than a pixel
Spans = list[tuple[float, float]]


def _gaps(spans: Spans, low: float, high: float) -> Spans:
    gaps = []
    for begin, end in [*sorted(spans), (high, high)]:
        gaps += [(low, begin)] * (begin > low)
        low = max(low, end)
    return gaps


class Axis:
    def __init__(self, schedule: Timetable, machines: list[str], found: list[Bar]) -> None:
        instance, self.calendar = instance_of(schedule), schedule.calendar
        self.low = low = min([0, *(bar.setup_start for bar in found)])
        end = max([low + 1e-9, *(bar.end for bar in found)])
        high = min(2 * end - low, max([end, *(bar.due.closes for bar in found if bar.due)]))
        shop = plant_of(instance).shop
        margin = 0.02 * float(open_time(shop, low, high))
        self.high = high = high + margin if margin > 1e-9 else high + 1
        self.now = instance.now if instance.now is not None and low <= instance.now <= high else None
        hours = [plant_of(instance).hours[name] for name in machines]
        opened = {each: self._open_spans(each) for each in set(hours)}
        self.closed = [_gaps(opened[each], low, high) for each in hours]  # by lane
        # Time is squeezed where some machine is closed and none has work.
        busy = [piece for bar in found for piece in bar.pieces] + [
            (bar.setup_start, bar.setup_start + bar.setup) for bar in found
        ]
        fullest = [each for each in opened.values() if each != [(low, high)]]
        quiet = _gaps(busy + [span for each in fullest for span in each], low, high) if fullest else []
        width = high - low - sum(end - begin for begin, end in quiet)
        most = width * min(SQUEEZED, 0.25 / max(1, len(quiet)))
        self._times = np.array([low, *(time for span in quiet for time in span), high], float)
        lengths = np.diff(self._times)
        lengths[1::2] = np.minimum(lengths[1::2], most or lengths[1::2])
        self._places = np.append(0, np.cumsum(lengths)) / lengths.sum()
        self.is_squeezed = bool(quiet)

    def _open_spans(self, hours: OpenTime) -> Spans:
        if hours.has_hours and (self.high - self.low) / hours.week * len(hours.pattern) > MOST_SHADES:
            return [(self.low, self.high)]
        return [(float(a), float(b)) for a, b in hours.stretches(exact(self.low), exact(self.high))]

    def place(self, times: Any) -> Any:
        """Return where times lie on the axis, from 0 to 1."""
        return np.interp(times, self._times, self._places)

    def time(self, places: Any) -> Any:
        return np.interp(places, self._places, self._times)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Return round times in the shop's open time, none closer to the next than its label is wide."""
        if not self.is_squeezed:
            return time_ticks(self.low, self.low + 0.95 * (self.high - self.low), self.calendar, most)
        starts = self._times[::2].tolist()
        fine = [time for time, _ in time_ticks(self.low, self.high, self.calendar, 6 * most)]
        kept: list[float] = []
        for time in starts + [each for each in fine if np.searchsorted(self._times, each, "right") % 2]:
            place = float(self.place(time))
            if place < 0.96 and all(abs(place - other) > 0.9 / most for other in self.place(kept)):
                kept.append(time)
        calendar = self.calendar
        return [(t, calendar.date_of(t).strftime("%a %d %b %H:%M") if calendar else f"{t:.10g}") for t in sorted(kept)]
