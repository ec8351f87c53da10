"""Joins the curves on either side of a job, which times a neighbour without walking through its jobs."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import device
from gpujit.kernels.single.hinges import Curve, Hinges, Line, Store, line_at, moved, plus, reflected
from gpujit.kernels.single.timing import UNBOUNDED, SingleMachine, mirror, setup_time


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
def joint_of(machine: SingleMachine, head: Curve, job: int, tail: Curve) -> Joint:
    offset = head.clock + setup_time(machine, mirror(machine, job), mirror(machine, head.last))
    total = offset + machine.duration[job] + setup_time(machine, job, mirror(machine, tail.last)) + tail.clock
    wanted = max(head.low, machine.earliest[job] - offset)
    latest = machine.latest[job] - offset
    low = min(wanted, latest)
    room = -total - tail.low
    warp = head.warp + wanted - low + max(0, low - room) + tail.warp
    return Joint(head.hinges, job, offset, tail.hinges, total, low, min(latest, room), warp)


@device
def job_piece(machine: SingleMachine, job: int, start: int) -> Line:
    """Return the linear piece of a job's cost that covers `start` to `start + 1`."""
    intercept, slope, left, right = machine.base[job], machine.rise[job], -UNBOUNDED, UNBOUNDED
    k = machine.first_hinge[job + 1]
    while k > machine.first_hinge[job]:
        k -= 1
        time = machine.hinge_time[k]
        if time <= start:
            left = time
            break
        intercept += machine.hinge_weight[k] * time
        slope -= machine.hinge_weight[k]
        right = time
    return Line(intercept, slope, left, right)


@device
def joint_line(machine: SingleMachine, store: Store, joint: Joint, x: int) -> Line:
    """Return the linear piece that covers x to x + 1."""
    own = moved(job_piece(machine, joint.job, x + joint.offset), joint.offset)
    tail = moved(reflected(line_at(store, joint.tail, -joint.total - x - 1)), joint.total)
    return plus(plus(line_at(store, joint.head, x), own), tail)


@device
def minimise(machine: SingleMachine, store: Store, joint: Joint, tied: Joint | None, guess: int) -> tuple[int, int]:
    """Return the best x and its cost, by a walk from `guess`. A `tied` joint moves along, at x + joint.total."""
    low, high = joint.low, joint.high
    if tied is not None:
        low, high = max(low, tied.low - joint.total), min(high, tied.high - joint.total)
    x = max(low, min(guess, high - 1))
    while True:
        line = joint_line(machine, store, joint, x)
        if tied is not None:
            line = plus(line, moved(joint_line(machine, store, tied, x + joint.total), joint.total))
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
