"""What both relaxations share: a problem without the terms that they cannot take, and its step of time."""

import dataclasses
import math

import numpy as np

from gpujit.host.features import Feature
from gpujit.host.problem import Problem
from gpujit.host.timing.shop.network import without_ties
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED


def without_calendars(problem: Problem) -> Problem:
    """Return a problem that costs no more. Each operation keeps its end and never pauses, so terms on starts must go.

    The same goes for one in a load, which may be longer.
    """
    if not problem.has(Feature.CALENDARS, Feature.LOADS):
        return problem
    return dataclasses.replace(
        without_ties(problem),
        costs=problem.costs.where(problem.costs.on_start == 0),
        latest_start=np.full(problem.size, UNBOUNDED),
        holding=np.zeros_like(problem.holding),
        idle_cost=0,
        first_wait=None,
        machine_costs=None,
        calendars=None,
    )


def least_setups(problem: Problem, *, first: bool = True) -> Array:
    """Return by mode the shortest setup that can come before it. Without `first`, it is taken to follow another."""
    least = problem.own_setup.copy()
    for machine, matrix in enumerate(problem.setups):
        if matrix.any():
            on = np.flatnonzero(problem.machine == machine)
            counts = np.append(np.bincount(problem.family[on], minlength=len(matrix) - 1), 1)
            families = np.flatnonzero(counts)
            setups = matrix[np.ix_(families, families)]
            lone = np.flatnonzero(counts[families] == 1)
            setups[lone, lone] = UNBOUNDED
            least[on] += setups[: None if first or len(on) < 2 else -1].min(axis=0)[
                np.searchsorted(families, problem.family[on])
            ]
    return least


def time_step(problem: Problem, setups: Array) -> int:
    """Return the coarsest grid of time that loses nothing.

    The relaxed problem has an optimum whose starts are all multiples of this, whatever the unit of time.
    """
    if problem.powers or problem.lots or problem.fees:
        return 1
    costs = problem.on_modes(problem.priced).plus(problem.penalties)
    times = problem.duration, problem.earliest, costs.time[costs.bends], problem.min_wait, setups
    return math.gcd(*(int(np.gcd.reduce(each)) for each in times)) or 1
