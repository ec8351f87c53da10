"""Fixes the choices that the builder has made, so that timing its schedule is convex.

Each hand-over of a machine, of a unit or of material becomes an arc, and a load's operations are tied to its leader.
What escapes a late fee gets a deadline. Every start, end and setup stays in the open stretch that it is in, so all
lengths are constant.
"""

from typing import Any

import numpy as np

from gpujit.host.building.tables import NONE
from gpujit.host.costs import cost_rows
from gpujit.host.modes import with_copies, without_jobs
from gpujit.host.problem import Problem
from gpujit.host.sharing import Sharing, Stocks, spread
from gpujit.host.timing.shop.network import Arc
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED

FIXED = -1  # in place of an operation, for a time that does not move


def turns_of(problem: Problem, placed: Any) -> Array:
    """Return the operations that lead a turn."""
    own = placed[: problem.size]
    return np.flatnonzero((own["leader"] == np.arange(problem.size)) & (own["is_out"] == 0))


class _Fixer:
    """An *event* is a column of (pool, time, the operation that this time moves with, units)."""

    def __init__(self, problem: Problem, sharing: Sharing, placed: Any) -> None:
        self.problem, self.sharing, self.placed, self.starts = problem, sharing, placed, placed["start"]
        self.leaders = turns_of(problem, placed)
        self.turns = placed[self.leaders]
        self.earliest, self.latest = problem.release.copy(), np.full(problem.size, UNBOUNDED)
        self.arcs: list[Array] = []
        self.taken: list[Array] = []
        self.freed: list[Array] = []

    def follows(self, end: Array, tail: Array, begin: Array, head: Array) -> None:
        """Keep each time `begin`, which moves with its `head`, from falling before `end`, which moves with `tail`."""
        slack, is_after, is_before = begin - end, (tail == FIXED) & (head != FIXED), (head == FIXED) & (tail != FIXED)
        np.maximum.at(self.earliest, head[is_after], (self.starts[head] - slack)[is_after])
        np.minimum.at(self.latest, tail[is_before], (self.starts[tail] + slack)[is_before])
        arcs = np.array([tail, head, self.starts[head] - self.starts[tail] - slack])
        self.arcs.append(arcs[:, (tail != head) & ~is_after & ~is_before])

    def _stay(self, nodes: Array, times: Array, spans: Array, is_end: Array | int) -> None:
        """Keep a time of each operation in its open stretch."""
        opens, closes = spans[np.searchsorted(spans[:, 0], times - is_end, "right") - 1].T
        self.follows(opens + is_end, 0 * nodes + FIXED, times, nodes)
        self.follows(times, nodes, closes - 1 + is_end, 0 * nodes + FIXED)

    def keep_to_calendars(self, calendars: list[Array]) -> None:
        duties, turns, nodes = self.sharing.duties, self.turns, self.leaders
        work, setup = (
            duties.calendar[turns["duty"]],
            np.where(turns["setup"] > 0, duties.setup_calendar[turns["duty"]], NONE),
        )
        for number in np.unique(work):
            own = work == number
            self._stay(nodes[own], turns["start"][own], calendars[number], 0)
            self._stay(nodes[own], turns["end"][own], calendars[number], turns["work"][own].clip(0, 1))
            if lots := self.problem.lots:
                steps = np.flatnonzero(np.isin(self.placed["leader"][: self.problem.size], nodes[own]))
                giving, getting = steps[lots.given[steps] > 1], steps[lots.received[steps] > 1]
                ends = self.placed["first_lot_end"][giving]
                self._stay(giving, ends, calendars[number], 1 * (ends > self.starts[giving]))
                self._stay(getting, self.placed["last_lot_start"][getting], calendars[number], 0)
        # A setup that ends before a closure does not move with its operation.
        is_held = (turns["setup_end"] < turns["start"]) & ((setup != work) | (duties.setup_needs[turns["duty"]] > 0))
        for number in np.unique(setup[(setup != NONE) & ~is_held]):
            own = (setup == number) & ~is_held
            self._stay(nodes[own], turns["setup_start"][own], calendars[number], 0)
            self._stay(
                nodes[own], turns["start"][own], calendars[number], (turns["setup_end"] == turns["start"])[own] * 1
            )
        self.earliest[nodes[is_held]] = self.latest[nodes[is_held]] = self.starts[nodes[is_held]]

    def keep_turns(self) -> None:
        turns, nodes, size = self.turns, self.leaders, self.problem.size
        before = np.where(turns["before"] < size, turns["before"], FIXED)
        self.follows(self.placed["end"][turns["before"]], before, turns["setup_start"], nodes)
        self.follows(turns["setup_from"] * (turns["setup"] > 0), 0 * nodes + FIXED, turns["setup_start"], nodes)
        pairs = np.array([np.arange(size), self.placed["leader"][:size]])
        for tail, head in (pairs, pairs[::-1]):
            self.follows(self.starts[:size], tail, self.starts[:size], head)

    def _use(self, needs: Array, nodes: Array, calendar: Array, begin: Array, end: Array, work: Array) -> None:
        which, uses = self.sharing.uses.of(needs * (work > 0))
        nodes, calendar, begin, end = (each[which] for each in (nodes, calendar, begin, end))
        throughout = np.where(end - begin > work[which], uses.kept, uses.units)
        self.taken.append(np.array([uses.pool, begin, nodes, throughout]))
        self.freed.append(np.array([uses.pool, end, nodes, throughout]))
        for number in np.unique(calendar[throughout < uses.units]):
            assert self.problem.calendars
            spans, own = (
                self.problem.calendars.stretches[number],
                np.flatnonzero((throughout < uses.units) & (calendar == number)),
            )
            first = np.searchsorted(spans[:, 1], begin[own], "right")
            k, piece = spread(np.searchsorted(spans[:, 0], end[own]) - first)
            (opens, closes), k = spans[first[k] + piece].T, own[k]
            pool, units = uses.pool[k], (uses.units - throughout)[k]
            self.taken.append(
                np.array([pool, np.maximum(opens, begin[k]), np.where(opens <= begin[k], nodes[k], FIXED), units])
            )
            self.freed.append(
                np.array([pool, np.minimum(closes, end[k]), np.where(end[k] <= closes, nodes[k], FIXED), units])
            )

    def keep_units(self) -> None:
        problem, sharing, turns, duties = self.problem, self.sharing, self.turns, self.sharing.duties
        own, last = self.placed[: problem.size], min(problem.horizon, 2 * int(turns["end"].max()) + 1)
        loads, machine = self.placed[own["leader"]], problem.machine[turns["mode"]]
        for needs, nodes, rows in (
            (sharing.needs[own["mode"]] * (1 - own["is_out"]), own["leader"], loads),
            (sharing.load_needs[machine], self.leaders, turns),
        ):
            self._use(needs, nodes, duties.calendar[rows["duty"]], rows["start"], rows["end"], rows["work"])
        setups = turns["setup_start"], turns["setup_end"], turns["setup"]
        self._use(duties.setup_needs[turns["duty"]], self.leaders, duties.setup_calendar[turns["duty"]], *setups)
        for number, pool in enumerate(sharing.pools):
            # At last all are taken, so that no time moves beyond the changes that are listed here.
            count = np.searchsorted(pool.times, last)
            times = np.append(pool.times[:count], last if count < len(pool.times) or count > 1 else UNBOUNDED)
            rise = np.diff(pool.there[:count], prepend=0, append=0)
            for events, units in ((self.freed, rise), (self.taken, -rise)):
                events.append(np.array([0 * times + number, times, 0 * times + FIXED, units]))
        self._first_in_first_out(self.freed, self.taken)

    def peg(self, stocks: Stocks) -> None:
        """Tie each use of a material to the deliveries and the yields that it takes."""
        order = np.argsort(stocks.material, kind="stable")
        for supply, rows in zip(
            stocks.supplies, np.split(order, np.cumsum(np.bincount(stocks.material))[:-1]), strict=True
        ):
            rows = rows[self.placed["is_out"][stocks.operation[rows]] == 0]
            nodes, (times, levels) = stocks.operation[rows], supply
            own, rise = self.placed[nodes], np.diff(levels, prepend=0)
            both = np.minimum(stocks.used[rows], stocks.yielded[rows]) * (own["start"] == own["end"])
            freed = [
                [0 * times, times, 0 * times + FIXED, rise],
                [0 * nodes, own["end"], nodes, stocks.yielded[rows] - both],
            ]
            left = levels[-1] + stocks.yielded[rows].sum() - stocks.used[rows].sum()
            ends = [
                [0, 0],
                [-1, UNBOUNDED],
                [FIXED, FIXED],
                [-levels[0], left],
            ]  # what the past has overdrawn; the rest
            if (stocks.used[rows] > both).any():
                self._first_in_first_out(freed, [ends, [0 * nodes, own["start"], nodes, stocks.used[rows] - both]])

    def _first_in_first_out(self, given: list[Any], asked: list[Any]) -> None:
        """Each event takes the units that have been free for longest."""
        both = (each[:, each[3] > 0] for each in map(np.hstack, (given, asked)))
        freed, taken = (each[:, np.lexsort((each[1], each[0]))] for each in both)
        cuts = np.union1d(supply := np.cumsum(freed[3]), demand := np.cumsum(taken[3]))
        tails, heads = freed[1:3, np.searchsorted(supply, cuts)], taken[1:3, np.searchsorted(demand, cuts)]
        self.follows(*tails[:, heads[0] >= 0], *heads[:, heads[0] >= 0])

    def longest_arcs(self) -> list[Arc]:
        """Return the longest between each two operations, by the starts of their heads."""
        tail, head, length = np.hstack(self.arcs)
        order = np.lexsort((length, tail, head, self.starts[head]))
        kept = order[(np.diff(tail[order], append=-1) != 0) | (np.diff(head[order], append=-1) != 0)]
        return list(map(Arc, tail[kept].tolist(), head[kept].tolist(), length[kept].tolist()))


