"""The columns that say how far work is: actual times, a status, and what is done or remains."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

from gpujit.errors import show, some
from gpujit.files.tables.cells import TRUTHS, Unclear, name_in
from gpujit.files.tables.table import Table
from gpujit.model import Calendar
from gpujit.model.numbers import exact
from gpujit.model.records import Actual
from gpujit.replanning.facts import merged

DONE, OPEN, RUNNING, NOT_STARTED, DROPPED = "done", "open", "running", "not started", "dropped"
STATUS_WORDS = {
    **{word: DONE if truth else OPEN for word, truth in TRUTHS.items()},
    **dict.fromkeys(("done", "finished", "complete", "completed", "closed", "shipped", "delivered"), DONE),
    **dict.fromkeys(("open", "new", "planned", "released", "waiting", "pending", "to do", "todo"), OPEN),
    **dict.fromkeys(("scheduled", "confirmed", "firm", "queued", "ready"), OPEN),
    **dict.fromkeys(("started", "running", "in progress", "in process", "wip", "ongoing"), RUNNING),
    **dict.fromkeys(("cancelled", "canceled", "void", "deleted", "on hold", "hold"), DROPPED),
    "not started": NOT_STARTED,
}


def status_of(cell: Any) -> str | None:
    return STATUS_WORDS.get(" ".join(name_in(cell).lower().replace("-", " ").replace("_", " ").split()))


def is_percentage(cell: Any) -> bool:
    return isinstance(cell, str) and cell.endswith("%")


def _statuses(table: Table) -> list[Any]:
    statuses = table.column("done", lambda cell: status_of(cell) or name_in(cell))
    for unknown in set(statuses) - {None, DONE, OPEN, RUNNING, NOT_STARTED, DROPPED}:
        table.remark(statuses.index(unknown), "done", "That is no known status, and counts as open.")
    return statuses


def _shares(table: Table) -> list[Any]:
    """Return how much of each step is done.

    A sheet keeps 25% as 0.25. So numbers are shares if none is above 1, and else percentages.
    """

    def read(cell: Any) -> Any:
        if isinstance(cell, str) and not cell[0].isdigit() and status_of(cell) in (DONE, NOT_STARTED):
            return "100" if status_of(cell) == DONE else "0"
        number = table.spelling.number(cell[:-1].strip() if is_percentage(cell) else cell)
        if not 0 <= number <= 100:
            raise Unclear("It must be from 0 to 100%.")
        return str(number) if is_percentage(cell) else number

    values = table.column("percent_done", read)
    whole = 100 if any(not isinstance(value, str | None) and value > 1 for value in values) else 1
    return [v if v is None else Fraction(exact(float(v)), 100 if isinstance(v, str) else whole) for v in values]


def _by_quantity(table: Table, quantities: Sequence[Any]) -> list[Any]:
    key = "quantity_done" if "quantity_done" in table.position else "quantity_left"
    shares = table.amounts(key)
    for row, count in ((row, count) for row, count in enumerate(shares) if count is not None):
        if count < 0 or not quantities[row]:
            table.refuse(row, key, "It must be 0 or more, and needs the order's quantity beside it.")
        share = min(Fraction(exact(count)) / exact(quantities[row]), Fraction(1))
        shares[row] = share if key == "quantity_done" else 1 - share
    return shares


def read_progress(table: Table, unit: str | None, calendar: Calendar | None, quantities: Sequence[Any]) -> list[Actual]:
    """Return what each row reports of its step's progress."""
    times = (table.times(key, unit, calendar) for key in ("actual_start", "actual_end"))
    columns = (
        *times,
        _statuses(table),
        table.lengths("remaining", unit),
        _shares(table),
        _by_quantity(table, quantities),
    )
    actuals = []
    for row, (start, end, status, remaining, share, made) in enumerate(zip(*columns, strict=True)):
        if isinstance(remaining, list) or (remaining or 0) < 0:
            table.refuse(row, "remaining", "It must be one length of time, 0 or more.")
        if status == DROPPED:
            table.remark(row, "done", "That changes nothing in a plan. Say it in the orders.")
        share = share if share is not None else made if made is not None else 0 if status == NOT_STARTED else None
        actuals.append(Actual(start, end, status and status == DONE, remaining, share, status == RUNNING))
    return actuals


def by_step(
    table: Table, actuals: list[Actual], routes: Mapping[str, list[list[int]]]
) -> dict[tuple[str, int], Actual]:
    """Return the progress by job and step.

    What all of a job's rows say alike is about the order: its first step's start, and its last step's end.
    """
    found, vague = dict[tuple[str, int], Actual](), list[str]()
    for name, route in routes.items():
        own = [reduce(merged, map(actuals.__getitem__, rows)) for rows in route]
        if len(own) > 1 and not table.is_own:
            if all(each.start == own[0].start for each in own):
                own[1:] = [each._replace(start=None) for each in own[1:]]
            if own[0].end is not None and all(each.end == own[0].end for each in own):
                own[:-1] = [each._replace(end=None, done=True) for each in own[:-1]]
            if all(each.running for each in own):
                own, vague = [each._replace(running=False, done=None) for each in own], [*vague, show(name)]
        found |= {(name, index): each for index, each in enumerate(own)}
    if vague:
        table.sheet.notes.append(f"which step of {some(vague, 5)} is under way is for the old plan to say")
    return found
