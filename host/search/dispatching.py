"""Dispatching: the machine that is free first takes the operation with the least key.

The key is its priority, plus rates times its slack, its setup, and the time that the machine would wait for it.
"""

from typing import Any, NamedTuple

import numpy as np

from gpujit.host.building.layout import Layout
from gpujit.host.building.profiles import FAR, first_room
from gpujit.host.building.serial import place_next, rewind
from gpujit.host.building.stocks import has_amounts, stocked_from
from gpujit.host.building.tables import NONE, WAITED_FOR, Building
from gpujit.host.building.turns import open_stretch, uses_of
from gpujit.host.problem import integers
from gpujit.host.timing.exact import starts_of
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.references import refer


class Queues(NamedTuple):
    """Each machine has a part of `waiting` for the modes that could be next on it."""

    building: Building
    without_delay: bool
    most_queued: int  # modes; further jobs wait outside the shop
    operation: Array  # by mode, as are the next three
    priority: Array
    rivals: Array  # a bit for each pool that it uses
    chance: Array  # before which its people and tools are known to be missing
    firsts: Array  # the operations that wait for no other, by `ready`
    ready: Array  # by operation; -1 once it is done
    lacking: Array  # how many must end before it
    latest_start: Array
    first_follower: Array
    followers: Array
    rates: Array  # on slack, setup and arrival
    begin: Array
    length: Array
    waiting: Array
    leaves: int
    soonest: Array  # a tournament whose leaves are the machines' first times to start one of them
    winner: Array
    free: Array
    is_stuck: Array  # one cell: whether all that is queued lacks material, so that one must go without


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
    """One thing that an operation waits for is over. Return how many modes join the queues."""
    shop, operation = queues.building.shop, queues.building.shop.operations[node]
    queues.ready[node], queues.lacking[node] = max(ready, queues.ready[node]), queues.lacking[node] - 1
    count = (operation.last_choice - operation.first_choice) * (queues.lacking[node] <= 0)
    for k in range(operation.first_choice, operation.first_choice + count):
        machine = shop.modes[shop.choices[k]].machine
        queues.waiting[queues.begin[machine] + queues.length[machine]] = shop.choices[k]
        queues.length[machine] += 1
        start = max(queues.free[machine], queues.ready[node])
        if start < queues.soonest[queues.leaves + machine]:
            _set_soonest(queues, machine, start)
    return count


@device
def _urgency(queues: Queues, mode: int, now: int) -> float:
    return queues.priority[mode] + queues.rates[0] * max(0, queues.latest_start[queues.operation[mode]] - now)


@device
def _first_chance(queues: Queues, number: int, now: int) -> int:
    """Return when a mode is ready, and has its material, and its people and tools for a moment at least."""
    building, mode = queues.building, queues.building.shop.modes[number]
    ready, calendar = queues.ready[queues.operation[number]], building.shop.duties[mode.duty].calendar
    if has_amounts(building, queues.operation[number]) and not queues.is_stuck[0]:
        ready, lack = stocked_from(building, queues.operation[number], max(ready, now), mode.duration == 0)
        if lack:
            return FAR
    if (mode.needs or calendar != mode.machine) and queues.chance[number] <= now:
        time, uses = open_stretch(building, calendar, max(ready, now))[0], uses_of(building, mode.needs)
        for k in range(uses.first, uses.last):
            time = first_room(building.profiles, building.uses[k].profile, building.uses[k].units, time, 1, FAR)
        queues.chance[number] = time
    return max(ready, queues.chance[number])


@outlined
def _best_on(queues: Queues, machine: int, now: int) -> tuple[int, float]:
    """Return the mode with the least key, or NONE, and that key. If none could start by now, the machine is put off."""
    building, shop, begin = queues.building, queues.building.shop, queues.begin[machine]
    kept, best, least, first = 0, NONE, np.inf, FAR
    row = shop.modes[building.placed[building.near[machine]].mode].row
    for k in range(begin, begin + queues.length[machine]):
        mode = queues.waiting[k]
        if queues.ready[queues.operation[mode]] >= 0:
            ready, setup = (
                _first_chance(queues, mode, now),
                shop.setups[row + shop.modes[mode].column] + shop.modes[mode].own_setup,
            )
            queues.waiting[begin + kept], kept, first = mode, kept + 1, min(first, ready)
            key = _urgency(queues, mode, now) + queues.rates[1] * setup + queues.rates[2] * max(0, ready - now - setup)
            if key < least and ready < FAR and not (queues.without_delay and ready > now):
                best, least = mode, key
    queues.length[machine] = kept
    if first > now:
        _set_soonest(queues, machine, first)
    return best, least


