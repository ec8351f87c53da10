"""A shop's neighbourhoods, in which each sequence is timed once and its moves warm. A survey bounds each move first."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.compiling.pointers import at, raw, split
from gpujit.kernels.launching.launchers import InterleavingKernel, Kernel, Share
from gpujit.kernels.moves import BACKWARD, FORWARD, INFEASIBLE, NO_MOVE, REASSIGN, SHIFT, SWAP, source_position
from gpujit.kernels.orders import carve_order, clear_order, order_words
from gpujit.kernels.shop.edits import relocate
from gpujit.kernels.shop.network import Shop, Timing, idle_saved, machine_flow, machine_lag
from gpujit.kernels.shop.scores import finish
from gpujit.kernels.shop.timing import NO_CUTOFF, settle, time_sequence
from gpujit.kernels.shop.workspace import Workspace, base_size, carve_trial, forget_edits, restore, trial_size
from gpujit.kernels.survey import (
    Survey,
    consider,
    counted,
    cutoff_of,
    hand_in,
    list_some,
    no_winners,
)

NO_BOUND = -INFEASIBLE
FIRST_TRIED = 16  # moves, whose best then cuts the others short


class Bases(NamedTuple):
    """Sequences to time from scratch."""

    shop: Shop
    sequences: Array
    length: int  # of each; only whole ones have moves
    keep: bool  # whether the timings go to `timings`, and not to scratch memory
    timings: Array
    scores: Array


class Trials(NamedTuple):
    """Moves from timed sequences, one to an item."""

    bases: Bases
    block: int
    moves: Array  # rows of (sequence, i, j, the mode of a reassignment), by sequence; none where the sequence is -1
    scores: Array


class Readings(NamedTuple):
    """What timed sequences say of each operation."""

    bases: Bases
    starts: Array
    ways: Array  # those in which it would reverse a critical arc


class ForestSurvey(NamedTuple):
    bases: Bases
    survey: Survey
    is_bounded: bool  # whether the dual value is a bound. Under power costs it is rounded.


@device
def base_of(bases: Bases, which: int) -> Array:
    return at(bases.timings, which * base_size(bases.shop))


@Kernel
def time_bases(part: Share, packed: Bases) -> None:
    share, bases = raw(part), raw(packed)
    shop = bases.shop
    for which in range(share.first, share.last, share.step):
        memory = base_of(bases, which) if bases.keep else share.scratch
        space = carve_trial(shop, memory, memory)
        time_sequence(shop, space, at(bases.sequences, which * bases.length), bases.length)
        bases.scores[which] = finish(shop, space)


@device
def critical_ways(shop: Shop, timing: Timing, node: int) -> int:
    """Return the ways in which an operation would reverse a critical arc between it and another."""
    after, before = timing.after[node], timing.before[node]
    forward = FORWARD if after < shop.operations and machine_flow(timing, after) > 0 else 0
    return forward + (BACKWARD if before < shop.operations and machine_flow(timing, node) > 0 else 0)


@Kernel
def read_bases(part: Share, packed: Readings) -> None:
    share, task = raw(part), raw(packed)
    shop = task.bases.shop
    for item in range(share.first, share.last, share.step):
        which, node = divmod(item, shop.operations)
        timing = carve_trial(shop, base_of(task.bases, which), base_of(task.bases, which)).timing
        task.starts[item], task.ways[item] = timing.time[node], critical_ways(shop, timing, node)


@device
def _machine_bound(shop: Shop, base: Workspace, sequence: Array, move: tuple[int, int, int], machine: int) -> int:
    """Return what the dual value rises by if a machine's operations are reordered, and each keeps its net flow."""
    timing, (block, i, j) = base.timing, move
    first, last = min(i, j), max(i, j) + max(block, 1)
    before = behind = -1
    flow = rise = lowest = 0
    for position in range(first, last):
        if shop.machine[sequence[position]] == machine:
            node = shop.operation[sequence[position]]
            rise += idle_saved(shop, timing.mode[timing.before[node]], timing.mode[node])
            if before < 0:
                before, flow = timing.before[node], machine_flow(timing, node)
            behind = timing.after[node]
    for position in range(first, last + 1):
        mode = sequence[source_position(block, i, j, position)] if position < last else timing.mode[behind]
        if shop.machine[mode] == machine:
            node = shop.operation[mode]
            overlap = timing.time[before] + machine_lag(shop, timing.mode[before], mode) - timing.time[node]
            rise += flow * overlap - idle_saved(shop, timing.mode[before], mode)
            lowest = min(lowest, flow)
            flow += machine_flow(timing, timing.after[node]) - machine_flow(timing, node)
            before = node
    rise += idle_saved(shop, timing.mode[timing.before[behind]], timing.mode[behind])
    return NO_BOUND if lowest < 0 else rise


