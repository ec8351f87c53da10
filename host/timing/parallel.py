"""The engine for parallel machines. It is the shop's, but prices reassignments from the one-machine tables."""

from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from gpujit.host.features import ONE_MACHINE, Feature
from gpujit.host.modes import as_one_machine
from gpujit.host.problem import Problem
from gpujit.host.timing.engine import MAX_MOVES, Scored
from gpujit.host.timing.orders import routes_of
from gpujit.host.timing.shop.engine import ShopEngine
from gpujit.host.timing.single.calls import MOST_CELLS, Calls, plain_copy
from gpujit.host.timing.single.engine import SingleEngine
from gpujit.host.timing.single.layout import build_machine, jobs_of
from gpujit.kernels.compiling.jit import Array, Direct, compiled
from gpujit.kernels.compiling.pointers import raw
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.launching.launchers import Launcher
from gpujit.kernels.moves import INFEASIBLE, REASSIGN, Moves
from gpujit.kernels.orders import Routes, is_sound
from gpujit.kernels.single.transfers import LEAVE, STAY
from gpujit.kernels.survey import WINNER_WORDS, Survey, consider, counted, hand_in, no_winners

MAX_MERGED_FAMILIES = 2048


class ParallelEngine(ShopEngine):
    handles = ONE_MACHINE - {Feature.MAKESPAN} | {Feature.MACHINES, Feature.CHOICES}

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        return super().suits(problem) and problem.has_choices and sum(map(len, problem.setups)) <= MAX_MERGED_FAMILIES

    @cached_property
    def merged(self) -> SingleEngine:
        return SingleEngine(as_one_machine(self.problem), self.backends)

    def _changes(self, sequence: Array, first: int) -> tuple[Array, Array]:
        """Return a row for each machine as it is, for each mode in use leaving, and for each other mode at each place.

        Also the row at which each mode's begin. `first` is the number of the sequence's first machine in the tables.
        """
        problem, machines = self.problem, len(self.problem.setups)
        lengths = np.bincount(problem.machine[sequence], minlength=machines)
        counts = lengths[problem.machine] + 1
        counts[sequence] = 1
        begins = np.cumsum(counts) - counts
        mode = np.repeat(np.arange(len(counts)), counts)
        rows = np.column_stack([first + problem.machine[mode], np.arange(len(mode)) - begins[mode], mode])
        ordered = sequence[np.argsort(problem.machine[sequence], kind="stable")]
        rows[begins[ordered], 1] = np.arange(len(ordered)) - (np.cumsum(lengths) - lengths)[problem.machine[ordered]]
        rows[begins[ordered], 2] = LEAVE
        staying = np.column_stack([first + np.arange(machines), np.zeros_like(lengths), np.full(machines, STAY)])
        return np.concatenate([staying, rows]), machines + begins

    def _priced(self, sequences: Array, changes: Array) -> Array | None:
        """Return the score of one machine after each change; None if the tables would be too large."""
        pricer, machines = self.merged.pricer, len(self.problem.setups)
        orders = [row[self.problem.machine[row] == machine] for row in sequences for machine in range(machines)]
        lengths = np.array([len(order) for order in orders])
        width = -(-int(lengths.max()) // 8) * 8
        if pricer.most_sequences(width, Moves(1, width)) < len(orders) or len(changes) > MAX_MOVES // 4:
            return None
        padded = np.zeros((len(orders), width), np.int64)
        padded[np.arange(width) < lengths[:, None]] = np.concatenate(orders)
        return self.backends.run("transfers", len(changes), partial(pricer.transfers, padded, lengths, changes))

    def _combined(self, sequence: Array, begins: Array, scores: Array, found: Array) -> Array:
        """Return each move's score, from those of the machines that it leaves alone, takes from and gives to."""
        problem, machines = self.problem, len(self.problem.setups)
        leaves = np.repeat(begins[problem.modes_of(sequence)[problem.operation]], np.diff(begins, append=len(scores)))
        old = np.repeat(
            problem.machine[problem.modes_of(sequence)[problem.operation]], np.diff(begins, append=len(scores))
        )
        new = np.repeat(problem.machine, np.diff(begins, append=len(scores)))
        cost, warp = (
            part[:machines].sum() + part[machines:] + part[leaves] - part[old] - part[new]
            for part in (np.where(scores < INFEASIBLE, scores, 0), np.maximum(scores - INFEASIBLE, 0))
        )
        rows = found[:, 3] + (begins - machines - np.arange(len(begins)) * problem.size)[found[:, 2]]
        return np.where(warp > 0, INFEASIBLE + warp, cost)[rows]

    def neighborhoods(self, sequences: Array, moves: Moves) -> list[Scored]:
        if moves.block != REASSIGN or not len(sequences):
            return super().neighborhoods(sequences, moves)
        lists = [self.moves_of(sequence, moves, MAX_MOVES // len(sequences)) for sequence in sequences]
        changes = [self._changes(sequence, k * len(self.problem.setups)) for k, sequence in enumerate(sequences)]
        scores = self._priced(sequences, np.concatenate([rows for rows, _ in changes]))
        if scores is None:
            return super().neighborhoods(sequences, moves)
        hoods = []
        for sequence, found, (rows, begins) in zip(sequences, lists, changes, strict=True):
            own, scores = scores[: len(rows)], scores[len(rows) :]
            hoods.append(Scored(self._combined(sequence, begins, own, found), found[:, :3].__getitem__))
        return hoods

    def fill_survey(self, launcher: Launcher, survey: Survey) -> Survey:
        """On the CPU, reassignments are quicker from the tables, though those price them all."""
        if survey.block != REASSIGN or launcher is not self.backends.cpu or survey.marks.open_rows:
            return super().fill_survey(launcher, survey)
        survey = survey._replace(parts=1, found=np.empty((len(survey.sequences), WINNER_WORDS), np.int64))
        for which, sequence in enumerate(survey.sequences):
            (hood,) = self.neighborhoods(sequence[None], Moves(REASSIGN, survey.limit))
            _survey_scored(refer(survey), which, hood.positions(np.arange(len(hood.scores))), hood.scores)
        return survey


@compiled
def _survey_scored(survey: Survey, which: int, moves: Array, scores: Array) -> None:
    winners = no_winners()
    for k in range(len(scores)):
        winners = consider(survey, which, winners, moves[k, 0], moves[k, 1], moves[k, 2], scores[k])
    hand_in(survey, which, counted(winners, len(scores)))


@compiled
def _by_machine(routes: Routes, row: Array, assignment: Array, work: Array, bounds: Array, passed: Array) -> bool:
    """Sort a row's modes by machine into `work`. `passed` counts those on the machine of its first up to each place."""
    if not is_sound(routes, raw(row), len(row), raw(work)):
        return False
    for node in range(routes.size):
        if not 0 <= assignment[node] < routes.first_choice[node + 1] - routes.first_choice[node]:
            return False
    for k in range(len(row)):
        row[k] = routes.choices[routes.first_choice[row[k]] + assignment[row[k]]]
        passed[k] = 0 if k == 0 else passed[k - 1] + (routes.machine[row[k]] == routes.machine[row[0]])
        bounds[routes.machine[row[k]] + 2] += 1
    for machine in range(2, len(bounds)):
        bounds[machine] += bounds[machine - 1]
    for mode in row:
        work[bounds[routes.machine[mode] + 1]] = mode
        bounds[routes.machine[mode] + 1] += 1
    return True


class ParallelCalls:
    """A job at every position, from the one-machine timing of each machine."""

    @staticmethod
    def suits(problem: Problem) -> bool:
        return not problem.beyond(ParallelEngine.handles) and sum(map(len, problem.setups)) <= MAX_MERGED_FAMILIES

    def __init__(self, problem: Problem, steps: float) -> None:
        merged, self.problem, self.routes = as_one_machine(problem), problem, routes_of(problem)
        self.calls, self._by_machine = (
            Calls(build_machine(merged, jobs_of(merged, soft=False)), steps),
            Direct(_by_machine),
        )

    def insertions(self, sequence: Any, job: int, assignment: Any) -> Array | None:
        """Return the costs of a job's insertions, or None if what is given is unsound or too long."""
        size, given = self.problem.size, plain_copy(sequence, 1)
        chosen = np.zeros(size, np.int64) if assignment is None else plain_copy(assignment, 1)
        if given is None or chosen is None or len(chosen) != size or len(given) >= min(size, MOST_CELLS):
            return None
        row, bounds = np.concatenate(([job], given)), np.zeros(len(self.problem.setups) + 2, np.int64)
        work, passed = np.empty(size, np.int64), np.empty(len(row), np.int64)
        if not self._by_machine.call(self.routes, row, chosen, work, bounds, passed):
            return None
        own, total = self.problem.machine.item(row.item(0)), 0.0
        for machine, (first, last) in enumerate(pairwise(bounds.tolist())):
            if first < last:
                modes = work[first:last]
                costs: Any = self.calls.first_job_everywhere(modes) if machine == own else self.calls.costs(modes[None])
                total = total + costs
        return np.asarray(total)[passed]
