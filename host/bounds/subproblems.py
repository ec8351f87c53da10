"""Each job's cheapest path through a grid of time, if it pays for every cell of a machine that it uses.

Times are in cells. The last cell has no end, and is free. A job may also pay at once for the overload that it meets.
"""

from typing import NamedTuple

import numpy as np

from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.pointers import at


class Subproblems(NamedTuple):
    cells: int
    margin: int  # free cells on both sides of each row of prices
    spread: float  # A start counts with the least cost from its offset in a cell to so much later.
    horizon: float
    first_step: Array  # by job, and one more
    rejection: Array  # by job: what leaving it out costs, or infinity
    release: Array  # by operation
    first_choice: Array  # by operation, and one more; the *choices* are its modes
    holding: Array  # by operation, for a cell
    offset: Array  # by choice, as are the next four
    lag: Array  # whole cells from its start to that of its job's next step
    constant: Array
    first_term: Array
    first_use: Array
    term_time: Array  # Terms are rows of the table of costs, or powers of the time past it. A fee has the power 0.
    before: Array
    after: Array
    exponent: Array
    row: Array  # by use: where the cell 0 of what it uses is
    begin: Array  # from the start
    end: Array
    amount: Array
    price: Array  # by row and cell
    excess: Array  # what is used, less what there is
    rate: Array  # the price that the job at hand sees
    paid: Array  # the sum of the rates before a cell
    paths: Array  # by choice of the job at hand and cell: the least cost up to there,
    offsets: Array  # and where in the cell it then starts
    arrival: Array
    charge: Array
    start: Array  # by operation: the plan
    choice: Array
    is_out: Array  # by job


@outlined
def _occupy(grid: Subproblems, job: int, sign: float) -> None:
    for node in range(grid.first_step[job], 0 if grid.is_out[job] else grid.first_step[job + 1]):
        start, choice = grid.start[node], grid.choice[node]
        for use in range(grid.first_use[choice], grid.first_use[choice + 1]):
            begin, end = max(0.0, start + grid.begin[use]), min(grid.cells - 1.0, start + grid.end[use])
            for cell in range(int(begin), int(np.ceil(end)) if start < grid.cells - 1 else 0):
                share = min(end, cell + 1) - max(begin, cell)
                grid.excess[grid.row[use] + cell] += sign * grid.amount[use] * share


@device
def _see_overload(grid: Subproblems, use: int, cells: range, stiffness: float) -> None:
    row, paid = grid.row[use], 0.0
    own = grid.amount[use] * min(1.0, grid.end[use] - grid.begin[use]) / 2
    for cell in range(row + cells.start + int(grid.begin[use]) - 1, row + cells.stop + int(grid.end[use]) + 1):
        rate = max(0.0, grid.price[cell] + stiffness * (grid.excess[cell] + own))
        grid.rate[cell], grid.paid[cell], paid = rate, paid, paid + rate


@outlined
def _charge(grid: Subproblems, row: int, time: float, amount: float, first: int, count: int) -> None:
    """Add to the charge of each cell the price of all time up to so long after it."""
    whole = int(np.floor(time))
    paid, rate, charge = at(grid.paid, row + first + whole), at(grid.rate, row + first + whole), at(grid.charge, 0)
    for k in range(count):
        charge[k] += amount * (paid[k] + rate[k] * (time - whole))


@device
def _least_charge(grid: Subproblems, choice: int, first: int, count: int, path: Array, offsets: Array) -> None:
    """A charge is linear in the start, except where a use begins or ends at a cell's edge."""
    uses, charge = range(grid.first_use[choice], grid.first_use[choice + 1]), at(grid.charge, 0)
    for k in range(count):
        path[k] = np.inf
    for turn in range(2 + 2 * len(uses) if grid.spread and len(uses) else 1):
        offset = grid.offset[choice] + turn * grid.spread
        if turn >= 2:
            use = uses.start + turn // 2 - 1
            offset = -(grid.end[use] if turn & 1 else grid.begin[use]) % 1
            if offset == 0:
                continue
        for k in range(count):
            charge[k] = 0.0
        for use in uses:
            _charge(grid, grid.row[use], offset + grid.end[use], grid.amount[use], first, count)
            _charge(grid, grid.row[use], offset + grid.begin[use], -grid.amount[use], first, count)
        for k in range(count):
            offsets[k], path[k] = offset if charge[k] < path[k] else offsets[k], min(path[k], charge[k])
    if first + count == grid.cells:
        path[count - 1] = 0.0


