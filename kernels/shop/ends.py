"""Exact timing with a lane for each job, for shops whose costs lie only on the jobs' ends: the ETSP.

One pass through the sequence carries a row of longest paths, one from each job's end. A further lane, the *origin*,
is time 0. What is left has one variable for each job. A job that ends is shifted left with its best block (Girish et
al. 2022), and that block is a mask of lanes. All lanes take every step together.
"""

from typing import Any, NamedTuple

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.lanes import Lanes, among, fetch, larger, own_cell, smaller, spread, store, where
from gpujit.kernels.compiling.warps import Layout, cells_for, greatest, laid_out, lane, least, lowest, only, vote
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE


class Step:
    """A mode. Its job and its machine are rows of paths."""

    job: int
    machine: int
    duration: int
    is_more: int  # whether it is its job's last, or any of the next five fields can matter
    wait: int
    release: int
    own_setup: int
    setups: int  # where those into its family begin, by the family before
    family: int
    piece: int  # for a job's last: the first piece of its cost that does not fall, and else -1
    deadline: int


class Piece:
    """A piece of a cost, from `start` up to the next piece's."""

    start: int
    slope: int
    intercept: int


class EndsShop(NamedTuple):
    """Memory has rows of paths for the jobs and machines, of flows for the lanes, and of families for the machines."""

    layout: Layout
    size: int
    jobs: int  # which is also the origin's lane
    machines: int
    far: int
    has_setups: bool
    steps: Any
    pieces: Any
    setups: Array
    first_start: Array  # by job and machine
    first_family: Array


class Ends(NamedTuple):
    """The jobs that have ended, optimally timed. The first four fields have a lane for each job."""

    end: Any
    kink: Any  # the next earlier end at which its slope changes
    spare: Any  # the flow that it can take before it would rather move left; below 0, the flow that it has to send
    piece: Any
    pressed: Any  # the mask of those that take flow
    cost: int
    breach: int  # of deadlines


@device
def _flow_row(shop: EndsShop, job: int) -> int:
    """Return the row that says how much each other job presses on this one."""
    return shop.jobs + shop.machines + job


@device
def _family_row(shop: EndsShop, machine_row: int) -> int:
    return _flow_row(shop, 1 + machine_row)


@device
def row_count(shop: EndsShop) -> int:
    return _family_row(shop, shop.jobs + shop.machines) if shop.has_setups else _flow_row(shop, shop.jobs + 1)


@device
def _add_to(lanes: Lanes, rows: Array, value: Any, job: int, amount: int) -> Any:
    return value + where(among(lanes, rows, only(lanes, job)), amount, 0)


@device
def _send_flow(
    lanes: Lanes, shop: EndsShop, rows: Array, ends: Ends, reached: Any, job: int, sink: int
) -> tuple[Ends, bool]:
    """Send flow from a job to a sink, back along the way on which the block has reached that.

    Also whether an arc ran empty.
    A member was reached from `reached` by a tight path; or, if that is negative, from `-1 - reached` against a flow.
    """
    amount, narrowest, node = min(-lane(lanes, ends.spare, job), lane(lanes, ends.spare, sink)), shop.far, sink
    while node != job:
        parent = lane(lanes, reached, node)
        if parent < 0:
            parent = -1 - parent
            narrowest = min(narrowest, lane(lanes, fetch(lanes, rows, _flow_row(shop, parent)), node))
        node = parent
    amount, pressed, node = min(amount, narrowest), ends.pressed, sink
    while node != job:
        parent = lane(lanes, reached, node)
        taker, giver, change = (node, parent, amount) if parent >= 0 else (-1 - parent, node, -amount)
        row = _flow_row(shop, taker)
        store(lanes, rows, row, _add_to(lanes, rows, fetch(lanes, rows, row), giver, change))
        pressed, node = pressed | only(lanes, taker), taker + giver - node
    spare = _add_to(lanes, rows, _add_to(lanes, rows, ends.spare, job, amount), sink, -amount)
    return Ends(ends.end, ends.kink, spare, ends.piece, pressed, ends.cost, ends.breach), amount == narrowest


@device
def _shift(lanes: Lanes, shop: EndsShop, rows: Array, ends: Ends, block: Any, distance: int, gain: int) -> Ends:
    end = where(among(lanes, rows, block), ends.end - distance, ends.end)
    kink, spare, piece, bent = ends.kink, ends.spare, ends.piece, block & ~vote(lanes, ends.kink - end)
    while bent:
        job = lowest(bent)
        own, old = among(lanes, rows, only(lanes, job)), lane(lanes, piece, job)
        spare = where(own, spare + (shop.pieces[old].slope - shop.pieces[old - 1].slope), spare)
        kink, piece, bent = (
            where(own, shop.pieces[old - 1].start, kink),
            where(own, old - 1, piece),
            bent & ~only(lanes, job),
        )
    return Ends(end, kink, spare, piece, ends.pressed, ends.cost - gain * distance, ends.breach)


