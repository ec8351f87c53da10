"""The grid that all of an instance's times lie on, and rounding them to a coarser one."""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cache
from itertools import chain
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpujit.model import Job, Link, Machine, Material
from gpujit.model.keys import DUE_KEYS, JOB_KEYS, OPERATION_KEYS, Data, due_values, owners
from gpujit.model.numbers import MAX_DECIMALS, SECONDS_PER_WEEK, Exact, exact, plain

MOST_STEPS = 1 << 47  # in a schedule; the kernels need the other bits


def times_in(
    jobs: Sequence[Job],
    machines: Sequence[Machine] = (),
    links: Sequence[Link] = (),
    materials: Sequence[Material] = (),
) -> set[Any]:
    """Return each distinct time, but for those of calendars. Of whole setups, only the longest."""
    steps, times = [step for job in jobs for step in job.operations], set[Any]()
    dues = [SimpleNamespace(**due_values(due)) for due in map(attrgetter("due"), chain(jobs, steps)) if due]

    def note(time: float) -> float:
        times.add(time)
        return time

    for parts, keys in ((jobs, JOB_KEYS), (steps, OPERATION_KEYS), (dues, DUE_KEYS)):
        for name, key in keys.items():
            if key.rounded and (name in DUE_KEYS) == (parts is dues):
                for value in set(map(attrgetter(name), parts)) - {None}:
                    key.rounded(value, note, note)
    times.update(time for material in materials for time, _ in material.deliveries)
    times.update(lag for link in links for lag, _ in link.cost)
    for array in (each for machine in machines for each in (machine.setup, machine.initial_setup) if each is not None):
        times.update(np.unique(array).tolist() if array.dtype.kind == "f" else [array.max().item()])
    return times


def steps_per_unit(times: Iterable[float | Exact]) -> int | None:
    """Return a power of ten, unless some time is a fraction such as 1/3. Return None if there is no such grid."""
    decimal = other = 1
    for denominator in {exact(time).denominator for time in times if type(time) is not int}:
        if 10**MAX_DECIMALS % denominator == 0:
            while decimal % denominator:
                decimal *= 10
        elif (other := math.lcm(other, denominator)) > SECONDS_PER_WEEK:
            return None
    return math.lcm(decimal, other)


def needed_resolution(jobs: Sequence[Job], times: set[Any]) -> float | None:
    """Return the step to which times must be rounded, or None if they fit a usable grid.

    Otherwise a power of ten, at most a thousandth of the mean duration.
    """
    steps = steps_per_unit(times)
    if steps is not None and steps <= 1000:
        return None
    listed = (step.duration for job in jobs for step in job.operations)
    durations = [min(each) if isinstance(each, tuple) else each for each in listed]
    if steps is not None and steps * (sum(durations) + max(map(abs, times))) < MOST_STEPS:
        return None
    exponent = math.floor(math.log10(sum(durations) / len(durations) or 1)) - 3
    return plain(Fraction(10) ** min(0, exponent)) if exponent >= -MAX_DECIMALS else None


def rounded(data: Data, resolution: float) -> Data:
    """Return an instance's own dictionary, changed so that a schedule of it keeps the true times too."""
    step = exact(resolution)
    up = cache(lambda time: plain(-(-exact(time) // step) * step))
    down = cache(lambda time: plain(exact(time) // step * step))
    for parts, keys in owners(data):
        for part in parts:
            part |= {name: change(value, up, down) for name, value in part.items() if (change := keys[name].rounded)}
            if "max_wait" in part:
                part["max_wait"] = max(part["max_wait"], part.get("min_wait", 0))
    for link in data.get("links", ()):
        link["cost"] = _on_grid(link["cost"], down, resolution)
    return data


def _on_grid(points: list[list[float]], down: Callable[[float], float], resolution: float) -> list[list[float]]:
    """Return the same convex cost, by its values at the steps on either side of each point that is not on one."""
    if all(down(lag) == lag for lag, _ in points):
        return points
    exacts, step = [(exact(lag), exact(cost)) for lag, cost in points], exact(resolution)
    lags = sorted({exact(down(lag)) + more for lag, _ in points for more in (0, step)})
    lines = list(zip(exacts, exacts[1:], strict=False))
    return [
        [plain(at), plain(max(y + Fraction(v - y) / (u - x) * (at - x) for (x, y), (u, v) in lines))] for at in lags
    ]
