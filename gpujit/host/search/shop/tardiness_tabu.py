"""Tabu search for weighted tardiness in a job shop.

Each step takes the best move on the critical path of one late job. A move is bounded from the longest paths to every
job's end (as in González et al. 2012), and only those that could be the best are timed. Each lane follows the paths to
one job's end.
"""

from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Problem
from gpujit.host.search.shop.orders import (
    GAINED,
    LEAST,
    MAX_JUMP,
    STEP,
    TENURE,
    State,
    critical_path,
    forbid_return,
    is_tabu,
    link_all,
    may_reach,
    new_search_state,
    relink,
    retime,
    take_past,
)
from gpujit.host.timing.lane_costs import NARROW_FAR, WIDE_FAR
from gpujit.host.timing.lane_shop import lane_rows
from gpujit.kernels.chance import below, uniform
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.lanes import WIDTH, Vector, among, larger, load, store, where
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.shop.network import Shop, machine_lag

MOST_DUES = 64


class Dues(NamedTuple):
    """Costs `weight * max(0, start - time)` of some operations' starts."""

    size: int
    rows: int  # of lanes, for that many
    node: Array
    time: Array
    weight: Array
    start: Array
    own: Array  # by node: its number here, or -1
    reach: Array  # by node and due date: the longest path from the one to the other
    through: Array  # scratch, by due date
    moves: Array  # rows of (bound, source, target)


def dues_of(problem: Problem) -> list[tuple[int, int, int]]:
    """Rows of (operation, time, weight), if these few terms are all of the cost but a constant; else none."""
    others = problem.makespan_cost, problem.idle_cost, problem.has_hard_rules, problem.has_waits, problem.has_choices
    if any(others) or not problem.is_regular or problem.calendars or problem.powers or problem.horizon >> 38:
        return []
    rows = [(node, *kink) for node, kinks in enumerate(problem.kinks) for kink in kinks]
    rows += [(node, 0, slope) for node, slope in enumerate(problem.slope) if slope]
    return rows if len(rows) == len({row[0] for row in rows}) <= MOST_DUES else []


@device
def _cost(state: State, dues: Dues) -> int:
    cost = 0
    for k in range(dues.size):
        cost += dues.weight[k] * max(0, state.head[dues.node[k]] - dues.time[k])
    return cost


@outlined
def _measure_paths(shop: Shop, state: State, dues: Dues, last: int) -> None:
    lanes, reach, rows = Vector(WIDTH), dues.reach, dues.rows
    for place in range(last, -1, -1):
        node = state.order[place]
        after, job_after = state.after[node], shop.job_after[node]
        for row in range(rows):
            by_job = load(lanes, reach, job_after * rows + row) + shop.duration[node]
            store(
                lanes,
                reach,
                node * rows + row,
                larger(by_job, load(lanes, reach, after * rows + row) + state.lag[after]),
            )
        if dues.own[node] >= 0:
            reach[node * rows * WIDTH + dues.own[node]] = 0
    for k in range(dues.size):
        dues.start[k] = state.head[dues.node[k]]


@device
def _bound(shop: Shop, state: State, dues: Dues, source: int, target: int) -> int:
    """The cost by the paths through the operations that shift, and by those that never touched them."""
    node, passed, size, later = state.path[source], state.path[target], abs(source - target), source > target
    start, goal = (shop.job_after[node], passed) if later else (passed, shop.job_before[node])
    if may_reach(shop, state, start, goal):
        return NO_MOVE
    lanes, reach, rows, first = Vector(WIDTH), dues.reach, dues.rows, node if later else passed
    after, cost = state.after[passed if later else node], 0
    for row in range(rows):
        last, starts = state.before[first], load(lanes, dues.start, row)
        head, through = (
            state.head[last],
            where(load(lanes, reach, first * rows + row) + state.head[first] - starts, starts, 0),
        )
        for place in range(size + 1):
            other = (
                node if place == (size if later else 0) else state.path[(source - 1 if later else target + 1) - place]
            )
            by_job = state.head[shop.job_before[other]] + shop.duration[shop.job_before[other]]
            head, last = larger(larger(state.opens[other], by_job), head + machine_lag(shop, last, other)), other
            through = larger(
                through, load(lanes, reach, shop.job_after[other] * rows + row) + (head + shop.duration[other])
            )
            if dues.own[other] // WIDTH == row:
                through = where(among(lanes, reach, 1 << dues.own[other] % WIDTH), head, through)
        through = larger(through, load(lanes, reach, after * rows + row) + (head + machine_lag(shop, last, after)))
        store(lanes, dues.through, row, through)
    for k in range(dues.size):
        cost += dues.weight[k] * larger(0, dues.through[k] - dues.time[k])
    return cost


@device
def _late_operation(state: State, dues: Dues, cost: int) -> int:
    """Half of the time by its share of the cost, and else any that is late."""
    k, left = below(state.chance, dues.size), cost * uniform(state.chance) * below(state.chance, 2)
    while True:
        own = dues.weight[k] * (dues.start[k] - dues.time[k])
        if own > 0 and own >= left:
            return dues.node[k]
        k, left = (k or dues.size) - 1, left - max(own, 0)


@device
def _list_moves(shop: Shop, state: State, dues: Dues, length: int) -> int:
    count = last = 0
    while last < length:
        first = last
        while first + 1 < length and state.before[state.path[first]] == state.path[first + 1]:
            first += 1
        for k in range(4 * min(first - last, MAX_JUMP)):
            end, inner = (last, last + 1 + (k >> 2)) if k & 1 else (first, first - 1 - (k >> 2))
            if (k & 2 and (k < 4 or inner in (first, last))) or (k == 1 and first == last + 1):
                continue
            source, target = (end, inner) if k & 2 else (inner, end)
            bound = _bound(shop, state, dues, source, target)
            if bound < NO_MOVE and (bound < state.counts[LEAST] or not is_tabu(state, source, target)):
                dues.moves[3 * count], dues.moves[3 * count + 1], dues.moves[3 * count + 2] = bound, source, target
                count += 1
        last = first + 1
    return count


@compiled
def _search(shop: Shop, state: State, dues: Dues, steps: int, patience: int) -> bool:
    counts, moves, changed = state.counts, dues.moves, shop.operations - 1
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
                best = k if moves[3 * k] < moves[3 * best] else best
            if moves[3 * best] >= least:
                break
            moves[3 * best], a, b = NO_MOVE, moves[3 * best + 1], moves[3 * best + 2]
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

    def __init__(
        self, problem: Problem, shop: Shop, rows: list[tuple[int, int, int]], rng: np.random.Generator
    ) -> None:
        self.shop, self.size, count = refer(shop), shop.operations, len(rows)
        self.state = new_search_state(shop, rng)
        self.state.opens[: self.size] = problem.earliest
        node, time, weight = np.array(rows, np.int64).T.copy()
        far, cell = (NARROW_FAR, np.int32) if 3 * problem.horizon < NARROW_FAR else (WIDE_FAR, np.int64)
        own, width, moves = np.full(shop.nodes, -1), -(-count // WIDTH), np.zeros(12 * self.size, np.int64)
        own[node], (start, through), reach = (
            range(count),
            lane_rows(2, width, cell),
            lane_rows(1, shop.nodes * width, cell),
        )
        reach[:] = -far
        self.dues = refer(Dues(count, width, node, time, weight, start, own, reach, through, moves))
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
