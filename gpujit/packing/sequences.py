"""Checks callers' sequences. No array reaches a kernel by any other way."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpujit.aliases import Order
from gpujit.errors import InputError, show, suggest
from gpujit.host.problem import Problem
from gpujit.instance import Instance, plant_of
from gpujit.kernels.compiling.jit import Array
from gpujit.model.plant import label

DLPACK_CPU = 1


def on_device(given: Any) -> Any:
    """Return a GPU's array of any library as CuPy's, without a copy; or None if it is no such array."""
    has_interface = hasattr(given, "__cuda_array_interface__")
    if not has_interface and (not hasattr(given, "__dlpack_device__") or given.__dlpack_device__()[0] == DLPACK_CPU):
        return None
    import cupy

    return cupy.asarray(given) if has_interface else cupy.from_dlpack(given)


def to_host(given: Any) -> Any:
    """Return a copy of a device array, or of a list of them. Anything else is returned as NumPy can read it."""
    if isinstance(given, list | tuple):
        return [to_host(row) for row in given] if given and not isinstance(given[0], int | np.integer) else given
    if hasattr(given, "copy_to_host"):
        return given.copy_to_host()
    if (array := on_device(given)) is not None:
        return array.get()  # This waits for the caller's stream.
    return np.from_dlpack(given) if hasattr(given, "__dlpack__") and not hasattr(given, "__array__") else given


def with_assignment(given: Any, assignment: Any) -> tuple[Any, Any]:
    """Return the sequence of a `State`, or those of a list of them, with their assignment unless another is given."""
    if isinstance(given, Order):
        return given.sequence, given.assignment if assignment is None else assignment
    if isinstance(given, list | tuple) and given and all(isinstance(each, Order) for each in given):
        return [each.sequence for each in given], [
            each.assignment for each in given
        ] if assignment is None else assignment
    return given, assignment


def checked(instance: Instance, problem: Problem, given: Any, partial: bool = False) -> tuple[Array, bool]:
    """Return a private copy with one sequence to a row, and whether one sequence was given rather than several."""
    size = problem.size
    try:
        array = np.asarray(to_host(given))
    except (ValueError, TypeError):
        raise InputError(f"Each sequence must list all {size} operations; these differ in length.") from None
    if array.ndim not in (1, 2) or (array.shape[-1] != size and not partial):
        advice = " To leave jobs out, pass partial=True." * (array.ndim in (1, 2) and array.shape[-1] < size)
        raise InputError(f"A sequence must list all {size} operations, but this has the shape {array.shape}.{advice}")
    if array.dtype.kind not in "iu" and array.size:
        raise InputError(f"A sequence must hold whole numbers, not {show(array.flat[0])} ({array.dtype}).")
    single = array.ndim == 1
    rows = np.array(np.atleast_2d(array), np.int64, order="C")

    def subject(row: int) -> str:
        return "The sequence" if single else f"Sequence {row}"

    if rows.size and (rows.min() < 0 or rows.max() >= size):
        row, place = np.argwhere((rows < 0) | (rows >= size))[0]
        value = np.atleast_2d(array)[row, place]
        raise InputError(f"{subject(row)} has {value} at position {place}. Operations are numbered 0 to {size - 1}.")
    position = np.full((len(rows), size), -1)
    position[np.arange(len(rows))[:, None], rows] = np.arange(rows.shape[1])
    is_listed = position >= 0
    if np.count_nonzero(is_listed) < rows.size:
        row = (is_listed.sum(axis=1) < rows.shape[1]).argmax()
        twice, lacks = np.bincount(rows[row]).argmax(), f" and lacks {is_listed[row].argmin()}" * (not partial)
        raise InputError(f"{subject(row)} is no permutation: it has operation {twice} twice{lacks}.")
    for row, number in np.argwhere(np.diff(is_listed) & (problem.job_before[1:] >= 0))[:1] if partial else ():
        name = show(instance.operations[number][0].name)
        raise InputError(f"{subject(row)} has only some operations of job {name}. List all of them, or none.")
    if not problem.is_single_machine and (broken := (np.diff(position) < 0) & (problem.job_before[1:] >= 0)).any():
        row, first = np.argwhere(broken)[0]
        job, index = instance.operations[first]
        order = f"its operation {index + 1} (number {first + 1}) comes before its operation {index} (number {first})"
        raise InputError(f"{subject(row)} breaks the route of job {show(job.name)}: {order}.")
    if problem.after:
        tails, heads = np.array(problem.after).T
        for row, k in np.argwhere((position[:, tails] > position[:, heads]) & is_listed[:, heads])[:1]:
            first, second = (f"{label(*instance.operations[n])} (number {n})" for n in (tails[k], heads[k]))
            raise InputError(f"{subject(row)} has {second} before {first}, which it must come after.")
    return rows, single


def checked_assignment(instance: Instance, problem: Problem, count: int, given: Any) -> Array:
    """Return a row for each of so many sequences. What is given is one for all of them, or one for each."""
    if given is None:
        return np.broadcast_to(np.int64(0), (count, problem.size))
    try:
        array = np.asarray(to_host(given))
    except (ValueError, TypeError):
        array = np.empty(0)
    if array.shape not in ((count, problem.size), (problem.size,)):
        each = f"An assignment needs an entry for each of the {problem.size} operations, in one row or one a sequence"
        raise InputError(f"{each}, but this has the shape {array.shape}.")
    if array.dtype.kind not in "iu" and array.size:
        raise InputError(f"An assignment must hold whole numbers, not {show(array.flat[0])} ({array.dtype}).")
    first = problem.choices[1]
    for *row, node in np.argwhere((array < 0) | (array >= np.diff(first)))[:1]:
        subject, choices = f"Assignment {row[0]}" if row else "The assignment", first[node + 1] - first[node]
        owner = f"{label(*instance.operations[node])} (number {node})"
        raise InputError(f"{subject} has {array[*row, node]} for {owner}, whose choices are 0 to {choices - 1}.")
    return np.broadcast_to(array.astype(np.int64), (count, problem.size))


def as_modes(problem: Problem, rows: Array, assignments: Array) -> Array:
    modes, first = problem.choices
    return modes[first[rows] + np.take_along_axis(assignments, rows, axis=1)] if problem.has_choices else rows


def from_names(instance: Instance, names: Sequence[str]) -> tuple[list[int], list[int]]:
    """Return the sequence in which a job's k-th mention is its k-th operation, and what JOB@MACHINE assigns."""
    plant, assignment = plant_of(instance), [0] * len(instance.operations)
    waiting: dict[str, list[int]] = {job.name: [] for job in instance.jobs}
    for number, (job, _) in reversed(list(enumerate(instance.operations))):
        waiting[job.name].append(number)
    sequence = []
    for place, entry in enumerate(names, 1):
        name, _, machine = (entry, "", "") if entry in waiting or "@" not in entry else entry.rpartition("@")
        if name not in waiting:
            raise InputError(
                f"Entry {place} of the sequence is {show(name)}, which is no job. {suggest(name, waiting)}"
            )
        if not waiting[name]:
            raise InputError(f"Entry {place} of the sequence names job {show(name)} more often than it has operations.")
        sequence.append(number := waiting[name].pop())
        if (choice := plant.choice_on(number, machine) if machine else 0) is None:
            advice = suggest(machine, (each.machine for each in plant.choices[number]))
            raise InputError(f"Entry {place} of the sequence is {show(entry)}, which cannot run there. {advice}")
        assignment[number] = choice
    for name, left in waiting.items():
        if left:
            raise InputError(f"The sequence leaves out {len(left)} of the operations of job {show(name)}.")
    return sequence, assignment
