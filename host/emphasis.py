"""Changing the weights, as a way out of local optima where few operations have a cost.

In such a shop a cheap job drifts late while annealing is hot, and by the time its cost matters the way back is
blocked by dearer ones. Making it dear for a while lets it through.
"""

import dataclasses

import numpy as np

from gpujit.host.problem import Problem
from gpujit.kernels.jit import Array


def has_sparse_costs(problem: Problem) -> bool:
    costly = sum(bool(kinks or holding) for kinks, holding in zip(problem.kinks, problem.holding, strict=True))
    return 0 < costly < problem.size / 2


def emphasised(problem: Problem, starts: Array, rng: np.random.Generator) -> Problem:
    """The problem with one or two jobs, drawn by their cost at these starts, 4 to 16 times as dear."""
    pairs = zip(starts.tolist(), problem.kinks, strict=True)
    costs = (
        np.bincount(problem.job, [float(sum(max(0, w * (start - t)) for t, w in kinks)) for start, kinks in pairs])
        + 1e-9
    )
    chosen = np.isin(problem.job, rng.choice(len(costs), 2, p=costs / costs.sum()))
    factor = int(4 * 4 ** rng.random())
    kinks = list(problem.kinks)
    for node in np.flatnonzero(chosen):
        kinks[node] = [kink._replace(weight=factor * kink.weight) for kink in kinks[node]]
    return dataclasses.replace(problem, kinks=kinks)
