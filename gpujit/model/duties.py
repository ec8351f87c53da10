"""Who and what each operation of a schedule has, moment by moment, and where there are too few."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gpujit.model.numbers import Exact
from gpujit.model.plant import Plant, is_past
from gpujit.model.runs import Run, setup_span
from gpujit.model.staff import Matching


class Claim(NamedTuple):
    """One need of an operation, a load or a setup, for a time without a pause."""

    run: Run
    is_setup: bool
    need: str
    units: int
    begin: Exact
    end: Exact


class Duty(NamedTuple):
    resource: str
    units: int
    begin: Exact
    end: Exact
    claim: Claim


class Shortage(NamedTuple):
    claim: Claim
    begin: Exact
    end: Exact
    there: int  # the units that could meet the need
    holders: list[Run]


def claims_of(plant: Plant, run: Run, setup: Exact) -> Iterator[Claim]:
    machine = run.choice.machine
    parts = [(False, plant.needs(run.load, machine), run.hours, run.start, run.end)]
    if setup and not is_past(run.operation, plant.now) and (needs := plant.setup_needs(run.load, machine)):
        parts.append((True, needs, plant.setup_hours(run.load, machine), *setup_span(plant, run, setup)))
    for is_setup, needs, hours, begin, end in parts:
        for need, units in needs if begin < end else ():
            spans = [(begin, end)] if hours.always or plant.staff.is_kept(need) else hours.stretches(begin, end)
            yield from (Claim(run, is_setup, need, units, *span) for span in spans)


class Roster:
    """Gives people and tools their duties, in order of time.

    What has started by now is served first, and is never short.
    """

    def __init__(self, plant: Plant, setups: Iterable[tuple[Run, Exact]]) -> None:
        """The runs are one for each load, with its setup."""
        self.plant, self.staff = plant, plant.staff
        self.claims = [claim for run, setup in setups for claim in claims_of(plant, run, setup)]
        self.duties: list[Duty] = []
        self.shortages: list[Shortage] = []
        self._matching = Matching(
            {name: count * (name not in self.staff.hours) for name, count in self.staff.counts.items()}
        )
        self._missing: dict[int, int] = {}  # by claim's number
        self._since: dict[tuple[int, str], tuple[Exact, int]] = {}
        self._had: dict[int, str] = {}  # by operation: the last resource that it was given
        events = self._events()
        times = sorted(events)
        for time, following in zip(times, [*times[1:], *times[-1:]], strict=True):
            self._step(events[time])
            self._note(time, following)

    def _events(self) -> dict[Exact, list[int | tuple[str, int]]]:
        """Return by time claims that begin, those that end as their inverses, and changes in who is there."""
        events: dict[Exact, list[int | tuple[str, int]]] = defaultdict(list)
        for number, claim in enumerate(self.claims):
            events[claim.begin].append(number)
            events[claim.end].append(~number)
        first, last = min(events, default=0), max(events, default=0)
        for name, hours in self.staff.hours.items():
            for begin, end in hours.stretches(first, last):
                events[begin].append((name, 1))
                events[end].append((name, -1))
        return events

    def _step(self, events: list[int | tuple[str, int]]) -> None:
        matching, missing = self._matching, self._missing
        for event in events:
            if isinstance(event, tuple):
                name, sign = event
                for holder, units in list(matching.holders[name].items()):
                    matching.hand(holder, name, -units)
                    missing[holder] = missing.get(holder, 0) + units
                matching.free[name] += sign * self.staff.counts[name]
            elif event >= 0:
                missing[event] = self.claims[event].units
            else:
                matching.release(~event)
                missing.pop(~event, None)
        for number in sorted(missing, key=lambda k: not is_past(self.claims[k].run.operation, self.plant.now)):
            claim = self.claims[number]
            providers, had = self.staff.providers[claim.need], self._had.get(claim.run.load[0])
            if lacks := matching.supply(number, sorted(providers, key=lambda name: name != had), missing.pop(number)):
                missing[number] = lacks

    def _note(self, time: Exact, following: Exact) -> None:
        matching = self._matching
        for number, name in sorted(matching.changed):
            units, (since, before) = matching.holders[name][number], self._since.pop((number, name), (time, 0))
            if before and before != units:
                self.duties.append(Duty(name, before, since, time, self.claims[number]))
            if units:
                self._since[number, name] = since if before == units else time, units
                self._had[self.claims[number].run.load[0]] = name
        matching.changed.clear()
        for number in self._missing if following > time else ():
            claim, names = self.claims[number], self.staff.providers[self.claims[number].need]
            holders = [self.claims[k].run for name in names for k in matching.holders[name] if k != number]
            if not all(is_past(run.operation, self.plant.now) for run in (claim.run, *holders)):
                there = sum(matching.free[name] + matching.holders[name].total() for name in names)
                self.shortages.append(Shortage(claim, time, following, there, holders))
