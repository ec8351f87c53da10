"""The tutorial's iterated greedy against `solve`, and what it pays for a `State`. All runs on one thread.

python bench/own_search.py DATA [N]     on every N-th instance of two sets
"""

import sys
import time
import timeit

import numpy as np

import gpujit
from gpujit.benchmarks.quality import cases

SECONDS = 2


def iterated_greedy(instance, seconds):
    rng, began = np.random.default_rng(0), time.perf_counter()
    state = gpujit.Evaluator(instance, "cpu", 1).at(gpujit.solve(instance, method="edd").sequence)
    while time.perf_counter() < began + seconds:
        cost, jobs = state.cost, rng.choice(len(instance.jobs), 3, replace=False)
        state.mark()
        for job in jobs:
            state.remove_job(job)
        for job in jobs:
            state.insert_job(job)
        if state.cost > cost:
            state.rollback()
    return gpujit.check(instance, state).cost


def least_times(*calls):
    """They take turns, so that a noisy moment hits them alike."""
    return np.min([[timeit.timeit(call, number=20) / 20 for call in calls] for _ in range(40)], axis=0)


def calls(name, instance, method):
    evaluator = gpujit.Evaluator(instance, "cpu", 1)
    state = evaluator.at(gpujit.solve(instance, None, 20, method=method, threads=1).sequence)
    hood = evaluator.neighborhood(state.sequence, "critical")
    rows, moves = np.array([hood.apply(k % len(hood)) for k in range(100)]), hood.moves

    def undo():
        state.mark()
        state.rollback()

    fresh, *others = least_times(lambda: evaluator.costs(rows), state.copy, undo, lambda: state.costs(moves))
    copy, mark, price = np.array(others) / [1, 1, len(moves)] / (fresh / 100)
    print(f"{name} from {method}, in fresh timings of {1e4 * fresh:.1f} us: a copy {copy:.2f}, ", end="")
    print(f"a mark and a rollback {mark:.2f}, a critical move {price:.2f}")


def main(data, every=7):
    shops = {name: gpujit.read(f"{data}/beck_refalo/{name}") for name in ("2010_1_0", "2010_4_5")}
    for name, instance in (shops | {"JIT-JSP": gpujit.generate("jit-jsp", jobs=20, machines=10)}).items():
        for method in ("edd", "auto"):
            calls(name, instance, method)
    for name in ("beck_refalo", "baptiste2008"):
        costs = []
        for instance in (case.read(data) for case in cases(data, [name], int(every))):
            iterated_greedy(instance, 0.1)  # It may have to compile.
            costs.append([iterated_greedy(instance, SECONDS), gpujit.solve(instance, SECONDS, threads=1).cost])
        ratios = np.divide(*(np.array(costs).T + 1))
        print(f"{name}, {len(costs)} instances: {ratios.mean():.3f} of solve's cost on the mean,", ratios.round(2))


if __name__ == "__main__":
    main(*sys.argv[1:])
