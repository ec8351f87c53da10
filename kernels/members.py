"""Checks and makes moves of many sequences, where those are kept."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.launching.launchers import Kernel, Share
from gpujit.kernels.orders import Routes, carve_order, clear_order, keep_patch, read_move


class Given(NamedTuple):
    """Moves as users see them, which may be any whole numbers."""

    routes: Routes
    sequences: Array
    block: int
    moves: Array
    width: int  # of a move
    each: int  # so many moves has each sequence
    applies: bool  # whether they are made, which takes one move for each sequence
    checked: Array  # rows of (sequence, i, j, the mode of a reassignment); the sequence is -1 if it is not allowed


@Kernel
def check_moves(part: Share, packed: Given) -> None:
    share, task = raw(part), raw(packed)
    size = task.routes.size
    clear_order(carve_order(task.routes, task.sequences, share.scratch), size, 0, 1)
    for item in range(share.first, share.last, share.step):
        which, given, move = item // task.each, at(task.moves, task.width * item), at(task.checked, 4 * item)
        order = carve_order(task.routes, at(task.sequences, which * size), share.scratch)
        is_allowed = read_move(order, task.block, given[0], given[1], given[task.width - 1], move)
        if is_allowed and task.applies:
            keep_patch(order, move)
        move[0] = which if is_allowed else -1
