"""Batches and walks on the CPU, on one thread.

python bench/batches.py speed DATA      a batch against `Evaluator`, and an ETSP's lanes against the forest
python bench/batches.py walks DATA N    64 walks against one search, on every N-th instance of two sets
"""

import sys
import time
from functools import partial

import numpy as np

import gpujit
from gpujit.benchmarks.quality import cases
from gpujit.host.timing.shop.engine import ShopEngine
from gpujit.kernels.compiling.lanes import vector_unit
from gpujit.kernels.moves import SWAP, Moves
from gpujit.packing.packed import Packed

STEPS, WALKS, ORDERS = 2000, 64, 64


def seconds(*tasks, turns=15):
    """The least of each task's times. They take turns, so that a noisy moment hits them alike."""
    times = np.empty((turns, len(tasks)))
    for turn, k in np.ndindex(times.shape):
        began = time.perf_counter()
        tasks[k]()
        times[turn, k] = time.perf_counter() - began
    return times.min(axis=0)


def speed(data):
    etsp = {name: gpujit.read(f"{data}/beck_refalo/{name}") for name in ("2010_1_0", "2010_4_5")}
    others = {
        "100 jobs": gpujit.generate("babu-girish", jobs=100),
        "JIT-JSP": gpujit.generate("jit-jsp", jobs=20, machines=10),
    }
    for name, instance in (others | etsp).items():
        evaluator = gpujit.Evaluator(instance, "cpu", 1)
        batch = evaluator.batch(rows := evaluator.random_sequences(ORDERS))
        for kind in ("swap", "insert"):
            ours, theirs = seconds(partial(batch.best_move, kind), partial(evaluator.best_move, rows, kind), turns=7)
            print(f"{name}, {kind}: a batch takes {ours / theirs:.2f} of the evaluator's time", flush=True)
    for name, instance in (etsp | {"100x5": gpujit.generate("etsp", jobs=100, machines=5)}).items():
        for start in ("edd", "tabu"):
            chosen, lanes = (Packed(instance, "cpu", 1).engine for _ in range(2))
            lanes._quicker = lambda *arguments: arguments[-2]()
            row = np.array([gpujit.solve(instance, None, 300, method=start, backend="cpu").sequence])
            engines = chosen, lanes, ShopEngine(chosen.problem, chosen.backends)
            times = 1000 * seconds(*(partial(each.neighborhoods, row, Moves(SWAP, 50)) for each in engines), turns=40)
            print(f"{name} from {start}, {vector_unit()[0]}: chosen, lanes and forest take", times.round(1), "ms")


def walks(data, every):
    for name in ("beck_refalo", "sks_et"):
        costs = []
        for case in cases(data, [name], int(every)):
            run = partial(gpujit.solve, case.read(data), None, STEPS, method="tabu", backend="cpu")
            costs.append([float(case.reference), run().cost, run(walks=WALKS).cost])
        reference, one, many = np.mean(costs, axis=0)
        print(f"{name}, {len(costs)} instances: reference {reference:.1f}, one search {one:.1f}, walks {many:.1f}")


if __name__ == "__main__":
    {"speed": speed, "walks": walks}[sys.argv[1]](*sys.argv[2:])
