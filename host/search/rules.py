"""Dispatching rules. Each gives a sequence, which is then timed optimally."""

from collections.abc import Callable

import numpy as np

from gpujit.host.building.layout import Layout
from gpujit.host.problem import Problem
from gpujit.host.search.dispatching import Dispatcher
from gpujit.kernels.compiling.jit import Array

LOOK_AHEAD = 2.0  # ATCS discounts slack over this many mean durations,
SETUP_SCALE = 0.5  # and setups over this many mean setups.
MAX_READY = 2000  # A rule chooses among this many jobs at most, those with the best static priority.


def _by_dispatch(problem: Problem, priority: Array, slack_rate: float = 0, setup_rate: float = 0) -> Array:
    most = MAX_READY * len(problem.operation) // problem.size
    dispatcher = Dispatcher(Layout(problem), most, without_delay=True)
    latest_start, rates = problem.dues.closes - problem.first_duration, (slack_rate, setup_rate, 0)
    urgency = priority + slack_rate * np.maximum(latest_start, 0)
    return dispatcher.dispatch(priority[problem.operation], latest_start, rates, problem.release, urgency)


def _by_keys(problem: Problem, *keys: Array) -> Array:
    """Order the operations by keys.

    One machine is sorted, as in Yerra (1996). In a shop, machines do not wait for a better operation.
    """
    if problem.is_single_machine:
        return problem.sequence_by(*keys)
    return _by_dispatch(problem, np.argsort(np.lexsort(keys[::-1])).astype(float))


def edd(problem: Problem) -> Array:
    """Order by earliest due date, then shortest duration."""
    return _by_keys(problem, problem.dues.closes, problem.first_duration)


def spt(problem: Problem) -> Array:
    """Order by shortest duration, then earliest due date."""
    return _by_keys(problem, problem.first_duration, problem.dues.closes)


def slack(problem: Problem) -> Array:
    """Order by least due date minus remaining work, then earliest due date."""
    return _by_keys(problem, problem.dues.closes - problem.first_duration, problem.dues.closes)


def atcs(problem: Problem) -> Array:
    """Dispatch by apparent tardiness cost with setups.

    The most `weight / duration * exp(-slack / a) * exp(-setup / b)` goes first.
    """
    weight = problem.dues.tardiness + problem.dues.flow
    ratio = np.maximum(weight, 1e-9 * (weight.max() or 1)) / np.maximum(problem.first_duration, 0.5)
    mean_setup = np.mean([matrix[:-1, :-1].mean() for matrix in problem.setups if len(matrix) > 1] or [0])
    setup_rate = 1 / (SETUP_SCALE * mean_setup) if mean_setup else 0
    return _by_dispatch(problem, -np.log(ratio), 1 / (LOOK_AHEAD * problem.mean_duration), setup_rate)


def by_deadlines(problem: Problem) -> Array:
    """Sort by the time at which each operation must start, if its job is to keep the hard rules."""
    latest = problem.latest[: problem.size].copy()
    for node in np.flatnonzero(problem.job_after >= 0)[::-1]:
        latest[node] = min(latest[node], latest[node + 1] - problem.duration[node])
    return _by_keys(problem, latest + problem.first_duration, problem.dues.closes)


def by_target_times(problem: Problem) -> Array:
    """Sort by the time at which each operation would start on its own, within its hard bounds."""
    target = np.minimum(
        (problem.dues.opens + problem.dues.closes) / 2 - problem.first_duration, problem.latest[: problem.size]
    )
    target = np.maximum(target, problem.release)
    for node in np.flatnonzero(problem.job_after >= 0)[::-1]:
        target[node] = max(problem.earliest[node], min(target[node], target[node + 1] - problem.duration[node]))
    modes = problem.modes_of(edd(problem)) if problem.has_choices else None
    return problem.sequence_by(2 * target + problem.first_duration, modes=modes)


RULES: dict[str, Callable[[Problem], Array]] = {"edd": edd, "spt": spt, "slack": slack, "atcs": atcs}
