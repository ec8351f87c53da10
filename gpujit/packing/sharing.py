"""Needs, loads and unlimited machines, by mode. A rule that cannot bind is dropped."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gpujit.host.problem import COST_LIMIT, integers
from gpujit.host.sharing import Duties, Sharing, Uses
from gpujit.model import Needs
from gpujit.model.duties import claims_of
from gpujit.model.hours import OpenTime
from gpujit.model.numbers import Exact, exact
from gpujit.model.runs import leads, setup_may_begin
from gpujit.model.staff import together
from gpujit.packing.machines import Modes
from gpujit.packing.pools import Ask, Pools
from gpujit.packing.terms import Terms

MOST_DUTIES = 300  # Loads that would make more of them are not offered.


class _Duty(NamedTuple):
    machine: str
    waits_for: frozenset[str]  # the needs whose people have hours of their own
    setup_needs: Needs  # without its machine's

    def joined(self, other: "_Duty") -> "_Duty":
        most = dict(sorted(self.setup_needs + other.setup_needs))
        return _Duty(self.machine, self.waits_for | other.waits_for, tuple(most.items()))


class _Kind(NamedTuple):
    """Modes of one kind are alike in all that is shared."""

    duty: _Duty
    needs: Needs  # in an oven, without the machine's
    setup_from: Exact
    group: Hashable  # None if it joins no load
    size: Exact


class Sharer:
    """`binds` says whether any rule is left. `calendars` are those of work and setups that wait for people."""

    def __init__(self, terms: Terms) -> None:
        self.terms, self.plant, plant = terms, terms.plant, terms.plant
        nodes = list(zip(terms.numbers, terms.choices, strict=True))
        listed = [(number, own[0]) for number, own in nodes] + [
            (number, each) for number, own in nodes for each in own[1:]
        ]
        self.modes = [(number, choice.machine, choice.duration > 0) for number, choice in listed]
        tables = (
            (name, each)
            for name in terms.used
            for each in (plant.machines[name].setup, plant.machines[name].initial_setup)
        )
        self.with_setups = {name for name, each in tables if each is not None and each.any()}
        self.with_setups |= {choice.machine for _, choice in listed if choice.setup_time}
        self.ovens, kinds = self._ovens(), dict[_Kind, int]()
        self.kind = integers([kinds.setdefault(self._kind(*mode), len(kinds)) for mode in self.modes])
        self.kinds, self.duties = list(kinds), dict[_Duty, tuple[OpenTime, OpenTime]]()
        self.together = self._loads()
        self.duties |= {kind.duty: self._hours(kind.duty) for kind in kinds if kind.duty not in self.duties}
        own = (hours for duty, both in self.duties.items() for hours in both if hours is not plant.hours[duty.machine])
        self.calendars = list(dict.fromkeys(own))
        since = min(exact(plant.now or 0), *(kind.setup_from for kind in kinds))
        begun = (run for run in terms.past.values() if run.end > since and leads(plant, run))
        self.past = [claim for run in begun for claim in claims_of(plant, run, 0)]
        self.pools = Pools(plant.staff, dict.fromkeys(self._asks()))
        self.binds = bool(self.ovens or self.calendars or self.pools.sets)
        self.has_calendars = bool(self.calendars) or any(
            name in plant.staff.hours for own in self.pools.sets for name in own
        )

    def _ovens(self) -> set[str]:
        """Return the machines on which two operations could share a load."""
        plant, sizes = self.plant, defaultdict[tuple[str, str | None], list[Exact]](list)
        for number, name, takes_time in self.modes if plant.ovens else ():
            if takes_time and name in plant.ovens:
                sizes[name, plant.load_family(number, name)].append(exact(plant.operation(number).size))
        return {
            name
            for (name, _), own in sizes.items()
            if own[1:] and sum(sorted(own)[:2]) <= exact(plant.machines[name].capacity or 0)
        }

    def _kind(self, number: int, name: str, takes_time: bool) -> _Kind:
        plant, step = self.plant, self.plant.operation(number)
        needs = plant.needs([number], name) * takes_time
        duty = _Duty(
            name,
            frozenset(need for need, _ in needs if plant.staff.is_waited_for(need)),
            step.setup_needs * (name in self.with_setups),
        )
        if name in self.ovens and takes_time:
            return _Kind(
                duty,
                step.needs,
                setup_may_begin(plant, step),
                (name, plant.load_family(number, name)),
                exact(step.size),
            )
        return _Kind(duty, needs, setup_may_begin(plant, step), None, 0)

    def _setup_needs(self, duty: _Duty) -> Needs:
        return together(self.plant.machines[duty.machine].setup_needs, duty.setup_needs) * (
            duty.machine in self.with_setups
        )

    def _hours(self, duty: _Duty) -> tuple[OpenTime, OpenTime]:
        hours, staff = self.plant.hours[duty.machine], self.plant.staff
        return staff.while_there(hours, tuple((need, 1) for need in duty.waits_for)), staff.while_there(
            hours, self._setup_needs(duty)
        )

    def _loads(self) -> dict[tuple[int, int], int]:
        """List the duties in ovens, with all that loads can make of them. Return what each two of them make."""
        staff, single = self.plant.staff, list(dict.fromkeys(kind.duty for kind in self.kinds if kind.group))
        self.duties |= {duty: self._hours(duty) for duty in single}
        numbers, found = {duty: k for k, duty in enumerate(single)}, {}
        for duty in (waiting := single[:MOST_DUTIES]):
            for other in (other for other in single if other.machine == duty.machine):
                both = duty.joined(other)
                if both not in numbers and len(numbers) < MOST_DUTIES and not staff.lacking(self._setup_needs(both)):
                    numbers[both], self.duties[both] = len(numbers), self._hours(both)
                    waiting.append(both)
                found[numbers[duty], numbers[other]] = numbers.get(both, -1)
        return found

    def _asks(self) -> Iterator[Ask]:
        plant = self.plant
        for (number, name, _), kind in zip(self.modes, map(self.kinds.__getitem__, self.kind.tolist()), strict=True):
            turn, job = number if name in plant.unlimited else name, plant.steps[number][0].name
            yield Ask(kind.needs, number if kind.group else turn, job)
            yield Ask(self._setup_needs(kind.duty), turn, ("setup", turn))
            if kind.group:
                yield Ask(plant.machines[name].needs, name, ("load", name))
            if kind.group and kind.needs and plant.machines[name].needs:  # Skills must be kept for both at once.
                yield Ask(plant.needs([number], name), number, job)
        yield from (
            Ask(self._setup_needs(duty), duty.machine, ("setup", duty.machine))
            for duty in self.duties
            if duty.machine in self.ovens
        )
        for run in {claim.run.load: claim.run for claim in self.past}.values():
            name = run.choice.machine
            is_beside = name in plant.unlimited or name in self.ovens
            yield Ask(plant.needs(run.load, name), run.load if is_beside else name, run.load)

    def sharing(self, modes: Modes, horizon: int) -> Sharing:
        terms, plant, names, kind = self.terms, self.plant, modes.names, self.kind
        rows, numbers = list[list[int]](), dict[Needs, int]()

        def number_of(needs: Needs) -> int:
            if needs not in numbers:
                uses = self.pools.uses(needs)
                numbers[needs] = (rows[-1][0] + 1 if rows else 1) * bool(uses)
                rows.extend([numbers[needs], pool, *units] for pool, units in sorted(uses.items()))
            return numbers[needs]

        calendars, machines = (
            {hours: len(names) + k for k, hours in enumerate(self.calendars)},
            {name: k for k, name in enumerate(names)},
        )
        duties = [
            [
                *(machines[duty.machine] if hours is plant.hours[duty.machine] else calendars[hours] for hours in both),
                number_of(self._setup_needs(duty)),
            ]
            for duty, both in self.duties.items()
        ]
        joined = np.full((sum(duty.machine in self.ovens for duty in self.duties),) * 2, -1)
        for pair, both in self.together.items():
            joined[pair] = both
        capacities = {name: exact(plant.machines[name].capacity or 0) * (name in self.ovens) for name in names}
        steps = math.lcm(*(each.denominator for each in (*capacities.values(), *(each.size for each in self.kinds))))
        scale = min(Fraction(steps), Fraction(COST_LIMIT) / (max(capacities.values()) or 1))
        duty_numbers, groups = {duty: k for k, duty in enumerate(self.duties)}, dict[Hashable, int]({None: -1})
        by_kind = {
            "needs": [number_of(each.needs) for each in self.kinds],
            "duty": [duty_numbers[each.duty] for each in self.kinds],
            "setup_from": [max(0, terms.moment(each.setup_from)) for each in self.kinds],
            "size": [math.ceil(each.size * scale) for each in self.kinds],
            "group": [groups.setdefault(each.group, len(groups)) for each in self.kinds],
        }
        return Sharing(
            pools=self.pools.over_time(terms, horizon, self.past),
            duties=Duties._make([*integers(duties).T, joined]),
            is_unlimited=np.array([name in plant.unlimited for name in names]),
            capacity=integers([int(capacities[name] * scale) for name in names]),
            free=modes.free,
            load_needs=integers([number_of(plant.machines[name].needs * (name in self.ovens)) for name in names]),
            uses=Uses(*integers(rows).reshape(-1, 4).T),
            **{name: integers(values)[kind] for name, values in by_kind.items()},
        )
