"""Shops of any size whose hard rules are drawn tightly around a schedule, so that they are known to be feasible."""

import random

import gpujit

TRAITS = "choices", "setups", "closures", "unpausable", "assemblies", "holding", "powers"
SHARING = "crew", "tools", "oven"


def _loose_shop(rng, operations, traits):
    names, jobs = [f"M{m}" for m in range(rng.randint(5, 9))], []
    span = 32 * operations // len(names)

    def has(trait, share=0.25):
        return trait in traits and rng.random() < share

    def step(machine):
        entry = {"machine": machine, "duration": rng.randint(5, 50), "family": rng.choice("xyz")}
        entry |= {"machine": rng.sample(names, 2)} if has("choices") else {}
        entry |= {"needs": {"crew": rng.randint(1, 2)}} if has("crew", 0.5) else {}
        entry |= {"needs": {"jig": 1}} if has("tools", 0.1) else {}
        return entry | {"pausable": not has("unpausable"), "holding_cost": int(has("holding"))}

    def machine(name):
        entry = {"name": name} | ({"capacity": 3} if "oven" in traits and name == names[0] else {})
        if has("setups", 0.5):
            entry |= {"families": list("xyz"), "setup": [[rng.randint(3, 15) * (a != b) for b in "xyz"] for a in "xyz"]}
        return entry | {"closed": [[t, t + 40] for t in range(rng.randrange(400), span, 400) if "closures" in traits]}

    for number, release in enumerate(sorted(rng.randrange(span) for _ in range(operations // 4))):
        job = {"name": f"J{number}", "release": release, "due": release + rng.randint(100, 400), "earliness_cost": 1}
        job |= {"tardiness_cost": rng.randint(1, 9), "tardiness_exponent": 1.5 if has("powers") else 1}
        job |= {"after": [f"J{number - 1}"]} if number and has("assemblies", 0.1) else {}
        jobs.append(job | {"operations": [step(name) for name in rng.sample(names, rng.randint(3, 5))]})
    resources = (
        [{"name": "crew", "count": len(names) - 1}, {"name": "jig"}] if {"crew", "tools"} & set(traits) else None
    )
    return {"jobs": jobs, "machines": [machine(name) for name in names], "resources": resources}


def planted(operations, seed, traits=TRAITS):
    """The instance, and a feasible schedule of it. A fifth of its jobs and waits are ruled, and a few starts."""
    rng = random.Random(seed)
    data = _loose_shop(rng, operations, [trait for trait in traits if rng.random() < 0.5])
    schedule = gpujit.solve(gpujit.Instance.from_dict(data), method="spt").schedule.to_dict()
    placed = {(step["job"], step["index"]): step for step in schedule["operations"]}
    for job in data["jobs"]:
        times = [placed[job["name"], index] for index in range(len(job["operations"]))]
        job |= {"deadline": times[-1]["end"] + rng.randint(0, 30)} if rng.random() < 0.2 else {}
        for index, step in enumerate(job["operations"]):
            step |= {"fixed_start": times[index]["start"]} if rng.random() < 0.02 else {}
            if index and rng.random() < 0.2:
                step["max_wait"] = times[index]["start"] - times[index - 1]["end"] + rng.randint(0, 30)
    return gpujit.Instance.from_dict(data), schedule
