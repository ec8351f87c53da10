"""An instance as the host sees it: operations by number, with times and weights scaled to integers."""

import heapq
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpujit.host.costs import CLOSES, CURVED, OPENS, Costs, Fees, Power, Rejection, cost_rows
from gpujit.host.features import ONE_MACHINE, REGULAR, Feature, Features
from gpujit.host.sharing import Sharing, Stocks
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED

COST_LIMIT = 1 << 58  # leaves room for the sums of a few costs, below the scores that mean "infeasible"
LEFT_OUT = -(1 << 60)  # the start of an operation whose job is rejected


class Lag(NamedTuple):
    """The cost `weight * max(0, start[tail] + length - start[head])`."""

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


class Calendars(NamedTuple):
    """Where the operations' places in time change their timing; see `timing/stretches.py`."""

    # By machine, and then any that `Sharing` names: rows of (opens, closes). The last never closes, and may be past the
    # horizon.
    stretches: list[Array]
    pausable: Array  # by operation


class Stretched(NamedTuple):
    """The arrays by mode of a problem whose modes stand for stretches of a calendar."""

    first: Array  # start
    last: Array
    later: Array  # the next one on its machine, or -1
    closed_by_end: Array  # its machine has been closed so long; see `machine_lag`


class MachineCosts(NamedTuple):
    idle: Array  # by machine: its rate
    setup: Array
    own_setup: Array  # by mode: the part of its own setup that has that rate
    unpaid: Array  # and the part of its initial setup that has not
    processing: Array  # the cost of running it


class Lots(NamedTuple):
    """Transfer lots. Two steps of a job overlap by at most the first one's `rest` and the second one's `early`."""

    grid: int  # A lot's time is a multiple of this.
    given: Array  # by operation: in how many lots it hands its work on,
    received: Array  # in how many it gets it,
    arrival: Array  # and when the last of them comes from a step that has started
    rest: Array  # by mode: the time after its first lot,
    early: Array  # and the time before its last


