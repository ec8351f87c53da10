"""Whole neighbourhoods of one machine, row by row. This is the method for curves, and the faster one on a CPU.

A *row* is all the moves of the job or block at one position in one direction. Along a row the head grows by a job and
the tail loses one, and one join gives each move's exact cost. Rows that move backwards are forward rows of the
mirrored machine. A *lane* is every k-th row: a CPU thread takes a long one, a GPU thread a single row.
"""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.compiling.pointers import split
from gpujit.kernels.moves import BACKWARD, FORWARD, INFEASIBLE, NO_MOVE, SHIFT, Moves
from gpujit.kernels.single.dominance import Envelope, Part, survives
from gpujit.kernels.single.hinges import (
    Curve,
    Hinges,
    Journal,
    Store,
    copy,
    extend,
    no_hinges,
    no_jobs,
    spill,
    undo,
    with_hinges,
)
from gpujit.kernels.single.join import joint_line, joint_of, minimise
from gpujit.kernels.single.timing import SingleMachine, mirror, setup_time
from gpujit.kernels.survey import Survey, Winners, consider, counted, no_winners, ways_at

PREFIX, SUFFIX, SUFFIX_SPILL, HEAD, HEAD_SPILL, TAIL, TAIL_SPILL, SLOTS = range(8)


class Suffixes(NamedTuple):
    """The fields of the curve of the jobs from each position on, and how far the journal had come by then."""

    entry: Array
    clock: Array
    low: Array
    high: Array
    cost: Array
    warp: Array


class Workspace(NamedTuple):
    store: Store
    journal: Journal
    suffixes: Suffixes
    jobs: Array  # the sequence, in the lane's direction, and then the job that stands for its end


class Lane(NamedTuple):
    length: int  # of the sequence
    backward: bool
    first_row: int
    stride: int


class Sweep(NamedTuple):
    """A lane's moves. Without a survey, their scores go to `scores`."""

    which: int  # of the survey's sequences
    sequence: Array
    moves: Moves
    lane: Lane
    prune: bool  # whether a move that is not the best may be scored NO_MOVE
    first_move: Array  # the number of the first move from each position
    scores: Array


@device
def workspace_size(jobs: int, capacity: int) -> int:
    return (3 * SLOTS + 3 * 4) * capacity + SLOTS + 7 * (jobs + 1)


@device
def carve_workspace(scratch: Array, jobs: int, capacity: int) -> Workspace:
    """Lay out a lane's memory. `capacity` is at least twice the number of hinges and jobs."""
    a, b, c = SLOTS * capacity, 4 * capacity, jobs + 1
    store, journal, suffixes, order = split(scratch, (3 * a + SLOTS, 3 * b, 6 * c))
    return Workspace(
        Store(capacity, *split(store, (a, a, a))),
        Journal(*split(journal, (b, b))),
        Suffixes(*split(suffixes, (c, c, c, c, c))),
        order,
    )


@outlined
def _begin_lane(machine: SingleMachine, space: Workspace, sequence: Array, lane: Lane) -> tuple[Curve, Hinges, int]:
    """Return the curve before the first job, all jobs' hinges as a suffix, and the journal's first free entry."""
    store, journal, suffixes, jobs = space
    for slot in range(SLOTS):
        store.cursor[slot] = 0
    for k in range(lane.length):
        jobs[k] = mirror(machine, sequence[lane.length - 1 - k]) if lane.backward else sequence[k]
    origin = mirror(machine, machine.size) if lane.backward else machine.size
    jobs[lane.length] = origin
    curve = no_jobs(store, SUFFIX, mirror(machine, origin), 0)
    entry = 0
    for k in range(lane.length, -1, -1):
        curve, entry = extend(machine, store, journal, entry, curve, mirror(machine, jobs[k]))
        suffixes.entry[k], suffixes.clock[k], suffixes.low[k] = entry, curve.clock, curve.low
        suffixes.high[k], suffixes.cost[k], suffixes.warp[k] = curve.high, curve.cost, curve.warp
    return no_jobs(store, PREFIX, origin, 0), curve.hinges, entry


@device
def _suffix(machine: SingleMachine, space: Workspace, hinges: Hinges, k: int) -> Curve:
    saved = space.suffixes
    last = mirror(machine, space.jobs[k])
    return Curve(hinges, last, saved.clock[k], saved.low[k], saved.high[k], saved.cost[k], saved.warp[k])


