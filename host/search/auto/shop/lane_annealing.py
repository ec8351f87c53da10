"""Annealing in lanes on one schedule, in rounds: windows are cut out, annealed side by side, and stitched back."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpujit.host.features import Feature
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
KEPT_RISES, MILD_RISE = 1000, 1.7  # The first decile of so many moves' rises in cost is so many times `rise`.
ROUGHNESS = 3  # on the heat, where sizes must be packed into pools or loads, which most moves upset
HOT, WARM, COLD = 4, 1.3, 0.17  # temperatures, in `rise`
QUENCH = 0.08  # the last share of a run, in which the temperature falls to 0
EVEN_SHARE, MEMORY = 0.2, 0.98  # of the mix of moves; the rest goes by what each kind has gained of late


def on_threads(threads: int, windows: Stack[Window], count: int, batches: int) -> None:
    """Take the first so many windows through so many batches of moves."""
    in_parallel(lambda k: anneal_windows(windows, k, count, threads, batches), min(threads, count))


def falling(hot: float, cold: float, quench: float = QUENCH) -> Callable[[float], float]:
    """The temperature by the share of a run that is done: geometric cooling, and then a straight fall to 0."""
    return lambda done: (
        hot * (cold / hot) ** (done / (1 - quench)) if done <= 1 - quench else cold * (1 - done) / quench
    )


def window_width(model: LaneModel) -> int:
    """A shop that is not much larger than a window is one."""
    width = max(LEAST_WIDTH, WIDTH_PER_MACHINE * model.shop.machine_count)
    return width if 2 * model.problem.size > 3 * width else model.problem.size


def kinds_of_move(model: LaneModel) -> Any:
    actions = (PASS, EXCHANGE, REASSIGN, TRADE) if model.problem.has_choices else (PASS, EXCHANGE)
    rows = list(itertools.product(actions, (GIVE_WAY, KEEP_WAITS, CLOSE_UP), STRIDES, (0, 1)))
    kinds = table(Kind, len(rows), model.scale.cell)
    kinds[:] = [(number, *row) for number, row in enumerate(rows)]
    return kinds


class LaneAnnealer:
    """`workers` anneal windows at once. Where the shop has fewer, they take copies, and the cheapest copy counts.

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
        self.kinds, self.rise = kinds_of_move(model), model.scale.rate * model.problem.mean_duration
        self._rises, self._most_rise = np.empty(0), 4 * self.rise  # Penalties must not heat it up without end.
        sharing = model.problem.sharing
        is_packed = sharing and (sharing.joins.any() or (sharing.uses.units > 1).any())
        self._roughness = ROUGHNESS if is_packed else 1
        self.gained, self.spent = np.full((2, len(self.kinds)), 2 / len(self.kinds))
        self.breaking = np.empty(0, np.int64)
        self.best, self.best_score, self.caution = np.arange(self.size), NO_MOVE, 1.0
        shop = model.shop
        passes = (1 + (shop.intervals is not None)) * (1 + 2 * shop.has_max_waits) * (2 - model.problem.is_regular)
        if sharing:
            units = sum(pool.units * np.sum(sharing.uses.pool == k) for k, pool in enumerate(sharing.pools))
            passes = (3 * passes + int(units) // (3 * len(sharing.twin))) * (3 - model.problem.is_regular) // 2
        self.batch_work = (self.width + 150) * (3 + passes) * self.ranges * self.copies // (2 * workers)

    def restart(self, sequence: Array) -> None:
        self.timing.relax_rules()
        self.best_score = NO_MOVE
        self._keep(sequence, self.timing.time(sequence))

    def _keep(self, sequence: Array, cost: int) -> None:
        """A schedule that keeps the rules beats all that do not, and those go by how many they break."""
        self.breaking = self.timing.breaking()
        score = cost + BROKEN * min(len(self.breaking), 1000)
        if score < self.best_score:
            self.best, self.best_score = sequence, score

    def starts_of(self, sequence: Array) -> Array:
        self.timing.time(sequence)
        return self.timing.starts

    def _ranges(self) -> tuple[Array, Array]:
        """Evenly spaced from a random place on. One that would wrap around the end is cut in two."""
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

    def _between_loads(self, firsts: Array, lasts: Array) -> tuple[Array, Array]:
        if not self.model.problem.has(Feature.LOADS) or not (sharing := self.model.problem.sharing):
            return firsts, lasts
        cuts = np.append(np.flatnonzero(~sharing.joins[self.timing.sequence]), self.size)
        inner = cuts[np.searchsorted(cuts, firsts)], cuts[np.searchsorted(cuts, lasts, "right") - 1]
        kept = inner[0] < inner[1]
        return inner[0][kept], inner[1][kept]

    def _deal_mix(self) -> None:
        merits = (self.gained / self.spent) ** 2
        shares = EVEN_SHARE / len(self.kinds) + (1 - EVEN_SHARE) * merits / merits.sum()
        drawn = np.searchsorted(np.cumsum(shares), (np.arange(MIX) + 0.99 * self.rng.random()) / MIX)
        self.windows.all.mix[:] = self.kinds[drawn]

    def _learn_mix(self) -> None:
        """Gains count as shares of all that a call gained, so that those at every temperature weigh the same."""
        gains, work = (each.sum(axis=0)[: len(self.kinds)] for each in (self.windows.all.gains, self.windows.all.work))
        self.windows.all.gains[:] = self.windows.all.work[:] = 0
        if gains.any():
            self.gained = MEMORY * self.gained + gains / gains.sum()
            self.spent = MEMORY * self.spent + work / work.sum()

    def _note_rises(self, changes: Array) -> None:
        """Most moves are hopeless, so it is the mildest that say what heat suits."""
        self._rises = rises = np.append(self._rises, changes[changes > 0])[-KEPT_RISES:]
        if len(rises) >= WIDTH:
            k = len(rises) // 10
            self.rise = self._roughness * min(self._most_rise, max(1, np.partition(rises, k)[k] / MILD_RISE))

    def _round(self, heat: int, batches: int) -> int:
        timing, windows, (firsts, lasts) = self.timing, self.windows, self._between_loads(*self._ranges())
        cost, sequence, count = timing.cost, timing.sequence, len(firsts)
        if not count:
            return 0
        windows.cut(firsts, lasts, heat, self.caution)
        on_threads(self.workers, windows.stack, count, batches)
        windows.stitch(firsts)
        self._note_rises(windows.all.costs[:count])
        if self.width == self.size:
            states = windows.all.state[:count, 0]
            k = states["best_cost"].argmin()
            if timing.retime() - int(states["cost"].min() - states["best_cost"][k]) < min(self.best_score, timing.cost):
                current, best = timing.sequence, windows.all.best[k].astype(np.int64)
                self._keep(best, timing.time(best))
                timing.time(current)
        elif timing.retime() > cost + UNDO_RISE * heat * self.ranges**0.5:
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
        self._deal_mix()
        batches = BATCHES if self.width < self.size else 1 + work // self.batch_work // 2
        rounds = max(1, round(work / (batches * self.batch_work)))
        moves = sum(self._round(int(hot + (cold - hot) * (done + 0.5) / rounds), batches) for done in range(rounds))
        self._learn_mix()
        return moves
