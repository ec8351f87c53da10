"""Tabu search. Two operations that have passed each other stay so for a while, unless a move gives a new best.

It prices whole neighbourhoods with the engine, on any back end; or a sample of moves from a warm timing, on the CPU.
With a sample of 15 critical arcs and a tenure of 16, its steps are those of Bürgy & Bülbül (2017), section 4.
"""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpujit.host.search.papers.local_search import own_score, usual_limit
from gpujit.host.search.run import Search
from gpujit.host.search.walks import Tabu, walk_side_by_side
from gpujit.host.timing.orders import new_order, sequence_of, set_sequence
from gpujit.host.timing.parallel import ParallelEngine
from gpujit.host.timing.shop.ends import EndsEngine
from gpujit.host.timing.shop.network import build_network, with_secants
from gpujit.host.timing.shop.warm import PRICED, SCORE, Warm, WarmOrder, list_reassignments, price, take
from gpujit.host.timing.single.engine import SingleEngine
from gpujit.kernels.chance import below
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.lanes import all_lanes
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.compiling.references import refer, table
from gpujit.kernels.launching.threads import in_parallel
from gpujit.kernels.moves import (
    BACKWARD,
    CRITICAL,
    CRITICAL_SHIFT,
    FORWARD,
    INFEASIBLE,
    NO_MOVE,
    REASSIGN,
    SHIFT,
    SWAP,
    Moves,
)
from gpujit.kernels.orders import LISTED, ROOM, Order, keep_patch, list_shifts, span_of, write_patch
from gpujit.kernels.shop.ends import EndsShop, score_ends
from gpujit.kernels.shop.moves import critical_ways
from gpujit.kernels.shop.network import machine_flow
from gpujit.kernels.survey import last_passed, pair_of
from gpujit.kernels.walks import forbid_return

TENURE, SAMPLE, SHIFT_LIMIT, PATIENCE, KICK = 16, 8, 3, 600, 30
PAIRS, MOST_LISTED, SLICE_SECONDS, PLATEAU = 1 << 16, 1_000_000, 0.02, 1 << 30


class Progress:
    iteration: int
    current: int  # score
    record: int
    stalled: int  # moves since the last record or kick
    kicks: int  # moves that are still to be drawn at random


class Walk(NamedTuple):
    order: Order
    progress: Any  # one row
    tenure: int
    until: Array  # by hashed pair of operations: the iteration from which they may pass each other again
    best: Array
    random: Array


class Sampler(NamedTuple):
    warm: Warm
    size: int
    shifts: int  # the limit of each kind of move; 0 if it is not wanted
    reassignments: int
    forwards: int  # the same for shifts that reverse a critical arc
    backwards: int
    pool: Array
    moves: Array
    scores: Array
    room: int
    ends: EndsShop | None  # if its timing is to price the moves
    trial: Array  # a sequence, and then that timing's memory


@device
def _wait(walk: Walk, move: Array) -> int:
    """Return for how long a move is still tabu."""
    pair = pair_of(walk.order.routes, walk.order.sequence, move[1], last_passed(move[0], move[1], move[2]), PAIRS)
    return max(0, walk.until[pair] - walk.progress[0].iteration)


@outlined
def _choose(walk: Walk, moves: Array, scores: Array, count: int) -> int:
    """Return the cheapest move that is not tabu, or else the oldest.

    Moves that change nothing would only fill the time.
    """
    progress, chosen, least = walk.progress[0], 0, NO_MOVE
    if progress.kicks:
        return below(walk.random, count)
    for k in range(count):
        if least > 0 or scores[k] < scores[chosen]:
            wait = _wait(walk, at(moves, 4 * k)) * (scores[k] >= progress.record)
            wait += PLATEAU * (wait == 0 and scores[k] == progress.current)
            if wait < least or (wait == 0 and scores[k] < scores[chosen]):
                chosen, least = k, wait
    return chosen


@outlined
def _forbid_return(walk: Walk, move: Array) -> None:
    forbid_return(walk.order, move, walk.until, PAIRS, walk.progress[0].iteration + 1 + walk.tenure)


