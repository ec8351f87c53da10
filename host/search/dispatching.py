"""Dispatching: the machine that is free first takes the operation with the least key.

The key is its priority, plus rates times its slack, its setup, and the time that the machine would wait for it.
"""

from typing import Any, NamedTuple

import numpy as np

from gpujit.host.timing.lanes.two_pass import TwoPass
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.lanes import one_lane
from gpujit.kernels.compiling.references import Stack, refer
from gpujit.kernels.shop.lanes.open_time import calendar_of, clock_time, open_time
from gpujit.kernels.shop.lanes.passes import forwards
from gpujit.kernels.shop.lanes.placing import Slot, place, setup_for
from gpujit.kernels.shop.lanes.shared_passes import place_step
from gpujit.kernels.shop.lanes.window import Mode, Window, rows_for_one, start_row

NEVER = 1 << 60


class Queues(NamedTuple):
    """Each machine has a part of `waiting` for the modes that could be next on it."""

    whole: Stack[Window]
    without_delay: bool
    most_queued: int  # modes; further jobs wait outside the shop
    firsts: Array  # the operations that wait for no other, by `ready`
    ready: Array  # by operation; -1 once it is done
    lacking: Array  # how many must end before it
    latest_start: Array
    priority: Array  # by mode
    rates: Array  # on slack, setup and arrival
    begin: Array
    length: Array
    waiting: Array
    leaves: int
    soonest: Array  # a tournament whose leaves are the machines' first times to start one of them
    winner: Array
    free: Array
    family: Array


@outlined
def _set_soonest(queues: Queues, machine: int, time: int) -> None:
    soonest, k = queues.soonest, queues.leaves + machine
    soonest[k] = time
    while k > 1:
        first = (k & -2) + int(soonest[k | 1] < soonest[k & -2])
        k >>= 1
        soonest[k], queues.winner[k] = soonest[first], queues.winner[first]


@outlined
def _arrive(queues: Queues, node: int, ready: int) -> int:
    """One thing that an operation waits for is over. Returns how many modes join the queues."""
    whole = queues.whole[0]
    queues.ready[node], queues.lacking[node] = max(ready, queues.ready[node]), queues.lacking[node] - 1
    first, count = whole.operations[node].first_choice, whole.operations[node].choices * (queues.lacking[node] <= 0)
    for k in range(first, first + count):
        machine = whole.shop.modes[whole.shop.choices[k]].machine
        queues.waiting[queues.begin[machine] + queues.length[machine]] = whole.shop.choices[k]
        queues.length[machine] += 1
        start = max(queues.free[machine], queues.ready[node])
        if start < queues.soonest[queues.leaves + machine]:
            _set_soonest(queues, machine, start)
    return count


@device
def _setup_for(queues: Queues, mode: Mode) -> int:
    return setup_for(queues.whole[0].shop, mode, queues.family[mode.machine])


@device
def _urgency(queues: Queues, mode: int, node: int, now: int) -> float:
    return queues.priority[mode] + queues.rates[0] * max(0, queues.latest_start[node] - now)


@device
def _first_chance(sharing: Any, queues: Queues, mode: int, node: int) -> int:
    ready, whole = queues.ready[node], queues.whole[0]
    if sharing is not None:
        for k in range(sharing.modes[mode].first_use, sharing.modes[mode].first_setup_use):
            use = sharing.uses[k]
            ready = max(
                ready,
                whole.own_times[
                    whole.first_unit + use.first_unit + max(1, min(use.pool_size, use.units + use.once)) - 1
                ],
            )
    return ready


@device
def _key(queues: Queues, mode: int, ready: int, now: int) -> float:
    own = queues.whole[0].shop.modes[mode]
    setup = _setup_for(queues, own)
    return (
        _urgency(queues, mode, own.operation, now)
        + queues.rates[1] * setup
        + queues.rates[2] * max(0, ready - now - setup)
    )


@device
def _best_on(queues: Queues, machine: int, now: int) -> int:
    """The mode with the least key, or -1. If none could start by now, the machine is put off."""
    begin, shop = queues.begin[machine], queues.whole[0].shop
    kept, best, least, first = 0, -1, np.inf, NEVER
    for k in range(begin, begin + queues.length[machine]):
        mode = queues.waiting[k]
        if queues.ready[shop.modes[mode].operation] >= 0:
            ready = _first_chance(shop.sharing, queues, mode, shop.modes[mode].operation)
            queues.waiting[begin + kept], kept, first = mode, kept + 1, min(first, ready)
            key = _key(queues, mode, ready, now)
            if key < least and not (queues.without_delay and ready > now):
                best, least = mode, key
    queues.length[machine] = kept
    if first > now:
        _set_soonest(queues, machine, first)
    return best


