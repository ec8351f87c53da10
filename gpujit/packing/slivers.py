"""Nobody starts a step for the last minutes before closing. Where that costs nothing, it waits for the opening."""

import numpy as np

from gpujit.host.problem import LEFT_OUT
from gpujit.host.timing.exact import Timed, Timer
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE
from gpujit.model import UNITS
from gpujit.model.numbers import Exact, exact
from gpujit.packing.packed import Packed
from gpujit.packing.terms import NOTHING

MOST_OPERATIONS, MOST_WORK = 10_000, 500_000  # The last counts operations in all tries together.


def _is_sliver(piece: Exact, work: Exact, seconds: int) -> bool:
    """Return whether a piece of work before closing is too short to be worth starting.

    `seconds` are those of the unit of time, or 0.
    """
    return (4 * piece <= work and piece * seconds <= 3600) or (2 * piece < work and 0 < piece * seconds <= 1800)


def _is_as_good(packed: Packed, one: Timed, other: Timed) -> bool:
    """Return whether the new starts cost no more and break no rule.

    The problem knows no cost or rule beyond its horizon, so there the checker must compare.
    """
    if max(each.placed["end"].max() for each in (one, other)) <= packed.problem.horizon:
        return one.score == other.score
    return len({packed.schedule(each.sequence, each.starts.tolist()).cost for each in (one, other)}) == 1


def without_slivers(packed: Packed, sequence: Array, starts: Array) -> Array:
    problem, plant, calendar = packed.problem, packed.plant, packed.instance.calendar
    if problem.size > MOST_OPERATIONS or packed.numbers[0] == NOTHING or (plant.shop.always and not problem.calendars):
        return starts
    timer, tries, seconds = (
        Timer(problem),
        MOST_WORK // max(problem.size, 1000),
        UNITS[calendar.unit] if calendar else 0,
    )
    timed = timer.build(sequence, starts)
    if timed.score >= INFEASIBLE or not np.array_equal(timed.starts, starts):
        return starts
    for mode in timed.sequence[starts[problem.operation[timed.sequence]] != LEFT_OUT].tolist():
        node, name = problem.operation.item(mode), packed.machines[problem.machine[mode]]
        number, start = packed.numbers.item(node), packed.clock(timed.starts.item(node))
        choice = plant.choices[number][plant.choice_on(number, name) or 0]
        hours, work = plant.work_hours([number], choice), exact(choice.duration)
        if tries and (end := hours.end_of(start, work)) - start > work:
            closing, not_before = next(hours.stretches(start, end))[1], timed.starts.copy()
            if _is_sliver(closing - start, work, seconds):
                not_before[node], tries = packed.ticks(closing), tries - 1
                later = timer.build(timed.sequence, not_before)
                timed = later if _is_as_good(packed, later, timed) else timed
    return timed.starts
