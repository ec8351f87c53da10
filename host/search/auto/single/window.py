"""Bounds on a one-machine move, from the dual prices of the sequence's timing."""

from gpujit.kernels.compiling.jit import outlined
from gpujit.kernels.single.prices import Walk
from gpujit.kernels.single.timing import (
    Prefix,
    SingleMachine,
    append,
    push,
    setup_time,
    shift_left,
)


@outlined
def window_bound(machine: SingleMachine, walk: Walk, i: int, j: int, margin: int) -> int:
    """Return a lower bound on the cost with `walk.trial` at positions i to j; exact if the margin reaches both ends.

    The changed jobs and `margin` more on each side are timed exactly, and the rest are replaced by their tangents.
    """
    before, after = max(0, i - margin - 1), min(machine.size + 1, j + margin + 1)
    last, hinges = walk.jobs[before], 0
    pressed = walk.spent[before] - walk.free[before]
    if pressed > 0 and walk.price[before + 1] > 0:
        hinges = push(walk.heap, 0, walk.shift[before] + pressed // walk.price[before + 1], walk.price[before + 1])
    clock = walk.start[before] + machine.duration[last] - walk.shift[before]
    prefix = Prefix(hinges, last, clock, walk.low[before], walk.free[before], 0)
    for k in range(before + 1, after):
        prefix = append(machine, walk.heap, prefix, walk.trial[k] if i <= k <= j else walk.jobs[k])
    price = walk.price[after]
    clock = prefix.clock + setup_time(machine, prefix.last, walk.jobs[after])
    cost = (
        prefix.cost + shift_left(walk.heap, prefix.hinges, prefix.low, price)[1] + price * (clock - walk.start[after])
    )
    saved_idle = machine.idle_cost * (clock - walk.start[after] + walk.shift[after])
    return cost - saved_idle + walk.spent[machine.size + 1] - walk.spent[after - 1]
