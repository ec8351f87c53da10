"""Needs as uses of pools.

By Hall's theorem, needs can be met by distinct units unless some set of resources is asked for more than it has by the
needs that only it can meet. Each such set that could be short is a pool. All others are dropped.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from gpujit.host.problem import integers
from gpujit.host.sharing import Pool
from gpujit.kernels.compiling.jit import Array
from gpujit.model import Needs
from gpujit.model.duties import Claim
from gpujit.model.hours import OpenTime
from gpujit.model.staff import Matching, Staff
from gpujit.packing.calendars import stretches_of
from gpujit.packing.terms import Terms

MOST_SETS = 1100  # beyond those of single needs. That is all sets of ten skills.
Providers = dict[str, frozenset[str]]


class Ask(NamedTuple):
    """Two asks are never under way together if they have the same machine, or the same job."""

    needs: Needs
    machine: Hashable
    job: Hashable


def _unions(providers: Providers, most: float) -> set[frozenset[str]] | None:
    """Return the unions of needs' providers that overlap; or None if that makes `most` more sets."""
    basic, touching = set(providers.values()), defaultdict[str, set[frozenset[str]]](set)
    for own in basic:
        for name in own:
            touching[name].add(own)
    found, waiting = set(basic), list(basic)
    while waiting:
        names = waiting.pop()
        new = {names | other for other in set().union(*map(touching.__getitem__, names))} - found
        found |= new
        waiting += new
        if len(found) > most + len(basic):
            return None
    return found


def _summed(changes: Iterable[Array]) -> Array:
    """Return two rows, of distinct times from 0 on and of the changes at them, from many such pairs of rows."""
    times, rises = np.hstack([[[0], [0]], *changes])
    times, which = np.unique(times.clip(0), return_inverse=True)
    total = integers(np.bincount(which, rises))
    return np.array([times, total])[:, (total != 0) | (times == 0)]


class Pools:
    """`sets` has the resources of each pool, and `of_need` the pools that each need uses."""

    def __init__(self, staff: Staff, asks: Iterable[Ask]) -> None:
        self.staff, self.asks, self.is_exact = staff, defaultdict[str, list[Ask]](list), True
        for ask in asks:
            for need, _ in ask.needs:
                self.asks[need].append(ask)
        self.providers = {need: frozenset(staff.providers[need]) for need in self.asks}
        while (sets := _unions(self.providers, MOST_SETS)) is None and self._narrow():
            self.is_exact = False
        self.needs_of = defaultdict[str, list[str]](list)
        for need, names in self.providers.items():
            for name in names:
                self.needs_of[name].append(need)
        self.sets = sorted(filter(self._may_be_short, sets or _unions(self.providers, math.inf) or ()), key=sorted)
        self.of_need = defaultdict[str, list[int]](list)
        for pool, names in enumerate(self.sets):
            for need in self._within(names):
                self.of_need[need].append(pool)

    def _within(self, names: frozenset[str]) -> set[str]:
        return {need for need in set().union(*map(self.needs_of.__getitem__, names)) if self.providers[need] <= names}

    def _may_be_short(self, names: frozenset[str]) -> bool:
        """Work waits for its people's hours, so someone is always there for it; unless two of them hardly ever meet."""
        staff, within = self.staff, self._within(names)
        counts, calendars = [staff.counts[name] for name in names], {staff.hours.get(name) for name in names}
        fewest = sum(staff.counts[name] for name in names if name not in staff.hours)
        if not staff.seldom_meet:
            fewest = sum(counts) if len(calendars) == 1 else fewest or min(counts)
        most, totals = [Counter[Hashable](), Counter[Hashable]()], [0, 0]
        for ask in (ask for need in within for ask in self.asks[need]):
            units = sum(units for need, units in ask.needs if need in within)
            for k, owner in enumerate(ask[1:]):
                totals[k] += (rise := max(0, units - most[k][owner]))
                most[k][owner] += rise
            if min(totals) > fewest:
                return True
        return False

    def _can_spare(self, need: str, name: str) -> bool:
        """Return whether the others still cover its hours, and each operation on its own."""
        rest, hours = self.providers[need] - {name}, self.staff.hours
        if not any(hours.get(other) in (None, hours.get(name)) for other in rest):
            return False
        providers = self.providers | {need: rest}
        for needs in {ask.needs for ask in self.asks[need] if ask.needs[1:] or ask.needs[0][1] > len(rest)}:
            matching = Matching({other: self.staff.counts[other] for each, _ in needs for other in providers[each]})
            if any(matching.supply(k, list(providers[each]), units) for k, (each, units) in enumerate(needs)):
                return False
        return True

    def _narrow(self) -> bool:
        """Take a skill from some of those who have several: the one that is shortest of work.

        Return False if none can go.
        """
        work, changed = {need: len(asks) for need, asks in self.asks.items()}, 0
        for name in self.staff.counts:
            own = [need for need, names in self.providers.items() if name in names]
            own.sort(key=lambda need: work[need] / len(self.providers[need]))
            if need := next((need for need in own if len(own) > 1 and self._can_spare(need, name)), None):
                self.providers[need], changed = self.providers[need] - {name}, changed + 1
        return changed > 0

    def uses(self, needs: Needs) -> dict[int, list[int]]:
        """Return by pool the units, and how many of them are kept during a pause."""
        found = defaultdict[int, list[int]](lambda: [0, 0])
        for need, units in needs:
            kept = units * self.staff.is_kept(need)
            for pool in self.of_need[need]:
                found[pool][0] += units
                found[pool][1] += kept
        return found

    def over_time(self, terms: Terms, horizon: int, past: Iterable[Claim]) -> list[Pool]:
        """Resources that meet the same needs are added up first, since they are in the same pools."""
        staff, kinds, changes = (
            self.staff,
            defaultdict[tuple[str, ...], list[Array]](list),
            defaultdict[int, list[Array]](list),
        )
        listed: dict[OpenTime | None, Array] = {None: np.array([[0], [1]])}
        for name in set().union(*self.sets):
            if (hours := staff.hours.get(name)) and hours not in listed:
                times = stretches_of(terms, hours, horizon).ravel()
                listed[hours] = np.array([times, np.resize([1, -1], len(times))])[:, times < horizon]
            kinds[tuple(self.needs_of[name])].append(listed[hours] * [[1], [staff.counts[name]]])
        sums = {needs: _summed(own) for needs, own in kinds.items()}
        for claim in past:
            for pool in self.of_need[claim.need]:
                changes[pool].append(
                    np.array([[terms.moment(claim.begin), terms.moment(claim.end)], [-claim.units, claim.units]])
                )
        pools = []
        for pool, names in enumerate(self.sets):
            times, rises = _summed(
                [*changes[pool], *map(sums.__getitem__, {tuple(self.needs_of[name]) for name in names})]
            )
            there = np.cumsum(rises).clip(0)[times < horizon]
            pools.append(Pool(sum(map(staff.counts.__getitem__, names)), times[times < horizon], there, self.is_exact))
        return pools