@device
def _settle(lanes: Lanes, shop: EndsShop, rows: Array, ends: Ends, job: int) -> Ends:
    """Each turn sends flow, looks at a member, or shifts the block. Only an arc that runs empty can make it smaller.

    Paths are longest paths, so those of a member that was reached by one add nothing, and only its flows are looked at.
    """
    own, far = only(lanes, job), spread(lanes, rows, shop.far)
    block, by_paths, by_flows, gap, reached = own, own, own & ends.pressed, far, far
    while own & vote(lanes, ends.spare):
        sinks = block & vote(lanes, 0 - ends.spare)
        if sinks:
            ends, is_cut = _send_flow(lanes, shop, rows, ends, reached, job, lowest(sinks))
            if is_cut:
                block, by_paths, by_flows, gap = own, own, own & ends.pressed, far
            continue
        if by_flows and not by_paths:
            node = lowest(by_flows)
            joining = vote(lanes, 0 - fetch(lanes, rows, _flow_row(shop, node))) & ~block
            reached = where(among(lanes, rows, joining), -1 - node, reached)
            block, by_paths = block | joining, joining
            by_flows = by_flows & ~only(lanes, node) | joining & ends.pressed
            continue
        if by_paths:
            node = lowest(by_paths)
            slack = lane(lanes, ends.end, node) - fetch(lanes, rows, node) - ends.end
            reached = where((slack - gap) & among(lanes, rows, ~block), node, reached)
            gap, by_paths = smaller(gap, slack), by_paths & ~only(lanes, node)
        else:
            distance = least(lanes, where(among(lanes, rows, block), ends.end - ends.kink, gap))
            ends, gap = _shift(lanes, shop, rows, ends, block, distance, -lane(lanes, ends.spare, job)), gap - distance
        joining = vote(lanes, gap - 1) & ~block
        block, by_flows = block | joining, by_flows | joining & ends.pressed
    return ends


@device
def _end_job(lanes: Lanes, shop: EndsShop, rows: Array, ends: Ends, step: Step, path: Any) -> Ends:
    """Let a job end when it likes, or as soon as the others let it."""
    number, own = step.piece, among(lanes, rows, only(lanes, step.job))
    end = max(shop.pieces[number].start, greatest(lanes, path + ends.end))
    while shop.pieces[number].start < end:
        number += 1
    piece = shop.pieces[number - 1]
    times = where(own, end, ends.end), where(own, piece.start, ends.kink)
    breach = ends.breach + (max(0, lane(lanes, path, shop.jobs) - step.deadline) if step.deadline < shop.far else 0)
    cost = ends.cost + piece.intercept + piece.slope * end
    ends = Ends(
        *times, where(own, -piece.slope, ends.spare), where(own, number - 1, ends.piece), ends.pressed, cost, breach
    )
    return _settle(lanes, shop, rows, ends, step.job) if piece.slope > 0 else ends


@device
def clear_rows(lanes: Lanes, shop: EndsShop, rows: Array) -> None:
    origin = among(lanes, rows, only(lanes, shop.jobs))
    for row in range(shop.jobs + shop.machines):
        store(lanes, rows, row, where(origin, shop.first_start[row], -shop.far))
    for job in range(shop.jobs + 1):
        store(lanes, rows, _flow_row(shop, job), 0)
    for machine in range(shop.machines * shop.has_setups):
        rows[own_cell(lanes, _family_row(shop, shop.jobs + machine))] = shop.first_family[machine]


@device
def nothing_ended(lanes: Lanes, shop: EndsShop, rows: Array) -> Ends:
    origin, zeros = among(lanes, rows, only(lanes, shop.jobs)), spread(lanes, rows, 0)
    return Ends(zeros, zeros, where(origin, shop.far, zeros), zeros, vote(lanes, zeros), 0, 0)


@device
def _start_paths(lanes: Lanes, shop: EndsShop, rows: Array, step: Step, by_job: Any, by_machine: Any) -> Any:
    if shop.has_setups:
        cell = own_cell(lanes, _family_row(shop, step.machine))
        by_machine, rows[cell] = by_machine + (shop.setups[step.setups + rows[cell]] + step.own_setup), step.family
    released = where(among(lanes, rows, only(lanes, shop.jobs)), step.release, -shop.far)
    return larger(larger(by_job + step.wait, by_machine), released)


@device
def append_modes(lanes: Lanes, shop: EndsShop, rows: Array, ends: Ends, modes: Array, count: int, cutoff: int) -> Ends:
    """Append modes to the timing.

    Each job that ends only adds to the cost, so this stops once that is above the cutoff.
    """
    for place in range(count):
        step = shop.steps[modes[place]]
        job, machine = step.job, step.machine
        by_job, by_machine = fetch(lanes, rows, job), fetch(lanes, rows, machine)
        if not step.is_more:
            path = larger(by_job, by_machine) + step.duration
            store(lanes, rows, job, path)
            store(lanes, rows, machine, path)
            continue
        path = _start_paths(lanes, shop, rows, step, by_job, by_machine) + step.duration
        store(lanes, rows, job, path)
        if step.piece >= 0:
            ends = _end_job(lanes, shop, rows, ends, step, path)
            if ends.cost > cutoff:
                break
            path = where(among(lanes, rows, only(lanes, job)), 0, path)
        store(lanes, rows, machine, path)
    return ends


@device
def signed_ends(lanes: Lanes, shop: EndsShop, rows: Array, ends: Ends) -> Any:
    """Return each job's end; or, for one that presses on another or on the origin, -1 less that."""
    sent = spread(lanes, rows, 0)
    for job in range(shop.jobs + 1):
        sent = larger(sent, fetch(lanes, rows, _flow_row(shop, job)))
    return where(0 - sent, -1 - ends.end, ends.end)


@device
def score_of(ends: Ends) -> int:
    return INFEASIBLE + ends.breach if ends.breach else ends.cost


@device
def score_ends(team: Lanes, shop: EndsShop, scratch: Array, sequence: Array, cutoff: int) -> int:
    """Return the score of the jobs' ends. It may be NO_MOVE if it is above the cutoff."""
    lanes, rows = laid_out(team, shop.layout), cells_for(shop.layout, scratch)
    clear_rows(lanes, shop, rows)
    ends = append_modes(lanes, shop, rows, nothing_ended(lanes, shop, rows), sequence, shop.size, cutoff)
    return NO_MOVE if ends.cost > cutoff else score_of(ends)
