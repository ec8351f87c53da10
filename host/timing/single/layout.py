"""Lays a one-machine problem out for the kernels."""

from typing import NamedTuple

import numpy as np

from gpujit.host.costs import Costs, pieces_of
from gpujit.host.problem import Problem
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED, SingleMachine

# Up to this many families the mirrored jobs get a transposed copy of the setups, which keeps a row of moves in cache.
MAX_TRANSPOSED = 2048


class Jobs(NamedTuple):
    """An operation's own setup counts as its first part, so that it starts that much earlier."""

    duration: Array
    earliest: Array
    latest: Array
    costs: Costs


def jobs_of(problem: Problem, *, soft: bool) -> Jobs:
    """Return the jobs' arrays.

    With `soft`, deadlines and fixed starts are steep costs instead of bounds, so every sequence has a timing.
    """
    own, costs = problem.own_setup, problem.on_modes(problem.held).plus(*[problem.penalties] * soft)
    latest = np.where((problem.latest < UNBOUNDED) & (not soft), problem.latest - own, UNBOUNDED)
    earliest = np.maximum(problem.earliest - own, 0)
    return Jobs(problem.duration + own, earliest, latest, costs._replace(time=costs.time - own[costs.owner]))


def _hinged(jobs: Jobs, horizon: int, end_cost: int) -> dict[str, Array]:
    """Return the costs of the jobs, the start and their mirror images, as `base + rise * t` plus falling hinges."""
    size, top = len(jobs.duration), np.minimum(jobs.latest, horizon)
    pieces = pieces_of(jobs.costs, jobs.earliest, np.maximum(top, jobs.earliest + 1))
    first, last, is_inner = pieces.first, pieces.last - 1, np.ones(len(pieces.owner), bool)
    is_inner[first] = is_inner[pieces.last] = False
    job, time, weight = pieces.owner[is_inner], pieces.start[is_inner], np.diff(pieces.slope, prepend=0)[is_inner]
    base = np.concatenate(
        [pieces.intercept[last], [0], pieces.intercept[first] - pieces.slope[first] * jobs.duration, [0]]
    )
    rise = np.concatenate([pieces.slope[last], [0], -pieces.slope[first], [-end_cost]])
    # Kernels need a final slope of 0 or more, so a cost that keeps falling is made flat from its last start on.
    falling = np.flatnonzero(rise < 0)
    flat_from = np.concatenate([top, [0], -jobs.earliest - jobs.duration, [0]])[falling]
    base[falling] += rise[falling] * flat_from
    owners = np.concatenate([job, size + 1 + job, falling])
    times, weights = (
        np.concatenate([time, -time - jobs.duration[job], flat_from]),
        np.concatenate([weight, weight, -rise[falling]]),
    )
    order = np.lexsort((times, owners))
    return {
        "base": base,
        "rise": np.maximum(rise, 0),
        "first_hinge": np.searchsorted(owners[order], np.arange(2 * size + 3)),
        "hinge_time": np.append(times[order], 0),
        "hinge_weight": np.append(weights[order], 0),
    }


def build_machine(problem: Problem, jobs: Jobs) -> SingleMachine:
    horizon, end_cost, latest = problem.horizon, problem.makespan_cost + problem.idle_cost, jobs.latest
    matrix = problem.setups[0]
    width = len(matrix)
    family = np.append(problem.family, width - 1)
    if width <= MAX_TRANSPOSED:
        setup = np.concatenate([matrix.ravel(), matrix.T.ravel()])
        row, column = np.append(family * width, matrix.size + family * width), np.append(family, family)
    else:
        setup = matrix.ravel()
        row, column = np.append(family * width, family), np.append(family, family * width)
    last_end = np.minimum(latest + jobs.duration, horizon)
    first_end = np.where(jobs.earliest > 0, -jobs.earliest - jobs.duration, UNBOUNDED)
    return SingleMachine(
        size=problem.size,
        end_cost=end_cost,
        idle_cost=problem.idle_cost,
        duration=np.tile(np.append(jobs.duration, 0), 2),
        row=row,
        column=column,
        setup=setup,
        earliest=np.concatenate([jobs.earliest, [0], -last_end, [-horizon]]),
        latest=np.concatenate([latest, [UNBOUNDED], first_end, [UNBOUNDED]]),
        **_hinged(jobs, horizon, end_cost),
    )


def hinge_capacity(machine: SingleMachine) -> int:
    """Return twice the most hinges that a curve can have, which is also the words of scratch that a heap needs."""
    forward = int(machine.first_hinge[machine.size + 1])
    return 2 * (max(forward, len(machine.hinge_time) - forward) + machine.size + 4)
