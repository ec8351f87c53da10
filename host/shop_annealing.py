"""Simulated annealing on the warm convex flow.

The threshold for accepting a move is drawn first. The dual bound then stops most timings after a step or two.
"""

import math
from typing import NamedTuple

import numpy as np

from gpujit.host.chance import below, new_state, uniform
from gpujit.host.flow import Flow, breach
from gpujit.host.shop_network import Network
from gpujit.host.shop_proposals import Targets, critical_operation, drag, jump, key_of, same_job, some_places
from gpujit.kernels.jit import Array, compiled, device, raw
from gpujit.kernels.moves import INFEASIBLE, NO_MOVE
from gpujit.kernels.shop import WAITING, WORK, Workspace, carve_workspace, restore, root_of, save
from gpujit.kernels.shop_timing import settle

SWAP, JUMP, DRAG, EXCHANGE, KINDS = range(5)


class Annealing(NamedTuple):
    chance: Array
    targets: Targets
    odds: Array  # of each kind of move, summed
    counts: Array
    best: Array  # the best score, and then each node's successor on its machine


@device
def _propose(network: Network, space: Workspace, state: Annealing, kind: int) -> None:
    shop, timing, chance, targets = network.shop, space.timing, state.chance, state.targets
    node = critical_operation(shop, space, chance)
    later = below(chance, 2) == 0
    if later and timing.before[node] < shop.operations:
        node = timing.before[node]
    places = 1 if kind == SWAP else some_places(chance) + (kind == JUMP)
    if kind <= JUMP:
        jump(network, space, node, places if later else -places)
        return
    other = node
    for _ in range(places):
        beyond = timing.after[other] if later else timing.before[other]
        other = beyond if beyond < shop.operations else other
    if other == node:
        return
    targets.number[0] += 1
    mine, theirs, mode = key_of(shop, space, targets, node), key_of(shop, space, targets, other), below(chance, 3)
    if kind == EXCHANGE and not same_job(shop, node, other):
        drag(shop, space, targets, other, mine, mode)
        drag(shop, space, targets, node, theirs, mode)
    else:
        drag(shop, space, targets, node, theirs + (1 + below(chance, 1 + shop.duration[other] % (1 << 30))) * (1 if later else -1), mode)


@compiled
def _anneal(packed: Network, scratch: Array, cells: Annealing, hot: float, cold: float, work: int) -> int:
    network, space, state = raw(packed), raw(carve_workspace(packed.shop, scratch)), raw(cells)
    shop, timing, counts = network.shop, space.timing, space.edits.counts
    save(shop, space)
    counts[WORK] = moves = 0
    while counts[WORK] < work:
        draw, kind = uniform(state.chance), 0
        while draw > state.odds[kind]:
            kind += 1
        w0 = counts[WORK]; v0 = timing.value[0]
        temperature = hot + (cold - hot) * counts[WORK] / work
        cutoff = timing.value[0] + int(min(-temperature * math.log(uniform(state.chance)), INFEASIBLE))
        _propose(network, space, state, kind)
        counts[WORK] += 16 + 4 * counts[WAITING]
        if counts[WAITING] == 0:
            continue
        moves += 1
        ok = settle(shop, space, cutoff)
        state.counts[kind] += 1; state.counts[4+kind] += counts[WORK]-w0; state.counts[8+kind] += ok and timing.value[0] != v0
        if not ok:
            restore(shop, space)
            continue
        save(shop, space)
        late = breach(network, space)
        score = INFEASIBLE + late if late > 0 else timing.value[0]
        if score < state.best[0]:
            state.best[0] = score
            for node in range(root_of(shop)):
                state.best[1 + node] = timing.after[node]
    return moves


class Annealer:
    """One thread's annealing. The network has no power costs."""

    SLICE = 1_200_000  # about 20 ms

    def __init__(self, network: Network, odds: list[float], rng: np.random.Generator) -> None:
        self.flow = Flow(network)
        nodes = network.shop.nodes
        targets = Targets(np.zeros(nodes, np.int64), np.zeros(nodes, np.int64), np.zeros(1, np.int64))
        summed = np.append(np.cumsum(odds[:-1]) / sum(odds), 1.0)
        self.state = Annealing(new_state(rng), targets, summed, np.zeros(12,np.int64), np.full(1 + nodes, NO_MOVE))

    def restart(self, sequence: Array) -> None:
        self.state.best[0] = self.flow.time(sequence)
        self.state.best[1:] = self.flow.space.timing.after[: self.flow.network.shop.nodes]

    def run(self, hot: float, cold: float, work: int = SLICE) -> int:
        """Anneal while the temperature falls from hot to cold, and return how many moves were timed."""
        return _anneal(self.flow.network, self.flow.scratch, self.state, hot, cold, work)

    @property
    def best_score(self) -> int:
        return int(self.state.best[0])

    @property
    def best(self) -> Array:
        return self.flow.sequence(self.state.best[1:])
