"""The one step of job-shop timing: send flow through a forest of tight arcs, and shift the blocks that it cuts loose.

Raising the flow between a `source` that must get earlier and a `target` that must get later is possible until an arc
on the way runs empty or a root has no slope to spare. What is cut off there is the best block of Girish et al. (2022).
It shifts until one of its nodes meets a kink or an arc gets tight, which ties it to the forest again.

The flow stays balanced throughout, so `timing.value` is always a lower bound on the cost, and only rises.
"""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import device, outlined
from gpujit.kernels.shop.network import NO_ARC, STEEP, Shop, Timing, describe_arc, root_of, touch
from gpujit.kernels.shop.node_cost import piece_beside
from gpujit.kernels.shop.workspace import STAMP, WORK, Workspace


class Demand(NamedTuple):
    source: int
    target: int
    gap: int  # the gain per unit of flow, which is how far the two still have to move apart
    most: int  # the flow to send at most
    via: int  # how the source would hang from the target once the gap is closed; NO_ARC if it never closes


class Cut(NamedTuple):
    node: int  # the top of the block
    direction: int  # in which it moves
    room: int  # the flow that can pass until then


@device
def _meeting_node(shop: Shop, space: Workspace, source: int, target: int) -> int:
    timing, root = space.timing, root_of(shop)
    stamp = (space.edits.counts[STAMP] & 0x3FFFFFFF) + 1
    if stamp == 1:
        for node in range(shop.nodes):
            space.seen[node] = 0
    space.edits.counts[STAMP] = stamp
    while source != root:
        space.seen[source] = stamp
        source = timing.parent[source]
    space.seen[root] = stamp
    while space.seen[target] != stamp:
        target = timing.parent[target]
    return target


@device
def _tighten(shop: Shop, space: Workspace, cut: Cut, node: int, meeting: int, direction: int) -> Cut:
    """Return the narrowest place between `node` and the meeting node, if it beats `cut`.

    Of equals, the first on the way from target to source wins. That is Cunningham's rule, which rules out cycling.
    """
    timing = space.timing
    best, least = cut.node, cut.room + 1
    while node != meeting:
        via = timing.via[node]
        if via == NO_ARC:
            room = max(0, direction * (piece_beside(shop, space, node, direction)[0] - timing.slope[node]))
        else:
            room = direction * timing.load[node] if (via & 1) == (direction < 0) else STEEP
        if room < least:
            best, least = node, room + (direction < 0)
        node = timing.parent[node]
    return cut if best == cut.node else Cut(best, direction, least - (direction < 0))


@device
def _push(timing: Timing, node: int, meeting: int, amount: int) -> None:
    while node != meeting:
        touch(timing, node)
        timing.load[node] += amount
        if timing.via[node] == NO_ARC:
            timing.slope[node] -= amount
        node = timing.parent[node]


@device
def _grow_by_extras(shop: Shop, space: Workspace, node: int, size: int) -> int:
    extras = shop.extras
    for k in range(extras.first[node], extras.first[node + 1]):
        index = extras.touching[k]
        other = extras.tail[index] + extras.head[index] - node
        space.queue[size] = other
        size += space.timing.via[other] >> 1 == 2 * shop.nodes + index
    return size


@device
def _event_in_extras(shop: Shop, timing: Timing, node: int, event: int) -> int:
    extras = shop.extras
    for k in range(extras.first[node], extras.first[node + 1]):
        index = extras.touching[k]
        arc = 2 * shop.nodes + index
        slack = timing.time[extras.head[index]] - timing.time[extras.tail[index]] - timing.length[arc]
        event = min(event, (slack << shop.id_bits) + shop.nodes + arc)
    return event


