"""Lays any problem out as a network for the convex-flow timing."""

import dataclasses
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from gpujit.host.costs import Pieces, cost_rows, pieces_of
from gpujit.host.problem import Problem, integers
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.shop.network import STEEP, Extras, Overlaps, Powers, Rules, Shop
from gpujit.kernels.single.timing import UNBOUNDED

SECANT_RATIO = 1.3  # Secants this far apart are within 0.4% of T^1.3, and within 2% of T^2.


class Arc(NamedTuple):
    tail: int
    head: int
    length: int
    from_end: int = 0
    pull: int = 0


def id_bits(operations: int, machines: int, lags: int) -> int:
    """Return how many bits a node's or an arc's number takes. `lags` counts links, assemblies and limits on waits."""
    return (3 * (operations + 2 * machines + 2 + lags) + operations + 2 * lags).bit_length()


def _extras(arcs: list[Arc], nodes: int) -> Extras:
    tail, head, length, from_end, _ = integers([*arcs, (0,) * 5]).T.copy()
    ends = np.append(tail[:-1], head[:-1])
    order = np.argsort(ends, kind="stable")
    first = np.searchsorted(ends[order], np.arange(nodes + 1))
    return Extras(tail, head, length, from_end, first, np.append(order % max(len(arcs), 1), 0))


def _powers(problem: Problem, modes: int) -> Powers | None:
    if not problem.powers:
        return None
    mode, due, weight, exponent = map(np.array, zip(*sorted(problem.mode_powers), strict=True))
    first = np.searchsorted(mode, np.arange(modes + 1))
    return Powers(len(mode), problem.mean_duration, first, mode, due, weight.astype(float), exponent.astype(float))


class _Ties:
    """The arcs beyond routes and machines, and the slopes of the nodes that they add."""

    def __init__(self, problem: Problem, soft_after: bool, arcs: Sequence[Arc]) -> None:
        self.first_node = problem.size + 2 * len(problem.setups) + 1
        self.arcs = list(arcs)
        self.slopes: list[int] = []
        self.ruled: list[int] = []  # the arcs whose slack breaks a hard rule
        if problem.makespan_cost:
            self.arcs += [
                Arc(node, self.first_node, 0, 1, 0) for node in np.flatnonzero(problem.job_after < 0).tolist()
            ]
            self.slopes.append(problem.makespan_cost)
        for tail, head, length, weight in problem.lags:
            self._charge((tail, length, 0), (head, 0), weight)
        for node in problem.limited.tolist():
            self._charge((node, -problem.max_wait.item(node), 0), (node - 1, 1), problem.penalty)
            self.ruled.append(len(self.arcs) - 1)
        for tail, head in problem.after:
            if soft_after:
                self._charge((tail, 0, 1), (head, 0), problem.penalty)
                self.ruled.append(len(self.arcs) - 1)
            else:
                self.arcs.append(Arc(tail, head, 0, 1, 0))

    def _charge(self, late: tuple[int, int, int], early: tuple[int, int], weight: int) -> None:
        """Add a new node at the later of two times, charged for its distance from the second."""
        node = self.first_node + len(self.slopes)
        self.arcs += [Arc(late[0], node, *late[1:], 0), Arc(early[0], node, 0, early[1], weight)]
        self.slopes.append(weight)


def _node_pieces(problem: Problem, ties: _Ties, node_of: Array, pulled: Array, pulled_from_end: Array) -> Pieces:
    """Return the costs of all modes and other nodes. The pull of each further arc counts at its tail."""
    size, machines, every = problem.size, len(problem.setups), np.arange(len(node_of))
    root, others = size + 2 * machines, np.zeros(len(pulled) - size, np.int64)
    slope = np.append(
        0 * problem.operation, integers([0] * machines + problem.machine_rates.idle.tolist() + [0, *ties.slopes])
    )
    slope, from_end = slope - (pulled - pulled_from_end)[node_of], -pulled_from_end[node_of]
    linear = cost_rows(every, 0, slope, slope).plus(
        cost_rows(every, -np.append(problem.duration, others), from_end, from_end)
    )
    mode, due = integers([each[:2] for each in problem.mode_powers]).reshape(-1, 2).T
    curved = cost_rows(mode, due, 0, 0)
    low = np.append(problem.earliest, others) + problem.makespan_floor * (node_of == root + 1)
    high = np.where(
        node_of < size, problem.horizon, 2 * problem.horizon * ((node_of >= size + machines) & (node_of != root))
    )
    costs = problem.on_modes(problem.held).plus(problem.penalties, curved, linear.where(linear.after != 0))
    return pieces_of(costs, low, high)


