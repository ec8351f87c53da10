"""Small tasks that between them run every kernel. They check a GPU against the CPU, and compile ahead of time."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from gpujit.aliases import Backend
from gpujit.errors import InputWarning
from gpujit.evaluator import Evaluator
from gpujit.front import Front
from gpujit.instance import Instance
from gpujit.kernels.launching.probe import probe_cuda
from gpujit.kernels.moves import SWAP, Moves
from gpujit.packing.packed import Packed
from gpujit.recipes import generate
from gpujit.solver import solve
from gpujit.tradeoffs import pareto


def _changed(instance: Instance, whole: Any = None, job: Any = None, step: Any = None) -> Instance:
    data = instance.to_dict() | (whole or {})
    for entry in data["jobs"]:
        entry |= job or {}
        entry["operations"][-1] |= step or {}
    return Instance.from_dict(data)


def single() -> Instance:
    return generate("babu-girish", jobs=40)


def parallel() -> Instance:
    return _changed(generate("yerra", jobs=12), {"machines": [{"name": "m", "count": 3}]}, step={"machine": "m"})


def shop(*, closed: bool = False) -> Instance:
    machines = [{"name": "M0", "closed": [[50, 80]]}] * closed
    return _changed(generate("workshop", jobs=12, machines=3, holding_cost=0.2), {"machines": machines})


def etsp() -> Instance:
    return generate("etsp", jobs=6, machines=3)


def _evaluate(make: Callable[[], Instance], backend: Backend) -> Any:
    evaluator = Evaluator(make(), backend)
    rows = [solve(evaluator.instance, method=rule).sequence for rule in ("edd", "spt")] * 5  # type: ignore[arg-type]
    found: list[Any] = [evaluator.costs(rows).tolist(), evaluator.costs(rows[:1]).tolist()]
    for kind in ("swap", "insert", "reassign", "shift"):
        found += [evaluator.best_move(rows, kind), evaluator.best_move(rows[0], kind, 4)]
        found += [evaluator.neighborhood(rows[0], kind, limit).costs.tolist() for limit in (4, None)]
    return found


def _curves(backend: Backend) -> Any:
    evaluator, row = Evaluator(single(), backend), list(range(40))
    front = Front.from_sequences(evaluator.instance, [row])
    found = [evaluator.survivors(row, front, kind).tolist() for kind in ("swap", "insert")]  # type: ignore[arg-type]
    return found, evaluator.insertions(row[1:], 0).tolist()


def _rows(backend: Backend) -> Any:
    """Exercise the kernels that price by rows. A GPU prices by rows only where tables would be too large."""
    packed, rows = Packed(single(), backend), np.arange(40)[None]
    launcher = packed.backends.cuda or packed.backends.cpu
    with launcher.session():
        found = (packed.single_engine.by_rows(launcher, rows, Moves(block, 40)) for block in (SWAP, 1))
        return [launcher.download(scores).tolist() for scores in found]


def _batch(make: Callable[[], Instance], backend: Backend) -> Any:
    evaluator = Evaluator(make(), backend)
    batch, size = evaluator.batch(evaluator.random_sequences(3)), len(evaluator.instance.operations)
    moves = np.random.default_rng(0).integers(size, size=(3, 2 * size, 2))
    found: list[Any] = [batch.costs(moves), batch.costs(moves[:, :3], "shift"), batch.starts]
    for kind in ("swap", "critical"):
        best, costs = batch.best_move(kind, tabu=np.tri(size, k=2, dtype=bool)[None].repeat(3, 0), below=-np.inf)
        batch.apply(best, kind)
        found += [costs, batch.sequence, batch.cost]
    return [array.tolist() for array in found]


def _searches(make: Callable[[], Instance], backend: Backend) -> Any:
    tabu = solve(make(), None, 3, method="tabu", backend=backend, walks=3)
    return tabu.schedule, solve(make(), None, 2, method="population", backend=backend).schedule


EXERCISES: dict[str, Callable[[Backend], Any]] = {
    **{
        f"{what} {name}": partial(exercise, make)
        for name, make in (("one machine", single), ("a shop", shop), ("jobs' ends", etsp))
        for what, exercise in (("moves of", _evaluate), ("a batch of", _batch), ("searches of", _searches))
    },
    "parallel machines": partial(_evaluate, parallel),
    "curves and insertions": _curves,
    "rows": _rows,
}


def _searched() -> Iterator[Instance]:
    """Yield an exercise for each part of the CPU's searches."""
    yield from (single(), parallel(), shop(), shop(closed=True), generate("jit-jsp"), generate("etsp"))
    yield from (_changed(shop(closed=closed), step={"max_wait": 0}) for closed in (False, True))
    yield _changed(generate("etsp"), job={"earliness_cost": 0})
    yield _changed(generate("etsp"), job={"tardiness_exponent": 1.5})
    yield from (generate("workshop", jobs=200), generate("bulbul-kaminsky", objective="makespan"))


def compile_all(say: Callable[[str], None]) -> None:
    backends: list[Backend] = ["cuda", "cpu"] if probe_cuda()[0] == "cuda" else ["cpu"]
    for backend in backends:
        for name, exercise in EXERCISES.items():
            say(f"{backend}: {name}")
            exercise(backend)
    say("cpu: the searches")
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        for instance in _searched():
            solve(instance, 0.5, backend="cpu")
    for method in ("vnd", "tabu"):
        solve(shop(), None, 50, method=method, backend="cpu")
    pareto(single(), 0.2, backend="cpu")


def agreement() -> dict[str, str]:
    """Return for each kernel whether all the exercises that launch it on the GPU give the CPU's results."""
    from gpujit.kernels.launching.gpu import CudaLauncher

    verdicts: dict[str, str] = {}
    for name, exercise in EXERCISES.items():
        CudaLauncher.launched.clear()
        try:
            verdict = "agrees" if exercise("cuda") == exercise("cpu") else f"DIFFERS in: {name}"
        except Exception as error:  # A driver can fail in any way, and the report is for just that.
            verdict = f"FAILS in: {name} ({type(error).__name__}: {' '.join(str(error).split())[:200]})"
        for kernel in CudaLauncher.launched or [name]:
            verdicts[kernel] = verdict if verdicts.get(kernel, "agrees") == "agrees" else verdicts[kernel]
    return dict(sorted(verdicts.items()))
