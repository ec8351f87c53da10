"""Puts a job that was left out back into a warm order, by branch and bound on the places of its operations.

An operation that has no place yet keeps its route and its costs, but takes no machine time. The timing is then a lower
bound, unless setups, choices or idle time bear on it. The search branches on the operation that overlaps others most,
and tries its cheapest place first, so its first dive is the insertion heuristic of Werner & Winkler (1995).
"""

from typing import Any, NamedTuple

import numpy as np

from gpujit.host.features import Feature
from gpujit.host.timing.shop.warm import (
    PRICED,
    SCORE,
    Warm,
    WarmOrder,
    keep_timing,
    list_reassignments,
    price,
    score_below,
    take,
)
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.pointers import at, raw, split
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE
from gpujit.kernels.orders import LENGTH, LISTED, ROOM, STAMP, list_shifts
from gpujit.kernels.shop.edits import place
from gpujit.kernels.shop.network import machine_lag, root_of
from gpujit.kernels.shop.steps import middle_of
from gpujit.kernels.shop.workspace import restore, save, timing_size, touch_all

TRIALS = 40  # places that may be priced for each operation of the job, before the search stops backtracking
MOST_WORDS = 1 << 20  # for the timings to backtrack to. Deeper levels take only their cheapest place.
MOST_SWEEPS = 100
NO_BOUND = {Feature.SETUPS, Feature.CHOICES, Feature.IDLE, Feature.MACHINE_COSTS, Feature.BEGUN_SETUPS}
UNSEEN, OPEN, DONE = range(3)


class Job(NamedTuple):
    """The job's operations are those from `first` up to `last`. Level k of the search has placed k of them."""

    first: int
    last: int
    has_bounds: int  # whether a level's score is a lower bound for those below it
    kept: int  # the levels whose timings are kept
    room: int  # for the places of one operation
    queue: Array
    counts: Array  # by level: how many places it has
    places: Array  # by level: rows of (the score or a lower bound, mode, the node to go behind)
    timings: Array  # the best, and then by level


@device
def _is_placed(warm: Warm, node: int) -> bool:
    return warm.space.timing.before[node] != root_of(warm.shop)


@device
def _counts(warm: Warm, job: Job, node: int) -> bool:
    """Return whether a node is an operation of the job or of the sequence."""
    return node < warm.shop.operations and (warm.order.place[node] >= 0 or job.first <= node < job.last)


@outlined
def _copy(source: Array, target: Array, words: int) -> None:
    for k in range(words):
        target[k] = source[k]


@device
def _keep(warm: Warm, job: Job, slot: int) -> None:
    _copy(warm.space.timing.value, at(job.timings, slot * timing_size(warm.shop)), timing_size(warm.shop))


@outlined
def _go_back(warm: Warm, timing: Array) -> None:
    _copy(timing, warm.space.saved, timing_size(warm.shop))
    touch_all(warm.shop, warm.space.timing)
    restore(warm.shop, warm.space)


@outlined
def _mark_reached(warm: Warm, job: Job, node: int, step: int) -> None:
    """Mark the operations that must come after this one, or with a `step` of -1 before it, with a new stamp."""
    order, routes, timing = warm.order, warm.order.routes, warm.space.timing
    order.counts[STAMP] += 1
    job.queue[0], size = node, 1
    while size > 0:
        size -= 1
        node = job.queue[size]
        owner = node + routes.size * (step < 0)
        for k in range(routes.first[owner] - 1, routes.first[owner + 1]):
            other = (
                routes.tied[k] if k >= routes.first[owner] else timing.after[node] if step > 0 else timing.before[node]
            )
            if _counts(warm, job, other) and order.marks[other] != order.counts[STAMP]:
                order.marks[other], job.queue[size] = order.counts[STAMP], other
                size += 1


@device
def _next_to_place(warm: Warm, job: Job) -> tuple[int, int]:
    """Return the operation without a place that overlaps others most, and by how much."""
    shop, timing, chosen, most = warm.shop, warm.space.timing, -1, -1
    for node in range(job.first, job.last):
        if not _is_placed(warm, node):
            mode, behind = timing.mode[node], shop.operations + shop.machine[timing.mode[node]]
            while timing.after[behind] < shop.operations and _is_earlier(warm, timing.after[behind], node):
                behind = timing.after[behind]
            ahead, time = timing.after[behind], timing.time[node]
            overlap = max(0, timing.time[behind] + machine_lag(shop, timing.mode[behind], mode) - time)
            overlap += max(0, time + machine_lag(shop, mode, timing.mode[ahead]) - timing.time[ahead])
            if overlap > most:
                chosen, most = node, overlap
    return chosen, most


@device
def _is_earlier(warm: Warm, one: int, other: int) -> bool:
    return middle_of(warm.shop, warm.space, one) < middle_of(warm.shop, warm.space, other)


