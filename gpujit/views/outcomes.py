"""How each job and operation fares in a schedule: what tables, charts and summaries show."""

from collections import defaultdict
from typing import Any, NamedTuple

from gpujit.errors import InputError
from gpujit.instance import Instance, plant_of
from gpujit.model import Due
from gpujit.model.hours import OpenTime
from gpujit.model.numbers import Exact, plain
from gpujit.model.plant import unit_names
from gpujit.model.runs import Run, due_costs, in_turn, is_past, open_time, run_of, setups_along
from gpujit.text.words import figure, length_text
from gpujit.timetable import Timetable

Runs = dict[tuple[str, int], Run]
WORTH_SHOWING = 0.25  # A wider gap says more about the bound than about the schedule.


class Outcome(NamedTuple):
    job: str
    last: int  # the index of its last operation
    start: float
    end: float
    due: Due | None
    early_by: float
    late_by: float
    cost: float  # of all its due dates


class Bar(NamedTuple):
    lane: int
    job: str
    step: int
    start: float
    end: float
    setup: float  # just before the start
    setup_start: float
    pieces: list[tuple[float, float]]  # of work, between pauses
    family: str
    due: Due | None
    status: str  # "early", "late" or "on time": by its own due date, or else by its job's


def instance_of(schedule: Timetable) -> Instance:
    if schedule.instance is None:
        raise InputError("This schedule does not know its instance. Read it with gpujit.read_schedule(path, instance).")
    return schedule.instance


def _misses(due: Due | None, end: Exact, shop: OpenTime) -> tuple[float, float]:
    if due is None:
        return 0, 0
    return plain(max(0, open_time(shop, end, due.opens))), plain(max(0, open_time(shop, due.closes, end)))


def _status(early: float, late: float) -> str:
    return "late" if late else "early" if early else "on time"


def runs_of(schedule: Timetable) -> Runs:
    plant = plant_of(instance_of(schedule))
    known = (step for step in schedule.operations if (step.job, step.index) in plant.number)
    return {(step.job, step.index): run_of(plant, step, listed) for listed, step in enumerate(known)}


def job_outcomes(schedule: Timetable, runs: Runs | None = None) -> list[Outcome]:
    if schedule.instance is None:
        return []
    runs, shop, outcomes = runs or runs_of(schedule), plant_of(schedule.instance).shop, []
    for job in schedule.instance.jobs:
        if all((job.name, index) in runs for index in range(len(job.operations))):
            last = len(job.operations) - 1
            end, due = runs[job.name, last].end, job.due or job.operations[last].due
            dated = [(step.due, runs[job.name, k].end) for k, step in enumerate(job.operations)] + [(job.due, end)]
            cost = plain(sum(sum(due_costs(each, time, shop)) for each, time in dated if each))
            start = plain(runs[job.name, 0].start)
            outcomes.append(Outcome(job.name, last, start, plain(end), due, *_misses(due, end, shop), cost))
    return outcomes


def machine_runs(schedule: Timetable, runs: Runs) -> dict[str, list[tuple[Run, Exact]]]:
    """Each machine's operations in turn, with their setups. Machines of a kind are side by side."""
    instance, by_machine = instance_of(schedule), defaultdict(list)
    plant = plant_of(instance)
    for run in runs.values():
        by_machine[run.choice.machine].append(run)
    kinds = dict.fromkeys(plant.machines[each.machine] for own in plant.distinct_choices.values() for each in own)
    machines = [name for kind in kinds for name in unit_names(kind)]
    if all(name.isdecimal() for name in machines):
        machines.sort(key=int)
    found = {}
    for name in machines:
        own = in_turn(plant, by_machine[name], instance.now)
        setups = setups_along(plant, own)
        for k in (k for k, run in enumerate(own) if is_past(run.operation, instance.now)):
            gap = open_time(plant.hours[name], own[k - 1].end if k else plant_of(instance).origin, own[k].start)
            setups[k] = min(setups[k], max(0, gap))
        found[name] = list(zip(own, setups, strict=True))
    return found


def bars(schedule: Timetable) -> tuple[list[str], list[Bar]]:
    """The machines' names, and the bars of a Gantt chart, lane by lane."""
    plant, runs = plant_of(instance_of(schedule)), runs_of(schedule)
    statuses = {each.job: _status(each.early_by, each.late_by) for each in job_outcomes(schedule, runs)}
    on, found = machine_runs(schedule, runs), []
    for lane, (name, own) in enumerate(on.items()):
        hours = plant.hours[name]
        for run, setup in own:
            job, start, end = run.job, plain(run.start), plain(run.end)
            due = run.operation.due or (job.due if run.step == len(job.operations) - 1 else None)
            status = _status(*_misses(due, run.end, plant.shop)) if due else statuses.get(job.name, "on time")
            pieces = [(plain(a), plain(b)) for a, b in hours.stretches(run.start, run.end)] or [(start, end)]
            setup_start = plain(hours.clock(hours.elapsed(run.start) - setup)) if setup else start
            family = "" if run.operation.family == job.name else run.operation.family
            found.append(
                Bar(lane, job.name, run.step, start, end, plain(setup), setup_start, pieces, family, due, status)
            )
    return list(on), found


def lateness_text(outcomes: list[Outcome], instance: Instance, most: int = 5) -> str:
    """What a planner asks first."""
    late, jobs = sorted((each for each in outcomes if each.late_by), key=lambda each: -each.late_by), len(outcomes)
    if not late:
        return f"None of the {jobs} jobs is late." if jobs != 1 else "The job is not late."
    named = [f"{each.job} by {length_text(each.late_by, instance.calendar, instance.hours)}" for each in late[:most]]
    named += [f"and {len(late) - most} more by less"] * (len(late) > most)
    return f"{len(late)} of {jobs} jobs {'is' if len(late) == 1 else 'are'} late: {', '.join(named)}."


def gap_text(result: Any) -> str:
    if result.feasible and not result.optimally_timed:
        return "There was no time to find the best times for this order. A longer time limit may lower the cost."
    if not result.feasible or result.gap > WORTH_SHOWING:
        return ""
    return (
        f"Gap {result.gap:.2%}: no schedule costs less than {figure(result.bound)}."
        if result.gap
        else "This is optimal."
    )
