"""Lays a problem out for the lanes, and makes room for its windows."""

from typing import NamedTuple

import numpy as np

from gpujit.host.features import Feature
from gpujit.host.problem import Problem, integers
from gpujit.host.timing.lanes.costs import LaneScale
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.lanes import WIDTH
from gpujit.kernels.compiling.references import table
from gpujit.kernels.shop.lanes import window as rows
from gpujit.kernels.shop.lanes.open_time import interval_table
from gpujit.kernels.shop.lanes.window import MIX, MOST_SENT, QUANTILE_BITS, QUANTILES, LaneShop, Window

CACHE_LINE = 64


def setup_table(problem: Problem, cell: type) -> tuple[Array, Array]:
    """Return all setups; and by mode, where those into its family begin."""
    families = integers([len(matrix) for matrix in problem.setups])
    # Zeros come first, as the setups into nothing; and last, so that a whole register can be read from any row.
    zeros: Array = np.zeros(max(8, families.max()), cell)
    first = len(zeros) + np.cumsum(families**2) - families**2
    setups = np.concatenate([zeros, *(matrix.T.astype(cell, order="C").ravel() for matrix in problem.setups), zeros])
    return setups, first[problem.machine] + problem.family * families[problem.machine]


def counts_setups(problem: Problem) -> bool:
    """Return whether the lanes must look setups up. Otherwise those only say from when each machine is free."""
    return problem.has(Feature.SETUPS) or (problem.has_setups and bool(problem.machine_costs or problem.sharing))


def lane_shop(problem: Problem, scale: LaneScale) -> LaneShop:
    machines, modes = table(rows.Machine, len(problem.setups)), table(rows.Mode, len(problem.operation), scale.cell)
    rates, intervals = problem.machine_rates, None
    machines.families = list(map(len, problem.setups))
    machines.is_unlimited = problem.sharing.is_unlimited if problem.sharing else 0
    machines.idle_cost, machines.setup_cost = np.rint(rates.idle * scale.weight), np.rint(rates.setup * scale.weight)
    setups, modes.setups = setup_table(problem, scale.cell)
    modes.operation, modes.machine, modes.duration = problem.operation, problem.machine, problem.duration
    modes.family, modes.own_setup = problem.family, problem.own_setup
    modes.processing_cost = np.rint(rates.processing * scale.weight)
    if problem.calendars:
        listed = interval_table(problem.calendars.stretches[: len(machines)], scale.far, scale.cell)
        intervals, machines.first_interval, machines.last_interval = listed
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
        intervals=intervals,
        setups=setups,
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
    """Return windows whose arrays have a row for each, ready for a `Stack`."""
    size, machines, cell = room.operations, shop.machine_count, shop.setups.dtype.type
    first_start = (size + 1) * keeps_starts
    first_soonest = first_start + size + 1
    first_handover = first_soonest + size * shop.has_max_waits
    time_rows = first_handover + 2 * machines + 2
    most_sent = WIDTH * MOST_SENT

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
        state=table(rows.State, (count, 1)),
        operations=table(rows.Operation, (count, size), cell),
        ties=numbers(room.ties),
        edges=table(rows.Edge, (count, machines), cell),
        edge_terms=table(rows.Term, (count, room.edge_terms), cell),
        terms=table(rows.Term, (count, room.terms), cell),
        lags=table(rows.Lag, (count, room.lags), cell),
        exits=numbers(size),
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
        interval=lane_rows(count, machines, cell),
        own_times=numbers(time_rows),
        own_setup=numbers(size),
        own_free=numbers(machines),
        own_family=numbers(machines),
        own_interval=numbers(machines),
    )
