"""The model's rules and costs over every whole start time at once. It shares no code with gpujit.

Time is in days from a Monday, and weekly hours are whole days. An array has an axis for each operation.
"""

import functools
import itertools
import math
import operator
from collections import Counter

import numpy as np
from oracles import assemblies, operations, setup_time

DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
END, BEFORE = 700, 10  # Tables of time go from -BEFORE to END.
DAY = np.arange(-BEFORE, END)
OWN_HOURS = {"hours", "closed", "open"}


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
    counts = {each["name"]: each["count"] for each in data.get("machines", []) if each.get("count") in range(99)}
    names = _listed(step["machine"], 1)
    rows = zip(
        names, _listed(step["duration"], len(names)), _listed(step.get("setup_time", 0), len(names)), strict=True
    )
    return [
        (name if counts.get(name, 1) == 1 else f"{name} {k + 1}", name.split()[0], duration, setup)
        for name, duration, setup in rows
        for k in range(counts.get(name, 1))
    ]


def _subsets(items):
    return (each for size in range(len(items) + 1) for each in itertools.combinations(items, size))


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

        def is_open(each):
            hours = weekly & _by_hours(each) | overtime | _within(each.get("open"))
            return hours & usable & ~_within(each.get("closed"))

        self.machines, self.clocks = machines, {name: Clock(is_open(each)) for name, each in machines.items()}
        self.resources = {each["name"]: each for each in data.get("resources", [])}
        self.there = {name: is_open(each) for name, each in self.resources.items() if each.keys() & OWN_HOURS}
        self.shop = Clock(
            (weekly | overtime) & usable | np.any([each.is_open for each in self.clocks.values()], axis=0)
        )
        self.known, self.smaller = {}, {frozenset(): self}

    def _due(self, owner, end):
        if "due" not in owner:
            return 0
        opens, closes = _listed(owner["due"], 2)
        default = int(owner.keys().isdisjoint(["earliness_cost", "tardiness_cost", "late_fee"]))
        rate, late = owner.get("tardiness_cost", default), self.shop.between(closes, end).clip(0)
        cost = owner.get("earliness_cost", default) * self.shop.between(end, opens).clip(0)
        cost = cost + rate * late ** owner.get("tardiness_exponent", 1) + owner.get("late_fee", 0) * (late > 0)
        for time, higher in owner.get("tardiness_steps", []):
            cost, rate = cost + (higher - rate) * self.shop.between(time, end).clip(0), higher
        return cost

    def _providers(self, need):
        return {name for name, each in self.resources.items() if need in (name, *each.get("skills", ()))}

    def _needs(self, load, machine):
        return sum(
            (Counter(each.get("needs")) for each in (self.machines[machine], *(self.own[k] for k in load))), Counter()
        )

    def _setup_needs(self, load, machine):
        own = functools.reduce(operator.or_, (Counter(self.own[k].get("setup_needs")) for k in load))
        return own + Counter(self.machines[machine].get("setup_needs"))

    def _staffed(self, machine, needs):
        there = [np.any([self.there.get(name, DAY < END) for name in self._providers(need)], axis=0) for need in needs]
        return Clock(np.all([self.clocks[machine].is_open, *there], axis=0)) if there else self.clocks[machine]

    def _alone(self, k, choice, clock, start):
        """An operation's ends for these starts, and its own costs."""
        (job, index), step = self.steps[k], self.own[k]
        end = clock.end_of(start, choice[2])
        holds = clock.is_open[start + BEFORE] & (start >= max(step.get("earliest_start", 0), job.get("release", 0)))
        holds &= start == step["fixed_start"] if "fixed_start" in step else start >= (self.now or 0)
        holds &= step.get("pausable", True) | (end == start + choice[2])
        cost = self._due(step, end) + step.get("stability_cost", 0) * abs(
            self.shop.between(step.get("planned_start", 0), start)
        )
        names = _listed(step["machine"], 1)
        place = next(n for n, name in enumerate(names) if name in choice[:2])
        cost = cost + _listed(step.get("processing_cost", 0), len(names))[place]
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

    def _lots(self, k, starts, ends, chosen, clocks):
        """What has happened had its lots in time."""
        step, lots = self.own[k], self.own[k - 1]["transfer_lots"]
        first, last = (-(-chosen[each][2] // lots) for each in (k - 1, k))
        ready = clocks[k - 1].end_of(starts[k - 1], first)
        if self.is_past[k]:
            return self._wait(step, np.maximum(starts[k - 1], np.minimum(ready, starts[k])), starts[k])
        done = clocks[k].sums[starts[k] + BEFORE] + chosen[k][2] - last
        begins = np.searchsorted(clocks[k].sums, done, "right") - 1 - BEFORE
        holds = (begins >= ends[k - 1]) & (self.shop.between(ends[k - 1], begins) >= step.get("min_wait", 0))
        return self._wait(step, ready, starts[k]) + _unless(holds)

    def _stocks(self, starts, ends):
        for material in self.data.get("materials", []):
            name = material["name"]
            events = [*material.get("deliveries", [])]
            for k, step in enumerate(self.own):
                events += [
                    (starts[k], -step.get("uses", {}).get(name, 0)),
                    (ends[k], step.get("yields", {}).get(name, 0)),
                ]
            for k in (k for k, step in enumerate(self.own) if step.get("uses", {}).get(name) and not self.is_past[k]):
                yield _unless(
                    sum((amount * (time <= starts[k]) for time, amount in events if amount), material.get("stock", 0))
                    >= 0
                )

    def _ties(self, starts, ends, chosen, clocks):
        for k, (_, index) in enumerate(self.steps):
            if index and self.own[k - 1].get("transfer_lots", 1) > 1:
                yield self._lots(k, starts, ends, chosen, clocks)
            elif index:
                yield self._wait(self.own[k], ends[k - 1], starts[k])
        yield from self._stocks(starts, ends)
        yield from (_unless(starts[k] >= ends[part]) for part, k in assemblies(self.data))
        number = {(job["name"], index): k for k, (job, index) in enumerate(self.steps)}
        for link in self.data.get("links", []):
            lag = self.shop.between(*(starts[number[tuple(link[end])]] for end in ("from", "to")))
            yield np.max(
                [y + (v - y) / (u - x) * (lag - x) for (x, y), (u, v) in itertools.pairwise(link["cost"])], axis=0
            )

    def _machine(self, order, chosen, starts, ends, loads, setups):
        """The past comes first, and has had as much of its setups as there was time for."""
        name, order = chosen[order[0]][1], [k for k in order if k == min(loads[k])]
        machine, clock, family, free = self.machines[name], self.clocks[name], None, 0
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
            if needs := self._setup_needs(loads[k], name):
                staffed, always = self._staffed(name, needs), np.arange(200, 207)
                week = [(needs, False, self.clocks[name], always, always + 1)]
                yield _unless(self.is_past[k] or (staffed.is_open[always + BEFORE] & ~self._is_short(week, 7)).any())
                room = staffed.between(free if has_begun else np.maximum(free, self.now or 0), starts[k])
                setups[k] = needs, staffed, setup * (not self.is_past[k])
            holds = (starts[k] >= free) & (self.is_past[k] | (room >= setup))
            rate = machine.get("setup_cost", self.data.get("setup_cost", 0))
            yield rate * (np.minimum(setup, gap.clip(0)) if self.is_past[k] else setup)
            idle = self.data.get("idle_cost", 0) * (machine.get("count") != "unlimited")
            unattended = clock.between(starts[k], ends[k]) - chosen[k][2]
            yield idle * ((gap - setup).clip(0) + unattended) + _unless(holds)
            family, free = own_family, ends[k]

    def orders(self, sequence, assignment):
        units = [choices[choice][0] for choices, choice in zip(self.choices, assignment, strict=True)]
        apart = {name for name, each in self.machines.items() if each.get("count") == "unlimited"}
        units = [f"{unit} {k}" if unit in apart else unit for k, unit in enumerate(units)]
        return tuple(tuple(int(k) for k in sequence if units[k] == unit) for unit in sorted(set(units)))

    def _fits(self, load, chosen):
        steps, capacity = [self.own[k] for k in load], self.machines[chosen[load[0]][1]].get("capacity")
        is_one = len({step.get("family") for step in steps}) == 1 and all(chosen[k][2] for k in load)
        fits = capacity and is_one and sum(step.get("size", 1) for step in steps) <= capacity
        return len(load) == 1 or fits or (capacity and all(self.is_past[k] and chosen[k][2] for k in load))

    def _is_short(self, claims, count):
        """By Hall's theorem. The past may have had too few, but nothing else adds to that."""
        days = np.arange(max(np.max(end) for *_, end in claims) + 1) + BEFORE
        used = {
            (need, is_past): np.zeros((count, len(days)), int)
            for needs, *_ in claims
            for need in needs
            for is_past in (0, 1)
        }
        for needs, is_past, clock, begin, end in claims:
            during = (begin[:, None] <= DAY[days]) & (DAY[days] < end[:, None])
            for need, units in needs.items():
                used[need, is_past] += units * (
                    during & (clock.is_open[days] | self._providers(need).isdisjoint(self.there))
                )
        lacking = np.zeros((2, count, len(days)), int)
        for needs in list(_subsets({need for need, _ in used}))[1:]:
            names = set().union(*map(self._providers, needs))
            there = sum(self.resources[name].get("count", 1) * self.there.get(name, DAY < END)[days] for name in names)
            new, past = (sum(used[need, is_past] for need in needs) for is_past in (0, 1))
            lacking = np.maximum(lacking, [past - there, new + past - there])
        return (lacking[1] > lacking[0]).any(axis=1)

    def _least_staffed(self, cost, claims, below):
        """Tries the starts from the cheapest on."""
        places = np.flatnonzero(cost < below)
        places = places[np.argsort(cost.flat[places])]
        for part in filter(len, np.split(places, [50, 1000, *range(10_000, len(places), 10_000)])):
            at = np.unravel_index(part, cost.shape)
            own = [
                (*rest, *(np.broadcast_to(each, cost.shape)[at] for each in (begin, end)))
                for *rest, begin, end in claims
            ]
            if (least := cost[at].min(where=~self._is_short(own, len(part)), initial=math.inf)) < math.inf:
                return least
        return math.inf

    def least(self, sequence, assignment, candidates, loads=(), latest=END, below=math.inf):
        """The least cost for all starts among each operation's candidates. `loads` are those of several operations."""
        chosen = [choices[choice] for choices, choice in zip(self.choices, assignment, strict=True)]
        loads = [next((load for load in loads if k in load), (k,)) for k in range(len(chosen))]
        if not all(self._fits(load, chosen) for load in loads):
            return math.inf
        chosen = [(*chosen[load[0]][:2], *np.max([chosen[k][2:] for k in load], axis=0)) for load in loads]
        needs = [self._needs(load, each[1]) if each[2] else {} for load, each in zip(loads, chosen, strict=True)]
        clocks = [self._staffed(each[1], own) for each, own in zip(chosen, needs, strict=True)]
        starts, ends, terms, setups = [], [], [], {}
        for k, start in enumerate(map(np.array, candidates)):
            end, cost = self._alone(k, chosen[k], clocks[k], start)
            kept, shape = np.isfinite(cost), [-1 if axis == k else 1 for axis in range(len(chosen))]
            if not kept.any():
                return math.inf
            for found, values in ((starts, start), (ends, end), (terms, cost)):
                found.append(values[kept].reshape(shape))
        terms += self._ties(starts, ends, chosen, clocks)
        terms += [_unless(starts[k] == starts[load[0]]) for k, load in enumerate(loads) if load[1:]]
        for order in self.orders(sequence, assignment):
            terms += self._machine(order, chosen, starts, ends, loads, setups)
        by_shape, makespan = {}, ends[0]
        for term in terms:
            by_shape[np.shape(term)] = by_shape.get(np.shape(term), 0) + term
        for end in ends:
            makespan = np.maximum(makespan, end)
        cost = sum(sorted(by_shape.values(), key=np.size))
        cost = cost + self.data.get("makespan_cost", 0) * self.shop.between(0, makespan) + _unless(makespan <= latest)
        claims = [
            (own, self.is_past[k], clocks[k], starts[k], ends[k])
            for k, own in enumerate(needs)
            if own and k == min(loads[k])
        ]
        for k, (own, clock, setup) in setups.items():
            done = clock.sums[starts[k] + BEFORE]
            span = np.searchsorted(clock.sums, done - setup, "right") - 1, np.searchsorted(clock.sums, done)
            claims += [(own, False, clock, span[0] - BEFORE, span[1] - BEFORE)] if setup else []
        return self._least_staffed(cost, claims, below) if claims else cost.min()

    def leaving_out(self, names):
        """The shop without these jobs, or None if none is left; and what that costs."""
        jobs, out = ([job for job in self.data["jobs"] if (job["name"] in names) == is_out] for is_out in (False, True))
        owners = [self.steps[k][0]["name"] in names for k in range(len(self.steps))]
        is_needed = any(owners[a] > owners[b] for a, b in self.pairs) or any(map(operator.and_, owners, self.is_past))
        cost = math.inf if is_needed else sum(job.get("rejection_cost", math.inf) for job in out)
        links = [link for link in self.data.get("links", []) if not {link["from"][0], link["to"][0]} & set(names)]
        if (key := frozenset(names)) not in self.smaller and jobs and cost < math.inf:
            self.smaller[key] = Shop(self.data | {"jobs": jobs, "links": links})
        return self.smaller.get(key), cost

    def cost_of(self, schedule):
        shop, cost = self.leaving_out(schedule.rejected)
        kept = [k for k, (job, _) in enumerate(self.steps) if job["name"] not in schedule.rejected]
        sequence, assignment = list(map(kept.index, schedule.sequence)), [schedule.assignment[k] for k in kept]
        return cost + (shop.cost_at(sequence, assignment, schedule.operations) if shop else 0)

    def cost_at(self, sequence, assignment, placements):
        steps = dict(sorted(zip(sequence, placements, strict=True)))
        if max(step.start for step in steps.values()) > END // 2:
            return math.inf
        loads = {}
        for k, step in steps.items():
            if self.machines.get(step.machine.split()[0], {}).get("capacity") and step.end > step.start:
                loads.setdefault((step.machine, step.start), []).append(k)
        return self.least(sequence, assignment, [[step.start] for step in steps.values()], loads.values())

    def _loadings(self, orders, assignment):
        """Each way to cut the orders of the machines with a capacity into loads."""
        ovens = [
            order for order in orders if self.machines[self.choices[order[0]][assignment[order[0]]][1]].get("capacity")
        ]
        for joining in _subsets([k for order in ovens for k in order[1:]]):
            loads = []
            for k in itertools.chain(*ovens):
                loads.append((*loads.pop(), k) if k in joining else (k,))
            if all(list(load) == sorted(load) for load in loads):
                yield loads

    def best(self, sequence, assignment, horizon, makespan=END, below=math.inf):
        """The least cost with all starts before the horizon. Only with needs may one that is not `below` be missed."""
        key = self.orders(sequence, assignment), tuple(assignment), horizon, makespan
        if key not in self.known:
            self.known[key] = min(
                self.least(sequence, assignment, [range(horizon)] * len(sequence), loads, makespan, below)
                for loads in self._loadings(key[0], assignment)
            )
        return self.known[key]

    def keeps_routes(self, sequence):
        place = {k: position for position, k in enumerate(sequence)}
        return all(place[a] < place[b] for a, b in self.pairs if a in place and b in place)

    def optimum(self, horizon):
        optional = [job["name"] for job in self.data["jobs"] if "rejection_cost" in job]
        choices = map(self.leaving_out, _subsets(optional))
        return min(cost + (shop.optimum_of_all(horizon) if shop else 0) for shop, cost in choices)

    def optimum_of_all(self, horizon):
        sequences = list(filter(self.keeps_routes, itertools.permutations(range(len(self.steps)))))
        assignments = itertools.product(*(range(len(choices)) for choices in self.choices))
        found = math.inf
        for each, sequence in itertools.product(assignments, sequences):
            found = min(found, self.best(sequence, each, horizon, below=found))
        return found
