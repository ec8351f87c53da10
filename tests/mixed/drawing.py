"""Seeded instances that draw from every key of the model at once."""

import random
import re
import warnings

from mixed.brute_force import DAYS

import gpujit
from gpujit.host.features import Feature
from gpujit.model.keys import DUE_KEYS


def draw(seed, size):
    """`size` operations. Each seed has its own odds for each feature, so that some mix many and some few."""
    rng = random.Random(seed)
    share, odds = rng.choice([0.25, 0.5, 0.8]), {}
    names = "ABC"[: rng.choice([1, 2, 2, 3])]
    span, has_calendars = 2 * size + 1, rng.random() < 0.5
    has_resources, wanted = rng.random() < 0.3, ["jig", "weld", rng.choice(["Ann", "cut"])]
    ovens = [name for name in names if rng.random() < 0.15]

    has_materials, decides = rng.random() < 0.2, rng.random() < 0.3

    def has(feature, chance=0.5):
        return odds.setdefault(feature, rng.random() < share) and rng.random() < chance

    def some(**makers):
        return {key: make() for key, make in makers.items() if has(key)}

    def time(low=0):
        return rng.randint(low, span)

    def small():
        return rng.randint(0, 3)

    def periods():
        return [[begin, begin + rng.randint(1, 3)] for begin in (time() for _ in range(rng.randint(1, 2)))]

    def hours():
        return {",".join(day for day in DAYS if day in DAYS[:3] or rng.random() < 0.6): ["00:00-24:00"]}

    def due():
        opens = time(-1)
        closes = opens + small() * has("window")
        entry = {"due": [opens, closes], "tardiness_cost": rng.randint(0, 4), **some(earliness_cost=small)}
        entry |= some(late_fee=lambda: rng.randint(1, 9)) if decides else {}
        if has("power", 0.2):
            return entry | {"tardiness_exponent": rng.choice([1.5, 2])}
        return entry | some(tardiness_steps=lambda: [[closes + small(), entry["tardiness_cost"] + 2]])

    def needs():
        return {
            name: rng.choice([1, 1, 2]) if name == "weld" else 1
            for name in rng.sample(wanted, rng.choice([1, 1, 1, 2]))
        }

    def amounts():
        return {name: rng.choice([1, 1, 2, 0.5]) for name in rng.sample(["steel", "tank"], rng.choice([1, 1, 2]))}

    def material(name):
        deliveries = [[time(), small()] for _ in range(rng.randint(0, 2))]
        return {"name": name, "stock": small(), "deliveries": deliveries}

    def wants():
        return some(needs=needs, setup_needs=needs) if has_resources else {}

    def resource(name, **keys):
        return {"name": name, **keys} | (some(hours=hours, closed=periods, open=periods) if has_calendars else {})

    def operation():
        step = {"machine": rng.choice(names), "duration": 0 if has("instant", 0.3) else rng.randint(1, 3)}
        step |= {"family": rng.choice("xy")} | some(holding_cost=small, setup_time=lambda: rng.randint(0, 2))
        if len(names) > 1 and has("choice", 0.4):
            step |= {"machine": rng.sample(names, 2), "duration": [step["duration"], small()]}
        step |= some(
            processing_cost=lambda: [small() for _ in step["machine"]], transfer_lots=lambda: rng.randint(2, 3)
        )
        step |= {key: amounts() for key in ("uses", "yields") if has_materials and rng.random() < 0.55}
        step |= {"min_wait": rng.randint(0, 2)} if has("min_wait", 0.3) else {}
        step |= {"max_wait": step.get("min_wait", 0) + small()} if has("max_wait", 0.3) else {}
        step |= {"fixed_start": time()} if has("fixed_start", 0.6 / size) else {}
        step |= {"earliest_start": time()} if has("earliest_start", 0.2) else {}
        step |= {"planned_start": time(), "stability_cost": small()} if has("planned_start", 0.3) else {}
        step |= {"pausable": False} if has_calendars and has("pausable") else {}
        step |= wants() | (some(size=lambda: rng.choice([0.5, 1, 2])) if set(step["machine"]) & set(ovens) else {})
        return step | some(setup_begun=lambda: True) | (due() if has("operation_due") else {})

    def job(number, length):
        entry = {"name": f"J{number}", "operations": [operation() for _ in range(length)]}
        entry |= (due() if rng.random() < 0.8 else {}) | some(release=time, flow_cost=small)
        entry |= {"deadline": time() + span} if has("deadline", 0.4) else {}
        entry |= some(rejection_cost=lambda: rng.randint(0, 15)) if decides else {}
        if number and has("after", 0.4):
            other = f"J{rng.randrange(number)}"
            rng.choice([entry, *entry["operations"]])["after"] = [rng.choice([other, [other, 0]])]
        return entry

    def machine(name):
        entry = {"name": name} | ({"count": 2} if has("count", 0.3) else {})
        if name in ovens:
            entry["capacity"] = rng.choice([2, 3])
        elif has("unlimited", 0.2):
            return entry | {"count": "unlimited"} | some(setup_cost=small) | wants()
        entry |= some(setup_cost=small) | (wants() if rng.random() < 0.4 else {})
        if has("families", 0.8):
            entry |= {"families": ["x", "y"], "setup": [[rng.randint(0, 2) for _ in "xy"] for _ in "xy"]}
            entry |= some(initial_setup=lambda: [rng.randint(0, 2) for _ in "xy"])
        return entry | (some(hours=hours, closed=periods, open=periods) if has_calendars else {})

    lengths, longest = [], rng.choice([1, 2, 3])
    while sum(lengths) < size:
        lengths.append(min(rng.randint(1, longest), size - sum(lengths)))
    data = {"calendar": {"start": "2026-03-02T00:00", "unit": "days"}, "machines": [machine(name) for name in names]}
    data |= {"jobs": [job(*each) for each in enumerate(lengths)]}
    data |= some(makespan_cost=small, idle_cost=small, setup_cost=small, hours=hours, closed=periods, open=periods)
    if has_resources:
        people = [resource("Ann", skills=["weld", "cut"]), resource("Crew", count=rng.randint(2, 3), skills=["weld"])]
        data["resources"] = [{"name": "jig", "count": rng.randint(1, 2)}, *people, resource("Bo", skills=["cut"])]
    data |= {"materials": [material("steel"), material("tank")]} if has_materials else {}
    data |= {"now": rng.randint(0, span // 2)} if has("now", 0.4) else {}
    if size > 1 and has("links", 0.7):
        ends, lag = (
            rng.sample([[f"J{n}", k] for n, length in enumerate(lengths) for k in range(length)], 2),
            time(-3) // 2,
        )
        data["links"] = [
            {"from": ends[0], "to": ends[1], "cost": [[lag - 1, 1 + small()], [lag, 1], [lag + 1, 1 + small()]]}
        ]
    return _within_reach(data)


def _refusal(data):
    try:
        with warnings.catch_warnings(action="ignore"):
            gpujit.Instance.from_dict(data | {"now": None})
    except gpujit.InputError as error:
        return str(error)
    return ""


def _within_reach(data):
    """Drops needs and adds stock for as long as the model refuses the instance."""
    owners = [*data["machines"], *(step for job in data["jobs"] for step in job["operations"])]
    while data.keys() & {"resources", "materials"} and (error := _refusal(data)):
        if "is short by" in error:
            data["materials"]['"tank"' in error]["stock"] += 1
        else:
            assert re.search("but there (is|are)|and staffed", error), error
            owner = owners.pop(0)
            owner.pop("needs", None), owner.pop("setup_needs", None)
    return data


def replanned(seed, data):
    """The old plan, which lacks the last job if there are several; the time; and the instance then."""
    rng, data = random.Random(seed), {key: value for key, value in data.items() if key != "now"}
    with warnings.catch_warnings(action="ignore"):
        instance = gpujit.Instance.from_dict(data)
        old = gpujit.solve(instance, None, 1, seed, rng.choice(["auto", "edd"]), threads=1).schedule.to_dict()
        steps = [step for step in old["operations"] if step["job"] != data["jobs"][-1]["name"]]
        old["operations"] = steps if steps and rng.random() < 0.6 else old["operations"]
        now = rng.randint(1, min(old["makespan"], 4 * len(steps) + 4) + 1)
        now *= old["feasible"] or "materials" not in data  # A job that has started must get its material.
        return old, now, gpujit.replan(instance, old, now=now, stability=rng.choice([0, 0, 1]))


KEYS_OF = {
    Feature.RELEASES: "release earliest_start now",
    Feature.SETUPS: "families setup initial_setup setup_time",
    Feature.DEADLINES: "deadline fixed_start",
    Feature.MIN_WAITS: "min_wait",
    Feature.MAX_WAITS: "max_wait",
    Feature.ASSEMBLIES: "after",
    Feature.CALENDARS: "hours closed open pausable",
    Feature.TARDINESS: " ".join([*DUE_KEYS, "flow_cost"]),
    Feature.EARLINESS: "earliness_cost planned_start stability_cost",
    Feature.HOLDING: "holding_cost",
    Feature.POWERS: "tardiness_exponent",
    Feature.LINKS: "links",
    Feature.MAKESPAN: "makespan_cost",
    Feature.IDLE: "idle_cost",
    Feature.CHOICES: "count",
    Feature.LOTS: "transfer_lots",
    Feature.LATE_FEES: "late_fee",
    Feature.REJECTION: "rejection_cost",
    Feature.MATERIALS: "materials uses yields",
    Feature.MACHINE_COSTS: "setup_cost processing_cost",
    Feature.RESOURCES: "resources needs setup_needs",
    Feature.LOADS: "capacity size",
}


def with_only(data, features):
    """A drawn instance without the keys that would give it other features."""
    dropped = {key for feature, keys in KEYS_OF.items() if feature not in features for key in keys.split()}
    steps = [step for job in data["jobs"] for step in job["operations"]]
    for step in steps:
        if Feature.CHOICES not in features and isinstance(step["machine"], list):
            step |= {"machine": step["machine"][0], "duration": step["duration"][0]}
            step |= {"processing_cost": step["processing_cost"][0]} if "processing_cost" in step else {}
        step |= {} if Feature.MACHINES in features else {"machine": "A"}
    for machine in data["machines"] if Feature.UNLIMITED not in features else ():
        machine |= {"count": 1} if machine.get("count") == "unlimited" else {}
    for owner in (data, *data["machines"], *data["jobs"], *data.get("resources", ()), *steps):
        for key in dropped & owner.keys():
            del owner[key]
    return data
