"""The sequences of a `Batch`, as rows of modes, and what is worked out for them. All arguments have been checked."""

from typing import Any

import numpy as np

from gpujit.evaluation.past import PricerWithPast
from gpujit.evaluation.pricer import Pricer
from gpujit.host.timing.engine import NO_MARKS
from gpujit.host.timing.orders import checked_moves, routes_of
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.launchers import Launcher, on_host
from gpujit.kernels.least import ANY, FREE, LISTED, MOVE, SCORE
from gpujit.kernels.moves import Moves


class Members:
    """The members of a batch. Arguments and results are arrays of the launcher."""

    def __init__(self, pricer: Pricer, launcher: Launcher, rows: Any) -> None:
        self.pricer, self.packed, self.launcher, self.rows = pricer, pricer.packed, launcher, rows

    def costs(self) -> Any:
        return self.packed.scale.costs(self.packed.engine.scores_on(self.launcher, self.rows))

    def starts(self) -> Any:
        packed, ticks = self.packed, self.packed.engine.starts_on(self.launcher, self.rows)
        if packed.plant.shop.always:
            return packed.clocks(ticks)
        return self.launcher.xp.asarray(packed.clocks(on_host(self.launcher, ticks).ravel()).reshape(ticks.shape))

    def costs_after(self, block: int, moves: Any) -> Any:
        return self.packed.scale.costs(self.packed.engine.moves_on(self.launcher, self.rows, block, moves), True)

    def best_moves(self, moves: Moves, tabu: Any) -> tuple[Any, Any]:
        """Return the moves and the costs of each member's FREE best, and then of its best of ANY."""
        marks = NO_MARKS if tabu is None else NO_MARKS._replace(has_tabu=True, tabu=tabu.view(np.uint8))
        best = self.packed.engine.survey(self.launcher, self.rows, moves, marks)
        return best[:, :, MOVE:LISTED], self.packed.scale.costs(best[:, :, SCORE], True)

    def apply(self, block: int, moves: Any) -> None:
        checked_moves(self.launcher, self.packed.engine.routes, self.rows, block, moves[:, None], True)


class MembersWithPast(Members):
    """The host keeps these, and the pricer takes the past out of each in turn. A move that undoes it is not allowed."""

    pricer: PricerWithPast

    def costs(self) -> Any:
        return self.pricer.costs(self.rows)

    def starts(self) -> Any:
        return np.array([self.pricer.starts(row) for row in self.rows]).reshape(self.rows.shape)

    def _neighbours(self, row: Array, block: int, moves: Array) -> tuple[Array, Array]:
        """Return which of some moves from a row are allowed, and the rows after those."""
        rows, routes = np.tile(row, (len(moves), 1)), routes_of(self.packed.whole)
        checked = checked_moves(self.launcher, routes, rows, block, moves[:, None], True)[:, 0]
        is_allowed = checked[:, 0] >= 0
        is_allowed[is_allowed] = self.pricer.may_move(row, block, checked[is_allowed, 1:])
        return is_allowed, rows[is_allowed]

    def costs_after(self, block: int, moves: Any) -> Any:
        costs = np.full(moves.shape[:2], np.inf)
        for row, own, found in zip(self.rows, moves, costs, strict=True):
            is_allowed, rows = self._neighbours(row, block, own)
            found[is_allowed] = self.pricer.costs(rows)
        return costs

    def best_moves(self, moves: Moves, tabu: Any) -> tuple[Any, Any]:
        best, least = np.full((len(self.rows), 2, 3), -1), np.full((len(self.rows), 2), np.inf)
        for k, row in enumerate(self.rows):
            ((costs, positions),) = self.pricer.neighborhoods(row[None], moves)
            named = self.pricer.named(row, moves, positions(every := np.arange(len(costs))))
            for which, own in (FREE, every if tabu is None else every[~tabu[k, *named.T[:2]]]), (ANY, every):
                if len(own):
                    chosen = own[costs[own].argmin()]
                    best[k, which, : named.shape[1]], least[k, which] = named[chosen], costs[chosen]
        return best, least

    def apply(self, block: int, moves: Any) -> None:
        for row, move in zip(self.rows, moves, strict=True):
            for after in self._neighbours(row, block, move[None])[1]:
                row[:] = after
