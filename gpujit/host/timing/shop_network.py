"""Lays any problem out as a network for the convex-flow timing."""

import dataclasses
from itertools import accumulate, chain, pairwise
from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Kink, Problem, integers
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.shop.network import STEEP, Extras, Powers, Rules, Shop
from gpujit.kernels.single.timing import UNBOUNDED

SECANT_RATIO = 1.3  # Secants this far apart are within 0.4% of T^1.3, and within 2% of T^2.


class _Arc(NamedTuple):
    tail: int
    head: int
    length: int
    from_end: int
    pull: int


def id_bits(operations: int, machines: int, lags: int) -> int:
    """`lags` counts links, assemblies and limits on waits."""
    return (3 * (operations + 2 * machines + 2 + lags) + operations + 2 * lags).bit_length()


def _extras(arcs: list[_Arc], nodes: int) -> Extras:
    tail, head, length, from_end, _ = integers([*arcs, (0,) * 5]).T.copy()
    ends = np.append(tail[:-1], head[:-1])
    order = np.argsort(ends, kind="stable")
    first = np.searchsorted(ends[order], np.arange(nodes + 1))
    return Extras(tail, head, length, from_end, first, np.append(order % max(len(arcs), 1), 0))


def _powers(problem: Problem, modes: int) -> Powers | None:
    if not problem.powers:
        return None
    mode, due, weight, exponent = map(np.array, zip(*sorted(problem.powers), strict=True))
    first = np.searchsorted(mode, np.arange(modes + 1))
    return Powers(len(mode), problem.mean_duration, first, mode, due, weight.astype(float), exponent.astype(float))


class _Ties:
    """The arcs beyond routes and machines, and the slopes of the nodes that they add."""

    def __init__(self, problem: Problem, soft_after: bool) -> None:
        self.first_node = problem.size + 2 * len(problem.setups) + 1
        self.arcs: list[_Arc] = []
        self.slopes: list[int] = []
        self.ruled: list[int] = []  # the arcs whose slack breaks a hard rule
        if problem.makespan_cost:
            self.arcs += [
                _Arc(node, self.first_node, 0, 1, 0) for node in np.flatnonzero(problem.job_after < 0).tolist()
            ]
            self.slopes.append(problem.makespan_cost)
        for tail, head, length, weight in problem.lags:
            self._charge((tail, length, 0), (head, 0), weight)
        for node in np.flatnonzero(problem.max_wait < UNBOUNDED).tolist():
            self._charge((node, -problem.max_wait.item(node), 0), (node - 1, 1), problem.penalty)
            self.ruled.append(len(self.arcs) - 1)
        for tail, head in problem.after:
            if soft_after:
                self._charge((tail, 0, 1), (head, 0), problem.penalty)
                self.ruled.append(len(self.arcs) - 1)
            else:
                self.arcs.append(_Arc(tail, head, 0, 1, 0))

    def _charge(self, late: tuple[int, int, int], early: tuple[int, int], weight: int) -> None:
        """A new node at the later of two times, charged for its distance from the second."""
        node = self.first_node + len(self.slopes)
        self.arcs += [_Arc(late[0], node, *late[1:], 0), _Arc(early[0], node, 0, early[1], weight)]
        self.slopes.append(weight)


class _Pieces(NamedTuple):
    """The linear pieces of all modes' costs, in order. Each mode's last one is STEEP."""

    first: Array  # by mode
    start: Array
    slope: Array
    intercept: Array


