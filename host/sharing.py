"""What operations share beyond their turns on a machine: pools of people and tools, loads, and unlimited machines."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array


class Pool(NamedTuple):
    """Resources whose units are alike to all that use it. Skills make pools overlap, and a need then uses several."""

    units: int
    times: Array  # from each of these on, the first of which is 0,
    there: Array  # so many are there
    busy_until: Array  # by unit, rising: with work that is under way
    is_exact: bool  # otherwise it allows less than the instance does


class Uses(NamedTuple):
    """By rising mode. All modes that may share a load list the same pools in turn."""

    mode: Array
    pool: Array
    units: Array
    once: Array  # more, for a whole load
    is_setup: Array
    is_kept: Array  # whether it counts during a pause


class Sharing(NamedTuple):
    """On a machine with a capacity, each choice has two modes: one begins a load, and its *twin* joins the one before.

    It joins if it comes straight after that load in the sequence, and fits.
    """

    pools: list[Pool]
    uses: Uses
    may_pause: bool
    is_unlimited: Array  # by machine, as are the next two
    capacity: Array  # 0 if it has none
    free: Array  # in its open time
    calendar: Array  # by mode, as are all others: of the problem's calendars, that of its work,
    setup_calendar: Array  # and that of its setup
    setup_from: Array
    size: Array
    share: Array  # of its machine, at the least
    group: Array  # Modes of one group may share a load; -1 for none.
    twin: Array  # itself, if it has none
    joins: Array