@device
def _choose(queues: Queues, machine: int) -> int:
    """Return NONE if nothing can start there now. People and tools go to the most urgent work on any idle machine."""
    now = queues.soonest[1]
    best, least = _best_on(queues, machine, now)
    if queues.soonest[queues.leaves + machine] > now:
        return NONE
    for other in range(queues.building.shop.machine_count if queues.rivals[best] else 0):
        if other != machine and queues.soonest[queues.leaves + other] <= now:
            mode, key = _best_on(queues, other, now)
            if key < least and queues.rivals[mode] & queues.rivals[best]:
                best, least = mode, key
    return best


@device
def _list(queues: Queues, place: int, mode: int, joins: int) -> None:
    entry, node = queues.building.entries[place], queues.operation[mode]
    entry.node, entry.mode, entry.not_before, entry.joins = node, mode, queues.ready[node], joins
    entry.is_out = 0
    entry.chooses, queues.ready[node] = queues.without_delay and queues.building.shop.modes[mode].group == NONE, -1


@device
def _fill_load(queues: Queues, place: int, leader: int, start: int) -> int:
    """List the most urgent of those that are there and fit, unless they take far longer. Return the next place."""
    modes, machine = queues.building.shop.modes, queues.building.shop.modes[leader].machine
    room, work = queues.building.shop.machines[machine].capacity - modes[leader].bulk, modes[leader].duration
    while modes[leader].group != NONE:
        best, least = NONE, np.inf
        for k in range(queues.begin[machine], queues.begin[machine] + queues.length[machine]):
            mode, own = queues.waiting[k], modes[queues.waiting[k]]
            if (
                own.group == modes[leader].group
                and own.bulk <= room
                and 0 <= queues.ready[queues.operation[mode]] <= start
            ):
                key = _urgency(queues, mode, start) + queues.rates[1] * max(0, own.duration - work)
                best, least = (mode, key) if key < least else (best, least)
        if best == NONE:
            break
        _list(queues, place, best, WAITED_FOR)
        place, room, work = place + 1, room - modes[best].bulk, max(work, modes[best].duration)
    return place


@outlined
def _wake(queues: Queues, time: int) -> None:
    """Let each machine that has a queue look at it again by then."""
    for machine in range(queues.building.shop.machine_count):
        if queues.length[machine] and max(time, queues.free[machine]) < queues.soonest[queues.leaves + machine]:
            _set_soonest(queues, machine, max(time, queues.free[machine]))


@device
def _process(queues: Queues, mode: int) -> int:
    """Place an operation or a load, and pass its end on to what waits for it. Return by how much the queues grow."""
    building, shop, now, queued = queues.building, queues.building.shop, queues.soonest[1], 0
    first, start = building.count[0].placed, max(now, queues.ready[queues.operation[mode]])
    _list(queues, first, mode, 0)
    last = _fill_load(queues, first + 1, mode, start)
    while building.count[0].placed < last:
        place_next(building, last)
    own = building.placed[building.entries[last - 1].node]
    machine = shop.modes[own.mode].machine
    queues.free[machine] = now if shop.machines[machine].is_unlimited else open_stretch(building, machine, own.end)[0]
    _set_soonest(queues, machine, queues.free[machine])
    for place in range(first, last):
        node = building.entries[place].node
        own = building.placed[node]
        queued -= shop.operations[node].last_choice - shop.operations[node].first_choice
        for k in range(queues.first_follower[node], queues.first_follower[node + 1]):
            follower = shop.operations[queues.followers[k]]
            queued += _arrive(
                queues, queues.followers[k], own.first_lot_end + follower.wait if follower.before == node else own.end
            )
        for k in range(shop.operations[node].first_amount, shop.operations[node].last_amount):
            if shop.amounts[k].yielded:
                _wake(queues, max(now, own.end))
    return queued


