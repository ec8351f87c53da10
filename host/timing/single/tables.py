"""Plans and launches the tables that price one-machine moves with a thread for each."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpujit.host.costs import cost_rows, pieces_of
from gpujit.host.problem import Problem
from gpujit.host.timing.move_lists import first_moves
from gpujit.host.timing.single.layout import Jobs, build_machine, jobs_of
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.pointers import WARP
from gpujit.kernels.launching.launchers import CpuLauncher, Launcher
from gpujit.kernels.moves import SWAP, Moves
from gpujit.kernels.single.prices import walk_size
from gpujit.kernels.single.table_kernels import FRAME_ITEMS, fill_columns, fill_frames, fill_runs, heap_words
from gpujit.kernels.single.table_moves import Listed, Pricing, price_listed, price_moves
from gpujit.kernels.single.table_survey import TableSurvey, survey_tables
from gpujit.kernels.single.tables import Tables, frame_size, tile_size
from gpujit.kernels.single.timing import UNBOUNDED, SingleMachine
from gpujit.kernels.single.transfers import Transfers, price_transfers
from gpujit.kernels.survey import WINNER_WORDS, Survey

MAX_WORDS, WORDS_AT_ONCE = 1 << 27, 24 << 20  # of tables: the most for one sequence, and as a rule for several
CPU_PART, GPU_PART = 10_000, 10 * WARP  # moves in a part of a survey
LEAST_STRIDE = 32
LEAST_FRAME_ITEMS = 4 * WARP  # One core fills fewer sooner than an H100 does, with a thread for each.
LONGEST_THREAD = 20_000  # jobs; one thread that times more could meet a desktop's watchdog


def _steep_machine(problem: Problem) -> tuple[SingleMachine, int, int]:
    """Return the machine with hinges for bounds, the most that a running sum of its slopes can be, and a range."""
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


class Plan(NamedTuple):
    tables: Tables  # without sequences or memory
    frame_words: int  # of each sequence
    memory_words: int
    heap_words: int


class TablePricer:
    """Results are on the launcher's device. Sequences may be there too."""

    def __init__(self, problem: Problem, hard: SingleMachine) -> None:
        self.problem, self.hard, self._host = problem, hard, CpuLauncher(1)
        self.machine, self._slopes, self._range = _steep_machine(problem)
        self.plan = lru_cache(maxsize=None)(self._plan)
        self._placed = lru_cache(maxsize=None)(self._place)

    def _plan(self, length: int, moves: Moves, has_runs: bool = True) -> Plan:
        machine, empty = self.machine, np.empty(0, np.int64)
        stride = max(LEAST_STRIDE, moves.limit, math.isqrt(length))  # Each tile also keeps the hinges outside it.
        stride, span = (stride, stride + moves.limit + 3) if 4 * stride < length else (length + 1, length)
        hinges = np.sort(np.diff(machine.first_hinge[: machine.size + 1]))[::-1]
        longest = int(machine.duration.max()) + 2 * int(machine.setup.max())
        tables = Tables(
            machine=machine,
            earliest=self.hard.earliest,
            latest=self.hard.latest,
            has_deadlines=self.problem.has_hard_rules,
            lowest=-max(moves.block, 2) * longest,
            horizon=self.problem.horizon,
            members=0,
            sequences=empty,
            lengths=empty,
            width=length,
            tiles=-(-length // stride) or 1,
            stride=stride,
            span=span,
            reach=min(span, moves.limit) * has_runs,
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
        return Plan(
            tables, tables.tiles * frame_size(tables), tables.tiles * tile_size(tables), int(heap_words(tables))
        )

    def _place(self, launcher: Launcher, length: int, moves: Moves, has_runs: bool) -> tuple[Tables, Any]:
        """Return a plan's tables with their constants where the launcher's kernels run, and its `first_moves` there."""
        tables = self.plan(length, moves, has_runs).tables
        names = "machine", "earliest", "latest", "top_bit"
        placed = tables._replace(**{name: launcher.constant(getattr(tables, name)) for name in names})
        return placed, launcher.xp.asarray(first_moves(length, moves))

    def most_sequences(self, length: int, moves: Moves) -> int:
        """Return for how many sequences the tables fit in memory; 0 if they do not, or if their sums could overflow."""
        plan = self.plan(length, moves, True)
        return 0 if self._slopes >> (61 - plan.tables.bits) else MAX_WORDS // (plan.frame_words + plan.memory_words)

    def _filled(
        self, launcher: Launcher, sequences: Any, moves: Moves, lengths: Array | None = None, push: int = 0
    ) -> Iterator[tuple[slice, Tables]]:
        """Fill the tables of some sequences at a time, in the same memory. Those with `lengths` are filled together.

        Frames are serial work, so they are all filled first, and by the host if they are few or long.
        """
        xp, (count, length), has_runs = launcher.xp, sequences.shape, lengths is None
        plan, (tables, _) = self.plan(length, moves, has_runs), self._placed(launcher, length, moves, has_runs)
        tiles, walk_words = tables.tiles, walk_size(length) * (push > 0)
        least_items = WARP if isinstance(launcher, CpuLauncher) else LEAST_FRAME_ITEMS
        is_serial = FRAME_ITEMS * count * tiles < least_items or length > LONGEST_THREAD
        framer = self._host if is_serial and launcher.is_on_host(sequences) else launcher
        own: dict[str, Any] = {
            "sequences": framer.xp.asarray(sequences),
            "lengths": framer.xp.full(count, length, np.int64) if lengths is None else framer.xp.asarray(lengths),
            "frames": framer.xp.empty((count, plan.frame_words), np.int64),
            "walks": framer.xp.empty((count, walk_words), np.int64),
        }
        framed = self._placed(framer, length, moves, has_runs)[0]._replace(**own, members=count, push=push)
        framer.launch(fill_frames, FRAME_ITEMS * count * tiles, 2 * count * tiles * length, framed, plan.heap_words)
        own = {name: xp.asarray(array) for name, array in own.items()}
        fitting = launcher.threads if isinstance(launcher, CpuLauncher) else WORDS_AT_ONCE // plan.memory_words
        at_once = max(1, min(count, fitting, MAX_WORDS // plan.memory_words) if has_runs else count)
        memory = xp.empty(at_once * plan.memory_words, np.int64)
        for first in range(0, count, at_once):
            part, filled = slice(first, first + at_once), min(at_once, count - first) * tiles
            some = tables._replace(**{name: array[part] for name, array in own.items()}, memory=memory, push=push)
            some = launcher.record(some)
            launcher.launch(fill_columns, filled * some.ranks, filled * some.ranks * some.span // 8, some)
            launcher.launch(fill_runs, filled * (some.span + 1), filled * some.span * some.reach // 4, some)
            yield part, some

    def _work(self, moves: int, length: int) -> int:
        return moves * (1 + length // 100 * self.problem.has_hard_rules)

    def transfers(self, sequences: Array, lengths: Array, changes: Array, launcher: Launcher) -> Array:
        """Return the score after each of the `Transfers.changes`."""
        scores = launcher.xp.empty(len(changes), np.int64)
        for _, tables in self._filled(launcher, sequences, Moves(1, sequences.shape[1]), lengths):
            launcher.launch(price_transfers, len(changes), len(changes), Transfers(tables, changes, scores))
        return launcher.download(scores)

    def scores(self, launcher: Launcher, sequences: Any, moves: Moves) -> Any:
        """Return a row of all its moves' scores for each sequence."""
        count, length = sequences.shape
        each, first = int(first_moves(length, moves)[-1]), self._placed(launcher, length, moves, True)[1]
        scores = launcher.xp.empty((count, each), np.int64)
        for part, tables in self._filled(launcher, sequences, moves):
            own = scores[part]
            launcher.launch(
                price_moves, own.size, self._work(own.size, length), Pricing(tables, moves, first, each, own)
            )
        return scores

    def listed(self, launcher: Launcher, sequences: Any, block: int, moves: Any) -> Any:
        """Return the scores of `Listed.moves`, of which each sequence has a row."""
        length, scores = sequences.shape[1], launcher.xp.empty(moves.shape[:2], np.int64)
        for part, tables in self._filled(launcher, sequences, Moves(block, length)):
            own = scores[part]
            task = Listed(tables, part.start, block, moves[part], own)
            launcher.launch(price_listed, own.size, self._work(own.size, length), task)
        return scores

    def survey(self, launcher: Launcher, survey: Survey, moves: Moves) -> Survey:
        """Return the survey with its parts' winners. Its moves are priced as `moves`."""
        (count, length), is_cpu = survey.sequences.shape, isinstance(launcher, CpuLauncher)
        each, first = int(first_moves(length, moves)[-1]), self._placed(launcher, length, moves, True)[1]
        parts = -(-each // (CPU_PART if is_cpu else GPU_PART))
        if isinstance(launcher, CpuLauncher) and count < launcher.threads:
            parts = max(parts, launcher.workers(each))
        room, found = WARP + each // parts + WARP, launcher.xp.empty((count, parts, WINNER_WORDS), np.int64)
        push = self._range * (2 if moves.block == SWAP else moves.block)
        for part, tables in self._filled(launcher, survey.sequences, moves, None, push):
            own = survey._replace(
                sequences=tables.sequences, first=survey.first + part.start, parts=parts, found=found[part]
            )
            task, members = TableSurvey(tables, own, moves, first, each, room), len(own.found)
            launcher.launch(survey_tables, members * parts, self._work(members * each, length), task, 3 * room)
        return survey._replace(parts=parts, found=found)