@outlined
def _end_step(walk: Walk, score: int) -> None:
    progress = walk.progress[0]
    progress.iteration, progress.current, progress.kicks = progress.iteration + 1, score, max(0, progress.kicks - 1)
    progress.stalled += 1
    if score < progress.record:
        progress.record, progress.stalled = score, 0
        for position in range(walk.order.routes.size):
            walk.best[position] = walk.order.sequence[position]


@compiled
def _step(walk: Walk, moves: Array, scores: Array) -> None:
    k = _choose(walk, raw(moves), raw(scores), len(scores))
    move = at(raw(moves), 4 * k)
    _forbid_return(walk, move)
    write_patch(walk.order, move)
    keep_patch(walk.order, move)
    _end_step(walk, scores[k])


@device
def _draw(walk: Walk, sampler: Sampler) -> int:
    """List the moves of some operations, those at a critical arc first. Return their number."""
    order, timing, pool = walk.order, sampler.warm.space.timing, sampler.pool
    size, critical, is_plain = order.routes.size, 0, sampler.shifts + sampler.reassignments == 0
    for node in range(size):
        after = timing.after[node]
        pool[node] = node
        if (after < size and machine_flow(timing, after) > 0) or (
            (sampler.backwards or not is_plain) and machine_flow(timing, node) > 0
        ):
            pool[node], pool[critical] = pool[critical], node
            critical += 1
    order.counts[LISTED], order.counts[ROOM], drawn = 0, sampler.room, 0
    for k in range(critical if is_plain else size):
        if drawn == sampler.size:
            break
        other = k + below(walk.random, (critical if k < critical else size) - k)
        node, pool[other], listed = pool[other], pool[k], order.counts[LISTED]
        ways = critical_ways(sampler.warm.shop, timing, node)
        forwards, backwards = sampler.forwards if ways & FORWARD else 0, sampler.backwards if ways & BACKWARD else 0
        list_shifts(order, order.place[node], 1, 1, max(sampler.shifts, forwards), sampler.moves)
        list_shifts(order, order.place[node], -1, 1, max(sampler.shifts, backwards), sampler.moves)
        if sampler.reassignments:
            list_reassignments(sampler.warm, node, sampler.reassignments, sampler.moves)
        drawn += order.counts[LISTED] > listed
    return min(order.counts[LISTED], sampler.room)


@device
def _price(ends: EndsShop | None, sampler: Sampler, move: Array, ceiling: int) -> int:
    if ends is None:
        return price(sampler.warm, move, ceiling)
    order, (low, high) = sampler.warm.order, span_of(move)
    write_patch(order, move)
    for position in range(ends.size):
        sampler.trial[position] = order.patch[position] if low <= position < high else order.sequence[position]
    sampler.warm.counts[PRICED] += 1
    cutoff = ceiling if ceiling < INFEASIBLE else NO_MOVE
    return score_ends(all_lanes(), ends, at(sampler.trial, ends.size), sampler.trial, cutoff)


@outlined
def _step_warm(walk: Walk, sampler: Sampler, count: int) -> None:
    move = at(sampler.moves, 4 * _choose(walk, sampler.moves, sampler.scores, count))
    _forbid_return(walk, move)
    take(sampler.warm, move)
    _end_step(walk, sampler.warm.counts[SCORE])


@compiled
def _draw_or_step(walk: Walk, sampler: Sampler, count: int) -> int:
    """Serve moves that are priced elsewhere: draw them if `count` is 0, and else take one of so many."""
    if count == 0:
        return _draw(walk, sampler)
    _step_warm(walk, sampler, count)
    return 0


@compiled
def _walk_warm(walk: Walk, sampler: Sampler, steps: int, patience: int) -> int:
    """Return the steps that it took, or -1 if there is no move."""
    progress = walk.progress[0]
    for done in range(steps):
        if progress.stalled >= patience:
            return done
        count, least = _draw(walk, sampler), NO_MOVE
        if count == 0:
            return done if done else -1
        for k in range(count * (progress.kicks == 0)):
            move = at(sampler.moves, 4 * k)
            ceiling = min(least, progress.record) if _wait(walk, move) else least
            score = sampler.scores[k] = _price(sampler.ends, sampler, move, ceiling)
            least = score if score < ceiling and score != progress.current else least
        _step_warm(walk, sampler, count)
    return steps


