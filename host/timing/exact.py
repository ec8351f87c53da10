"""The best timing of a shop's sequence that there is time for, with its exact score."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpujit.host.modes import with_copies
from gpujit.host.problem import Problem
from gpujit.host.timing.hand_overs import fixed_around
from gpujit.host.timing.lanes.two_pass import LaneModel, TwoPass
from gpujit.host.timing.shop.flow import Flow
from gpujit.host.timing.shop.network import build_network
from gpujit.host.timing.stretches import Stretches
from gpujit.host.timing.turns import machine_costs
from gpujit.kernels.compiling.clock import compile_clock
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE

LAYOUT_SECONDS = 30e-6  # about what an operation takes to lay out as a network
MOST_FIXINGS = 4
MOST_SHARED_MODES = 20_000  # With more, a network is laid out for each sequence's own modes.


class Timed(NamedTuple):
    score: int
    sequence: Array
    starts: Array
    is_final: bool = False  # whether no further timing would improve it
    ends: Array | None = None


def score_of(problem: Problem, sequence: Array, starts: Array, ends: Array, *, past_horizon: bool = False) -> int:
    """Of times that keep to the routes, the machines and the calendars."""
    waits = np.append(0, starts[1:] - ends[:-1])
    latest_end = problem.latest_end if past_horizon else np.minimum(problem.latest_end, problem.horizon)
    late = starts - problem.latest_start, ends - latest_end, waits - problem.max_wait
    if breach := int(np.clip(late, 0, None).sum()):
        return INFEASIBLE + breach
    cost = int(problem.held.at(starts, ends).sum())
    cost += round(sum(w * max(0, ends.item(node) - due) ** exponent for node, due, w, exponent in problem.powers))
    cost += sum(w * max(0, starts.item(x) + length - starts.item(y)) for x, y, length, w in problem.lags)
    if problem.idle_cost or problem.machine_costs:
        cost += machine_costs(problem, sequence, starts, ends)
    return cost + problem.makespan_cost * max(int(ends.max()), problem.makespan_floor)


class Timer:
    """Times by the flow, which is optimal. With calendars it is so within the stretches that other times choose."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.model = problem, LaneModel(problem)
        self.two_pass = TwoPass(self.model)

    @cached_property
    def stretches(self) -> Stretches:
        return Stretches(self.problem)

    @cached_property
    def _shared_flow(self) -> Flow:
        return Flow(build_network(self.problem))

    def quickly(self, sequence: Array, floors: Array | None = None) -> Timed:
        """In two passes; or, with `floors`, at the first times from those on."""
        if floors is None and not self.problem.is_regular:
            self.two_pass.time(sequence)
        else:
            self.two_pass.time_from(sequence, 0 if floors is None else floors)
        starts, is_final = self.two_pass.starts, self.problem.is_regular and floors is None
        ends = self.two_pass.ends
        return Timed(score_of(self.problem, sequence, starts, ends), sequence, starts, is_final, ends)

    def _flow_for(self, timed: Timed) -> tuple[Flow, Array]:
        problem = self.problem
        if problem.calendars:
            problem = self.stretches.around(timed.sequence, timed.starts, 1).problem
        elif len(problem.operation) > MOST_SHARED_MODES and problem.has_choices:
            problem = with_copies(problem, problem.modes_of(timed.sequence))
        else:
            return self._shared_flow, timed.sequence
        return Flow(build_network(problem)), self.problem.operation[timed.sequence]

    def _by_hand_overs(self, timed: Timed, may_go_on: Callable[[], bool]) -> Timed | None:
        """The new times may allow better hand-overs, so it is done again while that gains."""
        assert timed.ends is not None
        lengths, best = timed.ends - timed.starts, None
        for _ in range(MOST_FIXINGS if timed.ends.max() <= self.problem.horizon else 0):
            fixed = fixed_around(self.problem, timed.sequence, timed.starts, timed.starts + lengths)
            flow = Flow(build_network(fixed.problem, arcs=fixed.arcs))
            if flow.time_within(np.empty(0, np.int64), may_go_on) is None:
                return best
            starts = flow.starts
            score = score_of(self.problem, timed.sequence, starts, starts + lengths)
            if score >= timed.score or (starts > fixed.latest).any():
                break
            timed = best = Timed(score, timed.sequence, starts, True, starts + lengths)
        return timed._replace(is_final=True)

    def exactly(self, timed: Timed, seconds: float = np.inf) -> Timed | None:
        """None if that would take longer than `seconds`. Where waiting never pays, the earliest times are best."""
        if self.problem.is_regular:
            earliest = timed if timed.is_final else self.quickly(timed.sequence)
            return earliest if earliest.score <= timed.score else timed._replace(is_final=True)
        if LAYOUT_SECONDS * (
            1 + bool(self.problem.sharing)
        ) * self.problem.size > seconds and "_shared_flow" not in vars(self):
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
