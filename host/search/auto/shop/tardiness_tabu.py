"""Tabu search for weighted tardiness in a job shop.

Each step takes the best move on the critical path of one late job. A move is bounded from the longest paths to every
job's end (as in González et al. 2012), and only those that could be the best are timed. Each lane follows the paths to
one job's end.
"""

from typing import NamedTuple

import numpy as np

from gpujit.host.costs import Costs
from gpujit.host.problem import Problem
from gpujit.host.search.auto.shop.orders import (
    GAINED,
    LEAST,
    STEP,
    TENURE,
    BlockMove,
    State,
    critical_path,
    forbid_return,
    head_behind,
    is_tabu,
    link_all,
    list_block_moves,
    may_make_cycle,
    new_search_state,
    relink,
    retime,
    shifted,
    take_past,
)
from gpujit.host.timing.lanes.costs import NARROW_FAR, WIDE_FAR
from gpujit.host.timing.lanes.layout import lane_rows
from gpujit.kernels.chance import below, uniform
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.lanes import WIDTH, all_lanes, among, fetch, larger, store, where
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.shop.network import Shop, machine_lag

DEADLINE_WEIGHT = 30  # times the greatest other


class Dues(NamedTuple):
    """Costs `weight * max(0, start - time)` of some operations' starts."""

    size: int
    rows: int  # of lanes, for that many
    node: Array
    time: Array
    weight: Array
    start: Array
    first: Array  # by node, and one more: where its own begin
    reach: Array  # by node and due date: the longest path from the one to the other
    through: Array  # scratch, by due date


def dues_of(problem: Problem) -> Costs:
    """Return the due dates by operation, with the hard rules."""
    costs = problem.on_modes(problem.priced)
    weight = min(problem.penalty, DEADLINE_WEIGHT * int(costs.after.max(initial=1)))
    rules = problem.penalties._replace(after=np.minimum(problem.penalties.after, weight))
    costs = costs._replace(time=costs.time * costs.bends).plus(rules)
    return costs.where(np.argsort(costs.owner, kind="stable"))


@device
def _cost(state: State, dues: Dues) -> int:
    cost = 0
    for k in range(dues.size):
        cost += dues.weight[k] * max(0, state.head[dues.node[k]] - dues.time[k])
    return cost


@outlined
def _measure_paths(shop: Shop, state: State, dues: Dues, last: int) -> None:
    lanes, reach, rows = all_lanes(), dues.reach, dues.rows
    for place in range(last, -1, -1):
        node = state.order[place]
        after, job_after = state.after[node], shop.job_after[node]
        for row in range(rows):
            by_job = fetch(lanes, reach, job_after * rows + row) + shop.duration[node]
            store(
                lanes,
                reach,
                node * rows + row,
                larger(by_job, fetch(lanes, reach, after * rows + row) + state.lag[after]),
            )
        for own in range(dues.first[node], dues.first[node + 1]):
            reach[node * rows * WIDTH + own] = 0
    for k in range(dues.size):
        dues.start[k] = state.head[dues.node[k]]


@device
def _bound(shop: Shop, state: State, dues: Dues, move: BlockMove) -> int:
    """Return the cost by the paths through the operations that shift, and by those that never touched them."""
    lanes, reach, rows, first = all_lanes(), dues.reach, dues.rows, state.path[max(move.source, move.target)]
    after, cost = state.after[state.path[min(move.source, move.target)]], 0
    for row in range(rows):
        last, starts = state.before[first], fetch(lanes, dues.start, row)
        head = state.head[last]
        through = where(fetch(lanes, reach, first * rows + row) + state.head[first] - starts, starts, 0)
        for place in range(abs(move.source - move.target) + 1):
            node = shifted(state, move, place)
            head, last = head_behind(shop, state, last, head, node), node
            by_job = fetch(lanes, reach, shop.job_after[node] * rows + row) + (head + shop.duration[node])
            through = larger(through, by_job)
            for own in range(max(row * WIDTH, dues.first[node]), min((row + 1) * WIDTH, dues.first[node + 1])):
                through = where(among(lanes, reach, 1 << own % WIDTH), head, through)
        through = larger(through, fetch(lanes, reach, after * rows + row) + (head + machine_lag(shop, last, after)))
        store(lanes, dues.through, row, through)
    for k in range(dues.size):
        cost += dues.weight[k] * larger(0, dues.through[k] - dues.time[k])
    return cost