@device
def _drop_jobs(space: Workspace, tail: Hinges, spilled: Hinges, spills: bool, k: int, to: int) -> tuple[Hinges, Hinges]:
    """Turn the suffix from position k into the suffix from position `to`."""
    first, entry = space.suffixes.entry[to], space.suffixes.entry[k]
    if spills:
        spilled = spill(space.store, space.journal, spilled, first, entry, -1)
    return undo(space.store, space.journal, tail, first, entry), spilled


@device
def _position(sweep: Sweep, row: int) -> int:
    return sweep.lane.length - max(sweep.moves.block, 1) - row if sweep.lane.backward else row


@device
def _reach(survey: Survey | None, sweep: Sweep, row: int) -> int:
    """Return how far a row's moves may go."""
    if survey is None:
        return sweep.moves.limit
    is_open = ways_at(survey, sweep.which, _position(sweep, row)) & (BACKWARD if sweep.lane.backward else FORWARD)
    return sweep.moves.limit if is_open else 0


@device
def _record(survey: Survey | None, sweep: Sweep, winners: Winners, row: int, step: int, score: int) -> Winners:
    moves, backward, i = sweep.moves, sweep.lane.backward, _position(sweep, row)
    if survey is None:
        before = min(i, moves.limit) if moves.block > 0 else 0
        sweep.scores[sweep.first_move[i] + before + (-step if backward else step - 1)] = score
        return Winners(min(winners.free_score, score) if sweep.prune else NO_MOVE, 0, 0, 0, 0)
    if survey.block == SHIFT and backward and step == 1:
        return winners
    return consider(survey, sweep.which, counted(winners, 1), i, i - step if backward else i + step, 0, score)


@device
def _verdict(survivor: bool) -> int:
    return 0 if survivor else NO_MOVE


@device
def insertion_lane(
    machine: SingleMachine, space: Workspace, sweep: Sweep, archive: Envelope | None, survey: Survey | None
) -> Winners:
    """Score a lane's insertions. With an `archive`, a move scores 0 if its curve survives, and else NO_MOVE."""
    (store, journal, _, jobs), (sequence, moves, lane) = space, sweep[1:4]
    tail_spills = archive is not None and not lane.backward
    head_spills = archive is not None and lane.backward
    prefix, suffix, free = _begin_lane(machine, space, sequence, lane)
    spilled = spill(store, journal, no_hinges(store, SUFFIX_SPILL), 0, free if tail_spills else 0, 1)
    added, dropped, guess, winners = -1, 0, 0, no_winners()
    for row in range(lane.first_row, lane.length - moves.block, lane.stride):
        while added < row:
            prefix, entry = extend(machine, store, journal, free, prefix, jobs[added if added >= 0 else lane.length])
            if head_spills:
                spilled = spill(store, journal, spilled, free, entry, 1)
            added += 1
        suffix, spilled = _drop_jobs(space, suffix, spilled, tail_spills, dropped, row + moves.block)
        dropped = row + moves.block

        head = with_hinges(prefix, copy(store, prefix.hinges, HEAD))
        tail = copy(store, suffix, TAIL)
        pressed = copy(store, spilled, TAIL_SPILL)
        x = guess
        for step in range(1, min(_reach(survey, sweep, row), lane.length - dropped) + 1):
            passed = dropped + step - 1
            tail, pressed = _drop_jobs(space, tail, pressed, tail_spills, passed, passed + 1)
            # The head takes the passed job for good, and all but the last job of the block for this move only.
            longer, entry, kept = head, free, free
            for k in range(moves.block):
                longer, entry = extend(machine, store, journal, entry, longer, jobs[row + k - 1 if k > 0 else passed])
                if k == 0:
                    head, kept = longer, entry
            if head_spills:
                pressed = spill(store, journal, pressed, free, entry, 1)

            rest = _suffix(machine, space, tail, passed + 1)
            joint = joint_of(machine, longer, jobs[dropped - 1], rest)
            score = INFEASIBLE + joint.warp if archive is None else NO_MOVE
            constant = longer.cost + rest.cost - machine.idle_cost * joint.total
            if joint.warp == 0 and constant > winners.free_score:  # Head and tail cost too much even on their own.
                score = NO_MOVE
            elif joint.warp == 0:
                x, cost = minimise(machine, store, joint, None, x)
                score = constant + cost
                if archive is not None:
                    shortest = (
                        -min(joint.high, longer.high) if lane.backward else max(joint.low + joint.total, -rest.high)
                    )
                    part = Part(joint, x, cost, joint.total)
                    score = _verdict(
                        survives(machine, store, archive, part, None, pressed, lane.backward, shortest, constant)
                    )
            winners = _record(survey, sweep, winners, row, step, score)
            guess = x if step == 1 else guess

            if entry > kept:
                head = with_hinges(head, undo(store, journal, longer.hinges, kept, entry))
                if head_spills:
                    pressed = spill(store, journal, pressed, kept, entry, -1)
    return winners


