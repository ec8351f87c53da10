"""Names for the types in public signatures."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import numpy.typing as npt


class DeviceArray(Protocol):
    """An array on a GPU, as CuPy, Numba or PyTorch makes one."""

    @property
    def __cuda_array_interface__(self) -> Mapping[str, Any]: ...


class Order(ABC):
    """A sequence that carries its assignment, and so stands for both wherever a sequence is taken. See `State`."""

    @property
    @abstractmethod
    def sequence(self) -> "Row": ...

    @property
    @abstractmethod
    def assignment(self) -> "Row": ...


Backend: TypeAlias = Literal["auto", "cpu", "cuda"]
Kind: TypeAlias = Literal["swap", "insert", "reassign", "shift", "critical", "critical-shift"]
Method: TypeAlias = Literal[
    "auto", "vnd", "tabu", "population", "shifting-bottleneck", "greedy-insert", "edd", "spt", "slack", "atcs",
    "adjacent-interchange", "pairwise-interchange",
]  # fmt: skip
FrontMethod: TypeAlias = Literal["auto", "movnd", "moivnd", "movnd-pr", "movns", "movns-i", "moils"]
Recipe: TypeAlias = Literal[
    "babu-girish", "yerra", "yerra-releases", "yerra-steps", "jit-jsp", "etsp", "bulbul-kaminsky", "workshop"
]  # fmt: skip
Unit: TypeAlias = Literal["seconds", "minutes", "hours", "days", "weeks"]
Time: TypeAlias = float | datetime | str

Row: TypeAlias = np.ndarray[tuple[int], np.dtype[np.int64]]
Rows: TypeAlias = np.ndarray[tuple[int, int], np.dtype[np.int64]]
Costs: TypeAlias = npt.NDArray[np.float64]
One: TypeAlias = Sequence[int] | Sequence[np.integer[Any]] | np.ndarray[tuple[int], np.dtype[np.integer[Any]]]
Many: TypeAlias = (
    Sequence[Sequence[int] | npt.NDArray[np.integer[Any]]] | np.ndarray[tuple[int, int], np.dtype[np.integer[Any]]]
)
OneOrMany: TypeAlias = (
    One | Many | npt.NDArray[np.integer[Any]] | DeviceArray | Sequence[DeviceArray] | Order | Sequence[Order]
)
Single: TypeAlias = One | DeviceArray | Order
# A batch's results. On a GPU they are CuPy's arrays, which have the same methods.
BatchIntegers: TypeAlias = npt.NDArray[np.int64]
BatchCosts: TypeAlias = npt.NDArray[np.float64]
Move: TypeAlias = tuple[int, ...]
BestMove: TypeAlias = tuple[Move | None, float]
