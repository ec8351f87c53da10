"""Many orders at once, kept where the kernels run."""

import math
from types import ModuleType
from typing import Any

import numpy as np

from gpujit.aliases import BatchCosts, BatchIntegers, Kind
from gpujit.errors import InputError, show
from gpujit.evaluation.groups import Grouper
from gpujit.evaluation.members import Members, MembersWithPast
from gpujit.kernels.launching.launchers import Launcher
from gpujit.kernels.least import ANY, FREE
from gpujit.kernels.moves import REASSIGN
from gpujit.packing.kinds import named_moves
from gpujit.packing.sequences import on_device, to_host

_WHOLE, _TRUTH, _REAL = (
    ("iu", np.int64, "whole numbers"),
    ("b", np.bool_, "truth values"),
    ("iuf", np.float64, "numbers"),
)


class Batch:
    """Many whole orders, its *members*, whose moves are priced, chosen and made where the kernels run.

    See `Evaluator.batch`. Results are arrays of `xp`, and the caller's own. A batch belongs to one thread at a time.

    >>> from gpujit import Evaluator, Instance
    >>> batch = Evaluator(Instance.from_arrays([5, 5], due=5, tardiness_cost=[3, 1]), "cpu").batch([[1, 0]])
    >>> moves, costs = batch.best_move()
    >>> batch.apply(moves)
    >>> batch.sequence.tolist(), batch.cost.tolist()
    ([[0, 1]], [5.0])
    """

    def __init__(self, grouper: Grouper, launcher: Launcher, rows: Any) -> None:
        self._grouper, self._launcher, self._whole = grouper, launcher, grouper.packed.whole
        has_past = grouper.packed.history.runs
        keeper = grouper.packed.backends.cpu if has_past else launcher
        self._members = (MembersWithPast if has_past else Members)(grouper.pricer, keeper, keeper.xp.asarray(rows))

    def __reduce__(self) -> tuple[Any, ...]:
        return batch_of, (self._grouper, to_host(self.sequence), to_host(self.assignment))

    def __len__(self) -> int:
        return len(self._members.rows)

    def __repr__(self) -> str:
        return f"<Batch: {len(self)} orders of {self._whole.size} operations, on {self.backend}>"

    @property
    def xp(self) -> ModuleType:
        """Return the module of its arrays: `numpy` or `cupy`."""
        return self._launcher.xp

    @property
    def backend(self) -> str:
        """Return where it is kept: "cpu", "cuda" or "cuda-simulator"."""
        return self._launcher.name

    @property
    def cost(self) -> BatchCosts:
        """Return each member's optimal cost; `inf` where the hard rules cannot be met."""
        with self._launcher.session():
            return self.xp.asarray(self._members.costs())

    @property
    def sequence(self) -> BatchIntegers:
        """Return a row for each member with its operations in order."""
        with self._launcher.session():
            return self._launcher.constant(self._whole.operation)[self.xp.asarray(self._members.rows)]

    @property
    def assignment(self) -> BatchIntegers:
        """Return a row for each member with the position of each operation's machine among its choices."""
        with self._launcher.session():
            rows, found = self.xp.asarray(self._members.rows), self.xp.empty(self._members.rows.shape, np.int64)
            found[self.xp.arange(len(self))[:, None], self.sequence] = self._launcher.constant(self._whole.choice)[rows]
            return found

    @property
    def starts(self) -> BatchCosts:
        """Return a row of optimal starts for each member, by operation."""
        with self._launcher.session():
            return self.xp.asarray(self._members.starts())

    def _array(self, name: str, given: Any, shape: tuple[int | str, ...], cells: tuple[str, Any, str]) -> Any:
        """Return an argument where the members are, copied only if it must be. A letter in `shape` is any length."""
        (kinds, dtype, words), xp = cells, self._members.launcher.xp
        try:
            array = None if xp is np else on_device(given)
            array = np.asarray(to_host(given)) if array is None else array
            array = np.array(array.tolist()) if array.dtype == object else array
        except (ValueError, TypeError):
            array = np.array(None)
        fits = array.ndim == len(shape) and all(
            isinstance(want, str) or want == has for want, has in zip(shape, array.shape, strict=True)
        )
        if not fits or (array.size and array.dtype.kind not in kinds):
            wanted = f"{name} must hold {' x '.join(map(str, shape))} {words} for a batch of {len(self)}"
            raise InputError(f"{wanted}, but this has the shape {array.shape} and type {array.dtype}.")
        return xp.ascontiguousarray(xp.asarray(array), dtype)

    def costs(self, moves: Any, kind: Kind = "swap", block: int = 1) -> BatchCosts:
        """Return the cost after each of a row of moves for each member; `inf` for a move that is not allowed."""
        own = named_moves(kind, 1, block, 1).plain.block
        with self._launcher.session():
            rows = self._array("moves", moves, (len(self), "M", 3 if own == REASSIGN else 2), _WHOLE)
            return self.xp.asarray(self._members.costs_after(own, rows))

    def best_move(
        self, kind: Kind = "swap", limit: int | None = None, block: int = 1, tabu: Any = None, below: Any = math.inf
    ) -> tuple[BatchIntegers, BatchCosts]:
        """Return each member's cheapest move, the lowest of equals, and its cost; or a row of -1 and `inf`.

        `tabu[b, i, j]` marks member b's move (i, j). A marked move counts only if it costs less than `below`, which is
        one number or has one for each member.
        """
        size, xp = self._whole.size, self._members.launcher.xp
        moves = named_moves(kind, limit, block, size)
        with self._launcher.session():
            marks = None if tabu is None else self._array("tabu", tabu, (len(self), size, size), _TRUTH)
            below = self._checked_below(below)
            best, costs = self._members.best_moves(moves, marks)
            best = best[:, :, : 3 if moves.block == REASSIGN else 2]
            if marks is None:
                found = best[:, FREE].copy(), costs[:, FREE].copy()
            else:
                counts = costs[:, ANY] < below
                found = (
                    xp.where(counts[:, None], best[:, ANY], best[:, FREE]),
                    xp.where(counts, costs[:, ANY], costs[:, FREE]),
                )
            return self.xp.asarray(found[0]), self.xp.asarray(found[1])

    def _checked_below(self, given: Any) -> Any:
        """Check the costs below which a marked move counts.

        Values on a device cannot be looked at without a wait. There, NaN lets no marked move count.
        """
        values: Any
        if isinstance(given, float | int | np.floating | np.integer):
            below = values = float(given)
        else:
            below = self._array("below", given, () if getattr(given, "ndim", 1) == 0 else (len(self),), _REAL)
            values = np.asarray(to_host(given), float) if on_device(given) is None else 0
        if np.isnan(values).any():
            raise InputError(f"below is {show(given)}. It must be a number, or one for each member.")
        return below

    def apply(self, moves: Any, kind: Kind = "swap", block: int = 1) -> None:
        """Make one move in each member. A member stays as it is if its row is -1, or a move that is not allowed."""
        own = named_moves(kind, 1, block, 1).plain.block
        with self._launcher.session():
            self._members.apply(own, self._array("moves", moves, (len(self), 3 if own == REASSIGN else 2), _WHOLE))

    def take(self, members: Any) -> "Batch":
        """Return a new batch of these members, which may repeat. Numbers on a GPU wrap around, as CuPy's indices do."""
        with self._launcher.session():
            chosen = self._array("members", members, ("K",), _WHOLE)
            seen = np.asarray(
                to_host(members) if self.xp is np or on_device(members) is None else [0] * (len(chosen) > 0)
            )
            if len(wrong := seen[(seen < -len(self)) | (seen >= len(self))]):
                raise InputError(f"members has {wrong[0]}, but those of this batch are numbered 0 to {len(self) - 1}.")
            return Batch(self._grouper, self._launcher, self._members.rows[chosen % max(1, len(self))])


def batch_of(grouper: Grouper, sequences: Any, assignment: Any) -> Batch:
    packed, (group,) = grouper.packed, grouper.groups(sequences, assignment, False)[0]
    launcher = packed.backends.launcher_for(packed.engine.fills_gpu and not packed.history.runs)
    with launcher.session():
        return Batch(grouper, launcher, group.rows)
