"""Each job's cheapest path through a grid of time, if it pays for every cell of a machine that it uses.

Times are in cells. The last cell has no end, and is free. A job may also pay at once for the overload that it meets.
"""

from typing import NamedTuple

import numpy as np

from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.pointers import at


class Market(NamedTuple):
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
    excess: Array  # the load, less what there is
    rate: Array  # the price that the job at hand sees
    paid: Array  # the sum of the rates before a cell
    paths: Array  # by choice of the job at hand and cell: the least cost up to there,
    offsets: Array  # and where in the cell it then starts
    arrival: Array
    toll: Array
    start: Array  # by operation: the plan
    choice: Array
    is_out: Array  # by job


@outlined
def _occupy(market: Market, job: int, sign: float) -> None:
    for node in range(market.first_step[job], 0 if market.is_out[job] else market.first_step[job + 1]):
        start, choice = market.start[node], market.choice[node]
        for use in range(market.first_use[choice], market.first_use[choice + 1]):
            begin, end = max(0.0, start + market.begin[use]), min(market.cells - 1.0, start + market.end[use])
            for cell in range(int(begin), int(np.ceil(end)) if start < market.cells - 1 else 0):
                share = min(end, cell + 1) - max(begin, cell)
                market.excess[market.row[use] + cell] += sign * market.amount[use] * share


@device
def _see_overload(market: Market, use: int, cells: range, stiffness: float) -> None:
    row, paid = market.row[use], 0.0
    own = market.amount[use] * min(1.0, market.end[use] - market.begin[use]) / 2
    for cell in range(row + cells.start + int(market.begin[use]) - 1, row + cells.stop + int(market.end[use]) + 1):
        rate = max(0.0, market.price[cell] + stiffness * (market.excess[cell] + own))
        market.rate[cell], market.paid[cell], paid = rate, paid, paid + rate


@outlined
def _charge(market: Market, row: int, time: float, amount: float, first: int, count: int) -> None:
    """Add to the toll of each cell the price of all time up to so long after it."""
    whole = int(np.floor(time))
    paid, rate, toll = at(market.paid, row + first + whole), at(market.rate, row + first + whole), at(market.toll, 0)
    for k in range(count):
        toll[k] += amount * (paid[k] + rate[k] * (time - whole))


@device
def _least_toll(market: Market, choice: int, first: int, count: int, path: Array, offsets: Array) -> None:
    """A toll is linear in the start, except where a use begins or ends at a cell's edge."""
    uses, toll = range(market.first_use[choice], market.first_use[choice + 1]), at(market.toll, 0)
    for k in range(count):
        path[k] = np.inf
    for turn in range(2 + 2 * len(uses) if market.spread and len(uses) else 1):
        offset = market.offset[choice] + turn * market.spread
        if turn >= 2:
            use = uses.start + turn // 2 - 1
            offset = -(market.end[use] if turn & 1 else market.begin[use]) % 1
            if offset == 0:
                continue
        for k in range(count):
            toll[k] = 0.0
        for use in uses:
            _charge(market, market.row[use], offset + market.end[use], market.amount[use], first, count)
            _charge(market, market.row[use], offset + market.begin[use], -market.amount[use], first, count)
        for k in range(count):
            offsets[k], path[k] = offset if toll[k] < path[k] else offsets[k], min(path[k], toll[k])
    if first + count == market.cells:
        path[count - 1] = 0.0


@device
def _add_costs(market: Market, choice: int, first: int, count: int, path: Array) -> None:
    for term in range(market.first_term[choice], market.first_term[choice + 1]):
        before, after, late = market.before[term], market.after[term], first + market.offset[choice]
        late -= market.term_time[term]
        if market.exponent[term] != 1:
            for k in range(count):
                path[k] += after * (late + k) ** market.exponent[term] if late + k > 0 else 0.0
            continue
        # The cheapest point of a cell is the one nearest to `ideal`.
        ideal, kept = -np.inf if before > 0 else np.inf if after < 0 else 0.0, path[count - 1]
        for k in range(count):
            x = min(max(ideal, late + k), late + k + market.spread)
            path[k] += x * (before if x < 0 else after)
        if first + count == market.cells:
            x = min(max(ideal, late + count - 1), max(late + count - 1, market.horizon - market.term_time[term]))
            path[count - 1] = kept + x * (before if x < 0 else after)


@device
def _forwards(market: Market, job: int, cells: range, stiffness: float) -> None:
    first, count, arrival, k = cells.start, len(cells), at(market.arrival, 0), 0
    for cell in range(count):
        arrival[cell] = 0.0
    for node in range(market.first_step[job], market.first_step[job + 1]):
        choices = range(market.first_choice[node], market.first_choice[node + 1])
        for own, choice in enumerate(choices):
            path = at(market.paths, (k + own) * count)
            for use in range(market.first_use[choice], market.first_use[choice + 1] if stiffness else 0):
                _see_overload(market, use, cells, stiffness)
            _least_toll(market, choice, first, count, path, at(market.offsets, (k + own) * count))
            _add_costs(market, choice, first, count, path)
            for cell in range(count):
                path[cell] += arrival[cell] + market.constant[choice]
            for cell in range(min(count - 1, market.release[node] - first)):
                path[cell] = np.inf
        if node + 1 < market.first_step[job + 1]:
            for cell in range(count):
                arrival[cell] = np.inf
            for own, choice in enumerate(choices):
                path, lag, least = at(market.paths, (k + own) * count), market.lag[choice], np.inf
                for cell in range(count if cells.stop == market.cells else count - lag):
                    least, target = min(least + market.holding[node + 1], path[cell]), min(count - 1, cell + lag)
                    arrival[target] = min(arrival[target], least)
        k += len(choices)


@device
def _backwards(market: Market, job: int, cells: range) -> float:
    """Write the job's plan, and return its cost."""
    begin, end, count = market.first_step[job], market.first_step[job + 1], len(cells)
    following, total = count - 1, 0.0
    for node in range(end - 1, begin - 1, -1):
        least, chosen, rate = np.inf, following, market.holding[node + 1] if node + 1 < end else 0.0
        for choice in range(market.first_choice[node], market.first_choice[node + 1]):
            k, lag = (choice - market.first_choice[begin]) * count, market.lag[choice] * (node + 1 < end)
            for cell in range(count if cells.start + following == market.cells - 1 else following + 1 - lag):
                cost = market.paths[k + cell] + rate * max(0, following - lag - cell)
                if cost < least:
                    least, chosen, market.choice[node] = cost, cell, choice
                    market.start[node] = cells.start + cell + market.offsets[k + cell]
        following, total = chosen, least if node + 1 == end else total
    return total


@compiled
def plan_jobs(market: Market, jobs: Array, stiffness: float, reach: int) -> float:
    """Each in turn, within `reach` cells of its last plan. Returns the sum of their costs."""
    total = 0.0
    for job in jobs:
        first, last = market.start[market.first_step[job]], market.start[market.first_step[job + 1] - 1]
        first = min(market.cells - 1, max(market.release[market.first_step[job]], int(first) - reach))
        cells = range(first, min(market.cells, max(first, int(last)) + reach + 1))
        if stiffness:
            _occupy(market, job, -1.0)
        if reach:
            _forwards(market, job, cells, stiffness)
            cost = _backwards(market, job, cells)
            market.is_out[job], total = int(cost > market.rejection[job]), total + min(cost, market.rejection[job])
        _occupy(market, job, 1.0)
    return total
