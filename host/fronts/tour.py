"""The least total setup time: an asymmetric travelling-salesman problem.

Iterated local search with the one 3-exchange that reverses nothing, over lists of nearest successors.
"""

from typing import NamedTuple

import numpy as np

from gpujit.host.problem import Problem
from gpujit.kernels.chance import below, new_state
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.pointers import raw

NEAREST = 8
MAX_JOBS = 3000  # The distances take the square of this.


class Tour(NamedTuple):
    size: int  # the jobs, and a depot that stands for the start and the end
    width: int
    distance: Array
    nearest: Array
    chance: Array
    order: Array
    position: Array
    spare: Array
    best: Array
    queue: Array


@device
def _at(tour: Tour, node: int, steps: int) -> int:
    return tour.order[(tour.position[node] + steps + tour.size) % tour.size]


@device
def _gap(tour: Tour, a: int, b: int) -> int:
    return tour.distance[a * tour.size + b]


@outlined
def _exchange(tour: Tour, a: int, first: int, second: int, waiting: int) -> tuple[int, int]:
    """Exchange the runs at 1..first-1 and first..second-1 steps after a. Return the rise, and the queue's length."""
    ends = (
        a,
        _at(tour, a, 1),
        _at(tour, a, first - 1),
        _at(tour, a, first),
        _at(tour, a, second - 1),
        _at(tour, a, second),
    )
    rise = _gap(tour, a, ends[3]) + _gap(tour, ends[4], ends[1]) + _gap(tour, ends[2], ends[5])
    rise -= _gap(tour, a, ends[1]) + _gap(tour, ends[2], ends[3]) + _gap(tour, ends[4], ends[5])
    for k in range(second - 1):
        tour.spare[k] = _at(tour, a, 1 + (k + first - 1) % (second - 1))
    for k in range(second - 1):
        place = (tour.position[a] + 1 + k) % tour.size
        tour.order[place], tour.position[tour.spare[k]] = tour.spare[k], place
    for node in (a, ends[2], ends[4]):
        tour.queue[waiting % tour.size] = node
        waiting = min(waiting + 1, tour.size)
    return rise, waiting


@device
def _improving(tour: Tour, a: int) -> tuple[int, int]:
    follower = _at(tour, a, 1)
    for k in range(tour.width):
        b = tour.nearest[a * tour.width + k]
        gain = _gap(tour, a, follower) - _gap(tour, a, b)
        if gain <= 0:
            break
        before, first = _at(tour, b, -1), (tour.position[b] - tour.position[a]) % tour.size
        for m in range(tour.width):
            c = tour.nearest[before * tour.width + m]
            second = (tour.position[c] - tour.position[a] - 1) % tour.size + 1
            last = _at(tour, c, -1)
            closing = _gap(tour, last, c) - _gap(tour, last, follower)
            if second > first and gain + _gap(tour, before, b) - _gap(tour, before, c) + closing > 0:
                return first, second
    return 0, 0


@compiled
def _iterate(arrays: Tour, kicks: int) -> None:
    tour = raw(arrays)
    excess, waiting = 0, tour.size
    for k in range(tour.size):
        tour.queue[k] = k
    for _ in range(kicks):
        while waiting > 0:
            waiting -= 1
            first, second = _improving(tour, tour.queue[waiting])
            if first > 0:
                rise, waiting = _exchange(tour, tour.queue[waiting], first, second, waiting)
                excess += rise
        for k in range(tour.size):
            tour.best[k] = tour.order[k] = tour.order[k] if excess <= 0 else tour.best[k]
            tour.position[tour.order[k]] = k
        excess = 0
        for _ in range(2):
            second = 3 + below(tour.chance, min(tour.size, 50) - 2)
            rise, waiting = _exchange(
                tour, below(tour.chance, tour.size), 2 + below(tour.chance, second - 2), second, waiting
            )
            excess += rise


class TourSearch:
    """A travelling-salesman search on the setups, for 2 to MAX_JOBS jobs."""

    def __init__(self, problem: Problem, sequence: Array, rng: np.random.Generator) -> None:
        size, width = problem.size + 1, min(NEAREST, problem.size)
        family = np.append(problem.family, len(problem.setups[0]) - 1)
        distance = problem.setups[0][np.ix_(family, family)]
        ranked = distance + rng.random(distance.shape) / 2
        np.fill_diagonal(ranked, np.inf)
        nearest, order = np.argsort(ranked)[:, :width].ravel(), np.append(sequence, problem.size)
        spare, queue = np.zeros((2, size), np.int64)
        self.tour = Tour(
            size, width, distance.ravel(), nearest, new_state(rng), order, order.copy(), spare, order.copy(), queue
        )

    def run(self, work: int) -> Array:
        """Search on, and return the best sequence."""
        tour = self.tour
        tour.order[:], tour.position[:] = tour.best, np.argsort(tour.best)
        _iterate(tour, 1 + work // (500 + 20 * tour.size))
        return np.roll(tour.best, -1 - int(tour.best.argmax()))[:-1]