@device
def _bound_move(shop: Shop, base: Workspace, sequence: Array, move: Array) -> int:
    block, i, j = abs(move[0]), move[1], move[2]  # A shift changes its machine as an insertion does.
    bound, first, second = base.timing.value[0], -1, -1
    for k in range(2 if block == SWAP else block):
        machine = shop.machine[sequence[j if block == SWAP and k else i + k]]
        if machine != first and machine != second:
            rise = _machine_bound(shop, base, sequence, (block, i, j), machine)
            bound = NO_BOUND if rise == NO_BOUND or bound == NO_BOUND else bound + rise
        first, second = second, machine
    return bound


@outlined
def bound_moves(bases: Bases, which: int, moves: Array, count: int, bounds: Array) -> None:
    """Bound listed moves from their base's flow alone, and put those first whose bounds promise the most."""
    memory, sequence = base_of(bases, which), at(bases.sequences, which * bases.length)
    base = carve_trial(bases.shop, memory, memory)
    for k in range(count):
        bounds[k] = NO_BOUND if moves[0] == REASSIGN else _bound_move(bases.shop, base, sequence, at(moves, 4 * k))
    for first in range(min(count, FIRST_TRIED)):
        best, lowest = first, NO_MOVE
        for k in range(first, count):
            best, lowest = (k, bounds[k]) if NO_BOUND < bounds[k] < lowest else (best, lowest)
        bounds[first], bounds[best] = bounds[best], bounds[first]
        for k in range(1, 4):
            moves[4 * first + k], moves[4 * best + k] = moves[4 * best + k], moves[4 * first + k]


@device
def apply_move(shop: Shop, space: Workspace, sequence: Array, block: int, move: Array) -> None:
    """Edit the machine orders as a row of `Trials.moves` does. The workspace holds the timing of `sequence`."""
    i, j, length = move[1], move[2], 1 if block == REASSIGN else block
    if block == SHIFT:
        passed = shop.operation[sequence[j]]
        relocate(shop, space, sequence[i], passed if i < j else space.timing.before[passed])
        return
    first = 0 if block == REASSIGN else min(i, j)
    for k in range(2 if block == SWAP else length):
        position = (j if k else i) if block == SWAP else j + k
        mode = move[3] if block == REASSIGN else sequence[source_position(length, i, j, position)]
        behind = -1
        while behind < 0 and position > first:
            position -= 1
            other = sequence[source_position(length, i, j, position)]
            if shop.machine[other] == shop.machine[mode]:
                behind = shop.operation[other]
        if behind < 0:
            behind = shop.operations + shop.machine[mode] if block == REASSIGN else shop.operation[mode]
            while space.position[behind] >= first:
                behind = space.timing.before[behind]
        relocate(shop, space, mode, behind)


@device
def _time_move(shop: Shop, space: Workspace, sequence: Array, block: int, move: Array, cutoff: int) -> int:
    restore(shop, space)
    apply_move(shop, space, sequence, block, move)
    return finish(shop, space) if settle(shop, space, cutoff) else NO_MOVE


@InterleavingKernel
def time_moves(part: Share, packed: Trials) -> None:
    share, trials = raw(part), raw(packed)
    shop, loaded = trials.bases.shop, -1
    for item in range(share.first, share.last, share.step):
        move = at(trials.moves, 4 * item)
        which, trials.scores[item] = move[0], NO_MOVE
        if which < 0:
            continue
        space = carve_trial(shop, share.scratch, base_of(trials.bases, which))
        if which != loaded:
            forget_edits(shop, space)
            loaded = which
        sequence = at(trials.bases.sequences, which * shop.operations)
        trials.scores[item] = _time_move(shop, space, sequence, trials.block, move, NO_CUTOFF)


@InterleavingKernel
def survey_forest(own: Share, packed: ForestSurvey) -> None:
    share, task = raw(own), raw(packed)
    shop, survey, loaded, winners = task.bases.shop, task.survey, -1, no_winners()
    memory = at(share.scratch, trial_size(shop))
    bounds, moves = split(at(memory, order_words(survey.routes)), (survey.room,))
    clear_order(carve_order(survey.routes, survey.sequences, memory), survey.length, 0, 1)
    for item in range(share.first, share.last, share.step):
        which, part = divmod(item, survey.parts)
        base, sequence = base_of(task.bases, which), at(survey.sequences, which * survey.length)
        space, order = carve_trial(shop, share.scratch, base), carve_order(survey.routes, sequence, memory)
        if which != loaded:
            forget_edits(shop, space)
            loaded, winners = which, no_winners()
        row = part % survey.length
        while row < survey.length:
            row, count, listed = list_some(survey, order, which, part, row, moves)
            winners = counted(winners, listed)
            bound_moves(task.bases, which, moves, count, bounds)
            for k in range(count):
                move, cutoff = at(moves, 4 * k), cutoff_of(winners) if task.is_bounded else NO_CUTOFF
                if bounds[k] <= cutoff:
                    score = _time_move(shop, space, sequence, survey.block, move, cutoff)
                    winners = consider(survey, which, winners, move[1], move[2], move[3], score)
        winners = hand_in(survey, item, winners)
