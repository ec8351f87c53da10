"""The engine for parallel machines. It is the shop's, but prices reassignments from the one-machine tables."""

from functools import cached_property, partial

import numpy as np

from gpujit.host.features import ONE_MACHINE, Feature
from gpujit.host.modes import as_one_machine
from gpujit.host.problem import Problem
from gpujit.host.timing.engine import MAX_MOVES, Scored, TooManyMoves
from gpujit.host.timing.move_lists import shop_moves
from gpujit.host.timing.shop.engine import ShopEngine
from gpujit.host.timing.single.engine import SingleEngine
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE, REASSIGN, Moves
from gpujit.kernels.single.transfers import LEAVE, STAY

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
        """A row for each machine as it is, for each mode in use leaving, and for each other mode at each place.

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
        """The score of one machine after each change; None if the tables would be too large."""
        pricer, machines = self.merged.pricer, len(self.problem.setups)
        orders = [row[self.problem.machine[row] == machine] for row in sequences for machine in range(machines)]
        lengths = np.array([len(order) for order in orders])
        width = -(-int(lengths.max()) // 8) * 8
        if pricer.batch(width, Moves(1, width)) < len(orders) or len(changes) > MAX_MOVES // 4:
            return None
        padded = np.zeros((len(orders), width), np.int64)
        padded[np.arange(width) < lengths[:, None]] = np.concatenate(orders)
        return self.backends.run("transfers", len(changes), partial(pricer.transfers, padded, lengths, changes))

    def _combined(self, sequence: Array, begins: Array, scores: Array, found: Array) -> Array:
        """Each move's score, from those of the machines that it leaves alone, takes from and gives to."""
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
        lists = [shop_moves(self.problem, sequence, moves, MAX_MOVES // len(sequences)) for sequence in sequences]
        changes = [self._changes(sequence, k * len(self.problem.setups)) for k, sequence in enumerate(sequences)]
        scores = self._priced(sequences, np.concatenate([rows for rows, _ in changes]))
        if scores is None:
            return super().neighborhoods(sequences, moves)
        hoods = []
        for sequence, found, (rows, begins) in zip(sequences, lists, changes, strict=True):
            if found is None:
                raise TooManyMoves
            own, scores = scores[: len(rows)], scores[len(rows) :]
            hoods.append(Scored(self._combined(sequence, begins, own, found), found[:, :3].__getitem__))
        return hoods

    def best_moves(self, sequences: Array, moves: Moves) -> Array:
        if moves.block != REASSIGN:
            return super().best_moves(sequences, moves)
        best = np.full((len(sequences), 4), NO_MOVE)
        for row, hood in zip(best, self.neighborhoods(sequences, moves), strict=True):
            if len(hood.scores):
                row[:] = hood.scores.min(), *hood.positions(np.array([hood.scores.argmin()]))[0]
        return best
