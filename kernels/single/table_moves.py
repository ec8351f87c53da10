"""Prices one move to a thread from the tables, with no memory of its own.

A neighbour is a head, some moved jobs, a run, more moved jobs and a tail. Its cost is a sum of convex functions of a
few ordered times: one for each moved job, or for the end of the run where there is none. At any probe, those that are
no later are the ones before the largest running sum of slopes.
"""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.launching.launchers import Kernel, Share
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE, SWAP, Moves, move_numbered
from gpujit.kernels.single.hinges import Line, moved, plus
from gpujit.kernels.single.join import job_piece
from gpujit.kernels.single.prices import lag
from gpujit.kernels.single.tables import TOTAL, Tables, Tile, head_line, run_lines, side_of, tail_line, tile_of
from gpujit.kernels.single.timing import UNBOUNDED


class Run(NamedTuple):
    """The jobs from `first` up to `last`, with `change` more work and setups before them than they had."""

    first: int
    last: int
    change: int


class Neighbour(NamedTuple):
    head: int  # the jobs before this position stay
    early: Run
    middle: Run
    late: Run
    tail: Run
    guest: int  # a job from another machine that is all of `early`, or -1


class Pricing(NamedTuple):
    tables: Tables
    moves: Moves
    first_move: Array
    each: int  # so many moves has each sequence
    scores: Array


class Listed(NamedTuple):
    tables: Tables  # with one tile
    first: int  # the sequence that its first is
    block: int
    moves: Array  # rows of (sequence, i, j, unused); none where the sequence is -1
    scores: Array


@device
def job_at(tables: Tables, tile: Tile, position: int) -> int:
    """Return the job at a position. The origin stands at both ends of the sequence."""
    k = tile.first + position
    return tile.jobs[k] if 0 <= k < tile.length else tables.machine.size


@device
def follow(tables: Tables, tile: Tile, job: int, start: int, first: int, last: int) -> tuple[Run, int, int]:
    """Return a run behind a job that has this much work and setups before it; and the same for the last job then."""
    if first == last:
        return Run(first, last, 0), job, start
    change = start + lag(tables.machine, job, job_at(tables, tile, first)) - tile.offset[first]
    return Run(first, last, change), job_at(tables, tile, last - 1), tile.offset[last - 1] + change


@device
def head_end(tables: Tables, tile: Tile, head: int) -> tuple[int, int]:
    job = job_at(tables, tile, head - 1)
    return job, tile.offset[head] - lag(tables.machine, job, job_at(tables, tile, head))


@device
def neighbour(tables: Tables, tile: Tile, block: int, i: int, j: int) -> Neighbour:
    head, end = min(i, j), max(i, j) + max(block, 1)
    if block == SWAP:
        a, b, c, d, e, f = j, end, i + 1, j, i, i + 1
    elif i < j:
        a, b, c, d, e, f = i, i, i + block, end, i, i + block
    else:
        a, b, c, d, e, f = i, end, j, i, i, i
    job, start = head_end(tables, tile, head)
    early, job, start = follow(tables, tile, job, start, a, b)
    middle, job, start = follow(tables, tile, job, start, c, d)
    late, job, start = follow(tables, tile, job, start, e, f)
    change = start + lag(tables.machine, job, job_at(tables, tile, end)) - tile.offset[end]
    return Neighbour(head, early, middle, late, Run(end, tile.size, change), -1)


@device
def moved_job(tile: Tile, near: Neighbour, run: Run, k: int) -> tuple[int, int]:
    """Return a moved job, and the work and setups before it."""
    job = near.guest if near.guest >= 0 else tile.jobs[tile.first + run.first + k]
    return job, tile.offset[run.first + k] + run.change


