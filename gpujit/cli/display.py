"""What a person reads on the terminal. Names are never taken for markup."""

import io
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import click

from gpujit.cli.runtime import printable, say
from gpujit.explanation import Explainer, Late
from gpujit.files.writing import json_text, period_of
from gpujit.instance import plant_of
from gpujit.reports.changes import changes_of
from gpujit.reports.reasons import load_row, verdict, waits_text, week_rows
from gpujit.reports.work_lists import all_work_lists
from gpujit.schedule import Schedule
from gpujit.text.words import briefly, due_text, figure, length_text, to_the_minute, when
from gpujit.views.outcomes import (
    WORTH_SHOWING,
    changeover_text,
    declined_text,
    instance_of,
    job_outcomes,
    lateness_text,
)

MAX_LISTED = 20


def print_json(data: Any) -> None:
    text = json_text(data)
    click.echo(text.encode() if hasattr(sys.stdout, "buffer") else text, nl=False)


def line(text: str, bold: bool = False) -> None:
    click.secho(printable(text), bold=bold or None)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], width: int = 80, *, is_text: bool = False) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for k, name in enumerate(header):
        grid.add_column(name, justify="right" if k and not is_text else "left", overflow="fold")
    for row in rows:
        grid.add_row(*("" if cell is None else printable(cell) for cell in row))
    text, columns = io.StringIO(), shutil.get_terminal_size().columns if sys.stdout.isatty() else width
    Console(file=text, markup=False, emoji=False, highlight=False, width=columns).print(grid)
    rules = text.getvalue() if "utf" in (sys.stdout.encoding or "").lower() else text.getvalue().replace("\u2500", "-")
    click.echo(rules, nl=False)


def records(rows: Sequence[Mapping[str, Any]]) -> None:
    keys = [key for key in rows[0] if any(row[key] is not None for row in rows)] if rows else []
    table([key.replace("_", " ") for key in keys], ([row[key] for key in keys] for row in rows), 200)


def cost_line(cost: float, breakdown: Mapping[str, float]) -> str:
    return f"Cost {figure(cost)} ({', '.join(f'{name} {figure(part)}' for name, part in breakdown.items())})"


def broken_rules(violations: Sequence[str], most: int | None) -> None:
    line(f"Infeasible: {len(violations)} hard {'rule is' if len(violations) == 1 else 'rules are'} broken", bold=True)
    for violation in violations[:most]:
        line(f"  {violation}")
    if most and len(violations) > most:
        line(f"  and {len(violations) - most} more")


def summary(schedule: Schedule, work_list: bool = False, days: str | None = None) -> None:
    calendar, outcomes, hours = schedule.calendar, job_outcomes(schedule), instance_of(schedule).hours
    if not schedule.feasible:
        broken_rules(schedule.violations, MAX_LISTED)
    if any(each.due for each in outcomes):
        line(lateness_text(outcomes, instance_of(schedule)), bold=True)
    if declined := declined_text(schedule, MAX_LISTED):
        line(declined, bold=True)
    late = sorted((each for each in outcomes if each.late_by), key=lambda each: -each.late_by)
    early = sum(each.early_by > 0 for each in outcomes)
    line(
        f"The last job ends at {when(to_the_minute(schedule.makespan, calendar), calendar)}"
        + f", and {early} end{'s' * (early == 1)} early" * bool(early)
        + "."
    )
    listed = sorted(outcomes, key=lambda each: each.start) if len(outcomes) <= MAX_LISTED else late[: MAX_LISTED // 2]
    if listed:
        rows = (
            (
                e.job,
                briefly(e.start, calendar),
                briefly(e.end, calendar),
                due_text(e.due, calendar, briefly),
                *(length_text(m, calendar, hours) if m else "" for m in (e.early_by, e.late_by)),
            )
            for e in listed
        )
        table(
            (
                "Job" if len(listed) == len(outcomes) else "Latest jobs",
                "Start",
                "End",
                "Due",
                "Early",
                "Late",
            ),
            rows,
        )
    if schedule.feasible:
        line(cost_line(schedule.cost, schedule.breakdown))
    if text := changeover_text(schedule):
        line(text)
    if work_list:
        work_lists(schedule, days)


def work_lists(schedule: Schedule, days: str | None) -> None:
    for name, listed in all_work_lists(
        schedule, lambda time: briefly(time, schedule.calendar), period_of(schedule, days)
    ):
        keys = [key for key in listed[0] if key != "Setup" and any(row[key] is not None for row in listed)]
        line("")
        line(name, bold=True)
        table(keys, ([row[key] for key in keys] for row in listed), 160)


def reasons(explainer: Explainer, jobs: Sequence[Late]) -> None:
    calendar = explainer.instance.calendar
    records([load_row(load, calendar) for load in explainer.load()])
    if weeks := week_rows(explainer):
        line("")
        records(weeks)
    for late in jobs:
        line("")
        line(
            f"{late.job} is {length_text(late.by, calendar, explainer.instance.hours)} late"
            f"{'' if plant_of(explainer.instance).shop.always else ', in working hours'}."
            if late.by
            else f"{late.job} is not late.",
            bold=True,
        )
        if late.by:
            line(f"  {verdict(explainer, late)[1]}")
        for text in waits_text(explainer, late):
            line(f"  It waited {text}.")
    if not jobs:
        line("No job is late.", bold=True)


def changes(old: Schedule, new: Schedule) -> None:
    """Print what replanning has moved. It goes to standard error, so that it is there with --json too."""
    moved, added, dropped = changes_of(old, new)
    say(f"Against the old plan: {len(moved)} operations moved, {added} are new and {dropped} are gone.")
    if moved:
        reordered = sum(change.is_reordered for change in moved)
        say(f"{reordered} have another turn or machine, and {len(moved) - reordered} only shift in time.")
    for name, shift, machine, is_reordered in moved[:MAX_LISTED]:
        by = [f"{length_text(abs(shift), new.calendar)} {'later' if shift > 0 else 'earlier'}"] * bool(shift)
        turn = [f"now on {machine}" if machine else "in another turn"] * is_reordered
        say(f"  {name}: {', '.join(by + turn)}")
    if len(moved) > MAX_LISTED:
        say(f"  and {len(moved) - MAX_LISTED} more")


@contextmanager
def progress_line() -> Iterator[Callable[[Any], None] | None]:
    """Yield a callback that keeps one line up to date, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    shown = 0.0

    def show(progress: Any) -> None:
        nonlocal shown
        if time.monotonic() - shown > 0.1:
            shown, gap = (
                time.monotonic(),
                f", gap {progress.gap:.1%}" if getattr(progress, "gap", 1) <= WORTH_SHOWING else "",
            )
            click.echo(
                f"\r\x1b[K{progress.seconds:.1f} s: best cost {figure(progress.cost)}{gap}. Ctrl-C keeps it.\r",
                nl=False,
                err=True,
            )

    try:
        yield show
    finally:
        click.echo("\x1b[K", nl=False, err=True)
