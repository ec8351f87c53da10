"""A step of many searches side by side, with a thread for each *walk*. Surveys have found the moves to choose from."""

from typing import NamedTuple

from gpujit.kernels.chance import below
from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.pointers import at, narrow, raw
from gpujit.kernels.launching.launchers import Kernel, Share
from gpujit.kernels.least import ANY, COLUMNS, FREE, LISTED, MOVE, SCORE
from gpujit.kernels.listing import other_modes
from gpujit.kernels.moves import BOTH_WAYS, NO_MOVE, REASSIGN, SHIFT, SWAP
from gpujit.kernels.orders import LISTED as NOTED
from gpujit.kernels.orders import (
    ROOM,
    Order,
    Routes,
    carve_order,
    clear_order,
    keep_patch,
    list_shifts,
    order_words,
    read_move,
    span_of,
    write_patch,
)
from gpujit.kernels.survey import Marks, pair_of

KICK_PLACES = 4  # the most by which a random move shifts an operation on its machine


class Progress(NamedTuple):
    """How far the walks have come, in arrays by walk."""

    current: Array  # its score; NO_MOVE after random moves
    record: Array
    reached: Array  # the step that gave the record
    stalled: Array  # steps since then, or since it went back there
    listed: Array  # moves that it has looked at
    chance: Array
    best: Array  # the sequence of its record


class Step(NamedTuple):
    """The task of one step. Without a tabu list, a walk takes only a move that gains."""

    routes: Routes
    walks: int
    sequences: Array
    progress: Progress
    marks: Marks
    tenure: int
    patience: int  # A walk that has stalled for so long goes back to its best,
    kicks: int  # and makes so many random moves.
    kinds: int
    blocks: Array  # by kind
    found: Array  # each kind's survey


class Sample(NamedTuple):
    size: int
    wanted: int  # operations
    ways: Array  # by walk and operation: at first the ways in which it reverses a critical arc
    chance: Array


@device
def forbid_return(order: Order, move: Array, until: Array, pairs: int, step: int) -> None:
    """Keep the operations that pass each other in a move from doing so again before a step."""
    routes, sequence, i, j = order.routes, order.sequence, move[1], move[2]
    if move[0] == REASSIGN:
        until[pair_of(routes, sequence, i, i, pairs)] = step
        return
    for position in range(*span_of(move)):
        if position != i and (move[0] != SHIFT or routes.machine[sequence[position]] == routes.machine[sequence[i]]):
            until[pair_of(routes, sequence, i, position, pairs)] = step
        if position != j and move[0] == SWAP:
            until[pair_of(routes, sequence, j, position, pairs)] = step


@device
def _found(task: Step, walk: int, kind: int, which: int) -> Array:
    return at(task.found, COLUMNS * (2 * (kind * task.walks + walk) + which))


@device
def _choose(task: Step, walk: int) -> tuple[int, Array]:
    """Return the kind and the row of the best move that is not marked, unless one gives a record or all are marked."""
    free = least = 0
    for kind in range(task.kinds):
        free = kind if _found(task, walk, kind, FREE)[SCORE] < _found(task, walk, free, FREE)[SCORE] else free
        least = kind if _found(task, walk, kind, ANY)[SCORE] < _found(task, walk, least, ANY)[SCORE] else least
        task.progress.listed[walk] += _found(task, walk, kind, ANY)[LISTED]
    if (
        _found(task, walk, least, ANY)[SCORE] < task.progress.record[walk]
        or _found(task, walk, free, FREE)[SCORE] == NO_MOVE
    ):
        return least, _found(task, walk, least, ANY)
    return free, _found(task, walk, free, FREE)


@device
def _copy(source: Array, target: Array, size: int) -> None:
    for position in range(size):
        target[position] = source[position]


@device
def _kick(order: Order, chance: Array, moves: Array) -> None:
    """Shift an operation at random, or give it another machine."""
    routes, i, move = order.routes, below(chance, order.routes.size), moves
    if other_modes(order, i) and below(chance, 2):
        first = routes.first_choice[routes.operation[order.sequence[i]]]
        move[0], move[1], move[2], move[3] = (
            REASSIGN,
            i,
            i,
            routes.choices[first + below(chance, other_modes(order, i) + 1)],
        )
    else:
        order.counts[NOTED], order.counts[ROOM] = 0, KICK_PLACES
        list_shifts(order, i, 2 * below(chance, 2) - 1, 1, 1 + below(chance, KICK_PLACES), moves)
        if order.counts[NOTED] == 0:
            return
        move = at(moves, 4 * (order.counts[NOTED] - 1))
    write_patch(order, move)
    keep_patch(order, move)


@device
def _step(task: Step, walk: int, order: Order, move: Array) -> None:
    progress, marks, (kind, row) = task.progress, task.marks, _choose(task, walk)
    if row[SCORE] < (NO_MOVE if marks.pairs else progress.current[walk]):
        read_move(order, task.blocks[kind], row[MOVE], row[MOVE + 1], row[MOVE + 2], move)
        if marks.pairs:
            until = at(narrow(marks.until), walk * marks.pairs)
            forbid_return(order, move, until, marks.pairs, min(marks.step + 1 + task.tenure, 2**31 - 1))
        keep_patch(order, move)
        progress.current[walk] = row[SCORE]
    best, progress.stalled[walk] = at(progress.best, walk * task.routes.size), progress.stalled[walk] + 1
    if progress.current[walk] < progress.record[walk]:
        progress.record[walk], progress.reached[walk], progress.stalled[walk] = progress.current[walk], marks.step, 0
        _copy(order.sequence, best, task.routes.size)
    elif marks.pairs and progress.stalled[walk] >= task.patience:
        progress.stalled[walk], progress.current[walk] = 0, NO_MOVE
        _copy(best, order.sequence, task.routes.size)
        for _ in range(task.kicks):
            _kick(order, at(progress.chance, walk), move)


@Kernel
def step_walks(part: Share, packed: Step) -> None:
    share, task = raw(part), raw(packed)
    routes, moves = task.routes, at(share.scratch, order_words(task.routes))
    clear_order(carve_order(routes, task.sequences, share.scratch), routes.size, 0, 1)
    for walk in range(share.first, share.last, share.step):
        order = carve_order(routes, at(task.sequences, walk * routes.size), share.scratch)
        _step(task, walk, order, moves)


@Kernel
def draw_sample(part: Share, packed: Sample) -> None:
    """Let only some operations move, those at critical arcs first. It is Knuth's selection sampling, on both groups."""
    share, task = raw(part), raw(packed)
    for walk in range(share.first, share.last, share.step):
        ways, critical = at(task.ways, walk * task.size), 0
        for node in range(task.size):
            critical += ways[node] > 0
        first, others = min(critical, task.wanted), max(0, task.wanted - critical)
        for node in range(task.size):
            if ways[node]:
                is_drawn = below(at(task.chance, walk), critical) < first
                first, critical = first - is_drawn, critical - 1
            else:
                is_drawn = others > 0 and below(at(task.chance, walk), task.size - node - critical) < others
                others -= is_drawn
            ways[node] = BOTH_WAYS if is_drawn else 0
