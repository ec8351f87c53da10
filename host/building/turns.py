"""The first time at which one turn keeps every rule, and how it is put into the schedule and taken out again."""

from typing import Any, NamedTuple

from gpujit.host.building.profiles import FAR, first_room, take
from gpujit.host.building.stocks import consume, has_amounts
from gpujit.host.building.tables import NONE, Building, Mode, Placed
from gpujit.kernels.compiling.jit import device, outlined
from gpujit.kernels.shop.lanes.open_time import Work, calendar_in, clock_time, end_time, first_fit, open_time


class Uses(NamedTuple):
    first: int
    last: int


@device
def hours_of(building: Building, number: int) -> Any:
    hours = building.shop.hours[number]
    return calendar_in(building.shop.intervals, hours.first_interval, hours.last_interval, building.interval, number)


@outlined
def worked_by(building: Building, calendar: int, time: int) -> int:
    return open_time(hours_of(building, calendar), time, -1)


@outlined
def span_of(building: Building, calendar: int, worked: int, work: int) -> tuple[int, int]:
    """Return the start and the end of work that begins when a calendar has been open so long."""
    hours = hours_of(building, calendar)
    return clock_time(hours, worked, -1), end_time(hours, Work(work, 0), worked + work, -1)


@device
def _stretch_from(hours: Any, time: int) -> tuple[int, int]:
    """Return when a calendar is next open, and when it closes after that."""
    if hours is None:
        return time, FAR
    opens = clock_time(hours, open_time(hours, time, -1), -1)
    k = hours.first + hours.found[hours.cell]
    return opens, hours.intervals[k + 1].worked + hours.intervals[k].closed


@outlined
def open_stretch(building: Building, calendar: int, time: int) -> tuple[int, int]:
    return _stretch_from(hours_of(building, calendar), time)


@device
def uses_of(building: Building, needs: int) -> Uses:
    return Uses(building.shop.first_use[needs], building.shop.first_use[needs + 1])


@outlined
def _with_room(building: Building, uses: Uses, calendar: int, start: int, end: int, work: int) -> int:
    """Return `start` if the uses are to be had until `end`, and else a time before which they are not."""
    profiles, pauses = building.profiles, end - start > work
    for k in range(uses.first, uses.last):
        use, time = building.uses[k], start
        units = use.kept if pauses else use.units
        closing = end if pauses or building.shop.intervals is not None else FAR
        later = first_room(profiles, use.profile, units, start, end - start, closing) if units else start
        while later == start and units != use.units and time < end:
            opens, time = open_stretch(building, calendar, time)
            room = first_room(profiles, use.profile, use.units, opens, min(time, end) - opens, time)
            later = room if room > opens else start
        if later > start:
            return later
    return start


@outlined
def _take_all(building: Building, needs: int, calendar: int, start: int, end: int, work: int, sign: int) -> None:
    for k in range(building.shop.first_use[needs], building.shop.first_use[needs + 1]):
        use, time = building.uses[k], start
        throughout = use.kept if end - start > work else use.units
        if throughout:
            take(building.profiles, use.profile, sign * throughout, start, end)
        while throughout != use.units and time < end:
            opens, time = open_stretch(building, calendar, time)
            take(building.profiles, use.profile, sign * (use.units - throughout), opens, min(time, end))


@device
def _setup_between(building: Building, before: Placed, turn: Placed) -> int:
    last, mode = building.shop.modes[before.mode], building.shop.modes[turn.mode]
    return building.shop.setups[last.row + mode.column] + turn.own_setup + last.teardown


@device
def _time_after(building: Building, turn: Placed, before: Placed, uses: Uses, ready: int, latest: int) -> int:
    """Time a turn as early as it can follow another, unless that is after `latest`. Return when its needs allow it.

    Each round of the loop puts the work or the setup past a time at which units are short.
    """
    duty, setup = building.shop.duties[turn.duty], _setup_between(building, before, turn)
    hours, setup_uses = hours_of(building, duty.calendar), uses_of(building, duty.setup_needs)
    start, free = max(ready, before.end), max(before.end, turn.setup_from)
    while True:
        if setup:
            worked = worked_by(building, duty.setup_calendar, free)
            start = max(start, span_of(building, duty.setup_calendar, worked, setup)[1])
        worked = first_fit(hours, Work(turn.work, turn.unbroken), start, 0, -1)
        start, end = span_of(building, duty.calendar, worked, turn.work)
        turn.start, turn.end, turn.setup, turn.setup_start, turn.setup_end = start, end, setup, start, start
        if start > latest:
            return ready
        later = _with_room(building, uses, duty.calendar, start, end, turn.work) if uses.last > uses.first else start
        if later > start:
            ready = start = later
            continue
        if setup == 0:
            return ready
        worked = worked_by(building, duty.setup_calendar, start) - setup
        turn.setup_start, turn.setup_end = span_of(building, duty.setup_calendar, worked, setup)
        free = _with_room(building, setup_uses, duty.setup_calendar, turn.setup_start, turn.setup_end, setup)
        if free == turn.setup_start:
            return ready