@device
def _list_places(warm: Warm, job: Job, node: int, only_last: bool, places: Array) -> int:
    """List the places that close no cycle, each with how far it is from the operation's present time."""
    shop, timing, order, count = warm.shop, warm.space.timing, warm.order, 0
    _mark_reached(warm, job, node, -1)
    _mark_reached(warm, job, node, 1)
    for k in range(order.routes.first_choice[node], order.routes.first_choice[node + 1]):
        mode, first, own = order.routes.choices[k], count, count
        behind = shop.operations + shop.machine[mode]
        while behind < shop.operations + shop.machines:
            if behind < shop.operations and order.marks[behind] == order.counts[STAMP]:
                break
            if behind >= shop.operations or only_last or order.marks[behind] == order.counts[STAMP] - 1:
                count = own = first
            elif _is_earlier(warm, behind, node):
                own = count
            places[3 * count + 1], places[3 * count + 2] = mode, behind
            behind, count = timing.after[behind], count + 1
        for row in range(first, count):
            places[3 * row] = abs(row - own)
    return count


@outlined
def _try(warm: Warm, row: Array, ceiling: int) -> int:
    """Take a place. Return the score, or a lower bound on it that is not below the ceiling."""
    place(warm.shop, warm.space, row[1], row[2])
    warm.counts[PRICED] += 1
    score = score_below(warm, ceiling)
    return warm.space.timing.value[0] if score == NO_MOVE else score


@device
def _least(places: Array, count: int) -> Array:
    best = 0
    for k in range(count):
        best = k if places[3 * k] < places[3 * best] else best
    return at(places, 3 * best)


@device
def _branch(warm: Warm, job: Job, level: int, only_last: bool, ceiling: int) -> None:
    """List and price the places of one more operation. The nearest goes first, and cuts the others short."""
    places, (node, overlap) = at(job.places, 3 * job.room * level), _next_to_place(warm, job)
    count = job.counts[level] = _list_places(warm, job, node, only_last, places)
    nearest = _least(places, count)
    for k in range(3):
        places[k], nearest[k] = nearest[k], places[k]
    for k in range(count):
        places[3 * k] = _try(warm, at(places, 3 * k), ceiling)
        ceiling = min(ceiling, places[3 * k])
        restore(warm.shop, warm.space)
        if overlap == 0 and job.has_bounds and places[0] == warm.space.timing.value[0]:
            job.counts[level] = 1  # No operation overlaps another, so all fit where they are.
            break


@outlined
def _search(warm: Warm, job: Job, best: int, only_last: bool) -> tuple[int, bool]:
    """Keep the timing of a place that is no worse than `best`. Return the best score, and whether it is the least."""
    ceiling, steps = best + 1 if job.has_bounds and best < NO_MOVE and not only_last else NO_MOVE, job.last - job.first
    level, loaded, is_new, is_proven = 0, -1, True, job.has_bounds and job.kept >= steps or steps == 1
    most_priced = warm.counts[PRICED] + TRIALS * steps
    while level >= 0:
        places = at(job.places, 3 * job.room * level)
        if not is_new and (_least(places, job.counts[level])[0] >= ceiling or level >= job.kept):
            level -= 1
            continue
        if not is_new and warm.counts[PRICED] > most_priced:
            return best, False
        if loaded != level:
            _go_back(warm, at(job.timings, (1 + level) * timing_size(warm.shop)))
        if is_new:
            _branch(warm, job, level, only_last, ceiling)
        row, loaded, is_new = _least(places, job.counts[level]), level, False
        score, row[0] = _try(warm, row, ceiling) if row[0] < ceiling else NO_MOVE, NO_MOVE
        if score < ceiling and level + 1 < steps:
            level, loaded, is_new = level + 1, level + 1, True
            save(warm.shop, warm.space)
            if level < job.kept:
                _keep(warm, job, 1 + level)
            continue
        if score < ceiling and score <= best:
            best = score
            _keep(warm, job, 0)
        ceiling = min(ceiling, score)
        restore(warm.shop, warm.space)
    return best, bool(is_proven)


@device
def _try_old_place(warm: Warm, job: Job) -> int:
    """Keep the timing of the place that the job was taken from, and return its score; or NO_MOVE if ties forbid it."""
    shop, order, routes = warm.shop, warm.order, warm.order.routes
    order.counts[STAMP] += 1
    for position in range(shop.operations):
        node = shop.operation[warm.listed[position]]
        for k in range(routes.first[node], routes.first[node + 1] * _counts(warm, job, node)):
            if order.marks[routes.tied[k]] == order.counts[STAMP]:
                return NO_MOVE
        order.marks[node] = order.counts[STAMP] * _counts(warm, job, node)
    last = job.queue
    for machine in range(shop.machines):
        last[machine] = shop.operations + machine
    for position in range(shop.operations):
        mode = warm.listed[position]
        if job.first <= shop.operation[mode] < job.last:
            place(shop, warm.space, mode, last[shop.machine[mode]])
        if _counts(warm, job, shop.operation[mode]):
            last[shop.machine[mode]] = shop.operation[mode]
    score = score_below(warm, NO_MOVE)
    _keep(warm, job, 0)
    return score