def fixed_around(problem: Problem, placed: Any) -> tuple[Problem, list[Arc]]:
    """Return the problem in which no operation is in another's way, and the arcs that keep the builder's choices."""
    assert problem.sharing
    fixer, own, zeros = (
        _Fixer(problem, problem.sharing, placed),
        placed[: problem.size],
        np.zeros(problem.size, np.int64),
    )
    if problem.calendars:
        fixer.keep_to_calendars(problem.calendars.stretches)
    fixer.keep_turns()
    fixer.keep_units()
    if problem.stocks:
        fixer.peg(problem.stocks)
    latest_end, lots = problem.latest_end.copy(), problem.lots
    if fees := problem.fees:
        np.minimum.at(latest_end, fees.owner, np.where(own["end"][fees.owner] <= fees.time, fees.time, UNBOUNDED))
    if lots:
        lots = lots._replace(
            rest=own["end"] - own["first_lot_end"], early=(own["last_lot_start"] - own["start"]) * (lots.received > 1)
        )
    last = fixer.leaders[fixer.turns["after"] == NONE]
    rates = problem.machine_rates.idle[problem.machine[own["mode"][last]]]
    changes = {"machine": zeros, "family": zeros, "own_setup": zeros, "setups": [np.zeros((1, 1), np.int64)]}
    changes |= dict.fromkeys(("calendars", "sharing", "machine_costs", "first_wait", "fees", "rejection", "stocks"))
    latest = np.where(fixer.latest < problem.horizon, fixer.latest, UNBOUNDED)
    fixed = with_copies(
        problem,
        own["mode"],
        duration=own["end"] - own["start"],
        release=fixer.earliest * (1 - own["is_out"]),
        latest_end=np.where(latest_end < problem.horizon, latest_end, UNBOUNDED),
        lots=lots,
        latest_start=np.minimum(problem.latest_start, latest),
        costs=problem.costs.plus(cost_rows(last, 0, rates, rates, 0).where(rates > 0)),
        idle_cost=0,
        **changes,
    )
    return without_jobs(fixed, own["is_out"] > 0) if own["is_out"].any() else fixed, fixer.longest_arcs()
