"""The good schedules found so far, which differ from each other. New runs start from blends of them."""

import math
import time
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpujit.host.costs import Costs
from gpujit.host.features import Feature
from gpujit.host.modes import fees_as_rejection, with_ramps, without_sharing
from gpujit.host.problem import LEFT_OUT, Problem
from gpujit.host.search.auto.shop.tardiness_tabu import dues_of
from gpujit.host.search.run import Search
from gpujit.host.timing.exact import Found, Timed, Timer
from gpujit.host.timing.lanes.two_pass import LaneModel
from gpujit.host.timing.passes import TwoWays
from gpujit.host.timing.shop.network import build_network, with_secants
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE
from gpujit.kernels.shop.network import Shop

SIZE = 8
MIN_DISTANCE = 0.02  # between members; it falls to 0 as the budget is spent
TIMING_SHARE, LEAST_TIMING_SECONDS = 0.08, 0.3  # of the time limit: an exact timing that takes longer is given up
INTERRUPTED_SECONDS = 0.2  # The same after Ctrl-C.
PAUSE = 4  # times the processor time that such timings have taken in a row; then there is another try


class Member(NamedTuple):
    timed: Timed
    modes: Array
    middles: Array  # twice the time of each operation's middle
    ranks: Array  # by machine and then by time


