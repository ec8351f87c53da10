"""Every plan that the checker accepts is one that the search knows. The plans are drawn by trial and error."""

import random

import numpy as np
import pytest
from mixed.brute_force import choices_of
from mixed.drawing import draw, with_only

import gpujit
from gpujit.host.features import Feature
from gpujit.host.search.insertion import in_trains
from gpujit.host.timing.exact import Timer, _pass, write_list
from gpujit.host.timing.passes import TwoWays
from gpujit.instance import plant_of
from gpujit.kernels.compiling.references import refer
from gpujit.packing.packed import Packed
from gpujit.questions import quote
from gpujit.solver import initial_schedules

CHUNK = 50
pytestmark = pytest.mark.filterwarnings("ignore::gpujit.InputWarning")


def pytest_generate_tests(metafunc):
    firsts = range(0, metafunc.config.getoption("--mixed"), CHUNK)
    metafunc.parametrize("seeds", [range(first, first + CHUNK) for first in firsts], ids=str)


def legal_plan(instance, data, rng):
    """Each step gets a random machine and start that break no rule so far, often that of another. It may fail."""
    plant, plan = plant_of(instance), {}
    while ready := [k for k in range(len(plant.steps)) if k not in plan and set(plant.before(k)) <= plan.keys()]:
        job, index = plant.steps[number := rng.choice(ready)]
        step = next(each for each in data["jobs"] if each["name"] == job.name)["operations"][index]
        others = [each["start"] for each in plan.values()]
        starts = sorted(
            range(30), key=lambda time: time * rng.random() ** 2 * (time not in others or rng.random() < 0.3)
        )
        for start in [step["fixed_start"]] * 3 if "fixed_start" in step else starts:
            entry = {"job": job.name, "index": index, "machine": rng.choice(choices_of(data, step))[0], "start": start}
            report = gpujit.check(instance, {"operations": [*plan.values(), entry]})
            if all("is not in the schedule" in each for each in report.violations):
                plan[number] = entry
                break
        else:
            return None
    return {"operations": list(plan.values())}


def plans(seeds, *, with_now):
    found = 0
    for seed in seeds:
        data = {key: value for key, value in draw(seed, 3 + seed % 5).items() if with_now or key != "now"}
        if plan := legal_plan(instance := gpujit.Instance.from_dict(data), data, random.Random(seed)):
            found += 1
            yield seed, data, instance, plan, gpujit.check(instance, plan).cost
    assert found > len(seeds) / 5


def test_the_builder_gives_back_every_legal_plan(seeds):
    for seed, _, instance, plan, cost in plans(seeds, with_now=True):
        packed = Packed(instance, apart=seed % 2)
        if packed.history.undecided or len(packed.history.runs) == len(instance.operations):
            continue
        found = initial_schedules(packed, plan)[0]
        timed = Timer(packed.problem).build(*found)
        if timed.placed["end"].max() <= packed.problem.horizon:
            assert np.array_equal(timed.starts, found.starts), seed
            assert packed.scale.cost(timed.score) == pytest.approx(cost), seed


def test_a_replan_with_no_news_is_no_worse_and_a_quote_has_an_answer(seeds):
    for seed, data, instance, plan, cost in plans(seeds[::2], with_now=False):
        now, options = random.Random(seed).randint(1, 9), {"time_limit": None, "max_iterations": 1, "threads": 1}
        result = gpujit.solve(instance, initial=plan, now=now, stability=("auto", 0)[seed % 4 // 2], **options)
        report = gpujit.check(instance, result.schedule)
        assert report.feasible and max(result.cost, report.cost) <= cost + 1e-6, seed
        step = {key: data["jobs"][0]["operations"][0].get(key) for key in ("machine", "duration", "family", "needs")}
        more = gpujit.Instance.from_dict(data | {"jobs": [*data["jobs"], {"name": "New", "operations": [step]}]})
        assert quote(more, gpujit.Schedule.from_dict(plan), "New", now, **options).feasible, seed


def test_looking_ahead_for_a_train_changes_no_start(seeds):
    """Assemblies can part a train in the list. Its starts then depend on the order of the builder's retries."""
    tried = 0
    for seed in seeds:
        data, rng = (
            with_only(draw(seed, 20), set(Feature) - {Feature.CALENDARS, Feature.LOTS, Feature.ASSEMBLIES}),
            random.Random(seed),
        )
        for step in (step for job in data["jobs"] for step in job["operations"][1:]):
            step["max_wait"] = (step.get("min_wait") or 0) + rng.choice([0, 0, 2])
        problem = Packed(gpujit.Instance.from_dict(data)).problem
        ways, found = TwoWays(problem), []
        sequence = in_trains(problem, problem.sequence_by(np.random.default_rng(seed).random(problem.size)))
        for looks_ahead in (ways.forward.shop.has_plain_trains, False):
            ways.forward.shop = refer(ways.forward.shop._replace(has_plain_trains=looks_ahead))
            passes, tried = ways.passes(fills_gaps=seed % 4 > 0), tried + looks_ahead
            write_list(problem, passes.forward.entries, sequence, None, None)
            _pass(passes, False)
            found.append(passes.forward.placed.view(np.ndarray)[: problem.size])
        waits = found[1]["start"] - np.roll(found[1]["end"], 1)
        if (waits <= problem.max_wait).all():  # Otherwise the builder has given up on a train.
            assert np.array_equal(found[0]["start"], found[1]["start"]), seed
    assert tried > len(seeds) / 3
