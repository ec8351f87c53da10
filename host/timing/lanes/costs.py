"""A problem's costs as the terms that lanes price, with weights small enough for 32-bit sums where that is possible."""

from typing import NamedTuple

import numpy as np

from gpujit.host.costs import HARD, Costs, cost_rows
from gpujit.host.features import JOB_SHOP, Feature
from gpujit.host.problem import Problem
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED

NARROW_FAR, WIDE_FAR = 1 << 29, 1 << 52
FINEST, COARSEST = 256, 32  # steps of weight in a typical rate
REACH = 2000  # One move is taken to change the cost by at most so many typical rates times durations.


class LaneScale(NamedTuple):
    weight: float  # lanes' weights over the problem's
    rate: int  # that of a typical operation with a cost, in the lanes' weights
    far: int

    @property
    def cell(self) -> type:
        return np.int32 if self.far == NARROW_FAR else np.int64

    def of(self, weight: int) -> int:
        return round(weight * self.weight)


def times_vary(problem: Problem) -> bool:
    """Return whether timing needs both the start and the end of an operation."""
    return not problem.features <= JOB_SHOP | {Feature.MIN_WAITS, Feature.LOTS, Feature.POWERS, Feature.MACHINE_COSTS}


def hinges_of(problem: Problem) -> Costs:
    """Return the cost's hinges by operation, in the problem's own weights and with its hard rules.

    It must have no power costs.
    """
    latest, on_start = np.append(problem.latest_start, problem.latest_end), np.repeat([1, 0], problem.size)
    rules = cost_rows(np.tile(np.arange(problem.size), 2), latest, 0, 0, on_start, HARD).where(latest < UNBOUNDED)
    rows = problem.held.plus(rules)
    if not times_vary(problem):
        rows = rows._replace(time=rows.time + problem.duration[rows.owner] * rows.on_start, on_start=0 * rows.on_start)
    return _merged(rows)


def _merged(hinges: Costs) -> Costs:
    """Hinges at one time become one, and a bare slope joins the next hinge on its start or end."""
    is_hard = hinges.role == HARD
    is_slope, side = ~(hinges.bends | is_hard), 4 * hinges.owner + 2 * is_hard + hinges.on_start
    order = np.lexsort((hinges.time, ~is_slope, side))
    side, is_slope, time = side[order], is_slope[order], hinges.time[order]
    closes = np.append((side[1:] != side[:-1]) | (~is_slope[:-1] & (time[1:] != time[:-1])), True)[: len(side)]
    last = np.flatnonzero(closes)
    before, after = (np.diff(np.cumsum(rates[order])[last], prepend=0) for rates in (hinges.before, hinges.after))
    merged = hinges.where(order[last])._replace(before=before, after=after)
    merged.time[is_slope[last]] = 0  # That only loses a constant.
    return merged.where((before != 0) | (after != 0) | (merged.role == HARD))


def lane_scale(problem: Problem, hinges: Costs, wide: bool) -> LaneScale:
    steepest = np.bincount(hinges.owner, np.maximum(abs(hinges.before), abs(hinges.after)), problem.size)
    others = [
        problem.makespan_cost,
        problem.idle_cost,
        int(problem.machine_rates.setup.max()),
        int(problem.machine_rates.processing.max()) // problem.mean_duration,
        int(problem.holding.max()),
        *(lag.weight for lag in problem.lags),
    ]
    rates = steepest[steepest > 0] if steepest.any() else np.array([max(*others, 1)], float)
    typical, largest = float(np.median(rates)), max(float(rates.max()), *others)
    fitting = 2**31 / (problem.mean_duration * max(REACH * typical, REACH * largest / 20))
    exact = max(1, FINEST // typical)
    weight = min(exact, fitting // 1 or fitting)
    if wide or 3 * problem.horizon >= NARROW_FAR or (weight < 1 and weight * typical < COARSEST):
        return LaneScale(exact, round(exact * typical), WIDE_FAR)
    return LaneScale(weight, round(weight * typical), NARROW_FAR)


def targets_of(problem: Problem, hinges: Costs, far: int) -> tuple[Array, Array]:
    """Return by operation the latest end at which its own cost is least, and what ending earlier costs for a unit."""
    time = hinges.time + problem.duration[hinges.owner] * hinges.on_start
    order = np.lexsort((time, hinges.owner))
    node, time = hinges.owner[order], time[order]
    rise = np.where(hinges.role == HARD, problem.slopes, hinges.after - hinges.before)[order].astype(float)
    first_slope = np.bincount(hinges.owner, hinges.before, problem.size)
    risen = np.cumsum(rise)
    slope = first_slope[node] + risen - (risen - rise)[np.searchsorted(node, node)]
    targets = np.where(first_slope > 0, 0, far)
    np.minimum.at(targets, node[slope > 0.5], time[slope > 0.5])
    # A job that could wait for ever gives way to all others that gain by waiting, and no more.
    last_wanted = min(problem.horizon, int(time[slope - rise < 0].max(initial=0)) + int(problem.first_duration.max()))
    is_last = problem.job_after < 0
    targets[is_last] = np.minimum(targets[is_last], last_wanted)
    return targets.clip(0, far), np.maximum(-first_slope, 0)


def last_end_worth_waiting_for(targets: Array, earliness: Array, rate: int) -> int:
    """Return the time up to which what operations gain by ending later outweighs a rate on the last end of them all."""
    order = np.argsort(-targets)
    outweighing = targets[order][np.cumsum(earliness[order]) > rate]
    return int(outweighing[0]) if len(outweighing) else 0
