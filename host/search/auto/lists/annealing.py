"""Simulated annealing on a window of the list. A move is built anew from the first place that it changes."""

import math

import numpy as np

from gpujit.host.building.serial import advance, rewind, sort_list
from gpujit.host.building.tables import NONE
from gpujit.host.search.auto.lists.costing import adopt, place_until, rebuild, trial_cost, undo
from gpujit.host.search.auto.lists.edges import clear_edges, find_holders, set_edges
from gpujit.host.search.auto.lists.moves import MOVE_START, block_end, propose
from gpujit.host.search.auto.lists.walk import COST, JUSTIFY, KEPT_RISES, MARGIN, MIX, PLAIN, TIE, Walk
from gpujit.host.timing.passes import delay
from gpujit.kernels.chance import below, uniform
from gpujit.kernels.compiling.jit import compiled, device

MOVE_WORK = 3  # in turns placed, for drawing one
PROBES, MISSED = 32, 0.25  # One in so many moves is built to the end, to see that this share of good ones is given up.
EVALUATE, SORT, PIN, CUT, ANNEAL = (1 << k for k in range(5))


@device
def _changes_nothing(walk: Walk, first: int, last: int) -> bool:
    forward = walk.passes.forward
    for place in range(first, last):
        own, step = forward.placed[forward.stack[place]], walk.steps[forward.stack[place]]
        if own.start != step.start or own.mode != step.mode or own.is_out != step.is_out:
            return False
    return True


@device
def _build_move(walk: Walk) -> bool:
    """Build the places that the move at hand has changed. Return whether that has changed the schedule."""
    forward, state = walk.passes.forward, walk.state[0]
    low, state.moved = block_end(walk, state.low, -1, True), block_end(walk, state.high - 1, 1, True)
    state.valid = rewind(forward, min(low, state.valid))
    first = max(state.first, state.valid)
    walk.trial_sums[first], forward.count[0].settled = (
        walk.sums[first],
        walk.first_start[first] * (first == state.valid),
    )
    for place in range(low, state.moved):
        entry, step = forward.entries[place], walk.steps[forward.entries[place].node]
        is_load = forward.shop.modes[entry.mode].group != NONE
        entry.is_new = (
            entry.mode != step.mode or entry.chooses or entry.not_before < step.not_before or is_load or step.is_out
        )
    place_until(walk, state.moved, np.inf, PLAIN)
    for place in range(low, state.moved):
        forward.entries[place].is_new = 0
    frees_a_start = (
        state.high == state.low + 1 and forward.entries[state.low].not_before < walk.present[state.low].not_before
    )
    return frees_a_start or not _changes_nothing(walk, max(state.first, state.valid), forward.count[0].placed)


@device
def _justify(walk: Walk) -> None:
    """List the window by its times after a backward pass, and build it again."""
    forward, state = walk.passes.forward, walk.state[0]
    delay(walk.passes, state.first, state.last)
    state.low, state.high, state.valid, forward.count[0].settled = state.first, state.last, 0, 0
    for place in range(state.first, state.last):
        forward.entries[place].mode = forward.placed[forward.entries[place].node].mode
    rewind(forward, state.first)
    sort_list(forward, state.first, state.last, walk.passes.start, walk.passes.keys)
    place_until(walk, state.last, np.inf, PLAIN)


@device
def _rise_of_move(walk: Walk, allowed: float, manner: int) -> float:
    """Build the move at hand. It is given up once lateness has risen by more than later gains tend to make up."""
    state, costs, is_probe = walk.state[0], walk.costs, below(walk.chance, PROBES) == 0
    if not _build_move(walk):
        return np.inf
    limit = np.inf if is_probe or manner == JUSTIFY else allowed + costs[MARGIN]
    most = place_until(walk, state.last, limit, manner)
    if most > limit:
        return np.inf
    if manner == JUSTIFY:
        _justify(walk)
        return trial_cost(walk) - costs[COST]
    rise = trial_cost(walk) - costs[COST]
    if is_probe and rise <= allowed and abs(rise) > TIE * walk.rate * walk.mean_duration:
        costs[MARGIN] *= 1 + 0.2 * (1 - MISSED) if most > allowed + costs[MARGIN] else 1 - 0.2 * MISSED
    if is_probe and rise > TIE * walk.rate * walk.mean_duration:
        walk.rises[state.rises % KEPT_RISES], state.rises = rise, state.rises + 1
    return rise


