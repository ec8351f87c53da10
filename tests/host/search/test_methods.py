import math

import numpy as np
import pytest
from oracles import all_sequences, keeps_routes, lp_cost, timing_program
from samples import ALL_TERMS, LINEAR_TERMS, TABLE_3_1, random_data, random_sequence

import gpujit
from gpujit import Evaluator, InputError, Instance
from gpujit.host.search.auto import search as auto
from gpujit.host.search.auto.shop.cost_budgets import BudgetWalker
from gpujit.host.search.auto.shop.lateness_tabu import LatenessTabu
from gpujit.host.search.papers import greedy_insert
from gpujit.host.timing.shop.flow import Flow
from gpujit.host.timing.shop.marginals import push_costs
from gpujit.host.timing.shop.network import build_network
from gpujit.packing.methods import METHODS
from gpujit.packing.packed import Packed

SMALL = [{"jobs": 7}, {"jobs": 3, "machines": 2, "steps": 3, "terms": ALL_TERMS}]


def optimum(data):
    return Evaluator(Instance.from_dict(data)).costs(all_sequences(data)).min()


@pytest.mark.parametrize("enumerating", [True, False])
@pytest.mark.parametrize("shape", SMALL)
def test_auto_finds_the_brute_force_optimum(shape, enumerating, monkeypatch):
    monkeypatch.setattr(auto, "MAX_ENUMERATED", auto.MAX_ENUMERATED * enumerating)
    for seed in range(25):
        data = random_data(seed, **shape)
        if sum(len(job["operations"]) for job in data["jobs"]) <= 8:
            best = optimum(data)
            result = gpujit.solve(
                Instance.from_dict(data),
                max_iterations=600,
                callback=lambda p, best=best: p.cost <= best + 1e-6 or math.isinf(best),
            )
            assert result.cost == pytest.approx(best), seed
            assert result.cost == pytest.approx(lp_cost(data, result.sequence))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "shape", [{"jobs": 1}, {"jobs": 2}, {"jobs": 14}, {"jobs": 6, "machines": 3, "steps": 4, "terms": ALL_TERMS}]
)
def test_every_method_is_optimally_timed_repeatable_and_no_worse_than_its_start(method, shape):
    for seed in range(8):
        data = random_data(seed, **shape)
        instance, start = Instance.from_dict(data), random_sequence(data, seed)
        try:
            results = [
                gpujit.solve(instance, max_iterations=12, seed=seed, method=method, initial=start) for _ in range(2)
            ]
        except InputError as error:
            assert "does not fit" in str(error) and "These do: auto, vnd, tabu" in str(error)
            continue
        assert results[0].schedule == results[1].schedule
        assert results[0].cost == pytest.approx(lp_cost(data, results[0].sequence))
        assert results[0].cost <= lp_cost(data, start) + 1e-6


@pytest.mark.parametrize("method", ["vnd", "tabu"])
@pytest.mark.parametrize("recipe", ["babu-girish", "jit-jsp"])
def test_vnd_and_tabu_do_not_depend_on_the_thread_count(method, recipe):
    instance = gpujit.generate(recipe)
    one, three = (gpujit.solve(instance, max_iterations=25, method=method, threads=threads) for threads in (1, 3))
    assert one.schedule == three.schedule
    assert one.cost < one.history[0].cost


@pytest.mark.parametrize("improvement", ["first", "best"])
@pytest.mark.parametrize(("method", "limit"), [("adjacent-interchange", 1), ("pairwise-interchange", None)])
def test_interchange_ends_where_no_swap_gains(method, limit, improvement):
    instance = gpujit.generate("yerra", jobs=20)
    result = gpujit.solve(instance, method=method, improvement=improvement)
    assert result.stop_reason == "local optimum"
    assert Evaluator(instance).best_move(result.sequence, "swap", limit)[1] >= result.cost - 1e-9


def test_rules_sort_one_machine_as_yerra_defines_them():
    instance = Instance.from_arrays([5, 2, 9, 2], due=[10, 10, 12, 8])
    orders = [gpujit.solve(instance, method=rule).sequence for rule in ("edd", "spt", "slack")]
    assert orders == [[3, 1, 0, 2], [3, 1, 0, 2], [2, 0, 3, 1]]


def test_atcs_keeps_a_family_together_when_setups_are_long():
    jobs = [{"due": 0, "operations": [{"duration": 2, "family": family}]} for family in "abab"]
    machine = {"name": "m", "families": ["a", "b"], "setup": [[0, 9], [9, 0]]}
    assert (
        gpujit.solve(Instance.from_dict({"jobs": jobs, "machines": [machine]}), method="atcs").schedule.makespan
        == 4 * 2 + 9
    )


