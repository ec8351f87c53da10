"""What each machine does in turn, and what has changed since the last plan."""

import re
from collections.abc import Callable
from typing import Any

from gpujit.instance import Instance, notes_of, plant_of
from gpujit.model.numbers import exact, plain
from gpujit.model.plant import label
from gpujit.replanning.matching import old_placements
from gpujit.schedule import Schedule
from gpujit.views.outcomes import bars, instance_of

OWN_HEADERS = "Machine", "Job", "Step", "Family", "Setup", "Set up at", "Starts", "Ends"
Period = tuple[float, float]


def step_name(instance: Instance, job: str, index: int) -> Any:
    """The planner's own number for a step, or else its place in the route, from 0."""
    steps = notes_of(instance).steps
    return index if not steps or (own := steps[plant_of(instance).number[job, index]]) is None else own


def work_rows(
    schedule: Schedule, form: Callable[[float], Any] | None = None, period: Period | None = None
) -> list[dict[str, Any]]:
    """A row for each operation, machine by machine. The headers are not a schedule's, so a reader passes them over."""
    (machines, found), instance = bars(schedule), instance_of(schedule)
    form, numbers = form or (schedule.calendar.date_of if schedule.calendar else plain), plant_of(instance).number
    own = {
        f"Own {title}" if title in OWN_HEADERS or re.search("(?i)start|begin", title) else title: cells
        for title, cells in notes_of(instance).columns.items()
    }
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
            "Setup": bar.setup or None,
            "Set up at": form(bar.setup_start) if bar.setup else None,
            "Starts": form(bar.start),
            "Ends": form(bar.end),
        }
        for bar in found
        if period is None or (bar.setup_start < period[1] and (bar.end > period[0] or bar.start >= period[0]))
    ]


def moves_of(old: Schedule, new: Schedule) -> tuple[list[tuple[str, float, str | None]], int, int]:
    """What moved, the farthest first, with by how much and any new machine; and the numbers of new and gone."""
    instance = instance_of(new)
    plant, known, moved = plant_of(instance), old_placements(instance, old), []
    for step in new.operations:
        number = plant.number[step.job, step.index]
        if before := known.get(number):
            shift, machine = (
                plain(exact(step.start) - exact(before.start)),
                step.machine if before.machine not in (None, step.machine) else None,
            )
            moved += [(label(*plant.steps[number]), shift, machine)] * bool(shift or machine)
    return (
        sorted(moved, key=lambda each: -abs(each[1])),
        len(plant.steps) - len(known),
        len(old.operations) - len(known),
    )
