"""How many units of each pool or material are in use over time, and how many are there.

A material has a profile of its own. Several pools share one profile. Each has a field of bits in its numbers, with a
guard bit above it that is set in the supply. One subtraction then tests them all: a pool that is short borrows its
guard bit.
"""

from typing import Any, NamedTuple

from gpujit.kernels.compiling.jit import device, outlined

FAR = 1 << 59  # later than any time


class Level:
    """So many units from this time on. A profile's first level is at time 0, and its last is at FAR."""

    time: int
    units: int


class Profile:
    guards: int
    most: int  # the supply when everyone is there
    first: int  # of its levels in `used`
    last: int
    at_used: int  # the levels that were looked at last
    at_there: int
    reserved: int  # of a material, for the load at hand


class Profiles(NamedTuple):
    rows: Any
    used: Any
    there: Any


@device
def _level_at(levels: Any, k: int, time: int) -> int:
    while levels[k].time > time:
        k -= 1
    while levels[k + 1].time <= time:
        k += 1
    return k


@outlined
def first_room(profiles: Profiles, number: int, units: int, begin: int, length: int, closing: int) -> int:
    """Return the first time from `begin` on at which the units are free for so long, or else until `closing`."""
    row, used, there = profiles.rows[number], profiles.used, profiles.there
    row.at_used = k = _level_at(used, row.at_used, begin)
    row.at_there = j = _level_at(there, row.at_there, begin)
    time, end, guards = begin, min(begin + length, closing), row.guards
    while time < end:
        time = min(used[k + 1].time, there[j + 1].time)
        if (there[j].units - used[k].units - units) & guards != guards:
            begin, end = time, min(time + length, closing)
        k, j = k + int(used[k + 1].time == time), j + int(there[j + 1].time == time)
    return begin


@outlined
def first_stock(profiles: Profiles, number: int, units: int, begin: int) -> int:
    """Return the first time from `begin` on after which a material's stock is always so much, or FAR.

    What is there never falls, and what is used counts until just before FAR.
    """
    row, used, there = profiles.rows[number], profiles.used, profiles.there
    row.at_used = k = _level_at(used, row.at_used, begin)
    row.at_there = j = _level_at(there, row.at_there, begin)
    while used[k].time < FAR - 1:
        while there[j + 1].time <= used[k].time:
            j += 1
        while there[j].units < used[k].units + units and there[j + 1].time < used[k + 1].time:
            j += 1
            begin = there[j].time
        begin, k = used[k + 1].time if there[j].units < used[k].units + units else begin, k + 1
    return begin if begin < FAR - 1 else FAR


@device
def used_at_last(profiles: Profiles, number: int) -> int:
    last = profiles.rows[number].last
    return profiles.used[last - 2].units if profiles.used[last - 1].time == FAR - 1 else 0


@device
def _split(used: Any, row: Profile, k: int, time: int) -> int:
    """Return the level that begins at a time. If there is none, it is made."""
    k = _level_at(used, k, time)
    if used[k].time == time:
        return k
    for j in range(row.last, k - 1, -1):
        used[j + 1].time, used[j + 1].units = used[j].time, used[j].units
    used[k + 1].time, row.last = time, row.last + 1
    return k + 1


@device
def _merge(used: Any, row: Profile, k: int) -> None:
    if k > row.first and used[k].units == used[k - 1].units:
        for j in range(k, row.last):
            used[j].time, used[j].units = used[j + 1].time, used[j + 1].units
        row.last -= 1


@outlined
def take(profiles: Profiles, number: int, units: int, begin: int, end: int) -> None:
    """Use units for a time that is longer than 0. Negative units give them back."""
    row, used = profiles.rows[number], profiles.used
    first = _split(used, row, row.at_used, begin)
    last = _split(used, row, first, end)
    for k in range(first, last):
        used[k].units += units
    _merge(used, row, last)
    _merge(used, row, first)
    row.at_used = max(row.first, first - 1)
