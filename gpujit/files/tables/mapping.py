"""What each sheet and column is taken for, the user's edits to that, and the questions that are left open."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any

from gpujit.errors import InputError
from gpujit.files.tables.headers import ASSUMED, GUESS, MAPPED, letters, split_header

Words = Sequence[str]  # of a command line


class Column(str):
    """A header's text, with the key that its column is taken for."""

    sheet = label = place = ""  # The label tells it from the sheet's other columns.
    key: str | None = None
    natural: str | None = None  # the key that the header alone suggests
    second: str | None = None  # a further key, as when a mould is both a family and a need
    rank = GUESS
    step: int | None = None  # as in "Machine 2"
    is_ignored = is_tie = is_pinned = False  # A tie joins two sheets. A pinned column was named with its sheet.
    samples: Sequence[Any] = ()

    def __init__(self, text: str) -> None:
        self.says = split_header(str(text))

    @classmethod
    def made(cls, text: str, key: str, like: "Column") -> "Column":
        """Return a column that is worked out from others, and is in no file."""
        column = cls(text)
        column.key, column.place, column.rank, column.is_pinned = key, like.place, MAPPED, True
        return column

    def read_as(self, key: str) -> "Column":
        """Return a copy with another key, which leaves the mapping as it is."""
        column = copy(self)
        column.key, column.second, column.rank = key, None, MAPPED
        return column

    @property
    def address(self) -> str:
        return f"{self.sheet}!{self.label}"

    @property
    def is_open(self) -> bool:
        """Return whether it may still be taken for anything."""
        return self.key in (None, "product") and self.rank != MAPPED and not self.is_ignored

    def assume(self, key: str | None) -> None:
        """Take it for what its cells or its neighbours show, unless the user has said what it is."""
        if self.rank != MAPPED and not self.is_ignored:
            self.second = key if self.is_tie and self.key else None
            self.key, self.rank = self.key if self.second else key, ASSUMED

    def option(self, key: str | None) -> Words:
        return ["--column", f"{key}={self.address}"] if key else ["--ignore", self.address]


class Question(InputError):
    """A refusal, with the command lines that would settle it. `cell` is the column of a cell that is to blame."""

    def __init__(self, text: str, *options: Words, cell: Column | None = None) -> None:
        super().__init__(text)
        self.options, self.cell = options, cell


def ask(column: Column, doubt: str, *keys: str | None) -> Question:
    """Return the question which of some keys a column has. None stands for no key."""
    advice = (f'--column "{key}={column}"' if key else f'--ignore "{column}"' for key in keys)
    return Question(f'{column.place}: "{column}" {doubt}. Give {" or ".join(advice)}.', *map(column.option, keys))


@dataclass
class Proposal:
    """The mapping of one reading, as far as that has come."""

    roles: dict[str, str] = field(default_factory=dict)  # by title
    columns: dict[str, list[Column]] = field(default_factory=dict)
    applied: set[str] = field(default_factory=set)  # the edits' headers that have met a column
    skipped: set[str] = field(default_factory=set)  # the addresses of columns with bad cells, to find further faults
    is_whole: bool = False


@dataclass(frozen=True)
class TableOptions:
    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)  # from key to one header or several
    ignore: Sequence[str] = ()
    sheet_is: Mapping[str, str] = field(default_factory=dict)
    column_units: Mapping[str, str] = field(default_factory=dict)
    due_time: Any = None
    sharing: Mapping[str, Any] = field(default_factory=dict)  # the options on counts, resources and loads
    with_recipes: bool = False  # Then the reading keeps what is needed to write each route for one piece.
    with_all_routes: bool = False  # Then a route that no order needs is read as an order for one piece.
    proposal: Proposal = field(default_factory=Proposal)

    def pairs(self) -> Iterator[tuple[str, str]]:
        """Yield each key with a header."""
        for key, headers in self.columns.items():
            yield from ((key, str(each)) for each in (headers if isinstance(headers, list | tuple) else [headers]))

    def naming(self, column: Column, edits: Iterable[tuple[Any, str]]) -> tuple[list[Any], bool]:
        """Return the values of the edits that name a column, and whether they name its sheet. Such ones count first."""
        address, names = column.address.casefold(), (letters(column), column.says.name)
        own = [(value, name) for value, name in edits if "!" in name or letters(name) in names]
        pinned = [(value, name) for value, name in own if " ".join(name.split()).casefold() == address]
        plain = [(value, name) for value, name in own if letters(name) in names and column]
        self.proposal.applied.update(name for _, name in pinned + plain)
        return [value for value, _ in pinned or plain], bool(pinned)
