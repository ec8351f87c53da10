"""The steps of the two passes in a shop with pools, loads or unlimited machines.

A load is placed once, at its first operation, which *leads* it. The others follow straight after in the list.
"""

from typing import Any, NamedTuple

from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.compiling.lanes import Lanes, among, anyone, larger, load, smaller, spread, store, where
from gpujit.kernels.shop.lanes.open_time import Work, calendar_of, clock_time, end_time, open_time
from gpujit.kernels.shop.lanes.placing import (
    Slot,
    charge,
    needed_time,
    place,
    place_late,
    ready_time,
    setup_for,
    store_slot,
    store_where,
)
from gpujit.kernels.shop.lanes.pools import first_chance, free_at, take
from gpujit.kernels.shop.lanes.window import Rows, Sharer, Window, soonest_row, start_row

# Rows after the pools' units, about the load at hand. Its demand on each of its pools follows, and then each
# operation's work: the load's for one that leads, and -1 for one that follows.
FOLLOWERS, LOAD_START, LOAD_END, LOAD_ROWS = range(4)


class Load(NamedTuple):
    """Most have one operation."""

    ready: Any
    work: Any
    unbroken: Any
    more_setup: Any  # than its leader's


@device
def _load_row(window: Window, row: int) -> int:
    return window.first_unit + window.shop.sharing.units + row


@device
def work_row(window: Window, node: int) -> int:
    return _load_row(window, LOAD_ROWS + window.shop.sharing.most_uses + node)


@device
def _ready(lanes: Lanes, window: Window, times: Array, node: int, again: bool) -> Any:
    ready = ready_time(lanes, window, times, node)
    return larger(ready, load(lanes, times, start_row(window, node))) if again else ready


@device
def _keep_out(lanes: Lanes, window: Window, times: Array, node: int, on: Any) -> None:
    """What waits for an operation is never ready in time for its load."""
    store_where(lanes, times, node, on, window.shop.far)


@device
def _gather(
    lanes: Lanes, window: Window, times: Array, steps: Any, k: int, count: int, leads: Any, again: bool
) -> Load:
    """Those that join the load of step k, for as long as they fit."""
    shop, uses, number = window.shop, window.shop.sharing.uses, steps[k].mode
    leader, own = shop.modes[number], shop.sharing.modes[number]
    ready, work = _ready(lanes, window, times, steps[k].operation, again), spread(lanes, times, leader.duration)
    unbroken, setup = spread(lanes, times, leader.unbroken), spread(lanes, times, leader.own_setup)
    room, followers, is_open = spread(lanes, times, own.room), spread(lanes, times, 0), leads
    for use in range(own.first_use, own.first_setup_use):
        store(lanes, times, _load_row(window, LOAD_ROWS + use - own.first_use), uses[use].units + uses[use].once)
    _keep_out(lanes, window, times, steps[k].operation, leads)
    for j in range(k + 1, count):
        node, mode, other = steps[j].operation, shop.modes[steps[j].mode], shop.sharing.modes[steps[j].mode]
        here, joins = among(lanes, times, steps[j].lanes) & is_open, spread(lanes, times, 0)
        if other.joins and other.group == own.group:
            arrives = _ready(lanes, window, times, node, again)
            joins = here & (other.bulk - 1 - room) & (arrives - shop.far)
            for use in range(other.first_use, other.first_setup_use):
                demand = load(lanes, times, _load_row(window, LOAD_ROWS + use - other.first_use)) + uses[use].units
                joins = joins & (demand - uses[use].pool_size - 1)
            for use in range(other.first_use, other.first_setup_use):
                row = _load_row(window, LOAD_ROWS + use - other.first_use)
                store_where(lanes, times, row, joins, load(lanes, times, row) + uses[use].units)
            _keep_out(lanes, window, times, node, joins)
            ready, work = where(joins, larger(ready, arrives), ready), where(joins, larger(work, mode.duration), work)
            unbroken = where(joins, larger(unbroken, mode.unbroken), unbroken)
            setup = where(joins, larger(setup, mode.own_setup), setup)
            room, followers = where(joins, room - other.bulk, room), where(joins, followers + 1, followers)
        is_open = where(here, joins, is_open)
        if not anyone(is_open):
            break
    store_where(lanes, times, _load_row(window, FOLLOWERS), leads, followers)
    return Load(ready, work, where(0 - unbroken, work, 0), setup - leader.own_setup)


