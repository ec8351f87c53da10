"""The engine for job shops, and for one machine with routes, links or power costs."""

import threading
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from gpujit.host.features import FLEXIBLE_SHOP, Feature
from gpujit.host.timing.engine import MAX_MOVES, Engine, Scored
from gpujit.host.timing.shop.flow import Flow
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.launchers import CpuLauncher, Launcher
from gpujit.kernels.launching.threads import in_parallel
from gpujit.kernels.moves import NO_MOVE, REASSIGN, Moves
from gpujit.kernels.shop.moves import NO_BOUND, Bases, Trials, bound_moves, time_bases, time_moves
from gpujit.kernels.shop.network import Shop
from gpujit.kernels.shop.workspace import base_size, carve_trial, trial_size

LONGEST_THREAD = 3000  # nodes; one thread that times more from scratch could meet a desktop's watchdog
FIRST_TRIED = 16  # moves of each sequence, whose best then cuts the others short


def _timed_in_parts(host: CpuLauncher, shop: Shop, sequences: Array, keep: bool) -> Bases:
    """One timing of a large shop can take seconds, so all threads stop once the first is interrupted."""
    timings, scores = np.empty((len(sequences) * keep, base_size(shop)), np.int64), np.empty(len(sequences), np.int64)
    workers, is_given_up = min(host.threads, len(sequences)), threading.Event()

    def may_go_on() -> bool:
        host.between_parts()
        return not is_given_up.is_set()

    def time_share(first: int) -> None:
        for k in range(first, len(sequences), workers):
            memory = timings[k] if keep else np.empty(base_size(shop), np.int64)
            if (score := Flow(shop, carve_trial(shop, memory, memory)).time_within(sequences[k], may_go_on)) is None:
                return
            scores[k] = score

    in_parallel(time_share, workers, is_given_up.set)
    return Bases(shop, sequences, keep, timings.reshape(-1), scores)


def timed_bases(launcher: Launcher, host: CpuLauncher, shop: Shop, sequences: Any, keep: bool) -> Bases:
    """Time each sequence in one launch. With `keep`, the timings stay in memory for moves to start from."""
    if shop.nodes > LONGEST_THREAD and len(sequences):
        rows = sequences if launcher.is_on_host(sequences) else launcher.download(sequences)
        return _uploaded(launcher, _timed_in_parts(host, shop, rows, keep))
    xp, count = launcher.xp, len(sequences)
    timings = xp.empty(count * base_size(shop) * keep, np.int64)
    bases = Bases(launcher.constant(shop), xp.asarray(sequences), keep, timings, xp.empty(count, np.int64))
    work = count * shop.nodes * (4 + shop.nodes // 60)  # Blocks grow with the shop.
    launcher.launch(time_bases, count, work, bases, 0 if keep else base_size(shop))
    return bases


def _uploaded(launcher: Launcher, bases: Bases) -> Bases:
    sequences, timings, scores = map(launcher.xp.asarray, (bases.sequences, bases.timings, bases.scores))
    return Bases(launcher.constant(bases.shop), sequences, bases.keep, timings, scores)


class ShopEngine(Engine):
    handles = FLEXIBLE_SHOP | {Feature.STRETCHES}

    def score_sequences(self, sequences: Array, launcher: Launcher) -> Array:
        return launcher.download(timed_bases(launcher, self.backends.cpu, self.shop, sequences, False).scores)

    def scores(self, sequences: Array) -> Array:
        return self.backends.run("costs", len(sequences), partial(self.score_sequences, sequences))

    def timing(self, sequence: Array) -> tuple[int, Array]:
        flow = Flow(self.shop)
        return flow.time(sequence), flow.starts

    def _distinct(self, sequences: Array, moves: Moves) -> tuple[Array, list[tuple[Array, Array]]]:
        """The lowest move of each effect; and for each sequence its moves, with the row that stands for each."""
        rows, lists, count, room = [np.empty((0, 4), np.int64)], [], 0, MAX_MOVES
        for which, sequence in enumerate(sequences):
            found = self.moves_of(sequence, moves, room)
            _, lowest, effect = np.unique(found[:, 3], return_index=True, return_inverse=True)
            order = np.argsort(lowest)
            rows.append(np.column_stack([np.full(len(lowest), which), found[lowest[order], :3]]))
            lists.append((found[:, : 3 if moves.block == REASSIGN else 2], count + np.argsort(order)[effect]))
            count, room = count + len(lowest), room - len(found)
        return np.ascontiguousarray(np.concatenate(rows)), lists

    def time_moves(self, launcher: Launcher, trials: Trials, chosen: Array) -> Array:
        shop, scores = trials.bases.shop, launcher.xp.empty(len(chosen), np.int64)
        bases, moves, bounds = _uploaded(launcher, trials.bases), trials.moves[chosen], trials.bounds[chosen]
        task = trials._replace(bases=bases, moves=moves, scores=scores, bounds=bounds)
        launcher.launch(time_moves, len(chosen), len(chosen) * shop.nodes // 4, task, trial_size(shop))
        return launcher.download(scores)

    def score_moves(self, sequences: Array, block: int, rows: Array, prune: bool, launcher: Launcher) -> Array:
        """The host does what is serial or little: the bases, the bounds, and the moves that look best.

        The moves that could still win go to one launch. On a GPU they go by position, since moves at the same place
        do about the same work on the same nodes.
        """
        host, count, which = self.backends.cpu, len(rows), rows[:, 0]
        scores, bounds = np.full(count, NO_MOVE), np.full(count, NO_BOUND)
        bases = timed_bases(host, host, self.shop, sequences, True)
        trials = Trials(bases, block, rows, scores, prune, bounds, np.full(len(sequences), NO_MOVE))
        if prune and block != REASSIGN:
            host.launch(bound_moves, count, count, trials)
        chosen = np.arange(count)
        if prune:
            chosen = np.lexsort((bounds, bounds == NO_BOUND, which))
            is_first = np.arange(count) - np.searchsorted(which, which) < FIRST_TRIED
            first, chosen = chosen[is_first], chosen[~is_first]
            scores[first] = self.time_moves(host, trials, first)
            np.minimum.at(trials.cutoffs, which[first], scores[first])
            chosen = chosen[bounds[chosen] <= trials.cutoffs[which[chosen]]]
        if launcher is not host:
            chosen = np.sort(chosen)
        scores[chosen] = self.time_moves(launcher, trials, chosen)
        return scores

    def neighborhoods(self, sequences: Array, moves: Moves) -> list[Scored]:
        rows, lists = self._distinct(sequences, moves)
        scores = self.backends.run(
            "moves", len(rows), partial(self.score_moves, sequences, moves.priced_as, rows, False)
        )
        return [Scored(scores[row], positions.__getitem__) for positions, row in lists]

    def best_moves(self, sequences: Array, moves: Moves) -> Array:
        rows, lists = self._distinct(sequences, moves)
        self.listed += sum(len(found) for found, _ in lists)
        firsts = np.searchsorted(rows[:, 0], np.arange(len(sequences) + 1)).tolist()

        def task(launcher: Launcher) -> Array:
            # Under power costs the dual value is rounded, and so no bound.
            scores = self.score_moves(sequences, moves.priced_as, rows, not self.problem.powers, launcher)
            best = np.full((len(sequences), 4), NO_MOVE)
            for row, (first, last) in zip(best, pairwise(firsts), strict=True):
                if first < last:
                    least = first + scores[first:last].argmin()
                    row[:] = scores[least], *rows[least, 1:]
            return best

        return self.backends.run("best", len(rows), task)
