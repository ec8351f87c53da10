"""The host's side of `kernels.orders`: a problem's routes, and an `Order` for a sequence."""

from functools import lru_cache
from typing import Any

import numpy as np

from gpujit.host.problem import Problem, integers
from gpujit.kernels.compiling.jit import Array, compiled
from gpujit.kernels.compiling.pointers import raw
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.launching.launchers import Launcher
from gpujit.kernels.members import Given, check_moves
from gpujit.kernels.moves import SHIFT
from gpujit.kernels.orders import LENGTH, Order, Routes, keep_patch, order_words, write_patch


@lru_cache(maxsize=8)
def routes_of(problem: Problem) -> Routes:
    routed = np.flatnonzero(problem.job_before >= 0)
    tails, heads = np.concatenate([np.column_stack([routed - 1, routed]), integers(problem.after).reshape(-1, 2)]).T
    owners, (choices, first_choice) = np.append(tails, problem.size + heads), problem.choices
    order = np.argsort(owners, kind="stable")
    first, tied = np.searchsorted(owners[order], np.arange(2 * problem.size + 1)), np.append(heads, tails)[order]
    counts = problem.size, len(problem.operation), len(problem.setups)
    return refer(Routes(*counts, problem.operation, problem.machine, first, tied, first_choice, choices))


def new_order(problem: Problem, sequence: Array, place: Array | None = None) -> Order:
    """`place` is memory that a timing shares."""
    own, patch, dragged, marks = np.zeros((4, problem.size + len(problem.setups)), np.int64)
    place = np.empty(problem.size, np.int64) if place is None else place
    order = refer(Order(routes_of(problem), np.zeros(4, np.int64), own, place, marks, patch, dragged))
    set_sequence(order, sequence)
    return order


def set_sequence(order: Order, sequence: Array) -> None:
    order.counts[LENGTH], order.sequence[: len(sequence)], order.place[:] = len(sequence), sequence, -1
    order.place[order.routes.operation[sequence]] = np.arange(len(sequence))


def sequence_of(order: Order) -> Array:
    return order.sequence[: order.counts[LENGTH]].copy()


@compiled
def _make_move(order: Order, move: Array) -> None:
    write_patch(order, raw(move))
    keep_patch(order, raw(move))


def shifted(problem: Problem, sequence: Array, i: int, j: int) -> Array:
    """Return the sequence after an allowed shift, which is given by its two positions."""
    _make_move(order := new_order(problem, sequence), integers([SHIFT, i, j, 0]))
    return sequence_of(order)


@compiled
def _find_depths(routes: Routes, sequence: Array, depths: Array) -> None:
    for mode in sequence:
        node, machine = routes.operation[mode], routes.size + routes.machine[mode]
        depths[node] = depths[machine] = max(depths[node], depths[machine]) + 1
        for k in range(routes.first[node], routes.first[node + 1]):
            depths[routes.tied[k]] = max(depths[routes.tied[k]], depths[node])


def by_depth(problem: Problem, sequence: Array) -> Array:
    """Return the same machine orders in a sequence that depends on nothing else."""
    depths, nodes = np.zeros(problem.size + len(problem.setups), np.int64), problem.operation[sequence]
    _find_depths(routes_of(problem), sequence, depths)
    return sequence[np.lexsort((nodes, depths[nodes]))]


def checked_moves(launcher: Launcher, routes: Routes, sequences: Any, block: int, moves: Any, applies: bool) -> Any:
    """Return `Given.checked` for a row of users' moves from each sequence, and make the allowed ones if `applies`."""
    (count, each, width), routes = moves.shape, launcher.constant(routes)
    task = Given(routes, sequences, block, moves, width, each, applies, launcher.xp.empty((count, each, 4), np.int64))
    launcher.launch(check_moves, count * each, count * each * (1 + routes.size // 50), task, order_words(routes))
    return task.checked
