"""How each job and operation fares in a schedule: what tables, charts and summaries show."""

from collections import defaultdict
from typing import Any, NamedTuple

from gpujit.errors import InputError, some
from gpujit.instance import Instance, plant_of, setup_rate
from gpujit.model import UNITS, Due
from gpujit.model.duties import Roster
from gpujit.model.fields import as_tuple
from gpujit.model.hours import OpenTime
from gpujit.model.numbers import Exact, plain
from gpujit.model.plant import unit_names
from gpujit.model.runs import Run, due_costs, in_loads, in_turn, leads, open_time, run_of, setup_span, turns
from gpujit.text.words import figure, length_text
from gpujit.timetable import Timetable, resources_read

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
    tier: int  # Those that run at once share the lane's height.
    tiers: int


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
    return in_loads(plant, {(step.job, step.index): run_of(plant, step, listed) for listed, step in enumerate(known)})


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
    """Return each machine's operations in turn, with their setups, one to a load.

    Machines of a kind are side by side.
    """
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
        setups = {run.load[0]: setup for run, _, setup in turns(plant, by_machine[name], instance.now)}
        own = in_turn(plant, by_machine[name], instance.now)
        found[name] = [(run, setups[run.load[0]] if leads(plant, run) else 0) for run in own]
    return found


def roster_of(schedule: Timetable, on: dict[str, list[tuple[Run, Exact]]]) -> Roster:
    """Return who does what and when. `on` is from `machine_runs`."""
    plant = plant_of(instance_of(schedule))
    return Roster(plant, (pair for own in on.values() for pair in own if plant.has_needs and leads(plant, pair[0])))


def resources_by_step(schedule: Timetable) -> dict[tuple[str, int], list[str]]:
    """Return who and what each step uses, such as ["Jig 4", "2 Fitters", "Ann (setup)"]. Empty if nothing needs any."""
    if schedule.instance is None:
        return dict(resources_read(schedule))
    if not (plant := plant_of(schedule.instance)).has_needs:
        return {}
    most: dict[int, dict[tuple[str, bool], int]] = defaultdict(dict)
    for duty in sorted(roster_of(schedule, machine_runs(schedule, runs_of(schedule))).duties, key=lambda d: d.begin):
        for own in map(most.__getitem__, duty.claim.run.load):
            role = duty.resource, duty.claim.is_setup
            own[role] = max(duty.units, own.get(role, 0))
    return {
        key: [f"{n} " * (n > 1) + name + " (setup)" * is_setup for (name, is_setup), n in most[number].items()]
        for key, number in plant.number.items()
    }


def _tiers(own: list[tuple[Run, Exact]]) -> list[tuple[int, int]]:
    """Return each bar's tier, and how many tiers there are at that time.

    Bars that overlap share their lane's height.
    """
    found: list[tuple[int, int]] = []
    ends: list[Exact] = []
    first = 0
    for run, _ in own:
        if ends and max(ends) <= run.start:
            found[first:], ends, first = [(tier, len(ends)) for tier, _ in found[first:]], [], len(found)
        tier = next((k for k, end in enumerate(ends) if end <= run.start), len(ends))
        ends[tier : tier + 1] = [run.end]
        found.append((tier, 1))
    return found[:first] + [(tier, len(ends)) for tier, _ in found[first:]]


