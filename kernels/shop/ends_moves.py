"""Neighbourhoods of shops whose costs lie only on the jobs' ends, with a team of lanes for each move.

One launch times the sequences, and keeps the timing of some of their *heads*. A move goes on from the longest head that
it leaves as it is.
"""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.lanes import Lanes, among, fetch, store
from gpujit.kernels.compiling.pointers import at, split
from gpujit.kernels.compiling.warps import cells_for, laid_out, lane, lane_count, meet, member, team_size, vote
from gpujit.kernels.launching.launchers import Share, WarpKernel
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.orders import Order, Routes, carve_order, clear_order, order_words, span_of, write_patch
from gpujit.kernels.shop.ends import (
    Ends,
    EndsShop,
    append_modes,
    clear_rows,
    nothing_ended,
    row_count,
    score_of,
    signed_ends,
)
from gpujit.kernels.shop.moves import Bases, bound_moves
from gpujit.kernels.survey import (
    Survey,
    consider,
    counted,
    cutoff_of,
    hand_in,
    list_some,
    no_winners,
)

END_ROWS = 5  # that a kept head has for its `Ends`


class Heads(NamedTuple):
    shop: EndsShop
    sequences: Array
    kept: int  # how many heads of each sequence are kept, which may be none
    stride: int  # operations from one to the next
    rows: Array
    sums: Array  # each one's cost and breach
    scores: Array  # of the whole sequences
    has_ends: bool
    ends: Array  # a row of their `signed_ends`


class Neighbours(NamedTuple):
    heads: Heads
    routes: Routes
    block: int
    moves: Array  # rows of (sequence, i, j, the mode of a reassignment); none where the sequence is -1
    scores: Array


class EndsSurvey(NamedTuple):
    heads: Heads
    survey: Survey
    bases: Bases | None  # The forest's timings, if their flows are to bound the moves.


@device
def _kept_rows(lanes: Lanes, heads: Heads, head: int) -> Array:
    return at(cells_for(heads.shop.layout, heads.rows), head * (END_ROWS + row_count(heads.shop)) * lane_count(lanes))


@device
def _keep(lanes: Lanes, heads: Heads, head: int, rows: Array, ends: Ends) -> None:
    kept = _kept_rows(lanes, heads, head)
    store(lanes, kept, 0, ends.end)
    store(lanes, kept, 1, ends.kink)
    store(lanes, kept, 2, ends.spare)
    store(lanes, kept, 3, ends.piece)
    store(lanes, kept, 4, among(lanes, rows, ends.pressed))
    for row in range(row_count(heads.shop)):
        store(lanes, kept, END_ROWS + row, fetch(lanes, rows, row))
    heads.sums[2 * head], heads.sums[2 * head + 1] = ends.cost, ends.breach


@device
def _resume(lanes: Lanes, heads: Heads, head: int, rows: Array) -> Ends:
    kept = _kept_rows(lanes, heads, head)
    for row in range(row_count(heads.shop)):
        store(lanes, rows, row, fetch(lanes, kept, END_ROWS + row))
    end, kink, spare, piece = fetch(lanes, kept, 0), fetch(lanes, kept, 1), fetch(lanes, kept, 2), fetch(lanes, kept, 3)
    return Ends(
        end, kink, spare, piece, vote(lanes, fetch(lanes, kept, 4)), heads.sums[2 * head], heads.sums[2 * head + 1]
    )


@WarpKernel
def time_heads(team: Lanes, share: Share, heads: Heads) -> None:
    shop, lanes, rows = heads.shop, laid_out(team, heads.shop.layout), cells_for(heads.shop.layout, share.shared)
    for which in range(share.first, share.last, share.step):
        clear_rows(lanes, shop, rows)
        ends, head = nothing_ended(lanes, shop, rows), which * heads.kept
        for first in range(0, shop.size, heads.stride):
            if heads.kept:
                _keep(lanes, heads, head, rows, ends)
            modes, head = at(heads.sequences, which * shop.size + first), head + 1
            ends = append_modes(lanes, shop, rows, ends, modes, min(heads.stride, shop.size - first), NO_MOVE)
        heads.scores[which] = score_of(ends)
        if heads.has_ends:
            store(lanes, cells_for(shop.layout, heads.ends), which, signed_ends(lanes, shop, rows, ends))


@device
def _time_move(team: Lanes, heads: Heads, shared: Array, which: int, order: Order, move: Array, cutoff: int) -> int:
    """Return the score after an allowed move, or NO_MOVE if that is above the cutoff."""
    shop, lanes, rows = heads.shop, laid_out(team, heads.shop.layout), cells_for(heads.shop.layout, shared)
    if member(team) == 0:
        write_patch(order, move)
    meet(team)
    low, high = span_of(move)
    ends, first = _resume(lanes, heads, which * heads.kept + low // heads.stride, rows), low - low % heads.stride
    for part in range(3):
        modes, last = (
            order.patch if part == 1 else order.sequence,
            low if part == 0 else high if part == 1 else shop.size,
        )
        if ends.cost <= cutoff:
            ends = append_modes(lanes, shop, rows, ends, at(modes, first), last - first, cutoff)
        first = last
    meet(team)
    return NO_MOVE if ends.cost > cutoff else score_of(ends)


@WarpKernel
def time_ends(team: Lanes, share: Share, task: Neighbours) -> None:
    heads, routes, move = task.heads, task.routes, at(share.scratch, order_words(task.routes))
    clear_order(carve_order(routes, heads.sequences, share.scratch), routes.size, member(team), team_size(team))
    meet(team)
    for item in range(share.first, share.last, share.step):
        given = at(task.moves, 4 * item)
        which, score = given[0], NO_MOVE
        if which >= 0:
            move[0], move[1], move[2], move[3] = task.block, given[1], given[2], given[3]
            order = carve_order(routes, at(heads.sequences, which * routes.size), share.scratch)
            score = _time_move(team, heads, share.shared, which, order, move, NO_MOVE)
        task.scores[item] = score


@device
def _bound(bases: Bases | None, which: int, moves: Array, count: int, bounds: Array) -> bool:
    if bases is None:
        return False
    bound_moves(bases, which, moves, count, bounds)
    return True


@WarpKernel
def survey_ends(team: Lanes, share: Share, task: EndsSurvey) -> None:
    survey, loaded, winners = task.survey, -1, no_winners()
    routes, (bounds, moves) = survey.routes, split(at(share.scratch, order_words(survey.routes)), (survey.room,))
    clear_order(carve_order(routes, survey.sequences, share.scratch), routes.size, member(team), team_size(team))
    for item in range(share.first, share.last, share.step):
        which, part = divmod(item, survey.parts)
        order = carve_order(routes, at(survey.sequences, which * routes.size), share.scratch)
        if which != loaded:
            loaded, winners = which, no_winners()
        row = part % survey.length
        while row < survey.length:
            meet(team)
            row, count, listed = list_some(survey, order, which, part, row, moves) if member(team) == 0 else (0, 0, 0)
            meet(team)
            row, count, winners = lane(team, row, 0), lane(team, count, 0), counted(winners, lane(team, listed, 0))
            has_bounds = _bound(task.bases, which, moves, count, bounds)
            for k in range(count):
                move, cutoff = at(moves, 4 * k), cutoff_of(winners)
                if not has_bounds or bounds[k] <= cutoff:
                    score = _time_move(team, task.heads, share.shared, which, order, move, cutoff)
                    winners = consider(survey, which, winners, move[1], move[2], move[3], score)
        winners = hand_in(survey, item, winners)
