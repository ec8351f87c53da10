"""The packed problem that a `State` works on, and how its numbers stand to the user's."""

import dataclasses

import numpy as np

from gpujit.errors import InputError
from gpujit.evaluation.groups import Grouper
from gpujit.host.problem import integers
from gpujit.host.timing.shop.insertion import Inserter
from gpujit.host.timing.shop.network import build_network
from gpujit.host.timing.shop.warm import WarmOrder
from gpujit.host.timing.shop.warm_calls import Names
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.references import refer
from gpujit.model.numbers import exact
from gpujit.packing.sequences import as_modes


class Frame:
    """The problem behind a `State`. It holds every job that has not started, left out or not, and copies share it.

    The past is no part of a problem, but shapes it. So leaving out a job that has started takes another frame.
    """

    def __init__(self, grouper: Grouper, listed: Array, is_out: Array, assignment: Array, *, mends: bool) -> None:
        """`listed` has all operations. If it `mends`, the past may be anywhere among them."""
        everything, self.listed, self.assignment = grouper.packed, listed, assignment
        self.first_step = np.searchsorted(everything.whole.job, np.arange(len(everything.instance.jobs) + 1)).tolist()
        self.has_started = np.isin(everything.whole.job, everything.whole.job[list(everything.history.runs)])
        numbers, self._is_kept = np.flatnonzero(is_kept := ~(is_out & self.has_started)), is_kept[listed]
        pricer, nodes = grouper.pricer_of(numbers), np.searchsorted(numbers, listed[self._is_kept])
        nodes = nodes[np.argsort(pricer.packed.turns[nodes], kind="stable")] if mends else nodes
        row = as_modes(pricer.packed.whole, nodes[None], assignment[None, numbers])[0]
        packed, to_come, past = pricer.to_come(pricer.packed.whole.in_route_order(row) if mends and len(row) else row)
        if past is None:
            raise InputError("The sequence changes the order of what has already started.")
        self.packed, self.past, problem = packed, numbers[pricer.packed.whole.operation[past]], packed.problem
        self.past_starts = {int(numbers[number]): run.start for number, run in packed.history.runs.items()}
        self.numbers = np.append(numbers, -1)[packed.numbers.clip(-1, len(numbers))]  # by node; -1 for a stand-in
        self.nodes, is_known = np.full(len(listed), -1), self.numbers >= 0
        self.nodes[self.numbers[is_known]] = np.flatnonzero(is_known)
        self.names = refer(Names(*packed.scale.units[::2], len(listed), self.nodes, self.numbers, len(past)))
        shop = packed.engine.shop
        if problem.makespan_cost and len(past):  # With jobs left out, the past may outlast all that is to come.
            floor = max(int(packed.ticks(run.end)) for run in packed.history.runs.values())
            shop = build_network(dataclasses.replace(problem, makespan_floor=max(0, floor)))
        to_come = to_come if len(row) else integers([0])
        self.first_order = WarmOrder(problem, shop, to_come, left_out=np.append(is_out, False)[self.numbers])
        self.insert = Inserter(self.first_order)
        links, number = packed.instance.links, packed.plant.number
        ends = self.nodes[numbers[integers([(number[each.source], number[each.target]) for each in links])]]
        self._link_ends = ends.reshape(-1, 2)
        self._link_costs = np.array([float(min(exact(cost) for _, cost in each.cost)) for each in links])
        plant, paying = (
            packed.plant,
            (k for k, _ in enumerate(packed.plant.steps) if packed.plant.operation(k).processing_cost),
        )
        least = {k: min(plant.processing_cost(k, each.machine) for each in plant.choices[k]) for k in paying}
        self._paying, self._least_paid = (
            self.nodes[numbers[integers(list(least))]],
            np.array(list(least.values()), float),
        )

    def offset(self, order: WarmOrder) -> float:
        """Return what the order's score leaves out: the cost of the past, and the least of each link and step."""
        offset = self.packed.scale.offset
        if len(self._link_costs):
            offset -= float(self._link_costs[np.append(order.is_left_out, False)[self._link_ends].any(axis=1)].sum())
        if len(self._paying):
            offset -= float(self._least_paid @ np.append(order.is_left_out, False)[self._paying])
        return offset

    def all_listed(self, order: WarmOrder) -> Array:
        """Return all operations in the order's sequence, with those that are left out where they were."""
        listed, numbers = self.listed.copy(), self.numbers[self.packed.problem.operation[order.listed]]
        listed[self._is_kept] = np.append(self.past, numbers[numbers >= 0])
        return listed
