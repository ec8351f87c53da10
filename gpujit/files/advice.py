"""What a planner should know about how the hours were understood."""

import warnings

from gpujit.errors import InputWarning, show, some
from gpujit.files.weeks import week_text
from gpujit.instance import Instance, plant_of
from gpujit.model import Hours, Machine, Resource
from gpujit.model.hours import OpenTime
from gpujit.model.numbers import exact
from gpujit.model.plant import ROUND_THE_CLOCK
from gpujit.text.words import period_text


def _warn(instance: Instance, message: str) -> None:
    warnings.warn(f"{instance.source}: {message}", InputWarning, stacklevel=4)


def account_of_hours(instance: Instance) -> list[str]:
    """Return a line for each week, and for the closures and overtime. Hours that have no effect get a warning."""
    owners: dict[Hours, list[str]] = {instance.hours: ["the shop"]} if instance.hours else {}
    calendars: tuple[Machine | Resource, ...] = (*instance.machines, *instance.resources)
    for machine in calendars:
        if machine.hours:
            owners.setdefault(machine.hours, []).append(machine.name)
        if machine.open and not (machine.hours or instance.hours):
            _warn(instance, f"the open periods of {show(machine.name)} change nothing, since it has no hours.")
    for hours, names in owners.items() if instance.hours else ():
        both, own = (OpenTime(instance.calendar, weeks, ()) for weeks in ([hours, instance.hours or hours], [hours]))
        if both.weekly / both.week < own.weekly / own.week:
            _warn(
                instance,
                f"the hours of {', '.join(map(show, names))} reach beyond the shop's, and are cut. {ROUND_THE_CLOCK}",
            )
    plant = plant_of(instance)
    for person, (begin, end) in ((each, period) for each in instance.resources for period in each.open):
        if not any(hours.elapsed(exact(end)) > hours.elapsed(exact(begin)) for hours in plant.hours.values()):
            when = period_text(begin, end, instance.calendar)
            _warn(instance, f"the overtime of {show(person.name)}, {when}, changes nothing: no machine is open then.")
    if instance.open and not owners:
        _warn(instance, "the open periods change nothing, since the shop has no hours and is always open.")
    lines = [f"Hours of {', '.join(names)}: {week_text(hours)}." for hours, names in owners.items()]
    for key, title in (("closed", "Closed"), ("open", "Open beyond the hours")):
        whose = [("the shop", instance), *((each.name, each) for each in calendars)]
        periods = [
            f"{name} {period_text(begin, end, instance.calendar)}"
            for name, owner in whose
            for begin, end in getattr(owner, key)
        ]
        lines += [f"{title}: {some(periods, 8)}."] * bool(periods)
    steps = [] if plant.shop.always else [step for job in instance.jobs for step in job.operations]
    if any(step.min_wait for step in steps):
        lines.append(
            "Drying and other waits count only the shop's open time. With --round-the-clock they go on at night."
        )
    if any(step.max_wait is not None for step in steps):
        lines.append("A limit on a wait counts only the shop's open time. For a shelf life, give --round-the-clock.")
    return lines
