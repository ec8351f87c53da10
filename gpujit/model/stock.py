"""Materials' stocks over time, in exact arithmetic, and demand that can never be met."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from gpujit.errors import InputError, show
from gpujit.model import Material
from gpujit.model.numbers import Exact, exact, plain
from gpujit.model.plant import Plant, is_past, label
from gpujit.model.runs import Run


class Change(NamedTuple):
    time: Exact
    amount: Exact  # negative if it is taken
    level: Exact  # the stock after it
    run: Run | None  # None for a delivery


def stock_changes(materials: Sequence[Material], runs: Iterable[Run]) -> dict[str, list[Change]]:
    """Return each material's changes in order. What arrives at a time comes before what is taken then."""
    events: dict[str, list[tuple[Exact, Exact, Run | None]]] = {
        each.name: [(exact(time), exact(amount), None) for time, amount in each.deliveries] for each in materials
    }
    for run in runs if materials else ():
        for name, amount in run.operation.uses:
            events[name].append((run.start, -exact(amount), run))
        for name, amount in run.operation.yields:
            events[name].append((run.end, exact(amount), run))
    found = {}
    for each in materials:
        own = sorted(events[each.name], key=lambda event: (event[0], event[1] < 0))
        _, *levels = accumulate((amount for _, amount, _ in own), initial=exact(each.stock))
        found[each.name] = [
            Change(time, amount, level, run) for (time, amount, run), level in zip(own, levels, strict=True)
        ]
    return found


def _shortfalls(plant: Plant, supply: Exact, events: list[tuple[int, Exact]]) -> Iterator[tuple[int, Exact]]:
    """Yield operations that must run and can never have enough, with what they lack.

    `events` are one material's changes by operation. Other jobs are taken to stop wherever they have added the most.
    """
    most, net, own_before = defaultdict[str, Exact](int), defaultdict[str, Exact](int), []
    for number, amount in events:
        job = plant.steps[number][0].name
        net[job] += amount
        most[job] = max(most[job], net[job])
        if amount < 0 and job not in plant.optional and not is_past(plant.operation(number), plant.now):
            own_before.append((number, job, net[job]))
    gains = sum(most.values())
    for number, job, own in own_before:
        if all(choice.duration for choice in plant.choices[number]) and supply + gains - most[job] + own < 0:
            yield number, -(supply + gains - most[job] + own)
    left = supply + sum(max(0, each) if job in plant.optional else each for job, each in net.items())
    if left < 0 and own_before:
        yield own_before[-1][0], -left


def refuse_shortfalls(plant: Plant, materials: Sequence[Material], prefix: str) -> None:
    events: dict[str, list[tuple[int, Exact]]] = {each.name: [] for each in materials}
    for number in range(len(plant.steps) if materials else 0):
        for sign, amounts in ((-1, plant.operation(number).uses), (1, plant.operation(number).yields)):
            for name, amount in amounts:
                events[name].append((number, sign * exact(amount)))
    for each in materials:
        supply = exact(each.stock) + sum(exact(amount) for _, amount in each.deliveries)
        for number, lack in sorted(_shortfalls(plant, supply, events[each.name]), key=lambda pair: -pair[1])[:1]:
            raise InputError(
                f"{prefix}{label(*plant.steps[number])} uses {dict(plant.operation(number).uses)[each.name]} of "
                f"{show(each.name)}, but that is short by {plain(lack)}, whatever the plan: its stock and deliveries "
                f"come to {plain(supply)}. Add a delivery, or give some jobs a rejection_cost."
            )
