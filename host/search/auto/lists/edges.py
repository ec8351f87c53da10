"""What a window pays for delaying the operations behind it.

Each of those has a *price*: the rate at which delaying it makes all behind it late. It passes that on to whatever it
has waited for. At the window's edge, the price falls on a step of its job, or on the time of a machine or a pool.
"""

from gpujit.host.building.tables import NONE
from gpujit.host.search.auto.lists.costing import excess, own_cost, slope
from gpujit.host.search.auto.lists.walk import PRICE_BITS, Walk
from gpujit.kernels.compiling.jit import device, outlined

GAIN, LOSS, LEAST_LOSS = 0.7, 1.25, 1.0  # The first two are shares of a price, and the last is in typical rates.
MOST_RIVALS = 100  # places that are looked at for who has held an operation up


@device
def _own_rate(walk: Walk, node: int, makespan: int) -> float:
    own = walk.passes.forward.placed[node]
    if own.is_out:
        return 0.0
    rate = own_cost(walk, node, own.start + 1, own.end + 1, False) - own_cost(walk, node, own.start, own.end, False)
    rate += slope(walk, node, own.mode, own.end + 1) - slope(walk, node, own.mode, own.end)
    return rate + walk.penalty[node] * (excess(walk, node) > 0) + walk.makespan_cost * (own.end == makespan)


@outlined
def _holder(walk: Walk, place: int, ready: int) -> int:
    """Return the rival that has ended last before an operation began, if that was after it was ready; or NONE."""
    forward, holder = walk.passes.forward, NONE
    own = forward.placed[forward.entries[place].node]
    bits, begin = walk.machine_bit[own.mode] | walk.pool_bits[own.mode], forward.placed[own.leader].setup_start
    for k in range(place - 1, max(-1, place - MOST_RIVALS), -1):
        other = forward.placed[forward.entries[k].node]
        if ready >= begin:
            break
        if ready < other.end <= own.start and bits & (walk.machine_bit[other.mode] | walk.pool_bits[other.mode]):
            holder, ready = forward.entries[k].node, other.end
    return holder


@device
def _follow(walk: Walk, before: int, node: int, wait: int, is_cause: bool) -> None:
    """Pass a price on to an earlier step or a part. If that is not behind the window, it pays for a delay."""
    forward, step, price = walk.passes.forward, walk.steps[before], walk.price[node]
    walk.price[before] += price * is_cause
    if step.place < walk.state[0].last:
        limit = forward.placed[node].start - wait
        step.limit = min(step.limit, limit) if walk.loss[before] else limit
        walk.gain[before] += GAIN * price * is_cause
        walk.loss[before] += LOSS * price + LEAST_LOSS * walk.rate


@device
def _ready(walk: Walk, place: int) -> tuple[int, int]:
    """Return the earlier step or the part that an entry has waited for last, or NONE; and when it was ready."""
    forward, shop, cause = walk.passes.forward, walk.passes.forward.shop, NONE
    operation = shop.operations[forward.entries[place].node]
    ready = max(operation.release, forward.entries[place].not_before)
    if operation.before < shop.size and forward.placed[operation.before].first_lot_end + operation.wait >= ready:
        cause, ready = operation.before, forward.placed[operation.before].first_lot_end + operation.wait
    for k in range(operation.first_part, operation.last_part):
        if forward.placed[shop.parts[k]].end > ready:
            cause, ready = shop.parts[k], forward.placed[shop.parts[k]].end
    return cause, ready


@outlined
def find_holders(walk: Walk) -> None:
    """Note whom each critical operation of the window has waited for. The present schedule must be placed."""
    forward, state, makespan = walk.passes.forward, walk.state[0], 0
    for place in range(state.first, state.last):
        node = forward.entries[place].node
        walk.price[node], makespan = 0.0, max(makespan, forward.placed[node].end)
    for place in range(state.last - 1, state.first - 1, -1):
        node = forward.entries[place].node
        own, step = forward.placed[node], walk.steps[node]
        is_late = walk.gain[node] > 0 or (walk.spill[own.mode] > walk.least_spill and own.end > state.cut)
        step.holder = NONE
        if walk.price[node] > 0 or is_late or _own_rate(walk, node, makespan) > 0:
            cause, ready = _ready(walk, place)
            step.holder = _holder(walk, place, ready)
            walk.price[
                forward.shop.size if max(cause, step.holder) == NONE else cause if step.holder == NONE else step.holder
            ] = 1.0
    state.knows_holders = 1


@device
def _pass_on(walk: Walk, place: int) -> None:
    forward, shop = walk.passes.forward, walk.passes.forward.shop
    node, (cause, ready) = forward.entries[place].node, _ready(walk, place)
    operation, own = shop.operations[node], forward.placed[node]
    holder = _holder(walk, place, ready)
    if own.is_out:
        return
    if operation.before < shop.size:
        overlap = forward.placed[operation.before].end - forward.placed[operation.before].first_lot_end
        _follow(walk, operation.before, node, operation.wait - overlap, holder == NONE and cause == operation.before)
    for k in range(operation.first_part, operation.last_part):
        _follow(walk, shop.parts[k], node, 0, holder == NONE and cause == shop.parts[k])
    if holder != NONE and walk.steps[holder].place >= walk.state[0].last:
        walk.price[holder] += walk.price[node]
    elif holder != NONE:
        other = forward.placed[holder].mode
        bits = walk.machine_bit[own.mode] & walk.machine_bit[other] or walk.pool_bits[own.mode] & walk.pool_bits[other]
        count = 0
        for bit in range(PRICE_BITS):
            count += bits >> bit & 1
        for bit in range(PRICE_BITS):
            walk.bit_price[bit] += (bits >> bit & 1) * walk.price[node] / count


@outlined
def clear_edges(walk: Walk) -> None:
    shop = walk.passes.forward.shop
    for node in range(shop.size):
        walk.gain[node] = walk.loss[node] = walk.price[node] = 0.0
        for k in range(shop.operations[node].first_choice, shop.operations[node].last_choice):
            walk.spill[shop.choices[k]] = 0.0


@outlined
def set_edges(walk: Walk) -> None:
    """Work out what delays at the window's end cost. The whole list must be placed, and the edges clear."""
    forward, shop, state, makespan = walk.passes.forward, walk.passes.forward.shop, walk.state[0], 0
    for bit in range(PRICE_BITS):
        walk.bit_price[bit] = 0.0
    for node in range(shop.size):
        makespan = max(makespan, forward.placed[node].end)
    state.cut = makespan
    for place in range(shop.size - 1, state.last - 1, -1):
        node = forward.entries[place].node
        walk.price[node] += _own_rate(walk, node, makespan)
        _pass_on(walk, place)
    state.cut = forward.placed[forward.entries[state.last - 1].node].start - walk.mean_duration
    for place in range(state.first, state.last):
        operation = shop.operations[forward.entries[place].node]
        for k in range(operation.first_choice, operation.last_choice):
            mode = shop.choices[k]
            walk.spill[mode] = walk.least_spill * (state.last < shop.size)
            is_load = shop.modes[mode].group != NONE
            for bit in range(PRICE_BITS):
                own = (walk.machine_bit[mode] >> bit & 1) * (walk.share[mode] if is_load else 1.0)
                walk.spill[mode] += walk.bit_price[bit] * (own + (walk.pool_bits[mode] >> bit & 1) * walk.share[mode])
