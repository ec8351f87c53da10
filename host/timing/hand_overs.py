"""Fixes the choices that a schedule with pools and loads has made, so that timing it is convex.

Each hand-over of a machine or of a unit becomes an arc, and a load's operations are tied to its leader. Every start,
end and setup stays in the open interval that it is in, so all lengths are constant.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from gpujit.host.costs import cost_rows
from gpujit.host.modes import with_copies
from gpujit.host.problem import Problem, integers
from gpujit.host.sharing import Sharing
from gpujit.host.timing.lanes.sharing import dips_of
from gpujit.host.timing.shop.network import Arc
from gpujit.host.timing.turns import turns_of
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED

FIXED = -1  # in place of an operation, for a time that does not move
Moment = tuple[int, int]  # a time, and the operation that it moves with
Piece = tuple[Moment, Moment, int]  # from, to, and units


class Fixed(NamedTuple):
    problem: Problem  # with no operation in another's way, but for the arcs
    arcs: list[Arc]
    latest: Array  # by operation: the last start at which the choices hold


class _Fixer:
    def __init__(self, problem: Problem, sharing: Sharing, sequence: Array, starts: Array, ends: Array) -> None:
        self.problem, self.sharing, self.starts, self.ends = problem, sharing, starts, ends
        self.turns = turns = turns_of(problem, sequence, starts)
        self.nodes = problem.operation[turns.mode]
        self.leader = np.empty(problem.size, np.int64)  # by operation, as are the next five
        self.leader[problem.operation[turns.members]] = self.nodes.repeat(np.diff(turns.first, append=problem.size))
        self.modes, self.setup = problem.modes_of(sequence), np.zeros(problem.size, np.int64)
        self.setup[self.nodes] = turns.setup
        self.begins, self.earliest, self.latest = (
            starts - self.setup,
            problem.release.copy(),
            np.full(problem.size, UNBOUNDED),
        )
        self.lengths: dict[tuple[int, int], int] = {}

    def _stay(self, nodes: Array, times: Array, spans: Array, is_end: Array | int) -> None:
        """Keep a time of each operation in its open interval."""
        opens, closes = spans[np.searchsorted(spans[:, 0], times - is_end, "right") - 1].T
        self.earliest[nodes] = np.maximum(self.earliest[nodes], self.starts[nodes] + opens + is_end - times)
        room = np.where(closes < UNBOUNDED, self.starts[nodes] + closes - 1 + is_end - times, UNBOUNDED)
        self.latest[nodes] = np.minimum(self.latest[nodes], room)

    def keep_to_calendars(self, calendars: list[Array]) -> None:
        sharing, starts, modes = self.sharing, self.starts, self.turns.mode
        for number in np.unique(sharing.calendar[modes]):
            nodes = self.nodes[sharing.calendar[modes] == number]
            self._stay(nodes, starts[nodes], calendars[number], 0)
            self._stay(nodes, self.ends[nodes], calendars[number], integers(self.ends[nodes] > starts[nodes]))
        for number in np.unique(sharing.setup_calendar[modes[self.turns.setup > 0]]):
            nodes, spans = (
                self.nodes[(sharing.setup_calendar[modes] == number) & (self.turns.setup > 0)],
                calendars[number],
            )
            worked, k = (
                np.append(0, np.cumsum(spans[:-1, 1] - spans[:-1, 0])),
                np.searchsorted(spans[:, 0], starts[nodes], "right") - 1,
            )
            begun = worked[k] + np.minimum(starts[nodes], spans[k, 1]) - spans[k, 0] - self.setup[nodes]
            first = np.searchsorted(worked, begun, "right") - 1
            self.begins[nodes] = spans[first, 0] + begun - worked[first]
            self._stay(nodes, self.begins[nodes], spans, 0)
            self._stay(nodes, starts[nodes], spans, 0)
            # A setup that ends before a closure does not move with its operation.
            has_uses = np.isin(self.modes[nodes], sharing.uses.mode[sharing.uses.is_setup > 0])
            held = nodes[(starts[nodes] >= spans[k, 1]) | (has_uses & (starts[nodes] == spans[k, 0]))]
            self.earliest[held] = self.latest[held] = starts[held]

    def follows(self, before: Moment, after: Moment) -> None:
        (end, tail), (begin, head) = before, after
        if tail == FIXED != head:
            self.earliest[head] = max(self.earliest[head], self.starts[head] - (begin - end))
        elif head == FIXED != tail:
            self.latest[tail] = min(self.latest[tail], self.starts[tail] + (begin - end))
        elif tail != head:
            length = self.starts.item(head) - self.starts.item(tail) - (begin - end)
            self.lengths[tail, head] = max(length, self.lengths.get((tail, head), length))

    def keep_turns(self) -> None:
        problem, sharing, last = self.problem, self.sharing, FIXED
        for node, mode, opens in zip(
            self.nodes.tolist(), self.turns.mode.tolist(), self.turns.opens.tolist(), strict=True
        ):
            begin, machine = (self.begins.item(node), node), problem.machine.item(mode)
            self.follows(
                (_clock(problem, machine, sharing.free.item(machine)), FIXED)
                if opens
                else (self.ends.item(last), last),
                begin,
            )
            if self.setup[node]:
                self.follows((sharing.setup_from.item(mode), FIXED), begin)
            last = node
        for node in np.flatnonzero(self.leader != np.arange(problem.size)).tolist():
            self.lengths[node, self.leader.item(node)] = self.lengths[self.leader.item(node), node] = 0

    def _pieces(self, node: int, units: int, is_setup: int, is_kept: int) -> list[Piece]:
        sharing, mode, calendars = self.sharing, self.modes[node], self.problem.calendars
        begin, end = (
            each.item(node) for each in ((self.begins, self.starts) if is_setup else (self.starts, self.ends))
        )
        if is_kept or not calendars or begin == end:
            return [((begin, node), (end, node), units)] * (begin < end)
        spans = calendars.stretches[(sharing.setup_calendar if is_setup else sharing.calendar)[mode]]
        inside = spans[np.searchsorted(spans[:, 1], begin, "right") : np.searchsorted(spans[:, 0], end)].tolist()
        return [
            ((begin, node) if a <= begin else (a, FIXED), (end, node) if end <= b else (b, FIXED), units)
            for a, b in inside
        ]

    def keep_units(self) -> None:
        problem, pools = self.problem, self.sharing.pools
        pieces: list[list[Piece]] = [
            [((0, FIXED), (end, FIXED), 1) for end in each.busy_until.tolist() if end] for each in pools
        ]
        for own, pool in zip(pieces, pools, strict=True):
            last = min(problem.horizon, 2 * int(self.ends.max()) + 1)
            own += [((a, FIXED), (b, FIXED), missing) for a, b, missing in dips_of(pool, None, last).tolist()]
            self.latest = (
                np.minimum(self.latest, self.starts + last - self.ends) if len(pool.times) > 1 else self.latest
            )
        uses = np.column_stack(self.sharing.uses)
        for mode, pool, units, once, is_setup, is_kept in uses[np.isin(uses[:, 0], self.modes)].tolist():
            leader = self.leader.item(node := problem.operation.item(mode))
            units = units + once if leader == node else units * (not is_setup)
            pieces[pool] += self._pieces(leader, units, is_setup, is_kept) if units else []
        for own, pool in zip(pieces, pools, strict=True):
            self._hand_over(own, pool.units)

    def _hand_over(self, pieces: list[Piece], count: int) -> None:
        """Each takes the units that have been free for longest. Work that is under way may have had too many."""
        events = [
            (moment[0], is_begin, moment, units)
            for begin, end, units in pieces
            for is_begin, moment in enumerate((end, begin))
        ]
        free, owed = deque[list[Any]]([[(0, FIXED), count]]), 0
        for _, is_begin, moment, units in sorted(events):
            if not is_begin:
                units, owed = max(0, units - owed), max(0, owed - units)
                free.extend([[moment, units]] * bool(units))
            while is_begin and units and free:
                self.follows(free[0][0], moment)
                taken = min(units, free[0][1])
                units, free[0][1] = units - taken, free[0][1] - taken
                if not free[0][1]:
                    free.popleft()
            owed += units * is_begin


def _clock(problem: Problem, machine: int, worked: int) -> int:
    """When a machine has first been open so long."""
    if not (problem.calendars and worked):
        return worked
    spans = problem.calendars.stretches[machine]
    k = np.searchsorted(done := np.cumsum(spans[:, 1] - spans[:, 0]), worked)
    return int(spans[k, 1] - (done[k] - worked))


def fixed_around(problem: Problem, sequence: Array, starts: Array, ends: Array) -> Fixed:
    assert problem.sharing
    fixer, zeros = _Fixer(problem, problem.sharing, sequence, starts, ends), np.zeros(problem.size, np.int64)
    if problem.calendars:
        fixer.keep_to_calendars(problem.calendars.stretches)
    fixer.keep_turns()
    fixer.keep_units()
    last = fixer.nodes[np.roll(fixer.turns.opens, -1)]
    rates = problem.machine_rates.idle[problem.machine[fixer.modes[last]]]
    changes = {"machine": zeros, "family": zeros, "own_setup": zeros, "setups": [np.zeros((1, 1), np.int64)]}
    changes |= dict.fromkeys(("calendars", "sharing", "machine_costs", "first_wait"))
    fixed = with_copies(
        problem,
        fixer.modes,
        duration=ends - starts,
        release=fixer.earliest,
        latest_start=np.minimum(problem.latest_start, fixer.latest),
        costs=problem.costs.plus(cost_rows(last, 0, rates, rates, 0).where(rates > 0)),
        idle_cost=0,
        **changes,
    )
    pairs = sorted(fixer.lengths, key=lambda pair: starts.item(pair[1]))
    return Fixed(fixed, [Arc(*pair, fixer.lengths[pair]) for pair in pairs], fixer.latest)
