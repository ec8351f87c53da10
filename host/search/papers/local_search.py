"""Descent and interchange on the engine's whole neighbourhoods. Every back end takes the same steps."""

from collections.abc import Sequence

import numpy as np

from gpujit.host.features import Feature
from gpujit.host.problem import Problem
from gpujit.host.search.run import Search
from gpujit.host.search.walks import walk_side_by_side
from gpujit.host.timing.move_lists import apply, step_limit
from gpujit.host.timing.orders import by_depth, checked_moves
from gpujit.host.timing.shop.insertion import Inserter
from gpujit.host.timing.shop.warm import PRICED, WarmOrder
from gpujit.host.timing.single.engine import SingleEngine
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.least import LISTED, MOVE, SCORE
from gpujit.kernels.moves import CRITICAL, CRITICAL_SHIFT, REASSIGN, SHIFT, SWAP, Moves

JOB = -5  # a kind of move: a whole job is taken out and put back


def own_score(search: Search, sequence: Array) -> int:
    """Neighbourhoods measure a broken rule in their own way, so a sequence must be scored by the same kernels."""
    return int(search.engine.scores(sequence[None])[0])


def usual_limit(problem: Problem, block: int, shifts: int) -> int:
    """Return how far a move goes by default.

    `shifts` is the limit for those, unless the instance is too large for it.
    """
    limit = step_limit(problem)
    return min(shifts, max(1, limit // len(problem.setups))) if block in (SHIFT, CRITICAL_SHIFT) else limit


def _by_time(search: Search, sequence: Array) -> Array:
    """Return the same machine orders, sorted in a way that depends on them alone. So does a local optimum, then."""
    sequence = by_depth(search.problem, sequence)
    return sequence[np.argsort(search.engine.timing(sequence)[1][search.problem.operation[sequence]], kind="stable")]


def _best_move(search: Search, sequence: Array, moves: Moves) -> tuple[int, Array, int]:
    """Return the score and the sequence after it, and how many moves there are."""
    engine, after = search.engine, sequence[None].copy()
    best = engine.best_moves(sequence[None], moves)
    checked_moves(engine.backends.cpu, engine.routes, after, moves.plain.block, best[None, :, MOVE:LISTED].copy(), True)
    return best.item(SCORE), after[0], best.item(LISTED)


def _first_job(search: Search, sequence: Array, score: int) -> tuple[int, Array, int]:
    """Make the move of the first job that gains by being taken out and put back."""
    order, first = (
        WarmOrder(search.problem, search.engine.shop, sequence),
        np.flatnonzero(search.problem.job_before < 0),
    )
    insert, mark, priced = Inserter(order), order.mark(), 0
    for steps in np.roll([first, np.append(first[1:], len(sequence))], -search.iterations, 1).T.tolist():
        order.roll_back(mark)
        order.remove(slice(*steps))
        insert(order, slice(*steps))
        priced += order.counts.item(PRICED)
        if order.score < score or not search.running():
            break
    return order.score, order.sequence, priced


def descend(search: Search, kinds: list[Moves], *, sorts: bool = False) -> None:
    """Take the best move of the first kind that has an improving one, until none has."""
    sequence, k = search.best.sequence, 0
    score = own_score(search, sequence)
    while k < len(kinds) and search.running():
        if sorts and kinds[k].block != SHIFT:
            sequence = _by_time(search, sequence)
        is_job = kinds[k].block == JOB
        best, found, count = _first_job(search, sequence, score) if is_job else _best_move(search, sequence, kinds[k])
        search.evaluations += count
        if is_job and best < score:
            best = own_score(search, found)
        if best < score:
            sequence, score, k = found, best, 0
            search.offer(sequence, score)
        else:
            k += 1
        search.tick()


def vnd(
    search: Search, neighborhoods: Sequence[int] | None = None, limit: int | None = None, walks: int | None = None
) -> None:
    problem, is_single = search.problem, isinstance(search.engine, SingleEngine)
    usual = (
        (1, SWAP, 2, 3)
        if is_single
        else (*[JOB] * (problem.has(Feature.ROUTES) and not walks), SHIFT, REASSIGN, SWAP, 2, 3)
    )
    kinds = [
        Moves(block, min(problem.size, limit or usual_limit(problem, block, problem.size)))
        for block in neighborhoods or usual
        if block != REASSIGN or problem.has_choices
    ]
    # A limit that the user has not set only saves time, so the last word is with the moves that go all the way.
    reach = dict.fromkeys((SHIFT, CRITICAL_SHIFT), np.bincount(problem.machine).max() - 1) | {JOB: 0, CRITICAL: 0}
    wide = [
        Moves(block, problem.size) for block, most in kinds if not limit and most < reach.get(block, problem.size - 1)
    ]
    if walks and kinds:
        walk_side_by_side(search, kinds, walks)
        if wide and search.running():
            walk_side_by_side(search, [Moves(block, problem.size) for block, _ in kinds], 1)
    else:
        descend(search, kinds + wide, sorts=not is_single)
    search.stop("local optimum")


def interchange(search: Search, limit: int, first_improvement: bool) -> None:
    """Run Yerra's (1996) API and PI. The first-improvement form goes on from the pair that it has just swapped."""
    moves = Moves(SWAP, limit)
    if not first_improvement:
        descend(search, [moves])
        search.stop("local optimum")
        return
    sequence, last = search.best.sequence, -1
    score = own_score(search, sequence)
    while search.running():
        hood = search.engine.neighborhoods(sequence[None], moves)[0]
        better = np.flatnonzero(hood.scores < score)
        search.evaluations += len(hood.scores)
        if len(better):
            pairs = hood.positions(better) @ [len(sequence), 1]
            k = np.searchsorted(pairs, last, side="right") % len(pairs)
            last, score = pairs[k], int(hood.scores[better[k]])
            sequence = apply(sequence, SWAP, *divmod(last, len(sequence)))
            search.offer(sequence, score)
        else:
            search.stop("local optimum")
        search.tick()
