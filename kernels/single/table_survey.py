"""Finds the best move of one machine from the tables, and prices only the moves that could be it.

A team bounds each of its moves from the timing's dual prices. Each thread prices its *favourite*, that with the least
bound. The moves that could beat the best of those are then packed together, so that all threads have one to price.
"""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.lanes import Lanes
from gpujit.kernels.compiling.pointers import at
from gpujit.kernels.compiling.warps import lane, least, meet, member, sum_before, team_size
from gpujit.kernels.launching.launchers import Share, WarpKernel
from gpujit.kernels.moves import BACKWARD, FORWARD, INFEASIBLE, NO_MOVE, SHIFT, Moves, move_numbered
from gpujit.kernels.single.table_kernels import walk_of
from gpujit.kernels.single.table_moves import Neighbour, moved_job, neighbour, price, tile_for
from gpujit.kernels.single.tables import Tables, Tile, side_of, tile_of
from gpujit.kernels.single.timing import Heap, job_line
from gpujit.kernels.survey import Survey, Winners, consider, counted, cutoff_of, hand_in, is_marked, no_winners, ways_at


class TableSurvey(NamedTuple):
    tables: Tables
    survey: Survey
    moves: Moves  # as the tables price them
    first_move: Array
    each: int  # so many moves has each sequence,
    room: int  # and a part at most so many


class Candidates(NamedTuple):
    """A part's moves, by slot."""

    bound: Array  # NO_MOVE once it is priced
    move: Array  # i * 2 ** 32 + j
    queue: Array  # the slots that are to be priced


@device
def _bound(tables: Tables, tile: Tile, which: int, near: Neighbour) -> int:
    """Return a lower bound in constant time: runs go by their prices and moved jobs by tangents, between two walls."""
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
            job, offset = moved_job(tile, near, run, k)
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


@device
def _bound_moves(lanes: Lanes, task: TableSurvey, own: Candidates, which: int, part: int) -> tuple[int, int, int]:
    """Bound this thread's moves. Return the slot after its last, how many are listed, and its favourite's or -1."""
    tables, survey, slot, i = task.tables, task.survey, member(lanes), 0
    tile, listed, favourite, lowest = tile_of(tables, which, 0), 0, -1, NO_MOVE
    for k in range(part * team_size(lanes) + member(lanes), task.each, survey.parts * team_size(lanes)):
        i, j = move_numbered(task.first_move, task.moves, survey.length, k, i)
        bound = NO_MOVE
        if ways_at(survey, which, i) & (FORWARD if i < j else BACKWARD) and (survey.block != SHIFT or j != i - 1):
            tile, listed = tile_for(tables, tile, which, i, j), listed + 1
            bound = _bound(
                tables, tile, which, neighbour(tables, tile, task.moves.block, i - tile.first, j - tile.first)
            )
            if -INFEASIBLE < bound < lowest and not is_marked(survey, which, i, j):
                favourite, lowest = slot, bound
        own.bound[slot], own.move[slot], slot = bound, i << 32 | j, slot + team_size(lanes)
    return slot, listed, favourite


@device
def _pack(lanes: Lanes, own: Candidates, slots: int, cutoff: int) -> int:
    """Queue the moves that could still win, and return their number."""
    count = 0
    for slot in range(member(lanes), slots, team_size(lanes)):
        count += own.bound[slot] <= cutoff
    place = sum_before(lanes, count)
    for slot in range(member(lanes), slots, team_size(lanes)):
        if own.bound[slot] <= cutoff:
            own.queue[place], place = slot, place + 1
    meet(lanes)
    return lane(lanes, place, team_size(lanes) - 1)


@device
def _of_the_team(lanes: Lanes, own: Winners) -> Winners:
    free, score = least(lanes, own.free_score), least(lanes, own.score)
    free_rank = least(lanes, own.free_rank if own.free_score == free else NO_MOVE)
    listed = lane(lanes, sum_before(lanes, own.listed) + own.listed, team_size(lanes) - 1)
    return Winners(free, free_rank, score, least(lanes, own.rank if own.score == score else NO_MOVE), listed)


@WarpKernel
def survey_tables(lanes: Lanes, share: Share, task: TableSurvey) -> None:
    tables, survey, loaded, winners, hints = task.tables, task.survey, -1, no_winners(), (0, 0)
    own = Candidates(share.scratch, at(share.scratch, task.room), at(share.scratch, 2 * task.room))
    for item in range(share.first, share.last, share.step):
        which, part = divmod(item, survey.parts)
        if which != loaded:
            loaded, winners = which, no_winners()
        slots, listed, favourite = _bound_moves(lanes, task, own, which, part)
        tile, winners, cutoff = tile_of(tables, which, 0), counted(winners, listed), cutoff_of(winners)
        own.queue[member(lanes)], queued = favourite, team_size(lanes)
        for is_rest in range(2):
            if is_rest:
                cutoff = least(lanes, cutoff)
                meet(lanes)
                queued = _pack(lanes, own, slots, min(cutoff, NO_MOVE - 1))
            for place in range(member(lanes), queued, team_size(lanes)):
                slot = own.queue[place]
                if slot >= 0 and own.bound[slot] <= cutoff:
                    i, j, own.bound[slot] = own.move[slot] >> 32, own.move[slot] & 0xFFFFFFFF, NO_MOVE
                    tile = tile_for(tables, tile, which, i, j)
                    near = neighbour(tables, tile, task.moves.block, i - tile.first, j - tile.first)
                    score, hints = price(tables, tile, near, hints)
                    winners = consider(survey, which, winners, i, j, 0, score)
                    cutoff = min(cutoff, cutoff_of(winners))
        winners = hand_in(survey, item, _of_the_team(lanes, winners))
        meet(lanes)
