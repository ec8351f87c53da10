"""The slope of a node's cost on either side of its present time."""

from gpujit.kernels.compiling.jit import device
from gpujit.kernels.shop.network import STEEP, Powers, Shop
from gpujit.kernels.shop.workspace import Workspace


@device
def power_slope(powers: Powers, mode: int, time: int) -> int:
    """Return what a mode's power costs rise by from `time` to `time + 1`."""
    rise = 0.0
    for k in range(powers.first[mode], powers.first[mode + 1]):
        late = float(time - powers.due[k])
        if late >= 0:
            rise += powers.weight[k] * ((late + 1.0) ** powers.exponent[k] - late ** powers.exponent[k])
    return int(rise + 0.5)


@device
def power_reach(powers: Powers, space: Workspace, node: int) -> int:
    """Return how far a node may move on one slope of its power costs. It grows with tardiness, and has no time unit."""
    late = space.timing.time[node] - powers.due[powers.first[space.timing.mode[node]]]
    return max(1, max(powers.reach, late >> 1) >> space.level[node])


@device
def _with_powers(
    powers: Powers | None, space: Workspace, node: int, direction: int, slope: int, low: int, high: int
) -> tuple[int, int, int]:
    if powers is None:
        return slope, low, high
    mode = space.timing.mode[node]
    if powers.first[mode] == powers.first[mode + 1] or abs(slope) == STEEP or high <= powers.due[powers.first[mode]]:
        return slope, low, high
    # A power has a kink at every step of time. One sample stands for a stretch of them until the host refines it.
    time, reach = space.timing.time[node], power_reach(powers, space, node)
    low, high = (max(low, time - reach), time) if direction < 0 else (time, min(high, time + reach))
    return slope + power_slope(powers, mode, (low + high) >> 1), low, high


@device
def linear_piece(shop: Shop, mode: int, time: int) -> tuple[int, int, int]:
    """Return the slope of the piecewise-linear costs from `time` to `time + 1`, and between which times it holds."""
    k = shop.first_piece[mode]
    if time < shop.piece_start[k]:
        return -STEEP, time + 1, time + 1
    while shop.piece_slope[k] != STEEP:
        if time < shop.piece_start[k + 1]:
            return shop.piece_slope[k], shop.piece_start[k], shop.piece_start[k + 1]
        k += 1
    return STEEP, time, time


@device
def piece_beside(shop: Shop, space: Workspace, node: int, direction: int) -> tuple[int, int, int]:
    """Return the slope just before (direction -1) or after (1) a node's time, and between which times it holds."""
    slope, low, high = linear_piece(shop, space.timing.mode[node], space.timing.time[node] - (direction < 0))
    return _with_powers(shop.powers, space, node, direction, slope, low, high)


@device
def linear_cost(shop: Shop, mode: int, time: int) -> int:
    k = shop.first_piece[mode]
    if shop.piece_slope[k] == STEEP:
        return 0
    while time > shop.piece_start[k + 1]:
        k += 1
    return shop.piece_intercept[k] + shop.piece_slope[k] * time
