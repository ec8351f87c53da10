"""Tiny instances that mix every rule, against brute force. `make mixed` runs 20,000 of them."""

import faulthandler
import itertools
import math
import random
import re
import sys
import warnings

import numpy as np
import pytest
from mixed.brute_force import Shop
from mixed.drawing import draw, replanned

import gpujit
from gpujit import Evaluator, Front, InputError, Instance
from gpujit.host.search.auto import search as auto
from gpujit.model import keys as model_keys
from gpujit.model.subsets import without
from gpujit.packing.methods import METHODS

CHUNK, WATCHDOG_SECONDS = 25, 900  # The first instance of a process may have to wait for the compiler.
HORIZONS = 16, 28, 48
KINDS = [("swap", 1), ("insert", 1), ("insert", 2), ("insert", 3), ("reassign", 1)]
pytestmark = pytest.mark.filterwarnings("ignore::gpujit.InputWarning")


def pytest_generate_tests(metafunc):
    count = metafunc.config.getoption("--mixed")
    for name, step in (("tiny", CHUNK), ("small", 8 * CHUNK)):
        if name in metafunc.fixturenames:
            metafunc.parametrize(name, [range(first, first + CHUNK) for first in range(0, count, step)], ids=str)


@pytest.fixture(autouse=True)
def watchdog():
    """A compiled loop hears no signal, so this ends the process."""
    faulthandler.dump_traceback_later(WATCHDOG_SECONDS, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()


def drawn(seed, size):
    """The instance, and its dictionary. One in three is replanned."""
    data = draw(seed, size)
    if seed % 3:
        return Instance.from_dict(data), data
    old, now, instance = replanned(seed, data)
    data = instance.to_dict() | {"now": now}
    jobs = {job["name"]: job for job in data["jobs"]}
    for step in old["operations"] if old["feasible"] and len(old["operations"]) == size else ():
        assert step["start"] >= now or jobs[step["job"]]["operations"][step["index"]]["fixed_start"] == step["start"]
    return Instance.from_dict(data), data


def close(one, other):
    return one == pytest.approx(other, rel=1e-7, abs=1e-6)


def least(best, found):
    """Brute force, over a longer horizon if what was found is better."""
    for horizon in HORIZONS:
        if (cost := best(horizon)) <= found + 1e-6 and (cost < math.inf or horizon > HORIZONS[0]):
            break
    return cost


def neighbours(shop, sequence, assignment, kind, block):
    found = {}
    for i, j in itertools.product(range(len(sequence) - block + 1), repeat=2):
        moved = sequence[:i] + sequence[i + block :]
        moved[j:j] = sequence[i : i + block]
        if kind == "swap":
            moved = [sequence[j if k == i else i if k == j else k] for k in range(len(sequence))]
        if kind == "reassign":
            for choice in set(range(len(shop.choices[sequence[i]]))) - {assignment[sequence[i]]}:
                found[i, j, choice] = moved, [choice if k == sequence[i] else c for k, c in enumerate(assignment)]
        elif (kind != "swap" or i < j) and shop.orders(moved, assignment) != shop.orders(sequence, assignment):
            found[i, j] = moved, assignment
    return {move: pair for move, pair in sorted(found.items()) if shop.keeps_routes(pair[0])}


class Audit:
    """Every method of an evaluator, on the sequences of some of its jobs."""

    def __init__(self, evaluator, data, kept):
        self.evaluator, self.kept, self.size = evaluator, kept, len(evaluator.instance.operations)
        self.shop = Shop(without(data, set(range(self.size)) - set(kept)))

    def given(self, sequence, assignment):
        whole = [dict(zip(self.kept, assignment, strict=True)).get(k, 0) for k in range(self.size)]
        return [self.kept[k] for k in sequence], {
            "assignment": whole if any(whole) else None,
            "partial": len(sequence) < self.size,
        }

    def is_cost(self, cost, sequence, assignment, makespan=500):
        return close(cost, least(lambda horizon: self.shop.best(sequence, assignment, horizon, makespan), cost))

    def check_timing(self, sequence, assignment):
        row, options = self.given(sequence, assignment)
        schedule, (cost,) = self.evaluator.schedule(row, **options), self.evaluator.costs([row], **options)
        assert self.is_cost(cost, sequence, assignment) and close(schedule.cost, cost)
        assert sorted(schedule.sequence) == self.kept

    def check_moves(self, sequence, assignment, kind, block, limit):
        row, options = self.given(sequence, assignment)
        expected = neighbours(self.shop, sequence, assignment, kind, block)
        expected = {move: pair for move, pair in expected.items() if abs(move[0] - move[1]) <= (limit or 99)}
        hood = self.evaluator.neighborhood(row, kind, limit, block, **options)
        listed, is_past = list(map(tuple, hood.moves)), [self.shop.is_past[k] for k in sequence]
        for (i, j, *choice), pair in expected.items():  # Only moves of the past, into it or against it are left out.
            takes_past = any(is_past[i : i + block]) or (kind == "swap" and is_past[j])
            if (i, j, *choice) in listed:
                assert choice or not takes_past
            else:
                assert takes_past or all(is_past[: min(i, j) + 1]) or (any(is_past) and self.is_cost(math.inf, *pair))
        expected = {move: pair for move, pair in expected.items() if move in listed}
        assert listed == list(expected)
        for k, pair in enumerate(expected.values()):
            assert (hood.apply(k).tolist(), hood.assignment(k)[self.kept].tolist()) == (self.given(*pair)[0], pair[1])
            assert self.is_cost(hood.costs[k], *pair), (kind, block, hood.moves[k])
        move, cost = self.evaluator.best_move(row, kind, limit, block, **options)
        assert close(cost, hood.costs.min(initial=math.inf)) and (move is None) == (not expected)
        assert move is None or close(cost, hood.costs[list(expected).index(move)])

    def check_insertions(self, sequence, assignment):
        row, options = self.given(sequence, assignment)
        for place in (p for p, k in enumerate(sequence) if len(self.shop.steps[k][0]["operations"]) == 1):
            rest = sequence[:place] + sequence[place + 1 :]
            costs = self.evaluator.insertions(
                row[:place] + row[place + 1 :], row[place], assignment=options["assignment"]
            )
            for position, cost in zip(range(len(row)), costs, strict=True):
                moved = [*rest[:position], sequence[place], *rest[position:]]
                assert self.is_cost(cost, moved, assignment) if self.shop.keeps_routes(moved) else cost == math.inf

    def check_curves(self, sequence, assignment, front):
        row, options = self.given(sequence, assignment)
        curve = self.evaluator.tradeoff(row, **options)
        for makespan in range(curve[0][0], curve[-1][0]) if curve else ():
            assert self.is_cost(np.interp(makespan, *zip(*curve, strict=True)), sequence, assignment, makespan)
        assert self.is_cost(curve[-1][1] if curve else math.inf, sequence, assignment)
        assert not curve or self.is_cost(math.inf, sequence, assignment, curve[0][0] - 1)
        survivors = self.evaluator.survivors(row, front, "insert", **options).tolist()
        listed = self.evaluator.neighborhood(row, "insert", **options).moves.tolist()  # `check_moves` has tested these.
        for pair in (
            pair
            for move, pair in neighbours(self.shop, sequence, assignment, "insert", 1).items()
            if list(move) in listed
        ):
            points = self.evaluator.tradeoff(self.given(*pair)[0], **options)
            assert self.given(*pair)[0] in survivors or all(cost >= front.cost_at(time) - 1e-6 for time, cost in points)


def audit(instance, data, rng, backend="cpu"):
    try:
        evaluator = Evaluator(instance, backend, 1)
    except InputError as error:
        causes = "cannot be timed exactly|tardiness_exponent|needs|capacity|late_fee|rejection_cost|material|own hours"
        assert re.search(causes, str(error))
        return
    jobs = [job for job in instance.jobs if rng.random() < 0.7]
    for kept in (range(len(instance.operations)), [k for k, (job, _) in enumerate(instance.operations) if job in jobs]):
        if not kept:
            assert evaluator.costs([[]], partial=True).tolist() == [0]
            continue
        own = Audit(evaluator, data, list(kept))
        orders = list(filter(own.shop.keeps_routes, itertools.permutations(range(len(kept)))))
        sequence = list(rng.choice(orders))
        sequence = sorted(sequence, key=lambda k: own.shop.own[k].get("fixed_start", 99) if own.shop.is_past[k] else 99)
        sequence = sequence if tuple(sequence) in orders and rng.random() < 0.8 else list(rng.choice(orders))
        assignment = [rng.randrange(len(choices)) for choices in own.shop.choices]
        own.check_timing(sequence, assignment)
        own.check_insertions(sequence, assignment)
        for kind, block in KINDS:
            own.check_moves(sequence, assignment, kind, block, rng.choice([None, None, 1]))
        try:
            front = Front.from_sequences(instance, [range(len(instance.operations))])
            evaluator.tradeoff(own.given(sequence, assignment)[0], **own.given(sequence, assignment)[1])
        except InputError as error:
            assert "a trade-off needs one machine" in str(error)
        else:
            own.check_curves(sequence, assignment, front)


def check_claims(shop, result, optimum):
    assert close(result.cost, shop.cost_of(result.schedule))
    optimum = min(optimum, result.cost)  # A schedule may lie beyond the horizon of the brute force.
    assert result.bound <= optimum + 1e-6
    assert not result.optimal or (result.feasible and close(result.cost, optimum))
    assert result.stop_reason != "no feasible schedule exists" or optimum == math.inf
    assert not result.feasible or close(result.history[-1].cost, result.cost)


def solved_to_the_optimum(seed, monkeypatch):
    instance, data = drawn(seed, 2 + (seed % 7 + 1) // 3)
    shop, rng = Shop(data), random.Random(seed)
    aim = shop.optimum(HORIZONS[0])
    monkeypatch.setattr(auto, "MAX_ENUMERATED", 50_000 if seed % 4 else 1)
    result = gpujit.solve(
        instance,
        None,
        60 if aim < math.inf else 12,
        seed,
        threads=1,
        callback=lambda p: p.iteration > 3 and p.cost <= aim + 1e-6 < math.inf,
    )
    optimum = least(shop.optimum, result.cost)
    check_claims(shop, result, optimum)
    if seed % 10 == 0:
        assert gpujit.lower_bound(instance, 0.02) <= optimum + 1e-6
    try:
        check_claims(shop, gpujit.solve(instance, None, 3, seed, rng.choice(list(METHODS)[1:]), threads=1), optimum)
    except InputError as error:
        assert "does not fit" in str(error)
    audit(instance, data, rng)
    return close(result.cost, min(optimum, result.cost))


def test_tiny_instances_agree_with_brute_force(tiny, monkeypatch):
    missed = []
    for seed in tiny:
        try:
            missed += [] if solved_to_the_optimum(seed, monkeypatch) else [seed]
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    if missed:
        warnings.warn(f"the search missed the optimum of seeds {missed}", stacklevel=1)
    assert len(missed) <= 2


@pytest.mark.gpu
def test_tiny_instances_cost_the_same_on_a_gpu():
    for seed in range(40):
        audit(*drawn(seed, 4), random.Random(seed), "cuda")


def test_every_method_ends_with_true_costs_on_instances_too_large_for_brute_force(small):
    for seed in small:
        instance, data = drawn(seed, 8 + seed % 17)
        results = [gpujit.solve(instance, None, 8, seed)]
        try:
            results.append(
                gpujit.solve(instance, None, 2, seed, list(METHODS)[seed % len(METHODS)], initial=results[0])
            )
        except InputError as error:
            assert "does not fit" in str(error)
        for result in results:
            check_claims(Shop(data), result, results[-1].cost)


def test_every_key_of_the_model_is_drawn():
    seen = {owner: set() for owner in ("INSTANCE", "MACHINE", "JOB", "OPERATION", "RESOURCE", "MATERIAL")}
    for data in (draw(seed, 4) for seed in range(200)):
        steps = [step for job in data["jobs"] for step in job["operations"]]
        for keys, owners in zip(
            seen.values(),
            ([data], data["machines"], data["jobs"], steps, data.get("resources", ()), data.get("materials", ())),
            strict=True,
        ):
            keys.update(*owners)
    assert {owner: set(getattr(model_keys, f"{owner}_KEYS")) - {"version"} for owner in seen} == seen
