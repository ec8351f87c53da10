"""Moves between parallel machines, as a removal from one machine's tables and an insertion into another's."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.launching.launchers import Kernel, Share
from gpujit.kernels.single.prices import lag
from gpujit.kernels.single.table_moves import Neighbour, Run, head_end, job_at, price
from gpujit.kernels.single.tables import Tables, tile_of

STAY, LEAVE = -1, -2


class Transfers(NamedTuple):
    tables: Tables  # with a sequence for each machine
    changes: Array  # rows of (sequence, position, what): a job that arrives there, STAY, or LEAVE for the one there
    scores: Array


@Kernel
def price_transfers(part: Share, packed: Transfers) -> None:
    share, task = raw(part), raw(packed)
    tables, hints = task.tables, (0, 0)
    for item in range(share.first, share.last, share.step):
        change = at(task.changes, 3 * item)
        tile, head, guest = tile_of(tables, change[0], 0), change[1], change[2]
        job, start = head_end(tables, tile, head)
        early = none = Run(head, head, 0)
        if guest >= 0:
            job, start = guest, start + lag(tables.machine, job, guest)
            early = Run(head, head + 1, start - tile.offset[head])
        end = head + (guest == LEAVE)
        tail = Run(end, tile.size, start + lag(tables.machine, job, job_at(tables, tile, end)) - tile.offset[end])
        task.scores[item], hints = price(tables, tile, Neighbour(head, early, none, none, tail, guest), hints)
