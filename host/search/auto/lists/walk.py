"""One thread's list, with the tables by which it is costed.

Moves stay within a *window* of places. What comes before it is fixed. What comes after it is a cost on the window's
last steps, which `edges.py` sets.
"""

from typing import Any, NamedTuple

import numpy as np

from gpujit.host.bounds.apart import heads_and_tails
from gpujit.host.building.tables import Entry
from gpujit.host.costs import Fees, cost_rows
from gpujit.host.features import Feature
from gpujit.host.problem import Problem, integers
from gpujit.host.timing.passes import Passes, TwoWays
from gpujit.kernels.chance import new_state
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.references import refer, table

MIX, KEPT_RISES, PRICE_BITS = 64, 256, 62
# After a move, the rest of the list may stay as it is; or be justified (Valls, Ballestín & Quintanilla 2005); or each
# operation that is delayed takes the machine on which it then ends first.
# Or jobs of one step are left out where they have come to cost more than that, and perhaps others taken in.
PLAIN, JUSTIFY, ADAPT, SHED, REFILL = range(5)
STEEP, GENTLE = 2, 0.7  # for a makespan: the rates on jobs that end after the aim, and on all work; see `slope`
TIE = 1e-6  # typical rates times mean durations: a move that changes the cost by less is a tie
LEAST_SPILL = 0.1  # typical rates; without it, a window wastes time that has no price yet


class Term:
    """A cost on a start or an end, with the rates `before` and `after` its time, and a `fee` for being after it."""

    time: int
    on_start: int


class Link:
    """The cost `weight * max(0, its own start + length - the other's start)`, or with a `sign` of -1 the reverse."""

    other: int
    length: int
    sign: int


class Step:
    """An operation's rules, and where it is in the present schedule."""

    first_term: int
    first_link: int
    latest_start: int
    latest_end: int
    job_first: int  # the operations of its job
    job_last: int
    is_optional: int
    is_alone: int  # whether it is also a whole job, which waits for none and for which none waits
    fee_time: int  # the end by which it escapes all its late fees; or FAR
    due: int  # when it would end if its job were just on time
    limit: int  # the end by which it holds up nothing behind the window
    tail: int  # the longest path from its end
    holder: int  # the rival that it has waited for, if a delay of its own has a price; or NONE
    place: int
    mode: int
    start: int
    not_before: int
    is_out: int
    mark: int


class Kind:
    """A kind of move; see `moves.py`."""

    manner: int
    action: int
    is_pressed: int  # whether it takes an operation past its holder
    stride: int  # It goes past so many rivals at most.


class State:
    first: int  # the window
    last: int
    cut: int  # the time from which work in it delays what is behind it
    low: int  # the places that the move at hand has changed
    high: int
    moved: int  # `high`, before the builder has changed any
    valid: int  # So many entries are placed as in the present schedule.
    pointer: int  # the place around which moves are made
    stamp: int
    culprit: int  # an operation that misses a hard rule, or NONE
    best_is_broken: int
    rises: int
    aim: int  # for the makespan
    knows_holders: int


COST, BEST_COST, MARGIN = range(3)


class Walk(NamedTuple):
    passes: Passes
    operation: Array  # by mode, as are the next three
    machine_bit: Array
    pool_bits: Array
    share: Array  # of its pools or its oven
    steps: Any
    terms: Any
    before: Array  # by term
    after: Array
    fee: Array
    links: Any
    weight: Array  # by link
    holding: Array  # by operation, as are all up to `steep`
    rejection: Array  # its share of the cost of leaving its job out
    worth: Array  # what giving its job up costs for a unit of its work; -1 if that cannot be done
    urgency: Array  # a tiny rate on its end, which keeps what is on time in the order of its due dates
    penalty: Array
    gain: Array  # for ending before its limit
    loss: Array
    steep: Array  # for a path through it that is longer than the aim
    processing: Array  # by mode
    gentle: Array  # by mode: a charge on its work
    spill: Array  # by mode: for its work after the cut
    idle_cost: Array  # by machine
    setup_cost: Array
    has_rejection: bool
    has_urgency: bool
    has_payments: bool  # whether there are late fees or processing costs
    has_machine_costs: bool
    makespan_cost: float
    makespan_floor: int
    rate: float  # a typical one
    least_spill: float
    mean_duration: int
    state: Any  # one row
    costs: Array
    present: Any  # entries
    spare: Any
    queue: Array
    best_mode: Array  # by place
    best_start: Array  # by operation
    sums: Array  # by place: what the entries before it cost for being late,
    trial_sums: Array  # and the same after the move at hand
    first_start: Array  # by place: of the entries from there on
    price: Array
    bit_price: Array
    mix: Any
    gains: Array  # by kind of move
    work: Array
    rises: Array  # the latest in cost
    chance: Array


def _rejection_shares(problem: Problem) -> Array:
    """Return each operation's share of what rejecting its job costs.

    A link's least cost is saved too. That is taken to be so whether or not its other job is left out.
    """
    if not problem.rejection:
        return np.zeros(problem.size)
    _, costs, links = problem.rejection
    ends = problem.job[links[:, :2]]
    saved = np.bincount(ends.ravel(), (links[:, 2] / (1 + (ends[:, 0] == ends[:, 1]))).repeat(2), len(costs))
    return ((costs - saved) / np.bincount(problem.job))[problem.job]


def _on_time_ends(problem: Problem) -> Array:
    work, last = np.cumsum(problem.first_duration), np.flatnonzero(problem.job_after < 0)[problem.job]
    by_deadline = problem.latest_end[last].clip(0, problem.horizon) - work[last] + work
    return integers(np.minimum(problem.dues.closes, by_deadline))


