"""Plans and launches the tables that price one-machine moves with a thread for each."""

import math
from typing import Any

import numpy as np

from gpujit.host.costs import cost_rows, pieces_of
from gpujit.host.problem import Problem
from gpujit.host.timing.move_lists import first_moves
from gpujit.host.timing.single.layout import Jobs, build_machine, jobs_of
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.pointers import WARP
from gpujit.kernels.launching.launchers import CpuLauncher, Launcher
from gpujit.kernels.least import least_scores
from gpujit.kernels.moves import NO_MOVE, SAMPLE, SWAP, Moves
from gpujit.kernels.single.prices import walk_size
from gpujit.kernels.single.table_kernels import FRAME_ITEMS, fill_columns, fill_frames, fill_runs, heap_words
from gpujit.kernels.single.table_moves import Pricing, price_moves
from gpujit.kernels.single.tables import Tables, frame_size, tile_size
from gpujit.kernels.single.timing import UNBOUNDED, SingleMachine
from gpujit.kernels.single.transfers import Transfers, price_transfers

MAX_WORDS = 1 << 27  # of tables at a time
LEAST_STRIDE = 32
LONGEST_THREAD = 20_000  # jobs; one thread that times more could meet a desktop's watchdog


def _steep_machine(problem: Problem) -> tuple[SingleMachine, int, int]:
    """The machine with hinges for bounds; the most that a running sum of its slopes can be; and a job's own range."""
    jobs, size = jobs_of(problem, soft=False), problem.size
    pieces = pieces_of(jobs.costs, jobs.earliest, np.maximum(jobs.earliest + 1, problem.horizon))
    ranges = pieces.slope[pieces.last - 1].clip(0) - pieces.slope[pieces.first].clip(None, 0)
    steep = int(ranges.sum()) + problem.makespan_cost + problem.idle_cost + 1
    released, limited = np.flatnonzero(jobs.earliest), np.flatnonzero(jobs.latest < UNBOUNDED)
    bounds = cost_rows(released, jobs.earliest[released], -steep, 0), cost_rows(limited, jobs.latest[limited], 0, steep)
    free = Jobs(jobs.duration, np.zeros(size, np.int64), np.full(size, UNBOUNDED), jobs.costs.plus(*bounds))
    machine = build_machine(problem, free)
    return (
        machine,
        sum(np.abs(machine.rise[:size]).tolist()) + sum(machine.hinge_weight.tolist()),
        max(1, int(ranges.max())),
    )