@outlined
def _setup_slot(lanes: Lanes, window: Window, rows: Rows, own: Sharer, setup: Any, start: Any, on: Any) -> Slot:
    """Directly before the start."""
    calendar = calendar_of(lanes, window.shop, rows.interval, own.setup_calendar)
    done = open_time(calendar, start, on)
    end = end_time(calendar, Work(setup, setup), done, on)
    return Slot(done - setup, clock_time(calendar, done - setup, on), end)


@outlined
def _first_slot(lanes: Lanes, window: Window, rows: Rows, calendar: int, work: Work, ready: Any, on: Any) -> Slot:
    return place(calendar_of(lanes, window.shop, rows.interval, calendar), work, ready, 0, on)


@device
def _units_ready(lanes: Lanes, window: Window, rows: Rows, own: Sharer, slot: Slot, on: Any) -> Any:
    ready = slot.start
    for k in range(own.first_use, own.first_setup_use):
        use = window.shop.sharing.uses[k]
        demand = spread(lanes, rows.times, use.units)
        if own.group >= 0:
            demand = load(lanes, rows.times, _load_row(window, LOAD_ROWS + k - own.first_use))
        for units in range(max(1, use.units + use.once), use.pool_size + 1):
            wants = on & (units - 1 - demand)
            if not anyone(wants):
                break
            ready = larger(ready, first_chance(lanes, window, rows, use, units, slot.start, slot.end, wants, 0))
    return ready


@device
def _lead(lanes: Lanes, window: Window, rows: Rows, node: int, number: int, whole: Load, on: Any) -> None:
    """Each turn of the loop puts the start or its setup later, up to a time at which some unit gets free."""
    shop, times, mode, own = window.shop, rows.times, window.shop.modes[number], window.shop.sharing.modes[number]
    calendar, uses = calendar_of(lanes, shop, rows.interval, mode.machine), shop.sharing.uses
    family, free = load(lanes, rows.family, mode.machine), load(lanes, rows.free, mode.machine)
    free, setup = clock_time(calendar, free, on), spread(lanes, times, 0)
    if shop.has_setups:
        setup = setup_for(shop, mode, family) + whole.more_setup
        store_where(lanes, rows.setup, node, on, setup)
    has_setup, ready, set_from = on & (0 - setup), larger(whole.ready, free), larger(free, own.setup_from)
    last_use = own.last_use if anyone(has_setup) else own.first_setup_use
    before = Slot(ready, ready, ready)
    while True:
        if anyone(has_setup):
            set_up = _first_slot(lanes, window, rows, own.setup_calendar, Work(setup, 0 * setup), set_from, has_setup)
            ready = where(has_setup, larger(ready, set_up.end), ready)
        slot = _first_slot(lanes, window, rows, own.calendar, Work(whole.work, whole.unbroken), ready, on)
        ready = _units_ready(lanes, window, rows, own, slot, on)
        is_later = slot.start - ready
        if last_use > own.first_setup_use:
            before = _setup_slot(lanes, window, rows, own, setup, slot.start, has_setup)
        for k in range(own.first_setup_use, last_use):
            chance = first_chance(lanes, window, rows, uses[k], uses[k].units, before.start, before.end, has_setup, 0)
            set_from = where(before.start - chance, larger(set_from, chance), set_from)
            is_later = smaller(is_later, before.start - chance)
        if not anyone(is_later & on & (slot.end - shop.far)):
            break
    for k in range(own.first_setup_use, last_use):
        take(lanes, window, times, uses[k], uses[k].units, before.start, before.end, has_setup)
    for k in range(own.first_use, own.first_setup_use):
        if uses[k].once:
            take(lanes, window, times, uses[k], uses[k].once, slot.start, slot.end, on)
    if shop.has_machine_costs:
        charge(lanes, window, times, mode.machine, on, setup, whole.work)
    if not shop.machines[mode.machine].is_unlimited:
        store(lanes, rows.family, mode.machine, where(on, mode.family, family))
        store_where(lanes, rows.free, mode.machine, on, open_time(calendar, slot.end, on))
    store_where(lanes, times, _load_row(window, LOAD_START), on, slot.start)
    store_where(lanes, times, _load_row(window, LOAD_END), on, slot.end)


