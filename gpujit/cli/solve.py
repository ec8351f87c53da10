"""gpujit solve"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import gpujit
from gpujit.cli import display, options
from gpujit.cli.options_file import ReadingCommand
from gpujit.cli.runtime import BAD_INPUT, BROKEN_RULE, INTERRUPTED, announce_compiling, say, undisturbed
from gpujit.cli.solving import METHODS, parsed, solving
from gpujit.errors import InputError
from gpujit.files.writing import period_of, write
from gpujit.instance import Instance
from gpujit.schedule import Schedule
from gpujit.text.words import figure
from gpujit.views.outcomes import gap_text


def _output_path(pattern: str, file: str, seed: int) -> str:
    return pattern.replace("{name}", Path(file).stem).replace("{seed}", str(seed))


def _check_outputs(
    reader: options.Reader, outputs: Sequence[str], files: Sequence[str], seeds: range, initial: str | None
) -> None:
    owners: dict[str, str] = {}
    for path, file in (
        (_output_path(pattern, file, seed), file) for pattern in outputs for file in files for seed in seeds
    ):
        if owners.setdefault(path, file) != file:
            raise InputError(f"{path}: both {owners[path]} and {file} would be written here. Put {{name}} in --output.")
    reader.check_outputs(list(owners), "schedule", *files, initial)


def _solve_one(
    instance: Instance, keywords: dict[str, Any], paths: list[str], as_json: bool, work_list: bool, days: str | None
) -> int:
    period_of(Schedule((), 0, True, 0, {}, (), instance.calendar), days)  # A mistake in it must not waste a search.
    with display.progress_line() as callback:
        result = gpujit.solve(instance, callback=callback, **keywords)
    with undisturbed():
        try:
            for path in paths:
                write(result, path, days=days)
        finally:
            if keywords["initial"] and (keywords["now"] is not None or keywords["stability"]):
                display.changes(keywords["initial"], result.schedule)
            if as_json:
                display.print_json(result.to_dict())
            else:
                display.summary(result.schedule, work_list, days)
                display.line(
                    f"Method {result.method}, {result.seconds:.2f} s, {result.evaluations:,} moves. "
                    f"Stopped: {result.stop_reason}."
                )
                if gap_text(result):
                    display.line(gap_text(result))
                if result.backend != "cpu" or keywords["backend"] == "cuda":
                    display.line(f"Back end: {result.backend} ({result.backend_reason}).")
    return INTERRUPTED if result.stop_reason == "interrupted" else 0 if result.feasible else BROKEN_RULE


def _solve_many(
    runs: list[Any], files: list[str], outputs: Sequence[str], executor: Any, entries: list[dict[str, Any]]
) -> None:
    """Solve several instances or seeds, and add to `entries` as runs finish. A path that seeds share keeps the best."""
    from gpujit.distribution import as_finished

    written: dict[str, float] = {}
    outcomes, held = as_finished(runs, executor), list[int]()
    # A Ctrl-C that came while a result was being saved stops the other runs afterwards.
    while finished := outcomes.throw(KeyboardInterrupt) if held else next(outcomes, None):
        number, outcome = finished
        file, seed = files[number], runs[number][1]["seed"]
        with undisturbed() as held:
            if isinstance(outcome, Exception):
                say(f"error: {file}, seed {seed}: {outcome}")
                entries.append({"file": file, "seed": seed, "error": str(outcome)})
                continue
            entries.append({"file": file, "seed": seed, **outcome.to_dict()})
            for path in (_output_path(pattern, file, seed) for pattern in outputs):
                if path not in written or outcome.cost < written[path]:
                    written[path] = outcome.cost
                    write(outcome, path)


def _report_many(entries: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        display.print_json(entries)
        return
    costs = (
        "failed" if "error" in each else figure(each["cost"]) if each["feasible"] else "infeasible" for each in entries
    )
    display.table(
        ("File", "Seed", "Cost"),
        ((each["file"], each["seed"], cost) for each, cost in zip(entries, costs, strict=True)),
    )


@click.command(cls=ReadingCommand)
@click.argument("files", nargs=-1, required=True)
@click.option("--method", default="auto", help=METHODS)
@solving
@options.distribution
@options.work_list
@options.days
@options.output
@options.as_json
@options.reading
def solve(
    files: tuple[str, ...],
    reader: options.Reader,
    outputs: tuple[str, ...],
    as_json: bool,
    work_list: bool,
    days: str | None,
    initial: str | None,
    now: str | None,
    seeds: int,
    workers: int | None,
    scheduler: str | None,
    **keywords: Any,
) -> None:
    """Search for the cheapest schedule.

    OUT can be .json, .csv, .xlsx, .html, .png or .svg. With several FILES or seeds, it may hold {name} and {seed}.
    """
    files = tuple(dict.fromkeys(files))
    if work_list and (as_json or len(files) > 1 or seeds > 1 or scheduler):
        raise InputError("--work-list is for the summary of one run. The page and an .xlsx file have it too.")
    if days and (len(files) > 1 or seeds > 1 or scheduler):
        raise InputError("--days is for the work lists of one run.")
    seed_range = range(keywords["seed"], keywords["seed"] + seeds)
    _check_outputs(reader, outputs, files, seed_range, initial)
    keywords = parsed(keywords | {"initial": initial, "now": now})

    def prepare(file: str) -> tuple[Instance, dict[str, Any]]:
        instance = reader.instance(file)
        return instance, {
            **keywords,
            "initial": initial and reader.schedule(initial, instance),
            "now": reader.time("--now", now, instance),
        }

    if len(files) == seeds == 1 and not scheduler:
        run = prepare(files[0])
        announce_compiling()
        click.get_current_context().exit(
            _solve_one(*run, [_output_path(o, files[0], keywords["seed"]) for o in outputs], as_json, work_list, days)
        )

    from gpujit.distribution import executor_for, threads_each

    keywords["threads"] = keywords["threads"] or threads_each(workers)
    runs, owners, entries = [], [], []
    for file in files:
        try:
            instance, own = prepare(file)
        except InputError as error:
            say(f"error: {error}")
            entries.append({"file": file, "seed": None, "error": str(error)})
            continue
        runs += [(instance, {**own, "seed": seed}) for seed in seed_range]
        owners += [file] * seeds
    announce_compiling()
    with executor_for(workers, scheduler) as executor:
        try:
            _solve_many(runs, owners, outputs, executor, entries)
        finally:
            _report_many(sorted(entries, key=lambda each: (files.index(each["file"]), each["seed"])), as_json)
    click.get_current_context().exit(
        max(BAD_INPUT if "error" in each else BROKEN_RULE * (not each["feasible"]) for each in entries)
    )
