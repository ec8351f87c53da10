"""The engine for shops with pools, loads or unlimited machines. It times sequences, and has no neighbourhoods."""

from functools import cached_property
from typing import NoReturn

from gpujit.host.features import ANY_SHOP
from gpujit.host.problem import Problem, integers
from gpujit.host.timing.engine import Engine
from gpujit.host.timing.exact import Found, Timer
from gpujit.kernels.compiling.jit import Array


class SharedEngine(Engine):
    handles = ANY_SHOP

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        return bool(problem.sharing)

    @cached_property
    def _timer(self) -> Timer:
        return Timer(self.problem)

    def timing(self, sequence: Array) -> tuple[int, Array]:
        """Return the timing that is optimal for the loads and the hand-overs that the builder chooses."""
        timed = self._timer.best(Found(sequence))
        return timed.score, timed.starts

    def scores(self, sequences: Array) -> Array:
        return integers([self.timing(sequence)[0] for sequence in sequences])

    def neighborhoods(self, *_: object) -> NoReturn:  # type: ignore[override]
        raise NotImplementedError("No method that launches kernels handles sharing.")

    scores_on = moves_on = fill_survey = neighborhoods  # type: ignore[assignment]
