"""A batch of random moves, and the one list of steps that times them all.

A move gives some operations new keys. Keys keep rising along every route, so no move can make a cycle.
"""

from typing import Any

from gpujit.kernels.chance import bits_of
from gpujit.kernels.compiling.jit import device, outlined
from gpujit.kernels.compiling.lanes import EVERY_LANE, WIDTH, Lanes, larger, smaller, where
from gpujit.kernels.compiling.warps import meet, member, own_range, sum_before, team_size
from gpujit.kernels.shop.lanes.window import KEY_BITS, MIX, MOST_SENT, Kind, Move, Window

# An operation passes some others on its machine, or changes places with the last of them. Or it goes to another
# machine, and may send one from there to its own.
PASS, EXCHANGE, REASSIGN, TRADE = range(4)
# The rest of its job gives way where it must, keeps its waits, or follows without waiting.
GIVE_WAY, KEEP_WAITS, CLOSE_UP, MANNERS = range(4)
MOST_FOLLOWERS = 14  # on either side; those beyond only give way


@device
def _send(window: Window, count: int, node: int, mode: int, key: int) -> int:
    """Each lane has its own MOST_SENT rows. Its last one takes all that do not fit."""
    sent = window.sent[count]
    sent.operation, sent.mode, sent.key = node, mode, key
    return count + int(is_whole(count))


@device
def is_whole(count: int) -> bool:
    return (count + 1) % MOST_SENT != 0


@device
def _follower_key(window: Window, leader: int, key: int, node: int, direction: int, manner: int) -> int:
    """The key of a job's next or previous step, if `leader` gets `key`."""
    wait = window.operations[node if direction > 0 else leader].wait << (KEY_BITS + 1)
    nearest = key + direction * (window.placed[leader].reach + window.placed[node].reach + wait + 1)
    wanted = window.placed[node].key + (key - window.placed[leader].key if manner == KEEP_WAITS else 0)
    return where(direction * (wanted - nearest) | -int(manner == CLOSE_UP), nearest, wanted)


@outlined
def drag(window: Any, count: int, node: int, mode: int, key: int, manner: int) -> int:
    """Send an operation and what follows it, in route order. Too long a list is cut short; see `is_whole`."""
    first, count = count, _send(window, count, node, mode, key)
    for direction in (-1, 1):
        leader, leader_key = node, key
        for followers in range(MOST_SENT):
            other = window.operations[leader].after if direction > 0 else window.operations[leader].before
            if other == window.capacity:
                break
            own_manner = manner if followers < MOST_FOLLOWERS else GIVE_WAY
            leader, leader_key = other, _follower_key(window, leader, leader_key, other, direction, own_manner)
            if leader_key == window.placed[other].key and own_manner == GIVE_WAY:
                break
            count = _send(window, count, other, window.placed[other].mode, leader_key)
        for k in range((count - first) >> 1 if direction < 0 else 0):
            low, high = window.sent[first + k], window.sent[count - 1 - k]
            low.operation, high.operation = high.operation, low.operation
            low.mode, high.mode = high.mode, low.mode
            low.key, high.key = high.key, low.key
    return count


@device
def _key_past(window: Window, node: int, other: int, direction: int) -> int:
    """Just beyond another operation: ending as it ends, or starting as it starts."""
    return window.placed[other].key + direction * larger(1, window.placed[other].reach - window.placed[node].reach)


@device
def _along_machine(window: Window, node: int, direction: int, stride: int, draw: int) -> int:
    """An operation 1, 2, 3, ... places away, with falling odds; or `node` itself if there is none."""
    for _ in range(12):
        other = window.placed[node].after if direction > 0 else window.placed[node].before
        if other == window.capacity:
            break
        node = other
        if draw & 7 >= stride:
            break
        draw >>= 3
    return node


@device
def _nearest_on(window: Window, node: int, machine: int, direction: int) -> int:
    """The next or previous operation of the list that is on a machine; or `node` itself if none is near."""
    place = window.placed[node].place
    for _ in range(min(window.state[0].length - 1 - place if direction > 0 else place, 3 * window.shop.machine_count)):
        place += direction
        if window.shop.modes[window.placed[window.order[place]].mode].machine == machine:
            return window.order[place]
    return node


@device
def _mode_on(window: Window, node: int, machine: int, draw: int) -> int:
    """An operation's mode on a machine if it has one, and else any other than its present one."""
    operation, choices = window.operations[node], window.shop.choices
    for k in range(operation.first_choice, operation.first_choice + (operation.choices if machine >= 0 else 0)):
        if window.shop.modes[choices[k]].machine == machine:
            return choices[k]
    mode = choices[operation.first_choice + ((draw & 0xFFF) * (operation.choices - 1) >> 12)]
    return choices[operation.first_choice + operation.choices - 1] if mode == window.placed[node].mode else mode


