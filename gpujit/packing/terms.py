"""The rules and costs of what is still to come, on whole steps of open time and with exact weights."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from gpujit.host.costs import CLOSES, CURVED, OPENS, PLAIN, Power
from gpujit.instance import Instance, plant_of
from gpujit.kernels.single.timing import UNBOUNDED
from gpujit.model import Due, Job, Link, Operation
from gpujit.model.numbers import Exact, exact
from gpujit.model.plant import Choice
from gpujit.model.runs import Run, first_lot_end
from gpujit.model.validation import link_slopes

NOTHING = -1  # the number of an operation that stands in when all have started, since a problem needs one


@dataclass(slots=True)
class Node:
    """An operation's hard rules and its holding cost, named as in a `Problem`."""

    release: int
    latest_start: int = UNBOUNDED
    latest_end: int = UNBOUNDED
    min_wait: int = 0
    max_wait: int = UNBOUNDED
    holding: Exact = 0
    lots_received: int = 1
    last_lot: int = 0  # when that arrives from a step that has started


class Row(NamedTuple):
    """One row of `Costs`."""

    owner: int
    time: int
    before: Exact
    after: Exact
    on_start: bool = False
    role: int = PLAIN


class Terms:
    """`nodes`, `steps` and `choices` go by the problem's operations, and `numbers` are theirs in the instance."""

    def __init__(self, instance: Instance, scale: int, past: dict[int, Run]) -> None:
        self.scale, self.plant, self.past, self.origin = scale, plant_of(instance), past, 0
        self.origin = self.moment(plant_of(instance).origin)
        self.now, plant = self.moment(max(0, instance.now or 0)), self.plant
        self.numbers = [number for number in range(len(plant.steps)) if number not in past]
        self.node_of = {number: node for node, number in enumerate(self.numbers)}
        self.steps = [plant.steps[number] for number in self.numbers]
        self.choices = [plant.possible(number) for number in self.numbers]
        self.past_end = max((self.moment(run.end) for run in past.values()), default=0)
        self.nodes: list[Node] = []
        self.costs: list[Row] = []
        self.powers: list[Power] = []
        self.lags: list[tuple[int, int, int, Exact]] = []
        self.after: list[tuple[int, int]] = []
        self.fees: list[tuple[int, int, Exact]] = []
        self.lapsing: list[tuple[int, int, Exact]] = []  # see `Rejection.links`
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
        """Return a time as the problem counts it.

        The shop's hours are a change of clock: from here on, time is the open time since the origin.
        """
        return self.ticks(time if self.plant.shop.always else self.plant.shop.elapsed(exact(time))) - self.origin

    def _last_start_by(self, time: float | Exact) -> int:
        """While the shop is closed, the next step of open time is still to come."""
        shop = self.plant.shop
        return self.moment(time) - (shop.opening(exact(time)) > exact(time))

    def _stand_in(self) -> None:
        name = self.plant.used[0]
        self.numbers, self.nodes, self.choices = [NOTHING], [Node(self.past_end)], [(Choice(name, 0, 0),)]
        self.steps = [(Job("", (Operation(name, 0, ""),)), 0)]

    def _add_operation(self, number: int, job: Job, index: int) -> None:
        step, release = job.operations[index], self.moment(job.release)
        node, owner = Node(max(self.now * (step.fixed_start is None), release, 0)), len(self.nodes)
        self.nodes.append(node)
        for time in (step.earliest_start, step.fixed_start):
            if time is not None:
                node.release = max(node.release, self.moment(time))
        if step.fixed_start is not None:
            node.latest_start = self._last_start_by(step.fixed_start)
        least, most = self.ticks(step.min_wait), UNBOUNDED if step.max_wait is None else self.ticks(step.max_wait)
        node.lots_received = job.operations[index - 1].transfer_lots if index else 1
        if index and number - 1 not in self.past:
            node.min_wait, node.max_wait, node.holding = least, most, exact(step.holding_cost)
        else:
            ready = self.moment(first_lot_end(self.plant, self.past[number - 1])) if index else release
            node.last_lot = self.moment(self.past[number - 1].end) + least if node.lots_received > 1 else 0
            node.release, rate = max(node.release, ready + least), exact(step.holding_cost)
            self.costs += [Row(owner, ready, rate, rate, True)] * bool(rate)
            node.latest_start = min(node.latest_start, ready + most if most < UNBOUNDED else most)
        if step.planned_start is not None and step.stability_cost:
            time, weight = self.moment(step.planned_start), exact(step.stability_cost)
            self.costs += Row(owner, time, -weight, 0, True), Row(owner, time, 0, weight, True)
        if step.due:
            self._add_due(owner, step.due, is_main=not job.due or index + 1 < len(job.operations))
        if index + 1 < len(job.operations):
            if number + 1 in self.past:
                self._end_by(node, self.past[number + 1].start)
            return
        if rate := exact(job.flow_cost):
            self.costs.append(Row(owner, release, rate, rate))
        if job.deadline is not None:
            self._end_by(node, job.deadline)
        if job.due:
            self._add_due(owner, job.due, is_main=True)

    def _end_by(self, node: Node, time: float | Exact) -> None:
        """An operation of no duration must also start by then, which it can only in open time."""
        node.latest_end = min(node.latest_end, self.moment(time))
        if self._last_start_by(time) < self.moment(time):
            node.latest_start = min(node.latest_start, self._last_start_by(time))

    def _add_due(self, owner: int, due: Due, *, is_main: bool) -> None:
        """Add the costs of a due date. Of an operation's own due date and its job's, rules go by the job's."""
        rate, closes, is_linear = exact(due.tardiness_cost), self.moment(due.closes), due.tardiness_exponent == 1
        if is_main or due.earliness_cost:
            self.costs.append(Row(owner, self.moment(due.opens), -exact(due.earliness_cost), 0, False, OPENS * is_main))
        if is_main or (is_linear and rate):
            self.costs.append(Row(owner, closes, 0, rate, False, (CLOSES if is_linear else CURVED) * is_main))
        self.fees += [(owner, closes, exact(due.late_fee))] * bool(due.late_fee)
        if rate and not is_linear:
            weight = due.tardiness_cost * float(self.scale) ** (1 - due.tardiness_exponent)
            self.powers.append(Power(owner, closes, weight, float(due.tardiness_exponent)))
        for time, higher in due.tardiness_steps:
            self.costs.append(Row(owner, self.moment(time), 0, exact(higher) - rate))
            rate = exact(higher)

    def _add_order(self, tail: int, head: int) -> None:
        if tail not in self.past and head not in self.past:
            self.after.append((self.node_of[tail], self.node_of[head]))
        elif tail not in self.past:
            self._end_by(self.nodes[self.node_of[tail]], self.past[head].start)
        elif head not in self.past:
            node = self.nodes[self.node_of[head]]
            node.release = max(node.release, self.moment(self.past[tail].end))

    def _add_link(self, link: Link) -> None:
        """Add the costs of a link.

        A convex cost is its least value, plus a hinge for each change of slope on either side.
        """
        source, target = self.plant.number[link.source], self.plant.number[link.target]
        if source in self.past and target in self.past:
            return
        least, ends = (
            min(exact(cost) for _, cost in link.cost),
            [self.node_of[k] for k in (source, target) if k in self.node_of],
        )
        if self.plant.optional.isdisjoint((link.source[0], link.target[0])):
            self.offset += least
        else:
            self.lapsing.append((ends[0], ends[-1], least))
        for (lag, _), (before, after) in zip(link.cost[1:], pairwise(link_slopes(link.cost)), strict=False):
            if min(after, 0) > before:
                self._add_lag(source, target, self.ticks(lag), min(after, 0) - before)
            if after > max(before, 0):
                self._add_lag(target, source, -self.ticks(lag), after - max(before, 0))

    def _add_lag(self, tail: int, head: int, length: int, weight: Exact) -> None:
        if tail in self.past:
            self.costs.append(Row(self.node_of[head], self.moment(self.past[tail].start) + length, -weight, 0, True))
        elif head in self.past:
            self.costs.append(Row(self.node_of[tail], self.moment(self.past[head].start) - length, 0, weight, True))
        else:
            self.lags.append((self.node_of[tail], self.node_of[head], length, weight))
