"""What a schedule holds. `views` need no more, and `Schedule` adds the methods that need them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gpujit.instance import Instance
from gpujit.model import Calendar
from gpujit.model.records import Actual, Placement, Record

VERSION = 4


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


def pins_of(schedule: Timetable) -> frozenset[tuple[str, int]]:
    return vars(schedule).get("_pins", frozenset())


def version_of(schedule: Timetable) -> int:
    """The first of the format that can hold it."""
    return VERSION if pins_of(schedule) else 3 if record_of(schedule) else 1


def record_of(schedule: Timetable) -> Record | None:
    return vars(schedule).get("_record")