@outlined
def _swap_warp(machine: SingleMachine, space: Workspace, prefix: Curve, rest: Curve, i: int, j: int) -> int:
    last, clock, low, warp = prefix.last, prefix.clock, prefix.low, prefix.warp
    for k in range(i, j + 1):
        job = space.jobs[j if k == i else i if k == j else k]
        clock += setup_time(machine, last, job)
        low = max(low, machine.earliest[job] - clock)
        excess = max(0, low - (machine.latest[job] - clock))
        last, clock, low, warp = job, clock + machine.duration[job], low - excess, warp + excess
    total = clock + setup_time(machine, last, mirror(machine, rest.last)) + rest.clock
    return warp + max(0, low + total + rest.low) + rest.warp


@device
def swap_lane(
    machine: SingleMachine, space: Workspace, sweep: Sweep, archive: Envelope | None, survey: Survey | None
) -> Winners:
    """Score a lane's swaps, as `insertion_lane` does its insertions.

    The jobs between the two that change places cost `left(x) + right(y)` when confined to x <= y. Their own curve is
    `right`, and `left` is the weight that it spilled. So a swap is two joints, tied together unless they drift apart.
    """
    (store, journal, _, jobs), sequence, lane = space, sweep.sequence, sweep.lane
    spills = archive is not None
    prefix, suffix, free = _begin_lane(machine, space, sequence, lane)
    spilled = spill(store, journal, no_hinges(store, SUFFIX_SPILL), 0, free if spills else 0, 1)
    added, dropped, x, winners = -1, 0, 0, no_winners()
    for i in range(lane.first_row, lane.length - 1, lane.stride):
        while added < i:
            prefix, _entry = extend(machine, store, journal, free, prefix, jobs[added if added >= 0 else lane.length])
            added += 1
        suffix, spilled = _drop_jobs(space, suffix, spilled, spills, dropped, i + 1)
        dropped = i + 1

        tail = copy(store, suffix, TAIL)
        pressed = copy(store, spilled, TAIL_SPILL)
        middle = no_jobs(store, HEAD, jobs[i], -setup_time(machine, jobs[i], jobs[i + 1]))
        left = no_hinges(store, HEAD_SPILL)
        for j in range(i + 1, min(i + _reach(survey, sweep, i) + 1, lane.length)):
            tail, pressed = _drop_jobs(space, tail, pressed, spills, j, j + 1)
            between, follower = middle, jobs[i + 1]
            if j == i + 1:
                between, follower = no_jobs(store, HEAD, jobs[j], -setup_time(machine, jobs[j], jobs[i])), jobs[i]
            else:
                middle, entry = extend(machine, store, journal, free, middle, jobs[j - 1])
                left = spill(store, journal, left, free, entry, 1)
                between = middle
            rest = _suffix(machine, space, tail, j + 1)
            first = joint_of(
                machine, prefix, jobs[j], Curve(left, mirror(machine, follower), 0, -between.high, 0, 0, 0)
            )
            second = joint_of(machine, between, jobs[i], rest)
            if first.warp > 0 or second.warp > 0 or first.low + first.total > second.high:
                score = INFEASIBLE + _swap_warp(machine, space, prefix, rest, i, j) if archive is None else NO_MOVE
                winners = _record(survey, sweep, winners, i, j - i, score)
                continue

            apart = first.high + first.total < second.low
            y, cost, second_cost = x + first.total, 0, 0
            if not apart:
                x, cost = minimise(machine, store, first, second, x)
                y = x + first.total
                below, above = joint_line(machine, store, first, x - 1), joint_line(machine, store, second, y)
                apart = (x > first.low and below.slope > 0) or (y < second.high and above.slope < 0)
                second_cost = above.intercept + above.slope * y
                cost -= second_cost
            if apart:
                x, cost = minimise(machine, store, first, None, x)
                y, second_cost = minimise(machine, store, second, None, y)
            total = first.total + second.total
            constant = prefix.cost + between.cost + rest.cost - machine.idle_cost * total
            score = constant + cost + second_cost
            if archive is not None:
                shortest = max(first.low + total, second.low + second.total, -rest.high)
                one, two = Part(first, x, cost, total), Part(second, y, second_cost, second.total)
                score = _verdict(
                    survives(machine, store, archive, one, two, pressed, lane.backward, shortest, constant)
                )
            winners = _record(survey, sweep, winners, i, j - i, score)
    return winners
