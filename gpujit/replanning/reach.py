"""Hard rules that the past has put out of reach. They give way, but only on proof."""

import warnings
from collections.abc import Callable
from typing import Any

from gpujit.errors import InputWarning, show
from gpujit.instance import Instance, notes_of, plant_of, set_notes, set_progress, still_needs_of
from gpujit.model.keys import DUE_KEYS
from gpujit.model.numbers import exact
from gpujit.model.plant import is_past, label
from gpujit.model.runs import Run, first_lot_end, open_time
from gpujit.replanning.alone import Alone, Soonest

TOGETHER = " together with the other hard rules"
URGENCY = 10  # times the highest rate of any job


def _highest_rate(instance: Instance) -> float:
    dues = [due for job in instance.jobs for due in (job.due, *(step.due for step in job.operations)) if due]
    return max([1, *(due.tardiness_cost for due in dues), *(rate for due in dues for _, rate in due.tardiness_steps)])


def _takes_a_step(due: dict[str, Any], time: float, rate: float) -> bool:
    """Add a rate from a time on to a due date's costs, if they can still be stated as one due date."""
    opens, closes = due["due"] if isinstance(due["due"], list) else [due["due"]] * 2
    if "tardiness_exponent" in due or (time < closes and "late_fee" in due) or (time < opens and due["earliness_cost"]):
        return False
    rates = {closes: due["tardiness_cost"], **dict(due.get("tardiness_steps", ()))}
    rates.setdefault(time, max((own for since, own in rates.items() if since < time), default=0))
    (closes, first), *steps = ([since, own + rate * (since >= time)] for since, own in sorted(rates.items()))
    due.update(due=[min(opens, closes), closes], tardiness_cost=first, tardiness_steps=steps)
    return True


def _as_due_date(job: dict[str, Any], rate: float) -> str:
    """Turn a deadline into a due date, beside those that the job has. Return what takes its place, in words."""
    deadline, last = job.pop("deadline"), job["operations"][-1]
    if "due" not in last or "due" not in job:
        last |= {key: job.pop(key) for key in DUE_KEYS if key in job}
        job.update(due=deadline, earliness_cost=0, tardiness_cost=rate)
    elif not (_takes_a_step(job, deadline, rate) or _takes_a_step(last, deadline, rate)):
        job["flow_cost"] = job.get("flow_cost", 0) + rate
        return f"Its flow_cost rises by {rate} instead."
    return f"It is due then instead, at a rate of {rate}."


def within_reach(instance: Instance, original: Instance) -> Instance:
    """Return the instance without the rules that no schedule could keep, even if it kept no other."""
    return giving_way(instance, original, Soonest(instance).run, "")


def giving_way(instance: Instance, original: Instance, run: Callable[[int], Run], how: str) -> Instance:
    """Return the instance without the rules that these times miss.

    `original` has no past, and what it cannot keep stays.
    """
    plant, now, alone, said = plant_of(instance), instance.now, Alone(original), []
    lengths = {job.name: len(job.operations) for job in original.jobs}
    missed: list[tuple[int, str]] = []
    for number, (job, index) in enumerate(plant.steps):
        if job.name in plant.optional:  # It can be left out instead.
            continue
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
            waited = open_time(
                plant.shop, first_lot_end(plant, run(number - 1)) if index else job.release, run(number).start
            )
            missed += [(number, "max_wait")] * (waited > exact(step.max_wait))
    if not missed:
        return instance
    data, rate = instance.to_dict(), URGENCY * _highest_rate(instance)
    steps = [(job, step) for job in data["jobs"] for step in job["operations"]]
    for number, key in missed:
        (job, step), name = steps[number], label(*plant.steps[number])
        if key == "deadline":
            said.append(f"The deadline of job {show(job['name'])} is out of reach{how}. {_as_due_date(job, rate)}")
        else:
            time = step.pop(key)
            step |= {"earliest_start": time} if key == "fixed_start" else {}
            said.append(f"The {key.replace('_', ' ')} of {name} is out of reach{how}, and is dropped.")
    for message in said:
        warnings.warn(message, InputWarning, stacklevel=3)
    eased = Instance({**data, "now": now}, instance.source)
    set_progress(eased, still_needs_of(instance))
    set_notes(eased, notes_of(instance))
    return eased
