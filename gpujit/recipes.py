"""Recipes for random instances, most of them from the papers. Continuous draws are kept to two decimals."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpujit.aliases import Recipe
from gpujit.checker import check
from gpujit.errors import InputError, check_choice, suggest
from gpujit.instance import Instance
from gpujit.model.limits import MAX_FAMILIES, MAX_OPERATIONS
from gpujit.model.numbers import exact, real_argument, whole_argument
from gpujit.solver import solve

Random = np.random.Generator


def _due_dates(rng: Random, total: int, count: int, tardiness_factor: float, due_range: float) -> Any:
    """Draw whole numbers, uniform in total * (1 - T -+ R/2)."""
    middle = 1 - exact(real_argument("tardiness_factor", tardiness_factor, 0, 1))
    half = exact(real_argument("due_range", due_range, 0, 100) / 2)
    low = math.ceil(total * (middle - half))
    return rng.integers(low, max(low, math.floor(total * (middle + half))), count, endpoint=True)


def _routes(rng: Random, jobs: int, machines: int) -> Any:
    jobs = whole_argument("jobs", jobs, 1, MAX_OPERATIONS)
    machines = whole_argument("machines", machines, 1, MAX_OPERATIONS // jobs)
    return rng.permuted(np.tile(np.arange(machines), (jobs, 1)), axis=1)


def babu_girish(rng: Random, jobs: int = 50, tardiness_factor: float = 0.1, due_range: float = 0.8) -> Instance:
    """Make one machine with due windows and setups (Babu & Girish 2025, section 5.1)."""
    jobs = whole_argument("jobs", jobs, 1, MAX_FAMILIES)
    duration, tardiness = rng.integers(1, 101, jobs), rng.integers(20, 101, jobs)
    total = int(duration.sum())
    width = rng.integers(1, total // jobs, jobs, endpoint=True)
    opens = _due_dates(rng, total, jobs, tardiness_factor, due_range) - width // 2
    setup = rng.integers(0, 51, (jobs, jobs))
    np.fill_diagonal(setup, 0)
    earliness = np.round(tardiness * rng.random(jobs), 2)
    due = np.column_stack([opens, opens + width])
    return Instance.from_arrays(duration, due=due, earliness_cost=earliness, tardiness_cost=tardiness, setup=setup)


def yerra(
    rng: Random,
    jobs: int = 50,
    tardiness_factor: float = 0.1,
    due_range: float = 0.8,
    earliness_ratio: float = 0.25,
    flow_ratio: float = 0.1,
    idle_cost: float = 5,
) -> Instance:
    """Make one machine with flow and idle costs (Yerra 1996, section 3.6)."""
    duration = rng.integers(1, 31, whole_argument("jobs", jobs, 1, MAX_OPERATIONS))
    tardiness = np.round(rng.uniform(1, 5, jobs), 2)
    earliness = np.round(tardiness * real_argument("earliness_ratio", earliness_ratio), 6)
    return Instance.from_arrays(
        duration,
        due=_due_dates(rng, int(duration.sum()), jobs, tardiness_factor, due_range),
        earliness_cost=earliness,
        tardiness_cost=tardiness,
        flow_cost=np.round(earliness * real_argument("flow_ratio", flow_ratio), 6),
        idle_cost=real_argument("idle_cost", idle_cost),
    )


def _yerra_columns(rng: Random, jobs: int, tardiness_factor: float, due_range: float) -> dict[str, Any]:
    duration = rng.integers(1, 31, jobs)
    total = int(duration.sum())
    release = rng.integers(0, total // 2, jobs, endpoint=True)
    tardiness = np.round(rng.uniform(0.5, 5, jobs) * total / jobs, 2)
    earliness = np.round(rng.uniform(0.25, 0.75, jobs) * tardiness, 2)
    return {
        "duration": duration,
        "release": release,
        "due": release + _due_dates(rng, total, jobs, tardiness_factor, due_range),
        "earliness_cost": earliness,
        "tardiness_cost": tardiness,
        "flow_cost": np.round(rng.uniform(0.1, 0.25, jobs) * earliness, 2),
        "idle_cost": rng.integers(5, 26),
    }


def yerra_releases(rng: Random, jobs: int = 50, tardiness_factor: float = 0.1, due_range: float = 0.8) -> Instance:
    """Make one machine with flow and idle costs, and releases (Yerra 1996, section 4.4)."""
    jobs = whole_argument("jobs", jobs, 1, MAX_OPERATIONS)
    return Instance.from_arrays(**_yerra_columns(rng, jobs, tardiness_factor, due_range))


def yerra_steps(rng: Random, jobs: int = 30, tardiness_factor: float = 0.1, due_range: float = 0.8) -> Instance:
    """Make the same with 2 to `jobs` due dates a job, each with a higher rate (Yerra 1996, section 5.4)."""
    columns = _yerra_columns(rng, whole_argument("jobs", jobs, 2, 1000), tardiness_factor, due_range)
    total, steps = int(columns["duration"].sum()), []
    for due, rate in zip(columns["due"], columns["tardiness_cost"], strict=True):
        count = int(rng.integers(1, jobs))
        times = due + np.cumsum(np.maximum(1, _due_dates(rng, total, count, tardiness_factor, due_range) // jobs))
        rates = np.round(rate + np.cumsum(rng.uniform(0.5, 5, count)) * total / jobs, 2)
        steps.append(np.column_stack([times, rates]).tolist())
    return Instance.from_arrays(**columns, tardiness_steps=steps)


def _baptiste(rng: Random, jobs: int, machines: int, due: str, weights: str) -> tuple[Any, ...]:
    """Make a shop. The due-date rule is inferred from the instances of Baptiste, Flamini & Sourd (2008).

    All jobs would start at the same multiple of 10, up to 150. Each operation is due its duration after the one
    before; `loose` adds up to 19 each time.
    """
    check_choice("due-date rule", due, ("tight", "loose"))
    check_choice("weight rule", weights, ("equal", "tard"))
    routes = _routes(rng, jobs, machines)
    duration = rng.integers(10, 31, routes.shape)
    dates = 10 * rng.integers(1, 16) + np.cumsum(
        duration + rng.integers(0, 20, routes.shape) * (due == "loose"), axis=1
    )
    earliness = rng.integers(10, 101 if weights == "equal" else 31, routes.shape) / 100
    return duration, routes, dates, earliness, rng.integers(10, 101, routes.shape) / 100


def jit_jsp(rng: Random, jobs: int = 10, machines: int = 5, due: str = "tight", weights: str = "equal") -> Instance:
    """Make a job shop with a due date on every operation (Girish et al. 2022, section 5)."""
    duration, routes, dates, earliness, tardiness = _baptiste(rng, jobs, machines, due, weights)
    costs = {"operation_earliness_cost": earliness, "operation_tardiness_cost": tardiness}
    return Instance.from_arrays(duration, routes, operation_due=dates, **costs)


def etsp(rng: Random, jobs: int = 10, machines: int = 5, due: str = "tight", weights: str = "equal") -> Instance:
    """Make the same shop with only each job's last due date (Girish et al. 2022, section 5)."""
    duration, routes, *columns = _baptiste(rng, jobs, machines, due, weights)
    dates, earliness, tardiness = (column[:, -1] for column in columns)
    return Instance.from_arrays(duration, routes, due=dates, earliness_cost=earliness, tardiness_cost=tardiness)