@device
def _next_place(walk: Walk, is_pressed: int) -> int:
    """Return where the next move is made.

    Moves go backwards through the window, so that little is placed again. Some go to a job that breaks a rule.

    None begins in the last third before an edge, whose prices it would exploit.
    """
    state = walk.state[0]
    last = state.last if state.last == walk.passes.forward.shop.size else state.last - (state.last - state.first) // 3
    for _ in range(last - state.first):
        state.pointer = state.pointer - 1 if state.first < state.pointer <= last else last - 1
        if not is_pressed or walk.steps[walk.present[state.pointer].node].holder != NONE:
            break
    if state.culprit == NONE or below(walk.chance, 2):
        return state.pointer
    place = walk.steps[
        state.culprit - below(walk.chance, 1 + state.culprit - walk.steps[state.culprit].job_first)
    ].place
    return max(state.first, place - below(walk.chance, 2) * below(walk.chance, 20))


@device
def _work_of(walk: Walk) -> int:
    return walk.passes.forward.count[0].work + walk.passes.backward.count[0].work


@device
def _anneal(walk: Walk, heat: float, work: int) -> int:
    state, until, moves = walk.state[0], _work_of(walk) + work, 0
    while _work_of(walk) < until:
        slot, began = below(walk.chance, MIX), _work_of(walk)
        kind = walk.mix[slot]
        if not state.knows_holders:
            find_holders(walk)
        state.low, state.high, allowed = state.last, state.first, -heat * math.log(uniform(walk.chance))
        propose(walk, _next_place(walk, kind.is_pressed), kind)
        if state.low < state.high:
            puts_off = (
                kind.action == MOVE_START
                and walk.passes.forward.entries[state.low].not_before > walk.present[state.low].not_before
            )
            rise, moves = _rise_of_move(walk, allowed, kind.manner), moves + 1
            is_tie = abs(rise) < TIE * walk.rate * walk.mean_duration
            if rise <= allowed and not (
                is_tie and (puts_off or (rise > 0 and walk.has_urgency))
            ):  # What is free must not drift.
                walk.gains[slot] += max(0.0, -rise)
                adopt(walk, walk.costs[COST] + rise)
            else:
                undo(walk)
        walk.passes.forward.count[0].work += MOVE_WORK
        walk.work[slot] += _work_of(walk) - began
    walk.passes.forward.count[0].settled = 0
    return moves


@device
def _sort(walk: Walk, by_due_dates: bool) -> None:
    """Sort the window by the present starts or by due dates, unless the builder then makes something dearer of it."""
    forward, state = walk.passes.forward, walk.state[0]
    rewind(forward, state.first)
    for place in range(state.first, state.last):
        step = walk.steps[forward.entries[place].node]
        walk.passes.start[forward.entries[place].node] = step.due if by_due_dates else step.start
    sort_list(forward, state.first, state.last, walk.passes.start, walk.passes.keys)
    cost = rebuild(walk)
    if cost > walk.costs[COST] + 1e-9 * abs(cost):
        state.low, state.high = state.first, state.last
        undo(walk)
        cost = rebuild(walk)
    adopt(walk, cost)


@device
def _pin(walk: Walk) -> None:
    """Hold back only those operations that would else start before they do in the present schedule."""
    forward, size = walk.passes.forward, walk.passes.forward.shop.size
    rewind(forward, 0)
    while forward.count[0].placed < size:
        place = forward.count[0].placed
        entry, forward.entries[place].not_before = forward.entries[place], 0
        advance(forward, size)
        if forward.placed[entry.node].start < walk.steps[entry.node].start and not entry.is_out:
            entry.not_before = walk.steps[entry.node].start
            rewind(forward, place)
            advance(forward, size)


@compiled
def take_steps(walk: Walk, steps: int, first: int, last: int, heat: float, work: int) -> int:
    """Take those of the steps whose bits are set, and return the number of moves. One entry point compiles soonest."""
    state, size, moves = walk.state[0], walk.passes.forward.shop.size, 0
    if steps & PIN:
        _pin(walk)
    if steps & EVALUATE:
        clear_edges(walk)
        state.first, state.last, state.valid = 0, size, 0
        adopt(walk, rebuild(walk))
    if steps & CUT:
        state.first, state.last = block_end(walk, first, -1, True), block_end(walk, last - 1, 1, True)
        set_edges(walk)
        delay(walk.passes, state.last, size)
        adopt(walk, rebuild(walk))
    if steps & ANNEAL:
        moves = _anneal(walk, heat, work)
    for k in range(1 + walk.has_urgency if steps & SORT else 0):
        _sort(walk, k > 0)
    return moves
