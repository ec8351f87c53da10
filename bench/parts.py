"""What each part of the shops' search earns: how much the cost rises without it, in 2 s on one thread.

python bench/parts.py DATA
"""

import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest import mock

from shops import ruled_shop

import gpujit
from gpujit.benchmarks import quality
from gpujit.host.search.auto.shop.parts import PARTS

MADE_FOR = [
    ("window tabu", "classic_makespan"),
    ("job insertion", "classic_no_wait"),
    ("tardiness tabu", "lawrence_twt"),
    ("cost budgets", "beck_refalo"),
    ("flow", "baptiste2008"),
    ("flow", "waits"),
]


def instances(folder, name):
    """Of a public set the 20 largest, since small ones are solved either way; or seeded shops with a rule."""
    if name not in quality.SECONDS:
        return [gpujit.Instance.from_dict(ruled_shop(jobs, name, jobs)) for jobs in range(50, 350, 50)]
    found = [case.read(folder) for case in quality.cases(folder, [name], 1) if float(case.reference) > 0]
    return sorted(found, key=lambda instance: len(instance.operations))[-20:]


def rise(part, instance):
    cost = gpujit.solve(instance, 2, threads=1).cost
    with mock.patch.dict(PARTS, {part: PARTS[part]._replace(promise=lambda pool: 0)}):
        return gpujit.solve(instance, 2, threads=1).cost / cost - 1


if __name__ == "__main__":
    with ProcessPoolExecutor() as workers:
        for part, name in MADE_FOR:
            rises = list(workers.map(partial(rise, part), instances(sys.argv[1], name)))
            print(f"Without {part}, on {name}: {statistics.mean(rises):+.2%}, at most {max(rises):+.1%}", flush=True)
