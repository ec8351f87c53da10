"""Seeded random instances that mix terms, and the papers' worked examples."""

import copy
import random

KERNEL_TERMS = {"window", "release", "setup", "operation_due"}
LINEAR_TERMS = KERNEL_TERMS | {"steps", "flow", "holding", "idle", "makespan", "decimals", "replan"}
SINGLE_TERMS = LINEAR_TERMS | {"deadline", "fixed"}
ALL_TERMS = SINGLE_TERMS | {"power", "links"}
LINEAR_SHOP_TERMS = ALL_TERMS - {"power"}
END_TERMS = {"window", "release", "setup", "steps", "flow", "decimals", "deadline"}  # all on the jobs' ends
KINDS = [("swap", 1), ("insert", 1), ("insert", 2), ("insert", 3)]


def random_data(seed, jobs, machines=1, steps=1, terms=SINGLE_TERMS):
    """Each job has up to `steps` operations. Each seed picks its own mix of `terms`."""
    rng = random.Random(seed)
    terms = {term for term in sorted(terms) if rng.random() < 0.6}
    unit = 4 if "decimals" in terms and "power" not in terms else 1
    span = 4 * jobs * max(1, steps // machines) + 3 * steps

    def has(term, chance=0.5):
        return term in terms and rng.random() < chance

    def time(low, high):
        return rng.randint(low * unit, high * unit) / unit

    def weight():
        return rng.randint(0, 60) / 10 if "decimals" in terms else rng.randint(0, 5)

    def due():
        opens = time(-2, span + 8)
        closes = opens + time(0, 6) * has("window")
        entry = {"due": [opens, closes], "earliness_cost": weight(), "tardiness_cost": weight()}
        if has("power"):
            entry["tardiness_exponent"] = rng.choice([1.3, 2])
        elif has("steps"):
            rate = entry["tardiness_cost"]
            entry["tardiness_steps"] = [[closes + time(0, 3), rate + 1], [closes + time(4, 9), rate + 3]]
        return entry

    def operation():
        entry = {"machine": f"M{rng.randrange(machines)}", "duration": time(0, 7), "family": rng.choice("abc")}
        entry |= due() if has("operation_due") else {}
        entry |= {"holding_cost": weight()} if has("holding") else {}
        entry |= {"fixed_start": time(span // 2, 2 * span)} if has("fixed", 0.4 / jobs) else {}
        entry |= {"earliest_start": time(0, span // 2)} if has("replan", 0.2) else {}
        return entry | ({"planned_start": time(0, span), "stability_cost": weight()} if has("replan", 0.3) else {})

    def job(number):
        entry = {"name": f"J{number}", "operations": [operation() for _ in range(rng.randint((steps + 1) // 2, steps))]}
        entry |= due() if rng.random() < 0.9 else {}
        entry |= {"release": time(0, span)} if has("release") else {}
        entry |= {"deadline": time(span, 3 * span)} if has("deadline", 0.3) else {}
        return entry | ({"flow_cost": weight()} if has("flow") else {})

    data = {"jobs": [job(number) for number in range(jobs)]}
    if "setup" in terms:
        data["machines"] = [
            {
                "name": f"M{m}",
                "families": list("abc"),
                "setup": [[time(0, 4) for _ in "abc"] for _ in "abc"],
                "initial_setup": [time(0, 4) for _ in "abc"],
            }
            for m in range(machines)
        ]
    data |= {f"{term}_cost": weight() for term in ("idle", "makespan") if term in terms}
    if "links" in terms:
        ends = [[each["name"], k] for each in data["jobs"] for k in range(len(each["operations"]))]
        data["links"] = []
        for _ in range(3):
            (source, target), lag, least = rng.sample(ends, 2), time(-9, 9), rng.randint(0, 2)
            points = [[lag - 3, least + rng.randint(0, 10)], [lag, least], [lag + 2, least], [lag + 5, least + 4]]
            data["links"].append({"from": source, "to": target, "cost": points})
    return data


def with_choices(data, seed, machines):
    """Most operations get further machines, and some get setup times of their own."""
    rng = random.Random(seed)
    for step in (step for job in data["jobs"] for step in job["operations"]):
        names = rng.sample([f"M{m}" for m in range(machines)], rng.randint(1, machines))
        step |= {"machine": names, "duration": [rng.randint(0, 7) for _ in names]}
        step |= {"setup_time": rng.randint(0, 3)} if seed % 2 else {}
    return data


def assigned(data, assignment):
    """The same data with each operation on the machine that an assignment gives it."""
    data = copy.deepcopy(data)
    for step, choice in zip((step for job in data["jobs"] for step in job["operations"]), assignment, strict=True):
        if isinstance(step["machine"], list):
            step |= {"machine": step["machine"][choice], "duration": step["duration"][choice]}
    return data


def with_waits(data, seed):
    """Hard waits, and jobs that come after the job before them."""
    rng = random.Random(seed)
    for number, job in enumerate(data["jobs"]):
        for index, step in enumerate(job["operations"]):
            step |= {"min_wait": rng.randint(0, 3)} if rng.random() < 0.3 else {}
            step |= {"max_wait": rng.randint(3, 12)} if index and rng.random() < 0.3 else {}
        if number and rng.random() < 0.4:
            rng.choice([job, *job["operations"]])["after"] = [rng.choice([f"J{number - 1}", [f"J{number - 1}", 0]])]
    return data


def random_sequence(data, seed):
    jobs = [number for number, job in enumerate(data["jobs"]) for _ in job["operations"]]
    waiting = {number: iter(range(jobs.index(number), len(jobs))) for number in jobs}
    return [next(waiting[number]) for number in random.Random(seed).sample(jobs, len(jobs))]


# Babu & Girish (2025), Appendix A.
APPENDIX_A = {
    "duration": [6, 8, 7, 9, 5],
    "due": [[75, 80], [82, 85], [39, 45], [50, 59], [40, 44]],
    "earliness_cost": [3, 5, 4, 6, 3],
    "tardiness_cost": [4, 7, 3, 5, 6],
    "setup": [[0, 4, 3, 5, 2], [4, 0, 5, 3, 6], [3, 5, 0, 4, 3], [5, 3, 4, 0, 4], [2, 6, 3, 4, 0]],
}
APPENDIX_A_SEQUENCE = [2, 4, 3, 0, 1]

# Yerra (1996), Table 3.1.
TABLE_3_1 = {
    "duration": [2, 5, 8, 10, 4],
    "due": [6, 18, 15, 30, 4],
    "earliness_cost": [6, 4, 10, 8, 6],
    "tardiness_cost": [10, 8, 20, 13, 8],
    "flow_cost": [1, 1, 2, 4, 2],
    "idle_cost": 1,
}
