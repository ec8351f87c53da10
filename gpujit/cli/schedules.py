"""gpujit time, gpujit check and gpujit explain"""

import csv

import click

import gpujit
from gpujit.aliases import Backend
from gpujit.cli import display, options
from gpujit.cli.options_file import ReadingCommand
from gpujit.cli.runtime import BROKEN_RULE, announce_compiling
from gpujit.errors import InputError, show, suggest
from gpujit.explanation import Explanation, explainer_for
from gpujit.files.writing import write
from gpujit.replanning import as_it_stands
from gpujit.timetable import record_of


@click.command(cls=ReadingCommand)
@click.argument("file")
@click.option(
    "--sequence",
    required=True,
    metavar="A,B,A",
    help="Job names in order. A job's k-th mention is its k-th operation. A@Mill chooses its machine.",
)
@options.hardware
@options.work_list
@options.days
@options.output
@options.as_json
@options.reading
def time(
    file: str,
    sequence: str,
    backend: Backend,
    threads: int | None,
    outputs: tuple[str, ...],
    as_json: bool,
    work_list: bool,
    days: str | None,
    reader: options.Reader,
) -> None:
    """Time a given order optimally."""
    from gpujit.packing.sequences import from_names

    reader.check_outputs(outputs, "schedule", file)
    instance = reader.instance(file)
    names = [name.strip() for row in csv.reader(sequence.splitlines(), skipinitialspace=True) for name in row]
    announce_compiling()
    order, assignment = from_names(instance, names)
    schedule = gpujit.Evaluator(instance, backend, threads).schedule(order, assignment=assignment)
    for path in outputs:
        write(schedule, path, days=days)
    if as_json:
        display.print_json(schedule.to_dict())
    else:
        display.summary(schedule, work_list, days)
    click.get_current_context().exit(0 if schedule.feasible else BROKEN_RULE)


@click.command(cls=ReadingCommand)
@click.argument("file")
@click.argument("schedule")
@options.work_list
@options.days
@options.output
@options.as_json
@options.reading
def check(
    file: str,
    schedule: str,
    outputs: tuple[str, ...],
    as_json: bool,
    work_list: bool,
    days: str | None,
    reader: options.Reader,
) -> None:
    """List the rules that a schedule breaks, and its cost. OUT gets the schedule as it stands, costed anew."""
    reader.check_outputs(outputs, "schedule", file, schedule)
    instance = reader.instance(file)
    given = reader.schedule(schedule, instance)
    given = as_it_stands(instance, given) if record_of(given) else given
    report = gpujit.check(given.instance or instance, given)
    for path in outputs:
        write(given, path, days=days)
    if as_json:
        display.print_json(report.to_dict())
    else:
        if report.feasible:
            display.line("Feasible: no rule is broken", bold=True)
        else:
            display.broken_rules(report.violations, None)
        display.line(display.cost_line(report.cost, report.breakdown))
        if work_list:
            display.work_lists(given, days)
    click.get_current_context().exit(0 if report.feasible else BROKEN_RULE)


@click.command(cls=ReadingCommand)
@click.argument("file")
@click.argument("schedule")
@click.option("--job", metavar="NAME", help="Only this job.")
@options.as_json
@options.reading
def explain(file: str, schedule: str, job: str | None, as_json: bool, reader: options.Reader) -> None:
    """Show each machine's workload, and why each late job is late."""
    instance = reader.instance(file)
    explainer = explainer_for(instance, reader.schedule(schedule, instance))
    if job is not None and job not in explainer.jobs:
        raise InputError(f"--job is {show(job)}, which is no job. {suggest(job, explainer.jobs)}")
    if job in explainer.schedule.rejected and not as_json:
        display.line(f"{job} is declined, at a cost of {explainer.jobs[job].rejection_cost}.", bold=True)
        return
    late = [explainer.account(*each) for each in explainer.late_jobs() if job in (None, each[0])]
    if as_json:
        weeks = {str(monday): [each._asdict() for each in own] for monday, own in explainer.weeks().items()}
        display.print_json(Explanation(explainer.load(), late).to_dict() | ({"weeks": weeks} if weeks else {}))
    else:
        display.reasons(explainer, late or [explainer.account(name, 0) for name in [job] if name])
