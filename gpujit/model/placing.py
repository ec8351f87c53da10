"""The earliest start of an operation, in exact arithmetic."""

from collections.abc import Mapping

from gpujit.model.numbers import Exact, exact
from gpujit.model.plant import Choice, Plant
from gpujit.model.runs import Run, before_last_lot, setup_may_begin

MOST_TRIES = 1000  # open stretches in which unpausable work looks for room


def ready_time(plant: Plant, number: int, ends: Mapping[int, Exact], floor: Exact) -> Exact:
    """Return when, from `floor` on, an operation's job and its parts let it start.

    Those that `ends` lacks hold nothing up.
    """
    job, index = plant.steps[number]
    step, since = job.operations[index], ends.get(number - 1) if index else exact(job.release)
    times = [floor, *(ends[part] for part in plant.parts.get(number, ()) if part in ends)]
    times += [exact(time) for time in (job.release or None, step.earliest_start) if time is not None]
    if since is not None and (index or step.min_wait):
        times.append(plant.shop.end_of(since, exact(step.min_wait)))
    return max(times)


def fed_time(
    plant: Plant, number: int, choice: Choice, ends: Mapping[int, Exact], first_lot: Exact, floor: Exact
) -> Exact:
    """Return the `ready_time` of a step that may overlap the one before, whose `first_lot` ends then."""
    step, hours = plant.operation(number), plant.work_hours((number,), choice)
    ready = ready_time(plant, number, {part: ends[part] for part in plant.parts.get(number, ()) if part in ends}, floor)
    first, last = (plant.shop.end_of(time, exact(step.min_wait)) for time in (first_lot, ends[number - 1]))
    early = before_last_lot(plant, choice.duration, plant.operation(number - 1).transfer_lots)
    return max(ready, first, hours.clock(hours.elapsed(last) - early))


def place(plant: Plant, number: int, choice: Choice, ready: Exact, free: Exact, setup: Exact) -> Run:
    """Place an operation at the first time that fits, if its job is `ready` and the machine is `free` for its setup."""
    (job, index), hours, work = plant.steps[number], plant.work_hours((number,), choice), exact(choice.duration)
    step = job.operations[index]
    set_up = plant.hours[choice.machine].end_of(max(free, setup_may_begin(plant, step)), setup) if setup else free
    start = hours.opening(max(ready, set_up))
    for _ in range(0 if step.pausable else MOST_TRIES):
        if hours.end_of(start, work) - start == work:
            break
        start = hours.opening(next(hours.stretches(start, start + work))[1])
    return Run(start, hours.end_of(start, work), number, job, index, choice, hours, (number,))
