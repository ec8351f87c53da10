"""One convex-flow timing that follows a search from move to move."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from gpujit.kernels.compiling.jit import Array, compiled
from gpujit.kernels.compiling.pointers import raw
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.shop.edits import relocate
from gpujit.kernels.shop.network import Shop, machine_flow
from gpujit.kernels.shop.scores import finish, leads_to, write_sequence
from gpujit.kernels.shop.timing import NO_CUTOFF, settle, time_in_part
from gpujit.kernels.shop.workspace import Workspace, carve_workspace, restore, save, workspace_size

FIRST_TURNS, PART_SECONDS = 1000, 0.02


@compiled
def _time(shop: Shop, space: Workspace, sequence: Array, first: int, last: int) -> int:
    time_in_part(shop, space, raw(sequence), len(sequence), first, last)
    return finish(shop, space) if last == len(sequence) + shop.arcs else 0


@compiled
def _try_swaps(shop: Shop, space: Workspace, nodes: Array, scores: Array, keep: bool) -> None:
    save(shop, space)
    for k in range(len(nodes)):
        relocate(shop, space, space.timing.mode[nodes[k]], space.timing.after[nodes[k]])
        settle(shop, space, NO_CUTOFF)
        scores[k] = finish(shop, space)
        if not keep:
            restore(shop, space)


@compiled
def _read_flows(space: Workspace, flows: Array) -> None:
    for node in range(len(flows)):
        after = space.timing.after[node]
        flows[node] = machine_flow(space.timing, after) if after < len(flows) else 0


@compiled
def _find_free(shop: Shop, space: Workspace, nodes: Array, free: Array) -> None:
    for k in range(len(nodes)):
        free[k] = not leads_to(shop, space, shop.job_after[nodes[k]], space.timing.after[nodes[k]])


@compiled
def _sequence(shop: Shop, after: Array, mode: Array, waiting: Array, sequence: Array) -> None:
    write_sequence(shop, raw(after), raw(mode), raw(waiting), raw(sequence))


def in_turns(take: Callable[[int, int], int], turns: int, may_go_on: Callable[[], bool]) -> int | None:
    """Take a timing's turns in short parts. Return what the last part gives, or None if it is told to stop."""
    done, count = 0, FIRST_TURNS
    while done == 0 or may_go_on():
        began, last = time.perf_counter(), min(turns, done + count)
        score, done = take(done, last), last
        if done == turns:
            return score
        count = min(FIRST_TURNS, 1 + int(count * PART_SECONDS / (time.perf_counter() - began + 1e-6)))
    return None


class Flow:
    def __init__(self, shop: Shop, space: Workspace | None = None) -> None:
        self.shop, self.size = refer(shop), shop.operations
        self.space = refer(space or carve_workspace(shop, np.zeros(workspace_size(shop), np.int64)))
        self.timing = self.space.timing

    def time(self, sequence: Array) -> int:
        """Time a sequence from scratch. Machines whose operations it leaves out stay unsequenced."""
        score = self.time_within(sequence, lambda: True)
        assert score is not None
        return score

    def time_within(self, sequence: Array, may_go_on: Callable[[], bool]) -> int | None:
        """Time a sequence in parts, between which Ctrl-C is heard. Return None if it is told to stop."""
        return in_turns(partial(_time, self.shop, self.space, sequence), len(sequence) + self.shop.arcs, may_go_on)

    @property
    def starts(self) -> Array:
        return self.timing.time[: self.size].copy()

    @property
    def modes(self) -> Array:
        return self.timing.mode[: self.size].astype(np.int64)

    @property
    def next_on_machine(self) -> Array:
        return self.timing.after[: self.size].astype(np.int64)

    @property
    def flows(self) -> Array:
        """Return by operation the flow on its arc to the next on its machine."""
        flows = np.empty(self.size, np.int64)
        _read_flows(self.space, flows)
        return flows

    def critical_arcs(self) -> tuple[Array, Array]:
        """Return the operations whose arc to the next on their machine has flow, and those that can be reversed."""
        nodes = np.flatnonzero(self.flows)
        _find_free(self.shop, self.space, nodes, free := np.empty(len(nodes), np.bool_))
        return nodes, nodes[free]

    def swap_scores(self, nodes: Array, *, keep: bool = False) -> Array:
        """Return the score after each operation changes places with the next.

        Each swap is undone, unless `keep` is set.
        """
        scores = np.empty(len(nodes), np.int64)
        _try_swaps(self.shop, self.space, nodes, scores, keep)
        return scores

    def sequence(self, next_on_machine: Array, modes: Array | None = None) -> Array:
        """Return the modes in an order that fits the routes and these machine orders."""
        sequence, waiting = np.empty((2, self.size), np.int64)
        _sequence(self.shop, next_on_machine, self.modes if modes is None else modes, waiting, sequence)
        return sequence
