"""Simulated annealing on a window, a batch of moves at a time.

Lanes only put moves forward. What is taken is timed again alone and in 64 bits, so a sum that wraps does no harm.
"""

from gpujit.kernels.chance import below, bits_of
from gpujit.kernels.compiling.jit import compiled, device, outlined
from gpujit.kernels.compiling.lanes import WIDTH, all_lanes, larger, one_lane, store
from gpujit.kernels.compiling.references import Stack
from gpujit.kernels.shop.lanes.passes import two_pass_cost
from gpujit.kernels.shop.lanes.proposals import propose
from gpujit.kernels.shop.lanes.window import (
    KEY_BITS,
    QUANTILE_BITS,
    QUANTILES,
    Move,
    Window,
    handover_row,
    last_end_row,
    makespan_row,
    rows_for_all,
    rows_for_one,
    start_row,
)

LATE, EARLY = 1, 2
MOST_INSERTED = 64  # places that sorting moves an operation at a time; one that must go further gets there later


@outlined
def time_trial(window: Window) -> int:
    return two_pass_cost(one_lane(), window, rows_for_one(window), window.trial, window.state[0].length)


@device
def _start_of(window: Window, node: int, mode: int) -> int:
    if window.keeps_starts:
        return window.own_times[start_row(window, node)]
    return window.own_times[node] - window.shop.modes[mode].duration


@device
def _key_of(window: Window, node: int, mode: int) -> int:
    """Return an operation's key, and note its mode and its reach."""
    start, end, placed = _start_of(window, node, mode), window.own_times[node], window.placed[node]
    placed.mode, placed.reach = mode, (end - start) << KEY_BITS
    return (start + end) << KEY_BITS


@device
def _sort_trial(window: Window) -> None:
    """Sort the trial by the times that it has just been given. The list is nearly sorted already."""
    order, keys = window.order, window.keys
    for place in range(window.state[0].length):
        node, mode = window.trial[place].operation, window.trial[place].mode
        key, lowest = _key_of(window, node, mode), max(0, place - MOST_INSERTED * window.shop.machine_count)
        while place > lowest and keys[place - 1] > key:
            order[place], keys[place] = order[place - 1], keys[place - 1]
            place -= 1
        order[place], keys[place] = node, key


@device
def _link_machines(window: Window) -> None:
    """Link each machine's operations in order, and leave its last one in `own_family`."""
    none, last, key = window.capacity, window.own_family, -1
    for machine in range(window.shop.machine_count):
        last[machine] = none
    for place in range(window.state[0].length):
        node = window.order[place]
        placed, key = window.placed[node], larger(key + 1, window.keys[place])
        machine = window.shop.modes[placed.mode].machine
        window.keys[place] = placed.key = key
        placed.place, placed.before, placed.after = place, last[machine], none
        if not window.shop.machines[machine].is_unlimited:
            window.placed[last[machine]].after = last[machine] = node


@device
def _mark_costly(window: Window) -> None:
    """Mark the operations that would gain by being earlier, and those that would by being later."""
    state, marks, times = window.state[0], window.marks, window.own_times
    for row in range(makespan_row(window) + 1):
        marks[row] = 0
    for k in range(state.edge_terms + state.terms):
        term = window.edge_terms[k] if k < state.edge_terms else window.terms[k - state.edge_terms]
        late = times[term.row] - term.time
        rate = term.after if late > 0 else term.before
        marks[term.row] |= LATE * int(rate > 0) | EARLY * int((late < 0) & (rate < 0))
    for k in range(state.lags):
        lag = window.lags[k]
        marks[lag.x] |= int(times[lag.x] + lag.length > times[lag.y])
    for k in range(state.exits):
        marks[window.exits[k]] |= int(times[window.exits[k]] == times[makespan_row(window)])
    for machine in range(window.shop.machine_count):
        marks[window.own_family[machine]] |= marks[handover_row(window, machine)] | marks[last_end_row(window, machine)]


