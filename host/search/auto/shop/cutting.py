"""Cuts windows out of a shop's schedule.

What comes before a window is taken at its earliest times. What comes after it is a cost on each machine's last end, and
on each step whose job goes on outside: a gain for ending before the next start, and a dearer loss for ending after it.
Both follow from the *price* of that next operation: the rate at which delaying it makes all behind it late.
"""

from typing import Any, NamedTuple

from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.lanes import one_lane
from gpujit.kernels.compiling.references import Stack
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.shop.lanes.open_time import calendar_of, open_time
from gpujit.kernels.shop.lanes.passes import forwards
from gpujit.kernels.shop.lanes.window import (
    Rows,
    Window,
    handover_row,
    last_end_row,
    makespan_row,
    start_row,
)

GAIN, LOSS = 11, 20  # sixteenths of a price
NEAR = 2  # mean durations: two paths that differ by half of that or less share a price
LEAST_LOSS = 15  # typical rates; with little, the search exploits the edges and drifts upwards


class Cutter(NamedTuple):
    whole: Stack[Window]
    first_term: Array  # by operation of the whole shop
    first_lag: Array
    lags: Array  # by operation: those that it has an end of
    soonest: Rows
    price: Array
    by_machine: Array  # the part of that price that it passes on to the operation before it on its machine
    cause: Array  # the one that gets the rest
    last: Array  # by machine: its operation just before a window,
    next: Array  # and just after
    least_loss: Array  # one cell
    near: int


@device
def _worked(cutter: Cutter, node: int, time: int) -> int:
    """Return a time as open time of an operation's machine."""
    whole = cutter.whole[0]
    machine = whole.shop.modes[whole.placed[node].mode].machine
    return open_time(calendar_of(one_lane(), whole.shop, cutter.soonest.interval, machine), time, -1)


@device
def _own_rate(cutter: Cutter, node: int) -> int:
    whole, rate = cutter.whole[0], 0
    for k in range(cutter.first_term[node], cutter.first_term[node + 1]):
        term = whole.terms[k]
        rate += term.before if cutter.soonest.times[term.row] < term.time else term.after
    if whole.placed[node].after == whole.capacity:
        rate += whole.shop.machines[whole.shop.modes[whole.placed[node].mode].machine].idle_cost
    if cutter.soonest.times[node] == whole.own_times[makespan_row(whole)]:
        rate += whole.edge_terms[whole.shop.machine_count].after
    return rate


@device
def _find_prices(cutter: Cutter) -> None:
    whole, times = cutter.whole[0], cutter.soonest.times
    none = whole.capacity
    own = cutter.soonest
    forwards(
        one_lane(), whole, Rows(own.times, own.setup, own.free, own.family, own.interval), whole.trial, none, False
    )
    for node in range(none):
        cutter.price[node] = 0
    for place in range(none - 1, -1, -1):
        node = whole.order[place]
        operation, start = whole.operations[node], times[start_row(whole, node)]
        cause, ready = none, operation.earliest
        if times[operation.before] + operation.wait > ready:
            cause, ready = operation.before, times[operation.before] + operation.wait
        for tie in range(operation.first_tie, operation.first_tie + operation.parts):
            if times[whole.ties[tie]] > ready:
                cause, ready = whole.ties[tie], times[whole.ties[tie]]
        before, price = whole.placed[node].before, max(0, cutter.price[node] + _own_rate(cutter, node))
        lead = start - ready if start > ready else times[before] + own.setup[node] - start
        share = 0.0 if before == none else min(1.0, max(0.0, 0.5 + lead / cutter.near))
        cutter.price[node], cutter.by_machine[node], cutter.cause[node] = price, int(price * share), cause
        cutter.price[cause] += price - cutter.by_machine[node]
        cutter.price[before] += cutter.by_machine[node]


@outlined
def _add(terms: Any, count: int, row: int, time: int, before: int, after: int) -> int:
    term = terms[count]
    term.row, term.time, term.before, term.after = row, time, before, after
    return count + int(before != 0 or after != 0)


