"""Machines' own hours and closures, as stretches of the shop's open time."""

import math
from fractions import Fraction

import numpy as np

from gpujit.host.problem import Calendars, integers
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED
from gpujit.model.hours import OpenTime
from gpujit.model.numbers import whole
from gpujit.packing.terms import Terms

MOST_SPARE_WEEKS = 2000


def _regular_from(terms: Terms, hours: OpenTime) -> int:
    """Return the time from which a calendar repeats.

    From then on all of a machine's weeks are alike in the shop's time, which other machines' overtime adds to.
    """
    return max(0, terms.moment(max(hours.last_exception, terms.plant.shop.last_exception)))


def calendar_horizon(terms: Terms, listed: list[OpenTime], begin: int, work: int) -> int:
    """Return a time after `begin` and all closures by which the least open machine could do all the work."""
    shop, calendars = terms.plant.shop, {*listed, *terms.plant.staff.hours.values()}
    begin = max([begin, *(_regular_from(terms, hours) for hours in calendars)])
    weekly = [hours for hours in calendars if hours.has_hours]
    if not weekly:
        return begin + work
    week = shop.weekly if shop.has_hours else weekly[0].week
    stretch = max(Fraction(week) / hours.weekly for hours in weekly)
    # Any operation may have to wait for its machine's next long stretch.
    return begin + math.ceil(work * stretch) + terms.ticks(week) * (2 + min(len(terms.steps), MOST_SPARE_WEEKS))


def _listed(terms: Terms, hours: OpenTime, until: int) -> Array:
    shop, scale = terms.plant.shop, terms.scale
    begin, end = (shop.clock(whole(Fraction(time + terms.origin, scale))) for time in (0, until))
    return integers([(terms.moment(a), terms.moment(b)) for a, b in hours.stretches(begin, math.ceil(end))])


def stretches_of(terms: Terms, hours: OpenTime, horizon: int) -> Array:
    """Return each calendar's open intervals up to the horizon.

    The horizon can be decades away. So the first regular week is repeated.
    """
    shop = terms.plant.shop
    week = terms.ticks(shop.weekly if shop.has_hours else hours.week)
    regular = week + _regular_from(terms, hours)
    if not hours.has_hours or horizon < regular + 3 * week:
        rows = _listed(terms, hours, horizon)
    else:
        rows = _listed(terms, hours, regular + 3 * week)
        once, weekly = rows[rows[:, 0] < regular], rows[(rows[:, 0] >= regular) & (rows[:, 0] < regular + week)]
        shifts = week * np.arange((horizon - regular) // week + 1)
        rows = np.concatenate([once, (weekly + shifts[:, None, None]).reshape(-1, 2)])
        rows = rows[: np.searchsorted(rows[:, 0], horizon)]
    if hours.has_hours or not len(rows):
        return np.vstack([rows, [max(horizon, rows.max(initial=0)) + 1, UNBOUNDED]])
    rows[-1, 1] = UNBOUNDED
    return rows


def calendars_of(terms: Terms, listed: list[OpenTime], horizon: int) -> Calendars:
    shared = {hours: stretches_of(terms, hours, horizon) for hours in set(listed)}
    pausable = [job.operations[index].pausable for job, index in terms.steps]
    return Calendars([shared[hours] for hours in listed], integers(pausable).astype(bool))
