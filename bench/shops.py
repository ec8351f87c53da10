"""Shops for the benchmarks: seeded ones, as dictionaries, and samples of the public sets."""

import random

from gpujit.benchmarks import quality


def sample(folder, name, count=6):
    """Evenly spaced among those with a reference above 0, each with that reference."""
    cases = [case for case in quality.cases(folder, [name], 1) if float(case.reference) > 0]
    picked = (cases[(2 * k + 1) * len(cases) // (2 * count)] for k in range(count))
    return [(case.read(folder), float(case.reference)) for case in picked]


def busy_shop(jobs, seed=0, machines=20, steps=10):
    """Orders arrive as fast as the machines can work, with setups between five families and holding costs."""
    rng, families = random.Random(seed), list("abcde")
    data = {"jobs": [], "machines": []}
    for machine in range(machines):
        setup = [[0 if a == b else rng.randint(2, 12) for b in families] for a in families]
        data["machines"].append({"name": f"M{machine}", "families": families, "setup": setup})
    for _ in range(jobs):
        family, release = rng.choice(families), rng.randint(0, 28 * jobs * steps // machines)
        route = [
            {"machine": f"M{machine}", "duration": rng.randint(5, 45), "family": family, "holding_cost": 0.1}
            for machine in rng.sample(range(machines), steps)
        ]
        due = release + int(rng.uniform(1.3, 3) * sum(step["duration"] for step in route))
        costs = {"earliness_cost": rng.randint(1, 2), "tardiness_cost": rng.randint(2, 9)}
        data["jobs"].append({"release": release, "due": due, **costs, "operations": route})
    return data


def flexible_shop(jobs, seed=0):
    """The same with four steps on eight machines, most of which have a choice of two or three."""
    data, rng = busy_shop(jobs, seed, 8, 4), random.Random(seed)
    for step in (step for job in data["jobs"] for step in job["operations"]):
        others = rng.sample([f"M{m}" for m in range(8) if f"M{m}" != step["machine"]], rng.randint(0, 2))
        step["machine"] = [step["machine"], *others]
        step["duration"] = [step["duration"], *(step["duration"] + rng.randint(-3, 12) for _ in others)]
    return data


def ruled_shop(jobs, kind, seed=0):
    """Three steps on four machines, with "closures", "unpausable" work, "waits" or "assemblies"."""
    data, rng = busy_shop(jobs, seed, 4, 3), random.Random(seed)
    data["machines"] = [{"name": machine["name"]} for machine in data["machines"]]
    for machine in data["machines"] if kind in ("closures", "unpausable") else ():
        begins = (period + rng.randint(0, 60) for period in range(40, 40 * jobs, 150))
        machine["closed"] = [[begin, begin + rng.randint(10, 35)] for begin in begins]
    for number, job in enumerate(data["jobs"]):
        for index, step in enumerate(job["operations"]):
            step |= {"pausable": False} if kind == "unpausable" and rng.random() < 0.6 else {}
            if kind == "waits" and index and rng.random() < 0.7:
                least = rng.choice([0, 0, 5])
                step |= {"min_wait": least, "max_wait": least + rng.choice([0, 5, 15])}
        if kind == "assemblies" and number % 3 == 2:
            job["after"] = [str(number - 1), str(number - 2)]
    return data


def mixed_shop(jobs, seed=0):
    """Three steps on five machines, with choices, limits on waits, closures and unpausable work all at once."""
    data, rng = busy_shop(jobs, seed, 5, 3), random.Random(seed)
    data["machines"] = [{"name": machine["name"]} for machine in data["machines"]]
    for machine in data["machines"]:
        begins = (period + rng.randint(0, 60) for period in range(40, 30 * jobs, 150))
        machine["closed"] = [[begin, begin + rng.randint(10, 35)] for begin in begins]
    for job in data["jobs"]:
        for index, step in enumerate(job["operations"]):
            step |= {"pausable": False} if rng.random() < 0.3 else {}
            if rng.random() < 0.5:
                other = rng.choice([f"M{m}" for m in range(5) if f"M{m}" != step["machine"]])
                step["machine"] = [step["machine"], other]
                step["duration"] = [step["duration"], step["duration"] + rng.randint(-3, 12)]
            if index and rng.random() < 0.4:
                least = rng.choice([0, 0, 5])
                step |= {"min_wait": least, "max_wait": least + rng.choice([0, 5, 15])}
    return data


def with_rule(data, rule):
    """The same shop with "waits", "choices", "counts" or "calendars" throughout."""
    rng = random.Random(0)
    for k, machine in enumerate(data["machines"]):
        machine |= {"count": 20} if rule == "counts" else {}
        machine |= {"hours": {"mon-fri": [f"06:{k:02}-14:00", "14:30-22:00"]}} if rule == "calendars" else {}
    for job in data["jobs"]:
        for index, step in enumerate(job["operations"]):
            step |= {"max_wait": 60} if rule == "waits" and index else {}
            if rule == "choices":
                others = [machine["name"] for machine in data["machines"] if machine["name"] != step["machine"]]
                step["machine"] = [step["machine"], *rng.sample(others, 2)]
    return data | ({"calendar": {"start": "2026-03-02T08:00", "unit": "minutes"}} if rule == "calendars" else {})


def varied_shop(jobs, load, seed, *traits):
    """A workshop whose routes, steps and weights differ from seed to seed, with "holding", "setups" or "choices"."""
    rng, families = random.Random(seed), list("abcde")
    machines, longest, spread = rng.randint(6, 10) + jobs // 75, rng.randint(4, 7), rng.uniform(0.4, 0.9)
    weights, orders, work = rng.choice([range(2, 10), (1, 2, 4), (1, 1, 3, 10)]), [], 0
    for _ in range(jobs):
        route = []
        for machine in rng.sample(range(machines), rng.randint(2, longest)):
            step = {"machine": f"M{machine}", "duration": 1 + int(20 * rng.lognormvariate(0, spread))}
            work += step["duration"] + 5.6 * ("setups" in traits)
            step |= {"holding_cost": 0.2} if "holding" in traits else {}
            step |= {"family": rng.choice(families)} if "setups" in traits else {}
            route.append(step)
        allowed = int(rng.uniform(1.3, 3) * sum(step["duration"] for step in route))
        for step in route if "choices" in traits else ():
            other = f"M{(int(step['machine'][1:]) + rng.randint(1, machines - 1)) % machines}"
            step["machine"] = [step["machine"], other]
            step["duration"] = [step["duration"], int(step["duration"] * rng.uniform(1, 1.4))]
        costs = {"earliness_cost": rng.choice([0.5, 1]), "tardiness_cost": rng.choice(weights)}
        orders.append({"due": allowed, **costs, "operations": route})
    for order in orders:
        order["release"] = rng.randint(0, int(work / machines / load))
        order["due"] += order["release"]
    setups = ([[rng.randint(2, 12) * (a != b) for b in families] for a in families] for _ in range(machines))
    listed = [{"name": f"M{m}", "families": families, "setup": setup} for m, setup in enumerate(setups)]
    return {"jobs": orders, "machines": listed if "setups" in traits else None}


def with_sharing(data, seed, *traits):
    """The same workshop with a "crew", people with "skills", "tools", or an "oven" in place of its first machine."""
    rng, steps = random.Random(seed), [step for job in data["jobs"] for step in job["operations"]]
    machines, skills = len({step["machine"] for step in steps}), ["welding", "turning", "fitting"]
    resources = [{"name": "crew", "count": 2 * machines // 3}] * ("crew" in traits)
    resources += [
        {"name": f"P{k}", "skills": [skills[k % 3], skills[k % 2]]}
        for k in range(machines // 2 + 1)
        if "skills" in traits
    ]
    resources += [{"name": f"T{k}"} for k in range(3) if "tools" in traits]
    for step in steps:
        if "oven" in traits and step["machine"] == "M0":
            step |= {"duration": 2 * step["duration"] + 15, "size": rng.randint(2, 6), "family": rng.choice("ab")}
            continue
        needs = {"crew": 1} if "crew" in traits else {}
        needs |= {rng.choice(skills): 1} if "skills" in traits and rng.random() < 0.6 else {}
        step["needs"] = needs | ({f"T{rng.randrange(3)}": 1} if "tools" in traits and rng.random() < 0.3 else {})
    for each in (each for each in resources if "skills" in each):
        each["skills"] = list(dict.fromkeys(each["skills"]))
    return data | {"resources": resources, "machines": [{"name": "M0", "capacity": 10}] * ("oven" in traits)}


def with_amounts(data, seed, *traits):
    """The same workshop with "fees", "rejection", a "subcontractor", "lots", deliveries of "steel", or "tanks"."""
    rng, steel, ovens = random.Random(seed), [], {each["name"] for each in data["machines"] or () if "capacity" in each}
    for job in data["jobs"]:
        steps = job["operations"]
        plain = [step["machine"] not in ovens for step in steps]
        job |= {"late_fee": rng.randint(50, 400)} if "fees" in traits else {}
        job |= {"rejection_cost": rng.randint(100, 900)} if "rejection" in traits and all(plain) else {}
        for k, step in enumerate(steps):
            if "lots" in traits and k + 1 < len(steps) and all(plain[k : k + 2]) and rng.random() < 0.5:
                step["transfer_lots"] = rng.randint(2, 5)
            if "subcontractor" in traits and plain[k] and rng.random() < 0.3:
                work = step["duration"]
                step |= {"machine": [step["machine"], "outside"], "duration": [work, work + 10]}
                step |= {"processing_cost": [0, 2 * work], "needs": None}
        if "steel" in traits:
            steps[0]["uses"] = {"steel": rng.randint(1, 9)}
            steel.append([max(0, job["release"] + rng.randint(-60, 90)), steps[0]["uses"]["steel"]])
        if "tanks" in traits and rng.random() < 0.5:
            steps[0]["uses"], steps[1]["yields"] = steps[0].get("uses", {}) | {"tank": 1}, {"tank": 1}
    outside = [{"name": "outside", "count": "unlimited"}] * ("subcontractor" in traits)
    materials = [{"name": "steel", "deliveries": steel}] * ("steel" in traits)
    materials += [{"name": "tank", "stock": 3}] * ("tanks" in traits)
    return data | {"machines": [*(data["machines"] or ()), *outside], "materials": materials}


WORKSHOPS = {
    "busy": [
        (100, 1.2, 1),
        (100, 1.4, 2, "setups", "choices"),
        (300, 1.15, 3),
        (300, 1.3, 4, "holding", "setups"),
        (300, 1.3, 5, "setups", "choices"),
        (700, 1.25, 6, "holding"),
        (1500, 1.15, 7),
        (1500, 1.3, 8, "holding", "setups"),
    ],
    "full": [(100, 0.85, 9, "holding"), (300, 0.85, 10), (1000, 0.85, 11, "setups")],
    "light": [(300, 0.35, 12), (300, 0.5, 13, "choices"), (1000, 0.6, 14)],
}


def with_operators(data, count):
    """Each step needs one of a crew."""
    for step in (step for job in data["jobs"] for step in job["operations"]):
        step["needs"] = {"operator": 1}
    return data | {"resources": [{"name": "operator", "count": count}]}


def with_setups(data, seed=0, *, in_one_order=False):
    """Each machine has a setup between every two jobs. In one order, the job shop is a flow shop."""
    rng, names = random.Random(seed), [job["name"] for job in data["jobs"]]
    machines = sorted({step["machine"] for job in data["jobs"] for step in job["operations"]})
    for job in data["jobs"] if in_one_order else ():
        job["operations"].sort(key=lambda step: step["machine"])
    setups = ([[rng.randint(1, 49) * (a != b) for b in names] for a in names] for _ in machines)
    return data | {
        "machines": [{"name": m, "families": names, "setup": s} for m, s in zip(machines, setups, strict=True)]
    }


def with_skills(data, seed=0):
    """Twelve people, with two of four skills each, take the place of a project's resources."""
    rng, skills = random.Random(seed), [each["name"] for each in data["resources"]]
    for step in (job["operations"][0] for job in data["jobs"]):
        step["needs"] = {skill: 1 + units // 6 for skill, units in step["needs"].items()}
    people = [
        {"name": f"P{k}", "skills": [skills[k % 4], rng.choice(skills[: k % 4] + skills[k % 4 + 1 :])]}
        for k in range(12)
    ]
    return data | {"resources": people}


def with_workers(data, share, seed=0):
    """A step's time depends on its machine and its worker. Each such pair is a machine that needs both."""
    rng, steps = random.Random(seed), [step for job in data["jobs"] for step in job["operations"]]
    for step in (step for step in steps if not isinstance(step["machine"], list)):
        step |= {"machine": [step["machine"]], "duration": [step["duration"]]}
    machines = sorted({name for step in steps for name in step["machine"]})
    workers = [f"W{k}" for k in range(round(share * len(machines)))]
    for step in steps:
        times = step["duration"] if isinstance(step["duration"], list) else [step["duration"]] * len(step["machine"])
        pairs = {
            f"{name}+{worker}": round(time * rng.uniform(0.9, 1.1))
            for name, time in zip(step["machine"], times, strict=True)
            for worker in rng.sample(workers, rng.randint(1, len(workers)))
        }
        step |= {"machine": list(pairs), "duration": list(pairs.values())}
    listed = [{"name": f"{m}+{w}", "needs": {f"M{m}": 1, w: 1}} for m in machines for w in workers]
    return data | {
        "machines": listed,
        "resources": [{"name": name} for name in (*(f"M{m}" for m in machines), *workers)],
    }


def project(tasks, seed=0, strength=0.3):
    """Four resources, in the manner of PSPLIB's. The lower their `strength`, the scarcer they are."""
    rng, names = random.Random(seed), ["R1", "R2", "R3", "R4"]
    jobs = []
    for k in range(tasks):
        needs = {name: rng.randint(1, 10) for name in rng.sample(names, rng.randint(2, 4))}
        before = rng.sample(range(max(0, k - tasks // 3), k), min(k, rng.randint(1, 3))) if k > 2 else []
        jobs.append({"after": list(map(str, before)), "operations": [{"duration": rng.randint(1, 10), "needs": needs}]})
    resources = [{"name": name, "count": round(10 + strength * tasks * rng.uniform(0.6, 0.9))} for name in names]
    return {
        "jobs": jobs,
        "machines": [{"name": "machine", "count": "unlimited"}],
        "resources": resources,
        "makespan_cost": 1,
    }
