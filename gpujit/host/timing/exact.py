"""The best timing of a shop's sequence that there is time for, with its exact score."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpujit.host.modes import with_copies
from gpujit.host.problem import Problem, integers
from gpujit.host.timing.flow import Flow
from gpujit.host.timing.shop_network import build_network
from gpujit.host.timing.stretches import Stretches
from gpujit.host.timing.two_pass import LaneModel, TwoPass
from gpujit.kernels.compiling.jit import Array, compile_clock
from gpujit.kernels.moves import INFEASIBLE

LAYOUT_SECONDS = 30e-6  # about what an operation takes to lay out as a network
MOST_SHARED_MODES = 20_000  # With more, a network is laid out for each sequence's own modes.


class Timed(NamedTuple):
    score: int
    sequence: Array
    starts: Array


def _idle_time(problem: Problem, sequence: Array, last_ends: Array) -> int:
    """`last_ends` are by machine, in its own open time."""
    idle = int(last_ends.sum()) - int((problem.duration + problem.own_setup)[sequence].sum())
    for machine, matrix in enumerate(problem.setups):
        if len(on := sequence[problem.machine[sequence] == machine]):
            idle -= int(matrix[np.append(-1, problem.family[on[:-1]]), problem.family[on]].sum())
            idle += 0 if problem.first_wait is None else problem.first_wait.item(on[0])
    return idle


def score_of(problem: Problem, sequence: Array, starts: Array, ends: Array, *, past_horizon: bool = False) -> int:
    """Of times that keep to the routes, the machines and the calendars."""
    size, rules, kinks = problem.size, problem.ends, problem.kink_table
    waits = np.append(0, starts[1:] - ends[:-1])
    latest_end = rules.latest_end if past_horizon else np.minimum(rules.latest_end, problem.horizon)
    late = starts - rules.latest_start, ends - latest_end, waits - problem.max_wait
    if breach := int(np.clip(late, 0, None).sum()):
        return INFEASIBLE + breach
    by_end, unpaused = integers(rules.slope), ends - problem.first_duration
    cost = sum(problem.constant[:size]) + int((integers(problem.slope[:size]) - by_end) @ starts + by_end @ unpaused)
    beyond = np.where(kinks.on_start, starts[kinks.operation], ends[kinks.operation]) - kinks.time
    cost += int((kinks.weight * beyond).clip(0).sum() + integers(problem.holding) @ waits)
    powers = (each for each in problem.powers if each.mode < size)
    cost += round(sum(w * max(0, unpaused.item(node) - due) ** exponent for node, due, w, exponent in powers))
    cost += sum(w * max(0, starts.item(x) + length - starts.item(y)) for x, y, length, w in problem.lags)
    if problem.idle_cost:
        last = np.zeros(len(problem.setups), np.int64)
        np.maximum.at(last, problem.machine[problem.modes_of(sequence)], ends)
        last_ends = integers([problem.open_time(machine, end) for machine, end in enumerate(last.tolist())])
        cost += problem.idle_cost * _idle_time(problem, sequence, last_ends)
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
        starts = self.two_pass.starts
        return Timed(score_of(self.problem, sequence, starts, self.two_pass.ends), sequence, starts)

    def _flow_for(self, timed: Timed) -> tuple[Flow, Array]:
        problem = self.problem
        if problem.calendars:
            problem = self.stretches.around(timed.sequence, timed.starts, 1).problem
        elif len(problem.operation) > MOST_SHARED_MODES and problem.has_choices:
            modes = problem.modes_of(timed.sequence)
            problem = with_copies(problem, modes, problem.duration[modes])
        else:
            return self._shared_flow, timed.sequence
        return Flow(build_network(problem)), self.problem.operation[timed.sequence]

    def exactly(self, timed: Timed, seconds: float = np.inf) -> Timed | None:
        """None if that would take longer than `seconds`. Where waiting never pays, the earliest times are best."""
        if self.problem.is_regular:
            return self.quickly(timed.sequence)
        if LAYOUT_SECONDS * self.problem.size > seconds and "_shared_flow" not in vars(self):
            return None
        until = compile_clock.without() + seconds
        flow, sequence = self._flow_for(timed)
        score = flow.time_within(sequence, lambda: compile_clock.without() < until)
        if score is None:
            return None
        # A flow that cannot keep every rule may break the calendars instead.
        return timed if self.problem.calendars and score >= INFEASIBLE else Timed(score, timed.sequence, flow.starts)
