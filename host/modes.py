"""Problems made from others: with other modes, with all machines as one, or with fewer rules."""

import dataclasses
from typing import Any

import numpy as np

from gpujit.host.costs import Fees, Rejection, cost_rows
from gpujit.host.features import DECISIONS, Feature
from gpujit.host.problem import Problem, integers
from gpujit.host.sharing import only_unlimited
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED

BY_MODE = "operation", "machine", "duration", "family", "own_setup"
LIMITS = "latest_start", "latest_end", "max_wait"
RAMPS = (0.5, 0.03), (0.5, 4)  # shares of a late fee, and the mean durations over which they rise
MOST_APART = 30  # Up to so many operations on unlimited machines get a machine each, which all methods understand.


def with_copies(problem: Problem, modes: Array, **changes: Any) -> Problem:
    """Return the problem whose modes are copies of these, of which the first belong to the operations in turn."""
    kept: dict[str, Any] = {name: getattr(problem, name)[modes] for name in BY_MODE}
    kept["first_wait"] = None if problem.first_wait is None else problem.first_wait[modes]
    if own := problem.machine_costs:
        kept["machine_costs"] = own._replace(
            own_setup=own.own_setup[modes], unpaid=own.unpaid[modes], processing=own.processing[modes]
        )
    if lots := problem.lots:
        kept["lots"] = lots._replace(rest=lots.rest[modes], early=lots.early[modes])
    return dataclasses.replace(problem, **kept | changes)


def as_single_jobs(problem: Problem, modes: Array, **changes: Any) -> Problem:
    """Return the problem in which each of these modes is a job of its own, all on one machine."""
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
    """Return parallel machines as one whose jobs are all the modes. A sequence of some of them is one machine's."""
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
    """Return a simpler problem with the same modes, in which nothing needs anybody and ovens hold any amount.

    All its jobs run, and it knows no late fees and no materials.
    """
    if (
        not (sharing := problem.sharing)
        or not problem.has(Feature.RESOURCES, Feature.LOADS, *DECISIONS)
        and not sharing.free.any()
    ):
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
        if rates.idle.any() or rates.setup.any() or rates.processing.any()
        else None,
        sharing=None
        if is_few and not (hours and problem.lots)
        else only_unlimited(machine, is_unlimited[old] & (not is_few)),
        fees=None,
        rejection=None,
        stocks=None,
    )


def without_jobs(problem: Problem, is_out: Array) -> Problem:
    """Return the problem in which these operations, which are whole jobs, have no rules or costs and take no time.

    They are on a last machine of their own. The problem must have no needs or loads.
    """
    is_in, is_kept, machines = ~is_out, ~is_out[problem.operation], len(problem.setups)
    changes: dict[str, Any] = {name: getattr(problem, name) * is_kept for name in ("duration", "family", "own_setup")}
    changes |= {name: getattr(problem, name) * is_in for name in ("min_wait", "holding")}
    changes |= {name: np.where(is_in, getattr(problem, name), UNBOUNDED) for name in LIMITS}
    changes["machine"] = np.where(is_kept, problem.machine, machines)
    rates, lots, hours, sharing = problem.machine_rates, problem.lots, problem.calendars, problem.sharing
    rates = rates._replace(
        idle=np.append(rates.idle, 0), setup=np.append(rates.setup, 0), processing=rates.processing * is_kept
    )
    return dataclasses.replace(
        problem,
        setups=[*problem.setups, np.zeros((1, 1), np.int64)],
        after=[pair for pair in problem.after if is_in[pair[1]]],
        costs=problem.costs.where(is_in[problem.costs.owner]),
        powers=[power for power in problem.powers if is_in[power.operation]],
        lags=[lag for lag in problem.lags if is_in[lag.tail] and is_in[lag.head]],
        machine_costs=rates if problem.machine_costs or problem.idle_cost else None,
        lots=lots and lots._replace(rest=lots.rest * is_kept, early=lots.early * is_kept),
        calendars=hours and hours._replace(stretches=[*hours.stretches[:machines], np.array([[0, UNBOUNDED]])]),
        sharing=sharing and only_unlimited(changes["machine"], np.append(sharing.is_unlimited, False)),
        **changes,
    )


def fees_as_rejection(problem: Problem) -> tuple[Problem, Array]:
    """Return a problem in which some jobs may be left out at their late fee, and by operation which these are.

    They have no other cost and bear on no other job, so once they are late they may as well come last of all.
    """
    fees, jobs, is_last = problem.fees, problem.job.item(-1) + 1, problem.job_after < 0
    if not fees or problem.has(Feature.MAKESPAN, Feature.IDLE, Feature.MACHINE_COSTS, Feature.MATERIALS):
        return problem, np.zeros(problem.size, bool)
    old = problem.rejection or Rejection(np.zeros(jobs, bool), np.zeros(jobs, np.int64), np.zeros((0, 3), np.int64))
    ruled = np.flatnonzero(problem.holding | (np.minimum(problem.latest_start, problem.latest_end) < UNBOUNDED))
    tied = integers(
        [node for pair in (*problem.after, *problem.lags) for node in pair[:2]]
        + [each.operation for each in problem.powers]
    )
    is_free = (np.bincount(problem.job[fees.owner], minlength=jobs) == 1) & ~old.is_optional
    is_free[problem.job[np.concatenate([problem.priced.owner, ruled, tied, fees.owner[~is_last[fees.owner]]])]] = False
    own, others = (
        Fees(*(column[is_free[problem.job[fees.owner]] == each] for column in fees)) for each in (True, False)
    )
    latest_end, cost = problem.latest_end.copy(), old.cost.copy()
    latest_end[own.owner], cost[problem.job[own.owner]] = own.time, own.amount
    rejection = old._replace(is_optional=old.is_optional | is_free, cost=cost)
    changed = dataclasses.replace(
        problem, latest_end=latest_end, rejection=rejection, fees=others if len(others.owner) else None
    )
    return changed if is_free.any() else problem, is_free[problem.job]


def with_ramps(problem: Problem, fees: Fees | None) -> Problem:
    """Return the problem with a concave cost for each late fee, which only the lanes can take.

    Part of the fee is due at once, and the rest rises slowly, which leads a search towards the due date.
    """
    costs = problem.costs
    for share, length in RAMPS if fees else ():
        assert fees
        width = max(1, int(length * problem.mean_duration))
        rate = np.ceil(share * fees.amount / width).astype(np.int64)
        costs = costs.plus(
            cost_rows(fees.owner, fees.time, 0, rate, 0), cost_rows(fees.owner, fees.time + width, 0, -rate, 0)
        )
    return dataclasses.replace(problem, costs=costs) if fees else problem


def with_everyone_there(problem: Problem) -> Problem:
    assert problem.sharing
    pools = [pool._replace(times=pool.times[:1], there=np.array([pool.units])) for pool in problem.sharing.pools]
    return dataclasses.replace(problem, sharing=problem.sharing._replace(pools=pools))
