"""Annealing for shops with limits on waits, where most changes to one machine's order are infeasible.

A *train* is a part of a route that max_wait ties together. Trains are inserted one by one, each at the first times that
fit between those already there (compare Bürgy & Gröflin 2013). The search is over their order, over the time
before which each may not start, and over a delay that takes it past the first room that it finds.
"""

import math
from typing import NamedTuple

import numpy as np

from gpujit.host.timing.lanes.two_pass import LaneModel, TwoPass
from gpujit.kernels.chance import below, new_state, uniform
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.lanes import one_lane
from gpujit.kernels.compiling.references import Stack, refer
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE
from gpujit.kernels.shop.lanes.open_time import calendar_of, open_time
from gpujit.kernels.shop.lanes.placing import place, ready_time, setup_for
from gpujit.kernels.shop.lanes.window import Window, makespan_row, start_row
from gpujit.kernels.single.timing import UNBOUNDED

REACH = 15  # places that a move takes a train
LOOK_BACK = 100  # mean durations: how much earlier than the last one that was held up a train looks for room
MOST_RETRIES = 64  # behind all others, before a train is taken to be in its own way
WORK = 0


class Insertion(NamedTuple):
    """Operations are followed by a node before each machine's first. Their times are in the whole shop's rows."""

    whole: Stack[Window]
    first_term: Array
    trains: int
    aims: bool  # whether starting later can pay
    penalty: int
    look_back: int
    chance: Array
    first: Array  # by job: its first operation
    wanted: Array  # by operation: when it would like to start
    order: Array  # of jobs: a job's k-th mention is its k-th train
    target: Array  # by operation: a train that begins with it starts no earlier
    delay: Array  # and at least so much later than it could
    next: Array  # by job: its first operation that is not yet placed
    mode: Array  # by node
    family: Array
    begun: Array  # in its machine's open time
    done: Array
    before: Array
    after: Array
    least_end: Array
    last: Array  # by machine: the node at which to start looking
    best_start: Array
    best_end: Array
    best_mode: Array
    scores: Array  # the current one and the best
    counts: Array


@device
def _gap_for(state: Insertion, number: int, ready: int, least_end: int) -> tuple[int, int, int, int]:
    """The first start that fits on a mode's machine: in open time and by the clock, its end, and the node before it."""
    whole = state.whole[0]
    shop, mode = whole.shop, whole.shop.modes[number]
    calendar, behind = calendar_of(one_lane(), shop, whole.own_interval, mode.machine), state.last[mode.machine]
    last_step = min(mode.duration, 1)
    soonest = open_time(calendar, least_end - last_step, -1) + last_step - mode.duration
    soonest = max(soonest, open_time(calendar, ready, -1))
    while behind < whole.capacity and state.begun[behind] > soonest:
        behind = state.before[behind]
    while True:
        set_up = state.done[behind] + setup_for(shop, mode, state.family[behind])
        slot, ahead = place(calendar, mode, 0, max(soonest, set_up), -1), state.after[behind]
        if ahead < 0:
            break
        setup = setup_for(shop, shop.modes[state.mode[ahead]], mode.family)
        if slot.begun + mode.duration + setup <= state.begun[ahead]:
            break
        behind = ahead
        state.counts[WORK] += 1
    return slot.begun, slot.start, slot.end, behind


@device
def _insert(state: Insertion, node: int, ready: int) -> None:
    """Insert an operation in the mode that ends first."""
    whole = state.whole[0]
    operation, number, found = whole.operations[node], node, (0, 0, NO_MOVE, 0)
    for k in range(operation.first_choice, operation.first_choice + operation.choices):
        if ready + whole.shop.modes[whole.shop.choices[k]].duration < found[2]:
            gap = _gap_for(state, whole.shop.choices[k], ready, state.least_end[node])
            number, found = (whole.shop.choices[k], gap) if gap[2] < found[2] else (number, found)
    mode = whole.shop.modes[number]
    state.begun[node], whole.own_times[start_row(whole, node)], whole.own_times[node], behind = found
    state.mode[node], state.family[node], state.done[node] = number, mode.family, found[0] + mode.duration
    state.before[node], state.after[node] = behind, state.after[behind]
    if state.after[behind] >= 0:
        state.before[state.after[behind]] = node
    state.after[behind] = state.last[mode.machine] = node
    state.counts[WORK] += 3 + operation.choices


