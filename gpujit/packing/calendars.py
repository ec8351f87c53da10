"""Machines' own hours and closures, as stretches of the shop's open time."""

import math
from fractions import Fraction

from gpujit.host.problem import Calendars, integers
from gpujit.kernels.jit import Array
from gpujit.kernels.single.timing import UNBOUNDED
from gpujit.model.hours import OpenTime
from gpujit.packing.terms import Terms

MOST_SPARE_WEEKS = 2000


def calendar_horizon(terms: Terms, begin: int, work: int) -> int:
    """Time enough after `begin` and all closures to do all the work in turn, on the machine that is open least."""
    plant, shop = terms.plant, terms.plant.shop
    calendars = {plant.hours[name] for name in plant.used}
    begin = max([begin, *(terms.moment(hours.closed[-1][1]) for hours in calendars if hours.closed)])
    weekly = [hours for hours in calendars if hours.has_hours]
    if not weekly:
        return begin + work
    week = shop.weekly if shop.has_hours else weekly[0].week
    stretch = max(Fraction(week) / hours.weekly for hours in weekly)
    # Any operation may have to wait for its machine's next long stretch.
    return begin + math.ceil(work * stretch) + terms.ticks(week) * (2 + min(len(plant.steps), MOST_SPARE_WEEKS))


def _stretches(terms: Terms, hours: OpenTime, horizon: int) -> Array:
    begin, end = (terms.plant.shop.clock(Fraction(time + terms.origin, terms.scale)) for time in (0, horizon))
    rows = [(terms.moment(opens), terms.moment(closes)) for opens, closes in hours.stretches(begin, math.ceil(end))]
    return integers([*rows[:-1], (rows[-1][0], UNBOUNDED)])


def calendars_of(terms: Terms, horizon: int) -> Calendars:
    plant = terms.plant
    shared = {hours: _stretches(terms, hours, horizon) for hours in {plant.hours[name] for name in plant.used}}
    pausable = [job.operations[index].pausable for job, index in plant.steps]
    return Calendars([shared[plant.hours[name]] for name in plant.used], integers(pausable).astype(bool))