def _rising_kinks(problem: Problem, intercept: Array, slope: Array) -> tuple[Array, Array, Array]:
    """Modes, times and weights, by mode and time. All else of the kinks goes into `intercept` and `slope`."""
    ruled, powers = np.flatnonzero(problem.latest < UNBOUNDED), integers([each[:2] for each in problem.powers])
    own = np.fromiter(chain.from_iterable(chain.from_iterable(problem.kinks)), np.int64).reshape(-1, 2).T
    owners = np.repeat(np.arange(len(problem.kinks)), integers(list(map(len, problem.kinks))))
    mode = np.concatenate([owners, ruled, powers.ravel()[::2]])
    time = np.concatenate([own[0], problem.latest[ruled], powers.ravel()[1::2]])
    weight = np.concatenate([own[1], np.full(len(ruled), problem.penalty), np.zeros(len(powers), np.int64)])
    is_past = time <= problem.earliest[mode]
    linear = np.minimum(weight, 0) + abs(weight) * is_past
    np.add.at(slope, mode, linear)
    np.add.at(intercept, mode, -linear * time)
    order = np.lexsort((time, mode))
    order = order[~is_past[order] & (time[order] < problem.horizon)]
    mode, time = mode[order], time[order]
    last = np.flatnonzero(np.diff(mode, append=-1) | np.diff(time, append=0))
    return mode[last], time[last], np.diff(np.cumsum(abs(weight[order]))[last], prepend=0)


def _pieces(problem: Problem, low: Array, high: Array, intercept: Array, slope: Array) -> _Pieces:
    """The arguments go by mode, without the problem's kinks. A mode with no room between its bounds has none."""
    mode, time, weight = _rising_kinks(problem, intercept, slope)
    counts = (low < high) + np.bincount(mode, minlength=len(low)) + 1
    first, owner = np.cumsum(counts) - counts, np.repeat(np.arange(len(low)), counts)
    start, rise = low[owner], np.zeros(len(owner), np.int64)
    places = first[mode] + 1 + np.arange(len(mode)) - np.searchsorted(mode, mode)
    start[places], rise[places] = time, weight
    risen, lost = np.cumsum(rise), np.cumsum(rise * start)  # These may wrap; their differences are right.
    pieces = _Pieces(first, start, (slope - risen[first])[owner] + risen, (intercept + lost[first])[owner] - lost)
    last = first + counts - 1
    pieces.start[last], pieces.slope[last], pieces.intercept[last] = high, STEEP, 0
    return pieces


def _ideal_times(pieces: _Pieces, wanted: Array, balanced: Array) -> tuple[Array, Array]:
    """By mode: the first time with the `wanted` slope, and the cost there less the `balanced` slope."""
    owner = np.repeat(np.arange(len(wanted)), np.diff(pieces.first, append=len(pieces.start)))
    found = pieces.first + np.bincount(owner[pieces.slope < wanted[owner]], minlength=len(wanted))
    time, line = pieces.start[found], np.maximum(found - (pieces.slope[found] == STEEP), pieces.first)
    cost = pieces.intercept[line] + (pieces.slope[line] - balanced) * time
    return time, np.where(pieces.slope[line] == STEEP, 0, cost)


