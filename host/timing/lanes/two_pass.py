"""The two-pass timing of a whole shop. It takes time in proportion to the operations, and keeps to calendars."""

from functools import cached_property
from typing import Any

import numpy as np

from gpujit.host.costs import HARD
from gpujit.host.features import FLEXIBLE_SHOP, Feature
from gpujit.host.problem import Problem, integers
from gpujit.host.timing.lanes.costs import hinges_of, lane_scale, last_end_worth_waiting_for, targets_of
from gpujit.host.timing.lanes.layout import Room, empty_windows, lane_shop
from gpujit.host.timing.shop.network import with_secants
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.references import Stack, refer
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.shop.lanes.annealing import anneal_windows
from gpujit.kernels.shop.lanes.window import Window, handover_row, last_end_row, makespan_row, start_row

IN_LANES = FLEXIBLE_SHOP | {Feature.CALENDARS, Feature.PAUSED_LOTS, Feature.UNLIMITED}
SECANT_RATIO = 2.0  # Lanes pay for every hinge, so they get fewer secants of a power than the flow does.
PENALTY, MOST_PENALTY = 16, 1000  # for a unit of time past a hard rule, in typical rates


class LaneModel:
    """What all two-pass timings of a problem share."""

    def __init__(self, problem: Problem, *, wide: bool = False) -> None:
        self.problem = problem = with_secants(problem, SECANT_RATIO)
        self.hinges = hinges_of(problem)
        self.scale = lane_scale(problem, self.hinges, wide)
        self.shop = refer(lane_shop(problem, self.scale))
        self.targets, self.earliness = targets_of(problem, self.hinges, self.scale.far)
        self.first_term = np.searchsorted(self.hinges.owner, np.arange(problem.size + 1))

    @cached_property
    def ties(self) -> tuple[Array, Array, Array]:
        """Return each operation's parts and then its assemblies, and how many of each it has."""
        parts, assemblies = integers(self.problem.after).reshape(-1, 2).T
        order = np.argsort(np.append(2 * assemblies, 2 * parts + 1), kind="stable")
        counts = [np.bincount(owners, minlength=self.problem.size) for owners in (assemblies, parts)]
        return np.append(parts, assemblies)[order], counts[0], counts[1]


def _write_operations(model: LaneModel, whole: Window) -> None:
    problem, rows, none = model.problem, whole.operations, model.problem.size
    rows.before, rows.after = (np.where(each < 0, none, each) for each in (problem.job_before, problem.job_after))
    rows.wait, rows.lead = (wait := problem.min_wait - problem.overlap), np.append(wait[1:], 0)
    rest = np.roll(problem.least_of(problem.duration - problem.first_lot), 1)
    rows.max_wait, rows.earliest = (
        np.minimum(problem.max_wait - rest, model.scale.far),
        problem.least_of(problem.earliest),
    )
    rows.target, rows.job = model.targets, problem.job
    rows.first_choice, rows.choices = problem.choices[1][:-1], np.diff(problem.choices[1])
    whole.ties[:], rows.parts, rows.assemblies = model.ties
    rows.first_tie = np.cumsum(rows.parts + rows.assemblies) - rows.parts - rows.assemblies


