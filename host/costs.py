"""The one table of costs on operations' times, and the linear pieces that they add up to."""

from typing import NamedTuple

import numpy as np

from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.shop.network import STEEP

# What a row stands for. Rules go by the ends of due windows, also where those cost nothing. A CURVED row is the end of
# a window from which a power counts, and has no cost of its own. A HARD row's weight is yet to be given.
PLAIN, OPENS, CLOSES, CURVED, HARD = range(5)


class Costs(NamedTuple):
    """A row costs `(x - time) * (before if x < time else after)`, where x is its owner's start or else its end."""

    owner: Array  # an operation, or in derived tables a mode
    time: Array
    before: Array
    after: Array
    on_start: Array
    role: Array

    def where(self, chosen: Array) -> "Costs":
        return Costs(*(column[chosen] for column in self))

    def plus(self, *others: "Costs") -> "Costs":
        return Costs(*map(np.concatenate, zip(self, *others, strict=True)))

    @property
    def bends(self) -> Array:
        return self.before != self.after

    def at(self, starts: Array, ends: Array) -> Array:
        late = np.where(self.on_start, starts[self.owner], ends[self.owner]) - self.time
        return late * np.where(late < 0, self.before, self.after)


def cost_rows(
    owner: Array,
    time: Array | int,
    before: Array | int,
    after: Array | int,
    on_start: Array | int = 1,
    role: int = PLAIN,
) -> Costs:
    rows = np.empty((len(Costs._fields), len(owner)), np.int64)
    for row, values in zip(rows, (owner, time, before, after, on_start, role), strict=True):
        row[:] = values
    return Costs(*rows)


class Power(NamedTuple):
    """The cost `weight * max(0, end - due) ** exponent`."""

    operation: int
    due: int
    weight: float
    exponent: float


class Fees(NamedTuple):
    """A row costs its `amount` once, if its owner ends after its time."""

    owner: Array
    time: Array
    amount: Array


class Rejection(NamedTuple):
    is_optional: Array  # by job, as is the next
    cost: Array
    links: Array  # rows of two operations and their link's least cost, which lapses if either is left out


class Pieces(NamedTuple):
    """Each owner's convex cost as linear pieces, in order. Its last one is STEEP, and only marks where they end."""

    first: Array  # by owner
    last: Array
    owner: Array  # by piece
    start: Array
    slope: Array
    intercept: Array

    def reaching(self, slope: Array) -> Array:
        """Return by owner its first piece that is at least so steep."""
        return self.first + np.bincount(self.owner[self.slope < slope[self.owner]], minlength=len(slope))

    def cost_at_start(self, pieces: Array) -> Array:
        """Return the cost at the start of one piece for each owner."""
        line = np.maximum(pieces - (pieces == self.last), self.first)
        return np.where(line == self.last, 0, self.intercept[line] + self.slope[line] * self.start[pieces])


def pieces_of(costs: Costs, low: Array, high: Array) -> Pieces:
    """Return the linear pieces of costs on starts, between each owner's bounds.

    An owner with no room between them has no cost.
    """
    owner, time, is_past = costs.owner, costs.time, costs.time <= low[costs.owner]
    slope, intercept = np.zeros((2, len(low)), np.int64)
    np.add.at(slope, owner, first_slope := np.where(is_past, costs.after, costs.before))
    np.add.at(intercept, owner, -first_slope * time)

    # A row of no weight only cuts a piece in two.
    order = np.lexsort((time, owner))
    order = order[(~is_past & (time < high[owner]) & (costs.bends | (costs.before == 0)))[order]]
    distinct = np.flatnonzero(np.diff(owner[order], append=-1) | np.diff(time[order], append=0))
    weight = np.diff(np.cumsum((costs.after - costs.before)[order])[distinct], prepend=0)
    owner, time = owner[order[distinct]], time[order[distinct]]

    counts = (low < high) + np.bincount(owner, minlength=len(low)) + 1
    first, owners = np.cumsum(counts) - counts, np.repeat(np.arange(len(low)), counts)
    start, rise = low[owners], np.zeros(len(owners), np.int64)
    places = first[owner] + 1 + np.arange(len(owner)) - np.searchsorted(owner, owner)
    start[places], rise[places] = time, weight
    risen, lost = np.cumsum(rise), np.cumsum(rise * start)  # These may wrap; their differences are right.
    slope, intercept, last = (
        (slope - risen[first])[owners] + risen,
        (intercept + lost[first])[owners] - lost,
        first + counts - 1,
    )
    start[last], slope[last], intercept[last] = high, STEEP, 0
    return Pieces(first, last, owners, start, slope, intercept)
