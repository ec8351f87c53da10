"""What it costs to force an operation earlier or later, from the flow alone."""

import numpy as np

from gpujit.host.timing.shop.flow import Flow
from gpujit.kernels.compiling.jit import Array, compiled
from gpujit.kernels.shop.forest import Demand, send
from gpujit.kernels.shop.network import Shop, root_of
from gpujit.kernels.shop.timing import NO_CUTOFF
from gpujit.kernels.shop.workspace import Workspace, restore, save


@compiled
def _push(shop: Shop, space: Workspace, nodes: Array, distances: Array, ceiling: int, costs: Array) -> None:
    save(shop, space)
    for row in range(len(nodes)):
        for column in range(len(distances)):
            before, distance = space.timing.value[0], distances[column]
            source, target = (root_of(shop), nodes[row]) if distance > 0 else (nodes[row], root_of(shop))
            send(shop, space, Demand(source, target, abs(distance), ceiling, 0), 0, NO_CUTOFF)
            costs[row, column] = space.timing.value[0] - before
            restore(shop, space)


def push_costs(flow: Flow, nodes: Array, distances: Array, ceiling: int) -> Array:
    """Return the exact rise in cost when each node is moved by each distance.

    A move past a release costs `ceiling` a unit.
    """
    costs = np.empty((len(nodes), len(distances)), np.int64)
    _push(flow.shop, flow.space, nodes, distances, ceiling, costs)
    return costs
