"""Transfer lots, materials, and the costs that are paid once, in integers."""

import math
from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction
from itertools import accumulate

import numpy as np

from gpujit.host.costs import Fees, Rejection
from gpujit.host.problem import COST_LIMIT, Lots, integers
from gpujit.host.sharing import Stocks
from gpujit.instance import Instance
from gpujit.kernels.compiling.jit import Array
from gpujit.model.numbers import Exact, exact
from gpujit.model.stock import stock_changes
from gpujit.packing.machines import Modes
from gpujit.packing.terms import Terms


def has_lots(terms: Terms) -> bool:
    return terms.plant.has_lots and any(node.lots_received > 1 for node in terms.nodes)


def lots_of(terms: Terms, modes: Modes) -> Lots | None:
    if not has_lots(terms):
        return None
    received, arrival = integers([(node.lots_received, node.last_lot) for node in terms.nodes]).T.copy()
    grid, given = terms.scale // terms.plant.lot_grid, np.append(np.where(arrival[1:], 1, received[1:]), 1)
    given[np.diff(terms.numbers, append=-1) != 1] = 1
    given[[index + 1 == len(job.operations) for job, index in terms.steps]] = 1
    rest, early = (
        (modes.duration + modes.duration // -(count[modes.operation] * grid) * grid).clip(0)
        for count in (given, received)
    )
    return Lots(grid, given, received, arrival, rest, early)


def stocks_of(instance: Instance, terms: Terms) -> Stocks | None:
    """Return the materials in integers.

    The past is part of the supply. A material whose first stock is enough for all is dropped.
    """
    flows = defaultdict[str, defaultdict[int, list[Exact]]](lambda: defaultdict(lambda: [0, 0]))
    for node, (job, index) in enumerate(terms.steps if instance.materials else ()):
        for side, amounts in enumerate((job.operations[index].uses, job.operations[index].yields)):
            for name, amount in amounts:
                flows[name][node][side] = exact(amount)
    supplies, rows, changes = (
        list[Array](),
        list[tuple[int, ...]](),
        stock_changes(instance.materials, terms.past.values()),
    )
    for material in instance.materials:
        own, rises = flows[material.name], defaultdict[int, Exact](int, {0: exact(material.stock)})
        for change in changes[material.name]:
            rises[max(0, terms.moment(change.time)) * (change.amount > 0)] += change.amount
        if not (demand := sum(used for used, _ in own.values())) or demand <= rises[0]:
            continue
        every = list(map(Fraction, (*rises.values(), *(amount for pair in own.values() for amount in pair))))
        scale = min(
            Fraction(math.lcm(*(each.denominator for each in every))),
            Fraction(COST_LIMIT) / sum(map(abs, every)),
        )
        rows += [(node, len(supplies), math.ceil(used * scale), int(got * scale)) for node, (used, got) in own.items()]
        times = sorted(rises)
        supplies.append(integers([times, [math.floor(level * scale) for level in accumulate(rises[t] for t in times)]]))
    return Stocks(supplies, *integers(sorted(rows)).T.copy()) if rows else None


class Payments:
    """Late fees and the costs of rejection and of processing. `offset` is what every schedule pays of the last."""

    def __init__(self, terms: Terms, modes: Modes) -> None:
        self.terms, plant = terms, terms.plant
        jobs = {job.name: job for job, _ in terms.steps}.values()
        self.is_optional = np.array([job.name in plant.optional for job in jobs])
        self.rejection = [exact(job.rejection_cost or 0) * (job.name in plant.optional) for job in jobs]
        self.processing: dict[int, Exact] = {}  # by mode
        paying = {node: list[int]() for node, (job, k) in enumerate(terms.steps) if job.operations[k].processing_cost}
        for mode in np.flatnonzero(np.isin(modes.operation, list(paying))).tolist():
            paying[node := modes.operation.item(mode)].append(mode)
            self.processing[mode] = exact(plant.processing_cost(terms.numbers[node], modes.names[modes.machine[mode]]))
        self.offset: Exact = 0
        for own in (own for node, own in paying.items() if terms.steps[node][0].name not in plant.optional):
            least = min(self.processing[mode] for mode in own)
            self.processing |= {mode: self.processing[mode] - least for mode in own}
            self.offset += least

    @property
    def amounts(self) -> list[Exact]:
        listed = (amount for *_, amount in (*self.terms.fees, *self.terms.lapsing))
        return [each for each in (*listed, *self.rejection, *self.processing.values()) if each]

    def by_mode(self, count: int, score: Callable[[Exact], int]) -> Array:
        costs = np.zeros(count, np.int64)
        costs[list(self.processing)] = list(map(score, self.processing.values()))
        return costs

    def fees(self, score: Callable[[Exact], int]) -> Fees | None:
        rows = [(owner, time, score(amount)) for owner, time, amount in self.terms.fees]
        return Fees(*integers(rows).T.copy()) if rows else None

    def rejections(self, score: Callable[[Exact], int]) -> Rejection | None:
        links = integers([(*ends, score(amount)) for *ends, amount in self.terms.lapsing]).reshape(-1, 3)
        return (
            Rejection(self.is_optional, integers(list(map(score, self.rejection))), links)
            if self.is_optional.any()
            else None
        )
