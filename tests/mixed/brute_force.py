"""The model's rules and costs over every whole start time at once. It shares no code with gpujit.

Time is in days from a Monday, and weekly hours are whole days. An array has an axis for each operation.
"""

import itertools
import math

import numpy as np
from oracles import assemblies, operations, setup_time

DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
END, BEFORE = 700, 10  # Tables of time go from -BEFORE to END.
DAY = np.arange(-BEFORE, END)


def _within(periods):
    return sum(((begin <= DAY) & (end > DAY) for begin, end in periods or []), np.zeros(len(DAY), bool))


def _by_hours(owner):
    days = [DAYS.index(day) for text in owner.get("hours", DAYS) for day in text.split(",")]
    return np.isin(DAY % 7, days)


class Clock:
    def __init__(self, is_open):
        self.is_open, self.sums = is_open, np.append(0, np.cumsum(is_open))

    def between(self, begin, end):
        return self.sums[np.add(end, BEFORE)] - self.sums[np.add(begin, BEFORE)]

    def end_of(self, start, work):
        return np.searchsorted(self.sums, self.sums[start + BEFORE] + work) - BEFORE if work else start


def _listed(value, count):
    return value if isinstance(value, list) else [value] * count


def choices_of(data, step):
    """(unit, machine, duration, setup time) of each. "A 1" is a unit of the machine "A"."""
    counts = {machine["name"]: machine.get("count", 1) for machine in data.get("machines", [])}
    names = _listed(step["machine"], 1)
    rows = zip(
        names, _listed(step["duration"], len(names)), _listed(step.get("setup_time", 0), len(names)), strict=True
    )
    return [
        (name if counts.get(name, 1) == 1 else f"{name} {k + 1}", name.split()[0], duration, setup)
        for name, duration, setup in rows
        for k in range(counts.get(name, 1))
    ]


def _unless(holds):
    return np.where(holds, 0.0, np.inf)


