"""`explain`: how busy each machine is, and why each late job is late."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import accumulate
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

from gpujit.errors import InputError, show
from gpujit.instance import Instance, check_instance, plant_of
from gpujit.model import Job
from gpujit.model.duties import Duty
from gpujit.model.numbers import Exact, exact, plain
from gpujit.model.plant import label
from gpujit.model.runs import Run, before_last_lot, first_lot_end, leads, open_time
from gpujit.model.stock import stock_changes
from gpujit.replanning import Plan, as_it_stands, as_schedule
from gpujit.replanning.alone import Alone
from gpujit.schedule import Schedule
from gpujit.timetable import record_of
from gpujit.views.outcomes import instance_of, job_outcomes, machine_runs, roster_of, runs_of

MOST_LISTED_AT_ONCE, MOST_WEEKS = 100, 106


def _filled_first(name: str) -> Callable[..., Any]:
    def method(self: "_Deferred", *arguments: Any, **keywords: Any) -> Any:
        for each in (self, *arguments):
            if isinstance(each, _Deferred) and each.names:
                names, each.names = each.names, None
                list.extend(each, dict.fromkeys(names))
        return getattr(list, name)(self, *arguments, **keywords)

    return method


class _Deferred(list[str]):
    """A list of distinct names that is filled when it is first used.

    Where all jobs are late, each has waited behind most others, and all lists together take the square of their number.
    """

    def __init__(self, names: Iterator[str]) -> None:
        self.names: Iterator[str] | None = names

    def __radd__(self, other: list[str]) -> list[str]:
        return [*other, *self]

    def __reduce__(self) -> tuple[type, tuple[list[str]]]:
        return list, (list(self),)


for _name in vars(list).keys() - {
    "__new__",
    "__init__",
    "__getattribute__",
    "__class_getitem__",
    "__doc__",
    "__hash__",
}:
    setattr(_Deferred, _name, _filled_first(_name))


class Load(NamedTuple):
    machine: str  # or a resource
    work: float
    setup: float
    open: float  # its open time up to the makespan


class Wait(NamedTuple):
    """From when a step could have started until it did, in the shop's open time."""

    machine: str  # or a resource, or a material
    time: float
    behind: list[str]  # the jobs that ran there, or took it, meanwhile


class Late(NamedTuple):
    job: str
    by: float
    earliest: float  # its end with the shop to itself; in a replanned schedule, from then on
    waits: list[Wait]


@dataclass(frozen=True)
class Explanation:
    """The workload of machines and resources, and why jobs are late. `late` has the latest job first."""

    load: list[Load]
    late: list[Late]

    def to_dict(self) -> dict[str, Any]:
        late = [
            {**each._asdict(), "waits": [{**wait._asdict(), "behind": list(wait.behind)} for wait in each.waits]}
            for each in self.late
        ]
        return {"load": [each._asdict() for each in self.load], "late": late}


