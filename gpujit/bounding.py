"""`lower_bound`: how little any schedule can cost."""

from gpujit.host.search.run import Limits, Search
from gpujit.instance import Instance, check_instance
from gpujit.model.numbers import real_argument
from gpujit.packing.history import histories
from gpujit.packing.methods import METHODS
from gpujit.packing.packed import Packed
from gpujit.solver import run_method

SEARCH_SHARE = 0.05  # A good schedule tells the bound how far to aim.


def lower_bound(instance: Instance, time_limit: float = 10) -> float:
    """Return a cost that no schedule is below: the best that the time gives.

    It returns sooner once the bound stops rising.
    >>> lower_bound(Instance.from_arrays([2, 3], due=0))
    7
    """
    check_instance(instance)
    seconds, (pasts, are_all) = real_argument("time_limit", time_limit), histories(instance)
    return min(_bound(Packed(instance, history=past), seconds / len(pasts)) for past in pasts) if are_all else 0


def _bound(packed: Packed, seconds: float) -> float:
    search = Search(packed.engine, Limits(SEARCH_SHARE * seconds, None, None), 0, packed.threads)
    cost = run_method(packed, search, METHODS["auto"], [], {}).cost
    if search.stop_reason != "optimal":
        search.raise_bound(search.lagrangian.seconds + seconds - search.seconds)
    return cost if search.stop_reason == "optimal" else min(cost, packed.scale.bound(search.lagrangian.bound))
