"""The best timing of a shop's sequence that there is time for, with its exact score."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpujit.host.building.serial import build
from gpujit.host.building.tables import IF_READY
from gpujit.host.modes import with_copies
from gpujit.host.problem import LEFT_OUT, Problem
from gpujit.host.timing.hand_overs import fixed_around, turns_of
from gpujit.host.timing.passes import Passes, TwoWays, delay
from gpujit.host.timing.shop.flow import Flow
from gpujit.host.timing.shop.network import build_network
from gpujit.host.timing.stretches import Stretches
from gpujit.kernels.compiling.clock import compile_clock
from gpujit.kernels.compiling.jit import Array, compiled
from gpujit.kernels.moves import INFEASIBLE

LAYOUT_SECONDS = 30e-6  # about what an operation takes to lay out as a network
MOST_FIXINGS = 4
MOST_SHARED_MODES = 20_000  # With more, a network is laid out for each sequence's own modes.


class Found(NamedTuple):
    """A sequence, perhaps with starts. Those choose its loads, its hand-overs and its stretches of the calendars.

    Operations whose start is LEFT_OUT are rejected.
    """

    sequence: Array
    starts: Array | None = None


class Timed(NamedTuple):
    score: int
    sequence: Array
    starts: Array
    is_final: bool = False  # whether no further timing would improve it
    placed: Any = None  # the builder's rows, if it has given the times


def _machine_costs(problem: Problem, placed: Any) -> int:
    """Return the costs of idle time and of setups."""
    rates, turns = problem.machine_rates, placed[turns_of(problem, placed)]
    machine, firsts = problem.machine[turns["mode"]], turns["mode"][turns["before"] >= problem.size]
    free = placed["end"][problem.size : -1]
    last = free.copy()
    np.maximum.at(last, machine, turns["end"])
    idle = np.array([problem.open_time(k, last.item(k)) - problem.open_time(k, free.item(k)) for k in range(len(free))])
    np.subtract.at(idle, machine, turns["work"] + turns["setup"])
    if problem.first_wait is not None:
        idle[problem.machine[firsts]] += problem.first_wait[firsts]
    setups = rates.setup[machine] @ turns["setup"] - rates.setup[problem.machine[firsts]] @ rates.unpaid[firsts]
    return int(rates.idle @ idle + setups)


def starts_of(problem: Problem, placed: Any) -> Array:
    own = placed[: problem.size]
    return np.where(own["is_out"], LEFT_OUT, own["start"])


def excess_of(problem: Problem, placed: Any) -> Array:
    """Return by how much each operation misses its latest times, and what it lacks of material."""
    own = placed[: problem.size]
    waits = np.append(0, own["start"][1:] - own["first_lot_end"][:-1])
    late = own["start"] - problem.latest_start, own["end"] - np.minimum(problem.latest_end, problem.horizon)
    excess = sum(np.maximum(each, 0) for each in (*late, waits - problem.max_wait))
    return (excess + own["lack"]) * (1 - own["is_out"])


def own_costs(problem: Problem, placed: Any) -> Array:
    """Return by operation its costs, but for those of links and machines. One that is left out has none."""
    own, costs = placed[: problem.size], np.zeros(problem.size, np.int64)
    starts, ends = own["start"], own["end"]
    np.add.at(costs, problem.priced.owner, problem.priced.at(starts, ends))
    costs[1:] += problem.holding[1:] * (starts[1:] - own["first_lot_end"][:-1])
    if fees := problem.fees:
        np.add.at(costs, fees.owner, fees.amount * (ends[fees.owner] > fees.time))
    return (costs + problem.machine_rates.processing[own["mode"]]) * (1 - own["is_out"])


def score_of(problem: Problem, placed: Any) -> int:
    starts, ends, is_in = (placed[name][: problem.size] for name in ("start", "end", "is_out"))
    if breach := sum(excess_of(problem, placed).tolist()):
        return INFEASIBLE + min(breach, INFEASIBLE)
    cost, is_in = int(own_costs(problem, placed).sum()), is_in == 0
    cost += round(
        sum(w * max(0, ends.item(node) - due) ** power for node, due, w, power in problem.powers if is_in[node])
    )
    cost += sum(
        w * max(0, starts.item(x) + lag - starts.item(y)) for x, y, lag, w in problem.lags if is_in[x] & is_in[y]
    )
    if rejection := problem.rejection:
        cost += int(
            rejection.cost @ ~is_in[problem.job_before < 0]
            + rejection.links[:, 2] @ is_in[rejection.links[:, :2]].all(axis=1)
        )
    if problem.idle_cost or problem.machine_costs:
        cost += _machine_costs(problem, placed)
    return cost + problem.makespan_cost * int(ends.max(where=is_in, initial=problem.makespan_floor))


@compiled
def _pass(passes: Passes, backwards: bool) -> None:
    if backwards:
        delay(passes, 0, passes.forward.shop.size)
    else:
        build(passes.forward, 0, passes.forward.shop.size)


def write_list(problem: Problem, entries: Any, sequence: Array, not_before: Array | None, loads: Array | None) -> None:
    """List a sequence for the builder. Neighbours in an oven are one load if they have the same time in `loads`.

    Without those times, each joins the load before it if it is ready in time.
    """
    own, nodes = entries.view(np.ndarray)[: len(sequence)], problem.operation[sequence]
    own["node"], own["mode"], own["joins"], own["chooses"] = nodes, sequence, 0, 0
    own["not_before"] = 0 if not_before is None else not_before[nodes].clip(0, 2 * problem.horizon)
    own["is_out"] = 0 if loads is None else loads[nodes] == LEFT_OUT
    if problem.sharing:
        group, joins = problem.sharing.group[sequence], IF_READY if loads is None else np.diff(loads[nodes]) == 0
        own["joins"][1:] = joins * ((np.diff(group) == 0) & (group[1:] >= 0))


class Timer:
    """Times by the builder, and then by the flow, which is optimal for the choices that the builder has made."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.ways = problem, TwoWays(problem)
        self.passes = self.ways.passes(fills_gaps=False)
        self._shared_flow: Flow | None = None

    @cached_property
    def stretches(self) -> Stretches:
        return Stretches(self.problem)

    def build(self, sequence: Array, not_before: Array | None, loads: Array | None = None) -> Timed:
        """Start each operation as early as it can, from `not_before` on. By default those times also make the loads."""
        problem, loads = self.problem, not_before if loads is None else loads
        if problem.sharing and loads is not None:
            sequence = problem.sequence_at(loads, sequence)
        write_list(problem, self.passes.forward.entries, sequence, not_before, loads)
        _pass(self.passes, False)
        placed = self.passes.forward.placed.view(np.ndarray).copy()
        return Timed(score_of(problem, placed), sequence, starts_of(problem, placed), False, placed)

    def _moved(self, timed: Timed, starts: Array) -> Timed:
        return self.build(timed.sequence, np.where(timed.starts == LEFT_OUT, LEFT_OUT, starts))

    def quickly(self, sequence: Array, starts: Array | None = None) -> Timed:
        """Return the better of the times from `starts` on, and the earliest ones or those of a backward pass."""
        first = other = self.build(sequence, starts)
        if not self.problem.is_regular:
            _pass(self.passes, True)
            other = self._moved(first, self.passes.start)
        elif starts is not None:
            other = self.build(first.sequence, None, first.starts)
        return min(other, first, key=lambda timed: timed.score)._replace(is_final=self.problem.is_regular)

    def _flow_for(self, timed: Timed) -> tuple[Flow, Array]:
        problem = self.problem
        if problem.calendars:
            problem = self.stretches.around(timed.sequence, timed.starts, 1).problem
        elif len(problem.operation) > MOST_SHARED_MODES and problem.has_choices:
            problem = with_copies(problem, problem.modes_of(timed.sequence))
        else:
            self._shared_flow = self._shared_flow or Flow(build_network(problem))
            return self._shared_flow, timed.sequence
        return Flow(build_network(problem)), self.problem.operation[timed.sequence]

    def _by_hand_overs(self, timed: Timed, may_go_on: Callable[[], bool]) -> Timed | None:
        """Fix who takes over from whom, and time by the flow. That is done again for as long as the new times gain."""
        best = None
        is_sound = timed.placed["end"].max() <= self.problem.horizon and not timed.placed["lack"].any()
        for _ in range(MOST_FIXINGS if is_sound and (timed.starts != LEFT_OUT).any() else 0):
            fixed, arcs = fixed_around(self.problem, timed.placed)
            flow = Flow(build_network(fixed, arcs=arcs))
            if flow.time_within(np.empty(0, np.int64), may_go_on) is None:
                return best
            if (found := self._moved(timed, flow.starts)).score >= timed.score:
                break
            timed = best = found._replace(is_final=True)
        return timed._replace(is_final=True)

    def exactly(self, timed: Timed, seconds: float = np.inf) -> Timed | None:
        """Improve what `quickly` has given. Return None if that would take longer than `seconds`."""
        if timed.is_final:
            return timed
        layout = LAYOUT_SECONDS * (1 + bool(self.problem.sharing)) * self.problem.size
        if layout > seconds and self._shared_flow is None:
            return None
        until = compile_clock().without() + seconds
        if self.problem.sharing:
            return self._by_hand_overs(timed, lambda: compile_clock().without() < until)
        flow, sequence = self._flow_for(timed)
        score = flow.time_within(sequence, lambda: compile_clock().without() < until)
        if score is None:
            return None
        if self.problem.calendars and score >= INFEASIBLE:  # A flow that breaks a rule may break the calendars too.
            return timed._replace(is_final=True)
        return Timed(score, timed.sequence, flow.starts, True)

    def best(self, found: Found) -> Timed:
        """Time it exactly, however long that takes."""
        timed = self.exactly(self.quickly(*found))
        assert timed
        return timed
