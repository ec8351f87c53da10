"""What each machine, person and tool does in turn, and when each order is done."""

import re
from collections.abc import Callable, Iterator
from itertools import groupby
from operator import methodcaller
from typing import Any

from gpujit.instance import Instance, notes_of, plant_of
from gpujit.model.numbers import plain
from gpujit.schedule import Schedule
from gpujit.text.words import length_text, to_the_minute
from gpujit.views.outcomes import bars, instance_of, job_outcomes, machine_runs, resources_by_step, roster_of, runs_of

OWN_HEADERS = "Machine", "Job", "Step", "Family", "With", "Setup", "Set up at", "Starts", "Ends", "Due"
Period = tuple[float, float]


def step_name(instance: Instance, job: str, index: int) -> Any:
    """Return the planner's own number for a step, or else its place in the route, from 0."""
    steps = notes_of(instance).steps
    return index if not steps or (own := steps[plant_of(instance).number[job, index]]) is None else own


def _to_the_minute(schedule: Schedule, form: Callable[[float], Any] | None) -> Callable[[float], Any]:
    shown = form or (schedule.calendar.date_of if schedule.calendar else plain)
    return lambda time: shown(to_the_minute(time, schedule.calendar))


def order_rows(schedule: Schedule, form: Callable[[float], Any] | None = None) -> list[dict[str, Any]]:
    """Return a row for each job, with those of the planner's own columns that are the same for all its steps."""
    instance, form = instance_of(schedule), _to_the_minute(schedule, form)
    firsts = [k - index for k, (_, index) in enumerate(instance.operations)]
    own = {
        t: cells
        for t, cells in _own_columns(instance).items()
        if all(cells[k] == cells[f] for k, f in enumerate(firsts))
    }
    return [
        {
            "Job": each.job,
            **{title: cells[plant_of(instance).number[each.job, 0]] or None for title, cells in own.items()},
            "Due": each.due and form(each.due.closes),
            "Starts": form(each.start),
            "Ends": form(each.end),
            **{
                title: length_text(by, instance.calendar, instance.hours) if by else None
                for title, by in (("Early by", each.early_by), ("Late by", each.late_by))
            },
        }
        for each in sorted(job_outcomes(schedule), key=lambda each: each.end)
    ]


def _own_columns(instance: Instance) -> dict[str, Any]:
    return {
        f"Own {title}" if title in OWN_HEADERS or re.search("(?i)start|begin", title) else title: cells
        for title, cells in notes_of(instance).columns.items()
    }


def work_rows(
    schedule: Schedule, form: Callable[[float], Any] | None = None, period: Period | None = None
) -> list[dict[str, Any]]:
    """Return a row for each operation, machine by machine.

    The headers are not a schedule's, so a reader passes them over.
    """
    (machines, found), instance = bars(schedule), instance_of(schedule)
    form, numbers = _to_the_minute(schedule, form), plant_of(instance).number
    dues = {job.name: due.closes for job in instance.jobs if (due := job.due or job.operations[-1].due)}
    own, resources = _own_columns(instance), resources_by_step(schedule)
    return [
        {
            "Machine": machines[bar.lane],
            "Job": bar.job,
            "Step": step_name(instance, bar.job, bar.step),
            **{
                title: None if (cell := cells[numbers[bar.job, bar.step]]) == "" else cell
                for title, cells in own.items()
            },
            "Family": bar.family or None,
            **({"With": ", ".join(resources[bar.job, bar.step]) or None} if resources else {}),
            "Setup": bar.setup or None,
            "Set up at": form(bar.setup_start) if bar.setup else None,
            "Starts": form(bar.start),
            "Ends": form(bar.end),
            "Due": form(dues[bar.job]) if bar.job in dues else None,
        }
        for bar in found
        if period is None or (bar.setup_start < period[1] and (bar.end > period[0] or bar.start >= period[0]))
    ]


def duty_rows(
    schedule: Schedule, form: Callable[[float], Any] | None = None, period: Period | None = None
) -> list[dict[str, Any]]:
    """Return a row for each stretch of work of each person, crew and tool."""
    instance, form = instance_of(schedule), _to_the_minute(schedule, form)
    if not (plant := plant_of(instance)).has_needs:
        return []
    duties, places = roster_of(schedule, machine_runs(schedule, runs_of(schedule))).duties, list(plant.staff.counts)
    return [
        {
            "Who or what": duty.resource,
            "How many": duty.units if plant.staff.counts[duty.resource] > 1 else None,
            "Task": "set up" if duty.claim.is_setup else "run",
            "At": duty.claim.run.choice.machine,
            "Jobs": ", ".join(plant.steps[number][0].name for number in duty.claim.run.load),
            "Step": step_name(instance, duty.claim.run.job.name, duty.claim.run.step),
            "Starts": form(plain(duty.begin)),
            "Ends": form(plain(duty.end)),
        }
        for duty in sorted(duties, key=lambda duty: (places.index(duty.resource), duty.begin))
        if period is None or (duty.begin < period[1] and duty.end > period[0])
    ]


def all_work_lists(
    schedule: Schedule, form: Callable[[float], Any], period: Period | None
) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """Yield the work list of each machine, and then that of each resource."""
    for rows, key in ((work_rows, "Machine"), (duty_rows, "Who or what")):
        for name, own in groupby(rows(schedule, form, period), methodcaller("pop", key)):
            yield name, list(own)
