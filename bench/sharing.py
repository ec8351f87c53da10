"""Shops with people, tools, ovens, late fees, rejection, subcontractors, transfer lots and material.

python bench/sharing.py small           10 jobs in 2 s, against the optima that CP-SAT proves in 8 s
python bench/sharing.py large           30 and 100 jobs in 10 s, against CP-SAT in 30 s
python bench/sharing.py amounts JOBS    the same limits, with fees, rejection, lots and material
python bench/sharing.py makespans DATA  operators, workers and projects in 5 s, against CP-SAT in 20 or 30 s
python bench/sharing.py neighbours DATA the same for job and flow shops with setups, and projects with skills
python bench/sharing.py planted         the time to the first schedule that keeps all hard rules
python bench/sharing.py jig DATA        what a tool costs that only two steps need, on one machine or on two
python bench/sharing.py packing         reading and packing many tools, and many people with absences
python bench/sharing.py scale           30,000 operations with a limit of 2 s, each in a process of its own
"""

import math
import random
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from shops import (
    busy_shop,
    project,
    sample,
    varied_shop,
    with_amounts,
    with_operators,
    with_setups,
    with_sharing,
    with_skills,
    with_workers,
)

import gpujit
from gpujit.packing.packed import Packed

sys.path.append(str(Path(__file__).parents[1] / "tests"))
TRAITS = "crew", "skills", "tools", "oven"
AMOUNTS = "fees", "rejection", "subcontractor", "lots", "steel", "tanks"


def against_cp_sat(shops, seconds, their_seconds):
    import cp_sat

    for name, data in shops:
        instance = gpujit.Instance.from_dict(data)
        ours, theirs = gpujit.solve(instance, seconds), cp_sat.plain(instance, their_seconds)
        print(f"{name}: {ours.cost:g} (bound {ours.bound:g}) against {theirs}", flush=True)


def _with(data, seed, *traits):
    return with_amounts(with_sharing(data, seed, *traits), seed, *traits)


def workshops(cases):
    for seed, (jobs, traits) in enumerate(cases):
        yield f"{jobs} jobs, {' '.join(traits)}", _with(varied_shop(jobs, 1.1, seed), seed, *traits)


def small():
    against_cp_sat(workshops([(10, traits) for traits in [*zip(TRAITS, strict=True), TRAITS] * 2]), 2, 8)


def large():
    against_cp_sat(workshops([(30, ("crew", "tools")), (30, TRAITS), (100, TRAITS), (30, ("skills", "tools"))]), 10, 30)


def amounts(jobs):
    alone = zip(AMOUNTS, strict=True) if jobs == "10" else (AMOUNTS[:3], AMOUNTS[3:])
    kinds = [*alone, AMOUNTS, ("skills", "oven", *AMOUNTS)]
    against_cp_sat(workshops([(int(jobs), traits) for traits in kinds]), *((2, 8) if jobs == "10" else (10, 30)))


def makespans(data):
    def read(name):
        return gpujit.read(next(Path(data).glob(f"{name}*"))).to_dict()

    crews = {"classic/la21": 7, "classic/ft10": 5, "classic/la36": 9}
    workers = {"fjsp/mk04": 1.5, "fjsp/mk10": 1.5, "fjsp/setb4x": 1.5, "fjsp/dpp01a": 0.8}
    against_cp_sat(((f"{name} with operators", with_operators(read(name), n)) for name, n in crews.items()), 5, 20)
    against_cp_sat(((f"{name} with workers", with_workers(read(name), n)) for name, n in workers.items()), 5, 30)
    against_cp_sat((("120 tasks", project(120, 1, 0.15)), ("90 tasks", project(90, 2))), 5, 20)


def neighbours(data):
    def read(name):
        return gpujit.read(next(Path(data).glob(f"classic/{name}*"))).to_dict()

    shops = [(f"{name} with setups", with_setups(read(name))) for name in ("la16", "la21")]
    shops += [(f"{name} as a flow shop", with_setups(read(name), in_one_order=True)) for name in ("la01", "la11")]
    against_cp_sat([*shops, *((f"{n} tasks with skills", with_skills(project(n, 3))) for n in (30, 60))], 5, 20)


