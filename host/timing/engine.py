"""What the evaluator and the searches ask of a timing, whichever kernels answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from gpujit.host.features import Features
from gpujit.host.problem import Problem
from gpujit.host.timing.backends import Backends
from gpujit.host.timing.move_lists import shop_moves
from gpujit.host.timing.shop.flow import Flow
from gpujit.host.timing.shop.network import build_network
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.moves import CRITICAL, NO_MOVE, Moves
from gpujit.kernels.shop.network import Shop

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
        self.listed = 0  # moves of which `best_moves` has been asked for the best

    @cached_property
    def shop(self) -> Shop:
        return build_network(self.problem)

    def moves_of(self, sequence: Array, moves: Moves, most: int = MAX_MOVES) -> Array:
        """As `shop_moves` lists them."""
        if (found := shop_moves(self.problem, sequence, moves, most)) is None:
            raise TooManyMoves
        if moves.block != CRITICAL:
            return found
        flow = Flow(self.shop)
        flow.time(sequence)
        return found[flow.flows[self.problem.operation[sequence[found[:, 0]]]] > 0]

    def best_of_all(self, sequences: Array, moves: Moves) -> Array:
        """`best_moves`, from whole neighbourhoods."""
        best = np.full((len(sequences), 4), NO_MOVE)
        for row, hood in zip(best, self.neighborhoods(sequences, moves), strict=True):
            self.listed += len(hood.scores)
            if len(hood.scores):
                row[:] = [hood.scores.min(), *hood.positions(np.array([hood.scores.argmin()]))[0], 0][:4]
        return best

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
