"""A start for the makespan of a shop that is larger than a window.

A dispatching rule lets some jobs and machines fall behind, and no local move makes up for that. Here a window rolls
from the schedule's start to its end. Its right edge charges each job and machine for the time at which it could at the
earliest be done with all its work, and the more steeply the further behind it is.
"""

import numpy as np

from gpujit.host.search.auto.heat import falling
from gpujit.host.search.auto.shop.lane_annealing import kinds_of_move, on_threads, window_width
from gpujit.host.search.auto.shop.windows import Windows
from gpujit.host.timing.lanes.two_pass import LaneModel, TwoPass
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.lanes import WIDTH
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.shop.lanes.sending import GIVE_WAY
from gpujit.kernels.shop.lanes.window import MIX, handover_row

LEADS = np.array([-4, -2, 0, 2, 4])  # of the edge's hinges, in mean durations from the median
RATES = 2.0 ** np.arange(-4, 1)
HOT, COLD = 0.07, 0.02  # in what the makespan pays for a mean duration
STEPS_PER_WIDTH = 5


class RollingHorizon:
    """The rolling window. `copies` of it are annealed at once, and the cheapest counts."""

    def __init__(self, model: LaneModel, modes: Array, copies: int, rng: np.random.Generator):
        self.model, self.copies = model, copies
        problem, self.timing, rise = model.problem, TwoPass(model), model.scale.rate * model.problem.mean_duration
        self.width = width = 3 * window_width(model) // 2
        self.heat = falling(HOT * rise, COLD * rise)
        self.windows = Windows(self.timing, width, copies, rng, len(LEADS))
        kinds = kinds_of_move(model)
        self.windows.all.mix[:] = np.resize(kinds[kinds.manner == GIVE_WAY], MIX)
        work = np.cumsum(duration := problem.duration[modes] + problem.min_wait)
        self.work_left = work[problem.job_after < 0][problem.job] - work
        # At first every job proceeds at an even pace, and ends with all the others.
        done = work - (work - duration)[problem.job_before < 0][problem.job]
        self.best = problem.sequence_by((done - duration / 2) / (done + self.work_left + 1), modes=modes)
        self.best_score, self.firsts = NO_MOVE, np.zeros(copies, np.int64)
        self.places = range(0, problem.size - width // 2, width // STEPS_PER_WIDTH)

    def _charge_edges(self, last: int) -> None:
        problem, inside, outside = self.model.problem, self.best[self.firsts[0] : last], self.best[last:]
        window, machines, nodes = self.windows.stack[0], len(problem.setups), problem.operation[inside]
        leaving = np.flatnonzero(window.operations.after[: len(inside)] == window.capacity)
        workloads = np.bincount(problem.machine[outside], problem.duration[outside], machines)
        rows = np.append(leaving, handover_row(window, np.arange(machines)))
        left = np.append(self.work_left[nodes[leaving]], workloads)
        on_threads(1, self.windows.stack, 1, 0)
        done = window.own_times[rows] + left
        median = max(np.median(done[: len(leaving)]), np.median(done[len(leaving) :]))
        terms = self.windows.all.edge_terms[:, : len(rows) * len(LEADS)]
        terms.row, terms.before = np.tile(rows, len(LEADS)), 0
        terms.time = (median + problem.mean_duration * LEADS[:, None] - left).clip(0).ravel()
        terms.after = (RATES * self.model.scale.rate).repeat(len(rows))
        self.windows.all.state.edge_terms = terms.shape[1]

    def move_to(self, first: int) -> None:
        self.firsts[:], last = first, min(first + self.width, len(self.best))
        self.timing.time(self.best)
        self.timing.keep_order()
        self.windows.cut(self.firsts, np.full(self.copies, last), 0)
        self._charge_edges(last)

    def run(self, hot: float, cold: float, work: int) -> int:
        batches, windows = 1 + work // (2 * self.width), self.windows.all
        windows.state.heat = (hot + cold) / 2
        on_threads(self.copies, self.windows.stack, self.copies, batches)
        k = windows.state.cost.argmin()
        windows.trial.operation[:, :-1] = windows.order[k]
        windows.trial.mode[:, :-1] = windows.placed.mode[k, windows.order[k]]
        return batches * self.copies * WIDTH

    def settle(self) -> None:
        self.best = self.windows.stitched(self.firsts)
