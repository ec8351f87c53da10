"""Shops of any size whose hard rules are drawn tightly around a schedule, so that they are known to be feasible.

The schedule is made here, minute by minute, and owes nothing to gpujit.
"""

import heapq
import random
from collections import defaultdict

import numpy as np

TRAITS = "choices", "setups", "closures", "unpausable", "assemblies", "holding", "powers"
SHARING = "crew", "tools", "oven", "skills", "absences"
AMOUNTS = "fees", "rejection", "processing", "lots", "steel", "tanks"
RULES = "deadlines", "fixed", "waits"
SKILLS = "weld", "turn", "fit"


def _loose_shop(rng, operations, traits):
    names, jobs = [f"M{m}" for m in range(rng.randint(5, 9))], []
    span = 36 * operations // len(names)

    def has(trait, share=0.25):
        return trait in traits and rng.random() < share

    def periods(every, length):
        return [[t, t + length] for t in range(rng.randrange(every), 2 * span, every)]

    def step(machine):
        entry = {"machine": machine, "duration": rng.randint(5, 50), "family": rng.choice("xyz")}
        entry |= {"machine": rng.sample(names, 2)} if has("choices") else {}
        needs = {"crew": rng.randint(1, 2)} if has("crew", 0.5) else {}
        needs |= {rng.choice(SKILLS): 1} if has("skills", 0.5) else {}
        needs |= {f"jig {rng.randrange(2)}": 1} if has("tools", 0.15) else {}
        return entry | {"needs": needs or None, "pausable": not has("unpausable"), "holding_cost": int(has("holding"))}

    def machine(name):
        entry = {"name": name} | ({"capacity": 3} if "oven" in traits and name == names[0] else {})
        if has("setups", 0.5):
            entry |= {"families": list("xyz"), "setup": [[rng.randint(3, 15) * (a != b) for b in "xyz"] for a in "xyz"]}
        return entry | {"closed": periods(400, 40) * ("closures" in traits)}

    for number, release in enumerate(sorted(rng.randrange(span) for _ in range(operations // 4))):
        job = {"name": f"J{number}", "release": release, "due": release + rng.randint(100, 400), "earliness_cost": 1}
        job |= {"tardiness_cost": rng.randint(1, 9), "tardiness_exponent": 1.5 if has("powers") else 1}
        job |= {"after": [f"J{number - 1}"]} if number and has("assemblies", 0.1) else {}
        jobs.append(job | {"operations": [step(name) for name in rng.sample(names, rng.randint(3, 5))]})
    resources = [{"name": "crew", "count": len(names) - 1}, {"name": "jig 0"}, {"name": "jig 1"}]
    for k in range(len(names) // 2 + 2):
        skills = sorted({SKILLS[k % 3], rng.choice(SKILLS)})
        resources.append({"name": f"P{k}", "skills": skills, "closed": periods(900, 150) * ("absences" in traits)})
    return {
        "jobs": jobs,
        "machines": list(map(machine, names)),
        "resources": resources if set(SHARING) & set(traits) else None,
    }


class _Floor:
    """Work with needs never pauses here, and keeps the same units from its start to its end."""

    def __init__(self, data, horizon):
        def minutes(owner):
            is_open = np.ones(horizon, bool)
            for begin, end in owner.get("closed", ()):
                is_open[begin:end] = False
            return is_open

        self.machines = {each["name"]: each for each in data["machines"]}
        self.open = {name: np.flatnonzero(minutes(each)) for name, each in self.machines.items()}
        self.units, self.last = defaultdict(list), {}
        for each in data["resources"] or ():
            for is_free in (minutes(each) for _ in range(each.get("count", 1))):
                for need in (each["name"], *each.get("skills", ())):
                    self.units[need].append(is_free)

    def _takes(self, step, start, end):
        needs = (step["needs"] or {}).items()
        found = [[unit for unit in self.units[need] if unit[start:end].all()][:count] for need, count in needs]
        if any(len(own) < count for own, (_, count) in zip(found, needs, strict=True)):
            return False
        for unit in (unit for own in found for unit in own):
            unit[start:end] = False
        return True

    def place(self, step, name, ready):
        machine, minutes, work = self.machines[name], self.open[name], step["duration"]
        start, end, family, members = self.last.get(name, (0, 0, None, 0))
        fits = members < machine.get("capacity", 1) and family == step["family"] and ready <= start
        if (
            fits
            and members
            and work <= end - start
            and end - start <= 50
            and self._is_whole(name, start, end)
            and self._takes(step, start, end)
        ):
            self.last[name] = start, end, family, members + 1
            return start, end
        setup = (
            machine["setup"]["xyz".index(family)]["xyz".index(step["family"])] if family and "setup" in machine else 0
        )
        k = max(np.searchsorted(minutes, ready), np.searchsorted(minutes, end) + setup)
        while True:
            start, end, k = int(minutes[k]), int(minutes[k + work - 1]) + 1, k + 1
            if (end - start == work or (step["pausable"] and not step["needs"])) and self._takes(step, start, end):
                self.last[name] = start, end, step["family"], 1
                return start, end

    def _is_whole(self, name, start, end):
        return np.diff(np.searchsorted(self.open[name], [start, end])) == end - start


def _add_amounts(rng, data, placed, traits):
    """Steel comes just in time for the schedule, and there are as few tanks as it needs."""
    runs, steel, tanks = {(each["job"], each["index"]): each for each in placed}, [], []

    def has(trait, share=0.3):
        return trait in traits and rng.random() < share

    for job in data["jobs"]:
        job |= {"late_fee": rng.randint(50, 500)} if has("fees") else {}
        job |= {"rejection_cost": rng.randint(100, 3000)} if has("rejection") else {}
        first, second, third, *_ = job["operations"]
        if has("processing") and isinstance(first["machine"], list):
            first["processing_cost"] = [rng.randint(0, 40) for _ in first["machine"]]
        second |= {"transfer_lots": rng.randint(2, 5)} if has("lots", 0.5) and "max_wait" not in third else {}
        if has("steel", 0.5):
            third["uses"] = {"steel": rng.randint(1, 9)}
            steel.append([max(0, runs[job["name"], 2]["start"] - rng.randint(0, 30)), third["uses"]["steel"]])
        if has("tanks", 0.5):
            first["uses"] = second["yields"] = {"tank": 1}
            tanks += [(runs[job["name"], 0]["start"], 1), (runs[job["name"], 1]["end"], -1)]
    held = int(np.cumsum([0, *(change for _, change in sorted(tanks))]).max())
    if steel or tanks:
        data["materials"] = [{"name": "steel", "deliveries": steel}, {"name": "tank", "stock": held}]


def planted(operations, seed, traits=TRAITS, rules=RULES, share=0.5):
    """An instance's dictionary with a `share` of the traits, and a feasible schedule of it.

    A fifth of its jobs and waits are ruled, and a few starts.
    """
    rng = random.Random(seed)
    data = _loose_shop(rng, operations, traits := [trait for trait in traits if rng.random() < share])
    jobs, floor, ends, placed = data["jobs"], _Floor(data, 2000 + 150 * operations), {}, []
    waiting = [(job["release"], k, 0) for k, job in enumerate(jobs) if "after" not in job]
    while waiting:
        ready, k, index = heapq.heappop(waiting)
        job, step = jobs[k], jobs[k]["operations"][index]
        name = step["machine"] if isinstance(step["machine"], str) else rng.choice(step["machine"])
        start, ends[k] = floor.place(step, name, ready)
        placed.append({"job": job["name"], "index": index, "machine": name, "start": start, "end": ends[k]})
        step |= {"fixed_start": start} if rng.random() < 0.02 and "fixed" in rules else {}
        step |= (
            {"max_wait": start - ready + rng.randint(0, 30)}
            if rng.random() < 0.2 and index and "waits" in rules
            else {}
        )
        if index + 1 < len(job["operations"]):
            heapq.heappush(waiting, (ends[k], k, index + 1))
            continue
        job |= {"deadline": ends[k] + rng.randint(0, 30)} if rng.random() < 0.2 and "deadlines" in rules else {}
        if k + 1 < len(jobs) and "after" in jobs[k + 1]:
            heapq.heappush(waiting, (max(ends[k], jobs[k + 1]["release"]), k + 1, 0))
    _add_amounts(rng, data, placed, traits)
    return data, {"operations": placed}
