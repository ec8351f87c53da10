"""Tabu search for the least maximum lateness, where every operation has an earliest and a latest start.

Only a critical path matters, and a move can be estimated from heads and tails
(Balas & Vazacopoulos 1998). That makes it far better than annealing at squeezing one job through a full shop.
"""

import numpy as np

from gpujit.host.search.auto.shop.orders import (
    BEGIN,
    END,
    GAINED,
    LEAST,
    STEP,
    TENURE,
    BlockMove,
    State,
    cell_of,
    critical_path,
    forbid_return,
    head_behind,
    is_tabu,
    link_all,
    list_block_moves,
    may_make_cycle,
    may_reach,
    new_search_state,
    relink,
    retime,
    shifted,
    tail_of,
    take_past,
)
from gpujit.kernels.chance import below
from gpujit.kernels.compiling.jit import Array, compiled, device, outlined
from gpujit.kernels.compiling.lanes import larger
from gpujit.kernels.compiling.references import refer
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.shop.network import Shop, machine_lag

BY_MODE = "machine", "duration", "row", "column", "own_setup", "closed_by_end"


@device
def _is_in_range(shop: Shop, state: State, node: int) -> bool:
    return node < shop.operations and state.place[node] < state.counts[END]


@outlined
def _latest(shop: Shop, state: State) -> int:
    """Return the operation at which a critical path ends or leaves the range: a random one of equals."""
    worst, begin, size = -shop.far, state.counts[BEGIN], state.counts[END] - state.counts[BEGIN]
    for k in range(begin, begin + size):
        worst = larger(worst, state.head[state.order[k]] + state.tail[state.order[k]])
    k = below(state.chance, size)
    while state.head[state.order[begin + k]] + state.tail[state.order[begin + k]] < worst:
        k = (k or size) - 1
    node = state.order[begin + k]
    while state.tail[node] > -state.closes[node]:
        a, b = state.after[node], shop.job_after[node]
        by_machine = _is_in_range(shop, state, a) and state.tail[node] == state.lag[a] + state.tail[a]
        by_job = _is_in_range(shop, state, b) and state.tail[node] == shop.duration[node] + state.tail[b]
        if not (by_machine or by_job):
            break
        node = a if by_machine and (not by_job or below(state.chance, 2) == 0) else b
    return node


@device
def _estimate(shop: Shop, state: State, move: BlockMove, cutoff: int) -> int:
    """Return the lateness through the operations that a move shifts; NO_MOVE if that is above the cutoff."""
    last = state.before[state.path[max(move.source, move.target)]]
    head, lateness = state.head[last], -NO_MOVE
    for place in range(abs(move.source - move.target) + 1):
        node = shifted(state, move, place)
        head, last = head_behind(shop, state, last, head, node), node
        lateness = max(lateness, head + tail_of(shop, state, node, -shop.far))
        if lateness > cutoff:
            return NO_MOVE
    after = state.after[state.path[min(move.source, move.target)]]
    return max(lateness, head + machine_lag(shop, last, after) + state.tail[after])


@device
def _eases_end(shop: Shop, state: State, old: int, new: int, at_finish: bool) -> bool:
    """Return whether a path gains if another operation stands at its very start or finish."""
    if at_finish:
        is_cut = state.tail[old] > -state.closes[old]
        return is_cut or state.closes[new] + shop.duration[new] > state.closes[old] + shop.duration[old]
    return state.head[old] > state.opens[old] or state.opens[new] < state.opens[old]


@device
def _choose(shop: Shop, state: State, length: int) -> tuple[int, int, int]:
    """Return the best allowed move to or from an end of a block of the path, or else any; and its estimate."""
    least, ties, chosen = NO_MOVE, 0, (0, 0)
    for k in range(list_block_moves(state, length)):
        move = state.moves[k]
        is_outer = (move.end == 0 or move.end == length - 1) and move.newcomer >= 0
        if is_outer and not _eases_end(shop, state, state.path[move.end], state.path[move.newcomer], move.end == 0):
            continue
        lateness = NO_MOVE if may_make_cycle(shop, state, move) else _estimate(shop, state, move, least)
        if lateness <= least and lateness < NO_MOVE:
            if lateness >= state.counts[LEAST] and is_tabu(state, move.source, move.target):
                lateness = NO_MOVE - 1
            if lateness <= least:
                ties, least = ties + 1 if lateness == least else 1, lateness
                chosen = (move.source, move.target) if below(state.chance, ties) == 0 else chosen
    return chosen[0], chosen[1], least


@device
def _choose_machine(shop: Shop, modes: Shop, state: State, length: int, least: int) -> tuple[int, int]:
    """Return the mode of an operation on the path, and the node behind which it goes, that beat `least`; or -1.

    The estimate is that of Mastrolilli & Gambardella (2000): the lateness through the operation in its new place.
    """
    chosen, ties = (-1, 0), 1
    for k in range(length):
        node = state.path[k]
        job_before, job_after, mode = shop.job_before[node], shop.job_after[node], modes.next_mode[state.mode[node]]
        ready = max(state.opens[node], state.head[job_before] + shop.duration[job_before])
        rest = max(-state.closes[node] - shop.duration[node], state.tail[job_after])
        while mode != state.mode[node]:
            duration, behind = modes.duration[mode], shop.operations + modes.machine[mode]
            tabu = max(state.tabu[cell_of(node, -1 - mode)], state.tabu[cell_of(node, node)]) > state.counts[STEP]
            while ready + duration + rest <= least and not may_reach(shop, state, job_after, behind):
                ahead = state.after[behind]
                head = max(ready, state.head[behind] + machine_lag(modes, state.mode[behind], mode))
                if head + duration + rest > least:
                    break
                lateness = head + max(duration + rest, machine_lag(modes, mode, state.mode[ahead]) + state.tail[ahead])
                if (
                    lateness <= least
                    and (ahead >= shop.operations or state.place[ahead] >= state.counts[BEGIN])
                    and (not tabu or lateness < state.counts[LEAST])
                    and not may_reach(shop, state, ahead, job_before)
                ):
                    ties, least = ties + 1 if lateness == least else 1, lateness
                    chosen = (mode, behind) if below(state.chance, ties) == 0 else chosen
                if not _is_in_range(shop, state, ahead):
                    break
                behind = ahead
            mode = modes.next_mode[mode]
    return chosen


