"""A job shop as a network, and the state of its timing.

Nodes are start times, each with a convex cost. An arc says `time[head] >= time[tail] + length`. The dual of the timing
problem is a flow on the tight arcs, in which each node's slope is its inflow minus its outflow.

Nodes: the operations; one before and one after each machine's operations; ROOT; then those of `Extras`.
Arcs: number v is the machine arc into node v, and `nodes + v` its job arc; then those of `Extras`.
A *mode* is an operation on one of its machines. Mode v is operation v's first choice; then come the further choices,
and then one mode for each other node. Sequences list modes, and so include the choice of machines.
"""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device

STEEP = 1 << 60  # the slope outside a node's bounds
NO_ARC = -2
GROUP_BITS = 5


class Extras(NamedTuple):
    """Fixed arcs beyond routes and machines, for the makespan, links, assemblies and limits on waits."""

    tail: Array
    head: Array
    length: Array
    from_end: Array  # 1 if the tail's duration adds to the length
    first: Array  # node v touches the arcs touching[first[v]] up to touching[first[v + 1]]
    touching: Array


class Powers(NamedTuple):
    """Costs `weight * max(0, time - due) ** exponent`."""

    size: int
    reach: int  # over about this distance a slope is first taken to be constant
    first: Array  # by mode
    mode: Array
    due: Array
    weight: Array
    exponent: Array


class Overlaps(NamedTuple):
    """With transfer lots, a job's arc is shorter by the lesser of its tail's `rest` and its head's `early`."""

    rest: Array  # by mode, as is the next
    early: Array
    from_lot: Array  # by arc of `Extras`: 1 if it counts from its tail's first lot, in place of its end


class Rules(NamedTuple):
    """Hard rules that a sequence may be unable to keep. The timing has them as steep costs."""

    nodes: int
    node: Array  # those with a latest start
    latest: Array  # by mode
    arcs: int
    arc: Array  # those whose slack is a breach


class Shop(NamedTuple):
    operations: int
    modes: int  # of the operations
    machines: int
    nodes: int
    arcs: int
    id_bits: int  # enough to number all nodes and arcs
    far: int  # well beyond any time, yet small enough to be shifted by id_bits
    has_machine_costs: bool
    move_edits: int  # the most arcs that one move of a neighbourhood changes
    # By mode:
    operation: Array
    machine: Array
    duration: Array
    row: Array  # setup[row[before] + column[after]] + own_setup[after] - closed_by_end[before]
    column: Array
    own_setup: Array
    closed_by_end: Array
    first_wait: Array  # the part of its setup that is idle time, if it is first on its machine
    idle_cost: Array  # its machine's rates
    setup_cost: Array
    own_fee: Array  # for its own setup, and for running it
    first_rebate: Array  # if it is first, on the part of its initial setup that is none
    next_mode: Array  # the operation's choices, in a ring
    ideal: Array  # the best time on its own
    ideal_cost: Array  # its part of the dual value with every node at `ideal`
    first_piece: Array  # its cost has the linear pieces from here on. The last is STEEP.
    # By node:
    job_before: Array  # ROOT where there is none
    job_after: Array
    wait: Array  # the least time since the end of `job_before`
    ideal_slope: Array
    pull: Array  # by arc: the cost of a unit of slack, which is also the flow that balances the ideal times
    setup: Array
    piece_start: Array
    piece_slope: Array
    piece_intercept: Array
    rules: Rules
    extras: Extras
    powers: Powers | None
    overlaps: Overlaps | None


class Timing(NamedTuple):
    """Optimal times, and their proof: a forest of tight arcs that carries the flow.

    The root of each tree hangs from ROOT, and takes up the tree's net slope at a kink of its own cost.
    """

    value: Array  # one cell: the dual objective, which is the cost once all arcs are in force
    time: Array
    slope: Array
    low: Array  # a node that is no root can move between low and high without a change of slope
    high: Array
    load: Array  # the flow on the arc to the parent, negated if the node is its tail
    length: Array  # by arc; -2 * far for one that is not in force
    parent: Array
    via: Array  # 2 * (arc to the parent), plus 1 if the node is that arc's tail
    before: Array  # neighbours on the machine
    after: Array
    mode: Array
    changed: Array  # since the last `save` or `restore`: by group of 2 ** GROUP_BITS nodes, and then for the extras


@device
def root_of(shop: Shop) -> int:
    return shop.operations + 2 * shop.machines


@device
def touch(timing: Timing, node: int) -> None:
    timing.changed[node >> GROUP_BITS] = 1


@device
def machine_lag(shop: Shop, before: int, after: int) -> int:
    """Return the least time from the start of one mode to that of the next on their machine."""
    setup = shop.setup[shop.row[before] + shop.column[after]] + shop.own_setup[after]
    return shop.duration[before] + max(0, setup - shop.closed_by_end[before])


@device
def idle_saved(shop: Shop, before: int, after: int) -> int:
    """Return what two modes that follow each other save in idle time, which is charged up to a machine's last end.

    What the setup between them costs comes off it.
    """
    if not shop.has_machine_costs:
        return 0
    is_first, fee = (
        int(before >= shop.modes),
        shop.setup_cost[after] * shop.setup[shop.row[before] + shop.column[after]],
    )
    saved = shop.idle_cost[after] * (machine_lag(shop, before, after) - shop.first_wait[after] * is_first)
    return saved - fee - shop.own_fee[after] + shop.first_rebate[after] * is_first


@device
def arc_flow(timing: Timing, arc: int, tail: int, head: int) -> int:
    if timing.via[head] == 2 * arc:
        return timing.load[head]
    return -timing.load[tail] if timing.via[tail] == 2 * arc + 1 else 0


@device
def machine_flow(timing: Timing, node: int) -> int:
    """Return the flow on the machine arc into a node. The arc is *critical* if it is positive."""
    return arc_flow(timing, node, timing.before[node], node)


@device
def overlap(overlaps: Overlaps | None, tail: int, head: int) -> int:
    """Return by how much two modes of steps that follow each other may overlap."""
    return 0 if overlaps is None else min(overlaps.rest[tail], overlaps.early[head])


@device
def after_first_lot(overlaps: Overlaps | None, mode: int, extra: int) -> int:
    """Return what a mode has left after its first lot, unless an arc of `Extras` is given that counts from its end."""
    return 0 if overlaps is None else overlaps.rest[mode] * (extra < 0 or overlaps.from_lot[extra])


@device
def describe_arc(shop: Shop, timing: Timing, arc: int) -> tuple[int, int, int]:
    """Return an arc's tail, head and true length."""
    if arc < shop.nodes:
        tail = timing.before[arc]
        return tail, arc, machine_lag(shop, timing.mode[tail], timing.mode[arc])
    head = arc - shop.nodes
    if head < shop.nodes:
        tail = shop.job_before[head]
        early = overlap(shop.overlaps, timing.mode[tail], timing.mode[head])
        return tail, head, shop.duration[timing.mode[tail]] + shop.wait[head] - early
    extras, k = shop.extras, head - shop.nodes
    tail = extras.tail[k]
    length = extras.length[k] + extras.from_end[k] * shop.duration[timing.mode[tail]]
    return tail, extras.head[k], length - after_first_lot(shop.overlaps, timing.mode[tail], k)


@device
def violation(shop: Shop, timing: Timing, arc: int) -> int:
    tail, head, length = describe_arc(shop, timing, arc)
    return timing.time[tail] + length - timing.time[head]
