"""The first bounds: the cost with no two operations in each other's way, and makespans that one would find by hand."""

from graphlib import TopologicalSorter

import numpy as np

from gpujit.host.bounds.relaxed import least_setups
from gpujit.host.costs import pieces_of
from gpujit.host.features import ANY_SHOP, FLEXIBLE_SHOP
from gpujit.host.problem import Problem
from gpujit.host.timing.engine import Engine
from gpujit.host.timing.shop.engine import ShopEngine
from gpujit.host.timing.shop.flow import Flow
from gpujit.kernels.compiling.jit import Array

MOST_GROUPS = 200  # of machines that some operation chooses among


def bound_apart(engine: Engine, makespan: int) -> int:
    """Return the cost with no two operations in each other's way. `makespan` is one that no schedule is below."""
    problem = engine.problem
    if problem.sharing or not problem.features <= FLEXIBLE_SHOP:
        return problem.makespan_cost * makespan * (problem.features <= ANY_SHOP)
    if isinstance(engine, ShopEngine):
        return max(
            0 if problem.has_choices else Flow(engine.shop).time(np.empty(0, np.int64)),
            problem.makespan_cost * makespan,
        )
    pieces = pieces_of(problem.on_modes(problem.priced), problem.earliest, np.full(problem.size, problem.horizon))
    least = pieces.cost_at_start(pieces.reaching(np.zeros(problem.size)))
    return int(least.sum()) + problem.makespan_cost * max(makespan, int(problem.duration.sum()))


def heads_and_tails(problem: Problem) -> tuple[Array, Array]:
    """Return by operation the longest paths to its start and from its end, through routes and assemblies."""
    work, heads, tails = problem.least_of(problem.duration).tolist(), problem.release.tolist(), [0] * problem.size
    first = problem.least_of(problem.first_lot).tolist()
    last = problem.least_of(problem.duration - problem.lots.early).tolist() if problem.lots else work
    # An arc has its length between the two starts, and that between the two ends.
    routed, wait = np.flatnonzero(problem.job_before >= 0).tolist(), problem.min_wait.tolist()
    arcs = [(node - 1, node, first[node - 1] + wait[node], last[node] + wait[node]) for node in routed]
    if problem.after:
        arcs, graph = (
            arcs + [(part, whole, work[part], work[whole]) for part, whole in problem.after],
            TopologicalSorter[int](),
        )
        for tail, head, *_ in arcs:
            graph.add(head, tail)
        places = {node: place for place, node in enumerate(graph.static_order())}
        arcs.sort(key=lambda arc: places[arc[0]])
    for tail, head, length, _ in arcs:
        heads[head] = max(heads[head], heads[tail] + length)
    for tail, head, _, length in reversed(arcs):
        tails[tail] = max(tails[tail], tails[head] + length)
    return np.array(heads), np.array(tails)


def _machine_workloads(problem: Problem) -> list[tuple[Array, float]]:
    """Return groups of operations, each with its least work and setups over the machines that can take it.

    A machine's first setup is left out, since it may lie before its first operation is ready.
    """
    machines, (modes, first) = len(problem.setups), problem.choices
    shares = problem.sharing.shares(problem.machine)[0] if problem.sharing else np.ones(len(modes))
    work = problem.least_of(problem.duration * shares)
    with_setup = problem.least_of(
        problem.duration * shares
        + least_setups(problem, first=False) * (shares == 1) * (not problem.sharing or problem.sharing.group < 0),
    )
    groups = (
        {(machine,) for machine in range(machines)}
        if not problem.has_choices
        else {tuple(own) for own in np.split(problem.machine[modes], first[1:-1])}
    )
    found = []
    for group in [tuple(range(machines)), *sorted(groups, key=len)[:MOST_GROUPS]]:
        if len(nodes := np.flatnonzero(problem.least_of(np.isin(problem.machine, group)))):
            saved = np.sort((with_setup - work)[nodes])[-len(group) :].sum()
            found.append((nodes, (with_setup[nodes].sum() - saved) / len(group)))
    return found


def _pool_workloads(problem: Problem) -> list[tuple[Array, float]]:
    """Return the same for each pool: its users, and their least work over its units."""
    if not (sharing := problem.sharing):
        return []
    (_, users, uses), found = sharing.shares(problem.machine), []
    for number, pool in enumerate(sharing.pools[:MOST_GROUPS]):
        work = problem.least_of(
            np.bincount(users, uses.units * (uses.pool == number), len(problem.duration)) * problem.duration
        )
        found += [(np.flatnonzero(work), work.sum())] * (pool.is_exact and bool(work.any()))
    return found


def least_makespan(problem: Problem) -> int:
    if problem.rejection:
        return problem.makespan_floor
    heads, tails = heads_and_tails(problem)
    path = int((heads + problem.least_of(problem.duration) + tails).max())
    workloads = _machine_workloads(problem) + _pool_workloads(problem)
    busiest = (
        int(heads[nodes].min() + tails[nodes].min()) + int(np.ceil(work * (1 - 1e-12))) for nodes, work in workloads
    )
    return max(path, problem.makespan_floor, *busiest)
