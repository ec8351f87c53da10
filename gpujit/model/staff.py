"""People and tools: who can meet a need, when they are there, and a matching of needs to units."""

import heapq
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence

from gpujit.model import Needs, Resource
from gpujit.model.hours import OpenTime
from gpujit.model.numbers import Exact


def together(*lists: Needs) -> Needs:
    if sum(map(bool, lists)) < 2:
        return next(filter(None, lists), ())
    return tuple(sorted(sum((Counter(dict(needs)) for needs in lists), Counter[str]()).items()))


class Matching:
    """Gives numbered claims distinct units. One that lacks some takes over from others who can do with other units."""

    def __init__(self, free: dict[str, int]) -> None:
        self.free, self.providers = free, dict[int, Sequence[str]]()
        self.holders: dict[str, Counter[int]] = {name: Counter() for name in free}
        self.changed: set[tuple[int, str]] = set()

    def hand(self, claim: int, name: str, units: int) -> None:
        self.holders[name][claim] += units
        self.free[name] -= units
        self.changed.add((claim, name))
        if not self.holders[name][claim]:
            del self.holders[name][claim]

    def release(self, claim: int) -> None:
        for name in self.providers.pop(claim):
            if claim in self.holders[name]:
                self.hand(claim, name, -self.holders[name][claim])

    def _path(self, claim: int) -> list[tuple[int, str]]:
        """The first claim takes its resource, and gives up that of the next, who takes it in turn."""
        came: dict[str, tuple[int, str | None]] = dict.fromkeys(self.providers[claim], (claim, None))
        waiting = deque(came)
        while waiting:
            if self.free[name := waiting.popleft()] > 0:
                path, step = list[tuple[int, str]](), name
                while (link := came[step])[1] is not None:
                    path, step = [*path, (link[0], step)], link[1]
                return [*path, (claim, step)]
            for holder in self.holders[name]:
                for other in (other for other in self.providers[holder] if other not in came):
                    came[other] = holder, name
                    waiting.append(other)
        return []

    def supply(self, claim: int, providers: Sequence[str], units: int) -> int:
        """Return how many are still missing."""
        self.providers[claim] = providers
        while units and (path := self._path(claim)):
            given_up = [(holder, name) for (holder, _), (_, name) in zip(path, path[1:], strict=False)]
            moved = min(units, self.free[path[0][1]], *(self.holders[name][holder] for holder, name in given_up))
            for holder, name in given_up:
                self.hand(holder, name, -moved)
            for holder, name in path:
                self.hand(holder, name, moved)
            units -= moved
        return units


class Staff:
    """A need's *providers* have its name, or have it as a skill. Those with few skills come first."""

    def __init__(self, resources: Sequence[Resource], hours_of: Callable[[Resource], OpenTime]) -> None:
        self.counts = {each.name: each.count for each in resources}
        self.hours = {each.name: hours_of(each) for each in resources if each.hours or each.closed or each.open}
        self.providers: dict[str, list[str]] = {}
        for each in sorted(resources, key=lambda each: len(each.skills)):
            for name in dict.fromkeys((each.name, *each.skills)):
                self.providers.setdefault(name, []).append(each.name)
        self.seldom_meet = False  # whether some work has been asked about whose people share no weekly hours
        self._choices = {need: frozenset(map(self.hours.get, names)) for need, names in self.providers.items()}
        self._known: dict[tuple[OpenTime, frozenset[frozenset[OpenTime | None]]], OpenTime] = {}

    def is_kept(self, need: str) -> bool:
        """Return whether paused work keeps it."""
        return self._choices[need] == {None}

    def is_waited_for(self, need: str) -> bool:
        """Return whether there are times at which nobody could meet it."""
        return None not in self._choices[need]

    def while_there(self, hours: OpenTime, needs: Needs) -> OpenTime:
        """Return a machine's hours, less the times at which nobody could meet one of the needs."""
        groups = frozenset(own for need, _ in needs if None not in (own := self._choices[need]) and hours not in own)
        if groups and (hours, groups) not in self._known:
            needed = [[hours], *(list(filter(None, own)) for own in groups)]
            both = OpenTime.when(needed, needed)
            self.seldom_meet |= not both.weekly
            # Without common hours in the week, work goes by its machine's after the last overtime, and is short then.
            self._known[hours, groups] = both if both.weekly else OpenTime.when(needed, [[hours]])
        return self._known.get((hours, groups), hours)

    def lacking(self, needs: Needs, time: Exact | None = None) -> str | None:
        """Return a need that those who are there cannot meet, though they have nothing else to do.

        With no time, all are.
        """
        names = {name for need, _ in needs for name in self.providers[need]}
        away = {name for name in names & self.hours.keys() if time is not None and not self.hours[name].is_open(time)}
        matching = Matching({name: self.counts[name] * (name not in away) for name in names})
        return next(
            (need for k, (need, units) in enumerate(needs) if matching.supply(k, self.providers[need], units)), None
        )

    def never_met(self, machine: OpenTime, needs: Needs) -> str | None:
        """Say why there is no time at which the needs are met."""
        if need := self.lacking(needs):
            there = sum(self.counts[name] for name in self.providers[need])
            others = ", and its other needs take some" * (there >= dict(needs)[need])
            return f'{dict(needs)[need]} of "{need}", but there {"is" if there == 1 else "are"} {there}{others}'
        own = [self.hours[name] for need, _ in needs for name in self.providers[need] if name in self.hours]
        if not own:
            return None
        hours = self.while_there(machine, needs)
        times = _changes([hours, *own]) if all(each.weekly for each in (hours, *own)) else ()
        if any(hours.is_open(time) and not self.lacking(needs, time) for time in times):
            return None
        names = " and ".join(f'{units} of "{need}"' for need, units in needs)
        return f"{names}, but there are never so many at a time when its machine is open"


def _changes(calendars: Sequence[OpenTime]) -> Iterable[Exact]:
    """Return all times at which one of the calendars opens, up to the end of the first regular week."""
    until = max(0, *(hours.last_exception for hours in calendars)) + max(hours.week for hours in calendars)
    return (begin for begin, _ in heapq.merge(*(hours.stretches(0, until) for hours in set(calendars))))