@device
def _choose(sharing: Any, queues: Queues, machine: int) -> int:
    """-1 if nothing can start there now. People and tools go to the most urgent work on any idle machine."""
    now, modes = queues.soonest[1], queues.whole[0].shop.modes
    best = _best_on(queues, machine, now)
    if queues.soonest[queues.leaves + machine] > now:
        return -1
    if sharing is None:
        return best
    if sharing.modes[best].first_setup_use > sharing.modes[best].first_use:
        least = np.inf
        for other in range(queues.whole[0].shop.machine_count):
            mode = _best_on(queues, other, now) if queues.free[other] <= now and queues.length[other] else -1
            if mode >= 0 and sharing.modes[mode].rivals & sharing.modes[best].rivals:
                key = _key(queues, mode, _first_chance(sharing, queues, mode, modes[mode].operation), now)
                best, least = (mode, key) if key < least else (best, least)
    return best


@outlined
def _slot_for(queues: Queues, mode: Mode) -> Slot:
    whole = queues.whole[0]
    calendar = calendar_of(one_lane(), whole.shop, whole.own_interval, mode.machine)
    set_up = open_time(calendar, queues.free[mode.machine], -1) + _setup_for(queues, mode)
    return place(calendar, mode, queues.ready[mode.operation], set_up, -1)


@device
def _ending_first(queues: Queues, mode: int) -> int:
    """Of the modes of its operation."""
    shop, least = queues.whole[0].shop, NEVER
    operation = queues.whole[0].operations[shop.modes[mode].operation]
    for k in range(operation.first_choice, operation.first_choice + operation.choices):
        end = _slot_for(queues, shop.modes[shop.choices[k]]).end
        mode, least = (shop.choices[k], end) if end < least else (mode, least)
    return mode


@device
def _process(queues: Queues, mode: Mode) -> int:
    """Returns its end. Its machine is next asked when it is open again."""
    whole, machine, slot = queues.whole[0], mode.machine, _slot_for(queues, mode)
    free = clock_time(calendar_of(one_lane(), whole.shop, whole.own_interval, machine), slot.begun + mode.duration, -1)
    queues.free[machine], queues.family[machine] = free, mode.family
    _set_soonest(queues, machine, free)
    return slot.end


@device
def _list(queues: Queues, done: int, mode: int) -> int:
    """In the trial. No earlier than it is ready, where `place_step` places it."""
    whole = queues.whole[0]
    node = whole.shop.modes[mode].operation
    whole.trial[done].operation, whole.trial[done].mode = node, mode
    whole.own_times[start_row(whole, node)], queues.ready[node] = queues.ready[node], -1
    return done + 1


@device
def _fill_load(queues: Queues, done: int, leader: int, start: int) -> int:
    """With the most urgent of those that are there and fit, unless they take far longer."""
    modes, sharers = queues.whole[0].shop.modes, queues.whole[0].shop.sharing.modes
    machine, room, work = modes[leader].machine, sharers[leader].room, modes[leader].duration
    while True:
        best, least = -1, np.inf
        for k in range(queues.begin[machine], queues.begin[machine] + queues.length[machine]):
            mode, own = queues.waiting[k], sharers[queues.waiting[k]]
            node, is_fit = modes[mode].operation, own.group == sharers[leader].group and own.bulk <= room
            if is_fit and not own.joins and 0 <= queues.ready[node] <= start:
                key = _urgency(queues, mode, node, start) + queues.rates[1] * max(0, modes[mode].duration - work)
                best, least = (mode, key) if key < least else (best, least)
        if best < 0:
            return done
        done, room, work = (
            _list(queues, done, sharers[best].twin),
            room - sharers[best].bulk,
            max(work, modes[best].duration),
        )


