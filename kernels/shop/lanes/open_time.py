"""Calendars, for the lanes and for the builder: from the clock to a machine's own open time, and back.

A look-up starts at the interval that the last one found, and walks over those that any lane is in. Mostly that is one.
Without calendars, a machine's is None, and none of the walks is compiled.
"""

from typing import Any, NamedTuple

import numpy as np

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.lanes import Lanes, anyone, larger, own_cell, smaller, where
from gpujit.kernels.compiling.references import table
from gpujit.kernels.shop.lanes.window import LaneShop, Mode


class Interval:
    """The open time from `opens` on. A calendar begins and ends with one that no time is outside."""

    opens: int
    worked: int  # the open time before it
    closed: int  # and the closed time


def interval_table(calendars: list[Array], far: int, cell: type) -> tuple[Any, list[int], list[int]]:
    """Return the intervals of these rows of (opens, closes), and each calendar's first and last."""
    parts, firsts, count = [], {}, 0
    for spans in {id(spans): spans for spans in calendars}.values():
        opens, worked = spans[:, 0], np.append(0, np.cumsum(spans[:-1, 1] - spans[:-1, 0]))
        parts.append(
            np.vstack([[-far, -far, 0], np.column_stack([opens, worked, opens - worked]), [2 * far, 2 * far, 0]])
        )
        firsts[id(spans)], count = count, count + len(parts[-1])
    intervals = table(Interval, count, cell)
    intervals.opens, intervals.worked, intervals.closed = np.concatenate(parts).T
    return (
        intervals,
        [firsts[id(spans)] for spans in calendars],
        [firsts[id(spans)] + len(spans) for spans in calendars],
    )


class Work(NamedTuple):
    """What a calendar needs to know of a mode, or of a load."""

    duration: Any
    unbroken: Any


class Calendar(NamedTuple):
    intervals: Any
    first: int
    last: int
    found: Array
    cell: int  # of `found`


@device
def calendar_in(intervals: Any, first: int, last: int, found: Array, cell: int) -> Calendar | None:
    if intervals is None:
        return None
    return Calendar(intervals, first, last, found, cell)


@device
def calendar_of(lanes: Lanes, shop: LaneShop, found: Array, machine: int) -> Calendar | None:
    row = shop.machines[machine]
    return calendar_in(shop.intervals, row.first_interval, row.last_interval, found, own_cell(lanes, machine))


@device
def open_time(calendar: Calendar | None, time: Any, on: Any) -> Any:
    """Return how long the machine has been open by then. `on` tests for the lanes that matter."""
    if calendar is None:
        return time
    intervals, k = calendar.intervals, calendar.first + calendar.found[calendar.cell]
    while k > calendar.first and anyone((time - intervals[k].opens) & on):
        k -= 1
    worked = smaller(time - intervals[k].closed, intervals[k + 1].worked)
    while k < calendar.last and anyone((intervals[k + 1].opens - 1 - time) & on):
        k += 1
        worked = larger(worked, smaller(time - intervals[k].closed, intervals[k + 1].worked))
    calendar.found[calendar.cell] = k - calendar.first
    return worked


@device
def _lowest_interval(calendar: Calendar, worked: Any, on: Any) -> int:
    k = calendar.first + calendar.found[calendar.cell]
    while k > calendar.first and anyone((worked - calendar.intervals[k].worked) & on):
        k -= 1
    return k


@device
def clock_time(calendar: Calendar | None, worked: Any, on: Any) -> Any:
    """Return when the machine has been open so long, and is open still."""
    if calendar is None:
        return worked
    intervals, k = calendar.intervals, _lowest_interval(calendar, worked, on)
    time = worked + intervals[k].closed
    while k < calendar.last and anyone((intervals[k + 1].worked - 1 - worked) & on):
        k += 1
        time = where(worked - intervals[k].worked, time, worked + intervals[k].closed)
    calendar.found[calendar.cell] = k - calendar.first
    return time


@device
def end_time(calendar: Calendar | None, mode: Mode | Work, done: Any, on: Any) -> Any:
    """Return when work that is `done` at this open time ends.

    That is before a closure that follows, unless it takes no time.
    """
    if calendar is None:
        return done
    last_step = smaller(mode.duration, 1)
    return clock_time(calendar, done - last_step, on) + last_step


@device
def first_fit(calendar: Calendar | None, mode: Mode | Work, ready: Any, set_up: Any, on: Any) -> Any:
    """Return the first start, in open time; see `place`."""
    worked = larger(open_time(calendar, ready, on), set_up)
    if calendar is None:
        return worked
    if anyone(0 - mode.unbroken):
        k = _lowest_interval(calendar, worked, on)
        while k < calendar.last and anyone((calendar.intervals[k + 1].worked - mode.unbroken - worked) & on):
            k += 1
            closing = calendar.intervals[k].worked
            worked = where((worked - closing) & (closing - mode.unbroken - worked), closing, worked)
    return worked


@device
def last_fit(calendar: Calendar | None, mode: Mode | Work, latest: Any, needed: Any, on: Any) -> Any:
    """Return the last end, in open time; see `place_late`."""
    if calendar is None:
        return smaller(latest, needed)
    instant = 1 - smaller(mode.duration, 1)
    done = smaller(open_time(calendar, latest + instant, on) - instant, needed)
    if anyone(0 - mode.unbroken):
        k = calendar.first + calendar.found[calendar.cell]
        while k > calendar.first and anyone((done - mode.unbroken - calendar.intervals[k].worked) & on):
            closing = calendar.intervals[k].worked
            done = where((done - mode.unbroken - closing) & (closing - done), closing, done)
            k -= 1
    return done
