"""The builder's two passes: as early as can be, and then backwards as near to each target time as there is room for.

The second pass is the first on the mirrored problem. Its times may break rules, so a repair pass follows.
"""

from typing import NamedTuple

import numpy as np

from gpujit.host.building.layout import Layout
from gpujit.host.building.profiles import FAR, used_at_last
from gpujit.host.building.serial import build, rewind, sort_list
from gpujit.host.building.tables import Building
from gpujit.host.features import Feature
from gpujit.host.problem import Problem
from gpujit.host.timing.lanes.costs import hinges_of, last_end_worth_waiting_for, targets_of
from gpujit.host.timing.shop.network import with_secants
from gpujit.kernels.compiling.jit import Array, outlined
from gpujit.kernels.compiling.references import refer


class Passes(NamedTuple):
    forward: Building
    backward: Building
    waiting_pays: bool
    target: Array  # by operation: the latest end at which its own cost is least
    fee_times: Array  # two for each operation: the ends after which it pays a late fee, in order; or FAR
    first_material: int  # among the profiles
    last_material: int
    worth_waiting: Array  # by machine, and then for the makespan: up to when its last end may be put off
    last_end: Array  # the same, for the schedule at hand
    start: Array  # by operation, after both passes
    end: Array
    keys: Array


@outlined
def delay(passes: Passes, first: int, last: int) -> None:
    """Put off the entries between two places, which the forward pass has timed. Those behind have had their turn."""
    forward, backward, shop, last_end = passes.forward, passes.backward, passes.forward.shop, passes.last_end
    for machine in range(shop.machine_count + 1):
        last_end[machine] = passes.worth_waiting[machine]
    for k in range(first, last):
        own = forward.placed[forward.entries[k].node]
        for machine in (shop.modes[own.mode].machine, shop.machine_count):
            last_end[machine] = max(last_end[machine], own.end * (1 - own.is_out))
    rewind(backward, shop.size - last)
    for number in range(passes.first_material, passes.last_material):  # Both ways must agree where they meet.
        row, left = (
            backward.profiles.rows[number],
            forward.profiles.rows[number].most - used_at_last(forward.profiles, number),
        )
        row.most = backward.profiles.there[row.at_there].units = left + used_at_last(backward.profiles, number)
    for k in range(first, last):
        node, entry = forward.entries[k].node, backward.entries[shop.size - 1 - k]
        own = forward.placed[node]
        wanted = min(passes.target[node], last_end[shop.modes[own.mode].machine], last_end[shop.machine_count])
        spared = passes.fee_times[2 * node + int(own.end > passes.fee_times[2 * node])]
        wanted, entry.is_out = min(wanted, spared) if own.end <= spared else wanted, own.is_out
        entry.node, entry.mode, entry.not_before = node, own.mode, max(0, shop.horizon - max(own.end, wanted))
        passes.start[node] = max(0, shop.horizon - own.end)
    sort_list(backward, shop.size - last, shop.size - first, passes.start, passes.keys)
    build(backward, shop.size - last, shop.size - first)
    for k in range(first, last):
        node = forward.entries[k].node
        passes.start[node], passes.end[node] = (
            shop.horizon - backward.placed[node].end,
            shop.horizon - backward.placed[node].start,
        )


class TwoWays:
    """What all passes over a problem share."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.forward = problem, Layout(problem)
        self.backward = Layout(problem, backwards=True)
        self.linear = linear = with_secants(problem)
        self.target, earliness = targets_of(linear, hinges_of(linear), FAR)
        if problem.makespan_cost:
            self.target[np.isin(np.arange(problem.size), linear.held.owner, invert=True)] = FAR
        self.fee_times = np.full((problem.size, 2), FAR)
        if fees := problem.fees:
            self.fee_times[fees.owner, 1 * (np.diff(fees.owner, prepend=-1) == 0)] = fees.time
            self.fee_times.sort()
        self.worth_waiting = np.full(len(problem.setups) + 1, FAR)
        for k, rate in enumerate([*problem.machine_rates.idle.tolist(), problem.makespan_cost]):
            if rate:
                own = problem.operation[problem.machine == k] if k < len(problem.setups) else problem.job_after < 0
                self.worth_waiting[k] = last_end_worth_waiting_for(self.target[own], earliness[own], rate)
        self.worth_waiting[-1] = max(self.worth_waiting[-1], problem.makespan_floor)

    def passes(self, *, fills_gaps: bool) -> Passes:
        size = self.problem.size
        return refer(
            Passes(
                forward=self.forward.building(fills_gaps=fills_gaps),
                backward=self.backward.building(fills_gaps=fills_gaps),
                waiting_pays=self.problem.has(Feature.EARLINESS, Feature.HOLDING, Feature.LINKS),
                target=self.target,
                fee_times=self.fee_times.ravel(),
                first_material=self.forward.first_material,
                last_material=len(self.forward.profiles) - 1,
                worth_waiting=self.worth_waiting,
                last_end=self.worth_waiting.copy(),
                start=np.zeros(size, np.int64),
                end=np.zeros(size, np.int64),
                keys=np.full(size + len(self.worth_waiting), -1.0),
            )
        )
