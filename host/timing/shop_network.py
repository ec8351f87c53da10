"""Lays any problem out as a network for the convex-flow timing."""

import dataclasses
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Convex, Kink, Problem, convex_cost, integers, penalty_kinks
from gpujit.kernels.jit import Array
from gpujit.kernels.shop.network import STEEP, Extras, Powers, Shop
from gpujit.kernels.single.timing import UNBOUNDED

SECANT_RATIO = 1.3  # Secants this far apart are within 0.4% of T^1.3, and within 2% of T^2.


class Network(NamedTuple):
    """A shop, and what the host needs besides to score its timings."""

    shop: Shop
    powers: Powers  # the shop's, which on the host are never None
    piece_intercept: Array
    rules: int  # how many operations have a deadline or a fixed start
    rule_node: Array
    rule_latest: Array


class _Arc(NamedTuple):
    tail: int
    head: int
    length: int
    pull: int


def id_bits(operations: int, machines: int, lags: int) -> int:
    return (3 * (operations + 2 * machines + 2 + lags) + operations + 2 * lags).bit_length()


def _extras(arcs: list[_Arc], nodes: int) -> Extras:
    tail, head, length, _ = integers([*arcs, (0, 0, 0, 0)]).T.copy()
    ends = np.append(tail[:-1], head[:-1])
    order = np.argsort(ends, kind="stable")
    first = np.searchsorted(ends[order], np.arange(nodes + 1))
    return Extras(tail, head, length, first, np.append(order % max(len(arcs), 1), 0))


def _powers(problem: Problem, nodes: int) -> Powers:
    terms = sorted(problem.powers)
    node, due = integers([term.operation for term in terms]), integers([term.due for term in terms])
    weight, exponent = np.array([term.weight for term in terms]), np.array([term.exponent for term in terms])
    return Powers(
        len(terms), problem.mean_duration, np.searchsorted(node, np.arange(nodes + 1)), node, due, weight, exponent
    )


def build_network(problem: Problem) -> Network:
    size, machines, horizon = problem.size, len(problem.setups), problem.horizon
    root = size + 2 * machines
    more = [penalty_kinks(problem, operation) for operation in range(size)]
    for power in problem.powers:
        more[power.operation].append(Kink(power.due, 0))
    costs = [convex_cost(problem, operation, more[operation], horizon) for operation in range(size)]
    costs += [Convex(0, 0, [])] * machines + [Convex(0, problem.idle_cost, [])] * machines + [Convex(0, 0, [])]

    arcs = []
    if problem.makespan_cost:
        last = np.flatnonzero(problem.job_after < 0).tolist()
        arcs += [_Arc(node, len(costs), int(problem.duration[node]), 0) for node in last]
        costs.append(Convex(0, problem.makespan_cost, []))
    for tail, head, length, weight in problem.lags:
        # A new node at max(tail + length, head), charged for its distance from head.
        arcs += [_Arc(tail, len(costs), length, 0), _Arc(head, len(costs), 0, weight)]
        costs[head] = costs[head]._replace(slope=costs[head].slope - weight)
        costs.append(Convex(0, weight, []))
    nodes = len(costs)

    pull = np.zeros(2 * nodes + len(arcs), np.int64)
    pull[nodes : nodes + size] = problem.holding
    pull[2 * nodes :] = [arc.pull for arc in arcs]
    ideal_slope = pull[nodes : 2 * nodes] - np.roll(pull[nodes : 2 * nodes], -1)
    for arc in arcs:
        ideal_slope[arc.head] += arc.pull
        ideal_slope[arc.tail] -= arc.pull

    pieces: list[tuple[int, int, int]] = []
    first_piece, ideal, ideal_cost = [], [], 0
    for node, (intercept, slope, kinks) in enumerate(costs):
        low = problem.earliest.item(node) if node < size else 0
        high = 0 if size <= node < size + machines or node == root else horizon if node < size else 2 * horizon
        own = [(low, slope, intercept)] if low < high else []
        for time, weight in kinks:
            own.append((time, own[-1][1] + weight, own[-1][2] - weight * time))
        wanted = ideal_slope.item(node) + (size + machines <= node < root)  # Machine ends keep out of the way.
        best = next((piece for piece in own if piece[1] >= wanted), (high, *own[-1][1:]) if own else (0, 0, 0))
        ideal.append(best[0])
        ideal_cost += best[2] + best[1] * best[0]
        first_piece.append(len(pieces))
        pieces += [*own, (high, STEEP, 0)]
    held = [_Arc(k - 1, k, problem.duration.item(k - 1), cost) for k, cost in enumerate(problem.holding) if cost]
    ideal_cost += sum(arc.pull * (ideal[arc.tail] + arc.length - ideal[arc.head]) for arc in held + arcs)
    piece_start, piece_slope, piece_intercept = integers(pieces).T.copy()

    def padded(values: Array, fill: int) -> Array:
        return np.append(np.where(values < 0, fill, values), np.full(nodes - size, fill))

    machine = padded(np.asarray(problem.machine), 0)
    machine[size:root] = np.tile(np.arange(machines), 2)
    width = integers([len(matrix) for matrix in problem.setups])
    family = np.append(problem.family, width[machine[size:]] - 1)
    offset = integers([0, *accumulate(matrix.size for matrix in problem.setups)])
    bits = id_bits(size, machines, len(problem.lags))
    powers = _powers(problem, nodes)
    shop = Shop(
        operations=size,
        machines=machines,
        nodes=nodes,
        arcs=len(pull),
        id_bits=bits,
        far=1 << (60 - bits),
        idle_cost=problem.idle_cost,
        ideal_cost=ideal_cost,
        machine=machine,
        duration=padded(problem.duration, 0),
        row=offset[machine] + family * width[machine],
        column=family,
        setup=np.concatenate([matrix.ravel() for matrix in problem.setups]),
        job_before=padded(problem.job_before, root),
        job_after=padded(problem.job_after, root),
        ideal=integers(ideal),
        pull=pull,
        ideal_slope=ideal_slope,
        first_piece=integers(first_piece),
        piece_start=piece_start,
        piece_slope=piece_slope,
        extras=_extras(arcs, nodes),
        powers=powers,
    )
    ruled = np.flatnonzero(problem.latest < UNBOUNDED)
    return Network(shop, powers, piece_intercept, len(ruled), ruled, problem.latest[ruled])


def with_secants(problem: Problem) -> Problem:
    """The problem with each power cost replaced by a few of its secants, for a search to steer by."""
    kinks = list(problem.kinks)
    for operation, due, weight, exponent in problem.powers:
        points = [0]
        while due + points[-1] < problem.horizon:
            points.append(max(points[-1] + max(1, problem.mean_duration // 16), int(points[-1] * SECANT_RATIO)))
        slopes = [0] + [round(weight * (b**exponent - a**exponent) / (b - a)) for a, b in pairwise(points)]
        rises = [Kink(due + late, b - a) for late, (a, b) in zip(points, pairwise(slopes), strict=False) if b > a]
        kinks[operation] = kinks[operation] + rises
    return dataclasses.replace(problem, kinks=kinks, powers=[])