class Explainer:
    """Works out workloads and waits, for a schedule that knows its instance."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.instance = schedule, instance_of(schedule)
        self.plant, self.runs, self.alone = plant_of(self.instance), runs_of(schedule), Alone(self.instance)
        self.on = machine_runs(schedule, self.runs)
        self.starts = {name: [run.start for run, _ in own] for name, own in self.on.items()}
        self.busy = {
            name: [0, *accumulate(self._work(run) + setup for run, setup in own)] for name, own in self.on.items()
        }
        self.jobs = {job.name: job for job in self.instance.jobs}
        self.duties: dict[str, list[Duty]] = {name: [] for name in self.plant.staff.counts}  # by their ends
        for duty in sorted(roster_of(schedule, self.on).duties, key=attrgetter("end")):
            self.duties[duty.resource].append(duty)
        self.stocks = stock_changes(self.instance.materials, self.runs.values())
        self.had = {(duty.claim.run.load, name) for name, own in self.duties.items() for duty in own}

    def _work(self, run: Run) -> Exact:
        return exact(run.choice.duration) * leads(self.plant, run)

    def _load_of(self, name: str, begin: Exact, end: Exact) -> Load:
        """Return a resource's workload between two times, summed over its units."""
        hours, times = self.plant.staff.hours.get(name, self.plant.shop), list[Exact]((0, 0))
        for duty in (duty for duty in self.duties[name] if duty.end > begin and duty.begin < end):
            times[duty.claim.is_setup] += duty.units * open_time(hours, max(begin, duty.begin), min(end, duty.end))
        return Load(
            name, plain(times[0]), plain(times[1]), plain(self.plant.staff.counts[name] * open_time(hours, begin, end))
        )

    def load(self) -> list[Load]:
        begin, end = exact(self.plant.origin), max((run.end for run in self.runs.values()), default=0)
        return [
            Load(
                name,
                plain(sum(self._work(run) for run, _ in own)),
                plain(sum(setup for _, setup in own)),
                plain(open_time(self.plant.hours[name], begin, end)),
            )
            for name, own in self.on.items()
        ] + [self._load_of(name, begin, end) for name in self.duties]

    def weeks(self) -> dict[date, list[Load]]:
        """Return each resource's workload in each week of the plan, by the week's Monday. That needs a calendar."""
        calendar, found = self.instance.calendar, dict[date, list[Load]]()
        if calendar is None or not (duties := [duty for own in self.duties.values() for duty in own]):
            return {}
        first, last = calendar.date_of(plain(min(duty.begin for duty in duties))), max(duty.end for duty in duties)
        monday = datetime.combine(first.date() - timedelta(first.weekday()), datetime.min.time())
        while (begin := exact(calendar.time_of(monday))) < last and len(found) < MOST_WEEKS:
            end = exact(calendar.time_of(monday + timedelta(7)))
            found[monday.date()] = [
                self._load_of(name, max(begin, exact(self.plant.origin)), end) for name in self.duties
            ]
            monday += timedelta(7)
        return found

    def _machine_free(self, run: Run, since: Exact) -> Exact:
        """Return from when its machine was free and set up for it."""
        machine, setups = run.choice.machine, self.on[run.choice.machine]
        place = bisect_left(self.starts[machine], run.start)
        free = setups[place - 1][0].end if place and machine not in self.plant.unlimited else exact(self.plant.origin)
        setup = max(setup for _, setup in setups[place : place + len(run.load)])
        return min(run.start, max(since, self.plant.hours[machine].end_of(free, setup)))

    def _is_short(self, need: str, units: int, time: Exact) -> bool:
        """Return whether fewer units than these were there and free just before a time."""
        staff = self.plant.staff
        for name in staff.providers[need]:
            hours, first = (
                staff.hours.get(name, self.plant.shop),
                bisect_left(self.duties[name], time, key=attrgetter("end")),
            )
            if name not in staff.hours or hours.clock(hours.elapsed(time), ending=True) == time:
                units -= staff.counts[name] - sum(
                    duty.units for duty in self.duties[name][first:][:MOST_LISTED_AT_ONCE] if duty.begin < time
                )
        return units > 0

    def _resource_wait(self, run: Run, since: Exact) -> Wait | None:
        """Return the wait for the resource that last got free or came back, while a need that it meets was short."""
        plant, machine, found = self.plant, run.choice.machine, []
        for need, units in (*plant.needs(run.load, machine), *plant.setup_needs(run.load, machine)):
            for name in plant.staff.providers[need]:
                first, last = (
                    bisect_right(self.duties[name], time, key=attrgetter("end")) for time in (since, run.start)
                )
                others = [
                    duty
                    for duty in self.duties[name][max(first, last - MOST_LISTED_AT_ONCE) : last]
                    if duty.claim.run.job is not run.job
                ]
                times, hours = [duty.end for duty in others], plant.staff.hours.get(name)
                if hours and open_time(hours, since, run.start) < open_time(plant.hours[machine], since, run.start):
                    times += [begin for begin, _ in hours.stretches(since, run.end + 1) if since < begin <= run.start]
                short = next((time for time in sorted(times, reverse=True) if self._is_short(need, units, time)), None)
                found += [(short, (run.load, name) in self.had, name, others)] * (short is not None)
        if not found or (time := open_time(plant.shop, since, run.start)) <= 0:
            return None
        *_, name, others = max(found, key=itemgetter(0, 1))
        return Wait(name, plain(time), list(dict.fromkeys(duty.claim.run.job.name for duty in others)))

    def _material_wait(self, run: Run, since: Exact) -> tuple[Exact, str, list[str]]:
        """Return from when it could have taken all that it uses, the material that came last, and who took that."""
        found: list[tuple[Exact, str, list[str]]] = [(since, "", [])]
        for name, amount in run.operation.uses:
            changes = self.stocks[name]
            first, last = (bisect_right(changes, time, key=attrgetter("time")) for time in (since, run.start))
            first_stock = changes[0].level - changes[0].amount
            arrivals = (k for k in reversed(range(first, last)) if changes[k].amount > 0)
            short = next((k for k in arrivals if (changes[k - 1].level if k else first_stock) < exact(amount)), None)
            if short is not None:
                takers = (
                    each.run.job.name for each in changes[max(0, first - 1) : short] if each.run and each.amount < 0
                )
                found.append((changes[short].time, name, [job for job in dict.fromkeys(takers) if job != run.job.name]))
        return max(found, key=itemgetter(0))

    def _handed_over(self, before: Run, run: Run) -> Exact:
        """Return when transfer lots would let a step start, but for its min_wait."""
        early = before_last_lot(self.plant, run.choice.duration, before.operation.transfer_lots)
        return max(first_lot_end(self.plant, before), run.hours.clock(run.hours.elapsed(before.end) - early))

    def _behind(self, run: Run, since: Exact, most: int | None) -> list[str]:
        if run.choice.machine in self.plant.unlimited:
            return []
        own, starts = self.on[run.choice.machine], self.starts[run.choice.machine]
        places = range(max(0, bisect_right(starts, since) - 1), bisect_left(starts, run.start))[-(most or 0) :]
        others = (own[k][0] for k in places)
        names = (other.job.name for other in others if other.end > since and other.job is not run.job)
        return list(dict.fromkeys(names)) if len(places) <= MOST_LISTED_AT_ONCE else _Deferred(names)

    def _busy_between(self, machine: str, begin: Exact, end: Exact) -> Exact:
        """Return the work of the steps that start in between, with the rest of one that is under way."""
        first, last = (bisect_left(self.starts[machine], time) for time in (begin, end))
        rest = open_time(self.plant.hours[machine], begin, self.on[machine][first - 1][0].end) if first else 0
        return self.busy[machine][last] - self.busy[machine][first] + max(0, rest)

    def waits(self, job: Job, most: int | None = None) -> Iterator[tuple[Wait, Exact]]:
        """Yield a job's waits, each with the time for which the machine was full.

        The wait for a late part is on its machine.

        `most` limits how many operations are looked at for each.
        """
        shop, ready = self.plant.shop, max(exact(job.release), exact(self.plant.origin))
        for index, step in enumerate(job.operations):
            run, number = self.runs[job.name, index], self.plant.number[job.name, index]
            ready = self._handed_over(self._run(number - 1), run) if self.plant.gets_lots(number) else ready
            ready = shop.end_of(ready, exact(step.min_wait))
            if step.earliest_start is not None and step.earliest_start != self.instance.now:
                ready = max(ready, exact(step.earliest_start))
            for part in sorted(self.plant.parts.get(number, ()), key=lambda k: self._run(k).end):
                done, ready = self._run(part), max(ready, self.alone.run(part).end)
                if (time := open_time(shop, ready, done.end)) > 0:
                    yield Wait(done.choice.machine, plain(time), [done.job.name]), time
                ready = max(ready, done.end)
            stocked, material, takers = self._material_wait(run, ready)
            if (time := open_time(shop, ready, stocked)) > 0:
                yield Wait(material, plain(time), takers), time
            ready = stocked
            free = self._machine_free(run, ready) if self.plant.has_needs else run.start
            held_up = self._resource_wait(run, free) if free < run.start else None
            behind, time = self._behind(run, ready, most), open_time(shop, ready, free if held_up else run.start)
            if time > 0:
                yield (
                    Wait(run.choice.machine, plain(time), behind),
                    self._busy_between(run.choice.machine, ready, run.start),
                )
            if held_up:
                yield held_up, exact(held_up.time)
            ready = run.end

    def _run(self, number: int) -> Run:
        job, index = self.plant.steps[number]
        return self.runs.get((job.name, index)) or self.alone.run(number)

    def account(self, name: str, by: float, most: int | None = None) -> Late:
        job = self.jobs[name]
        return Late(name, by, self.alone.end(name, len(job.operations)), [wait for wait, _ in self.waits(job, most)])

    def late_jobs(self) -> list[tuple[str, float]]:
        late = [(each.job, each.late_by) for each in job_outcomes(self.schedule, self.runs) if each.late_by]
        return sorted(late, key=lambda each: -each[1])


