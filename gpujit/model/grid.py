"""The grid that all of an instance's times lie on, and rounding them to a coarser one."""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cache
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np

from gpujit.model import Job, Link, Machine
from gpujit.model.numbers import MAX_DECIMALS, SECONDS_PER_WEEK, Exact, exact, plain

MOST_STEPS = 1 << 47  # in a schedule; the kernels need the other bits
Data = dict[str, Any]
LATER = "duration", "setup_time", "min_wait", "earliest_start", "fixed_start", "planned_start"


def times_in(jobs: Sequence[Job], machines: Sequence[Machine], links: Sequence[Link]) -> set[Any]:
    """Each distinct time, but for those of calendars. Of whole setups, only the longest."""
    steps = [step for job in jobs for step in job.operations]
    dues = [due for due in map(attrgetter("due"), chain(jobs, steps)) if due]
    times = set(chain.from_iterable(map(attrgetter(*LATER, "max_wait"), steps)))
    times.update(*map(attrgetter("release", "deadline"), jobs), *map(attrgetter("opens", "closes"), dues))
    times.update(time for due in dues for time, _ in due.tardiness_steps)
    times.update(lag for link in links for lag, _ in link.cost)
    for array in (each for machine in machines for each in (machine.setup, machine.initial_setup) if each is not None):
        times.update(np.unique(array).tolist() if array.dtype.kind == "f" else [array.max().item()])
    return {each for time in times - {None} for each in (time if isinstance(time, tuple) else (time,))}


def steps_per_unit(times: Iterable[float | Exact]) -> int | None:
    """A power of ten, unless some time is a fraction such as 1/3. None if there is no such grid."""
    decimal = other = 1
    for denominator in {exact(time).denominator for time in times if type(time) is not int}:
        if 10**MAX_DECIMALS % denominator == 0:
            while decimal % denominator:
                decimal *= 10
        elif (other := math.lcm(other, denominator)) > SECONDS_PER_WEEK:
            return None
    return math.lcm(decimal, other)


def needed_resolution(jobs: Sequence[Job], times: set[Any]) -> float | None:
    """None if the times fit a usable grid. Otherwise a power of ten, at most a thousandth of the mean duration."""
    steps = steps_per_unit(times)
    if steps is not None and steps <= 1000:
        return None
    listed = (step.duration for job in jobs for step in job.operations)
    durations = [min(each) if isinstance(each, tuple) else each for each in listed]
    if steps is not None and steps * (sum(durations) + max(map(abs, times))) < MOST_STEPS:
        return None
    exponent = math.floor(math.log10(sum(durations) / len(durations) or 1)) - 3
    return plain(Fraction(10) ** min(0, exponent)) if exponent >= -MAX_DECIMALS else None


def _each(value: Any, change: Callable[[float], float]) -> Any:
    return [_each(each, change) for each in value] if isinstance(value, list) else change(value)


def rounded(data: Data, resolution: float) -> Data:
    """An instance's own dictionary, changed so that a schedule of it keeps the true times too."""
    step = exact(resolution)
    up = cache(lambda time: plain(-(-exact(time) // step) * step))
    down = cache(lambda time: plain(exact(time) // step * step))
    changes = dict.fromkeys((*LATER, "release", "now", "setup", "initial_setup"), up)
    changes |= dict.fromkeys(("due", "deadline", "max_wait"), down)
    steps = (each for job in data["jobs"] for each in job["operations"])
    for owner in chain([data], data.get("machines", ()), data["jobs"], steps):
        owner |= {key: _each(owner[key], changes[key]) for key in owner.keys() & changes.keys()}
        if "max_wait" in owner:
            owner["max_wait"] = max(owner["max_wait"], owner.get("min_wait", 0))
        if "tardiness_steps" in owner:
            owner["tardiness_steps"] = list({down(time): rate for time, rate in owner["tardiness_steps"]}.items())
        if "closed" in owner:
            owner["closed"] = [[down(begin), up(end)] for begin, end in owner["closed"]]
        if "open" in owner:
            owner["open"] = [[up(begin), down(end)] for begin, end in owner["open"] if up(begin) < down(end)]
    for link in data.get("links", ()):
        link["cost"] = _on_grid(link["cost"], down, resolution)
    return data


def _on_grid(points: list[list[float]], down: Callable[[float], float], resolution: float) -> list[list[float]]:
    """The same convex cost, by its values at the steps on either side of each point that is not on one."""
    if all(down(lag) == lag for lag, _ in points):
        return points
    exacts, step = [(exact(lag), exact(cost)) for lag, cost in points], exact(resolution)
    lags = sorted({exact(down(lag)) + more for lag, _ in points for more in (0, step)})
    lines = list(zip(exacts, exacts[1:], strict=False))
    return [
        [plain(at), plain(max(y + Fraction(v - y) / (u - x) * (at - x) for (x, y), (u, v) in lines))] for at in lags
    ]
