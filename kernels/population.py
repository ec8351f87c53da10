"""What populations of single machines and of shops share: their members, and how a new one is bred."""

from typing import NamedTuple

from gpujit.kernels.chance import below
from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.launching.launchers import Kernel, Share

WEIGHTS = 16  # steps in the mix of two parents


class Members(NamedTuple):
    """Each array has a row for each member."""

    size: int  # of a sequence
    sequences: Array
    keys: Array  # by operation: numbers that rise along the sequence's machines and routes
    state: Array  # the score, and whether the last step changed the sequence


class Brood(NamedTuple):
    members: Members
    parents: Members
    orders: Array  # rows of (member, first parent, second parent, jobs to disturb)
    chance: Array  # for each order
    operation: Array  # by mode
    next_mode: Array
    job: Array  # by operation


@device
def _sorted_by(keys: Array, nodes: Array, spare: Array, size: int) -> Array:
    """A stable merge sort, which ends in one of the two arrays."""
    width = 1
    while width < size:
        for first in range(0, size, 2 * width):
            middle, last = min(first + width, size), min(first + 2 * width, size)
            left, right = first, middle
            for k in range(first, last):
                is_left = left < middle and (right == last or keys[nodes[left]] <= keys[nodes[right]])
                spare[k] = nodes[left if is_left else right]
                left, right = left + is_left, right + 1 - is_left
        nodes, spare, width = spare, nodes, 2 * width
    return nodes


@Kernel
def breed(part: Share, packed: Brood) -> None:
    """Sort by a mix of the parents' keys, which keeps each order that both agree on. Then shift some whole jobs."""
    share, task = raw(part), raw(packed)
    size, parents = task.members.size, task.parents
    for item in range(share.first, share.last, share.step):
        order, chance = at(task.orders, 4 * item), at(task.chance, item)
        child, keys, mode = (
            at(task.members.sequences, order[0] * size),
            at(task.members.keys, order[0] * size),
            share.scratch,
        )
        weight, longest, from_second = 4 + below(chance, WEIGHTS - 7), 0, False
        for k in range(size):
            mode[task.operation[parents.sequences[order[1] * size + k]]] = parents.sequences[order[1] * size + k]
            child[task.operation[parents.sequences[order[2] * size + k]]] = parents.sequences[order[2] * size + k]
        for node in range(size):
            if node == 0 or task.job[node] != task.job[node - 1]:
                from_second = below(chance, WEIGHTS) >= weight
            mode[node] = child[node] if from_second else mode[node]
            first, second = parents.keys[order[1] * size + node], parents.keys[order[2] * size + node]
            keys[node] = weight * first + (WEIGHTS - weight) * second
            longest = max(longest, keys[node])
        for _ in range(order[3]):
            node = below(chance, size)
            mode[node] = task.next_mode[mode[node]]
            shift = (longest // 256 + 1) * (below(chance, 257) - 128) >> below(chance, 3)
            while node > 0 and task.job[node - 1] == task.job[node]:
                node -= 1
            for other in range(node, size):
                if task.job[other] != task.job[node]:
                    break
                keys[other] += shift
        for k in range(size):
            child[k] = task.operation[parents.sequences[order[1] * size + k]]
        nodes = _sorted_by(keys, child, at(mode, size), size)
        for k in range(size):
            child[k] = mode[nodes[k]]
