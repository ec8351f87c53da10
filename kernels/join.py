"""Joins the curves on either side of a job, which times a neighbour without walking through its jobs."""

from typing import NamedTuple

from gpujit.kernels.chain import UNBOUNDED, Chain, mirror, setup_time
from gpujit.kernels.hinges import Curve, Hinges, Line, Store, line_at, moved, plus, reflected
from gpujit.kernels.jit import device


class Joint(NamedTuple):
    """The cost `head(x) + job(x + offset) + tail(-total - x)` of a job at shifted time x, from `low` to `high`."""

    head: Hinges
    job: int
    offset: int
    tail: Hinges
    total: int
    low: int
    high: int
    warp: int


@device
def joint_of(chain: Chain, head: Curve, job: int, tail: Curve) -> Joint:
    offset = head.clock + setup_time(chain, mirror(chain, job), mirror(chain, head.last))
    total = offset + chain.duration[job] + setup_time(chain, job, mirror(chain, tail.last)) + tail.clock
    wanted = max(head.low, chain.earliest[job] - offset)
    latest = chain.latest[job] - offset
    low = min(wanted, latest)
    room = -total - tail.low
    warp = head.warp + wanted - low + max(0, low - room) + tail.warp
    return Joint(head.hinges, job, offset, tail.hinges, total, low, min(latest, room), warp)


@device
def joint_line(chain: Chain, store: Store, joint: Joint, x: int) -> Line:
    """The linear piece that covers x to x + 1."""
    start = x + joint.offset
    intercept, slope, left, right = chain.base[joint.job], chain.rise[joint.job], -UNBOUNDED, UNBOUNDED
    k = chain.first_hinge[joint.job + 1]
    while k > chain.first_hinge[joint.job]:
        k -= 1
        time = chain.hinge_time[k]
        if time <= start:
            left = time
            break
        intercept += chain.hinge_weight[k] * time
        slope -= chain.hinge_weight[k]
        right = time
    own = moved(Line(intercept, slope, left, right), joint.offset)
    tail = moved(reflected(line_at(store, joint.tail, -joint.total - x - 1)), joint.total)
    return plus(plus(line_at(store, joint.head, x), own), tail)


@device
def minimise(chain: Chain, store: Store, joint: Joint, tied: Joint | None, guess: int) -> tuple[int, int]:
    """The best x and its cost, by a walk from `guess`. A `tied` joint moves along, at x + joint.total."""
    low, high = joint.low, joint.high
    if tied is not None:
        low, high = max(low, tied.low - joint.total), min(high, tied.high - joint.total)
    x = max(low, min(guess, high - 1))
    while True:
        line = joint_line(chain, store, joint, x)
        if tied is not None:
            line = plus(line, moved(joint_line(chain, store, tied, x + joint.total), joint.total))
        if line.slope < 0:
            low = min(line.right, high)
            x = low
        elif line.slope > 0:
            high = max(line.left, low)
            x = high - 1
        else:
            return x, line.intercept
        if low >= high:
            return low, line.intercept + line.slope * low
