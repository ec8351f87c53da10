"""Dispatching rules. Each gives a sequence, which is then timed optimally."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Problem
from gpujit.kernels.compiling.jit import Array, compiled, device
from gpujit.kernels.compiling.pointers import raw
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.single.timing import UNBOUNDED

LOOK_AHEAD = 2.0  # ATCS discounts slack over this many mean durations,
SETUP_SCALE = 0.5  # and setups over this many mean setups.
MAX_READY = 2000  # A rule chooses among this many jobs at most, those with the best static priority.


class Floor(NamedTuple):
    """The fields of a problem that dispatching needs."""

    machine: Array
    duration: Array
    next_mode: Array
    own_setup: Array
    row: Array
    column: Array
    setup: Array
    job_after: Array
    wait: Array


@device
def _soonest_mode(floor: Floor, node: int, ready: int, free: Array, last_row: Array) -> tuple[int, int, int]:
    """The mode in which an operation would end first, with its setup and its end."""
    mode, best = node, (node, 0, UNBOUNDED)
    while True:
        on = floor.machine[mode]
        setup = floor.setup[last_row[on] + floor.column[mode]] + floor.own_setup[mode]
        end = max(ready, free[on] + setup) + floor.duration[mode]
        best, mode = (mode, setup, end) if end < best[2] else best, floor.next_mode[mode]
        if mode == node:
            return best


@compiled
def _dispatch(floor: Floor, rule: tuple[Array, ...], rates: Array, state: tuple[Array, ...], out: Array) -> None:
    """Non-delay dispatching: of the operations that can start first, take the one with the least key.

    The key is `priority + rates[0] * max(0, latest_start - now) + rates[1] * setup`.
    """
    priority, latest_start, firsts = rule
    ready, free, last_row, active = state
    count = admitted = 0
    for position in range(len(out)):
        while count < len(active) and admitted < len(firsts):
            active[count] = firsts[admitted]
            count, admitted = count + 1, admitted + 1
        best, soonest, least = 0, UNBOUNDED, 0.0
        for k in range(count):
            node = active[k]
            if ready[node] <= soonest:
                mode, setup, _ = _soonest_mode(floor, node, ready[node], raw(free), raw(last_row))
                now = max(ready[node], free[floor.machine[mode]])
                key = priority[node] + rates[0] * max(0.0, latest_start[node] - now) + rates[1] * setup
                if now < soonest or (now == soonest and key < least):
                    best, soonest, least = k, now, key
        node = active[best]
        mode, _, end = _soonest_mode(floor, node, ready[node], raw(free), raw(last_row))
        out[position], free[floor.machine[mode]], last_row[floor.machine[mode]] = mode, end, floor.row[mode]
        if floor.job_after[node] >= 0:
            active[best] = node = floor.job_after[node]
            ready[node] = max(ready[node], end + floor.wait[node])
        else:
            count -= 1
            active[best] = active[count]


def _by_dispatch(problem: Problem, priority: Array, slack_rate: float = 0, setup_rate: float = 0) -> Array:
    width, size = np.array([len(matrix) for matrix in problem.setups]), problem.size
    offset = np.cumsum(width**2) - width**2
    row = offset[problem.machine] + problem.family * width[problem.machine]
    setup = np.concatenate([matrix.ravel() for matrix in problem.setups])
    latest_start, earliest = problem.dues.closes - problem.first_duration, problem.earliest[:size].copy()
    firsts = np.flatnonzero(problem.job_before < 0)
    firsts = firsts[np.lexsort(((priority + slack_rate * np.maximum(latest_start, 0))[firsts], earliest[firsts]))]
    state = earliest, np.zeros_like(width), offset + width * (width - 1), np.empty(MAX_READY, np.int64)
    modes = problem.machine, problem.duration, problem.next_mode, problem.own_setup
    floor = refer(Floor(*modes, row, problem.family, setup, problem.job_after, problem.min_wait))
    sequence = np.empty(size, np.int64)
    _dispatch(floor, (priority, latest_start, firsts), np.array([slack_rate, setup_rate], float), state, sequence)
    return problem.in_route_order(sequence) if problem.after else sequence


def _by_keys(problem: Problem, *keys: Array) -> Array:
    """One machine is sorted, as in Yerra (1996). In a shop, machines do not wait for a better operation."""
    if problem.is_single_machine:
        return problem.sequence_by(*keys)
    return _by_dispatch(problem, np.argsort(np.lexsort(keys[::-1])).astype(float))


def edd(problem: Problem) -> Array:
    """Earliest due date, then shortest duration."""
    return _by_keys(problem, problem.dues.closes, problem.first_duration)


def spt(problem: Problem) -> Array:
    """Shortest duration, then earliest due date."""
    return _by_keys(problem, problem.first_duration, problem.dues.closes)


def slack(problem: Problem) -> Array:
    """Least due date minus remaining work, then earliest due date."""
    return _by_keys(problem, problem.dues.closes - problem.first_duration, problem.dues.closes)


def atcs(problem: Problem) -> Array:
    """Apparent tardiness cost with setups: the most `weight / duration * exp(-slack / a) * exp(-setup / b)`."""
    weight = problem.dues.tardiness + problem.dues.flow
    ratio = np.maximum(weight, 1e-9 * (weight.max() or 1)) / np.maximum(problem.first_duration, 0.5)
    mean_setup = np.mean([matrix[:-1, :-1].mean() for matrix in problem.setups if len(matrix) > 1] or [0])
    setup_rate = 1 / (SETUP_SCALE * mean_setup) if mean_setup else 0
    return _by_dispatch(problem, -np.log(ratio), 1 / (LOOK_AHEAD * problem.mean_duration), setup_rate)


def by_deadlines(problem: Problem) -> Array:
    """By the time at which each operation must start, if its job is to keep the hard rules."""
    latest = problem.latest[: problem.size].copy()
    for node in np.flatnonzero(problem.job_after >= 0)[::-1]:
        latest[node] = min(latest[node], latest[node + 1] - problem.duration[node])
    return _by_keys(problem, latest + problem.first_duration, problem.dues.closes)


def by_target_times(problem: Problem) -> Array:
    """By the time at which each operation would start on its own, within its hard bounds."""
    target = np.minimum(
        (problem.dues.opens + problem.dues.closes) / 2 - problem.first_duration, problem.latest[: problem.size]
    )
    target = np.maximum(target, problem.earliest[: problem.size])
    for node in np.flatnonzero(problem.job_after >= 0)[::-1]:
        target[node] = max(problem.earliest[node], min(target[node], target[node + 1] - problem.duration[node]))
    modes = problem.modes_of(edd(problem)) if problem.has_choices else None
    return problem.sequence_by(2 * target + problem.first_duration, modes=modes)


RULES: dict[str, Callable[[Problem], Array]] = {"edd": edd, "spt": spt, "slack": slack, "atcs": atcs}
