"""Annealing on one list, in rounds. In a long list each thread takes a window, and the whole is then built anew."""

import numpy as np

from gpujit.host.building.tables import NONE
from gpujit.host.features import Feature
from gpujit.host.problem import LEFT_OUT, Problem, integers
from gpujit.host.search.auto.heat import Mix, Rises
from gpujit.host.search.auto.lists import moves
from gpujit.host.search.auto.lists.annealing import ANNEAL, CUT, EVALUATE, PIN, SORT, take_steps
from gpujit.host.search.auto.lists.walk import (
    ADAPT,
    BEST_COST,
    COST,
    JUSTIFY,
    KEPT_RISES,
    MARGIN,
    MIX,
    PLAIN,
    REFILL,
    SHED,
    Walk,
    new_walk,
)
from gpujit.host.search.insertion import in_trains
from gpujit.host.timing.exact import Found, excess_of, write_list
from gpujit.host.timing.passes import TwoWays
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.threads import in_parallel

LEAST_WIDTH, MOST_WIDTH, WIDTH_EACH = 80, 150, 8  # operations in a window; and for each that can be under way at once
MOST_WHOLE = 240  # A list of so many operations is annealed as one.
TURN_WORK = 4  # for each turn that is placed
ROUND_TURNS, TURNS_PER_OPERATION = 12_000, 12  # in a round, at least
UNDO_RISE = 2  # times the heat: a round that raises the cost by more was misled by its windows' edges
PENALTY, MOST_PENALTY = 16, 1000  # for a unit of time past a hard rule, in typical rates
MENDING = 0.8  # of the rounds go to where a hard rule is broken
DELAY_HEAT = 0.25  # in mild rises; above it, no train is held back
STRIDES = 1, 4, 12, 40
AIM_SHARE = 0.02  # by which the aim lies below the best makespan so far


def _is_in_trains(problem: Problem) -> bool:
    """Return whether limits tie most steps to the one before, and no cost falls by waiting.

    Then a backward pass seldom repays its time, and starts that are held back get in the way of all but the last moves.
    """
    return 2 * len(problem.limited) > problem.size and not problem.has(
        Feature.EARLINESS, Feature.HOLDING, Feature.LINKS
    )


def _traits_of_moves(problem: Problem) -> dict[str, Array]:
    """Return the values that each field of a `Kind` may have."""
    actions = [moves.PASS, moves.EXCHANGE, moves.MOVE_START]
    actions += [moves.JOB_PASS, moves.JOB_EXCHANGE] * problem.has(Feature.ROUTES)
    actions += [moves.REASSIGN, moves.CHOOSE, moves.TRADE, moves.RECHOOSE] * problem.has_choices
    actions += [moves.JOIN, moves.SWITCH, moves.LOAD_PASS] * problem.has(Feature.LOADS)
    actions += [moves.GIVE_UP, moves.BRING_BACK, moves.SUBSTITUTE] * problem.has(Feature.LATE_FEES, Feature.REJECTION)
    manners = (
        [PLAIN]
        + [JUSTIFY] * (list_width(problem) == problem.size and not _is_in_trains(problem))
        + [ADAPT] * problem.has_choices
    )
    manners += [SHED, REFILL] * problem.has(Feature.REJECTION)
    return {
        "action": integers(actions),
        "is_pressed": np.arange(2),
        "stride": integers(STRIDES),
        "manner": integers(manners),
    }


def evaluate(walk: Walk, steps: int = EVALUATE) -> tuple[bool, float]:
    """Build a walk's whole list. Return whether it breaks a rule, and its cost."""
    take_steps(walk, steps, 0, 0, 0.0, 0)
    return walk.state["culprit"][0] != NONE, walk.costs[COST]


def list_width(problem: Problem) -> int:
    """Return how many operations a window has.

    A window grows with how many operations can be under way at once. A list that is not much longer is one.
    """
    work, workloads = problem.duration / np.diff(problem.choices[1])[problem.operation], []
    if problem.sharing:
        shares, users, uses = problem.sharing.shares(problem.machine)
        workloads = [*np.bincount(uses.pool, uses.units * work[users]), *np.bincount(problem.machine, shares * work)]
    at_once = work.sum() / max(1, *workloads or np.bincount(problem.machine, work))
    width = int(np.clip(WIDTH_EACH * at_once, LEAST_WIDTH, MOST_WIDTH))
    return width if problem.size > MOST_WHOLE else problem.size