@device
def _place_plainly(lanes: Lanes, window: Window, rows: Rows, step: Any, again: bool) -> None:
    shop, times, on = window.shop, rows.times, among(lanes, rows.times, step.lanes)
    mode, own, uses = shop.modes[step.mode], shop.sharing.modes[step.mode], shop.sharing.uses
    start = larger(_ready(lanes, window, times, step.operation, again), load(lanes, rows.free, mode.machine))
    for k in range(own.first_use, own.first_setup_use):
        start = larger(start, free_at(lanes, window, times, uses[k], uses[k].units))
    end = start + mode.duration
    for k in range(own.first_use, own.first_setup_use):
        take(lanes, window, times, uses[k], uses[k].units, start, end, on)
    if not shop.machines[mode.machine].is_unlimited:
        store_where(lanes, rows.free, mode.machine, on, end)
    store_slot(lanes, window, times, step.operation, on, Slot(start, start, end))


@outlined
def place_step(lanes: Lanes, window: Window, rows: Rows, steps: Any, k: int, count: int, again: bool) -> None:
    """As early as it can be; with `again`, no earlier than it is now."""
    shop, times, node, number = window.shop, rows.times, steps[k].operation, steps[k].mode
    mode, own, on = shop.modes[number], shop.sharing.modes[number], among(lanes, times, steps[k].lanes)
    leads, none = on, spread(lanes, times, 0)
    whole = Load(_ready(lanes, window, times, node, again), none + mode.duration, none + mode.unbroken, none)
    if own.group >= 0:
        left = load(lanes, times, _load_row(window, FOLLOWERS))
        leads = on & (left - 1)
        store_where(lanes, times, _load_row(window, FOLLOWERS), on, larger(left - 1, 0))
        if anyone(leads):
            whole = _gather(lanes, window, times, steps, k, count, leads, again)
        store_where(lanes, times, work_row(window, node), on, where(leads, whole.work, -1))
    if anyone(leads):
        _lead(lanes, window, rows, node, number, whole, leads)
    start, end = load(lanes, times, _load_row(window, LOAD_START)), load(lanes, times, _load_row(window, LOAD_END))
    store_slot(lanes, window, times, node, on, Slot(start, start, end))
    for use in range(own.first_use, own.first_setup_use):
        if shop.sharing.uses[use].units:
            take(lanes, window, times, shop.sharing.uses[use], shop.sharing.uses[use].units, start, end, on)


@device
def shared_forwards(lanes: Lanes, window: Window, rows: Rows, steps: Any, count: int, again: bool) -> None:
    for unit in range(window.shop.sharing.units):
        store(lanes, rows.times, window.first_unit + unit, window.units_free[unit])
    store(lanes, rows.times, _load_row(window, FOLLOWERS), 0)
    for k in range(count):
        if window.shop.sharing.modes[steps[k].mode].is_plain:
            _place_plainly(lanes, window, rows, steps[k], again)
        else:
            place_step(lanes, window, rows, steps, k, count, again)