def new_walk(ways: TwoWays, rng: np.random.Generator, fills_gaps: bool) -> Walk:
    problem, size, layout = ways.linear, ways.linear.size, ways.forward
    fees = problem.fees or Fees(*np.zeros((3, 0), np.int64))
    costs = problem.priced.plus(cost_rows(fees.owner, fees.time, 0, 0, 0))
    fee = np.append(0.0 * problem.priced.time, fees.amount)[order := np.argsort(costs.owner, kind="stable")]
    costs, rejection = costs.where(order), _rejection_shares(problem)
    terms, steps, rates = table(Term, len(costs.time)), table(Step, size + 1), problem.machine_rates
    terms.time, terms.on_start = costs.time, costs.on_start
    tail, head, length, weight = integers(problem.lags).reshape(-1, 4).T
    order, links = np.argsort(owners := np.append(tail, head), kind="stable"), table(Link, 2 * len(tail))
    links.other, links.length, links.sign = (
        np.append(head, tail)[order],
        np.tile(length, 2)[order],
        np.where(order < len(tail), 1, -1),
    )
    steps.first_term, steps.first_link = (
        np.searchsorted(each, np.arange(size + 1)) for each in (costs.owner, owners[order])
    )
    own = steps[:size]
    own.latest_start, own.latest_end = problem.latest_start, np.minimum(problem.latest_end, problem.horizon)
    own.job_first, own.job_last = (np.searchsorted(problem.job, problem.job + k) for k in (0, 1))
    steepest = np.bincount(
        costs.owner, np.maximum(abs(costs.before), abs(costs.after)) + fee / problem.mean_duration, size
    )
    own.is_optional = problem.rejection.is_optional[problem.job] if problem.rejection else 0
    own.is_alone = (
        own.is_optional * (own.job_last == own.job_first + 1) * np.isin(np.arange(size), problem.after, invert=True)
    )
    own.fee_time, own.due = ways.fee_times[:, 0], _on_time_ends(problem)
    once = max(rejection.max(), rates.processing.max()) / problem.mean_duration
    others = max(1, once, problem.makespan_cost, problem.idle_cost, rates.setup.max(), problem.holding.max(), *weight)
    rate = float(np.median(steepest[steepest > 0]) if steepest.any() else others)
    share, users, uses = layout.sharing.shares(problem.machine)
    takes_turns, share = share > 0, share * (share < 1)
    np.maximum.at(share, users, uses.units)
    own.tail = heads_and_tails(problem)[1] if problem.makespan_cost else 0
    lanes = min(len(problem.setups), problem.job.item(-1) + 1)
    gentle = GENTLE * problem.makespan_cost / lanes * problem.duration * problem.has_choices
    is_last, stakes = problem.job_after < 0, np.bincount(problem.job[fees.owner], fees.amount, problem.job[-1] + 1)
    stakes = np.where(
        own.is_optional[is_last], np.bincount(problem.job, rejection).clip(0), np.where(stakes, stakes, -1)
    )
    worth = stakes / np.bincount(problem.job, problem.first_duration).clip(1)
    has_urgency = problem.has(Feature.LATE_FEES, Feature.REJECTION) and bool(is_last.all())
    return refer(
        Walk(
            passes=ways.passes(fills_gaps=fills_gaps),
            operation=problem.operation,
            machine_bit=(1 << (PRICE_BITS - 1 - problem.machine % PRICE_BITS)) * takes_turns,
            pool_bits=layout.pool_bits,
            share=share,
            steps=steps,
            terms=terms,
            before=costs.before.astype(float),
            after=costs.after.astype(float),
            fee=fee,
            has_payments=bool(problem.fees or rates.processing.any()),
            rejection=rejection,
            urgency=TIE
            * rate
            / size**2
            * has_urgency
            * problem.first_duration
            / problem.mean_duration
            * np.argsort(np.argsort(-own.due))
            / size,
            processing=rates.processing.astype(float),
            queue=np.zeros(size, np.int64),
            links=links,
            weight=np.tile(weight, 2)[order].astype(float),
            holding=problem.holding.astype(float),
            **{name: np.zeros(size) for name in ("penalty", "gain", "loss")},
            steep=STEEP * problem.makespan_cost * is_last / is_last.sum() ** 0.5,
            gentle=gentle,
            spill=np.zeros(len(problem.operation)),
            idle_cost=rates.idle.astype(float),
            setup_cost=rates.setup.astype(float),
            has_rejection=bool(problem.rejection),
            worth=worth[problem.job],
            has_urgency=has_urgency,
            has_machine_costs=bool(problem.idle_cost or problem.machine_costs),
            makespan_cost=float(problem.makespan_cost),
            makespan_floor=problem.makespan_floor,
            rate=rate,
            least_spill=LEAST_SPILL * rate,
            mean_duration=problem.mean_duration,
            state=table(State, 1),
            costs=np.zeros(3),
            present=table(Entry, size + 1),
            spare=table(Entry, size + 1),
            first_start=np.zeros(size + 1, np.int64),
            best_mode=np.zeros(size, np.int64),
            best_start=np.zeros(size, np.int64),
            **{name: np.zeros(size + 1) for name in ("sums", "trial_sums", "price")},
            bit_price=np.zeros(PRICE_BITS),
            mix=table(Kind, MIX),
            gains=np.zeros(MIX),
            work=np.zeros(MIX),
            rises=np.zeros(KEPT_RISES),
            chance=new_state(rng),
        )
    )
