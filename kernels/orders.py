"""A sequence as machine orders: which moves the routes and assemblies allow, and the sequence after each.

A move is a row of (kind, i, j, the mode of a reassignment). A *shift* takes the operation at i past the one at j, on
their machine. Whatever must stay behind it is dragged along, so no other machine's order changes.
"""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.compiling.pointers import at, split
from gpujit.kernels.moves import REASSIGN, SHIFT, SWAP, source_position

LENGTH, STAMP, LISTED, ROOM = range(4)


class Routes(NamedTuple):
    size: int  # how many operations there are,
    modes: int
    machines: int
    operation: Array  # by mode
    machine: Array
    first: Array  # operation v comes before tied[first[v]] up to tied[first[v + 1]], and after those of size + v
    tied: Array
    first_choice: Array  # its modes are choices[first_choice[v]] up to the next one's
    choices: Array


class Order(NamedTuple):
    routes: Routes
    counts: Array  # see the names above
    sequence: Array
    place: Array  # by operation; -1 if it is left out
    marks: Array  # by operation, and then by machine
    patch: Array  # by position: the sequence after a move, as far as that changes it
    dragged: Array


@device
def order_words(routes: Routes) -> int:
    return 4 + 4 * routes.size + routes.machines


@device
def carve_order(routes: Routes, sequence: Array, memory: Array) -> Order:
    """Return an order on a kernel's scratch memory, which `clear_order` must have prepared. It has no `place`."""
    counts, place, patch, dragged, marks = split(memory, (4, routes.size, routes.size, routes.size))
    return Order(routes, counts, sequence, place, marks, patch, dragged)


@device
def clear_order(order: Order, length: int, first: int, step: int) -> None:
    """Prepare fresh memory for sequences of this length. The threads of a team take every `step`-th cell."""
    order.counts[LENGTH], order.counts[STAMP] = length, 0
    for k in range(first, order.routes.size + order.routes.machines, step):
        order.marks[k] = 0


@device
def is_sound(routes: Routes, sequence: Array, length: int, place: Array) -> bool:
    """Return whether these are operations' numbers, none twice, in an order that the routes allow."""
    for node in range(routes.size):
        place[node] = -1
    for position in range(length):
        node = sequence[position]
        if not 0 <= node < routes.size or place[node] >= 0:
            return False
        place[node] = position
        for k in range(routes.first[node], routes.first[node + 1]):
            if place[routes.tied[k]] >= 0:
                return False
    return True


@device
def mark_tied(order: Order, mode: int, step: int) -> None:
    """Mark the operations that must come after a mode's, or with a `step` of -1 before it."""
    routes = order.routes
    owner = routes.operation[mode] + routes.size * (step < 0)
    for k in range(routes.first[owner], routes.first[owner + 1]):
        order.marks[routes.tied[k]] = order.counts[STAMP]


@device
def is_tied(order: Order, mode: int) -> bool:
    """Return whether a mode's operation has been marked since the stamp last rose."""
    return order.marks[order.routes.operation[mode]] == order.counts[STAMP]


@device
def _is_dragged(order: Order, mode: int, step: int) -> bool:
    """Ask this of each operation that a shift passes, in turn."""
    routes, stamp = order.routes, order.counts[STAMP]
    machine = routes.size + routes.machine[mode]
    if not is_tied(order, mode) and order.marks[machine] != stamp:
        return False
    order.marks[machine] = stamp
    mark_tied(order, mode, step)
    return True


@device
def note(order: Order, found: Array, kind: int, i: int, j: int, mode: int) -> None:
    """Count a move, and list it if there is room."""
    if order.counts[LISTED] < order.counts[ROOM]:
        move = at(found, 4 * order.counts[LISTED])
        move[0], move[1], move[2], move[3] = kind, i, j, mode
    order.counts[LISTED] += 1


