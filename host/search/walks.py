"""Many searches side by side, whose sequences stay where the kernels run.

The host queues their steps, and reads the scores now and then. No step depends on what it reads, so every back end and
thread count takes the same steps.
"""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpujit.host.problem import integers
from gpujit.host.search.breeding import breed, far_shifts, genes_of
from gpujit.host.search.run import Search
from gpujit.host.timing.engine import NO_MARKS, Engine
from gpujit.host.timing.engines import engine_for
from gpujit.host.timing.shop.network import with_secants
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.launchers import Launcher
from gpujit.kernels.least import COLUMNS
from gpujit.kernels.moves import NO_MOVE, Moves
from gpujit.kernels.orders import order_words
from gpujit.kernels.walks import KICK_PLACES, Progress, Sample, Step, draw_sample, step_walks

TABU_STEPS, DESCENT_STEPS, READ_SECONDS = 32, 16, 0.25  # between two readings; the time counts only under a limit
MOST_PAIRS = 1 << 14  # cells in a walk's tabu list


class Tabu(NamedTuple):
    """A tabu search's settings; see `kernels.walks.Step`."""

    tenure: int
    patience: int
    kicks: int
    sample: int | None


class Walks:
    """With `tabu`, a step takes the best move of all kinds. Without it, the walks descend by each kind in turn."""

    def __init__(
        self,
        engine: Engine,
        launcher: Launcher,
        kinds: Sequence[Moves],
        tabu: Tabu | None,
        starts: Array,
        rng: np.random.Generator,
    ) -> None:
        xp, (count, size) = launcher.xp, starts.shape
        self.engine, self.launcher, self.kinds, self.tabu, self.count = engine, launcher, kinds, tabu, count
        self.sequences, self._memory = xp.array(starts), xp.zeros((len(Progress._fields) - 1 + size) * count, np.int64)
        progress = self.progress = self._in_fields(self._memory)
        progress.chance[:] = xp.asarray(rng.integers(1 << 63, size=count, dtype=np.uint64))
        pairs = min(MOST_PAIRS, 4 << 2 * size.bit_length()) if tabu else 0
        marks = NO_MARKS._replace(pairs=pairs, until=xp.zeros(count * pairs // 2, np.int64), current=progress.current)
        blocks, found = (
            xp.asarray(integers([kind.plain.block for kind in kinds])),
            xp.empty((len(kinds), count, 2, COLUMNS), np.int64),
        )
        settings = tabu[:3] if tabu else (0, 0, 0)
        self._step = Step(
            launcher.constant(engine.routes), count, self.sequences, progress, marks, *settings, 0, blocks, found
        )
        progress.best[:] = self.sequences
        progress.current[:] = progress.record[:] = engine.scores_on(launcher, self.sequences)

    def _in_fields(self, memory: Any) -> Progress:
        """Return the walks' fields. They share one array, so that reading them is one download."""
        cut = (len(Progress._fields) - 1) * self.count
        progress = Progress._make([*memory[:cut].reshape(-1, self.count), memory[cut:].reshape(self.count, -1)])
        return progress._replace(chance=progress.chance.view(np.uint64))

    def take_step(self, number: int) -> None:
        engine, launcher, step = self.engine, self.launcher, self._step
        marks, first = step.marks._replace(step=number), 0 if self.tabu else (number - 1) % len(self.kinds)
        if self.tabu and self.tabu.sample:
            marks = marks._replace(open_rows=self.tabu.sample, ways=engine.pressed_on(launcher, self.sequences))
            sample = Sample(step.routes.size, self.tabu.sample, marks.ways, self.progress.chance)
            launcher.launch(draw_sample, self.count, marks.ways.size // 10, sample)
        kinds = self.kinds if self.tabu else self.kinds[first : first + 1]
        for kind, found in zip(kinds, step.found, strict=False):
            engine.survey(launcher, self.sequences, kind, marks, found)
        step, size = step._replace(marks=marks, kinds=len(kinds), blocks=step.blocks[first:]), step.routes.size
        launcher.launch(
            step_walks, self.count, self.count * (1 + size // 20), step, order_words(step.routes) + 4 * KICK_PLACES
        )

    def read(self) -> Progress:
        """Wait for the steps, and return a copy of the walks' progress on the host. Their moves are counted anew."""
        progress = self._in_fields(self.launcher.download(self._memory).copy())
        self.progress.listed[:] = 0
        return progress

    def restart(self, walks: Array, starts: Array) -> None:
        """Let some walks begin anew. Their next move is taken whatever it costs."""
        xp, progress = self.launcher.xp, self.progress
        chosen = xp.asarray(walks)
        self.sequences[chosen] = progress.best[chosen] = xp.asarray(starts)
        progress.current[chosen] = progress.record[chosen] = NO_MOVE
        progress.stalled[chosen] = 0


def steering_engine(engine: Engine) -> Engine:
    """Return an engine with power costs by their secants, which let it give up on a move early."""
    return engine_for(with_secants(engine.problem), engine.backends) if engine.problem.powers else engine


class _Run:
    """The walks of one search. If the back end changes, they go on from the best sequences that were last read."""

    def __init__(self, search: Search, kinds: Sequence[Moves], count: int, tabu: Tabu | None) -> None:
        self.search, self.kinds, self.tabu = search, kinds, tabu
        self.engine = steering_engine(search.engine) if tabu else search.engine
        self.walks: Walks | None = None
        first, problem, pairs = search.best.sequence, search.problem, np.zeros((count, 2), np.int64)
        self.starts = breed(problem, search.rng, genes_of(search.engine, first), pairs, far_shifts(problem))
        self.starts[0], self.offered = first, NO_MOVE

    def advance(self, steps: int, launcher: Launcher) -> Array:
        """Take up to so many steps and read the scores, also after Ctrl-C. Return how many moves each walk listed."""
        search, done, until = self.search, self.search.iterations, time.perf_counter() + READ_SECONDS
        if self.walks is None or self.walks.launcher is not launcher:
            self.walks = Walks(self.engine, launcher, self.kinds, self.tabu, self.starts, search.rng)
        try:
            for _ in range(steps):
                self.walks.take_step(done + 1)
                done += 1
                launcher.keep_pace()
                if not search.running() or (search.limits.seconds and time.perf_counter() > until):
                    break
        finally:
            progress = self.walks.read()
            self._note(progress, done)
        return progress.listed

    def _note(self, progress: Progress, done: int) -> None:
        """Offer the search the best of the walks.

        The walk that reached the best score first counts, so the result does not depend on when scores are read.
        """
        search, first = self.search, np.lexsort((progress.reached, progress.record))[0]
        search.evaluations += int(progress.listed.sum())
        if (score := progress.record.item(first)) < self.offered:
            self.offered, search.iterations = score, max(search.iterations, progress.reached.item(first) - 1)
            search.offer(progress.best[first], score if self.engine is search.engine else None)
        search.iterations, self.starts = done, progress.best
        if not self.tabu and (is_stuck := progress.stalled >= len(self.kinds)).any():
            self.starts, self.walks = self.starts[~is_stuck], None


def walk_side_by_side(search: Search, kinds: Sequence[Moves], count: int, tabu: Tabu | None = None) -> None:
    """Run so many tabu searches or descents: the first from the search's best sequence, the others from near it.

    It returns when the search stops, or when no walk has a move left.
    """
    run = _Run(search, kinds, count, tabu)
    while search.running():
        steps, first = search.steps_left(TABU_STEPS if tabu else DESCENT_STEPS), search.iterations
        listed = int(search.engine.backends.run_anywhere(partial(run.advance, steps), run.engine.fills_gpu).sum())
        search.iterations = max(first, search.iterations - 1)
        search.tick()
        if not len(run.starts) or (tabu and not (listed or tabu.sample)):
            return
