"""Tabu search for machine orders in which every operation starts within a window.

It minimises the greatest lateness, so only a critical path matters, and a move can be estimated from heads and tails
(Balas & Vazacopoulos 1998). That makes it far better than annealing at squeezing one job through a full shop.
"""

from typing import NamedTuple

import numpy as np

from gpujit.kernels.chance import below, new_state
from gpujit.kernels.jit import Array, compiled, device, outlined
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.pointers import raw
from gpujit.kernels.shop.network import Shop, machine_lag, root_of

TABLE = 1 << 14  # cells for tabu pairs; a collision only forbids one move more
TENURE = 5  # steps, and up to twice as many again
MAX_JUMP = 20  # places


class State(NamedTuple):
    opens: Array  # the windows for the starts
    closes: Array
    before: Array
    after: Array
    head: Array  # the earliest start
    tail: Array  # head + tail is the greatest lateness of a path through the node
    lag: Array  # from the start of the operation before on the machine
    order: Array  # a sequence for the present machine orders
    place: Array  # in `order`
    marked: Array
    path: Array
    moved: Array
    best: Array
    counts: Array
    mode: Array
    tabu: Array  # by pair: until which step the first may not be put before the second
    chance: Array


STEP, LEAST, GAINED = range(3)  # the steps so far, the least lateness, and the step that found it


@outlined
def _time(shop: Shop, state: State, first: int, last: int) -> None:
    """Work out heads and tails after a change between two places of the order."""
    for k in range(first, shop.operations):
        node = state.order[k]
        by_job = state.head[shop.job_before[node]] + shop.duration[shop.job_before[node]]
        state.head[node] = max(max(state.opens[node], by_job), state.head[state.before[node]] + state.lag[node])
    for k in range(last, -1, -1):
        node = state.order[k]
        state.tail[node] = _tail(shop, state, node, state.lag[state.after[node]] + state.tail[state.after[node]])


@device
def _tail(shop: Shop, state: State, node: int, by_machine: int) -> int:
    return max(max(-state.closes[node], shop.duration[node] + state.tail[shop.job_after[node]]), by_machine)


@outlined
def _latest(shop: Shop, state: State) -> int:
    """The latest operation, a random one of equals."""
    worst, node = -NO_MOVE, below(state.chance, shop.operations)
    for k in range(shop.operations):
        worst = max(worst, state.head[k] - state.closes[k])
    while state.head[node] - state.closes[node] < worst:
        node = (node or shop.operations) - 1
    return node


@device
def _critical_path(shop: Shop, state: State, node: int) -> int:
    """Fill `path`, from its end backwards, and return its length."""
    size = 0
    while node < shop.operations:
        state.path[size] = node
        size += 1
        a, b, head = state.before[node], shop.job_before[node], state.head[node]
        by_machine = state.head[a] + state.lag[node] == head
        by_job = state.head[b] + shop.duration[b] == head
        if head == state.opens[node] or not (by_machine or by_job):
            break
        node = a if by_machine and (not by_job or below(state.chance, 2) == 0) else b
    return size


@device
def _cell(first: int, second: int) -> int:
    return (first * 1237 + second) & (TABLE - 1)


@device
def _estimate(shop: Shop, state: State, source: int, target: int, cutoff: int) -> int:
    """The lateness through the operations that shift if path[source] passes path[target].

    It is NO_MOVE if it is above the cutoff, or if the move might make a cycle.
    """
    node, passed, size = state.path[source], state.path[target], abs(source - target)
    later = source > target
    start, goal = (shop.job_after[node], passed) if later else (passed, shop.job_before[node])
    if max(start, goal) < shop.operations:
        reaches = state.head[start] + shop.duration[start] <= state.head[goal]
        if start == goal or (reaches and state.tail[start] >= shop.duration[start] + state.tail[goal]):
            return NO_MOVE
    last = state.before[node if later else passed]
    head, lateness = state.head[last], -NO_MOVE
    for k in range(size + 1):
        other = node if k == (size if later else 0) else state.path[(source - 1 if later else target + 1) - k]
        by_job = state.head[shop.job_before[other]] + shop.duration[shop.job_before[other]]
        head, last = max(max(state.opens[other], by_job), head + machine_lag(shop, last, other)), other
        lateness = max(lateness, head + _tail(shop, state, other, -NO_MOVE))
        if lateness > cutoff:
            return NO_MOVE
    after = state.after[passed if later else node]
    return max(lateness, head + machine_lag(shop, last, after) + state.tail[after])


@device
def _is_tabu(state: State, source: int, target: int) -> bool:
    node, until = state.path[source], 0
    for k in range(min(source, target), max(source, target) + 1):
        if k != source:
            until = max(
                until, state.tabu[_cell(state.path[k], node) if source > target else _cell(node, state.path[k])]
            )
    return until > state.counts[STEP]


@device
def _eases_end(shop: Shop, state: State, old: int, new: int, at_finish: bool) -> bool:
    """Whether a path gains if another operation stands at its very start or finish."""
    if at_finish:
        return state.closes[new] + shop.duration[new] > state.closes[old] + shop.duration[old]
    return state.opens[new] < state.opens[old]


