"""SB-TPD, the shifting bottleneck procedure of Bülbül & Kaminsky (2013), section 3."""

import heapq
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gpujit.host.costs import cost_rows
from gpujit.host.modes import as_single_jobs
from gpujit.host.problem import COST_LIMIT, Problem
from gpujit.host.search.auto.single.iterated import IteratedSearch
from gpujit.host.search.rules import atcs, edd
from gpujit.host.search.run import Search
from gpujit.host.timing.shop.flow import Flow
from gpujit.host.timing.shop.marginals import push_costs
from gpujit.host.timing.shop.network import build_network
from gpujit.host.timing.single.layout import build_machine, jobs_of

WIDTHS = (3, 3, 2, 1)  # the paper's beta; later levels have width 1
CYCLES = 3  # of rescheduling
SUBPROBLEM_WORK = 200  # times the square of its size
Orders = dict[int, list[int]]  # of the machines that are sequenced


class Bottleneck:
    def __init__(self, search: Search, widths: Sequence[int]) -> None:
        self.search, self.problem, self.widths = search, search.problem, widths
        problem = self.problem
        self.flow = Flow(build_network(problem))
        self.on = [np.flatnonzero(problem.machine == machine) for machine in range(len(problem.setups))]
        self.machine, self.duration, self.job_after = (
            problem.machine.tolist(),
            problem.duration.tolist(),
            problem.job_after.tolist(),
        )
        # The paper takes the slopes at the present time. A second, longer push also sees the slack run out.
        far = max(2, problem.mean_duration)
        self.distances = np.array([-far, -1, 1, far])
        self.ceiling = min(problem.penalty, COST_LIMIT // problem.horizon)

    def _sorted(self, orders: Orders, wanted: list[int]) -> tuple[list[int], list[int]]:
        """Return a sequence that keeps the orders, and each operation's earliest start.

        It follows `wanted`, an order for one more machine, wherever that makes no cycle.
        """
        after = {a: b for order in orders.values() for a, b in pairwise(order)}
        waiting = (self.problem.job_before >= 0).astype(int).tolist()
        for node in after.values():
            waiting[node] += 1
        rank = {node: place for place, node in enumerate(wanted)}
        ready = sorted((rank.get(node, -1), node) for node, count in enumerate(waiting) if count == 0)
        sequence, heads = [], self.problem.earliest.tolist()
        while ready:
            node = heapq.heappop(ready)[1]
            sequence.append(node)
            for other in (self.job_after[node], after.get(node, -1)):
                if other >= 0:
                    heads[other] = max(heads[other], heads[node] + self.duration[node])
                    waiting[other] -= 1
                    if waiting[other] == 0:
                        heapq.heappush(ready, (rank.get(other, -1), other))
        return sequence, heads

    def _time(self, orders: Orders) -> tuple[int, list[int], list[int]]:
        sequence, heads = self._sorted(orders, [])
        return (
            self.flow.time(np.array([node for node in sequence if self.machine[node] in orders], np.int64)),
            sequence,
            heads,
        )

    def _subproblem(self, machine: int, heads: list[int]) -> tuple[Problem, int]:
        """Return a machine's costs about the present timing, with releases; and what its weights were divided by."""
        problem, nodes = self.problem, self.on[machine]
        starts, far, ready = self.flow.starts[nodes], int(self.distances[-1]), np.array(heads)[nodes]
        far_early, early, late, far_late = push_costs(self.flow, nodes, self.distances, self.ceiling).T
        early = early * ((starts > ready) & (early < self.ceiling))
        further = (far_early - far * early) // (far // 2) * ((starts - ready >= far) & (far_early < self.ceiling))
        weights = np.concatenate([-further, -early, late, (far_late - far * late) // (far // 2)])
        divisor = 1 + sum(abs(weights).tolist()) * 8 * problem.horizon // COST_LIMIT
        times, weights = np.concatenate([starts - far // 2, starts, starts, starts + far // 2]), weights // divisor
        costs = cost_rows(np.tile(np.arange(len(nodes)), 4), times, np.minimum(weights, 0), np.maximum(weights, 0))
        own = {"setups": [problem.setups[machine]], "release": ready, "costs": costs, "horizon": 2 * problem.horizon}
        return as_single_jobs(problem, nodes, **own, makespan_cost=0, idle_cost=0), divisor

    def _solve(self, machine: int, heads: list[int]) -> tuple[int, list[int]]:
        """Return the cost of a machine's subproblem, and its order."""
        nodes = self.on[machine]
        if len(nodes) == 1:
            return 0, nodes.tolist()
        subproblem, divisor = self._subproblem(machine, heads)
        start = np.argsort(2 * self.flow.starts[nodes] + subproblem.duration, kind="stable")
        walker = IteratedSearch(
            subproblem, build_machine(subproblem, jobs_of(subproblem, soft=False)), start, self.search.rng
        )
        self.search.evaluations += walker.run(min(SUBPROBLEM_WORK * len(nodes) ** 2, IteratedSearch.SLICE))
        return walker.best_score * divisor, nodes[walker.best].tolist()

    def _with(self, orders: Orders, machine: int, wanted: list[int]) -> Orders:
        return {**orders, machine: [node for node in self._sorted(orders, wanted)[0] if self.machine[node] == machine]}

    def _reschedule(self, orders: Orders) -> tuple[int, Orders]:
        score = self._time(orders)[0]
        for _ in range(CYCLES):
            before = score
            for machine in list(orders):
                if self.search.running():
                    others = {each: order for each, order in orders.items() if each != machine}
                    trial = self._with(others, machine, self._solve(machine, self._time(others)[2])[1])
                    if trial[machine] != orders[machine] and (cost := self._time(trial)[0]) < score:
                        score, orders = cost, trial
            if score == before:
                break
        return score, orders

    def branch(self, orders: Orders) -> None:
        """Search the tree of machine orders, depth first. A node is an iteration."""
        search, (_, sequence, heads) = self.search, self._time(orders)
        if len(orders) == len(self.on):
            search.offer(np.array(sequence))
            return
        starts = self.flow.starts
        found = [
            (*self._solve(each, heads), each) for each in range(len(self.on)) if each not in orders and search.running()
        ]
        width = self.widths[len(orders)] if len(orders) < len(self.widths) else 1
        for _, wanted, machine in sorted(found, key=lambda each: -each[0])[:width]:
            if search.running():
                score, child = self._reschedule(self._with(orders, machine, wanted))
                search.tick()
                if score < search.best.score:
                    self.branch(child)
        if not search.history:  # A limit came before the first leaf, so the present times or a rule must do.
            for order in (self.problem.sequence_by(starts), edd(self.problem), atcs(self.problem)):
                search.offer(order)


def shifting_bottleneck(search: Search, beta: Sequence[int] = WIDTHS) -> None:
    Bottleneck(search, beta).branch({})
