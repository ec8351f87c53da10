"""Machine orders with heads and tails, and the moves on a critical path that the tabu searches make."""

from typing import Any, NamedTuple

import numpy as np

from gpujit.kernels.chance import below, new_state
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.lanes import larger
from gpujit.kernels.compiling.references import refer, table
from gpujit.kernels.shop.network import Shop, machine_lag, root_of

TABLE = 1 << 14  # cells for tabu pairs; a collision only forbids one move more
TENURE = 5  # steps, and up to twice as many again
MAX_JUMP = 20  # places


class BlockMove:
    """Takes path[source] past path[target], to or from an end of their block."""

    source: int
    target: int
    end: int
    newcomer: int  # who then stands at that end; -1 if the move spans the block
    bound: int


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
    moves: Any


# The steps so far, the least lateness, the step that found it, and the range of places in which operations move.
STEP, LEAST, GAINED, BEGIN, END = range(5)


def new_search_state(shop: Shop, rng: np.random.Generator) -> State:
    own = {"tabu": np.zeros(TABLE, np.int64), "chance": new_state(rng), "moves": table(BlockMove, 4 * shop.nodes)}
    return refer(State(**{name: own.get(name, np.zeros(shop.nodes + 3, np.int64)) for name in State._fields}))


@outlined
def retime(shop: Shop, state: State, first: int, last: int) -> None:
    """Work out heads and tails after a change between two places of the order."""
    for k in range(first, state.counts[END]):
        node = state.order[k]
        by_job = state.head[shop.job_before[node]] + shop.duration[shop.job_before[node]]
        state.head[node] = larger(larger(state.opens[node], by_job), state.head[state.before[node]] + state.lag[node])
    for k in range(last, state.counts[BEGIN] - 1, -1):
        node = state.order[k]
        state.tail[node] = tail_of(shop, state, node, state.lag[state.after[node]] + state.tail[state.after[node]])


@device
def tail_of(shop: Shop, state: State, node: int, by_machine: int) -> int:
    return larger(larger(-state.closes[node], shop.duration[node] + state.tail[shop.job_after[node]]), by_machine)


@device
def critical_path(shop: Shop, state: State, node: int) -> int:
    """Fill `path`, from its end backwards, and return its length."""
    size = 0
    while node < shop.operations and state.place[node] >= state.counts[BEGIN]:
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
def _add_move(state: State, count: int, source: int, target: int, end: int, newcomer: int) -> int:
    move = state.moves[count]
    move.source, move.target, move.end, move.newcomer = source, target, end, newcomer
    return count + 1


@outlined
def list_block_moves(state: State, length: int) -> int:
    """A *block* is a run of the path on one machine. Return the number of moves."""
    count = last = 0
    while last < length:
        first = last
        while first + 1 < length and state.before[state.path[first]] == state.path[first + 1]:
            first += 1
        for distance in range(1, min(first - last, MAX_JUMP) + 1):
            if distance == first - last:
                count = _add_move(state, count, last, first, first, -1)
                count = _add_move(state, count, first, last, last, -1) if distance > 1 else count
                break
            for end, inwards in ((first, -1), (last, 1)):
                inner = end + inwards * distance
                count = _add_move(state, count, inner, end, end, inner)
                count = _add_move(state, count, end, inner, end, end + inwards) if distance > 1 else count
        last = first + 1
    return count


@device
def shifted(state: State, move: BlockMove, place: int) -> int:
    """Return which operation is at a place among those that a move shifts, from the earliest on."""
    if move.source > move.target:
        return state.path[move.source if place == move.source - move.target else move.source - 1 - place]
    return state.path[move.source if place == 0 else move.target + 1 - place]


@device
def head_behind(shop: Shop, state: State, last: int, last_head: int, node: int) -> int:
    by_job = state.head[shop.job_before[node]] + shop.duration[shop.job_before[node]]
    return larger(larger(state.opens[node], by_job), last_head + machine_lag(shop, last, node))


@device
def may_make_cycle(shop: Shop, state: State, move: BlockMove) -> bool:
    node, passed = state.path[move.source], state.path[move.target]
    start, goal = (shop.job_after[node], passed) if move.source > move.target else (passed, shop.job_before[node])
    return may_reach(shop, state, start, goal)


@device
def cell_of(first: int, second: int) -> int:
    return (first * 1237 + second) & (TABLE - 1)


@device
def is_tabu(state: State, source: int, target: int) -> bool:
    node, until = state.path[source], 0
    for k in range(min(source, target), max(source, target) + 1):
        if k != source:
            until = max(
                until, state.tabu[cell_of(state.path[k], node) if source > target else cell_of(node, state.path[k])]
            )
    return until > state.counts[STEP]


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
def forbid_return(state: State, source: int, target: int) -> None:
    node, until = state.path[source], state.counts[STEP] + TENURE + below(state.chance, 2 * TENURE)
    for k in range(min(source, target), max(source, target) + 1):
        state.tabu[cell_of(node, state.path[k]) if source > target else cell_of(state.path[k], node)] = until


@device
def take_past(shop: Shop, state: State, source: int, target: int) -> tuple[int, int]:
    """Take path[source] past path[target]. Return the places to time anew."""
    passed = state.path[target]
    return relink(
        shop, state, state.path[source], passed if source > target else state.before[passed], state.place[passed]
    )


@outlined
def relink(shop: Shop, state: State, node: int, behind: int, end: int) -> tuple[int, int]:
    """Put an operation behind another on its machine, and at the place `end`. Return the places to time anew."""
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
    return min(start, end), max(start, end)


@device
def may_reach(shop: Shop, state: State, start: int, goal: int) -> bool:
    if max(start, goal) >= shop.operations or state.place[start] > state.place[goal]:
        return False
    reaches = state.head[start] + shop.duration[start] <= state.head[goal]
    return start == goal or (reaches and state.tail[start] >= shop.duration[start] + state.tail[goal])


@compiled
def link_all(shop: Shop, state: State, sequence: Array) -> None:
    for machine in range(shop.machines):
        start, end = shop.operations + machine, shop.operations + shop.machines + machine
        state.after[start], state.before[end] = end, start
    state.counts[BEGIN], state.counts[END] = 0, shop.operations
    for k, node in enumerate(sequence):
        end = shop.operations + shop.machines + shop.machine[node]
        before = state.before[end]
        state.after[before], state.before[node], state.after[node], state.before[end] = node, before, end, node
        state.order[k], state.place[node], state.lag[node] = node, k, machine_lag(shop, before, node)
    for node in range(shop.operations, root_of(shop) + 1):
        state.tail[node] = -shop.far
    retime(shop, state, 0, shop.operations - 1)