@device
def _add_costs(grid: Subproblems, choice: int, first: int, count: int, path: Array) -> None:
    for term in range(grid.first_term[choice], grid.first_term[choice + 1]):
        before, after, late = grid.before[term], grid.after[term], first + grid.offset[choice]
        late -= grid.term_time[term]
        if grid.exponent[term] != 1:
            for k in range(count):
                path[k] += after * (late + k) ** grid.exponent[term] if late + k > 0 else 0.0
            continue
        # The cheapest point of a cell is the one nearest to `ideal`.
        ideal, kept = -np.inf if before > 0 else np.inf if after < 0 else 0.0, path[count - 1]
        for k in range(count):
            x = min(max(ideal, late + k), late + k + grid.spread)
            path[k] += x * (before if x < 0 else after)
        if first + count == grid.cells:
            x = min(max(ideal, late + count - 1), max(late + count - 1, grid.horizon - grid.term_time[term]))
            path[count - 1] = kept + x * (before if x < 0 else after)


@device
def _forwards(grid: Subproblems, job: int, cells: range, stiffness: float) -> None:
    first, count, arrival, k = cells.start, len(cells), at(grid.arrival, 0), 0
    for cell in range(count):
        arrival[cell] = 0.0
    for node in range(grid.first_step[job], grid.first_step[job + 1]):
        choices = range(grid.first_choice[node], grid.first_choice[node + 1])
        for own, choice in enumerate(choices):
            path = at(grid.paths, (k + own) * count)
            for use in range(grid.first_use[choice], grid.first_use[choice + 1] if stiffness else 0):
                _see_overload(grid, use, cells, stiffness)
            _least_charge(grid, choice, first, count, path, at(grid.offsets, (k + own) * count))
            _add_costs(grid, choice, first, count, path)
            for cell in range(count):
                path[cell] += arrival[cell] + grid.constant[choice]
            for cell in range(min(count - 1, grid.release[node] - first)):
                path[cell] = np.inf
        if node + 1 < grid.first_step[job + 1]:
            for cell in range(count):
                arrival[cell] = np.inf
            for own, choice in enumerate(choices):
                path, lag, least = at(grid.paths, (k + own) * count), grid.lag[choice], np.inf
                for cell in range(count if cells.stop == grid.cells else count - lag):
                    least, target = min(least + grid.holding[node + 1], path[cell]), min(count - 1, cell + lag)
                    arrival[target] = min(arrival[target], least)
        k += len(choices)


@device
def _backwards(grid: Subproblems, job: int, cells: range) -> float:
    """Write the job's plan, and return its cost."""
    begin, end, count = grid.first_step[job], grid.first_step[job + 1], len(cells)
    following, total = count - 1, 0.0
    for node in range(end - 1, begin - 1, -1):
        least, chosen, rate = np.inf, following, grid.holding[node + 1] if node + 1 < end else 0.0
        for choice in range(grid.first_choice[node], grid.first_choice[node + 1]):
            k, lag = (choice - grid.first_choice[begin]) * count, grid.lag[choice] * (node + 1 < end)
            for cell in range(count if cells.start + following == grid.cells - 1 else following + 1 - lag):
                cost = grid.paths[k + cell] + rate * max(0, following - lag - cell)
                if cost < least:
                    least, chosen, grid.choice[node] = cost, cell, choice
                    grid.start[node] = cells.start + cell + grid.offsets[k + cell]
        following, total = chosen, least if node + 1 == end else total
    return total


@compiled
def plan_jobs(grid: Subproblems, jobs: Array, stiffness: float, reach: int) -> float:
    """Plan each job in turn, within `reach` cells of its last plan. Return the sum of their costs."""
    total = 0.0
    for job in jobs:
        first, last = grid.start[grid.first_step[job]], grid.start[grid.first_step[job + 1] - 1]
        first = min(grid.cells - 1, max(grid.release[grid.first_step[job]], int(first) - reach))
        cells = range(first, min(grid.cells, max(first, int(last)) + reach + 1))
        if stiffness:
            _occupy(grid, job, -1.0)
        if reach:
            _forwards(grid, job, cells, stiffness)
            cost = _backwards(grid, job, cells)
            grid.is_out[job], total = int(cost > grid.rejection[job]), total + min(cost, grid.rejection[job])
        _occupy(grid, job, 1.0)
    return total
