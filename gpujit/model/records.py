"""What a planner's tables say besides the rules: what has happened, and the columns that are only to be shown."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class Notes(NamedTuple):
    """By operation's number."""

    steps: Sequence[Any] | None  # the planner's own numbers for them
    columns: Mapping[str, Sequence[Any]]

    def of(self, numbers: Sequence[int]) -> "Notes":
        columns = {title: [cells[k] for k in numbers] for title, cells in self.columns.items()}
        return Notes(self.steps and [self.steps[k] for k in numbers], columns)


class Record(NamedTuple):
    """What a replanned schedule has started by `as_of` is a fact."""

    as_of: float
    still_needs: Mapping[tuple[str, int], float]  # the work left then, where someone has said so
