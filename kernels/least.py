"""Ends a survey: finds each member's winners among those of its parts, so that no other score leaves the device."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.lanes import Lanes
from gpujit.kernels.compiling.pointers import at
from gpujit.kernels.compiling.warps import least, member, sum_before, team_size
from gpujit.kernels.launching.launchers import Share, WarpKernel
from gpujit.kernels.moves import NO_MOVE, REASSIGN
from gpujit.kernels.orders import Routes
from gpujit.kernels.survey import WINNER_WORDS

# A member has two rows of these columns: for its best move that is not marked, and for its best of all. The move is as
# users see it, in three numbers from MOVE on. Without one, they are -1 and the score is NO_MOVE.
SCORE, MOVE, LISTED, COLUMNS = 0, 1, 4, 5
FREE, ANY = range(2)


class Segments(NamedTuple):
    routes: Routes
    block: int
    parts: int  # in each member's segment of `found`
    found: Array
    best: Array


@device
def _choice_of(routes: Routes, mode: int) -> int:
    first, choice = routes.first_choice[routes.operation[mode]], 0
    while routes.choices[first + choice] != mode:
        choice += 1
    return choice


@WarpKernel
def least_of_segments(lanes: Lanes, share: Share, task: Segments) -> None:
    routes = task.routes
    for item in range(share.first, share.last, share.step):
        own, rank, listed, column = NO_MOVE, NO_MOVE, 0, 2 * (item & 1)
        for part in range(member(lanes), task.parts, team_size(lanes)):
            winners = at(task.found, WINNER_WORDS * ((item >> 1) * task.parts + part))
            if winners[column] < own or (winners[column] == own and winners[column + 1] < rank):
                own, rank = winners[column], winners[column + 1]
            listed += winners[WINNER_WORDS - 1]
        score = least(lanes, own)
        rank, listed = least(lanes, rank if own == score else NO_MOVE), sum_before(lanes, listed) + listed
        if member(lanes) == team_size(lanes) - 1:
            a = b = choice = -1
            if score < NO_MOVE:
                named, mode = divmod(rank, routes.modes)
                a, b = divmod(named, routes.size)
                choice = _choice_of(routes, mode) if task.block == REASSIGN else 0
            row = at(task.best, COLUMNS * item)
            row[SCORE], row[MOVE], row[MOVE + 1], row[MOVE + 2], row[LISTED] = score, a, b, choice, listed
