"""A pool of people or tools in lanes: a row for each unit, with the times at which they get free, kept sorted.

A unit counts as busy all the time until then. On a list that is sorted by start, that loses nothing. Everything here
works with time running backwards too.
"""

from typing import Any

from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.compiling.lanes import Lanes, anyone, larger, load, own_cell, smaller, spread, store, where
from gpujit.kernels.shop.lanes.window import Rows, Use, Window


@device
def free_at(lanes: Lanes, window: Window, times: Array, use: Use, units: int) -> Any:
    if units > use.pool_size:
        return spread(lanes, times, window.shop.far)
    return load(lanes, times, window.first_unit + use.first_unit + units - 1)


@outlined
def _past_dips(
    lanes: Lanes, window: Window, rows: Rows, use: Use, units: int, begin: Any, end: Any, on: Any, backwards: int
) -> Any:
    dips, first, chance = window.shop.sharing.dips, use.first_dip + backwards * use.dips, begin
    cell = own_cell(lanes, use.cursor + backwards)
    k = rows.interval[cell]
    while k > 0 and anyone((begin - dips[first + k - 1].end) & on):
        k -= 1
    while k < use.dips and not anyone((begin - dips[first + k].end) & on):
        k += 1
    rows.interval[cell] = k
    while k < use.dips and anyone((dips[first + k].begin - end) & on):
        dip, k = dips[first + k], k + 1
        until = smaller(free_at(lanes, window, rows.times, use, units + dip.missing), dip.end)
        chance = where((dip.begin - end) & (larger(begin, dip.begin) - until), larger(chance, until), chance)
    return chance


@device
def first_chance(
    lanes: Lanes, window: Window, rows: Rows, use: Use, units: int, begin: Any, end: Any, on: Any, backwards: int
) -> Any:
    """`begin` if so many units are to be had from then to `end`; and else a time before which they are not."""
    chance = larger(begin, free_at(lanes, window, rows.times, use, units))
    if use.dips:
        chance = larger(chance, _past_dips(lanes, window, rows, use, units, begin, end, on, backwards))
    return where(on, chance, begin)


@device
def take(lanes: Lanes, window: Window, times: Array, use: Use, units: int, begin: Any, end: Any, on: Any) -> None:
    """Of the units that are free by `begin`, it takes those that got free last."""
    first, last = window.first_unit + use.first_unit, window.first_unit + use.first_unit + use.pool_size
    begin, end = where(on, begin, window.shop.far), where(on, end, 0 - window.shop.far)
    for row in range(first, last - units):
        own, above = load(lanes, times, row), load(lanes, times, row + units)
        store(lanes, times, row, where(begin - above, smaller(above, larger(own, end)), own))
    for row in range(max(first, last - units), last):
        store(lanes, times, row, larger(load(lanes, times, row), end))