class TablePricer:
    """Results are on the launcher's device. Sequences may be there too."""

    def __init__(self, problem: Problem, hard: SingleMachine) -> None:
        self.problem, self.hard = problem, hard
        self.machine, self._slopes, self._range = _steep_machine(problem)
        self._plans: dict[tuple[int, Moves], Tables] = {}

    def plan(self, length: int, moves: Moves) -> Tables:
        if (length, moves) not in self._plans:
            machine, empty = self.machine, np.empty(0, np.int64)
            stride = max(LEAST_STRIDE, moves.limit, math.isqrt(length))  # Each tile also keeps the hinges outside it.
            stride, span = (stride, stride + moves.limit + 3) if 4 * stride < length else (length + 1, length)
            hinges = np.sort(np.diff(machine.first_hinge[: machine.size + 1]))[::-1]
            longest = int(machine.duration.max()) + 2 * int(machine.setup.max())
            self._plans[length, moves] = Tables(
                machine=machine,
                earliest=self.hard.earliest,
                latest=self.hard.latest,
                has_deadlines=self.problem.has_hard_rules,
                lowest=-max(moves.block, 2) * longest,
                horizon=self.problem.horizon,
                sequences=empty,
                lengths=empty,
                width=length,
                tiles=-(-length // stride) or 1,
                stride=stride,
                span=span,
                reach=min(span, moves.limit),
                ranks=int(hinges[:span].sum()) + 1,
                outer=int(hinges.sum()) + machine.size + 4 if span < length else 4,
                levels=(span + 1).bit_length(),
                bits=span.bit_length(),
                top_bit=np.frexp(np.arange(span + 2))[1].astype(np.int64) - 1,
                frames=empty,
                memory=empty,
                push=0,
                walks=empty,
            )
        return self._plans[length, moves]

    def batch(self, length: int, moves: Moves) -> int:
        """For how many sequences the tables fit in memory; 0 if they do not, or if their sums could overflow."""
        plan = self.plan(length, moves)
        return (
            0 if self._slopes >> (61 - plan.bits) else MAX_WORDS // (plan.tiles * (frame_size(plan) + tile_size(plan)))
        )

    def fill(self, launcher: Launcher, plan: Tables, sequences: Any, lengths: Array, push: int = 0) -> Any:
        """The tables, as kernels take them. Frames are serial work, so the host fills those that are few or long."""
        count, tiles = len(sequences), len(sequences) * plan.tiles
        is_serial = FRAME_ITEMS * tiles < WARP or plan.width > LONGEST_THREAD
        framer = CpuLauncher(1) if is_serial and launcher.is_on_host(sequences) else launcher
        frames, walks = (
            framer.xp.empty(size, np.int64)
            for size in (tiles * frame_size(plan), count * walk_size(plan.width) * (push > 0))
        )
        tables = plan._replace(sequences=sequences, lengths=lengths, frames=frames, push=push, walks=walks)
        frame = FRAME_ITEMS * tiles, 2 * tiles * plan.width
        if framer is not launcher:
            framer.launch(fill_frames, *frame, tables, int(heap_words(plan)))
        constants = {
            name: launcher.constant(getattr(plan, name)) for name in ("machine", "earliest", "latest", "top_bit")
        }
        tables = launcher.record(
            tables._replace(**constants, memory=launcher.xp.empty(tiles * tile_size(plan), np.int64))
        )
        if framer is launcher:
            launcher.launch(fill_frames, *frame, tables, int(heap_words(plan)))
        launcher.launch(fill_columns, tiles * plan.ranks, tiles * plan.ranks * plan.span // 8, tables)
        launcher.launch(fill_runs, tiles * (plan.span + 1), tiles * plan.span * plan.reach // 4, tables)
        return tables

    def transfers(self, sequences: Array, lengths: Array, changes: Array, launcher: Launcher) -> Array:
        """The score after each of the `Transfers.changes`."""
        plan = self.plan(sequences.shape[1], Moves(1, sequences.shape[1]))._replace(reach=0)
        tables, scores = self.fill(launcher, plan, sequences, lengths), launcher.xp.empty(len(changes), np.int64)
        launcher.launch(price_transfers, len(changes), len(changes), Transfers(tables, changes, scores))
        return launcher.download(scores)

    def scores(self, launcher: Launcher, sequences: Any, moves: Moves, cutoffs: Any = None, best: bool = False) -> Any:
        """A row of moves' scores for each sequence.

        A move may be scored NO_MOVE if it is above its row of `cutoffs` (score, unused), or with `best` not the best.
        """
        xp, (count, length) = launcher.xp, sequences.shape
        first = first_moves(length, moves)
        each, bounded = int(first[-1]), best or cutoffs is not None
        scores = xp.full((count, each), NO_MOVE, np.int64) if bounded else xp.empty((count, each), np.int64)
        if not each * count:
            return scores
        push = bounded * self._range * (2 if moves.block == SWAP else moves.block)
        tables = self.fill(launcher, self.plan(length, moves), sequences, np.full(count, length), push)
        padded = np.concatenate([first, [each] * 4])
        cutoffs = xp.full(2 * count, NO_MOVE, np.int64) if cutoffs is None else cutoffs
        task = Pricing(tables, moves, xp.asarray(padded), each, scores, best, cutoffs.reshape(-1), best)
        if best:
            launcher.launch(price_moves, -(-count * each // SAMPLE), count * each // SAMPLE, task)
            task = task._replace(sampling=False, cutoffs=best_of_rows(launcher, scores, first).reshape(-1))
        launcher.launch(
            price_moves, count * each, count * each * (1 + length // 100 * self.problem.has_hard_rules), task
        )
        return scores


def best_of_rows(launcher: Launcher, scores: Any, first: Array) -> Any:
    """Each sequence's least score and that move's number, by way of each row's."""
    rows = least_scores(launcher, scores, first, len(scores))
    return least_scores(launcher, rows.reshape(len(scores), -1), np.array([0, len(first) - 1]), len(scores), 2)