def bulbul_kaminsky(
    rng: Random,
    jobs: int = 10,
    machines: int = 4,
    due_factor: float = 1.5,
    tardiness_multiple: float = 1,
    objective: str = "tardiness",
    makespan_share: float = 0.5,
) -> Instance:
    """Make a job shop with holding costs (Bülbül & Kaminsky 2013, sections 4.1.1, 4.2.1 and 4.3.1).

    The objective `completion` sets the due dates to 0. `makespan` drops them, and prices the makespan so that it is
    `makespan_share` of the cost of a reference schedule: here the `spt` rule's, where the paper ran a search.
    """
    check_choice("objective", objective, ("tardiness", "completion", "makespan"))
    routes = _routes(rng, jobs, machines)
    duration = rng.integers(1, 11, routes.shape)
    first_work = np.bincount(routes[:, 0], duration[:, 0], machines).astype(int)
    release = rng.integers(0, first_work[routes[:, 0]], endpoint=True)
    growth = np.column_stack([rng.uniform(1, 10, jobs), rng.uniform(1, 1.5, routes.shape)])
    rates = np.round(np.cumprod(growth, axis=1), 2)
    tardiness = np.round(
        rates[:, -1] * rng.uniform(1, 2, jobs) * real_argument("tardiness_multiple", tardiness_multiple), 2
    )
    factor, share = (
        exact(real_argument("due_factor", due_factor)),
        real_argument("makespan_share", makespan_share, 0, 0.99),
    )
    columns: dict[str, Any] = {"release": release, "holding_cost": rates[:, :-1]}
    if objective == "makespan":
        shortest = solve(
            Instance.from_arrays(duration, routes, release=release, makespan_cost=1), method="spt"
        ).schedule
        holding = check(Instance.from_arrays(duration, routes, **columns), shortest).cost
        columns["makespan_cost"] = max(0.01, round(share / (1 - share) * holding / shortest.makespan, 2))
    else:
        due = (release + [math.floor(factor * total) for total in duration.sum(axis=1).tolist()]) * (
            objective == "tardiness"
        )
        columns |= {"due": due, "earliness_cost": rates[:, -1], "tardiness_cost": tardiness}
    return Instance.from_arrays(duration, routes, **columns)


