"""Random moves on the list. An operation takes along whatever must stay before or after it, so the list stays legal."""

from gpujit.host.building.profiles import FAR
from gpujit.host.building.tables import ALONE, ANOTHER, NONE, WAITED_FOR, Building
from gpujit.host.search.auto.lists.costing import copy_entry, undo
from gpujit.host.search.auto.lists.walk import Kind, Walk
from gpujit.kernels.chance import below, uniform
from gpujit.kernels.compiling.jit import device, outlined

# An operation passes a *rival*, which uses the same machine or pool, or the two change places. Or their whole jobs do.
PASS, EXCHANGE, JOB_PASS, JOB_EXCHANGE, MOVE_START = range(5)
# It takes another machine: any, or that on which it ends first, or any while a rival from there takes its own. Or all
# its job's steps choose theirs anew.
REASSIGN, CHOOSE, TRADE, RECHOOSE = range(5, 9)
# It joins a rival's load, or the two change loads. Or its whole load passes the rival.
JOIN, SWITCH, LOAD_PASS = range(9, 12)
# Its job is given up: left out, or sent to the end to pay its fee. Or one that has been given up comes back to where it
# is on time, perhaps in place of another.
GIVE_UP, BRING_BACK, SUBSTITUTE = range(12, 15)
PICKS = 30  # places that are looked at for such a job


@device
def _touch(walk: Walk, low: int, high: int) -> None:
    state = walk.state[0]
    state.low, state.high = min(state.low, low), max(state.high, high)


@device
def _is_tied(walk: Walk, place: int, in_loads: bool) -> bool:
    """Return whether an entry is in one train with the entry before it, or `in_loads`, in one load."""
    forward, state = walk.passes.forward, walk.state[0]
    if not state.first < place < state.last:
        return False
    operation = forward.shop.operations[forward.entries[place].node]
    is_train = operation.max_wait < FAR and operation.before == forward.entries[place - 1].node
    return is_train or (in_loads and forward.entries[place].joins > 0)


@outlined
def block_end(walk: Walk, place: int, direction: int, in_loads: bool) -> int:
    """Return where the tied entries around a place begin, or where they end."""
    place += int(direction > 0)
    while _is_tied(walk, place, in_loads):
        place += direction
    return place


@device
def _mark_neighbours(walk: Walk, side: Building, node: int) -> None:
    operation, stamp = side.shop.operations[node], walk.state[0].stamp
    walk.steps[min(operation.before, side.shop.size)].mark = stamp
    for k in range(operation.first_part, operation.last_part):
        walk.steps[side.shop.parts[k]].mark = stamp


@outlined
def _shift(walk: Walk, begin: int, end: int, to: int) -> None:
    """Move the entries from `begin` to `end` to just before the place `to`."""
    passes, entries, state, moved = walk.passes, walk.passes.forward.entries, walk.state[0], 0
    if begin <= to <= end:
        return
    step, state.stamp = -1 if to < begin else 1, state.stamp + 1
    free = end - 1 if step < 0 else begin
    for k in range(free, to - 1 if step < 0 else to, step):
        node = entries[k].node
        if begin <= k < end or walk.steps[node].mark == state.stamp:
            copy_entry(entries[k], walk.spare[moved])
            _mark_neighbours(walk, passes.forward if step < 0 else passes.backward, node)
            walk.spare[moved].not_before, moved = entries[k].not_before * (step > 0), moved + 1
        else:
            copy_entry(entries[k], entries[free])
            walk.steps[node].place, free = free, free + step
    for k in range(moved):
        copy_entry(walk.spare[k], entries[free])
        walk.steps[entries[free].node].place, free = free, free + step
    _touch(walk, min(begin, to), max(end, to))


@outlined
def _send(walk: Walk, node: int, place: int, direction: int) -> None:
    """Take an operation out of its load, and send it with its train to just beyond a place."""
    entries, state, own = walk.passes.forward.entries, walk.state[0], walk.steps[node].place
    begin, end = block_end(walk, own, -1, False), block_end(walk, own, 1, False)
    if end < state.last and not entries[begin].joins:
        entries[end].joins = ALONE
    entries[begin].joins, entries[begin].not_before = ALONE, 0
    _touch(walk, begin, min(end + 1, state.last))
    _shift(walk, begin, end, block_end(walk, min(max(place, state.first), state.last - 1), direction, True))


