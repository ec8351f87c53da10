"""What has happened by an instance's `now`. It is data: no search, bound or kernel sees these operations.

What remains of them is each machine's free time and last family, bounds on what is tied to them, and a constant cost.
"""

from collections.abc import Mapping

from gpujit.checker import Run, check_past, in_turn, is_past, run_of
from gpujit.instance import Instance, plant_of
from gpujit.model.numbers import Exact, plain
from gpujit.schedule import Placement


class History:
    """`runs` go by operation's number, in an order in which they can have been processed."""

    def __init__(self, instance: Instance, choices: Mapping[int, int] | None = None) -> None:
        """An instance can leave open on which machine an operation has started. `choices` then says so."""
        plant, free = plant_of(instance), dict[str, Exact]()
        steps = enumerate(job.operations[index] for job, index in plant.steps) if instance.now is not None else ()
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
        report, self.cost = check_past(instance, self.placements) if runs else (None, 0)
        self.feasible = report is None or report.feasible
