"""The engine for one machine."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from gpujit.host.problem import convex_cost
from gpujit.host.timing.engine import MAX_MOVES, Engine, Scored, TooManyMoves
from gpujit.host.timing.move_lists import first_moves, move_positions
from gpujit.host.timing.single_layout import build_machine, hinge_capacity
from gpujit.host.timing.single_timing import machine_curve, time_machine
from gpujit.kernels.jit import Array
from gpujit.kernels.launchers import Launcher
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE, SWAP, Moves
from gpujit.kernels.single.cpu import insertion_rows, sequence_costs, swap_rows
from gpujit.kernels.single.dominance import Envelope
from gpujit.kernels.single.rows import workspace_size
from gpujit.kernels.single.timing import SingleMachine
from gpujit.kernels.single.work import Rows, lanes_per_sequence


class SingleEngine(Engine):
    @cached_property
    def machine(self) -> SingleMachine:
        return build_machine(self.problem, soft=False)

    @cached_property
    def soft_machine(self) -> SingleMachine:
        return build_machine(self.problem, soft=True) if self.problem.has_hard_rules else self.machine

    def scores(self, sequences: Array) -> Array:
        def task(launcher: Launcher) -> Array:
            scores = launcher.xp.empty(len(sequences), np.int64)
            machine, scratch = launcher.constant(self.machine), hinge_capacity(self.machine)
            launcher.launch(sequence_costs, len(sequences), sequences.size // 4, scratch, machine, sequences, scores)
            return launcher.download(scores)

        return self.backends.run("costs", sequences.size, task)

    def timing(self, sequence: Array) -> tuple[int, Array]:
        shifts, starts = np.empty((2, self.problem.size), np.int64)
        cost = time_machine(
            self.soft_machine, np.empty(hinge_capacity(self.soft_machine), np.int64), sequence, shifts, starts
        )
        late = int(np.maximum(starts - self.problem.latest, 0).sum())
        return INFEASIBLE + late if late else cost, starts

    def curve(self, sequence: Array) -> tuple[Array, Array]:
        """The makespans and scores at the breakpoints of the cost-makespan curve, by rising makespan."""
        scratch, makespans, costs = np.empty((3, hinge_capacity(self.machine)), np.int64)
        points = machine_curve(self.machine, scratch, sequence, makespans, costs)
        return makespans[:points][::-1], costs[:points][::-1]

    def _scan(
        self, launcher: Launcher, sequences: Array, moves: Moves, best_only: bool, archive: Envelope | None
    ) -> Any:
        count, length = sequences.shape
        first = first_moves(length, moves)
        work, capacity = count * int(first[-1]), hinge_capacity(self.machine)
        xp = launcher.xp
        scores = (
            xp.full((count, 4 * length), NO_MOVE, np.int64) if best_only else xp.empty((count, first[-1]), np.int64)
        )
        lanes = launcher.lanes(length, count, work)
        launcher.launch(
            swap_rows if moves.block == SWAP else insertion_rows,
            count * lanes_per_sequence(moves, lanes) if work else 0,
            work,
            workspace_size(self.machine.size, capacity),
            launcher.constant(self.machine),
            Rows(sequences, moves, lanes, capacity, best_only, first, scores),
            archive,
        )
        return scores

    def _work(self, sequences: Array, moves: Moves) -> int:
        return len(sequences) * int(first_moves(sequences.shape[1], moves)[-1])

    def neighborhoods(self, sequences: Array, moves: Moves) -> list[Scored]:
        def task(launcher: Launcher) -> Array:
            return launcher.download(self._scan(launcher, sequences, moves, False, None))

        work = self._work(sequences, moves)
        if work > MAX_MOVES:
            raise TooManyMoves
        positions = partial(move_positions, sequences.shape[1], moves)
        return [Scored(scores, positions) for scores in self.backends.run(moves.block, work, task)]

    def best_moves(self, sequences: Array, moves: Moves) -> Array:
        def task(launcher: Launcher) -> Array:
            xp, half = launcher.xp, 2 * sequences.shape[1]
            rows = self._scan(launcher, sequences, moves, True, None)
            which, best = xp.arange(len(sequences)), rows[:, :half].argmin(axis=1)
            return launcher.download(xp.stack([rows[which, best], best // 2, rows[which, half + best]], axis=1))

        return self.backends.run(("best", moves.block), self._work(sequences, moves), task)

    def survivors(self, sequences: Array, moves: Moves, archive: Envelope) -> Array:
        """Rows of (sequence, i, j) for the neighbours whose curves are somewhere below the archive."""

        def task(launcher: Launcher) -> Array:
            return launcher.download(launcher.xp.argwhere(self._scan(launcher, sequences, moves, False, archive) == 0))

        work = self._work(sequences, moves)
        if work > MAX_MOVES:
            raise TooManyMoves
        found = self.backends.run(("survivors", moves.block), work, task)
        return np.column_stack([found[:, 0], move_positions(sequences.shape[1], moves, found[:, 1])])

    def lower_bound(self) -> int:
        problem = self.problem
        bound = problem.makespan_cost * int(problem.duration.sum())
        for job, earliest in enumerate(problem.earliest.tolist()):
            intercept, slope, kinks = convex_cost(problem, job, [], problem.horizon)
            start = earliest
            for time, weight in kinks:
                if slope < 0:
                    start, intercept, slope = time, intercept - weight * time, slope + weight
            bound += intercept + slope * (start if slope >= 0 else problem.horizon)
        return bound
