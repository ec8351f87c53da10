"""What has happened by an instance's `now`. It is data: no search, bound or kernel sees these operations.

What remains of them is each machine's free time and last family, bounds on what is tied to them, and a constant cost.
"""

import itertools
import math
from collections.abc import Mapping
from typing import cast

from gpujit.checker import Run, check_past, in_turn, is_past, run_of
from gpujit.instance import Instance, plant_of
from gpujit.model.numbers import Exact, plain
from gpujit.schedule import Placement

MOST_TRIED, MOST_KEPT = 64, 16


class History:
    """`runs` go by operation's number, in an order in which they can have been processed."""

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
        self.runs = {run.listed: run for run in in_turn(plant, runs.values(), instance.now)}
        self.placements = [
            Placement(run.job.name, run.step, run.choice.machine, plain(run.start), plain(run.end))
            for run in self.runs.values()
        ]
        self.feasible, self.cost = True, cast(Exact | float, 0)
        if runs:
            report, self.cost = check_past(instance, self.placements)
            self.feasible = report.feasible
        self.has_ties = len({(run.start, run.end) for run in runs.values()}) < len(runs)


def histories(instance: Instance) -> tuple[list[History], bool]:
    """The ways in which the past can have run, the likeliest first; and whether those are all that keep the rules."""
    first, choices = History(instance), plant_of(instance).choices
    counts = [len(choices[number]) for number in first.undecided]
    if not counts or math.prod(counts) > MOST_TRIED:
        return [first], not counts
    every = (dict(zip(first.undecided, each, strict=True)) for each in itertools.product(*map(range, counts)))
    others = [each for each in (History(instance, chosen) for chosen in every) if each.placements != first.placements]
    sound = [each for each in (first, *others) if each.feasible] or [first]
    return sound[:MOST_KEPT], len(sound) <= MOST_KEPT
