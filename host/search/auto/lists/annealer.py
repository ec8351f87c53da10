"""Annealing on one list, in rounds. In a long list each thread takes a window, and the whole is then built anew."""

import itertools
import os
from typing import Any

import numpy as np

from gpujit.host.building.tables import NONE
from gpujit.host.features import Feature
from gpujit.host.problem import Problem
from gpujit.host.search.auto.heat import Tuning
from gpujit.host.search.auto.lists import moves
from gpujit.host.search.auto.lists.annealing import ANNEAL, CUT, EVALUATE, PIN, SORT, take_steps
from gpujit.host.search.auto.lists.walk import BEST_COST, COST, KEPT_RISES, MARGIN, MIX, Kind, Walk, new_walk
from gpujit.host.search.insertion import in_trains
from gpujit.host.timing.exact import Found, excess_of, write_list
from gpujit.host.timing.passes import TwoWays
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.references import table
from gpujit.kernels.launching.threads import in_parallel


def E(name, value):
    return float(os.environ.get(name, value))


LEAST_WIDTH, WIDTH_PER_MACHINE, MOST_WHOLE = (
    int(E("LW", 80)),
    5,
    E("MW", 3),
)  # operations in a window; and windows that are taken as one
TURN_WORK = 2  # for each turn that is placed
ROUND_TURNS, TURNS_PER_OPERATION = int(E("RT", 30_000)), 30  # in a round, at least
UNDO_RISE = E("UR", 15)  # times the heat: a round that raises the cost by more was misled by its windows' edges
PENALTY, MOST_PENALTY = 16, 1000  # for a unit of time past a hard rule, in typical rates
MENDING = 0.8  # of the rounds go to where a hard rule is broken
STRIDES = 3, 6


def _kinds_of_move(problem: Problem) -> Any:
    actions = [moves.PASS, moves.EXCHANGE, moves.WISH]
    actions += [moves.JOB_PASS, moves.JOB_EXCHANGE] * problem.has(Feature.ROUTES)
    actions += [moves.REASSIGN, moves.TRADE, moves.RECHOOSE] * problem.has_choices
    actions += [moves.JOIN, moves.SWITCH, moves.LOAD_PASS] * problem.has(Feature.LOADS)
    kinds = table(Kind, len(rows := list(itertools.product(actions, STRIDES))))
    kinds[:] = [(number, *row) for number, row in enumerate(rows)]
    return kinds


def evaluate(walk: Walk, steps: int = EVALUATE) -> tuple[bool, float]:
    """Build a walk's whole list. Return whether it breaks a rule, and its cost."""
    take_steps(walk, steps, 0, 0, 0.0, 0)
    return walk.state["culprit"][0] != NONE, walk.costs[COST]


def list_width(problem: Problem) -> int:
    width = max(LEAST_WIDTH, WIDTH_PER_MACHINE * len(problem.setups))
    return width if problem.size > MOST_WHOLE * width else problem.size