def workshop(
    rng: Random, jobs: int = 100, machines: int = 10, load: float = 0.85, holding_cost: float = 0, families: int = 0
) -> Instance:
    """Make orders that arrive over time, with routes of 2 to 5 steps.

    With `families`, changing between them takes time.

    `load` is the share of the machines' time that work and setups take, with orders in random sequence.
    """
    jobs = whole_argument("jobs", jobs, 1, MAX_OPERATIONS // 5)
    machines, families = whole_argument("machines", machines, 2, 1000), whole_argument("families", families, 0, 100)
    load, holding_cost = real_argument("load", load, 0.01, 100), real_argument("holding_cost", holding_cost)
    names = [f"F{family}" for family in range(families)]
    setups = rng.integers(2, 13, (machines, families, families)) * (1 - np.eye(families, dtype=int))
    routes = [rng.permutation(machines)[: rng.integers(2, 6)].tolist() for _ in range(jobs)]
    durations = [rng.integers(5, 46, len(route)).tolist() for route in routes]
    work = sum(map(sum, durations)) + (setups.mean() * sum(map(len, routes)) if families else 0)
    releases = np.sort(rng.integers(0, 1 + int(work / (machines * load)), jobs)).tolist()
    orders = []
    for route, times, release in zip(routes, durations, releases, strict=True):
        shared = {"holding_cost": holding_cost, "family": names[rng.integers(families)] if families else None}
        steps = [{"machine": f"M{m}", "duration": time, **shared} for m, time in zip(route, times, strict=True)]
        costs = {"earliness_cost": int(rng.integers(1, 3)), "tardiness_cost": int(rng.integers(2, 10))}
        due = release + int(rng.uniform(1.3, 3) * sum(times))
        orders.append({"release": release, "due": due, **costs, "operations": steps})
    listed = [{"name": f"M{m}", "families": names, "setup": setup.tolist()} for m, setup in enumerate(setups)]
    return Instance.from_dict({"jobs": orders, "machines": listed if families else None})


RECIPES: dict[str, Callable[..., Instance]] = {
    recipe.__name__.replace("_", "-"): recipe
    for recipe in (babu_girish, yerra, yerra_releases, yerra_steps, jit_jsp, etsp, bulbul_kaminsky, workshop)
}


def parameters_of(recipe: str) -> dict[str, inspect.Parameter]:
    return dict(list(inspect.signature(RECIPES[recipe]).parameters.items())[1:])


def generate(recipe: Recipe, *, seed: int = 0, **parameters: Any) -> Instance:
    """Make a random instance by a recipe. The same seed gives the same instance.

    >>> generate("jit-jsp", jobs=20, machines=10)
    <Instance: 20 jobs, 200 operations, 10 machines>
    """
    check_choice("recipe", recipe, RECIPES)
    for name in parameters:
        if name not in parameters_of(recipe):
            raise InputError(f'The recipe "{recipe}" has no parameter "{name}". {suggest(name, parameters_of(recipe))}')
    return RECIPES[recipe](np.random.default_rng(whole_argument("seed", seed, 0)), **parameters)
