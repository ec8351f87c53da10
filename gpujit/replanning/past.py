"""Writes what has started into an instance, as fixed starts and true durations. What has happened breaks no rule."""

import warnings
from collections.abc import Iterable
from typing import Any

from gpujit.errors import InputError, InputWarning
from gpujit.instance import Instance, notes_of, plant_of, set_notes
from gpujit.model.hours import outside
from gpujit.model.numbers import Exact, exact, plain
from gpujit.model.plant import Choice, label
from gpujit.model.runs import open_time
from gpujit.model.subsets import only

Worked = tuple[str, Exact, Exact | None]  # a machine, with an operation's true start and end there


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)


def _with_overtime(instance: Instance, worked: Iterable[Worked], now: Exact) -> Instance:
    """Work that began before opening, or ended after closing, shows that the shop was open then."""
    plant, extra = plant_of(instance), dict[str, list[list[float]]]()
    for name, start, end in worked:
        hours, spans = plant.hours[name], []
        if (opening := hours.opening(start)) > start:
            spans.append((start, min(opening, now if end is None else end if end > start else opening)))
        if end is not None and end > start and (closing := hours.clock(hours.elapsed(end), ending=True)) < end:
            spans.append((max(start, closing), end))
        extra.setdefault(plant.machines[name].name, []).extend([plain(a), plain(b)] for a, b in spans if a < b)
    if not (periods := [span for spans in extra.values() for span in spans]):
        return instance
    data: dict[str, Any] = {**instance.to_dict(), "now": instance.now}
    for owner in (data, *data.get("machines", ())):
        cut: Any = periods if owner is data else extra.get(owner["name"], [])
        owner["closed"] = [[plain(a), plain(b)] for a, b in outside(owner.get("closed", ()), cut)]
        data |= {"open": [*instance.open, *periods]} if "hours" in owner else {}
    return Instance(data, instance.source)


class Past:
    def __init__(self, instance: Instance, worked: Iterable[Worked] = (), now: Exact = 0) -> None:
        self.notes, instance = notes_of(instance), _with_overtime(instance, worked, now)
        set_notes(instance, self.notes)
        self.instance, self.plant, self.data = instance, plant_of(instance), instance.to_dict()
        self.steps = [(job, step) for job in self.data["jobs"] for step in job["operations"]]
        self.starts: dict[int, Exact] = {}
        self.ends: dict[int, Exact] = {}
        self.last_on: dict[str, int] = {}
        self.still_needs: dict[int, float] = {}

    def before(self, number: int, machine: str) -> list[int]:
        """The operations that must have ended for this one to start."""
        found = self.plant.before(number)
        return [*found, self.last_on[machine]] if machine in self.last_on else found

    def choice(self, number: int, machine: str | None) -> Choice:
        """Where nobody says which machine, it is the one that has been free longest."""
        choices, named = self.plant.choices[number], self.plant.choice_on(number, machine)
        if named is not None:
            return choices[named]
        return min(choices, key=lambda each: self.ends.get(self.last_on.get(each.machine, -1), -float("inf")))

    def overlaps(self, number: int) -> bool:
        """Whether an earlier step of its job is said to have work left."""
        return any(other in self.still_needs for other in range(number - self.plant.steps[number][1], number))

    def resume_later(self, number: int, choice: Choice, left: Exact | None) -> None:
        """A job's steps never overlap in a plan. So what is left of this one follows the step before."""
        self.steps[number][1].update(choice._asdict(), duration=choice.duration if left is None else plain(left))
        name = label(*self.plant.steps[number])
        _warn(f"{name} has begun while an earlier step has work left. Its rest is planned after that.")

    def _cut_short(self, number: int, end: Exact, because: int) -> None:
        step = self.steps[number][1]
        hours = self.plant.hours[step["machine"]]
        step["duration"] = plain(work := open_time(hours, self.starts[number], end))
        self.ends[number] = hours.end_of(self.starts[number], work)
        self.still_needs.pop(number, None)
        name, other = (label(*self.plant.steps[each]) for each in (number, because))
        _warn(f"{name} is taken to have ended when {other} started.")

    def start(self, number: int, choice: Choice, start: Exact, end: Exact | None = None) -> None:
        """Operations come by their starts."""
        (job, step), hours, (_, index) = self.steps[number], self.plant.hours[choice.machine], self.plant.steps[number]
        if end is not None and end < start:
            raise InputError(f"By its actual times, {label(*self.plant.steps[number])} ends before it starts.")
        route = range(number - index, number - index + len(job["operations"]))
        others = [other for other in (*self.before(number, choice.machine), *route) if other in self.ends]
        start = hours.opening(max([start, *(self.starts[other] for other in others)]))
        work = exact(choice.duration) if end is None else max(0, open_time(hours, start, end))
        for other in others:
            takes_no_turn = not work and self.starts[other] == start and other not in self.plant.before(number)
            if self.ends[other] > start and not takes_no_turn:
                self._cut_short(other, start, number)
        step.update(choice._asdict(), fixed_start=plain(start), duration=plain(work))
        for key in ("earliest_start", "min_wait", "max_wait", "pausable", "setup_begun"):
            step.pop(key, None)
        if not all(part in self.ends for part in self.plant.parts.get(number, ())):
            _warn(f"{label(*self.plant.steps[number])} has started before all that it comes after was done.")
            for owner in (step,) if index else (step, job):
                owner.pop("after", None)
        job["release"] = min(job.get("release", 0), plain(start))
        self.starts[number], self.ends[number] = start, hours.end_of(start, work)
        if self.ends[number] >= self.ends.get(self.last_on.get(choice.machine, -1), start):
            self.last_on[choice.machine] = number

    def kept(self, done: Iterable[int]) -> list[int]:
        """The operations that are left when those that are done at unknown times go, in the order that they took.

        A step that has started shows that those before it in its route are done.
        """
        steps, gone = self.plant.steps, set(done) - self.ends.keys()
        for number in {*self.ends, *gone}:
            gone |= {other for other in range(number - steps[number][1], number) if other not in self.ends}
        if len(gone) == len(steps):
            raise InputError(f"{self.instance.source or 'The instance'}: all of its work is marked as done.")
        if gone:
            _warn(f"{len(gone)} operations are done at unknown times, and are left out.")
        never = max(self.starts.values(), default=0) + 1
        return sorted(set(range(len(steps))) - gone, key=lambda k: (k - steps[k][1], self.starts.get(k, never), k))

    def instance_at(self, now: float | None, kept: list[int]) -> Instance:
        is_whole = kept == list(range(len(self.steps)))
        instance = Instance({**(self.data if is_whole else only(self.data, kept)), "now": now}, self.instance.source)
        keys = ((job.name, index) for job, index in instance.operations)
        needs = {key: self.still_needs[old] for key, old in zip(keys, kept, strict=True) if old in self.still_needs}
        vars(instance)["_still_needs"] = needs
        set_notes(instance, self.notes.of(kept))
        return instance
