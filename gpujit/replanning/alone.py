"""The earliest times of a job that has the shop to itself."""

from graphlib import TopologicalSorter

from gpujit.checker import Run, is_past, run_of, setups_along
from gpujit.instance import Instance, origin_of, plant_of
from gpujit.model.hours import OpenTime
from gpujit.model.numbers import Exact, exact, plain
from gpujit.model.plant import Choice
from gpujit.schedule import Placement

MOST_TRIES = 1000  # open stretches in which unpausable work looks for room


def after_wait(shop: OpenTime, time: Exact, wait: float) -> Exact:
    return shop.end_of(time, exact(wait))


class Alone:
    """Its parts are made first, as if each had a shop of its own. With `behind_past`, all that has begun counts."""

    def __init__(self, instance: Instance, *, behind_past: bool = False) -> None:
        self.instance, self.plant, self.runs = instance, plant_of(instance), dict[int, Run]()
        self.origin, self.last_on = exact(origin_of(instance)), dict[str, Run]()
        for number, (job, index) in enumerate(self.plant.steps if behind_past else ()):
            if is_past(step := job.operations[index], instance.now):
                run = run_of(self.plant, Placement(job.name, index, None, step.fixed_start or 0, None), number)
                self.last_on[run.choice.machine] = max(
                    run, self.last_on.get(run.choice.machine, run), key=lambda r: r[:3]
                )

    def _before(self, number: int) -> list[int]:
        return self.plant.parts.get(number, []) + [number - 1] * (self.plant.steps[number][1] > 0)

    def run(self, number: int) -> Run:
        needed, waiting = dict[int, list[int]](), [number]
        while waiting:
            if (other := waiting.pop()) not in self.runs and other not in needed:
                needed[other] = self._before(other)
                waiting += needed[other]
        for other in TopologicalSorter(needed).static_order():
            if other not in self.runs:
                self.runs[other] = min(
                    (self._on(other, each) for each in self.plant.choices[other]), key=lambda r: r.end
                )
        return self.runs[number]

    def _on(self, number: int, choice: Choice) -> Run:
        (job, index), hours, now = self.plant.steps[number], self.plant.hours[choice.machine], self.instance.now
        step, work, run = job.operations[index], exact(choice.duration), Run(0, 0, number, job, index, choice)
        start = exact(step.fixed_start or 0)
        if not is_past(step, now):
            own = (self.runs[k] for k in range(number - 1, number - index - 1, -1))
            last = next((each for each in own if each.choice.machine == choice.machine), None)
            last = max(filter(None, (last, self.last_on.get(choice.machine))), key=lambda each: each.end, default=None)
            setup = setups_along(self.plant.machines[choice.machine], [last, run] if last else [run])[-1]
            free = max(last.end if last else self.origin, self.origin if step.setup_begun else exact(now or 0))
            ready = after_wait(
                self.plant.shop, self.runs[number - 1].end if index else exact(job.release), step.min_wait
            )
            parts = (self.runs[part].end for part in self.plant.parts.get(number, ()))
            floors = exact(step.earliest_start or 0), exact(now or 0), hours.end_of(free, setup)
            start = hours.opening(max(0, start, ready, *floors, *parts))
            for _ in range(0 if step.pausable else MOST_TRIES):
                if hours.end_of(start, work) - start == work:
                    break
                start = hours.opening(next(hours.stretches(start, start + work))[1])
        return run._replace(start=start, end=hours.end_of(start, work))

    def end(self, job: str, operations: int) -> float:
        return plain(self.run(self.plant.number[job, operations - 1]).end)
