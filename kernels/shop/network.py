"""A job shop as a network, and the state of its timing.

Nodes are start times, each with a convex cost. An arc says `time[head] >= time[tail] + length`. The dual of the timing
problem is a flow on the tight arcs, in which each node's slope is its inflow minus its outflow.

Nodes: the operations; one before and one after each machine's operations; ROOT; then those of `Extras`.
Arcs: number v is the machine arc into node v, and `nodes + v` its job arc; then those of `Extras`.
"""

from typing import NamedTuple

from gpujit.kernels.jit import Array, device, outlined, split

STEEP = 1 << 60  # the slope outside a node's bounds
NO_ARC = -2


class Extras(NamedTuple):
    """Fixed arcs beyond routes and machines, for the makespan and for links. They run on the host only."""

    tail: Array
    head: Array
    length: Array
    first: Array  # node v touches the arcs touching[first[v]] up to touching[first[v + 1]]
    touching: Array


class Powers(NamedTuple):
    """Costs `weight * max(0, time - due) ** exponent`. They run on the host only."""

    size: int
    reach: int  # over about this distance a slope is first taken to be constant
    first: Array  # by node
    node: Array
    due: Array
    weight: Array
    exponent: Array


class Shop(NamedTuple):
    operations: int
    machines: int
    nodes: int
    arcs: int
    id_bits: int  # enough to number all nodes and arcs
    far: int  # well beyond any time, yet small enough to be shifted by id_bits
    idle_cost: int
    ideal_cost: int  # the cost with every node at `ideal`, less `pull` times the slack; before any setup
    machine: Array
    duration: Array
    row: Array  # setup[row[before] + column[after]]
    column: Array
    setup: Array
    job_before: Array  # ROOT where there is none
    job_after: Array
    ideal: Array  # the best time for a node on its own
    pull: Array  # by arc: the cost of a unit of slack, which is also the flow that balances the ideal times
    ideal_slope: Array
    first_piece: Array  # node v's cost has the linear pieces from first_piece[v] on. The last is STEEP.
    piece_start: Array
    piece_slope: Array
    extras: Extras | None
    powers: Powers | None


class Timing(NamedTuple):
    """Optimal times, and their proof: a forest of tight arcs that carries the flow.

    The root of each tree hangs from ROOT, and takes up the tree's net slope at a kink of its own cost.
    """

    value: Array  # one cell: the dual objective, which is the cost once all arcs are in force
    time: Array
    slope: Array
    low: Array  # a node that is no root can move between low and high without a change of slope
    high: Array
    parent: Array
    via: Array  # 2 * (arc to the parent), plus 1 if the node is that arc's tail
    load: Array  # the flow on that arc, negated if the node is its tail
    before: Array  # neighbours on the machine
    after: Array
    length: Array  # by arc; -2 * far for one that is not in force
    changed: Array  # by group of 2 ** GROUP_BITS nodes: whether any has changed since the last `save` or `restore`


class Edits(NamedTuple):
    """Changes to the network that the timing has not caught up with."""

    counts: Array  # see the names below
    arcs: Array  # those that wait to come into force
    held: Array  # by arc: the flow that a waiting arc carries meanwhile
    stray_tail: Array  # flow left over from arcs that are gone
    stray_head: Array
    stray_flow: Array
    stray_lag: Array


WAITING, STRAYS, STAMP, WORK = range(4)
GROUP_BITS = 5
FIELDS = 10  # those of Timing from `time` to `length`
MAX_STRAYS = 8  # beyond one for each node


class Workspace(NamedTuple):
    timing: Timing
    edits: Edits
    queue: Array
    seen: Array
    position: Array
    level: Array  # how often the reach of a power cost has been halved
    live: Array  # the cells of `timing` that a move can change
    saved: Array


@device
def saved_size(shop: Shop) -> int:
    return 1 + FIELDS * shop.nodes


@device
def workspace_size(shop: Shop) -> int:
    return 2 * saved_size(shop) + 3 * shop.arcs + 9 * (shop.nodes + MAX_STRAYS) + 4


@device
def carve_workspace(shop: Shop, scratch: Array) -> Workspace:
    n, m = shop.nodes, shop.nodes + MAX_STRAYS
    timing_size = 1 + 9 * n + shop.arcs
    live, saved, queue, seen, position, level, rest = split(scratch, (m + timing_size, saved_size(shop), m, m, m, m))
    timing = Timing(*split(live, (1, n, n, n, n, n, n, n, n, n, shop.arcs)))
    edits = Edits(*split(rest, (4, shop.arcs, shop.arcs, m, m, m)))
    return Workspace(timing, edits, queue, seen, position, level, live, saved)


@device
def root_of(shop: Shop) -> int:
    return shop.operations + 2 * shop.machines


@device
def touch(timing: Timing, node: int) -> None:
    timing.changed[node >> GROUP_BITS] = 1


@outlined
def _copy_changes(nodes: int, changed: Array, source: Array, target: Array) -> None:
    target[0] = source[0]
    first = 0
    while first < nodes:
        last = first
        while last < nodes and changed[last >> GROUP_BITS]:
            changed[last >> GROUP_BITS] = 0
            last += 1 << GROUP_BITS
        if last > first:
            for field in range(FIELDS):
                for k in range(1 + field * nodes + first, 1 + field * nodes + min(last, nodes)):
                    target[k] = source[k]
        first = last + (1 << GROUP_BITS)


@device
def save(shop: Shop, space: Workspace) -> None:
    _copy_changes(shop.nodes, space.timing.changed, space.live, space.saved)


@device
def restore(shop: Shop, space: Workspace) -> None:
    """Undo everything since the last `save`."""
    _copy_changes(shop.nodes, space.timing.changed, space.saved, space.live)


@device
def machine_lag(shop: Shop, before: int, after: int) -> int:
    return shop.duration[before] + shop.setup[shop.row[before] + shop.column[after]]


@device
def machine_flow(timing: Timing, node: int) -> int:
    """The flow on the machine arc into a node. The arc is *critical* if it is positive."""
    if timing.via[node] == 2 * node:
        return timing.load[node]
    before = timing.before[node]
    return -timing.load[before] if timing.via[before] == 2 * node + 1 else 0


@device
def _extra_arc(extras: Extras | None, index: int) -> tuple[int, int, int]:
    if extras is None:
        return 0, 0, 0
    return extras.tail[index], extras.head[index], extras.length[index]


@device
def describe_arc(shop: Shop, timing: Timing, arc: int) -> tuple[int, int, int]:
    """An arc's tail, head and true length."""
    if arc < shop.nodes:
        return timing.before[arc], arc, machine_lag(shop, timing.before[arc], arc)
    if arc < 2 * shop.nodes:
        tail = shop.job_before[arc - shop.nodes]
        return tail, arc - shop.nodes, shop.duration[tail]
    return _extra_arc(shop.extras, arc - 2 * shop.nodes)