class Walker:
    """After PATIENCE moves without a record it goes back to the best sequence, and makes KICK moves at random."""

    def __init__(self, search: Search, kinds: list[Moves], tenure: int, order: Order, score: int) -> None:
        self.search, self.kinds, self.order, self.evaluations = search, kinds, order, 0
        progress, random = table(Progress, 1), search.rng.integers(1 << 63, size=1, dtype=np.uint64)
        self.walk = refer(Walk(order, progress, tenure, np.zeros(PAIRS, np.int64), sequence_of(order), random))
        self.progress = progress[0]
        self.progress.current = self.progress.record = score
        self._moves: Array | None = None
        self.shared: tuple[int, Array] | None = None  # the best score and sequence of all walks

    def go_to(self, sequence: Array) -> None:
        set_sequence(self.order, sequence)

    def _kick_if_stalled(self) -> None:
        progress = self.progress
        if progress.stalled >= PATIENCE:
            if self.shared and self.shared[0] < progress.record:
                progress.record, self.walk.best[:] = self.shared
            self.go_to(self.walk.best)
            progress.current, progress.stalled, progress.kicks = progress.record, 0, KICK

    def advance(self, steps: int, until: float) -> int:
        """Take up to so many steps. Return how many it took: none if there is no move."""
        self._kick_if_stalled()
        sequence, engine = sequence_of(self.order)[None], self.search.engine
        hoods = [engine.neighborhoods(sequence, moves)[0] for moves in self.kinds]
        scores = np.concatenate([hood.scores for hood in hoods])
        if self._moves is None or not isinstance(engine, SingleEngine) or min(self.kinds).block < 0:
            self._moves, first = np.zeros((len(scores), 4), np.int64), 0
            for moves, hood in zip(self.kinds, hoods, strict=True):
                found = hood.positions(np.arange(len(hood.scores)))
                rows, first = self._moves[first : first + len(found)], first + len(found)
                rows[:, 0], rows[:, 1 : 1 + found.shape[1]] = moves.plain.block, found
        if len(scores):
            _step(self.walk, self._moves, scores)
        self.evaluations += len(scores)
        return min(1, len(scores))


