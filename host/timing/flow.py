"""The convex-flow timing for every instance, and its CPU entry points.

It is the kernels' forest with what runs on the host only: links, the makespan, power costs and hard rules.
"""

import numpy as np

from gpujit.host.timing.powers import power_cost, refine
from gpujit.host.timing.shop_network import Network
from gpujit.kernels.jit import Array, compiled, device, outlined, raw
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE
from gpujit.kernels.shop.moves import Trials, apply_move
from gpujit.kernels.shop.network import (
    STEEP,
    Workspace,
    carve_workspace,
    machine_flow,
    machine_lag,
    restore,
    root_of,
    save,
    workspace_size,
)
from gpujit.kernels.shop.timing import NO_CUTOFF, relocate, settle, time_sequence


@device
def _cost_of_times(network: Network, space: Workspace) -> int:
    shop, timing = network.shop, space.timing
    cost = power_cost(network.powers, space)
    for node in range(shop.nodes):
        k = shop.first_piece[node]
        if shop.piece_slope[k] != STEEP:
            while timing.time[node] > shop.piece_start[k + 1]:
                k += 1
            cost += network.piece_intercept[k] + shop.piece_slope[k] * timing.time[node]
    if shop.idle_cost > 0:
        for node in range(root_of(shop)):
            if timing.before[node] != root_of(shop):
                cost -= shop.idle_cost * machine_lag(shop, timing.before[node], node)
    return cost


@device
def breach(network: Network, space: Workspace) -> int:
    """By how much deadlines and fixed starts are missed, in all."""
    late = 0
    for k in range(network.rules):
        late += max(0, space.timing.time[network.rule_node[k]] - network.rule_latest[k])
    return late


@outlined
def finish(network: Network, space: Workspace) -> int:
    """Make a settled timing exact under power costs, and score it."""
    if network.powers.size > 0:
        refine(network.shop, network.powers, space)
        space.timing.value[0] = _cost_of_times(network, space)
    late = breach(network, space)
    return INFEASIBLE + late if late > 0 else space.timing.value[0]


@compiled
def shop_trials(worker: int, workers: int, items: int, scratch: Array, network: Network, trials: Trials) -> None:
    space, whole = raw(carve_workspace(network.shop, scratch)), raw(network)
    shop = whole.shop
    timed, own, cutoff = -1, 0, NO_CUTOFF
    for item in range(worker, items, workers):
        which, i, j = trials.moves[item, 0], trials.moves[item, 1], trials.moves[item, 2]
        sequence = raw(trials.sequences[which])
        if which != timed:
            time_sequence(shop, space, sequence, shop.operations)
            timed, own, cutoff = which, finish(whole, space), NO_CUTOFF
            if i != j:
                save(shop, space)
        if i == j:
            trials.scores[item] = own
            continue
        apply_move(shop, space, sequence, trials.block, i, j)
        score = finish(whole, space) if settle(shop, space, cutoff) else NO_MOVE
        trials.scores[item] = score
        if trials.best_only and score < INFEASIBLE and whole.powers.size == 0:
            cutoff = min(cutoff, score)
        restore(shop, space)


@compiled
def _time(network: Network, scratch: Array, sequence: Array) -> int:
    space = raw(carve_workspace(network.shop, scratch))
    time_sequence(raw(network.shop), space, raw(sequence), len(sequence))
    return finish(raw(network), space)


@compiled
def _try_swaps(network: Network, scratch: Array, nodes: Array, scores: Array, keep: bool) -> None:
    space, whole = raw(carve_workspace(network.shop, scratch)), raw(network)
    save(whole.shop, space)
    for k in range(len(nodes)):
        relocate(whole.shop, space, nodes[k], space.timing.after[nodes[k]])
        settle(whole.shop, space, NO_CUTOFF)
        scores[k] = finish(whole, space)
        if not keep:
            restore(whole.shop, space)


@outlined
def leads_to(network: Network, space: Workspace, start: int, goal: int) -> bool:
    """Whether routes and machine orders make a path from one operation to another."""
    shop, timing = network.shop, space.timing
    space.queue[0] = start
    size, done, found = int(start < shop.operations), 0, False
    while done < size and not found:
        node = space.queue[done]
        done += 1
        found = node == goal
        if timing.time[node] + shop.duration[node] <= timing.time[goal]:
            for other in (timing.after[node], shop.job_after[node]):
                if other < shop.operations and space.seen[other] >= 0:
                    space.seen[other] = -1
                    space.queue[size] = other
                    size += 1
    for k in range(size):
        space.seen[space.queue[k]] = 0
    return found


@compiled
def _critical(network: Network, scratch: Array, flows: Array, free: Array) -> None:
    space, whole = raw(carve_workspace(network.shop, scratch)), raw(network)
    for node in range(len(flows)):
        after = space.timing.after[node]
        flows[node] = machine_flow(space.timing, after) if after < len(flows) else 0
        free[node] = flows[node] > 0 and not leads_to(whole, space, whole.shop.job_after[node], after)


@compiled
def _sequence(job_after: Array, after: Array, waiting: Array, sequence: Array) -> None:
    """Kahn's topological sort."""
    count, size = len(sequence), 0
    for node in range(count):
        for other in (after[node], job_after[node]):
            if other < count:
                waiting[other] += 1
    for node in range(count):
        if waiting[node] == 0:
            sequence[size] = node
            size += 1
    for done in range(count):
        for other in (after[sequence[done]], job_after[sequence[done]]):
            if other < count:
                waiting[other] -= 1
                if waiting[other] == 0:
                    sequence[size] = other
                    size += 1


class Flow:
    """One timing that follows a search from move to move."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.scratch = np.zeros(workspace_size(network.shop), np.int64)
        self.space = carve_workspace(network.shop, self.scratch)
        self.size = network.shop.operations

    def time(self, sequence: Array) -> int:
        """Time a sequence from scratch. Machines whose operations it leaves out stay unsequenced."""
        return _time(self.network, self.scratch, sequence)

    @property
    def starts(self) -> Array:
        return self.space.timing.time[: self.size].copy()

    @property
    def next_on_machine(self) -> Array:
        return self.space.timing.after[: self.size]

    def critical_arcs(self) -> tuple[Array, Array]:
        """The operations whose arc to the next on their machine carries flow, and which of these can be reversed."""
        flows, free = np.empty(self.size, np.int64), np.empty(self.size, np.bool_)
        _critical(self.network, self.scratch, flows, free)
        return np.flatnonzero(flows), np.flatnonzero(free)

    def swap_scores(self, nodes: Array, *, keep: bool = False) -> Array:
        """The score after each operation changes places with the next. Each swap is undone, unless `keep` is set."""
        scores = np.empty(len(nodes), np.int64)
        _try_swaps(self.network, self.scratch, nodes, scores, keep)
        return scores

    def sequence(self, next_on_machine: Array) -> Array:
        """The operations in an order that fits the routes and these machine orders."""
        sequence = np.empty(self.size, np.int64)
        _sequence(self.network.shop.job_after, next_on_machine, np.zeros(self.size, np.int64), sequence)
        return sequence