@device
def _wish(lanes: Lanes, window: Window, rows: Rows, node: int, number: int, work: Any, latest: Any, on: Any) -> Slot:
    """The last slot for a load that ends by then, but none before its earliest."""
    shop, times, mode, own = window.shop, rows.times, window.shop.modes[number], window.shop.sharing.modes[number]
    machine, uses = calendar_of(lanes, shop, rows.interval, mode.machine), shop.sharing.uses
    calendar, needed = calendar_of(lanes, shop, rows.interval, own.calendar), load(lanes, rows.free, mode.machine)
    soonest = load(lanes, times, soonest_row(window, node) if shop.has_max_waits else node)
    latest = smaller(latest, clock_time(machine, smaller(needed, open_time(machine, latest, on)), on))
    setup = load(lanes, rows.setup, node) if shop.has_setups else spread(lanes, times, 0)
    has_setup = on & (0 - setup)
    last_use = own.last_use if anyone(has_setup) else own.first_setup_use
    while True:
        latest = larger(latest, soonest)
        slot = place_late(calendar, Work(work, work * min(1, mode.unbroken)), latest, shop.far, on)
        before, sooner = Slot(slot.start, slot.start, slot.start), slot.end
        if anyone(has_setup):
            before = _setup_slot(lanes, window, rows, own, setup, slot.start, has_setup)
        for k in range(own.first_use, last_use):
            is_setup, units = k >= own.first_setup_use, uses[k].units + uses[k].once
            span, wants = before if is_setup else slot, has_setup if is_setup else on
            if units:
                until = 0 - first_chance(lanes, window, rows, uses[k], units, 0 - span.end, 0 - span.start, wants, 1)
                sooner = smaller(sooner, slot.end - span.end + until)
        is_sooner = on & (sooner - slot.end) & (soonest - latest)
        if not anyone(is_sooner):
            break
        latest = where(is_sooner, smaller(sooner, latest - 1), latest)
    for k in range(own.first_use, last_use):
        span, wants = before if k >= own.first_setup_use else slot, has_setup if k >= own.first_setup_use else on
        take(lanes, window, times, uses[k], uses[k].units + uses[k].once, 0 - span.end, 0 - span.start, wants)
    if not shop.machines[mode.machine].is_unlimited:
        begin = where(has_setup, before.start, slot.start)
        store_where(lanes, rows.free, mode.machine, on, open_time(machine, begin, on))
    return slot


@device
def _wish_plainly(lanes: Lanes, window: Window, rows: Rows, node: int, number: int, latest: Any, on: Any) -> None:
    shop, times = window.shop, rows.times
    mode, own, uses = shop.modes[number], shop.sharing.modes[number], shop.sharing.uses
    end = smaller(latest, load(lanes, rows.free, mode.machine))
    for k in range(own.first_use, own.first_setup_use):
        end = smaller(end, 0 - free_at(lanes, window, times, uses[k], uses[k].units))
    end = larger(end, load(lanes, times, soonest_row(window, node) if shop.has_max_waits else node))
    start = end - mode.duration
    for k in range(own.first_use, own.first_setup_use):
        take(lanes, window, times, uses[k], uses[k].units, 0 - end, 0 - start, on)
    if not shop.machines[mode.machine].is_unlimited:
        store_where(lanes, rows.free, mode.machine, on, start)
    store_slot(lanes, window, times, node, on, Slot(start, start, end))


@device
def _tell_followers(
    lanes: Lanes, window: Window, times: Array, steps: Any, k: int, count: int, slot: Slot, on: Any
) -> None:
    for j in range(k + 1, count):
        here, follows = among(lanes, times, steps[j].lanes) & on, spread(lanes, times, 0)
        if window.shop.sharing.modes[steps[j].mode].group >= 0:
            follows = here & load(lanes, times, work_row(window, steps[j].operation))
            store_slot(lanes, window, times, steps[j].operation, follows, slot)
        on = where(here, follows, on)
        if not anyone(on):
            break


@device
def shared_backwards(lanes: Lanes, window: Window, rows: Rows, steps: Any, count: int, again: bool) -> None:
    shop, times, load_end = window.shop, rows.times, _load_row(window, LOAD_END)
    for unit in range(shop.sharing.units):
        store(lanes, times, window.first_unit + unit, window.units_needed[unit])
    store(lanes, times, load_end, shop.far)
    for k in range(count - 1, -1, -1):
        node, number, on = steps[k].operation, steps[k].mode, among(lanes, times, steps[k].lanes)
        wanted = larger(load(lanes, times, node), 0 if again else window.operations[node].target)
        latest = smaller(wanted, needed_time(lanes, window, times, node))
        if shop.sharing.modes[number].is_plain:
            _wish_plainly(lanes, window, rows, node, number, latest, on)
            continue
        work, is_load = spread(lanes, times, shop.modes[number].duration), shop.sharing.modes[number].group >= 0
        if is_load:
            work, latest = load(lanes, times, work_row(window, node)), smaller(latest, load(lanes, times, load_end))
            store_where(lanes, times, load_end, on, where(work, latest, shop.far))
            on = on & (-1 - work)
        if anyone(on):
            slot = _wish(lanes, window, rows, node, number, larger(work, 0), latest, on)
            store_slot(lanes, window, times, node, on, slot)
            _tell_followers(lanes, window, times, steps, k, count if is_load else 0, slot, on)
