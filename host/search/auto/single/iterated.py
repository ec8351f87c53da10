"""Iterated local search for one machine: kick, descend around the kick, and accept as annealing does."""

import math
from typing import NamedTuple

import numpy as np

from gpujit.host.features import Feature
from gpujit.host.problem import Problem
from gpujit.host.search.auto.single.descent import (
    MAX_CANDIDATES,
    SWAPPED,
    Candidates,
    Reach,
    improving_move,
    write_trial,
)
from gpujit.host.timing.single.layout import hinge_capacity
from gpujit.kernels.chance import below, new_state, uniform
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.pointers import raw
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.single.prices import Walk, retime
from gpujit.kernels.single.timing import Heap, SingleMachine

HEAT = 0.07  # the temperature, as a share of the median rise from one local optimum to the next
MAX_REACH = 150
RESTART_UP_TO = 300  # jobs. A longer sequence gains more from further kicks than from a new start.


class Style(NamedTuple):
    reach: Reach
    run: int  # the longest run of jobs that a kick moves
    patience: int  # the most kicks without progress before a restart
    kicks: int  # the most moves in a kick


class Memory(NamedTuple):
    tally: Array  # see the names below
    chance: Array
    queue: Array  # the jobs that are still to be looked at
    queued: Array
    accepted: Array  # the local optimum that kicks start from
    best: Array


QUEUED, ACCEPTED, RUN_BEST, BEST, STALLED, WORSENING, SWEPT, LOOKS, HASTE = range(9)


@device
def _look_at(memory: Memory, job: int) -> None:
    if not memory.queued[job]:
        memory.queued[job] = 1
        memory.queue[memory.tally[QUEUED]] = job
        memory.tally[QUEUED] += 1


@outlined
def _make_move(walk: Walk, memory: Memory, first: int, middle: int, last: int) -> None:
    for cut in (first, last + 1, first + 1 if middle == SWAPPED else middle, last if middle == SWAPPED else middle):
        _look_at(memory, walk.jobs[cut - 1])
        _look_at(memory, walk.jobs[cut])
    write_trial(walk.jobs, walk.trial, first, middle, last)
    _copy(walk.trial, walk.jobs, first, last)


@outlined
def _copy(source: Array, target: Array, first: int, last: int) -> None:
    for k in range(first, last + 1):
        target[k] = source[k]


@device
def _kick(size: int, walk: Walk, memory: Memory, style: Style, moves: int) -> None:
    chance, width = memory.chance, min(size, style.reach.positions)
    origin = 1 + below(chance, size - width + 1)
    for _ in range(moves):
        distance = 1 + below(chance, 1 + below(chance, width - 1))
        first = origin + below(chance, width - distance)
        length = 1 + below(chance, min(distance, style.run))
        kind = below(chance, 3)
        middle = SWAPPED if kind == 0 else first + length if kind == 1 else first + distance + 1 - length
        _make_move(walk, memory, first, middle, first + distance)


