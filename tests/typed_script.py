"""A user's script. It runs, and passes `mypy --strict` against the installed package."""

import io
from typing import assert_type

import numpy as np
import numpy.typing as npt

import gpujit

instance = gpujit.read(io.StringIO("job,duration,due\nA,3,3\nB,2,6\nC,4,7\n"))
result = gpujit.solve(instance, max_iterations=3, method="tabu", backend="cpu", callback=lambda step: step.cost < 0)
assert_type(result.cost, float)
assert_type(result.schedule.operations[0].job, str)

evaluator = gpujit.Evaluator(instance)
assert_type(evaluator.costs([[0, 1]], partial=True), npt.NDArray[np.float64])
assert_type(evaluator.insertions([0, 1], 2), npt.NDArray[np.float64])
assert_type(evaluator.neighborhood([0, 1, 2], "insert"), gpujit.Neighborhood)
assert_type(evaluator.neighborhood([[0, 1, 2]], "swap"), list[gpujit.Neighborhood])
assert_type(evaluator.best_move([0, 1, 2])[1], float)
assert_type(gpujit.check(instance, result.schedule), gpujit.Report)
assert_type(gpujit.explain(instance, result).load[0].work, float)
assert_type(gpujit.pareto(instance, max_iterations=1).schedule_at(20), gpujit.Schedule | None)
assert_type(gpujit.generate("etsp", jobs=3, machines=2), gpujit.Instance)


def misspelt() -> None:
    """Under --strict, a comment that ignores nothing is an error."""
    gpujit.solve(instance, backend="gpu")  # type: ignore[arg-type]
    evaluator.neighborhood([0, 1, 2], "swop")  # type: ignore[call-overload]
