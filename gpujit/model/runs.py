"""An operation at its place in a schedule, and what follows from that place, in exact arithmetic."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple, TypeVar

from gpujit.model import Due, Job, Operation
from gpujit.model.hours import OpenTime
from gpujit.model.numbers import Exact, exact
from gpujit.model.plant import Choice, Plant, is_past, label
from gpujit.model.records import Placement

Key = TypeVar("Key")


def open_time(shop: OpenTime, begin: float | Exact, end: float | Exact) -> Exact:
    """Return the time between two moments in which the shop is open. Costs and waits count this."""
    return exact(end) - exact(begin) if shop.always else shop.elapsed(exact(end)) - shop.elapsed(exact(begin))


def due_costs(due: Due, end: Exact, shop: OpenTime) -> tuple[Exact, Exact | float, Exact]:
    """Return the costs of earliness and tardiness, and the late fee."""
    late, rate = open_time(shop, due.closes, end), exact(due.tardiness_cost)
    if late <= 0:
        return exact(due.earliness_cost) * max(0, open_time(shop, end, due.opens)), 0, 0
    if due.tardiness_exponent != 1:
        try:
            return 0, due.tardiness_cost * float(late) ** due.tardiness_exponent, exact(due.late_fee)
        except OverflowError:
            return 0, math.inf, 0
    cost = rate * late
    for time, higher in due.tardiness_steps:
        cost += (exact(higher) - rate) * max(0, open_time(shop, time, end))
        rate = exact(higher)
    return 0, cost, exact(due.late_fee)


def end_of(hours: OpenTime, start: Exact, work: Exact) -> Exact:
    """Return when work that begins at a start is over.

    Work that is a rounding error too long for its shift still ends with it.
    """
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
    choice: Choice  # In a load, it has the load's duration and setup time.
    hours: OpenTime  # in which it goes on
    load: tuple[int, ...]  # the numbers of the operations that run together; mostly its own alone

    @property
    def operation(self) -> Operation:
        return self.job.operations[self.step]

    def __str__(self) -> str:
        return label(self.job, self.step)


def run_of(plant: Plant, step: Placement, listed: int) -> Run:
    """Return a placement as a run.

    On a machine that is not one of its choices, an operation is taken to run on its first.
    """
    number, start = plant.number[step.job, step.index], exact(step.start)
    choice = plant.choices[number][plant.choice_on(number, step.machine) or 0]
    hours = plant.work_hours((number,), choice)
    return Run(
        start, end_of(hours, start, exact(choice.duration)), listed, *plant.steps[number], choice, hours, (number,)
    )


def in_loads(plant: Plant, runs: dict[Key, Run]) -> dict[Key, Run]:
    """Group runs into loads.

    Those that start together on a machine with a capacity end with the longest. What takes no time joins none.
    """
    loads: dict[tuple[str, Exact], list[Key]] = {}
    for key, run in runs.items() if plant.ovens else ():
        if run.choice.machine in plant.ovens and run.choice.duration:
            loads.setdefault((run.choice.machine, run.start), []).append(key)
    for (machine, start), keys in loads.items():
        numbers, choices = tuple(sorted(runs[key].load[0] for key in keys)), [runs[key].choice for key in keys]
        choice = Choice(machine, max(each.duration for each in choices), max(each.setup_time for each in choices))
        hours = plant.work_hours(numbers, choice)
        shared = {
            "end": end_of(hours, start, exact(choice.duration)),
            "choice": choice,
            "hours": hours,
            "load": numbers,
        }
        runs |= {key: runs[key]._replace(**shared) for key in keys}  # type: ignore[arg-type]
    return runs


def leads(plant: Plant, run: Run) -> bool:
    """Return whether it stands for its load."""
    return len(run.load) == 1 or plant.number[run.job.name, run.step] == run.load[0]


def first_lot_end(plant: Plant, run: Run) -> Exact:
    """Return when it hands its first transfer lot to its job's next step. Without lots, that is its end."""
    if (lots := run.operation.transfer_lots) == 1:
        return run.end
    return run.hours.end_of(run.start, plant.lot(run.choice.duration, lots))


def before_last_lot(plant: Plant, work: float, lots: int) -> Exact:
    """Return how much of a step's work can be done before the last of so many lots has reached it."""
    return exact(work) - plant.lot(work, lots)


def last_lot_start(plant: Plant, run: Run, lots: int) -> Exact:
    return run.hours.clock(run.hours.elapsed(run.start) + before_last_lot(plant, run.choice.duration, lots))


def in_turn(plant: Plant, runs: Iterable[Run], now: float | None) -> list[Run]:
    """Return a machine's operations in order. The past comes first, with its ties as the instance has them."""

    def turn(run: Run) -> tuple[bool, Exact, Exact, int]:
        past = now is not None and is_past(run.operation, now)
        return (
            not past,
            run.start,
            run.end,
            plant.past_turns[plant.number[run.job.name, run.step]] if past else run.listed,
        )

    return sorted(runs, key=turn)


def turns(plant: Plant, runs: Iterable[Run], now: float | None) -> Iterator[tuple[Run, Run | None, Exact]]:
    """Yield a machine's operations or loads in order: each with the one that ends latest before it, and its setup.

    A setup in the past took what time there was.
    """
    before = last = None
    for run in in_turn(plant, (run for run in runs if leads(plant, run)), now):
        setup = setup_between(plant, before and before.operation, run.operation, run.choice)
        if is_past(run.operation, now):
            setup = min(
                setup, max(0, open_time(plant.hours[run.choice.machine], last.end if last else plant.origin, run.start))
            )
        yield run, last, setup
        if run.choice.machine not in plant.unlimited:
            before, last = run, run if last is None or run.end >= last.end else last


def setup_span(plant: Plant, run: Run, setup: Exact) -> tuple[Exact, Exact]:
    """Return when a setup runs, if that is directly before its operation."""
    hours = plant.setup_hours(run.load, run.choice.machine)
    done = hours.elapsed(run.start)
    return (hours.clock(done - setup), hours.clock(done, ending=True)) if setup else (run.start, run.start)


def setup_may_begin(plant: Plant, operation: Operation) -> Exact:
    """Return when a setup may begin: not before the present, unless it has begun or the operation's start is given."""
    return exact(plant.origin if operation.fixed_start is not None or operation.setup_begun else plant.now or 0)


def setup_between(plant: Plant, before: Operation | None, operation: Operation, choice: Choice) -> Exact:
    """Return the setup for an operation that follows another on its machine, or that comes first there."""
    machine, setup = plant.machines[choice.machine], 0
    if (table := machine.setup if before else machine.initial_setup) is not None:
        places = plant.family_places[choice.machine]
        setup = table.item(*(places[each.family] for each in (before, operation) if each))
    return exact(setup) + exact(choice.setup_time)
