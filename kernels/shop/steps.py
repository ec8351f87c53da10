"""Moves of one operation in a timed shop that are sure to make no cycle. Searches share them."""

from gpujit.kernels.compiling.jit import device, outlined
from gpujit.kernels.shop.network import Shop
from gpujit.kernels.shop.scores import leads_to
from gpujit.kernels.shop.workspace import Workspace


@device
def middle_of(shop: Shop, space: Workspace, node: int) -> int:
    """Return twice the time of an operation's middle."""
    return 2 * space.timing.time[node] + shop.duration[space.timing.mode[node]]


@outlined
def place_after_jump(shop: Shop, space: Workspace, node: int, places: int) -> int:
    """Return the node behind which an operation lands if it goes up to `places` along its machine; or -1."""
    timing, passed = space.timing, node
    for _ in range(abs(places)):
        other = timing.after[passed] if places > 0 else timing.before[passed]
        start, goal = (shop.job_after[node], other) if places > 0 else (other, shop.job_before[node])
        if other >= shop.operations or leads_to(shop, space, start, goal):
            break
        passed = other
    return -1 if passed == node else passed if places > 0 else timing.before[passed]


@device
def place_by_time(shop: Shop, space: Workspace, mode: int, middle: int) -> int:
    """Return the node on another mode's machine behind which its operation gets about this middle; or -1."""
    timing, node = space.timing, shop.operation[mode]
    behind = shop.operations + shop.machine[mode]
    while timing.after[behind] < shop.operations and middle_of(shop, space, timing.after[behind]) < middle:
        behind = timing.after[behind]
    for start, goal in ((shop.job_after[node], behind), (timing.after[behind], shop.job_before[node])):
        if leads_to(shop, space, start, goal):
            return -1
    return behind
