"""Fronts on the 24 classes of Babu & Girish (2025), section 5.1.

python bench/fronts.py peers [EVERY]       auto against NSGA-II and against solve, 10 s each
python bench/fronts.py moivnd [EVERY]      auto in 10 s against moivnd in 60 s
python bench/fronts.py published SECONDS   the six published searches, with a Friedman test
python bench/fronts.py exact               8 jobs against brute force
"""

import itertools
import sys
import time

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.mutation.inversion import InversionMutation
from pymoo.operators.sampling.rnd import PermutationRandomSampling
from pymoo.optimize import minimize
from pymoo.termination.max_time import TimeBasedTermination
from scipy import stats

import gpujit
from gpujit import measures
from gpujit.host.fronts.published import PUBLISHED


def classes(every=1, sizes=(20, 30, 40, 50, 75, 100)):
    for jobs, factor, spread in list(itertools.product(sizes, (0.1, 0.3), (0.8, 1.2)))[::every]:
        instance = gpujit.generate("babu-girish", jobs=jobs, tardiness_factor=factor, due_range=spread, seed=1)
        yield f"P{jobs}_T{factor}_R{spread}", instance


class Sequencing(Problem):
    """A sequence's least makespan and its least cost. Its whole curve counts towards NSGA-II's front."""

    def __init__(self, instance):
        super().__init__(n_var=len(instance.jobs), n_obj=2, xl=0, xu=len(instance.jobs) - 1, vtype=int)
        self.evaluator, self.setup = gpujit.Evaluator(instance), instance.machines[0].setup

    def _evaluate(self, rows, out, *_, **__):
        out["F"] = np.column_stack([self.setup[rows[:, :-1], rows[:, 1:]].sum(axis=1), self.evaluator.costs(rows)])


def nsga2(instance, seconds):
    operators = {
        "sampling": PermutationRandomSampling(),
        "crossover": OrderCrossover(),
        "mutation": InversionMutation(),
    }
    result = minimize(
        Sequencing(instance), NSGA2(100, **operators), TimeBasedTermination(seconds), seed=0, copy_algorithm=False
    )
    return gpujit.Front.from_sequences(instance, result.pop.get("X"))


def hypervolumes(fronts):
    """As shares of the box from the fronts' best values to a tenth of their range beyond their worst."""
    ends = np.array([point for front in fronts for s in front.segments for point in zip(*s[:2], strict=True)])
    low, extent = ends.min(axis=0), 1.1 * np.ptp(ends, axis=0)
    return [measures.hypervolume(front, low + extent) / extent.prod() for front in fronts]


def against_peers(every):
    wins, gaps = 0, []
    for name, instance in classes(every):
        front = gpujit.pareto(instance, time_limit=10)
        ours, theirs = hypervolumes([front, nsga2(instance, 10)])
        gaps.append(front.cost_at(np.inf) / gpujit.solve(instance, time_limit=10).cost - 1)
        wins += ours > theirs
        print(f"{name}: hypervolume {ours:.4f}, NSGA-II {theirs:.4f}; cheap end {gaps[-1]:+.2%} from solve", flush=True)
    print(f"Higher on {wins} of {len(gaps)}. Cheap end: mean {np.mean(gaps):+.2%}, worst {max(gaps):+.2%}")


def against_moivnd(every):
    rows = []
    for name, instance in classes(every):
        rows.append(hypervolumes([gpujit.pareto(instance, 10), gpujit.pareto(instance, 60, method="moivnd")]))
        print(f"{name}: auto {rows[-1][0]:.4f}, moivnd {rows[-1][1]:.4f}", flush=True)
    print("Mean: auto {:.4f}, moivnd {:.4f}".format(*np.mean(rows, axis=0)))


def published(seconds):
    scores = []
    for _, instance in classes():
        fronts = [gpujit.pareto(instance, seconds, method=method) for method in PUBLISHED]
        best = gpujit.Front.from_sequences(instance, [sequence for front in fronts for sequence in front.sequences])
        others = [
            (measures.hausdorff_distance(f, best, 200), -measures.diversity(f), measures.distribution(f, best))
            for f in fronts
        ]
        scores.append([-np.array(hypervolumes(fronts)), *np.transpose(others)])
    print("Mean ranks, 1 the best:", *PUBLISHED)
    for name, table in zip(
        ("hypervolume", "Hausdorff", "diversity", "distribution"), np.swapaxes(scores, 0, 1), strict=True
    ):
        ranks = stats.rankdata(table, axis=1).mean(axis=0)
        print(name, *ranks.round(2), f"Friedman p = {stats.friedmanchisquare(*table.T).pvalue:.2g}")


def exact():
    for name, instance in classes(sizes=[8]):
        truth = gpujit.Front.from_sequences(instance, list(itertools.permutations(range(8))))
        begin = time.perf_counter()
        same = [s[:2] for s in gpujit.pareto(instance, time_limit=2).segments] == [s[:2] for s in truth.segments]
        print(f"{name}: {'exact' if same else 'NOT exact'} in {time.perf_counter() - begin:.2f} s")


if __name__ == "__main__":
    number = sys.argv[2] if len(sys.argv) > 2 else "1"
    if sys.argv[1] == "exact":
        exact()
    elif sys.argv[1] == "published":
        published(float(number))
    else:
        {"peers": against_peers, "moivnd": against_moivnd}[sys.argv[1]](int(number))
