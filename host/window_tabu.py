"""Tabu search for machine orders in which every operation starts within a window.

It minimises the greatest lateness, so only a critical path matters, and a move can be estimated from heads and tails
(Balas & Vazacopoulos 1998). That makes it far better than annealing at squeezing one job through a full shop.
"""

from typing import NamedTuple

import numpy as np

from gpujit.host.chance import below, new_state
from gpujit.kernels.jit import Array, compiled, device, outlined, raw
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.shop import Shop, machine_lag, root_of

TABLE = 1 << 14  # cells for tabu pairs; a collision only forbids one move more
TENURE = 10  # steps, and up to as many again
MAX_JUMP = 20  # places


class State(NamedTuple):
    opens: Array  # the windows for the starts
    closes: Array
    before: Array
    after: Array
    head: Array  # the earliest start
    tail: Array  # head + tail is the greatest lateness of a path through the node
    order: Array
    waiting: Array
    path: Array
    moved: Array  # a move's operations in their new order
    moved_head: Array
    best: Array
    counts: Array
    tabu: Array  # by pair: until which step the first may not be put before the second
    chance: Array


STEP, LEAST, GAINED = range(3)  # the steps so far, the least lateness, and the step that found it


@outlined
def _time(shop: Shop, state: State) -> int:
    """Work out heads and tails. Returns the latest operation, a random one of equals."""
    count, size = shop.operations, 0
    for node in range(count):
        state.waiting[node] = (state.before[node] < count) + (shop.job_before[node] < count)
        state.order[size] = node
        size += state.waiting[node] == 0
    worst, latest, ties = -NO_MOVE, 0, 0
    for k in range(count):
        node = state.order[k]
        a, b = state.before[node], shop.job_before[node]
        head = max(state.opens[node], max(state.head[a] + machine_lag(shop, a, node), state.head[b] + shop.duration[b]))
        state.head[node] = head
        if head - state.closes[node] >= worst:
            ties = ties + 1 if head - state.closes[node] == worst else 1
            worst = head - state.closes[node]
            latest = node if below(state.chance, ties) == 0 else latest
        for other in (state.after[node], shop.job_after[node]):
            state.waiting[other] -= 1
            state.order[size] = other
            size += (state.waiting[other] == 0) & (other < count)
    for k in range(count - 1, -1, -1):
        node = state.order[k]
        state.tail[node] = _tail(shop, state, node, state.after[node], state.tail[state.after[node]])
    return latest


@device
def _tail(shop: Shop, state: State, node: int, after: int, its_tail: int) -> int:
    by_job = shop.duration[node] + state.tail[shop.job_after[node]]
    return max(-state.closes[node], max(by_job, machine_lag(shop, node, after) + its_tail))


@device
def _critical_path(shop: Shop, state: State, node: int) -> int:
    """Fill `path`, from its end backwards, and return its length."""
    size = 0
    while node < shop.operations:
        state.path[size] = node
        size += 1
        a, b, head = state.before[node], shop.job_before[node], state.head[node]
        by_machine = state.head[a] + machine_lag(shop, a, node) == head
        by_job = state.head[b] + shop.duration[b] == head
        if head == state.opens[node] or not (by_machine or by_job):
            break
        node = a if by_machine and (not by_job or below(state.chance, 2) == 0) else b
    return size


@device
def _cell(first: int, second: int) -> int:
    return (first * 1237 + second) & (TABLE - 1)


@outlined
def _estimate(shop: Shop, state: State, source: int, target: int) -> tuple[int, bool]:
    """The lateness through the operations that shift if path[source] passes path[target], and whether that is tabu.

    It is NO_MOVE if the move might make a cycle.
    """
    node, passed, size = state.path[source], state.path[target], abs(source - target) + 1
    later = source > target
    start, goal = (shop.job_after[node], passed) if later else (passed, shop.job_before[node])
    if max(start, goal) < shop.operations:
        reaches = state.head[start] + shop.duration[start] <= state.head[goal]
        if start == goal or (reaches and state.tail[start] >= shop.duration[start] + state.tail[goal]):
            return NO_MOVE, True
    tabu = False
    state.moved[size - 1 if later else 0] = node
    for k in range(1, size):
        other = state.path[source - k if later else target + 1 - k]
        state.moved[k - 1 if later else k] = other
        tabu |= state.tabu[_cell(other, node) if later else _cell(node, other)] > state.counts[STEP]

    last = state.before[node if later else passed]
    head = state.head[last]
    for k in range(size):
        other, b = state.moved[k], shop.job_before[state.moved[k]]
        head = max(state.opens[other], max(head + machine_lag(shop, last, other), state.head[b] + shop.duration[b]))
        state.moved_head[k], last = head, other
    last = state.after[passed if later else node]
    tail, lateness = state.tail[last], -NO_MOVE
    for k in range(size - 1, -1, -1):
        tail, last = _tail(shop, state, state.moved[k], last, tail), state.moved[k]
        lateness = max(lateness, state.moved_head[k] + tail)
    return lateness, tabu