def build_network(problem: Problem, *, soft_after: bool = False) -> Shop:
    """With `soft_after`, assemblies are steep costs, so that a search need only keep routes and machines acyclic."""
    size, modes, machines, horizon = problem.size, len(problem.operation), len(problem.setups), problem.horizon
    root, ties = size + 2 * machines, _Ties(problem, soft_after)
    nodes = root + 1 + len(ties.slopes)
    node_of, extras = np.append(problem.operation, np.arange(size, nodes)), _extras(ties.arcs, nodes)

    def of_nodes(values: object) -> Array:
        return np.append(integers(values), np.zeros(nodes - size, np.int64))

    holding, tails, heads = of_nodes(problem.holding), extras.tail[:-1], extras.head[:-1]
    pull = np.concatenate([np.zeros(nodes, np.int64), holding, integers([arc.pull for arc in ties.arcs])])
    pulled, pulled_from_end, pushed = np.zeros((3, nodes), np.int64)
    np.add.at(pulled, tails, pull[2 * nodes :])
    np.add.at(pulled_from_end, tails, pull[2 * nodes :] * extras.from_end[:-1])
    np.add.at(pushed, heads, pull[2 * nodes :])
    next_holding, duration = np.roll(holding, -1), of_nodes(problem.duration)
    ideal_slope, held = holding - next_holding + pushed - pulled, (next_holding + pulled_from_end)[node_of] * duration

    own_slope = np.append(problem.slope, [0] * machines + [problem.idle_cost] * machines + [0, *ties.slopes])
    slope = own_slope.astype(np.int64) + (holding - next_holding - pulled)[node_of]
    is_end = (size + machines <= node_of) & (node_of < root)
    low = of_nodes(problem.earliest) + problem.makespan_floor * (node_of == root + 1)
    high = np.where(node_of < size, horizon, 2 * horizon * (is_end | (node_of > root)))
    pieces = _pieces(problem, low, high, of_nodes(problem.constant) - held, slope)
    balanced = ideal_slope[node_of]
    ideal, ideal_cost = _ideal_times(pieces, balanced + is_end, balanced)  # Machine ends keep out of the way.
    ideal_cost += held + (next_holding * np.roll(of_nodes(problem.min_wait), -1))[node_of]

    def padded(values: Array, fill: int) -> Array:
        return np.append(np.where(values < 0, fill, values), np.full(nodes - size, fill))

    def by_mode(values: Array | None) -> Array:
        return np.zeros(len(node_of), np.int64) if values is None else padded(values, 0)

    machine = padded(problem.machine, 0)
    machine[modes : modes + 2 * machines] = np.tile(np.arange(machines), 2)
    width = integers([len(matrix) for matrix in problem.setups])
    family = np.append(problem.family, width[machine[modes:]] - 1)
    offset = integers([0, *accumulate(matrix.size for matrix in problem.setups)])
    bits = id_bits(size, machines, len(problem.lags) + len(problem.after) + int((problem.max_wait < UNBOUNDED).sum()))
    ruled = np.unique(problem.operation[problem.latest < UNBOUNDED])
    return Shop(
        operations=size,
        modes=modes,
        machines=machines,
        nodes=nodes,
        arcs=len(pull),
        id_bits=bits,
        far=1 << (60 - bits),
        idle_cost=problem.idle_cost,
        move_edits=max(9, 5 + int(np.diff(extras.first[: size + 1]).max())),
        operation=node_of,
        machine=machine,
        duration=duration,
        row=offset[machine] + family * width[machine],
        column=family,
        own_setup=padded(problem.own_setup, 0),
        closed_by_end=by_mode(problem.closed_by_end),
        first_wait=by_mode(problem.first_wait),
        next_mode=problem.next_mode,
        ideal=ideal,
        ideal_cost=ideal_cost,
        first_piece=pieces.first,
        job_before=padded(problem.job_before, root),
        job_after=padded(problem.job_after, root),
        wait=padded(problem.min_wait, 0),
        ideal_slope=ideal_slope,
        pull=pull,
        setup=np.concatenate([matrix.ravel() for matrix in problem.setups]),
        piece_start=pieces.start,
        piece_slope=pieces.slope,
        piece_intercept=pieces.intercept,
        rules=Rules(len(ruled), ruled, problem.latest, len(ties.ruled), 2 * nodes + integers(ties.ruled)),
        extras=extras,
        powers=_powers(problem, len(node_of)),
    )


def with_secants(problem: Problem, ratio: float = SECANT_RATIO) -> Problem:
    """The problem with each power cost replaced by a few of its secants, for a search to steer by."""
    if not problem.powers:
        return problem
    kinks = list(problem.kinks)
    for mode, due, weight, exponent in problem.powers:
        points = [0]
        while due + points[-1] < problem.horizon:
            points.append(max(points[-1] + max(1, problem.mean_duration // 16), int(points[-1] * ratio)))
        slopes = [0] + [round(weight * (b**exponent - a**exponent) / (b - a)) for a, b in pairwise(points)]
        rises = [Kink(due + late, b - a) for late, (a, b) in zip(points, pairwise(slopes), strict=False) if b > a]
        kinks[mode] = kinks[mode] + rises
    return dataclasses.replace(problem, kinks=kinks, powers=[])


def without_ties(problem: Problem) -> Problem:
    """For a search that keeps assemblies and waits in its own way, and reads each mode's cost on its own."""
    return dataclasses.replace(problem, after=[], lags=[], max_wait=np.full(problem.size, UNBOUNDED))
