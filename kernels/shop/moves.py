"""A shop's neighbourhoods, in three steps: time each sequence once, bound every move, and time the moves warm."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.launching.launchers import InterleavingKernel, Kernel, Share
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE, REASSIGN, SHIFT, SWAP, source_position
from gpujit.kernels.shop.edits import relocate
from gpujit.kernels.shop.network import Shop, idle_saved, machine_flow, machine_lag
from gpujit.kernels.shop.scores import finish
from gpujit.kernels.shop.timing import NO_CUTOFF, settle, time_sequence
from gpujit.kernels.shop.workspace import Workspace, base_size, carve_trial, forget_edits, restore

NO_BOUND = -INFEASIBLE


class Bases(NamedTuple):
    """Sequences to time from scratch."""

    shop: Shop
    sequences: Array
    keep: bool  # whether the timings go to `timings`, and not to scratch memory
    timings: Array
    scores: Array


class Trials(NamedTuple):
    """Moves from timed sequences, one to an item."""

    bases: Bases
    block: int
    moves: Array  # rows of (sequence, i, j, the mode of a reassignment), by sequence
    scores: Array
    prune: bool  # whether a move that cannot be its sequence's best may be scored NO_MOVE
    bounds: Array  # by move
    cutoffs: Array  # by sequence: its best score so far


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
        time_sequence(shop, space, at(bases.sequences, which * shop.operations), shop.operations)
        bases.scores[which] = finish(shop, space)


@device
def _machine_bound(shop: Shop, base: Workspace, sequence: Array, move: tuple[int, int, int], machine: int) -> int:
    """What the dual value rises by if a machine's operations are reordered, and each keeps its net flow."""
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


@Kernel
def bound_moves(part: Share, packed: Trials) -> None:
    """A lower bound on each move but a reassignment, from the base's flow alone."""
    share, trials = raw(part), raw(packed)
    shop, block = trials.bases.shop, abs(trials.block)  # A shift changes its machine as an insertion does.
    for item in range(share.first, share.last, share.step):
        which, i, j = trials.moves[4 * item], trials.moves[4 * item + 1], trials.moves[4 * item + 2]
        sequence, memory = at(trials.bases.sequences, which * shop.operations), base_of(trials.bases, which)
        base = carve_trial(shop, memory, memory)
        bound, first, second = base.timing.value[0], -1, -1
        for k in range(2 if block == SWAP else block):
            machine = shop.machine[sequence[j if block == SWAP and k else i + k]]
            if machine != first and machine != second:
                rise = _machine_bound(shop, base, sequence, (block, i, j), machine)
                bound = NO_BOUND if rise == NO_BOUND or bound == NO_BOUND else bound + rise
            first, second = second, machine
        trials.bounds[item] = bound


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


@InterleavingKernel
def time_moves(part: Share, packed: Trials) -> None:
    share, trials = raw(part), raw(packed)
    shop, loaded, cutoff = trials.bases.shop, -1, NO_CUTOFF
    for item in range(share.first, share.last, share.step):
        move = at(trials.moves, 4 * item)
        which = move[0]
        if trials.prune:
            known = trials.cutoffs[which] if trials.cutoffs[which] < INFEASIBLE else NO_CUTOFF
            cutoff = min(known, cutoff) if which == loaded else known
            if trials.bounds[item] > cutoff:
                trials.scores[item] = NO_MOVE
                continue
        space = carve_trial(shop, share.scratch, base_of(trials.bases, which))
        if which != loaded:
            forget_edits(shop, space)
            loaded = which
        restore(shop, space)
        apply_move(shop, space, at(trials.bases.sequences, which * shop.operations), trials.block, move)
        score = trials.scores[item] = finish(shop, space) if settle(shop, space, cutoff) else NO_MOVE
        if trials.prune and score < INFEASIBLE:
            cutoff = min(cutoff, score)