@outlined
def _remove(state: Insertion, node: int) -> None:
    before, after = state.before[node], state.after[node]
    state.after[before], state.last[state.whole[0].shop.modes[state.mode[node]].machine] = after, before
    if after >= 0:
        state.before[after] = before


@device
def _insert_train(state: Insertion, first: int, floor: int, makespan: int) -> tuple[int, int]:
    """Returns the operation after the train, and by how much its rules are broken.

    Each retry puts an operation later. So the retries within the schedule so far end, and those behind it are counted.
    """
    whole = state.whole[0]
    times, node, retries, broken = whole.own_times, first, MOST_RETRIES, 0
    while node == first or (node < whole.capacity and whole.operations[node].max_wait < whole.shop.far):
        operation = whole.operations[node]
        ready = max(ready_time(one_lane(), whole, times, node), floor)
        for tie in range(operation.first_tie, operation.first_tie + operation.parts):
            broken += times[whole.ties[tie]] < 0  # A part that is not yet placed.
        _insert(state, node, ready)
        excess = times[start_row(whole, node)] - times[node - 1] - operation.max_wait if node > first else 0
        if excess <= 0 or retries == 0:
            node, broken = node + 1, broken + max(0, excess)
            continue
        _remove(state, node)
        node -= 1
        _remove(state, node)
        state.least_end[node] = times[node] + excess
        retries -= int(times[start_row(whole, first)] >= makespan)
        if retries == 0 or 3 * state.least_end[node] > whole.shop.far:
            retries = state.least_end[node] = 0
            while node > first:
                node -= 1
                _remove(state, node)
                state.least_end[node] = 0
    return node, broken


@device
def _cost_of(state: Insertion, node: int) -> int:
    whole, cost = state.whole[0], 0
    for k in range(state.first_term[node], state.first_term[node + 1]):
        term = whole.terms[k]
        late = whole.own_times[term.row] - term.time
        cost += late * (term.before if late < 0 else term.after)
    return cost


@outlined
def _decode(state: Insertion, cutoff: int) -> int:
    """The cost of the order's schedule; NO_MOVE once it must exceed `cutoff`."""
    whole = state.whole[0]
    times, size, rate = whole.own_times, whole.capacity, whole.edge_terms[whole.shop.machine_count].after
    for machine in range(whole.shop.machine_count):
        state.last[machine], state.after[size + machine] = size + machine, -1
    for node in range(size):
        times[node], state.least_end[node] = -1, 0
    for k in range(state.trains):
        state.next[state.order[k]] = state.first[state.order[k]]
    times[size] = cost = makespan = floor = 0
    for k in range(state.trains):
        first = last = state.next[state.order[k]]
        soonest, broken = max(floor, state.target[first]), 0
        for _ in range(2 if state.delay[first] else 1):
            for node in range(last - 1, first - 1, -1):
                _remove(state, node)
            last, broken = _insert_train(state, first, soonest, makespan)
            soonest = times[start_row(whole, first)] + state.delay[first]
        state.next[state.order[k]], cost = last, cost + state.penalty * broken
        for node in range(first, last):
            cost, makespan = cost + _cost_of(state, node), max(makespan, times[node])
        if times[start_row(whole, first)] > max(whole.operations[first].earliest, state.target[first]):
            floor = times[start_row(whole, first)] - state.look_back
        if not state.aims and cost + rate * makespan > cutoff:
            return NO_MOVE
    times[makespan_row(whole)] = makespan
    return cost + rate * makespan


@device
def _shift(order: Array, source: int, target: int, swap: bool) -> None:
    job, step = order[source], 1 if target > source else -1
    for k in range(source, source if swap else target, step):
        order[k] = order[k + step]
    order[source] = order[target] if swap else order[source]
    order[target] = job


@device
def _new_aim(state: Insertion, node: int) -> tuple[int, int]:
    """A target and a delay: neither, a little before the time that it wants, or a little later than it fits."""
    chance, reach = state.chance, (1 + 4 * state.whole[0].shop.modes[node].duration) << below(state.chance, 3)
    if below(chance, 5 if state.aims else 2) == 0:
        return 0, 0
    distance = int(reach * uniform(chance) ** 2)
    return (state.wanted[node] - distance, 0) if state.wanted[node] and below(chance, 4) else (0, 1 + distance)


