"""Lays a problem out for the lanes, and makes room for its windows."""

from typing import Any, NamedTuple

import numpy as np

from gpujit.host.features import Feature
from gpujit.host.problem import Problem, integers
from gpujit.host.timing.lanes.costs import LaneScale
from gpujit.host.timing.lanes.sharing import lane_sharing
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.lanes import WIDTH
from gpujit.kernels.compiling.references import table
from gpujit.kernels.shop.lanes import window as rows
from gpujit.kernels.shop.lanes.shared_passes import LOAD_ROWS
from gpujit.kernels.shop.lanes.window import MIX, MOST_SENT, QUANTILE_BITS, QUANTILES, LaneShop, Window

CACHE_LINE = 64


def _calendars(problem: Problem, scale: LaneScale, machines: Any) -> Any:
    """The table of intervals. Machines with the same hours share theirs."""
    if not problem.calendars:
        return None
    parts, firsts, count = [], {}, 0
    for machine, spans in enumerate(problem.calendars.stretches):
        if id(spans) not in firsts:
            opens, worked = spans[:, 0], np.append(0, np.cumsum(spans[:-1, 1] - spans[:-1, 0]))
            inner = np.column_stack([opens, worked, opens - worked])
            parts.append(np.vstack([[-scale.far, -scale.far, 0], inner, [2 * scale.far, 2 * scale.far, 0]]))
            firsts[id(spans)], count = count, count + len(parts[-1])
        machines.first_interval[machine] = firsts[id(spans)]
        machines.last_interval[machine] = firsts[id(spans)] + len(spans)
    intervals = table(rows.Interval, count, scale.cell)
    intervals.opens, intervals.worked, intervals.closed = np.concatenate(parts).T
    return intervals


def setup_table(problem: Problem, cell: type) -> tuple[Array, Array]:
    """All setups; and by mode, where those into its family begin."""
    families = integers([len(matrix) for matrix in problem.setups])
    # Zeros come first, as the setups into nothing; and last, so that a whole register can be read from any row.
    zeros: Array = np.zeros(max(8, families.max()), cell)
    first = len(zeros) + np.cumsum(families**2) - families**2
    setups = np.concatenate([zeros, *(matrix.T.astype(cell, order="C").ravel() for matrix in problem.setups), zeros])
    return setups, first[problem.machine] + problem.family * families[problem.machine]


def counts_setups(problem: Problem) -> bool:
    """Otherwise they only say from when each machine is free."""
    return problem.has(Feature.SETUPS) or (problem.has_setups and bool(problem.machine_costs or problem.sharing))


def lane_shop(problem: Problem, scale: LaneScale) -> LaneShop:
    calendars = len(problem.calendars.stretches if problem.calendars else problem.setups)
    machines, modes = table(rows.Machine, calendars), table(rows.Mode, len(problem.operation), scale.cell)
    own, rates = machines[: len(problem.setups)], problem.machine_rates
    own.families, own.is_unlimited = (
        list(map(len, problem.setups)),
        problem.sharing.is_unlimited if problem.sharing else 0,
    )
    own.idle_cost, own.setup_cost = np.rint(rates.idle * scale.weight), np.rint(rates.setup * scale.weight)
    setups, modes.setups = setup_table(problem, scale.cell)
    modes.operation, modes.machine, modes.duration = problem.operation, problem.machine, problem.duration
    modes.family, modes.own_setup = problem.family, problem.own_setup
    if problem.calendars:
        modes.unbroken = problem.duration * ~problem.calendars.pausable[problem.operation]
    quantiles = -np.log((np.arange(QUANTILES) + 0.5) / QUANTILES) * (1 << QUANTILE_BITS)
    return LaneShop(
        far=scale.far,
        machine_count=len(problem.setups),
        has_setups=counts_setups(problem),
        has_assemblies=bool(problem.after),
        has_max_waits=problem.has(Feature.MAX_WAITS),
        has_machine_costs=problem.has(Feature.IDLE, Feature.MACHINE_COSTS),
        modes=modes,
        choices=problem.choices[0],
        machines=machines,
        intervals=_calendars(problem, scale, machines),
        setups=setups,
        sharing=problem.sharing and lane_sharing(problem, problem.sharing, scale, calendars),
        quantiles=quantiles.astype(np.int32),
    )


class Room(NamedTuple):
    """The most that a window holds of each."""

    operations: int
    ties: int
    edge_terms: int
    terms: int
    lags: int


def lane_rows(count: int, length: int, cell: type) -> Array:
    size = count * length * WIDTH
    memory: Array = np.zeros(size + CACHE_LINE, cell)
    return memory[-memory.ctypes.data % CACHE_LINE // memory.itemsize :][:size].reshape(count, -1)


def empty_windows(shop: LaneShop, room: Room, count: int, *, waiting_pays: bool, keeps_starts: bool) -> Window:
    """Windows whose arrays have a row for each, ready for a `Stack`."""
    size, machines, cell = room.operations, shop.machine_count, shop.setups.dtype.type
    first_start = (size + 1) * keeps_starts
    first_soonest = first_start + size + 1
    first_handover = first_soonest + size * shop.has_max_waits
    time_rows = first_unit = first_handover + 2 * machines + 2
    units, cursors, most_sent = 0, len(shop.machines), WIDTH * MOST_SENT
    if sharing := shop.sharing:
        units, cursors = sharing.units, sharing.calendars
        time_rows += units + LOAD_ROWS + sharing.most_uses + size * sharing.has_loads

    def numbers(length: int, kind: type = cell) -> Array:
        return np.zeros((count, length), kind)

    return Window(
        shop=shop,
        capacity=size,
        waiting_pays=waiting_pays,
        keeps_starts=keeps_starts,
        first_start=first_start,
        first_soonest=first_soonest,
        first_handover=first_handover,
        first_unit=first_unit,
        state=table(rows.State, (count, 1)),
        operations=table(rows.Operation, (count, size), cell),
        ties=numbers(room.ties),
        edges=table(rows.Edge, (count, machines), cell),
        edge_terms=table(rows.Term, (count, room.edge_terms), cell),
        terms=table(rows.Term, (count, room.terms), cell),
        lags=table(rows.Lag, (count, room.lags), cell),
        exits=numbers(size),
        units_free=numbers(units + 1),
        units_needed=numbers(units + 1) - shop.far,
        mix=table(rows.Kind, (count, MIX), cell),
        chance=numbers(1, np.uint64),
        trial=table(rows.Step, (count, size + 1), cell),
        order=numbers(size),
        keys=numbers(size, np.int64),
        placed=table(rows.Placed, (count, size + 1)),
        best=numbers(size),
        gains=numbers(MIX, np.int64),
        work=numbers(MIX, np.int64),
        pressed=numbers(size + 1),
        marks=numbers(time_rows),
        moves=table(rows.Move, (count, WIDTH)),
        sent=table(rows.Sent, (count, most_sent)),
        slots=numbers(size + WIDTH),
        steps=table(rows.Step, (count, size + most_sent), cell),
        costs=lane_rows(count, 1, cell),
        times=lane_rows(count, time_rows, cell),
        setup=lane_rows(count, size * shop.has_setups, cell),
        free=lane_rows(count, machines, cell),
        family=lane_rows(count, machines, cell),
        interval=lane_rows(count, cursors, cell),
        own_times=numbers(time_rows),
        own_setup=numbers(size),
        own_free=numbers(machines),
        own_family=numbers(machines),
        own_interval=numbers(cursors),
    )
