"""Moves per second on each back end, on generated instances. Answers are checked while they are timed."""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from gpujit.evaluator import Evaluator
from gpujit.host.search.rules import edd
from gpujit.kernels.jit import Array, compile_clock
from gpujit.kernels.launchers import probe_cuda
from gpujit.kernels.threads import core_count
from gpujit.recipes import generate

VERSION = 1
# The problem, its recipe, the kind of move, the limit, and sizes as (jobs, machines).
CASES = [
    ("one machine", "babu-girish", "insert", None, [(50, 1), (100, 1), (400, 1), (1000, 1)]),
    ("one machine", "babu-girish", "swap", None, [(50, 1), (100, 1), (400, 1), (1000, 1)]),
    ("ETSP", "etsp", "swap", 50, [(10, 5), (20, 10), (30, 20)]),
    ("JIT-JSP", "jit-jsp", "swap", 50, [(10, 5), (20, 10), (30, 20)]),
]
MAX_BATCH_MOVES = 20_000_000
Row = dict[str, Any]


def median_seconds(task: Callable[[], object], budget: float) -> tuple[float, int]:
    """The median over repeats, after one to compile; and how many there were, with that one."""
    task()
    times: list[float] = []
    while len(times) < 3 or sum(times) < budget:
        begin = time.perf_counter()
        task()
        times.append(time.perf_counter() - begin)
    return statistics.median(times), len(times) + 1


def _check(evaluator: Evaluator, sequence: Array, kind: str, limit: int | None, expected: Array | None) -> Array:
    """The costs of a neighbourhood, which must be those of the other back ends and of the checker."""
    hood = evaluator.neighborhood(sequence, kind, limit)
    sample = range(0, len(hood), 1 + len(hood) // 5)
    audited = [evaluator.schedule(hood.apply(k)).cost for k in sample]
    if not np.allclose(hood.costs[sample], audited, rtol=1e-9) or not (
        expected is None or np.array_equal(hood.costs, expected)
    ):
        raise RuntimeError(f"The {evaluator.backend} back end gives wrong {kind} costs. Please report this.")
    return hood.costs


def _winning_batch(
    cpu: Evaluator, gpu: Evaluator, sequence: Array, kind: str, limit: int | None, moves: int
) -> int | None:
    """The least power of two of sequences whose neighbourhoods the GPU returns sooner than all cores do."""
    batch = 1
    while batch * moves <= MAX_BATCH_MOVES:
        rows = np.tile(sequence, (batch, 1))
        on_cpu, on_gpu = (median_seconds(partial(each.neighborhood, rows, kind, limit), 0.05)[0] for each in (cpu, gpu))
        if on_gpu < on_cpu:
            return batch
        batch *= 2
    return None


def measure(quick: bool) -> Iterator[Row]:
    """A row for each case and back end. The CUDA simulator is not a back end here: it is never timed."""
    backends = [("cpu", threads) for threads in sorted({1, core_count()})] + [("cuda", 1)] * (probe_cuda()[0] == "cuda")
    for problem, recipe, kind, limit, sizes in CASES:
        for jobs, machines in sizes[: 1 if quick else None]:
            instance = generate(recipe, jobs=jobs, **({"machines": machines} if machines > 1 else {}))
            evaluators = [Evaluator(instance, *backend) for backend in backends]
            sequence, costs = edd(evaluators[0]._packed.problem), None
            for evaluator in evaluators:
                compiling = compile_clock.seconds
                costs = _check(evaluator, sequence, kind, limit, costs)
                cuda = evaluator._engine.backends.cuda
                in_kernels = cuda.kernel_seconds if cuda else 0
                seconds, repeats = median_seconds(
                    partial(evaluator.neighborhood, sequence, kind, limit), 0.05 if quick else 0.4
                )
                row = {
                    "problem": problem,
                    "size": f"{jobs}x{machines}",
                    "move": kind,
                    "backend": evaluator.backend,
                    "threads": None if cuda else evaluator.threads,
                    "moves": len(costs),
                    "moves_per_second": round(len(costs) / seconds),
                    "compile_seconds": round(compile_clock.seconds - compiling, 2),
                    "kernel_moves_per_second": cuda
                    and round(len(costs) * repeats / (cuda.kernel_seconds - in_kernels)),
                }
                yield row | {
                    "gpu_wins_from_batch": cuda
                    and _winning_batch(evaluators[-2], evaluator, sequence, kind, limit, len(costs))
                }


def chart(rows: list[Row], machine: Row) -> Any:
    from matplotlib.figure import Figure

    figure = Figure((13, 4), layout="constrained")
    for ax, (problem, _, kind, _, _) in zip(figure.subplots(1, len(CASES), sharey=True), CASES, strict=True):
        own = [row for row in rows if (row["problem"], row["move"]) == (problem, kind)]
        for backend, threads in dict.fromkeys((row["backend"], row["threads"]) for row in own):
            points = [
                (row["size"], row["moves_per_second"])
                for row in own
                if (row["backend"], row["threads"]) == (backend, threads)
            ]
            ax.plot(
                *zip(*points, strict=True), marker="o", label=f"{backend}, {threads} thread(s)" if threads else backend
            )
        ax.set(title=f"{problem}, {kind}", xlabel="jobs x machines", yscale="log")
        ax.grid(color="#e6eaee", which="both")
    figure.axes[0].set_ylabel("exact moves per second")
    figure.axes[0].legend()
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    figure.suptitle(f"{machine['cpu']}, {machine['cores']} cores; GPU {machine['gpu']}\n{versions}", size=10)
    return figure
