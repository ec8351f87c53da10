"""Moves past the operations that share a pool, and into, out of and past loads."""

from typing import Any

from gpujit.kernels.compiling.jit import device
from gpujit.kernels.shop.lanes.sending import (
    GIVE_WAY,
    PASS,
    REASSIGN,
    drag,
    is_whole,
    key_past,
    mode_on,
    nearest_on,
    send,
)
from gpujit.kernels.shop.lanes.window import MOST_SENT, Kind, Window

MOST_LOOKED_AT = 40  # places, for a rival


@device
def is_shared_move(sharing: Any, window: Window, node: int, mode: int, draw: int) -> bool:
    """An operation with a pool gets the ordinary moves along its machine too, unless that is unlimited."""
    if sharing is None:
        return False
    old = window.placed[node].mode
    if max(sharing.modes[old].group, sharing.modes[mode].group) >= 0:
        return True
    is_unlimited = window.shop.machines[window.shop.modes[mode].machine].is_unlimited
    return (
        mode == old
        and sharing.modes[mode].last_use > sharing.modes[mode].first_use
        and (is_unlimited or draw >> 30 & 1) > 0
    )


@device
def _rival(window: Window, node: int, bits: int, direction: int, stride: int, draw: int) -> int:
    """One with any of these bits, at a distance whose logarithm is even; or `node` itself if none is near."""
    scale = (draw & 7) >> 1 if stride < 5 else 1 + (draw & 7)
    place, length = window.placed[node].place, window.state[0].length
    most = min(1 << scale, length - 1 - place if direction > 0 else place)
    place += direction * (((draw >> 3) & 255) * most >> 8)
    for _ in range(min(MOST_LOOKED_AT, length - 1 - place if direction > 0 else place)):
        place += direction
        if window.shop.sharing.modes[window.placed[window.order[place]].mode].rivals & bits:
            return window.order[place]
    return node


@device
def _joins(window: Window, node: int) -> int:
    return 0 if node == window.capacity else window.shop.sharing.modes[window.placed[node].mode].joins


@device
def _as(window: Window, mode: int, joins: int) -> int:
    own = window.shop.sharing.modes[mode]
    return mode if own.joins == joins else own.twin


@device
def _end_of_load(window: Window, node: int, direction: int) -> int:
    """Its first operation, or its last."""
    for _ in range(window.state[0].length):
        other = window.placed[node].after if direction > 0 else window.placed[node].before
        if other == window.capacity or not _joins(window, other if direction > 0 else node):
            break
        node = other
    return node


@device
def _key_beside(window: Window, other: int, direction: int) -> int:
    """Just before or after its whole load."""
    return window.placed[_end_of_load(window, other, direction)].key + int(direction > 0)


@device
def _leave(window: Window, count: int, node: int) -> int:
    """If it leads a load, the next one takes over."""
    heir = window.placed[node].after
    if _joins(window, heir) and not _joins(window, node):
        return send(window, count, heir, _as(window, window.placed[heir].mode, 0), window.placed[heir].key)
    return count


@device
def _move_load(window: Window, count: int, node: int, key: int, manner: int) -> int:
    node = _end_of_load(window, node, -1)
    for _ in range(MOST_SENT):
        count, node = drag(window, count, node, window.placed[node].mode, key, manner), window.placed[node].after
        if not _joins(window, node):
            break
    return count


@device
def _exchange(window: Window, count: int, node: int, mode: int, other: int, manner: int) -> int:
    """Each takes the other's place, and its part in a load."""
    if window.operations[node].job == window.operations[other].job:
        return count
    modes, own, theirs = window.shop.modes, window.placed[node], window.placed[other]
    other_mode = theirs.mode
    if modes[mode].machine != modes[own.mode].machine:
        other_mode = mode_on(window, other, modes[own.mode].machine, 0)
    count = drag(window, count, node, _as(window, mode, _joins(window, other)), theirs.key, manner)
    return drag(window, count, other, _as(window, other_mode, _joins(window, node)), own.key, manner)


@device
def plan_shared_move(
    sharing: Any, window: Window, count: int, node: int, mode: int, kind: Kind, direction: int, draw: int
) -> int:
    if sharing is None:
        return count
    placed, machine, way = window.placed, window.shop.modes[mode].machine, draw >> 26 & 7
    is_load = sharing.modes[mode].group >= 0
    if machine != window.shop.modes[placed[node].mode].machine:
        other = nearest_on(window, node, machine, direction)
    else:
        bits = 1 << machine % 31 if is_load and way else sharing.modes[mode].rivals
        other = _rival(window, node, bits, direction, kind.stride, draw >> 13)
    if other == node:
        joins = 1 - _joins(window, node) if machine == window.shop.modes[placed[node].mode].machine else 0
        return send(window, count, node, _as(window, mode, joins), placed[node].key) if is_load or not joins else count
    if kind.action != PASS and kind.action != REASSIGN:
        return _exchange(window, count, node, mode, other, kind.manner)
    is_apart = _end_of_load(window, node, -1) != _end_of_load(window, other, -1)
    if not is_apart:  # The load is cut in two.
        return send(window, count, node, _as(window, mode, 1 - _joins(window, node)), placed[node].key)
    if is_load and way >= 4 and sharing.modes[placed[other].mode].group == sharing.modes[mode].group:
        return drag(window, _leave(window, count, node), node, _as(window, mode, 1), placed[other].key + 1, kind.manner)
    key = _key_beside(window, other, direction)
    if is_load and way < 3 and kind.action == PASS:
        return _move_load(window, count, node, key, kind.manner)
    if not is_load and way & 1 and sharing.modes[placed[other].mode].group < 0:
        key = key_past(window, node, other, direction)
    return drag(window, _leave(window, count, node), node, _as(window, mode, 0), key, kind.manner)


@device
def _sort_sent(window: Window, first: int, count: int) -> None:
    for k in range(first + 1, count):
        sent = window.sent[k]
        node, mode, key = sent.operation, sent.mode, sent.key
        while k > first and window.sent[k - 1].key > key:
            send(window, k, window.sent[k - 1].operation, window.sent[k - 1].mode, window.sent[k - 1].key)
            k -= 1
        send(window, k, node, mode, key)


@device
def pull_tied(sharing: Any, window: Window, first: int, count: int) -> int:
    """Parts give way to their assemblies, and assemblies to their parts, unless their jobs move already."""
    if sharing is None:
        return count
    planned, k = count, first
    while window.shop.has_assemblies and k < count and is_whole(count):
        node, key, k = window.sent[k].operation, window.sent[k].key, k + 1
        own = window.operations[node]
        for tie in range(own.parts + own.assemblies):
            other, side = window.ties[own.first_tie + tie], -1 if tie < own.parts else 1
            is_in_the_way = side * (window.placed[other].key - key) <= 0
            for j in range(first, count if is_in_the_way else first):
                is_in_the_way &= window.operations[window.sent[j].operation].job != window.operations[other].job
            if is_in_the_way:
                nearest = key + side * (window.placed[other if side < 0 else node].reach + 1)
                count = drag(window, count, other, window.placed[other].mode, nearest, GIVE_WAY)
    if count > planned and is_whole(count):
        _sort_sent(window, first, count)
    return count