def build_network(problem: Problem, *, soft_after: bool = False, arcs: Sequence[Arc] = ()) -> Shop:
    """Lay a problem out as a network.

    With `soft_after`, assemblies are steep costs, so that a search need only keep routes and machines acyclic.

    `arcs` are further hard rules.
    """
    size, modes, machines = problem.size, len(problem.operation), len(problem.setups)
    root, ties = size + 2 * machines, _Ties(problem, soft_after, arcs)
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

    is_end = (size + machines <= node_of) & (node_of < root)
    pieces, balanced = _node_pieces(problem, ties, node_of, pulled, pulled_from_end), ideal_slope[node_of]
    overlaps = None
    if problem.lots:  # Holding costs and limits on waits count from the end of the first lot.
        overlaps = Overlaps(of_nodes(problem.lots.rest), of_nodes(problem.lots.early), 0 * extras.tail)
        overlaps.from_lot[ties.ruled[: len(problem.limited)]] = 1
        from_lot = problem.penalty * np.isin(node_of, problem.limited - 1)
        pieces.intercept[:] += ((next_holding[node_of] + from_lot) * overlaps.rest)[pieces.owner] * (
            pieces.slope != STEEP
        )
        held -= from_lot * overlaps.rest
    ideal = pieces.reaching(balanced + is_end)  # Machine ends keep out of the way.
    ideal_cost = pieces.cost_at_start(ideal) - balanced * pieces.start[ideal]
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
    bits = id_bits(size, machines, len(problem.lags) + len(problem.after) + len(problem.limited) + len(arcs))
    rates = problem.machine_rates
    ruled = np.unique(problem.operation[problem.latest < UNBOUNDED])
    return Shop(
        operations=size,
        modes=modes,
        machines=machines,
        nodes=nodes,
        arcs=len(pull),
        id_bits=bits,
        far=1 << (60 - bits),
        has_machine_costs=bool(problem.idle_cost or problem.machine_costs),
        move_edits=max(9, 5 + int(np.diff(extras.first[: size + 1]).max())),
        operation=node_of,
        machine=machine,
        duration=duration,
        row=offset[machine] + family * width[machine],
        column=family,
        own_setup=padded(problem.own_setup, 0),
        closed_by_end=by_mode(problem.stretched.closed_by_end if problem.stretched else None),
        first_wait=by_mode(problem.first_wait),
        idle_cost=rates.idle[machine],
        setup_cost=rates.setup[machine],
        own_fee=by_mode(rates.setup[problem.machine] * rates.own_setup + rates.processing),
        first_rebate=by_mode(rates.setup[problem.machine] * rates.unpaid),
        next_mode=problem.next_mode,
        ideal=pieces.start[ideal],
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
        overlaps=overlaps,
    )


def with_secants(problem: Problem, ratio: float = SECANT_RATIO) -> Problem:
    """Return the problem with each power cost replaced by a few of its secants, for a search to steer by."""
    if not problem.powers:
        return problem
    rows = []
    for node, due, weight, exponent in problem.powers:
        points = [0]
        while due + points[-1] < problem.horizon + problem.duration[node]:
            points.append(max(points[-1] + max(1, problem.mean_duration // 16), int(points[-1] * ratio)))
        slopes = [0] + [round(weight * (b**exponent - a**exponent) / (b - a)) for a, b in pairwise(points)]
        rows += [(node, due + late, b - a) for late, (a, b) in zip(points, pairwise(slopes), strict=False) if b > a]
    owner, time, rise = integers(rows).reshape(-1, 3).T
    return dataclasses.replace(problem, costs=problem.costs.plus(cost_rows(owner, time, 0, rise, 0)), powers=[])


def without_ties(problem: Problem) -> Problem:
    """Return the network for a search that keeps assemblies and waits itself, and reads each mode's own cost."""
    return dataclasses.replace(problem, after=[], lags=[], max_wait=np.full(problem.size, UNBOUNDED))
