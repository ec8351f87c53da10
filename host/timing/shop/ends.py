"""The engine for shops with costs only on the jobs' ends. It times sequences and moves with a lane for each job."""

from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from gpujit.host.costs import cost_rows, pieces_of
from gpujit.host.features import Feature
from gpujit.host.problem import Problem, integers
from gpujit.host.timing.engine import MOST_WORDS
from gpujit.host.timing.lanes.costs import NARROW_FAR
from gpujit.host.timing.lanes.layout import setup_table
from gpujit.host.timing.rivalry import Rivalry
from gpujit.host.timing.shop.bases import timed_bases
from gpujit.host.timing.shop.engine import ShopEngine
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.lanes import vector_unit
from gpujit.kernels.compiling.pointers import WARP
from gpujit.kernels.compiling.references import refer, table
from gpujit.kernels.compiling.warps import Layout
from gpujit.kernels.launching.launchers import CpuLauncher, Launcher
from gpujit.kernels.moves import REASSIGN
from gpujit.kernels.orders import order_words
from gpujit.kernels.shop.ends import EndsShop, Piece, Step, row_count
from gpujit.kernels.shop.ends_moves import END_ROWS, EndsSurvey, Heads, Neighbours, survey_ends, time_ends, time_heads
from gpujit.kernels.shop.ends_paths import Paths, find_paths, path_words
from gpujit.kernels.single.timing import UNBOUNDED
from gpujit.kernels.survey import Survey

MOST_JOBS = 128
WIDE_FAR = 1 << 60
MOST_HEADS = 16  # of a sequence
MOST_REGISTERS = 8
T = TypeVar("T")


def _pieces(problem: Problem) -> tuple[Any, Array]:
    """Return the table of each mode's cost by its end, with deadlines as costs that outweigh all earliness.

    Also each mode's first piece that does not fall. It is never its very first.
    """
    costs, ruled = problem.on_modes(problem.priced), np.flatnonzero(problem.latest < UNBOUNDED)
    every, steep = np.arange(len(problem.operation)), 1 - int(problem.priced.before.clip(None, 0).sum())
    costs = costs.plus(cost_rows(ruled, problem.latest[ruled], 0, steep))
    costs = costs._replace(time=costs.time + problem.duration[costs.owner]).plus(cost_rows(every, 0, 0, 0))
    pieces = pieces_of(costs, np.full(len(every), -1), problem.horizon + problem.duration)
    rows = table(Piece, len(pieces.start))
    rows.start, rows.slope, rows.intercept = pieces.start, pieces.slope, pieces.intercept
    return rows, np.maximum(pieces.reaching(np.zeros(len(every))), pieces.first + 1)


def lay_out(problem: Problem) -> tuple[EndsShop, int]:
    """Return the shop's tables, and the words of scratch memory that a timing needs."""
    jobs, machines, node = int(problem.job[-1]) + 1, len(problem.setups), problem.operation
    (pieces, piece), is_first = _pieces(problem), problem.job_before < 0
    is_last, rises = problem.job_after[node] < 0, pieces.slope[pieces.slope < WIDE_FAR]
    is_narrow = 4 * problem.horizon < NARROW_FAR and (jobs + 1) * int(abs(rises).max()) < NARROW_FAR
    far, cell, width = (
        NARROW_FAR if is_narrow else WIDE_FAR,
        np.int32 if is_narrow else np.int64,
        max(WARP, 1 << jobs.bit_length()),
    )
    has_setups, (setups, first_setups) = problem.has(Feature.SETUPS), setup_table(problem, cell)
    is_held = ~is_first & (problem.release > problem.release[is_first][problem.job])
    steps = table(Step, len(node), cell)
    steps.job, steps.machine, steps.duration = problem.job[node], jobs + problem.machine, problem.duration
    steps.wait, steps.release, steps.own_setup = problem.min_wait[node], problem.release[node], problem.own_setup
    steps.setups, steps.family = first_setups, problem.family
    steps.is_more = is_last | has_setups | (is_held | (problem.min_wait > 0))[node]
    steps.piece, steps.deadline = np.where(is_last, piece, -1), np.minimum(problem.latest + problem.duration, far)
    free = [0 if has_setups else matrix[-1, 0] for matrix in problem.setups]
    first = np.append(problem.release[is_first], free), integers([len(matrix) - 1 for matrix in problem.setups])
    shop = EndsShop(
        Layout(width, is_narrow), problem.size, jobs, machines, far, has_setups, steps, pieces, setups, *first
    )
    return shop, row_count(shop) * width * steps.job.itemsize // 8


