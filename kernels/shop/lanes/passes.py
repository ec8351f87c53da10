"""Two-pass timing, for all lanes in step or for one.

The first pass starts every operation as early as it can. The second, backwards, takes each as near to its target as
there is room for. The cost is an upper bound on that of the exact timing, and a close one where lateness outweighs
earliness. Links and idle time are priced at these times, though they do not move them.
"""

from typing import Any

from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.compiling.lanes import Lanes, among, anyone, fetch, larger, look_up, smaller, spread, store, where
from gpujit.kernels.shop.lanes.open_time import calendar_of
from gpujit.kernels.shop.lanes.placing import (
    charge,
    needed_time,
    place,
    place_late,
    ready_time,
    setup_for,
    store_slot,
    store_where,
)
from gpujit.kernels.shop.lanes.window import (
    Rows,
    Window,
    busy_row,
    handover_row,
    last_end_row,
    makespan_row,
    soonest_row,
    start_row,
)

MOST_PASSES = 4  # each way, while operations must be moved to keep a max_wait


@outlined
def forwards(lanes: Lanes, window: Window, rows: Rows, steps: Any, count: int, again: bool) -> None:
    """Make the forward pass. With `again`, nothing starts earlier than it does now."""
    shop, times = window.shop, rows.times
    for machine in range(shop.machine_count):
        store(lanes, rows.free, machine, window.edges[machine].free)
        store(lanes, rows.family, machine, window.edges[machine].family)
    store(lanes, times, window.capacity, 0)
    store(lanes, times, busy_row(window), 0)
    for k in range(count):
        node, mode, on = steps[k].operation, shop.modes[steps[k].mode], among(lanes, times, steps[k].lanes)
        machine, duration, ready = mode.machine, mode.duration, ready_time(lanes, window, times, node)
        takes_turns = not shop.machines[machine].is_unlimited
        if again:
            ready = larger(ready, fetch(lanes, times, start_row(window, node)))
        was_free = free = fetch(lanes, rows.free, machine)
        if shop.has_setups:
            family = fetch(lanes, rows.family, machine)
            if takes_turns:
                store(lanes, rows.family, machine, where(on, mode.family, family))
            setup = setup_for(shop, mode, family)
            store_where(lanes, rows.setup, node, on, setup)
            free = free + setup
        if shop.has_machine_costs:
            charge(lanes, window, times, mode, on, free - was_free)
        slot = place(calendar_of(lanes, shop, rows.interval, machine), mode, ready, free, on)
        store_slot(lanes, window, times, node, on, slot)
        if takes_turns:
            store_where(lanes, rows.free, machine, on, slot.begun + duration)


@outlined
def _backwards(lanes: Lanes, window: Window, rows: Rows, steps: Any, count: int, again: bool) -> None:
    """Make the backward pass. With `again`, nothing ends later than it does now."""
    shop, times = window.shop, rows.times
    for machine in range(shop.machine_count):
        edge, last_end = window.edges[machine], fetch(lanes, times, last_end_row(window, machine))
        setup = look_up(shop.setups, edge.setups, shop.machines[machine].families, fetch(lanes, rows.family, machine))
        store(lanes, rows.free, machine, larger(last_end, edge.limit - setup))
    for k in range(count - 1, -1, -1):
        node, mode, on = steps[k].operation, shop.modes[steps[k].mode], among(lanes, times, steps[k].lanes)
        machine, wanted = (
            mode.machine,
            larger(fetch(lanes, times, node), 0 if again else window.operations[node].target),
        )
        latest, needed = smaller(wanted, needed_time(lanes, window, times, node)), fetch(lanes, rows.free, machine)
        slot = place_late(calendar_of(lanes, shop, rows.interval, machine), mode, latest, needed, on)
        store_slot(lanes, window, times, node, on, slot)
        worked = slot.begun
        if shop.has_machine_costs:
            row = last_end_row(window, machine)
            store_where(lanes, times, row, on, larger(fetch(lanes, times, row), worked + mode.duration))
        if shop.has_setups:
            worked = worked - fetch(lanes, rows.setup, node)
        if not shop.machines[machine].is_unlimited:
            store_where(lanes, rows.free, machine, on, worked)


