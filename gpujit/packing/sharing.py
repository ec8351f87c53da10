"""Needs, loads and unlimited machines, by mode."""

import math
from collections import Counter
from fractions import Fraction
from typing import Any

import numpy as np

from gpujit.host.problem import integers
from gpujit.host.sharing import Sharing, Uses
from gpujit.model import Needs
from gpujit.model.hours import OpenTime
from gpujit.model.numbers import exact
from gpujit.model.plant import Choice
from gpujit.model.runs import leads, setup_may_begin
from gpujit.packing.machines import Modes
from gpujit.packing.pools import Pools
from gpujit.packing.terms import Terms

MOST_STEPS = 1 << 28  # in a capacity


def with_twins(terms: Terms, modes: Modes) -> tuple[Modes, Any]:
    """Each mode that can be in a load gets a twin, after all others. Also each mode's twin."""
    is_oven = np.array([name in terms.plant.ovens for name in modes.names])
    own, every = np.flatnonzero(is_oven[modes.machine] & (modes.duration > 0)), np.arange(len(modes.machine))
    copied, twin = np.append(every, own), np.append(every, own)
    twin[own] = len(every) + np.arange(len(own))
    by_mode = ("operation", "machine", "duration", "own_setup", "family", "first_wait", "unpaid")
    return modes._replace(**{name: getattr(modes, name)[copied] for name in by_mode}), twin


