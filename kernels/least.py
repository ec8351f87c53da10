"""Finds the least scores where they are, so that no array of moves need leave the device."""

from typing import Any, NamedTuple

import numpy as np

from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.lanes import Lanes
from gpujit.kernels.compiling.warps import least, member, team_size
from gpujit.kernels.launching.launchers import Launcher, Share, WarpKernel
from gpujit.kernels.moves import NO_MOVE


class Segments(NamedTuple):
    scores: Array
    spacing: int  # between two scores
    segments: int  # in a group
    first: Array  # where each of a group's segments begins, and then the group's size
    found: Array


@WarpKernel
def least_of_segments(lanes: Lanes, share: Share, task: Segments) -> None:
    for item in range(share.first, share.last, share.step):
        group, segment = item // task.segments, item % task.segments
        own, where, begin = NO_MOVE, 0, group * task.first[task.segments]
        for k in range(task.first[segment] + member(lanes), task.first[segment + 1], team_size(lanes)):
            if task.scores[(begin + k) * task.spacing] < own:
                own, where = task.scores[(begin + k) * task.spacing], k
        score = least(lanes, own)
        where = least(lanes, where if own == score else NO_MOVE)
        if task.spacing > 1:
            where = task.scores[(begin + where) * task.spacing + 1]
        task.found[2 * item], task.found[2 * item + 1] = score, where


def least_scores(launcher: Launcher, scores: Any, first: Array, groups: int = 1, spacing: int = 1) -> Any:
    """For each group and segment, its least score and the first place in the group that has it.

    With `spacing=2`, the scores are an earlier result of this function, and their places are passed on.
    """
    count = len(first) - 1
    found = launcher.xp.empty((groups, count, 2), np.int64)
    work = groups * int(first[-1]) // 50
    launcher.launch(least_of_segments, groups * count, work, Segments(scores, spacing, count, first, found))
    return found
