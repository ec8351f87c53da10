"""The engine for one machine."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from gpujit.host.features import ONE_MACHINE, Feature
from gpujit.host.timing.engine import MAX_MOVES, MOST_WORDS, NOTHING, Engine, Scored, TooManyMoves
from gpujit.host.timing.move_lists import first_moves, move_positions
from gpujit.host.timing.orders import checked_moves
from gpujit.host.timing.single.layout import build_machine, hinge_capacity, jobs_of
from gpujit.host.timing.single.starts import machine_curve, time_machine
from gpujit.host.timing.single.tables import LONGEST_THREAD, TablePricer
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.launchers import CpuLauncher, Kernel, Launcher, on_host
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE, SHIFT, SWAP, Moves
from gpujit.kernels.single.dominance import Envelope
from gpujit.kernels.single.row_kernels import (
    Costs,
    Rows,
    insertion_rows,
    lanes_per_sequence,
    sequence_costs,
    sequence_starts,
    swap_rows,
)
from gpujit.kernels.single.rows import workspace_size
from gpujit.kernels.single.timing import SingleMachine
from gpujit.kernels.survey import WINNER_WORDS, Survey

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

    @property
    def fills_gpu(self) -> bool:
        return self.problem.size <= LONGEST_THREAD

    def _launch_timings(self, launcher: Launcher, kernel: Kernel, machine: SingleMachine, rows: Any, shape: Any) -> Any:
        if rows.shape[1] > LONGEST_THREAD and launcher is not (host := self.backends.cpu):
            return launcher.xp.asarray(self._launch_timings(host, kernel, machine, on_host(launcher, rows), shape))
        found, words = launcher.xp.empty(shape, np.int64), hinge_capacity(machine)
        task = Costs(launcher.constant(machine), rows, rows.shape[1], words, found)
        launcher.launch(kernel, len(rows), rows.size // 4, task, words + rows.shape[1])
        return found

    def scores_on(self, launcher: Launcher, sequences: Any) -> Any:
        return self._launch_timings(launcher, sequence_costs, self.machine, sequences, len(sequences))

    def starts_on(self, launcher: Launcher, sequences: Any) -> Any:
        starts = self._launch_timings(launcher, sequence_starts, self.soft_machine, sequences, sequences.shape)
        return starts + launcher.constant(self.problem.own_setup)

    def moves_on(self, launcher: Launcher, sequences: Any, block: int, moves: Any) -> Any:
        """Price users' moves. Tables repay their filling from about two moves for each job. Fewer are timed afresh."""
        xp, (count, each, width), length = launcher.xp, moves.shape, sequences.shape[1]
        priced_as = block if block >= SWAP else 1
        if each >= 2 * length and self.pricer.most_sequences(length, Moves(priced_as, length)):
            checked = checked_moves(launcher, self.routes, sequences, block, moves, False)
            return self.pricer.listed(launcher, sequences, priced_as, checked)
        scores, at_once = xp.empty(count * each, np.int64), 1 + MOST_WORDS // length
        for first in range(0, count * each, at_once):
            part = slice(first, first + at_once)
            rows = sequences[xp.arange(first, min(first + at_once, count * each)) // each]
            checked = checked_moves(launcher, self.routes, rows, block, moves.reshape(-1, 1, width)[part], True)
            scores[part] = xp.where(checked[:, 0, 0] < 0, NO_MOVE, self.scores_on(launcher, rows))
        return scores.reshape(count, each)

    def timing(self, sequence: Array) -> tuple[int, Array]:
        shifts, starts = np.empty((2, self.problem.size), np.int64)
        cost = time_machine(
            self.soft_machine, np.empty(hinge_capacity(self.soft_machine), np.int64), sequence, shifts, starts
        )
        starts += self.problem.own_setup
        late = int(np.maximum(starts - self.problem.latest, 0).sum())
        return INFEASIBLE + late if late else cost, starts

    def curve(self, sequence: Array) -> tuple[Array, Array]:
        """Return the makespans and scores at the breakpoints of the cost-makespan curve, by rising makespan."""
        scratch, makespans, costs = np.empty((3, hinge_capacity(self.machine)), np.int64)
        points = machine_curve(self.machine, scratch, sequence, makespans, costs)
        return makespans[:points][::-1], costs[:points][::-1]

    def _rows(self, launcher: Launcher, sequences: Any, moves: Moves) -> tuple[Rows, int, int]:
        """Return the task of pricing by rows, still without a place for its results; its items; and its work."""
        (count, length), first = sequences.shape, first_moves(sequences.shape[1], moves)
        work, machine = count * int(first[-1]), launcher.constant(self.machine)
        if isinstance(launcher, CpuLauncher):
            lanes = 1 if count >= 8 * launcher.workers(work) else launcher.workers(work)
            work += work and count * length**2 // 100  # Each row begins with copies of two curves.
        else:  # Each thread goes through the whole sequence before its one row.
            lanes, work = length, work and work + 2 * count * length**2
        rows = Rows(
            machine, sequences, length, moves, lanes, hinge_capacity(self.machine), NOTHING, 0, NOTHING, None, None
        )
        return rows, count * lanes_per_sequence(moves, lanes) * (work > 0), work

    def _launch_rows(self, launcher: Launcher, rows: Rows, items: int, work: int) -> None:
        kernel = swap_rows if rows.moves.block == SWAP else insertion_rows
        launcher.launch(kernel, items, work, rows, workspace_size(self.machine.size, rows.capacity))

    def by_rows(self, launcher: Launcher, sequences: Any, moves: Moves, archive: Envelope | None = None) -> Any:
        """Return a row of all its moves' scores for each sequence."""
        (rows, *size), first = self._rows(launcher, sequences, moves), first_moves(sequences.shape[1], moves)
        scores = launcher.xp.empty((len(sequences), width := int(first[-1])), np.int64)
        self._launch_rows(launcher, rows._replace(first_move=first, width=width, scores=scores, archive=archive), *size)
        return scores

    def _uses_tables(self, launcher: Launcher, length: int, moves: Moves, is_survey: bool) -> bool:
        wins = is_survey and moves.block == SWAP and length in CPU_TABLES and 2 * moves.limit >= length
        return (wins or not isinstance(launcher, CpuLauncher)) and self.pricer.most_sequences(length, moves) > 0

    def fill_survey(self, launcher: Launcher, survey: Survey) -> Survey:
        """Launch a survey. Shifts are among the insertions."""
        moves, count = Moves(1 if survey.block == SHIFT else survey.block, survey.limit), len(survey.sequences)
        if self._uses_tables(launcher, survey.length, moves, True):
            return self.pricer.survey(launcher, survey, moves)
        rows, items, work = self._rows(launcher, survey.sequences, moves)
        survey = survey._replace(parts=items // count, found=launcher.xp.empty(items * WINNER_WORDS, np.int64))
        self._launch_rows(launcher, rows._replace(survey=survey), items, work)
        return survey

    def _work(self, sequences: Array, moves: Moves) -> int:
        return len(sequences) * int(first_moves(sequences.shape[1], moves)[-1])

    def _shifts(self, sequences: Array, moves: Moves) -> list[Scored]:
        """Price the shifts, which are among the insertions."""
        hoods, insertions = [], Moves(1, moves.plain.limit)
        for sequence, hood in zip(sequences, self.neighborhoods(sequences, insertions), strict=True):
            found = self.moves_of(sequence, moves)[:, :2]
            (i, j), first = found.T, first_moves(len(sequence), insertions)
            hoods.append(
                Scored(hood.scores[first[i] + np.minimum(i, insertions.limit) + j - i - (j > i)], found.__getitem__)
            )
        return hoods

    def neighborhoods(self, sequences: Array, moves: Moves) -> list[Scored]:
        if moves.plain.block == SHIFT:
            return self._shifts(sequences, moves)

        def task(launcher: Launcher) -> Array:
            uses_tables = work > 0 and self._uses_tables(launcher, sequences.shape[1], moves, False)
            return launcher.download((self.pricer.scores if uses_tables else self.by_rows)(launcher, sequences, moves))

        work = self._work(sequences, moves)
        if work > MAX_MOVES:
            raise TooManyMoves
        positions = partial(move_positions, sequences.shape[1], moves)
        return [Scored(scores, positions) for scores in self.backends.run(moves.block, work, task)]

    def insertions(self, sequence: Array, job: int) -> Array | None:
        """Return the score with a further job at each position, from tables; None if they would be too large."""
        length, moves = len(sequence), Moves(1, len(sequence))
        if not length or not self.pricer.most_sequences(length, moves):
            return None
        changes = np.column_stack(np.broadcast_arrays(0, np.arange(length + 1), job))
        task = partial(self.pricer.transfers, sequence[None], np.array([length]), changes)
        return self.backends.run("transfers", len(changes), task)

    def survivors(self, sequences: Array, moves: Moves, archive: Envelope) -> Array:
        """Return rows of (sequence, i, j) for the neighbours whose curves are somewhere below the archive."""
        frozen = Envelope(archive.size, *map(np.copy, archive[1:]))

        def task(launcher: Launcher) -> Array:
            return launcher.download(launcher.xp.argwhere(self.by_rows(launcher, sequences, moves, frozen) == 0))

        work = self._work(sequences, moves)
        if work > MAX_MOVES:
            raise TooManyMoves
        found = self.backends.run(("survivors", moves.block), work, task)
        return np.column_stack([found[:, 0], move_positions(sequences.shape[1], moves, found[:, 1])])