def test_greedy_insert_repeats_table_3_1_of_yerra():
    instance = Instance.from_arrays(**TABLE_3_1)
    result = gpujit.solve(instance, method="greedy-insert")
    assert (result.sequence, result.cost) == ([4, 0, 2, 1, 3], 200)
    engine = Packed(instance).engine
    partial, (order,) = greedy_insert.new_partial(engine.machine), greedy_insert.sort_orders(engine.problem)
    greedy_insert.insert_jobs(engine.machine, partial, order, greedy_insert.target_ends(engine.problem), 0, 5)
    assert order.tolist() == [0, 2, 4, 1, 3]
    assert (partial.tried[:5].tolist(), partial.cost[0]) == ([294, 81, 79, 81, 81], 200)


def test_marginal_costs_match_the_lp_after_a_push_of_one_unit():
    for seed in range(15):
        data = random_data(seed, 4, machines=3, steps=3, terms=LINEAR_TERMS - {"decimals"})
        problem = Packed(Instance.from_dict(data)).problem
        partly = [node for node in random_sequence(data, seed) if problem.machine[node] != 0]
        flow = Flow(build_network(problem))
        cost = flow.time(np.array(partly, np.int64))
        assert cost == pytest.approx(lp_cost(data, partly))
        for node, rises in enumerate(push_costs(flow, np.arange(problem.size), np.array([-1, 1]), 10**6)):
            for step, rise in zip((-1, 1), rises, strict=True):
                program = timing_program(data, partly)
                program.at_least(step * (flow.starts[node] + step), (node, step))
                assert min(program.solve() - cost, 10**6) == pytest.approx(rise, abs=1e-6)


@pytest.mark.parametrize("objective", ["tardiness", "completion", "makespan"])
def test_shifting_bottleneck_beats_the_best_dispatching_rule_on_average(objective):
    ratios = []
    for seed in range(4):
        instance = gpujit.generate("bulbul-kaminsky", objective=objective, seed=seed)
        rules = min(gpujit.solve(instance, method=rule).cost for rule in ("edd", "spt", "slack", "atcs"))
        ratios.append(gpujit.solve(instance, method="shifting-bottleneck", max_iterations=100).cost / rules)
    assert np.mean(ratios) < 1


def test_long_walks_of_warm_swaps_and_undos_match_fresh_timing():
    for seed in range(40):
        data = random_data(seed, 8, machines=4, steps=8, terms=ALL_TERMS)
        network, rng = build_network(Packed(Instance.from_dict(data)).problem), np.random.default_rng(seed)
        warm, fresh = Flow(network), Flow(network)
        warm.time(np.array(random_sequence(data, seed)))
        for _ in range(150):
            nodes = rng.permutation(warm.critical_arcs()[1])[:3]
            if len(nodes):
                tried, (kept,) = warm.swap_scores(nodes), warm.swap_scores(nodes[:1], keep=True)
                sequence = warm.sequence(warm.next_on_machine)
                assert keeps_routes(data, sequence)
                assert tried[0] == kept == pytest.approx(fresh.time(sequence), rel=1e-9)


def test_tabu_claims_optimality_only_without_setups():
    jobs = [{"due": due, "operations": [{"machine": m, "duration": 2} for m in "ab"]} for due in (1, 50)]
    setups = [{"name": "a", "families": ["0", "1"], "initial_setup": [3, 3]}]
    assert gpujit.solve(Instance.from_dict({"jobs": jobs}), method="tabu").optimal
    instance = Instance.from_dict({"jobs": jobs, "machines": setups})
    assert gpujit.solve(instance, method="tabu", neighborhoods=["critical"]).stop_reason == "local optimum"


@pytest.mark.parametrize("method", ["auto", "vnd", "tabu"])
@pytest.mark.parametrize("machines", [1, 3])
def test_searches_reach_feasibility_when_deadlines_fight_due_dates(method, machines):
    order = np.arange(12)
    routes = [list(range(machines))] * 12
    instance = Instance.from_arrays([[3] * machines] * 12, routes, due=40 - 3 * order, deadline=3 * (order + machines))
    assert gpujit.solve(instance, method=method, max_iterations=300, callback=lambda p: p.cost < math.inf).feasible


