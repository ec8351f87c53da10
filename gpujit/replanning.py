"""Turns an old schedule and the present time into rules and costs of a new instance."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from gpujit.errors import InputError, show
from gpujit.instance import Instance, check_instance, plant_of
from gpujit.model.fields import Fields
from gpujit.model.numbers import real_argument
from gpujit.schedule import Placement, Schedule, placements_for


def as_schedule(value: Any) -> Schedule:
    """From a schedule, its dictionary or a result."""
    schedule = Schedule.from_dict(value) if isinstance(value, Mapping) else getattr(value, "schedule", value)
    if not isinstance(schedule, Schedule):
        raise InputError(
            f"Expected a schedule with start times, not {show(value)}. Replanning needs the old one as initial."
        )
    return schedule


def old_placements(instance: Instance, schedule: Schedule) -> dict[int, Placement]:
    """Each operation that is in both, by its number, in the schedule's order."""
    numbers = plant_of(instance).number
    return {numbers[s.job, s.index]: s for s in placements_for(instance, schedule) if (s.job, s.index) in numbers}


def replan(
    instance: Instance, old: Any, *, now: float | datetime | str | None = None, stability: float = 0
) -> Instance:
    """The instance in which what `old` started before `now` stays put, and nothing else starts before `now`.

    Each other operation of `old` costs `stability` per unit that it moves. Jobs may have been added or removed.
    """
    check_instance(instance)
    stability = real_argument("stability", stability)
    if isinstance(now, str | datetime) and instance.calendar is None:
        raise InputError(f"now is {show(now)}, but the instance has no dates. Give a number.")
    time = Fields({"now": now}, lambda: "The replanning", ["now"], instance.calendar).time("now")
    known = {} if old is None and not stability else old_placements(instance, as_schedule(old))
    data = instance.to_dict()
    for number, step in enumerate(step for job in data["jobs"] for step in job["operations"]):
        start = known[number].start if number in known else None
        if start is not None and time is not None and start < time:
            step["fixed_start"], plant = start, plant_of(instance)
            if len(plant.choices[number]) > 1 and (k := plant.choice_on(number, known[number].machine)) is not None:
                step.update(plant.choices[number][k]._asdict())
            continue
        if time is not None:
            step["earliest_start"] = max(time, step.get("earliest_start", time))
        if start is not None and stability:
            step.update(planned_start=start, stability_cost=stability)
    return Instance(data, instance.source)
