"""gpujit quote and gpujit compare"""

from typing import Any

import click

from gpujit.cli import display, options
from gpujit.cli.options_file import ReadingCommand
from gpujit.cli.runtime import announce_compiling
from gpujit.files.writing import write
from gpujit.text.words import briefly, length_text, when


@click.command(cls=ReadingCommand)
@click.argument("file")
@click.argument("plan")
@click.argument("job")
@click.option("--now", metavar="TIME", help="Keep what PLAN has started by then, and start nothing else earlier.")
@options.search
@options.output
@options.as_json
@options.reading
def quote(
    file: str,
    plan: str,
    job: str,
    now: str | None,
    outputs: tuple[str, ...],
    as_json: bool,
    reader: options.Reader,
    **search: Any,
) -> None:
    """Find the earliest end for a JOB of FILE that PLAN lacks, or for all new lines of an order.

    No other job ends after both its due date and its end in PLAN. OUT gets that plan.
    """
    from gpujit import questions

    reader.check_outputs(outputs, "schedule", file, plan)
    instance = reader.instance(file)
    old = reader.schedule(plan, instance)
    announce_compiling()
    schedule = questions.quote(instance, old, job, reader.time("--now", now, instance), **search)
    for path in outputs:
        write(schedule, path)
    end, calendar = (
        max(map(questions.ends_in(instance, schedule).__getitem__, questions.lines_of(instance, old, job))),
        instance.calendar,
    )
    display.changes(old, schedule)
    if as_json:
        display.print_json(
            {"job": job, "end": end} | ({"end_date": calendar.date_of(end).isoformat()} if calendar else {})
        )
    else:
        display.line(f"{job} can end at {when(end, calendar)}, and no other job is then later for it.", bold=True)


@click.command(cls=ReadingCommand)
@click.argument("file")
@click.argument("plan")
@click.argument("other")
@options.as_json
@options.reading
def compare(file: str, plan: str, other: str, as_json: bool, reader: options.Reader) -> None:
    """Show how two plans differ, job by job, as for overtime against none."""
    from gpujit import questions

    instance = reader.instance(file)
    rows = questions.compare(instance, reader.schedule(plan, instance), reader.schedule(other, instance))
    if as_json:
        display.print_json({"jobs": [row._asdict() for row in rows]})
        return
    clock = instance.calendar, instance.hours
    for path, lateness in ((plan, [row.late_by for row in rows]), (other, [row.other_late_by for row in rows])):
        late = list(filter(None, lateness))
        total = f", by {length_text(sum(late), *clock)} in all" if late else ""
        display.line(f"{path}: {len(late)} of {len(lateness) - lateness.count(None)} jobs late{total}.", bold=True)
    differing = [row for row in rows if row.end != row.other_end]
    differing.sort(key=lambda row: -abs((row.late_by or 0) - (row.other_late_by or 0)))
    cells = (
        (
            job,
            *("not in it" if end is None else briefly(end, instance.calendar) for end in (end, other_end)),
            *(length_text(by, *clock) if by else "" for by in lateness),
        )
        for job, end, other_end, *lateness in differing
    )
    if differing:
        display.table(("Job", "End", "Other end", "Late", "Other late"), cells, 120)
    display.line(f"{len(rows) - len(differing)} jobs end at the same time in both.")
