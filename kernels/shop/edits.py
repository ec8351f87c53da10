"""Changes to the machine orders of a timed shop. The caller rules out cycles, and then calls `settle`."""

from gpujit.kernels.compiling.jit import device, outlined
from gpujit.kernels.shop.network import NO_ARC, STEEP, Shop, arc_flow, describe_arc, idle_saved, root_of, touch
from gpujit.kernels.shop.node_cost import linear_cost
from gpujit.kernels.shop.workspace import STRAYS, WAITING, Workspace, touch_extras


@device
def _slot(space: Workspace, arc: int) -> int:
    k = space.edits.counts[WAITING] - 1
    while space.edits.arcs[k] != arc:
        k -= 1
    return k


@outlined
def _lift(shop: Shop, space: Workspace, arc: int) -> int:
    """Take an arc out of force. Return its flow, which it keeps unless it is laid anew."""
    timing, edits = space.timing, space.edits
    tail, head, _ = describe_arc(shop, timing, arc)
    if arc < shop.nodes:
        timing.value[0] += idle_saved(shop, timing.mode[tail], timing.mode[head])
    if timing.length[arc] == -2 * shop.far:
        return edits.held[_slot(space, arc)]
    flow = arc_flow(timing, arc, tail, head)
    child = head if timing.via[head] == 2 * arc else tail
    if timing.via[child] >> 1 == arc:
        timing.parent[child], timing.via[child] = root_of(shop), NO_ARC
    timing.length[arc] = -2 * shop.far
    touch(timing, head)
    touch(timing, tail)
    k = edits.counts[WAITING]
    edits.arcs[k], edits.held[k], edits.counts[WAITING] = arc, flow, k + 1
    return flow


@device
def _lay(shop: Shop, space: Workspace, before: int, node: int, flow: int) -> None:
    space.timing.after[before], space.timing.before[node] = node, before
    space.timing.value[0] -= idle_saved(shop, space.timing.mode[before], space.timing.mode[node])
    space.edits.held[_slot(space, node)] = flow


@device
def _stray(space: Workspace, tail: int, head: int, flow: int) -> None:
    if flow > 0:
        edits = space.edits
        k = edits.counts[STRAYS]
        edits.stray_tail[k], edits.stray_head[k], edits.stray_flow[k] = tail, head, flow
        edits.counts[STRAYS] = k + 1


@outlined
def _switch_mode(shop: Shop, space: Workspace, node: int, mode: int) -> None:
    """Cut a node loose, and put it at the nearest time at which the new mode's cost has the slope that it had."""
    timing, extras = space.timing, shop.extras
    for k in range(extras.first[node] - 2, extras.first[node + 1]):
        if k >= extras.first[node]:
            arc = 2 * shop.nodes + extras.touching[k]
            touch_extras(shop, timing)
        else:
            head = node if k + 1 == extras.first[node] else shop.job_after[node]
            if shop.job_before[head] == root_of(shop):
                continue
            arc = shop.nodes + head
        _lift(shop, space, arc)
    piece, old = shop.first_piece[mode], timing.time[node]
    while shop.piece_slope[piece] < timing.slope[node]:
        piece += 1
    time = shop.piece_start[piece]
    if shop.piece_slope[piece] == timing.slope[node] != STEEP:
        time = min(max(old, time), shop.piece_start[piece + 1])
    timing.value[0] += linear_cost(shop, mode, time) - linear_cost(shop, timing.mode[node], old)
    timing.time[node] = timing.low[node] = timing.high[node] = time
    timing.mode[node] = mode


@outlined
def place(shop: Shop, space: Workspace, mode: int, behind: int) -> None:
    """Put an operation that is on no machine straight after the node `behind`, which is on this mode's machine."""
    timing, edits, node, ahead = space.timing, space.edits, shop.operation[mode], space.timing.after[behind]
    edits.arcs[edits.counts[WAITING]] = node
    edits.counts[WAITING] += 1
    touch(timing, node)
    passing = _lift(shop, space, ahead)
    if mode != timing.mode[node]:
        _switch_mode(shop, space, node, mode)
    _lay(shop, space, behind, node, passing)
    _lay(shop, space, node, ahead, passing)


@outlined
def relocate(shop: Shop, space: Workspace, mode: int, behind: int) -> None:
    """Put a mode's operation straight after the node `behind`, which is on the mode's machine.

    Flow that passed through the old arcs is laid on the new ones, so that the blocks around them stay where they are.
    """
    timing, node = space.timing, shop.operation[mode]
    switches = mode != timing.mode[node]
    if switches and shop.machine[mode] == shop.machine[timing.mode[node]]:
        inflow, outflow = _lift(shop, space, node), _lift(shop, space, timing.after[node])
        _switch_mode(shop, space, node, mode)
        _lay(shop, space, timing.before[node], node, inflow)
        _lay(shop, space, node, timing.after[node], outflow)
        switches = False
    if timing.before[node] == behind or node == behind:
        return
    if timing.after[behind] == timing.before[node]:
        node, behind = timing.before[node], node
    before, after, ahead = timing.before[node], timing.after[node], timing.after[behind]
    inflow = outflow = passing = 0
    for arc in (node, after, ahead):
        inflow, outflow, passing = outflow, passing, _lift(shop, space, arc)
    if switches:
        _switch_mode(shop, space, node, mode)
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
