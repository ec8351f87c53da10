"""The engine for job shops, and for one machine with routes, links or power costs."""

from functools import cached_property

import numpy as np

from gpujit.host.timing.engine import MAX_MOVES, Engine, Scored, TooManyMoves
from gpujit.host.timing.flow import Flow, shop_trials
from gpujit.host.timing.move_lists import shop_moves
from gpujit.host.timing.shop_network import Network, build_network
from gpujit.kernels.jit import Array
from gpujit.kernels.launchers import CpuLauncher, Launcher
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE, SWAP, Moves
from gpujit.kernels.shop.moves import Trials
from gpujit.kernels.shop.network import Shop, workspace_size


class ShopEngine(Engine):
    @cached_property
    def network(self) -> Network:
        return build_network(self.problem)

    @cached_property
    def _plain_shop(self) -> Shop:
        return self.network.shop._replace(extras=None, powers=None)

    def _launch(self, launcher: Launcher, trials: Trials) -> Array:
        scores = launcher.xp.empty(len(trials.moves), np.int64)
        shop = self.network if isinstance(launcher, CpuLauncher) else launcher.constant(self._plain_shop)
        work, scratch = len(scores) * self.problem.size // 4, workspace_size(self.network.shop)
        launcher.launch(shop_trials, len(scores), work, scratch, shop, trials._replace(scores=scores))
        return scores

    def scores(self, sequences: Array) -> Array:
        moves = np.zeros((len(sequences), 3), np.int64)
        moves[:, 0] = np.arange(len(sequences))
        trials = Trials(sequences, SWAP, moves, False, np.empty(0))
        return self.backends.run(
            "costs", len(moves), lambda launcher: launcher.download(self._launch(launcher, trials))
        )

    def timing(self, sequence: Array) -> tuple[int, Array]:
        flow = Flow(self.network)
        return flow.time(sequence), flow.starts

    def _trials(self, sequences: Array, moves: Moves, best_only: bool) -> tuple[Trials, list[tuple[Array, Array]]]:
        """The lowest move of each effect; and for each sequence its moves, with the trial that stands for each."""
        rows, lists, count, room = [np.empty((0, 3), np.int64)], [], 0, MAX_MOVES
        for which, sequence in enumerate(sequences):
            found = shop_moves(self.problem, sequence, moves, room)
            if found is None:
                raise TooManyMoves
            _, lowest, effect = np.unique(found[:, 2], return_index=True, return_inverse=True)
            order = np.argsort(lowest)
            rows.append(np.column_stack([np.full(len(lowest), which), found[lowest[order], :2]]))
            lists.append((found[:, :2], count + np.argsort(order)[effect]))
            count, room = count + len(lowest), room - len(found)
        return Trials(sequences, moves.block, np.concatenate(rows), best_only, np.empty(0)), lists

    def neighborhoods(self, sequences: Array, moves: Moves) -> list[Scored]:
        trials, lists = self._trials(sequences, moves, False)
        scores = self.backends.run("moves", len(trials.moves), lambda each: each.download(self._launch(each, trials)))
        return [Scored(scores[trial], positions.__getitem__) for positions, trial in lists]

    def best_moves(self, sequences: Array, moves: Moves) -> Array:
        trials, _ = self._trials(sequences, moves, True)
        bounds = np.searchsorted(trials.moves[:, 0], np.arange(len(sequences) + 1))
        having = np.flatnonzero(np.diff(bounds))
        best = np.full((len(sequences), 3), NO_MOVE)

        def task(launcher: Launcher) -> Array:
            xp, scores = launcher.xp, self._launch(launcher, trials)
            least = xp.stack([int(bounds[k]) + scores[bounds[k] : bounds[k + 1]].argmin() for k in having])
            return launcher.download(xp.stack([scores[least], least]))

        if len(having):
            scores, least = self.backends.run("best", len(trials.moves), task)
            best[having] = np.column_stack([scores, trials.moves[least, 1:]])
        return best

    def lower_bound(self) -> int:
        """The cost with no machine sequenced, or the makespan that the busiest machine needs."""
        problem = self.problem
        relaxed = Flow(self.network).time(np.empty(0, np.int64))
        work = np.cumsum(problem.duration)
        head = work - problem.duration - (work - problem.duration)[problem.job_before < 0][problem.job]
        tail = work[problem.job_after < 0][problem.job] - work
        on = [problem.machine == machine for machine in range(len(problem.setups))] if problem.makespan_cost else []
        busiest = max((head[ops].min() + problem.duration[ops].sum() + tail[ops].min() for ops in on), default=0)
        return relaxed if relaxed >= INFEASIBLE else max(relaxed, problem.makespan_cost * int(busiest))
