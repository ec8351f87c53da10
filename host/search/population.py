"""The search that fills a GPU: hundreds of sequences descend at once, and stay where the kernels run.

After each step the host reads one score for each. Those that are stuck may join the parents, and are bred anew. Every
back end and thread count takes the same steps.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpujit.host.search.rules import atcs
from gpujit.host.search.run import Search
from gpujit.host.timing.engine import Engine
from gpujit.host.timing.move_lists import first_moves, step_limit
from gpujit.host.timing.shop.engine import timed_bases
from gpujit.host.timing.shop.network import build_network, with_secants
from gpujit.host.timing.single.engine import SingleEngine
from gpujit.host.timing.single.layout import hinge_capacity
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.launchers import Launcher
from gpujit.kernels.moves import NO_MOVE, SWAP, Moves
from gpujit.kernels.population import Brood, Members, breed
from gpujit.kernels.shop.population import JUMPS, Steps, take_steps, try_steps
from gpujit.kernels.shop.workspace import trial_size
from gpujit.kernels.single.population import Descent, descend
from gpujit.kernels.single.row_kernels import Costs, sequence_costs

MEMBERS = 200
STEP_WORK = 2_000_000  # Large instances get fewer members, so that a step of a CPU takes a fraction of a second.
SINGLE_TRIES, SHOP_TRIES = 24, 64  # moves that a member tries in a step
THREAD_WORK = 20_000  # the most in a launch, times its operations
PARENTS = 24
STALE = 40  # steps without a new parent, after which all but the best make room


def _in_parts(launcher: Launcher, most: int, size: int) -> Iterator[int]:
    """The tries of each launch. A member has one thread, which must not run for long."""
    tries = min(most, 1 + THREAD_WORK // size)
    for _ in range(0, most, tries):
        yield tries
        launcher.between_parts()


class _SingleDescent:
    """Variable neighbourhood descent: all members take each kind of move in turn."""

    def __init__(self, engine: SingleEngine) -> None:
        self.engine, size = engine, engine.problem.size
        blocks = (1, SWAP, 2) if engine.problem.has_setups else (1, SWAP)
        self.kinds = [Moves(block, step_limit(engine.problem)) for block in blocks]
        self.patience, self.moves = len(blocks), 0  # Those of each member in the last step.
        self.work = sum(int(first_moves(size, kind)[-1]) for kind in self.kinds) // len(blocks)

    def step(self, launcher: Launcher, members: Members, turn: int) -> None:
        moves, count, size = self.kinds[turn % len(self.kinds)], len(members.state), members.size
        machine, words = launcher.constant(self.engine.machine), hinge_capacity(self.engine.machine)
        scores, self.moves = launcher.xp.empty(count, np.int64), int(first_moves(size, moves)[-1])
        launcher.launch(
            sequence_costs, count, count * size, Costs(machine, members.sequences, size, words, scores), words
        )
        members.state[:, 0] = scores
        found = self.engine.row_bests(launcher, members.sequences, moves, members.state)
        for tries in _in_parts(launcher, SINGLE_TRIES, size):
            task = Descent(machine, words, members, moves, first_moves(size, moves), tries, scores, found)
            launcher.launch(descend, count, count * size * tries // 4, task, words + size)


class _ShopDescent:
    def __init__(self, engine: Engine) -> None:
        self.shop = build_network(with_secants(engine.problem), soft_after=True)
        self.host = engine.backends.cpu
        self.choices = int(np.diff(engine.problem.choices[1]).max())
        self.kinds = JUMPS + min(self.choices - 1, 3)
        self.patience, self.moves = 1, self.kinds * engine.problem.size
        self.work = self.moves * (1 + self.shop.nodes // 40)

    def step(self, launcher: Launcher, members: Members, turn: int) -> None:
        count, words = len(members.state), trial_size(self.shop)
        values = launcher.xp.empty(count * members.size * self.kinds, np.int64)
        bases = timed_bases(launcher, self.host, self.shop, members.sequences, True)
        task = Steps(bases, members, self.kinds, 3 * turn % self.choices * (self.choices > 4), 0, values)
        launcher.launch(try_steps, len(values), count * self.work, task, words)
        members.state[:, 1] = 0
        for tries in _in_parts(launcher, SHOP_TRIES, self.shop.nodes):
            launcher.launch(take_steps, count, count * self.shop.nodes * tries // 4, task._replace(tries=tries), words)


class Population:
    def __init__(self, engine: Engine, starts: list[Array], rng: np.random.Generator) -> None:
        self.problem, self.rng, self.turn, self.gained = engine.problem, rng, 0, 0
        self.descent = _SingleDescent(engine) if isinstance(engine, SingleEngine) else _ShopDescent(engine)
        self.count = int(np.clip(STEP_WORK // max(1, self.descent.work), 4, MEMBERS))
        self.newcomers = list(starts)  # sequences that are to take the place of a member
        self.failures = np.zeros(self.count, np.int64)
        self.parent_scores = np.full(PARENTS, NO_MOVE)
        self.best, self.best_score = starts[0], NO_MOVE
        self.launcher: Launcher | None = None
        self.members = self.parents = Members(0, *np.empty((3, 0)))

    def move_to(self, launcher: Launcher) -> None:
        """Begin on this back end, from the newcomers and the best so far."""
        size, xp = self.problem.size, launcher.xp
        rows = np.array([self.best, *self.newcomers])[np.arange(PARENTS) % (1 + len(self.newcomers))]
        keys = 16 * np.argsort(self.problem.operation[rows], axis=1)
        self.parents = Members(size, xp.asarray(rows), xp.asarray(keys), xp.zeros((PARENTS, 2), np.int64))
        self.members = Members(size, *(xp.zeros((self.count, width), np.int64) for width in (size, size, 2)))
        self.launcher, self.parent_scores[:] = launcher, NO_MOVE
        pairs = self.rng.integers(PARENTS, size=(self.count, 2))
        self._breed(launcher, np.arange(self.count), pairs, 1 + min(200, len(np.unique(self.problem.job))))

    def _breed(self, launcher: Launcher, children: Array, pairs: Array, most_shifts: int) -> None:
        orders = np.column_stack([children, pairs, self.rng.integers(1, most_shifts + 1, len(children))])
        chance = self.rng.integers(0, 1 << 63, len(children), dtype=np.uint64)
        tables: Any = map(launcher.constant, (self.problem.operation, self.problem.next_mode, self.problem.job))
        task = Brood(self.members, self.parents, orders, launcher.xp.asarray(chance), *tables)
        launcher.launch(breed, len(children), len(children) * self.problem.size, task, 2 * self.problem.size)
        self.failures[children] = 0

    def _choose_parents(self, launcher: Launcher, stuck: Array, scores: Array) -> None:
        """A member replaces the worst parent if it is better, and no parent has its score."""
        if self.turn - self.gained > STALE:
            self.parent_scores[self.parent_scores > self.parent_scores.min()] = NO_MOVE
        places = {}
        for member in stuck[np.argsort(scores[stuck], kind="stable")][:PARENTS].tolist():
            worst = int(self.parent_scores.argmax())
            if scores[member] < self.parent_scores[worst] and scores[member] not in self.parent_scores:
                self.parent_scores[worst], places[worst], self.gained = scores[member], member, self.turn
        if places:
            targets, sources = (launcher.xp.asarray(np.array(list(each))) for each in (places, places.values()))
            self.parents.sequences[targets] = self.members.sequences[sources]
            self.parents.keys[targets] = self.members.keys[sources]

    def step(self, launcher: Launcher) -> Array:
        """One step of every member. Returns the best sequence so far."""
        if launcher is not self.launcher:
            self.move_to(launcher)
        for member in range(min(self.count, len(self.newcomers))):
            self.members.sequences[member], self.failures[member] = launcher.xp.asarray(self.newcomers.pop()), 0
        self.descent.step(launcher, self.members, self.turn)
        self.turn += 1
        scores, changed = launcher.download(self.members.state).T
        if scores.min() < self.best_score:
            self.best_score = int(scores.min())
            self.best = launcher.download(self.members.sequences[int(scores.argmin())]).copy()
        self.failures = np.where(changed, 0, self.failures + 1)
        stuck = np.flatnonzero(self.failures >= self.descent.patience)
        if len(stuck):
            self._choose_parents(launcher, stuck, scores)
            pairs = self.rng.choice(np.flatnonzero(self.parent_scores < NO_MOVE), (len(stuck), 2))
            self._breed(launcher, stuck, pairs, 3)
        return self.best


def population(search: Search) -> None:
    if search.problem.size < 2 or not search.running():
        return
    many = Population(
        search.engine, [search.best.sequence] + [atcs(search.problem)] * (not search.problem.stretched), search.rng
    )
    offered = NO_MOVE
    while search.running():
        best = search.engine.backends.run_anywhere(many.step)
        if many.best_score < offered:
            offered = many.best_score
            search.offer(search.problem.in_route_order(best))
        search.tick(many.count * many.descent.moves)


def population_beside(search: Search, gpu: Launcher) -> Iterator[Array | None]:
    """The same as a companion, which takes in what the CPU finds."""
    offered = taken = NO_MOVE
    many = Population(search.engine, [search.best.sequence], np.random.default_rng(search.best.score % 2**32))
    while True:
        if (best := search.best).score < min(taken, many.best_score):
            taken = best.score
            many.newcomers.append(best.sequence)
        sequence, is_new = many.step(gpu), many.best_score < min(offered, search.best.score)
        offered = many.best_score
        yield sequence if is_new else None