class ListAnnealer:
    """`best_score` falls whenever there is a new `best`."""

    def __init__(self, ways: TwoWays, rng: np.random.Generator, workers: int = 1) -> None:
        self.problem, self.rng, self.size, self.width = (
            ways.problem,
            rng.spawn(1)[0],
            ways.problem.size,
            list_width(ways.problem),
        )
        self.workers = max(1, min(workers, self.size // (2 * self.width)))
        self.walks = [new_walk(ways, self.rng) for _ in range(self.workers)]
        self.walk, self.lists = self.walks[0], [walk.passes.forward.entries.view(np.ndarray) for walk in self.walks]
        self.tuning = Tuning(_kinds_of_move(ways.problem), self.walk.rate * self.problem.mean_duration)
        self.best = self.best_starts = np.arange(self.size)
        self.best_score, self._phase = 0, 0
        self._least = self._standing = True, np.inf
        for walk in self.walks:
            walk.penalty[:], walk.costs[MARGIN] = PENALTY * walk.rate, self.tuning.rise

    def cost_of(self, sequence: Array, loads: Array | None) -> float:
        """List a sequence without wishes, and return its cost with the penalties."""
        problem = self.problem
        write_list(
            problem, self.lists[0], in_trains(problem, sequence) if len(problem.limited) else sequence, None, loads
        )
        self._standing = evaluate(self.walk)
        return self._standing[1]

    @property
    def present(self) -> Found:
        starts = self.walk.steps["start"][:-1].copy()
        return Found(self.problem.sequence_at(starts, self.lists[0]["mode"][:-1]), starts)

    @property
    def delayed(self) -> Array:
        """The starts after the backward pass."""
        return self.walk.passes.start if self.walk.passes.waiting_pays else self.walk.steps["start"][:-1]

    def _pinned(self, starts: Array, other: Array, others: tuple[bool, float]) -> tuple[bool, float]:
        """Hold the list to these starts, unless the other list is as good."""
        self.walk.steps["start"][:-1] = starts
        if (pinned := evaluate(self.walk, PIN | EVALUATE | SORT)) < others:
            return pinned
        self.lists[0][:] = other
        return evaluate(self.walk)

    def restart(self, found: Found) -> None:
        """List a schedule. Its starts are held on to only if the builder does worse without them."""
        self.walk.penalty[:], self._least = PENALTY * self.walk.rate, (True, np.inf)
        self.walk.state["best_is_broken"] = 2
        sequence, starts = found
        sequence = sequence if starts is None else self.problem.sequence_at(starts, sequence)
        self.cost_of(sequence, starts)
        self._standing = evaluate(self.walk, SORT)
        if starts is not None and (self._standing[0] or self.width == self.size):
            free = self.lists[0].copy()
            write_list(self.problem, self.lists[0], sequence, None, starts)
            self._standing = self._pinned(starts, free, self._standing)
        self._keep()

    def _keep(self) -> None:
        walk = self.walk
        if (found := (bool(walk.state["best_is_broken"][0]), walk.costs[BEST_COST])) < self._least:
            self._least, self.best_score, self.best_starts = found, self.best_score - 1, walk.best_start.copy()
            self.best = self.problem.sequence_at(self.best_starts, walk.best_mode)

    def _breaking(self) -> Array:
        placed = self.walk.passes.forward.placed[: self.size]
        return excess_of(self.problem, placed["start"], placed["end"]) > 0

    def _firsts(self) -> Array:
        """Return where the windows begin. They lie evenly apart, and move on by half their width."""
        self._phase += self.rng.integers(self.width // 4, 3 * self.width // 4)
        if self._standing[0] and self.rng.random() < MENDING:
            self._phase = self.rng.choice(self.walk.steps["place"][:-1][self._breaking()]) - self.rng.integers(
                self.width // 4, self.width // 2
            )
        firsts = (self._phase + self.size * np.arange(self.workers) // self.workers) % self.size - self.width // 2
        return firsts

    def _anneal_windows(self, heat: float, turns: int) -> int:
        walk, firsts, before, starts = (
            self.walk,
            self._firsts(),
            self.lists[0].copy(),
            self.walk.steps["start"][:-1].copy(),
        )

        def anneal(k: int) -> int:
            own, first, last = self.walks[k], max(0, firsts[k]), min(self.size, firsts[k] + self.width)
            self.lists[k][:], own.penalty[:], own.state["best_is_broken"] = before, walk.penalty, -1
            return take_steps(own, EVALUATE * (k > 0) | CUT | ANNEAL | SORT, first, last, heat, turns)

        count = sum(in_parallel(anneal, self.workers))
        for own, entries in zip(self.walks, self.lists, strict=True):
            window = slice(own.state["first"][0], own.state["last"][0])
            self.lists[0][window], nodes = entries[window], entries["node"][window]
            starts[nodes] = own.steps["start"][nodes]
        walk.state["best_is_broken"], old = 2, self._standing
        limit = old[0], old[1] + UNDO_RISE * heat * self.workers**0.5
        is_whole = len(np.unique(self.lists[0]["node"][:-1])) == self.size  # Long trains can make windows overlap.
        self._standing = evaluate(walk) if is_whole else (True, np.inf)
        if not is_whole:
            self.lists[0][:] = before
        if self._standing > limit and (self.problem.has_hard_rules or not is_whole):
            self._standing = self._pinned(starts, before, limit)
        elif self._standing > limit:
            self.lists[0][:] = before
            self._standing = evaluate(walk)
        return count

    def _round(self, heat: float, turns: int) -> int:
        walk = self.walk
        if self.width < self.size:
            count = self._anneal_windows(heat, turns)
        else:
            count = take_steps(walk, ANNEAL | SORT, 0, 0, heat, turns)
            self._standing = walk.state["culprit"][0] != NONE, walk.costs[COST]
        self._keep()
        if self._standing[0]:
            pressed = walk.penalty * np.where(self._breaking(), 1.5, 0.97)
            walk.penalty[:] = pressed.clip(PENALTY * walk.rate, MOST_PENALTY * walk.rate)
            self._standing = evaluate(walk)
        return count

    def run(self, hot: float, cold: float, work: int) -> int:
        """Anneal while the temperature falls from hot to cold, and return how many moves were built."""
        turns, mix = 1 + work // TURN_WORK, self.tuning.mix(MIX, self.rng)
        rounds = 1 + turns // max(ROUND_TURNS, TURNS_PER_OPERATION * self.size)
        for walk in self.walks:
            walk.mix[:], walk.gains[:], walk.work[:], walk.state["rises"] = mix, 0, 0, 0
        count = sum(self._round(hot + (cold - hot) * (done + 0.5) / rounds, turns // rounds) for done in range(rounds))
        self.tuning.note_gains(sum(walk.gains for walk in self.walks), sum(walk.work for walk in self.walks))
        for walk in self.walks:
            self.tuning.note_rises(walk.rises[: min(KEPT_RISES, walk.state["rises"][0])])
        return count
