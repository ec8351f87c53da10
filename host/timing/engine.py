"""What the evaluator and the searches ask of a timing, whichever kernels answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

from gpujit.host.features import Features
from gpujit.host.problem import Problem
from gpujit.host.timing.backends import Backends
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import Moves

MAX_MOVES = 100_000_000  # in one result: with their positions, 2.4 GB


class TooManyMoves(Exception):
    """A neighbourhood does not fit in a result."""


class Scored(NamedTuple):
    """A neighbourhood. Most users need the positions of only a few of its moves, so they come on demand."""

    scores: Array
    positions: Callable[[Array], Array]


class Engine(ABC):
    """Sequences are the rows of a contiguous int64 array, and have been checked."""

    handles: ClassVar[Features]

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        return not problem.beyond(cls.handles)

    def __init__(self, problem: Problem, backends: Backends) -> None:
        self.problem = problem
        self.backends = backends

    @abstractmethod
    def scores(self, sequences: Array) -> Array: ...

    @abstractmethod
    def timing(self, sequence: Array) -> tuple[int, Array]:
        """The score, and each operation's optimal start. Hard rules that cannot be met are missed by the least."""

    @abstractmethod
    def neighborhoods(self, sequences: Array, moves: Moves) -> list[Scored]: ...

    @abstractmethod
    def best_moves(self, sequences: Array, moves: Moves) -> Array:
        """For each sequence (score, i, j, new mode), with ties going to the lowest move; NO_MOVE if there is none."""
