"""Hard rules that the past has put out of reach. They give way, so that the past never makes a plan infeasible."""

import warnings
from collections.abc import Callable
from typing import Any

from gpujit.checker import Run, is_past, open_time
from gpujit.errors import InputWarning, show
from gpujit.instance import Instance, plant_of
from gpujit.model.numbers import exact
from gpujit.model.plant import label
from gpujit.model.validation import DUE_KEYS
from gpujit.replanning.alone import Alone

URGENCY = 10  # times the highest rate of any job


def _highest_rate(instance: Instance) -> float:
    dues = [due for job in instance.jobs for due in (job.due, *(step.due for step in job.operations)) if due]
    return max([1, *(due.tardiness_cost for due in dues), *(rate for due in dues for _, rate in due.tardiness_steps)])


def _as_due_date(job: dict[str, Any], rate: float) -> None:
    """Any due date that it had goes on counting, on its last operation."""
    old, last = {key: job.pop(key) for key in DUE_KEYS if key in job}, job["operations"][-1]
    last |= {} if "due" in last else old
    job.update(due=job.pop("deadline"), earliness_cost=0, tardiness_cost=rate)


def giving_way(instance: Instance, original: Instance, run: Callable[[int], Run]) -> Instance:
    """The instance without the rules that these times miss. `original` has no past, and what it cannot keep stays."""
    plant, now, alone, said = plant_of(instance), instance.now, Alone(original), []
    lengths = {job.name: len(job.operations) for job in original.jobs}
    missed: list[tuple[int, str]] = []
    for number, (job, index) in enumerate(plant.steps):
        step, is_last = job.operations[index], index + 1 == len(job.operations)
        if is_last and job.deadline is not None and run(number).end > exact(job.deadline):
            missed += [(number, "deadline")] * (alone.end(job.name, lengths[job.name]) <= job.deadline)
        if is_past(step, now):
            continue
        if step.fixed_start is not None and run(number).start > exact(step.fixed_start):
            own = plant_of(original).number[job.name, lengths[job.name] - len(job.operations) + index]
            missed += [(number, "fixed_start")] * (alone.run(own).start <= exact(step.fixed_start))
        if step.max_wait is not None and (
            is_past(job.operations[index - 1], now) if index else job.release < (now or 0)
        ):
            waited = open_time(plant.shop, run(number - 1).end if index else job.release, run(number).start)
            missed += [(number, "max_wait")] * (waited > exact(step.max_wait))
    if not missed:
        return instance
    data, rate = instance.to_dict(), URGENCY * _highest_rate(instance)
    steps = [(job, step) for job in data["jobs"] for step in job["operations"]]
    for number, key in missed:
        (job, step), name = steps[number], label(*plant.steps[number])
        if key == "deadline":
            _as_due_date(job, rate)
            said.append(
                f"The deadline of job {show(job['name'])} is out of reach. It is due then instead, at a rate of {rate}."
            )
        else:
            time = step.pop(key)
            step |= {"earliest_start": time} if key == "fixed_start" else {}
            said.append(f"The {key.replace('_', ' ')} of {name} is out of reach, and is dropped.")
    for message in said:
        warnings.warn(message, InputWarning, stacklevel=3)
    eased = Instance({**data, "now": now}, instance.source)
    vars(eased).update({key: vars(instance).get(key) for key in ("_notes", "_still_needs")})
    return eased
