"""Problems made from others: with other modes, with all machines as one, or with fewer rules."""

import dataclasses
from typing import Any

import numpy as np

from gpujit.host.features import Feature
from gpujit.host.problem import Problem
from gpujit.host.sharing import only_unlimited
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED

BY_MODE = "operation", "machine", "duration", "family", "own_setup"
MOST_APART = 30  # Up to so many operations on unlimited machines get a machine each, which all methods understand.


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


def apart(machine: Array, is_unlimited: Array) -> tuple[Array, Array]:
    """Give each mode on an unlimited machine one of its own. Return the modes' machines, and each one's old number."""
    count = len(machine) + 1
    kinds, own = np.unique(machine * count + is_unlimited[machine] * np.arange(len(machine)), return_inverse=True)
    return own, kinds // count


def without_sharing(problem: Problem) -> Problem:
    """Return a simpler problem with the same modes, in which nothing needs anybody and ovens hold any amount."""
    if not (sharing := problem.sharing) or not problem.has(Feature.RESOURCES, Feature.LOADS) and not sharing.free.any():
        return problem
    is_unlimited = sharing.is_unlimited | (sharing.capacity > 0)
    is_few = is_unlimited[problem.machine].sum() <= MOST_APART
    machine, old = apart(problem.machine, is_unlimited & is_few)
    setups = [
        np.pad(matrix, (0, int(len(matrix) == 1 and free > 0)))
        for matrix, free in zip(problem.setups, sharing.free, strict=True)
    ]
    for number, matrix in enumerate(setups):
        matrix[-1, :-1] += problem.open_time(number, sharing.free[number])
    rates, hours = problem.machine_rates, problem.calendars
    if hours and all(len(hours.stretches[k]) == 1 > hours.stretches[k][0, 0] for k in old):
        hours = None
    return dataclasses.replace(
        problem,
        machine=machine,
        setups=[setups[k] for k in old],
        calendars=hours and hours._replace(stretches=[hours.stretches[k] for k in old]),
        machine_costs=rates._replace(idle=(rates.idle * ~is_unlimited)[old], setup=rates.setup[old])
        if rates.idle.any() or rates.setup.any()
        else None,
        sharing=None if is_few else only_unlimited(machine, is_unlimited[old]),
    )


def with_everyone_there(problem: Problem) -> Problem:
    assert problem.sharing
    pools = [pool._replace(times=pool.times[:1], there=np.array([pool.units])) for pool in problem.sharing.pools]
    return dataclasses.replace(problem, sharing=problem.sharing._replace(pools=pools))
