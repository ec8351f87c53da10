"""Late fees, rejection, processing costs, transfer lots and material, on cases that can be worked out by hand."""

import pytest

import gpujit
from gpujit import InputError, Instance

STEEL = [{"name": "steel", "stock": 5, "deliveries": [[10, 5]]}]


def job(name, due=0, **keys):
    step = {"machine": "saw", "duration": 2} | keys.pop("step", {})
    return {"name": name, "due": due, "operations": [step], **keys}


def plan(*starts, rejected=()):
    steps = [{"job": name, "index": 0, "start": start} for name, start in zip("AB", starts, strict=False)]
    return {"operations": steps, "rejected": list(rejected)}


def test_a_fee_is_paid_once_and_only_after_the_due_date():
    shop = Instance.from_dict({"jobs": [job("A", 4, late_fee=7)]})
    assert [gpujit.check(shop, plan(start)).cost for start in (0, 2, 3, 90)] == [0, 0, 7, 7]


def test_only_an_optional_job_may_be_left_out_and_what_follows_it_goes_too():
    shop = Instance.from_dict({"jobs": [job("A", rejection_cost=1), job("B", after=["A"], rejection_cost=2)]})
    assert gpujit.check(shop, plan(rejected="AB")).breakdown["rejection"] == 3
    assert not gpujit.check(shop, {"operations": [{"job": "B", "index": 0, "start": 0}], "rejected": ["A"]}).feasible
    assert not gpujit.check(Instance.from_dict({"jobs": [job("A"), job("B")]}), plan(0, rejected="B")).feasible


@pytest.mark.parametrize("extension", ["json", "csv", "xlsx", "html", "png"])
@pytest.mark.parametrize(("costs", "rejected", "cost"), [((1, 9), ["A"], 3), ((1, 1), ["A", "B"], 2)])
def test_a_plan_with_rejected_jobs_is_written_and_read(folder, extension, costs, rejected, cost):
    jobs = [job(name, rejection_cost=each, step={"uses": {"steel": 1}}) for name, each in zip("AB", costs, strict=True)]
    result = gpujit.solve(shop := Instance.from_dict({"jobs": jobs, "materials": STEEL}), max_iterations=20)
    assert (result.cost, result.schedule.rejected) == (cost, rejected) and gpujit.lower_bound(shop, 0.05) <= cost
    gpujit.write(result, f"plan.{extension}")
    if extension in ("json", "csv", "xlsx"):
        again = gpujit.read_schedule(f"plan.{extension}", shop)
        assert (again.cost, again.rejected) == (cost, rejected)


def test_a_shortage_is_named_by_the_checker_and_by_explain():
    jobs = [job(name, step={"uses": {"steel": 4}}) for name in "AB"]
    shop = Instance.from_dict({"jobs": jobs, "materials": STEEL})
    (violation,) = gpujit.check(shop, plan(0, 9)).violations
    assert '"steel" at 9' in violation and "short by 3" in violation
    late = gpujit.explain(shop, gpujit.Schedule.from_dict(plan(0, 10))).late[0]
    assert late.job == "B" and "steel" in [wait.machine for wait in late.waits]


def test_demand_that_can_never_be_met_is_refused_unless_the_job_may_be_rejected():
    data = {"jobs": [job("A", step={"uses": {"steel": 12}})], "materials": STEEL}
    with pytest.raises(InputError, match=r'job "A" uses 12 of "steel", but that is short by 2'):
        Instance.from_dict(data)
    data["jobs"][0]["rejection_cost"] = 99
    assert gpujit.solve(Instance.from_dict(data), max_iterations=5).cost == 99


@pytest.mark.parametrize(("second", "start"), [(12, 2), (4, 5)])
def test_a_step_overlaps_by_the_first_lot_and_does_not_outrun_the_last(second, start):
    route = [{"machine": "saw", "duration": 8, "transfer_lots": 4}, {"machine": "drill", "duration": second}]
    shop = Instance.from_dict({"jobs": [{"due": 0, "operations": route}]})
    assert gpujit.Evaluator(shop).starts([[0, 1]]).tolist() == [[0, start]]


@pytest.mark.parametrize("key", ["late_fee", "rejection_cost", "materials"])
def test_the_evaluator_refuses_by_name_what_an_order_does_not_settle(key):
    own = {"step": {"uses": {"steel": 9}}} if key == "materials" else {key: 1}
    with pytest.raises(InputError, match=key):
        gpujit.Evaluator(Instance.from_dict({"jobs": [job("A", **own)], "materials": STEEL * (key == "materials")}))


def test_a_large_shop_with_few_tanks_is_dispatched_without_a_shortage():
    jobs = []
    for k in range(400):
        mix = {"machine": f"M{k % 7}", "duration": 5 + k * 7 % 31, "uses": {"tank": 1}}
        fill = {"machine": f"L{k % 5}", "duration": 5 + k * 11 % 23, "yields": {"tank": 1}}
        jobs.append({"release": 9 * k, "due": 9 * k + 80, "operations": [mix, fill]})
    shop = Instance.from_dict({"jobs": jobs, "materials": [{"name": "tank", "stock": 3}]})
    assert gpujit.solve(shop, max_iterations=0, threads=1).feasible
