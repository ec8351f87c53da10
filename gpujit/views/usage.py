"""How much of each resource is in use, against what is there."""

from collections import defaultdict
from typing import NamedTuple

from gpujit.instance import plant_of
from gpujit.model.numbers import Exact, exact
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
