"""Lays pools and loads out for the lanes."""

import numpy as np

from gpujit.host.features import Feature
from gpujit.host.problem import Problem, integers
from gpujit.host.sharing import Pool, Sharing
from gpujit.host.timing.lanes.costs import LaneScale
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.references import table
from gpujit.kernels.shop.lanes.window import Dip, LaneSharing, Sharer, Use


def dips_of(pool: Pool, spans: Array | None, horizon: int) -> Array:
    """Rows of (begin, end, units that are away); with a calendar's `spans`, only while that is open."""
    times = np.union1d(pool.times, [horizon] if spans is None else np.append(spans, horizon))
    times = times[times <= horizon]
    missing = pool.units - pool.there[np.searchsorted(pool.times, times[:-1], "right") - 1]
    if spans is not None:
        missing *= np.searchsorted(spans.ravel(), times[:-1], "right") & 1
    first = np.flatnonzero(np.diff(missing, prepend=-1))
    rows = np.column_stack([times[first], np.append(times[first[1:]], horizon), missing[first]])
    return rows[rows[:, 2] > 0]


def lane_sharing(problem: Problem, sharing: Sharing, scale: LaneScale, calendars: int) -> LaneSharing:
    given, count = sharing.uses, len(problem.operation)
    modes, uses = table(Sharer, count, scale.cell), table(Use, len(given.mode) + 1, scale.cell)[:-1]
    for name in ("calendar", "setup_calendar", "setup_from", "group", "twin", "joins"):
        modes[name] = getattr(sharing, name)
    modes.bulk, modes.room = sharing.size, sharing.capacity[problem.machine] - sharing.size
    modes.first_use, modes.first_setup_use, modes.last_use = (
        np.searchsorted(2 * given.mode + given.is_setup, 2 * np.arange(count) + k) for k in range(3)
    )
    rivals = (1 << problem.machine % 31) * ~sharing.is_unlimited[problem.machine]
    np.bitwise_or.at(rivals, given.mode, 1 << (len(problem.setups) + given.pool) % 31)
    modes.rivals, sizes = rivals, integers([pool.units for pool in sharing.pools])
    uses.first_unit, uses.pool_size = (np.cumsum(sizes) - sizes)[given.pool], sizes[given.pool]
    uses.units, uses.once = given.units, given.once

    calendar = np.where(given.is_setup, sharing.setup_calendar[given.mode], sharing.calendar[given.mode])
    kinds, kind = np.unique(
        given.pool * (calendars + 1) + np.where(given.is_kept, calendars, calendar), return_inverse=True
    )
    found = []
    for pool, number in zip(*np.divmod(kinds, calendars + 1), strict=True):
        spans = problem.calendars.stretches[number] if problem.calendars and number < calendars else None
        own = dips_of(sharing.pools[pool], spans, problem.horizon)
        found.append(np.vstack([own, own[::-1, [1, 0, 2]] * [-1, -1, 1]]))
    lengths, dips = integers(list(map(len, found))), table(Dip, 1 + sum(map(len, found)), scale.cell)
    dips.begin, dips.end, dips.missing = np.vstack([*found, [0, 0, 0]]).T
    uses.first_dip, uses.dips, uses.cursor = (
        (np.cumsum(lengths) - lengths)[kind],
        lengths[kind] // 2,
        calendars + 2 * kind,
    )
    is_plain = not (problem.calendars or problem.has_setups or problem.has(Feature.IDLE, Feature.MACHINE_COSTS))
    modes.is_plain = is_plain & (sharing.group < 0)
    modes.is_plain[given.mode[(uses.dips > 0) | (uses.once > 0) | (given.is_setup > 0) | (uses.units == 0)]] = 0
    most, has_loads = int((modes.first_setup_use - modes.first_use).max()), bool(sharing.capacity.any())
    return LaneSharing(modes, uses, dips, int(sizes.sum()), most, has_loads, calendars + 2 * len(kinds))
