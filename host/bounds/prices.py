"""Prices on each machine's time, at which the jobs, each planning for itself, overload no machine.

Each job in turn takes its cheapest path through a coarse grid of time. A cell's price rises after each sweep in which
it is overloaded, and a job also pays at once for the overload that it meets: the method of multipliers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpujit.host.bounds.relaxed import least_costs, without_calendars
from gpujit.host.problem import Problem, integers
from gpujit.kernels.compiling.jit import Array, compiled, device
from gpujit.kernels.compiling.pointers import at
from gpujit.kernels.compiling.references import refer

MOST_CELLS, MOST_ENTRIES, SWEEPS = 250, 1_500_000, 60
SETUP_SHARE = 0.6  # of a machine's mean setup, which counts as work of each operation there


class Market(NamedTuple):
    cells: int
    first_step: Array  # by job, and one more
    first_cell: Array  # by job
    first_choice: Array
    choices: Array
    holding: Array  # for a cell
    machine: Array  # by mode, as are the next three
    lag: Array  # cells from its start to that of its job's next step
    span: Array  # cells that it loads
    work: Array  # in each of those, as a share of the cell
    costs: Array  # by mode and cell of its start
    price: Array  # by machine and cell: for all of the cell
    excess: Array  # its load, less its open time, in cells
    paths: Array  # by choice of the job at hand and cell: the least cost up to there
    arrival: Array
    rates: Array
    start: Array  # by operation
    mode: Array


@device
def _occupy(market: Market, job: int, sign: float) -> None:
    for node in range(market.first_step[job], market.first_step[job + 1]):
        mode, start = market.mode[node], market.start[node]
        for cell in range(start, min(market.cells, start + market.span[mode])):
            market.excess[market.machine[mode] * market.cells + cell] += sign * market.work[mode]


@device
def _extend(market: Market, mode: int, first: int, stiffness: float, path: Array) -> None:
    """The last cell has no end, and is free."""
    last, work, rates = market.cells - 1, market.work[mode], market.rates
    price, excess = (
        at(market.price, market.machine[mode] * market.cells),
        at(market.excess, market.machine[mode] * market.cells),
    )
    costs = at(market.costs, mode * market.cells)
    for cell in range(first, last):
        rates[cell] = work * max(0.0, price[cell] + stiffness * (excess[cell] + work / 2))
    for cell in range(first, last + 1):
        path[cell] = market.arrival[cell] + costs[cell]
    for ahead in range(min(market.span[mode], last)):
        for cell in range(first, last - ahead):
            path[cell] += rates[cell + ahead]


@device
def _plan(market: Market, job: int, stiffness: float) -> None:
    first, last, begin, end = (
        market.first_cell[job],
        market.cells - 1,
        market.first_step[job],
        market.first_step[job + 1],
    )
    arrival, base = market.arrival, market.first_choice[begin]
    for cell in range(first, last + 1):
        arrival[cell] = 0.0
    for node in range(begin, end):
        for k in range(market.first_choice[node], market.first_choice[node + 1]):
            _extend(market, market.choices[k], first, stiffness, at(market.paths, (k - base) * market.cells))
        if node + 1 == end:
            break
        for cell in range(first, last + 1):
            arrival[cell] = np.inf
        for k in range(market.first_choice[node], market.first_choice[node + 1]):
            path, lag, least = at(market.paths, (k - base) * market.cells), market.lag[market.choices[k]], np.inf
            for cell in range(first, last + 1):
                least = min(least + market.holding[node + 1], path[cell])
                arrival[min(last, cell + lag)] = min(arrival[min(last, cell + lag)], least)
    following = last
    for node in range(end - 1, begin - 1, -1):
        least, rate = np.inf, market.holding[node + 1] if node + 1 < end else 0.0
        market.start[node] = following
        for k in range(market.first_choice[node], market.first_choice[node + 1]):
            path, lag = at(market.paths, (k - base) * market.cells), market.lag[market.choices[k]]
            for cell in range(first, following + 1 - lag * (following < last)):
                cost = path[cell] + rate * max(0, following - lag - cell)
                if cost < least:
                    least, market.start[node], market.mode[node] = cost, cell, market.choices[k]
        following = market.start[node]


@compiled
def _sweep(market: Market, jobs: Array, stiffness: float, is_first: bool) -> None:
    for job in jobs:
        _occupy(market, job, 0.0 if is_first else -1.0)
        _plan(market, job, stiffness)
        _occupy(market, job, 1.0)


class Prices(NamedTuple):
    width: int  # of a cell
    prices: Array  # by machine and cell, for a unit of time
    starts: Array  # by operation: the mean of its last plans
    modes: Array


def cell_width(problem: Problem, end: int) -> int:
    return max(
        1, problem.mean_duration // 2, -(-end // max(8, min(MOST_CELLS, MOST_ENTRIES // len(problem.operation))))
    )


def _market(problem: Problem, end: int) -> tuple[Market, int]:
    width, relaxed = cell_width(problem, end), without_calendars(problem)
    cells, (choices, first_choice) = end // width + 2, problem.choices
    first_step = np.append(np.flatnonzero(problem.job_before < 0), problem.size)
    setups = SETUP_SHARE * np.array([matrix[:, :-1].mean() if len(matrix) > 1 else 0 for matrix in problem.setups])
    work = (problem.duration + problem.own_setup + setups[problem.machine]) / width
    lead = np.cumsum(problem.first_duration + problem.min_wait) - problem.first_duration
    lead, waits = (lead - lead[first_step[problem.job]])[problem.operation] / width, np.roll(problem.min_wait, -1)
    lag, span = np.rint(lead + work + waits[problem.operation] / width) - np.rint(lead), np.maximum(1, np.rint(work))
    edges = (width * np.arange(cells + 1)).tolist()
    opened = np.diff([[problem.open_time(machine, edge) for edge in edges] for machine in range(len(setups))]) / width
    jobs = first_step, np.minimum(problem.release[first_step[:-1]] // width, cells - 1), first_choice, choices
    by_mode = problem.machine, integers(lag), integers(span), work / span, least_costs(relaxed, width, 1, cells)
    scratch = np.empty((np.diff(first_choice[first_step]).max(), cells)), np.empty(cells), np.empty(cells)
    plans = np.zeros(problem.size, np.int64), np.arange(problem.size)
    return refer(
        Market(cells, *jobs, problem.holding * float(width), *by_mode, 0 * opened, -opened, *scratch, *plans)
    ), width


def negotiate(problem: Problem, end: int, rng: np.random.Generator, may_go_on: Callable[[], bool]) -> Prices | None:
    """Time is priced up to `end`. None if it is told to stop."""
    market, width = _market(problem, end)
    rate = (problem.dues.tardiness + problem.dues.flow)[problem.job_after < 0].mean()
    jobs, counted = len(market.first_cell), SWEEPS // 5
    prices, starts = np.zeros_like(market.price), np.zeros(problem.size)
    for sweep in range(SWEEPS):
        if not may_go_on():
            return None
        stiffness = width * rate * jobs / len(problem.setups) / 12 * 0.4 ** (sweep / SWEEPS)
        _sweep(market, rng.permutation(jobs), stiffness, sweep == 0)
        market.price[:, :-1] = np.maximum(0, market.price + 0.8 * stiffness * market.excess)[:, :-1]
        if sweep >= SWEEPS - counted:
            prices, starts = prices + market.price, starts + market.start
    return Prices(width, prices / (counted * width), starts * (width / counted), market.mode.copy())