@outlined
def _add_edge(cutter: Cutter, window: Window, row: int, limit: int, outside: int, passed_on: int) -> None:
    """Charge a row of the window for delaying an operation outside."""
    state, price, most = window.state[0], cutter.price[outside], window.shop.far >> 8
    gain, loss = passed_on * GAIN >> 4, (price * LOSS >> 4) + cutter.least_loss[0]
    state.edge_terms = _add(window.edge_terms, state.edge_terms, row, limit, min(gain, most), min(loss, most))


@device
def _inside(whole: Window, window: Window, first: int, node: int) -> int:
    """Return an operation's number in the window that begins at the place `first`."""
    number = whole.placed[node].place - first
    return number if node != whole.capacity and 0 <= number < window.state[0].length else window.capacity


@outlined
def _row_inside(whole: Window, window: Window, first: int, row: int) -> int:
    """Return the window's row for an end or a start of the whole shop; or -1."""
    number = _inside(whole, window, first, row if row < whole.capacity else row - start_row(whole, 0))
    return -1 if number == window.capacity else number if row < whole.capacity else start_row(window, number)


@outlined
def _tie(cutter: Cutter, window: Window, first: int, node: int, other: int, wait: int) -> int:
    """Another operation comes just before or after `node`. Return its number; if it is outside, it sets an edge."""
    whole = cutter.whole[0]
    number, own = _inside(whole, window, first, other), whole.placed[node].place - first
    if number == window.capacity and other != whole.capacity:
        operation = window.operations[own]
        if whole.placed[other].place < first:
            operation.earliest = max(operation.earliest, cutter.soonest.times[other] + wait)
        else:
            limit = whole.own_times[start_row(whole, other)] - wait
            operation.target = min(operation.target, limit)
            passed_on = (cutter.price[other] - cutter.by_machine[other]) * (cutter.cause[other] == node)
            _add_edge(cutter, window, own, limit, other, passed_on)
    return number


@device
def _cut_operation(cutter: Cutter, window: Window, first: int, node: int, ties: int) -> int:
    """Return how many ties the window now has."""
    whole, none = cutter.whole[0], window.capacity
    given, own = whole.operations[node], window.operations[whole.placed[node].place - first]
    own.earliest, own.target, own.job = given.earliest, given.target, given.job
    own.first_choice, own.choices, own.first_tie, own.parts = given.first_choice, given.choices, ties, 0
    own.before = _tie(cutter, window, first, node, given.before, given.wait)
    own.after = _tie(cutter, window, first, node, given.after, given.lead)
    own.wait, own.max_wait = (0, window.shop.far) if own.before == none else (given.wait, given.max_wait)
    own.lead = 0
    if own.after != none:
        own.lead = given.lead + (0 if window.keeps_starts else window.shop.modes[given.after].duration)
    for k in range(given.parts + given.assemblies):
        window.ties[ties] = _tie(cutter, window, first, node, whole.ties[given.first_tie + k], 0)
        if window.ties[ties] != none:
            ties, own.parts = ties + 1, own.parts + int(k < given.parts)
    own.assemblies = ties - own.first_tie - own.parts
    return ties


@device
def _cut_costs(cutter: Cutter, window: Window, first: int, node: int) -> None:
    """A lag with one end outside becomes a term."""
    whole, state = cutter.whole[0], window.state[0]
    for k in range(cutter.first_term[node], cutter.first_term[node + 1]):
        term = whole.terms[k]
        row = _row_inside(whole, window, first, term.row)
        state.terms = _add(window.terms, state.terms, row, term.time, term.before, term.after)
    for k in range(cutter.first_lag[node], cutter.first_lag[node + 1]):
        lag = whole.lags[cutter.lags[k] >> 1]
        x, y = _row_inside(whole, window, first, lag.x), _row_inside(whole, window, first, lag.y)
        if x < 0:
            state.terms = _add(window.terms, state.terms, y, whole.own_times[lag.x] + lag.length, -lag.weight, 0)
        elif y < 0:
            state.terms = _add(window.terms, state.terms, x, whole.own_times[lag.y] - lag.length, 0, lag.weight)
        elif cutter.lags[k] & 1:
            own, state.lags = window.lags[state.lags], state.lags + 1
            own.x, own.y, own.length, own.weight = x, y, lag.length, lag.weight


