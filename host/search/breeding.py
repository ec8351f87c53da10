"""New sequences from old ones, by mixing two of them and by shifting whole jobs."""

from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.timing.engine import Engine
from gpujit.kernels.compiling.jit import Array


class Genes(NamedTuple):
    """Sequences, as a row by operation for each."""

    modes: Array
    keys: Array  # They rise along the machines and the routes.


def genes_of(engine: Engine, sequence: Array) -> Genes:
    """Return a sequence's modes, with positions as the keys on one machine, and in a shop the operations' middles."""
    problem, modes = engine.problem, engine.problem.modes_of(sequence)
    if problem.is_single_machine:
        return Genes(modes[None], np.argsort(sequence)[None])
    return Genes(modes[None], (2 * engine.timing(sequence)[1] + problem.duration[modes])[None])


def far_shifts(problem: Problem) -> int:
    """Return the most jobs to shift for starts that differ widely."""
    return 1 + min(200, int(problem.job[-1]) // 3)


def breed(problem: Problem, rng: np.random.Generator, genes: Genes, pairs: Array, most_shifts: int) -> Array:
    """Return a child of each pair of parents, which are given by their rows.

    Sorting by a mix of the keys keeps each order that both parents agree on. Then from one to `most_shifts` whole jobs
    are shifted, and one operation of each gets its next choice of machine.
    """
    count, jobs, job, (mother, father) = len(pairs), problem.job[-1] + 1, problem.job, pairs.T
    weight, children = rng.uniform(0.25, 0.75, (count, 1)), np.arange(count)[:, None]
    keys = weight * genes.keys[mother] + (1 - weight) * genes.keys[father]
    modes = np.where((rng.random((count, jobs)) < weight)[:, job], genes.modes[mother], genes.modes[father])
    nodes, shifts = rng.integers(problem.size, size=(count, most_shifts)), np.zeros((count, jobs))
    is_used = np.arange(most_shifts) <= rng.integers(most_shifts, size=(count, 1))
    shifts[children, job[nodes]] = (
        is_used * rng.uniform(-0.5, 0.5, nodes.shape) / 2 ** rng.integers(3, size=nodes.shape)
    )
    modes[children, nodes] = np.where(is_used, problem.next_mode[modes[children, nodes]], modes[children, nodes])
    keys += shifts[:, job] * np.ptp(keys, axis=1, keepdims=True)
    rows = modes[children, np.argsort(keys, axis=1, kind="stable")]
    # Rounding can swap keys that tie, and a shift can take an assembly before its parts.
    is_sound = not problem.after and (np.diff(keys) >= 0)[:, problem.job_before[1:] >= 0].all()
    return rows if is_sound else np.array([problem.in_route_order(row) for row in rows])
