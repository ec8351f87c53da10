"""Checks the sequences of a call, and sorts them into groups that one pricer can time together."""

import dataclasses
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpujit.errors import InputError
from gpujit.evaluation.past import pricer_for
from gpujit.evaluation.pricer import Pricer
from gpujit.host.features import FLEXIBLE_SHOP, Feature
from gpujit.host.timing.shop.flow import Flow
from gpujit.instance import Instance, plant_of
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import INFEASIBLE
from gpujit.model.subsets import without
from gpujit.packing.packed import Packed
from gpujit.packing.sequences import as_modes, checked, checked_assignment, to_host, with_assignment
from gpujit.schedule import Schedule

KEPT_SUBSETS = 32
SEPARABLE = FLEXIBLE_SHOP - {
    Feature.ASSEMBLIES, Feature.MAX_WAITS, Feature.POWERS, Feature.LINKS, Feature.MAKESPAN, Feature.IDLE,
    Feature.MACHINE_COSTS, Feature.LOTS,
}  # fmt: skip


class Group(NamedTuple):
    pricer: Pricer
    numbers: Array  # by the pricer's operation: its number in the instance
    rows: Array  # of the pricer's modes
    places: list[int]  # among the call's sequences
    assignments: Array  # as they were given

    def sequence(self, modes: Array) -> Array:
        return self.numbers[self.pricer.packed.whole.operation[modes]]

    def assignment(self, row: int, modes: Array) -> Array:
        assignment = self.assignments[row].copy()
        assignment[self.sequence(modes)] = self.pricer.packed.whole.choice[modes]
        return assignment


class Grouper:
    """Jobs that are left out cost nothing. So a partial sequence is a whole one of an instance without them.

    On a plain single machine no job bears on another's cost, and the instance's own pricer takes shorter sequences.
    """

    def __init__(self, packed: Packed) -> None:
        self.packed, self.pricer, instance = packed, pricer_for(packed), packed.instance
        self.is_plain = (
            packed.problem.is_single_machine and instance.now is None and not (instance.links or packed.scale.offset)
        )
        self.numbers, self._subset = np.arange(len(instance.operations)), lru_cache(KEPT_SUBSETS)(self._pricer_of)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.packed,)

    @cached_property
    def is_separable(self) -> bool:
        """Return whether jobs bear on each other only through the machines, and each can keep its rules when alone."""
        packed = self.packed
        if (
            packed.problem.beyond(SEPARABLE)
            or packed.scale.offset
            or packed.instance.now is not None
            or packed.instance.links
        ):
            return False
        return Flow(packed.engine.shop).time(np.empty(0, np.int64)) < INFEASIBLE

    @cached_property
    def _data(self) -> dict[str, Any]:
        return {**self.packed.instance.to_dict(), "now": self.packed.instance.now}

    def _pricer_of(self, numbers: tuple[int, ...]) -> Pricer:
        packed = self.packed
        if not numbers:
            return Pricer(Packed(Instance.from_arrays([0])))
        instance = Instance(without(self._data, set(self.numbers.tolist()) - set(numbers)), packed.instance.source)
        plant_of(instance).lot_grid = packed.plant.lot_grid
        return pricer_for(Packed(instance, packed.backend, packed.threads))

    def _partial_rows(self, given: Any) -> tuple[list[Array], bool]:
        """Partial sequences may differ in length."""
        instance, whole, given = self.packed.instance, self.packed.whole, to_host(given)
        if not isinstance(given, list | tuple) or not all(hasattr(row, "__len__") for row in given) or not given:
            rows, single = checked(instance, whole, given, True)
            return list(rows), single
        found = []
        for number, row in enumerate(given):
            try:
                rows, single = checked(instance, whole, row, True)
            except InputError as error:
                raise InputError(str(error).replace("The sequence", f"Sequence {number}")) from None
            if not single:
                raise InputError(f"Sequence {number} must be a list of operations' numbers, not of lists.")
            found.append(rows[0])
        return found, False

    def checked_rows(self, given: Any, assignment: Any, partial: bool, only_one: bool) -> tuple[Any, Array, bool]:
        """Return the sequences, an assignment for each, and whether one was given rather than several."""
        instance, whole = self.packed.instance, self.packed.whole
        given, assignment = with_assignment(given, assignment)
        rows, single = self._partial_rows(given) if partial else checked(instance, whole, given)
        chosen = checked_assignment(instance, whole, len(rows), assignment)
        if only_one and not single:
            raise InputError(f"Expected one sequence, not an array of {len(rows)}.")
        return rows, chosen, single

    def pricer_of(self, numbers: Array) -> Pricer:
        """Return the pricer of the instance with only these operations, which are in rising order."""
        return self.pricer if len(numbers) == len(self.numbers) else self._subset(tuple(numbers.tolist()))

    def groups(
        self, given: Any, assignment: Any, partial: bool, *, shortens: bool = True, only_one: bool = False
    ) -> tuple[list[Group], bool]:
        """Return the groups of the sequences, and whether only one was given.

        If it `shortens`, a plain single machine keeps its own pricer.
        """
        whole, (rows, chosen, single) = self.packed.whole, self.checked_rows(given, assignment, partial, only_one)
        if not partial:
            return [
                Group(self.pricer, self.numbers, as_modes(whole, rows, chosen), list(range(len(rows))), chosen)
            ], single
        places = dict[Any, list[int]]()
        for place, row in enumerate(rows):
            is_own = len(row) == whole.size or (shortens and self.is_plain)
            places.setdefault(len(row) if is_own else tuple(np.sort(row).tolist()), []).append(place)
        groups = []
        for key, own in places.items():
            pricer, numbers = (
                (self.pricer, self.numbers) if isinstance(key, int) else (self._subset(key), np.array(key, np.int64))
            )
            array = np.searchsorted(numbers, np.array([rows[place] for place in own]))
            groups.append(
                Group(pricer, numbers, as_modes(pricer.packed.whole, array, chosen[own][:, numbers]), own, chosen[own])
            )
        return groups, single

    def one(self, given: Any, assignment: Any, partial: bool, *, shortens: bool = False) -> Group:
        return self.groups(given, assignment, partial, shortens=shortens, only_one=True)[0][0]

    def schedule(self, given: Any, assignment: Any, partial: bool) -> Schedule:
        group, instance = self.one(given, assignment, partial), self.packed.instance
        if not group.rows.size:
            return Schedule((), 0, True, 0, {}, (), instance.calendar, instance)
        return dataclasses.replace(group.pricer.schedule(group.rows[0]), instance=instance)
