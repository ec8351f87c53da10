"""What the evaluator and the searches ask of a timing, whichever kernels answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpujit.host.features import Features
from gpujit.host.problem import Problem
from gpujit.host.timing.backends import Backends
from gpujit.host.timing.move_lists import shop_moves
from gpujit.host.timing.orders import routes_of
from gpujit.host.timing.shop.bases import timed_bases
from gpujit.host.timing.shop.network import build_network
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.launchers import Launcher
from gpujit.kernels.least import COLUMNS, FREE, LISTED, SCORE, Segments, least_of_segments
from gpujit.kernels.moves import NO_MOVE, REASSIGN, SHIFT, SWAP, Moves
from gpujit.kernels.orders import Routes
from gpujit.kernels.shop.moves import Readings, read_bases
from gpujit.kernels.shop.network import Shop
from gpujit.kernels.survey import Marks, Survey

MAX_MOVES = 100_000_000  # in one result: with their positions, 2.4 GB
MOST_WORDS = 1 << 24  # that one kind of working memory takes; more sequences than fit are taken in turn
NOTHING = np.empty(0, np.int64)
NO_MARKS = Marks(0, NOTHING, False, np.empty(0, np.uint8), 0, NOTHING, 0, NOTHING)


class TooManyMoves(Exception):
    """A neighbourhood does not fit in a result."""


class Scored(NamedTuple):
    """A neighbourhood. Most users need the positions of only a few of its moves, so they come on demand."""

    scores: Array
    positions: Callable[[Array], Array]


class Engine(ABC):
    """Times sequences and their moves. Sequences are the rows of a contiguous int64 array, and have been checked.

    A method that takes a launcher leaves its result where that launcher's kernels run, and its arrays may be there too.
    """

    handles: ClassVar[Features]

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        return not problem.beyond(cls.handles)

    def __init__(self, problem: Problem, backends: Backends) -> None:
        self.problem = problem
        self.backends = backends

    @property
    def fills_gpu(self) -> bool:
        """Return whether the moves of many sequences keep a GPU's threads busy. In the forest, they soon part ways."""
        return False

    @cached_property
    def shop(self) -> Shop:
        return build_network(self.problem)

    @cached_property
    def routes(self) -> Routes:
        return routes_of(self.problem)

    @cached_property
    def _widths(self) -> tuple[int, int]:
        """Return the most operations that one machine can have, and the most further choices that an operation has."""
        return int(np.bincount(self.problem.machine).max()), int(np.bincount(self.problem.operation).max()) - 1

    def in_parts(self, count: int) -> list[slice]:
        """Split so many sequences into parts whose timings and surveys fit in memory."""
        at_once = 1 + MOST_WORDS // (20 * self.problem.size)
        return [slice(first, first + at_once) for first in range(0, count, at_once)]

    def read_timings(self, launcher: Launcher, sequences: Any) -> tuple[Any, Any]:
        """Return each operation's start in the forest's timing, and the ways in which it reverses a critical arc."""
        starts, ways = (launcher.xp.empty((len(sequences), self.problem.size), np.int64) for _ in range(2))
        for part in self.in_parts(len(sequences)):
            bases, cells = timed_bases(launcher, self.backends.cpu, self.shop, sequences[part], True), ways[part].size
            launcher.launch(read_bases, cells, cells // 10, Readings(bases, starts[part], ways[part]))
        return starts, ways

    def starts_on(self, launcher: Launcher, sequences: Any) -> Any:
        """Return the starts that `timing` gives, in a row for each sequence."""
        return self.read_timings(launcher, sequences)[0]

    def pressed_on(self, launcher: Launcher, sequences: Any) -> Any:
        """Return a row for each sequence that is above 0 for the operations at critical arcs, and for few others."""
        return self.read_timings(launcher, sequences)[1]

    def moves_of(self, sequence: Array, moves: Moves, most: int = MAX_MOVES) -> Array:
        """Return a sequence's moves, as `shop_moves` lists them."""
        ways = self.read_timings(self.backends.cpu, sequence[None])[1][0] if moves.is_critical else None
        if (found := shop_moves(self.problem, sequence, moves, most, ways)) is None:
            raise TooManyMoves
        return found

    def survey(
        self, launcher: Launcher, sequences: Any, moves: Moves, marks: Marks = NO_MARKS, best: Any = None
    ) -> Any:
        """Return each sequence's best moves as `kernels.least` lays them out, in `best` if that is given."""
        xp, (count, length), (block, limit) = launcher.xp, sequences.shape, moves.plain
        best, routes = xp.empty((count, 2, COLUMNS), np.int64) if best is None else best, launcher.constant(self.routes)
        on_machine, others = self._widths
        row = min(limit if block == SWAP else 2 * limit + 1, on_machine if block == SHIFT else length)
        row *= others if block == REASSIGN else length > max(block, 1)
        if not row:
            best[...] = -1
            best[:, :, SCORE], best[:, :, LISTED] = NO_MOVE, 0
            return best
        if moves.is_critical:
            ways = self.read_timings(launcher, sequences)[1]
            marks = marks._replace(
                open_rows=marks.open_rows or length, ways=ways & marks.ways if marks.open_rows else ways
            )
        for part in self.in_parts(count):
            own = Survey(routes, sequences[part], length, part.start, block, limit, row, row, 0, marks, NOTHING)
            own, items = self.fill_survey(launcher, own), 2 * len(own.sequences)
            task = Segments(routes, block, own.parts, own.found, best[part])
            launcher.launch(least_of_segments, items, items * own.parts // 50, task)
        return best

    def best_moves(self, sequences: Array, moves: Moves) -> Array:
        """Return a row of `kernels.least` for each sequence: its best move, the lowest of equals."""

        def task(launcher: Launcher) -> Array:
            return launcher.download(self.survey(launcher, sequences, moves))[:, FREE]

        return self.backends.run(("best", moves.block), sequences.size * moves.limit, task)

    def scores(self, sequences: Array) -> Array:
        return self.backends.run("costs", sequences.size, lambda each: each.download(self.scores_on(each, sequences)))

    @abstractmethod
    def scores_on(self, launcher: Launcher, sequences: Any) -> Any: ...

    @abstractmethod
    def timing(self, sequence: Array) -> tuple[int, Array]:
        """Return the score, and each operation's optimal start.

        Hard rules that cannot be met are missed by the least.
        """

    @abstractmethod
    def neighborhoods(self, sequences: Array, moves: Moves) -> list[Scored]: ...

    @abstractmethod
    def moves_on(self, launcher: Launcher, sequences: Any, block: int, moves: Any) -> Any:
        """Return the score after each of a row of users' moves from each sequence; NO_MOVE if it is not allowed."""

    @abstractmethod
    def fill_survey(self, launcher: Launcher, survey: Survey) -> Survey:
        """Deal a survey to parts, launch it, and return it with its `parts` and what they have `found`."""
