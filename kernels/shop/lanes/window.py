"""What the lanes work on.

A schedule is one list of operations, sorted by time. A *window* is a range of places in that list, cut out as a small
shop whose edges pay for what they do to the rest. The whole shop is a window too. The plain classes here declare the
rows of tables.
"""

from typing import Any, NamedTuple

from gpujit.kernels.compiling.jit import Array, device

KEY_BITS = 8  # A key is an operation's start plus its end, with so many more bits.
MOST_SENT = 49  # One move takes fewer operations elsewhere.
MIX = 64  # places in the lottery of kinds of move
QUANTILES, QUANTILE_BITS = 1024, 8


class Mode:
    """An operation on one of its machines."""

    operation: int  # in the whole shop
    machine: int
    duration: int
    family: int
    setups: int  # where those into its family begin, by the family before
    own_setup: int
    unbroken: int  # the open time that it needs in one piece
    processing_cost: int


class Machine:
    families: int  # with one for its start, which comes last
    first_interval: int
    last_interval: int
    idle_cost: int
    setup_cost: int
    is_unlimited: int


class LaneShop(NamedTuple):
    """What all windows of a shop share."""

    far: int  # later than any time
    machine_count: int
    has_setups: bool
    has_assemblies: bool
    has_max_waits: bool
    has_machine_costs: bool
    modes: Any
    choices: Array  # the modes, by operation
    machines: Any
    intervals: Any  # None without calendars
    setups: Array
    quantiles: Array  # of the exponential distribution, so that annealing needs no floats


class Operation:
    """An operation's rules. Other operations go by their number in the window, whose capacity stands for none."""

    before: int  # in the job
    after: int
    wait: int  # at least, since the end of `before`
    max_wait: int
    lead: int  # from its end to the time that is kept of `after`
    earliest: int  # start
    target: int  # the latest end at which its own cost is least
    job: int
    first_choice: int
    choices: int
    first_tie: int  # in `ties` come the parts that it waits for, and then the assemblies that wait for it
    parts: int
    assemblies: int


class Edge:
    """A machine at the window's two ends, in its own open time."""

    free: int
    family: int
    limit: int  # by which the setup for what follows should be over
    setups: int  # into what follows


class Term:
    """The cost `(x - time) * (before if x < time else after)`, where x is a row of times."""

    row: int
    time: int
    before: int
    after: int


class Lag:
    """The cost `weight * max(0, x + length - y)`."""

    x: int
    y: int
    length: int
    weight: int


class Step:
    """An operation's turn in some lanes."""

    operation: int
    mode: int
    lanes: int  # a bit for each
    is_move: int


class Placed:
    """An operation in the present schedule."""

    key: int
    reach: int  # from its key to that of its start or its end
    place: int
    mode: int
    before: int  # on the machine
    after: int
    moving: int  # the lanes in which it moves


class Kind:
    """A kind of move; see `proposals.py`."""

    number: int
    action: int
    manner: int
    stride: int  # of eight, so often a pass goes one operation further
    pressed: int  # whether it picks an operation that delays, or is delayed by, its neighbour


class Sent:
    """An operation that a move takes elsewhere."""

    operation: int
    mode: int
    key: int
    place: int
    rank: int  # among those that are sent to that place


class Move:
    kind: int
    count: int  # of operations sent
    low: int  # the places that it touches
    high: int
    job: int
    other_job: int
    machines: int  # a bit for each that it touches, modulo 64
    change: int  # in the cost
    margin: int  # by which it passes the annealing test


class State:
    length: int  # of the order
    edge_terms: int  # the lengths of the tables
    terms: int
    lags: int
    exits: int
    pressed: int
    steps: int
    makespan_target: int  # ending sooner costs more in earliness than it saves
    heat: int
    cost: int
    best_cost: int


class Rows(NamedTuple):
    """Memory for timing. `times` has the rows that the functions below name, and the others go by machine."""

    times: Array
    setup: Array  # by operation
    free: Array
    family: Array
    interval: Array  # the last one that was looked at


class Window(NamedTuple):
    shop: LaneShop
    capacity: int  # in operations
    waiting_pays: bool  # otherwise everything starts as early as it can
    keeps_starts: bool  # otherwise a start is the end less a constant
    first_start: int  # rows of times; see below
    first_soonest: int
    first_handover: int
    # What a cut fills in:
    state: Any  # one row
    operations: Any
    ties: Array
    edges: Any
    edge_terms: Any  # priced at the earliest times
    terms: Any  # priced at the final times
    lags: Any
    exits: Array  # the operations whose ends make the makespan
    mix: Any
    chance: Array
    # The present schedule, and the best:
    trial: Any  # steps for one lane
    order: Array
    keys: Array  # by place
    placed: Any
    best: Array  # modes, in order
    gains: Array  # by kind of move,
    work: Array  # and what it has taken, in steps
    # Scratch:
    pressed: Array  # operations whose machine holds them up
    marks: Array  # by row of times
    moves: Any
    sent: Any
    slots: Array
    steps: Any
    costs: Array  # one row
    times: Array  # from here on, two sets of `Rows`: for all lanes and for one
    setup: Array
    free: Array
    family: Array
    interval: Array
    own_times: Array
    own_setup: Array
    own_free: Array
    own_family: Array
    own_interval: Array


@device
def rows_for_all(window: Window) -> Rows:
    return Rows(window.times, window.setup, window.free, window.family, window.interval)


@device
def rows_for_one(window: Window) -> Rows:
    return Rows(window.own_times, window.own_setup, window.own_free, window.own_family, window.own_interval)


@device
def start_row(window: Window, operation: Any) -> Any:
    """Return the row of an operation's start.

    Its own number is that of its end, and of its start unless those are kept.
    """
    return window.first_start + operation


@device
def soonest_row(window: Window, operation: int) -> int:
    """Return the row of an operation's earliest end. Only limits on waits need that kept."""
    return window.first_soonest + operation


@device
def handover_row(window: Window, machine: Any) -> Any:
    """Return the row of the earliest time at which a machine could be set up for what follows the window."""
    return window.first_handover + machine


@device
def last_end_row(window: Window, machine: Any) -> Any:
    return handover_row(window, window.shop.machine_count + machine)


@device
def busy_row(window: Window) -> int:
    """Return the row of what work and setups save in the cost of idle time, less what the setups cost."""
    return last_end_row(window, window.shop.machine_count)


@device
def makespan_row(window: Window) -> int:
    return busy_row(window) + 1
