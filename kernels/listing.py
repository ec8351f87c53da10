"""Lists a shop's neighbourhoods, a row at a time. A *row* is all the moves of the operation at one position.

A listed move is (effect, i, j, the mode of a reassignment). It keeps the routes and assemblies, and changes a machine's
order. Moves with the same *effect* lead to the same machine orders, and so need only one timing.
"""

from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.compiling.pointers import at
from gpujit.kernels.moves import BACKWARD, FORWARD, REASSIGN, SHIFT, SWAP
from gpujit.kernels.orders import LENGTH, LISTED, ROOM, STAMP, Order, is_tied, list_shifts, mark_tied, note

LONGEST_WITH_EFFECTS = 55_000  # In a longer sequence, the two halves of a swap's effect do not fit in one word.


@device
def _machine_at(order: Order, position: int) -> int:
    return order.routes.machine[order.sequence[position]]


@device
def _free_range(order: Order, i: int, block: int, limit: int) -> tuple[int, int]:
    """Return the first and the last position at which the block from i can begin, while all others keep their order."""
    order.counts[STAMP] += 1
    for position in range(i, i + block):
        mark_tied(order, order.sequence[position], -1)
        mark_tied(order, order.sequence[position], 1)
    low = high = i
    while low > max(0, i - limit) and not is_tied(order, order.sequence[low - 1]):
        low -= 1
    while high < min(order.counts[LENGTH] - block, i + limit) and not is_tied(order, order.sequence[high + block]):
        high += 1
    return low, high


@device
def _shares_machine(order: Order, i: int, block: int, other: int) -> bool:
    found = False
    for position in range(i, i + block):
        found |= _machine_at(order, position) == _machine_at(order, other)
    return found


@device
def _list_insertions(order: Order, i: int, block: int, limit: int, found: Array) -> None:
    """An insertion's effect is told by the farthest operation that it passes on one of its own machines."""
    low, high = _free_range(order, i, block, limit)
    farthest, first_effect = low, i * order.counts[LENGTH]
    for j in range(low, i):
        farthest = max(farthest, j)
        while farthest < i and not _shares_machine(order, i, block, farthest):
            farthest += 1
        if farthest < i:
            note(order, found, first_effect + farthest, i, j, 0)
    farthest = -1
    for j in range(i + 1, high + 1):
        if _shares_machine(order, i, block, j + block - 1):
            farthest = j + block - 1
        if farthest >= 0:
            note(order, found, first_effect + farthest, i, j, 0)


@device
def _list_swaps(order: Order, i: int, limit: int, found: Array) -> None:
    """A swap's effect is told by the effects of its two halves."""
    length, forward = order.counts[LENGTH], 0
    for j in range(i + 1, _free_range(order, i, 1, limit)[1] + 1):
        if _machine_at(order, j) == _machine_at(order, i):
            forward = i * length + j
        order.counts[STAMP] += 1
        mark_tied(order, order.sequence[j], -1)
        backward, k = 0, j - 1
        while k >= i and not is_tied(order, order.sequence[k]):
            backward = k * length + j if _machine_at(order, k) == _machine_at(order, j) else backward
            k -= 1
        if k < i and forward + backward > 0:
            effect = forward * length * length + backward if length < LONGEST_WITH_EFFECTS else i * length + j
            note(order, found, effect, i, j, 0)


@device
def other_modes(order: Order, i: int) -> int:
    """Return how many other modes the operation at a position has."""
    node = order.routes.operation[order.sequence[i]]
    return order.routes.first_choice[node + 1] - order.routes.first_choice[node] - 1


@device
def _list_reassignments(order: Order, i: int, limit: int, found: Array) -> None:
    """A reassignment's effect is told by its new mode, and by how many operations are before it on that machine."""
    routes, length, own, others = order.routes, order.counts[LENGTH], order.sequence[i], other_modes(order, i)
    (low, high), listed = _free_range(order, i, 1, limit), order.counts[LISTED]
    for choice in range(others):
        first = routes.first_choice[routes.operation[own]] + choice
        mode, ahead = routes.choices[first + (routes.choices[first] >= own)], 0
        for j in range(high + 1):
            row = listed + (j - low) * others + choice
            if j >= low and row < order.counts[ROOM]:
                move = at(found, 4 * row)
                move[0], move[1], move[2], move[3] = mode * length + ahead, i, j, mode
            ahead += j + 1 < length and _machine_at(order, j + (j >= i)) == routes.machine[mode]
    order.counts[LISTED] += (high + 1 - low) * others


@outlined
def list_row(order: Order, block: int, limit: int, i: int, ways: int, found: Array) -> None:
    """Add a row to the listed moves, by j and then by mode. Shifts have no effect, and go only in the given ways.

    Of two neighbours on a machine, it is the first that is shifted past the other.
    """
    if block == SHIFT:
        list_shifts(order, i, 1, 1, limit if ways & FORWARD else 0, found)
        list_shifts(order, i, -1, 2, limit if ways & BACKWARD else 0, found)
    elif block == REASSIGN:
        _list_reassignments(order, i, limit, found)
    elif block == SWAP:
        _list_swaps(order, i, limit, found)
    elif i + block <= order.counts[LENGTH]:
        _list_insertions(order, i, block, limit, found)
