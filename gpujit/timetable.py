"""What a schedule holds. `views` need no more, and `Schedule` adds the methods that need them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gpujit.instance import Instance, plant_of
from gpujit.model import Calendar
from gpujit.model.records import Actual, Placement, Record

VERSION = 5


@dataclass(frozen=True, repr=False)
class Timetable:
    operations: tuple[Placement, ...]
    cost: float
    feasible: bool
    makespan: float
    breakdown: Mapping[str, float]
    violations: tuple[str, ...] = ()
    calendar: Calendar | None = None
    instance: Instance | None = field(default=None, compare=False)  # None if it was read from a file
    actuals: Mapping[tuple[str, int], Actual] | None = field(default=None, compare=False)  # if its table has them
    _record: Record | None = field(default=None, compare=False)
    _pins: frozenset[tuple[str, int]] = field(default=frozenset(), compare=False)  # They stay in the next solve.
    _resources: Mapping[tuple[str, int], list[str]] = field(default_factory=dict, compare=False)  # as its file said
    _rejected: tuple[str, ...] = ()

    @property
    def rejected(self) -> list[str]:
        """Return the names of the jobs that are left out."""
        return list(self._rejected)


def pins_of(schedule: Timetable) -> frozenset[tuple[str, int]]:
    return schedule._pins


def resources_read(schedule: Timetable) -> Mapping[tuple[str, int], list[str]]:
    return getattr(schedule, "_resources", {})  # Older pickles lack it.


def version_of(schedule: Timetable) -> int:
    """Return the first of the format that can hold it."""
    has_needs = plant_of(schedule.instance).has_needs if schedule.instance else resources_read(schedule)
    if schedule.rejected or "rejection" in schedule.breakdown:
        return 5
    return 4 if pins_of(schedule) or has_needs else 3 if record_of(schedule) else 1


def record_of(schedule: Timetable) -> Record | None:
    return schedule._record
