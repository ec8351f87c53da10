"""Speed of the timing against HiGHS, on one thread, from the due-date order.

python bench/timing.py one-machine
python bench/timing.py shops DATA
"""

import statistics
import sys
import time
from functools import partial
from pathlib import Path

import highspy
import numpy as np

import gpujit
from gpujit.host.fronts.archive import Archive
from gpujit.host.timing.shop.flow import Flow
from gpujit.kernels.moves import Moves
from gpujit.packing.packed import Packed

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from oracles import timing_program
from samples import assigned, random_sequence


def seconds(task, budget=0.3):
    """The median of repeated runs, after one to compile."""
    task()
    times, stop = [], time.perf_counter() + budget
    while len(times) < 3 or time.perf_counter() < stop:
        begin = time.perf_counter()
        task()
        times.append(time.perf_counter() - begin)
    return statistics.median(times)


def highs_seconds(evaluator, sequence, limit=None):
    """HiGHS's own run, without building the model: from scratch, and from its last basis after an adjacent swap."""
    data, fresh, warm = evaluator.instance.to_dict(), [], []
    hood = evaluator.neighborhood(sequence, "swap", limit=limit or (1 if len(data["jobs"]) == len(sequence) else 10))
    basis = None
    for k in range(10):
        moved = hood.apply(k * len(hood) // 10) if k > 4 else sequence
        program = timing_program(data, moved)
        program.load()
        if k > 4:
            program.highs.setBasis(basis)
        begin = time.perf_counter()
        program.highs.run()
        (warm if k > 4 else fresh).append(time.perf_counter() - begin)
        assert program.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        assert np.isclose(program.highs.getObjectiveValue() + program.constant, evaluator.costs([moved])[0])
        basis = basis or program.highs.getBasis()
    return statistics.median(fresh), statistics.median(warm)


def prepare(instance, threads=1):
    evaluator = gpujit.Evaluator(instance, "cpu", threads)
    problem = Packed(evaluator.instance).problem
    return evaluator, problem.sequence_by(problem.dues.closes)


def per_move(evaluator, sequence, kind, limit=None):
    return seconds(lambda: evaluator.neighborhood(sequence, kind, limit)) / len(
        evaluator.neighborhood(sequence, kind, limit)
    )


def report(what, ours, highs):
    print(
        f"{what}: {ours * 1e6:.3f} us; "
        f"{highs[0] / ours:,.0f}x HiGHS ({highs[0] * 1e3:.2f} ms), {highs[1] / ours:,.0f}x warm"
    )


def one_machine():
    for factor, spread in ((0.1, 0.8), (0.1, 1.2), (0.3, 0.8), (0.3, 1.2)):
        print(f"T = {factor}, RDD = {spread}")
        made = {
            n: gpujit.generate("babu-girish", jobs=n, tardiness_factor=factor, due_range=spread)
            for n in (100, 400, 1000)
        }
        small = prepare(made[100])
        highs, insertion = highs_seconds(*small), per_move(*small, "insert")
        report("  insertion, 100 jobs", insertion, highs)
        report("  swap, 100 jobs", per_move(*small, "swap"), highs)
        print("  best_move against neighborhood, insertion and swap:", best_move_gains(*small))
        print(f"  insertion, 1,000 jobs against 100: {per_move(*prepare(made[1000]), 'insert') / insertion:.2f}x")
        one, two = (per_move(*prepare(made[400], threads), "insert") for threads in (1, 2))
        print(f"  two threads against one, 400 jobs: {one / two:.2f}x")
        print(f"  curve and dominance test against plain cost: {dominance(made[100]):.2f}x")
    reassignment()


def best_move_gains(evaluator, sequence):
    """From the due-date order, and then from a local optimum."""
    return [
        round(
            seconds(partial(evaluator.neighborhood, start, kind), 0.1)
            / seconds(partial(evaluator.best_move, start, kind), 0.1),
            1,
        )
        for start in (sequence, gpujit.solve(evaluator.instance, method="vnd").sequence)
        for kind in ("insert", "swap")
    ]


def reassignment():
    data = gpujit.generate("yerra", jobs=100).to_dict() | {"idle_cost": 0}
    for job in data["jobs"]:
        job["due"] = job["due"] // 4
        job["operations"][0] |= {"machine": ["A", "B", "C", "D"], "duration": [job["operations"][0]["duration"]] * 4}
    evaluator, sequence = prepare(gpujit.Instance.from_dict(data))
    spread = np.argsort(sequence) % 4
    price = partial(evaluator.neighborhood, sequence, "reassign", assignment=spread)
    fixed = gpujit.Evaluator(gpujit.Instance.from_dict(assigned(data, spread)), "cpu", 1)
    report("Reassignment, 100 jobs on 4 machines", seconds(price) / len(price()), highs_seconds(fixed, sequence, 8))


def dominance(instance):
    """Insertions from members of a front, against that front."""
    front, engine = gpujit.pareto(instance, max_iterations=30), Packed(instance, threads=1).engine
    archive, moves, rows = Archive(engine.machine), Moves(1, len(instance.jobs)), np.array(front.sequences)
    archive.offer(rows)
    rows = rows[:: 1 + len(rows) // 5].copy()
    return seconds(lambda: engine.survivors(rows, moves, archive.envelope)) / seconds(
        lambda: engine.neighborhoods(rows, moves)
    )


def fresh(evaluator, sequence):
    rows = np.tile(sequence, (20, 1))
    return seconds(lambda: evaluator.costs(rows), 0.05) / len(rows)


def critical_swap(instance):
    evaluator, sequence = prepare(instance)
    flow = Flow(Packed(evaluator.instance).engine.shop)
    flow.time(sequence)
    nodes = np.tile(flow.critical_arcs()[1], 5)
    return seconds(lambda: flow.swap_scores(nodes)) / len(nodes)


def etsp(shops):
    """Times HiGHS, from the due-date order and from a good schedule."""
    ratios = []
    for is_good in (False, True):
        rows = []
        for evaluator, sequence in shops:
            start = np.array(gpujit.solve(evaluator.instance, None, 40, threads=1).sequence) if is_good else sequence
            rows.append(
                (fresh(evaluator, start), per_move(evaluator, start, "swap"), highs_seconds(evaluator, start)[0])
            )
        timing, move, highs = np.mean(rows, axis=0)
        ratios.append((highs / timing, highs / move))
        print(f"ETSP 20x10, {'good' if is_good else 'due-date'}: fresh {timing * 1e6:.2f} us, swap {move * 1e6:.2f} us")
    print("  geometric mean: {:,.0f}x HiGHS fresh, {:,.0f}x for a swap".format(*np.sqrt(np.prod(ratios, axis=0))))


def shops(data):
    shops = [prepare(gpujit.read(path)) for path in sorted(data.glob("baptiste2008/*/test1_20x10.txt"))]
    rows = [(fresh(*shop), per_move(*shop, "swap", 50), *highs_seconds(*shop)) for shop in shops]
    timing, move, *highs = np.mean(rows, axis=0)
    report("JIT-JSP 20x10, fresh", timing, highs)
    report("JIT-JSP 20x10, swap", move, highs)
    etsp([prepare(gpujit.read(path)) for path in sorted(data.glob("beck_refalo/2010_[1-2]_[03]"))])
    evaluator, sequence = prepare(gpujit.generate("jit-jsp", jobs=30, machines=20))
    report("JIT-JSP 30x20, fresh", fresh(evaluator, sequence), highs_seconds(evaluator, sequence))
    times = [fresh(evaluator, random_sequence(evaluator.instance.to_dict(), seed)) for seed in range(30)]
    print(f"  slowest of 30 random sequences against their median: {max(times) / statistics.median(times):.2f}x")

    linear, power = (gpujit.read(data / "classic/la31", due_factor=2.9, costs=c) for c in ("storage", "superlinear"))
    slow, fast = critical_swap(power), critical_swap(linear)
    print(f"Warm critical swap, 30x10: {slow * 1e6:.1f} us with T^1.3, {slow / fast:.2f}x linear")
    finer = power.to_dict()
    for job in finer["jobs"]:
        job.update(due=60 * job["due"], tardiness_cost=60**-0.3)
        for step in job["operations"]:
            step["duration"] *= 60
    finer = gpujit.Instance.from_dict(finer)
    ratios = critical_swap(finer) / slow, fresh(*prepare(finer)) / fresh(*prepare(power))
    print("The same shop in seconds instead of minutes: {:.2f}x warm, {:.2f}x fresh".format(*ratios))


if __name__ == "__main__":
    one_machine() if sys.argv[1] == "one-machine" else shops(Path(sys.argv[2]))