@device
def _choose(shop: Shop, state: State, length: int) -> tuple[int, int, int]:
    """The best move that is allowed, to or from an end of a block of the path; failing that, any; and its estimate."""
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
            if end in (0, length - 1) and inner not in (first, last):
                newcomer = state.path[(end + 1 if k & 1 else end - 1) if k & 2 else inner]
                if not _eases_end(shop, state, state.path[end], newcomer, end == 0):
                    continue
            lateness = _estimate(shop, state, move[0], move[1], least)
            if state.counts[LEAST] <= lateness <= least and lateness < NO_MOVE and _is_tabu(state, move[0], move[1]):
                lateness = NO_MOVE - 1
            if lateness <= least and lateness < NO_MOVE:
                ties, least = ties + 1 if lateness == least else 1, lateness
                chosen = move if below(state.chance, ties) == 0 else chosen
        last = first + 1
    return chosen[0], chosen[1], least


@device
def _reorder(state: State, on_machine: Array, in_job: Array, start: int, end: int, step: int) -> None:
    """Take the operation at `start` past `end` in the order, with all between that must stay beyond it."""
    carried, free = 0, start
    for k in range(start, end + step, step):
        node = state.order[k]
        if k == start or state.marked[on_machine[node]] or state.marked[in_job[node]]:
            state.marked[node], state.moved[carried] = 1, node
            carried += 1
        else:
            state.order[free], state.place[node] = node, free
            free += step
    for k in range(carried):
        node = state.moved[k]
        state.order[free + k * step], state.place[node], state.marked[node] = node, free + k * step, 0


@device
def _move(shop: Shop, state: State, source: int, target: int) -> None:
    node, passed, later = state.path[source], state.path[target], source > target
    until = state.counts[STEP] + TENURE + below(state.chance, 2 * TENURE)
    for k in range(min(source, target), max(source, target) + 1):
        state.tabu[_cell(node, state.path[k]) if later else _cell(state.path[k], node)] = until
    _relink(shop, state, node, passed if later else state.before[passed], state.place[passed])


@outlined
def _relink(shop: Shop, state: State, node: int, behind: int, end: int) -> None:
    """Put an operation behind another on its machine, and at the place `end` of the order."""
    left = state.after[node]
    state.after[state.before[node]], state.before[state.after[node]] = state.after[node], state.before[node]
    state.before[node], state.after[node] = behind, state.after[behind]
    state.before[state.after[node]] = state.after[behind] = node
    for each in (left, node, state.after[node]):
        state.lag[each] = machine_lag(shop, state.before[each], each)
    start = state.place[node]
    if end > start:
        _reorder(state, state.before, shop.job_before, start, end, 1)
    else:
        _reorder(state, state.after, shop.job_after, start, end, -1)
    _time(shop, state, min(start, end), max(start, end))


@device
def _may_reach(shop: Shop, state: State, start: int, goal: int) -> bool:
    if max(start, goal) >= shop.operations or state.place[start] > state.place[goal]:
        return False
    reaches = state.head[start] + shop.duration[start] <= state.head[goal]
    return start == goal or (reaches and state.tail[start] >= shop.duration[start] + state.tail[goal])


@device
def _choose_machine(shop: Shop, modes: Shop, state: State, length: int, least: int) -> tuple[int, int]:
    """The mode of an operation on the path, and the node behind which it goes, that beat `least`; or -1.

    The estimate is that of Mastrolilli & Gambardella (2000): the lateness through the operation in its new place.
    """
    chosen, ties = (-1, 0), 1
    for k in range(length):
        node = state.path[k]
        job_before, job_after, mode = shop.job_before[node], shop.job_after[node], modes.next_mode[state.mode[node]]
        ready = max(state.opens[node], state.head[job_before] + shop.duration[job_before])
        rest = max(-state.closes[node] - shop.duration[node], state.tail[job_after])
        while mode != state.mode[node]:
            duration, behind = modes.duration[mode], shop.operations + modes.machine[mode]
            tabu = max(state.tabu[_cell(node, -1 - mode)], state.tabu[_cell(node, node)]) > state.counts[STEP]
            while ready + duration + rest <= least and not _may_reach(shop, state, job_after, behind):
                ahead = state.after[behind]
                head = max(ready, state.head[behind] + machine_lag(modes, state.mode[behind], mode))
                if head + duration + rest > least:
                    break
                lateness = head + max(duration + rest, machine_lag(modes, mode, state.mode[ahead]) + state.tail[ahead])
                if (
                    lateness <= least
                    and (not tabu or lateness < state.counts[LEAST])
                    and not _may_reach(shop, state, ahead, job_before)
                ):
                    ties, least = ties + 1 if lateness == least else 1, lateness
                    chosen = (mode, behind) if below(state.chance, ties) == 0 else chosen
                if ahead >= shop.operations:
                    break
                behind = ahead
            mode = modes.next_mode[mode]
    return chosen


