"""What has already happened, by the old plan or by a sheet's actual times, as rules of an instance."""

import warnings
from collections.abc import Mapping
from typing import Any

from gpujit.checker import Run, open_time, setups_along
from gpujit.errors import InputError, InputWarning
from gpujit.instance import Instance, plant_of
from gpujit.model.fields import Fields
from gpujit.model.numbers import Exact, exact, plain
from gpujit.model.plant import Choice, label
from gpujit.schedule import Actual, Placement


class Past:
    """Writes what has started into an instance's dictionary. What has happened breaks no rule."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.plant, self.data = instance, plant_of(instance), instance.to_dict()
        self.steps = [(job, step) for job in self.data["jobs"] for step in job["operations"]]
        self.ends: dict[int, Exact] = {}
        self.last_on: dict[str, int] = {}
        self.parts: dict[int, list[int]] = {}
        for tail, head in self.plant.after:
            self.parts.setdefault(head, []).append(tail)

    def time(self, value: Any) -> Exact | None:
        fields = Fields({"time": value}, lambda: "An actual time", ["time"], self.instance.calendar)
        return None if value is None else exact(fields.as_time("time", value))

    def before(self, number: int, machine: str) -> list[int]:
        """The operations that must have ended for this one to start."""
        found = self.parts.get(number, []) + [number - 1] * (self.plant.steps[number][1] > 0)
        return [*found, self.last_on[machine]] if machine in self.last_on else found

    def choice(self, number: int, machine: str | None) -> Choice:
        return self.plant.choices[number][self.plant.choice_on(number, machine) or 0]

    def start(self, number: int, choice: Choice, start: Exact, end: Exact | None = None) -> None:
        (job, step), hours, name = (
            self.steps[number],
            self.plant.hours[choice.machine],
            label(*self.plant.steps[number]),
        )
        if end is not None and end < start:
            raise InputError(f"By its actual times, {name} ends before it starts.")
        start = hours.clock(hours.elapsed(start))
        for other in (other for other in self.before(number, choice.machine) if self.ends.get(other, start) > start):
            began = exact(self.steps[other][1]["fixed_start"])
            own = self.plant.hours[self.steps[other][1]["machine"]]
            self.steps[other][1]["duration"], self.ends[other] = plain(open_time(own, began, start)), start
            warnings.warn(
                f"{label(*self.plant.steps[other])} is taken to have ended when {name} started.", InputWarning, 3
            )
        work = exact(choice.duration) if end is None else max(0, open_time(hours, start, end))
        step.update(choice._asdict(), fixed_start=plain(start), duration=plain(work))
        for key in ("earliest_start", "min_wait", "max_wait", "pausable", "setup_begun"):
            step.pop(key, None)
        job["release"] = min(job.get("release", 0), plain(start))
        self.ends[number], self.last_on[choice.machine] = hours.end_of(start, work), number

    def drop(self, numbers: set[int]) -> None:
        """Leave out operations that are done at times that nobody knows."""
        gone = {id(self.steps[number][1]) for number in numbers}
        new: dict[tuple[str, int], list[Any]] = {}
        for job in self.data["jobs"]:
            kept = [k for k, step in enumerate(job["operations"]) if id(step) not in gone]
            new |= {(job["name"], old): [job["name"], k] for k, old in enumerate(kept)}
            job["operations"] = [job["operations"][k] for k in kept]
        self.data["jobs"] = [job for job in self.data["jobs"] if job["operations"]]
        names = {job["name"] for job in self.data["jobs"]}
        for owner in (owner for job in self.data["jobs"] for owner in (job, *job["operations"]) if "after" in owner):
            owner["after"] = [
                each
                for entry in owner["after"]
                if (each := entry in names and entry if isinstance(entry, str) else new.get(tuple(entry)))
            ]
        links = (
            {**link, "from": new.get(tuple(link["from"])), "to": new.get(tuple(link["to"]))}
            for link in self.data.get("links", [])
        )
        self.data["links"] = [link for link in links if link["from"] and link["to"]]
        if not names:
            raise InputError(f"{self.instance.source or 'The instance'}: all of its work is marked as done.")

    def instance_at(self, now: float | None, done: set[int]) -> Instance:
        """A step that has started shows that those before it in its route are done."""
        for number in sorted({*self.ends, *done}, reverse=True):
            earlier = range(number - self.plant.steps[number][1], number)
            done |= {other for other in earlier if other not in self.ends}
        if done:
            self.drop(done)
            warnings.warn(f"{len(done)} operations are done at unknown times, and are left out.", InputWarning, 3)
        return Instance({**self.data, "now": now}, self.instance.source)


def with_actuals(instance: Instance, actuals: Mapping[tuple[str, int], Actual]) -> Instance:
    """The instance in which work has the actual times that its own table gives."""
    past, started = Past(instance), []
    for key, actual in actuals.items():
        number, start, end = past.plant.number[key], past.time(actual.start), past.time(actual.end)
        if start is not None:
            started.append((start, number, end))
    for start, number, end in sorted(started, key=lambda each: each[:2]):
        if len(past.plant.choices[number]) > 1:
            raise InputError(
                f"{instance.source}: {label(*past.plant.steps[number])} has started. Say on which machine."
            )
        past.start(number, past.choice(number, None), start, end)
    done = {past.plant.number[key] for key, actual in actuals.items() if actual.done or actual.end is not None}
    times = [time for start, _, end in started for time in (start, end) if time is not None]
    tracked = past.instance_at(plain(max(times)) if times else None, done - past.ends.keys())
    vars(tracked)["tracked"] = any(actual.start is not None for actual in actuals.values())
    return tracked


def keep_started(
    past: Past, known: dict[int, Placement], actuals: Mapping[tuple[str, int], Actual] | None, now: Exact
) -> None:
    """Actual times count where a sheet has them. Otherwise work has gone by the plan, as far as durations allow."""
    facts = {number: actuals[step[:2]] for number, step in known.items() if actuals and step[:2] in actuals}
    tracked = past.instance.tracked or any(fact.start is not None for fact in facts.values())
    reports_ends = any(fact.end is not None or fact.done for fact in facts.values())
    events = {number: exact(step.start) for number, step in known.items()}
    events |= {
        n: exact(step["fixed_start"]) for n, (_, step) in enumerate(past.steps) if step.get("fixed_start", now) < now
    }
    events |= {number: start for number, fact in facts.items() if (start := past.time(fact.start)) is not None}
    blocked: set[str] = set()  # machines on which the next planned operation has not started
    for number in sorted(events, key=lambda n: (events[n], past.plant.steps[n][1])):
        fact, step, start = facts.get(number, Actual(None, None, None)), past.steps[number][1], events[number]
        machine = known[number].machine if number in known else None
        choice, end = past.choice(number, machine), past.time(fact.end)
        hours, before = past.plant.hours[choice.machine], past.before(number, choice.machine)
        if fact.start is not None or fact.done or end is not None or step.get("fixed_start", now) < now:
            if start >= now and fact.start is not None:
                raise InputError(f"{label(*past.plant.steps[number])} has an actual start that is not before now.")
            if fact.start is None and "fixed_start" not in step:  # It is done, so it has ended by now.
                latest = hours.clock(hours.elapsed(now if end is None else end) - exact(choice.duration))
                start = max([min(start, latest), *(past.ends[other] for other in before if other in past.ends)])
            planned_end = hours.end_of(start, exact(choice.duration))
            if end is None and (
                planned_end > now if fact.done else fact.start is not None and reports_ends and planned_end < now
            ):
                end = max(start, now)
            past.start(number, choice, start, end)
        elif not tracked and "fixed_start" not in step and past.plant.choice_on(number, machine) is not None:
            waits = choice.machine in blocked or any(other in known and other not in past.ends for other in before)
            start = max([start, *(past.ends[other] for other in before if other in past.ends)])
            skips = any(other not in known for other in before)  # A step has been put in ahead of it.
            if start < now and not waits and not skips:
                past.start(number, choice, start)
                continue
            if choice.machine not in blocked and _setup_has_begun(past, number, choice, start, now):
                step.update(
                    choice._asdict(), setup_begun=True, earliest_start=max(plain(start), step.get("earliest_start", 0))
                )
            blocked.add(choice.machine)


def _setup_has_begun(past: Past, number: int, choice: Choice, start: Exact, now: Exact) -> bool:
    order = [past.last_on[choice.machine], number] if choice.machine in past.last_on else [number]
    runs = [Run(0, 0, 0, *past.plant.steps[each], choice) for each in order]
    setup, hours = setups_along(past.plant.machines[choice.machine], runs)[-1], past.plant.hours[choice.machine]
    return setup > 0 and max(0, open_time(hours, now, start)) < setup and max(past.ends.get(order[0], 0), 0) < now
