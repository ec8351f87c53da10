"""gpujit's model for OR-Tools CP-SAT, as far as the benchmarks use it. `check` costs every schedule.

OR-Tools and HiGHS clash in one process, so this file must not import the tests' oracles.
"""

import itertools
import math
from typing import NamedTuple

from ortools.sat.python import cp_model

import gpujit
from gpujit.instance import plant_of
from gpujit.kernels.launching.threads import core_count
from gpujit.packing.packed import Packed


class Outcome(NamedTuple):
    cost: float
    bound: float
    optimal: bool


class Run(NamedTuple):
    """An operation on one of its machines."""

    start: object
    end: object
    chosen: object
    duration: int
    step: object
    needs: dict


def cost_of(instance, starts, machines):
    """An operation without a machine is left out."""
    steps = zip(instance.operations, starts, machines, strict=True)
    placed = [{"job": job.name, "index": k, "start": start, "machine": on} for (job, k), start, on in steps if on]
    report = gpujit.check(instance, {"operations": sorted(placed, key=lambda step: step["start"])})
    assert report.feasible, report.violations
    return report.cost


class Model:
    def __init__(self, instance, exact):
        """`exact` ties earliness and tardiness to the end; otherwise they are only bounded."""
        self.instance, self.plant, self.exact, self.cp = instance, plant_of(instance), exact, cp_model.CpModel()
        weights = [job.due.tardiness_cost for job in instance.jobs if job.due]
        self.scale = 100 if all(round(weight, 2) == weight for weight in weights) else 100_000
        self.horizon = Packed(instance).problem.horizon
        self.starts, self.ends, self.chosen, self.runs = [], [], [], {name: [] for name in self.plant.machines}
        makespan, self.flows = self.time(), {material.name: [] for material in instance.materials}
        costs = [self.add_job(job, makespan) for job in instance.jobs]
        for part, whole in self.plant.after:
            self.cp.add(self.starts[whole] >= self.ends[part])
        for name, runs in self.runs.items():
            machine = self.plant.machines[name]
            if name in self.plant.unlimited:
                continue
            if machine.capacity:
                self.add_loads(machine, runs)
                continue
            self.cp.add_no_overlap(self.interval(run, machine.closed) for run in runs)
            if machine.setup is not None:
                self.add_setups(machine, runs)
        self.add_resources()
        for material in instance.materials:
            given = [(time, amount, True) for time, amount in [(0, material.stock), *material.deliveries]]
            self.cp.add_reservoir_constraint_with_active(
                *zip(*given, *self.flows[material.name], strict=True), 0, 10**6
            )
        self.cp.minimize(sum(costs) + self.scale * instance.makespan_cost * makespan)

    def time(self):
        return self.cp.new_int_var(0, self.horizon, "")

    def add_job(self, job, makespan):
        """Waits after transfer lots have no limits or costs here, and a job with an oven is not optional."""
        ready, cost, lots, before = job.release, 0, 1, None
        is_in = True if job.rejection_cost is None else self.cp.new_bool_var("")
        for step in job.operations:
            choices, start, end = self.plant.choices[len(self.starts)], self.time(), self.time()
            chosen = [self.cp.new_bool_var("") for _ in choices]
            self.cp.add_exactly_one(chosen if is_in is True else [*chosen, ~is_in])
            for choice, flag in zip(choices, chosen, strict=True):
                needs = dict(self.plant.needs([len(self.starts)], choice.machine))
                self.runs[choice.machine].append(Run(start, end, flag, choice.duration, step, needs))
                cost += round(self.scale * self.plant.processing_cost(len(self.starts), choice.machine)) * flag
                if choice.machine in self.plant.unlimited:
                    self.cp.add(end == start + choice.duration).only_enforce_if(flag)
                if lots > 1:
                    self.cp.add(end - math.ceil(choice.duration / lots) >= before).only_enforce_if(flag)
            self.cp.add_linear_constraint(
                start - ready, step.min_wait, self.horizon if step.max_wait is None else step.max_wait
            )
            cost += round(self.scale * step.holding_cost) * (start - ready) + self.charge(step.due, end, is_in)
            for time, sign, amounts in ((start, -1, step.uses), (end, 1, step.yields)):
                for name, amount in amounts:
                    self.flows[name].append((time, sign * amount, is_in))
            self.starts.append(start), self.ends.append(end), self.chosen.append(chosen)
            ready, before, lots = end, end, step.transfer_lots
            if lots > 1:
                first_lots = (math.ceil(choice.duration / lots) for choice in choices)
                ready = start + sum(lot * flag for lot, flag in zip(first_lots, chosen, strict=True))
        self.cp.add(makespan >= ready)
        if job.deadline is not None:
            self.cp.add(ready <= job.deadline).only_enforce_if(is_in)
        return cost + self.charge(job.due, ready, is_in) + round(self.scale * (job.rejection_cost or 0)) * (1 - is_in)

    def charge(self, due, end, is_in):
        """Power costs go by secants."""
        if due is None:
            return 0
        early, late = (self.cp.new_int_var(0, self.horizon + abs(due.closes), "") for _ in range(2))
        for variable, excess in ((early, due.opens - end), (late, end - due.closes)):
            if self.exact and is_in is True:
                self.cp.add_max_equality(variable, [0, excess])
            else:
                self.cp.add(variable >= excess).only_enforce_if(is_in)
        cost = round(self.scale * due.earliness_cost) * early
        if due.late_fee:
            self.cp.add(late == 0).only_enforce_if(~(is_late := self.cp.new_bool_var("")))
            cost += round(self.scale * due.late_fee) * is_late
        if due.tardiness_exponent == 1:
            return cost + round(self.scale * due.tardiness_cost) * late
        power = self.cp.new_int_var(0, math.ceil(self.scale * self.horizon**due.tardiness_exponent), "")
        points = sorted({0, *(int(1.15**k) for k in range(int(math.log(self.horizon, 1.15)) + 2))})
        for a, b in itertools.pairwise(points):
            low, high = (round(self.scale * t**due.tardiness_exponent) for t in (a, b))
            self.cp.add((b - a) * (power - low) >= (high - low) * (late - a))
        return cost + due.tardiness_cost * power

    def interval(self, run, closed):
        """On a machine with closures, which here has no setups, the interval is in its open time."""
        if not closed:
            return self.cp.new_optional_interval_var(run.start, run.duration, run.end, run.chosen, "")
        worked, by_start, by_end, lost = self.time(), 0, 0, 0
        for begin, end in closed:
            started = self.cp.new_bool_var("")
            ended = self.cp.new_bool_var("") if run.step.pausable else started
            for beyond, time in ((started, worked), (ended, worked + run.duration - 1)):
                self.cp.add(time >= begin - lost).only_enforce_if(beyond)
                self.cp.add(time < begin - lost).only_enforce_if(~beyond)
            by_start, by_end, lost = (
                by_start + (end - begin) * started,
                by_end + (end - begin) * ended,
                lost + end - begin,
            )
        self.cp.add(run.start == worked + by_start).only_enforce_if(run.chosen)
        self.cp.add(run.end == worked + run.duration + by_end).only_enforce_if(run.chosen)
        return self.cp.new_optional_fixed_size_interval_var(worked, run.duration, run.chosen, "")

    def add_setups(self, machine, runs):
        family, flag = [machine.families.index(run.step.family) for run in runs], self.cp.new_bool_var
        arcs = [(0, 0, flag(""))]
        for a, run in enumerate(runs):
            arcs += [(a + 1, a + 1, ~run.chosen), (a + 1, 0, flag("")), (0, a + 1, flag(""))]
            if machine.initial_setup is not None:
                self.cp.add(run.start >= int(machine.initial_setup[family[a]])).only_enforce_if(arcs[-1][2])
            for b, following in enumerate(runs):
                if a != b:
                    arcs.append((a + 1, b + 1, flag("")))
                    setup = int(machine.setup[family[a], family[b]])
                    self.cp.add(following.start >= run.end + setup).only_enforce_if(arcs[-1][2])
        self.cp.add_circuit(arcs)

    def add_loads(self, machine, runs):
        """A load is led by its longest operation. The oven is no choice, and has no setups or closures."""
        runs, loads = sorted(runs, key=lambda run: -run.duration), []
        flags = [{} for _ in runs]
        for a, leader in enumerate(runs):
            members = [b for b in range(a, len(runs)) if runs[b].step.family == leader.step.family]
            for b in members:
                flags[b][a] = self.cp.new_bool_var("")
                self.cp.add(runs[b].start == leader.start).only_enforce_if(flags[b][a])
                self.cp.add(runs[b].end == leader.start + leader.duration).only_enforce_if(flags[b][a])
            self.cp.add(sum(runs[b].step.size * flags[b][a] for b in members) <= machine.capacity * flags[a][a])
            loads.append(self.cp.new_optional_fixed_size_interval_var(leader.start, leader.duration, flags[a][a], ""))
        for own in flags:
            self.cp.add_exactly_one(own.values())
        self.cp.add_no_overlap(loads)

    def add_resources(self):
        """One constraint for each resource and each set of skills. Nobody has a calendar, and ovens need nobody."""
        staff, runs = self.plant.staff, [run for own in self.runs.values() for run in own if run.needs]
        needs = sorted({need for run in runs for need in run.needs})
        skills = [need for need in needs if need not in staff.counts]
        unions = (each for size in range(1, len(skills)) for each in itertools.combinations(skills, size + 1))
        for chosen in (*zip(needs, strict=True), *unions):
            asked = [(run, sum(run.needs.get(need, 0) for need in chosen)) for run in runs]
            intervals, demands = zip(*((self.interval(run, ()), units) for run, units in asked if units), strict=True)
            units = sum(staff.counts[name] for name in {name for need in chosen for name in staff.providers[need]})
            self.cp.add_no_overlap(intervals) if units == 1 else self.cp.add_cumulative(intervals, demands, units)

    def hint(self, schedule):
        for step in schedule.operations:
            number = self.plant.number[step.job, step.index]
            self.cp.add_hint(self.starts[number], step.start)
            for choice, flag in zip(self.plant.choices[number], self.chosen[number], strict=True):
                self.cp.add_hint(flag, choice.machine == step.machine)

    def solve(self, seconds, workers):
        solver = cp_model.CpSolver()
        solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, workers
        status, cost = solver.solve(self.cp), math.inf
        if status in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            options = zip(self.plant.choices, self.chosen, strict=True)
            machines = [
                next((c.machine for c, flag in zip(*each, strict=True) if solver.value(flag)), None) for each in options
            ]
            cost = cost_of(self.instance, map(solver.value, self.starts), machines)
        return Outcome(cost, solver.best_objective_bound / self.scale, status == cp_model.OPTIMAL)


def plain(instance, seconds):
    """Eight workers, which is CP-SAT's whole portfolio."""
    return Model(instance, False).solve(seconds, 8)


def hinted(instance, seconds):
    """A worker for each core, from the due-date schedule."""
    model = Model(instance, True)
    model.hint(gpujit.solve(instance, method="edd").schedule)
    return model.solve(seconds, core_count())


def best_of_both(instance, seconds):
    first = plain(instance, seconds)
    return first if first.optimal else min(first, hinted(instance, seconds))
