"""What has happened by an instance's `now`. It is data: no search, bound or kernel sees these operations.

What remains of them is each machine's free time and last family, bounds on what is tied to them, and a constant cost.
"""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping
from typing import cast

from gpujit.checker import check_past
from gpujit.instance import Instance, plant_of
from gpujit.model.numbers import Exact, exact, plain
from gpujit.model.plant import is_past
from gpujit.model.records import Placement
from gpujit.model.runs import Run, in_loads, in_turn, run_of

MOST_TRIED, MOST_KEPT = 64, 16


class History:
    """What has started. `runs` go by operation's number, in an order in which they can have been processed."""

    def __init__(self, instance: Instance, choices: Mapping[int, int] | None = None, *, is_empty: bool = False) -> None:
        """An instance can leave open on which machine an operation has started. `choices` then says so."""
        plant, free = plant_of(instance), dict[str, Exact]()
        steps = (
            enumerate(job.operations[index] for job, index in plant.steps)
            if instance.now is not None and not is_empty
            else ()
        )
        started = sorted((step.fixed_start or 0, number) for number, step in steps if is_past(step, instance.now))
        self.undecided = [number for _, number in started if len(plant.choices[number]) > 1]
        runs: dict[int, Run] = {}
        for start, number in started:
            job, index = plant.steps[number]
            names = [choice.machine for choice in plant.choices[number]]
            options = [run_of(plant, Placement(job.name, index, name, start, None), number) for name in names]
            first_free = min(options, key=lambda run: free.get(run.choice.machine, run.start) > run.start)
            runs[number] = run = options[choices[number]] if choices and number in choices else first_free
            free[run.choice.machine] = run.end
        self.runs = {run.listed: run for run in in_turn(plant, in_loads(plant, runs).values(), instance.now)}
        self.placements = [
            Placement(run.job.name, run.step, run.choice.machine, plain(run.start), plain(run.end))
            for run in self.runs.values()
        ]
        self.feasible, self.cost = True, cast(Exact | float, 0)
        if runs:
            report, self.cost = check_past(instance, self.placements)
            self.feasible = report.feasible
        self.has_ties = len({(run.start, run.end) for run in runs.values()}) < len(runs)


def _legacies(instance: Instance, pasts: list[History]) -> Iterator[Hashable]:
    """Yield for each past all that bears on the future.

    Machines of a kind count as alike, unless a step names one of them.
    """
    plant, now = plant_of(instance), exact(instance.now or 0)
    steps = [plant.operation(number) for number in range(len(plant.steps)) if number not in pasts[0].runs]
    named = {name for step in steps for name in (step.machine if isinstance(step.machine, tuple) else [step.machine])}
    gaps_count = (
        instance.idle_cost
        or plant.shared_key()
        or any(step.setup_begun or step.fixed_start is not None for step in steps)
    )
    for past in pasts:
        states = []
        for name, run in {run.choice.machine: run for run in past.runs.values()}.items():
            kind = plant.machines[name]
            free, family = run.end if gaps_count else max(run.end, now), run.operation.family * bool(kind.families)
            if free != now or family or gaps_count:
                states.append((name if name in named else kind.name, free, family))
        yield tuple(sorted(states)), frozenset((number, run.end) for number, run in past.runs.items())


def histories(instance: Instance) -> tuple[list[History], bool]:
    """Return the ways in which the past can have run that leave different futures; and whether those are all."""
    first, choices = History(instance), plant_of(instance).choices
    counts = [len(choices[number]) for number in first.undecided]
    if not counts or math.prod(counts) > MOST_TRIED:
        return [first], not counts
    every = (dict(zip(first.undecided, each, strict=True)) for each in itertools.product(*map(range, counts)))
    others = [each for each in (History(instance, chosen) for chosen in every) if each.placements != first.placements]
    sound = [each for each in (first, *others) if each.feasible] or [first]
    kept: dict[Hashable, History] = {}
    for legacy, each in zip(_legacies(instance, sound), sound, strict=True):
        if legacy not in kept or each.cost < kept[legacy].cost:
            kept[legacy] = each
    return list(kept.values())[:MOST_KEPT], len(kept) <= MOST_KEPT
