"""How each job and operation fares in a schedule: what tables, charts and summaries show."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from gpujit.checker import Run, due_costs, open_time, run_of, setups_along
from gpujit.errors import InputError
from gpujit.instance import Instance, plant_of
from gpujit.model import Calendar, Due
from gpujit.model.hours import OpenTime
from gpujit.model.numbers import Exact, plain
from gpujit.model.plant import unit_names
from gpujit.schedule import Schedule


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


def instance_of(schedule: Schedule) -> Instance:
    if schedule.instance is None:
        raise InputError("This schedule does not know its instance. Read it with gpujit.read_schedule(path, instance).")
    return schedule.instance


def _misses(due: Due | None, end: Exact, shop: OpenTime) -> tuple[float, float]:
    if due is None:
        return 0, 0
    return plain(max(0, open_time(shop, end, due.opens))), plain(max(0, open_time(shop, due.closes, end)))


def _status(early: float, late: float) -> str:
    return "late" if late else "early" if early else "on time"


def _runs(schedule: Schedule) -> dict[tuple[str, int], Run]:
    plant = plant_of(instance_of(schedule))
    known = (step for step in schedule.operations if (step.job, step.index) in plant.number)
    return {(step.job, step.index): run_of(plant, step, listed) for listed, step in enumerate(known)}


def job_outcomes(schedule: Schedule) -> list[Outcome]:
    if schedule.instance is None:
        return []
    runs, shop, outcomes = _runs(schedule), plant_of(schedule.instance).shop, []
    for job in schedule.instance.jobs:
        if all((job.name, index) in runs for index in range(len(job.operations))):
            last = len(job.operations) - 1
            end, due = runs[job.name, last].end, job.due or job.operations[last].due
            dated = [(step.due, runs[job.name, k].end) for k, step in enumerate(job.operations)] + [(job.due, end)]
            cost = plain(sum(sum(due_costs(each, time, shop)) for each, time in dated if each))
            start = plain(runs[job.name, 0].start)
            outcomes.append(Outcome(job.name, last, start, plain(end), due, *_misses(due, end, shop), cost))
    return outcomes


def bars(schedule: Schedule) -> tuple[list[str], list[Bar]]:
    """The machines' names, and the bars of a Gantt chart, lane by lane."""
    plant, by_machine = plant_of(instance_of(schedule)), defaultdict(list)
    statuses = {each.job: _status(each.early_by, each.late_by) for each in job_outcomes(schedule)}
    for run in sorted(_runs(schedule).values(), key=lambda run: run[:3]):
        by_machine[run.choice.machine].append(run)
    kinds = dict.fromkeys(plant.machines[choice.machine] for choices in plant.choices for choice in choices)
    machines = [name for kind in kinds for name in unit_names(kind)]
    if all(name.isdecimal() for name in machines):
        machines.sort(key=int)
    found = []
    for lane, name in enumerate(machines):
        runs, hours = by_machine[name], plant.hours[name]
        for run, setup in zip(runs, setups_along(plant.machines[name], runs), strict=True):
            job, start, end = run.job, plain(run.start), plain(run.end)
            due = run.operation.due or (job.due if run.step == len(job.operations) - 1 else None)
            status = _status(*_misses(due, run.end, plant.shop)) if due else statuses.get(job.name, "on time")
            pieces = [(plain(a), plain(b)) for a, b in hours.stretches(run.start, run.end)] or [(start, end)]
            setup_start = plain(hours.clock(hours.elapsed(run.start) - setup)) if setup else start
            family = "" if run.operation.family == job.name else run.operation.family
            found.append(
                Bar(lane, job.name, run.step, start, end, plain(setup), setup_start, pieces, family, due, status)
            )
    return machines, found


def figure(value: float) -> str:
    """A number for people to read."""
    return f"{value:.10g}" if abs(value) < 1e10 else f"{value:.0f}"


def when(time: float, calendar: Calendar | None) -> str:
    if calendar is None:
        return figure(time)
    moment = calendar.date_of(time).replace(tzinfo=None)
    return moment.isoformat(" ", "seconds" if moment.second else "minutes")


def briefly(time: float, calendar: Calendar | None) -> str:
    """Without the year in which the plan starts."""
    return when(time, calendar).removeprefix(f"{calendar.start.year}-") if calendar else figure(time)


def due_text(due: Due | None, calendar: Calendar | None, form: Callable[[float, Calendar | None], str] = when) -> str:
    return "" if due is None else " to ".join(form(time, calendar) for time in dict.fromkeys((due.opens, due.closes)))


def gap_text(result: Any) -> str:
    if result.gap == 0:
        return "This is optimal."
    if result.bound == 0:
        return "Gap 100%: no lower bound above 0 was found. This may still be the best schedule."
    return f"Gap {result.gap:.2%}: no schedule costs less than {result.bound:.7g}."
