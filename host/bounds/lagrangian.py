"""Prices on the time of each machine and pool, in place of the rule that it does only so much at once.

Any prices give a lower bound. Those at which the jobs, each planning for itself, overload no machine also give a plan.
"""

from typing import NamedTuple

import numpy as np

from gpujit.host.bounds.relaxed import least_setups, time_step, without_calendars
from gpujit.host.bounds.subproblems import Subproblems, plan_jobs
from gpujit.host.costs import cost_rows
from gpujit.host.features import DECISIONS, FLEXIBLE_SHOP, SHARING
from gpujit.host.problem import Problem, integers
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.launching.threads import in_parallel

MOST_CELLS, MOST_ENTRIES = 4000, 8_000_000  # of time; and that times the modes
THREAD_WORK = 1500  # modes that are worth a thread
FIRST_CELLS, REACH = 8, 6  # of the coarsest grid; and how many a job moves at a time
FINEST = 3  # mean durations: a plan's cells are no wider
SWEEPS = 18  # on each grid
STIFFNESS, DECAY = 2.0, 0.3  # A full overload raises a price by so many rates for each operation that a cell holds.
SPARED = 0.03  # of the machines' time, at a step
SETUP_SHARE = 0.6  # of a machine's mean setup, which a plan counts as work of each operation there


class Prices(NamedTuple):
    width: float  # of a cell
    prices: Array  # by machine and cell, for a unit of time
    starts: Array  # by operation: the mean of its last plans
    modes: Array
    is_out: Array | None = None  # by job: whether most of those plans have left it out

    def on_grid(self, width: float, cells: int) -> Array:
        """Return the prices on another grid, each for a whole cell."""
        known, wanted = (np.arange(self.prices.shape[1]) + 0.5) * self.width, (np.arange(cells) + 0.5) * width
        return width * np.array([np.interp(wanted, known, row) for row in self.prices])


class _Steps(NamedTuple):
    """The operations' costs and times by mode, in the problem's units of time."""

    setup: Array
    work: Array
    offset: Array
    lag: Array  # in cells


