"""Writes what has started into an instance, as fixed starts and true durations. What has happened breaks no rule."""

import heapq
import warnings
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from gpujit.errors import InputError, InputWarning
from gpujit.instance import Instance, notes_of, plant_of, set_notes, set_progress
from gpujit.model import Amounts
from gpujit.model.hours import OpenTime, outside
from gpujit.model.numbers import Exact, exact, plain
from gpujit.model.plant import Choice, label
from gpujit.model.runs import open_time
from gpujit.model.subsets import only

Worked = tuple[int, Choice, Exact, Exact | None]  # an operation, with its true start and end


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)


def _outside_hours(hours: OpenTime, start: Exact, end: Exact | None, now: Exact) -> list[list[float]]:
    spans = []
    if (opening := hours.opening(start)) > start:
        spans.append((start, min(opening, now if end is None else end if end > start else opening)))
    if end is not None and end > start and (closing := hours.clock(hours.elapsed(end), ending=True)) < end:
        spans.append((max(start, closing), end))
    return [[plain(a), plain(b)] for a, b in spans if a < b]


def _with_overtime(instance: Instance, worked: Iterable[Worked], now: Exact) -> Instance:
    """Work that began before opening, or ended after closing, shows that the shop was open then, and someone there."""
    plant, extra = plant_of(instance), defaultdict[tuple[str, str], list[list[float]]](list)
    for number, choice, start, end in worked:
        hours = plant.hours[choice.machine]
        extra["machines", plant.machines[choice.machine].name] += _outside_hours(hours, start, end, now)
        for need in plant.needs([number], choice.machine):
            if (own := plant.staff.while_there(hours, (need,))) is not hours:
                extra["resources", plant.staff.providers[need[0]][0]] += _outside_hours(own, start, end, now)
    if not (periods := [span for spans in extra.values() for span in spans]):
        return instance
    data: dict[str, Any] = {**instance.to_dict(), "now": instance.now}
    listed = [(each, extra[kind, each["name"]]) for kind in ("machines", "resources") for each in data.get(kind, ())]
    for owner, cut in ((data, periods), *listed):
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
        self.loads: dict[int, list[int]] = {}
        self.last_on: dict[str, int] = {}
        self.still_needs: dict[int, float] = {}
        self.stock = {
            each.name: exact(each.stock) for each in instance.materials
        }  # with what has arrived, less all uses
        self.arrivals = sorted(
            (exact(t), each.name, exact(n)) for each in instance.materials for t, n in each.deliveries
        )

    def settled(self, number: int, choice: Choice) -> dict[str, Any]:
        """Return an operation's keys once its machine is chosen."""
        return choice._asdict() | {"processing_cost": self.plant.processing_cost(number, choice.machine)}

    def first_lot_end(self, number: int) -> Exact:
        work, lots = (
            max(self.steps[each][1]["duration"] for each in self.loads[number]),
            self.plant.operation(number).transfer_lots,
        )
        return self._hours_of(self.loads[number]).end_of(self.starts[number], self.plant.lot(work, lots))

    def may_overlap(self, earlier: int, number: int) -> bool:
        """Return whether transfer lots lead from one operation to another."""
        is_apart = earlier < number and earlier not in self.plant.parts.get(number, ())
        return is_apart and all(map(self.plant.gets_lots, range(earlier + 1, number + 1)))

    def has_material(self, number: int, start: Exact, end: Exact) -> bool:
        """Return whether the stock is enough for an operation. Starts must not fall from call to call."""
        while self.arrivals and self.arrivals[0][0] <= start:
            _, name, amount = heapq.heappop(self.arrivals)
            self.stock[name] += amount
        step = self.plant.operation(number)
        own = dict(step.yields * (start == end))
        return all(exact(amount) <= self.stock[name] + exact(own.get(name, 0)) for name, amount in step.uses)

    def _book(self, amounts: Amounts, sign: int) -> None:
        """Write what work at an unknown time has used or yielded into the materials' own numbers."""
        for name, amount in amounts:
            material = next(each for each in self.data["materials"] if each["name"] == name)
            left = exact(material.get("stock", 0)) + sign * exact(amount)
            material["stock"] = plain(max(0, left))
            for delivery in sorted(material.get("deliveries", ())):
                left = min(0, left) + exact(delivery[1])
                delivery[1] = plain(max(0, left))

    def hours(self, number: int, choice: Choice) -> OpenTime:
        return self.plant.work_hours((number,), choice)

    def joins(self, number: int, machine: str, start: Exact) -> bool:
        """Return whether it would be in the machine's last load."""
        last = self.last_on.get(machine)
        is_load = last is not None and machine in self.plant.ovens and self.starts[last] == start < self.ends[last]
        return is_load and any(choice.duration for choice in self.plant.choices[number] if choice.machine == machine)

    def before(self, number: int, machine: str, start: Exact) -> list[int]:
        """Return the operations that must have ended for this one to start then."""
        found = self.plant.before(number)
        return (
            [*found, self.last_on[machine]]
            if machine in self.last_on and not self.joins(number, machine, start)
            else found
        )

    def choice(self, number: int, machine: str | None) -> Choice:
        """Return the machine on which an operation has run.

        Where nobody says which machine, it is the one that has been free longest.
        """
        choices, named = self.plant.choices[number], self.plant.choice_on(number, machine)
        if named is not None:
            return choices[named]
        return min(
            self.plant.possible(number),
            key=lambda each: self.ends.get(self.last_on.get(each.machine, -1), -float("inf")),
        )

    def overlaps(self, number: int) -> bool:
        """Return whether an earlier step of its job is said to have work left, and lots do not explain that."""
        earlier = range(number - self.plant.steps[number][1], number)
        return any(other in self.still_needs and not self.may_overlap(other, number) for other in earlier)

    def resume_later(self, number: int, choice: Choice, left: Exact | None) -> None:
        """What is left of it follows the step before. It has had its material, and its job cannot be left out."""
        self._book(self.plant.operation(number).uses, -1)
        self.steps[number][0].pop("rejection_cost", None)
        self.steps[number][1].update(
            self.settled(number, choice), uses=None, duration=choice.duration if left is None else plain(left)
        )
        name = label(*self.plant.steps[number])
        _warn(f"{name} has begun while an earlier step has work left. Its rest is planned after that.")

    def _hours_of(self, load: list[int]) -> OpenTime:
        step = self.steps[load[0]][1]
        return self.plant.work_hours(load, Choice(step["machine"], step["duration"], 0))

    def _cut_short(self, number: int, end: Exact, because: int) -> None:
        load = self.loads[number]
        hours = self._hours_of(load)
        for each in load:
            self.steps[each][1]["duration"] = plain(work := open_time(hours, self.starts[number], end))
            self.ends[each] = hours.end_of(self.starts[number], work)
            self.still_needs.pop(each, None)
        name, other = (label(*self.plant.steps[each]) for each in (number, because))
        _warn(f"{name} is taken to have ended when {other} started.")

    def start(self, number: int, choice: Choice, start: Exact, end: Exact | None = None) -> None:
        """Note that an operation has started. Operations must come in the order of their starts."""
        (job, step), hours, (_, index) = self.steps[number], self.hours(number, choice), self.plant.steps[number]
        if end is not None and end < start:
            raise InputError(f"By its actual times, {label(*self.plant.steps[number])} ends before it starts.")
        route = range(number - index, number - index + len(job["operations"]))
        others = [other for other in (*self.before(number, choice.machine, start), *route) if other in self.ends]
        start = hours.opening(max([start, *(self.starts[other] for other in others)]))
        work = exact(choice.duration) if end is None else max(0, open_time(hours, start, end))
        for other in others:
            takes_no_turn = not work and self.starts[other] == start and other not in self.plant.before(number)
            is_fed = self.may_overlap(other, number) and self.last_on.get(choice.machine) != other
            if self.ends[other] > start and not (takes_no_turn or is_fed):
                self._cut_short(other, start, number)
        step.update(self.settled(number, choice), fixed_start=plain(start), duration=plain(work))
        for key in ("earliest_start", "min_wait", "max_wait", "pausable", "setup_begun"):
            step.pop(key, None)
        if not all(part in self.ends for part in self.plant.parts.get(number, ())):
            _warn(f"{label(*self.plant.steps[number])} has started before all that it comes after was done.")
            for owner in (step,) if index else (step, job):
                owner.pop("after", None)
        job["release"] = min(job.get("release", 0), plain(start))
        load = self.loads[self.last_on[choice.machine]] if work and self.joins(number, choice.machine, start) else []
        load.append(number)
        end = self._hours_of(load).end_of(start, max(exact(self.steps[each][1]["duration"]) for each in load))
        self.starts[number], self.loads[number] = start, load
        self.ends |= dict.fromkeys(load, end)
        for name, amount in self.plant.operation(number).uses:
            self.stock[name] -= exact(amount)
        for name, amount in self.plant.operation(number).yields:
            heapq.heappush(self.arrivals, (end, name, exact(amount)))
        if choice.machine not in self.plant.unlimited and end >= self.ends.get(
            self.last_on.get(choice.machine, -1), start
        ):
            self.last_on[choice.machine] = number

    def kept(self, done: Iterable[int]) -> list[int]:
        """Return the operations that are left when those done at unknown times go, in the order they took.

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
        is_whole, gone = kept == list(range(len(self.steps))), set(range(len(self.steps))) - set(kept)
        for number in gone:
            self.steps[number][0].pop("rejection_cost", None)
            self._book(self.plant.operation(number).yields, 1)
        for number in gone:
            self._book(self.plant.operation(number).uses, -1)
        instance = Instance({**(self.data if is_whole else only(self.data, kept)), "now": now}, self.instance.source)
        keys = ((job.name, index) for job, index in instance.operations)
        needs = {key: self.still_needs[old] for key, old in zip(keys, kept, strict=True) if old in self.still_needs}
        set_progress(instance, needs)
        turns = {number: turn for turn, number in enumerate(self.starts)}
        notes = (
            self.notes._replace(turns=[turns.get(k, len(turns) + k) for k in range(len(self.steps))])
            if turns
            else self.notes
        )
        set_notes(instance, notes.of(kept))
        return instance
