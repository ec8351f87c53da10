"""What plans and planners' tables say besides the rules: places, what has happened, and columns to be shown.

Pickles name this module.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class Notes(NamedTuple):
    """The cells that are only for the work lists, by the operation's number."""

    steps: Sequence[Any] | None  # the planner's own numbers for them
    columns: Mapping[str, Sequence[Any]]
    turns: Sequence[int] | None = None  # in which those of the past were taken, which settles ties

    def of(self, numbers: Sequence[int]) -> "Notes":
        columns = {title: [cells[k] for k in numbers] for title, cells in self.columns.items()}
        steps, turns = (each and [each[k] for k in numbers] for each in (self.steps, self.turns))
        return Notes(steps, columns, turns)


class Record(NamedTuple):
    """What a replanned schedule has started by `as_of` is a fact."""

    as_of: float
    still_needs: Mapping[tuple[str, int], float]  # the work left then, where someone has said so


class Placement(NamedTuple):
    """One operation in a schedule. In a file that someone has edited, the machine and the end may be absent."""

    job: str
    index: int  # type: ignore[assignment]
    machine: str | None
    start: float
    end: float | None


class Actual(NamedTuple):
    """What a sheet says has really happened to an operation. Times are numbers or dates."""

    start: Any
    end: Any
    done: bool | None
    remaining: float | None = None  # the work that it still needs
    share: float | None = None  # of its work, that is done
    running: bool = False
