"""Times a job shop from scratch, or warm after its machine orders were edited."""

from gpujit.kernels.jit import Array, device, outlined
from gpujit.kernels.shop.forest import Demand, send
from gpujit.kernels.shop.network import (
    NO_ARC,
    STEEP,
    STRAYS,
    WAITING,
    Shop,
    Workspace,
    describe_arc,
    machine_flow,
    machine_lag,
    root_of,
    touch,
)
from gpujit.kernels.shop.node_cost import piece_beside

NO_CUTOFF = (1 << 63) - 1


@device
def _enforce(shop: Shop, space: Workspace, arc: int, flow: int, cutoff: int) -> bool:
    """Bring an arc that carries `flow` into force: it must end up tight, or slack and empty."""
    tail, head, length = describe_arc(shop, space.timing, arc)
    violation = space.timing.time[tail] + length - space.timing.time[head]
    within = True
    if violation > 0:
        within = send(shop, space, Demand(tail, head, violation, STEEP, 2 * arc + 1), -flow, cutoff)
    elif flow > 0:
        within = send(shop, space, Demand(head, tail, -violation, flow, 2 * arc), flow, cutoff)
    space.timing.length[arc] = length
    return within


@device
def _violation(shop: Shop, space: Workspace, arc: int) -> int:
    tail, head, length = describe_arc(shop, space.timing, arc)
    return space.timing.time[tail] + length - space.timing.time[head]


@outlined
def settle(shop: Shop, space: Workspace, cutoff: int) -> bool:
    """Make the timing optimal after edits. False, and fit only for `restore`, once the cost must exceed `cutoff`."""
    timing, edits = space.timing, space.edits
    waiting, strays = edits.counts[WAITING], edits.counts[STRAYS]
    edits.counts[WAITING] = edits.counts[STRAYS] = 0
    for k in range(waiting):
        timing.value[0] += edits.held[edits.arcs[k]] * _violation(shop, space, edits.arcs[k])
    for k in range(strays):
        tail, head = edits.stray_tail[k], edits.stray_head[k]
        gap = timing.time[head] - timing.time[tail] - edits.stray_lag[k]
        send(shop, space, Demand(head, tail, gap, edits.stray_flow[k], NO_ARC), 0, NO_CUTOFF)
    if timing.value[0] > cutoff:
        return False
    for k in range(waiting):  # noqa: SIM110 (Numba has no generators)
        if not _enforce(shop, space, edits.arcs[k], edits.held[edits.arcs[k]], cutoff):
            return False
    return True


@device
def _reset(shop: Shop, space: Workspace) -> None:
    """Put every node at its ideal time, with no arc in force."""
    timing, root = space.timing, root_of(shop)
    for k in range(4):
        space.edits.counts[k] = 0
    for arc in range(shop.arcs):
        timing.length[arc] = -2 * shop.far
    for node in range(shop.nodes):
        timing.time[node] = timing.low[node] = timing.high[node] = shop.ideal[node]
        timing.slope[node] = shop.ideal_slope[node]
        timing.parent[node] = timing.before[node] = timing.after[node] = root
        timing.via[node] = NO_ARC
        timing.load[node] = space.seen[node] = space.level[node] = 0
        space.position[node] = -1
        touch(timing, node)
    for machine in range(shop.machines):
        timing.before[shop.operations + shop.machines + machine] = shop.operations + machine
    timing.value[0] = shop.ideal_cost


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
    _reset(shop, space)
    for position in range(length):
        node = sequence[position]
        end = shop.operations + shop.machines + shop.machine[node]
        before = timing.before[end]
        timing.after[before], timing.before[node], timing.before[end] = node, before, node
        timing.value[0] -= shop.idle_cost * machine_lag(shop, before, node)
        space.position[node] = position
        arc, arcs = node, 1
        if shop.job_before[node] != root:
            arcs = 2
            if _violation(shop, space, shop.nodes + node) > _violation(shop, space, node):
                arc += shop.nodes  # The worse one first: that mostly settles the other too.
        if _violation(shop, space, arc) > 0:
            _slide(shop, space, node, arc, _violation(shop, space, arc))
        for _ in range(arcs):
            _enforce(shop, space, arc, shop.pull[arc], NO_CUTOFF)
            arc = shop.nodes + 2 * node - arc

    for end in range(shop.operations + shop.machines, root):
        timing.after[timing.before[end]] = end
        timing.value[0] -= shop.idle_cost * machine_lag(shop, timing.before[end], end)
    for arc in range(shop.operations + shop.machines, shop.arcs):
        routed = shop.nodes <= arc < 2 * shop.nodes and shop.job_before[arc - shop.nodes] != root
        if timing.length[arc] == -2 * shop.far and (arc < root or routed or arc >= 2 * shop.nodes):
            _enforce(shop, space, arc, shop.pull[arc], NO_CUTOFF)


@device
def _lift(shop: Shop, space: Workspace, node: int) -> int:
    """Take the machine arc into a node out of force, to be laid anew. Returns its flow."""
    timing = space.timing
    before = timing.before[node]
    timing.value[0] += shop.idle_cost * machine_lag(shop, before, node)
    if timing.length[node] < 0:
        return space.edits.held[node]
    flow = machine_flow(timing, node)
    child = node if timing.via[node] == 2 * node else before
    if timing.via[child] >> 1 == node:
        timing.parent[child], timing.via[child] = root_of(shop), NO_ARC
    timing.length[node] = -2 * shop.far
    touch(timing, node)
    touch(timing, before)
    space.edits.arcs[space.edits.counts[WAITING]] = node
    space.edits.counts[WAITING] += 1
    return flow


@device
def _lay(shop: Shop, space: Workspace, before: int, node: int, flow: int) -> None:
    space.timing.after[before], space.timing.before[node] = node, before
    space.timing.value[0] -= shop.idle_cost * machine_lag(shop, before, node)
    space.edits.held[node] = flow


@device
def _stray(space: Workspace, tail: int, head: int, flow: int) -> None:
    if flow > 0:
        edits = space.edits
        k = edits.counts[STRAYS]
        edits.stray_tail[k], edits.stray_head[k], edits.stray_flow[k] = tail, head, flow
        edits.stray_lag[k] = space.timing.time[head] - space.timing.time[tail]
        edits.counts[STRAYS] = k + 1


@outlined
def relocate(shop: Shop, space: Workspace, node: int, behind: int) -> None:
    """Put an operation straight after `behind` on its machine. The caller rules out cycles, and then calls `settle`.

    Flow that passed through the old arcs is laid on the new ones, so that the blocks around them stay where they are.
    """
    timing = space.timing
    if timing.before[node] == behind:
        return
    if timing.after[behind] == timing.before[node]:
        node, behind = timing.before[node], node
    before, after, ahead = timing.before[node], timing.after[node], timing.after[behind]
    inflow = _lift(shop, space, node)
    outflow = _lift(shop, space, after)
    passing = _lift(shop, space, ahead)
    if after == behind:
        between = inflow + passing - outflow
        _stray(space, node, after, -between)
        _lay(shop, space, before, after, inflow)
        _lay(shop, space, after, node, max(between, 0))
    else:
        _stray(space, before, node, inflow - outflow)
        _stray(space, node, after, outflow - inflow)
        _lay(shop, space, before, after, min(inflow, outflow))
        _lay(shop, space, behind, node, passing)
    _lay(shop, space, node, ahead, passing)