def explainer_for(instance: Instance, schedule: Plan) -> Explainer:
    check_instance(instance)
    given = as_schedule(schedule)
    knows_its_past = instance.now is not None or record_of(given) is None
    is_ready = given.instance is instance and given.feasible and knows_its_past
    explainer = Explainer(given if is_ready else as_it_stands(instance, given))
    rejected = set(explainer.schedule.rejected)
    for job, index in explainer.instance.operations:
        if (job.name, index) not in explainer.runs and job.name not in rejected:
            raise InputError(
                f"The schedule lacks {label(job, index)}. Is it one of {show(instance.source or 'this instance')}?"
            )
    return explainer


def explain(instance: Instance, schedule: Plan) -> Explanation:
    """Return each machine's workload; and for each late job what it waited for, and its end with the shop to itself.

    >>> instance = Instance.from_arrays([5, 2], name=["A", "B"], due=5, tardiness_cost=1)
    >>> explain(instance, {"operations": [{"job": "A", "start": 0}, {"job": "B", "start": 5}]}).late
    [Late(job='B', by=2, earliest=2, waits=[Wait(machine='machine', time=5, behind=['A'])])]
    """
    explainer = explainer_for(instance, schedule)
    return Explanation(explainer.load(), [explainer.account(*each) for each in explainer.late_jobs()])