@device
def _shift_block(shop: Shop, space: Workspace, cut: Cut, most: int) -> tuple[int, int]:
    """Shift the subtree under the cut to its next event, but by `most` at most. Return the distance and the event.

    An event is the node that met a kink, or `nodes` plus the arc that got tight. The block first jumps `far`: arcs
    that leave it in that direction then have the least slack by a wide margin, and no test for membership is needed.
    """
    timing, queue, nodes, bits = space.timing, space.queue, shop.nodes, shop.id_bits
    time, via, length = timing.time, timing.via, timing.length
    has_extras = shop.arcs > 2 * nodes
    queue[0] = cut.node
    size, done = 1, 0
    while done < size:
        node = queue[done]
        done += 1
        time[node] += cut.direction * shop.far
        other = timing.before[node]
        queue[size] = other
        size += via[other] == 2 * node + 1
        other = timing.after[node]
        queue[size] = other
        size += via[other] == 2 * other
        other = shop.job_before[node]
        queue[size] = other
        size += via[other] == 2 * (nodes + node) + 1
        other = shop.job_after[node]
        queue[size] = other
        size += via[other] == 2 * (nodes + other)
        if has_extras:
            size = _grow_by_extras(shop, space, node, size)

    event = 0
    done = 0
    while done < size:
        node = queue[done]
        done += 1
        now = time[node]
        if cut.direction < 0:
            kink = now - timing.low[node]
            on_machine, in_job = node, nodes + node
            machine_slack, job_slack = now - time[timing.before[node]], now - time[shop.job_before[node]]
        else:
            kink = timing.high[node] - now
            on_machine, in_job = timing.after[node], nodes + shop.job_after[node]
            machine_slack, job_slack = time[on_machine] - now, time[in_job - nodes] - now
        by_machine = ((machine_slack - length[on_machine]) << bits) + nodes + on_machine
        by_job = ((job_slack - length[in_job]) << bits) + nodes + in_job
        event = min(event, min((kink << bits) + node, min(by_machine, by_job)))
        if has_extras:
            event = _event_in_extras(shop, timing, node, event)

    distance = min((event >> bits) + shop.far, most)
    while done > 0:
        done -= 1
        touch(timing, queue[done])
        time[queue[done]] += cut.direction * (distance - shop.far)
    space.edits.counts[WORK] += size
    return distance, event & ((1 << bits) - 1)


@device
def _hang(timing: Timing, top: int, node: int, parent: int, via: int, load: int) -> None:
    """Turn the subtree under `top` so that it hangs from `parent` by `node`."""
    while True:
        touch(timing, node)
        old_parent, old_via, old_load = timing.parent[node], timing.via[node], timing.load[node]
        timing.parent[node], timing.via[node], timing.load[node] = parent, via, load
        if node == top:
            return
        node, parent, via, load = old_parent, node, old_via ^ 1, -old_load


@outlined
def send(shop: Shop, space: Workspace, demand: Demand, flow: int, cutoff: int) -> bool:
    """Meet a demand, whose arc carries `flow` to begin with. Return False as soon as the value exceeds `cutoff`."""
    timing, root = space.timing, root_of(shop)
    source, target, gap, most, closing = demand
    while True:
        meeting = _meeting_node(shop, space, source, target)
        cut = _tighten(shop, space, Cut(root, 0, most), source, meeting, -1)
        cut = _tighten(shop, space, cut, target, meeting, 1)
        amount = cut.room
        if amount > 0:
            _push(timing, source, meeting, amount)
            _push(timing, target, meeting, -amount)
            timing.value[0] += amount * gap
            flow -= amount
            most -= amount
        space.edits.counts[WORK] += 8
        if timing.value[0] > cutoff:
            return False
        if most == 0:
            return True

        top = cut.node
        if timing.via[top] == NO_ARC:
            _, timing.low[top], timing.high[top] = piece_beside(shop, space, top, cut.direction)
        timing.via[top] = NO_ARC
        event = 0
        if gap > 0 or closing == NO_ARC:
            distance, event = _shift_block(shop, space, cut, STEEP if closing == NO_ARC else gap)
            gap -= distance

        if gap == 0 and closing != NO_ARC:
            if cut.direction < 0:
                _hang(timing, top, source, target, closing, flow)
            else:
                _hang(timing, top, target, source, closing ^ 1, -flow)
            return True
        if event < shop.nodes:
            _hang(timing, top, event, root, NO_ARC, 0)
        else:
            arc = event - shop.nodes
            tail, head, _ = describe_arc(shop, timing, arc)
            inside, outside = (head, tail) if cut.direction < 0 else (tail, head)
            _hang(timing, top, inside, outside, 2 * arc + (cut.direction > 0), 0)