def _most_cells(problem: Problem) -> int:
    return max(2, min(MOST_CELLS, MOST_ENTRIES // max(len(problem.operation), 10 * len(problem.setups))))


class _Demand(NamedTuple):
    """What each mode uses: its machine, and pools, which follow the machines as rows of prices."""

    mode: Array
    row: Array
    amount: Array
    with_setup: Array
    supply: Array  # by row


def _demand(problem: Problem, *, is_bound: bool) -> _Demand:
    """Return what each mode uses.

    A row is scaled so that prices move alike, however many operations it holds at once.
    """
    modes, machines, sharing = np.arange(len(problem.operation)), len(problem.setups), problem.sharing
    if not sharing:
        return _Demand(modes, problem.machine, np.ones(len(modes)), np.ones(len(modes)), np.ones(machines))
    own, users, uses = sharing.shares(problem.machine)
    is_exact = np.array([pool.is_exact for pool in sharing.pools], bool)[uses.pool]
    shares = uses.kept * is_exact if is_bound else uses.units
    mode, row = np.append(modes, users), np.append(problem.machine, machines + uses.pool)
    share, with_setup = np.append(own, shares), np.append(own == 1, 0 * shares)
    kept, rows = share > 0, machines + len(sharing.pools)
    supply = np.sqrt(np.bincount(row[kept], minlength=rows).clip(1) / np.bincount(row, share, rows).clip(1e-3))
    with_setup[: len(modes)] *= sharing.capacity[problem.machine] == 0
    return _Demand(mode[kept], row[kept], (share * supply[row])[kept], with_setup[kept], supply)


def _subproblems(
    problem: Problem, width: float, cells: int, spread: float, steps: _Steps, demand: _Demand
) -> Subproblems:
    (modes, first_choice), count = problem.choices, len(problem.operation)
    choice, first_step = np.argsort(modes), np.append(np.flatnonzero(problem.job_before < 0), problem.size)
    costs = problem.on_modes(problem.priced).plus(problem.penalties)
    linear = np.column_stack([costs.owner, costs.time, costs.before, costs.after, np.ones(len(costs.owner))])
    powers = [(mode, due, 0, weight, exponent) for mode, due, weight, exponent in problem.mode_powers]
    if fees := problem.fees:
        once = problem.on_modes(cost_rows(fees.owner, fees.time, 0, fees.amount, 0))
        powers += zip(once.owner, once.time + 0.5, once.before, once.after, once.before, strict=True)
    terms, rejection = np.vstack([linear, *powers]), problem.rejection
    owner, time, before, after, exponent = terms[np.argsort(choice[integers(terms[:, 0])])].T.copy()
    uses = np.argsort(choice[demand.mode], kind="stable")
    begin, end = (np.minimum(each[demand.mode[uses]] / width, cells) for each in (steps.setup, steps.work))
    margin = int(np.max([begin, end], initial=0)) + 3
    stride, most = cells + 2 * margin, np.diff(first_choice[first_step]).max()
    waited = (steps.lag * width - spread - problem.first_lot) * np.roll(problem.holding, -1)[problem.operation]
    return Subproblems(
        cells=cells,
        margin=margin,
        spread=spread / width,
        horizon=problem.horizon / width,
        first_step=first_step,
        rejection=np.where(rejection.is_optional, rejection.cost, np.inf)
        if rejection
        else np.full(len(first_step), np.inf),
        release=integers(problem.release // width),
        first_choice=first_choice,
        holding=problem.holding * float(width),
        offset=steps.offset[modes] / width,
        lag=integers(steps.lag[modes]),
        constant=(waited + problem.machine_rates.processing)[modes].astype(float),
        first_term=np.searchsorted(choice[integers(owner)], np.arange(count + 1)),
        first_use=np.searchsorted(choice[demand.mode[uses]], np.arange(count + 1)),
        term_time=time / width,
        before=before * width,
        after=after * float(width) ** exponent,
        exponent=exponent,
        row=demand.row[uses] * stride + margin,
        begin=-begin * demand.with_setup[uses],
        end=end,
        amount=demand.amount[uses],
        **dict(zip(("price", "excess", "rate", "paid"), np.zeros((4, len(demand.supply), stride)), strict=True)),
        paths=np.empty(most * cells),
        offsets=np.zeros(most * cells),
        arrival=np.empty(cells),
        charge=np.empty(cells),
        start=np.zeros(problem.size),
        choice=first_choice[:-1].copy(),
        is_out=np.zeros(len(first_step) - 1, np.int64),
    )


class _Workers:
    """A grid for each thread. They share the prices and the plans, and add up their usage after each sweep."""

    def __init__(self, grid: Subproblems, threads: int) -> None:
        own, count = ("excess", "rate", "paid", "paths", "offsets", "arrival", "charge"), len(grid.lag) // THREAD_WORK
        copies = ({name: getattr(grid, name).copy() for name in own} for _ in range(1, min(threads, count)))
        self.by_thread = [refer(grid), *(refer(grid._replace(**each)) for each in copies)]
        self.grid, margin = grid, grid.margin
        self.priced = np.s_[:, margin : margin + grid.cells - 1]

    def sweep(self, groups: list[Array], stiffness: float, reach: int) -> float:
        first, *others = self.by_thread
        before = first.excess.copy()
        for grid in others:
            grid.excess[:] = before
        total = sum(in_parallel(lambda k: plan_jobs(self.by_thread[k], groups[k], stiffness, reach), len(groups)))
        for grid in others:
            first.excess[:] += grid.excess - before
        return total


class CapacityRelaxation:
    """The Lagrangian relaxation of capacity.

    It leaves out links, limits on waits, assemblies, materials, idle time and the makespan.

    Where a cell is longer than a step of time, it counts with the cheapest start in it, so the bound holds on any grid.
    """

    handles = FLEXIBLE_SHOP | SHARING | DECISIONS
    signed = False  # Prices are never negative.

    def __init__(self, problem: Problem, end: int, first: Prices | None = None, threads: int = 1) -> None:
        """Time is priced up to `end`."""
        setups = least_setups(problem)
        step, most = time_step(problem, setups), _most_cells(problem)
        width = step * -(-(end // step + 1) // (most - 1))
        cells, lag = end // width + 2, (problem.first_lot + np.roll(problem.min_wait, -1)[problem.operation]) // width
        steps = _Steps(setups, problem.duration, np.zeros(len(lag)), lag)
        demand = _demand(problem, is_bound=True)
        self.workers, self.supply = (
            _Workers(_subproblems(problem, width, cells, width - step, steps, demand), threads),
            demand.supply[:, None],
        )
        grid = self.workers.grid  # A steep term multiplies the last digit of a time, though its value may be 0.
        steepest = np.maximum(abs(grid.before), abs(grid.after))
        self._terms = np.abs(grid.constant).sum() + steepest @ (cells + abs(grid.term_time)) / 100
        self.prices = first.on_grid(width, cells - 1) if first else np.zeros((len(self.supply), cells - 1))
        self.prices[np.isin(np.arange(len(self.supply)), demand.row, invert=True)] = 0

    def evaluate(self, prices: Array) -> tuple[float, float, Array]:
        """Return the bound at these prices, the size of the numbers that it was added up from, and a subgradient."""
        workers, grid, count = self.workers, self.workers.grid, len(self.workers.by_thread)
        for each in workers.by_thread:
            each.rate[workers.priced] = prices
            np.cumsum(each.rate[:, :-1], axis=1, out=each.paid[:, 1:])
        grid.excess[:], worth = -self.supply, float((prices * self.supply).sum())
        total = workers.sweep([np.arange(k, len(grid.first_step) - 1, count) for k in range(count)], 0.0, grid.cells)
        size = abs(total) + self._terms + len(grid.start) * worth
        return total - worth, size, grid.excess[workers.priced].copy()


def _planned_steps(problem: Problem, width: float) -> _Steps:
    """A job can start at its release and never wait. It can put off any of its steps by whole cells."""
    setups = SETUP_SHARE * np.array([matrix[:, :-1].mean() if len(matrix) > 1 else 0 for matrix in problem.setups])
    work = problem.duration + problem.own_setup + setups[problem.machine]
    apart = work + np.roll(problem.min_wait - problem.overlap, -1)[problem.operation]
    lead = np.cumsum(apart[: problem.size]) - apart[: problem.size]
    offset = (lead + (problem.release - lead)[problem.job_before < 0][problem.job]) % width
    lag = np.rint((offset[problem.operation] + apart - np.roll(offset, -1)[problem.operation]) / width)
    return _Steps(0 * work, work, offset[problem.operation], lag.clip(0))


def _open_times(problem: Problem, times: Array) -> Array:
    """Return by row of prices for how long all of it has been there by each time."""
    steps = [np.array([[0], [1.0]])] * len(problem.setups)
    for machine, spans in enumerate(problem.calendars.stretches[: len(steps)] if problem.calendars else ()):
        steps[machine] = np.array([spans.ravel()[:-1], np.resize([1.0, 0.0], spans.size - 1)])
    steps += [
        np.array([pool.times, pool.there / pool.units]) for pool in (problem.sharing.pools if problem.sharing else ())
    ]
    changes = [np.append(own[0], max(own[0, -1], times[-1]) + 1) for own in steps]
    return np.array(
        [
            np.interp(times, at, np.append(0, np.cumsum(np.diff(at) * own[1])))
            for at, own in zip(changes, steps, strict=True)
        ]
    )


class MethodOfMultipliers:
    """The method of multipliers: a price rises while its cell is overloaded. It begins at a schedule's starts."""

    def __init__(self, problem: Problem, starts: Array, threads: int, rng: np.random.Generator) -> None:
        self.problem, self.threads, self.rng = problem, threads, rng
        self.end = int(1.2 * starts.max()) + problem.mean_duration
        self.demand = _demand(problem, is_bound=False)
        self.known = Prices(
            self.end / FIRST_CELLS, np.zeros((len(self.demand.supply), 1)), starts, np.arange(problem.size)
        )
        self.rate = (problem.dues.tardiness + problem.dues.flow)[problem.job_after < 0].mean()

        self.is_fine = False

    def refine(self) -> None:
        """Go on, on a grid that is twice as fine."""
        problem, known, width = self.problem, self.known, self.known.width / 2
        cells, relaxed = int(self.end // width) + 2, without_calendars(problem)
        self.workers = workers = _Workers(
            _subproblems(relaxed, width, cells, 0, _planned_steps(problem, width), self.demand), self.threads
        )
        grid, edges = workers.grid, width * np.arange(cells)
        self._open = np.diff(_open_times(problem, edges)) / width * self.demand.supply[:, None]
        grid.excess[:] = -1e12  # Time beyond the grid is never short.
        grid.excess[workers.priced], grid.price[workers.priced] = -self._open, known.on_grid(width, cells - 1)
        grid.start[:], grid.choice[:] = known.starts / width, np.argsort(problem.choices[0])[known.modes]
        workers.sweep([np.arange(len(grid.first_step) - 1)], 0.0, 0)
        self._settle(width)
        self.is_fine = width < FINEST * problem.mean_duration or 2 * cells > _most_cells(problem)

    def spare_more(self) -> Prices:
        self.workers.grid.excess[self.workers.priced] += SPARED * self._open
        self._settle(self.known.width)
        return self.known

    def _settle(self, width: float) -> None:
        workers, grid, counted = self.workers, self.workers.grid, SWEEPS // 3
        price = grid.price[workers.priced]
        prices, starts, outs = np.zeros_like(price), np.zeros_like(grid.start), 0 * grid.is_out
        for sweep in range(SWEEPS):
            stiffness = STIFFNESS * self.rate * width**2 / self.problem.mean_duration * DECAY ** (sweep / SWEEPS)
            # Threads take the jobs of different times, and so seldom meet.
            by_time = np.array_split(np.argsort(grid.start[grid.first_step[:-1]]), len(workers.by_thread))
            workers.sweep([self.rng.permutation(jobs) for jobs in by_time], stiffness, REACH)
            price[:] = np.maximum(0, price + stiffness * grid.excess[workers.priced])
            if sweep >= SWEEPS - counted:
                prices, starts, outs = prices + price, starts + grid.start, outs + grid.is_out
        modes = self.problem.choices[0][grid.choice]
        self.known = Prices(width, prices / (counted * width), starts * (width / counted), modes, 2 * outs > counted)