@device
def _excess_wait(lanes: Lanes, window: Window, times: Array, node: int) -> Any:
    operation = window.operations[node]
    waited = fetch(lanes, times, start_row(window, node)) - fetch(lanes, times, operation.before)
    return larger(waited - operation.max_wait, 0)


@device
def _shift(lanes: Lanes, window: Window, times: Array, node: int, by: Any) -> None:
    store(lanes, times, node, fetch(lanes, times, node) + by)
    store(lanes, times, start_row(window, node), fetch(lanes, times, start_row(window, node)) + by)


@device
def _put_off(lanes: Lanes, window: Window, times: Array) -> bool:
    """Delay what the next step of its job would wait too long for. Return whether there was any."""
    most = spread(lanes, times, 0)
    for node in range(window.state[0].length - 1, -1, -1):
        if window.operations[node].max_wait < window.shop.far:
            excess = _excess_wait(lanes, window, times, node)
            _shift(lanes, window, times, window.operations[node].before, excess)
            most = larger(most, excess)
    return anyone(0 - most)


@device
def _bring_forward(lanes: Lanes, window: Window, times: Array) -> bool:
    """Advance what waits too long, but not beyond its earliest time. Return whether there was any."""
    most = spread(lanes, times, 0)
    for node in range(window.state[0].length):
        if window.operations[node].max_wait < window.shop.far:
            room = fetch(lanes, times, node) - fetch(lanes, times, soonest_row(window, node))
            excess = smaller(_excess_wait(lanes, window, times, node), room)
            _shift(lanes, window, times, node, 0 - excess)
            most = larger(most, excess)
    return anyone(0 - most)


@device
def _price(lanes: Lanes, times: Array, terms: Any, count: int) -> Any:
    cost = spread(lanes, times, 0)
    for k in range(count):
        late = fetch(lanes, times, terms[k].row) - terms[k].time
        cost = cost + late * where(late, terms[k].before, terms[k].after)
    return cost


@device
def _note_edges(lanes: Lanes, window: Window, rows: Rows) -> None:
    shop, state, times = window.shop, window.state[0], rows.times
    for machine in range(shop.machine_count):
        free, family = fetch(lanes, rows.free, machine), fetch(lanes, rows.family, machine)
        setup = look_up(shop.setups, window.edges[machine].setups, shop.machines[machine].families, family)
        store(lanes, times, handover_row(window, machine), free + setup)
        store(lanes, times, last_end_row(window, machine), free)
    makespan = spread(lanes, times, state.makespan_target)
    for k in range(state.exits):
        makespan = larger(makespan, fetch(lanes, times, window.exits[k]))
    store(lanes, times, makespan_row(window), makespan)
    store(lanes, times, start_row(window, window.capacity), makespan)
    store(lanes, times, window.capacity, makespan)


@outlined
def two_pass_cost(lanes: Lanes, window: Window, rows: Rows, steps: Any, count: int) -> Any:
    """Return each lane's cost, less a constant. The times stay in `rows`."""
    shop, state, times = window.shop, window.state[0], rows.times
    passes = MOST_PASSES if shop.has_max_waits else 1
    for done in range(passes):
        if done and not _put_off(lanes, window, times):
            break
        forwards(lanes, window, rows, steps, count, done > 0)
    _note_edges(lanes, window, rows)
    cost = _price(lanes, times, window.edge_terms, state.edge_terms) - fetch(lanes, times, busy_row(window))
    for node in range(state.length if shop.has_max_waits else 0):
        store(lanes, times, soonest_row(window, node), fetch(lanes, times, node))
    for done in range(passes if window.waiting_pays else 0):
        if done and not _bring_forward(lanes, window, times):
            break
        _backwards(lanes, window, rows, steps, count, done > 0)
    for k in range(state.lags):
        lag = window.lags[k]
        cost = cost + larger(fetch(lanes, times, lag.x) + lag.length - fetch(lanes, times, lag.y), 0) * lag.weight
    return cost + _price(lanes, times, window.terms, state.terms)
