"""What each part of the shops' search earns: how much the cost rises without it, on every set where it runs.

python bench/parts.py DATA
"""

import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from unittest import mock

from shops import SHOP_SETS, WORKSHOPS, mixed_shop, ruled_shop, sample, varied_shop

import gpujit
from gpujit.host.search.auto.shop import loop, parts

SECONDS = 1
PHASES = {
    "prices": ("_follow_prices", lambda *_: None),
    "tuning": ("_tuned", lambda elite, workers, leader: leader.best),
    "rolling horizon": ("roll_horizon", lambda worker: parts.anneal_as_decided(worker, worker.elite.best.sequence)),
    "annealing together": ("_anneal_together", lambda *_: None),
}


def without(name):
    if name in PHASES:
        return mock.patch.object(loop, *PHASES[name])
    if name == "polishing":
        return mock.patch.object(parts, "POLISH_SHARE", 0)
    return mock.patch.dict(parts.PARTS, {name: parts.PARTS[name]._replace(promise=lambda elite: 0)})


def cost_and_parts(instance):
    spied = {"Running": parts, "MethodOfMultipliers": loop, "_try_near": loop, "_anneal_on_flow": parts}
    spied |= {"anneal_as_decided": loop, "roll_horizon": loop}
    with ExitStack() as stack:
        spies = {
            name: stack.enter_context(mock.patch.object(home, name, wraps=getattr(home, name)))
            for name, home in spied.items()
        }
        cost = gpujit.solve(instance, SECONDS, threads=1).cost
    calls = {
        "prices": spies["MethodOfMultipliers"],
        "tuning": spies["_try_near"],
        "polishing": spies["_anneal_on_flow"],
        "annealing together": spies["anneal_as_decided"],
        "rolling horizon": spies["roll_horizon"],
    }
    ran = {call.args[0] for call in spies["Running"].call_args_list} & parts.PARTS.keys() - {"lanes"}
    return cost, ran | {name for name, spy in calls.items() if spy.called}


def rise(name, instance, cost):
    with without(name):
        found = gpujit.solve(instance, SECONDS, threads=1).cost
    return 0 if found == cost else min(1, found / cost - 1)


def sets(folder):
    """Of a public set the larger half, since small instances are solved either way."""
    yield "large_shops", [each for each, _ in sample(folder, "large_shops", 3)]
    for name in SHOP_SETS:
        yield name, sorted((each for each, _ in sample(folder, name, 12)), key=lambda each: len(each.operations))[6:]
    makespans = [(each.to_dict(), int(1.02 * best)) for each, best in sample(folder, "classic_makespan", 8)]
    ruled = {"earliness_cost": 1, "tardiness_cost": 1}
    seeded = {
        "tight deadlines": [
            {"jobs": [job | ruled | {"due": end // 2, "deadline": end} for job in data["jobs"]]}
            for data, end in makespans
        ],
        "workshops": [varied_shop(*each) for shops in WORKSHOPS.values() for each in shops if each[0] <= 300][1:],
        "limited waits": [ruled_shop(jobs, "waits", jobs) for jobs in (20, 50, 100, 200)],
        "mixed rules": [mixed_shop(jobs, jobs) for jobs in (10, 15, 30, 100)],
    }
    yield from ((name, [gpujit.Instance.from_dict(each) for each in shops]) for name, shops in seeded.items())


if __name__ == "__main__":
    with ProcessPoolExecutor() as workers:
        for title, instances in sets(sys.argv[1]):
            costs, ran = zip(*workers.map(cost_and_parts, instances), strict=True)
            rises = {name: workers.map(partial(rise, name), instances, costs) for name in sorted(set().union(*ran))}
            print(
                title, *(f"{name} {statistics.mean(each):+.1%}" for name, each in rises.items()), sep="; ", flush=True
            )
