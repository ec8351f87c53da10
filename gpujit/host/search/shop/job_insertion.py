"""Annealing for shops with limits on waits, where most changes to one machine's order are infeasible.

A *train* is a stretch of a route that max_wait ties together. Trains are inserted one by one, each at the first times
that fit between those already there (compare Bürgy & Gröflin 2013). The search is over their order, and over the time
before which each may not start.
"""

import math
from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.search.shop.rough_timing import Rough, new_rough
from gpujit.kernels.chance import below, new_state, uniform
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE
from gpujit.kernels.shop.network import Shop, machine_lag
from gpujit.kernels.shop.node_cost import linear_cost
from gpujit.kernels.single.timing import UNBOUNDED


class Insertion(NamedTuple):
    trains: int
    aims: bool  # whether starting later can pay
    chance: Array
    first: Array  # by job: its first operation
    wanted: Array  # by operation: when it would like to start
    order: Array  # of jobs: a job's k-th mention is its k-th train
    target: Array  # by operation: a train that begins with it starts no earlier
    next: Array  # by job: its first operation that is not yet placed
    before: Array
    after: Array
    least_end: Array
    best_time: Array
    best_mode: Array
    scores: Array  # the current one and the best


@device
def _gap_for(shop: Shop, rough: Rough, state: Insertion, mode: int, start: int) -> tuple[int, int]:
    """The first start from `start` on that fits on a mode's machine, and the node before it."""
    behind = rough.last[shop.machine[mode]]
    while behind < shop.operations and rough.time[behind] > start:
        behind = state.before[behind]
    while True:
        start = max(start, rough.time[behind] + machine_lag(shop, rough.mode[behind], mode))
        ahead = state.after[behind]
        if ahead >= shop.operations or start + machine_lag(shop, mode, rough.mode[ahead]) <= rough.time[ahead]:
            return start, behind
        behind = ahead


@device
def _place(shop: Shop, rough: Rough, state: Insertion, node: int, ready: int) -> None:
    """Insert an operation in the mode that ends first."""
    mode, end, chosen = node, UNBOUNDED, (node, 0, 0)
    for _ in range(rough.choices.number[node]):
        start = max(ready, rough.choices.earliest[mode], state.least_end[node] - shop.duration[mode])
        latest = shop.rules.latest[mode] if rough.choices.later[mode] >= 0 else UNBOUNDED
        if start <= latest and start + shop.duration[mode] < end:
            start, behind = _gap_for(shop, rough, state, mode, start)
            # One that is too late for its last stretch is taken only if nothing else fits.
            rank = start + shop.duration[mode] + rough.horizon * (start > shop.rules.latest[mode])
            if start <= latest and rank < end:
                end, chosen = rank, (mode, start, behind)
        mode = shop.next_mode[mode]
    mode, start, behind = chosen
    rough.mode[node], rough.time[node], rough.end[node] = mode, start, start + shop.duration[mode]
    state.before[node], state.after[node] = behind, state.after[behind]
    state.before[state.after[behind]] = state.after[behind] = rough.last[shop.machine[mode]] = node


@device
def _remove(shop: Shop, rough: Rough, state: Insertion, node: int) -> None:
    before, after = state.before[node], state.after[node]
    state.after[before], state.before[after], rough.last[shop.machine[rough.mode[node]]] = after, before, before


@device
def _insert_train(shop: Shop, rough: Rough, state: Insertion, first: int) -> tuple[int, int]:
    """Returns the operation after the train, and by how much its rules are broken."""
    ties, node, strict, broken = rough.ties, first, True, 0
    while node == first or (node < shop.operations and ties.max_wait[node] < UNBOUNDED):
        ready = max(rough.end[shop.job_before[node]] + shop.wait[node], state.target[node] * (node == first))
        for part in range(ties.first_part[node], ties.first_part[node + 1]):
            ready, broken = max(ready, rough.end[ties.parts[part]]), broken + (rough.end[ties.parts[part]] < 0)
        _place(shop, rough, state, node, ready)
        excess = rough.time[node] - rough.end[node - 1] - ties.max_wait[node] if node > first else 0
        if excess <= 0 or not strict:
            node, broken = node + 1, broken + max(0, excess)
            continue
        _remove(shop, rough, state, node)
        node -= 1
        _remove(shop, rough, state, node)
        state.least_end[node] = rough.end[node] + excess
        if state.least_end[node] > rough.horizon:  # It is in its own way.
            strict, state.least_end[node] = False, 0
            while node > first:
                node -= 1
                _remove(shop, rough, state, node)
                state.least_end[node] = 0
    return node, broken