@device
def _process_all(sharing: Any, queues: Queues, first: int, mode: int) -> int:
    """List an operation, or a load, from that place on, and time it. Returns the next place."""
    whole, now = queues.whole[0], queues.soonest[1]
    node, machine = whole.shop.modes[mode].operation, whole.shop.modes[mode].machine
    if sharing is None:
        whole.own_times[node] = _process(queues, whole.shop.modes[mode])
        return _list(queues, first, mode)
    mode, start = sharing.modes[mode].twin if sharing.modes[mode].joins else mode, max(now, queues.ready[node])
    own, done = sharing.modes[mode], _list(queues, first, mode)
    done = _fill_load(queues, done, mode, start) if own.group >= 0 else done
    for k in range(first, done):
        place_step(one_lane(), whole, rows_for_one(whole), whole.trial, k, done, True)
    free = whole.own_times[whole.trial[done - 1].operation]
    free = now if whole.shop.machines[machine].is_unlimited else free
    queues.free[machine], queues.family[machine] = free, whole.own_family[machine]
    _set_soonest(queues, machine, free)
    return done


@device
def _begin(sharing: Any, whole: Window) -> None:
    if sharing is not None:
        forwards(one_lane(), whole, rows_for_one(whole), whole.trial, 0, False)


@device
def _pass_on(queues: Queues, node: int) -> int:
    """To what waits for an operation that has been timed. Returns by how much the queues grow."""
    whole = queues.whole[0]
    operation, end = whole.operations[node], whole.own_times[node]
    queued = _arrive(queues, operation.after, end + operation.lead) if operation.after < whole.capacity else 0
    first = operation.first_tie + operation.parts
    for tie in range(first, first + operation.assemblies):
        queued += _arrive(queues, whole.ties[tie], end)
    return queued - operation.choices


@compiled
def _dispatch(queues: Queues, jobs: int) -> None:
    """Write the whole shop's trial. Each turn admits a job, does an operation, or puts a machine off."""
    whole = queues.whole[0]
    _begin(whole.shop.sharing, whole)
    for machine in range(whole.shop.machine_count):
        queues.length[machine] = queues.free[machine] = 0
        queues.family[machine] = whole.edges[machine].family
        _set_soonest(queues, machine, NEVER)
    done = admitted = queued = 0
    while done < whole.capacity:
        has_room = queued < queues.most_queued
        if admitted < jobs and has_room and queues.ready[queues.firsts[admitted]] <= queues.soonest[1]:
            queued, admitted = queued + _arrive(queues, queues.firsts[admitted], 0), admitted + 1
            continue
        if queues.soonest[1] == NEVER:
            return
        mode = _choose(whole.shop.sharing, queues, queues.winner[1])
        if mode >= 0:
            mode = _ending_first(queues, mode) if queues.without_delay else mode
            first, done = done, _process_all(whole.shop.sharing, queues, done, mode)
            for turn in range(first, done):
                queued += _pass_on(queues, whole.trial[turn].operation)


class Dispatcher:
    """Without delay, no machine waits for a better operation, and each goes to the machine on which it ends first."""

    def __init__(self, timing: TwoPass, most_queued: int, *, without_delay: bool) -> None:
        problem, machines = timing.model.problem, timing.model.shop.machine_count
        self.timing, self.lacking = timing, (problem.job_before >= 0) + timing.model.ties[1]
        counts, leaves = np.bincount(problem.machine, minlength=machines), 1 << (machines - 1).bit_length()
        self.queues = refer(
            Queues(
                whole=timing.stack,
                without_delay=without_delay,
                most_queued=most_queued,
                firsts=np.flatnonzero(self.lacking == 0),
                ready=np.zeros(problem.size, np.int64),
                lacking=np.zeros(problem.size, np.int64),
                latest_start=np.zeros(problem.size, np.int64),
                priority=np.zeros(len(problem.operation)),
                rates=np.zeros(3),
                begin=np.cumsum(counts) - counts,
                length=np.zeros(machines, np.int64),
                waiting=np.zeros(len(problem.operation), np.int64),
                leaves=leaves,
                soonest=np.full(2 * leaves, NEVER),
                winner=np.tile(np.arange(leaves), 2),
                free=np.zeros(machines, np.int64),
                family=np.zeros(machines, np.int64),
            )
        )

    def dispatch(self, priority: Array, latest_start: Array, rates: Any, ready: Array, urgency: Array) -> Array:
        """The sequence, which is also the timing's trial. Jobs enter by when they are ready, and then by urgency."""
        queues, firsts = self.queues, np.flatnonzero(self.lacking == 0)
        queues.priority[:], queues.latest_start[:], queues.rates[:] = priority, latest_start, rates
        queues.ready[:], queues.lacking[:] = ready, self.lacking
        queues.firsts[:] = firsts[np.lexsort((urgency[firsts], queues.ready[firsts]))]
        _dispatch(queues, len(firsts))
        return self.timing.whole.trial["mode"][: len(ready)].astype(np.int64)
