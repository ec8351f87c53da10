"""The papers' constructive methods, on their own recipes.

python bench/methods.py bottleneck
python bench/methods.py yerra
"""

import itertools
import sys

import numpy as np

import gpujit

# Yerra (1996), Table 3.4(a): first-improvement adjacent interchange over EDD, slack, GREEDY INSERT timed optimally
# (its GI+), and first-improvement pairwise interchange; by jobs and tardiness factor.
TABLE_3_4 = {
    (20, 0.1): (0.915, 0.923, 1.001, 1.063),
    (20, 0.4): (0.815, 0.781, 0.958, 1.071),
    (50, 0.1): (0.927, 0.929, 1.012, 1.048),
    (50, 0.4): (0.850, 0.837, 0.992, 1.061),
}
RIVALS = ("edd", "slack", "greedy-insert", "pairwise-interchange")


def bottleneck():
    gaps, seconds = [], []
    for seed, factor, multiple in itertools.product(range(3), (1.0, 1.3, 1.5, 1.7, 2.0), (1, 2)):
        instance = gpujit.generate("bulbul-kaminsky", seed=seed, due_factor=factor, tardiness_multiple=multiple)
        result = gpujit.solve(instance, method="shifting-bottleneck")
        gaps.append(result.cost / gpujit.solve(instance, time_limit=1).cost - 1)
        seconds.append(result.seconds)
    print(f"10x4, {len(gaps)} shops: {np.mean(gaps):.2%} above auto, in at most {max(seconds):.2f} s")
    large = [gpujit.generate("bulbul-kaminsky", seed=seed, machines=10) for seed in range(3)]
    print("10x10:", *(f"{gpujit.solve(each, 600, method='shifting-bottleneck').seconds:.1f} s" for each in large))


def yerra():
    for recipe in ("yerra", "yerra-releases"):
        result = gpujit.solve(gpujit.generate(recipe, jobs=1000), method="greedy-insert")
        print(f"greedy-insert, {recipe}, 1,000 jobs: {result.seconds:.3f} s")
    for (jobs, factor), paper in TABLE_3_4.items():
        own, *others = mean_costs(jobs, factor, (0.8, 1.2))
        pairs = zip(RIVALS, own / np.array(others), paper, strict=True)
        print(f"{jobs} jobs, T = {factor}:", ", ".join(f"{name} {a:.3f} (paper {b})" for name, a, b in pairs))
    print(f"20 jobs, T = 0.4, R = 0.8: edd costs {mean_costs(20, 0.4, [0.8])[1]:.0f} (Table A.3: 26,050)")
    own, edd, slack, *_ = mean_costs(20, 0.45, (0.8, 1.2))
    print(f"20 jobs, T = 0.45: edd {own / edd:.3f}, slack {own / slack:.3f}")


def mean_costs(jobs, factor, ranges):
    """Of adjacent interchange and of its rivals, over ten instances of each design."""
    costs, designs = [], list(itertools.product(ranges, (0.25, 0.75), (0.1, 0.25), (5, 25)))
    for seed, design in enumerate(designs * 10):
        settings = dict(zip(("due_range", "earliness_ratio", "flow_ratio", "idle_cost"), design, strict=True))
        instance = gpujit.generate("yerra", seed=seed, jobs=jobs, tardiness_factor=factor, **settings)
        costs.append([gpujit.solve(instance, method=m, threads=1).cost for m in ("adjacent-interchange", *RIVALS)])
    return np.mean(costs, axis=0)


if __name__ == "__main__":
    {"bottleneck": bottleneck, "yerra": yerra}[sys.argv[1]]()
