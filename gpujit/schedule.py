"""The schedule: when each operation runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from fractions import Fraction
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, cast, overload

import numpy as np

from gpujit.instance import Instance, plant_of
from gpujit.model import UNITS, Calendar
from gpujit.model.fields import Fields
from gpujit.model.numbers import exact, plain
from gpujit.model.plant import Plant
from gpujit.model.records import Actual as Actual  # Pickles name it here.
from gpujit.model.records import Placement, Record
from gpujit.model.validation import parse_calendar
from gpujit.timetable import VERSION, Timetable, pins_of, record_of, version_of
from gpujit.views.frames import schedule_frame
from gpujit.views.notebook import schedule_html
from gpujit.views.outcomes import resources_by_step

if TYPE_CHECKING:
    import pandas
    import polars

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
    "as_of",
    "still_needs",
    "pinned",
    "rejected",
)


@dataclass(frozen=True)
class Schedule(Timetable):
    """The times of all operations, in an order in which they can be processed.

    One that breaks a hard rule costs `inf`.
    """

    def _plant(self) -> Plant:
        if self.instance is None:
            raise AttributeError("A schedule that was read from a file has no numbers; pass it as `initial` instead.")
        return plant_of(self.instance)

    @property
    def sequence(self) -> list[int]:
        """Return the operations' numbers, in order."""
        numbers = self._plant().number
        return [numbers[step.job, step.index] for step in self.operations]

    @property
    def assignment(self) -> list[int]:
        """Return for each operation by number the position of its machine among its choices."""
        plant = self._plant()
        machines = {plant.number[step.job, step.index]: step.machine for step in self.operations}
        return [plant.choice_on(number, machines.get(number)) or 0 for number in range(len(plant.steps))]

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON format. JSON has no infinity, so such a cost is None."""
        data: dict[str, Any] = {
            "version": version_of(self),
            "cost": self.cost if math.isfinite(self.cost) else None,
            "feasible": self.feasible,
            "makespan": self.makespan,
            "breakdown": dict(self.breakdown),
        }
        if self.violations:
            data["violations"] = list(self.violations)
        if self.rejected or "rejection" in self.breakdown:
            data["rejected"] = self.rejected
        if self._record:
            data["as_of"] = self._record.as_of
            data |= {"still_needs": [[*key, work] for key, work in self._record.still_needs.items()]}
        if pins_of(self):
            data["pinned"] = [list(key) for key in sorted(pins_of(self))]
        operations = [step._asdict() for step in self.operations]
        if resources := resources_by_step(self):
            operations = [step | {"resources": resources.get((step["job"], step["index"]), [])} for step in operations]
        if self.calendar:
            data["calendar"] = {"start": self.calendar.start.isoformat(), "unit": self.calendar.unit}
            for step in operations:
                for key in ("start", "end"):
                    step[f"{key}_date"] = None if step[key] is None else self.calendar.date_of(step[key]).isoformat()
        return {**data, "operations": operations}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Schedule":
        """Make a schedule from the JSON format. Its cost is taken as stated; `gpujit.check` works out the true one."""
        return parse_schedule(data, "")

    def __repr__(self) -> str:
        return f"<Schedule: {len(self.operations)} operations, cost {self.cost}, makespan {self.makespan}>"

    def _repr_html_(self) -> str:
        return schedule_html(self)

    @overload
    def to_frame(self, library: Literal["pandas"] = ...) -> "pandas.DataFrame": ...
    @overload
    def to_frame(self, library: Literal["polars"]) -> "polars.DataFrame": ...

    def to_frame(self, library: Literal["pandas", "polars"] = "pandas") -> "pandas.DataFrame | polars.DataFrame":
        """Return a row for each operation, as in a written table. With a calendar, times are dates."""
        return schedule_frame(self, library)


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

    def amount(cost: Any) -> float:
        if not isinstance(cost, Real):
            breakdown.refuse("the cost", cost, "It must be a number.")
        return cast(float, cost.item() if isinstance(cost, np.generic) else cost)

    return Schedule(
        operations,
        math.inf if top.get("cost") is None else amount(top.get("cost")),
        top.get("feasible") is not False,
        top.number("makespan", max((step.end or 0 for step in operations), default=0), least=-math.inf),
        {name: amount(cost) for name, cost in parts.items()},
        tuple(map(str, top.entries("violations"))),
        calendar,
        _record=_parse_record(top, calendar),
        _rejected=tuple(top.as_name("rejected", name) for name in top.entries("rejected")),
        _pins=frozenset(_operation_in(top, top.as_list("pinned", row, 2)) for row in top.entries("pinned")),
        _resources={
            step[:2]: [top.as_name("resources", name) for name in top.as_list("resources", entry["resources"])]
            for step, entry in zip(operations, entries, strict=True)
            if entry.get("resources") is not None
        },
    )


def _operation_in(top: Fields, row: list[Any]) -> tuple[str, int]:
    return top.as_name("job", row[0]), int(top.as_number("index", row[1]))


def _parse_record(top: Fields, calendar: Calendar | None) -> Record | None:
    top.calendar, rows = calendar, (top.as_list("still_needs", row, 3) for row in top.entries("still_needs"))
    needs = {_operation_in(top, row): top.as_number("still_needs", row[2], 0) for row in rows}
    return None if (as_of := top.time("as_of")) is None else Record(as_of, needs)


def _is_at(calendar: Calendar, time: float, fields: Fields, key: str) -> bool:
    """A calendar knows no summer time, so a date that has the right time on the clock may have another offset."""
    if not isinstance(fields.get(key), str | datetime):
        return fields.time(key) == time
    stated, meant = fields.as_date(key, fields.get(key)), calendar.date_of(time)
    return stated == meant or stated.replace(tzinfo=None) == meant.replace(tzinfo=None)


def parse_placement(entry: object, subject: str, calendar: Calendar | None) -> Placement:
    fields = Fields(entry, lambda: subject, (*Placement._fields, "start_date", "end_date", "resources"), calendar)
    index = fields.number("index")
    if not isinstance(index, int):
        fields.refuse("index", index, "It must be a whole number.")
    times = {}
    for key in ("start", "end"):
        time, dated = fields.time(key), fields.time(f"{key}_date")
        if time is not None and dated is not None and calendar and not _is_at(calendar, time, fields, f"{key}_date"):
            fields.refuse(f"{key}_date", fields.get(f"{key}_date"), f"Its {key} says otherwise. Delete one of the two.")
        times[key] = dated if time is None else time
    if times["start"] is None:
        fields.fail("has no start.")
    machine = None if fields.get("machine") is None else fields.as_name("machine", fields.get("machine"))
    return Placement(fields.as_name("job", fields.require("job")), index, machine, times["start"], times["end"])


def in_own_time(instance: Instance, schedule: Schedule) -> Schedule:
    """Return the schedule in the instance's time, which may have another start or unit."""
    theirs, ours, record = schedule.calendar, instance.calendar, record_of(schedule)
    if theirs is None or ours is None or theirs == ours:
        return schedule

    def convert(time: float) -> float:
        return Fields({}, lambda: "the schedule", (), ours).as_time("the time", theirs.date_of(time))

    operations = tuple(
        step._replace(start=convert(step.start), end=None if step.end is None else convert(step.end))
        for step in schedule.operations
    )
    if record:
        factor = Fraction(UNITS[theirs.unit], UNITS[ours.unit])
        record = Record(convert(record.as_of), {key: plain(exact(w) * factor) for key, w in record.still_needs.items()})
    return replace(schedule, operations=operations, calendar=ours, _record=record)


class HasSchedule(Protocol):
    """A `Result` or a `State`."""

    @property
    def schedule(self) -> Schedule: ...


Plan: TypeAlias = Schedule | HasSchedule | Mapping[str, Any]


def placements_for(instance: Instance, schedule: Schedule) -> tuple[Placement, ...]:
    return in_own_time(instance, schedule).operations
