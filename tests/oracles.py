"""Slow, obvious references. They read the dictionary form of an instance and share no code with gpujit."""

import itertools
import math

import highspy
import numpy as np


def operations(data):
    return [(job, index) for job in data["jobs"] for index in range(len(job["operations"]))]


def assemblies(data):
    """Pairs of operations' numbers, of which the second comes after the first."""
    steps = operations(data)
    number = {(job.get("name"), index): k for k, (job, index) in enumerate(steps)}
    last = {job.get("name"): k for k, (job, _) in enumerate(steps)}
    return [
        (last[entry] if isinstance(entry, str) else number[tuple(entry)], k)
        for k, (job, index) in enumerate(steps)
        for entry in job["operations"][index].get("after", []) + ([] if index else job.get("after", []))
    ]


def setup_time(data, machine, before, after):
    entry = next((m for m in data.get("machines", []) if m["name"] == machine), None)
    if entry is None or "families" not in entry:
        return 0
    column = entry["families"].index(after)
    if before is None:
        return entry["initial_setup"][column] if "initial_setup" in entry else 0
    return entry["setup"][entry["families"].index(before)][column] if "setup" in entry else 0


class Program:
    """Minimises a linear objective over variables of 0 or more."""

    def __init__(self):
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.costs, self.constant = [], 0

    def variable(self, cost=0, low=0):
        self.highs.addVar(low, math.inf)
        self.costs.append(cost)
        return len(self.costs) - 1

    def at_least(self, bound, *terms):
        columns, values = zip(*terms, strict=True)
        self.highs.addRow(bound, math.inf, len(terms), np.array(columns, np.int32), np.array(values, float))

    def load(self):
        self.highs.changeColsCost(
            len(self.costs), np.arange(len(self.costs), dtype=np.int32), np.array(self.costs, float)
        )

    def solve(self):
        self.load()
        self.highs.run()
        if self.highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return math.inf
        assert self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self.highs.getObjectiveValue() + self.constant


def _charge_due(lp, owner, start, duration, horizon):
    if "due" not in owner:
        return
    opens, closes = owner["due"] if isinstance(owner["due"], list) else (owner["due"],) * 2
    default = int("earliness_cost" not in owner and "tardiness_cost" not in owner)
    lp.at_least(opens - duration, (lp.variable(owner.get("earliness_cost", default)), 1), (start, 1))
    rate = owner.get("tardiness_cost", default)
    if "tardiness_exponent" in owner:
        cost, power = lp.variable(rate), owner["tardiness_exponent"]
        for late in range(horizon):  # the secants between whole times
            slope = (late + 1) ** power - late**power
            lp.at_least(late**power + slope * (duration - closes - late), (cost, 1), (start, -slope))
        return
    before = 0
    for time, higher in [(closes, rate), *owner.get("tardiness_steps", [])]:
        lp.at_least(duration - time, (lp.variable(higher - before), 1), (start, -1))
        before = higher


