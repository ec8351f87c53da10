"""The engine for job shops, and for one machine with routes, links or power costs."""

from functools import partial
from typing import Any

import numpy as np

from gpujit.host.features import FLEXIBLE_SHOP, Feature
from gpujit.host.timing.engine import MAX_MOVES, Engine, Scored
from gpujit.host.timing.orders import checked_moves
from gpujit.host.timing.shop.bases import is_too_long, timed_bases
from gpujit.host.timing.shop.flow import Flow
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.launchers import CpuLauncher, Launcher, on_host
from gpujit.kernels.moves import REASSIGN, Moves
from gpujit.kernels.orders import order_words
from gpujit.kernels.shop.moves import ForestSurvey, Trials, survey_forest, time_moves
from gpujit.kernels.shop.workspace import trial_size
from gpujit.kernels.survey import WINNER_WORDS, Marks, Survey

CPU_PART_WORK, GPU_PART_WORK = 1_000_000, 2000  # the most in a part of a survey
BUSY_GPU = 4096  # parts
CPU_ROOM = 4000  # moves that are listed together, so that the most promising can be timed first


class ShopEngine(Engine):
    handles = FLEXIBLE_SHOP | {Feature.STRETCHES}

    def scores_on(self, launcher: Launcher, sequences: Any) -> Any:
        return timed_bases(launcher, self.backends.cpu, self.shop, sequences, False).scores

    def timing(self, sequence: Array) -> tuple[int, Array]:
        flow = Flow(self.shop)
        return flow.time(sequence), flow.starts

    def _distinct(self, sequences: Array, moves: Moves) -> tuple[Array, list[tuple[Array, Array]]]:
        """Return the lowest move of each effect; and for each sequence its moves, with the row that stands for each."""
        rows, lists, count, room = [np.empty((0, 4), np.int64)], [], 0, MAX_MOVES
        for which, sequence in enumerate(sequences):
            found = self.moves_of(sequence, moves, room)
            _, lowest, effect = np.unique(found[:, 3], return_index=True, return_inverse=True)
            order = np.argsort(lowest)
            rows.append(np.column_stack([np.full(len(lowest), which), found[lowest[order], :3]]))
            lists.append((found[:, : 3 if moves.block == REASSIGN else 2], count + np.argsort(order)[effect]))
            count, room = count + len(lowest), room - len(found)
        return np.ascontiguousarray(np.concatenate(rows)), lists

    def price_on(self, launcher: Launcher, sequences: Any, block: int, rows: Any) -> Any:
        """Return the score after each of some `Trials.moves`, where the launcher's kernels run."""
        count, shop, host = len(rows), self.shop, self.backends.cpu
        if launcher is not host and is_too_long(launcher, shop):
            given = on_host(launcher, sequences), block, on_host(launcher, rows)
            return launcher.xp.asarray(ShopEngine.price_on(self, host, *given))
        bases, scores = (
            timed_bases(launcher, self.backends.cpu, shop, sequences, True),
            launcher.xp.empty(count, np.int64),
        )
        launcher.launch(
            time_moves, count, count * shop.nodes // 4, Trials(bases, block, rows, scores), trial_size(shop)
        )
        return scores

    def score_moves(self, sequences: Array, block: int, rows: Array, launcher: Launcher) -> Array:
        return launcher.download(self.price_on(launcher, sequences, block, rows))

    def moves_on(self, launcher: Launcher, sequences: Any, block: int, moves: Any) -> Any:
        scores = launcher.xp.empty(moves.shape[:2], np.int64)
        for part in self.in_parts(len(sequences)):
            rows = checked_moves(launcher, self.routes, sequences[part], block, moves[part], False)
            scores[part] = self.price_on(launcher, sequences[part], block, rows.reshape(-1, 4)).reshape(rows.shape[:2])
        return scores

    def neighborhoods(self, sequences: Array, moves: Moves) -> list[Scored]:
        rows, lists = self._distinct(sequences, moves)
        scores = self.backends.run("moves", len(rows), partial(self.score_moves, sequences, moves.plain.block, rows))
        return [Scored(scores[row], positions.__getitem__) for positions, row in lists]

    def _dealt(self, launcher: Launcher, survey: Survey, move_work: int) -> tuple[Survey, int, int, int]:
        """Deal a survey to parts. Return it with their number, their work, and the words that listing needs."""
        count, rows = len(survey.sequences), min(survey.length, survey.marks.open_rows or survey.length)
        row_moves = 1 + survey.longest_row // (1 if survey.block < 0 else len(self.problem.setups))  # about
        work = count * rows * row_moves * move_work
        room = survey.longest_row
        if isinstance(launcher, CpuLauncher):
            room += CPU_ROOM
            parts = min(rows, max(work // (count * CPU_PART_WORK), -(-launcher.workers(work) // count)))
        else:
            parts = survey.length * max(
                1, min(row_moves, max(row_moves * move_work // GPU_PART_WORK, BUSY_GPU // (count * rows)))
            )
        survey = survey._replace(
            room=room, parts=parts, found=launcher.xp.empty(count * parts * WINNER_WORDS, np.int64)
        )
        return survey, count * parts, work, order_words(survey.routes) + 5 * room

    def fill_survey(self, launcher: Launcher, survey: Survey) -> Survey:
        if launcher is not self.backends.cpu and is_too_long(launcher, self.shop):
            marks = Marks._make(each if np.isscalar(each) else on_host(launcher, each) for each in survey.marks)
            own = survey._replace(routes=self.routes, sequences=on_host(launcher, survey.sequences), marks=marks)
            own = ShopEngine.fill_survey(self, self.backends.cpu, own)
            return survey._replace(parts=own.parts, found=launcher.xp.asarray(own.found))
        bases = timed_bases(launcher, self.backends.cpu, self.shop, survey.sequences, True)
        survey, items, work, words = self._dealt(launcher, survey, 1 + self.shop.nodes // 16)
        task = ForestSurvey(bases, survey._replace(sequences=bases.sequences), not self.problem.powers)
        launcher.launch(survey_forest, items, work, task, trial_size(self.shop) + words)
        return survey
