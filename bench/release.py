"""This checkout against an earlier release, in one run. OLD is a Python that has that release installed.

python bench/release.py OLD moves        the time for a move of the shops' search, on one thread
python bench/release.py OLD workshops    2 s and 10 s against the release's 20 s, on all cores
python bench/release.py OLD sets DATA    six of each public set, or of those named after it: 1.5 s on one thread
python bench/release.py OLD reading      50,000 rows
"""

import json
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from shops import WORKSHOPS, sample, varied_shop

import gpujit
from gpujit.benchmarks import quality

SERVER = """
import json, sys, time, gpujit
for line in sys.stdin:
    path, keywords = json.loads(line)
    began = time.perf_counter()
    instance = gpujit.read(path)
    found = {"reading": time.perf_counter() - began}
    if keywords:
        result = gpujit.solve(instance, **keywords)
        found |= {"cost": result.cost, "us": 1e6 * result.seconds / max(1, result.evaluations)}
        found["share"] = result.bound / (result.cost or 1)
    print(json.dumps(found), flush=True)
"""


class Solver:
    def __init__(self, python):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen([python, "-P", "-c", SERVER], **pipes)

    def __call__(self, path, **keywords):
        print(json.dumps([str(path), keywords]), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


def saved(instance, name="instance.json"):
    gpujit.write(instance, FOLDER / name)
    return FOLDER / name


def moves(old, new):
    """The whole time of a search over the moves that it has timed, so dispatching and polishing count too."""
    for jobs in (100, 1000, 10_000):
        path = saved(gpujit.generate("workshop", jobs=jobs))
        before, after = (solver(path, time_limit=4 + jobs / 2500, threads=1)["us"] for solver in (old, new))
        print(f"{jobs} jobs: {before:.2f} us before, {after:.2f} us now", flush=True)


def workshops(old, new):
    for kind, shops in WORKSHOPS.items():
        changes = []
        for shop in shops:
            path = saved(gpujit.Instance.from_dict(varied_shop(*shop)))
            before = old(path, time_limit=20)["cost"]
            found = [new(path, time_limit=seconds) for seconds in (2, 10)[: 1 + (kind == "busy")]]
            changes.append([each["cost"] / before - 1 for each in found])
            print(shop, *(f"{change:+.1%}" for change in changes[-1]), f"bound {found[-1]['share']:.2f}", flush=True)
        print(f"Mean of the {kind} ones:", *(f"{statistics.mean(each):+.1%}" for each in zip(*changes, strict=True)))
    path = saved(gpujit.Instance.from_dict(varied_shop(*WORKSHOPS["busy"][3])))
    costs = [new(path, time_limit=10, seed=seed)["cost"] for seed in (1, 2, 3)]
    print(f"Three seeds, from best to worst: {max(costs) / min(costs) - 1:.1%}")


def sets(old, new, data, *names):
    def mean_gap(solver, seconds, runs):
        return statistics.mean(solver(path, time_limit=seconds, threads=1)["cost"] / aim - 1 for path, aim in runs)

    for name in names or quality.SECONDS:
        runs = [(saved(instance, f"{k}.json"), aim) for k, (instance, aim) in enumerate(sample(data, name))]
        with ThreadPoolExecutor() as both:
            before, after = both.map(mean_gap, (old, new), (1.5, 1.5), (runs, runs))
        print(f"{name}, {len(runs)} instances: mean gap {before:+.2%} before, {after:+.2%} now", flush=True)


def reading(old, new):
    for name in ("large.csv", "large.xlsx"):
        path = saved(gpujit.generate("etsp", jobs=5000, machines=10), name)
        times = [solver(path)["reading"] for solver in (old, new) * 2]
        print(f"{name}: {min(times[::2]):.2f} s before, {min(times[1::2]):.2f} s now")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        FOLDER = Path(scratch)
        task = {each.__name__: each for each in (moves, workshops, sets, reading)}[sys.argv[2]]
        task(Solver(sys.argv[1]), Solver(sys.executable), *sys.argv[3:])