def bars(schedule: Timetable) -> tuple[list[str], list[Bar]]:
    """Return the machines' names, and the bars of a Gantt chart, lane by lane."""
    plant, runs = plant_of(instance_of(schedule)), runs_of(schedule)
    statuses = {each.job: _status(each.early_by, each.late_by) for each in job_outcomes(schedule, runs)}
    on, found = machine_runs(schedule, runs), []
    for lane, (name, own) in enumerate(on.items()):
        tiers = _tiers(own) if name in plant.ovens or name in plant.unlimited else [(0, 1)] * len(own)
        for (run, setup), tier in zip(own, tiers, strict=True):
            job, start, end = run.job, plain(run.start), plain(run.end)
            due = run.operation.due or (job.due if run.step == len(job.operations) - 1 else None)
            status = _status(*_misses(due, run.end, plant.shop)) if due else statuses.get(job.name, "on time")
            pieces = [(plain(a), plain(b)) for a, b in run.hours.stretches(run.start, run.end)] or [(start, end)]
            setup_start = plain(setup_span(plant, run, setup)[0]) if setup else start
            family = "" if run.operation.family == job.name else run.operation.family
            times = start, end, plain(setup), setup_start, pieces
            found.append(Bar(lane, job.name, run.step, *times, family, due, status, *tier))
    return list(on), found


def lateness_text(outcomes: list[Outcome], instance: Instance, most: int = 5) -> str:
    """Say which jobs are late, as a planner asks that first."""
    late, jobs = sorted((each for each in outcomes if each.late_by), key=lambda each: -each.late_by), len(outcomes)
    if not late:
        return f"None of the {jobs} jobs is late." if jobs != 1 else "The job is not late."
    named = [f"{each.job} by {length_text(each.late_by, instance.calendar, instance.hours)}" for each in late[:most]]
    named += [f"and {len(late) - most} more by less"] * (len(late) > most)
    counted = "" if plant_of(instance).shop.always else " Lateness counts only working hours."
    return f"{len(late)} of {jobs} jobs {'is' if len(late) == 1 else 'are'} late: {', '.join(named)}.{counted}"


def declined_rows(schedule: Timetable) -> list[dict[str, Any]]:
    """Return a row for each job that is left out, and for each step on a dearer machine than it need be."""
    instance, rejected = instance_of(schedule), set(schedule.rejected)
    plant, rows = (
        plant_of(instance),
        [(job.name, "declined", job.rejection_cost) for job in instance.jobs if job.name in rejected],
    )
    for step in (step for step in schedule.operations if step[:2] in plant.number):
        costs, number = plant.operation(plant.number[step[:2]]).processing_cost, plant.number[step[:2]]
        is_choice = isinstance(costs, tuple) and step.machine and plant.choice_on(number, step.machine) is not None
        if is_choice and (cost := plant.processing_cost(number, str(step.machine))) > min(as_tuple(costs)):
            rows.append((step.job, f"sent to {step.machine}", cost))
    return [{"Job": job, "What": what, "Cost": cost} for job, what, cost in rows]


def declined_text(schedule: Timetable, most: int = 5) -> str:
    rows, sentences = declined_rows(schedule), []
    for title, is_declined in (("Declined", True), ("Sent out", False)):
        if own := [row for row in rows if (row["What"] == "declined") == is_declined]:
            named = [
                f"{row['Job']}{row['What'].removeprefix('sent') * (not is_declined)} ({figure(row['Cost'])})"
                for row in own
            ]
            sentences.append(f"{title}, at a cost of {figure(sum(row['Cost'] for row in own))}: {some(named, most)}.")
    return " ".join(sentences)


def changeover_text(schedule: Timetable) -> str:
    """Return advice on changeovers, if there are some and nothing but lateness speaks against them."""
    instance = instance_of(schedule)
    plant = plant_of(instance)
    free = {name for name in plant.used if plant.machines[name].families and not setup_rate(instance, name)}
    on = machine_runs(schedule, runs_of(schedule)) if free else {}
    setups = [setup for name, own in on.items() if name in free for _, setup in own if setup]
    if not setups:
        return ""
    total, calendar = sum(setups), instance.calendar
    length = f"{float(total * UNITS[calendar.unit] / UNITS['hours']):,.1f} hours" if calendar else figure(plain(total))
    count = f"{len(setups)} changeovers take" if setups[1:] else "1 changeover takes"
    return f"{count} {length}, at no cost. --setup-cost W prices their time."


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
