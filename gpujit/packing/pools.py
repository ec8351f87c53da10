"""Needs as uses of pools.

By Hall's theorem, needs can be met by distinct units unless some set of resources is asked for more than it has by the
needs that only it can meet. Each such set that could be short is a pool.
"""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from gpujit.host.problem import integers
from gpujit.host.sharing import Pool
from gpujit.model import Needs
from gpujit.model.staff import Matching, Staff
from gpujit.packing.calendars import stretches_of
from gpujit.packing.terms import Terms

MOST_SETS, MOST_OVERLAPS, MOST_UNITS = 3000, 40, 256  # looked at; pools that one need uses; and in a pool
Providers = dict[str, frozenset[str]]


def _unions(providers: Providers, most: float) -> set[frozenset[str]] | None:
    """Of needs' providers that overlap. None if that makes `most` more sets."""
    basic = set(providers.values())
    touching: dict[str, list[frozenset[str]]] = {}
    for own in basic:
        for name in own:
            touching.setdefault(name, []).append(own)
    found, waiting = set(basic), list(basic)
    while waiting:
        names = waiting.pop()
        new = {names | other for name in names for other in touching[name]} - found
        found |= new
        waiting += new
        if len(found) > most + len(basic):
            return None
    return found


def units_in(names: frozenset[str], providers: Providers, needs: Needs) -> int:
    return sum(units for need, units in needs if providers[need] <= names)


class Pools:
    """`machines` has what each could ask for at once: lists of needs of which it has one at a time."""

    def __init__(self, staff: Staff, machines: list[Counter[Needs]], side_by_side: Counter[Needs]) -> None:
        """`side_by_side` counts needs that could all be under way together."""
        self.staff, self._machines, self._side_by_side = staff, machines, side_by_side
        self._asked = sum(machines, side_by_side)
        self.providers = {need: frozenset(staff.providers[need]) for needs in self._asked for need, _ in needs}
        self.is_exact = True
        while (sets := self._binding()) is None and self._narrow():
            self.is_exact = False
        self.sets = sorted(
            filter(self._may_be_short, _unions(self.providers, math.inf) or ()) if sets is None else sets, key=sorted
        )
        self.steps = [self._step(names) for names in self.sets]

    def most(self, names: frozenset[str]) -> int:
        """That could be asked of a set at once."""
        most = sum(max((units_in(names, self.providers, needs) for needs in own), default=0) for own in self._machines)
        return most + sum(count * units_in(names, self.providers, needs) for needs, count in self._side_by_side.items())

    def _may_be_short(self, names: frozenset[str]) -> bool:
        counts, always = [self.staff.counts[name] for name in names], names - self.staff.hours.keys()
        alike = len({self.staff.hours.get(name) for name in names}) == 1
        fewest = sum(counts) if alike else sum(self.staff.counts[name] for name in always) or min(counts)
        return self.most(names) > fewest

    def _binding(self) -> set[frozenset[str]] | None:
        if (found := _unions(self.providers, MOST_SETS)) is None:
            return None
        found = set(filter(self._may_be_short, found))
        is_few = all(sum(own <= names for names in found) <= MOST_OVERLAPS for own in set(self.providers.values()))
        return found if is_few else None

    def _can_spare(self, need: str, name: str) -> bool:
        """If the others still cover its hours, and each operation on its own."""
        rest, hours = self.providers[need] - {name}, self.staff.hours
        if not any(hours.get(other) in (None, hours.get(name)) for other in rest):
            return False
        providers = self.providers | {need: rest}
        for needs in (needs for needs in self._asked if need in dict(needs)):
            matching = Matching(dict(self.staff.counts))
            if any(matching.supply(k, list(providers[each]), units) for k, (each, units) in enumerate(needs)):
                return False
        return True

    def _narrow(self) -> bool:
        """Take a skill from some of those who have several: the one that is shortest of work. False if none can go."""
        work, changed = Counter[str](), 0
        for needs, count in self._asked.items():
            work.update({need: units * count for need, units in needs})
        for name in self.staff.counts:
            own = [need for need, names in self.providers.items() if name in names]
            own.sort(key=lambda need: work[need] / sum(map(self.staff.counts.__getitem__, self.providers[need])))
            if need := next((need for need in own if len(own) > 1 and self._can_spare(need, name)), None):
                self.providers[need], changed = self.providers[need] - {name}, changed + 1
        return changed > 0

    def _step(self, names: frozenset[str]) -> tuple[int, bool]:
        """So many units count as one; and whether that loses nothing."""
        step = math.gcd(*(units for needs in self._asked for need, units in needs if self.providers[need] <= names))
        units = min(self.most(names), sum(map(self.staff.counts.__getitem__, names)))
        return (step, True) if units // step <= MOST_UNITS else (-(-units // MOST_UNITS), False)

    def size(self, pool: int) -> int:
        names, step = self.sets[pool], self.steps[pool][0]
        return max(1, min(-(-self.most(names) // step), sum(map(self.staff.counts.__getitem__, names)) // step))

    def uses(self, needs: Needs, sizes: list[int]) -> dict[int, tuple[int, bool]]:
        """By pool: the units, and whether any of them are kept during a pause."""
        found = {}
        for pool, names in enumerate(self.sets):
            if units := units_in(names, self.providers, needs):
                is_kept = any(self.providers[need] <= names and self.staff.is_kept(need) for need, _ in needs)
                found[pool] = min(sizes[pool], -(-units // self.steps[pool][0])), is_kept
        return found

    def pool(self, terms: Terms, number: int, size: int, horizon: int, under_way: Iterable[tuple[int, int]]) -> Pool:
        """`under_way` has the ends and the units of what has started."""
        names, (step, is_exact), hours = self.sets[number], self.steps[number], self.staff.hours
        calendars = Counter[object]()
        for name in names:
            calendars[hours.get(name)] += self.staff.counts[name]
        spans = {each: stretches_of(terms, each, horizon).ravel() for each in map(hours.get, names) if each}
        times = np.unique(np.concatenate([[0], *spans.values()]))
        times = times[times < horizon]
        there = sum(
            (calendars[each] * (np.searchsorted(own, times, "right") & 1) for each, own in spans.items()), 0 * times
        )
        ends = sorted(end for end, units in under_way for _ in range(units))
        busy = integers(([0] * size + ends)[-size:])
        return Pool(size, times, np.minimum(size, (there + calendars[None]) // step), busy, is_exact and self.is_exact)
