"""gpujit against OR-Tools CP-SAT and PyJobShop, with the same cores. `check` costs every schedule.

python bench/peers.py sets DATA SECONDS    an instance of each size of each public set, at equal time
python bench/peers.py small                seeded shops of 8 and 9 jobs, against proven optima
python bench/peers.py large                seeded shops of 25 to 100 jobs, 10 s against CP-SAT's 30 s
python bench/peers.py mixed                seeded shops of 8 to 30 jobs with all rules at once
"""

import itertools
import math
import sys
from collections import Counter

import cp_sat
import pyjobshop
from shops import flexible_shop, mixed_shop, ruled_shop

import gpujit
from gpujit.benchmarks import quality
from gpujit.instance import plant_of

RULES = "closures", "unpausable", "waits", "assemblies"
STATED_BY_PYJOBSHOP = (
    "orlib_wt",
    "classic_makespan",
    "classic_no_wait",
    "lawrence_twt",
    "pessoa_pwt",
    "tanaka_ptt",
    "fjsp",
)
BEYOND_CP_SAT = "large_shops", "mencia_capacity"  # too large, and with absences that the model here cannot state
HARDEST = "1510_8_0", "2010_1_0", "2010_4_0"  # of beck_refalo, for gpujit


def py_job_shop(instance, seconds):
    """It has one weight a job and no holding costs, so of these sets it can state makespan and weighted tardiness."""
    model, plant = pyjobshop.Model(), plant_of(instance)
    machines = {name: model.add_machine() for name in plant.machines}
    for job in instance.jobs:
        owner = model.add_job(weight=job.due.tardiness_cost, due_date=job.due.closes) if job.due else model.add_job()
        tasks = [model.add_task(owner) for _ in job.operations]
        for index, task in enumerate(tasks):
            for choice in plant.choices[plant.number[job.name, index]]:
                model.add_mode(task, machines[choice.machine], choice.duration)
        for (before, after), step in zip(itertools.pairwise(tasks), job.operations[1:], strict=True):
            (model.add_end_at_start if step.max_wait == 0 else model.add_end_before_start)(before, after)
    model.set_objective(**{"weight_makespan" if instance.makespan_cost else "weight_total_tardiness": 1})
    tasks = model.solve(time_limit=seconds, display=False, num_workers=8).best.tasks
    on = [list(machines)[task.resources[0]] for task in tasks]
    return cp_sat.cost_of(instance, [task.start for task in tasks], on) if tasks else math.inf


def verdict(ours, theirs):
    return "equal" if math.isclose(ours, theirs, rel_tol=1e-9) else "better" if ours < theirs else "worse"


def by_size(folder, name):
    """The middle instance of each size. A size is the number of operations, rounded to a power of two."""
    sizes = {}
    for case in quality.cases(folder, [name], 1):
        instance = case.read(folder)
        size = case.instance if case.instance in HARDEST else round(math.log2(len(instance.operations)))
        sizes.setdefault(size, []).append((case, instance))
    return [members[len(members) // 2] for members in sizes.values()]


def sets(folder, seconds):
    tally = Counter()
    for name in (name for name in quality.SECONDS if name not in BEYOND_CP_SAT):
        for case, instance in by_size(folder, name):
            ours, peers = gpujit.solve(instance, seconds).cost, {"CP-SAT": cp_sat.best_of_both(instance, seconds).cost}
            peers |= {"PyJobShop": py_job_shop(instance, seconds)} if name in STATED_BY_PYJOBSHOP else {}
            tally.update((peer, verdict(ours, cost)) for peer, cost in peers.items())
            print(f"{name} {case.instance}: gpujit {ours:.10g}, {peers}", flush=True)
    print(dict(tally))


def small():
    tally = Counter()
    for rule, seed in itertools.product(RULES, range(10)):
        instance = gpujit.Instance.from_dict(ruled_shop(8 + seed % 2, rule, seed))
        theirs = cp_sat.plain(instance, 30)
        ours = gpujit.solve(instance, 2, callback=lambda found, aim=theirs: aim.optimal and found.cost <= aim.cost).cost
        tally[verdict(ours, theirs.cost) if theirs.optimal else "unproven"] += 1
        print(f"{rule} {seed}: gpujit {ours:.10g}, CP-SAT {theirs}", flush=True)
    print(dict(tally))


def large():
    shops = {f"{rule}, {jobs} jobs": ruled_shop(jobs, rule, jobs) for rule in RULES for jobs in (25, 30)}
    shops |= {f"choices, {jobs} jobs": flexible_shop(jobs, jobs) for jobs in (30, 100)}
    for name, data in shops.items():
        instance = gpujit.Instance.from_dict(data)
        theirs = (cp_sat.hinted if name.startswith("choices") else cp_sat.plain)(instance, 30)
        print(f"{name}: gpujit {gpujit.solve(instance, 10).cost:.10g}, CP-SAT {theirs}", flush=True)


def mixed():
    for seed, jobs in enumerate((8, 9, 10, 12, 15, 20, 30)):
        instance = gpujit.Instance.from_dict(mixed_shop(jobs, seed))
        theirs = cp_sat.plain(instance, 30)
        print(f"{jobs} jobs: gpujit {gpujit.solve(instance, 2 if theirs.optimal else 10).cost:.10g}, CP-SAT {theirs}")


if __name__ == "__main__":
    if sys.argv[1] == "sets":
        sets(sys.argv[2], float(sys.argv[3]))
    else:
        {"small": small, "large": large, "mixed": mixed}[sys.argv[1]]()
