"""A *survey* finds each sequence's best move of one kind, and keeps no other move's score.

Each sequence is a *member*, and its moves are dealt to some *parts*, each of which is one item of a launch. A part
keeps two `Winners`, since only the caller can say whether a marked move is good enough to count. Every engine has its
own kernel for the parts, and `kernels.least` joins them.
"""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.compiling.pointers import at, narrow
from gpujit.kernels.listing import list_row, other_modes
from gpujit.kernels.moves import BOTH_WAYS, INFEASIBLE, NO_MOVE, REASSIGN, SHIFT
from gpujit.kernels.orders import LISTED, ROOM, Order, Routes

WINNER_WORDS = 5


class Marks(NamedTuple):
    """What sets some of a survey's moves apart. Arrays go by member."""

    open_rows: int  # about how many operations have any `ways`; 0 if all have both
    ways: Array  # by operation: the ways in which it moves. Any other move is not listed.
    has_tabu: bool
    tabu: Array  # by the two numbers of a move, as users see it: a byte that says whether it is marked
    pairs: int  # in a member's part of `until`; 0 if there is no such tabu list
    until: Array  # by hashed pair of operations, in 32 bits: a move in which they pass is marked before this step
    step: int
    current: Array  # With that list, a move that leaves the score as it is counts as marked too.


class Survey(NamedTuple):
    routes: Routes
    sequences: Array
    length: int  # of each
    first: int  # the member that the first of them is
    block: int
    limit: int
    longest_row: int
    room: int  # for the moves that a part lists at a time, which is at least a row
    parts: int  # of each member
    marks: Marks
    found: Array  # each part's `Winners`


class Winners(NamedTuple):
    """The best move that is not marked, and the best of all. A move's *rank* names it, and breaks ties."""

    free_score: int
    free_rank: int
    score: int
    rank: int
    listed: int  # moves that have been looked at


@device
def no_winners() -> Winners:
    return Winners(NO_MOVE, NO_MOVE, NO_MOVE, NO_MOVE, 0)


@device
def counted(winners: Winners, moves: int) -> Winners:
    return Winners(winners.free_score, winners.free_rank, winners.score, winners.rank, winners.listed + moves)


@device
def cutoff_of(winners: Winners) -> int:
    """Return the score above which a move cannot win. Bounds say nothing of moves that break a hard rule."""
    return winners.free_score if winners.free_score < INFEASIBLE else NO_MOVE


@device
def hand_in(survey: Survey, item: int, winners: Winners) -> Winners:
    """Write a part's winners. Return what a further part of the same member may begin with."""
    found = at(survey.found, WINNER_WORDS * item)
    found[0], found[1], found[2], found[3], found[4] = winners
    return counted(winners, -winners.listed)


@device
def ways_at(survey: Survey, which: int, i: int) -> int:
    if not survey.marks.open_rows:
        return BOTH_WAYS
    node = survey.routes.operation[survey.sequences[which * survey.length + i]]
    return survey.marks.ways[(survey.first + which) * survey.routes.size + node]


@device
def pair_of(routes: Routes, sequence: Array, i: int, j: int, pairs: int) -> int:
    """Hash the operations at two positions to one of so many cells, which is a power of two."""
    a, b = routes.operation[sequence[i]], routes.operation[sequence[j]]
    return (min(a, b) * 40503 + max(a, b)) & (pairs - 1)


@device
def last_passed(block: int, i: int, j: int) -> int:
    """Return the position of the farthest operation that a move passes. A reassigned one passes itself."""
    return i if block == REASSIGN else j + max(0, block - 1) * (j > i)


@device
def _named(survey: Survey, which: int, i: int, j: int) -> int:
    """Return a move's two numbers, as users see them, in one."""
    routes, sequence = survey.routes, at(survey.sequences, which * survey.length)
    if survey.block == SHIFT:
        return routes.operation[sequence[i]] * routes.size + routes.operation[sequence[j]]
    return i * routes.size + j


@device
def is_marked(survey: Survey, which: int, i: int, j: int) -> bool:
    marks, routes, member = survey.marks, survey.routes, survey.first + which
    if marks.pairs:
        sequence = at(survey.sequences, which * survey.length)
        pair = pair_of(routes, sequence, i, last_passed(survey.block, i, j), marks.pairs)
        return narrow(marks.until)[member * marks.pairs + pair] > marks.step
    return marks.has_tabu != 0 and marks.tabu[member * routes.size * routes.size + _named(survey, which, i, j)] != 0


@device
def consider(survey: Survey, which: int, winners: Winners, i: int, j: int, mode: int, score: int) -> Winners:
    """Return the winners with one more move among the candidates."""
    if score > winners.free_score or score == NO_MOVE:
        return winners
    free_score, free_rank, least, least_rank, listed = winners
    rank = _named(survey, which, i, j) * survey.routes.modes + mode
    if score < least or (score == least and rank < least_rank):
        least, least_rank = score, rank
    is_idle = survey.marks.pairs > 0 and score == survey.marks.current[survey.first + which]
    if (score < free_score or rank < free_rank) and not is_idle and not is_marked(survey, which, i, j):
        free_score, free_rank = score, rank
    return Winners(free_score, free_rank, least, least_rank, listed)


@device
def _list_distinct(survey: Survey, order: Order, which: int, part: int, i: int, found: Array) -> int:
    """List a part's moves in one row, and return their number.

    A move is left out if the one before it has the same effect, unless only that one is marked.
    """
    order.counts[LISTED], order.counts[ROOM] = 0, survey.longest_row
    list_row(order, survey.block, survey.limit, i, ways_at(survey, which, i), found)
    listed, apart = order.counts[LISTED], other_modes(order, i) if survey.block == REASSIGN else 1
    for k in range(listed - 1, -1, -1):
        move, is_repeated = at(found, 4 * k), False
        if survey.block != SHIFT and k >= apart and found[4 * (k - apart)] == move[0]:
            before = found[4 * (k - apart) + 2]
            is_repeated = not is_marked(survey, which, i, before) or is_marked(survey, which, i, move[2])
        move[0] = is_repeated
    kept, turn = 0, part // survey.length
    for k in range(listed):
        if found[4 * k] == 0:
            if turn == 0:
                move, j, mode = at(found, 4 * kept), found[4 * k + 2], found[4 * k + 3]
                move[0], move[1], move[2], move[3] = survey.block, i, j, mode
                kept, turn = kept + 1, max(1, survey.parts // survey.length)
            turn -= 1
    return kept


@outlined
def list_some(survey: Survey, order: Order, which: int, part: int, i: int, found: Array) -> tuple[int, int, int]:
    """List a shop's moves as (kind, i, j, mode), from a part's row i on, for as long as there is room.

    A part's first row is `part % length`. Where there are more parts than rows, several share each row.
    Return the next row, the number of moves, and the number of those that they stand for.
    """
    count = listed = 0
    while i < survey.length and count + survey.longest_row <= survey.room:
        if ways_at(survey, which, i):
            count += _list_distinct(survey, order, which, part, i, at(found, 4 * count))
            listed += order.counts[LISTED] * (part < survey.length)
        i += survey.parts
    return i, count, listed