@device
def _late_operation(state: State, dues: Dues, cost: int) -> int:
    """Draw a late operation: half of the time by its share of the cost, and else any."""
    k, left = below(state.chance, dues.size), cost * uniform(state.chance) * below(state.chance, 2)
    while True:
        own = dues.weight[k] * (dues.start[k] - dues.time[k])
        if own > 0 and own >= left:
            return dues.node[k]
        k, left = (k or dues.size) - 1, left - max(own, 0)


@device
def _list_moves(shop: Shop, state: State, dues: Dues, length: int) -> int:
    """List the moves that are allowed, with their bounds."""
    count = 0
    for k in range(list_block_moves(state, length)):
        move, kept = state.moves[k], state.moves[count]
        bound = NO_MOVE if may_make_cycle(shop, state, move) else _bound(shop, state, dues, move)
        if bound < NO_MOVE and (bound < state.counts[LEAST] or not is_tabu(state, move.source, move.target)):
            kept.source, kept.target, kept.bound, count = move.source, move.target, bound, count + 1
    return count


@compiled
def _search(shop: Shop, state: State, dues: Dues, steps: int, patience: int) -> bool:
    counts, moves, changed = state.counts, state.moves, shop.operations - 1
    for _ in range(steps):
        counts[STEP] += 1
        _measure_paths(shop, state, dues, changed)
        cost = _cost(state, dues)
        if cost < counts[LEAST]:
            counts[LEAST], counts[GAINED] = cost, counts[STEP]
            for k in range(shop.operations):
                state.best[k] = state.order[k]
        if cost == 0 or counts[STEP] - counts[GAINED] > patience:
            return True
        count = _list_moves(shop, state, dues, critical_path(shop, state, _late_operation(state, dues, cost)))
        least, source, target, stale, changed = NO_MOVE, 0, 0, shop.operations, -1
        while count > 0:
            best = below(state.chance, count)
            for k in range(count):
                best = k if moves[k].bound < moves[best].bound else best
            if moves[best].bound >= least:
                break
            moves[best].bound, a, b = NO_MOVE, moves[best].source, moves[best].target
            node = state.path[a]
            behind, ahead = state.before[node], state.after[node]
            first, last = take_past(shop, state, a, b)
            retime(shop, state, min(first, stale), -1)
            tried = _cost(state, dues)
            back = relink(shop, state, node, behind, state.place[ahead if a > b else behind])
            stale, changed = min(first, back[0]), max(changed, last, back[1])
            if tried < least and (tried < counts[LEAST] or not is_tabu(state, a, b)):
                least, source, target = tried, a, b
        if source != target:
            forbid_return(state, source, target)
            first, last = take_past(shop, state, source, target)
            stale, changed = min(stale, first), max(changed, last)
        retime(shop, state, stale, changed)
    return False


class TardinessTabu:
    """One thread's search. Its score is the cost less a constant."""

    def __init__(self, problem: Problem, shop: Shop, costs: Costs, rng: np.random.Generator) -> None:
        self.shop, self.size, count = refer(shop), shop.operations, len(costs.owner)
        self.state = new_search_state(shop, rng)
        self.state.opens[: self.size] = problem.earliest
        far, cell = (NARROW_FAR, np.int32) if 3 * problem.horizon < NARROW_FAR else (WIDE_FAR, np.int64)
        first, width = np.searchsorted(costs.owner, np.arange(shop.nodes + 1)), -(-count // WIDTH)
        (start, through), reach = lane_rows(2, width, cell), lane_rows(1, shop.nodes * width, cell)
        reach[:] = -far
        self.dues = refer(Dues(count, width, costs.owner, costs.time, costs.after, start, first, reach, through))
        self.step_work, self.patience, self.finished = 100 + self.size, 0, True

    def restart(self, sequence: Array, patience: int) -> None:
        self.state.best[: self.size], self.state.counts[LEAST] = sequence, NO_MOVE
        self.state.counts[STEP] += 3 * TENURE
        self.patience, self.finished = patience, False
        link_all(self.shop, self.state, sequence)

    def run(self, work: int) -> int:
        before = self.state.counts.item(STEP)
        self.finished = self.finished or _search(
            self.shop, self.state, self.dues, 1 + work // self.step_work, self.patience
        )
        return self.state.counts.item(STEP) - before

    @property
    def best_score(self) -> int:
        return self.state.counts.item(LEAST)

    @property
    def best(self) -> Array:
        return self.state.best[: self.size].copy()
