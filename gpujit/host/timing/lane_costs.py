"""A problem's costs as the terms that lanes price, with weights small enough for 32-bit sums where that is possible."""

from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Problem, integers
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED

NARROW_FAR, WIDE_FAR = 1 << 29, 1 << 52
FINEST, COARSEST = 256, 32  # steps of weight in a typical rate
REACH = 2000  # One move is taken to change the cost by at most so many typical rates times durations.


class Hinges(NamedTuple):
    """Costs `(x - time) * (before if x < time else after)`, by operation. x is its start or its end."""

    operation: Array
    on_start: Array
    time: Array
    before: Array
    after: Array
    hard: Array  # whether it stands for a hard rule, so that its weight is the penalty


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
    """Whether timing needs both the start and the end of an operation."""
    tied = problem.after or problem.lags or (problem.max_wait < UNBOUNDED).any()
    return bool(tied or problem.has_choices or problem.calendars)


def hinges_of(problem: Problem) -> Hinges:
    """In the problem's own weights. It must have no power costs."""
    size, ends, (owner, on_start, time, weight) = problem.size, problem.ends, problem.kink_table
    holding, by_end = integers(problem.holding), integers(ends.slope)
    slopes = np.append(integers(problem.slope[:size]) - by_end + holding, by_end - np.append(holding[1:], 0))
    latest = np.append(ends.latest_start, ends.latest_end)
    both, starts = np.tile(np.arange(size), 2), np.repeat([1, 0], size)
    rows = np.concatenate(
        [
            _rows(owner, on_start, time, weight.clip(None, 0), weight.clip(0), 0),
            _rows(both, starts, 0, slopes, slopes, 0)[slopes != 0],
            _rows(both, starts, latest, 0, 0, 1)[latest < UNBOUNDED],
        ]
    )
    if not times_vary(problem):
        rows[:, 2] += problem.duration[rows[:, 0]] * rows[:, 1]
        rows[:, 1] = 0
    return _merged(Hinges(*rows.T))


def _rows(*columns: Array | int) -> Array:
    return np.column_stack(np.broadcast_arrays(*columns)).astype(np.int64)


def _merged(hinges: Hinges) -> Hinges:
    """Hinges at one time become one, and a bare slope joins the next hinge on its start or end."""
    is_slope = (hinges.before == hinges.after) & (hinges.hard == 0)
    side = 4 * hinges.operation + 2 * hinges.hard + hinges.on_start
    order = np.lexsort((hinges.time, ~is_slope, side))
    side, is_slope, time = side[order], is_slope[order], hinges.time[order]
    closes = np.append((side[1:] != side[:-1]) | (~is_slope[:-1] & (time[1:] != time[:-1])), True)[: len(side)]
    last = np.flatnonzero(closes)
    before, after = (np.diff(np.cumsum(rates[order])[last], prepend=0) for rates in (hinges.before, hinges.after))
    merged = Hinges(*(column[order[last]] for column in hinges))._replace(before=before, after=after)
    return Hinges(*(column[(before != 0) | (after != 0) | (merged.hard == 1)] for column in merged))


def lane_scale(problem: Problem, hinges: Hinges, wide: bool) -> LaneScale:
    steepest = np.bincount(hinges.operation, np.maximum(abs(hinges.before), abs(hinges.after)), problem.size)
    others = [problem.makespan_cost, problem.idle_cost, *problem.holding, *(lag.weight for lag in problem.lags)]
    rates = steepest[steepest > 0] if steepest.any() else np.array([max(*others, 1)], float)
    typical, largest = float(np.median(rates)), max(float(rates.max()), *others)
    fitting = 2**31 / (problem.mean_duration * max(REACH * typical, REACH * largest / 20))
    exact = max(1, FINEST // typical)
    weight = min(exact, fitting // 1 or fitting)
    if wide or 3 * problem.horizon >= NARROW_FAR or (weight < 1 and weight * typical < COARSEST):
        return LaneScale(exact, round(exact * typical), WIDE_FAR)
    return LaneScale(weight, round(weight * typical), NARROW_FAR)


def targets_of(problem: Problem, hinges: Hinges, far: int) -> tuple[Array, Array]:
    """By operation: the latest end at which its own cost is least, and what ending any earlier costs for a unit."""
    time = hinges.time + problem.duration[hinges.operation] * hinges.on_start
    order = np.lexsort((time, hinges.operation))
    node, time = hinges.operation[order], time[order]
    rise = np.where(hinges.hard, problem.slopes, hinges.after - hinges.before)[order].astype(float)
    first_slope = np.bincount(hinges.operation, hinges.before, problem.size)
    risen = np.cumsum(rise)
    slope = first_slope[node] + risen - (risen - rise)[np.searchsorted(node, node)]
    targets = np.where(first_slope > 0, 0, far)
    np.minimum.at(targets, node[slope > 0.5], time[slope > 0.5])
    # A job that could wait for ever gives way to all others, and no more.
    last_wanted = min(problem.horizon, int(time.max(initial=0)) + int(problem.first_duration.max()))
    is_last = problem.job_after < 0
    targets[is_last] = np.minimum(targets[is_last], last_wanted)
    return targets.clip(0, far), np.maximum(-first_slope, 0)


def last_end_worth_waiting_for(targets: Array, earliness: Array, rate: int) -> int:
    """Up to this time, what operations gain by ending later outweighs a rate on the last end of them all."""
    order = np.argsort(-targets)
    outweighing = targets[order][np.cumsum(earliness[order]) > rate]
    return int(outweighing[0]) if len(outweighing) else 0