@outlined
def _decode(shop: Shop, rough: Rough, state: Insertion, cutoff: int) -> int:
    """The cost of the order's schedule; NO_MOVE once it must exceed `cutoff`."""
    for machine in range(shop.machines):
        start = rough.last[machine] = shop.operations + machine
        state.after[start], rough.mode[start] = start + shop.machines, shop.modes + machine
    for node in range(shop.operations):
        rough.end[node], state.least_end[node] = -1, 0
    for k in range(state.trains):
        state.next[state.order[k]] = state.first[state.order[k]]
    cost = makespan = 0
    for k in range(state.trains):
        first = state.next[state.order[k]]
        state.next[state.order[k]], broken = _insert_train(shop, rough, state, first)
        cost += rough.ties.penalty * min(broken, rough.horizon)
        for node in range(first, state.next[state.order[k]]):
            cost += linear_cost(shop, rough.mode[node], min(rough.time[node], rough.horizon))
            makespan = max(makespan, rough.end[node])
        if not state.aims and cost + rough.makespan_cost * makespan > cutoff:
            return NO_MOVE
    return cost + rough.makespan_cost * makespan


@device
def _shift(order: Array, source: int, target: int, swap: bool) -> None:
    job, step = order[source], 1 if target > source else -1
    for k in range(source, source if swap else target, step):
        order[k] = order[k + step]
    order[source] = order[target] if swap else order[source]
    order[target] = job


@compiled
def _anneal(shop: Shop, rough: Rough, state: Insertion, heat: float, moves: int) -> None:
    chance, scores = state.chance, state.scores
    for _ in range(moves):
        i, swap = below(chance, state.trains), below(chance, 3) == 0
        j = (
            min(max(i + below(chance, 31) - 15, 0), state.trains - 1)
            if state.trains > 15
            else below(chance, state.trains)
        )
        node = state.first[state.order[i]]
        target, cutoff = state.target[node], NO_MOVE
        if scores[0] == NO_MOVE:
            j = i
        else:
            cutoff = scores[0] + int(min(-heat * scores[1] * math.log(uniform(chance)), INFEASIBLE))
            if state.aims and below(chance, 3) == 0:
                j = i if below(chance, 2) else j
                reach = (1 + 4 * shop.duration[node]) << below(chance, 3)
                state.target[node] = (state.wanted[node] - int(reach * uniform(chance) ** 2)) * (below(chance, 5) > 0)
        _shift(state.order, i, j, swap)
        cost = _decode(shop, rough, state, cutoff)
        if cost > cutoff:
            _shift(state.order, j, i, swap)
            state.target[node] = target
            continue
        scores[0] = cost
        if cost < scores[1]:
            scores[1] = cost
            for k in range(shop.operations):
                state.best_time[k], state.best_mode[k] = rough.time[k], rough.mode[k]


class JobInserter:
    """One thread's annealing. The shop has none of the problem's ties. Temperatures are shares of the best cost."""

    def __init__(self, problem: Problem, shop: Shop, rng: np.random.Generator) -> None:
        self.problem, self.shop, self.rough = problem, refer(shop), new_rough(problem, shop)
        self.leads = problem.max_wait == UNBOUNDED  # the operations that begin a train
        aims = any(problem.holding) or any(weight < 0 for kinks in problem.kinks for _, weight in kinks)
        wanted = np.minimum(problem.dues.closes - problem.first_duration, problem.horizon).astype(np.int64)
        wanted *= problem.dues.earliness > 0
        fixed = int(self.leads.sum()), aims, new_state(rng), np.flatnonzero(problem.job_before < 0), wanted
        self.state = refer(Insertion._make([*fixed, *np.zeros((8, shop.nodes), np.int64), np.zeros(2, np.int64)]))

    def restart(self, sequence: Array) -> None:
        nodes = self.problem.operation[self.problem.in_route_order(sequence)]
        nodes = nodes[np.argsort(~self.problem.is_fixed[nodes], kind="stable")]
        self.state.order[: self.state.trains] = self.problem.job[nodes[self.leads[nodes]]]
        self.state.target[:], self.state.scores[:] = 0, NO_MOVE
        _anneal(self.shop, self.rough, self.state, 0.0, 1)

    def run(self, hot: float, cold: float, work: int) -> int:
        size = self.problem.size
        moves = 1 + work // (size * (1 + self.state.trains // 6) * (1 + self.shop.modes // size // 4))
        _anneal(self.shop, self.rough, self.state, (hot + cold) / 2, moves)
        return moves

    @property
    def best_score(self) -> int:
        return int(self.state.scores[1])

    @property
    def best(self) -> Array:
        size = self.problem.size
        modes = self.state.best_mode[:size]
        return self.problem.sequence_by(2 * self.state.best_time[:size] + self.problem.duration[modes], modes=modes)