@device
def _choose(shop: Shop, state: State, length: int) -> tuple[int, int]:
    """The best move that is allowed, to or from an end of a block of the path; failing that, any. Or (0, 0)."""
    least, ties, chosen, last = NO_MOVE, 0, (0, 0), 0
    while last < length:
        first = last
        while first + 1 < length and state.before[state.path[first]] == state.path[first + 1]:
            first += 1
        for k in range(4 * min(first - last, MAX_JUMP)):
            end, inner = (last, last + 1 + (k >> 2)) if k & 1 else (first, first - 1 - (k >> 2))
            if k & 2 and (k < 4 or inner in (first, last)):
                continue
            move = (end, inner) if k & 2 else (inner, end)
            lateness, tabu = _estimate(shop, state, *move)
            if tabu and state.counts[LEAST] <= lateness < NO_MOVE:
                lateness = NO_MOVE - 1
            if lateness <= least and lateness < NO_MOVE:
                ties, least = ties + 1 if lateness == least else 1, lateness
                chosen = move if below(state.chance, ties) == 0 else chosen
        last = first + 1
    return chosen


@device
def _move(state: State, source: int, target: int) -> None:
    node, later = state.path[source], source > target
    until = state.counts[STEP] + TENURE + below(state.chance, TENURE)
    for k in range(min(source, target), max(source, target) + 1):
        state.tabu[_cell(node, state.path[k]) if later else _cell(state.path[k], node)] = until
    behind = state.path[target] if later else state.before[state.path[target]]
    state.after[state.before[node]], state.before[state.after[node]] = state.after[node], state.before[node]
    state.before[node], state.after[node] = behind, state.after[behind]
    state.before[state.after[node]] = state.after[behind] = node


@compiled
def _link(shop: Shop, state: State, sequence: Array) -> None:
    for machine in range(shop.machines):
        state.before[shop.operations + shop.machines + machine] = shop.operations + machine
    for node in sequence:
        end = shop.operations + shop.machines + shop.machine[node]
        before = state.before[end]
        state.after[before], state.before[node], state.after[node], state.before[end] = node, before, end, node
    for node in range(shop.operations, root_of(shop) + 1):
        state.tail[node] = -shop.far


@compiled
def _retime(shop: Shop, state: State) -> None:
    _time(raw(shop), raw(state))


@compiled
def _search(packed: Shop, cells: State, steps: int, patience: int) -> bool:
    shop, state = raw(packed), raw(cells)
    counts = state.counts
    for _ in range(steps):
        counts[STEP] += 1
        latest = _time(shop, state)
        if state.head[latest] - state.closes[latest] < counts[LEAST]:
            counts[LEAST], counts[GAINED] = state.head[latest] - state.closes[latest], counts[STEP]
            for k in range(shop.operations):
                state.best[k] = state.order[k]
        if counts[LEAST] <= 0 or counts[STEP] - counts[GAINED] > patience:
            return True
        source, target = _choose(shop, state, _critical_path(shop, state, latest))
        if source == target:
            return True
        _move(state, source, target)
    return False


class WindowTabu:
    """One thread's search. Its score is the greatest lateness."""

    def __init__(self, shop: Shop, rng: np.random.Generator) -> None:
        self.shop, self.size = shop, shop.operations
        rows = np.zeros((13, shop.nodes + 3), np.int64)
        self.state = State._make([*rows, np.zeros(TABLE, np.int64), new_state(rng)])
        self.step_work = 50 + self.size  # in the annealers' unit
        self.patience = self.steps = 0
        self.finished = True

    def restart(self, sequence: Array, opens: Array, closes: Array, patience: int) -> None:
        """The search finishes when all windows are met, or `patience` steps have brought no gain."""
        self.state.opens[: self.size], self.state.closes[: self.size] = opens, closes
        self.state.best[: self.size], self.state.counts[LEAST] = sequence, NO_MOVE
        self.state.counts[STEP] += 2 * TENURE  # Nothing is tabu any more.
        self.patience, self.finished = patience, False
        _link(self.shop, self.state, sequence)

    def run(self, work: int) -> int:
        """Go on for about this much work, and return the number of steps."""
        before = self.state.counts.item(STEP)
        self.finished = self.finished or _search(self.shop, self.state, 1 + work // self.step_work, self.patience)
        self.steps += (done := self.state.counts.item(STEP) - before)
        return done

    def best_times(self) -> tuple[Array, Array]:
        """Go back to the best orders, and return their heads and tails."""
        _link(self.shop, self.state, self.best)
        _retime(self.shop, self.state)
        return self.state.head[: self.size], self.state.tail[: self.size]

    @property
    def best_score(self) -> int:
        return self.state.counts.item(LEAST)

    @property
    def best(self) -> Array:
        return self.state.best[: self.size].copy()
