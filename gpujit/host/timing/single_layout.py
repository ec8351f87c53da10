"""Lays a one-machine problem out for the kernels."""

from itertools import accumulate

import numpy as np

from gpujit.host.modes import with_setups_as_work
from gpujit.host.problem import Convex, Kink, Problem, convex_cost, integers, penalty_kinks
from gpujit.kernels.single.timing import UNBOUNDED, SingleMachine

# Up to this many families the mirrored jobs get a transposed copy of the setups, which keeps a row of moves in cache.
MAX_TRANSPOSED = 2048


def _bounded(base: int, rise: int, hinges: list[Kink], top: int) -> Convex:
    """Kernels need a final slope of 0 or more, so a cost that keeps falling is made flat from `top` on."""
    return Convex(base, rise, hinges) if rise >= 0 else Convex(base + rise * top, 0, [*hinges, Kink(top, -rise)])


def build_machine(problem: Problem, *, soft: bool) -> SingleMachine:
    """With `soft`, deadlines and fixed starts are steep costs instead of bounds, so every sequence has a timing."""
    problem = with_setups_as_work(problem)
    size, horizon, end_cost = problem.size, problem.horizon, problem.makespan_cost + problem.idle_cost
    latest = np.full(size, UNBOUNDED) if soft else problem.latest
    forward, backward = [], []
    columns = zip(
        problem.duration.tolist(), problem.earliest.tolist(), np.minimum(latest, horizon).tolist(), strict=True
    )
    for job, (duration, earliest, top) in enumerate(columns):
        intercept, slope, kinks = convex_cost(problem, job, penalty_kinks(problem, job) if soft else [], top)
        base, rise = intercept - sum(w * t for t, w in kinks), slope + sum(w for _, w in kinks)
        forward.append(_bounded(base, rise, kinks, top))
        mirrored = [Kink(-time - duration, weight) for time, weight in reversed(kinks)]
        backward.append(_bounded(intercept - slope * duration, -slope, mirrored, -earliest - duration))
    costs = [*forward, Convex(0, 0, []), *backward, _bounded(0, -end_cost, [], 0)]

    matrix = problem.setups[0]
    width = len(matrix)
    family = np.append(problem.family, width - 1)
    if width <= MAX_TRANSPOSED:
        setup = np.concatenate([matrix.ravel(), matrix.T.ravel()])
        row, column = np.append(family * width, matrix.size + family * width), np.append(family, family)
    else:
        setup = matrix.ravel()
        row, column = np.append(family * width, family), np.append(family, family * width)
    last_end = np.minimum(latest + problem.duration, horizon)
    first_end = np.where(problem.earliest > 0, -problem.earliest - problem.duration, UNBOUNDED)
    return SingleMachine(
        size=size,
        end_cost=end_cost,
        idle_cost=problem.idle_cost,
        duration=np.tile(np.append(problem.duration, 0), 2),
        row=row,
        column=column,
        setup=setup,
        earliest=np.concatenate([problem.earliest, [0], -last_end, [-horizon]]),
        latest=np.concatenate([latest, [UNBOUNDED], first_end, [UNBOUNDED]]),
        base=integers([cost.intercept for cost in costs]),
        rise=integers([cost.slope for cost in costs]),
        first_hinge=integers([0, *accumulate(len(cost.kinks) for cost in costs)]),
        hinge_time=integers([kink.time for cost in costs for kink in cost.kinks] + [0]),
        hinge_weight=integers([kink.weight for cost in costs for kink in cost.kinks] + [0]),
    )


def hinge_capacity(machine: SingleMachine) -> int:
    """Twice the most hinges that a curve can have, which is also the words of scratch that a heap needs."""
    forward = int(machine.first_hinge[machine.size + 1])
    return 2 * (max(forward, len(machine.hinge_time) - forward) + machine.size + 4)
