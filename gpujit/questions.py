"""A planner's questions: when could a new order be done, and how do two plans differ? Only the commands are public."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

from gpujit.checker import costed
from gpujit.errors import InputError, InputWarning, show, suggest
from gpujit.instance import Instance, notes_of, plant_of, set_notes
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
SEARCH_SHARE = 0.5  # of the time goes to the date, and the rest to a plan that has it and changes little


def ends_in(instance: Instance, plan: Schedule) -> dict[str, float]:
    """By job, as the plan states them, since it may have been made with other hours."""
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
    set_notes(changed, notes_of(instance))
    return changed


def _only_aim(instance: Instance, name: str) -> dict[str, Any]:
    """The instance's dictionary, with no cost but on one job's end."""
    data = instance.to_dict()
    steps = [step for job in data["jobs"] for step in job["operations"]]
    for owner in (data, *data.get("machines", ()), *data["jobs"], *steps):
        for key in COSTS:
            owner.pop(key, None)
    next(job for job in data["jobs"] if job["name"] == name).update(flow_cost=1, rejection_cost=None)
    return data


def _limits(instance: Instance, ends: dict[str, float]) -> dict[str, float]:
    """Return by job the later of its end and its due date."""
    dues = {job.name: job.due or job.operations[-1].due for job in instance.jobs}
    return {job: max(end, due.closes) if (due := dues.get(job)) else end for job, end in ends.items()}


def quote(instance: Instance, plan: Schedule, name: str, now: float | None, **search: Any) -> Schedule:
    """A plan in which a new job ends as early as can be found, and no other after both its due date and its old end."""
    jobs, ends, record = {job.name: job for job in instance.jobs}, ends_in(instance, plan), record_of(plan)
    if name not in jobs or name in ends:
        advice = "It is in the plan already." if name in ends else suggest(name, jobs.keys() - ends.keys() or jobs)
        raise InputError(f"JOB is {show(name)}. It must be one that the orders have and the plan lacks. {advice}")
    now = record.as_of if now is None and record else now
    today = replan(instance, plan, now=now)
    seconds = checked_limits(search["time_limit"], search["max_iterations"], None).seconds
    search |= {"initial": replace(plan, _pins=frozenset()), "time_limit": seconds and SEARCH_SHARE * seconds}
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # The plan lacks a job, as it should.
        limits = _limits(today, ends)
        if not (soonest := solve(_with(today, _only_aim(today, name), limits), **search).schedule).feasible:
            # Something has happened since the plan was made. Its jobs then keep the ends that they can still have.
            kept = (number for number, (job, _) in enumerate(today.operations) if job.name in ends)
            data = only(today.to_dict(), kept)
            jobs_kept = [job | {"rejection_cost": None} for job in data["jobs"]]
            others = Instance(data | {"jobs": jobs_kept, "now": today.now}, today.source)
            search["initial"] = mended = solve(held_still(others, plan), **search).schedule
            limits = _limits(today, {job: max(end, ends[job]) for job, end in ends_in(others, mended).items()})
            soonest = solve(_with(today, _only_aim(today, name), limits), **search).schedule
        if not soonest.feasible:
            broken = costed(today, soonest.operations).violations
            cause = broken[0] if broken else f"{show(name)} can keep its own rules only if another job ends later"
            raise InputError(f"No plan was found in which the other jobs keep their ends: {cause}.")
        still = _with(today, held_still(today, plan).to_dict(), limits | {name: ends_in(today, soonest)[name]})
        mixed = (*plan.operations, *(step for step in soonest.operations if step.job not in ends))
        for start in (replace(soonest, operations=mixed), soonest):
            search |= {"initial": start, "time_limit": seconds and (1 - SEARCH_SHARE) * seconds / 2}
            if (best := solve(still, **search).schedule).feasible:
                break
    operations = (best if best.feasible else soonest).operations
    past = Record(now, vars(today).get("_still_needs") or {}) if now and operations[0].start < now else None
    return replace(costed(today, operations), _record=past, _pins=pins_of(plan))


class Difference(NamedTuple):
    """None where a plan lacks the job."""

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
