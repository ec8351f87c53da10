"""Problems made from others: with other modes, or with all machines as one."""

import dataclasses

import numpy as np

from gpujit.host.problem import Kink, Problem
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED


def _picked(values: list, places: list[int]) -> list:
    return list(map(values.__getitem__, places))


def with_modes(problem: Problem, operation: Array, duration: Array, **columns: Array | None) -> Problem:
    """The problem with these modes, of which the first belong to the operations in turn. `columns` are their others."""
    ends, nodes = problem.ends, operation.tolist()
    extra = duration - problem.duration[operation]
    longer, kinks, constant = extra.tolist(), _picked(problem.kinks, nodes), _picked(problem.constant, nodes)
    for mode in np.flatnonzero(extra).tolist():
        own, first = kinks[mode], ends.start_kinks[nodes[mode]]
        kinks[mode] = own and own[:first] + [Kink(time - longer[mode], weight) for time, weight in own[first:]]
        constant[mode] += ends.slope[nodes[mode]] * longer[mode]
    powers_of: dict[int, list] = {}
    for power in problem.powers:
        if power.mode < problem.size:
            powers_of.setdefault(power.mode, []).append(power)
    by_end = np.where(ends.latest_end[operation] < UNBOUNDED, ends.latest_end[operation] - duration, UNBOUNDED)
    fields = {
        "earliest": problem.earliest[operation],
        "latest": np.minimum(ends.latest_start[operation], by_end),
        "kinks": kinks,
        "slope": _picked(problem.slope, nodes),
        "constant": constant,
        "powers": [
            power._replace(mode=mode, due=power.due - longer[mode])
            for mode, node in enumerate(nodes if powers_of else ())
            for power in powers_of.get(node, ())
        ],
    }
    return dataclasses.replace(problem, operation=operation, duration=duration, **(fields | columns))  # type: ignore[arg-type]


def with_copies(problem: Problem, modes: Array, duration: Array, **columns: Array | None) -> Problem:
    """The problem whose modes are copies of these, but for their durations and `columns`."""
    kept = {name: getattr(problem, name)[modes] for name in ("machine", "family", "own_setup")}
    waits = None if problem.first_wait is None else problem.first_wait[modes]
    return with_modes(problem, problem.operation[modes], duration, **(kept | {"first_wait": waits} | columns))


def as_one_machine(problem: Problem) -> Problem:
    """Parallel machines as one whose jobs are all the modes. A sequence of some of them is one machine's."""
    first = np.cumsum([0, *(len(matrix) for matrix in problem.setups)])
    merged, count = np.zeros((first[-1] + 1,) * 2, np.int64), len(problem.operation)
    for begin, end, matrix in zip(first, first[1:], problem.setups, strict=False):
        merged[begin:end, begin:end], merged[-1, begin:end] = matrix, matrix[-1]
    return dataclasses.replace(
        problem,
        operation=np.arange(count),
        job=np.arange(count),
        machine=np.zeros(count, np.int64),
        family=first[problem.machine] + problem.family,
        setups=[merged],
        holding=[0] * count,
        min_wait=np.zeros(count, np.int64),
        max_wait=np.full(count, UNBOUNDED),
    )


def with_setups_as_work(problem: Problem) -> Problem:
    """On one machine an operation's own setup can be its first part, so that it starts that much earlier."""
    own = problem.own_setup
    if not own.any():
        return problem
    rates = [slope + problem.holding[node] for slope, node in zip(problem.slope, problem.operation, strict=True)]
    return dataclasses.replace(
        problem,
        duration=problem.duration + own,
        own_setup=np.zeros_like(own),
        earliest=np.maximum(problem.earliest - own, 0),
        latest=np.where(problem.latest < UNBOUNDED, problem.latest - own, UNBOUNDED),
        kinks=[[Kink(t - lead, w) for t, w in kinks] for kinks, lead in zip(problem.kinks, own.tolist(), strict=True)],
        constant=[c + s * lead for c, s, lead in zip(problem.constant, rates, own.tolist(), strict=True)],
    )
