"""gpujit pareto"""

from pathlib import Path
from typing import Any

import click

import gpujit
from gpujit.cli import display, options
from gpujit.cli.options_file import ReadingCommand
from gpujit.cli.runtime import BROKEN_RULE, INTERRUPTED, announce_compiling, say, undisturbed
from gpujit.files.writing import PICTURES, write
from gpujit.text.words import figure, when


def _show_front(front: Any, as_json: bool) -> None:
    if as_json:
        display.print_json(front.to_dict())
    elif front.segments:
        calendar = front.instance.calendar
        points = [
            *dict.fromkeys(point for each in front.segments for point in zip(each.makespan, each.cost, strict=True))
        ]
        step = -(-len(points) // display.MAX_LISTED)
        display.line(f"Front: {len(front.segments)} pieces from {len(front.sequences)} sequences", bold=True)
        display.table(
            ("Makespan", "Cost"), ((when(m, calendar), figure(c)) for m, c in [*points[:-1:step], points[-1]])
        )


@click.command(cls=ReadingCommand)
@click.argument("file")
@click.option("--method", default="auto", help="auto, movnd, moivnd, movnd-pr, movns, movns-i or moils.")
@options.search
@click.option("--initial", metavar="SCHEDULE", help="Start from this schedule too.")
@click.option(
    "--makespan", metavar="TIME", help="Print and write the cheapest schedule that ends by then, instead of the front."
)
@click.option(
    "--front", "front_outputs", multiple=True, metavar="OUT", help="Write the front, also with --makespan. Repeatable."
)
@options.output
@options.as_json
@options.reading
def pareto(
    file: str,
    initial: str | None,
    makespan: str | None,
    front_outputs: tuple[str, ...],
    outputs: tuple[str, ...],
    as_json: bool,
    reader: options.Reader,
    **keywords: Any,
) -> None:
    """Find what finishing earlier costs, on one machine. The front is written as .json, .csv, .xlsx, .png or .svg."""
    front_outputs, outputs = (front_outputs + outputs, ()) if makespan is None else (front_outputs, outputs)
    reader.check_outputs(front_outputs, "front", file, initial)
    reader.check_outputs(outputs, "schedule", file, initial)
    instance = reader.instance(file)
    bound = reader.time("--makespan", makespan, instance)
    announce_compiling()
    with display.progress_line() as callback:
        front = gpujit.pareto(
            instance, initial=reader.schedule(initial, instance) if initial else None, callback=callback, **keywords
        )
    with undisturbed():
        for path in sorted(front_outputs, key=lambda each: Path(each).suffix in PICTURES):
            write(front, path)
        schedule = None if bound is None else front.schedule_at(bound)
        if schedule is None:
            _show_front(front, as_json)
        else:
            for path in outputs:
                write(schedule, path)
            display.print_json(schedule.to_dict()) if as_json else display.summary(schedule)
    missed = not front.segments or (bound is not None and schedule is None)
    if missed:
        soonest = (
            f"ends by {makespan}; the soonest ends at {when(front.segments[0].makespan[0], instance.calendar)}"
            if front.segments
            else ""
        )
        say(f"No schedule found {soonest or 'meets the hard rules; `gpujit solve` names them'}.")
    click.get_current_context().exit(INTERRUPTED if front.stop_reason == "interrupted" else BROKEN_RULE * missed)
