"""One thread's list, and what it costs.

Moves stay within a *window* of places. What comes before it is fixed. What comes after it is a cost on the window's
last steps, which `edges.py` sets. Costs are floats, and only steer: the exact score decides what is kept.
"""

from typing import Any, NamedTuple

import numpy as np

from gpujit.host.bounds.apart import heads_and_tails
from gpujit.host.building.profiles import FAR
from gpujit.host.building.serial import advance, ready_time, rewind
from gpujit.host.building.tables import NONE, Entry
from gpujit.host.building.turns import worked_by
from gpujit.host.costs import Fees, cost_rows
from gpujit.host.features import Feature
from gpujit.host.problem import LEFT_OUT, Problem, integers
from gpujit.host.timing.passes import Passes, TwoWays, delay
from gpujit.kernels.chance import new_state
from gpujit.kernels.compiling.jit import Array, device, outlined
from gpujit.kernels.compiling.references import refer, table

MIX, KEPT_RISES, PRICE_BITS = 64, 256, 62
# After a move, the rest of the list may stay as it is; or be justified (Valls, Ballestín & Quintanilla 2005); or each
# operation that is delayed takes the machine on which it then ends first.
# Or jobs of one step are left out where they have come to cost more than that, and perhaps others taken in.
PLAIN, JUSTIFY, ADAPT, SHED, REFILL = range(5)
STEEP, GENTLE = 2, 0.7  # for a makespan: the rates on jobs that end after the aim, and on all work; see `slope`
TIE = 1e-6  # typical rates times mean durations: a move that changes the cost by less is a tie
LOOK_BACK = (
    170  # In a long list, no gap is looked for before the start of what is one or two times so many places back.
)
LEAST_SPILL = 0.1  # typical rates; without it, a window wastes time that has no price yet
TOO_SOON = 4  # typical rates, for a unit by which the backward pass starts an operation before it could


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
    wish: int
    is_out: int
    mark: int


class Kind:
    """Of move; see `moves.py`."""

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


@device
def own_cost(walk: Walk, node: int, start: int, end: int, counts_early: bool) -> float:
    cost = 0.0
    for k in range(walk.steps[node].first_term, walk.steps[node + 1].first_term):
        late = (start if walk.terms[k].on_start else end) - walk.terms[k].time
        cost += late * (walk.after[k] if late >= 0 else walk.before[k] * counts_early)
        cost += walk.fee[k] if walk.has_payments and late > 0 else 0.0
    return cost


@device
def excess(walk: Walk, node: int) -> int:
    """Return by how much an operation misses its latest times."""
    forward, step = walk.passes.forward, walk.steps[node]
    own, operation = forward.placed[node], forward.shop.operations[node]
    waited = own.start - forward.placed[operation.before].first_lot_end
    late = max(0, own.start - step.latest_start) + max(0, own.end - step.latest_end)
    return 0 if own.is_out else late + max(0, waited - operation.max_wait) + own.lack


@device
def slope(walk: Walk, node: int, mode: int, end: int) -> float:
    """Return what guides the search, and is no part of the cost. Most moves leave a makespan or a fee as it is."""
    if walk.passes.forward.placed[node].is_out:
        return 0.0
    return (
        (walk.urgency[node] * end if walk.has_urgency and end <= walk.steps[node].fee_time else 0.0)
        + walk.gentle[mode]
        + walk.steep[node] * max(0, end + walk.steps[node].tail - walk.state[0].aim)
    )


@device
def _late_cost(walk: Walk, node: int) -> float:
    """Return the part of an operation's cost that no delay can lower."""
    own = walk.passes.forward.placed[node]
    if own.is_out:
        return walk.rejection[node]
    beyond = own.end - walk.steps[node].limit
    edge = beyond * (walk.loss[node] if beyond > 0 else walk.gain[node])
    edge += walk.spill[own.mode] * max(0, own.end - max(own.start, walk.state[0].cut))
    edge += slope(walk, node, own.mode, own.end) + (walk.processing[own.mode] if walk.has_payments else 0.0)
    missed, step = excess(walk, node), walk.steps[node]
    broken = walk.penalty[node] * missed + walk.rejection[node] * (step.job_last - step.job_first) if missed else 0.0
    return own_cost(walk, node, own.start, own.end, False) + broken + edge


