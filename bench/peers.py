"""gpujit against OR-Tools CP-SAT and PyJobShop, with the same cores and time. `check` costs every schedule.

python bench/peers.py DATA PER_SET SECONDS

OR-Tools and HiGHS clash in one process, so this file must not import the tests' oracles.
"""

import itertools
import math
import sys

import pyjobshop
from ortools.sat.python import cp_model

import gpujit
from gpujit.benchmarks import quality
from gpujit.kernels.threads import core_count
from gpujit.packing.packed import Packed

SCALE = 100  # The public sets' weights have two decimals.


def charge(model, due, end, horizon, exact):
    """The cost of a due date. `exact` ties earliness and tardiness to the end; otherwise they are only bounded."""
    early, late = model.new_int_var(0, horizon, ""), model.new_int_var(0, horizon, "")
    for variable, excess in ((early, due.opens - end), (late, end - due.closes)):
        model.add_max_equality(variable, [0, excess]) if exact else model.add(variable >= excess)
    cost = round(SCALE * due.earliness_cost) * early
    if due.tardiness_exponent == 1:
        return cost + round(SCALE * due.tardiness_cost) * late
    power = model.new_int_var(0, math.ceil(SCALE * horizon**due.tardiness_exponent), "")
    points = sorted({0, *(int(1.15**k) for k in range(int(math.log(horizon, 1.15)) + 2))})
    for a, b in itertools.pairwise(points):
        low, high = (round(SCALE * t**due.tardiness_exponent) for t in (a, b))
        model.add((b - a) * (power - low) >= (high - low) * (late - a))
    return cost + due.tardiness_cost * power


def add_setups(model, machine, runs):
    family = [machine.families.index(step.family) for _, step in runs]
    arcs = []
    for a, (start, step) in enumerate(runs):
        first = model.new_bool_var("")
        arcs += [(0, a + 1, first), (a + 1, 0, model.new_bool_var(""))]
        if machine.initial_setup is not None:
            model.add(start >= int(machine.initial_setup[family[a]])).only_enforce_if(first)
        for b, (following, _) in enumerate(runs):
            if a != b:
                arcs.append((a + 1, b + 1, model.new_bool_var("")))
                model.add(
                    following >= start + step.duration + int(machine.setup[family[a], family[b]])
                ).only_enforce_if(arcs[-1][2])
    model.add_circuit(arcs)


def cp_sat(instance, seconds, workers, hinted):
    """One model starts from the due-date schedule and has exact tardiness; the other has neither."""
    model, costs, starts, by_machine = cp_model.CpModel(), [], {}, {machine.name: [] for machine in instance.machines}
    horizon = Packed(instance).problem.horizon
    makespan = model.new_int_var(0, horizon, "")
    for job in instance.jobs:
        ready = job.release
        for index, step in enumerate(job.operations):
            start = starts[job.name, index] = model.new_int_var(job.release, horizon, "")
            model.add(start >= ready)
            costs.append(round(SCALE * step.holding_cost) * (start - ready))
            ready = start + step.duration
            costs += [charge(model, step.due, ready, horizon, hinted)] if step.due else []
            by_machine[step.machine].append((start, step))
        costs += [charge(model, job.due, ready, horizon, hinted)] if job.due else []
        model.add(makespan >= ready)
    for machine in instance.machines:
        model.add_no_overlap(
            model.new_fixed_size_interval_var(s, step.duration, "") for s, step in by_machine[machine.name]
        )
        if machine.setup is not None:
            add_setups(model, machine, by_machine[machine.name])
    model.minimize(sum(costs) + SCALE * instance.makespan_cost * makespan)
    for step in gpujit.solve(instance, method="edd").schedule.operations if hinted else ():
        model.add_hint(starts[step.job, step.index], step.start)
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, workers
    found = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return cost_of(instance, [solver.value(start) for start in starts.values()]) if found else math.inf


def py_job_shop(instance, seconds):
    """It has one weight a job and no initial setups, so of these sets it can state makespan and weighted tardiness."""
    model = pyjobshop.Model()
    machines = {machine.name: model.add_machine() for machine in instance.machines}
    for job in instance.jobs:
        owner = model.add_job(weight=job.due.tardiness_cost, due_date=job.due.closes) if job.due else model.add_job()
        tasks = [model.add_task(owner) for _ in job.operations]
        for task, step in zip(tasks, job.operations, strict=True):
            model.add_mode(task, machines[step.machine], step.duration)
        for before, after in itertools.pairwise(tasks):
            model.add_end_before_start(before, after)
    model.set_objective(**{"weight_makespan" if instance.makespan_cost else "weight_total_tardiness": 1})
    tasks = model.solve(time_limit=seconds, display=False, num_workers=8).best.tasks
    return cost_of(instance, [task.start for task in tasks]) if tasks else math.inf


def cost_of(instance, starts):
    steps = zip(instance.operations, starts, strict=True)
    report = gpujit.check(
        instance, {"operations": [{"job": job.name, "index": k, "start": s} for (job, k), s in steps]}
    )
    assert report.feasible, report.violations
    return report.cost


def main(folder, per_set, seconds):
    level = total = 0
    for name in quality.SECONDS:
        members = quality.cases(folder, [name], 1)
        for case in (members[(2 * k + 1) * len(members) // (2 * per_set)] for k in range(per_set)):
            instance = case.read(folder)
            ours = gpujit.solve(instance, seconds).cost
            theirs = min(cp_sat(instance, seconds, 8, False), cp_sat(instance, seconds, core_count(), True))
            other = (
                f", PyJobShop {py_job_shop(instance, seconds):.10g}" if name in ("orlib_wt", "classic_makespan") else ""
            )
            level, total = level + (ours <= theirs + 1e-6), total + 1
            print(f"{case.instance}: gpujit {ours:.10g}, CP-SAT {theirs:.10g}{other}", flush=True)
    print(f"No worse than CP-SAT on {level} of {total}")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))
