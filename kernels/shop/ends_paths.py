"""Finds the critical paths of a shop whose costs lie only on the jobs' ends, from those ends alone."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.pointers import at, raw, split
from gpujit.kernels.compiling.warps import cells_for
from gpujit.kernels.launching.launchers import InterleavingKernel, Share
from gpujit.kernels.moves import BACKWARD, FORWARD
from gpujit.kernels.shop.ends import EndsShop


class Paths(NamedTuple):
    shop: EndsShop
    operation: Array  # by mode
    sequences: Array
    ends: Array  # a row of `signed_ends` for each sequence
    width: int  # of such a row
    ways: Array  # by sequence and operation: those in which it reverses an arc of a longest path to a pressing job


class Links(NamedTuple):
    """By position: the positions of the operations that hold it back, or -1; and whether it is on such a path."""

    on_job: Array
    on_machine: Array
    is_pressed: Array


@device
def path_words(shop: EndsShop) -> int:
    return 3 * (shop.size + shop.jobs + shop.machines)


@device
def _link(shop: EndsShop, sequence: Array, ends: Array, links: Links, memory: Array) -> None:
    """Start each operation as soon as the jobs' ends allow, and note what holds it back."""
    free, last, family = split(memory, (shop.jobs + shop.machines, shop.jobs + shop.machines))
    for row in range(shop.jobs + shop.machines):
        free[row], last[row], family[row] = shop.first_start[row], -1, shop.first_family[max(0, row - shop.jobs)]
    for position in range(shop.size):
        step = shop.steps[sequence[position]]
        setup = shop.setups[step.setups + family[step.machine]] + step.own_setup if shop.has_setups else 0
        by_job, by_machine = free[step.job] + step.wait, free[step.machine] + setup
        start, signed = max(by_job, by_machine, step.release), ends[step.job]
        end = max(signed, -1 - signed) if step.piece >= 0 else start + step.duration
        links.on_job[position] = last[step.job] if by_job + step.duration == end else -1
        links.on_machine[position] = last[step.machine] if by_machine + step.duration == end else -1
        links.is_pressed[position] = step.piece >= 0 and signed < 0
        free[step.job] = free[step.machine] = end
        last[step.job] = last[step.machine] = position
        family[step.machine] = step.family


@InterleavingKernel
def find_paths(part: Share, packed: Paths) -> None:
    share, task = raw(part), raw(packed)
    shop, size = task.shop, task.shop.size
    on_job, on_machine, is_pressed, memory = split(share.scratch, (size, size, size))
    for which in range(share.first, share.last, share.step):
        sequence, ways = at(task.sequences, which * size), at(task.ways, which * size)
        ends = at(cells_for(shop.layout, task.ends), which * task.width)
        _link(shop, sequence, ends, Links(on_job, on_machine, is_pressed), memory)
        for position in range(size - 1, -1, -1):
            if is_pressed[position] and on_job[position] >= 0:
                is_pressed[on_job[position]] = 1
            if is_pressed[position] and on_machine[position] >= 0:
                is_pressed[on_machine[position]] = 1
                ways[task.operation[sequence[on_machine[position]]]] |= FORWARD
                ways[task.operation[sequence[position]]] |= BACKWARD
