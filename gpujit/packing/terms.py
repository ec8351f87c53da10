"""The rules and costs of what is still to come, on whole steps of open time and with exact weights."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from gpujit.checker import Run
from gpujit.host.problem import Dues, Power
from gpujit.instance import Instance, origin_of, plant_of
from gpujit.kernels.single.timing import UNBOUNDED
from gpujit.model import Due, Job, Link, Operation
from gpujit.model.numbers import Exact, exact
from gpujit.model.plant import Choice
from gpujit.model.validation import link_slopes

NOTHING = -1  # the number of an operation that stands in when all have started, since a problem needs one


def dues_of(job: Job) -> Iterator[tuple[int, Due]]:
    """Each due date of a job, with the index of the operation that it is on."""
    yield from ((index, operation.due) for index, operation in enumerate(job.operations) if operation.due)
    if job.due:
        yield len(job.operations) - 1, job.due


@dataclass(slots=True)
class Node:
    """An operation on its first choice. Kinks are (time, weight) on its start, and slopes (weight, from when)."""

    duration: int
    earliest: int
    latest: int = UNBOUNDED  # start
    latest_end: int = UNBOUNDED
    min_wait: int = 0
    max_wait: int = UNBOUNDED
    holding: Exact = 0
    start_kinks: list[tuple[int, Exact]] = field(default_factory=list)
    end_kinks: list[tuple[int, Exact]] = field(default_factory=list)  # These move with another choice's duration.
    start_slope: tuple[Exact, int] = (0, 0)
    end_slope: tuple[Exact, int] = (0, 0)


class Terms:
    """`nodes`, `steps` and `choices` go by the problem's operations, and `numbers` are theirs in the instance."""

    def __init__(self, instance: Instance, scale: int, past: dict[int, Run]) -> None:
        self.scale, self.plant, self.past, self.origin = scale, plant_of(instance), past, 0
        self.origin = self.moment(origin_of(instance))
        self.now, plant = self.moment(max(0, instance.now or 0)), self.plant
        self.numbers = [number for number in range(len(plant.steps)) if number not in past]
        self.node_of = {number: node for node, number in enumerate(self.numbers)}
        self.steps = [plant.steps[number] for number in self.numbers]
        self.choices = [plant.choices[number] for number in self.numbers]
        self.past_end = max((self.moment(run.end) for run in past.values()), default=0)
        self.nodes: list[Node] = []
        self.powers: list[Power] = []
        self.lags: list[tuple[int, int, int, Exact]] = []
        self.after: list[tuple[int, int]] = []
        self.offset: Exact = 0
        for number, (job, index) in zip(self.numbers, self.steps, strict=True):
            self._add_operation(number, job, index)
        for tail, head in plant.after:
            self._add_order(tail, head)
        for link in instance.links:
            self._add_link(link)
        if not self.nodes:
            self._stand_in()
        names = {choice.machine for choices in {id(each): each for each in self.choices}.values() for choice in choices}
        self.used = [name for name in plant.used if name in names]

    def ticks(self, length: float | Exact) -> int:
        return int(exact(length) * self.scale)

    def moment(self, time: float | Exact) -> int:
        """The shop's hours are a change of clock: from here on, time is the open time since the origin."""
        return self.ticks(time if self.plant.shop.always else self.plant.shop.elapsed(exact(time))) - self.origin

    def _last_start_by(self, time: float | Exact) -> int:
        """While the shop is closed, the next step of open time is still to come."""
        shop = self.plant.shop
        return self.moment(time) - (shop.opening(exact(time)) > exact(time))

    def _stand_in(self) -> None:
        name = self.plant.used[0]
        self.numbers, self.nodes, self.choices = [NOTHING], [Node(0, self.past_end)], [(Choice(name, 0, 0),)]
        self.steps = [(Job("", (Operation(name, 0, ""),)), 0)]

    def _add_operation(self, number: int, job: Job, index: int) -> None:
        step, release = job.operations[index], self.moment(job.release)
        node = Node(
            self.ticks(self.plant.choices[number][0].duration), max(self.now * (step.fixed_start is None), release, 0)
        )
        self.nodes.append(node)
        for time in (step.earliest_start, step.fixed_start):
            if time is not None:
                node.earliest = max(node.earliest, self.moment(time))
        if step.fixed_start is not None:
            node.latest = self._last_start_by(step.fixed_start)
        least, most = self.ticks(step.min_wait), UNBOUNDED if step.max_wait is None else self.ticks(step.max_wait)
        if index and number - 1 not in self.past:
            node.min_wait, node.max_wait, node.holding = least, most, exact(step.holding_cost)
        else:
            ready = self.moment(self.past[number - 1].end) if index else release
            node.earliest, node.start_slope = max(node.earliest, ready + least), (exact(step.holding_cost), ready)
            node.latest = min(node.latest, ready + most if most < UNBOUNDED else most)
        if step.planned_start is not None and step.stability_cost:
            time, weight = self.moment(step.planned_start), exact(step.stability_cost)
            node.start_kinks += [(time, -weight), (time, weight)]
        if step.due:
            self._add_due(step.due)
        if index + 1 < len(job.operations):
            if number + 1 in self.past:
                self._end_by(node, self.past[number + 1].start)
            return
        node.end_slope = exact(job.flow_cost), release
        if job.deadline is not None:
            self._end_by(node, job.deadline)
        if job.due:
            self._add_due(job.due)

    def _end_by(self, node: Node, time: float | Exact) -> None:
        """An operation of no duration must also start by then, which it can only in open time."""
        node.latest_end = min(node.latest_end, self.moment(time))
        if self._last_start_by(time) < self.moment(time):
            node.latest = min(node.latest, self._last_start_by(time))

    def _add_due(self, due: Due) -> None:
        """To the latest node."""
        node, rate = self.nodes[-1], exact(due.tardiness_cost)
        kinks = [(due.opens, -exact(due.earliness_cost))]
        if due.tardiness_exponent == 1:
            kinks.append((due.closes, rate))
        elif rate:
            weight = due.tardiness_cost * float(self.scale) ** (1 - due.tardiness_exponent)
            start = self.moment(due.closes) - node.duration
            self.powers.append(Power(len(self.nodes) - 1, start, weight, float(due.tardiness_exponent)))
        for time, higher in due.tardiness_steps:
            kinks.append((time, exact(higher) - rate))
            rate = exact(higher)
        node.end_kinks += [(self.moment(time) - node.duration, weight) for time, weight in kinks if weight]

    def _add_order(self, tail: int, head: int) -> None:
        if tail not in self.past and head not in self.past:
            self.after.append((self.node_of[tail], self.node_of[head]))
        elif tail not in self.past:
            self._end_by(self.nodes[self.node_of[tail]], self.past[head].start)
        elif head not in self.past:
            node = self.nodes[self.node_of[head]]
            node.earliest = max(node.earliest, self.moment(self.past[tail].end))

    def _add_link(self, link: Link) -> None:
        """A convex cost is its least value, plus a hinge for each change of slope on either side."""
        source, target = self.plant.number[link.source], self.plant.number[link.target]
        if source in self.past and target in self.past:
            return
        self.offset += min(exact(cost) for _, cost in link.cost)
        for (lag, _), (before, after) in zip(link.cost[1:], pairwise(link_slopes(link.cost)), strict=False):
            if min(after, 0) > before:
                self._add_lag(source, target, self.ticks(lag), min(after, 0) - before)
            if after > max(before, 0):
                self._add_lag(target, source, -self.ticks(lag), after - max(before, 0))

    def _add_lag(self, tail: int, head: int, length: int, weight: Exact) -> None:
        if tail in self.past:
            self.nodes[self.node_of[head]].start_kinks.append((self.moment(self.past[tail].start) + length, -weight))
        elif head in self.past:
            self.nodes[self.node_of[tail]].start_kinks.append((self.moment(self.past[head].start) - length, weight))
        else:
            self.lags.append((self.node_of[tail], self.node_of[head], length, weight))


