"""What operations share beyond their turns on a machine: pools of people and tools, loads, and unlimited machines."""

from typing import NamedTuple

import numpy as np

from gpujit.kernels.compiling.jit import Array


def spread(counts: Array) -> tuple[Array, Array]:
    """For items that have so many rows each, return every row's item and its position among that item's rows."""
    items = np.arange(len(counts)).repeat(counts)
    return items, np.arange(len(items)) - (np.cumsum(counts) - counts)[items]


class Pool(NamedTuple):
    """Resources whose units are alike to all that use it. Skills make pools overlap, and a need then uses several."""

    units: int
    times: Array  # From each of these on, the first of which is 0,
    there: Array  # so many are there and not at work that is under way.
    is_exact: bool  # Otherwise it allows less than the instance does.


class Uses(NamedTuple):
    """What each list of needs takes from the pools, by the lists' rising numbers. Number 0 takes nothing."""

    needs: Array
    pool: Array
    units: Array
    kept: Array  # during a pause

    def of(self, needs: Array) -> tuple[Array, "Uses"]:
        """Return the rows of these lists in turn, and for each row the position of its list."""
        first = np.searchsorted(self.needs, needs)
        which, row = spread(np.searchsorted(self.needs, needs, "right") - first)
        return which, Uses(*(column[first[which] + row] for column in self))


class Duties(NamedTuple):
    """A *duty* says in which calendars an operation or a load works and is set up, and what its setup needs."""

    calendar: Array
    setup_calendar: Array
    setup_needs: Array
    together: Array  # for each two duties in ovens, which come first: that of a load with both, or -1


class Stocks(NamedTuple):
    """Materials, and what operations use and yield of them, in rows by rising operation."""

    supplies: list[Array]  # by material: times from 0 on, and how much has come from outside by each
    operation: Array
    material: Array
    used: Array
    yielded: Array


class Sharing(NamedTuple):
    pools: list[Pool]
    uses: Uses
    duties: Duties
    is_unlimited: Array  # by machine, as are the next three
    capacity: Array  # 0 if it has none
    free: Array  # from this time on
    load_needs: Array  # which count once for a load
    needs: Array  # by mode, as are all others
    duty: Array
    setup_from: Array
    size: Array
    group: Array  # Modes of one group may share a load; -1 for none.

    def shares(self, machine: Array) -> tuple[Array, Array, Uses]:
        """Return each mode's share of its machine; and rows of modes, with their work's uses as shares of pools."""
        share = np.where(self.group < 0, ~self.is_unlimited[machine], self.size / self.capacity[machine].clip(1))
        which, uses = self.uses.of(np.append(self.needs, self.load_needs[machine] * (self.group >= 0)))
        part = (
            np.append(np.ones(len(machine)), share)[which]
            / np.array([pool.units for pool in self.pools], float)[uses.pool]
        )
        return share, which % len(machine), uses._replace(units=uses.units * part, kept=uses.kept * part)


def only_unlimited(machine: Array, is_unlimited: Array) -> Sharing:
    """Return the sharing of modes on these machines, if there are no needs and no loads."""
    numbers, zeros = np.arange(len(is_unlimited)), np.zeros_like(machine)
    uses, duties = Uses(*np.zeros((4, 0), np.int64)), Duties(numbers, numbers, 0 * numbers, np.zeros((0, 0), np.int64))
    by_machine = {"capacity": 0 * numbers, "free": 0 * numbers, "load_needs": 0 * numbers}
    return Sharing(
        [],
        uses,
        duties,
        is_unlimited,
        **by_machine,
        needs=zeros,
        duty=machine,
        setup_from=zeros,
        size=zeros,
        group=zeros - 1,
    )