@outlined
def _sort(warm: Warm, job: Job, sequence: Array) -> int:
    """Write the modes in an order that fits the timing's machine orders and all ties, and else as they are listed.

    Return how many there are, or -1 if there is a cycle.
    """
    routes, timing, stack, state, length = warm.order.routes, warm.space.timing, job.queue, warm.order.dragged, 0
    for node in range(routes.size):
        state[node] = UNSEEN if _counts(warm, job, node) else DONE
    for position in range(routes.size):
        stack[0] = routes.operation[warm.listed[position]]
        size = int(state[stack[0]] == UNSEEN)
        while size > 0:
            node = stack[size - 1]
            state[node], waits_for = OPEN, timing.before[node]
            for k in range(routes.first[routes.size + node], routes.first[routes.size + node + 1]):
                waits_for = waits_for if state[routes.tied[k]] == DONE else routes.tied[k]
            if waits_for >= routes.size or state[waits_for] == DONE:
                state[node], sequence[length] = DONE, timing.mode[node]
                size, length = size - 1, length + 1
            elif state[waits_for] == OPEN:
                return -1
            else:
                stack[size], size = waits_for, size + 1
    return length


@device
def _descend(warm: Warm, job: Job) -> None:
    """Give each of the job's operations its best machine and place in turn, until none gains."""
    order, steps, turn, unchanged = warm.order, job.last - job.first, 0, 0
    while unchanged < steps and turn < MOST_SWEEPS * steps:
        node, best, chosen = job.first + turn % steps, warm.counts[SCORE], -1
        order.counts[LISTED], order.counts[ROOM] = 0, job.room
        for step in (1, -1):
            list_shifts(order, order.place[node], step, 1, order.routes.size, job.places)
        list_reassignments(warm, node, order.routes.size, job.places)
        for k in range(min(order.counts[LISTED], job.room)):
            score = price(warm, at(job.places, 4 * k), best)
            if score < best:
                best, chosen = score, k
        turn, unchanged = turn + 1, unchanged + 1
        if chosen >= 0 and take(warm, at(job.places, 4 * chosen)):
            unchanged = 1


@compiled
def _insert(warm: Warm, first: int, last: int, has_bounds: int, kept: int, room: int, memory: Array) -> None:
    shop, order, steps = warm.shop, warm.order, last - first
    job = Job(first, last, has_bounds, kept, room, *split(raw(memory), (shop.nodes, steps, 3 * room * (steps + 1))))
    _keep(warm, job, 1)
    best, is_proven = _search(warm, job, _try_old_place(warm, job), False)
    if best >= INFEASIBLE:
        best, is_proven = _search(warm, job, best, True)[0], False
    _go_back(warm, job.timings)
    order.counts[LENGTH] = _sort(warm, job, order.sequence)
    for position in range(order.counts[LENGTH]):
        order.place[shop.operation[order.sequence[position]]] = position
    keep_timing(warm, best)
    if not is_proven:
        _descend(warm, job)


@compiled
def _has_no_cycle(warm: Warm, first: int, last: int, memory: Array) -> bool:
    cells = raw(memory)
    return _sort(warm, Job(first, last, 0, 0, 0, cells, cells, cells, cells), warm.order.patch) >= 0


class Inserter:
    """Inserts jobs into the warm orders of one problem."""

    def __init__(self, order: WarmOrder) -> None:
        problem, self._nodes, self._words = order.problem, order.shop.nodes, timing_size(order.shop)
        self._has_bounds = int(not problem.has(*NO_BOUND))
        on_machine = np.bincount(np.unique(problem.machine * problem.size + problem.operation) // problem.size)
        self._room = int(np.bincount(problem.operation, on_machine[problem.machine]).max())

    def __call__(self, order: WarmOrder, steps: slice) -> None:
        """Give a job the best place that is found. Others move only if they have since passed jobs that it ties."""
        problem, listed, left_out, count = order.problem, order.listed, order.is_left_out, steps.stop - steps.start
        kept = min(count, 1 + MOST_WORDS // self._words)
        memory = np.empty(self._nodes + count + 3 * self._room * (count + 1) + (1 + kept) * self._words, np.int64)
        arguments: Any = steps.start, steps.stop, self._has_bounds, kept, self._room, memory
        sequence, is_out = order.sequence, left_out.copy()
        left_out[steps] = False
        if problem.after and not order.call(_has_no_cycle, *arguments[:2], memory):
            listed[:] = problem.in_route_order(listed)
            order.time(sequence := listed[~is_out[problem.operation[listed]]])
        if order.switch_off(left_out):
            order.time(sequence)
        order.call(_insert, *arguments)
