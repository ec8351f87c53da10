"""An instance as the host sees it: operations by number, with times and weights scaled to integers."""

import heapq
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED

COST_LIMIT = 1 << 58  # leaves room for the sums of a few costs, below the scores that mean "infeasible"
MAX_MERGED_FAMILIES = 2048


class Kink(NamedTuple):
    """`weight * max(0, start - time)`, or `-weight * max(0, time - start)` if the weight is negative."""

    time: int
    weight: int


class KinkTable(NamedTuple):
    """Kinks by operation, each on the start or else on the end."""

    operation: Array
    on_start: Array
    time: Array
    weight: Array


class Power(NamedTuple):
    """`weight * max(0, start - due) ** exponent`."""

    mode: int
    due: int
    weight: float
    exponent: float


class Lag(NamedTuple):
    """`weight * max(0, start[tail] + length - start[head])`."""

    tail: int
    head: int
    length: int
    weight: int


class Dues(NamedTuple):
    """Each operation's due date and rates in brief, for dispatching rules. Without one, it inherits its job's."""

    opens: Array  # the window for its end
    closes: Array
    earliness: Array
    tardiness: Array
    flow: Array


class Ends(NamedTuple):
    """By operation: which of its terms go by its end, and so move with a mode's duration."""

    start_kinks: list[int]  # so many of its kinks come first and go by its start
    slope: list[int]
    release: list[int]  # from which that slope counts
    earliest: Array
    latest_start: Array
    latest_end: Array


class Calendars(NamedTuple):
    """Where the operations' places in time change their timing; see `timing/stretches.py`."""

    stretches: list[Array]  # by machine: rows of (opens, closes). The last never closes, and may be past the horizon.
    pausable: Array  # by operation


