"""Each operation's choices of machine as modes, and each machine's setups from where the past has left it."""

from typing import NamedTuple

import numpy as np

from gpujit.host.modes import apart
from gpujit.host.problem import integers
from gpujit.instance import Instance, plant_of
from gpujit.kernels.compiling.jit import Array
from gpujit.model import Machine
from gpujit.model.numbers import exact
from gpujit.model.runs import open_time
from gpujit.packing.terms import NOTHING, Terms


class Modes(NamedTuple):
    """Arrays by mode, but for `setups`; see `Problem`."""

    operation: Array
    machine: Array
    duration: Array
    own_setup: Array
    family: Array
    first_wait: Array
    unpaid: Array
    setups: list[Array]
    names: list[str]  # by machine, as is the next
    free: Array  # from this time on; with sharing, that is no part of its initial setups


def _setups(machine: Machine, scale: int) -> Array:
    size = len(machine.families) if machine.setup is not None or machine.initial_setup is not None else 0
    matrix = np.zeros((size + 1, size + 1), np.int64)
    for target, values in ((matrix[:size, :size], machine.setup), (matrix[size, :size], machine.initial_setup)):
        if values is not None:
            target[...] = np.rint(values * scale) if values.dtype.kind == "f" else values * scale
    return matrix


def _choice_table(terms: Terms) -> Array:
    """Return rows of (operation, machine, duration, own setup): each operation's first choice, and then the others."""
    numbers = {name: number for number, name in enumerate(terms.used)}
    distinct = {id(choices): choices for choices in terms.choices}
    rows = integers(
        [
            (numbers[machine], terms.ticks(duration), setup and terms.ticks(setup))
            for choices in distinct.values()
            for machine, duration, setup in choices
        ]
    )
    begins = dict(zip(distinct, np.cumsum([0, *map(len, distinct.values())]).tolist(), strict=False))
    first, more = integers([(begins[id(choices)], len(choices) - 1) for choices in terms.choices]).T
    owners = np.repeat(np.arange(len(first)), more)
    others = first[owners] + 1 + np.arange(len(owners)) - (np.cumsum(more) - more)[owners]
    return np.column_stack([np.append(np.arange(len(first)), owners), rows[np.append(first, others)]])


def _resume(modes: Modes, machine: int, on: Array, free: int, waits: Array) -> None:
    """A machine is `free` from then on, and each of its modes' setups `waits` so much longer if it comes first."""
    matrix, family = modes.setups[machine], modes.family[on]
    kinds, modes.family[on] = np.unique(2 * family + (waits > 0), return_inverse=True)
    kept = np.append(kinds >> 1, len(matrix) - 1)
    modes.setups[machine] = matrix = matrix[np.ix_(kept, kept)]
    matrix[-1, :-1] += free + (kinds & 1) * waits.max()
    modes.first_wait[on], modes.unpaid[on] = waits, free + waits


def modes_of(instance: Instance, terms: Terms, has_sharing: bool) -> Modes:
    """List the modes. Without sharing, each mode on an unlimited machine has one of its own."""
    plant, (operation, machine, duration, own_setup) = terms.plant, _choice_table(terms).T.copy()
    family, first_wait, unpaid = np.zeros((3, len(machine)), np.int64)
    machine, old = apart(machine, np.array([name in plant.unlimited and not has_sharing for name in terms.used]))
    used = [terms.used[number] for number in old]
    modes = Modes(
        operation, machine, duration, own_setup, family, first_wait, unpaid, [], used, integers([0] * len(used))
    )
    if terms.numbers == [NOTHING]:
        return modes._replace(setups=[np.zeros((1, 1), np.int64)])
    steps, origin = [job.operations[index] for job, index in terms.steps], plant_of(instance).origin
    names, family = np.unique(np.array([step.family for step in steps], object), return_inverse=True)
    has_begun = np.array([step.setup_begun or step.fixed_start is not None for step in steps])
    last_on = {run.choice.machine: run for run in terms.past.values() if run.choice.machine not in plant.unlimited}
    by_machine = np.split(np.argsort(machine, kind="stable"), np.cumsum(np.bincount(machine))[:-1])
    for number, (name, on) in enumerate(zip(used, by_machine, strict=True)):
        matrix, last, hours = _setups(plant.machines[name], terms.scale), last_on.get(name), plant.hours[name]
        modes.setups.append(matrix)
        if len(matrix) > 1:
            place = plant.family_places[name]
            own, which = np.unique(family[operation[on]], return_inverse=True)
            modes.family[on] = integers([place[each] for each in names[own]])[which]
            matrix[-1] = matrix[place[last.operation.family]] if last else matrix[-1]
        # A setup that has not begun cannot begin before now.
        free = terms.ticks(open_time(hours, origin, last.end if last else origin))
        wait = terms.ticks(open_time(hours, origin, exact(instance.now or 0))) - free
        has_setups = matrix.any() or own_setup[on].any()
        if has_sharing:
            modes.free[number] = terms.moment(last.end) if last else 0
        elif free or (wait > 0 and has_setups):
            _resume(modes, number, on, free, max(wait, 0) * has_setups * ~has_begun[operation[on]])
    return modes