class WarmWalker(Walker):
    def __init__(self, search: Search, kinds: list[Moves], tenure: int, sample: int) -> None:
        problem, limits = with_secants(search.problem), dict(kinds)  # They let it give up on a move early.
        shop = build_network(problem) if search.problem.powers else search.engine.shop
        self.warm = warm = WarmOrder(problem, shop, search.best.sequence, search.running)
        super().__init__(search, kinds, tenure, warm.order, warm.score)
        room, sample = (
            min(MOST_LISTED, (2 * max(limits.values()) + 1) * len(problem.operation)),
            min(sample, problem.size),
        )
        pool, moves, scores = (np.zeros(size, np.int64) for size in (problem.size, 4 * room, room))
        pressed = limits.get(CRITICAL_SHIFT, 0)
        wanted = limits.get(SHIFT, 0), limits.get(REASSIGN, 0), max(pressed, int(CRITICAL in limits)), pressed
        engine = search.engine
        ends, words = engine.laid_out if isinstance(engine, EndsEngine) and engine.lanes_are_quick else (None, 0)
        trial = np.zeros(problem.size + words, np.int64)
        self.sampler = refer(Sampler(warm.warm, sample, *wanted, pool, moves, scores, room, ends, trial))
        self.at_once = max(1, 100_000 // (problem.size * sample))

    def go_to(self, sequence: Array) -> None:
        self.warm.time(sequence)
        if self.search.problem.has_choices:  # A reassignment is placed among its neighbours in the sequence.
            self.warm.time(
                sequence[np.argsort(self.warm.starts[self.search.problem.operation[sequence]], kind="stable")]
            )

    def advance(self, steps: int, until: float) -> int:
        done, engine = 0, self.search.engine
        if isinstance(engine, EndsEngine) and engine.backends.forced:
            return self._step_on_gpu(engine)
        while done < steps and (not done or time.perf_counter() < until):
            self._kick_if_stalled()
            if (taken := _walk_warm(self.walk, self.sampler, min(steps - done, self.at_once), PATIENCE)) < 0:
                break
            done += taken
        self.evaluations = self.warm.counts.item(PRICED)
        return done

    def _step_on_gpu(self, engine: EndsEngine) -> int:
        """So few moves do not fill a GPU, so it is used only if it was asked for by name."""
        self._kick_if_stalled()
        count = _draw_or_step(self.walk, self.sampler, 0)
        moves, sequence = self.sampler.moves[: 4 * count].reshape(-1, 4), self.warm.sequence[None]
        for kind in set(moves[:, 0].tolist()) if not self.progress.kicks else ():
            own = np.flatnonzero(moves[:, 0] == kind)
            task = partial(engine.score_moves, sequence, kind, moves[own] * (0, 1, 1, 1))
            self.sampler.scores[own] = engine.backends.run("moves", len(own), task)
            self.evaluations += len(own)
        return count and 1 + _draw_or_step(self.walk, self.sampler, count)


def tabu(
    search: Search,
    neighborhoods: Sequence[int] | None = None,
    limit: int | None = None,
    tenure: int = TENURE,
    sample: int | None = None,
    walks: int | None = None,
) -> None:
    """Run the tabu search.

    With only a time limit, each thread has a warm walk of its own, and they share their best sequence.
    """
    problem, engine, limits = search.problem, search.engine, search.limits
    is_single = isinstance(engine, SingleEngine) and sample is None
    blocks = neighborhoods or ((1, SWAP) if is_single else (SHIFT, REASSIGN))
    is_whole = sample is None and (max(blocks) >= 0 or isinstance(engine, SingleEngine | ParallelEngine))
    kinds = [
        Moves(
            block,
            min(
                problem.size,
                limit or (SHIFT_LIMIT if block < 0 and not is_whole else usual_limit(problem, block, SHIFT_LIMIT)),
            ),
        )
        for block in blocks
        if block != REASSIGN or problem.has_choices
    ]
    if not kinds or not search.running():
        search.stop("local optimum")
        return
    if walks:
        if not (is_whole or limit):  # A reassignment's limit now counts positions, not places on its machine.
            kinds = [Moves(block, most * len(problem.setups) if block == REASSIGN else most) for block, most in kinds]
        walk_side_by_side(search, kinds, walks, Tabu(tenure, PATIENCE, KICK, None if is_whole else sample or SAMPLE))
        search.stop("local optimum")
        return
    sequence, is_counted = search.best.sequence, bool(search.on_iteration or limits.stalled)
    is_timed = limits.iterations is limits.evaluations is None
    count = search.threads if is_timed and not (is_counted or engine.backends.forced) else 1
    walkers = (
        [Walker(search, kinds, tenure, new_order(problem, sequence), own_score(search, sequence))]
        if is_whole
        else [WarmWalker(search, kinds, tenure, sample or SAMPLE) for _ in range(count)]
    )
    offered, counted = int(walkers[0].progress.record), search.evaluations
    while search.running():
        steps = 1 if is_counted else 1 << 30 if is_timed else search.steps_left(50)
        until = time.perf_counter() + SLICE_SECONDS if limits.seconds else np.inf
        done = sum(in_parallel(lambda k: walkers[k].advance(steps, until), len(walkers)))  # noqa: B023
        best = min(walkers, key=lambda each: each.progress.record)
        search.evaluations = counted + sum(each.evaluations for each in walkers)
        search.iterations += max(0, done - 1)
        if best.progress.record < offered:
            offered = int(best.progress.record)
            search.offer(best.walk.best, None if problem.powers else offered)
            for walker in walkers:
                walker.shared = offered, best.walk.best.copy()
        if not done:
            search.stop("local optimum")
        search.tick()
