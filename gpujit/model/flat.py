"""An instance's plain numbers as arrays, for a search of the user's own."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from gpujit.errors import InputError
from gpujit.model import Due, Job
from gpujit.model.numbers import whole_argument
from gpujit.model.plant import Plant, label


class Arrays(dict[str, npt.NDArray[Any]]):
    """A dictionary of arrays, whose keys are attributes too."""

    def __getattr__(self, name: str) -> npt.NDArray[Any]:
        if name not in self:
            raise AttributeError(f"There is no array {name!r}. There are {', '.join(self)}.")
        return self[name]


def arrays_of(jobs: Sequence[Job], plant: Plant, assignment: Any) -> Arrays:
    """Return an instance's arrays.

    Machines are numbered in the instance's order, and one with a `count` has a number for each unit.
    """
    assignment = [0] * len(plant.steps) if assignment is None else assignment
    if not hasattr(assignment, "__len__") or len(assignment) != len(plant.steps):
        raise InputError(f"An assignment needs an entry for each of the {len(plant.steps)} operations.")
    chosen = [
        choices[whole_argument(f"The assignment of {label(*step)}", choice, 0, len(choices) - 1)]
        for step, choices, choice in zip(plant.steps, plant.choices, assignment, strict=True)
    ]
    numbers = {name: number for number, name in enumerate(plant.machines)}
    never = Due(math.nan, math.nan, 0, 0)
    dues = [job.due or job.operations[-1].due or never for job in jobs]
    own = [
        job.operations[k].due or (job.due if k + 1 == len(job.operations) else None) or never for job, k in plant.steps
    ]
    return Arrays(
        job=np.repeat(np.arange(len(jobs)), [len(job.operations) for job in jobs]),
        machine=np.array([numbers[choice.machine] for choice in chosen], np.int64),
        duration=np.array([choice.duration for choice in chosen], float),
        release=np.array([job.release for job in jobs], float),
        operation_due=np.array([due.closes for due in own], float),
        operation_earliness_cost=np.array([due.earliness_cost for due in own], float),
        operation_tardiness_cost=np.array([due.tardiness_cost for due in own], float),
        due=np.array([due.closes for due in dues], float),
        earliness_cost=np.array([due.earliness_cost for due in dues], float),
        tardiness_cost=np.array([due.tardiness_cost for due in dues], float),
    )