@device
def _probe(tables: Tables, tile: Tile, near: Neighbour, done: int, time: int) -> tuple[int, Line]:
    """Return how many of the times are no later than `time`, and what those after the first `done` cost there."""
    change = near.middle.change
    left, right = run_lines(tables, tile, near.middle.first, near.middle.last, time + change)
    tail = moved(tail_line(tables, tile, near.tail.first, time + near.tail.change), near.tail.change)
    total = head_line(tables, tile, near.head, time)
    early, late = near.early.last - near.early.first, near.late.last - near.late.first
    split, count = max(early, 1), max(early, 1) + max(late, 1)
    cut = top = top_intercept = base = base_intercept = 0
    for k in range(count):
        if k < early or 0 <= k - split < late:
            job, offset = moved_job(tile, near, near.early if k < split else near.late, k if k < split else k - split)
            total = plus(total, moved(job_piece(tables.machine, job, time + offset), offset))
        if k == split - 1 or k == split:
            total = plus(total, moved(left if k < split else right, change))
        if k == count - 1:
            total = plus(total, tail)
        if total.slope >= top or k < done:
            cut, top, top_intercept = k + 1, total.slope, total.intercept
        if k < done:
            base, base_intercept = top, top_intercept
    return cut, Line(top_intercept - base_intercept, top - base, total.left, total.right)


@device
def _breach(tables: Tables, tile: Tile, near: Neighbour) -> int:
    """Return how far time must be turned back to meet the deadlines."""
    head, tail = side_of(tables, tile.head), side_of(tables, tile.tail)
    low, warp = head.low[near.head], head.warp[near.head] + tail.warp[near.tail.first]
    for run in (near.early, near.middle, near.late):
        for k in range(run.last - run.first):
            job, offset = moved_job(tile, near, run, k)
            wanted = max(low, tables.earliest[job] - offset)
            low = min(wanted, tables.latest[job] - offset)
            warp += wanted - low
    return warp + max(0, low + tile.header[TOTAL] + near.tail.change + tail.low[near.tail.first])


@device
def price(tables: Tables, tile: Tile, near: Neighbour, hints: tuple[int, int]) -> tuple[int, tuple[int, int]]:
    """Return a neighbour's score, and its first and last time, which are good `hints` for the next move."""
    if tables.has_deadlines:
        warp = _breach(tables, tile, near)
        if warp > 0:
            return INFEASIBLE + warp, hints
    count = max(near.early.last - near.early.first, 1) + max(near.late.last - near.late.first, 1)
    cost = -tables.machine.idle_cost * (tile.header[TOTAL] + near.tail.change)
    done = low = reached = probes = step = intercept = slope = 0
    high, time, first = UNBOUNDED, hints[0], 0
    while done < count:
        # Look for the least time of the next one: in the nearest pieces, then by ever longer steps, then by halves.
        cut, line = _probe(tables, tile, near, done, time)
        probes += 1
        step = 0 if probes < 3 else 2 * step + min(line.right - line.left, tables.horizon)
        if cut > done:
            high, reached, intercept, slope = max(line.left, low), cut, line.intercept, line.slope
            time = max(high - 1 - step, (low + high) >> 1)
        else:
            low = line.right
            time = min(low + step, (low + high) >> 1)
        if low >= high:
            cost += intercept + slope * high
            first = high if done == 0 else first
            done, low, time, high, probes = reached, high, max(high, hints[1]), UNBOUNDED, 0
    return cost, (first, low)


@device
def tile_for(tables: Tables, tile: Tile, which: int, i: int, j: int) -> Tile:
    """Return the tile of a move, given any tile of the same sequence."""
    return tile if 0 <= min(i, j) - tile.first < tables.stride else tile_of(tables, which, min(i, j) // tables.stride)


@Kernel
def price_moves(part: Share, packed: Pricing) -> None:
    share, task = raw(part), raw(packed)
    tables, which, i, hints = task.tables, 0, 0, (0, 0)
    tile = tile_of(tables, 0, 0)
    for item in range(share.first, share.last, share.step):
        if item >= (which + 1) * task.each:
            which = item // task.each
            tile = tile_of(tables, which, 0)
        i, j = move_numbered(task.first_move, task.moves, tables.width, item - which * task.each, i)
        tile = tile_for(tables, tile, which, i, j)
        near = neighbour(tables, tile, task.moves.block, i - tile.first, j - tile.first)
        task.scores[item], hints = price(tables, tile, near, hints)


@Kernel
def price_listed(part: Share, packed: Listed) -> None:
    share, task = raw(part), raw(packed)
    tables, hints = task.tables, (0, 0)
    for item in range(share.first, share.last, share.step):
        move, score = at(task.moves, 4 * item), NO_MOVE
        if move[0] >= 0:
            tile, block = tile_of(tables, move[0] - task.first, 0), task.block if move[1] != move[2] else 1
            score, hints = price(tables, tile, neighbour(tables, tile, block, move[1], move[2]), hints)
        task.scores[item] = score