class EndsEngine(ShopEngine):
    handles = frozenset(
        {Feature.MACHINES, Feature.ROUTES, Feature.CHOICES, Feature.RELEASES, Feature.SETUPS, Feature.MIN_WAITS}
        | {Feature.DEADLINES, Feature.TARDINESS, Feature.EARLINESS}
    )

    fills_gpu = True

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        dated = np.append(problem.priced.owner, problem.operation[problem.latest < UNBOUNDED])
        return super().suits(problem) and problem.job[-1] < MOST_JOBS and bool((problem.job_after[dated] < 0).all())

    @cached_property
    def laid_out(self) -> tuple[EndsShop, int]:
        shop, words = lay_out(self.problem)
        return refer(shop), words

    @cached_property
    def lanes_are_quick(self) -> bool:
        """Return whether a CPU times a sequence sooner in lanes than in the forest.

        That goes by the registers that a row fills.
        """
        shop, words = self.laid_out
        return 64 * words // row_count(shop) <= MOST_REGISTERS * vector_unit()[1]

    @cached_property
    def _rivalries(self) -> dict[Hashable, Rivalry]:
        return {}

    def _quicker(self, launcher: Launcher, kind: Hashable, work: int, most_jobs: int, *timings: Callable[[], T]) -> T:
        """Return what the lanes or the forest give. On a CPU, the quicker depends on the schedule, and is measured.

        The lanes are the favourite for up to so many jobs, if they are quick.
        """
        if not isinstance(launcher, CpuLauncher):
            return timings[0]()
        if kind not in self._rivalries:
            self._rivalries[kind] = Rivalry(
                favourite=0 if self.lanes_are_quick and self.problem.job[-1] < most_jobs else 1
            )
        return self._rivalries[kind].run(timings, work)

    @cached_property
    def _timing_work(self) -> int:
        shop = self.laid_out[0]
        return 1 + (shop.size + 10 * shop.jobs) * (1 + shop.jobs // WARP) // 20

    @cached_property
    def _head_words(self) -> int:
        shop, words = self.laid_out
        return words + END_ROWS * words // row_count(shop)

    def _heads(self, launcher: Launcher, sequences: Any, keep: bool, has_ends: bool = False) -> Heads:
        """Time the sequences. With `keep`, as many of their heads stay in memory as there is room for."""
        xp, (shop, words), count = launcher.xp, self.laid_out, len(sequences)
        stride = -(-shop.size // max(1, min(MOST_HEADS * keep, MOST_WORDS // (count * self._head_words + 1))))
        kept = -(-shop.size // stride) * keep
        rows, sums = xp.empty(count * kept * self._head_words, np.int64), xp.empty(2 * count * kept, np.int64)
        scores, ends = xp.empty(count, np.int64), xp.empty(count * has_ends * words // row_count(shop), np.int64)
        heads = Heads(launcher.constant(shop), xp.asarray(sequences), kept, stride, rows, sums, scores, has_ends, ends)
        launcher.launch(time_heads, count, count * self._timing_work, heads, 0, words)
        return heads

    def scores_on(self, launcher: Launcher, sequences: Any) -> Any:
        if isinstance(launcher, CpuLauncher) and not self.lanes_are_quick:
            return super().scores_on(launcher, sequences)
        return self._heads(launcher, sequences, False).scores

    def pressed_on(self, launcher: Launcher, sequences: Any) -> Any:
        heads, ways = self._heads(launcher, sequences, False, True), launcher.xp.zeros(sequences.shape, np.int64)
        operation, width = launcher.constant(self.problem.operation), heads.shop.layout.width
        task = Paths(heads.shop, operation, heads.sequences, heads.ends, width, ways)
        launcher.launch(find_paths, len(ways), ways.size // 10, task, path_words(heads.shop))
        return ways

    def _price_in_lanes(self, launcher: Launcher, sequences: Any, block: int, rows: Any) -> Any:
        count, routes = len(rows), launcher.constant(self.routes)
        task = Neighbours(
            self._heads(launcher, sequences, True), routes, block, rows, launcher.xp.empty(count, np.int64)
        )
        launcher.launch(time_ends, count, count * self._timing_work, task, order_words(routes) + 4, self.laid_out[1])
        return task.scores

    def price_on(self, launcher: Launcher, sequences: Any, block: int, rows: Any) -> Any:
        timings = (partial(each, launcher, sequences, block, rows) for each in (self._price_in_lanes, super().price_on))
        return self._quicker(launcher, block, len(rows), MOST_JOBS, *timings)

    def _survey_in_lanes(self, launcher: Launcher, survey: Survey) -> Survey:
        """On the CPU, the forest's flow bounds the moves, unless they are only a sample or have no such bound."""
        heads = self._heads(launcher, survey.sequences, True)
        survey, items, work, words = self._dealt(
            launcher, survey._replace(sequences=heads.sequences), self._timing_work
        )
        has_bounds = (
            isinstance(launcher, CpuLauncher)
            and survey.block != REASSIGN
            and not 0 < survey.marks.open_rows < survey.length
        )
        bases = timed_bases(launcher, self.backends.cpu, self.shop, survey.sequences, True) if has_bounds else None
        launcher.launch(survey_ends, items, work, EndsSurvey(heads, survey, bases), words, self.laid_out[1])
        return survey

    def fill_survey(self, launcher: Launcher, survey: Survey) -> Survey:
        timings = (partial(each, launcher, survey) for each in (self._survey_in_lanes, super().fill_survey))
        return self._quicker(launcher, (survey.block, survey.limit), len(survey.sequences), WARP - 1, *timings)
