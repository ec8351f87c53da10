"""Which engine times a problem."""

from gpujit.host.problem import Problem
from gpujit.host.timing.backends import Backends
from gpujit.host.timing.engine import Engine
from gpujit.host.timing.parallel import ParallelEngine
from gpujit.host.timing.shared import SharedEngine
from gpujit.host.timing.shop.ends import EndsEngine
from gpujit.host.timing.shop.engine import ShopEngine
from gpujit.host.timing.single.engine import SingleEngine


def engine_for(problem: Problem, backends: Backends) -> Engine:
    return next(
        kind for kind in (SharedEngine, SingleEngine, ParallelEngine, EndsEngine, ShopEngine) if kind.suits(problem)
    )(problem, backends)
