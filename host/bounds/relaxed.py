"""What both relaxations share: a problem without the terms that they cannot take, and its costs on a grid of time."""

import dataclasses
import math

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.timing.shop.network import build_network, without_ties
from gpujit.kernels.compiling.jit import Array, compiled
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.shop.network import Shop
from gpujit.kernels.shop.node_cost import linear_cost
from gpujit.kernels.single.timing import UNBOUNDED


def without_calendars(problem: Problem) -> Problem:
    """A problem that costs no more. Each operation keeps its end and never pauses, so terms on starts must go."""
    if not problem.calendars:
        return problem
    return dataclasses.replace(
        without_ties(problem),
        costs=problem.costs.where(problem.costs.on_start == 0),
        latest_start=np.full(problem.size, UNBOUNDED),
        holding=np.zeros_like(problem.holding),
        idle_cost=0,
        first_wait=None,
        calendars=None,
    )


def least_setups(problem: Problem) -> Array:
    """By mode: the shortest setup that can come before it."""
    least = problem.own_setup.copy()
    for machine, matrix in enumerate(problem.setups):
        if matrix.any():
            on = np.flatnonzero(problem.machine == machine)
            counts = np.append(np.bincount(problem.family[on], minlength=len(matrix) - 1), 1)
            families = np.flatnonzero(counts)
            setups = matrix[np.ix_(families, families)]
            lone = np.flatnonzero(counts[families] == 1)
            setups[lone, lone] = UNBOUNDED
            least[on] += setups.min(axis=0)[np.searchsorted(families, problem.family[on])]
    return least


def time_step(problem: Problem, setups: Array) -> int:
    """The relaxed problem has an optimum whose starts are all multiples of this, whatever the unit of time."""
    if problem.powers:
        return 1
    costs = problem.on_modes(problem.priced).plus(problem.penalties)
    times = problem.duration, problem.earliest, costs.time[costs.bends], problem.min_wait, setups
    return math.gcd(*(int(np.gcd.reduce(each)) for each in times)) or 1


@compiled
def _least_costs(shop: Shop, width: int, step: int, horizon: int, costs: Array) -> None:
    for mode in range(len(costs)):
        earliest = shop.piece_start[shop.first_piece[mode]]
        for cell in range(costs.shape[1]):
            last = horizon if cell + 1 == costs.shape[1] else min(horizon, (cell + 1) * width - step)
            start = min(max(shop.ideal[mode], cell * width), last)
            costs[mode, cell] = linear_cost(shop, mode, start) if start >= earliest else np.inf


def least_costs(problem: Problem, width: int, step: int, cells: int) -> Array:
    """By mode and cell: the least of its own cost if it starts in that cell. The last cell has no end."""
    own = dataclasses.replace(
        without_ties(problem), holding=0 * problem.holding, powers=[], makespan_cost=0, makespan_floor=0
    )
    costs = np.empty((len(problem.operation), cells))
    _least_costs(refer(build_network(own)), width, step, problem.horizon, costs)
    for mode, due, weight, exponent in problem.mode_powers:
        costs[mode] += weight * np.maximum(np.arange(cells) * width - due, 0.0) ** exponent
    return costs