@outlined
def _send_job(walk: Walk, node: int, distance: int, chooses: bool) -> None:
    """Send each of its job's steps in the window so many places."""
    step, state, direction = walk.steps[node], walk.state[0], 1 if distance > 0 else -1
    for k in range(step.job_last - step.job_first):
        other = step.job_last - 1 - k if direction > 0 else step.job_first + k
        place = walk.steps[other].place
        if state.first <= place < state.last:
            walk.passes.forward.entries[place].chooses = chooses
            if not _is_tied(walk, place, False):
                _send(
                    walk,
                    other,
                    (block_end(walk, place, 1, False) - 1 if direction > 0 else place) + distance,
                    direction,
                )


@device
def _rival(walk: Walk, place: int, bits: int, direction: int, count: int) -> int:
    """Return the place of the `count`-th entry of another job that has any of these bits, or of the last such."""
    entries, state, found = walk.passes.forward.entries, walk.state[0], NONE
    job = walk.steps[entries[place].node].job_first
    for k in range(place + direction, state.last if direction > 0 else state.first - 1, direction):
        own = (walk.machine_bit[entries[k].mode] | walk.pool_bits[entries[k].mode]) * (1 - entries[k].is_out)
        if own & bits and walk.steps[entries[k].node].job_first != job:
            found, count = k, count - 1
            if count == 0:
                break
    return found


@device
def _reassign(walk: Walk, place: int, machine: int, is_quickest: bool) -> None:
    """Give an entry its mode on a machine if it has one, and else any other, or the other that ends first."""
    shop, entry = walk.passes.forward.shop, walk.passes.forward.entries[place]
    first, last = shop.operations[entry.node].first_choice, shop.operations[entry.node].last_choice
    mode = shop.choices[first + below(walk.chance, last - first - 1)]
    mode = shop.choices[last - 1] if mode == entry.mode else mode
    for k in range(first, last if machine != NONE else first):
        mode = shop.choices[k] if shop.modes[shop.choices[k]].machine == machine else mode
    entry.mode, entry.chooses = (entry.mode, ANOTHER) if is_quickest else (mode, 0)
    _touch(walk, place, place + 1)


@outlined
def _join(walk: Walk, node: int, other: int) -> None:
    """Make an operation the first of another's load if it comes from behind, and else the last."""
    entries, direction = walk.passes.forward.entries, 1 if walk.steps[other].place > walk.steps[node].place else -1
    _send(walk, node, walk.steps[other].place, direction)
    place = min(walk.steps[node].place + int(direction < 0), walk.state[0].last - 1)
    entries[place].joins = WAITED_FOR
    _touch(walk, place, place + 1)


@device
def _move_start(walk: Walk, place: int) -> None:
    """Let an entry start as early as it can, or at its target, or somewhat earlier or later than it does."""
    entry, draw = walk.passes.forward.entries[place], below(walk.chance, 4)
    duration, step = walk.passes.forward.shop.modes[entry.mode].duration, walk.steps[entry.node]
    distance = 1 + int((1 + 4 * duration << below(walk.chance, 3)) * uniform(walk.chance) ** 3)
    target = walk.passes.target[entry.node]
    if draw == 0 and walk.passes.waiting_pays and target < FAR:
        entry.not_before = max(0, target - duration - distance * below(walk.chance, 2))
    elif entry.not_before and draw < 3:
        entry.not_before = max(0, step.start - distance) * (draw - 1 > 0)
    else:
        entry.not_before = step.start + distance
    _touch(walk, place, place + 1)


