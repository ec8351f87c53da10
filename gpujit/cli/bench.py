"""gpujit bench and gpujit info"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from gpujit.cli import display, options
from gpujit.cli.runtime import BAD_INPUT, announce_compiling, say
from gpujit.cli.solving import parsed, solving
from gpujit.errors import InputError, check_choice
from gpujit.files.tables.encoding import csv_bytes
from gpujit.files.writing import PICTURES, check_output, json_text, write_atomically


def _show_machine(machine: dict[str, Any]) -> None:
    display.line(", ".join(f"{name} {version}" for name, version in machine["versions"].items()))
    display.line(f"CPU: {machine['cpu']}, {machine['cores']} cores, lanes in {machine['vectors']}")
    display.line(f"GPU: {machine['gpu']}")


@click.command()
@click.option("--compile", "compiles", is_flag=True, help="Build all kernels now, so that no later run waits for them.")
@options.as_json
def info(compiles: bool, as_json: bool) -> None:
    """Print versions, and why the GPU is or is not used."""
    from gpujit.benchmarks.machine import describe

    if compiles:
        from gpujit.benchmarks.exercises import compile_all

        compile_all(lambda what: say(f"Compiling for {what}"))
    (display.print_json if as_json else _show_machine)(describe())


def _throughput(
    quick: bool, threads: int | None, machine: dict[str, Any], reports: list[str], failures: list[str]
) -> list[Any]:
    """Measure the moves a second. A report is written whatever happens, since it is for telling what did."""
    from gpujit.benchmarks import exercises, report, throughput

    kernels = exercises.agreement() if reports and "device" in machine else {}
    failures += [name for name, verdict in kernels.items() if verdict != "agrees"]
    rows, fault = list[Any](), None
    try:
        rows.extend(throughput.measure(quick, threads))
    except BaseException as error:
        fault = f"{type(error).__name__}: {error}"
        raise
    finally:
        for path in reports:
            write_atomically(path, report.markdown(machine, kernels, rows, fault).encode())
    return rows


def _settings(methods: Sequence[str], keywords: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the keywords of `solve` for each method. An option of some methods goes to those that have it."""
    from gpujit.packing.methods import METHODS, checked_options

    names = list(dict.fromkeys(name.strip() for text in methods for name in text.split(",")))
    for name in names:
        check_choice("method", name, METHODS)
    special = {option for method in METHODS.values() for option in method.options}
    unused, found = special - {option for name in names for option in METHODS[name].options}, []
    for name in names:
        own = {key: value for key, value in keywords.items() if key not in special - unused - {*METHODS[name].options}}
        checked_options(name, {key: value for key, value in own.items() if key in special})
        found.append(own | {"method": name})
    return found


def _quality(data: str, failures: list[str], keywords: dict[str, Any]) -> list[Any]:
    from gpujit.benchmarks import quality
    from gpujit.distribution import executor_for, threads_each

    def fail(message: str) -> None:
        failures.append(message)
        say(f"error: {message}")

    own = ("sets", "every", "results", "runs", "methods", "seed", "seeds", "workers", "scheduler", "stop_at_optimum")
    sets, every, results, table, methods, seed, seeds, workers, scheduler, stops = map(keywords.pop, own)
    settings = _settings(methods, parsed(keywords) | {"threads": keywords["threads"] or threads_each(workers)})
    for name in sets:
        check_choice("set", name, quality.SECONDS)
    chosen, records = quality.cases(data, sets, every), list[Any]()
    runs = [quality.Run(case, each, k) for case in chosen for each in settings for k in range(seed, seed + seeds)]
    with executor_for(workers, scheduler) as executor:
        try:
            for record in quality.run(runs, data, results, stops, executor, fail):
                records.append(record)
                cost = "infeasible" if record["cost"] is None else "{cost:.10g} ({gap:+.2%})".format(**record)
                say(f"{len(records)}/{len(runs)} {record['instance']}, {record['method']}: {cost}")
        finally:
            if table and records:
                write_atomically(table, csv_bytes(quality.table(records)))
    return quality.summarise(records)


@click.command()
@click.option("--quick", is_flag=True, help="Throughput: only the smallest sizes.")
@click.option(
    "--data", metavar="DIR", help="Measure solution quality on the public sets in this folder, instead of throughput."
)
@click.option("--set", "sets", multiple=True, metavar="NAME", help="Only this set. Repeatable.")
@click.option("--every", type=click.IntRange(1), default=1, help="Only every n-th instance of a set.")
@click.option(
    "--results", default="gpujit-results.jsonl", show_default=True, help="Where each run is saved, and resumed from."
)
@click.option("--runs", metavar="FILE.csv", help="Write a row for each run.")
@click.option("--method", "methods", multiple=True, default=["auto"], help="As for solve. Repeatable.")
@click.option("--stop-at-optimum", is_flag=True, help="End a run once it reaches a reference that cannot be beaten.")
@solving
@options.distribution
@options.output
@options.as_json
def bench(quick: bool, data: str | None, outputs: tuple[str, ...], as_json: bool, **keywords: Any) -> None:
    """Measure this machine: moves per second, or with --data the quality of solutions.

    OUT is .json, .csv, .png or .svg; or .md, for a report that also checks each kernel of a GPU against the CPU.
    With --data it takes the options of solve, and the time limit goes by the set. --initial may hold {name}.
    """
    from gpujit.benchmarks import throughput
    from gpujit.benchmarks.machine import describe

    context = click.get_current_context()
    for name in [name for name in keywords if name != "threads"] if data is None else ["quick"]:
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT:
            flag = next(each.opts[0] for each in context.command.params if each.name == name)
            raise InputError(f"{flag} has no effect {'with' if data else 'without'} --data.")
    if (table := keywords["runs"]) and (
        Path(table).suffix.lower() != ".csv" or table in (*outputs, keywords["results"])
    ):
        raise InputError(f"{table}: --runs needs a .csv file of its own.")
    for path in (*outputs, *filter(None, [table])):
        check_output(path, "benchmark", [keywords["results"]])
        if data and Path(path).suffix.lower() in (*PICTURES, ".md"):
            raise InputError(f"{path}: only throughput has a chart or a report. Write .json or .csv.")
    if keywords["time_limit"] is not None and not keywords["time_limit"] > 0:
        raise InputError(f"--time-limit is {keywords['time_limit']}. It must be above 0.")
    announce_compiling()
    failures: list[str] = []
    machine, reports = describe(), [path for path in outputs if Path(path).suffix.lower() == ".md"]
    rows = (
        _throughput(quick, keywords["threads"], machine, reports, failures)
        if data is None
        else _quality(data, failures, keywords)
    )
    report = {"version": throughput.VERSION, "machine": machine, "throughput" if data is None else "quality": rows}
    if as_json:
        display.print_json(report)
    else:
        _show_machine(machine)
        display.records(rows)
    for path in (path for path in outputs if rows and path not in reports):
        extension = Path(path).suffix.lower()
        if extension in PICTURES:
            from gpujit.reports.pictures import picture_bytes

            write_atomically(path, picture_bytes(throughput.chart(rows, machine), extension))
        else:
            versioned = [{**row, "version": throughput.VERSION} for row in rows]
            write_atomically(path, json_text(report).encode() if extension == ".json" else csv_bytes(versioned))
    context.exit(BAD_INPUT if failures else 0)
