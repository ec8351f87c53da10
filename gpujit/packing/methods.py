"""The methods of `solve`, by name: what each runs, what it fits, and its options."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from gpujit.errors import InputError, check_choice, show
from gpujit.host.features import ANY_SHOP, FLEXIBLE_SHOP, JOB_SHOP, ONE_MACHINE, Feature, Features, in_words
from gpujit.host.problem import Problem
from gpujit.host.search.auto.search import auto
from gpujit.host.search.papers.bottleneck import shifting_bottleneck
from gpujit.host.search.papers.greedy_insert import greedy_insert
from gpujit.host.search.papers.local_search import JOB, interchange, vnd
from gpujit.host.search.papers.tabu import tabu
from gpujit.host.search.population import population
from gpujit.host.search.rules import RULES
from gpujit.host.search.run import Search
from gpujit.host.search.starts import offer_keeping_waits
from gpujit.host.timing.engine import Engine
from gpujit.host.timing.exact import Found
from gpujit.host.timing.single.engine import SingleEngine
from gpujit.kernels.moves import SWAP
from gpujit.model.fields import is_list
from gpujit.model.numbers import whole_argument
from gpujit.packing.kinds import KINDS

# Those that need convex timing search within stretches of the calendars; see `InStretches`.
ON_ANY_ENGINE = FLEXIBLE_SHOP | {Feature.CALENDARS}
MOST_WALKS = 1 << 20


class Method(NamedTuple):
    run: Callable[..., None]
    improves: bool  # whether it starts from `initial` or the due-date order, rather than building a sequence
    handles: Features
    options: tuple[str, ...] = ()
    most_operations: float = math.inf
    most_machines: float = math.inf

    def misfit(self, problem: Problem) -> str | None:
        if beyond := problem.features - self.handles:
            return f"it cannot take {in_words(beyond)}"
        if problem.size > self.most_operations:
            return f"it needs at most {self.most_operations:,} operations"
        return f"it needs at most {self.most_machines} machines" if len(problem.setups) > self.most_machines else None


def _rule(name: str, search: Search) -> None:
    offer_keeping_waits(search, Found(RULES[name](search.problem)))


def _interchange(adjacent: bool, search: Search, improvement: str = "first") -> None:
    interchange(search, 1 if adjacent else search.problem.size, improvement == "first")


def _greedy_insert(search: Search) -> None:
    assert isinstance(search.engine, SingleEngine)
    greedy_insert(search, search.engine.soft_machine)


_BOTTLENECK = JOB_SHOP - {Feature.DEADLINES} | {Feature.CALENDARS}
_ADJACENT = ON_ANY_ENGINE - {Feature.MACHINES, Feature.CHOICES}
_PAIRWISE = ON_ANY_ENGINE - {Feature.CHOICES}
METHODS = {
    "auto": Method(auto, True, ANY_SHOP),
    "vnd": Method(vnd, True, ON_ANY_ENGINE, ("neighborhoods", "limit", "walks")),
    "tabu": Method(tabu, True, ON_ANY_ENGINE, ("neighborhoods", "limit", "tenure", "sample", "walks")),
    "population": Method(population, True, ON_ANY_ENGINE),
    "shifting-bottleneck": Method(shifting_bottleneck, False, _BOTTLENECK, ("beta",), most_machines=500),
    "greedy-insert": Method(_greedy_insert, False, ONE_MACHINE | {Feature.CALENDARS}),
    **{name: Method(partial(_rule, name), False, ANY_SHOP) for name in RULES},
    "adjacent-interchange": Method(partial(_interchange, True), True, _ADJACENT, ("improvement",)),
    "pairwise-interchange": Method(partial(_interchange, False), True, _PAIRWISE, ("improvement",), 5000),
}


def require_fit(method: str, problem: Problem) -> None:
    if cause := METHODS[method].misfit(problem):
        others = ", ".join(name for name, other in METHODS.items() if not other.misfit(problem))
        raise InputError(f'The method "{method}" does not fit this instance: {cause}. These do: {others}.')


def _neighborhoods(method: str, names: Any) -> list[int]:
    kinds = KINDS | {"insert-2": 2, "insert-3": 3} | ({"job": JOB} if method == "vnd" else {})
    names = [names] if isinstance(names, str) else names
    if not is_list(names) or not len(names):
        raise InputError(f'neighborhoods is {show(names)}. It must be a list of names, such as ["shift", "reassign"].')
    for name in names:
        check_choice("neighbourhood", name, kinds)
    return [kinds[name] for name in dict.fromkeys(names)]


def checked_options(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if name not in METHODS[method].options:
            owners = " and ".join(other for other, each in METHODS.items() if name in each.options)
            raise InputError(
                f'The method "{method}" has no option "{name}".' + (f" It is for {owners}." if owners else "")
            )
        if name == "improvement":
            check_choice("kind of improvement", value, ("first", "best"))
        if name == "beta":
            if not is_list(value) or not len(value):
                raise InputError(f"beta is {show(value)}. It must be a list of widths, such as [3, 3, 2, 1].")
            given[name] = [whole_argument("A width in beta", width, 1) for width in value]
        if name in ("limit", "tenure", "sample"):
            given[name] = min(whole_argument(name, value, int(name != "tenure")), 10**9)
        if name == "walks":
            given[name] = whole_argument(name, value, 1, MOST_WALKS)
        if name == "neighborhoods":
            given[name] = _neighborhoods(method, value)
    if "sample" in given and max(given.get("neighborhoods", [-1])) >= SWAP:
        raise InputError('sample is for the neighbourhoods "shift", "critical", "critical-shift" and "reassign".')
    if "walks" in given and JOB in given.get("neighborhoods", ()):
        raise InputError('The neighbourhood "job" cannot be used with walks. Leave out one of the two.')
    return given


def advice_for_a_gpu(engine: Engine) -> str | None:
    """Say what would use the GPU, for a search that has not."""
    is_used = engine.backends.forced or (engine.fills_gpu and not engine.problem.calendars)
    return (
        "--method tabu --walks 512 would use the GPU"
        if is_used and not METHODS["tabu"].misfit(engine.problem)
        else None
    )
