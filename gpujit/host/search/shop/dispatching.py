"""A dispatching rule whose parameters are searched for: the quickest way to a good schedule of a large shop.

No single look-ahead or weight on setups suits every load, and one try costs as little as a pass through the shop.
"""

from typing import NamedTuple

import numpy as np

from gpujit.host.timing.two_pass import LaneModel, TwoPass
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.lanes import Single
from gpujit.kernels.compiling.references import Stack, refer
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.shop.lanes.open_time import calendar_of, clock_time, end_time, first_fit, open_time
from gpujit.kernels.shop.lanes.window import Mode, Window

MOST_QUEUED = 150  # for each machine; further jobs wait outside the shop
NEVER = 1 << 60


class Rule(NamedTuple):
    """The machine that is free first takes the operation with the least key. These weigh the key's parts."""

    duration: float  # on the logarithms of its duration and of the work that its job has left
    remaining: float
    slack: float  # on times, in mean durations
    setup: float
    arrival: float  # on leaving the machine idle until it arrives
    allowance: float  # Slack counts the work that is left so many times,
    release: float  # and a job that must not be early waits until it is due in so many times its work.


FOR_DUE_DATES = Rule(duration=0.5, remaining=0.15, slack=0.15, setup=3, arrival=6, allowance=1.2, release=4)
FOR_MAKESPAN = Rule(duration=0.01, remaining=0.01, slack=1, setup=3, arrival=20, allowance=1, release=4)


class Queues(NamedTuple):
    """Each machine has a part of `waiting` for the modes that could be next on it."""

    whole: Stack[Window]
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
    interval: Array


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
    return queues.whole[0].shop.setups[mode.setups + queues.family[mode.machine]] + mode.own_setup


@device
def _choose(queues: Queues, machine: int) -> int:
    """The mode with the least key; or -1, if others have taken all that could start by now."""
    begin, now, modes = queues.begin[machine], queues.soonest[1], queues.whole[0].shop.modes
    kept, best, least, first = 0, -1, np.inf, NEVER
    for k in range(begin, begin + queues.length[machine]):
        mode = queues.waiting[k]
        node, setup = modes[mode].operation, _setup_for(queues, modes[mode])
        if queues.ready[node] >= 0:
            queues.waiting[begin + kept], kept, first = mode, kept + 1, min(first, queues.ready[node])
            key = queues.priority[mode] + queues.rates[0] * max(0, queues.latest_start[node] - now)
            key += queues.rates[1] * setup + queues.rates[2] * max(0, queues.ready[node] - now - setup)
            best, least = (mode, key) if key < least else (best, least)
    queues.length[machine] = kept
    if first > now:
        _set_soonest(queues, machine, first)
    return best if first <= now else -1


@device
def _process(queues: Queues, mode: Mode) -> int:
    """Returns its end. Its machine is next asked when it is open again."""
    shop, machine, ready = queues.whole[0].shop, mode.machine, queues.ready[mode.operation]
    calendar = calendar_of(Single(1), shop, queues.interval, machine)
    set_up = open_time(calendar, queues.free[machine], -1) + _setup_for(queues, mode)
    done = first_fit(calendar, mode, ready, set_up, -1) + mode.duration
    end, free = end_time(calendar, mode, done, -1), clock_time(calendar, done, -1)
    queues.free[machine], queues.family[machine], queues.ready[mode.operation] = free, mode.family, -1
    _set_soonest(queues, machine, free)
    return end


