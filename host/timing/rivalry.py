"""Chooses between two ways to the same result, by timing both on the caller's own work."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from gpujit.kernels.compiling.clock import compile_clock

T = TypeVar("T")
FIRST_TRIAL_SECONDS = 0.1  # Less work is not worth compiling the other way for.
PATIENCE = 20  # times as long as the loser took, before it gets another trial


class Rivalry:
    def __init__(self, favourite: int) -> None:
        self.leader, self._until_trial = favourite, FIRST_TRIAL_SECONDS
        self._rate = 0.0  # the leader's seconds for a unit of work, in its latest run

    def run(self, ways: Sequence[Callable[[], T]], work: int) -> T:
        """Return the result of the leading one of two ways, or now and then of the other."""
        is_trial, began = self._until_trial <= 0, compile_clock().without()
        result = ways[self.leader ^ is_trial]()
        seconds = compile_clock().without() - began
        rate = seconds / max(1, work)
        if is_trial:
            self._until_trial = PATIENCE * max(rate, self._rate) * max(1, work)
            self.leader ^= rate < self._rate
        else:
            self._rate, self._until_trial = rate, self._until_trial - seconds
        return result
