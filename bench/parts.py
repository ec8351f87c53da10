"""What each part of the shops' search earns: the mean gap with it and without, in 2 s on one thread.

python bench/parts.py DATA
"""

import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest import mock

import gpujit
from gpujit.benchmarks import quality
from gpujit.host.search.shop.parts import PARTS

MADE_FOR = {
    "window tabu": "classic_makespan",
    "job insertion": "classic_no_wait",
    "tardiness tabu": "lawrence_twt",
    "cost budgets": "beck_refalo",
    "flow": "baptiste2008",
}


def largest(folder, name):
    """Every third of the 24 largest instances, since small ones are solved either way. Each has its reference."""
    cases = [(case.read(folder), float(case.reference)) for case in quality.cases(folder, [name], 1)]
    return sorted((case for case in cases if case[1] > 0), key=lambda case: len(case[0].operations))[-24::3]


def gap(without, case):
    with mock.patch.dict(PARTS, {name: PARTS[name]._replace(promise=lambda pool: 0) for name in without}):
        return gpujit.solve(case[0], 2, threads=1).cost / case[1] - 1


if __name__ == "__main__":
    with ProcessPoolExecutor() as workers:
        for part, name in MADE_FOR.items():
            gaps = [statistics.mean(workers.map(partial(gap, out), largest(sys.argv[1], name))) for out in ([], [part])]
            print(f"{part}, on {name}: {gaps[0]:+.2%} with, {gaps[1]:+.2%} without", flush=True)
