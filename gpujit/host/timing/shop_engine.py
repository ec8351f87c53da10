"""The engine for job shops, and for one machine with routes, links or power costs."""

from functools import cached_property
from typing import Any

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.timing.engine import MAX_MOVES, Engine, Scored, TooManyMoves
from gpujit.host.timing.flow import Flow
from gpujit.host.timing.move_lists import shop_moves
from gpujit.host.timing.shop_network import build_network
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.launchers import Launcher
from gpujit.kernels.least import least_scores
from gpujit.kernels.moves import NO_MOVE, REASSIGN, SAMPLE, Moves
from gpujit.kernels.shop.moves import NO_BOUND, Bases, Trials, bound_moves, time_bases, time_moves
from gpujit.kernels.shop.network import Shop
from gpujit.kernels.shop.workspace import base_size, trial_size


def timed_bases(launcher: Launcher, shop: Shop, sequences: Any, keep: bool) -> Bases:
    """Time each sequence in one launch. With `keep`, the timings stay in memory for moves to start from."""
    xp, count = launcher.xp, len(sequences)
    timings = xp.empty(count * base_size(shop) * keep, np.int64)
    bases = Bases(launcher.constant(shop), xp.asarray(sequences), keep, timings, xp.empty(count, np.int64))
    launcher.launch(time_bases, count, 4 * count * shop.nodes, bases, 0 if keep else base_size(shop))
    return bases


class ShopEngine(Engine):
    @cached_property
    def shop(self) -> Shop:
        return build_network(self.problem)

    def scores(self, sequences: Array) -> Array:
        def task(launcher: Launcher) -> Array:
            return launcher.download(timed_bases(launcher, self.shop, sequences, False).scores)

        return self.backends.run("costs", len(sequences), task)

    def timing(self, sequence: Array) -> tuple[int, Array]:
        flow = Flow(self.shop)
        return flow.time(sequence), flow.starts

    def _distinct(self, sequences: Array, moves: Moves) -> tuple[Array, list[tuple[Array, Array]]]:
        """The lowest move of each effect; and for each sequence its moves, with the row that stands for each."""
        rows, lists, count, room = [np.empty((0, 4), np.int64)], [], 0, MAX_MOVES
        for which, sequence in enumerate(sequences):
            found = shop_moves(self.problem, sequence, moves, room)
            if found is None:
                raise TooManyMoves
            _, lowest, effect = np.unique(found[:, 3], return_index=True, return_inverse=True)
            order = np.argsort(lowest)
            rows.append(np.column_stack([np.full(len(lowest), which), found[lowest[order], :3]]))
            lists.append((found[:, : 3 if moves.block == REASSIGN else 2], count + np.argsort(order)[effect]))
            count, room = count + len(lowest), room - len(found)
        return np.ascontiguousarray(np.concatenate(rows)), lists

    def _time_moves(self, launcher: Launcher, sequences: Array, block: int, rows: Array, prune: bool) -> Any:
        xp, shop, count = launcher.xp, self.shop, len(rows)
        bases = timed_bases(launcher, shop, sequences, True)
        scores, bounds = xp.full(count, NO_MOVE, np.int64), xp.full(count * prune, NO_BOUND, np.int64)
        cutoffs = xp.full(2 * len(sequences), NO_MOVE, np.int64)
        trials = Trials(bases, block, xp.asarray(rows), scores, prune, prune, bounds, cutoffs)
        work, scratch = count * shop.nodes // 4, trial_size(shop)
        if prune:
            if block != REASSIGN:
                launcher.launch(bound_moves, count, count, trials)
            launcher.launch(time_moves, -(-count // SAMPLE), work // SAMPLE, trials, scratch)
            firsts = np.searchsorted(rows[:, 0], np.arange(len(sequences) + 1))
            trials = trials._replace(sampling=False, cutoffs=least_scores(launcher, scores, firsts).reshape(-1))
        launcher.launch(time_moves, count, work, trials, scratch)
        return scores

    def neighborhoods(self, sequences: Array, moves: Moves) -> list[Scored]:
        rows, lists = self._distinct(sequences, moves)

        def task(launcher: Launcher) -> Array:
            return launcher.download(self._time_moves(launcher, sequences, moves.block, rows, False))

        scores = self.backends.run("moves", len(rows), task)
        return [Scored(scores[row], positions.__getitem__) for positions, row in lists]

    def best_moves(self, sequences: Array, moves: Moves) -> Array:
        rows, _ = self._distinct(sequences, moves)
        firsts = np.searchsorted(rows[:, 0], np.arange(len(sequences) + 1))

        def task(launcher: Launcher) -> Array:
            # Under power costs the dual value is rounded, and so no bound.
            scores = self._time_moves(launcher, sequences, moves.block, rows, not self.problem.powers)
            return launcher.download(least_scores(launcher, scores, firsts))[0]

        if not len(rows):
            return np.full((len(sequences), 4), NO_MOVE)
        scores, least = self.backends.run("best", len(rows), task).T
        return np.column_stack([scores, rows[least, 1:]])

    def lower_bound(self) -> int:
        """The cost with no machine sequenced, or the makespan that the busiest machine needs."""
        problem = self.problem
        relaxed = 0 if problem.has_choices else Flow(self.shop).time(np.empty(0, np.int64))
        return max(relaxed, problem.makespan_cost and problem.makespan_cost * least_makespan(problem))


def least_makespan(problem: Problem) -> int:
    modes, first = problem.choices
    least = np.minimum.reduceat(problem.duration[modes], first[:-1])
    work = np.cumsum(least)
    head = work - least - (work - least)[problem.job_before < 0][problem.job]
    tail = work[problem.job_after < 0][problem.job] - work
    bound = max((head + least + tail).max(), -(-work[-1] // len(problem.setups)), problem.makespan_floor)
    for machine in range(len(problem.setups)):
        if (ops := (problem.machine[: problem.size] == machine) & (np.diff(first) == 1)).any():
            bound = max(bound, head[ops].min() + least[ops].sum() + tail[ops].min())
    return int(bound)
