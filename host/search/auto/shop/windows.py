"""The windows of one schedule: their memory, how they are filled, and how their new orders go back into the whole."""

import numpy as np

from gpujit.host.search.auto.shop.cutting import LEAST_LOSS, NEAR, Cutter, cut_windows
from gpujit.host.timing.lanes.costs import times_vary
from gpujit.host.timing.lanes.layout import Room, empty_windows
from gpujit.host.timing.lanes.two_pass import TwoPass
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.references import Stack, refer
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.shop.lanes.window import Rows, start_row


def _most_in(counts: Array, operations: int) -> int:
    return int(np.sort(counts)[-operations:].sum())


class Windows:
    """Room for `count` windows of up to `width` operations of one schedule."""

    def __init__(self, timing: TwoPass, width: int, count: int, rng: np.random.Generator, hinges: int = 1) -> None:
        """An edge's cost can have so many `hinges`."""
        model, whole, size = timing.model, timing.whole, timing.size
        machines, (_, parts, assemblies) = model.shop.machine_count, model.ties
        lag_ends = np.column_stack([whole.lags.x, whole.lags.y]).ravel() % start_row(whole, 0)
        ties, lags = _most_in(parts + assemblies, width), _most_in(np.bincount(lag_ends, minlength=size), width)
        terms = _most_in(np.diff(model.first_term), width) + lags + machines + 1
        room = Room(width, ties + 1, hinges * (width + ties + 3 * machines + 2), terms, lags)
        flags = {"waiting_pays": not model.problem.is_regular, "keeps_starts": times_vary(model.problem)}
        self.all = empty_windows(model.shop, room, count, **flags)
        self.all.chance[:, 0] = rng.integers(0, 1 << 63, count, dtype=np.uint64)
        self.stack, self.timing = Stack(self.all, count), timing
        if width == size:
            self._copy_shop()
        scratch = whole.own_times, whole.own_setup, whole.own_free, whole.own_family, whole.own_interval
        self.cutter = refer(
            Cutter(
                whole=timing.stack,
                first_term=model.first_term,
                first_lag=np.searchsorted(np.sort(lag_ends), np.arange(size + 1)),
                lags=np.argsort(lag_ends, kind="stable"),
                soonest=Rows(*map(np.zeros_like, scratch)),
                price=np.zeros(size + 1, np.int64),
                by_machine=np.zeros(size, np.int64),
                near=max(1, int(NEAR * model.problem.mean_duration)),
                cause=np.zeros(size, np.int64),
                last=np.zeros(machines, np.int64),
                next=np.zeros(machines, np.int64),
                least_loss=np.zeros(1, np.int64),
            )
        )

    def _copy_shop(self) -> None:
        """A window that is the whole shop has no edges, so it needs no cutting, and no compiling of that."""
        whole, own, problem = self.timing.whole, self.all, self.timing.model.problem
        own.state[:], own.operations[:], own.edges[:], own.exits[:] = (
            whole.state,
            whole.operations,
            whole.edges,
            whole.exits,
        )
        own.ties[:, : len(whole.ties)] = whole.ties
        if not own.keeps_starts:
            own.operations.lead += problem.duration[problem.job_after] * (problem.job_after >= 0)
        self._copy_costs()

    def _copy_costs(self) -> None:
        whole, own = self.timing.whole, self.all
        own.lags[:, : len(whole.lags)] = whole.lags
        for name in ("terms", "edge_terms"):
            terms = getattr(whole, name).view(np.ndarray)
            terms = terms[terms["before"] | terms["after"] != 0]
            terms["row"] += (own.first_handover - whole.first_handover) * (terms["row"] >= whole.first_handover)
            getattr(own, name)[:, : len(terms)], own.state[name] = terms, len(terms)

    def cut(self, firsts: Array, lasts: Array, heat: int, caution: float = 1) -> None:
        """Fill the windows from these ranges of places. `caution` multiplies the least that a delay outside costs."""
        timing = self.timing
        if self.all.capacity < timing.size:
            self.cutter.least_loss[0] = LEAST_LOSS * caution * timing.model.scale.rate
            cut_windows(self.cutter, self.stack, firsts, lasts, heat)
            return
        if timing.model.problem.has_hard_rules:  # Their penalties change.
            self._copy_costs()
        state, trial = self.all.state.view(np.ndarray), self.all.trial.view(np.ndarray)[:, :-1]
        state["heat"], state["best_cost"] = heat, NO_MOVE
        trial["operation"], trial["mode"] = timing.whole.order, timing.sequence

    def stitched(self, firsts: Array) -> Array:
        """Return the whole sequence with the windows' orders. Of windows with the same range, the cheapest counts."""
        sequence, states = self.timing.sequence, self.all.state.view(np.ndarray)[: len(firsts), 0]
        modes = self.all.placed.view(np.ndarray)["mode"]
        for k in np.argsort(states["cost"], kind="stable")[::-1]:
            order = self.all.order[k, : states["length"][k]]
            sequence[firsts[k] : firsts[k] + len(order)] = modes[k, order]
        return sequence
