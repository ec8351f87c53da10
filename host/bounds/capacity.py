"""Prices on each machine's time, in place of the rule that it does one thing at once.

Each job then finds its own best timing and machines by a dynamic program over cells of time. Where a cell is longer
than a step, it counts with the least cost of any start in it, so that the bound holds on every grid.
"""

from typing import NamedTuple

import numpy as np

from gpujit.host.bounds.prices import Prices
from gpujit.host.bounds.relaxed import least_costs, least_setups, time_step
from gpujit.host.features import FLEXIBLE_SHOP
from gpujit.host.problem import Problem
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.pointers import at
from gpujit.kernels.compiling.references import refer

MOST_CELLS, MOST_ENTRIES = 4000, 3_000_000  # of time; and that times the modes


class Grid(NamedTuple):
    size: int
    cells: int
    width: int  # of a cell, in steps
    next_mode: Array
    machine: Array
    setup: Array  # in steps, as are the next two
    duration: Array
    wait: Array
    holding: Array  # for a step
    job_before: Array
    costs: Array
    best: Array  # by mode and cell: the least cost of its job so far
    arrival: Array  # the same without the operation itself, for one operation
    paid: Array  # by machine and cell: the sum of the prices before it
    price: Array  # for a step
    used: Array


@device
def _paid(grid: Grid, row: int, time: int) -> float:
    cell = min(time // grid.width, grid.cells - 1)
    return grid.paid[row + cell] + grid.price[row + cell] * (time - cell * grid.width)


@outlined
def _cheapest_start(grid: Grid, mode: int, cell: int) -> tuple[float, int]:
    """The price of a mode's time is linear in its start, except where its setup or its end meets a cell's edge."""
    row, first, width, least, chosen = grid.machine[mode] * grid.cells, cell * grid.width, grid.width, np.inf, 0
    for start in (first, first + width - 1, first + grid.setup[mode] % width, first + -grid.duration[mode] % width):
        price = _paid(grid, row, start + grid.duration[mode]) - _paid(grid, row, max(0, start - grid.setup[mode]))
        least, chosen = (price, start) if price < least else (least, chosen)
    return least, chosen


@device
def _arrive(grid: Grid, mode: int, node: int) -> None:
    """Lower `arrival` for an operation by its job's previous one in this mode, with the least wait between cells."""
    best, last, rate = at(grid.best, mode * grid.cells), grid.cells - 1, grid.holding[node]
    lag = (grid.duration[mode] + grid.wait[node]) // grid.width
    nearest = (lag - 1) * grid.width + 1 - grid.duration[mode]
    farther = np.inf
    for cell in range(lag, last):
        grid.arrival[cell] = min(grid.arrival[cell], min(farther, best[cell - lag] + rate * max(0, nearest)))
        farther = min(farther + rate * grid.width, best[cell - lag] + rate * (nearest + grid.width))
    for cell in range(max(0, last - lag), grid.cells):
        farther = min(farther, best[cell])
    grid.arrival[last] = min(grid.arrival[last], farther)


@device
def _fill(grid: Grid, mode: int) -> None:
    best, costs, last = at(grid.best, mode * grid.cells), at(grid.costs, mode * grid.cells), grid.cells - 1
    paid, duration, setup = at(grid.paid, grid.machine[mode] * grid.cells), grid.duration[mode], grid.setup[mode]
    for cell in range(last):
        best[cell] = grid.arrival[cell] + costs[cell]
    if grid.width == 1:
        for cell in range(last):
            best[cell] += paid[min(cell + duration, last)] - paid[max(0, cell - setup)]
    else:
        for cell in range(last):
            best[cell] += _cheapest_start(grid, mode, cell)[0] if best[cell] < np.inf else 0.0
    best[last] = grid.arrival[last] + costs[last]  # Time is free from the last cell on.


@device
def _best_before(grid: Grid, node: int, following: int) -> tuple[float, int, int]:
    """The cheapest mode and cell of an operation, given the cell of the job's next one, or -1."""
    mode, least, chosen = node, np.inf, (node, 0)
    while True:
        lag, cells = 0, grid.cells
        if following >= 0:
            lag = (grid.duration[mode] + grid.wait[node + 1]) // grid.width
            cells = grid.cells if following == grid.cells - 1 else following - lag + 1
        for cell in range(cells):
            cost = grid.best[mode * grid.cells + cell]
            if following >= 0:
                cost += grid.holding[node + 1] * max(0, (following - cell - 1) * grid.width + 1 - grid.duration[mode])
            least, chosen = (cost, (mode, cell)) if cost < least else (least, chosen)
        mode = grid.next_mode[mode]
        if mode == node:
            return least, chosen[0], chosen[1]


@compiled
def _time_jobs(grid: Grid) -> float:
    """The sum of the jobs' least costs. Adds the steps that they use to `used`."""
    total, following = 0.0, -1
    for node in range(grid.size):
        for cell in range(grid.cells):
            grid.arrival[cell] = np.inf if grid.job_before[node] >= 0 else 0.0
        mode = before = grid.job_before[node]
        while before >= 0:
            _arrive(grid, mode, node)
            mode = grid.next_mode[mode]
            before = -1 if mode == before else before
        mode = node
        while True:
            _fill(grid, mode)
            mode = grid.next_mode[mode]
            if mode == node:
                break
    for node in range(grid.size - 1, -1, -1):
        cost, mode, cell = _best_before(grid, node, following)
        total, following = total + (cost if following < 0 else 0.0), cell if grid.job_before[node] >= 0 else -1
        start = _cheapest_start(grid, mode, cell)[1]
        time, end = max(0, start - grid.setup[mode]), min(start + grid.duration[mode], (grid.cells - 1) * grid.width)
        while time < end and cell < grid.cells - 1:
            until = min(end, (time // grid.width + 1) * grid.width)
            grid.used[grid.machine[mode] * grid.cells + time // grid.width] += until - time
            time = until
    return total


class CapacityRelaxation:
    """Links, limits on waits, assemblies, idle time and the makespan are left out."""

    handles = FLEXIBLE_SHOP
    signed = False  # Prices are never negative.

    def __init__(self, problem: Problem, end: int, first: Prices | None = None) -> None:
        """Time is priced up to `end`."""
        setups, modes = least_setups(problem), len(problem.operation)
        step = time_step(problem, setups)
        most = max(2, min(MOST_CELLS, MOST_ENTRIES // modes))
        width = -(-(end // step + 1) // (most - 1))
        cells = end // (step * width) + 2
        self.prices = np.zeros((len(problem.setups), cells))
        if first:
            middles = np.minimum(
                (2 * np.arange(cells - 1) + 1) * width * step // (2 * first.width), first.prices.shape[1] - 1
            )
            self.prices[:, :-1] = first.prices[:, middles] * step
        lengths = setups // step, problem.duration // step, problem.min_wait // step
        fixed = (
            problem.next_mode,
            problem.machine,
            *lengths,
            problem.holding * float(step),
            problem.job_before,
        )
        tables = least_costs(problem, width * step, step, cells), np.empty((modes, cells)), np.empty(cells)
        self.grid = refer(Grid._make([problem.size, cells, width, *fixed, *tables, *np.zeros((3, *self.prices.shape))]))

    def evaluate(self, prices: Array) -> tuple[float, float, Array]:
        """The bound at these prices, the size of the numbers that it was added up from, and a subgradient."""
        grid = self.grid
        grid.price[:], grid.used[:] = prices, 0
        np.cumsum(prices[:, :-1] * grid.width, axis=1, out=grid.paid[:, 1:])
        total, worth = _time_jobs(grid), grid.paid[:, -1].sum()
        excess = grid.used - grid.width
        excess[:, -1] = 0
        return total - worth, abs(total) + grid.size * worth, excess
