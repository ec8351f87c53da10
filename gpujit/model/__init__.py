"""The parts of an instance. `validation` makes them; users only read them.

Pickles name this module, so the parts are defined here. The modules beside it are private.
"""

import dataclasses
from dataclasses import dataclass
from datetime import datetime, timedelta
from fractions import Fraction
from typing import Any, Literal, TypeVar

import numpy.typing as npt

from gpujit.errors import InputError
from gpujit.model.numbers import exact, plain

UNITS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800}
T = TypeVar("T")
Predecessor = str | tuple[str, int]  # a job's name, or one of its operations
Hours = tuple[tuple[str, tuple[str, ...]], ...]  # days, with their times: (("mon-fri", ("08:00-17:00",)),)
Periods = tuple[tuple[float, float], ...]
Needs = tuple[tuple[str, int], ...]  # how many of a resource, or of those with a skill
Amounts = tuple[tuple[str, float], ...]  # how much of each material
UNLIMITED = "unlimited"


def _grows(cls: type[T]) -> type[T]:
    """Let a dataclass gain fields without breaking old pickles.

    New fields go last. A pickle lists the fields that its release had, so the others get their defaults.
    """

    def restore(self: Any, state: list[Any]) -> None:
        for k, field in enumerate(dataclasses.fields(self)):
            assert k < len(state) or field.default is not dataclasses.MISSING
            object.__setattr__(self, field.name, state[k] if k < len(state) else field.default)

    cls.__setstate__ = restore  # type: ignore[attr-defined]
    return cls


@_grows
@dataclass(frozen=True, slots=True)
class Due:
    """A window for an end, and the cost of missing it."""

    opens: float
    closes: float
    earliness_cost: float
    tardiness_cost: float
    tardiness_steps: tuple[tuple[float, float], ...] = ()
    tardiness_exponent: float = 1
    late_fee: float = 0


@_grows
@dataclass(frozen=True, slots=True)
class Operation:
    """One step of a job.

    With a choice, `machine` is a tuple, and the times and `processing_cost` may be tuples of that length.
    """

    machine: str | tuple[str, ...]
    duration: float | tuple[float, ...]
    family: str
    due: Due | None = None
    holding_cost: float = 0
    fixed_start: float | None = None
    earliest_start: float | None = None
    planned_start: float | None = None
    stability_cost: float = 0
    setup_time: float | tuple[float, ...] = 0
    after: tuple[Predecessor, ...] = ()
    min_wait: float = 0
    max_wait: float | None = None
    pausable: bool = True
    setup_begun: bool = False
    needs: Needs = ()
    setup_needs: Needs = ()
    size: float = 1
    processing_cost: float | tuple[float, ...] = 0
    transfer_lots: int = 1
    uses: Amounts = ()
    yields: Amounts = ()


@_grows
@dataclass(frozen=True, slots=True)
class Job:
    name: str
    operations: tuple[Operation, ...]
    due: Due | None = None
    release: float = 0
    deadline: float | None = None
    flow_cost: float = 0
    after: tuple[Predecessor, ...] = ()
    _steps: tuple[Any, ...] = dataclasses.field(default=(), compare=False, repr=False)  # see `instance.set_notes`
    rejection_cost: float | None = None


@_grows
@dataclass(frozen=True, slots=True, eq=False)
class Machine:
    """A machine, or several that are alike. The arrays are read-only, and indexed by position in `families`."""

    name: str
    families: tuple[str, ...] = ()
    setup: npt.NDArray[Any] | None = None
    initial_setup: npt.NDArray[Any] | None = None
    count: int | Literal["unlimited"] = 1
    hours: Hours | None = None
    closed: Periods = ()
    open: Periods = ()
    needs: Needs = ()
    setup_needs: Needs = ()
    capacity: float | None = None
    setup_cost: float | None = None  # None for the instance's


@_grows
@dataclass(frozen=True, slots=True)
class Resource:
    """People or tools of one kind."""

    name: str
    count: int = 1
    skills: tuple[str, ...] = ()
    hours: Hours | None = None
    closed: Periods = ()
    open: Periods = ()


@_grows
@dataclass(frozen=True, slots=True)
class Material:
    """Something that steps use up or yield.

    `stock` is the amount at time 0, and each delivery is a time and an amount.
    """

    name: str
    stock: float = 0
    deliveries: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, slots=True)
class Link:
    """A convex cost on `start(target) - start(source)`. Each end is (job name, index in the route)."""

    source: tuple[str, int]
    target: tuple[str, int]
    cost: tuple[tuple[float, float], ...]


@dataclass(frozen=True, slots=True)
class Calendar:
    """The date of time 0, and the unit of time. It knows no changes of the clock."""

    start: datetime
    unit: str

    def time_of(self, moment: datetime) -> float:
        return plain(Fraction((moment - self.start) // timedelta(microseconds=1), 10**6 * UNITS[self.unit]))

    def date_of(self, time: float) -> datetime:
        try:
            return self.start + timedelta(microseconds=round(exact(time) * UNITS[self.unit] * 10**6))
        except OverflowError:
            beyond = f"{time} {self.unit} from {self.start} is outside the years 1 to 9999"
            raise InputError(f"{beyond}. Is a duration or its unit wrong?") from None
