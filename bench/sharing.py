"""Shops with people, tools and ovens.

python bench/sharing.py small    10 jobs in 2 s, against the optima that CP-SAT proves in 8 s
python bench/sharing.py large    30 and 100 jobs in 10 s, against CP-SAT in 30 s
python bench/sharing.py scale    30,000 operations with a limit of 2 s, each in a process of its own
python bench/sharing.py moves    a move's time with one need on each step, against none
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from shops import busy_shop, varied_shop, with_sharing

import gpujit
from gpujit.host.search.auto.shop.lane_annealing import LaneAnnealer
from gpujit.host.timing.lanes.two_pass import LaneModel
from gpujit.packing.packed import Packed

TRAITS = "crew", "skills", "tools", "oven"


def against_cp_sat(cases, seconds, their_seconds):
    import cp_sat

    for seed, (jobs, traits) in enumerate(cases):
        instance = gpujit.Instance.from_dict(with_sharing(varied_shop(jobs, 1.1, seed), seed, *traits))
        ours, theirs = gpujit.solve(instance, seconds).cost, cp_sat.plain(instance, their_seconds)
        print(
            f"{jobs} jobs, {' '.join(traits)}: {ours:g} against {theirs.cost:g}{', optimal' * theirs.optimal}",
            flush=True,
        )


def small():
    against_cp_sat([(10, traits) for traits in [*zip(TRAITS, strict=True), TRAITS] * 2], 2, 8)


def large():
    against_cp_sat([(30, ("crew", "tools")), (30, TRAITS), (100, TRAITS)], 10, 30)


def _at_scale(trait):
    gpujit.solve(gpujit.Instance.from_dict(with_sharing(varied_shop(100, 1, 0), 0, trait)), 0.2)
    instance, began = gpujit.Instance.from_dict(with_sharing(busy_shop(3000), 0, trait)), time.perf_counter()
    result = gpujit.solve(instance, 2)
    seconds, megabytes = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"{trait}: {seconds:.1f} s, {megabytes:.0f} MB, feasible {result.feasible}"


def scale():
    for trait in TRAITS:
        with ProcessPoolExecutor(1) as process:
            print(process.submit(_at_scale, trait).result(), flush=True)


def _seconds_a_move(data):
    packed = Packed(gpujit.Instance.from_dict(data))
    lanes = LaneAnnealer(LaneModel(packed.problem), np.random.default_rng(0))
    lanes.restart(np.array(gpujit.solve(packed.instance, method="edd").sequence))
    lanes.run(lanes.rise, lanes.rise, 1000 * lanes.batch_work)
    began = time.perf_counter()
    moves = lanes.run(lanes.rise, lanes.rise, 6000 * lanes.batch_work)
    return (time.perf_counter() - began) / moves


def moves():
    for jobs in (30, 300):
        without, within = (_seconds_a_move(with_sharing(varied_shop(jobs, 1, 0), 0, *each)) for each in ((), ("crew",)))
        print(f"{jobs} jobs: {1e9 * without:.0f} ns without, {1e9 * within:.0f} ns with, ratio {within / without:.1f}")


if __name__ == "__main__":
    {"small": small, "large": large, "scale": scale, "moves": moves}[sys.argv[1]]()
