"""An explanation in words and in rows, for the terminal, the page and the workbook."""

from typing import Any

from gpujit.explanation import Explainer, Late, Load, Wait
from gpujit.model import Calendar
from gpujit.model.runs import open_time
from gpujit.schedule import Schedule
from gpujit.text.words import briefly, length_text

MOST_LATE, MOST_BEHIND, MOST_NAMED = 500, 100, 6


def load_row(load: Load, calendar: Calendar | None) -> dict[str, Any]:
    unit = f" ({calendar.unit})" if calendar else ""
    times = {f"{name}{unit}": time for name, time in zip(("Work", "Setup", "Open"), load[1:], strict=True)}
    return {"Machine": load.machine, **times, "Busy (%)": round(100 * (load.work + load.setup) / (load.open or 1))}


def _wait_text(wait: Wait, calendar: Calendar | None) -> str:
    names = ", ".join(wait.behind[:MOST_NAMED]) + " and others" * (len(wait.behind) > MOST_NAMED)
    cause = f"behind {names}" if names else "which was idle, closed or being set up"
    return f"{length_text(wait.time, calendar)} for {wait.machine}, {cause}"


def verdict(explainer: Explainer, late: Late) -> tuple[bool, str]:
    """Whether the job could have been on time at all, and that in words."""
    job, calendar = explainer.jobs[late.job], explainer.instance.calendar
    due, shop = job.due or job.operations[-1].due, explainer.plant.shop
    could = due is None or open_time(shop, due.closes, late.earliest) <= 0
    now = explainer.instance.now
    since = f" from {briefly(now, calendar)} on" if now else ""
    alone = f"the shop to itself{since} it would end at {briefly(late.earliest, calendar)}"
    if could:
        return True, f"With {alone}, on time."
    return False, f"It {'cannot be' if now else 'could not have been'} on time: even with {alone}."


def waits_text(late: Late, calendar: Calendar | None) -> list[str]:
    return [_wait_text(wait, calendar) for wait in late.waits]


def reason_rows(schedule: Schedule, form: Any = None) -> dict[str, list[dict[str, Any]]]:
    """The machines' load, and the latest jobs. `form` turns a time into what is shown."""
    explainer, calendar = Explainer(schedule), schedule.calendar
    form, unit = form or (calendar.date_of if calendar else float), f" ({calendar.unit})" if calendar else ""
    late = [explainer.account(*each, MOST_BEHIND) for each in explainer.late_jobs()[:MOST_LATE]]
    rows = [
        {
            "Job": each.job,
            f"Late by{unit}": each.by,
            "Earliest alone": form(each.earliest),
            "Could be on time": "yes" if verdict(explainer, each)[0] else "no",
            "Waited": "; ".join(waits_text(each, calendar)[:50]) or "for nothing",
        }
        for each in late
    ]
    return {"load": [load_row(each, calendar) for each in explainer.load()], "late": rows}
