"""How each job and operation fares in a schedule: what tables, charts and summaries show."""

from collections import defaultdict
from typing import NamedTuple

from gpujit.checker import due_costs, setups_along
from gpujit.errors import InputError
from gpujit.instance import Instance
from gpujit.model import Calendar, Due
from gpujit.model.numbers import exact, plain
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
    due: Due | None
    status: str  # "early", "late" or "on time": by its own due date, or else by its job's


def instance_of(schedule: Schedule) -> Instance:
    if schedule.instance is None:
        raise InputError("This schedule does not know its instance. Read it with gpujit.read_schedule(path, instance).")
    return schedule.instance


def _misses(due: Due | None, end: float) -> tuple[float, float]:
    return (
        (plain(max(0, exact(due.opens) - exact(end))), plain(max(0, exact(end) - exact(due.closes)))) if due else (0, 0)
    )


def _spans(schedule: Schedule) -> dict[tuple[str, int], tuple[float, float]]:
    durations = {(job.name, index): job.operations[index].duration for job, index in instance_of(schedule).operations}
    known = (step for step in schedule.operations if (step.job, step.index) in durations)
    return {(s.job, s.index): (s.start, plain(exact(s.start) + exact(durations[s.job, s.index]))) for s in known}


def job_outcomes(schedule: Schedule) -> list[Outcome]:
    spans, outcomes = _spans(schedule) if schedule.instance else {}, []
    for job in schedule.instance.jobs if schedule.instance else ():
        if all((job.name, index) in spans for index in range(len(job.operations))):
            last = len(job.operations) - 1
            end, due = spans[job.name, last][1], job.due or job.operations[last].due
            dated = [(step.due, spans[job.name, k][1]) for k, step in enumerate(job.operations)] + [(job.due, end)]
            cost = plain(sum(sum(due_costs(each, exact(time))) for each, time in dated if each))
            outcomes.append(Outcome(job.name, last, spans[job.name, 0][0], end, due, *_misses(due, end), cost))
    return outcomes


def bars(schedule: Schedule) -> tuple[list[str], list[Bar]]:
    """The machines' names, and the bars of a Gantt chart, lane by lane."""
    instance, spans = instance_of(schedule), _spans(schedule)
    jobs = {job.name: job for job in instance.jobs}
    statuses = {
        each.job: "late" if each.late_by else "early" if each.early_by else "on time" for each in job_outcomes(schedule)
    }
    by_machine = defaultdict(list)
    for name, index in sorted(spans, key=spans.__getitem__):
        by_machine[jobs[name].operations[index].machine].append((jobs[name], index))
    named = {machine.name: machine for machine in instance.machines}
    as_routed = dict.fromkeys(step.machine for job in instance.jobs for step in job.operations)
    machines = [named[name] for name in as_routed if name in by_machine]
    if all(machine.name.isdecimal() for machine in machines):
        machines.sort(key=lambda machine: int(machine.name))
    found = []
    for lane, machine in enumerate(machines):
        steps = by_machine[machine.name]
        setups = setups_along(machine, [job.operations[index].family for job, index in steps])
        for (job, index), setup in zip(steps, setups, strict=True):
            start, end = spans[job.name, index]
            due = job.operations[index].due or (job.due if index == len(job.operations) - 1 else None)
            early, late = _misses(due, end)
            status = (
                statuses.get(job.name, "on time")
                if due is None
                else "late"
                if late
                else "early"
                if early
                else "on time"
            )
            found.append(Bar(lane, job.name, index, start, end, setup, due, status))
    return [machine.name for machine in machines], found


def figure(value: float) -> str:
    """A number for people to read."""
    return f"{value:.10g}" if abs(value) < 1e10 else f"{value:.0f}"


def when(time: float, calendar: Calendar | None) -> str:
    if calendar is None:
        return figure(time)
    moment = calendar.date_of(time)
    return moment.isoformat(" ", "seconds" if moment.second else "minutes")


def due_text(due: Due | None, calendar: Calendar | None) -> str:
    return "" if due is None else " to ".join(when(time, calendar) for time in dict.fromkeys((due.opens, due.closes)))