@outlined
def list_shifts(order: Order, i: int, step: int, least: int, most: int, found: Array) -> None:
    """List the shifts in one direction by so many places on the machine.

    The first that would close a cycle ends them.
    """
    machine, j, passed = order.routes.machine, i + step, 0
    order.counts[STAMP] += 1
    mark_tied(order, order.sequence[i], step)
    while 0 <= j < order.counts[LENGTH] and passed < most:
        is_dragged = _is_dragged(order, order.sequence[j], step)
        if machine[order.sequence[j]] == machine[order.sequence[i]]:
            if is_dragged:
                return
            passed += 1
            if passed >= least:
                note(order, found, SHIFT, i, j, 0)
        j += step


@device
def free_span(order: Order, node: int) -> tuple[int, int]:
    """Return the first and the last position that an operation can take while all others keep their order."""
    routes, low, high = order.routes, 0, order.counts[LENGTH] - 1
    for k in range(routes.first[routes.size + node], routes.first[routes.size + node + 1]):
        low = max(low, order.place[routes.tied[k]] + 1)
    for k in range(routes.first[node], routes.first[node + 1]):
        high = min(high, order.place[routes.tied[k]] - 1) if order.place[routes.tied[k]] >= 0 else high
    return low, high


@device
def span_of(move: Array) -> tuple[int, int]:
    """The positions that a move changes are from the first of these up to the second."""
    return min(move[1], move[2]), max(move[1], move[2]) + max(move[0], 1)


@device
def _write_shift(order: Order, i: int, j: int) -> bool:
    machine, step, written, held = order.routes.machine, 1 if i < j else -1, i, 0
    mark_tied(order, order.sequence[i], step)
    for position in range(i + step, j + step, step):
        mode = order.sequence[position]
        if not _is_dragged(order, mode, step):
            order.patch[written] = mode
            written += step
        elif machine[mode] == machine[order.sequence[i]]:
            return False
        else:
            order.dragged[held] = mode
            held += 1
    order.patch[written] = order.sequence[i]
    for k in range(held):
        order.patch[written + step * (k + 1)] = order.dragged[k]
    return i != j and machine[order.sequence[j]] == machine[order.sequence[i]]


@outlined
def write_patch(order: Order, move: Array) -> bool:
    """Write the positions that a move changes, as they are after it. Return False if the move is not allowed."""
    kind, i, j = move[0], move[1], move[2]
    order.counts[STAMP] += 1
    if kind == SHIFT:
        return _write_shift(order, i, j)
    low, high = span_of(move)
    for position in range(low, high):
        source = source_position(SWAP if kind == SWAP else max(kind, 1), i, j, position)
        mode = order.patch[position] = move[3] if kind == REASSIGN and source == i else order.sequence[source]
        if is_tied(order, mode):
            return False
        mark_tied(order, mode, -1)
    return True


@device
def keep_patch(order: Order, move: Array) -> None:
    low, high = span_of(move)
    for position in range(low, high):
        order.sequence[position] = order.patch[position]
        order.place[order.routes.operation[order.patch[position]]] = position


@device
def _position_of(order: Order, node: int) -> int:
    found = -1
    for position in range(order.counts[LENGTH]):
        found = position if order.routes.operation[order.sequence[position]] == node else found
    return found


@outlined
def read_move(order: Order, kind: int, a: int, b: int, choice: int, move: Array) -> bool:
    """Write a move that is given as users see it, and its patch. Return False if there is no such allowed move."""
    routes = order.routes
    i, j = (_position_of(order, a), _position_of(order, b)) if kind == SHIFT else (a, b)
    if min(i, j) < 0 or max(i, j) > order.counts[LENGTH] - max(kind, 1):
        return False
    move[0], move[1], move[2] = kind, min(i, j) if kind == SWAP else i, max(i, j) if kind == SWAP else j
    move[3] = 0
    if kind == REASSIGN:
        node = routes.operation[order.sequence[i]]
        if not 0 <= choice < routes.first_choice[node + 1] - routes.first_choice[node]:
            return False
        move[3] = routes.choices[routes.first_choice[node] + choice]
    return write_patch(order, move)
