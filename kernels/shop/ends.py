"""Exact timing with a lane for each job, for shops whose costs lie only on the jobs' ends: the ETSP.

One pass through the sequence carries a row of longest paths, one from each job's end. A further lane, the *origin*,
is time 0. What is left has one variable for each job. A job that ends is shifted left with its best block (Girish et
al. 2022), and that block is a mask of lanes. All lanes take every step together.
"""

from typing import Any, NamedTuple

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.lanes import Lanes, among, larger, load, own_cell, smaller, spread, store, where
from gpujit.kernels.compiling.pointers import at
from gpujit.kernels.compiling.warps import Layout, cells_for, laid_out, lane, lane_count, least, lowest, only, vote
from gpujit.kernels.launching.launchers import Share, WarpKernel
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE, REASSIGN, SHIFT, SWAP

AS_THEY_ARE = -9  # in place of a kind of move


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
    """Of a cost, from `start` up to the next piece's."""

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


class Neighbours(NamedTuple):
    shop: EndsShop
    sequences: Array
    block: int
    moves: Array  # rows of (sequence, i, j, the mode of a reassignment or where a shift's patch begins), by sequence
    patches: Array  # what each shift writes from i to j
    keeps_head: bool  # whether memory has room to keep the timing of the part before the move, for the next one
    cutoffs: Array  # by sequence: a move that must score more may be scored NO_MOVE
    scores: Array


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
    """With how much each other job presses on this one."""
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
    """From a job to a sink, back along the way on which the block has reached that. Also whether an arc ran empty.

    A member was reached from `reached` by a tight path; or, if that is negative, from `-1 - reached` against a flow.
    """
    amount, narrowest, node = min(-lane(lanes, ends.spare, job), lane(lanes, ends.spare, sink)), shop.far, sink
    while node != job:
        parent = lane(lanes, reached, node)
        if parent < 0:
            parent = -1 - parent
            narrowest = min(narrowest, lane(lanes, load(lanes, rows, _flow_row(shop, parent)), node))
        node = parent
    amount, pressed, node = min(amount, narrowest), ends.pressed, sink
    while node != job:
        parent = lane(lanes, reached, node)
        taker, giver, change = (node, parent, amount) if parent >= 0 else (-1 - parent, node, -amount)
        row = _flow_row(shop, taker)
        store(lanes, rows, row, _add_to(lanes, rows, load(lanes, rows, row), giver, change))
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
            joining = vote(lanes, 0 - load(lanes, rows, _flow_row(shop, node))) & ~block
            reached = where(among(lanes, rows, joining), -1 - node, reached)
            block, by_paths = block | joining, joining
            by_flows = by_flows & ~only(lanes, node) | joining & ends.pressed
            continue
        if by_paths:
            node = lowest(by_paths)
            slack = lane(lanes, ends.end, node) - load(lanes, rows, node) - ends.end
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
    """It ends when it likes, or as soon as the others let it."""
    number, own = step.piece, among(lanes, rows, only(lanes, step.job))
    end = max(shop.pieces[number].start, -least(lanes, 0 - path - ends.end))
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
def _clear(lanes: Lanes, shop: EndsShop, rows: Array) -> None:
    origin = among(lanes, rows, only(lanes, shop.jobs))
    for row in range(shop.jobs + shop.machines):
        store(lanes, rows, row, where(origin, shop.first_start[row], -shop.far))
    for job in range(shop.jobs + 1):
        store(lanes, rows, _flow_row(shop, job), 0)
    for machine in range(shop.machines * shop.has_setups):
        rows[own_cell(lanes, _family_row(shop, shop.jobs + machine))] = shop.first_family[machine]


@device
def _nothing_ended(lanes: Lanes, shop: EndsShop, rows: Array) -> Ends:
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
def _part(task: Neighbours, item: int, part: int) -> tuple[Array, int]:
    """A neighbour is five runs of its sequence. Returns where one begins, and its length."""
    size, block = task.shop.size, task.block
    if block == AS_THEY_ARE:
        return at(task.sequences, item * size), size * (part == 2)
    move = at(task.moves, 4 * item)
    i, j, length = move[1], move[2], max(block, 1)
    low, high = min(i, j), max(i, j) + length
    if part == 0 or part == 4:
        first, last = (0, low) if part == 0 else (high, size)
    elif block == SHIFT:
        return at(task.patches, move[3]), (high - low) * (part == 2)
    elif part == 2:
        first, last = (i + 1, j) if block == SWAP else (i + length, high) if i < j else (j, i)
    elif (part == 3) == (i < j):
        if block == REASSIGN:
            return at(move, 3), 1
        first, last = i, i + length
    else:
        first, last = j, j + (block == SWAP)
    return at(task.sequences, move[0] * size + first), last - first


@device
def _append(lanes: Lanes, shop: EndsShop, rows: Array, ends: Ends, modes: Array, count: int, cutoff: int) -> Ends:
    """Each job that ends only adds to the cost, so this stops once that is above the cutoff."""
    for place in range(count):
        step = shop.steps[modes[place]]
        job, machine = step.job, step.machine
        by_job, by_machine = load(lanes, rows, job), load(lanes, rows, machine)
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
def _score(ends: Ends) -> int:
    return INFEASIBLE + ends.breach if ends.breach else ends.cost


@device
def score_ends(team: Lanes, shop: EndsShop, scratch: Array, sequence: Array, cutoff: int) -> int:
    """It may be NO_MOVE if it is above the cutoff."""
    lanes, rows = laid_out(team, shop.layout), cells_for(shop.layout, scratch)
    _clear(lanes, shop, rows)
    ends = _append(lanes, shop, rows, _nothing_ended(lanes, shop, rows), sequence, shop.size, cutoff)
    return NO_MOVE if ends.cost > cutoff else _score(ends)


@WarpKernel
def time_ends(team: Lanes, share: Share, task: Neighbours) -> None:
    shop, lanes, rows = task.shop, laid_out(team, task.shop.layout), cells_for(task.shop.layout, share.scratch)
    head_rows = at(rows, row_count(shop) * lane_count(lanes) * task.keeps_head)
    head, loaded, done = _nothing_ended(lanes, shop, rows), -1, 0
    for item in range(share.first, share.last, share.step):
        which = item if task.block == AS_THEY_ARE else task.moves[4 * item]
        if which != loaded or _part(task, item, 0)[1] < done or not task.keeps_head:
            _clear(lanes, shop, head_rows)
            head, loaded, done = _nothing_ended(lanes, shop, rows), which, 0
        ends, cutoff = head, task.cutoffs[which]
        for part in range(5):
            (modes, count), is_head = _part(task, item, part), part == 0
            own, first = (head_rows, done) if is_head else (rows, 0)
            ends = _append(lanes, shop, own, ends, at(modes, first), count - first, NO_MOVE if is_head else cutoff)
            if is_head:
                head, done = ends, count
                for row in range(row_count(shop) * task.keeps_head):
                    store(lanes, rows, row, load(lanes, head_rows, row))
            if ends.cost > cutoff:
                break
        task.scores[item] = NO_MOVE if ends.cost > cutoff else _score(ends)