@device
def _plan_move(window: Window, count: int, move: Move, kind: Kind, draw: int) -> int:
    state, placed, modes = window.state[0], window.placed, window.shop.modes
    direction, pick, draw = 2 * (draw & 1) - 1, draw >> 1 & 0xFFFFF, draw >> 21
    if kind.pressed and state.pressed:
        node = window.pressed[pick * state.pressed >> 20]
        node = placed[node].before if direction > 0 else node
    else:
        node = pick * state.length >> 20
    mode = placed[node].mode
    if kind.action >= REASSIGN:
        mode = _mode_on(window, node, -1, draw)
        other = _nearest_on(window, node, modes[mode].machine, 2 * (draw >> 12 & 1) - 1)
        other_mode = _mode_on(window, other, modes[placed[node].mode].machine, draw >> 13)
        key, other_key = placed[node].key, placed[other].key
        if draw >> 25 & 1:
            direction = 1 if other_key > key else -1
            key, other_key = _key_past(window, node, other, direction), _key_past(window, other, node, -direction)
    else:
        other = _along_machine(window, node, direction, kind.stride, draw)
        other_mode = placed[other].mode
        key, other_key = _key_past(window, node, other, direction), _key_past(window, other, node, -direction)
    move.job = move.other_job = window.operations[node].job
    if other != node or mode != placed[node].mode:
        count = drag(window, count, node, mode, key, kind.manner)
    if (kind.action == EXCHANGE or kind.action == TRADE) and window.operations[other].job != move.job:
        move.other_job = window.operations[other].job
        count = drag(window, count, other, other_mode, other_key, kind.manner)
    return count


@device
def _keeps_assemblies(window: Window, first: int, count: int) -> bool:
    """Where both a part and its assembly move, they must also be listed in that order."""
    for k in range(first, count):
        operation = window.operations[window.sent[k].operation]
        for tie in range(operation.parts + operation.assemblies):
            other, side = window.ties[operation.first_tie + tie], 1 if tie < operation.parts else -1
            other_key = window.placed[other].key
            for j in range(first, count):
                if window.sent[j].operation == other:
                    other_key = window.sent[j].key if side * (k - j) > 0 else window.sent[k].key
            if side * (window.sent[k].key - other_key) <= 0:
                return False
    return True


@device
def _place_of(window: Window, key: int) -> int:
    """The first place whose key is no less. The search has no branch to mispredict."""
    low, size = 0, window.state[0].length
    while size > 1:
        half = size >> 1
        low, size = where(window.keys[low + half] - key, low + half, low), size - half
    return low + int(window.keys[low] < key)


@device
def _propose_move(window: Window, lane: int) -> None:
    draw, move, first = bits_of(window.chance, lane), window.moves[lane], lane * MOST_SENT
    kind = window.mix[draw & (MIX - 1)]
    last = _plan_move(window, first, move, kind, draw >> 6)
    if not is_whole(last) or (window.shop.has_assemblies and not _keeps_assemblies(window, first, last)):
        last = first
    low, high, machines = window.capacity, 0, 0
    for k in range(first, last):
        sent = window.sent[k]
        old, sent.place = window.placed[sent.operation].place, _place_of(window, sent.key)
        low, high = smaller(low, smaller(sent.place, old)), larger(high, larger(sent.place, old + 1))
        machines |= 1 << (window.shop.modes[sent.mode].machine & 31)
    move.kind, move.count, move.low, move.high, move.machines = kind.number, last - first, low, high, machines


@device
def _count_sent(window: Window) -> None:
    """Into `slots`, by place; and mark the lanes in which each operation moves."""
    steps = length = window.state[0].length
    for lane in range(WIDTH):
        move = window.moves[lane]
        window.work[move.kind] += move.count + length // WIDTH
        steps += move.count
        for k in range(lane * MOST_SENT, lane * MOST_SENT + move.count):
            sent = window.sent[k]
            sent.rank = window.slots[sent.place]
            window.slots[sent.place] += 1
            window.placed[sent.operation].moving |= 1 << lane
    window.state[0].steps = steps


@device
def _list_present(lanes: Lanes, window: Window) -> None:
    """The present order as steps, with room before each for what is sent there. `slots` then has where that begins."""
    slots, length, listed = window.slots, window.state[0].length, 0
    first, last = own_range(lanes, length + 1)
    for place in range(first, last if team_size(lanes) > 1 else first):
        listed += slots[place] + 1
    listed = sum_before(lanes, listed)
    for place in range(first, min(last, length)):
        slots[place], listed = listed, listed + slots[place] + 1
        step, node = window.steps[listed - 1], window.order[place]
        placed = window.placed[node]
        step.operation, step.mode, step.lanes, step.is_move = node, placed.mode, EVERY_LANE ^ placed.moving, 0
        placed.moving = 0
    if first <= length < last:
        slots[length] = listed


@outlined
def propose(lanes: Lanes, window: Window) -> None:
    """Each lane draws its own move. The steps are the present order, and each sent operation at its new place."""
    for place in range(member(lanes), window.state[0].length + 1, team_size(lanes)):
        window.slots[place] = 0
    for lane in range(member(lanes), WIDTH, team_size(lanes)):
        _propose_move(window, lane)
    meet(lanes)
    if member(lanes) == 0:
        _count_sent(window)
    meet(lanes)
    _list_present(lanes, window)
    meet(lanes)
    for lane in range(member(lanes), WIDTH, team_size(lanes)):
        for k in range(lane * MOST_SENT, lane * MOST_SENT + window.moves[lane].count):
            sent = window.sent[k]
            step = window.steps[window.slots[sent.place] + sent.rank]
            step.operation, step.mode, step.lanes, step.is_move = sent.operation, sent.mode, 1 << lane, 1
    meet(lanes)
