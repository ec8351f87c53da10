"""The engine for shops with costs only on the jobs' ends. It times sequences and moves with a lane for each job."""

from functools import cached_property
from typing import Any

import numpy as np

from gpujit.host.costs import cost_rows, pieces_of
from gpujit.host.features import Feature
from gpujit.host.problem import Problem, integers
from gpujit.host.timing.lanes.costs import NARROW_FAR
from gpujit.host.timing.lanes.layout import setup_table
from gpujit.host.timing.orders import patched
from gpujit.host.timing.shop.engine import ShopEngine
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.pointers import WARP
from gpujit.kernels.compiling.references import refer, table
from gpujit.kernels.compiling.warps import Layout
from gpujit.kernels.launching.launchers import Launcher
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE, SHIFT
from gpujit.kernels.shop.ends import AS_THEY_ARE, EndsShop, Neighbours, Piece, Step, row_count, time_ends
from gpujit.kernels.shop.moves import Trials
from gpujit.kernels.single.timing import UNBOUNDED

MOST_JOBS = 128
WIDE_FAR = 1 << 60
MOST_PATCHED = 1 << 25  # words


def _pieces(problem: Problem) -> tuple[Any, Array]:
    """The table of each mode's cost by its end, with deadlines as costs that outweigh all earliness.

    Also each mode's first piece that does not fall. It is never its very first.
    """
    costs, ruled = problem.on_modes(problem.priced), np.flatnonzero(problem.latest < UNBOUNDED)
    every, steep = np.arange(len(problem.operation)), 1 - int(problem.priced.before.clip(None, 0).sum())
    costs = costs.plus(cost_rows(ruled, problem.latest[ruled], 0, steep))
    costs = costs._replace(time=costs.time + problem.duration[costs.owner]).plus(cost_rows(every, 0, 0, 0))
    pieces = pieces_of(costs, np.full(len(every), -1), problem.horizon + problem.duration)
    rows = table(Piece, len(pieces.start))
    rows.start, rows.slope, rows.intercept = pieces.start, pieces.slope, pieces.intercept
    return rows, np.maximum(pieces.reaching(np.zeros(len(every))), pieces.first + 1)


def lay_out(problem: Problem) -> tuple[EndsShop, int]:
    """Also the words of scratch memory that a timing needs."""
    jobs, machines, node = int(problem.job[-1]) + 1, len(problem.setups), problem.operation
    (pieces, piece), is_first = _pieces(problem), problem.job_before < 0
    is_last, rises = problem.job_after[node] < 0, pieces.slope[pieces.slope < WIDE_FAR]
    is_narrow = 4 * problem.horizon < NARROW_FAR and (jobs + 1) * int(abs(rises).max()) < NARROW_FAR
    far, cell, width = (
        NARROW_FAR if is_narrow else WIDE_FAR,
        np.int32 if is_narrow else np.int64,
        max(WARP, 1 << jobs.bit_length()),
    )
    has_setups, (setups, first_setups) = problem.has(Feature.SETUPS), setup_table(problem, cell)
    is_held = ~is_first & (problem.release > problem.release[is_first][problem.job])
    steps = table(Step, len(node), cell)
    steps.job, steps.machine, steps.duration = problem.job[node], jobs + problem.machine, problem.duration
    steps.wait, steps.release, steps.own_setup = problem.min_wait[node], problem.release[node], problem.own_setup
    steps.setups, steps.family = first_setups, problem.family
    steps.is_more = is_last | has_setups | (is_held | (problem.min_wait > 0))[node]
    steps.piece, steps.deadline = np.where(is_last, piece, -1), np.minimum(problem.latest + problem.duration, far)
    free = [0 if has_setups else matrix[-1, 0] for matrix in problem.setups]
    first = np.append(problem.release[is_first], free), integers([len(matrix) - 1 for matrix in problem.setups])
    shop = EndsShop(
        Layout(width, is_narrow), problem.size, jobs, machines, far, has_setups, steps, pieces, setups, *first
    )
    return shop, row_count(shop) * width * steps.job.itemsize // 8


def _fits(block: int, moves: Array) -> bool:
    return block != SHIFT or abs(moves[:, 1] - moves[:, 2]).sum() < MOST_PATCHED


class EndsEngine(ShopEngine):
    handles = frozenset(
        {Feature.MACHINES, Feature.ROUTES, Feature.CHOICES, Feature.RELEASES, Feature.SETUPS, Feature.MIN_WAITS}
        | {Feature.DEADLINES, Feature.TARDINESS, Feature.EARLINESS}
    )

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        dated = np.append(problem.priced.owner, problem.operation[problem.latest < UNBOUNDED])
        return super().suits(problem) and problem.job[-1] < MOST_JOBS and bool((problem.job_after[dated] < 0).all())

    @cached_property
    def laid_out(self) -> tuple[EndsShop, int]:
        shop, words = lay_out(self.problem)
        return refer(shop), words

    def _in_lanes(self, launcher: Launcher, sequences: Array, block: int, moves: Array, cutoffs: Array) -> Array:
        """A CPU's thread takes many moves in turn. It goes on from the head of the last, so they go by position."""
        (shop, words), count = self.laid_out, len(sequences if block == AS_THEY_ARE else moves)
        patches, moves = patched(self.problem, sequences, moves) if block == SHIFT else (np.zeros(1, np.int64), moves)
        keeps_head = launcher is self.backends.cpu and block != AS_THEY_ARE
        order = np.lexsort((moves[:, 1:3].min(axis=1), moves[:, 0])) if keeps_head else slice(None)
        scores, found = launcher.xp.empty(count, np.int64), np.empty(count, np.int64)
        task = Neighbours(launcher.constant(shop), sequences, block, moves[order], patches, keeps_head, cutoffs, scores)
        work = count * (shop.size + 10 * shop.jobs) * (1 + shop.jobs // WARP) // 20
        launcher.launch(time_ends, count, work, refer(task), words * (1 + keeps_head))
        found[order] = launcher.download(scores)
        return found

    def _is_quicker(self, launcher: Launcher, most_jobs: int = MOST_JOBS - 1) -> bool:
        """Than the forest. With all MOST_JOBS, the origin makes a row twice as long."""
        return launcher is not self.backends.cpu or self.problem.job[-1] < most_jobs

    def score_sequences(self, sequences: Array, launcher: Launcher) -> Array:
        if not self._is_quicker(launcher):
            return super().score_sequences(sequences, launcher)
        moves, cutoffs = np.empty((0, 4), np.int64), np.full(len(sequences), NO_MOVE)
        return self._in_lanes(launcher, sequences, AS_THEY_ARE, moves, cutoffs)

    def time_moves(self, launcher: Launcher, trials: Trials, chosen: Array) -> Array:
        """With many jobs, the forest is quicker on the CPU at showing that a move cannot be the best."""
        if not self._is_quicker(launcher, WARP - 1) or not _fits(trials.block, trials.moves):
            return super().time_moves(launcher, trials, chosen)
        cutoffs = np.where(trials.cutoffs < INFEASIBLE, trials.cutoffs, NO_MOVE)
        return self._in_lanes(launcher, trials.bases.sequences, trials.block, trials.moves[chosen], cutoffs)

    def score_moves(self, sequences: Array, block: int, rows: Array, prune: bool, launcher: Launcher) -> Array:
        if prune or not self._is_quicker(launcher) or not _fits(block, rows):
            return super().score_moves(sequences, block, rows, prune, launcher)
        return self._in_lanes(launcher, sequences, block, rows, np.full(len(sequences), NO_MOVE))
