"""An explanation in words and in rows, for the terminal, the page and the workbook."""

from typing import Any

from gpujit.explanation import Explainer, Late, Load, Wait
from gpujit.instance import Instance, plant_of
from gpujit.model import Calendar
from gpujit.model.runs import open_time
from gpujit.schedule import Schedule
from gpujit.text.words import briefly, length_text

MOST_LATE, MOST_BEHIND, MOST_NAMED = 500, 100, 6


def load_row(load: Load, calendar: Calendar | None) -> dict[str, Any]:
    unit = f" ({calendar.unit})" if calendar else ""
    times = {f"{name}{unit}": round(time, 2) for name, time in zip(("Work", "Setup", "Open"), load[1:], strict=True)}
    return {"Machine": load.machine, **times, "Busy (%)": round(100 * (load.work + load.setup) / (load.open or 1))}


def week_rows(explainer: Explainer) -> list[dict[str, Any]]:
    """Return a row for each person or tool and each week in which it is there or in use."""
    weeks, calendar = explainer.weeks(), explainer.instance.calendar
    loads = sorted((k, monday, load) for monday, own in weeks.items() for k, load in enumerate(own) if any(load[1:]))
    rows = ((load_row(load, calendar), monday) for _, monday, load in loads)
    return [{"Resource": row.pop("Machine"), "Week of": str(monday), **row} for row, monday in rows]


def _wait_text(wait: Wait, instance: Instance) -> str:
    names = ", ".join(wait.behind[:MOST_NAMED]) + " and others" * (len(wait.behind) > MOST_NAMED)
    if any(wait.machine == each.name for each in instance.materials):
        cause = f"which {names} had taken" if names else "which had not come"
    elif names:
        cause = f"behind {names}"
    else:
        is_resource = wait.machine in plant_of(instance).staff.counts
        cause = "which was not there" if is_resource else "which was idle, closed or being set up"
    return f"{length_text(wait.time, instance.calendar, instance.hours)} for {wait.machine}, {cause}"


def verdict(explainer: Explainer, late: Late) -> tuple[bool, str]:
    """Return whether the job could have been on time at all, and that in words."""
    job, calendar = explainer.jobs[late.job], explainer.instance.calendar
    due, shop = job.due or job.operations[-1].due, explainer.plant.shop
    could = due is None or open_time(shop, due.closes, late.earliest) <= 0
    now = explainer.instance.now
    since = f" from {briefly(now, calendar)} on" if now else ""
    alone = f"the shop to itself{since} it would end at {briefly(late.earliest, calendar)}"
    if could:
        return True, f"With {alone}, on time."
    return False, f"It {'cannot be' if now else 'could not have been'} on time: even with {alone}."


def waits_text(explainer: Explainer, late: Late) -> list[str]:
    """Say what a job has waited for. What was full for longest comes first."""
    waits = sorted(explainer.waits(explainer.jobs[late.job], MOST_BEHIND), key=lambda pair: -pair[1])
    return [_wait_text(wait, explainer.instance) for wait, _ in waits]


def reason_rows(schedule: Schedule, form: Any = None) -> dict[str, list[dict[str, Any]]]:
    """Return the machines' workload, and the latest jobs. `form` turns a time into what is shown."""
    explainer, calendar = Explainer(schedule), schedule.calendar
    form = form or (calendar.date_of if calendar else float)
    late = [explainer.account(*each, 1) for each in explainer.late_jobs()[:MOST_LATE]]
    rows = [
        {
            "Job": each.job,
            "Late by": length_text(each.by, calendar, explainer.instance.hours),
            "Earliest alone": form(each.earliest),
            "Could be on time": "yes" if verdict(explainer, each)[0] else "no",
            "Waited": "; ".join(waits_text(explainer, each)[:50]) or "for nothing",
        }
        for each in late
    ]
    weeks = {"load by week": own} if (own := week_rows(explainer)) else {}
    return {"load": [load_row(each, calendar) for each in explainer.load()], **weeks, "late": rows}
