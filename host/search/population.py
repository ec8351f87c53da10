"""A memetic search that fills a GPU: up to hundreds of walks descend at once, and stay where the kernels run.

After each step the host reads their scores. Those that are stuck may join the parents, and are bred anew. Every back
end and thread count takes the same steps.
"""

from collections.abc import Iterator

import numpy as np

from gpujit.host.search.breeding import Genes, breed, far_shifts, genes_of
from gpujit.host.search.rules import atcs
from gpujit.host.search.run import Search
from gpujit.host.search.walks import Walks, steering_engine
from gpujit.host.timing.engine import Engine
from gpujit.host.timing.move_lists import step_limit
from gpujit.host.timing.single.engine import SingleEngine
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.launchers import Launcher
from gpujit.kernels.moves import NO_MOVE, REASSIGN, SHIFT, SWAP, Moves

FIRST_MEMBERS, MEMBERS = 32, 512  # A population doubles whenever it has gone stale.
STEP_WORK = 2_000_000  # Large instances get fewer members, so that a step of a CPU takes a fraction of a second.
SHOP_PLACES = 2  # how far a move goes on a machine of a shop
PARENTS = 24
STALE = 2  # generations without a new parent, after which all but the best make room


def _kinds(engine: Engine) -> tuple[list[Moves], int]:
    """Return the kinds of move that members take in turn, and about the work of one member's step."""
    problem, limit = engine.problem, step_limit(engine.problem)
    if isinstance(engine, SingleEngine):
        return [Moves(block, limit) for block in (1, SWAP, *[2] * problem.has_setups)], problem.size * limit * 3 // 4
    kinds = [Moves(SHIFT, SHOP_PLACES), *[Moves(REASSIGN, len(problem.setups))] * problem.has_choices]
    return kinds, (2 * problem.size + len(problem.operation)) * (1 + problem.size // 40)


class Population:
    def __init__(self, engine: Engine, starts: list[Array], rng: np.random.Generator) -> None:
        self.engine, self.problem, self.rng = steering_engine(engine), engine.problem, rng
        self.kinds, work = _kinds(self.engine)
        self.most = int(np.clip(STEP_WORK // max(1, work), 4, MEMBERS))
        self.count = min(FIRST_MEMBERS, self.most)
        self.newcomers = list(starts)  # sequences that are to take the place of a member
        self.parent_scores = np.full(PARENTS, NO_MOVE)
        self.parents = Genes(*np.zeros((2, PARENTS, self.problem.size), np.int64))
        self.best, self.best_score, self.turn = starts[0], NO_MOVE, 0
        self.failures = 0  # members that got stuck since one last became a parent
        self.walks: Walks | None = None

    def _set_parent(self, place: int, sequence: Array) -> None:
        (self.parents.modes[place],), (self.parents.keys[place],) = genes_of(self.engine, sequence)

    def _children(self, parents: Array, count: int, most_shifts: int) -> Array:
        return breed(self.problem, self.rng, self.parents, self.rng.choice(parents, (count, 2)), most_shifts)

    def _begin(self, launcher: Launcher) -> Walks:
        """Begin on this back end, from the newcomers and the best so far."""
        founders, self.parent_scores[:] = [self.best, *self.newcomers][:PARENTS], NO_MOVE
        for place, sequence in enumerate(founders):
            self._set_parent(place, sequence)
        starts = self._children(np.arange(len(founders)), self.count, far_shifts(self.problem))
        return Walks(self.engine, launcher, self.kinds, None, starts, self.rng)

    def _choose_parents(self, scores: Array, sequences: Array) -> None:
        """A member replaces the worst parent if it is better, and no parent has its score."""
        self.failures += len(scores)
        for member in np.argsort(scores, kind="stable")[:PARENTS].tolist():
            worst = int(self.parent_scores.argmax())
            if scores[member] < self.parent_scores[worst] and scores[member] not in self.parent_scores:
                self.parent_scores[worst], self.failures = scores[member], 0
                self._set_parent(worst, sequences[member])

    def step(self, launcher: Launcher) -> Array:
        """Take one step of every member, and return how many moves each has listed."""
        if self.walks is None or self.walks.launcher is not launcher:
            self.walks = self._begin(launcher)
        if newcomers := self.newcomers[-self.count :]:
            self.walks.restart(np.arange(len(newcomers)), np.array(newcomers))
        self.newcomers, self.turn = [], self.turn + 1
        self.walks.take_step(self.turn)
        progress = self.walks.read()
        if (least := int(progress.record.min())) < self.best_score:
            self.best_score, self.best = least, progress.best[progress.record.argmin()]
        if len(stuck := np.flatnonzero(progress.stalled >= len(self.kinds))):
            self._choose_parents(progress.record[stuck], progress.best[stuck])
            parents = np.flatnonzero(self.parent_scores < NO_MOVE)
            self.walks.restart(stuck, self._children(parents if len(parents) else np.zeros(1, int), len(stuck), 3))
        if self.failures > STALE * self.count:
            self.count, self.walks, self.failures = min(2 * self.count, self.most), None, 0
        return progress.listed


def population(search: Search) -> None:
    if search.problem.size < 2 or not search.running():
        return
    starts, offered = [search.best.sequence] + [atcs(search.problem)] * (not search.problem.stretched), NO_MOVE
    many = Population(search.engine, starts, search.rng)
    while search.running():
        search.evaluations += int(search.engine.backends.run_anywhere(many.step, many.engine.fills_gpu).sum())
        if many.best_score < offered:
            offered = many.best_score
            search.offer(many.best)
        search.tick()


def population_beside(search: Search, gpu: Launcher) -> Iterator[Array | None]:
    """Run `population` as a companion, which takes in what the CPU finds."""
    offered = taken = NO_MOVE
    many = Population(search.engine, [search.best.sequence], np.random.default_rng(search.best.score % 2**32))
    while True:
        if (best := search.best).score < min(taken, many.best_score):
            taken = best.score
            many.newcomers.append(best.sequence)
        many.step(gpu)
        is_new, offered = many.best_score < min(offered, search.best.score), many.best_score
        yield many.best if is_new else None
