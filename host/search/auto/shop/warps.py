"""Annealing in lanes on a GPU: a warp for each window, and a thread for each lane."""

import itertools
from collections.abc import Iterator

import numpy as np

from gpujit.host.search.auto.shop.lane_annealing import (
    BATCHES,
    COLD,
    LEAST_WIDTH,
    WARM,
    WIDTH_PER_MACHINE,
    LaneAnnealer,
    falling,
    window_width,
)
from gpujit.host.search.auto.shop.pool import Pool
from gpujit.host.timing.lanes.two_pass import LaneModel
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.references import Stack, cells_of, refer
from gpujit.kernels.launching.launchers import Launcher
from gpujit.kernels.launching.staging import plan_staging
from gpujit.kernels.shop.lanes.annealing import Round, anneal_in_warps
from gpujit.kernels.shop.lanes.window import Window

LEAST_WARPS, MOST_WARPS, MOST_OPERATIONS = 16, 256, 200_000  # in all windows together
CUT = "state", "operations", "ties", "edges", "edge_terms", "terms", "lags", "exits", "mix", "trial", "gains", "work"
CUT_POOLS = "units_free", "units_needed"
STITCHED = "state", "order", "placed", "best", "gains", "work", "costs"
# What goes to shared memory, as far as it fits: first the rows that each step of timing waits for.
STAGED = "state", "free", "family", "interval", "own_free", "own_family", "own_times", "times", "trial", "operations"
STAGED_NEXT = "order", "keys", "slots", "moves", "costs", "marks", "own_setup", "placed", "setup", "terms"


class OnWarps:
    """Does what `anneal_windows` does, step for step, in one launch. The host cuts and stitches."""

    def __init__(self, gpu: Launcher) -> None:
        self.gpu = gpu
        self.copy: Stack[Window] | None = None

    def __call__(self, windows: Stack[Window], count: int, batches: int) -> None:
        gpu, (plan, words) = self.gpu, plan_staging(windows, STAGED + STAGED_NEXT)
        self.copy = copy = self.copy or Stack(windows.value, windows.count, gpu.place)
        for name in CUT + CUT_POOLS * bool(windows.value.shop.sharing):
            getattr(copy.all, name)[...] = gpu.place(getattr(windows.value, name))[0]
        task = refer(Round(copy, batches, plan, len(plan)))
        gpu.launch(anneal_in_warps, count, count * (1 + batches) * windows.value.capacity, task, words)
        for name in STITCHED:
            cells_of(getattr(windows.value, name))[...] = cells_of(gpu.download(getattr(copy.all, name)))


def warps_for(model: LaneModel) -> int:
    """One for each window that can be annealed at once. Copies of one window would gain nothing."""
    width = window_width(model)
    return min(MOST_WARPS, 1 + MOST_OPERATIONS // width, model.problem.size // (2 * width))


def why_not_on_warps(model: LaneModel, is_asked_for: bool) -> str | None:
    """A warp's step is slower than a core's, so it takes many to pay."""
    least = 2 if is_asked_for else LEAST_WARPS
    if warps_for(model) >= least:
        return None
    size = 2 * least * max(LEAST_WIDTH, WIDTH_PER_MACHINE * model.shop.machine_count)
    return f"the GPU anneals many parts of a shop at once, and this one would need {size:,} operations to have enough"


def lanes_beside(pool: Pool, seed: int, gpu: Launcher) -> Iterator[Array | None]:
    """Runs from the CPU's pool. Each is twice as long as the last, so the GPU's speed need not be known."""
    rng = np.random.default_rng(seed)
    lanes = LaneAnnealer(pool.timer.model, rng, warps_for(pool.timer.model), OnWarps(gpu))
    heat = falling(WARM, COLD)
    for rounds in (min(2**run, lanes.size) for run in itertools.count()):
        lanes.restart(pool.blend(rng))
        for done in range(rounds):
            hot, cold = (heat(each / rounds) * lanes.rise for each in (done, done + 1))
            lanes.run(hot, cold, BATCHES * lanes.batch_work)
            yield lanes.best if done + 1 == rounds else None
