"""`explain`: how busy each machine is, and why each late job is late."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

from gpujit.errors import InputError, show
from gpujit.instance import Instance, check_instance, plant_of
from gpujit.model import Job
from gpujit.model.numbers import Exact, exact, plain
from gpujit.model.plant import label
from gpujit.model.runs import Run, open_time
from gpujit.replanning import Plan, as_it_stands, as_schedule
from gpujit.replanning.alone import Alone
from gpujit.schedule import Schedule
from gpujit.timetable import record_of
from gpujit.views.outcomes import instance_of, job_outcomes, machine_runs, runs_of

MOST_LISTED_AT_ONCE = 100


def _filled_first(name: str) -> Callable[..., Any]:
    def method(self: "_Deferred", *arguments: Any, **keywords: Any) -> Any:
        for each in (self, *arguments):
            if isinstance(each, _Deferred) and (names := vars(each).pop("names", None)):
                list.extend(each, dict.fromkeys(names))
        return getattr(list, name)(self, *arguments, **keywords)

    return method


class _Deferred(list[str]):
    """A list of distinct names that is filled when it is first used.

    Where all jobs are late, each has waited behind most others, and all lists together take the square of their number.
    """

    def __init__(self, names: Iterator[str]) -> None:
        self.names = names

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
    machine: str
    work: float
    setup: float
    open: float  # its open time up to the makespan


class Wait(NamedTuple):
    """From when a step could have started until it did, in the shop's open time."""

    machine: str
    time: float
    behind: list[str]  # the jobs that ran there meanwhile


class Late(NamedTuple):
    job: str
    by: float
    earliest: float  # its end with the shop to itself; in a replanned schedule, from then on
    waits: list[Wait]


@dataclass(frozen=True)
class Explanation:
    """`late` has the latest job first."""

    load: list[Load]
    late: list[Late]

    def to_dict(self) -> dict[str, Any]:
        late = [
            {**each._asdict(), "waits": [{**wait._asdict(), "behind": list(wait.behind)} for wait in each.waits]}
            for each in self.late
        ]
        return {"load": [each._asdict() for each in self.load], "late": late}


class Explainer:
    """Of a schedule that knows its instance."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.instance = schedule, instance_of(schedule)
        self.plant, self.runs, self.alone = plant_of(self.instance), runs_of(schedule), Alone(self.instance)
        self.on = machine_runs(schedule, self.runs)
        self.starts = {name: [run.start for run, _ in own] for name, own in self.on.items()}
        self.busy = {
            name: [0, *accumulate(exact(run.choice.duration) + setup for run, setup in own)]
            for name, own in self.on.items()
        }
        self.jobs = {job.name: job for job in self.instance.jobs}

    def load(self) -> list[Load]:
        begin, end = self.plant.origin, max((run.end for run in self.runs.values()), default=0)
        return [
            Load(
                name,
                plain(sum(exact(run.choice.duration) for run, _ in own)),
                plain(sum(setup for _, setup in own)),
                plain(open_time(self.plant.hours[name], begin, end)),
            )
            for name, own in self.on.items()
        ]

    def _behind(self, run: Run, since: Exact, most: int | None) -> list[str]:
        own, starts = self.on[run.choice.machine], self.starts[run.choice.machine]
        places = range(max(0, bisect_right(starts, since) - 1), bisect_left(starts, run.start))[-(most or 0) :]
        others = (own[k][0] for k in places)
        names = (other.job.name for other in others if other.end > since and other.job is not run.job)
        return list(dict.fromkeys(names)) if len(places) <= MOST_LISTED_AT_ONCE else _Deferred(names)

    def _busy_between(self, machine: str, begin: Exact, end: Exact) -> Exact:
        """With the steps that start in between, and the rest of one that is under way."""
        first, last = (bisect_left(self.starts[machine], time) for time in (begin, end))
        rest = open_time(self.plant.hours[machine], begin, self.on[machine][first - 1][0].end) if first else 0
        return self.busy[machine][last] - self.busy[machine][first] + max(0, rest)

    def waits(self, job: Job, most: int | None = None) -> Iterator[tuple[Wait, Exact]]:
        """Each with the time for which the machine was full. The wait for a late part is on its machine.

        `most` limits how many operations are looked at for each.
        """
        shop, ready = self.plant.shop, max(exact(job.release), exact(self.plant.origin))
        for index, step in enumerate(job.operations):
            run, number = self.runs[job.name, index], self.plant.number[job.name, index]
            ready = shop.end_of(ready, exact(step.min_wait))
            if step.earliest_start is not None and step.earliest_start != self.instance.now:
                ready = max(ready, exact(step.earliest_start))
            for part in sorted(self.plant.parts.get(number, ()), key=lambda k: self._run(k).end):
                done, ready = self._run(part), max(ready, self.alone.run(part).end)
                if (time := open_time(shop, ready, done.end)) > 0:
                    yield Wait(done.choice.machine, plain(time), [done.job.name]), time
                ready = max(ready, done.end)
            behind, time = self._behind(run, ready, most), open_time(shop, ready, run.start)
            if time > 0:
                yield (
                    Wait(run.choice.machine, plain(time), behind),
                    self._busy_between(run.choice.machine, ready, run.start),
                )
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
    for job, index in explainer.instance.operations:
        if (job.name, index) not in explainer.runs:
            raise InputError(
                f"The schedule lacks {label(job, index)}. Is it one of {show(instance.source or 'this instance')}?"
            )
    return explainer


def explain(instance: Instance, schedule: Plan) -> Explanation:
    """Each machine's load; and for each late job what it waited for, and its end if it had had the shop to itself.

    >>> instance = Instance.from_arrays([5, 2], name=["A", "B"], due=5, tardiness_cost=1)
    >>> explain(instance, {"operations": [{"job": "A", "start": 0}, {"job": "B", "start": 5}]}).late
    [Late(job='B', by=2, earliest=2, waits=[Wait(machine='machine', time=5, behind=['A'])])]
    """
    explainer = explainer_for(instance, schedule)
    return Explanation(explainer.load(), [explainer.account(*each) for each in explainer.late_jobs()])
