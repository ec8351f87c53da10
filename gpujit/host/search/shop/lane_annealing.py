"""Annealing in lanes on one schedule: rounds in which windows are cut out, annealed side by side, and stitched back."""

import itertools
import os

import numpy as np

from gpujit.host.search.shop.windows import Windows
from gpujit.host.timing.two_pass import LaneModel, TwoPass
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.lanes import WIDTH
from gpujit.kernels.compiling.references import table
from gpujit.kernels.launching.threads import in_parallel
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.shop.lanes.annealing import anneal_windows
from gpujit.kernels.shop.lanes.proposals import CLOSE_UP, EXCHANGE, GIVE_WAY, KEEP_WAITS, PASS, REASSIGN, TRADE
from gpujit.kernels.shop.lanes.window import MIX, Kind

P = dict(PER=15, LEAST=200, GAP=1.0, BATCHES=100, GAIN=8, LOSS=24, FLOOR=8, GUARD=10, EVEN=0.3, KINDS=None)
P.update(eval(os.environ.get("P", "{}")))


def _kinds(model: LaneModel) -> Array:
    actions = (PASS, EXCHANGE, REASSIGN, TRADE) if model.problem.has_choices else (PASS, EXCHANGE)
    rows = list(itertools.product(actions, (GIVE_WAY, KEEP_WAITS, CLOSE_UP), (0, 1)))
    rows = [rows[k] for k in P["KINDS"]] if P["KINDS"] else rows
    kinds = table(Kind, len(rows), model.scale.cell)
    kinds[:] = [(number, *row) for number, row in enumerate(rows)]
    return kinds


class LaneAnnealer:
    def __init__(self, model: LaneModel, threads: int, rng: np.random.Generator) -> None:
        self.model, self.threads, self.rng = model, threads, rng.spawn(1)[0]
        self.timing, self.size = TwoPass(model), model.problem.size
        width = max(P["LEAST"], P["PER"] * model.shop.machine_count)
        self.ranges = threads * max(1, round(self.size / (width * (1 + P["GAP"]) * threads)))
        self.width = self.size if self.size <= width * 1.3 else min(width, int(self.size / self.ranges / (1 + P["GAP"]/2)))
        self.windows = Windows(self.timing, self.width, self.ranges + 1)
        self.windows.stack.value.chance[:, 0] = rng.integers(0, 1 << 63, self.ranges + 1, dtype=np.uint64)
        self.windows.cutter.rates[:] = P["GAIN"], P["LOSS"], P["FLOOR"] * model.scale.rate
        self.kinds = _kinds(model)
        self.merits = np.ones(len(self.kinds))
        self.best, self.best_score = np.arange(self.size), NO_MOVE
        self.undone = self.rounds = 0

    def restart(self, sequence: Array) -> None:
        self.best, self.best_score = sequence, self.timing.time(sequence)

    def _ranges(self) -> tuple[Array, Array]:
        if self.width == self.size:
            return np.zeros(self.threads, np.int64), np.full(self.threads, self.size)
        period = self.size / self.ranges
        firsts = (period * (np.arange(self.ranges + 1) - self.rng.random())).astype(np.int64)
        firsts, lasts = firsts.clip(0, self.size), (firsts + self.width).clip(0, self.size)
        kept = lasts - firsts > self.width // 4
        return firsts[kept], lasts[kept]

    def _mix(self) -> Array:
        shares = P["EVEN"] / len(self.kinds) + (1 - P["EVEN"]) * self.merits / self.merits.sum()
        drawn = np.searchsorted(np.cumsum(shares), (np.arange(MIX) + 0.99 * self.rng.random()) / MIX)
        self.windows.stack.value.mix[:] = self.kinds[drawn]
        return np.bincount(drawn, minlength=len(self.kinds))

    def _round(self, heat: int, batches: int) -> int:
        timing, windows = self.timing, self.windows
        firsts, lasts = self._ranges()
        windows.cut(firsts, lasts, heat)
        count = len(firsts)
        in_parallel(lambda k: anneal_windows(windows.stack, k, count, self.threads, batches), min(self.threads, count))
        before, old = timing.cost, timing.sequence
        windows.stitch(firsts)
        cost = timing.retime()
        self.rounds += 1
        if self.width == self.size:
            state = windows.stack.value.state[:count, 0]
            k = state["best_cost"].argmin()
            least = cost - int(state["cost"].min() - state["best_cost"][k])
            if least < self.best_score:
                self.best, self.best_score = windows.stack.value.best[k].astype(np.int64), least
        elif cost > before + P["GUARD"] * heat * count**0.5:
            timing.time(old)
            self.undone += 1
        elif cost < self.best_score:
            self.best, self.best_score = timing.sequence, cost
        return count * batches * WIDTH

    def run(self, hot: float, cold: float, work: int) -> int:
        """`work` is in moves for each thread."""
        drawn, gains, moves = self._mix(), self.windows.stack.value.gains, 0
        while moves < work * self.threads:
            heat = hot + (cold - hot) * moves / (work * self.threads)
            moves += self._round(int(heat), P["BATCHES"])
        gained = gains.sum(axis=0)[: len(drawn)] / np.maximum(drawn, 1)
        self.merits += 0.2 * (drawn > 0) * (gained / max(gained.mean(), 1e-9) - self.merits) + 1e-6
        gains[:] = 0
        return moves
