"""What a person reads on the terminal. Names are never taken for markup."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import click

from gpujit.cli.runtime import printable
from gpujit.files.writing import json_text
from gpujit.reports.outcomes import due_text, figure, job_outcomes, when
from gpujit.schedule import Schedule

MAX_LISTED = 20


def print_json(data: Any) -> None:
    text = json_text(data)
    click.echo(text.encode() if hasattr(sys.stdout, "buffer") else text, nl=False)


def line(text: str, bold: bool = False) -> None:
    click.secho(printable(text), bold=bold or None)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for k, name in enumerate(header):
        grid.add_column(name, justify="right" if k else "left", overflow="fold")
    for row in rows:
        grid.add_row(*("" if cell is None else printable(cell) for cell in row))
    Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200).print(grid)


def records(rows: Sequence[Mapping[str, Any]]) -> None:
    keys = [key for key in rows[0] if any(row[key] is not None for row in rows)] if rows else []
    table([key.replace("_", " ") for key in keys], ([row[key] for key in keys] for row in rows))


def cost_line(cost: float, breakdown: Mapping[str, float]) -> str:
    return f"Cost {figure(cost)} ({', '.join(f'{name} {figure(part)}' for name, part in breakdown.items())})"


def broken_rules(violations: Sequence[str], most: int | None) -> None:
    line(f"Infeasible: {len(violations)} hard {'rule is' if len(violations) == 1 else 'rules are'} broken", bold=True)
    for violation in violations[:most]:
        line(f"  {violation}")
    if most and len(violations) > most:
        line(f"  and {len(violations) - most} more")


def summary(schedule: Schedule) -> None:
    calendar, outcomes = schedule.calendar, job_outcomes(schedule)
    if schedule.feasible:
        line(cost_line(schedule.cost, schedule.breakdown), bold=True)
    else:
        broken_rules(schedule.violations, MAX_LISTED)
    late = sorted((each for each in outcomes if each.late_by), key=lambda each: -each.late_by)
    early = sum(each.early_by > 0 for each in outcomes)
    line(
        f"Jobs: {len(outcomes)}, of which {len(late)} late and {early} early. "
        f"The last ends at {when(schedule.makespan, calendar)}."
    )
    listed = sorted(outcomes, key=lambda each: each.start) if len(outcomes) <= MAX_LISTED else late[: MAX_LISTED // 2]
    if listed:
        unit = f" ({calendar.unit})" if calendar else ""
        rows = (
            (
                e.job,
                when(e.start, calendar),
                when(e.end, calendar),
                due_text(e.due, calendar),
                *(figure(m) if m else "" for m in (e.early_by, e.late_by)),
            )
            for e in listed
        )
        table(
            (
                "Job" if len(listed) == len(outcomes) else "Latest jobs",
                "Start",
                "End",
                "Due",
                f"Early{unit}",
                f"Late{unit}",
            ),
            rows,
        )


@contextmanager
def progress_line() -> Iterator[Callable[[Any], None] | None]:
    """A callback that keeps one line up to date, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    shown = 0.0

    def show(progress: Any) -> None:
        nonlocal shown
        if time.monotonic() - shown > 0.1:
            shown = time.monotonic()
            click.echo(
                f"\r\x1b[K{progress.seconds:.1f} s: best cost {figure(progress.cost)}. Ctrl-C keeps it.\r",
                nl=False,
                err=True,
            )

    try:
        yield show
    finally:
        click.echo("\x1b[K", nl=False, err=True)
