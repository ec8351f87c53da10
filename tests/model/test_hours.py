"""Hours and closures, against a simulation that goes through the week hour by hour."""

import itertools
import math
import random

import pytest

import gpujit
from gpujit import Evaluator, InputError, Instance

CALENDAR = {"start": "2026-03-06T08:00", "unit": "hours"}  # a Friday
SHOP_HOURS = {"mon-fri": ["08:00-12:00", "13:00-17:00"], "sat": ["22:00-02:00"]}


def is_open(owner, hour):
    day, clock = (4 + (8 + hour) // 24) % 7, (8 + hour) % 24
    if owner.get("hours") == SHOP_HOURS:
        weekly = day < 5 and 8 <= clock < 17 and clock != 12 or (day, clock) in [(5, 22), (5, 23), (6, 0), (6, 1)]
    else:
        weekly = "hours" not in owner or 9 <= clock < 16
    return weekly and not any(begin <= hour < end for begin, end in owner.get("closed", []))


def simulated_cost(data, placed):
    """The cost of (machine, start) by (job, index), or inf."""
    machines, cost, ends = {each["name"]: each for each in data["machines"]}, 0, {}

    def between(begin, end, *owners):
        return sum(all(is_open(each, hour) for each in (data, *owners)) for hour in range(begin, end))

    free = dict.fromkeys(machines, 0)
    for (name, index), (machine, start) in sorted(placed.items(), key=lambda item: item[1][1]):
        job = data["jobs"][int(name)]
        step, end, left = job["operations"][index], start, job["operations"][index]["duration"]
        while left:
            left, end = left - between(end, end + 1, machines[machine]), end + 1
        ready, gap = (
            ends.get((name, index - 1), math.inf) if index else 0,
            between(free[machine], start, machines[machine]),
        )
        if (
            start < max(ready, free[machine])
            or gap < step["setup_time"]
            or not between(start, start + 1, machines[machine])
        ):
            return math.inf
        if (not step["pausable"] and end > start + step["duration"]) or between(ready, start) > step.get(
            "max_wait", 999
        ):
            return math.inf
        cost += data["idle_cost"] * (gap - step["setup_time"])
        free[machine] = ends[name, index] = end
        if index == len(job["operations"]) - 1:
            cost += between(end, job["due"]) + 3 * between(job["due"], end)
    return cost


def random_shop(seed, jobs, steps, convex=False):
    rng = random.Random(seed)
    data = {"calendar": CALENDAR, "idle_cost": seed % 3 // 2, "machines": [{"name": "a"}, {"name": "b"}], "jobs": []}
    data |= {"hours": SHOP_HOURS, "closed": [[2, 3], [73, 76], [74, 78]]} if convex or seed % 2 else {}
    if not convex:
        data["machines"][0]["closed"] = [[5, 7], [11, 12]]
        data["machines"][1] |= {"hours": {"daily": "09:00-16:00"}} if seed % 4 < 2 else {}
    for _ in range(jobs):
        route = [
            {
                "machine": rng.choice(["a", "b", ["a", "b"]]),
                "duration": rng.randint(1, 3),
                "setup_time": rng.randint(0, 2),
                "pausable": convex or rng.random() < 0.6,
            }
            | ({"max_wait": 12} if index and seed % 5 == 0 else {})
            for index in range(steps)
        ]
        data["jobs"].append({"due": rng.randint(0, 40), "earliness_cost": 1, "tardiness_cost": 3, "operations": route})
    return data


def placed_by(schedule):
    return {(step.job, step.index): (step.machine, step.start) for step in schedule.operations}


@pytest.mark.parametrize("method", ["auto", "vnd", "tabu", "population", "edd"])
@pytest.mark.parametrize("convex", [True, False])
def test_schedules_cost_what_the_simulation_says(convex, method):
    for seed in range(12):
        data = random_shop(seed, 4, 3, convex)
        result = gpujit.solve(Instance.from_dict(data), None, 6, method=method)
        assert result.cost == simulated_cost(data, placed_by(result.schedule)) == result.history[-1].cost, seed
        assert result.feasible
        assert gpujit.solve(result.schedule.instance, None, 0, initial=result).cost <= result.cost


def test_check_agrees_with_the_simulation_on_shifted_schedules():
    for seed in range(20):
        data, rng = random_shop(seed, 3, 2), random.Random(seed)
        placed = placed_by(gpujit.solve(instance := Instance.from_dict(data), method="edd").schedule)
        for _ in range(10):
            key = rng.choice(list(placed))
            moved = placed | {key: (placed[key][0], max(0, placed[key][1] + rng.randint(-3, 3)))}
            steps = [{"job": job, "index": k, "machine": m, "start": start} for (job, k), (m, start) in moved.items()]
            report = gpujit.check(instance, {"operations": steps})
            assert (report.cost if report.feasible else math.inf) == simulated_cost(data, moved)


@pytest.mark.parametrize("convex", [True, False])
def test_auto_finds_the_brute_force_optimum(convex):
    for seed in range(8):
        data = random_shop(seed, 2, 1, convex)
        hours = [hour for hour in range(100 if "hours" in data else 45) if is_open(data, hour)]
        places = [itertools.product(job["operations"][0]["machine"], hours) for job in data["jobs"]]
        best = min(simulated_cost(data, {("0", 0): a, ("1", 0): b}) for a, b in itertools.product(*places))
        assert gpujit.solve(Instance.from_dict(data), None, 60, callback=lambda p, b=best: p.cost <= b).cost == best, (
            seed
        )


def test_work_ends_at_closing_time_and_lateness_counts_open_time():
    instance = Instance.from_arrays(
        [8, 1],
        due="2026-03-06T17:00",
        tardiness_cost=[9, 1],
        calendar=CALENDAR,
        hours={"mon-fri": "8-12", "mon,tue,wed,thu,fri": "13:00-17:00"},
    )
    schedule = Evaluator(instance).schedule([0, 1])
    assert ([step[3:] for step in schedule.operations], schedule.cost, schedule.makespan) == ([(0, 9), (72, 73)], 1, 73)
    assert Instance.from_dict(instance.to_dict()) == instance and instance.to_dict()["version"] == 2


def test_a_front_is_flat_over_closed_time():
    instance = Instance.from_arrays([2], due=10, closed=[[4, 7]])
    front = gpujit.pareto(instance)
    assert [front.cost_at(time) for time in (2, 4, 6, 7, 8, 10)] == [5, 3, 3, 3, 2, 0]
    assert [front.schedule_at(time).cost for time in (3, 6, 8)] == [4, 3, 2]
    assert Evaluator(instance).tradeoff([0]) == [(2, 5), (4, 3), (7, 3), (10, 0)]


@pytest.mark.parametrize(
    ("shop", "machine", "step", "message"),
    [
        ({"hours": {"mon": []}}, {}, {}, "never open"),
        ({"hours": {"mon": "08:00-09:00"}}, {"hours": {"tue": "08:00-09:00"}}, {}, '"a" is never open'),
        ({"hours": {"moon": "08:00-09:00"}}, {}, {}, '"moon" are no days'),
        ({"hours": {"mon": "08:00-25:00"}}, {}, {}, '"08:00-25:00" is no time'),
        ({"hours": SHOP_HOURS, "calendar": None}, {}, {}, "need a calendar"),
        ({"hours": SHOP_HOURS}, {}, {"pausable": False}, 'job "0" fits in no open stretch'),
        ({"closed": [[5, 5]]}, {}, {}, "must end after"),
        ({}, {"closed": [[1, 2]]}, {}, 'the closed of machine "a"'),
        ({"closed": [[1, 2]]}, {}, {"pausable": False}, "pausable: false"),
    ],
)
def test_what_cannot_be_read_run_or_timed_exactly_is_named(shop, machine, step, message):
    jobs = [{"operations": [{"duration": 5, **step}]}]
    with pytest.raises(InputError, match=message):
        Evaluator(
            Instance.from_dict({"calendar": CALENDAR, "machines": [{"name": "a", **machine}], "jobs": jobs, **shop})
        )


@pytest.mark.parametrize("shop", [{}, {"hours": {"mon-sat": ["05:00-23:00"]}, "closed": [[30, 400]]}])
def test_a_machines_week_is_the_same_years_ahead(shop):
    """A night shift on Mondays. Time 0 is a Monday's midnight, and the shop may close at 23:00."""
    machine = {"name": "oven", "hours": {"mon": ["22:00-02:00"]}, "closed": [[0, 200]]}
    jobs = [{"due": 0, "operations": [{"machine": "oven", "duration": 300.5}]}]
    data = {"calendar": {"start": "2026-03-02T00:00", "unit": "hours"}, "machines": [machine], "jobs": jobs} | shop
    (step,) = gpujit.solve(gpujit.Instance.from_dict(data), max_iterations=1).schedule.operations
    first, weeks = (3, 300) if shop else (2, 75)
    assert (step.start, step.end) == (168 * first + 22, 168 * (first + weeks) + 22.5)


def test_overtime_on_one_machine_leaves_the_later_weeks_of_another_as_they_are():
    """Time 0 is a Monday. The oven works the second Friday and Saturday, which shifts the shop's open time."""
    jobs = [{"due": 1, "release": 30, "operations": [{"machine": "saw", "duration": 4}]}]
    machines = [{"name": "saw"}, {"name": "oven", "open": [[11, 13]]}]
    data = {"calendar": {"start": "2026-03-02T00:00", "unit": "days"}, "hours": {"sun-thu": ["00:00-24:00"]}}
    result = gpujit.solve(Instance.from_dict(data | {"machines": machines, "jobs": jobs}), max_iterations=1)
    assert [(step.start, step.end) for step in result.schedule.operations] == [(30, 36)]


def test_a_step_of_no_duration_gains_nothing_from_a_makespan_inside_a_closure():
    jobs = [{"due": 8, "earliness_cost": 1, "operations": [{"duration": 0}]}]
    instance = Instance.from_dict({"closed": [[5, 8]], "jobs": jobs})
    assert Evaluator(instance).tradeoff([0]) == [(0, 5), (4, 1), (7, 1), (8, 0)]
    front = gpujit.Front.from_sequences(instance, [[0]])
    assert (front.cost_at(6), front.schedule_at(6).makespan) == (1, 4)