def planted():
    from mixed import planted as shops

    traits = "choices", "setups", "tools", "oven", "skills", "absences"
    for size, limits, seeds in ((40, (None, 6), 12), (1000, (5,), 3), (5000, (20,), 2)):
        for rules in (*zip(shops.RULES, strict=True), shops.RULES):
            drawn = (gpujit.Instance.from_dict(shops.planted(size, seed, traits, rules, 1)[0]) for seed in range(seeds))
            found = [gpujit.solve(each, *limits, threads=1, callback=lambda at: at.cost < math.inf) for each in drawn]
            feasible, longest = sum(each.feasible for each in found), max(each.seconds for each in found)
            print(f"{size} operations, {' '.join(rules)}: {feasible} of {seeds}, within {longest:.1f} s", flush=True)


def jig(data):
    for name in ("classic_no_wait", "beck_refalo", "lawrence_twt"):
        instance, costs = sample(data, name, 1)[0][0], []
        for machines in (0, 1, 2):
            shop = instance.to_dict() | {"resources": [{"name": "jig"}]}
            first, second = (job["operations"] for job in shop["jobs"][:2])
            other = next(step for step in second if (step["machine"] == first[2]["machine"]) == (machines == 1))
            first[2]["needs"] = other["needs"] = {"jig": 1} if machines else None
            costs.append(gpujit.solve(gpujit.Instance.from_dict(shop), 2).cost)
        print(f"{name}: {costs[0]:g} without, {costs[1]:g} on one machine, {costs[2]:g} on two", flush=True)


def packing():
    rng = random.Random(0)
    for count in (250, 1000):
        shop = busy_shop(count // 2, steps=4) | {"resources": [{"name": f"T{k}"} for k in range(count)]}
        for k, step in enumerate(step for job in shop["jobs"] for step in job["operations"]):
            step["needs"] = {f"T{k % count}": 1}
        _time_packing(f"{count} tools", shop)
    for count in (50, 200):
        skills, shifts = list("abcde"), ["06:00-14:00", "14:00-22:00"]
        shop = busy_shop(250, steps=4) | {"calendar": {"start": "2026-03-02T00:00", "unit": "minutes"}, "resources": []}
        for k in range(count):
            away = [[1440 * day, 1440 * (day + 3)] for day in rng.sample(range(365), 10)]
            hours = {"mon-fri": [shifts[k % 2]]}
            shop["resources"].append({"name": f"P{k}", "skills": rng.sample(skills, 2), "hours": hours, "closed": away})
        for step in (step for job in shop["jobs"] for step in job["operations"]):
            step["needs"] = {rng.choice(skills): 1}
        _time_packing(f"{count} people", shop)


def _time_packing(name, shop):
    began = time.perf_counter()
    Packed(gpujit.Instance.from_dict(shop))
    print(f"{name}: {time.perf_counter() - began:.2f} s", flush=True)


def _at_scale(trait):
    gpujit.solve(gpujit.Instance.from_dict(_with(varied_shop(100, 1, 0), 0, trait)), 0.2)
    instance, began = gpujit.Instance.from_dict(_with(busy_shop(3000), 0, trait)), time.perf_counter()
    result = gpujit.solve(instance, 2)
    seconds, megabytes = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"{trait}: {seconds:.1f} s, {megabytes:.0f} MB, feasible {result.feasible}"


def scale(*traits):
    for trait in traits or (*TRAITS, "steel", "tanks"):
        with ProcessPoolExecutor(1) as process:
            print(process.submit(_at_scale, trait).result(), flush=True)


if __name__ == "__main__":
    tasks = small, large, amounts, makespans, neighbours, planted, jig, packing, scale
    {task.__name__: task for task in tasks}[sys.argv[1]](*sys.argv[2:])
