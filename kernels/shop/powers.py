"""Exact timing under power costs, in a time that does not depend on the time unit.

While blocks shift, a power cost is taken to be linear over a *reach*. Afterwards each such node is given its true
slope, and the difference is sent through the forest. A node that is wrong again has its reach cut, down to one step
of time, where the model is the cost itself.
"""

from gpujit.kernels.compiling.jit import device, outlined
from gpujit.kernels.shop.forest import Demand, send
from gpujit.kernels.shop.network import NO_ARC, STEEP, Powers, Shop, idle_saved, root_of, touch
from gpujit.kernels.shop.node_cost import linear_cost, linear_piece, power_reach, power_slope
from gpujit.kernels.shop.timing import NO_CUTOFF
from gpujit.kernels.shop.workspace import Workspace


@device
def true_slope(shop: Shop, powers: Powers, mode: int, time: int) -> int:
    slope = linear_piece(shop, mode, time)[0]
    return slope if abs(slope) == STEEP else slope + power_slope(powers, mode, time)


@device
def _trust(shop: Shop, powers: Powers, space: Workspace, node: int) -> None:
    """Let a node keep its slope for half its reach either way, but not across a kink of its linear costs."""
    timing = space.timing
    time, half = timing.time[node], power_reach(powers, space, node) >> 1
    _, low, high = linear_piece(shop, timing.mode[node], time)
    touch(timing, node)
    inside = low < time < high
    timing.low[node] = max(low, time - half) if inside else time
    timing.high[node] = min(high, time + half) if inside else time


@outlined
def refine(shop: Shop, powers: Powers, space: Workspace) -> None:
    timing, root = space.timing, root_of(shop)
    k, correct = 0, 0
    while correct < powers.size:
        mode = powers.mode[k]
        node = shop.operation[mode]
        k = k + 1 if k + 1 < powers.size else 0
        correct += 1
        if timing.mode[node] != mode:
            continue
        time, slope = timing.time[node], timing.slope[node]
        wanted = true_slope(shop, powers, mode, time)
        if slope < wanted:
            wanted = max(slope, true_slope(shop, powers, mode, time - 1))
        if slope == wanted:
            continue
        space.level[node] = min(space.level[node] + 1, 62)
        timing.slope[node] = wanted
        _trust(shop, powers, space, node)
        source, target = (node, root) if wanted > slope else (root, node)
        send(shop, space, Demand(source, target, 0, abs(wanted - slope), NO_ARC), 0, NO_CUTOFF)
        correct = 0
    for k in range(powers.size):
        node = shop.operation[powers.mode[k]]
        if space.level[node] > 0:
            space.level[node] = 0
            _trust(shop, powers, space, node)


@device
def _cost_of_times(shop: Shop, powers: Powers, space: Workspace) -> int:
    timing, curved = space.timing, 0.0
    for k in range(powers.size):
        node = shop.operation[powers.mode[k]]
        if timing.mode[node] == powers.mode[k] and timing.time[node] > powers.due[k]:
            curved += powers.weight[k] * float(timing.time[node] - powers.due[k]) ** powers.exponent[k]
    cost = int(curved + 0.5)
    for node in range(shop.nodes):
        cost += linear_cost(shop, timing.mode[node], timing.time[node])
        if timing.before[node] != root_of(shop):
            cost -= idle_saved(shop, timing.mode[timing.before[node]], timing.mode[node])
    return cost


@device
def make_exact(powers: Powers | None, shop: Shop, space: Workspace) -> bool:
    """Finish a settled timing under power costs. Return whether there are any."""
    if powers is None:
        return False
    refine(shop, powers, space)
    space.timing.value[0] = _cost_of_times(shop, powers, space)
    return True
