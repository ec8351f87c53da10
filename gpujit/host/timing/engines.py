"""Which engine times a problem."""

from gpujit.host.problem import Problem
from gpujit.host.timing.backends import Backends
from gpujit.host.timing.engine import Engine
from gpujit.host.timing.parallel_engine import ParallelEngine
from gpujit.host.timing.shop_engine import ShopEngine
from gpujit.host.timing.single_engine import SingleEngine


def engine_for(problem: Problem, backends: Backends) -> Engine:
    kind = SingleEngine if problem.is_single_machine else ParallelEngine if problem.is_parallel else ShopEngine
    return kind(problem, backends)