@compiled
def _dispatch(queues: Queues, jobs: int) -> None:
    """Write the whole shop's trial. Each turn admits a job, does an operation, or puts a machine off."""
    whole = queues.whole[0]
    for machine in range(whole.shop.machine_count):
        queues.length[machine] = queues.free[machine] = 0
        queues.family[machine] = whole.edges[machine].family
        _set_soonest(queues, machine, NEVER)
    done = admitted = queued = 0
    while done < whole.capacity:
        has_room = queued < MOST_QUEUED * whole.shop.machine_count
        if admitted < jobs and has_room and queues.ready[queues.firsts[admitted]] <= queues.soonest[1]:
            queued, admitted = queued + _arrive(queues, queues.firsts[admitted], 0), admitted + 1
            continue
        if queues.soonest[1] == NEVER:
            return
        mode = _choose(queues, queues.winner[1])
        if mode >= 0:
            node = whole.shop.modes[mode].operation
            whole.trial[done].operation, whole.trial[done].mode = node, mode
            operation, end = whole.operations[node], _process(queues, whole.shop.modes[mode])
            done, queued = done + 1, queued - operation.choices
            if operation.after < whole.capacity:
                queued += _arrive(queues, operation.after, end + operation.lead)
            first = operation.first_tie + operation.parts
            for tie in range(first, first + operation.assemblies):
                queued += _arrive(queues, whole.ties[tie], end)


class Dispatcher:
    """One thread's tries. `rule` is the best so far."""

    def __init__(self, model: LaneModel, rng: np.random.Generator) -> None:
        problem, size, machines = model.problem, model.problem.size, model.shop.machine_count
        self.problem, self.timing, self.rng = problem, TwoPass(model), rng.spawn(1)[0]
        work = np.cumsum(problem.first_duration + problem.min_wait)
        self.remaining = work[problem.job_after < 0][problem.job] - work + problem.first_duration
        weight = problem.dues.tardiness + problem.dues.flow
        self.rule, self.score = FOR_DUE_DATES if weight.any() else FOR_MAKESPAN, NO_MOVE
        # When each would start if its job were just on time, without waiting.
        latest_end = np.minimum(problem.ends.latest_end[problem.job_after < 0][problem.job], problem.horizon)
        own_due = np.minimum(problem.dues.closes - problem.first_duration, problem.ends.latest_start)
        self.on_time = np.minimum(own_due, latest_end - self.remaining).astype(np.int64)
        self.logs = (
            -np.log(np.maximum(weight, 1e-3 * (weight.max() or 1)))[problem.operation],
            np.log(np.maximum(problem.duration, 0.5)),
            np.log(self.remaining + 0.5)[problem.operation],
        )
        self.lacking = (problem.job_before >= 0) + model.ties[1]
        self.best = np.arange(size)
        counts, leaves = np.bincount(problem.machine, minlength=machines), 1 << (machines - 1).bit_length()
        self.queues = refer(
            Queues(
                whole=self.timing.stack,
                firsts=np.flatnonzero(self.lacking == 0),
                ready=np.zeros(size, np.int64),
                lacking=np.zeros(size, np.int64),
                latest_start=np.zeros(size, np.int64),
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
                interval=np.zeros(machines, model.scale.cell),
            )
        )

    def try_rule(self, rule: Rule) -> None:
        problem, queues = self.problem, self.queues
        queues.priority[:] = self.logs[0] + rule.duration * self.logs[1] + rule.remaining * self.logs[2]
        queues.rates[:] = np.array([rule.slack, rule.setup, rule.arrival]) / problem.mean_duration
        queues.latest_start[:] = self.on_time - (rule.allowance - 1) * (self.remaining - problem.first_duration)
        held = (self.on_time - (rule.release - 1) * self.remaining) * (problem.dues.earliness > 0)
        queues.ready[:], queues.lacking[:] = np.maximum(problem.earliest[: problem.size], held), self.lacking
        firsts = np.flatnonzero(self.lacking == 0)
        queues.firsts[:] = firsts[np.lexsort((queues.latest_start[firsts], queues.ready[firsts]))]
        _dispatch(queues, len(firsts))
        if self.timing.retime() < self.score:
            self.rule, self.score, self.best = rule, self.timing.cost, self.timing.sequence

    def try_near(self, rule: Rule, tries: int) -> None:
        """Each try changes some parameters of the best rule, by a factor of random size."""
        self.rule = rule
        for _ in range(tries):
            steps = 10 ** self.rng.uniform(-1, 0) * self.rng.normal(size=len(rule)) * (self.rng.random(len(rule)) < 0.5)
            self.try_rule(Rule(*np.clip(self.rule * np.exp(steps), 1e-4, 1e3)))
