"""The default of `--stability`: small costs of moving, which steer the search and are no part of the result's cost."""

import statistics

from gpujit.instance import Instance, notes_of, plant_of, set_notes, set_progress, still_needs_of
from gpujit.model import UNITS
from gpujit.model.hours import working_day
from gpujit.model.numbers import exact
from gpujit.replanning.matching import old_placements
from gpujit.schedule import Schedule

NEAR_DAYS, NEAR_SHARE = 2, 0.25  # Without dates, what is near is that share of the old plan's rest.
NEAR_RATE, FAR_RATE = 0.1, 0.01  # of a typical job's rate, for moving all its steps


def _typical_rate(instance: Instance, length: float) -> float:
    """Return a typical cost for a unit of time. A late fee counts as spread over the `length` of the plan."""
    dues = (due for job in instance.jobs for due in (job.due, *(step.due for step in job.operations)) if due)
    rates = [rate for due in dues if (rate := due.tardiness_cost or due.earliness_cost or due.late_fee / (length or 1))]
    return statistics.median_low(rates) if rates else instance.makespan_cost / len(instance.jobs)


def _near_until(instance: Instance, now: float, end: float) -> float:
    if instance.calendar is None:
        return now + NEAR_SHARE * (end - now)
    shop, day = plant_of(instance).shop, working_day(instance.hours)[0] if instance.hours else UNITS["days"]
    return float(shop.clock(shop.elapsed(exact(now)) + exact(float(NEAR_DAYS * day / UNITS[instance.calendar.unit]))))


def held_still(instance: Instance, old: Schedule) -> Instance:
    """Return a replanned instance with costs for moving away from the old plan."""
    known, data, now = old_placements(instance, old), instance.to_dict(), instance.now or 0
    steps = [step for job in data["jobs"] for step in job["operations"]]
    last = max((each.start for each in known.values()), default=now)
    rate, until = (
        _typical_rate(instance, abs(last - now)) * len(instance.jobs) / len(steps),
        _near_until(instance, now, last),
    )
    for number, planned in known.items():
        if "fixed_start" not in steps[number] and "planned_start" not in steps[number]:
            cost = rate * (NEAR_RATE if planned.start < until else FAR_RATE)
            steps[number].update(planned_start=planned.start, stability_cost=float(f"{cost:.1g}"))
    still = Instance({**data, "now": instance.now}, instance.source)
    set_progress(still, still_needs_of(instance), tracked=instance.tracked)
    set_notes(still, notes_of(instance))
    return still