@device
def _waiting_cost(walk: Walk, first: int, last: int) -> float:
    """Return what earliness, holding and links cost after the backward pass, and what that adds to lateness."""
    passes, forward, cost = walk.passes, walk.passes.forward, 0.0
    delay(passes, first, last)
    for place in range(first, last):
        node = forward.entries[place].node
        own, start = forward.placed[node], passes.start[node]
        if own.is_out:
            continue
        cost += own_cost(walk, node, start, passes.end[node], True) - own_cost(walk, node, own.start, own.end, False)
        cost += TOO_SOON * walk.rate * max(0, own.start - start)
        if walk.holding[node]:
            before = forward.placed[node - 1]
            cost += walk.holding[node] * max(0, start - passes.end[node - 1] + before.end - before.first_lot_end)
        for k in range(walk.steps[node].first_link, walk.steps[node + 1].first_link):
            link = walk.links[k]
            is_own = link.sign > 0 or not first <= walk.steps[link.other].place < last
            if is_own and not forward.entries[walk.steps[link.other].place].is_out:
                cost += walk.weight[k] * max(0, link.sign * (start - passes.start[link.other]) + link.length)
    return cost


@device
def _shop_cost(walk: Walk, first: int, last: int) -> float:
    """Return the costs of setups, of idle time and of the makespan."""
    passes, forward, shop, cost = walk.passes, walk.passes.forward, walk.passes.forward.shop, 0.0
    makespan = walk.makespan_floor
    for place in range(first, last):
        node = forward.entries[place].node
        own, machine = forward.placed[node], shop.modes[forward.placed[node].mode].machine
        if own.is_out:
            continue
        end = passes.end[node] if passes.waiting_pays else own.end
        makespan = max(makespan, end)
        if walk.has_machine_costs and own.leader == node:
            is_last = own.after == NONE and walk.idle_cost[machine] > 0
            idle = (worked_by(forward, machine, end) if is_last else 0) - own.work - own.setup
            cost += walk.setup_cost[machine] * own.setup + walk.idle_cost[machine] * idle
    return cost + walk.makespan_cost * makespan * (last == shop.size)


@device
def _is_delayed(walk: Walk, place: int) -> bool:
    """Return whether an entry's job or the last work on its machine keeps it from its present start."""
    forward, entry = walk.passes.forward, walk.passes.forward.entries[place]
    free = forward.placed[forward.near[forward.shop.modes[entry.mode].machine]].end
    return max(ready_time(forward, entry.node), free) > walk.steps[entry.node].start


@outlined
def _reconsider(walk: Walk, place: int, manner: int) -> int:
    """Place the next entry as `advance` does, and leave it out if that is cheaper and nothing depends on it."""
    forward, state, entry = walk.passes.forward, walk.state[0], walk.passes.forward.entries[place]
    step, was_out = walk.steps[entry.node], entry.is_out
    if not step.is_alone or was_out != step.is_out or (was_out and manner != REFILL):
        return advance(forward, state.last)
    entry.is_out, entry.is_new, state.high = 0, was_out, max(state.high, place + 1)
    lowest, own = advance(forward, state.last), forward.placed[entry.node]
    entry.is_new, cost = 0, own_cost(walk, entry.node, own.start, own.end, False) + walk.processing[own.mode]
    if cost <= walk.rejection[entry.node] and not excess(walk, entry.node):
        return lowest
    entry.is_out = 1
    rewind(forward, place)
    return min(lowest, advance(forward, state.last))


