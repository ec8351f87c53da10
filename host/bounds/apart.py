"""The first bound: the cost with no two operations in each other's way, or the busiest machine's makespan."""

import numpy as np

from gpujit.host.costs import pieces_of
from gpujit.host.features import FLEXIBLE_SHOP
from gpujit.host.problem import Problem
from gpujit.host.timing.engine import Engine
from gpujit.host.timing.shop.engine import ShopEngine
from gpujit.host.timing.shop.flow import Flow


def bound_apart(engine: Engine) -> int:
    problem = engine.problem
    if not problem.features <= FLEXIBLE_SHOP:
        return 0
    if isinstance(engine, ShopEngine):
        relaxed = 0 if problem.has_choices else Flow(engine.shop).time(np.empty(0, np.int64))
        return max(relaxed, problem.makespan_cost and problem.makespan_cost * least_makespan(problem))
    pieces = pieces_of(problem.on_modes(problem.priced), problem.earliest, np.full(problem.size, problem.horizon))
    least = pieces.cost_at_start(pieces.reaching(np.zeros(problem.size)))
    return int(least.sum()) + problem.makespan_cost * int(problem.duration.sum())


def least_makespan(problem: Problem) -> int:
    modes, first = problem.choices
    least = np.minimum.reduceat(problem.duration[modes], first[:-1])
    work = np.cumsum(least)
    head = work - least - (work - least)[problem.job_before < 0][problem.job]
    tail = work[problem.job_after < 0][problem.job] - work
    bound = max((head + least + tail).max(), problem.makespan_floor)
    if problem.sharing:  # Its machines may do several things at once.
        return int(bound)
    bound = max(bound, -(-work[-1] // len(problem.setups)))
    for machine in range(len(problem.setups)):
        if (ops := (problem.machine[: problem.size] == machine) & (np.diff(first) == 1)).any():
            bound = max(bound, head[ops].min() + least[ops].sum() + tail[ops].min())
    return int(bound)
