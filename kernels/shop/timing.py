"""Times a job shop from scratch, or warm after its machine orders were edited."""

from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.shop.forest import Demand, send
from gpujit.kernels.shop.network import NO_ARC, STEEP, Shop, describe_arc, idle_saved, overlap, root_of, violation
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
        value -= shop.pull[shop.nodes + node] * overlap(
            shop.overlaps, timing.mode[shop.job_before[node]], timing.mode[node]
        )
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


@device
def _append(shop: Shop, space: Workspace, mode: int, position: int) -> None:
    """Put an operation last on its machine, at its ideal time, and enforce the arcs into it."""
    timing, node, end = space.timing, shop.operation[mode], shop.operations + shop.machines + shop.machine[mode]
    before = timing.before[end]
    timing.after[before], timing.before[node], timing.before[end] = node, before, node
    timing.value[0] -= idle_saved(shop, timing.mode[before], mode)
    space.position[node] = position
    arc, arcs = node, 1
    if shop.job_before[node] != root_of(shop):
        arcs = 2
        if violation(shop, timing, shop.nodes + node) > violation(shop, timing, node):
            arc += shop.nodes  # The worse one first: that mostly settles the other too.
    if violation(shop, timing, arc) > 0:
        _slide(shop, space, node, arc, violation(shop, timing, arc))
    for _ in range(arcs):
        _enforce(shop, space, arc, shop.pull[arc], NO_CUTOFF)
        arc = shop.nodes + 2 * node - arc


@device
def _close(shop: Shop, space: Workspace, arc: int) -> None:
    """Enforce an arc that no operation has brought with it."""
    timing, root = space.timing, root_of(shop)
    is_last = shop.operations + shop.machines <= arc < root
    if is_last:
        timing.after[timing.before[arc]] = arc
        timing.value[0] -= idle_saved(shop, timing.mode[timing.before[arc]], timing.mode[arc])
    routed = shop.nodes <= arc < 2 * shop.nodes and shop.job_before[arc - shop.nodes] != root
    if timing.length[arc] == -2 * shop.far and (is_last or routed or arc >= 2 * shop.nodes):
        _enforce(shop, space, arc, shop.pull[arc], NO_CUTOFF)


@outlined
def time_in_part(shop: Shop, space: Workspace, sequence: Array, length: int, first: int, last: int) -> None:
    """Time by block left-shift, in `length + shop.arcs` turns. This takes those from `first` up to `last`.

    Operations that are not in the sequence keep their routes but take no machine time.
    """
    if first == 0:
        _reset(shop, space, sequence, length)
    for turn in range(first, last):
        if turn < length:
            _append(shop, space, sequence[turn], turn)
        else:
            _close(shop, space, turn - length)


@device
def time_sequence(shop: Shop, space: Workspace, sequence: Array, length: int) -> None:
    time_in_part(shop, space, sequence, length, 0, length + shop.arcs)
