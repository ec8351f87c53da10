"""Working hours and closures: when a shop or a machine is open, and how much open time has passed."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Any

from gpujit.errors import show
from gpujit.model import UNITS, Calendar, Hours, Periods
from gpujit.model.fields import Fields
from gpujit.model.numbers import Exact, exact, whole

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
DAY_SETS = {"daily": "mon-sun", "all": "mon-sun", "weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun"}
DAY, WEEK = UNITS["days"], UNITS["weeks"]
Span = tuple[Exact, Exact]
_CLOCK = r"(\d{1,2})(?::([0-5]\d))?(?::([0-5]\d))?"


def days_in(text: str) -> list[int]:
    days: list[int] = []
    for part in re.split(r"\s*[,+]\s*|\s+", re.sub(r"\s*[-\u2013]\s*", "-", text.strip().lower())):
        ends = [
            [k for k, day in enumerate(DAYS) if len(word) > 1 and day.startswith(word)]
            for word in DAY_SETS.get(part, part).split("-")
        ]
        if len(ends) > 2 or not all(ends):
            raise ValueError(f"{show(text)} are no days. Write them as mon-fri, or as sat,sun.")
        days += [(ends[0][0] + k) % 7 for k in range((ends[-1][0] - ends[0][0]) % 7 + 1)]
    return days


def shift_in(text: str) -> tuple[int, int]:
    """Return a shift's beginning and end, in seconds since midnight.

    One that ends no later than it begins runs into the next day.
    """
    if found := re.fullmatch(rf"\s*{_CLOCK}\s*[-\u2013]\s*{_CLOCK}\s*", text, re.A):
        h, m, s, *others = (int(part or 0) for part in found.groups())
        begin, end = 3600 * h + 60 * m + s, 3600 * others[0] + 60 * others[1] + others[2]
        if begin < DAY >= end and (begin != end or begin == 0):
            return begin, end + DAY * (end <= begin)
    raise ValueError(f"{show(text)} is no time from and to. Write it as 08:00-17:00; a whole day is 00:00-24:00.")


def parse_hours(fields: Fields, key: str, given: Any) -> Hours:
    if not isinstance(given, Mapping):
        fields.refuse(key, given, 'They must be like {"mon-fri": ["08:00-17:00"]}.')
    if fields.calendar is None:
        fields.fail("has hours, which need a calendar: the date of time 0 and the unit (--start and --unit).")
    hours = tuple(
        (str(days), (times,) if isinstance(times, str) else tuple(map(str, fields.as_list(key, times))))
        for days, times in given.items()
    )
    try:
        if not weekly_seconds(hours):
            fields.fail("is never open: its hours list no times.")
    except ValueError as complaint:
        if type(complaint) is not ValueError:
            raise
        fields.fail(f"has hours that cannot be read: {complaint}")
    return hours


def outside(periods: Iterable[tuple[Any, Any]], closed: Sequence[Any]) -> list[Span]:
    """Return what is left of some periods when others are cut out."""
    if not (spans := _exactly(periods)):
        return spans
    ends = [spans[0][0], *(time for gap in _exactly(closed) for time in gap), spans[-1][1]]
    return _common([spans, list(zip(ends[::2], ends[1::2], strict=True))])


def _common(lists: Sequence[Sequence[Span]]) -> list[Span]:
    """Return the times that each list has a span for."""
    events = sorted(
        (time, rise) for spans in lists for span in _merged(spans) for time, rise in zip(span, (1, -1), strict=True)
    )
    depths = accumulate(rise for _, rise in events)
    return [(a, b) for ((a, _), (b, _)), depth in zip(pairwise(events), depths, strict=False) if depth == len(lists)]


def _exactly(periods: Iterable[tuple[Any, Any]]) -> list[Span]:
    return _merged((exact(begin), exact(end)) for begin, end in periods)


def _merged(spans: Iterable[Span]) -> list[Span]:
    merged: list[Span] = []
    for begin, end in sorted(spans):
        if merged and begin <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], end)
        elif begin < end:
            merged.append((begin, end))
    return merged


def weekly_seconds(hours: Hours, origin: Exact = 0) -> list[Span]:
    """Return the open spans of a week that begins `origin` seconds into Monday."""
    spans: list[Span] = []
    for days, times in hours:
        for day in days_in(days):
            for begin, end in map(shift_in, times):
                first = (day * DAY + begin - origin) % WEEK
                spans += [(first, min(WEEK, first + end - begin)), (0, first + end - begin - WEEK)]
    return _merged(spans)


class OpenTime:
    """When all of some weekly hours hold or it is `opened`, but not `closed`. It counts the open time since time 0."""

    def __init__(
        self, calendar: Calendar | None, weeks: Sequence[Hours], closed: Periods, opened: Sequence[Any] = ()
    ) -> None:
        self.week: Exact = 1
        self.pattern: list[Span] = [(0, 1)]
        if calendar and weeks:
            start, unit = calendar.start, UNITS[calendar.unit]
            origin = start.weekday() * DAY + 3600 * start.hour + 60 * start.minute + start.second
            spans: list[Span] = [(0, WEEK)]
            for hours in weeks:
                own = weekly_seconds(hours, origin + Fraction(start.microsecond, 10**6))
                spans = _merged((max(a, c), min(b, d)) for a, b in spans for c, d in own)
            if spans != [(0, WEEK)]:
                self.week = whole(Fraction(WEEK, unit))
                self.pattern = [(whole(Fraction(a) / unit), whole(Fraction(b) / unit)) for a, b in spans]
        self._set_up(closed, opened)

    @classmethod
    def when(cls, needed: Sequence[Sequence["OpenTime"]], later: Sequence[Sequence["OpenTime"]]) -> "OpenTime":
        """Return the time in which each group has a member that is open.

        Groups in `later` count after the last exception.
        """
        every, both = [hours for group in needed for hours in group], cls(None, [], ())
        if week := next((hours.week for hours in every if hours.has_hours), None):
            pattern = _common(
                [[s for each in own for s in (each.pattern if each.has_hours else [(0, week)])] for own in later]
            )
            if pattern != [(0, week)]:
                both.week, both.pattern = week, pattern
        dated = _merged(each[:2] for hours in every for each in hours.exceptions)
        dated = dated if later is needed or not dated else [(min(0, dated[0][0]), dated[-1][1])]

        def spans(group: Sequence[OpenTime]) -> Iterator[Span]:
            """Those with the same weekly hours differ only in their exceptions, so few need be gone through."""
            left = dict[tuple[Span, ...], list[Span]]()
            for hours in group:
                if unknown := left.get(key := tuple(hours.pattern), dated):
                    left[key] = _common([unknown, [each[:2] for each in hours.exceptions]])
                overtime = [each[:2] for each in hours.exceptions if each[2]]
                yield from (span for period in (*unknown, *overtime) for span in hours.stretches(*period))

        opened = _common([dated, *(list(spans(group)) for group in needed)])
        both._set_up(outside(dated, opened), opened)
        return both

    def _set_up(self, closed: Sequence[Any], opened: Sequence[Any]) -> None:
        self.has_hours = self.pattern != [(0, self.week)]
        self._begins = [begin for begin, _ in self.pattern]
        self._sums = [0, *accumulate(end - begin for begin, end in self.pattern)]
        self.weekly = self._sums[-1]  # the open time in a week
        overtime = outside(opened, closed) if self.has_hours else []
        periods = [(*span, False) for span in _exactly(closed)] + [(*span, True) for span in overtime]
        self.exceptions = sorted(periods) if self.weekly else []  # to the weekly hours, with whether each is open
        self._changes = [begin for begin, _, _ in self.exceptions]
        losses = (self._by_hours(b) - self._by_hours(a) - (b - a) * is_open for a, b, is_open in self.exceptions)
        self._lost = [0, *accumulate(losses)]
        self._reached = [self._by_hours(begin) - lost for begin, lost in zip(self._changes, self._lost, strict=False)]
        self._origin: Exact = 0
        self._origin = self.elapsed(0) if self.weekly else 0
        self.always = not (self.has_hours or self.exceptions)

    def is_open(self, time: Exact) -> bool:
        return self.opening(time) == time

    def _by_hours(self, time: Exact) -> Exact:
        if not self.has_hours:
            return time
        weeks, rest = divmod(time, self.week)
        k = bisect_right(self._begins, rest) - 1
        return weeks * self.weekly + (self._sums[k] + min(rest, self.pattern[k][1]) - self._begins[k] if k >= 0 else 0)

    def elapsed(self, time: Exact) -> Exact:
        k = bisect_right(self._changes, time)
        if k and time < self.exceptions[k - 1][1]:
            return self._reached[k - 1] + (time - self._changes[k - 1]) * self.exceptions[k - 1][2] - self._origin
        return self._by_hours(time) - self._lost[k] - self._origin

    def clock(self, elapsed: Exact, *, ending: bool = False) -> Exact:
        """Return when so much open time has passed and work can go on; or, `ending`, when it first had."""
        find, elapsed = bisect_left if ending else bisect_right, elapsed + self._origin
        if k := find(self._reached, elapsed):
            (begin, end, is_open), beyond = self.exceptions[k - 1], elapsed - self._reached[k - 1]
            if is_open and (begin + beyond <= end if ending else begin + beyond < end):
                return begin + beyond
        elapsed += self._lost[k]
        if not self.has_hours:
            return elapsed
        weeks, rest = divmod(elapsed, self.weekly)
        weeks, rest = (weeks - 1, self.weekly) if ending and rest == 0 else (weeks, rest)
        k = find(self._sums, rest) - 1
        return weeks * self.week + self._begins[k] + rest - self._sums[k]

    def end_of(self, start: Exact, work: Exact) -> Exact:
        return start + work if self.always or not work else self.clock(self.elapsed(start) + work, ending=True)

    def opening(self, time: Exact) -> Exact:
        """Return the time itself if it is open, and else the next opening."""
        return time if self.always else self.clock(self.elapsed(time))

    def _next_change(self, time: Exact, end: Exact) -> Exact:
        """Return the next end of a shift after an open time, or the next end or beginning of an exception."""
        k = bisect_right(self._changes, time)
        if k and time < self.exceptions[k - 1][1]:
            return min(end, self.exceptions[k - 1][1])
        rest = time % self.week
        closing = time - rest + self.pattern[bisect_right(self._begins, rest) - 1][1] if self.has_hours else end
        return min([end, closing, *self._changes[k : k + 1]])

    def stretches(self, begin: Exact, end: Exact) -> Iterator[Span]:
        """Yield the open spans between two times."""
        begin = until = self.opening(begin)
        while until < end:
            until = self._next_change(until, end)
            if until >= end or (opening := self.opening(until)) > until:
                yield begin, until
                begin = until = end if until >= end else opening

    def longest_stretch(self) -> Exact | float:
        """Return the longest of the open stretches that come again every week, or that have overtime."""
        weekly = [end - begin for begin, end in self.pattern]
        wraps = self._begins[0] == 0 and self.pattern[-1][1] == self.week
        around = (self.stretches(a - self.week, b + self.week) for a, b, is_open in self.exceptions if is_open)
        dated = [end - begin for spans in around for begin, end in spans]
        return max(*weekly, *dated, (weekly[0] + weekly[-1]) * wraps) if self.has_hours else float("inf")

    @property
    def last_exception(self) -> Exact:
        """Return the time from which all weeks are alike."""
        return self.exceptions[-1][1] if self.exceptions else 0

    def boundaries(self) -> list[Exact]:
        return [self.week, *(time for span in self.pattern + [each[:2] for each in self.exceptions] for time in span)]


def working_day(hours: Hours) -> tuple[Exact, Exact]:
    """Return the seconds that most open days have, the longer of equals; and those of a week."""
    days: dict[int, list[Span]] = {}
    for text, times in hours:
        for day in days_in(text):
            days.setdefault(day, []).extend(map(shift_in, times))
    lengths = sorted(
        (sum(end - begin for begin, end in _merged(spans)) for spans in days.values() if spans), reverse=True
    )
    return max(lengths, key=lengths.count), sum(end - begin for begin, end in weekly_seconds(hours))
