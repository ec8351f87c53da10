"""The parts from which Babu & Girish (2025), section 4, build their searches."""

from itertools import permutations

import numpy as np

from gpujit.host.fronts.archive import Archive
from gpujit.host.search.run import Clock, Limits
from gpujit.host.timing.move_lists import apply, first_moves, move_positions, step_limit
from gpujit.host.timing.single.engine import SingleEngine
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import SWAP, Moves

# The paper's settings, section 5.2. The last two are ours.
N1, N2, N3, N4 = Moves(SWAP, 30), Moves(1, 15), Moves(2, 15), Moves(3, 15)
UNLIMITED_FIRST = 30  # The sequences with the least makespan may move jobs any distance.
PERTURBATIONS = 10
RELINK_DISTANCE = 3
N5 = Moves(-1, 4)  # all orders of each window of this many jobs
POPULATION = 50

BATCH_MOVES = 100_000  # between two looks at the clock
BATCH_CELLS = 100_000


class ParetoSearch(Clock):
    """An iteration is one batch of neighbourhoods or of curves."""

    def __init__(self, engine: SingleEngine, limits: Limits, seed: int, threads: int) -> None:
        super().__init__(limits, seed, threads)
        self.engine, self.problem = engine, engine.problem
        self.archive = self.new_archive()

    def new_archive(self) -> Archive:
        return Archive(self.engine.machine)

    def offer(self, archive: Archive, rows: Array) -> bool:
        """Merge sequences, with the operations of a job put in route order. Return whether the archive gained."""
        if not self.problem.is_single_machine and rows.shape[1] == self.problem.size:
            rows = np.array([self.problem.in_route_order(row) for row in rows], np.int64).reshape(rows.shape)
        improved, step = False, 1 + BATCH_CELLS // max(1, rows.shape[1])
        for first in range(0, len(rows), step):
            if first == 0 or self.running():
                improved |= archive.offer(rows[first : first + step])
        if improved and archive is self.archive:
            self.last_improvement = self.iterations + 1
        return improved

    def pick(self, archive: Archive) -> Array:
        return list(archive.members.values())[self.rng.integers(len(archive.members))]

    def atcs_start(self) -> Array:
        """Draw each next job by its due date, and by its duration with its setup (section 4.3)."""
        problem, setups = self.problem, self.problem.setups[0]
        left, last, sequence = np.arange(problem.size), len(setups) - 1, []
        by_due, by_length = self.rng.uniform(1, 10, 2)
        while len(left):
            due, length = problem.dues.opens[left], problem.duration[left] + setups[last, problem.family[left]]
            desire = -by_due * due / max(1, np.abs(due).mean()) - by_length * length / max(1, length.mean())
            k = (desire + self.rng.gumbel(size=len(left))).argmax()  # a draw in proportion to exp(desire)
            sequence.append(left[k])
            last, left = problem.family[left[k]], np.delete(left, k)
        return np.array(sequence)

    def limited(self, kind: Moves, rank: int) -> Moves:
        """Return a neighbourhood for the sequence that has this rank by makespan."""
        widest = step_limit(self.problem)
        return kind if kind == N5 else Moves(kind.block, widest if rank < UNLIMITED_FIRST else min(kind.limit, widest))

    def random_neighbour(self, sequence: Array, moves: Moves) -> Array:
        count = int(first_moves(len(sequence), moves)[-1])
        return (
            apply(sequence, moves.block, *move_positions(len(sequence), moves, self.rng.integers(count, size=1))[0])
            if count
            else sequence
        )

    def explore(self, archive: Archive, rows: Array, moves: Moves) -> bool:
        """Merge the neighbours of some sequences. The kernels drop those that the archive dominates."""
        size = rows.shape[1]
        if moves == N5:
            width = min(size, N5.limit)
            orders = np.array(list(permutations(range(width)))[1:], np.int64)
            places = self.rng.permutation(size - width + 1)[: 1 + BATCH_MOVES // size]
            index = np.tile(np.arange(size), (len(places), len(orders), 1))
            for block, place in zip(index, places, strict=True):
                block[:, place : place + width] = place + orders
            neighbours, count = (
                rows[:, index.reshape(-1, size)].reshape(-1, size),
                len(rows) * len(places) * len(orders),
            )
        else:
            found = self.rng.permutation(self.engine.survivors(rows, moves, archive.envelope))[
                : 1 + 100 * BATCH_CELLS // size
            ]
            neighbours = np.array([apply(rows[k], moves.block, i, j) for k, i, j in found.tolist()], np.int64).reshape(
                -1, size
            )
            count = len(rows) * int(first_moves(size, moves)[-1])
        improved = self.offer(archive, neighbours)
        self.tick(count)
        return improved

    def explore_unvisited(self, archive: Archive, kind: Moves, visited: set[int]) -> bool:
        """Explore one neighbourhood of every member that has not had it yet. Return whether the archive gained."""
        groups: dict[Moves, list[Array]] = {}
        for rank, (key, sequence) in enumerate(archive.members.items()):
            if key not in visited:
                visited.add(key)
                groups.setdefault(self.limited(kind, rank), []).append(sequence)
        improved = False
        for moves, sequences in groups.items():
            step = 1 if moves == N5 else 1 + BATCH_MOVES // (2 * self.problem.size * moves.limit)
            for first in range(0, len(sequences), step):
                if self.running():
                    improved |= self.explore(archive, np.array(sequences[first : first + step]), moves)
        return improved

    def descend(self, archive: Archive, visited: dict[Moves, set[int]]) -> None:
        """Run Algorithm 3's inner loop, over the neighbourhoods that are the keys of `visited`."""
        kinds, k = list(visited), 0
        while k < len(kinds) and self.running():
            improved = self.explore_unvisited(archive, kinds[k], visited[kinds[k]])
            if improved and archive is not self.archive:
                self.offer(self.archive, archive.rows())
            k = 0 if improved else k + 1

    def _insert_everywhere(self, archive: Archive, rest: Array, job: int, but: int = -1) -> None:
        """Try a job at every position, or at a sample of them in a long sequence."""
        places = self.rng.permutation(np.delete(np.arange(len(rest) + 1), [but] * (but >= 0)))[
            : 1 + BATCH_CELLS // (len(rest) + 1), None
        ]
        positions = np.arange(len(rest) + 1)
        self.offer(
            archive, np.append(rest, job)[np.where(positions == places, len(rest), positions - (positions > places))]
        )
        self.evaluations += len(places)

    def intensify(self, sequence: Array, depth: int) -> Array:
        """N6, Algorithm 4: take some jobs out, and put each back everywhere, keeping the front at each stage."""
        out = self.rng.permutation(len(sequence))[:depth]
        rows = np.delete(sequence, out)[None]
        for job in sequence[out].tolist():
            stage = self.new_archive()
            for rest in rows:
                if not self.running():
                    return sequence[None]
                self._insert_everywhere(stage, rest, job)
            rows = stage.rows()
        self.tick()
        return rows if len(rows) else sequence[None]

    def perturb(self) -> Archive:
        """Algorithm 6: again and again, move one job of each sequence to every other place, and keep the front."""
        archive = self.archive
        for _ in range(PERTURBATIONS):
            moved = self.new_archive()
            for sequence in archive.members.values():
                if self.running():
                    place = int(self.rng.integers(len(sequence)))
                    self._insert_everywhere(moved, np.delete(sequence, place), sequence[place], but=place)
            archive = moved if moved.members else archive
        self.tick()
        return archive

    def relink(self) -> Archive:
        """Algorithm 7: walk each sequence towards another, always moving the job that is farthest from its place."""
        archive = self.new_archive()
        for sequence in list(self.archive.members.values()):
            path: list[Array] = []
            goal, distance = np.argsort(self.pick(self.archive)), RELINK_DISTANCE
            while distance >= RELINK_DISTANCE and len(path) <= len(sequence) and self.running():
                distances = np.abs(goal[sequence] - np.arange(len(sequence)))
                i, distance = int(distances.argmax()), distances.max()
                sequence = apply(sequence, 1, i, goal[sequence[i]])
                path.append(sequence)
            self.offer(archive, np.array(path, np.int64).reshape(-1, len(sequence)))
            self.evaluations += len(path)
        self.tick()
        return archive if archive.members else self.archive