@device
def _reassign(shop: Shop, modes: Shop, state: State, mode: int, behind: int, length: int) -> None:
    node = modes.operation[mode]
    state.tabu[_cell(node, -1 - state.mode[node])] = state.counts[STEP] + TENURE + below(state.chance, length + TENURE)
    state.tabu[_cell(node, node)] = state.counts[STEP] + 2 + below(state.chance, length)
    state.closes[node] += shop.duration[node] - modes.duration[mode]
    state.mode[node], shop.machine[node], shop.duration[node] = mode, modes.machine[mode], modes.duration[mode]
    shop.row[node], shop.column[node], shop.own_setup[node] = modes.row[mode], modes.column[mode], modes.own_setup[mode]
    ahead, start = state.after[behind], state.place[node]
    later = behind < shop.operations and state.place[behind] > start
    earlier = ahead < shop.operations and state.place[ahead] < start
    _relink(shop, state, node, behind, state.place[behind] if later else state.place[ahead] if earlier else start)


@compiled
def _link(shop: Shop, state: State, sequence: Array) -> None:
    for machine in range(shop.machines):
        state.before[shop.operations + shop.machines + machine] = shop.operations + machine
    for k, node in enumerate(sequence):
        end = shop.operations + shop.machines + shop.machine[node]
        before = state.before[end]
        state.after[before], state.before[node], state.after[node], state.before[end] = node, before, end, node
        state.order[k], state.place[node], state.lag[node] = node, k, machine_lag(shop, before, node)
    for node in range(shop.operations, root_of(shop) + 1):
        state.tail[node] = -shop.far
    _time(raw(shop), raw(state), 0, shop.operations - 1)


@compiled
def _search(packed: Shop, choices: Shop, cells: State, steps: int, patience: int) -> bool:
    shop, modes, state = raw(packed), raw(choices), raw(cells)
    counts = state.counts
    for _ in range(steps):
        counts[STEP] += 1
        latest = _latest(shop, state)
        if state.head[latest] - state.closes[latest] < counts[LEAST]:
            counts[LEAST], counts[GAINED] = state.head[latest] - state.closes[latest], counts[STEP]
            for k in range(shop.operations):
                state.best[k] = state.mode[state.order[k]]
        if counts[LEAST] <= 0 or counts[STEP] - counts[GAINED] > patience:
            return True
        length = _critical_path(shop, state, latest)
        source, target, least = _choose(shop, state, length)
        mode, behind = _choose_machine(shop, modes, state, length * (modes.modes > modes.operations), least)
        if mode >= 0:
            _reassign(shop, modes, state, mode, behind, length)
        elif source != target:
            _move(shop, state, source, target)
        elif modes.modes == modes.operations:
            return True
    return False


class WindowTabu:
    """One thread's search. Its score is the greatest lateness. In its own `shop`, each node has its present mode."""

    def __init__(self, shop: Shop, rng: np.random.Generator) -> None:
        self.shop, self.modes, self.size = shop, shop, shop.operations
        rows = np.zeros((15, shop.nodes + 3), np.int64)
        self.state = State._make([*rows, np.zeros(TABLE, np.int64), new_state(rng)])
        self.step_work = 100 + shop.modes // 4  # in the annealers' unit
        self.patience = self.steps = 0
        self.finished = True

    def restart(self, sequence: Array, opens: Array, closes: Array, patience: int) -> None:
        """The search finishes when all windows are met, or `patience` steps have brought no gain."""
        self.state.opens[: self.size], self.state.closes[: self.size] = opens, closes
        self.state.best[: self.size], self.state.counts[LEAST] = sequence, NO_MOVE
        self.state.counts[STEP] += 3 * TENURE  # Nothing is tabu any more.
        self.patience, self.finished = patience, False
        self._link(sequence)

    def _link(self, sequence: Array) -> None:
        modes, nodes = self.modes, self.modes.operation[sequence]
        mode = self.state.mode[: modes.nodes]
        mode[nodes], mode[self.size :] = sequence, np.arange(modes.modes, len(modes.operation))
        names = "machine", "duration", "row", "column", "own_setup"
        self.shop = modes._replace(**{name: getattr(modes, name)[mode] for name in names})
        _link(self.shop, self.state, nodes)

    def run(self, work: int) -> int:
        """Go on for about this much work, and return the number of steps."""
        before = self.state.counts.item(STEP)
        self.finished = self.finished or _search(
            self.shop, self.modes, self.state, 1 + work // self.step_work, self.patience
        )
        self.steps += (done := self.state.counts.item(STEP) - before)
        return done

    def best_times(self) -> tuple[Array, Array]:
        """Go back to the best orders, and return their heads and tails."""
        self._link(self.best)
        return self.state.head[: self.size], self.state.tail[: self.size]

    @property
    def best_score(self) -> int:
        return self.state.counts.item(LEAST)

    @property
    def best(self) -> Array:
        return self.state.best[: self.size].copy()
