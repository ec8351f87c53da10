"""Annealing in lanes on one schedule, in rounds: windows are cut out, annealed side by side, and stitched back."""

import itertools
from typing import Any

import numpy as np

from gpujit.host.search.auto.heat import Mix, Rises
from gpujit.host.search.auto.shop.windows import Windows
from gpujit.host.timing.lanes.two_pass import LaneModel, TwoPass
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.lanes import WIDTH
from gpujit.kernels.compiling.references import Stack, table
from gpujit.kernels.launching.threads import in_parallel
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.shop.lanes.annealing import anneal_windows
from gpujit.kernels.shop.lanes.sending import CLOSE_UP, EXCHANGE, GIVE_WAY, KEEP_WAITS, PASS, REASSIGN, TRADE
from gpujit.kernels.shop.lanes.window import MIX, Kind, Window

LEAST_WIDTH, WIDTH_PER_MACHINE = 170, 12  # operations in a window
BATCHES = 60  # in a round
UNDO_RISE = 15  # times the heat: a round that raises the cost by more was misled by its windows' edges
WARIER, BOLDER, MOST_CAUTION = 1.5, 0.8, 500  # on the edges' cost, after a round that is undone or kept
STRIDES = 4, 6
MENDING, BROKEN = 0.8, 1 << 50  # of the rounds go to where a hard rule is broken; and what that adds to a score


def on_threads(threads: int, windows: Stack[Window], count: int, batches: int) -> None:
    """Take the first so many windows through so many batches of moves."""
    in_parallel(lambda k: anneal_windows(windows, k, count, threads, batches), min(threads, count))


def window_width(model: LaneModel) -> int:
    """Return how many operations a window has. A shop that is not much larger than a window is one."""
    width = max(LEAST_WIDTH, WIDTH_PER_MACHINE * model.shop.machine_count)
    return width if 2 * model.problem.size > 3 * width else model.problem.size


def kinds_of_move(model: LaneModel) -> Any:
    actions = (PASS, EXCHANGE, REASSIGN, TRADE) if model.problem.has_choices else (PASS, EXCHANGE)
    rows = list(itertools.product(actions, (GIVE_WAY, KEEP_WAITS, CLOSE_UP), STRIDES, (0, 1)))
    kinds = table(Kind, len(rows), model.scale.cell)
    kinds[:] = [(number, *row) for number, row in enumerate(rows)]
    return kinds


class LaneAnnealer:
    """Simulated annealing in lanes.

    `workers` anneal windows at once. Where the shop has fewer, they take copies, and the cheapest copy counts.

    Scores and temperatures are in the lanes' weights.
    """

    def __init__(self, model: LaneModel, rng: np.random.Generator, workers: int = 1) -> None:
        self.model, self.rng, self.workers = model, rng.spawn(1)[0], workers
        self.timing, self.size, self.width = TwoPass(model), model.problem.size, window_width(model)
        # Windows that run at once lie a window apart, so that they do not use up the same slack.
        apart = max(1, round(self.size / (2 * self.width)))
        self.ranges = workers * round(apart / workers) if apart >= workers else apart
        self.copies = max(1, workers // self.ranges)
        self.width = min(self.width, 3 * self.size // (4 * self.ranges)) if self.width < self.size else self.size
        self.windows = Windows(self.timing, self.width, (self.ranges + 1) * self.copies, self.rng)
        self.kinds, self.rises = kinds_of_move(model), Rises(model.scale.rate * model.problem.mean_duration)
        self.mix = Mix(len(self.kinds), greed=2)
        self.breaking = np.empty(0, np.int64)
        self.best = self.best_starts = np.arange(self.size)
        self.best_score, self.caution = NO_MOVE, 1.0
        shop = model.shop
        passes = (1 + (shop.intervals is not None)) * (1 + 2 * shop.has_max_waits) * (2 - model.problem.is_regular)
        self.batch_work = (self.width + 150) * (3 + passes) * self.ranges * self.copies // (2 * workers)

    def restart(self, sequence: Array) -> None:
        self.timing.relax_rules()
        self.best_score = NO_MOVE
        self._keep(sequence, self.timing.time(sequence))

    def _keep(self, sequence: Array, cost: int) -> None:
        """Keep a sequence if it is the best yet.

        A schedule that keeps the rules beats all that do not, and those go by how many they break.
        """
        self.breaking = self.timing.breaking()
        score = cost + BROKEN * min(len(self.breaking), 1000)
        if score < self.best_score:
            self.best, self.best_starts, self.best_score = sequence, self.timing.starts, score

    def _ranges(self) -> tuple[Array, Array]:
        """Return ranges of places, evenly spaced from a random one on.

        One that would wrap around the end is cut in two.
        """
        if self.width == self.size:
            return np.zeros(self.copies, np.int64), np.full(self.copies, self.size)
        apart, phase, places = (
            self.size / self.ranges,
            self.rng.random(),
            self.timing.whole.placed["place"][self.breaking],
        )
        mends = len(places) and self.rng.random() < MENDING
        if mends:
            phase = (self.width * self.rng.uniform(0.4, 0.9) - self.rng.choice(places)) / apart % 1
        begins = (apart * (np.arange(self.ranges + 1) - phase)).astype(np.int64)
        firsts, lasts = np.maximum(begins, 0), np.minimum(begins + self.width, self.size)
        kept, copies = lasts - firsts > self.width // 4, self.copies
        if mends:
            kept = ((firsts[:, None] <= places) & (places < lasts[:, None])).any(axis=1)
            copies = max(1, min(self.workers, len(kept) * copies) // kept.sum())
        return firsts[kept].repeat(copies), lasts[kept].repeat(copies)

    def _round(self, heat: int, batches: int) -> int:
        timing, windows, (firsts, lasts) = self.timing, self.windows, self._ranges()
        cost, sequence, count = timing.cost, timing.sequence, len(firsts)
        if not count:
            return 0
        windows.cut(firsts, lasts, heat, self.caution)
        on_threads(self.workers, windows.stack, count, batches)
        timing.time(windows.stitched(firsts))
        self.rises.note(windows.all.costs[:count])
        if self.width == self.size:
            states = windows.all.state[:count, 0]
            k = states["best_cost"].argmin()
            if timing.cost - int(states["cost"].min() - states["best_cost"][k]) < min(self.best_score, timing.cost):
                current, best = timing.sequence, windows.all.best[k].astype(np.int64)
                self._keep(best, timing.time(best))
                timing.time(current)
        elif timing.cost > cost + UNDO_RISE * heat * self.ranges**0.5:
            timing.time(sequence)
            self.caution = min(MOST_CAUTION, self.caution * WARIER)
        else:
            self.caution = max(1, self.caution * BOLDER)
        self._keep(timing.sequence, timing.cost)
        if len(self.breaking):
            timing.press_rules()
        return count * batches * WIDTH

    def run(self, hot: float, cold: float, work: int) -> int:
        """Anneal while the temperature falls from hot to cold, and return how many moves were timed."""
        windows = self.windows.all
        windows.mix[:] = self.kinds[self.mix.draw(MIX, self.rng)]
        batches = BATCHES if self.width < self.size else 1 + work // self.batch_work // 2
        rounds = max(1, round(work / (batches * self.batch_work)))
        moves = sum(self._round(int(hot + (cold - hot) * (done + 0.5) / rounds), batches) for done in range(rounds))
        self.mix.note(windows.gains.sum(axis=0), windows.work.sum(axis=0))
        windows.gains[:] = windows.work[:] = 0
        return moves
