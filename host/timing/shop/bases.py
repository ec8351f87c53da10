"""Times many sequences of a shop from scratch, in the forest. Their moves are then timed from these *bases*."""

import threading
from typing import Any

import numpy as np

from gpujit.host.timing.shop.flow import Flow
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.launchers import CpuLauncher, Launcher, on_host
from gpujit.kernels.launching.threads import in_parallel
from gpujit.kernels.shop.moves import Bases, time_bases
from gpujit.kernels.shop.network import Shop
from gpujit.kernels.shop.workspace import base_size, carve_trial

# A timing of more nodes runs on the host and in parts, so that a search can stop, and no watchdog is met.
MOST_NODES, MOST_NODES_ON_A_GPU = 3000, 700


def _timed_in_parts(host: CpuLauncher, shop: Shop, sequences: Array, keep: bool) -> Bases:
    """Time sequences on the host.

    One timing of a large shop can take seconds, so all threads stop once the first is interrupted.
    """
    timings, scores = np.empty((len(sequences) * keep, base_size(shop)), np.int64), np.empty(len(sequences), np.int64)
    workers, is_given_up = min(host.threads, len(sequences)), threading.Event()

    def may_go_on() -> bool:
        host.between_parts()
        return not is_given_up.is_set()

    def time_share(first: int) -> None:
        for k in range(first, len(sequences), workers):
            memory = timings[k] if keep else np.empty(base_size(shop), np.int64)
            if (score := Flow(shop, carve_trial(shop, memory, memory)).time_within(sequences[k], may_go_on)) is None:
                return
            scores[k] = score

    in_parallel(time_share, workers, is_given_up.set)
    return Bases(shop, sequences, sequences.shape[1], keep, timings.reshape(-1), scores)


def is_too_long(launcher: Launcher, shop: Shop) -> bool:
    """Return whether one thread of this launcher could take too long over a timing, even over that of one move."""
    return shop.nodes > (MOST_NODES if isinstance(launcher, CpuLauncher) else MOST_NODES_ON_A_GPU)


def timed_bases(launcher: Launcher, host: CpuLauncher, shop: Shop, sequences: Any, keep: bool) -> Bases:
    """Time each sequence in one launch. With `keep`, the timings stay in memory for moves to start from.

    A timing is serial work, so the host does it if it is long, or if it is to be kept and the host has the sequences.
    """
    xp, (count, length) = launcher.xp, sequences.shape
    if is_too_long(launcher, shop) and count:
        bases = _timed_in_parts(host, shop, on_host(launcher, sequences), keep)
    else:
        timer = host if keep and launcher.is_on_host(sequences) else launcher
        timings, scores = (timer.xp.empty(count * words, np.int64) for words in (base_size(shop) * keep, 1))
        bases = Bases(timer.constant(shop), timer.xp.asarray(sequences), length, keep, timings, scores)
        work = count * shop.nodes * (4 + shop.nodes // 60)  # Blocks grow with the shop.
        timer.launch(time_bases, count, work, bases, 0 if keep else base_size(shop))
    sequences, timings, scores = map(xp.asarray, (bases.sequences, bases.timings, bases.scores))
    return Bases(launcher.constant(shop), sequences, length, keep, timings, scores)
