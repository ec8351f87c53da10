"""Finds which operation of a route each one of an old plan is, when steps have been added or taken out."""

from collections.abc import Callable

from gpujit.instance import Instance, plant_of
from gpujit.model.numbers import exact
from gpujit.model.plant import Plant
from gpujit.model.records import Placement
from gpujit.schedule import Schedule, placements_for


def _align(old: int, new: int, likeness: Callable[[int, int], float]) -> list[tuple[int, int]]:
    """Return pairs of positions that keep both orders and have the most likeness in all.

    A pair with none is never made.
    """
    best = [[0.0] * (new + 1) for _ in range(old + 1)]
    for i in reversed(range(old)):
        for j in reversed(range(new)):
            best[i][j] = max(best[i + 1][j], best[i][j + 1], best[i + 1][j + 1] + likeness(i, j))
    pairs, i, j = [], 0, 0
    while i < old and j < new:
        if likeness(i, j) > 0 and best[i][j] == best[i + 1][j + 1] + likeness(i, j):
            pairs.append((i, j))
            i, j = i + 1, j + 1
        else:
            i, j = (i + 1, j) if best[i][j] == best[i + 1][j] else (i, j + 1)
    return pairs


def _match_route(plant: Plant, first: int, steps: list[Placement]) -> list[tuple[int, int]]:
    """Return a job's old steps and its operations, paired by machine, then by duration, and last by position."""
    count = len(plant.steps[first][0].operations)

    def likeness(i: int, j: int) -> float:
        step, choices = steps[i], plant.choices[first + j]
        k = plant.choice_on(first + j, step.machine) if step.machine else 0
        if k is None:
            return 0.01 * (len(steps) == count and i == j)  # It has been given to another machine.
        hours = plant.work_hours([first + j], choices[k])
        lasts_as_long = step.end is not None and hours.end_of(exact(step.start), exact(choices[k].duration)) == exact(
            step.end
        )
        return 1 + 0.5 * lasts_as_long + 0.1 * (step.index == j)

    if len(steps) == count and all(likeness(k, k) >= 1 for k in range(count)):
        return [(k, k) for k in range(count)]
    return _align(len(steps), count, likeness)


def old_placements(instance: Instance, schedule: Schedule) -> dict[int, Placement]:
    """Return the old place of each operation that the schedule has, by its number, in the schedule's order."""
    plant, placements = plant_of(instance), placements_for(instance, schedule)
    numbers: dict[Placement, int] = {}
    routes: dict[str, list[Placement]] = {}
    for step in sorted(placements, key=lambda step: step.index):
        routes.setdefault(step.job, []).append(step)
    for job, steps in routes.items():
        if (first := plant.number.get((job, 0))) is not None:
            numbers |= {steps[i]: first + j for i, j in _match_route(plant, first, steps)}
    return {numbers[step]: step for step in placements if step in numbers}
