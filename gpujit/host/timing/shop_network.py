"""Lays any problem out as a network for the convex-flow timing."""

import dataclasses
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Convex, Kink, Problem, convex_cost, integers, penalty_kinks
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


def build_network(problem: Problem, *, soft_after: bool = False) -> Shop:
    """With `soft_after`, assemblies are steep costs, so that a search need only keep routes and machines acyclic."""
    size, modes, machines, horizon = problem.size, len(problem.operation), len(problem.setups), problem.horizon
    root, ties = size + 2 * machines, _Ties(problem, soft_after)
    nodes = root + 1 + len(ties.slopes)
    node_of = np.append(problem.operation, np.arange(size, nodes))

    pull = np.zeros(2 * nodes + len(ties.arcs), np.int64)
    pull[nodes : nodes + size] = problem.holding
    pull[2 * nodes :] = [arc.pull for arc in ties.arcs]
    ideal_slope = pull[nodes : 2 * nodes] - np.roll(pull[nodes : 2 * nodes], -1)
    pulled, pulled_from_end = [0] * nodes, [0] * nodes
    for tail, head, _, from_end, weight in ties.arcs:
        ideal_slope[head] += weight
        ideal_slope[tail] -= weight
        pulled[tail] += weight
        pulled_from_end[tail] += weight * from_end

    more = [penalty_kinks(problem, mode) for mode in range(modes)]
    for power in problem.powers:
        more[power.mode].append(Kink(power.due, 0))
    costs = [convex_cost(problem, mode, more[mode], horizon) for mode in range(modes)]
    costs += [Convex(0, slope, []) for slope in [0] * machines + [problem.idle_cost] * machines + [0, *ties.slopes]]
    duration = np.append(problem.duration, np.zeros(nodes - size, np.int64))
    holding, waits = [*problem.holding[1:], *[0] * (nodes - size + 1)], [*problem.min_wait[1:].tolist(), 0]

    pieces: list[tuple[int, int, int]] = []
    first_piece, ideal, ideal_cost = [], [], []
    for mode, (node, length, (intercept, slope, kinks)) in enumerate(
        zip(node_of.tolist(), duration.tolist(), costs, strict=True)
    ):
        low = problem.earliest.item(mode) if node < size else 0
        high = 0 if size <= node < size + machines or node == root else horizon if node < size else 2 * horizon
        own = [(low, slope - pulled[node], intercept - pulled_from_end[node] * length)] if low < high else []
        for time, weight in kinks:
            own.append((time, own[-1][1] + weight, own[-1][2] - weight * time))
        balanced = ideal_slope.item(node)
        wanted = balanced + (size + machines <= node < root)  # Machine ends keep out of the way.
        best = next((piece for piece in own if piece[1] >= wanted), (high, *own[-1][1:]) if own else (0, 0, 0))
        held = pulled_from_end[node] * length + (holding[node] and holding[node] * (length + waits[node]))
        ideal.append(best[0])
        ideal_cost.append(best[2] + (best[1] - balanced) * best[0] + held)
        first_piece.append(len(pieces))
        pieces += [*own, (high, STEEP, 0)]
    piece_start, piece_slope, piece_intercept = integers(pieces).T.copy()

    def padded(values: Array, fill: int) -> Array:
        return np.append(np.where(values < 0, fill, values), np.full(nodes - size, fill))

    machine = padded(problem.machine, 0)
    machine[modes : modes + 2 * machines] = np.tile(np.arange(machines), 2)
    width = integers([len(matrix) for matrix in problem.setups])
    family = np.append(problem.family, width[machine[modes:]] - 1)
    offset = integers([0, *accumulate(matrix.size for matrix in problem.setups)])
    bits = id_bits(size, machines, len(problem.lags) + len(problem.after) + int((problem.max_wait < UNBOUNDED).sum()))
    ruled = np.unique(problem.operation[problem.latest < UNBOUNDED])
    extras = _extras(ties.arcs, nodes)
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
        next_mode=problem.next_mode,
        ideal=integers(ideal),
        ideal_cost=integers(ideal_cost),
        first_piece=integers(first_piece),
        job_before=padded(problem.job_before, root),
        job_after=padded(problem.job_after, root),
        wait=padded(problem.min_wait, 0),
        ideal_slope=ideal_slope,
        pull=pull,
        setup=np.concatenate([matrix.ravel() for matrix in problem.setups]),
        piece_start=piece_start,
        piece_slope=piece_slope,
        piece_intercept=piece_intercept,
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