@device
def _cut_machine(cutter: Cutter, window: Window, machine: int) -> None:
    whole, state, modes = cutter.whole[0], window.state[0], window.shop.modes
    edge, given = window.edges[machine], whole.edges[machine]
    edge.free, edge.family, edge.limit, edge.setups = given.free, given.family, given.limit, given.setups
    last, following, rates = cutter.last[machine], cutter.next[machine], window.shop.machines[machine]
    if rates.is_unlimited:
        return
    if last != whole.capacity:
        edge.free = _worked(cutter, last, cutter.soonest.times[last])
        edge.family = modes[whole.placed[last].mode].family
    if following != whole.capacity:
        mode, start = modes[whole.placed[following].mode], whole.own_times[start_row(whole, following)]
        edge.limit, edge.setups = (
            _worked(cutter, following, start) - mode.own_setup,
            mode.setups * window.shop.has_setups,
        )
        _add_edge(cutter, window, handover_row(window, machine), edge.limit, following, cutter.by_machine[following])
        fee = rates.setup_cost - rates.idle_cost * bool(rates.setup_cost)  # for the setup into what follows
        state.edge_terms = _add(window.edge_terms, state.edge_terms, handover_row(window, machine), 0, fee, fee)
        state.edge_terms = _add(window.edge_terms, state.edge_terms, last_end_row(window, machine), 0, -fee, -fee)
    else:
        end, row = whole.edge_terms[machine], handover_row(window, machine)
        state.edge_terms = _add(window.edge_terms, state.edge_terms, row, end.time, 0, end.after)
        state.terms = _add(window.terms, state.terms, last_end_row(window, machine), 0, 0, rates.idle_cost)


@device
def _cut_makespan(cutter: Cutter, window: Window, first: int) -> None:
    whole, state = cutter.whole[0], window.state[0]
    state.makespan_target = whole.state[0].makespan_target
    for k in range(whole.state[0].exits):
        node = whole.exits[k]
        window.exits[state.exits] = _inside(whole, window, first, node)
        if window.exits[state.exits] != window.capacity:
            state.exits += 1
        else:
            state.makespan_target = max(state.makespan_target, cutter.soonest.times[node])
    rate = whole.edge_terms[whole.shop.machine_count].after
    state.edge_terms = _add(window.edge_terms, state.edge_terms, makespan_row(window), 0, 0, rate)


@compiled
def cut_windows(cutter: Cutter, windows: Stack[Window], firsts: Array, lasts: Array, heat: int) -> None:
    """Fill a window from each range of places. The ranges must not fall."""
    whole, before, after = cutter.whole[0], 0, cutter.whole[0].capacity
    modes = whole.shop.modes
    _find_prices(cutter)
    for machine in range(whole.shop.machine_count):
        cutter.last[machine] = cutter.next[machine] = whole.capacity
    for k in range(len(firsts)):
        window, first, ties = windows[k], firsts[k], 0
        for place in range(before, first):
            cutter.last[modes[whole.placed[whole.order[place]].mode].machine] = whole.order[place]
        for place in range(after - 1, lasts[k] - 1, -1):
            cutter.next[modes[whole.placed[whole.order[place]].mode].machine] = whole.order[place]
        for place in range(after, lasts[k]):
            placed = whole.placed[whole.order[place]]
            cutter.next[modes[placed.mode].machine] = placed.after
        before, after, state = first, lasts[k], window.state[0]
        state.length, state.heat, state.best_cost = after - first, heat, NO_MOVE
        state.edge_terms = state.terms = state.lags = state.exits = 0
        for number in range(state.length):
            node = whole.order[first + number]
            window.trial[number].operation, window.trial[number].mode = number, whole.placed[node].mode
            ties = _cut_operation(cutter, window, first, node, ties)
            _cut_costs(cutter, window, first, node)
        for machine in range(whole.shop.machine_count):
            _cut_machine(cutter, window, machine)
        _cut_makespan(cutter, window, first)
