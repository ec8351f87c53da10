"""What a timed shop scores, and which orders it allows."""

from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.moves import INFEASIBLE
from gpujit.kernels.shop.network import Shop, after_first_lot, violation
from gpujit.kernels.shop.powers import make_exact
from gpujit.kernels.shop.workspace import Workspace


@device
def breach(shop: Shop, space: Workspace) -> int:
    """Return by how much the hard rules are missed, in all."""
    rules, timing, late = shop.rules, space.timing, 0
    for k in range(rules.nodes):
        late += max(0, timing.time[rules.node[k]] - rules.latest[timing.mode[rules.node[k]]])
    for k in range(rules.arcs):
        late -= violation(shop, timing, rules.arc[k])
    return late


@device
def finish(shop: Shop, space: Workspace) -> int:
    """Make a settled timing exact under power costs, and score it."""
    make_exact(shop.powers, shop, space)
    late = breach(shop, space)
    return INFEASIBLE + late if late > 0 else space.timing.value[0]


@outlined
def leads_to(shop: Shop, space: Workspace, start: int, goal: int) -> bool:
    """Return whether routes and machine orders make a path from one node to another, both of them operations."""
    timing = space.timing
    space.queue[0] = start
    size, done, found = int(max(start, goal) < shop.operations), 0, False
    while done < size and not found:
        node = space.queue[done]
        done += 1
        found = node == goal
        first_lot = shop.duration[timing.mode[node]] - after_first_lot(shop.overlaps, timing.mode[node], -1)
        if timing.time[node] + first_lot <= timing.time[goal]:
            for other in (timing.after[node], shop.job_after[node]):
                if other < shop.operations and space.seen[other] >= 0:
                    space.seen[other] = -1
                    space.queue[size] = other
                    size += 1
    for k in range(size):
        space.seen[space.queue[k]] = 0
    return found


@device
def write_sequence(shop: Shop, after: Array, mode: Array, waiting: Array, sequence: Array) -> None:
    """Write the modes in an order that fits the routes and these successors, by Kahn's topological sort."""
    count, size = shop.operations, 0
    for node in range(count):
        waiting[node] = int(shop.job_before[node] < count)
    for node in range(count):
        if after[node] < count:
            waiting[after[node]] += 1
    for node in range(count):
        if waiting[node] == 0:
            sequence[size] = node
            size += 1
    for done in range(count):
        node = sequence[done]
        sequence[done] = mode[node]
        for other in (after[node], shop.job_after[node]):
            if other < count:
                waiting[other] -= 1
                if waiting[other] == 0:
                    sequence[size] = other
                    size += 1
