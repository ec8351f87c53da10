"""The methods of `solve`, by name: what each runs, what it fits, and its options."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from gpujit.errors import InputError, check_choice, show
from gpujit.host.problem import Problem
from gpujit.host.search.auto import auto
from gpujit.host.search.local_search import flexible_tabu, interchange, single_machine_tabu, vnd
from gpujit.host.search.population import population
from gpujit.host.search.rules import RULES
from gpujit.host.search.run import Search
from gpujit.host.search.shop.bottleneck import shifting_bottleneck
from gpujit.host.search.shop.critical_tabu import critical_arc_tabu
from gpujit.host.search.single.greedy_insert import greedy_insert
from gpujit.host.search.starts import offer_keeping_waits
from gpujit.host.timing.shop_engine import ShopEngine
from gpujit.host.timing.shop_network import build_network
from gpujit.host.timing.single_engine import SingleEngine
from gpujit.model.numbers import whole_argument

NO_CHOICE = "one machine for each operation, since it cannot choose machines"
MAX_PAIRWISE = 5000
MAX_MACHINES = 500  # The tree is as deep as this.


class Method(NamedTuple):
    run: Callable[..., None]
    improves: bool  # whether it starts from `initial` or the due-date order, rather than building a sequence
    options: tuple[str, ...] = ()
    misfit: Callable[[Problem], str | None] = lambda problem: None  # what it needs that a problem lacks


def _tabu(search: Search) -> None:
    if search.problem.has_choices:
        flexible_tabu(search)
    elif isinstance(search.engine, ShopEngine):
        critical_arc_tabu(search, build_network(search.problem, soft_after=True))
    elif search.problem.size > 1:
        single_machine_tabu(search)


def _rule(name: str, search: Search) -> None:
    offer_keeping_waits(search, RULES[name](search.problem))


def _interchange(adjacent: bool, search: Search, improvement: str = "first") -> None:
    interchange(search, 1 if adjacent else search.problem.size, improvement == "first")


def _greedy_insert(search: Search) -> None:
    assert isinstance(search.engine, SingleEngine)
    greedy_insert(search, search.engine.soft_machine)


def _greedy_misfit(problem: Problem) -> str | None:
    return (
        None
        if problem.is_single_machine
        else "one machine, one operation to a job, and no links, waits or tardiness_exponent"
    )


def _bottleneck_misfit(problem: Problem) -> str | None:
    if problem.has_choices:
        return NO_CHOICE
    if problem.powers or problem.lags or problem.has_hard_rules or problem.has_waits:
        return "an instance without links, tardiness_exponent, deadline, fixed_start, after and waits"
    return None if len(problem.setups) <= MAX_MACHINES else f"at most {MAX_MACHINES} machines"


def _needs_one_machine(problem: Problem) -> str | None:
    return None if len(problem.setups) == 1 else "one machine"


def _pairwise_misfit(problem: Problem) -> str | None:
    if problem.has_choices:
        return NO_CHOICE
    return None if problem.size <= MAX_PAIRWISE else f"at most {MAX_PAIRWISE:,} operations"


METHODS = {
    "auto": Method(auto, True),
    "vnd": Method(vnd, True),
    "tabu": Method(_tabu, True),
    "population": Method(population, True),
    "shifting-bottleneck": Method(shifting_bottleneck, False, ("beta",), _bottleneck_misfit),
    "greedy-insert": Method(_greedy_insert, False, (), _greedy_misfit),
    **{name: Method(partial(_rule, name), False) for name in RULES},
    "adjacent-interchange": Method(partial(_interchange, True), True, ("improvement",), _needs_one_machine),
    "pairwise-interchange": Method(partial(_interchange, False), True, ("improvement",), _pairwise_misfit),
}


def require_fit(method: str, problem: Problem) -> None:
    if need := METHODS[method].misfit(problem):
        others = ", ".join(name for name, other in METHODS.items() if not other.misfit(problem))
        raise InputError(f'The method "{method}" does not fit this instance: it needs {need}. These do: {others}.')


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
            if not isinstance(value, list | tuple) or not value:
                raise InputError(f"beta is {show(value)}. It must be a list of widths, such as [3, 3, 2, 1].")
            given[name] = [whole_argument("A width in beta", width, 1) for width in value]
    return given
