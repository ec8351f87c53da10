"""Works out what has started by now: from what people report, from what the old plan records, and else by that plan."""

import math
import warnings
from collections.abc import Mapping
from fractions import Fraction

from gpujit.errors import InputError, InputWarning, some
from gpujit.instance import Instance, plant_of
from gpujit.model.fields import Fields
from gpujit.model.numbers import Exact, exact, plain
from gpujit.model.placing import fed_time, place, ready_time
from gpujit.model.plant import Choice, label
from gpujit.model.records import Actual, Placement, Record
from gpujit.model.runs import open_time, setup_between
from gpujit.replanning.past import Past, Worked

NOTHING = Actual(None, None, None)
Facts = Mapping[int, Actual]  # by operation's number, with exact times


def timed(instance: Instance, actual: Actual) -> Actual:
    """Return a report with numbers for its dates, and marked as done if nothing remains."""
    fields = Fields({}, lambda: "An actual time", (), instance.calendar)
    start, end = (None if time is None else exact(fields.as_time("time", time)) for time in actual[:2])
    is_done = end is not None or actual.remaining == 0 or actual.share == 1
    return actual._replace(start=start, end=end, done=is_done or actual.done)


def merged(first: Actual, second: Actual) -> Actual:
    """Merge two reports on one operation. Where both say something, the first counts."""
    both = Actual._make(b if a is None else a for a, b in zip(first, second, strict=True))
    return both._replace(done=first.done or second.done or both.done, running=first.running or second.running)


def work_left(fact: Actual, choice: Choice) -> Exact | None:
    """Return the work that is left, or None unless someone has said how far it is.

    A share that gives an odd length is rounded up.
    """
    if fact.done or (fact.remaining is None and not fact.share):
        return None
    work = exact(choice.duration) * (1 - exact(fact.share or 0)) if fact.remaining is None else exact(fact.remaining)
    return work if 36_000 % work.denominator == 0 else Fraction(math.ceil(work * 1000), 1000)


def _has_started(fact: Actual, choice: Choice) -> bool:
    is_under_way = fact.share or (fact.remaining is not None and fact.remaining != choice.duration)
    return bool(fact.start is not None or fact.done or fact.running or is_under_way)


def worked(instance: Instance, facts: Facts, known: Mapping[int, Placement]) -> list[Worked]:
    plant, found = plant_of(instance), []
    for number, fact in facts.items():
        choice = plant.choices[number][plant.choice_on(number, known[number].machine if number in known else None) or 0]
        found += [(number, choice, fact.start, fact.end)] * (fact.start is not None)
    return found


def recorded(known: Mapping[int, Placement], record: Record | None, now: Exact) -> dict[int, Actual]:
    """Return what an earlier replan has taken as fact."""
    as_of = min(now, exact(record.as_of)) if record else None
    return {
        number: Actual(exact(step.start), exact(step.end) if step.end is not None and step.end <= as_of else None, None)
        for number, step in known.items()
        if as_of is not None and step.start < as_of
    }


