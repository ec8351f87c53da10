"""Moves per second on each back end, on generated instances. Answers are checked while they are timed."""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from gpujit.aliases import Backend, Recipe
from gpujit.batch import Batch
from gpujit.evaluator import Evaluator
from gpujit.host.search.auto.shop.lane_annealing import BATCHES, LaneAnnealer
from gpujit.host.search.rules import edd
from gpujit.host.timing.lanes.two_pass import LaneModel
from gpujit.host.timing.move_lists import moved
from gpujit.instance import Instance
from gpujit.kernels.compiling.clock import compile_clock
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.lanes import WIDTH
from gpujit.kernels.launching.probe import probe_cuda
from gpujit.kernels.launching.threads import core_count
from gpujit.kernels.least import LISTED, SCORE
from gpujit.kernels.moves import SWAP, Moves
from gpujit.kernels.shop.lanes.annealing import time_one_by_one
from gpujit.packing.kinds import KINDS
from gpujit.packing.packed import Packed
from gpujit.packing.sequences import to_host
from gpujit.recipes import generate
from gpujit.solver import solve

VERSION = 1
# The problem, its recipe, the kind of move, the limit, and sizes as (jobs, machines).
CASES: list[tuple[str, Recipe, str, int | None, list[tuple[int, int]]]] = [
    ("workshop", "workshop", "annealing", None, [(200, 10), (1000, 10), (10_000, 10)]),
    ("one machine", "babu-girish", "insert", None, [(50, 1), (100, 1), (400, 1), (1000, 1)]),
    ("one machine", "babu-girish", "swap", None, [(50, 1), (100, 1), (400, 1), (1000, 1)]),
    ("ETSP", "etsp", "swap", 50, [(10, 5), (20, 10), (30, 20)]),
    ("JIT-JSP", "jit-jsp", "shift", None, [(10, 5), (20, 10), (30, 20)]),
    ("JIT-JSP", "jit-jsp", "swap", 50, [(10, 5), (20, 10), (30, 20)]),
    ("one machine", "babu-girish", "population", None, [(50, 1), (100, 1)]),
    ("JIT-JSP", "jit-jsp", "population", None, [(10, 5), (20, 10)]),
    ("one machine", "babu-girish", "batch", None, [(100, 1)]),
    ("ETSP", "etsp", "batch", 50, [(20, 10)]),
]
BATCHES_OF = 1, 4, 16, 64, 256, 1024, 4096
MAX_BATCH_MOVES, MAX_BATCH_SECONDS = 20_000_000, 0.25
Row = dict[str, Any]


def median_seconds(task: Callable[[], object], budget: float) -> tuple[float, int]:
    """Return the median over repeats, after one to compile; and how many there were, with that one."""
    task()
    times: list[float] = []
    while len(times) < 3 or sum(times) < budget:
        begin = time.perf_counter()
        task()
        times.append(time.perf_counter() - begin)
    return statistics.median(times), len(times) + 1


def _row(move: str, backend: str, threads: int, moves: int, seconds: float, compiling: float) -> Row:
    """Describe a measurement. `compiling` is what the compile clock showed before it."""
    return {
        "move": move,
        "batch": None,
        "backend": backend,
        "threads": threads if backend == "cpu" else None,
        "moves": moves,
        "moves_per_second": round(moves / seconds),
        "compile_seconds": round(compile_clock().seconds - compiling, 2),
        "kernel_moves_per_second": None,
        "gpu_wins_from_batch": None,
    }


