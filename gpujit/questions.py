"""A planner's questions: when could a new order be done, and how do two plans differ? Only the commands are public."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

from gpujit.checker import costed
from gpujit.errors import InputError, InputWarning, show, suggest
from gpujit.instance import Instance, notes_of, plant_of, set_notes, still_needs_of
from gpujit.model.keys import DUE_KEYS
from gpujit.model.numbers import plain
from gpujit.model.records import Record
from gpujit.model.runs import open_time, run_of
from gpujit.model.subsets import only
from gpujit.replanning import replan
from gpujit.replanning.stillness import held_still
from gpujit.schedule import Schedule
from gpujit.solver import checked_limits, solve
from gpujit.timetable import pins_of, record_of

COSTS = (
    *DUE_KEYS,
    "flow_cost",
    "holding_cost",
    "processing_cost",
    "planned_start",
    "stability_cost",
    "makespan_cost",
    "idle_cost",
    "setup_cost",
    "links",
)
WHOLE = "(the whole order)"
SEARCH_SHARE = 0.5  # of the time goes to the date, and the rest to a plan that has it and changes little


def ends_in(instance: Instance, plan: Schedule) -> dict[str, float]:
    """Return the jobs' ends as the plan states them, since it may have been made with other hours."""
    plant, ends = plant_of(instance), dict[str, float]()
    for step in plan.operations:
        is_open = step.end is None and step[:2] in plant.number
        end = plain(run_of(plant, step, 0).end) if is_open else step.start if step.end is None else step.end
        ends[step.job] = max(end, ends.get(step.job, end))
    return ends


def _with(instance: Instance, data: dict[str, Any], deadlines: dict[str, float]) -> Instance:
    for job in (job for job in data["jobs"] if job["name"] in deadlines):
        job.pop("rejection_cost", None)
        job["deadline"] = min(deadlines[job["name"]], job.get("deadline", deadlines[job["name"]]))
    changed = Instance({**data, "now": instance.now}, instance.source)
    set_notes(
        changed, notes_of(instance).of([min(k, len(instance.operations) - 1) for k in range(len(changed.operations))])
    )
    return changed


def lines_of(instance: Instance, plan: Schedule, name: str) -> list[str]:
    """Return the job with a name, or else the lines of that order which the plan lacks, such as "N2/Gate"."""
    jobs, planned = [job.name for job in instance.jobs], {step.job for step in plan.operations}
    lines = [name] if name in jobs else [job for job in jobs if job.startswith(f"{name}/")]
    if not (new := [line for line in lines if line not in planned]):
        advice = "It is in the plan already." if lines else suggest(name, set(jobs) - planned or jobs)
        raise InputError(f"JOB is {show(name)}. It must be one that the orders have and the plan lacks. {advice}")
    return new


def _only_aim(instance: Instance, lines: list[str]) -> dict[str, Any]:
    """Return the instance's dictionary, with no cost but on the end of some jobs. Several get a last step in common."""
    data = instance.to_dict()
    steps = [step for job in data["jobs"] for step in job["operations"]]
    for owner in (data, *data.get("machines", ()), *data["jobs"], *steps):
        for key in COSTS:
            owner.pop(key, None)
    for job in (job for job in data["jobs"] if job["name"] in lines):
        job.update(flow_cost=int(len(lines) == 1), rejection_cost=None)
    if len(lines) > 1:
        step = {"machine": WHOLE, "duration": 0}
        data["jobs"].append({"name": WHOLE, "after": lines, "flow_cost": 1, "operations": [step]})
    return data


def _limits(instance: Instance, ends: dict[str, float]) -> dict[str, float]:
    """Return by job the later of its end and its due date."""
    dues = {job.name: job.due or job.operations[-1].due for job in instance.jobs}
    return {job: max(end, due.closes) if (due := dues.get(job)) else end for job, end in ends.items()}


def _soonest(today: Instance, lines: list[str], limits: dict[str, float], search: dict[str, Any]) -> Schedule:
    found = solve(_with(today, _only_aim(today, lines), limits), **search).schedule
    return replace(found, operations=tuple(step for step in found.operations if step.job != WHOLE))


def quote(instance: Instance, plan: Schedule, name: str, now: float | None, **search: Any) -> Schedule:
    """Return a plan in which a new job ends as early as can be found.

    No other ends after both its due date and its old end.
    """
    lines, ends, record = lines_of(instance, plan, name), ends_in(instance, plan), record_of(plan)
    now = record.as_of if now is None and record else now
    today = replan(instance, plan, now=now)
    seconds = checked_limits(search["time_limit"], search["max_iterations"], None).seconds
    search |= {"initial": replace(plan, _pins=frozenset()), "time_limit": seconds and SEARCH_SHARE * seconds}
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # The plan lacks a job, as it should.
        limits = _limits(today, ends)
        if not (soonest := _soonest(today, lines, limits, search)).feasible:
            # Something has happened since the plan was made. Its jobs then keep the ends that they can still have.
            kept = (number for number, (job, _) in enumerate(today.operations) if job.name in ends)
            data = only(today.to_dict(), kept)
            jobs_kept = [job | {"rejection_cost": None} for job in data["jobs"]]
            others = Instance(data | {"jobs": jobs_kept, "now": today.now}, today.source)
            search["initial"] = mended = solve(held_still(others, plan), **search).schedule
            limits = _limits(today, {job: max(end, ends[job]) for job, end in ends_in(others, mended).items()})
            soonest = _soonest(today, lines, limits, search)
        if not soonest.feasible:
            broken = costed(today, soonest.operations).violations
            cause = broken[0] if broken else f"{show(name)} can keep its own rules only if another job ends later"
            raise InputError(f"No plan was found in which the other jobs keep their ends: {cause}.")
        end = max(map(ends_in(today, soonest).__getitem__, lines))
        still = _with(today, held_still(today, plan).to_dict(), limits | dict.fromkeys(lines, end))
        mixed = (*plan.operations, *(step for step in soonest.operations if step.job not in ends))
        for start in (replace(soonest, operations=mixed), soonest):
            search |= {"initial": start, "time_limit": seconds and (1 - SEARCH_SHARE) * seconds / 2}
            if (best := solve(still, **search).schedule).feasible:
                break
    operations = (best if best.feasible else soonest).operations
    past = Record(now, still_needs_of(today)) if now and operations[0].start < now else None
    return replace(costed(today, operations), _record=past, _pins=pins_of(plan))


class Difference(NamedTuple):
    """How a job fares in two plans. A field is None where a plan lacks the job."""

    job: str
    end: float | None
    other_end: float | None
    late_by: float | None
    other_late_by: float | None


def compare(instance: Instance, plan: Schedule, other: Schedule) -> list[Difference]:
    both, shop = (ends_in(instance, plan), ends_in(instance, other)), plant_of(instance).shop
    dues = {job.name: job.due or job.operations[-1].due for job in instance.jobs}

    def late_by(job: str, end: float | None) -> float | None:
        return None if end is None else plain(max(0, open_time(shop, due.closes, end))) if (due := dues.get(job)) else 0

    ends = {job: (both[0].get(job), both[1].get(job)) for job in (*dues, *both[0], *both[1])}
    return [Difference(job, a, b, late_by(job, a), late_by(job, b)) for job, (a, b) in ends.items()]