class Morning:
    """Goes through the operations by their starts. `reports` are what people have typed."""

    def __init__(
        self, instance: Instance, known: Mapping[int, Placement], reports: Facts, record: Record | None, now: Exact
    ) -> None:
        self.known, self.reports, self.record, self.now = known, reports, record, now
        self.recorded = recorded(known, record, now)
        self.facts = {
            k: merged(reports.get(k, NOTHING), self.recorded.get(k, NOTHING)) for k in {*reports, *self.recorded}
        }
        self.past = Past(instance, worked(instance, self.facts, known), now)
        # Once a start is reported that the old plan has not recorded, what has none has not started.
        self.is_tracked = instance.tracked or any(
            fact.start is not None and k not in self.recorded for k, fact in reports.items()
        )
        self.reports_ends = any(fact.done for fact in reports.values())
        self.blocked: set[str] = set()  # machines on which the next planned operation has not started
        self.gave_way: set[int] = set()  # for lack of material

    def settle(self) -> Past:
        past, steps = self.past, self.past.steps
        starts = {number: self.now for number in self.reports} | {
            k: exact(step.start) for k, step in self.known.items()
        }
        starts |= {
            k: exact(step["fixed_start"])
            for k, (_, step) in enumerate(steps)
            if step.get("fixed_start", self.now) < self.now
        }
        starts |= {number: fact.start for number, fact in self.facts.items() if fact.start is not None}
        listed = {number: place for place, number in enumerate(self.known)}
        takes_time = {
            k: past.choice(k, step.machine).duration > 0 if step.end is None else step.end != step.start
            for k, step in self.known.items()
        }
        for number in sorted(starts, key=lambda k: (starts[k], takes_time.get(k, True), listed.get(k, 0), k)):
            fact, step, planned = self.facts.get(number, NOTHING), steps[number][1], self.known.get(number)
            choice = past.choice(number, planned and planned.machine)
            if _has_started(fact, choice) and past.overlaps(number):
                past.resume_later(number, choice, work_left(fact, choice))
            elif _has_started(fact, choice) or step.get("fixed_start", self.now) < self.now:
                self._by_facts(number, choice, fact, starts[number])
            elif planned and not self.is_tracked and "fixed_start" not in step:
                self._by_plan(number, choice, planned, fact.share == 0)
        if self.is_tracked:
            self._warn_of_unreported()
        return past

    def _warn_of_unreported(self) -> None:
        past, begun = self.past, {self.past.plant.steps[number][0].name: number for number in sorted(self.past.ends)}
        overdue = (k for k, step in self.known.items() if k not in past.ends and step.start < self.now)
        names = [label(*past.plant.steps[k]) for k in overdue if k > begun.get(past.plant.steps[k][0].name, -1)]
        if names:
            message = "Some rows have an actual start, so those without one have not started, and are planned again"
            warnings.warn(f"{message}: {some(names, 5)}.", InputWarning, stacklevel=2)

    def _after_stoppages(self, number: int, end: Exact) -> Exact:
        """An earlier replan may have known of a breakdown that nobody names today. Then its end counts."""
        planned = self.known[number].end
        if self.record is None or planned is None or end > self.now or end >= exact(planned):
            return end
        name = label(*self.past.plant.steps[number])
        message = f"{name} takes as long as in the old plan, though by today's data it would have ended sooner."
        warnings.warn(f"{message} If it has, give its actual end.", InputWarning, stacklevel=2)
        return exact(planned)

    def _by_facts(self, number: int, choice: Choice, fact: Actual, start: Exact) -> None:
        past, now, report = self.past, self.now, self.reports.get(number, NOTHING)
        hours, left, work = past.hours(number, choice), work_left(report, choice), exact(choice.duration)
        if fact.start is not None and max(start, fact.end or start) > now:
            name, which = label(*past.plant.steps[number]), "start" if start > now else "end"
            raise InputError(f"{name} has an actual {which} that is not before now.")
        if fact.start is None and "fixed_start" not in past.steps[number][1]:  # It has begun in time to be this far.
            until, so_far = now if fact.end is None else fact.end, work if fact.done else max(0, work - (left or work))
            latest = hours.clock(hours.elapsed(until) - so_far, ending=not so_far)
            before = (other for other in past.before(number, choice.machine, start) if other in past.ends)
            ends = (
                past.first_lot_end(other) if past.may_overlap(other, number) else past.ends[other] for other in before
            )
            start = min(max([start if start < now and not fact.done else min(start, latest), *ends]), until)
        planned_end, end = hours.end_of(start, work), fact.end
        is_running = report.running or (report.start is not None and self.reports_ends and not report.done)
        if left is None and end is None and self.record and number in self.recorded:
            as_of, needs = exact(self.record.as_of), self.record.still_needs.get(self.known[number][:2])
            planned_end = max(planned_end, as_of) if needs is None else hours.end_of(as_of, exact(needs))
            end = planned_end = self._after_stoppages(number, planned_end)
            past.still_needs |= {} if needs is None or end <= now else {number: plain(open_time(hours, now, end))}
        if left is not None:
            end, past.still_needs[number] = hours.end_of(max(start, now), left), plain(left)
        elif report.end is None and (
            (end or planned_end) > now if report.done else is_running and (end or planned_end) < now
        ):
            end = max(start, now)
            past.still_needs.pop(number, None)
        past.start(number, choice, start, end)

    def _by_plan(self, number: int, choice: Choice, planned: Placement, is_denied: bool) -> None:
        """Work has gone by the plan, as far as durations, closures and material allow."""
        past, step, last = self.past, self.past.steps[number][1], self.past.last_on.get(choice.machine, -1)
        if past.plant.choice_on(number, planned.machine) is None:
            if planned.start < self.now:
                name = label(*past.plant.steps[number])
                message = f"{name} is on none of its machines in the old plan, so it is taken not to have started."
                warnings.warn(message, InputWarning, stacklevel=2)
            return
        arrives = ready_time(past.plant, number, {}, exact(planned.start))
        # A load that was held up still has those that were planned in it.
        is_mate = choice.machine in past.plant.ovens and last in self.known and self.known[last].start == planned.start
        before = past.before(number, choice.machine, past.starts[last] if is_mate else arrives)
        if arrives >= self.now > planned.start or self.gave_way.intersection(before):
            self.gave_way.add(number)
            return
        ready = ready_time(past.plant, number, past.ends, arrives)
        if past.plant.gets_lots(number) and number - 1 in past.ends:
            ready = fed_time(past.plant, number, choice, past.ends, past.first_lot_end(number - 1), arrives)
        start, end = place(past.plant, number, choice, ready, past.ends.get(last, ready), 0)[:2]
        if is_mate and ready <= past.starts[last] and past.joins(number, choice.machine, past.starts[last]):
            start, end = place(past.plant, number, choice, past.starts[last], past.starts[last], 0)[:2]
        waits = is_denied or choice.machine in self.blocked or any(other not in past.ends for other in before)
        if start < self.now and not waits and not past.has_material(number, start, end):
            self.gave_way.add(number)
            return
        if start < self.now and not waits:
            is_alone = start == planned.start and choice.machine not in past.plant.ovens
            past.start(number, choice, start, self._after_stoppages(number, end) if is_alone else end)
            return
        if choice.machine not in self.blocked and self._setup_has_begun(number, choice, start):
            step.update(
                past.settled(number, choice),
                setup_begun=True,
                earliest_start=max(plain(start), step.get("earliest_start", 0)),
            )
        self.blocked |= {choice.machine} - past.plant.unlimited

    def _setup_has_begun(self, number: int, choice: Choice, start: Exact) -> bool:
        past, now, hours = self.past, self.now, self.past.plant.setup_hours([number], choice.machine)
        last = past.last_on.get(choice.machine)
        before = None if last is None else past.plant.operation(last)
        setup = setup_between(past.plant, before, past.plant.operation(number), choice)
        return max(0, open_time(hours, now, start)) < setup and (0 if last is None else max(past.ends[last], 0)) < now
