"""The earliest times of a job that has the shop to itself."""

from collections import defaultdict
from graphlib import TopologicalSorter

import numpy as np

from gpujit.instance import Instance, plant_of
from gpujit.model.numbers import Exact, exact, plain
from gpujit.model.placing import fed_time, place, ready_time
from gpujit.model.plant import Choice, is_past
from gpujit.model.records import Placement
from gpujit.model.runs import Run, first_lot_end, run_of, setup_between


class Alone:
    """Finds a job's earliest end with the shop to itself.

    Its parts are made first, as if each had a shop of its own.
    """

    def __init__(self, instance: Instance) -> None:
        self.plant, self.runs, self.ends = plant_of(instance), dict[int, Run](), dict[int, Exact]()
        self.first_lots: dict[int, Exact] = {}

    def run(self, number: int) -> Run:
        needed, waiting = dict[int, list[int]](), [number]
        while waiting:
            if (other := waiting.pop()) not in self.runs and other not in needed:
                needed[other] = self.plant.before(other)
                waiting += needed[other]
        for other in TopologicalSorter(needed).static_order():
            if other not in self.runs:
                options = [self._on(other, choice) for choice in self.plant.possible(other)]
                self.runs[other] = run = min(options, key=lambda run: run.end)
                self.ends[other], self.first_lots[other] = (
                    run.end,
                    min(first_lot_end(self.plant, run) for run in options),
                )
        return self.runs[number]

    def end(self, job: str, operations: int) -> float:
        return plain(self.run(self.plant.number[job, operations - 1]).end)

    def _on(self, number: int, choice: Choice) -> Run:
        plant, (job, index) = self.plant, self.plant.steps[number]
        step = job.operations[index]
        if is_past(step, plant.now):
            return run_of(plant, Placement(job.name, index, choice.machine, step.fixed_start or 0, None), number)
        floor = exact(max(0, plant.now or 0) if step.fixed_start is None else step.fixed_start)
        if plant.gets_lots(number):
            return self.first_turn(
                number, choice, fed_time(plant, number, choice, self.ends, self.first_lots[number - 1], floor)
            )
        return self.first_turn(number, choice, ready_time(plant, number, self.ends, floor))

    def own_runs(self, number: int, machine: str) -> list[Run]:
        """Return the runs of the job's earlier steps on a machine."""
        earlier = (self.runs[k] for k in range(number - self.plant.steps[number][1], number))
        return [run for run in earlier if run.choice.machine == machine]

    def behind(self, runs: list[Run], number: int, choice: Choice, ready: Exact) -> Run:
        """Return the times of an operation that comes straight after the last of these on its machine."""
        runs = [] if choice.machine in self.plant.unlimited else runs
        last, (job, index) = max(runs, key=lambda run: run[:3], default=None), self.plant.steps[number]
        setup = setup_between(self.plant, last and last.operation, job.operations[index], choice)
        return place(self.plant, number, choice, ready, last.end if last else exact(self.plant.origin), setup)

    def first_turn(self, number: int, choice: Choice, ready: Exact) -> Run:
        return self.behind(self.own_runs(number, choice.machine), number, choice, ready)


class Soonest(Alone):
    """Times that no schedule beats. Work that has begun counts, and so does a way round a long setup."""

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.last_on: dict[str, list[Run]] = defaultdict(list)
        others = defaultdict(list)  # by machine: what else may run there, with its work to come and its family
        for number, choices in enumerate(self.plant.choices):
            step = self.plant.operation(number)
            if is_past(step, instance.now) and len(choices) == 1:
                runs = [*self.last_on[choices[0].machine], self._on(number, choices[0])]
                self.last_on[choices[0].machine] = [max(runs, key=lambda run: run[:3])]
                continue
            for name, duration, _ in choices:
                family = self.plant.family_places[name].get(step.family, 0)
                others[name].append((number, duration * (not is_past(step, instance.now)), family))
        self.others = {name: np.array(rows).T for name, rows in others.items()}

    def _detour(self, number: int, choice: Choice) -> Exact | None:
        """Return the least that another operation and the setup from it take."""
        (numbers, work, families), (job, index) = self.others[choice.machine], self.plant.steps[number]
        family, setups = (
            self.plant.family_places[choice.machine].get(job.operations[index].family),
            self.plant.machines[choice.machine].setup,
        )
        lengths = work if setups is None else work + setups[families.astype(int), family]
        may_come_first = np.flatnonzero((numbers < number) | (numbers >= number - index + len(job.operations)))
        if not len(may_come_first):
            return None
        k = may_come_first[lengths[may_come_first].argmin()]
        return exact(float(work[k])) + setup_between(
            self.plant, self.plant.operation(int(numbers[k])), job.operations[index], choice
        )

    def first_turn(self, number: int, choice: Choice, ready: Exact) -> Run:
        own = [run for run in self.own_runs(number, choice.machine) if len(self.plant.choices[run.listed]) == 1]
        sure, detour = (
            (own + self.last_on[choice.machine]) * (choice.machine not in self.plant.unlimited),
            self._detour(number, choice),
        )
        direct, free = (
            self.behind(sure, number, choice, ready),
            max([exact(self.plant.origin), *(run.end for run in sure)]),
        )
        indirect = direct if detour is None else place(self.plant, number, choice, ready, free, detour)
        return min(direct, indirect, key=lambda run: run.start)