@device
def _partner(walk: Walk, place: int, holder: int, direction: int, kind: Kind) -> int:
    """Return the place of the rival that a move goes past, or NONE. With a holder, the count begins there."""
    mode, count = walk.passes.forward.entries[place].mode, below(walk.chance, kind.stride) + int(holder == NONE)
    is_on_machine = walk.machine_bit[mode] != 0 and (kind.action >= REASSIGN or below(walk.chance, 3) == 0)
    bits = walk.machine_bit[mode] | walk.pool_bits[mode] * (not is_on_machine)
    rival = _rival(walk, place if holder == NONE else holder, bits, direction, count) if count else NONE
    return holder if rival == NONE else rival


@device
def _move_jobs(walk: Walk, place: int, rival: int, direction: int, exchanges: bool) -> None:
    node, other = walk.passes.forward.entries[place].node, walk.passes.forward.entries[rival].node
    distance = block_end(walk, rival, direction, False) - block_end(walk, place, direction, False)
    _send_job(walk, node, distance, False)
    if exchanges:
        _send_job(walk, other, block_end(walk, place, -direction, False) - walk.steps[other].place - direction, False)


@device
def _move_among_loads(walk: Walk, place: int, rival: int, direction: int, action: int) -> None:
    entries, state = walk.passes.forward.entries, walk.state[0]
    if action == LOAD_PASS:
        begin, end = block_end(walk, place, -1, True), block_end(walk, place, 1, True)
        _shift(walk, begin, end, block_end(walk, rival, direction, True))
        return
    beside = place - 1 if entries[place].joins else place + 1
    has_mate = entries[max(place, beside)].joins and state.first <= beside < state.last
    mate, other = entries[max(beside, 0)].node, entries[rival].node
    _join(walk, entries[place].node, other)
    if action == SWITCH and has_mate and mate != other:
        _join(walk, other, mate)
    elif action == SWITCH:
        _send(walk, other, place, -direction)


@outlined
def _set_out(walk: Walk, node: int, is_out: int) -> bool:
    """Leave a job out with all that come after it, or take it in with all before it.

    Return False if the window lacks some.
    """
    entries, state, count = walk.passes.forward.entries, walk.state[0], 1
    shop, state.stamp = (walk.passes.backward if is_out else walk.passes.forward).shop, state.stamp + 1
    walk.queue[0] = walk.steps[node].job_first
    walk.steps[walk.queue[0]].mark = state.stamp
    while count > 0:
        count, first = count - 1, walk.queue[count - 1]
        for own in range(first, walk.steps[first].job_last):
            place = walk.steps[own].place
            if not state.first <= place < state.last:
                return False
            entries[place].is_out = is_out
            _touch(walk, place, place + 1)
            for k in range(shop.operations[own].first_part, shop.operations[own].last_part):
                other = walk.steps[walk.steps[shop.parts[k]].job_first]
                if other.mark != state.stamp and entries[other.place].is_out != is_out:
                    walk.queue[count], other.mark, count = other.job_first, state.stamp, count + 1
    return True


@device
def _pays_a_fee(walk: Walk, node: int) -> bool:
    """Return whether an operation, or the last of its job, ends too late in the present schedule."""
    for own in (node, walk.steps[node].job_last - 1):
        step = walk.steps[own]
        if step.start + walk.passes.forward.shop.modes[step.mode].duration > step.fee_time:
            return True
    return False


@outlined
def _give_up(walk: Walk, node: int) -> bool:
    step = walk.steps[node]
    if step.is_optional and (walk.steps[step.job_last - 1].fee_time == FAR or below(walk.chance, 2)):
        return _set_out(walk, node, 1)
    _send_job(walk, node, walk.state[0].last, False)
    return True


@outlined
def _bring_back(walk: Walk, node: int, stride: int) -> bool:
    """Send each step of a job to where it is on time, with some time to spare, or else to its turn by due dates."""
    entries, state, first = walk.passes.forward.entries, walk.state[0], walk.steps[node].job_first
    if walk.steps[node].is_out and not _set_out(walk, node, 0):
        return False
    spare, by_due = int(stride * walk.mean_duration * uniform(walk.chance) ** 2), below(walk.chance, 2)
    for own in range(first, walk.steps[node].job_last):
        step, place = walk.steps[own], state.first
        due = min(step.due, walk.steps[entries[state.last - 1].node].start + 2 * walk.mean_duration)
        time = (
            due
            - walk.passes.forward.shop.modes[step.mode].duration
            - spare * (step.job_last - own) // (step.job_last - first)
        )
        while place < state.last:
            other = walk.steps[entries[place].node]
            is_later = other.due > step.due if by_due else other.start > time
            if is_later and not other.is_out and other.job_first != first:
                break
            place += 1
        if state.first <= step.place < state.last and not _is_tied(walk, step.place, False):
            entries[step.place].chooses = below(walk.chance, 2)
            _send(walk, own, place - int(place > step.place), 1 if place > step.place else -1)
    return True


