"""Builds a list's window, says what it costs, and takes or undoes the move at hand.

Costs are floats, and only steer: the exact score decides what is kept.
"""

import numpy as np

from gpujit.host.building.profiles import FAR
from gpujit.host.building.serial import advance, ready_time, rewind
from gpujit.host.building.tables import NONE, Entry
from gpujit.host.building.turns import worked_by
from gpujit.host.problem import LEFT_OUT
from gpujit.host.search.auto.lists.walk import ADAPT, BEST_COST, COST, PLAIN, REFILL, SHED, Walk
from gpujit.host.timing.passes import delay
from gpujit.kernels.compiling.jit import device, outlined

LOOK_BACK = 170  # In a long list, no gap is looked for before the start of what is one or two times so far back.
TOO_SOON = 4  # typical rates, for a unit by which the backward pass starts an operation before it could


@device
def own_cost(walk: Walk, node: int, start: int, end: int, counts_early: bool) -> float:
    cost = 0.0
    for k in range(walk.steps[node].first_term, walk.steps[node + 1].first_term):
        late = (start if walk.terms[k].on_start else end) - walk.terms[k].time
        cost += late * (walk.after[k] if late >= 0 else walk.before[k] * counts_early)
        cost += walk.fee[k] if walk.has_payments and late > 0 else 0.0
    return cost


@device
def excess(walk: Walk, node: int) -> int:
    """Return by how much an operation misses its latest times."""
    forward, step = walk.passes.forward, walk.steps[node]
    own, operation = forward.placed[node], forward.shop.operations[node]
    waited = own.start - forward.placed[operation.before].first_lot_end
    late = max(0, own.start - step.latest_start) + max(0, own.end - step.latest_end)
    return 0 if own.is_out else late + max(0, waited - operation.max_wait) + own.lack


@device
def slope(walk: Walk, node: int, mode: int, end: int) -> float:
    """Return what guides the search, and is no part of the cost. Most moves leave a makespan or a fee as it is."""
    if walk.passes.forward.placed[node].is_out:
        return 0.0
    return (
        (walk.urgency[node] * end if walk.has_urgency and end <= walk.steps[node].fee_time else 0.0)
        + walk.gentle[mode]
        + walk.steep[node] * max(0, end + walk.steps[node].tail - walk.state[0].aim)
    )


@device
def _late_cost(walk: Walk, node: int) -> float:
    """Return the part of an operation's cost that no delay can lower."""
    own = walk.passes.forward.placed[node]
    if own.is_out:
        return walk.rejection[node]
    beyond = own.end - walk.steps[node].limit
    edge = beyond * (walk.loss[node] if beyond > 0 else walk.gain[node])
    edge += walk.spill[own.mode] * max(0, own.end - max(own.start, walk.state[0].cut))
    edge += slope(walk, node, own.mode, own.end) + (walk.processing[own.mode] if walk.has_payments else 0.0)
    missed, step = excess(walk, node), walk.steps[node]
    broken = walk.penalty[node] * missed + walk.rejection[node] * (step.job_last - step.job_first) if missed else 0.0
    return own_cost(walk, node, own.start, own.end, False) + broken + edge


@device
def _waiting_cost(walk: Walk, first: int, last: int) -> float:
    """Return what earliness, holding and links cost after the backward pass, and what that adds to lateness."""
    passes, forward, cost = walk.passes, walk.passes.forward, 0.0
    delay(passes, first, last)
    for place in range(first, last):
        node = forward.entries[place].node
        own, start = forward.placed[node], passes.start[node]
        if own.is_out:
            continue
        cost += own_cost(walk, node, start, passes.end[node], True) - own_cost(walk, node, own.start, own.end, False)
        cost += TOO_SOON * walk.rate * max(0, own.start - start)
        if walk.holding[node]:
            before = forward.placed[node - 1]
            cost += walk.holding[node] * max(0, start - passes.end[node - 1] + before.end - before.first_lot_end)
        for k in range(walk.steps[node].first_link, walk.steps[node + 1].first_link):
            link = walk.links[k]
            is_own = link.sign > 0 or not first <= walk.steps[link.other].place < last
            if is_own and not forward.entries[walk.steps[link.other].place].is_out:
                cost += walk.weight[k] * max(0, link.sign * (start - passes.start[link.other]) + link.length)
    return cost


@device
def _shop_cost(walk: Walk, first: int, last: int) -> float:
    """Return the costs of setups, of idle time and of the makespan."""
    passes, forward, shop, cost = walk.passes, walk.passes.forward, walk.passes.forward.shop, 0.0
    makespan = walk.makespan_floor
    for place in range(first, last):
        node = forward.entries[place].node
        own, machine = forward.placed[node], shop.modes[forward.placed[node].mode].machine
        if own.is_out:
            continue
        end = passes.end[node] if passes.waiting_pays else own.end
        makespan = max(makespan, end)
        if walk.has_machine_costs and own.leader == node:
            is_last = own.after == NONE and walk.idle_cost[machine] > 0
            idle = (worked_by(forward, machine, end) if is_last else 0) - own.work - own.setup
            cost += walk.setup_cost[machine] * own.setup + walk.idle_cost[machine] * idle
    return cost + walk.makespan_cost * makespan * (last == shop.size)