class EliteSet:
    """The best schedules that differ. `problem` is the simpler one that all parts but the list's work on."""

    def __init__(self, search: Search) -> None:
        self.search, self.timer, self.problem = search, Timer(search.problem), without_sharing(search.problem)
        self.relaxed = self.timer if self.problem is search.problem else Timer(self.problem)
        self.tightness = 0.0  # from 0 to 1: how far people, tools and ovens decide the schedule
        self.members: list[Member] = []
        limit = search.limits.seconds
        self.patience = math.inf if limit is None else max(LEAST_TIMING_SECONDS, TIMING_SHARE * limit)
        self.timing_seconds = self.pause = self.paused_until = 0.0
        self.two_pass_error = 0.0  # by what share of the cost the two passes have of late missed the exact timing
        self.costly = len({*self.problem.held.owner.tolist(), *(power.operation for power in self.problem.powers)})
        self.limited_share = len(self.problem.limited) / max(1, (self.problem.job_before >= 0).sum())  # of the waits

    @cached_property
    def model(self) -> LaneModel:
        return LaneModel(with_ramps(self.problem, self.search.problem.fees))

    @cached_property
    def listed(self) -> tuple[TwoWays, Array]:
        """Return what the list search works on, and which operations it leaves out in place of putting them last."""
        problem, may_wait = fees_as_rejection(self.search.problem)
        return self.timer.ways if problem is self.search.problem else TwoWays(problem), may_wait

    @cached_property
    def dues(self) -> Costs:
        return dues_of(self.problem)

    @cached_property
    def linear(self) -> Problem:
        return with_secants(self.problem)

    @cached_property
    def network(self) -> Shop:
        return build_network(self.linear, soft_after=True)

    @property
    def flow_is_quick(self) -> bool:
        """Return whether a run can afford to time the shop from scratch, which it cannot interrupt."""
        return self.search.seconds >= self.paused_until and self.search.reserve <= self.patience

    @property
    def best(self) -> Timed:
        return self.members[0].timed

    @property
    def left_out(self) -> Array:
        """Return by operation whether the best member rejects it."""
        return self.best.starts == LEFT_OUT

    def _exactly(self, timed: Timed, began: float) -> Timed:
        """Time a schedule exactly, if that is quick enough. As much time is kept in reserve for the last one."""
        search, worked = self.search, time.thread_time()
        exact = self.timer.exactly(timed, INTERRUPTED_SECONDS if search.stop_reason == "interrupted" else self.patience)
        self.timing_seconds += search.seconds - began
        if exact is None:
            self.pause += PAUSE * min(time.thread_time() - worked, search.seconds - began)
            self.paused_until, self.timing_seconds = search.seconds + self.pause, 0
            return timed
        if exact.score < INFEASIBLE:
            error = min(1, max(0, timed.score - exact.score) / max(1, exact.score))
            self.two_pass_error += (error - self.two_pass_error) / 4
        search.reserve, self.pause = search.seconds - began, 0
        return exact

    def _by_flow(self, sequence: Array) -> Timed:
        """Time a plain shop while its builder is still being compiled."""
        score, starts = self.search.engine.timing(sequence)
        return Timed(score, sequence, starts, True)

    def offer(self, found: Found, *, exactly: bool = True) -> Timed:
        """Give the search a schedule."""
        began = self.search.seconds
        found = found._replace(sequence=self.problem.in_route_order(found.sequence))
        if found.starts is None and self.relaxed is not self.timer:
            timed = self.relaxed.quickly(*found)
            timed = self.relaxed.exactly(timed, self.patience) or timed
            found = Found(timed.sequence, timed.starts)
        timed = self.search.attempt(lambda: self.timer.quickly(*found)) or self._by_flow(found.sequence)
        if exactly and began >= self.paused_until:
            timed = self._exactly(timed, began)
        self.search.keep(timed)
        return timed

    def measure_tightness(self, found: Found) -> None:
        """Go by how many operations share something, and by what a schedule would save if they did not."""
        problem = self.search.problem
        if problem.sharing and problem.has(Feature.RESOURCES, Feature.LOADS, Feature.MATERIALS):
            own, simpler = (
                timer.build(found.sequence, None, found.starts).starts.clip(0).sum(dtype=float)
                for timer in (self.timer, self.relaxed)
            )
            shares = (
                (self.timer.ways.forward.pool_bits != 0)
                | (problem.sharing.group >= 0)
                | (problem.sharing.duties.calendar[problem.sharing.duty] != problem.machine)
            )
            self.tightness = min(1, 5 * shares.mean(), 4 * max(0, own - simpler) / problem.size / problem.mean_duration)

    def can_afford_timing(self) -> bool:
        """Return whether exact timings have had less than their share.

        Without a time limit, this does not go by the clock.
        """
        if self.search.limits.seconds is None:
            return self.search.iterations % (1 + self.problem.size // 500) == 0
        return self.timing_seconds <= TIMING_SHARE / 2 * self.search.seconds

    def admit(self, found: Found) -> int:
        """Let a schedule take the place of the members near it, if it is better than they are. Return its score."""
        timed, problem = self.offer(found), self.search.problem
        modes = problem.modes_of(timed.sequence)
        middles = 2 * problem.listed_at(timed.starts) + problem.duration[modes]
        new = Member(timed, modes, middles, np.argsort(np.lexsort((middles, problem.machine[modes]))))
        places = MIN_DISTANCE * max(0, 1 - self.search.spent) * problem.size / len(problem.setups)
        near = [np.abs(member.ranks - new.ranks).mean() <= places for member in self.members]
        if all(timed.score <= member.timed.score for member, close in zip(self.members, near, strict=True) if close):
            kept = [member for member, close in zip(self.members, near, strict=True) if not close]
            self.members = sorted([new, *kept], key=lambda member: member.timed.score)[:SIZE]
        return timed.score

    def blend(self, rng: np.random.Generator, shake: float = 0) -> Array:
        """Return a mix of two members' times, which keeps every order that both agree on.

        Each job is then shifted by about `shake` times the length of the schedule.
        """
        problem, members = self.problem, self.members
        a, b = (members[k] for k in rng.choice(len(members), 2, replace=len(members) < 2))
        share, modes = rng.uniform(0.3, 0.7), None
        shifts = shake * a.middles.max() * rng.normal(size=problem.size)[problem.job]
        if problem.has_choices:  # A few change at random, since some choices only pay together.
            modes = np.where(rng.random(problem.size) < share, a.modes, b.modes)
            strays = rng.integers(problem.size, size=rng.integers(4))
            modes[strays] = problem.next_mode[modes[strays]]
        times = (
            [self.search.problem.listed_at(each.timed.starts) for each in (a, b)]
            if self.search.problem.sharing
            else (a.middles, b.middles)
        )
        return problem.sequence_by(share * times[0] + (1 - share) * times[1] + shifts, modes=modes)
