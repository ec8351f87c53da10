"""Problems made from others: with other modes, or with all machines as one."""

import dataclasses
from typing import Any

import numpy as np

from gpujit.host.problem import Problem
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED

BY_MODE = "operation", "machine", "duration", "family", "own_setup"


def with_copies(problem: Problem, modes: Array, **changes: Any) -> Problem:
    """The problem whose modes are copies of these, of which the first belong to the operations in turn."""
    kept: dict[str, Any] = {name: getattr(problem, name)[modes] for name in BY_MODE}
    kept["first_wait"] = None if problem.first_wait is None else problem.first_wait[modes]
    if own := problem.machine_costs:
        kept["machine_costs"] = own._replace(own_setup=own.own_setup[modes], unpaid=own.unpaid[modes])
    return dataclasses.replace(problem, **kept | changes)


def as_single_jobs(problem: Problem, modes: Array, **changes: Any) -> Problem:
    """The problem in which each of these modes is a job of its own, all on one machine."""
    numbers, zeros, never = np.arange(len(modes)), np.zeros_like(modes), np.full(len(modes), UNBOUNDED)
    own = {
        "operation": numbers,
        "job": numbers,
        "machine": zeros,
        "holding": zeros,
        "min_wait": zeros,
        "max_wait": never,
    }
    bounds = {"release": problem.earliest[modes], "latest_start": problem.latest[modes], "latest_end": never}
    return with_copies(problem, modes, **(own | bounds | changes))


def as_one_machine(problem: Problem) -> Problem:
    """Parallel machines as one whose jobs are all the modes. A sequence of some of them is one machine's."""
    first = np.cumsum([0, *(len(matrix) for matrix in problem.setups)])
    merged, modes = np.zeros((first[-1] + 1,) * 2, np.int64), np.arange(len(problem.operation))
    for begin, end, matrix in zip(first, first[1:], problem.setups, strict=False):
        merged[begin:end, begin:end], merged[-1, begin:end] = matrix, matrix[-1]
    family, costs = first[problem.machine] + problem.family, problem.on_modes(problem.priced)
    return as_single_jobs(problem, modes, family=family, setups=[merged], costs=costs)
