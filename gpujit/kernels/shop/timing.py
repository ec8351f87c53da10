"""Times a job shop from scratch, or warm after its machine orders were edited."""

from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.shop.forest import Demand, send
from gpujit.kernels.shop.network import NO_ARC, STEEP, Shop, describe_arc, root_of, violation
from gpujit.kernels.shop.node_cost import piece_beside
from gpujit.kernels.shop.workspace import STRAYS, WAITING, Workspace, forget_edits

NO_CUTOFF = (1 << 63) - 1


@device
def _enforce(shop: Shop, space: Workspace, arc: int, flow: int, cutoff: int) -> bool:
    """Bring an arc that carries `flow` into force: it must end up tight, or slack and empty."""
    tail, head, length = describe_arc(shop, space.timing, arc)
    excess = space.timing.time[tail] + length - space.timing.time[head]
    within = True
    if excess > 0:
        within = send(shop, space, Demand(tail, head, excess, STEEP, 2 * arc + 1), -flow, cutoff)
    elif flow > 0:
        within = send(shop, space, Demand(head, tail, -excess, flow, 2 * arc), flow, cutoff)
    space.timing.length[arc] = length
    return within


@outlined
def settle(shop: Shop, space: Workspace, cutoff: int) -> bool:
    """Make the timing optimal after edits. False, and fit only for `restore`, once the cost must exceed `cutoff`."""
    timing, edits = space.timing, space.edits
    waiting, strays = edits.counts[WAITING], edits.counts[STRAYS]
    edits.counts[WAITING] = edits.counts[STRAYS] = 0
    for k in range(waiting):
        timing.value[0] += edits.held[k] * violation(shop, timing, edits.arcs[k])
    # Stray flow counts as an arc of length 0 until it has been sent back.
    for k in range(strays):
        timing.value[0] += edits.stray_flow[k] * (timing.time[edits.stray_tail[k]] - timing.time[edits.stray_head[k]])
    for k in range(strays):
        tail, head = edits.stray_tail[k], edits.stray_head[k]
        gap = timing.time[head] - timing.time[tail]
        send(shop, space, Demand(head, tail, gap, edits.stray_flow[k], NO_ARC), 0, NO_CUTOFF)
    if timing.value[0] > cutoff:
        return False
    for k in range(waiting):  # noqa: SIM110 (Numba has no generators)
        if not _enforce(shop, space, edits.arcs[k], edits.held[k], cutoff):
            return False
    return True


@device
def _reset(shop: Shop, space: Workspace, sequence: Array, length: int) -> None:
    """Put every node at its ideal time, with no arc in force."""
    timing, root = space.timing, root_of(shop)
    forget_edits(shop, space)
    for arc in range(shop.arcs):
        timing.length[arc] = -2 * shop.far
    for node in range(shop.nodes):
        timing.mode[node] = node if node < shop.operations else node + shop.modes - shop.operations
        timing.parent[node] = timing.before[node] = timing.after[node] = root
        timing.via[node], timing.load[node], space.position[node] = NO_ARC, 0, -1
    for position in range(length):
        timing.mode[shop.operation[sequence[position]]] = sequence[position]
    value = 0
    for node in range(shop.nodes):
        timing.time[node] = timing.low[node] = timing.high[node] = shop.ideal[timing.mode[node]]
        timing.slope[node] = shop.ideal_slope[node]
        value += shop.ideal_cost[timing.mode[node]]
    timing.value[0] = value
    for machine in range(shop.machines):
        timing.before[shop.operations + shop.machines + machine] = shop.operations + machine


@device
def _slide(shop: Shop, space: Workspace, node: int, arc: int, distance: int) -> None:
    """Hang a new operation straight from the arc that delays it, if the delay is free."""
    timing = space.timing
    slope, low, high = piece_beside(shop, space, node, 1)
    if slope == timing.slope[node] and timing.time[node] + distance <= high and shop.pull[arc] == 0:
        timing.time[node] += distance
        timing.low[node], timing.high[node] = low, high
        timing.parent[node], timing.via[node] = describe_arc(shop, timing, arc)[0], 2 * arc


@outlined
def time_sequence(shop: Shop, space: Workspace, sequence: Array, length: int) -> None:
    """Block left-shift timing: add the operations in order, each at its ideal time, and enforce the arcs into it.

    Operations that are not in the sequence keep their routes but take no machine time.
    """
    timing, root = space.timing, root_of(shop)
    _reset(shop, space, sequence, length)
    for position in range(length):
        node = shop.operation[sequence[position]]
        end = shop.operations + shop.machines + shop.machine[sequence[position]]
        before = timing.before[end]
        timing.after[before], timing.before[node], timing.before[end] = node, before, node
        timing.value[0] -= shop.idle_cost * describe_arc(shop, timing, node)[2]
        space.position[node] = position
        arc, arcs = node, 1
        if shop.job_before[node] != root:
            arcs = 2
            if violation(shop, timing, shop.nodes + node) > violation(shop, timing, node):
                arc += shop.nodes  # The worse one first: that mostly settles the other too.
        if violation(shop, timing, arc) > 0:
            _slide(shop, space, node, arc, violation(shop, timing, arc))
        for _ in range(arcs):
            _enforce(shop, space, arc, shop.pull[arc], NO_CUTOFF)
            arc = shop.nodes + 2 * node - arc

    for end in range(shop.operations + shop.machines, root):
        timing.after[timing.before[end]] = end
        timing.value[0] -= shop.idle_cost * describe_arc(shop, timing, end)[2]
    for arc in range(shop.operations + shop.machines, shop.arcs):
        routed = shop.nodes <= arc < 2 * shop.nodes and shop.job_before[arc - shop.nodes] != root
        if timing.length[arc] == -2 * shop.far and (arc < root or routed or arc >= 2 * shop.nodes):
            _enforce(shop, space, arc, shop.pull[arc], NO_CUTOFF)