@compiled
def _anneal(state: Insertion, heat: float, work: int) -> int:
    """The first call after a restart only decodes the order. Returns the number of moves."""
    chance, scores, whole = state.chance, state.scores, state.whole[0]
    state.counts[WORK] = moves = 0
    while state.counts[WORK] < work:
        i, swap = below(chance, state.trains), below(chance, 3) == 0
        low, high = max(0, i - REACH), min(state.trains, i + REACH + 1)
        j, node = low + below(chance, high - low), state.first[state.order[i]]
        aim, cutoff = (state.target[node], state.delay[node]), NO_MOVE
        if scores[0] == NO_MOVE:
            j = i
        else:
            cutoff = scores[0] + int(min(-heat * math.log(uniform(chance)), INFEASIBLE))
            if below(chance, 3 if state.aims else 10) == 0:
                j = i if below(chance, 2) else j
                state.target[node], state.delay[node] = _new_aim(state, node)
        _shift(state.order, i, j, swap)
        cost, moves = _decode(state, cutoff), moves + 1
        if cost > cutoff:
            _shift(state.order, j, i, swap)
            state.target[node], state.delay[node] = aim
            continue
        scores[0] = cost
        if cost < scores[1]:
            scores[1] = cost
            for k in range(whole.capacity):
                state.best_start[k], state.best_end[k] = whole.own_times[start_row(whole, k)], whole.own_times[k]
                state.best_mode[k] = state.mode[k]
    return moves


class JobInserter:
    """One thread's annealing. Scores and temperatures are in the lanes' weights."""

    def __init__(self, model: LaneModel, rng: np.random.Generator) -> None:
        self.problem, self.timing = model.problem, TwoPass(model)
        problem, edges, nodes = model.problem, self.timing.whole.edges, model.problem.size + model.shop.machine_count
        self.leads = problem.max_wait == UNBOUNDED  # the operations that begin a train
        wanted = np.minimum(problem.dues.closes - problem.first_duration, problem.horizon).astype(np.int64)

        def by_node() -> Array:
            return np.zeros(nodes, np.int64)

        self.state = refer(
            Insertion(
                whole=self.timing.stack,
                first_term=model.first_term,
                trains=int(self.leads.sum()),
                aims=bool((model.hinges.before < 0).any()),
                penalty=self.timing.penalty,
                look_back=LOOK_BACK * problem.mean_duration,
                chance=new_state(rng),
                first=np.flatnonzero(problem.job_before < 0),
                wanted=wanted * (problem.dues.earliness > 0),
                order=by_node(),
                target=by_node(),
                delay=by_node(),
                next=by_node(),
                mode=by_node(),
                family=np.append(np.zeros(problem.size, np.int64), edges.family),
                begun=by_node(),
                done=by_node(),
                before=by_node(),
                after=by_node(),
                least_end=by_node(),
                last=by_node(),
                best_start=by_node(),
                best_end=by_node(),
                best_mode=by_node(),
                scores=np.zeros(2, np.int64),
                counts=np.zeros(1, np.int64),
            )
        )

    def restart(self, sequence: Array) -> None:
        nodes = self.problem.operation[self.problem.in_route_order(sequence)]
        if not self.problem.after:
            nodes = nodes[np.argsort(~self.problem.is_fixed[nodes], kind="stable")]
        self.state.order[: self.state.trains] = self.problem.job[nodes[self.leads[nodes]]]
        self.state.target[:], self.state.delay[:], self.state.scores[:] = 0, 0, NO_MOVE
        _anneal(self.state, 0.0, 1)

    def run(self, hot: float, cold: float, work: int) -> int:
        return _anneal(self.state, (hot + cold) / 2, work)

    @property
    def best_score(self) -> int:
        return int(self.state.scores[1])

    @property
    def typical_cost(self) -> float:
        """The size of the best score, which lacks a constant and so can be small."""
        model = self.timing.model
        return max(abs(self.best_score), model.scale.rate * self.problem.mean_duration * self.state.trains)

    @property
    def best_starts(self) -> Array:
        return self.state.best_start[: self.problem.size].copy()

    @property
    def best(self) -> Array:
        size = self.problem.size
        return self.problem.sequence_by(self.best_starts, self.state.best_end[:size], modes=self.state.best_mode[:size])
