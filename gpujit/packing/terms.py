"""An instance's rules and costs on whole steps of open time, with exact weights, for each operation's first choice."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from gpujit.checker import is_past
from gpujit.host.problem import BEGUN, PAST, TO_COME, Dues, Power
from gpujit.instance import Instance, origin_of, plant_of
from gpujit.kernels.single.timing import UNBOUNDED
from gpujit.model import Due, Job
from gpujit.model.numbers import Exact, exact
from gpujit.model.validation import link_slopes


def dues_of(job: Job) -> Iterator[tuple[int, Due]]:
    """Each due date of a job, with the index of the operation that it is on."""
    yield from ((index, operation.due) for index, operation in enumerate(job.operations) if operation.due)
    if job.due:
        yield len(job.operations) - 1, job.due


class Terms:
    """An instance's costs on scaled start times, with exact weights."""

    def __init__(self, instance: Instance, scale: int) -> None:
        self.scale, self.plant = scale, plant_of(instance)
        size, self.now, self.origin = len(instance.operations), instance.now, 0
        self.origin = self.moment(origin_of(instance))
        self.setup_state: list[int] = []
        self.duration: list[int] = []
        self.earliest: list[int] = []
        self.latest: list[int] = []  # start
        self.latest_end = [UNBOUNDED] * size
        self.min_wait: list[int] = []
        self.max_wait: list[int] = []
        self.start_kinks: list[int] = []
        self.end_slope: list[Exact] = [0] * size
        self.kinks: list[list[tuple[int, Exact]]] = [[] for _ in range(size)]
        self.linear: list[tuple[int, Exact, int]] = []  # (operation, weight, origin): weight * (start - origin)
        self.holding: list[Exact] = []
        self.powers: list[Power] = []
        self.lags: list[tuple[int, int, int, Exact]] = []
        self.offset: Exact = 0
        self.first: dict[str, int] = {}
        for job in instance.jobs:
            self._add_job(job)
        for link in instance.links:
            source, target = self.first[link.source[0]] + link.source[1], self.first[link.target[0]] + link.target[1]
            self._add_link(source, target, link.cost)

    def ticks(self, length: float | Exact) -> int:
        return int(exact(length) * self.scale)

    def moment(self, time: float | Exact) -> int:
        """The shop's hours are a change of clock: from here on, time is the open time since the origin."""
        return self.ticks(time if self.plant.shop.always else self.plant.shop.elapsed(exact(time))) - self.origin

    def _add_job(self, job: Job) -> None:
        first = self.first[job.name] = len(self.duration)
        release = self.moment(job.release)
        for number, step in enumerate(job.operations, first):
            self.duration.append(self.ticks(self.plant.choices[number][0].duration))
            least, most = self.ticks(step.min_wait), UNBOUNDED if step.max_wait is None else self.ticks(step.max_wait)
            self.min_wait.append(least if number > first else 0)
            self.max_wait.append(most if number > first else UNBOUNDED)
            floor = max(0, self.now or 0) if step.fixed_start is None else step.fixed_start
            bounds = (self.moment(time) for time in (step.earliest_start, floor) if time is not None)
            begun = step.fixed_start is not None or step.setup_begun
            self.setup_state.append(PAST if is_past(step, self.now) else BEGUN if begun else TO_COME)
            self.earliest.append(max(0, release + least * (number == first), *bounds))
            latest = UNBOUNDED if step.fixed_start is None else self.moment(step.fixed_start)
            self.latest.append(min(latest, release + most) if number == first and most < UNBOUNDED else latest)
            self.holding.append(exact(step.holding_cost) if number > first else 0)
            if step.planned_start is not None and step.stability_cost:
                time, weight = self.moment(step.planned_start), exact(step.stability_cost)
                self.kinks[number] += [(time, -weight), (time, weight)]
            self.start_kinks.append(len(self.kinks[number]))
        last = len(self.duration) - 1
        if job.deadline is not None:
            self.latest_end[last] = self.moment(job.deadline)
        self.end_slope[last] = exact(job.flow_cost)
        if job.operations[0].holding_cost:
            self.linear.append((first, exact(job.operations[0].holding_cost), release))
        if job.flow_cost:
            self.linear.append((last, exact(job.flow_cost), release - self.duration[last]))
        for index, due in dues_of(job):
            self._add_due(first + index, due)

    def _add_due(self, number: int, due: Due) -> None:
        duration, rate = self.duration[number], exact(due.tardiness_cost)
        kinks = [(due.opens, -exact(due.earliness_cost))]
        if due.tardiness_exponent == 1:
            kinks.append((due.closes, rate))
        elif rate:
            weight = due.tardiness_cost * float(self.scale) ** (1 - due.tardiness_exponent)
            self.powers.append(Power(number, self.moment(due.closes) - duration, weight, float(due.tardiness_exponent)))
        for time, higher in due.tardiness_steps:
            kinks.append((time, exact(higher) - rate))
            rate = exact(higher)
        self.kinks[number] += [(self.moment(time) - duration, weight) for time, weight in kinks if weight]

    def _add_link(self, source: int, target: int, points: tuple[tuple[float, float], ...]) -> None:
        """A convex cost is its least value, plus a hinge for each change of slope on either side."""
        self.offset += min(exact(cost) for _, cost in points)
        slopes = link_slopes(points)
        for (lag, _), (before, after) in zip(points[1:], pairwise(slopes), strict=False):
            if min(after, 0) > before:
                self.lags.append((source, target, self.ticks(lag), min(after, 0) - before))
            if after > max(before, 0):
                self.lags.append((target, source, -self.ticks(lag), after - max(before, 0)))


def brief_dues(instance: Instance, terms: Terms, horizon: int) -> Dues:
    rows: list[list[float]] = []
    for job in instance.jobs:
        own, first = dict(dues_of(job)), terms.first[job.name]
        row, backwards = [horizon, horizon, 0.0, 0.0, job.flow_cost], []
        for index in reversed(range(len(job.operations))):
            if due := own.get(index):
                row = [
                    terms.moment(due.opens),
                    terms.moment(due.closes),
                    due.earliness_cost,
                    due.tardiness_cost,
                    row[4],
                ]
            backwards.append(row)
            lead = terms.duration[first + index] + terms.min_wait[first + index]
            row = [row[0] - lead, row[1] - lead, *row[2:]]
        rows += reversed(backwards)
    for tail, head in sorted(terms.plant.after, key=lambda pair: rows[pair[1]][1]):
        # A part is due when its assembly must begin.
        job, index = terms.plant.steps[tail]
        earlier = rows[tail][1] - (rows[head][1] - terms.duration[head])
        for node in range(tail - index, tail + 1) if earlier > 0 else ():
            closes = rows[node][1] - earlier
            rows[node] = [
                min(rows[node][0], closes),
                closes,
                rows[node][2],
                max(rows[node][3], rows[head][3]),
                rows[node][4],
            ]
    return Dues(*np.array(rows, np.float64).T.copy())