@dataclass(frozen=True, eq=False)
class Problem:
    """A *mode* is an operation on one of its machines. Mode v is operation v's first choice, and the others follow.

    A sequence lists modes, one of each operation. No field follows from another, so any may be replaced.
    """

    operation: Array  # by mode, as are the next four
    machine: Array
    duration: Array
    family: Array
    own_setup: Array
    job: Array  # by operation, as are the next six
    release: Array  # hard bounds on its times
    latest_start: Array
    latest_end: Array
    min_wait: Array  # hard bounds on the wait since the job's previous operation,
    max_wait: Array
    holding: Array  # and its cost
    after: list[tuple[int, int]]  # the second operation starts only when the first has ended
    setups: list[Array]  # by machine; the last row holds the initial setups, and the last column is 0
    costs: Costs
    powers: list[Power]
    lags: list[Lag]
    makespan_cost: int
    idle_cost: int
    horizon: int  # some optimal timing of every sequence ends by then
    slopes: int  # of all costs together
    penalty: int  # per unit of time past a hard bound: more than that
    makespan_floor: int = 0  # the end of work that is under way, and so no part of the problem
    calendars: Calendars | None = None
    stretched: Stretched | None = None
    first_wait: Array | None = None  # by mode: the part of its initial setup that is idle time
    machine_costs: MachineCosts | None = None  # unless all have `idle_cost` and nothing else
    lots: Lots | None = None
    sharing: Sharing | None = None  # Only the builder can time a problem that has it, as one with the next three must.
    fees: Fees | None = None
    rejection: Rejection | None = None
    stocks: Stocks | None = None

    @cached_property
    def features(self) -> Features:
        vary = any(matrix[:-1].any() or len(set(matrix[-1, :-1].tolist())) > 1 for matrix in self.setups)
        sharing = self.sharing
        is_there = {
            Feature.MACHINES: len(self.setups) > 1,
            Feature.ROUTES: self.job[-1] < self.size - 1,
            Feature.CHOICES: self.has_choices,
            Feature.RELEASES: self.release.any(),
            Feature.SETUPS: vary or self.own_setup.any(),  # They say more than from when each machine is free.
            Feature.DEADLINES: (self.latest < UNBOUNDED).any(),
            Feature.MIN_WAITS: self.min_wait.any(),
            Feature.MAX_WAITS: len(self.limited),
            Feature.LOTS: self.lots,
            Feature.PAUSED_LOTS: self.lots and self.calendars,
            Feature.ASSEMBLIES: self.after,
            Feature.LATE_FEES: self.fees,
            Feature.REJECTION: self.rejection,
            Feature.MATERIALS: self.stocks,
            Feature.CALENDARS: self.calendars,
            Feature.STRETCHES: self.stretched,
            Feature.TARDINESS: (self.priced.after > 0).any(),
            Feature.EARLINESS: (self.priced.before < 0).any(),
            Feature.HOLDING: self.holding.any(),
            Feature.POWERS: self.powers,
            Feature.LINKS: self.lags,
            Feature.MAKESPAN: self.makespan_cost,
            Feature.IDLE: self.idle_cost,
            Feature.BEGUN_SETUPS: self.first_wait is not None,
            Feature.MACHINE_COSTS: self.machine_costs,
            Feature.RESOURCES: sharing and (sharing.pools or np.max(sharing.duties[:2]) >= len(self.setups)),
            Feature.LOADS: sharing and sharing.capacity.any(),
            Feature.UNLIMITED: sharing and sharing.is_unlimited.any(),
            Feature.UNDER_WAY: self.makespan_floor,
        }
        return frozenset(feature for feature in Feature if is_there[feature])

    def has(self, *features: Feature) -> bool:
        """Return whether the problem has any of these features."""
        return not self.features.isdisjoint(features)

    def beyond(self, handled: Features) -> Features:
        """Return what keeps an engine from timing it.

        Calendars do not: an engine sees only stretches of them, or none.
        """
        return self.features - handled - {Feature.CALENDARS}

    @property
    def size(self) -> int:
        return len(self.job)

    @cached_property
    def job_before(self) -> Array:
        """Return the previous operation of the same job, or -1."""
        return np.where(np.diff(self.job, prepend=-1) == 0, np.arange(self.size) - 1, -1)

    @cached_property
    def job_after(self) -> Array:
        return np.where(np.diff(self.job, append=-1) == 0, np.arange(self.size) + 1, -1)

    @cached_property
    def is_single_machine(self) -> bool:
        """Return whether it has only single jobs on one machine, so that every order of them is a sequence."""
        return not self.beyond(ONE_MACHINE)

    @cached_property
    def is_regular(self) -> bool:
        """Return whether no cost ever falls when an operation is delayed."""
        return self.features <= REGULAR

    @property
    def has_hard_rules(self) -> bool:
        return self.has(Feature.DEADLINES, Feature.MAX_WAITS, Feature.MATERIALS)

    @cached_property
    def has_setups(self) -> bool:
        return any(matrix.any() for matrix in self.setups) or bool(self.own_setup.any())

    @cached_property
    def limited(self) -> Array:
        """Return the operations whose wait has a limit."""
        return np.flatnonzero(self.max_wait < UNBOUNDED)

    @cached_property
    def earliest(self) -> Array:
        """Return by mode the hard bounds on its start."""
        own = np.maximum(self.release[self.operation], self.stretched.first if self.stretched else 0)
        return (
            np.maximum(own, self.lots.arrival[self.operation] - self.lots.early)
            if self.lots and not self.sharing
            else own
        )

    @cached_property
    def first_lot(self) -> Array:
        """Return by mode the time from its start until its job's next step has something to work on."""
        return self.duration - self.lots.rest if self.lots else self.duration

    def least_of(self, by_mode: Array) -> Array:
        """Return by operation the least of its modes' values."""
        return np.minimum.reduceat(by_mode[self.choices[0]], self.choices[1][:-1])

    @cached_property
    def overlap(self) -> Array:
        """Return by operation how long before its job's previous step ends it may start, whatever their modes."""
        lots = self.lots
        return np.minimum(np.roll(self.least_of(lots.rest), 1), self.least_of(lots.early)) if lots else 0 * self.job

    @cached_property
    def latest(self) -> Array:
        ends = self.latest_end[self.operation]
        own = np.minimum(self.latest_start[self.operation], ends - self.duration * (ends < UNBOUNDED))
        return np.minimum(own, self.stretched.last) if self.stretched else own

    @cached_property
    def priced(self) -> Costs:
        """Return the rows that can cost anything before the horizon."""
        costs = self.costs
        is_near = costs.time - self.duration[costs.owner] * (1 - costs.on_start) < self.horizon
        return costs.where((costs.role != CURVED) & ((costs.before != 0) | (is_near & (costs.after != 0))))

    def on_modes(self, costs: Costs) -> Costs:
        """Return the same costs, on the start of each of their operations' modes."""
        modes, first = self.choices
        counts = np.diff(first)[costs.owner]
        rows = np.repeat(np.arange(len(counts)), counts)
        mode = modes[(first[costs.owner] - np.cumsum(counts) + counts)[rows] + np.arange(len(rows))]
        time = costs.time[rows] - self.duration[mode] * (1 - costs.on_start[rows])
        return cost_rows(mode, time, costs.before[rows], costs.after[rows])

    @cached_property
    def held(self) -> Costs:
        """Return those rows and the holding costs, which are split over the two ends of each wait."""
        waiting = np.flatnonzero(self.holding)
        rate = self.holding[waiting]
        return self.priced.plus(cost_rows(waiting, 0, rate, rate), cost_rows(waiting - 1, 0, -rate, -rate, 0))

    @cached_property
    def penalties(self) -> Costs:
        """Return by mode the latest starts as steep costs."""
        ruled = np.flatnonzero(self.latest < UNBOUNDED)
        return cost_rows(ruled, self.latest[ruled], 0, self.penalty)

    @cached_property
    def mode_powers(self) -> list[tuple[int, int, float, float]]:
        """Return rows of (mode, due, weight, exponent), on starts."""
        modes, first = self.choices
        return [
            (mode, due - self.duration.item(mode), weight, exponent)
            for node, due, weight, exponent in self.powers
            for mode in modes[first[node] : first[node + 1]].tolist()
        ]

    @cached_property
    def dues(self) -> Dues:
        """Return the due dates in brief.

        An operation without a due date is due when the next one of its job must begin.
        """
        costs, size, last = self.costs, self.size, np.flatnonzero(self.job_after < 0)
        opening, closing = (
            costs.where(costs.role == OPENS),
            costs.where((costs.role == CLOSES) | (costs.role == CURVED)),
        )
        own = np.zeros((4, size))
        own[:2, last] = self.horizon
        own[:, closing.owner] = opening.time, closing.time, -opening.before, closing.after
        if self.fees:  # A rule takes a fee for a rate.
            own[3] += np.bincount(self.fees.owner, self.fees.amount, size) / self.mean_duration
        givers = np.union1d(last, closing.owner)
        giver, work = givers[np.searchsorted(givers, np.arange(size))], np.cumsum(self.first_duration + self.min_wait)
        flow = np.bincount(self.job[costs.owner], costs.after * ~costs.bends * (1 - costs.on_start), len(last))
        (opens, closes, earliness, tardiness), lead = own[:, giver], work[giver] - work
        dues = Dues(opens - lead, closes - lead, earliness, tardiness, flow[self.job])
        for part, whole in sorted(self.after, key=lambda pair: dues.closes[pair[1]]):
            # A part is due when its assembly must begin.
            if (earlier := dues.closes[part] - (dues.closes[whole] - self.duration[whole])) > 0:
                steps = slice(np.searchsorted(self.job, self.job[part]), part + 1)
                dues.closes[steps] -= earlier
                dues.opens[steps] = np.minimum(dues.opens[steps], dues.closes[steps])
                dues.tardiness[steps] = np.maximum(dues.tardiness[steps], dues.tardiness[whole])
        return dues

    @cached_property
    def machine_rates(self) -> MachineCosts:
        idle, unpaid = np.full(len(self.setups), self.idle_cost), np.zeros_like(self.own_setup)
        return self.machine_costs or MachineCosts(idle, 0 * idle, unpaid, unpaid, unpaid)

    @property
    def first_duration(self) -> Array:
        """Return by operation the duration on its first choice."""
        return self.duration[: self.size]

    @property
    def is_fixed(self) -> Array:
        """Return by operation whether its start is given."""
        return self.latest_start <= self.release

    @property
    def has_choices(self) -> bool:
        return len(self.operation) > self.size

    @cached_property
    def mean_duration(self) -> int:
        """Return a typical duration. A few steps of weeks among others of minutes hardly count."""
        quartile = np.sort(self.duration).item(3 * len(self.duration) // 4)
        return max(1, int(np.minimum(self.duration, 10 * quartile or np.inf).sum() / len(self.duration)))

    @cached_property
    def choices(self) -> tuple[Array, Array]:
        """Return all modes by operation and choice, and where each operation's begin, followed by their number."""
        modes = np.argsort(self.operation, kind="stable")
        return modes, np.searchsorted(self.operation[modes], np.arange(self.size + 1))

    @cached_property
    def choice(self) -> Array:
        """Return by mode its position among its operation's choices."""
        modes, first = self.choices
        return np.argsort(modes) - first[self.operation]

    @cached_property
    def next_mode(self) -> Array:
        """Return each operation's modes, in a ring."""
        modes, first = self.choices
        following = np.roll(modes, -1)
        following[first[1:] - 1] = np.arange(self.size)
        return following[np.argsort(modes)]

    def open_time(self, machine: int, time: int) -> int:
        """Return how long a machine has been open by then."""
        if not self.calendars:
            return time
        opens, closes = self.calendars.stretches[machine].T
        return int((np.minimum(closes, time) - opens).clip(0).sum())

    def modes_of(self, sequence: Array) -> Array:
        """Return each operation's mode in a sequence."""
        modes = np.empty(self.size, np.int64)
        modes[self.operation[sequence]] = sequence
        return modes

    def in_route_order(self, order: Array) -> Array:
        """Return the sequence in which each job has the places that it has in `order`, as far as assemblies allow."""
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

    def with_followers(self, is_out: Array) -> Array:
        """Return by operation whether it is left out, if these jobs are, and with them all that come after them."""
        is_out, (parts, wholes) = is_out.copy(), self.job[integers(self.after).reshape(-1, 2)].T
        while (is_out[parts] > is_out[wholes]).any():
            is_out[wholes[is_out[parts]]] = True
        return is_out[self.job]

    def listed_at(self, starts: Array) -> Array:
        """Return these starts, with those of the jobs that are left out at about when they are due."""
        if not self.rejection:
            return starts
        wanted = np.minimum(self.dues.closes - self.first_duration, self.latest[: self.size])
        return np.where(starts == LEFT_OUT, integers(wanted.clip(0, max(0, starts.max()))), starts)

    def sequence_at(self, starts: Array, sequence: Array) -> Array:
        """Sort a sequence by these starts, so that the operations of a load follow each other."""
        takes_time = (self.duration[sequence] > 0) & (starts[self.operation[sequence]] != LEFT_OUT)
        order = np.lexsort(
            ((1 + self.machine[sequence]) * takes_time, self.listed_at(starts)[self.operation[sequence]])
        )
        return self.in_route_order(sequence[order])

    def sequence_by(self, *keys: Array, modes: Array | None = None) -> Array:
        """Return the sequence by the operations' rising keys, the first one first, as far as the routes allow."""
        order = np.lexsort(keys[::-1])
        return self.in_route_order(order if modes is None else modes[order])


def integers(values: object) -> Array:
    return np.array(values, np.int64)
