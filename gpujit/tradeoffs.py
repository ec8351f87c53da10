"""`pareto`: what finishing earlier costs."""

import math
from collections.abc import Callable

import numpy as np

from gpujit.aliases import Backend, FrontMethod, OneOrMany
from gpujit.errors import check_choice
from gpujit.front import Front, segments_of
from gpujit.host.fronts.auto import METHODS, search_front
from gpujit.host.fronts.parts import ParetoSearch
from gpujit.instance import Instance
from gpujit.model.numbers import whole_argument
from gpujit.packing.packed import Packed
from gpujit.schedule import Plan
from gpujit.solver import Progress, check_callback, checked_limits, initial_schedules, progress_of


def pareto(
    instance: Instance,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    method: FrontMethod = "auto",
    backend: Backend = "auto",
    threads: int | None = None,
    initial: OneOrMany | Plan | Front | None = None,
    callback: Callable[[Progress], object] | None = None,
    *,
    max_no_improvement: int | None = None,
) -> Front:
    """Search for the cost-makespan front of one machine. It is empty if no schedule found meets the hard rules.

    The arguments are those of `solve`. `initial` may also be a front, and a `Progress` has the front's least cost.

    >>> pareto(Instance.from_arrays([2], due=5)).to_dict()["segments"]
    [{'makespan': [2, 5], 'cost': [3, 0], 'sequence': [0]}]
    """
    check_choice("method", method, METHODS)
    check_callback(callback)
    limits, seed = checked_limits(time_limit, max_iterations, max_no_improvement), whole_argument("seed", seed, 0)
    packed = Packed(instance, backend, threads)
    search = ParetoSearch(packed.single_engine, limits, seed, packed.threads)
    if isinstance(initial, Front):
        search.archive.offer(packed.future_rows(initial.sequences or np.empty((0, len(instance.operations)), int)))
    elif initial is not None:
        search.archive.offer(np.array([found.sequence for found in initial_schedules(packed, initial)]))

    def least_cost() -> float:
        return packed.scale.cost(search.archive.corners()[1][-1]) if search.archive.members else math.inf

    if callback:
        search.on_iteration = lambda: callback(progress_of(search, least_cost()))
    try:
        search_front(search, method)
    except KeyboardInterrupt:
        search.stop_reason = "interrupted"
    return Front(segments_of(search.archive, packed), instance, search.stop_reason, packed.backends.account()[0])