class ListAnnealer:
    """Simulated annealing on the builder's list. `best_score` falls whenever there is a new `best`."""

    def __init__(self, ways: TwoWays, rng: np.random.Generator, workers: int = 1, *, fills_gaps: bool = True) -> None:
        self.problem, self.rng, self.size, self.width = (
            ways.problem,
            rng.spawn(1)[0],
            ways.problem.size,
            list_width(ways.problem),
        )
        self.workers = max(1, min(workers, self.size // (2 * self.width)))
        self.walks = [new_walk(ways, self.rng, fills_gaps) for _ in range(self.workers)]
        self.walk, self.lists = self.walks[0], [walk.passes.forward.entries.view(np.ndarray) for walk in self.walks]
        self.rises, self.traits = Rises(self.walk.rate * self.problem.mean_duration), _traits_of_moves(ways.problem)
        self.mixes = {
            name: Mix(len(values), greed=2 if name == "manner" else 0.5) for name, values in self.traits.items()
        }
        self.best = self.best_starts = np.arange(self.size)
        self.best_score, self._phase, self._aim = 0, 0, 0
        self._least = self._standing = True, np.inf
        for walk in self.walks:
            walk.state["aim"] = self.problem.horizon
            walk.penalty[:], walk.costs[MARGIN] = PENALTY * walk.rate, self.rises.mild

    def cost_of(self, sequence: Array, loads: Array | None) -> float:
        """List a sequence without holding any start back, and return its cost with the penalties."""
        problem = self.problem
        write_list(
            problem, self.lists[0], in_trains(problem, sequence) if len(problem.limited) else sequence, None, loads
        )
        self._standing = evaluate(self.walk)
        return self._standing[1]

    @property
    def present(self) -> Found:
        starts = np.where(self.walk.steps["is_out"], LEFT_OUT, self.walk.steps["start"])[:-1]
        return Found(self.problem.sequence_at(starts, self.lists[0]["mode"][:-1]), starts)

    @property
    def delayed(self) -> Array:
        """Return the starts after the backward pass."""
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

    def _new_aim(self) -> int:
        makespan = int((self.best_starts + self.problem.duration[self.problem.modes_of(self.best)]).max(initial=0))
        return makespan - 1 - int(AIM_SHARE * makespan)

    def _breaking(self) -> Array:
        return excess_of(self.problem, self.walk.passes.forward.placed.view(np.ndarray)) > 0

    def _firsts(self) -> Array:
        """Return where the windows begin. They lie evenly apart, and move on by half their width."""
        self._phase += int(self.rng.integers(self.width // 4, 3 * self.width // 4))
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
        if self.problem.makespan_cost and self._aim != (aim := self._new_aim()):
            for own in self.walks:
                own.state["aim"] = self._aim = aim
            self._standing = evaluate(walk)
        if self._standing[0]:
            pressed = walk.penalty * np.where(self._breaking(), 1.5, 0.97)
            walk.penalty[:] = pressed.clip(PENALTY * walk.rate, MOST_PENALTY * walk.rate)
            self._standing = evaluate(walk)
        return count

    def run(self, hot: float, cold: float, work: int) -> int:
        """Anneal while the temperature falls from hot to cold, and return how many moves were built."""
        turns, drawn = (
            1 + work // TURN_WORK,
            {name: self.rng.permutation(mix.draw(MIX, self.rng)) for name, mix in self.mixes.items()},
        )
        if _is_in_trains(self.problem) and cold > DELAY_HEAT * self.rises.mild:
            drawn["action"][self.traits["action"][drawn["action"]] == moves.MOVE_START] = 0
        rounds = max(1, turns // max(ROUND_TURNS, TURNS_PER_OPERATION * self.size))
        for walk in self.walks:
            walk.gains[:], walk.work[:], walk.state["rises"] = 0, 0, 0
            for name, numbers in drawn.items():
                walk.mix[name] = self.traits[name][numbers]
        count = sum(self._round(hot + (cold - hot) * (done + 0.5) / rounds, turns // rounds) for done in range(rounds))
        totals = np.sum([(walk.gains, walk.work) for walk in self.walks], axis=0)
        for name, numbers in drawn.items():
            self.mixes[name].note(*(np.bincount(numbers, each, MIX) for each in totals))
        for walk in self.walks:
            self.rises.note(walk.rises[: min(KEPT_RISES, walk.state["rises"][0])])
        return count
