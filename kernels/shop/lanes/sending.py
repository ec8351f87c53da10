"""What moves are made of: finding another operation, and sending one to a new key with what follows it."""

from typing import Any

from gpujit.kernels.compiling.jit import device, outlined
from gpujit.kernels.compiling.lanes import larger, where
from gpujit.kernels.shop.lanes.window import KEY_BITS, MOST_SENT, Window

# An operation passes some others on its machine, or changes places with the last of them. Or it goes to another
# machine, and may send one from there to its own.
PASS, EXCHANGE, REASSIGN, TRADE = range(4)
# The rest of its job gives way where it must, keeps its waits, or follows without waiting.
GIVE_WAY, KEEP_WAITS, CLOSE_UP, MANNERS = range(4)
MOST_FOLLOWERS = 14  # on either side; those beyond only give way


@device
def send(window: Window, count: int, node: int, mode: int, key: int) -> int:
    """Note where an operation goes. Each lane has its own MOST_SENT rows. Its last one takes all that do not fit."""
    sent = window.sent[count]
    sent.operation, sent.mode, sent.key = node, mode, key
    return count + int(is_whole(count))


@device
def is_whole(count: int) -> bool:
    return (count + 1) % MOST_SENT != 0


@device
def _follower_key(window: Window, leader: int, key: int, node: int, direction: int, manner: int) -> int:
    """Return the key of a job's next or previous step, if `leader` gets `key`."""
    wait = window.operations[node if direction > 0 else leader].wait << (KEY_BITS + 1)
    first, second = (leader, node) if direction > 0 else (node, leader)
    nearest = key + direction * (window.placed[first].reach + window.placed[second].reach + wait + 1)
    wanted = window.placed[node].key + (key - window.placed[leader].key if manner == KEEP_WAITS else 0)
    return where(direction * (wanted - nearest) | -int(manner == CLOSE_UP), nearest, wanted)


@outlined
def drag(window: Any, count: int, node: int, mode: int, key: int, manner: int) -> int:
    """Send an operation and what follows it, in route order. Too long a list is cut short; see `is_whole`."""
    first, count = count, send(window, count, node, mode, key)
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
            count = send(window, count, other, window.placed[other].mode, leader_key)
        for k in range((count - first) >> 1 if direction < 0 else 0):
            low, high = window.sent[first + k], window.sent[count - 1 - k]
            low.operation, high.operation = high.operation, low.operation
            low.mode, high.mode = high.mode, low.mode
            low.key, high.key = high.key, low.key
    return count


@device
def key_past(window: Window, node: int, other: int, direction: int) -> int:
    """Return a key just beyond another operation: ending as it ends, or starting as it starts."""
    own, passed = window.placed[node], window.placed[other]
    return passed.key + direction * larger(1, passed.reach - own.reach)


@device
def along_machine(window: Window, node: int, direction: int, stride: int, draw: int) -> int:
    """Return an operation 1, 2, 3, ... places away, with falling odds; or `node` itself if there is none."""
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
def nearest_on(window: Window, node: int, machine: int, direction: int) -> int:
    """Return the next or previous operation of the list that is on a machine; or `node` itself if none is near."""
    place = window.placed[node].place
    for _ in range(min(window.state[0].length - 1 - place if direction > 0 else place, 3 * window.shop.machine_count)):
        place += direction
        if window.shop.modes[window.placed[window.order[place]].mode].machine == machine:
            return window.order[place]
    return node


@device
def mode_on(window: Window, node: int, machine: int, draw: int) -> int:
    """Return an operation's mode on a machine if it has one, and else any other than its present one."""
    operation, choices = window.operations[node], window.shop.choices
    for k in range(operation.first_choice, operation.first_choice + (operation.choices if machine >= 0 else 0)):
        if window.shop.modes[choices[k]].machine == machine:
            return choices[k]
    mode = choices[operation.first_choice + ((draw & 0xFFF) * (operation.choices - 1) >> 12)]
    return choices[operation.first_choice + operation.choices - 1] if mode == window.placed[node].mode else mode
