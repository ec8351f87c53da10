"""Problems made from others: with more modes, with setups that know more, or with all machines as one."""

import dataclasses
from collections.abc import Callable

import numpy as np

from gpujit.host.problem import PAST, TO_COME, Kink, Problem
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED


def with_modes(problem: Problem, operation: Array, duration: Array, **columns: Array | None) -> Problem:
    """The problem with these modes, of which the first belong to the operations in turn. `columns` are their others."""
    ends, nodes = problem.ends, operation.tolist()
    longer = (duration - problem.duration[operation]).tolist()
    kinks = []
    for node, extra in zip(nodes, longer, strict=True):
        own, first = problem.kinks[node], ends.start_kinks[node]
        kinks.append(own[:first] + [Kink(time - extra, weight) for time, weight in own[first:]] if extra else own)
    powers_of: dict[int, list] = {}
    for power in problem.powers:
        if power.mode < problem.size:
            powers_of.setdefault(power.mode, []).append(power)
    by_end = np.where(ends.latest_end[operation] < UNBOUNDED, ends.latest_end[operation] - duration, UNBOUNDED)
    fields = {
        "earliest": problem.earliest[operation],
        "latest": np.minimum(ends.latest_start[operation], by_end),
        "kinks": kinks,
        "slope": [problem.slope[node] for node in nodes],
        "constant": [
            problem.constant[node] + ends.slope[node] * extra for node, extra in zip(nodes, longer, strict=True)
        ],
        "powers": [
            power._replace(mode=mode, due=power.due - longer[mode])
            for mode, node in enumerate(nodes)
            for power in powers_of.get(node, ())
        ],
    }
    return dataclasses.replace(problem, operation=operation, duration=duration, **(fields | columns))  # type: ignore[arg-type]


def with_longer_setups(
    problem: Problem, traits: Array, machines: Array, extra: Callable[[Array, Array], Array]
) -> Problem:
    """Split the families of some machines by their modes' rows of `traits`, and lengthen the setups between them.

    `extra` gets the traits before and after, laid out to broadcast. A machine's start has traits of 0.
    """
    family, setups = problem.family.copy(), list(problem.setups)
    for machine in machines.tolist():
        on = np.flatnonzero(problem.machine == machine)
        kinds, kind = np.unique(np.column_stack([problem.family[on], traits[on]]), axis=0, return_inverse=True)
        kinds = np.vstack([kinds, [len(setups[machine]) - 1] + [0] * traits.shape[1]])
        matrix = setups[machine][np.ix_(kinds[:, 0], kinds[:, 0])] + extra(
            kinds[:, 1:].T[:, :, None], kinds[:, 1:].T[:, None]
        )
        matrix[:, -1] = 0
        family[on], setups[machine] = kind.ravel(), np.maximum(matrix, 0)
    return dataclasses.replace(problem, family=family, setups=setups)


def since_now(problem: Problem, nows: Array, closed_by_start: Array, closed_by_end: Array, machines: Array) -> Problem:
    """Setups that need open time, and that begin now at the earliest. `nows` are the machines' open times by now."""
    state, now = problem.ends.setup_state[problem.operation], nows[problem.machine]
    ended = np.minimum(problem.earliest + problem.duration - closed_by_end, now)
    traits = np.column_stack(
        [
            closed_by_start,
            closed_by_end,
            np.where(problem.is_fixed[problem.operation], ended, now),
            now * (state == TO_COME),
            state == PAST,
        ]
    )

    def extra(before: Array, after: Array) -> Array:
        return after[0] - before[1] + np.maximum(after[3] - before[2], 0) - after[4] * UNBOUNDED

    return with_longer_setups(
        dataclasses.replace(problem, own_setup=problem.own_setup * (state != PAST)), traits, machines, extra
    )


def machines_with_setups(problem: Problem) -> Array:
    own = np.bincount(problem.machine, problem.own_setup > 0, len(problem.setups))
    return np.flatnonzero((own > 0) | np.array([matrix.any() for matrix in problem.setups]))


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
    return dataclasses.replace(
        problem,
        duration=problem.duration + own,
        own_setup=np.zeros_like(own),
        earliest=np.maximum(problem.earliest - own, 0),
        latest=np.where(problem.latest < UNBOUNDED, problem.latest - own, UNBOUNDED),
        kinks=[[Kink(t - lead, w) for t, w in kinks] for kinks, lead in zip(problem.kinks, own.tolist(), strict=True)],
        constant=[c + s * lead for c, s, lead in zip(problem.constant, problem.slope, own.tolist(), strict=True)],
    )
