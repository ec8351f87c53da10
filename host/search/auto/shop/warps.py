"""Annealing in lanes on a GPU: a warp for each window, and a thread for each lane."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from gpujit.host.search.auto.shop.lane_annealing import BATCHES, COLD, WARM, LaneAnnealer, falling, window_width
from gpujit.host.search.auto.shop.pool import Pool
from gpujit.host.timing.lanes.two_pass import LaneModel
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.lanes import WIDTH
from gpujit.kernels.compiling.references import Stack, cells_of
from gpujit.kernels.launching.launchers import Launcher
from gpujit.kernels.shop.lanes.annealing import Turn, choose_and_propose, time_lanes
from gpujit.kernels.shop.lanes.window import Window

MOST_WARPS, MOST_OPERATIONS = 256, 200_000  # in all windows together
CUT = "state", "operations", "ties", "edges", "edge_terms", "terms", "lags", "exits", "mix", "trial", "gains", "work"
STITCHED = "state", "order", "placed", "best", "gains", "work"


class OnWarps:
    """Does what `anneal_windows` does, step for step. The host cuts and stitches, and scratch memory stays put."""

    def __init__(self, gpu: Launcher, may_go_on: Callable[[], bool] = lambda: True) -> None:
        self.gpu, self.may_go_on = gpu, may_go_on
        self.turns: dict[tuple[bool, ...], Turn] = {}

    def __call__(self, windows: Stack[Window], count: int, batches: int) -> None:
        gpu = self.gpu
        if not self.turns:
            self.copy = Stack(windows.value, windows.count, gpu.place)
            self.turns = {ends: Turn(self.copy, *ends) for ends in itertools.product((False, True), repeat=2)}
        for name in CUT:
            getattr(self.copy.all, name)[...] = gpu.place(getattr(windows.value, name))[0]
        work = count * windows.value.capacity
        for done in range(batches + 1):
            is_last = done == batches or (done > 0 and not self.may_go_on())
            turn = gpu.constant(self.turns[done == 0, is_last])
            gpu.launch(choose_and_propose, count, work, turn)
            if is_last:
                break
            gpu.launch(time_lanes, count * WIDTH, work, turn)
        for name in STITCHED:
            cells_of(getattr(windows.value, name))[...] = cells_of(gpu.download(getattr(self.copy.all, name)))


def lanes_beside(pool: Pool, seed: int, gpu: Launcher) -> Iterator[Array | None]:
    """Runs from the CPU's pool. Each is twice as long as the last, so the GPU's speed need not be known."""
    rng, is_simulated = np.random.default_rng(seed), gpu.name == "cuda-simulator"
    model = LaneModel(pool.problem, wide=True) if is_simulated else pool.timer.model  # NumPy's int32 would not widen.
    warps = 2 if is_simulated else min(MOST_WARPS, 1 + MOST_OPERATIONS // window_width(model))
    lanes = LaneAnnealer(model, rng, warps, OnWarps(gpu, lambda: pool.search.stop_reason is None))
    heat = falling(WARM * lanes.rise, COLD * lanes.rise)
    for rounds in (min(2**run, lanes.size) for run in itertools.count()):
        lanes.restart(pool.blend(rng))
        for done in range(rounds):
            lanes.run(heat(done / rounds), heat((done + 1) / rounds), min(rounds, BATCHES) * lanes.batch_work)
            yield lanes.best if done + 1 == rounds else None
