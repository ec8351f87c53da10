"""Random moves of whole jobs, or of their heads and tails, as new times for some operations.

A *key* is twice the time of an operation's middle. Machine orders follow the keys, and a plan keeps them rising
strictly along each route, so it can make no cycle.
"""

from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Problem
from gpujit.kernels.chance import below
from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.shop.network import Shop

YIELD, KEEP_WAITS, CLOSE_UP, MANNERS = range(4)  # what the rest of a job does when one operation moves


class Layout(NamedTuple):
    """A timed schedule. Numbers from `size` on stand for no operation."""

    size: int
    duration: Array  # by mode
    job_before: Array
    job_after: Array
    before: Array
    after: Array
    time: Array
    mode: Array


class Choices(NamedTuple):
    """Modes, for a search to pick from. Without stretches, `later` and `earlier` are all -1."""

    share: int  # of a hundred moves, so many change a mode
    has_stretches: bool
    number: Array  # of each operation's modes
    earliest: Array
    later: Array
    earlier: Array


def choices_of(problem: Problem) -> Choices:
    counts, stretches = np.diff(problem.choices[1]), problem.later is not None
    machines = np.bincount(problem.operation[problem.earlier < 0], minlength=problem.size)
    share = max(int(np.ceil(40 * (machines > 1).mean() ** 0.5)), 10 * stretches)
    later = problem.earlier if problem.later is None else problem.later
    return Choices(share, stretches, counts, problem.earliest, later, problem.earlier)


@device
def some_mode(shop: Shop, choices: Choices, chance: Array, mode: int) -> int:
    """Another mode of the same operation, if it has one."""
    count = choices.number[shop.operation[mode]]
    for _ in range(1 + below(chance, count - 1)):
        mode = shop.next_mode[mode]
    return mode


@device
def stretch_at(choices: Choices, mode: int, start: int) -> int:
    """The last mode on the same machine that may start by then."""
    while choices.later[mode] >= 0 and choices.earliest[choices.later[mode]] <= start:
        mode = choices.later[mode]
    while choices.earlier[mode] >= 0 and choices.earliest[mode] > start:
        mode = choices.earlier[mode]
    return mode


class Plan(NamedTuple):
    node: Array
    key: Array


@device
def key_of(layout: Layout, node: int) -> int:
    return 2 * layout.time[node] + layout.duration[layout.mode[node]]


@device
def some_places(chance: Array) -> int:
    """1, 2, 3, ... with falling odds."""
    places = 1
    while below(chance, 100) < 55:
        places += 1
    return places


@device
def _drag(layout: Layout, plan: Plan, count: int, node: int, key: int, manner: int) -> int:
    distance = key - key_of(layout, node)
    plan.node[count], plan.key[count] = node, key
    count += 1
    for direction in (1, -1):
        last, last_key = node, key
        while True:
            other = layout.job_after[last] if direction > 0 else layout.job_before[last]
            if other >= layout.size:
                break
            nearest = last_key + direction * max(
                1, layout.duration[layout.mode[last]] + layout.duration[layout.mode[other]]
            )
            wanted = key_of(layout, other) + (distance if manner == KEEP_WAITS else 0)
            if manner == CLOSE_UP or direction * (wanted - nearest) < 0:
                wanted = nearest
            elif manner == YIELD:
                break
            plan.node[count], plan.key[count] = other, wanted
            count, last, last_key = count + 1, other, wanted
    return count


@device
def _same_job(layout: Layout, a: int, b: int) -> bool:
    node = min(a, b)
    while node < max(a, b):
        node = layout.job_after[node]
    return node == max(a, b)


@outlined
def plan_move(layout: Layout, plan: Plan, chance: Array, node: int, places: int, manner: int, exchange: bool) -> int:
    """Take an operation past others on its machine, or exchange it with the last of them. Returns the plan's size."""
    other = node
    for _ in range(abs(places)):
        beyond = layout.after[other] if places > 0 else layout.before[other]
        other = beyond if beyond < layout.size else other
    if other == node:
        return 0
    count, key = 0, key_of(layout, other)
    if exchange and not _same_job(layout, node, other):
        count = _drag(layout, plan, 0, other, key_of(layout, node), manner)
    else:
        key += (1 + below(chance, 1 + min(layout.duration[layout.mode[other]], 1 << 30))) * (1 if places > 0 else -1)
    return _drag(layout, plan, count, node, key, manner)
