"""What each part of the search earns: how much the cost rises without it, on every set where it runs.

python bench/parts.py DATA [SECONDS [SET ...]]
"""

import itertools
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from unittest import mock

from shops import WORKSHOPS, mixed_shop, ruled_shop, sample, varied_shop, with_sharing

import gpujit
from gpujit.benchmarks import quality
from gpujit.host.search.auto import search
from gpujit.host.search.auto.shop import loop, parts

SECONDS, SEEDS = float(sys.argv[2]) if sys.argv[2:] else 1, (0, 1)
ONE_MACHINE = "sks_et", "orlib_cdd", "orlib_wt", "cicirello_wtsds", "gomes_windows"
PHASES = {  # what shows that it has run, and what takes it out
    "prices": ((loop, "MethodOfMultipliers"), (loop, "_follow_prices", lambda *_: None)),
    "tuning": ((loop, "_try_near"), (loop, "_tuned", lambda elite, workers, leader: leader.best)),
    "rolling horizon": (
        (loop, "roll_horizon"),
        (loop, "roll_horizon", lambda worker: parts.anneal_as_decided(worker, worker.elite.best.sequence)),
    ),
    "annealing together": ((loop, "_run_alone"), (loop, "_anneal_together", lambda *_: None)),
    "polishing": ((parts, "_anneal_on_flow"), (parts, "POLISH_SHARE", 0)),
    "parallel machines": ((search, "anneal_parallel"), (search, "suits", lambda problem: False)),
}


def without(name):
    if name in PHASES:
        return mock.patch.object(*PHASES[name][1])

    def weights(merits, real=parts.Merits.weights):
        return {part: weight for part, weight in real(merits).items() if part != name} or {"lanes": 1}

    return mock.patch.object(parts.Merits, "weights", weights)


def cost_and_parts(run):
    spied = {name: phase[0] for name, phase in PHASES.items()} | {None: (parts, "Running")}
    with ExitStack() as stack:
        spies = {name: stack.enter_context(mock.patch.object(*at, wraps=getattr(*at))) for name, at in spied.items()}
        cost = gpujit.solve(run[0], SECONDS, seed=run[1], threads=1).cost
    ran = {call.args[0] for call in spies.pop(None).call_args_list} - {"lanes"}
    return cost, ran | {name for name, spy in spies.items() if spy.called}


def rise(found, cost):
    """A plan that breaks a rule counts as twice as dear."""
    return 0 if found == cost else min(1, found / (cost or 1) - 1)


def rise_without(name, run, cost, ran):
    with without(name):
        return rise(gpujit.solve(run[0], SECONDS, seed=run[1], threads=1).cost, cost) if name in ran else 0


def sets(folder):
    """Of a public set it takes the larger half, since small instances are solved either way."""
    for name in (name for name in quality.SECONDS if name not in ONE_MACHINE):
        instances = [each for each, _ in sample(folder, name, 3 if name == "large_shops" else 8)]
        yield name, sorted(instances, key=lambda each: len(each.operations))[-4:]
    makespans = [(each.to_dict(), int(1.02 * best)) for each, best in sample(folder, "classic_makespan", 6)]
    ruled = {"earliness_cost": 1, "tardiness_cost": 1}
    seeded = {
        "tight deadlines": [
            {"jobs": [job | ruled | {"due": end // 2, "deadline": end} for job in data["jobs"]]}
            for data, end in makespans
        ],
        "workshops": [varied_shop(*each) for shops in WORKSHOPS.values() for each in shops if each[0] >= 300],
        "limited waits": [ruled_shop(jobs, "waits", jobs) for jobs in (20, 50, 100, 200)],
        "mixed rules": [mixed_shop(jobs, jobs) for jobs in (10, 15, 30, 100)],
        "sharing": [with_sharing(varied_shop(50, 1.1, 0), 0, each) for each in ("crew", "skills", "tools", "oven")],
    }
    yield from ((name, [gpujit.Instance.from_dict(each) for each in shops]) for name, shops in seeded.items())


if __name__ == "__main__":
    with ProcessPoolExecutor() as workers:
        for title, instances in (each for each in sets(sys.argv[1]) if each[0] in (sys.argv[3:] or each[:1])):
            runs = list(itertools.product(instances, SEEDS))
            costs, ran = zip(*workers.map(cost_and_parts, runs), strict=True)
            names = sorted(set().union(*ran))
            rises = {name: workers.map(partial(rise_without, name), runs, costs, ran) for name in names}
            spread = statistics.mean(rise(max(pair), min(pair)) for pair in zip(costs[::2], costs[1::2], strict=True))
            found = (f"{name} {statistics.mean(each):+.1%}" for name, each in rises.items())
            print(f"{title}: seeds {spread:.1%}", *found, sep="; ", flush=True)