@device
def _is_delayed(walk: Walk, place: int) -> bool:
    """Return whether an entry's job or the last work on its machine keeps it from its present start."""
    forward, entry = walk.passes.forward, walk.passes.forward.entries[place]
    free = forward.placed[forward.near[forward.shop.modes[entry.mode].machine]].end
    return max(ready_time(forward, entry.node), free) > walk.steps[entry.node].start


@outlined
def _reconsider(walk: Walk, place: int, manner: int) -> int:
    """Place the next entry as `advance` does, and leave it out if that is cheaper and nothing depends on it."""
    forward, state, entry = walk.passes.forward, walk.state[0], walk.passes.forward.entries[place]
    step, was_out = walk.steps[entry.node], entry.is_out
    if not step.is_alone or was_out != step.is_out or (was_out and manner != REFILL):
        return advance(forward, state.last)
    entry.is_out, entry.is_new, state.high = 0, was_out, max(state.high, place + 1)
    lowest, own = advance(forward, state.last), forward.placed[entry.node]
    entry.is_new, cost = 0, own_cost(walk, entry.node, own.start, own.end, False) + walk.processing[own.mode]
    if cost <= walk.rejection[entry.node] and not excess(walk, entry.node):
        return lowest
    entry.is_out = 1
    rewind(forward, place)
    return min(lowest, advance(forward, state.last))


@outlined
def place_until(walk: Walk, last: int, allowed: float, manner: int) -> float:
    """Build on while lateness is not too far above the present schedule's. Return the most that it was above."""
    forward, state, most = walk.passes.forward, walk.state[0], 0.0
    while forward.count[0].placed < last and most <= allowed:
        place = forward.count[0].placed
        if manner == ADAPT and _is_delayed(walk, place):
            forward.entries[place].chooses, state.high = 1, max(state.high, place + 1)
        lowest = _reconsider(walk, place, manner) if manner >= SHED else advance(forward, state.last)
        count = forward.count[0].placed
        state.valid = min(state.valid, lowest)
        for place in range(max(lowest, state.first), count):
            walk.trial_sums[place + 1] = walk.trial_sums[place] + _late_cost(walk, forward.entries[place].node)
        if count >= state.moved:
            most = max(most, walk.trial_sums[count] - walk.sums[count])
    return most


@outlined
def trial_cost(walk: Walk) -> float:
    """Return the cost of the window, all of which has been placed."""
    first, last = walk.state[0].first, walk.state[0].last
    cost = walk.trial_sums[last] + (_waiting_cost(walk, first, last) if walk.passes.waiting_pays else 0.0)
    return cost + (_shop_cost(walk, first, last) if walk.has_machine_costs or walk.makespan_cost else 0.0)


@device
def copy_entry(source: Entry, target: Entry) -> None:
    target.node, target.mode, target.not_before = source.node, source.mode, source.not_before
    target.joins, target.chooses, target.is_out = source.joins, source.chooses, source.is_out


@outlined
def undo(walk: Walk) -> None:
    state = walk.state[0]
    for place in range(state.low, state.high):
        copy_entry(walk.present[place], walk.passes.forward.entries[place])
        walk.steps[walk.present[place].node].place = place


@outlined
def adopt(walk: Walk, cost: float) -> None:
    """Make the trial the present schedule, and perhaps the best. One that keeps the rules beats all that do not."""
    forward, state = walk.passes.forward, walk.state[0]
    state.culprit, state.valid, state.knows_holders, walk.costs[COST] = NONE, state.last, 0, cost
    for place in range(state.first, state.last):
        entry = forward.entries[place]
        own, step = forward.placed[entry.node], walk.steps[entry.node]
        entry.mode, entry.chooses, walk.sums[place + 1] = own.mode, 0, walk.trial_sums[place + 1]
        step.place, step.mode, step.start, step.not_before, step.is_out = (
            place,
            own.mode,
            own.start,
            entry.not_before,
            own.is_out,
        )
        copy_entry(entry, walk.present[place])
        cost -= slope(walk, entry.node, own.mode, own.end)
        if excess(walk, entry.node) and (state.culprit == NONE or place <= state.pointer):
            state.culprit = entry.node
    start = FAR
    for place in range(state.last - 1, state.first - 1, -1):
        walk.first_start[place] = start = min(
            start, forward.placed[forward.placed[forward.entries[place].node].leader].setup_start
        )
    is_broken = int(state.culprit != NONE)
    if is_broken < state.best_is_broken or (is_broken == state.best_is_broken and cost < walk.costs[BEST_COST]):
        state.best_is_broken, walk.costs[BEST_COST] = is_broken, cost
        for place in range(state.first, state.last):
            node = forward.entries[place].node
            step = walk.steps[node]
            walk.best_mode[place], walk.best_start[node] = step.mode, LEFT_OUT if step.is_out else step.start


@outlined
def rebuild(walk: Walk) -> float:
    """Place the window anew, and return its cost."""
    forward, state = walk.passes.forward, walk.state[0]
    rewind(forward, min(state.first, state.valid))
    walk.trial_sums[state.first] = walk.sums[state.first] = 0.0
    while forward.count[0].placed < state.last:
        place = forward.count[0].placed
        if place >= 2 * LOOK_BACK:
            starts = (
                forward.placed[forward.stack[place - LOOK_BACK]].start,
                forward.placed[forward.stack[place - 2 * LOOK_BACK]].start,
            )
            forward.count[0].settled = min(starts[0], starts[1])
        place_until(walk, min(place + 16, state.last), np.inf, PLAIN)
    forward.count[0].settled = 0
    return trial_cost(walk)
