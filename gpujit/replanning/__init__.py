"""Turns an old schedule and the present time into rules and costs of a new instance."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

from gpujit.aliases import Time
from gpujit.checker import costed
from gpujit.errors import InputError, InputWarning, show
from gpujit.instance import Instance, check_instance, plant_of, set_progress, still_needs_of
from gpujit.model.fields import Fields
from gpujit.model.numbers import exact, plain, real_argument
from gpujit.model.plant import label
from gpujit.model.records import Actual, Placement
from gpujit.replanning.facts import NOTHING, Morning, merged, timed, work_left, worked
from gpujit.replanning.matching import old_placements
from gpujit.replanning.past import Past
from gpujit.replanning.reach import within_reach
from gpujit.schedule import Plan, Schedule, in_own_time
from gpujit.timetable import pins_of, record_of


def as_schedule(value: Any) -> Schedule:
    """Make a schedule from a schedule, its dictionary or a result."""
    schedule = Schedule.from_dict(value) if isinstance(value, Mapping) else getattr(value, "schedule", value)
    if not isinstance(schedule, Schedule):
        raise InputError(
            f"Expected a schedule with start times, not {show(value)}. Replanning needs the old one as initial."
        )
    return schedule


def with_actuals(instance: Instance, actuals: Mapping[tuple[str, int], Actual]) -> Instance:
    """Return the instance in which work is as far as its own table reports. Its present is the last time that is named.

    `replan` knows the true present, and starts again from the reports and the instance without them.
    """
    plant = plant_of(instance)
    facts = {plant.number[key]: timed(instance, actual) for key, actual in actuals.items() if actual != NOTHING}
    now = max(
        (time for fact in facts.values() if fact.start is not None for time in fact[:2] if time is not None),
        default=None,
    )
    past = Past(instance, worked(instance, facts, {}), now or 0)
    for number in sorted(facts, key=lambda k: (facts[k].start is None, facts[k].start or 0, k)):
        fact, choice, step = facts[number], past.choice(number, None), past.steps[number][1]
        left, name = work_left(fact, choice), label(*plant.steps[number])
        if fact.start is not None and past.overlaps(number) and not fact.done:
            step["duration"] = choice.duration if left is None else plain(left)
        elif fact.start is not None:
            past.still_needs |= {} if left is None else {number: plain(left)}
            if len(plant.choices[number]) > 1:
                message = f"{name} has started, on {show(choice.machine)} unless the old plan names another."
                warnings.warn(message, InputWarning, stacklevel=2)
            past.start(
                number,
                choice,
                fact.start,
                fact.end if left is None else past.hours(number, choice).end_of(now or 0, left),
            )
        elif left is not None:
            step["duration"] = plain(left)
    kept = past.kept(number for number, fact in facts.items() if fact.done)
    tracked, bare = (
        past.instance_at(None if now is None else plain(now), kept),
        Past(instance).instance_at(instance.now, kept),
    )
    reports = {new: facts[old] for new, old in enumerate(kept) if old in facts}
    set_progress(tracked, still_needs_of(tracked), tracked=now is not None)
    object.__setattr__(tracked, "_reports", (bare, reports))
    return tracked


def without_reports(instance: Instance) -> tuple[Instance, Mapping[int, Actual]]:
    return instance._reports or (instance, {})


def _pin(past: Past, number: int, planned: Placement, now: float | None) -> None:
    name, choice = label(*past.plant.steps[number]), past.plant.choice_on(number, planned.machine)
    if planned.start < (now or 0) or (choice is None and planned.machine is not None):
        cause = "its time has passed" if planned.start < (now or 0) else f"it cannot run on {show(planned.machine)}"
        warnings.warn(f"{name} is pinned, but {cause}. It is planned freely.", InputWarning, stacklevel=3)
        return
    job, step = past.steps[number]
    job.pop("rejection_cost", None)
    step.update(
        {} if choice is None else past.settled(number, past.plant.choices[number][choice]), fixed_start=planned.start
    )


def replan(instance: Instance, old: Plan | None, *, now: Time | None = None, stability: float = 0) -> Instance:
    """Return the instance in which what `old` started before `now` stays put.

    Nothing else is earlier, setups included.

    Each other operation of `old` costs `stability` per unit that it moves. Jobs and steps may have come or gone.
    One that is pinned in `old` keeps its start and its machine.
    A deadline that is out of reach by then becomes a due date with a high cost, with a warning.
    """
    check_instance(instance)
    stability = real_argument("stability", stability)
    if isinstance(now, str | datetime) and instance.calendar is None:
        raise InputError(f"now is {show(now)}, but the instance has no dates. Give a number.")
    time = Fields({"now": now}, lambda: "The replanning", ["now"], instance.calendar).time("now")
    schedule = None if old is None and not stability else in_own_time(instance, as_schedule(old))
    instance, reports = (instance, {}) if time is None else without_reports(instance)
    known = old_placements(instance, schedule) if schedule else {}
    if time is None:
        past = Past(instance)
    else:
        actuals = (schedule and schedule.actuals) or {}
        typed = {number: timed(instance, actuals[step[:2]]) for number, step in known.items() if step[:2] in actuals}
        reports = {k: merged(typed.get(k, NOTHING), reports.get(k, NOTHING)) for k in {*typed, *reports}}
        past = Morning(instance, known, reports, record_of(schedule) if schedule else None, exact(time)).settle()
    pins = pins_of(schedule) if schedule else frozenset()
    for number, (_, step) in enumerate(past.steps):
        if number not in past.ends and number in known and known[number][:2] in pins:
            _pin(past, number, known[number], time)
        if number not in past.ends and time is not None:
            step["earliest_start"] = max(time, step.get("earliest_start", time))
        if number not in past.ends and number in known and stability:
            step.update(planned_start=known[number].start, stability_cost=stability)
    replanned = past.instance_at(instance.now if time is None else time, past.kept(()))
    return replanned if time is None else within_reach(replanned, instance)


def as_it_stands(instance: Instance, schedule: Schedule) -> Schedule:
    """Return the schedule costed for the instance, after the past that it records, if any."""
    schedule = in_own_time(instance, schedule)
    if (record := record_of(schedule)) is None:
        return replace(costed(instance, schedule.operations), _pins=pins_of(schedule))
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        replanned = replan(instance, replace(schedule, actuals=None, _pins=frozenset()), now=record.as_of)
    steps, known = replanned.operations, old_placements(replanned, schedule)
    placements = tuple(step._replace(index=steps[number][1]) for number, step in known.items())
    return replace(costed(replanned, placements), _record=record, _pins=pins_of(schedule))