@device
def _reassign(shop: Shop, modes: Shop, state: State, mode: int, behind: int, length: int) -> None:
    node = modes.operation[mode]
    state.tabu[cell_of(node, -1 - state.mode[node])] = (
        state.counts[STEP] + TENURE + below(state.chance, length + TENURE)
    )
    state.tabu[cell_of(node, node)] = state.counts[STEP] + 2 + below(state.chance, length)
    state.closes[node] += shop.duration[node] - modes.duration[mode]
    state.mode[node], shop.machine[node], shop.duration[node] = mode, modes.machine[mode], modes.duration[mode]
    shop.row[node], shop.column[node], shop.own_setup[node] = modes.row[mode], modes.column[mode], modes.own_setup[mode]
    ahead, start = state.after[behind], state.place[node]
    later = behind < shop.operations and state.place[behind] > start
    earlier = ahead < shop.operations and state.place[ahead] < start
    first, last = relink(
        shop, state, node, behind, state.place[behind] if later else state.place[ahead] if earlier else start
    )
    retime(shop, state, first, last)


@compiled
def _search(shop: Shop, modes: Shop, state: State, steps: int, patience: int) -> bool:
    counts = state.counts
    for _ in range(steps):
        counts[STEP] += 1
        latest = _latest(shop, state)
        if state.head[latest] + state.tail[latest] < counts[LEAST]:
            counts[LEAST], counts[GAINED] = state.head[latest] + state.tail[latest], counts[STEP]
            for k in range(counts[BEGIN], counts[END]):
                state.best[k] = state.mode[state.order[k]]
        if counts[LEAST] <= 0 or counts[STEP] - counts[GAINED] > patience:
            return True
        length = critical_path(shop, state, latest)
        source, target, least = _choose(shop, state, length)
        mode, behind = _choose_machine(shop, modes, state, length * (modes.modes > modes.operations), least)
        if mode >= 0:
            _reassign(shop, modes, state, mode, behind, length)
        elif source != target:
            forbid_return(state, source, target)
            first, last = take_past(shop, state, source, target)
            retime(shop, state, first, last)
        elif modes.modes == modes.operations:
            return True
    return False


class LatenessTabu:
    """One thread's search. Its score is the greatest lateness. In its own `shop`, each node has its present mode."""

    def __init__(self, shop: Shop, rng: np.random.Generator) -> None:
        self.modes = refer(shop)
        self.shop = refer(shop._replace(**{name: getattr(shop, name)[: shop.nodes].copy() for name in BY_MODE}))
        self.size, self.state = shop.operations, new_search_state(shop, rng)
        self.patience = self.steps = self.step_work = 0  # Work is in the annealers' unit.
        self.finished = True

    def restart(self, sequence: Array, opens: Array, closes: Array, patience: int) -> None:
        """The search finishes when all windows are met, or `patience` steps have brought no gain."""
        self.state.opens[: self.size], self.state.closes[: self.size] = opens, closes
        self.state.best[: self.size], self.state.counts[LEAST] = sequence, NO_MOVE
        self.state.counts[STEP] += 3 * TENURE  # Nothing is tabu any more.
        self.patience, self.finished = patience, False
        self._link(sequence)
        self.step_work = 100 + self.modes.modes // 4

    def narrow(self, begin: int, end: int) -> None:
        """After a restart: move only the operations at these places, for the lateness of the paths through them."""
        self.state.counts[BEGIN], self.state.counts[END] = begin, end
        self.step_work = 100 + self.modes.modes * (end - begin) // (3 * self.size)

    def _link(self, sequence: Array) -> None:
        modes, nodes = self.modes, self.modes.operation[sequence]
        mode = self.state.mode[: modes.nodes]
        mode[nodes], mode[self.size :] = sequence, np.arange(modes.modes, len(modes.operation))
        for name in BY_MODE:
            getattr(self.shop, name)[:] = getattr(modes, name)[mode]
        link_all(self.shop, self.state, nodes)

    def run(self, work: int) -> int:
        """Go on for about this much work, and return the number of steps."""
        before = self.state.counts.item(STEP)
        self.finished = self.finished or _search(
            self.shop, self.modes, self.state, 1 + work // self.step_work, self.patience
        )
        self.steps += (done := self.state.counts.item(STEP) - before)
        return done

    def best_times(self) -> tuple[Array, Array]:
        """Go back to the best orders, and return their heads and tails."""
        self._link(self.best)
        return self.state.head[: self.size], self.state.tail[: self.size]

    @property
    def best_score(self) -> int:
        return self.state.counts.item(LEAST)

    @property
    def best(self) -> Array:
        return self.state.best[: self.size].copy()
