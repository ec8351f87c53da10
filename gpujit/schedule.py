"""The schedule: when each operation runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gpujit.instance import Instance, plant_of
from gpujit.model import Calendar
from gpujit.model.fields import Fields
from gpujit.model.plant import Plant
from gpujit.model.validation import parse_calendar

VERSION = 1
KEYS = (
    "operations",
    "cost",
    "feasible",
    "makespan",
    "breakdown",
    "violations",
    "calendar",
    "version",
    "backend",
    "search",
)


class Placement(NamedTuple):
    """One operation in a schedule. In a file that someone has edited, the machine and the end may be absent."""

    job: str
    index: int  # type: ignore[assignment]
    machine: str | None
    start: float
    end: float | None


class Actual(NamedTuple):
    """What a sheet says has really happened to an operation. Times are numbers or dates."""

    start: Any
    end: Any
    done: bool | None


@dataclass(frozen=True)
class Schedule:
    """`operations` are in an order in which they can be processed. One that breaks a hard rule costs `inf`."""

    operations: tuple[Placement, ...]
    cost: float
    feasible: bool
    makespan: float
    breakdown: Mapping[str, float]
    violations: tuple[str, ...] = ()
    calendar: Calendar | None = None
    instance: Instance | None = field(default=None, compare=False)  # None if it was read from a file
    actuals: Mapping[tuple[str, int], Actual] | None = field(default=None, compare=False)  # if its table has them

    def _plant(self) -> Plant:
        if self.instance is None:
            raise AttributeError("A schedule that was read from a file has no numbers; pass it as `initial` instead.")
        return plant_of(self.instance)

    @property
    def sequence(self) -> list[int]:
        """The operations' numbers, in order."""
        numbers = self._plant().number
        return [numbers[step.job, step.index] for step in self.operations]

    @property
    def assignment(self) -> list[int]:
        """For each operation by number, the position of its machine among its choices."""
        plant = self._plant()
        machines = {plant.number[step.job, step.index]: step.machine for step in self.operations}
        return [plant.choice_on(number, machines.get(number)) or 0 for number in range(len(plant.steps))]

    def to_dict(self) -> dict[str, Any]:
        """The JSON format. JSON has no infinity, so such a cost is None."""
        data: dict[str, Any] = {
            "version": VERSION,
            "cost": self.cost if math.isfinite(self.cost) else None,
            "feasible": self.feasible,
            "makespan": self.makespan,
            "breakdown": dict(self.breakdown),
        }
        if self.violations:
            data["violations"] = list(self.violations)
        operations = [step._asdict() for step in self.operations]
        if self.calendar:
            data["calendar"] = {"start": self.calendar.start.isoformat(), "unit": self.calendar.unit}
            for step in operations:
                for key in ("start", "end"):
                    step[f"{key}_date"] = None if step[key] is None else self.calendar.date_of(step[key]).isoformat()
        return {**data, "operations": operations}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Schedule":
        """From the JSON format. Its cost is taken as stated; `gpujit.check` works out the true one."""
        return parse_schedule(data, "")

    def __repr__(self) -> str:
        return f"<Schedule: {len(self.operations)} operations, cost {self.cost}, makespan {self.makespan}>"


def parse_schedule(data: object, prefix: str) -> Schedule:
    top = Fields(data, lambda: f"{prefix}the schedule", KEYS)
    top.check_version(VERSION)
    calendar = None if top.get("calendar") is None else parse_calendar(top.get("calendar"), prefix)
    entries = top.as_list("operations", top.require("operations"))
    operations = tuple(
        parse_placement(entry, f"{prefix}entry {k} of operations", calendar) for k, entry in enumerate(entries)
    )
    parts = top.get("breakdown") or {}
    breakdown = Fields(parts, lambda: f"{prefix}the breakdown", parts if isinstance(parts, Mapping) else ["earliness"])
    for cost in (top.get("cost") or 0, *parts.values()):
        if not isinstance(cost, int | float):
            breakdown.refuse("the cost", cost, "It must be a number.")
    return Schedule(
        operations,
        math.inf if top.get("cost") is None else top.require("cost"),
        top.get("feasible") is not False,
        top.number("makespan", max((step.end or 0 for step in operations), default=0), least=-math.inf),
        dict(parts),
        tuple(map(str, top.entries("violations"))),
        calendar,
    )


def parse_placement(entry: object, subject: str, calendar: Calendar | None) -> Placement:
    fields = Fields(entry, lambda: subject, (*Placement._fields, "start_date", "end_date"), calendar)
    index = fields.number("index")
    if not isinstance(index, int):
        fields.refuse("index", index, "It must be a whole number.")
    times = {}
    for key in ("start", "end"):
        time, dated = fields.time(key), fields.time(f"{key}_date")
        if time is not None and dated is not None and calendar and calendar.date_of(time) != calendar.date_of(dated):
            fields.refuse(f"{key}_date", fields.get(f"{key}_date"), f"Its {key} says otherwise. Delete one of the two.")
        times[key] = dated if time is None else time
    if times["start"] is None:
        fields.fail("has no start.")
    machine = None if fields.get("machine") is None else fields.as_name("machine", fields.get("machine"))
    return Placement(fields.as_name("job", fields.require("job")), index, machine, times["start"], times["end"])


def placements_for(instance: Instance, schedule: Schedule) -> tuple[Placement, ...]:
    """A schedule's operations in the instance's own time, which may have another start or unit."""
    theirs, ours = schedule.calendar, instance.calendar
    if theirs is None or ours is None or theirs == ours:
        return schedule.operations

    def convert(time: float) -> float:
        return Fields({}, lambda: "the schedule", (), ours).as_time("the time", theirs.date_of(time))

    return tuple(
        step._replace(start=convert(step.start), end=None if step.end is None else convert(step.end))
        for step in schedule.operations
    )
