"""An operation at its place in a schedule, and what follows from that place, in exact arithmetic."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from gpujit.model import Due, Job, Operation
from gpujit.model.hours import OpenTime
from gpujit.model.numbers import Exact, exact
from gpujit.model.plant import Choice, Plant, label
from gpujit.model.records import Placement


def open_time(shop: OpenTime, begin: float | Exact, end: float | Exact) -> Exact:
    """The time between two moments in which the shop is open. Costs and waits count this."""
    return exact(end) - exact(begin) if shop.always else shop.elapsed(exact(end)) - shop.elapsed(exact(begin))


def due_costs(due: Due, end: Exact, shop: OpenTime) -> tuple[Exact, Exact | float]:
    """The costs of earliness and tardiness."""
    late, rate = open_time(shop, due.closes, end), exact(due.tardiness_cost)
    if late <= 0:
        return exact(due.earliness_cost) * max(0, open_time(shop, end, due.opens)), 0
    if due.tardiness_exponent != 1:
        try:
            return 0, due.tardiness_cost * float(late) ** due.tardiness_exponent
        except OverflowError:
            return 0, math.inf
    cost = rate * late
    for time, higher in due.tardiness_steps:
        cost += (exact(higher) - rate) * max(0, open_time(shop, time, end))
        rate = exact(higher)
    return 0, cost


def end_of(hours: OpenTime, start: Exact, work: Exact) -> Exact:
    """Work that is a rounding error too long for its shift still ends with it."""
    end = hours.end_of(start, work)
    if end - start > work:
        slip = min(Fraction(max(5e-10, 4 * math.ulp(float(end)))), Fraction(work) / 2)
        nearly = hours.end_of(start, work - slip)
        return next(hours.stretches(nearly - slip / 2, end))[1] if end - nearly > 2 * slip else end
    return end


class Run(NamedTuple):
    """An operation as a schedule places it."""

    start: Exact
    end: Exact
    listed: int  # Operations of no duration can share a time; then the order of the list decides.
    job: Job
    step: int
    choice: Choice

    @property
    def operation(self) -> Operation:
        return self.job.operations[self.step]

    def __str__(self) -> str:
        return label(self.job, self.step)


def run_of(plant: Plant, step: Placement, listed: int) -> Run:
    """On a machine that is not one of its choices, an operation is taken to run on its first."""
    number, start = plant.number[step.job, step.index], exact(step.start)
    choice = plant.choices[number][plant.choice_on(number, step.machine) or 0]
    return Run(
        start, end_of(plant.hours[choice.machine], start, exact(choice.duration)), listed, *plant.steps[number], choice
    )


def is_past(operation: Operation, now: float | None) -> bool:
    return now is not None and operation.fixed_start is not None and operation.fixed_start <= now


def in_turn(plant: Plant, runs: Iterable[Run], now: float | None) -> list[Run]:
    """A machine's operations in order. The past comes first, and its ties go by number, whatever a schedule lists."""

    def turn(run: Run) -> tuple[bool, Exact, Exact, int]:
        past = now is not None and is_past(run.operation, now)
        return not past, run.start, run.end, plant.number[run.job.name, run.step] if past else run.listed

    return sorted(runs, key=turn)


def setups_along(plant: Plant, runs: list[Run]) -> list[Exact]:
    """The setup before each of a machine's operations, which are in order."""
    operations = [None, *(run.operation for run in runs)]
    return [
        setup_between(plant, before, run.operation, run.choice) for before, run in zip(operations, runs, strict=False)
    ]


def setup_may_begin(plant: Plant, operation: Operation) -> Exact:
    """Not before the present, unless it has begun or the operation's start is given."""
    return exact(plant.origin if operation.fixed_start is not None or operation.setup_begun else plant.now or 0)


def setup_between(plant: Plant, before: Operation | None, operation: Operation, choice: Choice) -> Exact:
    """The setup for an operation that follows another on its machine, or that comes first there."""
    machine, setup = plant.machines[choice.machine], 0
    if (table := machine.setup if before else machine.initial_setup) is not None:
        places = plant.family_places[choice.machine]
        setup = table.item(*(places[each.family] for each in (before, operation) if each))
    return exact(setup) + exact(choice.setup_time)