class Sharer:
    """Modes that are alike in all that is shared are of one *kind*."""

    def __init__(self, terms: Terms, modes: Modes, twin: Any) -> None:
        self.terms, self.plant, self.modes, self.twin = terms, terms.plant, modes, twin
        plant, kinds, numbers = terms.plant, dict[Any, int](), []
        self.examples: list[tuple[int, int, bool]] = []  # by kind: an operation, the machine, and if it takes time
        for node, machine, duration in zip(*(each.tolist() for each in modes[:3]), strict=True):
            step, name = plant.operation(number := terms.numbers[node]), modes.names[machine]
            load = (plant.load_family(number, name), step.size) if name in plant.ovens else None
            key = (
                machine,
                duration > 0,
                step.needs,
                step.setup_needs,
                step.fixed_start is not None or step.setup_begun,
                load,
            )
            if kinds.setdefault(key, len(kinds)) == len(self.examples):
                self.examples.append((number, machine, duration > 0))
            numbers.append(kinds[key])
        self.kind, self.more_calendars = integers(numbers), list[OpenTime]()
        self.calendars = [self._calendars(*example) for example in self.examples]
        terms.calendars += self.more_calendars

    def _calendars(self, number: int, machine: int, takes_time: bool) -> list[int]:
        """Of its work and of its setup."""
        plant, name = self.plant, self.modes.names[machine]
        both = plant.work_hours([number], Choice(name, takes_time, 0)), plant.setup_hours([number], name)
        self.more_calendars += {
            hours: 0 for hours in both if hours is not plant.hours[name] and hours not in self.more_calendars
        }
        first = len(self.modes.names)
        return [machine if hours is plant.hours[name] else first + self.more_calendars.index(hours) for hours in both]

    def _needs(self, number: int, machine: int, takes_time: bool) -> tuple[Needs, Needs, Needs]:
        """Its own, those that count once for a load, and its setup's."""
        plant, name = self.plant, self.modes.names[machine]
        own, once = (
            (plant.operation(number).needs, plant.machines[name].needs)
            if name in plant.ovens
            else (plant.needs([number], name), ())
        )
        return own * takes_time, once * takes_time, plant.setup_needs([number], name)

    def _pools(self, under_way: list[tuple[int, Needs]]) -> Pools:
        machines, side_by_side = [Counter[Needs]() for _ in self.modes.names], Counter(needs for _, needs in under_way)
        for example, count in zip(self.examples, np.bincount(self.kind).tolist(), strict=True):
            (own, once, setup), name = self._needs(*example), self.modes.names[example[1]]
            is_unlimited = name in self.plant.unlimited
            (side_by_side if is_unlimited or name in self.plant.ovens else machines[example[1]])[own] += count
            for needs in (once, setup):
                (side_by_side if is_unlimited else machines[example[1]])[needs] += count
        return Pools(self.plant.staff, machines, side_by_side)

    def _groups(self) -> list[int]:
        groups: dict[Any, int] = {}
        found = []
        for (number, machine, takes_time), calendars in zip(self.examples, self.calendars, strict=True):
            name, step = self.modes.names[machine], self.plant.operation(number)
            key = (
                machine,
                self.plant.load_family(number, name),
                *calendars,
                step.setup_needs,
                setup_may_begin(self.plant, step),
            )
            found.append(groups.setdefault(key, len(groups)) if takes_time and name in self.plant.ovens else -1)
        return found

    def _uses(self, pools: Pools, sizes: list[int], groups: list[int]) -> Uses:
        listed = [[pools.uses(needs, sizes) for needs in self._needs(*example)] for example in self.examples]
        kept: dict[int, dict[int, bool]] = {}  # by group, or by kind's inverse if it has none: its pools
        for kind, (own, once, _) in enumerate(listed):
            shared = kept.setdefault(~kind if groups[kind] < 0 else groups[kind], {})
            for pool, (_, is_kept) in (*own.items(), *once.items()):
                shared[pool] = is_kept or shared.get(pool, False)
        rows = []
        for kind, (own, once, setup) in enumerate(listed):
            shared = kept[~kind if groups[kind] < 0 else groups[kind]]
            units = {pool: own.get(pool, [0])[0] for pool in shared}
            work = [
                (pool, units[pool], min(once.get(pool, [0])[0], sizes[pool] - units[pool]), 0, is_kept)
                for pool, is_kept in shared.items()
            ]
            rows.append(work + [(pool, units, 0, 1, is_kept) for pool, (units, is_kept) in setup.items()])
        counts = integers(list(map(len, rows)))
        first, counts = (np.cumsum(counts) - counts)[self.kind], counts[self.kind]
        mode = np.arange(len(counts)).repeat(counts)
        places = first[mode] + np.arange(len(mode)) - (np.cumsum(counts) - counts)[mode]
        return Uses(mode, *integers([row for own in rows for row in own]).reshape(-1, 5)[places].T)

    def _sizes(self) -> tuple[list[int], list[int], list[float]]:
        """Each machine's capacity, and each kind's size and share."""
        plant, names = self.plant, self.modes.names
        capacities = [exact(plant.machines[name].capacity or 0) for name in names]
        sizes = [
            exact(plant.operation(number).size) * bool(capacities[machine]) for number, machine, _ in self.examples
        ]
        steps = math.lcm(*(each.denominator for each in (*capacities, *sizes)))
        scales = [min(Fraction(steps), Fraction(MOST_STEPS) / (capacity or 1)) for capacity in capacities]
        machines = [machine for _, machine, _ in self.examples]
        whole = [int(capacity * scale) for capacity, scale in zip(capacities, scales, strict=True)]
        pairs = list(zip(sizes, machines, strict=True))
        shares = [
            float(size / capacities[m]) if capacities[m] else float(names[m] not in plant.unlimited)
            for size, m in pairs
        ]
        return whole, [min(whole[m], math.ceil(size * scales[m])) for size, m in pairs], shares

    def sharing(self, horizon: int) -> Sharing:
        terms, plant, kind = self.terms, self.plant, self.kind
        begun = [run for run in terms.past.values() if leads(plant, run) and run.choice.duration and plant.has_needs]
        since = min(exact(plant.now or 0), *self._setups_from())
        begun = [run for run in begun if run.end > since]
        under_way = [(terms.moment(run.end), plant.needs(run.load, run.choice.machine)) for run in begun]
        pools, groups = self._pools(under_way), self._groups()
        sizes = list(map(pools.size, range(len(pools.sets))))
        held = [(end, pools.uses(needs, sizes)) for end, needs in under_way]
        (capacity, size, share), (calendar, setup_calendar) = self._sizes(), integers(self.calendars)[kind].T
        return Sharing(
            pools=[
                pools.pool(terms, k, n, horizon, [(end, own[k][0]) for end, own in held if k in own])
                for k, n in enumerate(sizes)
            ],
            uses=self._uses(pools, sizes, groups),
            may_pause=bool(terms.has_calendars),
            is_unlimited=np.array([name in plant.unlimited for name in self.modes.names]),
            capacity=integers(capacity),
            free=self.modes.free,
            calendar=calendar,
            setup_calendar=setup_calendar,
            setup_from=integers([max(0, terms.moment(time)) for time in self._setups_from()])[kind],
            size=integers(size)[kind],
            share=np.array(share)[kind],
            group=integers(groups)[kind],
            twin=self.twin,
            joins=self.twin < np.arange(len(kind)),
        )

    def _setups_from(self) -> list[Any]:
        return [setup_may_begin(self.plant, self.plant.operation(number)) for number, _, _ in self.examples]