@device
def _list_pressed(window: Window) -> None:
    """List operations that start as their machine gets free, on a critical path to a late one or from an early one."""
    marks, times, count = window.marks, window.own_times, 0
    _mark_costly(window)
    for place in range(window.state[0].length if window.waiting_pays else 0):
        node = window.order[place]
        placed, operation = window.placed[node], window.operations[node]
        start = _start_of(window, node, placed.mode)
        held = int(start - window.own_setup[node] <= times[placed.before]) & (placed.before != window.capacity)
        tied = int(start - operation.wait <= times[operation.before]) & (operation.before != window.capacity)
        marks[node] |= (marks[placed.before] & EARLY * held) | (marks[operation.before] & EARLY * tied)
    for place in range(window.state[0].length - 1, -1, -1):
        node = window.order[place]
        placed, operation = window.placed[node], window.operations[node]
        start, counts = _start_of(window, node, placed.mode), (marks[node] | marks[start_row(window, node)]) & LATE
        held = int(start - window.own_setup[node] <= times[placed.before]) & (placed.before != window.capacity)
        marks[placed.before] |= held & counts
        marks[operation.before] |= counts & int(start - operation.wait <= times[operation.before])
        window.pressed[count] = node
        count += held & (counts | marks[placed.before] // EARLY)
    window.state[0].pressed = count


@outlined
def adopt_trial(window: Window, cost: int) -> None:
    """Make the trial, which has just been timed, the present schedule."""
    state = window.state[0]
    _sort_trial(window)
    _link_machines(window)
    _list_pressed(window)
    state.cost = cost
    if cost < state.best_cost:
        state.best_cost = cost
        for place in range(state.length):
            window.best[place] = window.placed[window.order[place]].mode


@device
def time_batch(window: Window) -> None:
    lanes, state = all_lanes(), window.state[0]
    cost = two_pass_cost(lanes, window, rows_for_all(window), window.steps, state.steps)
    store(lanes, window.costs, 0, cost - state.cost)


@device
def _clash(window: Window, one: Move, other: Move) -> bool:
    meet = (one.low <= other.high) & (other.low <= one.high)
    same_job = (one.job == other.job) | (one.job == other.other_job)
    same_job |= (one.other_job == other.job) | (one.other_job == other.other_job)
    return same_job | (meet & (window.shop.has_assemblies | (one.machines & other.machines != 0)))


@device
def _widest_margin(window: Window, passing: int) -> int:
    best = window.slots[0]
    for k in range(1, passing):
        best = window.slots[k] if window.moves[window.slots[k]].margin > window.moves[best].margin else best
    return best


@device
def _passing_lanes(window: Window) -> int:
    """List in `slots` those that pass the annealing test, and count them."""
    passing = draw = 0
    for lane in range(WIDTH):
        draw = draw // QUANTILES if lane & 3 else bits_of(window.chance, WIDTH + lane)
        move, allowed = window.moves[lane], window.state[0].heat * window.shop.quantiles[draw & (QUANTILES - 1)]
        move.change = window.costs[lane]
        move.margin = (allowed >> QUANTILE_BITS) - move.change
        window.slots[passing] = lane
        passing += int(move.margin >= 0) & int(move.count > 0)
    below(window.chance, 1)
    return passing


@device
def _write_trial(window: Window, chosen: int) -> None:
    count = 0
    for k in range(window.state[0].steps):
        step, kept = window.steps[k], window.trial[count]
        kept.operation, kept.mode = step.operation, step.mode
        lanes = step.lanes & chosen
        count += int(lanes == chosen) | (step.is_move & int(lanes != 0))


@outlined
def choose(window: Window) -> None:
    """Take the move that passes by the widest margin, and with it all others that pass and keep out of the way.

    They are timed again together, in 64 bits. That also refuses a ruinous move whose cost wrapped around in its lane.
    """
    state, moves, passing = window.state[0], window.moves, _passing_lanes(window)
    if passing == 0:
        return
    first = _widest_margin(window, passing)
    chosen = expected = 0
    while passing > 0:
        lane, kept = _widest_margin(window, passing), 0
        chosen, expected = chosen | 1 << lane, expected + moves[lane].change
        window.gains[moves[lane].kind] += max(0, -moves[lane].change)
        for k in range(passing):
            window.slots[kept] = window.slots[k]
            kept += 1 - int(_clash(window, moves[lane], moves[window.slots[k]]))
        passing = kept
    for _ in range(2):
        _write_trial(window, chosen)
        cost = time_trial(window)
        if cost - state.cost <= expected + state.heat:
            adopt_trial(window, cost)
            return
        chosen, expected = 1 << first, moves[first].change


@compiled
def anneal_windows(windows: Stack[Window], first: int, last: int, step: int, batches: int) -> None:
    for k in range(first, last, step):
        window = windows[k]
        adopt_trial(window, time_trial(window))
        for _ in range(batches):
            propose(window)
            time_batch(window)
            choose(window)


@compiled
def time_one_by_one(windows: Stack[Window], batches: int) -> int:
    """Anneal the first window, but time each move by itself as well. Return how often the lanes say otherwise."""
    window, faults = windows[0], 0
    adopt_trial(window, time_trial(window))
    for _ in range(batches):
        propose(window)
        time_batch(window)
        for lane in range(WIDTH):
            _write_trial(window, 1 << lane)
            faults += (time_trial(window) - window.state[0].cost - window.costs[lane]) % 2**32 != 0
        choose(window)
    return faults