def brief_dues(terms: Terms, horizon: int) -> Dues:
    rows: list[list[float]] = []
    row: list[float] = []
    for (job, index), node in zip(terms.steps[::-1], terms.nodes[::-1], strict=True):
        due = job.operations[index].due
        if index + 1 == len(job.operations) or not row:
            row, due = [horizon, horizon, 0.0, 0.0, job.flow_cost], job.due or due
        if due:
            row = [terms.moment(due.opens), terms.moment(due.closes), due.earliness_cost, due.tardiness_cost, row[4]]
        rows.append(row)
        lead = node.duration + node.min_wait
        row = [row[0] - lead, row[1] - lead, *row[2:]]
    dues = Dues(*np.array(rows[::-1], np.float64).T.copy())
    for tail, head in sorted(terms.after, key=lambda pair: dues.closes[pair[1]]):
        # A part is due when its assembly must begin.
        earlier = dues.closes[tail] - (dues.closes[head] - terms.nodes[head].duration)
        for part in range(tail, -1, -1) if earlier > 0 else ():
            if terms.steps[part][0] is not terms.steps[tail][0]:
                break
            dues.closes[part] -= earlier
            dues.opens[part] = min(dues.opens[part], dues.closes[part])
            dues.tardiness[part] = max(dues.tardiness[part], dues.tardiness[head])
    return dues
