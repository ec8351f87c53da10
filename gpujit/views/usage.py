"""How much of each resource is in use, against what is there; and each material's stock."""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from gpujit.instance import plant_of
from gpujit.model.numbers import Exact, exact, plain
from gpujit.model.stock import stock_changes
from gpujit.text.words import figure
from gpujit.timetable import Timetable
from gpujit.views.outcomes import instance_of, machine_runs, roster_of, runs_of


class Usage(NamedTuple):
    name: str
    units: int
    there: list[tuple[float, float]]
    used: list[tuple[float, float, int]]  # from, to, and how many

    @property
    def label(self) -> str:
        return self.name if self.units == 1 else f"{self.name} ({self.units})"


class Stock(NamedTuple):
    name: str
    most: float
    levels: list[tuple[float, float, float]]  # from, to, and how much

    @property
    def label(self) -> str:
        return f"{self.name} (up to {figure(self.most)})"


def stocks(schedule: Timetable, low: float, high: float) -> list[Stock]:
    materials, found = instance_of(schedule).materials, []
    for each, changes in zip(materials, stock_changes(materials, runs_of(schedule).values()).values(), strict=True):
        steps = {low: each.stock} | {
            max(low, float(time)): plain(level) for time, _, level, _ in changes if time < high
        }
        levels = [(begin, end, steps[begin]) for begin, end in pairwise([*steps, high]) if steps[begin] > 0]
        found.append(Stock(each.name, max(0, *steps.values()), levels))
    return found


def usages(schedule: Timetable, low: float, high: float) -> list[Usage]:
    plant = plant_of(instance_of(schedule))
    if not plant.has_needs:
        return []
    changes: dict[str, dict[Exact, int]] = {name: defaultdict(int) for name in plant.staff.counts}
    for duty in roster_of(schedule, machine_runs(schedule, runs_of(schedule))).duties:
        changes[duty.resource][duty.begin] += duty.units
        changes[duty.resource][duty.end] -= duty.units
    found = []
    for name, own in changes.items():
        times, used, units = sorted(time for time, change in own.items() if change), [], 0
        for begin, end in zip(times, times[1:], strict=False):
            units += own[begin]
            used += [(float(begin), float(end), units)] * bool(units)
        there = plant.staff.hours.get(name, plant.shop).stretches(exact(low), exact(high))
        found.append(Usage(name, plant.staff.counts[name], [(float(a), float(b)) for a, b in there], used))
    return found
