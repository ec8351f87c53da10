"""What the builder works on. The plain classes here declare the rows of tables.

A *turn* is an operation, or a load of several, in its machine's order. The operation that is listed first *leads* it.
"""

from typing import Any, NamedTuple

from gpujit.host.building.profiles import Profiles
from gpujit.kernels.compiling.jit import Array

NONE = -1
ANOTHER = 2  # An entry that `chooses` so takes any mode but its own.
ALONE, WAITED_FOR, IF_READY = range(3)  # How an entry stands to the load of the entry before it, if it fits in that.


class Operation:
    before: int  # in its job; or a spare row, which ends at time 0
    wait: int
    max_wait: int
    release: int
    reach: int  # the most open time from its end to that of the steps that max_wait ties to it
    first_part: int  # in `parts` come the operations that it must wait for,
    last_part: int
    first_choice: int  # and in `choices` its modes
    last_choice: int
    lots_given: int  # see `Lots`
    lots_received: int
    lot_arrival: int
    first_amount: int  # of what it uses and yields
    last_amount: int


class Mode:
    """An operation on one of its machines. After these, each machine has one for the state that it begins in."""

    machine: int
    duration: int
    is_rigid: int  # whether it may not pause
    row: int  # The setup between two modes is at the first one's row plus the second one's column.
    column: int
    own_setup: int
    teardown: int  # With time running backwards, its own setup follows it.
    setup_from: int
    needs: int
    duty: int
    bulk: int  # its size in a load
    group: int  # Modes of one group may share a load. It is NONE for those that cannot.


class Machine:
    capacity: int
    is_unlimited: int
    load_needs: int


class Duty:
    """One row of `Duties`."""

    calendar: int
    setup_calendar: int
    setup_needs: int


class Hours:
    first_interval: int
    last_interval: int


class Use:
    profile: int
    units: int
    kept: int  # during a pause


class Amount:
    profile: int  # of a material
    used: int
    yielded: int


class Shop(NamedTuple):
    size: int
    machine_count: int
    horizon: int
    mean_duration: int
    lot_grid: int  # 0 without transfer lots
    has_materials: bool
    has_plain_trains: bool  # whether waits have limits, and no calendar or transfer lot changes how long a train takes
    operations: Any
    parts: Array
    choices: Array
    modes: Any
    machines: Any
    setups: Array
    duties: Any
    oven_duties: int
    together: Array
    hours: Any
    intervals: Any  # None without calendars
    first_use: Array  # by the number of some needs
    amounts: Any


class Entry:
    """An operation in the list."""

    node: int
    mode: int
    not_before: int  # a time for its start
    joins: int
    chooses: int  # whether it takes the mode that ends first, in place of its own
    is_out: int  # whether its job is rejected
    is_new: int  # whether it may fit before the `settled` time


class Placed:
    """An operation in the schedule. After these come each machine's beginning, and a spare row."""

    mode: int
    start: int
    end: int  # FAR while it is not placed
    first_lot_end: int  # Without transfer lots, this is its end.
    last_lot_start: int
    lack: int  # of material that never comes, as a time
    is_out: int  # Then its times only say where it is in the list.
    leader: int
    place: int  # in the list, of the first entry that was placed with it
    floor: int  # It must start no earlier, or its job's next step would wait too long.
    old_floor: int
    # The rest describes the turn that it leads.
    before: int
    after: int
    work: int
    unbroken: int
    room: int
    duty: int
    own_setup: int
    setup_from: int
    setup: int
    setup_start: int
    setup_end: int


class Count:
    placed: int  # entries
    work: int  # turns placed so far
    settled: int  # The caller knows that no other entry fits wholly before this time.


class Building(NamedTuple):
    shop: Shop
    fills_gaps: bool  # Otherwise each machine takes its operations in the list's order.
    entries: Any
    placed: Any
    stack: Array  # the operations that are placed, by place
    count: Any  # one row
    near: Array  # by machine: the turn at which to start looking
    interval: Array  # by calendar, the same
    uses: Any  # Its last rows add up the uses of the load at hand.
    first_sum: int
    profiles: Profiles
