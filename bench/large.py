"""Large shops, and what calendars cost.

python bench/large.py
"""

import time
import tracemalloc

from shops import busy_shop

import gpujit

WEEK = {"calendar": {"start": "2026-03-02T08:00", "unit": "minutes"}, "hours": {"mon-fri": ["08:00-16:00"]}}


def timed(data, *arguments, **keywords):
    instance, begin = gpujit.Instance.from_dict(data), time.perf_counter()
    return gpujit.solve(instance, *arguments, **keywords), time.perf_counter() - begin


def on_the_clock(minutes):
    """From open time in WEEK."""
    days, rest = divmod(minutes, 480)
    return (days + 2 * (days // 5)) * 1440 + rest


def hours():
    plain = busy_shop(30)
    jobs = [job | {key: on_the_clock(job[key]) for key in ("release", "due")} for job in plain["jobs"]]
    runs = [timed(data, None, 100) for data in (plain, plain | WEEK | {"jobs": jobs}) * 3]
    ratio = min(seconds for _, seconds in runs[1::2]) / min(seconds for _, seconds in runs[::2])
    print(f"Shop hours against open time: costs {runs[1][0].cost} and {runs[0][0].cost}, {ratio:.2f}x the time")


def a_year_of_shifts():
    data = busy_shop(100, machines=50) | {"calendar": WEEK["calendar"]}
    for k, machine in enumerate(data["machines"]):
        machine["hours"] = {"mon-fri": [f"06:{k:02}-14:00", "14:30-22:00"]}
    for k, job in enumerate(data["jobs"]):
        job.update(release=5256 * k, due=5256 * k + 2000)
    timed(data, None, 1)
    seconds = timed(data, None, 1)[1]
    tracemalloc.start()
    timed(data, None, 1)
    print(f"A year of shifts, one iteration: {seconds:.2f} s, {tracemalloc.get_traced_memory()[1] >> 20} MB")
    tracemalloc.stop()


def busy():
    for jobs in (100, 500, 5000):
        (ours, seconds), (rule, _) = timed(busy_shop(jobs), 10), timed(busy_shop(jobs), method="atcs")
        print(
            f"{10 * jobs:,} operations: {ours.cost:,.0f} in {seconds:.1f} s, {1 - ours.cost / rule.cost:.1%} below atcs"
        )


if __name__ == "__main__":
    hours()
    busy()
    a_year_of_shifts()
