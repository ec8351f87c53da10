"""Turns an old schedule and the present time into rules and costs of a new instance."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from gpujit.errors import InputError, show
from gpujit.instance import Instance, check_instance
from gpujit.model.fields import Fields
from gpujit.model.numbers import exact, real_argument
from gpujit.replanning.matching import old_placements
from gpujit.replanning.past import Past, keep_started
from gpujit.schedule import Schedule


def as_schedule(value: Any) -> Schedule:
    """From a schedule, its dictionary or a result."""
    schedule = Schedule.from_dict(value) if isinstance(value, Mapping) else getattr(value, "schedule", value)
    if not isinstance(schedule, Schedule):
        raise InputError(
            f"Expected a schedule with start times, not {show(value)}. Replanning needs the old one as initial."
        )
    return schedule


def replan(
    instance: Instance, old: Any, *, now: float | datetime | str | None = None, stability: float = 0
) -> Instance:
    """The instance in which what `old` started before `now` stays put, and nothing else, setups included, is earlier.

    Each other operation of `old` costs `stability` per unit that it moves. Jobs and steps may have come or gone.
    """
    check_instance(instance)
    stability = real_argument("stability", stability)
    if isinstance(now, str | datetime) and instance.calendar is None:
        raise InputError(f"now is {show(now)}, but the instance has no dates. Give a number.")
    time = Fields({"now": now}, lambda: "The replanning", ["now"], instance.calendar).time("now")
    schedule = None if old is None and not stability else as_schedule(old)
    past, known = Past(instance), old_placements(instance, schedule) if schedule else {}
    if time is not None:
        keep_started(past, known, schedule.actuals if schedule else None, exact(time))
    for number, (_, step) in enumerate(past.steps):
        if number in past.ends:
            continue
        if time is not None:
            step["earliest_start"] = max(time, step.get("earliest_start", time))
        if number in known and stability:
            step.update(planned_start=known[number].start, stability_cost=stability)
    return past.instance_at(instance.now if time is None else time, set())
