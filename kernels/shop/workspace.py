"""The memory in which a shop is timed, and how changes to a timing are kept or undone."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.compiling.pointers import at, narrow, split
from gpujit.kernels.shop.network import GROUP_BITS, Shop, Timing

WAITING, STRAYS, STAMP, WORK = range(4)
WIDE, NARROW = 7, 5  # the fields of a `Timing` that go by node, in 64 and in 32 bits; `length` counts twice


class Edits(NamedTuple):
    """Changes to the network that the timing has not caught up with."""

    counts: Array  # see the names above
    arcs: Array  # those that wait to come into force
    held: Array  # the flow that each carries meanwhile
    stray_tail: Array  # flow left over from arcs that are gone
    stray_head: Array
    stray_flow: Array


class Workspace(NamedTuple):
    timing: Timing
    edits: Edits
    queue: Array
    seen: Array
    level: Array  # how often the reach of a power cost has been halved
    position: Array  # in the sequence that was last timed from scratch
    saved: Array  # the timing that `restore` goes back to


@device
def _half(shop: Shop) -> int:
    """Return the words for a 32-bit cell for each node, and two more."""
    return (shop.nodes + 3) >> 1


@device
def timing_size(shop: Shop) -> int:
    return 1 + 5 * shop.nodes + shop.arcs + NARROW * _half(shop)


@device
def _level_size(powers: object, shop: Shop) -> int:
    return 0 if powers is None else _half(shop)


@device
def _own_size(shop: Shop, edits: int) -> int:
    lists = 2 * _half(shop) + _level_size(shop.powers, shop) + (shop.nodes >> GROUP_BITS) + 2
    return timing_size(shop) + lists + 4 + 5 * edits


@device
def _carve(shop: Shop, own: Array, edits: int, position: Array, saved: Array) -> Workspace:
    n, half, flags = shop.nodes, _half(shop), (shop.nodes >> GROUP_BITS) + 2
    value, time, slope, low, high, load, length, rest = split(own, (1, n, n, n, n, n, shop.arcs))
    parent, via, before, after, mode, changed, queue, seen, rest = split(
        rest, (half, half, half, half, half, flags, half, half)
    )
    forest = narrow(parent), narrow(via), narrow(before), narrow(after), narrow(mode)
    timing = Timing(value, time, slope, low, high, load, length, *forest, changed)
    lists = Edits(*split(rest, (4, edits, edits, edits, edits)))
    return Workspace(timing, lists, narrow(queue), narrow(seen), narrow(at(rest, 4 + 5 * edits)), position, saved)


@device
def trial_size(shop: Shop) -> int:
    return _own_size(shop, shop.move_edits)


@device
def base_size(shop: Shop) -> int:
    return trial_size(shop) + shop.nodes


@device
def carve_trial(shop: Shop, own: Array, base: Array) -> Workspace:
    """Return room to time one move at a time from a shared base, which it only reads.

    With `own` as the base, it is room for that.
    """
    return _carve(shop, own, shop.move_edits, at(base, trial_size(shop)), base)


@device
def workspace_size(shop: Shop) -> int:
    return _own_size(shop, 2 * shop.arcs) + shop.nodes + timing_size(shop)


@device
def carve_workspace(shop: Shop, scratch: Array) -> Workspace:
    """Return room for a search, which edits freely and saves what it accepts."""
    own, position, saved = split(scratch, (_own_size(shop, 2 * shop.arcs), shop.nodes))
    return _carve(shop, own, 2 * shop.arcs, position, saved)


@device
def touch_extras(shop: Shop, timing: Timing) -> None:
    timing.changed[(shop.nodes >> GROUP_BITS) + 1] = 1


@device
def touch_all(shop: Shop, timing: Timing) -> None:
    for group in range((shop.nodes >> GROUP_BITS) + 2):
        timing.changed[group] = 1


@device
def _copy(source: Array, target: Array, first: int, last: int) -> None:
    for k in range(first, last):
        target[k] = source[k]


@outlined
def _copy_changes(nodes: int, arcs: int, changed: Array, source: Array, target: Array) -> None:
    target[0] = source[0]
    half, narrow_from, first = (nodes + 3) >> 1, 1 + 5 * nodes + arcs, 0
    while first < nodes:
        last = first
        while last < nodes and changed[last >> GROUP_BITS]:
            changed[last >> GROUP_BITS] = 0
            last += 1 << GROUP_BITS
        if last > first:
            end = min(last, nodes)
            for field in range(WIDE + NARROW):
                wide = field < WIDE
                begin = 1 + field * nodes if wide else narrow_from + (field - WIDE) * half
                _copy(
                    source, target, begin + (first if wide else first >> 1), begin + (end if wide else (end + 1) >> 1)
                )
        first = last + (1 << GROUP_BITS)
    if changed[(nodes >> GROUP_BITS) + 1]:
        changed[(nodes >> GROUP_BITS) + 1] = 0
        _copy(source, target, 1 + WIDE * nodes, narrow_from)


@device
def save(shop: Shop, space: Workspace) -> None:
    _copy_changes(shop.nodes, shop.arcs, space.timing.changed, space.timing.value, space.saved)


@device
def restore(shop: Shop, space: Workspace) -> None:
    """Undo everything since the last `save`."""
    _copy_changes(shop.nodes, shop.arcs, space.timing.changed, space.saved, space.timing.value)


@device
def forget_edits(shop: Shop, space: Workspace) -> None:
    """Make fresh memory fit for use, but for its timing."""
    for k in range(4):
        space.edits.counts[k] = 0
    for node in range(shop.nodes):
        space.seen[node] = 0
    for node in range(2 * _level_size(shop.powers, shop)):
        space.level[node] = 0
    touch_all(shop, space.timing)
