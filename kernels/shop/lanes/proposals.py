"""A batch of random moves, and the one list of steps that times them all.

A move gives some operations new keys. Keys keep rising along every route, so no move can make a cycle.
"""

from gpujit.kernels.chance import bits_of
from gpujit.kernels.compiling.jit import device, outlined
from gpujit.kernels.compiling.lanes import EVERY_LANE, WIDTH, larger, smaller, where
from gpujit.kernels.shop.lanes.sending import (
    EXCHANGE,
    REASSIGN,
    TRADE,
    along_machine,
    drag,
    is_whole,
    key_past,
    mode_on,
    nearest_on,
)
from gpujit.kernels.shop.lanes.window import MIX, MOST_SENT, Kind, Move, Window


@device
def _plan_move(window: Window, count: int, move: Move, kind: Kind, draw: int) -> int:
    state, placed, modes = window.state[0], window.placed, window.shop.modes
    direction, pick, draw = 2 * (draw & 1) - 1, draw >> 1 & 0xFFFFF, draw >> 21
    if kind.pressed and state.pressed:
        node = window.pressed[pick * state.pressed >> 20]
        node = placed[node].before if direction > 0 and placed[node].before != window.capacity else node
    else:
        node = pick * state.length >> 20
    mode = mode_on(window, node, -1, draw) if kind.action >= REASSIGN else placed[node].mode
    move.job = move.other_job = window.operations[node].job
    if kind.action >= REASSIGN:
        other = nearest_on(window, node, modes[mode].machine, 2 * (draw >> 12 & 1) - 1)
        other_mode = mode_on(window, other, modes[placed[node].mode].machine, draw >> 13)
        key, other_key = placed[node].key, placed[other].key
        if draw >> 25 & 1:
            direction = 1 if other_key > key else -1
            key, other_key = key_past(window, node, other, direction), key_past(window, other, node, -direction)
    else:
        other = along_machine(window, node, direction, kind.stride, draw)
        other_mode = placed[other].mode
        key, other_key = key_past(window, node, other, direction), key_past(window, other, node, -direction)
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
    """Return the first place whose key is no less. The search has no branch to mispredict."""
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
    """Count the operations that are sent to each place into `slots`, and mark the lanes in which each one moves."""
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
def _list_present(window: Window) -> None:
    """List the present order as steps, with room before each for what is sent there.

    `slots` then has where that begins.
    """
    slots, length, listed = window.slots, window.state[0].length, 0
    for place in range(length):
        slots[place], listed = listed, listed + slots[place] + 1
        step, node = window.steps[listed - 1], window.order[place]
        placed = window.placed[node]
        step.operation, step.mode, step.lanes, step.is_move = node, placed.mode, EVERY_LANE ^ placed.moving, 0
        placed.moving = 0
    slots[length] = listed


@outlined
def propose(window: Window) -> None:
    """Each lane draws its own move. The steps are the present order, and each sent operation at its new place."""
    for place in range(window.state[0].length + 1):
        window.slots[place] = 0
    for lane in range(WIDTH):
        _propose_move(window, lane)
    _count_sent(window)
    _list_present(window)
    for lane in range(WIDTH):
        for k in range(lane * MOST_SENT, lane * MOST_SENT + window.moves[lane].count):
            sent = window.sent[k]
            step = window.steps[window.slots[sent.place] + sent.rank]
            step.operation, step.mode, step.lanes, step.is_move = sent.operation, sent.mode, 1 << lane, 1