def _write_terms(model: LaneModel, whole: Any) -> None:
    """Write the costs.

    The operations' terms come first, then one for each machine's idle time. Penalties are left out.
    """
    problem, hinges, scale = model.problem, model.hinges, model.scale
    own, idle = whole.terms[: len(hinges.time)], whole.terms[len(hinges.time) :]
    own.row = np.where(hinges.on_start, start_row(whole, hinges.owner), hinges.owner)
    own.time = hinges.time.clip(-1, scale.far // 2)  # Nothing is earlier, so only a constant is lost.
    own.before, own.after = np.rint(hinges.before * scale.weight), np.rint(hinges.after * scale.weight)
    idle.row, idle.after = last_end_row(whole, np.arange(len(idle))), whole.shop.machines.idle_cost[: len(idle)]
    links = [(start_row(whole, x), start_row(whole, y), length, scale.of(w)) for x, y, length, w in problem.lags]
    waits = [
        (start_row(whole, node), node - 1, -whole.operations.max_wait[node], 0) for node in problem.limited.tolist()
    ]
    whole.lags[:] = links + waits


def _write_edges(model: LaneModel, whole: Window) -> None:
    """Write the edges.

    Each machine has an edge term, which keeps it within the calendars that are listed. The makespan's is last.
    """
    problem, state, machines = model.problem, whole.state, model.shop.machine_count
    whole.edges.family, whole.edges.limit = model.shop.machines.families[:machines] - 1, model.scale.far
    for machine in range(machines):
        whole.edges.free[machine] = 0 if model.shop.has_setups else problem.setups[machine][-1, 0]
        if idle_cost := problem.machine_rates.idle.item(machine):
            on = problem.operation[problem.machine == machine]
            end = last_end_worth_waiting_for(model.targets[on], model.earliness[on], idle_cost)
            whole.edges.limit[machine] = problem.open_time(machine, min(end, problem.horizon))
        whole.edge_terms[machine] = handover_row(whole, machine), problem.open_time(machine, problem.horizon), 0, 0
    whole.edge_terms[machines] = makespan_row(whole), 0, 0, model.scale.of(problem.makespan_cost)
    state.makespan_target = model.scale.far
    if problem.makespan_cost:
        last = np.flatnonzero(problem.job_after < 0)
        whole.exits[: len(last)], state.exits = last, len(last)
        targets, earliness = model.targets[last], model.earliness[last]
        worth_it = last_end_worth_waiting_for(targets, earliness, problem.makespan_cost)
        state.makespan_target = max(worth_it, problem.makespan_floor)


class TwoPass:
    """One schedule of the whole shop, as a window without edges."""

    def __init__(self, model: LaneModel) -> None:
        problem, machines = model.problem, model.shop.machine_count
        lags = len(problem.lags) + len(problem.limited)
        room = Room(problem.size, len(model.ties[0]), machines + 1, len(model.hinges.time) + machines, lags)
        self.model, self.size = model, problem.size
        self.stack = Stack(empty_windows(model.shop, room, 1, waiting_pays=True, keeps_starts=True), 1)
        self.whole = whole = self.stack[0]
        state = whole.state
        state.length, state.edge_terms, state.terms, state.lags = self.size, room.edge_terms, room.terms, room.lags
        state.best_cost = NO_MOVE
        _write_operations(model, whole)
        _write_terms(model, whole)
        _write_edges(model, whole)
        self.penalty = PENALTY * model.scale.rate
        self.rules = np.flatnonzero(model.hinges.role == HARD)  # among the terms
        self._ruled = np.append(model.hinges.owner[self.rules], problem.limited)
        self._terms, self._waits = whole.terms.view(np.ndarray), whole.lags.view(np.ndarray)[len(problem.lags) :]
        self.relax_rules()
        whole.edge_terms.after[:-1] = self.penalty * bool(problem.calendars)

    def _excess(self) -> tuple[Array, Array]:
        """Return by how much the present times miss each deadline or fixed start, and each limit on a wait."""
        times, terms, waits = self.whole.own_times, self._terms[self.rules], self._waits
        return times[terms["row"]] - terms["time"], times[waits["x"]] + waits["length"] - times[waits["y"]]

    def breaking(self) -> Array:
        """Return the operations that miss a hard rule."""
        return self._ruled[np.concatenate(self._excess()) > 0] if len(self._ruled) else self._ruled

    def relax_rules(self) -> None:
        self._terms["after"][self.rules] = self._waits["weight"] = self.penalty

    def press_rules(self) -> None:
        """Raise the penalty of each rule that is missed, and lower the others'. The cost stays true to the times."""
        weights, excess = (
            np.append(self._terms["after"][self.rules], self._waits["weight"]),
            np.concatenate(self._excess()),
        )
        pressed = np.where(excess > 0, 1.5 * weights, 0.97 * weights)
        pressed = integers(pressed.clip(self.penalty, MOST_PENALTY * self.model.scale.rate))
        self.whole.state["cost"] += int((pressed - weights) @ excess.clip(0))
        self._terms["after"][self.rules], self._waits["weight"] = np.split(pressed, [len(self.rules)])

    def time(self, sequence: Array) -> int:
        """Return the cost in the lanes' weights, less a constant."""
        trial = self.whole.trial.view(np.ndarray)[: self.size]
        trial["operation"], trial["mode"] = self.model.problem.operation[sequence], sequence
        anneal_windows(self.stack, 0, 1, 1, 0)
        return self.cost

    def keep_order(self) -> None:
        """Undo the sorting by time, so that windows are cut from the sequence as it was given."""
        self.whole.order[:] = self.whole.trial.operation[: self.size]
        self.whole.placed.place[self.whole.order] = np.arange(self.size)

    @property
    def cost(self) -> int:
        return int(self.whole.state["cost"][0])

    @property
    def sequence(self) -> Array:
        """Return the modes, sorted by time."""
        return self.whole.placed.view(np.ndarray)["mode"][self.whole.order]

    @property
    def starts(self) -> Array:
        first = start_row(self.whole, 0)
        return self.whole.own_times[first : first + self.size].astype(np.int64)