@outlined
def place_until(walk: Walk, last: int, allowed: float, manner: int) -> float:
    """Build on while lateness is not too far above the present schedule's. Return the most that it was above."""
    forward, state, most = walk.passes.forward, walk.state[0], 0.0
    while forward.count[0].placed < last and most <= allowed:
        place = forward.count[0].placed
        if manner == ADAPT and _is_delayed(walk, place):
            forward.entries[place].chooses, state.high = 1, max(state.high, place + 1)
        lowest = _reconsider(walk, place, manner) if manner >= SHED else advance(forward, state.last)
        count = forward.count[0].placed
        state.valid = min(state.valid, lowest)
        for place in range(max(lowest, state.first), count):
            walk.trial_sums[place + 1] = walk.trial_sums[place] + _late_cost(walk, forward.entries[place].node)
        if count >= state.moved:
            most = max(most, walk.trial_sums[count] - walk.sums[count])
    return most


@outlined
def trial_cost(walk: Walk) -> float:
    """Return the cost of the window, all of which has been placed."""
    first, last = walk.state[0].first, walk.state[0].last
    cost = walk.trial_sums[last] + (_waiting_cost(walk, first, last) if walk.passes.waiting_pays else 0.0)
    return cost + (_shop_cost(walk, first, last) if walk.has_machine_costs or walk.makespan_cost else 0.0)


@device
def copy_entry(source: Entry, target: Entry) -> None:
    target.node, target.mode, target.wish = source.node, source.mode, source.wish
    target.joins, target.chooses, target.is_out = source.joins, source.chooses, source.is_out


@outlined
def undo(walk: Walk) -> None:
    state = walk.state[0]
    for place in range(state.low, state.high):
        copy_entry(walk.present[place], walk.passes.forward.entries[place])
        walk.steps[walk.present[place].node].place = place


@outlined
def adopt(walk: Walk, cost: float) -> None:
    """Make the trial the present schedule, and perhaps the best. One that keeps the rules beats all that do not."""
    forward, state = walk.passes.forward, walk.state[0]
    state.culprit, state.valid, state.knows_holders, walk.costs[COST] = NONE, state.last, 0, cost
    for place in range(state.first, state.last):
        entry = forward.entries[place]
        own, step = forward.placed[entry.node], walk.steps[entry.node]
        entry.mode, entry.chooses, walk.sums[place + 1] = own.mode, 0, walk.trial_sums[place + 1]
        step.place, step.mode, step.start, step.wish, step.is_out = place, own.mode, own.start, entry.wish, own.is_out
        copy_entry(entry, walk.present[place])
        cost -= slope(walk, entry.node, own.mode, own.end)
        if excess(walk, entry.node) and (state.culprit == NONE or place <= state.pointer):
            state.culprit = entry.node
    start = FAR
    for place in range(state.last - 1, state.first - 1, -1):
        walk.first_start[place] = start = min(
            start, forward.placed[forward.placed[forward.entries[place].node].leader].setup_start
        )
    is_broken = int(state.culprit != NONE)
    if is_broken < state.best_is_broken or (is_broken == state.best_is_broken and cost < walk.costs[BEST_COST]):
        state.best_is_broken, walk.costs[BEST_COST] = is_broken, cost
        for place in range(state.first, state.last):
            node = forward.entries[place].node
            step = walk.steps[node]
            walk.best_mode[place], walk.best_start[node] = step.mode, LEFT_OUT if step.is_out else step.start


@outlined
def rebuild(walk: Walk) -> float:
    """Place the window anew, and return its cost."""
    forward, state = walk.passes.forward, walk.state[0]
    rewind(forward, min(state.first, state.valid))
    walk.trial_sums[state.first] = walk.sums[state.first] = 0.0
    while forward.count[0].placed < state.last:
        place = forward.count[0].placed
        if place >= 2 * LOOK_BACK:
            starts = (
                forward.placed[forward.stack[place - LOOK_BACK]].start,
                forward.placed[forward.stack[place - 2 * LOOK_BACK]].start,
            )
            forward.count[0].settled = min(starts[0], starts[1])
        place_until(walk, min(place + 16, state.last), np.inf, PLAIN)
    forward.count[0].settled = 0
    return trial_cost(walk)


def _rejection_shares(problem: Problem) -> Array:
    """A link's least cost is saved too. That is taken to be so whether or not its other job is left out."""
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