class Shop:
    def __init__(self, data):
        self.data, self.steps, self.now = data, operations(data), data.get("now")
        self.own = [job["operations"][index] for job, index in self.steps]
        self.choices = [choices_of(data, step) for step in self.own]
        self.is_past = [self.now is not None and step.get("fixed_start", math.inf) <= self.now for step in self.own]
        self.pairs = [(k - 1, k) for k, (_, index) in enumerate(self.steps) if index] + assemblies(data)
        machines = {name: {} for choices in self.choices for _, name, _, _ in choices}
        machines |= {machine["name"]: machine for machine in data.get("machines", [])}
        weekly, overtime, usable = _by_hours(data), _within(data.get("open")), ~_within(data.get("closed"))
        self.clocks = {
            name: Clock(
                (weekly & _by_hours(each) | overtime | _within(each.get("open")))
                & usable
                & ~_within(each.get("closed"))
            )
            for name, each in machines.items()
        }
        self.shop = Clock(
            (weekly | overtime) & usable | np.any([each.is_open for each in self.clocks.values()], axis=0)
        )
        self.known = {}

    def _due(self, owner, end):
        if "due" not in owner:
            return 0
        opens, closes = _listed(owner["due"], 2)
        default = int("earliness_cost" not in owner and "tardiness_cost" not in owner)
        rate, late = owner.get("tardiness_cost", default), self.shop.between(closes, end).clip(0)
        cost = owner.get("earliness_cost", default) * self.shop.between(end, opens).clip(0)
        cost = cost + rate * late ** owner.get("tardiness_exponent", 1)
        for time, higher in owner.get("tardiness_steps", []):
            cost, rate = cost + (higher - rate) * self.shop.between(time, end).clip(0), higher
        return cost

    def _alone(self, k, choice, start):
        """An operation's ends for these starts, and its own costs."""
        (job, index), step, clock = self.steps[k], self.own[k], self.clocks[choice[1]]
        end = clock.end_of(start, choice[2])
        holds = clock.is_open[start + BEFORE] & (start >= max(step.get("earliest_start", 0), job.get("release", 0)))
        holds &= start == step["fixed_start"] if "fixed_start" in step else start >= (self.now or 0)
        holds &= step.get("pausable", True) | (end == start + choice[2])
        cost = self._due(step, end) + step.get("stability_cost", 0) * abs(
            self.shop.between(step.get("planned_start", 0), start)
        )
        if index == 0:
            cost = cost + self._wait(step, job.get("release", 0), start)
        if index == len(job["operations"]) - 1:
            holds &= end <= job.get("deadline", END)
            cost = cost + self._due(job, end) + job.get("flow_cost", 0) * self.shop.between(job.get("release", 0), end)
        return end, cost + _unless(holds)

    def _wait(self, step, ready, start):
        wait = self.shop.between(ready, start)
        holds = (start >= ready) & (wait >= step.get("min_wait", 0)) & (wait <= step.get("max_wait", END))
        return step.get("holding_cost", 0) * wait + _unless(holds)

    def _ties(self, starts, ends):
        for k, (_, index) in enumerate(self.steps):
            yield self._wait(self.own[k], ends[k - 1], starts[k]) if index else 0
        yield from (_unless(starts[k] >= ends[part]) for part, k in assemblies(self.data))
        number = {(job["name"], index): k for k, (job, index) in enumerate(self.steps)}
        for link in self.data.get("links", []):
            lag = self.shop.between(*(starts[number[tuple(link[end])]] for end in ("from", "to")))
            yield np.max(
                [y + (v - y) / (u - x) * (lag - x) for (x, y), (u, v) in itertools.pairwise(link["cost"])], axis=0
            )

    def _machine(self, order, chosen, starts, ends):
        """The past comes first, and has had as much of its setups as there was time for."""
        clock, family, free = self.clocks[chosen[order[0]][1]], None, 0
        past = sorted((k for k in order if self.is_past[k]), key=lambda k: (starts[k].item(), ends[k].item(), k))
        times = [
            [(starts[k].item(), ends[k].item()) for k in each] for each in (past, filter(past.__contains__, order))
        ]
        yield _unless(set(order[: len(past)]) == set(past) and times[0] == times[1])
        for k in past + [k for k in order if k not in past]:
            step, own_family = self.own[k], self.own[k].get("family", self.steps[k][0]["name"])
            setup, gap = (
                setup_time(self.data, chosen[k][1], family, own_family) + chosen[k][3],
                clock.between(free, starts[k]),
            )
            has_begun = "fixed_start" in step or step.get("setup_begun")
            room = gap if has_begun else clock.between(np.maximum(free, self.now or 0), starts[k])
            holds = (starts[k] >= free) & (self.is_past[k] | (room >= setup))
            yield self.data.get("idle_cost", 0) * (gap - setup).clip(0) + _unless(holds)
            family, free = own_family, ends[k]

    def orders(self, sequence, assignment):
        units = [choices[choice][0] for choices, choice in zip(self.choices, assignment, strict=True)]
        return tuple(tuple(int(k) for k in sequence if units[k] == unit) for unit in sorted(set(units)))

    def table(self, sequence, assignment, candidates):
        """The costs and the makespans for all starts among each operation's candidates; None if one has none."""
        chosen = [choices[choice] for choices, choice in zip(self.choices, assignment, strict=True)]
        starts, ends, terms = [], [], []
        for k, start in enumerate(map(np.array, candidates)):
            end, cost = self._alone(k, chosen[k], start)
            kept, shape = np.isfinite(cost), [-1 if axis == k else 1 for axis in range(len(chosen))]
            if not kept.any():
                return None
            for found, values in ((starts, start), (ends, end), (terms, cost)):
                found.append(values[kept].reshape(shape))
        terms += self._ties(starts, ends)
        terms += [
            term for order in self.orders(sequence, assignment) for term in self._machine(order, chosen, starts, ends)
        ]
        by_shape, makespan = {}, ends[0]
        for term in terms:
            by_shape[np.shape(term)] = by_shape.get(np.shape(term), 0) + term
        for end in ends:
            makespan = np.maximum(makespan, end)
        cost = sum(sorted(by_shape.values(), key=np.size))
        return cost + self.data["makespan_cost"] * self.shop.between(0, makespan) if self.data.get(
            "makespan_cost"
        ) else cost, makespan

    def cost_of(self, schedule):
        starts = dict(zip(schedule.sequence, ([step.start] for step in schedule.operations), strict=True))
        if max(starts.values()) > [END // 2]:
            return math.inf
        found = self.table(schedule.sequence, schedule.assignment, [starts[k] for k in range(len(starts))])
        return math.inf if found is None else found[0].item()

    def best(self, sequence, assignment, horizon, makespan=END):
        """The least cost with all starts before the horizon."""
        key = self.orders(sequence, assignment), tuple(assignment), horizon, makespan
        if key not in self.known:
            found = self.table(sequence, assignment, [range(horizon)] * len(sequence))
            self.known[key] = math.inf if found is None else found[0].min(where=found[1] <= makespan, initial=math.inf)
        return self.known[key]

    def keeps_routes(self, sequence):
        place = {k: position for position, k in enumerate(sequence)}
        return all(place[a] < place[b] for a, b in self.pairs if a in place and b in place)

    def optimum(self, horizon):
        sequences = list(filter(self.keeps_routes, itertools.permutations(range(len(self.steps)))))
        assignments = itertools.product(*(range(len(choices)) for choices in self.choices))
        return min(self.best(sequence, each, horizon) for each in assignments for sequence in sequences)