def test_lateness_tabu_finds_the_least_lateness_and_reports_it_truly():
    for seed in range(8):
        jobs = random_data(seed, 3, machines=2, steps=3, terms=set())["jobs"]
        data = {"jobs": [{key: job[key] for key in ("name", "operations")} for job in jobs], "makespan_cost": 1}
        problem = Packed(Instance.from_dict(data)).problem
        tabu = LatenessTabu(build_network(problem), np.random.default_rng(seed))
        tabu.restart(np.array(random_sequence(data, seed)), problem.earliest, -problem.duration, 200)
        tabu.run(10**9)
        assert keeps_routes(data, tabu.best)
        assert tabu.best_score == pytest.approx(lp_cost(data, tabu.best)) == optimum(data)


def test_the_budget_search_finds_the_optimum_of_small_shops_with_job_due_dates():
    for seed in range(10):
        instance = gpujit.generate("etsp", jobs=3, machines=2, seed=seed)
        packed = Packed(instance)
        problem = packed.problem
        walker = BudgetWalker(problem, build_network(problem), np.random.default_rng(seed))
        walker.restart(np.arange(problem.size))
        walker.run(5_000_000)
        assert packed.scale.cost(walker.best_score) == pytest.approx(optimum(instance.to_dict()))


def test_auto_copes_with_due_dates_that_can_never_cost_anything():
    data = gpujit.generate("etsp", jobs=6, machines=4).to_dict() | {"makespan_cost": 1}
    for job in data["jobs"]:
        job.update(due=0, earliness_cost=1, tardiness_cost=0)
    result = gpujit.solve(Instance.from_dict(data), max_iterations=30)
    assert result.cost == result.schedule.makespan == pytest.approx(lp_cost(data, result.sequence))


def test_the_least_breach_is_returned_with_its_rule():
    result = gpujit.solve(Instance.from_arrays([4, 4], name=["A", "B"], deadline=[4, 7]))
    assert (result.feasible, result.cost) == (False, math.inf)
    assert result.schedule.violations == ('job "B" ends at 8, after its deadline 7',)


def test_limits_and_the_callback_stop_a_search():
    instance, seen = gpujit.generate("babu-girish", jobs=20), []
    assert gpujit.solve(instance, max_iterations=3, callback=seen.append).iterations == len(seen) == 3
    assert gpujit.solve(instance, callback=lambda _: True).stop_reason == "callback"
    assert gpujit.solve(instance, max_iterations=999, max_no_improvement=2).stop_reason == "no improvement"
    assert gpujit.solve(instance, time_limit=0).stop_reason == "time limit"
    assert gpujit.solve(Instance.from_arrays([1] * 30, due=np.arange(30, 0, -1) * 2)).stop_reason == "optimal"


@pytest.mark.parametrize("seed", range(6))
def test_vnd_cannot_improve_on_its_own_result(seed):
    recipe, traits = ("jit-jsp", {}) if seed % 2 else ("workshop", {"families": 3, "holding_cost": 0.2})
    instance = gpujit.generate(recipe, jobs=10, machines=4, seed=seed, **traits)
    first = gpujit.solve(instance, None, 10**6, method="vnd")
    again = gpujit.solve(instance, None, 10**6, method="vnd", initial=first)
    assert first.stop_reason in ("local optimum", "optimal") and again.cost == first.cost


@pytest.mark.parametrize("kind", ["swap", "insert", "shift", "critical"])
@pytest.mark.parametrize("recipe", ["yerra", "jit-jsp", "etsp"])
def test_vnd_and_tabu_count_the_moves_that_they_are_asked_to_make(recipe, kind):
    instance = gpujit.generate(recipe, jobs=8)
    evaluator, options = gpujit.Evaluator(instance), {"neighborhoods": [kind], "limit": 2}
    start = gpujit.solve(instance, None, 0, method="vnd")
    step = gpujit.solve(instance, None, 1, method="vnd", **options)
    if recipe == "yerra" or kind == "shift":
        hood = evaluator.neighborhood(start.sequence, kind, 2)
        assert (step.evaluations, step.cost) == (len(hood), min(start.cost, hood.costs.min()))
    walks = [gpujit.solve(instance, None, 700, method="tabu", tenure=5, threads=k, **options) for k in (1, 2)]
    assert walks[0].schedule == walks[1].schedule and walks[0].cost <= start.cost
    assert walks[0].history[-1].cost == pytest.approx(walks[0].cost)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"neighborhoods": []}, "a list of names"),
        ({"neighborhoods": ["job"]}, "neighbourhood"),
        ({"neighborhoods": ["swap"], "sample": 3}, "sample is for"),
        ({"limit": 0}, "limit is 0"),
        ({"method": "vnd", "tenure": 3}, "It is for tabu"),
    ],
)
def test_options_that_tabu_cannot_follow_are_refused(options, message):
    with pytest.raises(gpujit.InputError, match=message):
        gpujit.solve(gpujit.generate("jit-jsp"), **{"method": "tabu", **options})
