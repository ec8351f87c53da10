"""Where an operation goes in the lanes: as early as it can, or as late."""

from typing import Any, NamedTuple

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.lanes import Lanes, fetch, larger, look_up, smaller, store, where
from gpujit.kernels.shop.lanes.open_time import Calendar, clock_time, end_time, first_fit, last_fit
from gpujit.kernels.shop.lanes.window import LaneShop, Mode, Window, busy_row, start_row


class Slot(NamedTuple):
    begun: Any  # in its machine's open time
    start: Any
    end: Any


@device
def setup_for(shop: LaneShop, mode: Mode, family: Any) -> Any:
    """Return a mode's setup after an operation of this family."""
    return look_up(shop.setups, mode.setups, shop.machines[mode.machine].families, family) + mode.own_setup


@device
def ready_time(lanes: Lanes, window: Window, times: Array, node: int) -> Any:
    """Return when its job and its parts let an operation start."""
    operation = window.operations[node]
    ready = larger(fetch(lanes, times, operation.before) + operation.wait, operation.earliest)
    if window.shop.has_assemblies:
        for tie in range(operation.first_tie, operation.first_tie + operation.parts):
            ready = larger(ready, fetch(lanes, times, window.ties[tie]))
    return ready


@device
def needed_time(lanes: Lanes, window: Window, times: Array, node: int) -> Any:
    """Return by when its job and its assemblies need it to end."""
    operation = window.operations[node]
    needed = fetch(lanes, times, start_row(window, operation.after)) - operation.lead
    if window.shop.has_assemblies:
        first = operation.first_tie + operation.parts
        for tie in range(first, first + operation.assemblies):
            needed = smaller(needed, fetch(lanes, times, start_row(window, window.ties[tie])))
    return needed


@device
def place(calendar: Calendar | None, mode: Mode, ready: Any, set_up: Any, on: Any) -> Slot:
    """Return the first slot, if the job is `ready` by the clock and the machine `set_up` by its open time."""
    begun = first_fit(calendar, mode, ready, set_up, on)
    return Slot(begun, clock_time(calendar, begun, on), end_time(calendar, mode, begun + mode.duration, on))


@device
def place_late(calendar: Calendar | None, mode: Mode, latest: Any, needed: Any, on: Any) -> Slot:
    """Return the last slot that ends by `latest` on the clock, and before the machine is `needed` by its open time."""
    done = last_fit(calendar, mode, latest, needed, on)
    end = end_time(calendar, mode, done, on)
    return Slot(done - mode.duration, clock_time(calendar, done - mode.duration, on), end)


@device
def store_where(lanes: Lanes, rows: Array, row: int, on: Any, value: Any) -> None:
    store(lanes, rows, row, where(on, value, fetch(lanes, rows, row)))


@device
def store_slot(lanes: Lanes, window: Window, times: Array, node: int, on: Any, slot: Slot) -> None:
    if window.keeps_starts:
        store_where(lanes, times, start_row(window, node), on, slot.start)
    store_where(lanes, times, node, on, slot.end)


@device
def charge(lanes: Lanes, window: Window, times: Array, mode: Mode, on: Any, setup: Any) -> None:
    rates, busy = window.shop.machines[mode.machine], fetch(lanes, times, busy_row(window)) - mode.processing_cost
    store_where(
        lanes, times, busy_row(window), on, busy + (setup + mode.duration) * rates.idle_cost - setup * rates.setup_cost
    )
