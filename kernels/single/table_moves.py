"""Prices one move to a thread from the tables, with no memory of its own.

A neighbour is a head, some moved jobs, a run, more moved jobs and a tail. Its cost is a sum of convex functions of a
few ordered times: one for each moved job, or for the end of the run where there is none. At any probe, those that are
no later are the ones before the largest running sum of slopes.
"""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.pointers import raw
from gpujit.kernels.launching.launchers import Kernel, Share
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE, SAMPLE, SWAP, Moves
from gpujit.kernels.single.hinges import Line, moved, plus
from gpujit.kernels.single.join import job_piece
from gpujit.kernels.single.prices import lag
from gpujit.kernels.single.table_kernels import walk_of
from gpujit.kernels.single.tables import TOTAL, Tables, Tile, head_line, run_lines, side_of, tail_line, tile_of
from gpujit.kernels.single.timing import UNBOUNDED, Heap, job_line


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
    sampling: bool  # only every SAMPLE-th move
    cutoffs: Array  # with bounds, rows of (score, move): a move that must score more is left as it is
    tightens: bool  # whether a thread's own best lowers the cutoff


@device
def job_at(tables: Tables, tile: Tile, position: int) -> int:
    """The origin stands at both ends of the sequence."""
    k = tile.first + position
    return tile.jobs[k] if 0 <= k < tile.length else tables.machine.size


@device
def follow(tables: Tables, tile: Tile, job: int, start: int, first: int, last: int) -> tuple[Run, int, int]:
    """A run behind a job that has this much work and setups before it; and the same for the last job then."""
    if first == last:
        return Run(first, last, 0), job, start
    change = start + lag(tables.machine, job, job_at(tables, tile, first)) - tile.offset[first]
    return Run(first, last, change), job_at(tables, tile, last - 1), tile.offset[last - 1] + change


@device
def head_end(tables: Tables, tile: Tile, head: int) -> tuple[int, int]:
    job = job_at(tables, tile, head - 1)
    return job, tile.offset[head] - lag(tables.machine, job, job_at(tables, tile, head))


@device
def _neighbour(tables: Tables, tile: Tile, block: int, i: int, j: int) -> Neighbour:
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
def _moved_job(tile: Tile, near: Neighbour, run: Run, k: int) -> tuple[int, int]:
    """A moved job, and the work and setups before it."""
    job = near.guest if near.guest >= 0 else tile.jobs[tile.first + run.first + k]
    return job, tile.offset[run.first + k] + run.change


@device
def _probe(tables: Tables, tile: Tile, near: Neighbour, done: int, time: int) -> tuple[int, Line]:
    """How many of the times are no later than `time`, and what those after the first `done` cost there."""
    change = near.middle.change
    left, right = run_lines(tables, tile, near.middle.first, near.middle.last, time + change)
    tail = moved(tail_line(tables, tile, near.tail.first, time + near.tail.change), near.tail.change)
    total = head_line(tables, tile, near.head, time)
    early, late = near.early.last - near.early.first, near.late.last - near.late.first
    split, count = max(early, 1), max(early, 1) + max(late, 1)
    cut = top = top_intercept = base = base_intercept = 0
    for k in range(count):
        if k < early or 0 <= k - split < late:
            job, offset = _moved_job(tile, near, near.early if k < split else near.late, k if k < split else k - split)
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
    """How far time must be turned back to meet the deadlines."""
    head, tail = side_of(tables, tile.head), side_of(tables, tile.tail)
    low, warp = head.low[near.head], head.warp[near.head] + tail.warp[near.tail.first]
    for run in (near.early, near.middle, near.late):
        for k in range(run.last - run.first):
            job, offset = _moved_job(tile, near, run, k)
            wanted = max(low, tables.earliest[job] - offset)
            low = min(wanted, tables.latest[job] - offset)
            warp += wanted - low
    return warp + max(0, low + tile.header[TOTAL] + near.tail.change + tail.low[near.tail.first])


@device
def price(tables: Tables, tile: Tile, near: Neighbour, hints: tuple[int, int]) -> tuple[int, tuple[int, int]]:
    """A neighbour's score, and its first and last time, which are good `hints` for the next move."""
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
def _bound(tables: Tables, tile: Tile, which: int, near: Neighbour) -> int:
    """A lower bound in constant time: runs go by their prices and moved jobs by tangents, between two walls."""
    walk, first = walk_of(tables, which, Heap(tables.walks, tables.walks)), tile.first
    head, a, b, tail = first + near.head, first + near.middle.first, first + near.middle.last, first + near.tail.first
    low = side_of(tables, tile.head).wall[near.head]
    high = side_of(tables, tile.tail).wall[near.tail.first] - near.tail.change
    time = walk.shift[head + 1] if near.early.last > near.early.first else walk.shift[tail]
    cost = walk.spent[head] - walk.price[head + 1] * (time - walk.shift[head])
    cost += walk.spent[tile.length + 1] - walk.spent[tail] - tables.machine.idle_cost * near.tail.change
    cost += walk.price[tail + 1] * (time + near.tail.change - walk.shift[tail + 1])
    slope, top, behind_job = -walk.price[head + 1], 0, False
    for run in (near.early, near.late):
        for k in range(run.last - run.first):
            top, behind_job = max(top, slope) if behind_job else top, True
            job, offset = _moved_job(tile, near, run, k)
            own, rise = job_line(tables.machine, job, time + offset)
            cost, slope = cost + own, slope + rise
        if a < b:
            cost += walk.spent[b] - walk.spent[a] + walk.price[a + 1] * (time + near.middle.change - walk.shift[a + 1])
            cost -= walk.price[b + 1] * (time + near.middle.change - walk.shift[b])
            top = max(top, slope + walk.price[a + 1])
            slope, b, behind_job = slope + walk.price[a + 1] - walk.price[b + 1], a, False
    slope += walk.price[tail + 1]
    top = max(top, slope)
    if max(top, top - slope) > tables.push or low > high:
        return -INFEASIBLE
    return cost + top * (low - time) + (slope - top) * (high - time)


@Kernel
def price_moves(part: Share, packed: Pricing) -> None:
    share, task = raw(part), raw(packed)
    tables, moves, first_move = task.tables, task.moves, task.first_move
    which, i, hints = 0, 0, (0, 0)
    tile, cutoff = tile_of(tables, 0, 0), task.cutoffs[0] if tables.push > 0 else NO_MOVE
    for number in range(share.first, share.last, share.step):
        item = number * SAMPLE if task.sampling else number
        k = item - which * task.each
        if not first_move[i] <= k < first_move[i + 1]:
            if k >= task.each:
                which, k = divmod(item, task.each)
                tile, cutoff = tile_of(tables, which, 0), task.cutoffs[2 * which] if tables.push > 0 else NO_MOVE
            i, beyond = 0, tile.length
            while beyond - i > 1:
                middle = (i + beyond) >> 1
                i, beyond = (middle, beyond) if first_move[middle] <= k else (i, middle)
        j = i - (min(i, moves.limit) if moves.block != SWAP else 0) + k - first_move[i]
        j += j >= i
        if not 0 <= min(i, j) - tile.first < tables.stride:
            tile = tile_of(tables, which, min(i, j) // tables.stride)
        near = _neighbour(tables, tile, moves.block, i - tile.first, j - tile.first)
        if cutoff >= INFEASIBLE or _bound(tables, tile, which, near) <= cutoff:
            task.scores[item], hints = price(tables, tile, near, hints)
            cutoff = min(cutoff, task.scores[item]) if task.tightens else cutoff