@device
def _judge(size: int, walk: Walk, memory: Memory, style: Style, cost: int) -> int:
    """Accept or reject a local optimum. Return how many moves the next kick makes."""
    tally = memory.tally
    rise = cost - tally[ACCEPTED]
    if rise > 0:
        # This tracks the median rise, which sets the temperature.
        typical = tally[WORSENING] if tally[WORSENING] > 0 else rise
        tally[WORSENING] = max(1, typical + (1 + typical // 16) * (1 if rise > typical else -1))
    if rise <= 0 or (size <= RESTART_UP_TO and rise < -HEAT * tally[WORSENING] * math.log(uniform(memory.chance))):
        tally[ACCEPTED] = cost
        _copy(walk.jobs, memory.accepted, 1, size)
    else:
        _copy(memory.accepted, walk.jobs, 1, size)
    tally[STALLED] = 0 if cost < tally[RUN_BEST] else tally[STALLED] + 1
    tally[RUN_BEST] = min(tally[RUN_BEST], cost)
    if tally[STALLED] > style.patience >> tally[HASTE] and size <= RESTART_UP_TO:
        tally[ACCEPTED] = tally[RUN_BEST] = NO_MOVE
        tally[HASTE] = below(memory.chance, 6)  # Some problems repay long runs, and others many short ones.
        return size
    return 1 + below(memory.chance, style.kicks)


@compiled
def _iterate(packed: SingleMachine, arrays: Walk, cells: Memory, lists: Candidates, style: Style, work: int) -> None:
    machine, walk, memory, found = raw(packed), raw(arrays), raw(cells), raw(lists)
    size, tally = machine.size, memory.tally
    cost, stale = 0, True
    while work > 0:
        if stale:
            cost, stale = retime(machine, walk, machine.size), False
            work -= 6 * size
            if cost < tally[BEST]:
                tally[BEST] = cost
                _copy(walk.jobs, memory.best, 1, size)
        if tally[QUEUED] > 0:
            k = below(memory.chance, tally[QUEUED])
            job = memory.queue[k]
            tally[QUEUED] -= 1
            memory.queue[k], memory.queued[job] = memory.queue[tally[QUEUED]], 0
            best, done = improving_move(machine, walk, style.reach, walk.position[job], found)
            tally[LOOKS] += 1
            work -= done
            if best >= 0:
                _make_move(walk, memory, found.first[best], found.middle[best], found.last[best])
                stale = True
        elif cost < min(tally[RUN_BEST], tally[SWEPT]) and size <= RESTART_UP_TO:
            # A move shifts jobs far from it too, so a promising sequence gets a look at every job.
            tally[SWEPT] = cost
            for job in range(size):
                _look_at(memory, job)
        else:
            _kick(size, walk, memory, style, _judge(size, walk, memory, style, cost))
            tally[SWEPT], stale = NO_MOVE, True


class IteratedSearch:
    """One thread's search. `machine` has no hard bounds, and two jobs or more."""

    SLICE = 3_000_000  # 20 to 100 ms

    def __init__(self, problem: Problem, machine: SingleMachine, sequence: Array, rng: np.random.Generator) -> None:
        size = machine.size
        self.machine, self.size = machine, size
        heap = Heap(*np.empty((2, hinge_capacity(machine) // 2), np.int64))
        self.walk = Walk(heap, *np.zeros((len(Walk._fields) - 1, size + 2), np.int64))
        self.memory = Memory(np.zeros(9, np.int64), new_state(rng), *np.zeros((4, size + 2), np.int64))
        self.found = Candidates(*np.zeros((4, MAX_CANDIDATES), np.int64))
        regular = not problem.has(Feature.EARLINESS)
        block = 1 if not problem.has_setups else 6 if regular else 3
        reach = Reach(min(size, MAX_REACH), block, 0 if regular else max(1, problem.mean_duration // 4))
        self.style = Style(
            reach, 1 if block == 1 else max(2, min(size, MAX_REACH) // 3), 20 * size, 3 if block == 1 else 2
        )
        self.restart(sequence)

    def restart(self, sequence: Array) -> None:
        self.walk.jobs[:] = [self.size, *sequence.tolist(), self.size]
        self.memory.tally[:] = 0
        self.memory.tally[[ACCEPTED, RUN_BEST, BEST, SWEPT]] = NO_MOVE
        self.memory.tally[[QUEUED, HASTE]] = self.size, 4
        self.memory.queue[: self.size] = sequence
        self.memory.queued[:] = 1  # The job that stands at both ends keeps this mark, and so is never looked at.

    def run(self, work: int = SLICE) -> int:
        """Search on, and return how many moves were estimated."""
        self.memory.tally[LOOKS] = 0
        _iterate(self.machine, self.walk, self.memory, self.found, self.style, work)
        reach = self.style.reach
        return int(self.memory.tally[LOOKS]) * 2 * reach.block * min(self.size, 2 * reach.positions)

    @property
    def best_score(self) -> int:
        return int(self.memory.tally[BEST])

    @property
    def current(self) -> Array:
        return self.walk.jobs[1:-1].copy()

    @property
    def best(self) -> Array:
        return self.memory.best[1:-1].copy()
