"""Descent, tabu search and interchange on the engine's whole neighbourhoods. Every back end takes the same steps."""

import numpy as np

from gpujit.host.search.run import Search
from gpujit.host.timing.move_lists import apply, step_limit
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import NO_MOVE, REASSIGN, SWAP, Moves


def _own_score(search: Search, sequence: Array) -> int:
    """Neighbourhoods measure a broken rule in their own way, so a sequence must be scored by the same kernels."""
    return int(search.engine.scores(sequence[None])[0])


def descend(search: Search, kinds: list[Moves]) -> None:
    """Take the best move of the first kind that has an improving one, until none has."""
    sequence, k = search.best.sequence, 0
    score = _own_score(search, sequence)
    while k < len(kinds) and search.running():
        best, i, j, mode = search.engine.best_moves(sequence[None], kinds[k])[0].tolist()
        evaluations = len(sequence) * min(kinds[k].limit, len(sequence) // 2) * (1 if kinds[k].block == SWAP else 2)
        if best < score:
            sequence, score, k = apply(sequence, kinds[k].block, i, j, mode), best, 0
            search.offer(sequence, score)
        else:
            k += 1
        search.tick(evaluations)
    search.stop("local optimum")


def vnd(search: Search) -> None:
    """Variable neighbourhood descent: insertions of one operation, reassignments, swaps, and insertions of blocks."""
    blocks = (1, REASSIGN, SWAP, 2, 3) if search.problem.has_choices else (1, SWAP, 2, 3)
    descend(search, [Moves(block, step_limit(search.problem)) for block in blocks])


def interchange(search: Search, limit: int, first_improvement: bool) -> None:
    """Yerra's (1996) API and PI. The first-improvement form goes on from the pair that it has just swapped."""
    moves = Moves(SWAP, limit)
    if not first_improvement:
        descend(search, [moves])
        return
    sequence, last = search.best.sequence, -1
    score = _own_score(search, sequence)
    while search.running():
        hood = search.engine.neighborhoods(sequence[None], moves)[0]
        better = np.flatnonzero(hood.scores < score)
        if len(better):
            pairs = hood.positions(better) @ [len(sequence), 1]
            k = np.searchsorted(pairs, last, side="right") % len(pairs)
            last, score = pairs[k], int(hood.scores[better[k]])
            sequence = apply(sequence, SWAP, *divmod(last, len(sequence)))
            search.offer(sequence, score)
        else:
            search.stop("local optimum")
        search.tick(len(hood.scores))


def single_machine_tabu(search: Search) -> None:
    """Tabu search on one machine. A job that has moved stays put for a while, unless moving it gives a new best."""
    size, sequence = search.problem.size, search.best.sequence
    kinds = [Moves(block, step_limit(search.problem)) for block in (1, SWAP)]
    positions: dict[Moves, Array] = {}
    free_from, record = np.zeros(size, np.int64), _own_score(search, sequence)
    current = record
    while search.running():
        choices, evaluations = [], 0
        for moves in kinds:
            hood = search.engine.neighborhoods(sequence[None], moves)[0]
            if moves not in positions:
                positions[moves] = hood.positions(np.arange(len(hood.scores)))
            i, j = positions[moves].T
            held = free_from[sequence] > search.iterations
            # Moving one place is moving the neighbour too. Moves that change nothing would only fill the time.
            tabu = held[i] | (held[j] & ((moves.block == SWAP) | (abs(i - j) == 1))) | (hood.scores == current)
            scores = np.where(tabu & (hood.scores >= record), NO_MOVE, hood.scores)
            k = int(scores.argmin()) if scores.min() < NO_MOVE else int(search.rng.integers(len(scores)))
            choices.append((int(scores[k]), int(hood.scores[k]), moves.block, i[k], j[k]))
            evaluations += len(scores)
        _, current, block, first, second = min(choices)
        moved = sequence[[first, second] if block == SWAP else [first]]
        free_from[moved] = search.iterations + 2 + search.rng.integers(max(2, size // 3))
        sequence = apply(sequence, block, first, second)
        if current < record:
            record = current
            search.offer(sequence, current)
        search.tick(evaluations)


def flexible_tabu(search: Search) -> None:
    """Tabu search over insertions and reassignments. An operation that has moved stays put for a while."""
    problem, sequence = search.problem, search.best.sequence
    kinds = [Moves(block, min(step_limit(problem), 3 * len(problem.setups))) for block in (1, REASSIGN)]
    free_from, current = np.zeros(problem.size, np.int64), search.best.score
    while search.running():
        choices, evaluations = [], 0
        for moves in kinds:
            hood = search.engine.neighborhoods(sequence[None], moves)[0]
            if len(hood.scores):
                found = hood.positions(np.arange(len(hood.scores)))
                tabu = (free_from[problem.operation[sequence[found[:, 0]]]] > search.iterations) | (
                    hood.scores == current
                )
                scores = np.where(tabu & (hood.scores >= search.best.score), NO_MOVE, hood.scores)
                k = search.rng.choice(np.flatnonzero(scores == scores.min()))
                choices.append((int(scores[k]), int(hood.scores[k]), moves.block, found[k].tolist()))
                evaluations += len(scores)
        _, current, block, move = min(choices)
        free_from[problem.operation[sequence[move[0]]]] = (
            search.iterations + 2 + search.rng.integers(2 + problem.size // 3)
        )
        sequence = apply(sequence, block, *move)
        if current < search.best.score:
            search.offer(sequence, current)
        search.tick(evaluations)