@dataclass(frozen=True, eq=False)
class Problem:
    """A *mode* is an operation on one of its machines. Mode v is operation v's first choice, and the others follow.

    The fields from `operation` to `constant` go by mode. A sequence lists modes, one of each operation.
    """

    operation: Array
    machine: Array
    duration: Array
    family: Array
    own_setup: Array
    earliest: Array  # hard bounds on the start
    latest: Array
    kinks: list[list[Kink]]
    slope: list[int]  # linear cost of the start
    constant: list[int]
    job: Array  # by operation
    holding: list[int]  # cost of the wait since the job's previous operation
    min_wait: Array  # hard bounds on that wait
    max_wait: Array
    after: list[tuple[int, int]]  # the second operation starts only when the first has ended
    setups: list[Array]  # by machine; the last row holds the initial setups, and the last column is 0
    powers: list[Power]
    lags: list[Lag]
    makespan_cost: int
    idle_cost: int
    horizon: int  # some optimal timing of every sequence ends by then
    slopes: int  # of all costs together
    penalty: int  # per unit of time past a hard bound: more than that
    dues: Dues
    ends: Ends
    makespan_floor: int = 0  # the end of work that is under way, and so no part of the problem
    calendars: Calendars | None = None
    later: Array | None = None  # where modes stand for stretches of a calendar: the next one on the machine, or -1
    closed_by_end: Array | None = None  # there, each one's machine has been closed so long; see `machine_lag`
    first_wait: Array | None = None  # by mode: the part of its initial setup that is idle time

    @property
    def size(self) -> int:
        return len(self.job)

    @cached_property
    def job_before(self) -> Array:
        """The previous operation of the same job, or -1."""
        return np.where(np.diff(self.job, prepend=-1) == 0, np.arange(self.size) - 1, -1)

    @cached_property
    def job_after(self) -> Array:
        return np.where(np.diff(self.job, append=-1) == 0, np.arange(self.size) + 1, -1)

    @cached_property
    def fits_one_machine(self) -> bool:
        """Whether it is one machine with piecewise-linear costs of single operations."""
        tied = self.powers or self.lags or self.has_waits or self.later is not None or self.first_wait is not None
        return len(self.setups) == 1 and not (self.has_choices or tied or self.makespan_floor)

    @cached_property
    def is_single_machine(self) -> bool:
        """Whether, besides, every order of its operations is a sequence."""
        return self.fits_one_machine and self.job[-1] == self.size - 1

    @cached_property
    def has_setups(self) -> bool:
        return any(matrix.any() for matrix in self.setups) or bool(self.own_setup.any())

    @cached_property
    def has_changeovers(self) -> bool:
        """Whether setups say more than from when each machine is free."""
        vary = any(matrix[:-1].any() or len(set(matrix[-1, :-1].tolist())) > 1 for matrix in self.setups)
        return vary or bool(self.own_setup.any())

    @cached_property
    def kink_table(self) -> KinkTable:
        """The kinks of each operation's first choice."""
        kinks = self.kinks[: self.size]
        counts = integers([len(own) for own in kinks])
        time, weight = np.fromiter(chain.from_iterable(chain.from_iterable(kinks)), np.int64).reshape(-1, 2).T
        owner = np.repeat(np.arange(self.size), counts)
        on_start = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner] < integers(self.ends.start_kinks)[owner]
        return KinkTable(owner, on_start, time + self.duration[owner] * ~on_start, weight)

    @cached_property
    def has_hard_rules(self) -> bool:
        return bool((self.latest < UNBOUNDED).any() or (self.max_wait < UNBOUNDED).any())

    @cached_property
    def has_waits(self) -> bool:
        """Whether operations are tied by more than the order of their routes."""
        return bool(self.after or self.min_wait.any() or (self.max_wait < UNBOUNDED).any())

    @property
    def first_duration(self) -> Array:
        """By operation: the duration on its first choice."""
        return self.duration[: self.size]

    @cached_property
    def is_regular(self) -> bool:
        """Whether no cost ever falls when an operation is delayed."""
        falling = (self.kink_table.weight < 0).any()
        return not (falling or any(self.holding) or self.lags or (self.max_wait < UNBOUNDED).any())

    @cached_property
    def earlier(self) -> Array:
        """The inverse of `later`."""
        earlier = np.full(len(self.operation), -1)
        if self.later is not None:
            earlier[self.later[self.later >= 0]] = np.flatnonzero(self.later >= 0)
        return earlier

    @cached_property
    def is_fixed(self) -> Array:
        """By operation: whether its start is given."""
        return self.ends.latest_start <= self.ends.earliest

    @property
    def has_choices(self) -> bool:
        return len(self.operation) > self.size

    @cached_property
    def mean_duration(self) -> int:
        return max(1, int(self.duration.mean()))

    @cached_property
    def choices(self) -> tuple[Array, Array]:
        """All modes by operation and choice, and where each operation's begin, followed by their number."""
        modes = np.argsort(self.operation, kind="stable")
        return modes, np.searchsorted(self.operation[modes], np.arange(self.size + 1))

    @cached_property
    def next_mode(self) -> Array:
        """Each operation's modes, in a ring."""
        modes, first = self.choices
        following = np.roll(modes, -1)
        following[first[1:] - 1] = np.arange(self.size)
        return following[np.argsort(modes)]

    @cached_property
    def is_parallel(self) -> bool:
        """Whether jobs of one operation choose among machines that nothing else ties together."""
        tied = self.powers or self.lags or self.has_waits or self.makespan_cost or self.later is not None
        small = sum(map(len, self.setups)) <= MAX_MERGED_FAMILIES
        return self.has_choices and self.job[-1] == self.size - 1 and small and not tied and self.first_wait is None

    def open_time(self, machine: int, time: int) -> int:
        """How long a machine has been open by then."""
        if not self.calendars:
            return time
        opens, closes = self.calendars.stretches[machine].T
        return int((np.minimum(closes, time) - opens).clip(0).sum())

    def modes_of(self, sequence: Array) -> Array:
        """Each operation's mode in a sequence."""
        modes = np.empty(self.size, np.int64)
        modes[self.operation[sequence]] = sequence
        return modes

    def in_route_order(self, order: Array) -> Array:
        """The sequence in which each job has the places that it has in `order`, as far as assemblies allow."""
        nodes = np.empty(self.size, np.int64)
        nodes[np.argsort(self.job[self.operation[order]], kind="stable")] = np.arange(self.size)
        return self.modes_of(order)[self._keeping_after(nodes) if self.after else nodes]

    def _keeping_after(self, nodes: Array) -> Array:
        place, (tails, heads) = np.argsort(nodes), np.array(self.after).T
        if (place[tails] < place[heads]).all():
            return nodes
        waiting = (np.bincount(heads, minlength=self.size) + (self.job_before >= 0)).tolist()
        followers = [[other] * (other >= 0) for other in self.job_after.tolist()]
        for tail, head in self.after:
            followers[tail].append(head)
        ready, kept = sorted((place.item(node), node) for node in range(self.size) if not waiting[node]), []
        while ready:
            kept.append(node := heapq.heappop(ready)[1])
            for other in followers[node]:
                waiting[other] -= 1
                if not waiting[other]:
                    heapq.heappush(ready, (place.item(other), other))
        return np.array(kept)

    def sequence_by(self, *keys: Array, modes: Array | None = None) -> Array:
        """The sequence by the operations' rising keys, the first one first, as far as the routes allow."""
        order = np.lexsort(keys[::-1])
        return self.in_route_order(order if modes is None else modes[order])


class Convex(NamedTuple):
    """`intercept + slope * start`, plus rising kinks in order."""

    intercept: int
    slope: int
    kinks: list[Kink]


def convex_cost(problem: Problem, mode: int, more: list[Kink], top: int) -> Convex:
    """A mode's cost, with `more` kinks, between its earliest start and `top`. Holding is split over both ends."""
    operation = problem.operation.item(mode)
    intercept, slope = problem.constant[mode], problem.slope[mode] + problem.holding[operation]
    if operation + 1 < problem.size and (holding := problem.holding[operation + 1]):
        intercept, slope = intercept - holding * problem.duration.item(mode), slope - holding
    earliest = problem.earliest.item(mode)
    rising: dict[int, int] = {}
    for time, weight in sorted(problem.kinks[mode] + more):
        if weight < 0:
            intercept, slope, weight = intercept - weight * time, slope + weight, -weight
        if time <= earliest:
            intercept, slope = intercept - weight * time, slope + weight
        elif time < top:
            rising[time] = rising.get(time, 0) + weight
    return Convex(intercept, slope, [Kink(*kink) for kink in rising.items()])


def penalty_kinks(problem: Problem, mode: int) -> list[Kink]:
    latest = problem.latest.item(mode)
    return [Kink(latest, problem.penalty)] if latest < UNBOUNDED else []


def integers(values: object) -> Array:
    return np.array(values, np.int64)