def timing_program(data, sequence, makespan=math.inf, horizon=400):
    """The timing problem. Variable k is the start of operation k; those not in the sequence take no machine time."""
    lp, steps = Program(), operations(data)
    start = [lp.variable() for _ in steps]
    end = lp.variable(data.get("makespan_cost", 0))
    if makespan < math.inf:
        lp.at_least(-makespan, (end, -1))
    for k, (job, index) in enumerate(steps):
        step, release = job["operations"][index], job.get("release", 0)
        duration, holding = step["duration"], step.get("holding_cost", 0)
        lp.costs[k] += holding
        if index:
            previous = job["operations"][index - 1]["duration"]
            lp.at_least(previous, (k, 1), (k - 1, -1))
            lp.costs[k - 1] -= holding
            lp.constant -= holding * previous
        elif release or holding:
            lp.at_least(release, (k, 1))
            lp.constant -= holding * release
        ready = [(k - 1, -1)] if index else []
        since = job["operations"][index - 1]["duration"] if index else release
        if "min_wait" in step:
            lp.at_least(since + step["min_wait"], (k, 1), *ready)
        if "max_wait" in step:
            lp.at_least(-since - step["max_wait"], (k, -1), *((node, 1) for node, _ in ready))
        if "fixed_start" in step:
            lp.at_least(step["fixed_start"], (k, 1))
            lp.at_least(-step["fixed_start"], (k, -1))
        if "earliest_start" in step:
            lp.at_least(step["earliest_start"], (k, 1))
        if "planned_start" in step:
            weight = step["stability_cost"]
            _charge_due(lp, {"due": step["planned_start"], "earliness_cost": weight, "tardiness_cost": weight}, k, 0, 0)
        _charge_due(lp, step, k, duration, horizon)
        if index == len(job["operations"]) - 1:
            _charge_due(lp, job, k, duration, horizon)
            if lp.costs[end] or makespan < math.inf:
                lp.at_least(duration, (end, 1), (k, -1))
            lp.costs[k] += job.get("flow_cost", 0)
            lp.constant += job.get("flow_cost", 0) * (duration - release)
            if "deadline" in job:
                lp.at_least(duration - job["deadline"], (k, -1))
    last, arcs, idle = {}, {}, data.get("idle_cost", 0)
    for k in sequence:
        job, index = steps[k]
        step = job["operations"][index]
        machine, family = step["machine"], step.get("family", job["name"])
        before, its_family, its_duration = last.get(machine, (None, None, 0))
        lag = its_duration + setup_time(data, machine, its_family, family) + step.get("setup_time", 0)
        arcs[int(k)] = lag, (k, 1), *([] if before is None else [(start[before], -1)])
        lp.constant -= idle * lag
        last[machine] = int(k), family, step["duration"]
    for k in sorted(arcs):  # Rows go by operation, so that a basis carries over to a neighbour.
        lp.at_least(*arcs[k])
    for k, _, _ in last.values():
        lp.costs[k] += idle
    number = {(job["name"], index): k for k, (job, index) in enumerate(steps)}
    for part, k in assemblies(data):
        lp.at_least(steps[part][0]["operations"][steps[part][1]]["duration"], (k, 1), (part, -1))
    for link in data.get("links", []):
        cost = lp.variable(1, low=-math.inf)
        for (x, y), (u, v) in itertools.pairwise(link["cost"]):
            slope = (v - y) / (u - x)
            lp.at_least(
                y - slope * x, (cost, 1), (number[tuple(link["to"])], -slope), (number[tuple(link["from"])], slope)
            )
    return lp


def lp_cost(data, sequence, makespan=math.inf):
    return timing_program(data, sequence, makespan).solve()


def keeps_routes(data, sequence):
    steps, position = operations(data), np.argsort(sequence)
    pairs = [(k - 1, k) for k, (_, index) in enumerate(steps) if index] + assemblies(data)
    return all(position[a] < position[b] for a, b in pairs)


def machine_orders(data, sequence):
    steps = operations(data)
    return tuple(sorted(sequence, key=lambda k: steps[k][0]["operations"][steps[k][1]]["machine"]))


def all_sequences(data):
    """One sequence for each choice of machine orders."""
    every = itertools.permutations(range(len(operations(data))))
    return list({machine_orders(data, s): s for s in every if keeps_routes(data, s)}.values())


def neighbours(data, sequence, kind, block=1, limit=math.inf):
    """Each move (i, j) that keeps the routes and changes a machine's order, with the sequence that it leads to."""
    sequence, found = list(sequence), {}
    for i, j in itertools.permutations(range(len(sequence) - block + 1), 2):
        moved = sequence[:i] + sequence[i + block :]
        moved[j:j] = sequence[i : i + block]
        if kind == "swap":
            moved = list(sequence)
            moved[i], moved[j] = moved[j], moved[i]
        if abs(i - j) <= limit and (kind != "swap" or i < j) and keeps_routes(data, moved):
            found[i, j] = moved
    return {move: s for move, s in found.items() if machine_orders(data, s) != machine_orders(data, sequence)}
