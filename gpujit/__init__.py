"""Just-in-time scheduling with exact timing, on CUDA or on all CPU cores.

The names here, `gpujit.plot` and `gpujit.measures` are public. Every other module is private.
"""

import concurrent.futures.thread  # noqa: F401  SciPy imports it, which Python refuses once the main thread has ended.
import importlib
import os
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# In a clone, host/ and kernels/ lie beside this folder. It has links to them, unless Git could not make any.
if os.path.isfile(os.path.join(__path__[0], "kernels")):
    __path__.append(os.path.dirname(__path__[0]))

if TYPE_CHECKING:
    from gpujit import measures as measures
    from gpujit import plot as plot
    from gpujit.batch import Batch
    from gpujit.bounding import lower_bound
    from gpujit.checker import Report, check
    from gpujit.distribution import solve_many
    from gpujit.errors import InputError, InputWarning
    from gpujit.evaluator import Evaluator, Neighborhood
    from gpujit.explanation import Explanation, explain
    from gpujit.files.front_files import read_front
    from gpujit.files.reading import read, read_schedule
    from gpujit.files.writing import write
    from gpujit.front import Front
    from gpujit.instance import Instance
    from gpujit.recipes import generate
    from gpujit.replanning import replan
    from gpujit.schedule import Schedule
    from gpujit.solver import Progress, Result, solve
    from gpujit.state import State
    from gpujit.tradeoffs import pareto

# Names load on first use, so that reading and checking files does not wait for Numba.
_HOMES = {
    "batch": "Batch",
    "bounding": "lower_bound",
    "checker": "Report check",
    "distribution": "solve_many",
    "errors": "InputError InputWarning",
    "evaluator": "Evaluator Neighborhood",
    "explanation": "Explanation explain",
    "files.front_files": "read_front",
    "files.reading": "read read_schedule",
    "files.writing": "write",
    "front": "Front",
    "instance": "Instance",
    "recipes": "generate",
    "replanning": "replan",
    "schedule": "Schedule",
    "solver": "Progress Result solve",
    "state": "State",
    "tradeoffs": "pareto",
}
__all__ = [
    "Batch", "Evaluator", "Explanation", "Front", "InputError", "InputWarning", "Instance", "Neighborhood", "Progress",
    "Report", "Result", "Schedule", "State", "check", "explain", "generate", "lower_bound", "pareto", "read",
    "read_front", "read_schedule", "replan", "solve", "solve_many", "write",
]  # fmt: skip


def _load(name: str) -> Any:
    if name in ("plot", "measures"):
        return importlib.import_module(f"gpujit.{name}")
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"gpujit.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'gpujit' has no attribute '{name}'")


if not TYPE_CHECKING:  # An editor would take every misspelt name for one that loads on first use.
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, "__version__", "measures", "plot"]