@device
def _leaves_room(building: Building, turn: Placed, ahead: Placed) -> bool:
    """Return whether the next turn can stay as it is. Of two that take no time, the one listed first comes first."""
    if turn.end > ahead.start or turn.start == ahead.end:
        return False
    duty, setup = building.shop.duties[ahead.duty], _setup_between(building, turn, ahead)
    if duty.setup_needs and setup != ahead.setup:
        return False
    free = worked_by(building, duty.setup_calendar, max(turn.end, ahead.setup_from))
    return setup == 0 or free + setup <= worked_by(building, duty.setup_calendar, ahead.start)


@device
def duty_with(building: Building, turn: Placed, mode: Mode) -> int:
    """Return a load's duty if a mode joined it, or NONE if it does not fit."""
    shop = building.shop
    if mode.group == NONE or mode.group != shop.modes[turn.mode].group or mode.bulk > turn.room:
        return NONE
    return turn.duty if mode.duty == turn.duty else shop.together[turn.duty * shop.oven_duties + mode.duty]


@device
def _slips_in(building: Building, load: Placed, turn: Placed, uses: Uses) -> bool:
    """Return whether one operation can join a load that is placed, without changing it."""
    mode = building.shop.modes[turn.mode]
    if duty_with(building, load, mode) != load.duty or turn.work != mode.duration or turn.work > load.work:
        return False
    if turn.own_setup > load.own_setup or turn.setup_from > load.setup_from:
        return False
    if turn.unbroken and load.end - load.start > load.work:
        return False
    calendar = building.shop.duties[load.duty].calendar
    return _with_room(building, uses, calendar, load.start, load.end, load.work) == load.start


@outlined
def find_time(building: Building, node: int, uses: Uses, ready: int, is_alone: bool) -> None:
    """Give the turn that an operation leads its times and the turn before it; or find it a load to slip into."""
    placed, turn = building.placed, building.placed[node]
    mode = building.shop.modes[turn.mode]
    before, turn.leader = building.near[mode.machine], node
    while building.fills_gaps and before < building.shop.size and placed[before].start >= ready:
        before = placed[before].before
    while True:
        last, after = placed[before], placed[before].after
        may_slip_in = is_alone and mode.group != NONE and before < building.shop.size and last.start >= ready
        if may_slip_in and _slips_in(building, last, turn, uses_of(building, mode.needs)):
            turn.leader, turn.start, turn.end = before, last.start, last.end
            return
        latest = FAR if after == NONE else placed[after].start - turn.work
        if max(ready, last.end) <= latest:
            later = _time_after(building, turn, last, uses, ready, latest)
            if after == NONE or _leaves_room(building, turn, placed[after]):
                turn.before, turn.after = before, after
                return
            ready = later if mode.group == NONE else ready
        before = after


@device
def first_gap(building: Building, mode: Mode, ready: int) -> int:
    """Return the first start from `ready` on at which a mode's machine is free for long enough, but for setups."""
    placed, before = building.placed, building.near[mode.machine]
    while building.fills_gaps and before < building.shop.size and placed[before].start >= ready:
        before = placed[before].before
    start, after = max(ready, placed[before].end), placed[before].after
    while after != NONE and start + mode.duration > placed[after].start:
        before, start, after = after, max(ready, placed[after].end), placed[after].after
    building.near[mode.machine] = before
    return start


@device
def _link(building: Building, before: int, after: int) -> None:
    building.placed[before].after = after
    if after != NONE:
        ahead = building.placed[after]
        ahead.before, ahead.setup = before, _setup_between(building, building.placed[before], ahead)


@outlined
def occupy(building: Building, node: int, sign: int) -> None:
    """Put an operation that has its times into the schedule; or, with a `sign` of -1, take the last one out."""
    shop, own = building.shop, building.placed[node]
    mode, turn = shop.modes[own.mode], building.placed[own.leader]
    machine, duty = shop.machines[mode.machine], shop.duties[turn.duty]
    if own.is_out:
        return
    if has_amounts(building, node):
        consume(building, node, sign)
    if mode.needs:
        _take_all(building, mode.needs, duty.calendar, turn.start, turn.end, turn.work, sign)
    turn.room -= sign * mode.bulk
    if own.leader != node:
        return
    if machine.load_needs and turn.work:
        _take_all(building, machine.load_needs, duty.calendar, turn.start, turn.end, turn.work, sign)
    if duty.setup_needs and turn.setup:
        _take_all(building, duty.setup_needs, duty.setup_calendar, turn.setup_start, turn.setup_end, turn.setup, sign)
    if not machine.is_unlimited:
        building.near[mode.machine] = kept = node if sign > 0 else turn.before
        building.placed[turn.before].after = node
        _link(building, kept, turn.after)