@compiled
def _dispatch(queues: Queues, jobs: int, left_out: int) -> None:
    """Each turn of the loop admits a job, places an operation, or puts a machine off."""
    building, admitted, queued = queues.building, 0, 0
    rewind(building, 0)
    while building.count[0].placed < left_out:
        place_next(building, left_out)
    for machine in range(building.shop.machine_count):
        queues.length[machine], queues.free[machine] = 0, building.placed[building.shop.size + machine].end
        _set_soonest(queues, machine, FAR)
    while building.count[0].placed < building.shop.size:
        has_room = queued < queues.most_queued or queues.soonest[1] == FAR
        if admitted < jobs and has_room and queues.ready[queues.firsts[admitted]] <= queues.soonest[1]:
            queued, admitted = queued + _arrive(queues, queues.firsts[admitted], 0), admitted + 1
        elif queues.soonest[1] == FAR:
            if queues.is_stuck[0]:
                return
            queues.is_stuck[0] = 1
            _wake(queues, 0)
        else:
            mode = _choose(queues, queues.winner[1])
            if mode != NONE:
                queued, queues.is_stuck[0] = queued + _process(queues, mode), 0


class Dispatcher:
    """Without delay, no machine waits for a better operation, and each goes to the machine on which it ends first."""

    def __init__(self, layout: Layout, most_queued: int, *, without_delay: bool) -> None:
        problem, machines = layout.problem, len(layout.problem.setups)
        self.problem, self.is_out = problem, np.zeros(problem.size, bool)  # The caller may leave whole jobs out.
        routed = np.flatnonzero(problem.job_before >= 0)
        tails, heads = np.vstack([np.column_stack([routed - 1, routed]), integers(problem.after).reshape(-1, 2)]).T
        self.lacking, order = np.bincount(heads, minlength=problem.size), np.argsort(tails, kind="stable")
        counts, leaves = np.bincount(problem.machine, minlength=machines), 1 << (machines - 1).bit_length()
        self.queues = refer(
            Queues(
                building=layout.building(fills_gaps=False),
                without_delay=without_delay,
                most_queued=most_queued,
                operation=problem.operation,
                priority=np.zeros(len(problem.operation)),
                rivals=layout.pool_bits,
                chance=np.zeros(len(problem.operation), np.int64),
                firsts=np.flatnonzero(self.lacking == 0),
                ready=np.zeros(problem.size, np.int64),
                lacking=np.zeros(problem.size, np.int64),
                latest_start=np.zeros(problem.size, np.int64),
                first_follower=np.searchsorted(tails[order], np.arange(problem.size + 1)),
                followers=heads[order],
                rates=np.zeros(3),
                begin=np.cumsum(counts) - counts,
                length=np.zeros(machines, np.int64),
                waiting=np.zeros(len(problem.operation), np.int64),
                leaves=leaves,
                soonest=np.full(2 * leaves, FAR),
                winner=np.tile(np.arange(leaves), 2),
                is_stuck=np.zeros(1, np.int64),
                free=np.zeros(machines, np.int64),
            )
        )

    def dispatch(self, priority: Array, latest_start: Array, rates: Any, ready: Array, urgency: Array) -> Array:
        """Return the sequence. Jobs enter by when they are ready, and then by urgency."""
        queues, outs = self.queues, np.flatnonzero(self.is_out)
        firsts, listed = np.flatnonzero((self.lacking == 0) & ~self.is_out), queues.building.entries[: len(outs)]
        listed["node"], listed["mode"], listed["is_out"] = outs, outs, 1
        queues.priority[:], queues.latest_start[:], queues.rates[:] = priority, latest_start, rates
        queues.ready[:], queues.lacking[:], queues.chance[:] = ready, self.lacking + self.is_out, 0
        queues.firsts[: len(firsts)] = firsts[np.lexsort((urgency[firsts], queues.ready[firsts]))]
        _dispatch(queues, len(firsts), len(outs))
        return queues.building.placed["mode"][queues.building.stack]

    @property
    def starts(self) -> Array:
        return starts_of(self.problem, self.queues.building.placed.view(np.ndarray))
