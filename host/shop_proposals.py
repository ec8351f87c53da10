"""Random moves for annealing a job shop. Each edits the machine orders without making a cycle."""

from typing import NamedTuple

from gpujit.host.chance import below, uniform
from gpujit.host.flow import leads_to
from gpujit.host.shop_network import Network
from gpujit.kernels.jit import Array, device, outlined
from gpujit.kernels.shop import Shop, Workspace, machine_flow
from gpujit.kernels.shop_timing import relocate


class Targets(NamedTuple):
    """Operations that are being moved to new times. A *key* is twice the time of an operation's middle."""

    key: Array  # by operation
    moved: Array  # by operation: the number of the proposal that last moved it
    number: Array  # one cell


@device
def critical_operation(shop: Shop, space: Workspace, chance: Array) -> int:
    """An operation that the one before it on its machine presses on; failing that, any."""
    node = 0
    for _ in range(40):
        node = below(chance, shop.operations)
        if machine_flow(space.timing, node) > 0 and space.timing.before[node] < shop.operations:
            break
    return node


@device
def jump(network: Network, space: Workspace, node: int, places: int) -> bool:
    """Move an operation up to `places` later on its machine, or earlier if that is negative."""
    shop, timing = network.shop, space.timing
    passed = node
    for _ in range(abs(places)):
        other = timing.after[passed] if places > 0 else timing.before[passed]
        if other >= shop.operations:
            break
        start, goal = (shop.job_after[node], other) if places > 0 else (other, shop.job_before[node])
        if start < shop.operations and goal < shop.operations and leads_to(network, space, start, goal):
            break
        passed = other
    if passed != node:
        relocate(shop, space, node, passed if places > 0 else timing.before[passed])
    return passed != node


@device
def key_of(shop: Shop, space: Workspace, targets: Targets, node: int) -> int:
    if targets.moved[node] == targets.number[0]:
        return targets.key[node]
    return 2 * space.timing.time[node] + shop.duration[node]


@outlined
def _place(shop: Shop, space: Workspace, targets: Targets, node: int, key: int) -> None:
    """Machine orders stay sorted by key, and callers keep keys rising along routes, so there can be no cycle."""
    timing = space.timing
    targets.key[node], targets.moved[node] = key, targets.number[0]
    behind = timing.before[node]
    while behind < shop.operations and key_of(shop, space, targets, behind) > key:
        behind = timing.before[behind]
    ahead = timing.after[node]
    while ahead < shop.operations and key_of(shop, space, targets, ahead) < key:
        behind, ahead = ahead, timing.after[ahead]
    relocate(shop, space, node, behind)


@outlined
def drag(shop: Shop, space: Workspace, targets: Targets, node: int, key: int, mode: int) -> None:
    """Move an operation to a key. The rest of its job yields (mode 0), keeps its waits (1) or closes up (2)."""
    distance = key - key_of(shop, space, targets, node)
    _place(shop, space, targets, node, key)
    for direction in (1, -1):
        last, last_key = node, key
        while True:
            other = shop.job_after[last] if direction > 0 else shop.job_before[last]
            if other >= shop.operations:
                break
            nearest = last_key + direction * max(1, shop.duration[last] + shop.duration[other])
            wanted = key_of(shop, space, targets, other) + (distance if mode == 1 else 0)
            if mode == 2 or direction * (wanted - nearest) < 0:
                wanted = nearest
            elif mode == 0:
                break
            _place(shop, space, targets, other, wanted)
            last, last_key = other, wanted


@device
def same_job(shop: Shop, a: int, b: int) -> bool:
    node = min(a, b)
    while node < max(a, b):
        node = shop.job_after[node]
    return node == max(a, b)


@device
def some_places(chance: Array) -> int:
    """1, 2, 3, ... with falling odds."""
    places = 1
    while uniform(chance) < 0.55:
        places += 1
    return places