def _check(packed: Packed, sequence: Array, moves: Moves, expected: Array | None) -> Array:
    """Return the scores of a neighbourhood, which must be those of the other back ends and of the checker."""
    hood = packed.engine.neighborhoods(sequence[None], moves)[0]
    sample = np.arange(0, len(hood.scores), 1 + len(hood.scores) // 5)
    audited = [packed.schedule(moved(packed.problem, sequence, moves, i, j)).cost for i, j in hood.positions(sample)]
    agrees = expected is None or np.array_equal(hood.scores, expected)
    if not agrees or not np.allclose(packed.scale.costs(hood.scores[sample]), audited, rtol=1e-9):
        raise RuntimeError(f"The {packed.backends.name} back end gives wrong costs. Please report this.")
    return hood.scores


def _winning_batch(cpu: Packed, gpu: Packed, sequence: Array, moves: Moves, count: int, most: int) -> int | None:
    """Return the least power of two of sequences whose neighbourhoods the GPU returns sooner than all cores do.

    It gives up once the CPU takes longer than a call that is worth measuring.
    """
    batch, on_cpu = 1, 0.0
    while batch * count <= most and on_cpu < MAX_BATCH_SECONDS:
        rows = np.tile(sequence, (batch, 1))
        on_cpu, on_gpu = (
            median_seconds(partial(each.engine.neighborhoods, rows, moves), 0.05)[0] for each in (cpu, gpu)
        )
        if on_gpu < on_cpu:
            return batch
        batch *= 2
    return None


def _neighbourhoods(each_backend: list[Packed], kind: str, limit: int | None, quick: bool) -> Iterator[Row]:
    problem = each_backend[0].problem
    sequence, moves, scores = edd(problem), Moves(KINDS[kind], limit or problem.size), None
    for packed in each_backend:
        compiling, cuda = compile_clock().seconds, packed.backends.cuda
        scores = _check(packed, sequence, moves, scores)
        count, most = len(scores), MAX_BATCH_MOVES // (10_000 if quick else 1)
        if cuda:
            cuda.kernel_seconds()
        task = partial(packed.engine.neighborhoods, sequence[None], moves)
        seconds, repeats = median_seconds(task, 0.05 if quick else 0.4)
        yield _row(kind, packed.backends.name, packed.threads, count, seconds, compiling) | {
            "kernel_moves_per_second": cuda and round(count * repeats / cuda.kernel_seconds()),
            "gpu_wins_from_batch": cuda and _winning_batch(each_backend[-2], packed, sequence, moves, count, most),
        }


def _searches(instance: Instance, backends: list[Backend], threads: int, steps: int) -> Iterator[Row]:
    """Time the same steps of `population` on the CPU and on the GPU, which must end in the same schedule."""
    schedules = []
    for backend in backends:
        compiling = compile_clock().seconds
        solve(instance, None, 1, method="population", backend=backend)
        result = solve(instance, None, steps, method="population", backend=backend, threads=threads)
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        schedules.append(result.schedule)
        if result.schedule != schedules[0]:
            raise RuntimeError(f"The {backend} back end searches differently from the CPU. Please report this.")
        yield _row("population", backend, threads, result.evaluations, result.seconds, compiling)


def _step(batch: Batch, limit: int | None) -> Array:
    """Make each member's best swap in a copy, so that every repeat does the same, and wait for the costs."""
    moves, costs = batch.best_move("swap", limit)
    batch.take(batch.xp.arange(len(batch))).apply(moves)
    return np.asarray(to_host(costs))


def _batches(
    instance: Instance, backends: list[Backend], threads: int, limit: int | None, quick: bool
) -> Iterator[Row]:
    """Time steps of ever larger batches of random orders. A GPU is full where its rate stops rising."""
    packed, evaluators = Packed(instance), [Evaluator(instance, backend, threads) for backend in backends]
    for count in BATCHES_OF[: 2 if quick else None]:
        rows = evaluators[0].random_sequences(count)
        best = packed.engine.best_moves(rows, Moves(SWAP, limit or rows.shape[1]))
        for evaluator in evaluators:
            compiling, task = compile_clock().seconds, partial(_step, evaluator.batch(rows), limit)
            least = evaluator.neighborhood(rows[0], "swap", limit).costs.min()
            if (costs := task())[0] != least or not np.array_equal(costs, packed.scale.costs(best[:, SCORE])):
                raise RuntimeError(f"The {evaluator.backend} back end finds wrong moves. Please report this.")
            seconds = median_seconds(task, 0.05 if quick else 0.4)[0]
            yield _row("batch", evaluator.backend, threads, int(best[:, LISTED].sum()), seconds, compiling) | {
                "batch": count
            }


def _annealing(instance: Instance, threads: int, quick: bool) -> Iterator[Row]:
    """Time whole rounds of the shops' search, with their cutting and stitching, and then the same moves one by one."""
    problem = Packed(instance).problem
    for workers in sorted({1, threads}):
        compiling, budget = compile_clock().seconds, 0.05 if quick else 0.4
        lanes = LaneAnnealer(LaneModel(problem), np.random.default_rng(0), workers)
        lanes.restart(problem.sequence_by(problem.dues.closes))
        task = partial(lanes.run, lanes.rises.mild, lanes.rises.mild, BATCHES * lanes.batch_work)
        moves, seconds = task(), median_seconds(task, budget)[0]
        row = _row("annealing", "cpu", workers, moves, seconds, compiling)
        if workers == 1:
            singly = partial(time_one_by_one, lanes.windows.stack, BATCHES)
            if singly():
                raise RuntimeError("The lanes give wrong costs. Please report this.")
            rate = BATCHES * WIDTH / (median_seconds(singly, budget)[0] - seconds * BATCHES * WIDTH / moves)
            yield row | {"move": "annealing without lanes", "moves": BATCHES * WIDTH, "moves_per_second": round(rate)}
        yield row


def measure(quick: bool, threads: int | None = None) -> Iterator[Row]:
    """Yield a row for each case and back end. The CUDA simulator is not a back end here: it is never timed."""
    gpus: list[Backend] = ["cuda"] if probe_cuda()[0] == "cuda" else []
    threads = threads or core_count()
    backends = [("cpu", each) for each in sorted({1, threads})] + [(gpu, 1) for gpu in gpus]
    for problem, recipe, kind, limit, sizes in CASES:
        for jobs, machines in sizes[: 1 if quick else None]:
            instance = generate(recipe, jobs=jobs, **({"machines": machines} if machines > 1 else {}))
            if kind == "population":
                rows = _searches(instance, ["cpu", *gpus], threads, 2 if quick else 12)
            elif kind == "batch":
                rows = _batches(instance, ["cpu", *gpus], threads, limit, quick)
            elif kind == "annealing":
                rows = _annealing(instance, threads, quick)
            else:
                rows = _neighbourhoods([Packed(instance, *backend) for backend in backends], kind, limit, quick)
            timing = "two-pass" if kind == "annealing" else "exact"
            yield from ({"problem": problem, "size": f"{jobs}x{machines}", "timing": timing, **row} for row in rows)


def chart(rows: list[Row], machine: Row) -> Any:
    from matplotlib.figure import Figure

    figure = Figure((2.7 * len(CASES), 4), layout="constrained")
    for ax, (problem, _, kind, _, _) in zip(figure.subplots(1, len(CASES), sharey=True), CASES, strict=True):
        own = [row for row in rows if (row["problem"], row["move"]) == (problem, kind)]
        for backend, threads in dict.fromkeys((row["backend"], row["threads"]) for row in own):
            points = [
                (str(row["batch"] or row["size"]), row["moves_per_second"])
                for row in own
                if (row["backend"], row["threads"]) == (backend, threads)
            ]
            ax.plot(
                *zip(*points, strict=True), marker="o", label=f"{backend}, {threads} thread(s)" if threads else backend
            )
        ax.set(title=f"{problem}, {kind}", xlabel="orders" if kind == "batch" else "jobs x machines", yscale="log")
        ax.grid(color="#e6eaee", which="both")
    figure.axes[0].set_ylabel("moves per second")
    figure.axes[0].legend()
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    figure.suptitle(f"{machine['cpu']}, {machine['cores']} cores; GPU {machine['gpu']}\n{versions}", size=10)
    return figure
