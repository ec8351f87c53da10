"""Requests on a warm order in the user's numbers and units, each in one compiled call."""

from typing import NamedTuple

import numpy as np

from gpujit.host.timing.shop.warm import LEFT_OUT, Warm, price, take
from gpujit.kernels.compiling.jit import Array, compiled, device
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE, REASSIGN, SHIFT, SWAP
from gpujit.kernels.orders import LENGTH, write_patch
from gpujit.kernels.shop.moves import critical_ways
from gpujit.kernels.shop.network import machine_flow
from gpujit.kernels.shop.scores import finish
from gpujit.kernels.shop.timing import time_sequence
from gpujit.kernels.shop.workspace import restore

ALLOWED, FORBIDDEN, FAULTY = range(3)
ROUNDING = 1e-9  # far more than floats can lose


class Names(NamedTuple):
    """How the user's numbers stand to those of a warm order."""

    steps: float  # in a unit of cost
    ticks: float  # in a unit of time
    size: int  # the user's operations
    node: Array  # by the user's operation; -1 if the problem lacks it
    number: Array  # by node
    past: int  # The user's sequence begins with so many operations that cannot move.


@device
def _read_move(warm: Warm, names: Names, kind: int, given: Array) -> int:
    """Write one of the user's moves as the order has it."""
    order, routes, move, i, j = warm.order, warm.order.routes, warm.move, given[0], given[1]
    if min(i, j) < 0 or max(i, j) > (names.size if kind == SHIFT else names.past + order.counts[LENGTH]) - max(kind, 1):
        return FAULTY
    if kind == SHIFT and min(names.node[i], names.node[j]) < 0:
        return FORBIDDEN
    i, j = (
        (order.place[names.node[i]], order.place[names.node[j]]) if kind == SHIFT else (i - names.past, j - names.past)
    )
    if min(i, j) < 0:
        return FORBIDDEN
    move[0], move[1], move[2] = kind, min(i, j) if kind == SWAP else i, max(i, j) if kind == SWAP else j
    if kind == REASSIGN:
        node = routes.operation[order.sequence[i]]
        if not 0 <= given[2] < routes.first_choice[node + 1] - routes.first_choice[node]:
            return FAULTY
        move[3] = routes.choices[routes.first_choice[node] + given[2]]
    return ALLOWED if write_patch(order, move) else FORBIDDEN


@compiled
def price_moves(warm: Warm, names: Names, offset: float, kind: int, moves: Array, costs: Array, only_best: bool) -> int:
    """Write the costs, which include an offset. Return the first faulty move, or -1.

    With `only_best`, `costs` comes with what each move must be below, and any that is no best so far gets inf.
    """
    left_out, least = warm.counts[LEFT_OUT], np.inf
    for k in range(len(moves)):
        verdict = _read_move(warm, names, kind, at(raw(moves), k * moves.shape[1]))
        if verdict == FAULTY:
            return k
        below = min(least, costs[k]) if only_best else np.inf
        steps = max(0.0, (below - offset) * names.steps * (1 + ROUNDING))
        ceiling = int(steps) + left_out + 1 if steps < INFEASIBLE and below < np.inf else NO_MOVE
        score = price(warm, warm.move, ceiling) if verdict == ALLOWED else NO_MOVE
        cost = (score - left_out) / names.steps + offset if score < INFEASIBLE else np.inf
        costs[k] = cost if cost < below else np.inf
        least = min(least, costs[k])
    return -1


@compiled
def make_move(warm: Warm, names: Names, kind: int, move: Array) -> int:
    verdict = _read_move(warm, names, kind, raw(move))
    if verdict == ALLOWED:
        take(warm, warm.move)
    return verdict


@compiled
def read_arcs(warm: Warm, names: Names, following: Array, prices: Array) -> None:
    """Write each operation's next on its machine, and the dual of that arc."""
    timing, size = warm.space.timing, warm.shop.operations
    for number in range(names.size):
        after = timing.after[names.node[number]] if names.node[number] >= 0 else size
        following[number] = names.number[after] if after < size else -1
        prices[number] = machine_flow(timing, after) * names.ticks / names.steps if after < size else 0


@compiled
def read_ways(warm: Warm, ways: Array) -> None:
    """Write the ways in which each node reverses a critical arc of a fresh timing, as neighbourhoods go by that."""
    shop, space = warm.shop, warm.space
    time_sequence(shop, space, warm.order.sequence, warm.order.counts[LENGTH])
    finish(shop, space)
    for node in range(shop.operations):
        ways[node] = critical_ways(shop, space.timing, node)
    restore(shop, space)