@outlined
def _pick(walk: Walk, first: int, last: int, is_given_up: bool, rivals: int) -> int:
    """Return the best of so many random operations between two places to bring back or to give up; or NONE."""
    entries, best = walk.passes.forward.entries, NONE
    for _ in range(PICKS * (last > first)):
        entry = entries[first + below(walk.chance, last - first)]
        if walk.worth[entry.node] >= 0 and (entry.is_out > 0 or _pays_a_fee(walk, entry.node)) == is_given_up:
            if best == NONE or (walk.worth[entry.node] > walk.worth[best]) == is_given_up:
                best = entry.node
            rivals -= 1
            if rivals == 0:
                break
    return best


@device
def _change_jobs(walk: Walk, place: int, kind: Kind) -> bool:
    """Give up a job, or bring one back, or both. Return False if that cannot be done."""
    state, rivals = walk.state[0], 1 + kind.is_pressed * below(walk.chance, 8)
    first, last = max(state.first, place - 2 * kind.stride), min(state.last, place + 2 * kind.stride)
    other = NONE if kind.action == BRING_BACK else _pick(walk, first, last, False, rivals)
    if kind.action != GIVE_UP:
        node = _pick(walk, first, last if walk.has_rejection else state.last, True, rivals)
        if node == NONE or not _bring_back(walk, node, kind.stride):
            return False
    return kind.action == BRING_BACK or (other != NONE and _give_up(walk, other))


@outlined
def propose(walk: Walk, place: int, kind: Kind) -> None:
    """Make a move of an entry. The state's `low` and `high` then say which places it has changed."""
    entries, shop, action, holder = walk.passes.forward.entries, walk.passes.forward.shop, kind.action, NONE
    if action >= GIVE_UP and not _change_jobs(walk, place, kind):
        undo(walk)
        walk.state[0].high = 0
    if action >= GIVE_UP or entries[place].is_out:
        return
    direction, waited_for = 2 * below(walk.chance, 2) - 1, walk.steps[entries[place].node].holder
    if kind.is_pressed and waited_for != NONE and walk.steps[waited_for].place >= walk.state[0].first:
        holder = walk.steps[waited_for].place
        place, holder = (holder, place) if (holder < place) == (direction > 0) else (place, holder)
    node, mode = entries[place].node, shop.modes[entries[place].mode]
    has_choices = shop.operations[node].last_choice > shop.operations[node].first_choice + 1
    if (REASSIGN <= action <= TRADE and not has_choices) or (action >= JOIN and mode.group == NONE):
        return
    if action == MOVE_START:
        _move_start(walk, place)
        return
    if REASSIGN <= action <= TRADE:
        _reassign(walk, place, NONE, action == CHOOSE)
        holder = NONE
    rival = _partner(walk, place, holder, direction, kind)
    if action == RECHOOSE:
        _send_job(walk, node, (rival - place) * (rival != NONE), True)
    elif rival == NONE or (action in (REASSIGN, CHOOSE) and below(walk.chance, 2)):
        return
    elif action in (JOB_PASS, JOB_EXCHANGE):
        _move_jobs(walk, place, rival, direction, action == JOB_EXCHANGE)
    elif action >= JOIN:
        _move_among_loads(walk, place, rival, direction, action)
    else:
        other = entries[rival].node
        if action == TRADE:
            _reassign(walk, rival, mode.machine, False)
        _send(walk, node, rival, direction)
        if action in (EXCHANGE, TRADE):
            _send(walk, other, place, -direction)
