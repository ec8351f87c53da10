"""The engine for one machine."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from gpujit.host.features import ONE_MACHINE, Feature
from gpujit.host.timing.engine import MAX_MOVES, Engine, Scored, TooManyMoves
from gpujit.host.timing.move_lists import first_moves, first_moves_by_direction, move_positions
from gpujit.host.timing.single.layout import build_machine, hinge_capacity, jobs_of
from gpujit.host.timing.single.starts import machine_curve, time_machine
from gpujit.host.timing.single.tables import LONGEST_THREAD, TablePricer, best_of_rows
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.launchers import CpuLauncher, Launcher
from gpujit.kernels.least import least_scores
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE, SHIFT, SWAP, Moves
from gpujit.kernels.single.dominance import Envelope
from gpujit.kernels.single.row_kernels import Costs, Rows, insertion_rows, lanes_per_sequence, sequence_costs, swap_rows
from gpujit.kernels.single.rows import workspace_size
from gpujit.kernels.single.timing import SingleMachine

WITH_CURVES = ONE_MACHINE | {Feature.ROUTES, Feature.HOLDING}  # if the caller keeps to the routes
CPU_TABLES = range(30, 201)  # jobs at which tables and bounds find the best swap sooner than rows do


class SingleEngine(Engine):
    handles = ONE_MACHINE

    @cached_property
    def machine(self) -> SingleMachine:
        return build_machine(self.problem, jobs_of(self.problem, soft=False))

    @cached_property
    def soft_machine(self) -> SingleMachine:
        is_hard = self.problem.has_hard_rules
        return build_machine(self.problem, jobs_of(self.problem, soft=True)) if is_hard else self.machine

    @cached_property
    def pricer(self) -> TablePricer:
        return TablePricer(self.problem, self.machine)

    def scores(self, sequences: Array) -> Array:
        def task(launcher: Launcher) -> Array:
            scores, words = launcher.xp.empty(len(sequences), np.int64), hinge_capacity(self.machine)
            costs = Costs(launcher.constant(self.machine), sequences, sequences.shape[1], words, scores)
            launcher.launch(sequence_costs, len(sequences), sequences.size // 4, costs, words)
            return launcher.download(scores)

        if sequences.shape[1] > LONGEST_THREAD:
            return task(self.backends.cpu)
        return self.backends.run("costs", sequences.size, task)

    def timing(self, sequence: Array) -> tuple[int, Array]:
        shifts, starts = np.empty((2, self.problem.size), np.int64)
        cost = time_machine(
            self.soft_machine, np.empty(hinge_capacity(self.soft_machine), np.int64), sequence, shifts, starts
        )
        starts += self.problem.own_setup
        late = int(np.maximum(starts - self.problem.latest, 0).sum())
        return INFEASIBLE + late if late else cost, starts

    def curve(self, sequence: Array) -> tuple[Array, Array]:
        """The makespans and scores at the breakpoints of the cost-makespan curve, by rising makespan."""
        scratch, makespans, costs = np.empty((3, hinge_capacity(self.machine)), np.int64)
        points = machine_curve(self.machine, scratch, sequence, makespans, costs)
        return makespans[:points][::-1], costs[:points][::-1]

    def by_rows(
        self, launcher: Launcher, sequences: Any, moves: Moves, keep: str, archive: Envelope | None = None
    ) -> Any:
        """For each sequence "all" scores, or (score, move) of the "rows" or of at least the "best" row."""
        xp, (count, length), best = launcher.xp, sequences.shape, keep != "all"
        first = first_moves(length, moves)
        work, capacity, width = (
            count * int(first[-1]),
            hinge_capacity(self.machine),
            4 * length if best else int(first[-1]),
        )
        scores = xp.full((count, width), NO_MOVE, np.int64) if best else xp.empty((count, width), np.int64)
        if isinstance(launcher, CpuLauncher):
            lanes = 1 if count >= 8 * launcher.workers(work) else launcher.workers(work)
            work += work and count * length**2 // 100  # Each row begins with copies of two curves.
        else:  # Each thread goes through the whole sequence before its one row.
            lanes, work = length, work and work + 2 * count * length**2
        machine = launcher.constant(self.machine)
        rows = Rows(
            machine, sequences, length, moves, lanes, capacity, best, keep == "best", first, width, scores, archive
        )
        items, kernel = (
            count * lanes_per_sequence(moves, lanes) * (work > 0),
            swap_rows if moves.block == SWAP else insertion_rows,
        )
        launcher.launch(kernel, items, work, rows, workspace_size(self.machine.size, capacity))
        return scores

    def table_batch(self, launcher: Launcher, length: int, moves: Moves, bounded: bool) -> int:
        """How many sequences to price from tables at a time; 0 where rows are the better method."""
        if not isinstance(launcher, CpuLauncher):
            return self.pricer.batch(length, moves)
        wins = bounded and moves.block == SWAP and length in CPU_TABLES and 2 * moves.limit >= length
        return min(self.pricer.batch(length, moves), launcher.threads) if wins else 0

    def _work(self, sequences: Array, moves: Moves) -> int:
        return len(sequences) * int(first_moves(sequences.shape[1], moves)[-1])

    def _shifts(self, sequences: Array, moves: Moves) -> list[Scored]:
        """They are among the insertions."""
        hoods, insertions = [], Moves(1, moves.limit if moves.block == SHIFT else 1)
        for sequence, hood in zip(sequences, self.neighborhoods(sequences, insertions), strict=True):
            found = self.moves_of(sequence, moves)[:, :2]
            (i, j), first = found.T, first_moves(len(sequence), insertions)
            hoods.append(
                Scored(hood.scores[first[i] + np.minimum(i, insertions.limit) + j - i - (j > i)], found.__getitem__)
            )
        return hoods

    def neighborhoods(self, sequences: Array, moves: Moves) -> list[Scored]:
        if moves.priced_as == SHIFT:
            return self._shifts(sequences, moves)

        def task(launcher: Launcher) -> Array:
            batch = self.table_batch(launcher, sequences.shape[1], moves, False)
            if not batch or not work:
                return launcher.download(self.by_rows(launcher, sequences, moves, "all"))
            parts = (sequences[k : k + batch] for k in range(0, len(sequences), batch))
            return np.concatenate([launcher.download(self.pricer.scores(launcher, part, moves)) for part in parts])

        work = self._work(sequences, moves)
        if work > MAX_MOVES:
            raise TooManyMoves
        positions = partial(move_positions, sequences.shape[1], moves)
        return [Scored(scores, positions) for scores in self.backends.run(moves.block, work, task)]

    def best_moves(self, sequences: Array, moves: Moves) -> Array:
        if moves.priced_as == SHIFT:
            return self.best_of_all(sequences, moves)
        count, length = sequences.shape

        def task(launcher: Launcher) -> Array:
            batch, found = self.table_batch(launcher, length, moves, True), []
            if not batch:
                rows = self.by_rows(launcher, sequences, moves, "best")
                return launcher.download(least_scores(launcher, rows, np.array([0, 2 * length]), count, 2))
            for k in range(0, count, batch):
                scores = self.pricer.scores(launcher, sequences[k : k + batch], moves, best=True)
                found.append(launcher.download(best_of_rows(launcher, scores, first_moves(length, moves))))
            return np.concatenate(found)

        work = self._work(sequences, moves)
        self.listed += work
        if not work:
            return np.full((count, 4), NO_MOVE)
        scores, numbers = self.backends.run(("best", moves.block), work, task).reshape(-1, 2).T
        return np.column_stack([scores, move_positions(length, moves, numbers), np.zeros_like(scores)])

    def insertions(self, sequence: Array, job: int) -> Array | None:
        """The score with a further job at each position, from tables; None if they would be too large."""
        length, moves = len(sequence), Moves(1, len(sequence))
        if not length or not self.pricer.batch(length, moves):
            return None
        changes = np.column_stack(np.broadcast_arrays(0, np.arange(length + 1), job))
        task = partial(self.pricer.transfers, sequence[None], np.array([length]), changes)
        return self.backends.run("transfers", len(changes), task)

    def row_bests(self, launcher: Launcher, sequences: Any, moves: Moves, cutoffs: Any) -> Any:
        """On the device: (score, move) for each position and direction, where that beats the sequence's cutoff."""
        count, length = sequences.shape
        batch, first = self.table_batch(launcher, length, moves, False), first_moves_by_direction(length, moves)
        if not batch:
            return self.by_rows(launcher, sequences, moves, "rows")
        found = launcher.xp.empty((count, 2 * length, 2), np.int64)
        for k in range(0, count, batch):
            scores = self.pricer.scores(launcher, sequences[k : k + batch], moves, cutoffs[k : k + batch])
            found[k : k + batch] = least_scores(launcher, scores, first, len(scores))
        return found

    def survivors(self, sequences: Array, moves: Moves, archive: Envelope) -> Array:
        """Rows of (sequence, i, j) for the neighbours whose curves are somewhere below the archive."""
        frozen = Envelope(archive.size, *map(np.copy, archive[1:]))

        def task(launcher: Launcher) -> Array:
            return launcher.download(launcher.xp.argwhere(self.by_rows(launcher, sequences, moves, "all", frozen) == 0))

        work = self._work(sequences, moves)
        if work > MAX_MOVES:
            raise TooManyMoves
        found = self.backends.run(("survivors", moves.block), work, task)
        return np.column_stack([found[:, 0], move_positions(sequences.shape[1], moves, found[:, 1])])
