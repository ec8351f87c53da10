"""Solution quality on the public sets. The solver gets the instance and the time, and never the reference."""

import csv
import json
import math
import os
import statistics
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from importlib.resources import files
from itertools import groupby, product
from pathlib import Path
from typing import Any, NamedTuple

from gpujit.benchmarks.machine import describe
from gpujit.checker import check
from gpujit.distribution import as_finished
from gpujit.errors import InputError
from gpujit.files.reading import read, read_schedule
from gpujit.instance import Instance
from gpujit.solver import Result

VERSION = 2  # A record is of version 1 unless it has further options, no time limit or no feasible schedule.
SECONDS = {
    "sks_et": 2,
    "orlib_cdd": 2,
    "orlib_wt": 2,
    "cicirello_wtsds": 10,
    "gomes_windows": 2,
    "baptiste2008": 20,
    "lawrence_superlinear": 30,
    "beck_refalo": 5,
    "classic_makespan": 10,
    "classic_no_wait": 5,
    "lawrence_twt": 10,
    "morton_pentico": 10,
    "pessoa_pwt": 10,
    "tanaka_ptt": 1,
    "fjsp": 10,
    "large_shops": 20,
    "singh_rcjs": 5,
    "queiroga_batch": 5,
    "mencia_capacity": 5,
    "rcpsp_wet": 5,
    "vallada": 5,
    "psplib": 5,
    **dict.fromkeys(("wt_late", "lawrence_late", "masclib", "lawrence_lots", "rcpsp_cpr"), 3),
}
ROUNDED_SETS = ("lawrence_superlinear", "singh_rcjs")  # Their values are listed to one decimal.
IDENTITY = ("set", "instance", "seed", "time_limit", "method", "threads", "backend_choice")
COLUMNS = (
    "set", "instance", "method", "seed", "cost", "reference", "gap", "seconds", "seconds_to_best", "iterations",
    "evaluations", "evaluations_to_best", "stop_reason", "backend", "time_limit", "threads",
)  # fmt: skip
Record = dict[str, Any]


@dataclass(frozen=True)
class Case:
    set: str
    instance: str
    file: str
    options: str
    reference: str  # as its source prints it
    unbeatable: str
    paper_mean: str

    @property
    def seconds(self) -> float:
        return 2 if self.instance.startswith("wt40-") else SECONDS[self.set]

    def read(self, folder: str) -> Instance:
        pairs = (option.split("=") for option in self.options.split())
        options: dict[str, Any] = {name: text if name == "costs" else json.loads(text) for name, text in pairs}
        no_wait, weighted, late, lots = (options.pop(key, 0) for key in ("no_wait", "weighted", "late", "lots"))
        instance = read(Path(folder, self.file), **options)
        if not (no_wait or weighted or late or lots):
            return instance
        data = instance.to_dict()
        for number, job in enumerate(data["jobs"]):
            for step in job["operations"][1:] if no_wait else ():
                step["max_wait"] = 0
            for step in job["operations"] if lots else ():  # In these smaller units, no lot's time is rounded.
                step.update(transfer_lots=lots, duration=lots * step["duration"])
            if weighted:  # The first fifth of the jobs weigh 4, the last fifth 1, and the others 2.
                fifth = 5 * number // len(data["jobs"])
                job.update(earliness_cost=0, tardiness_cost=4 if fifth == 0 else 1 if fifth == 4 else 2)
            if late:
                job.update(late_fee=job["tardiness_cost"], tardiness_cost=0)
        return Instance.from_dict(data | ({"makespan_cost": 1 / lots} if lots else {}))


def cases(folder: str, sets: Sequence[str], every: int) -> list[Case]:
    """Return every k-th instance of the named sets, or of all those that the folder has."""
    lines = files(__package__).joinpath("references.csv").read_text().splitlines()
    listed = [Case(**row) for row in csv.DictReader(lines)]
    chosen = []
    for name in sets or SECONDS:
        members = [case for case in listed if case.set == name][::every]
        if sets or Path(folder, members[0].file).parent.is_dir():
            chosen += members
    if not chosen:
        raise InputError(f"{folder}: none of the public sets is here. Expected folders such as sks_et or baptiste2008.")
    return chosen


def load(path: str) -> list[Record]:
    """Return the records so far. A last line that a crash cut short is passed over, and is overwritten by `run`."""
    records = []
    lines = Path(path).read_bytes().split(b"\n")[:-1] if os.path.exists(path) else []
    for number, line in enumerate(lines, 1):
        try:
            record = json.loads(line)
            version, _ = record["version"], [record[key] for key in IDENTITY]
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{path}, line {number}: this is no benchmark result. Choose another --results file."
            ) from None
        if version not in range(1, VERSION + 1):
            raise InputError(f"{path}, line {number}: version {version} needs a newer gpujit.")
        records.append(record)
    return records


class Run(NamedTuple):
    case: Case
    keywords: Record  # of `solve`, with a path for `initial` and a text for `now`
    seed: int

    @property
    def identity(self) -> Record:
        """Return what tells it from other runs in a file of results."""
        given = {
            key: value for key, value in self.keywords.items() if value is not None and (key, value) != ("stability", 0)
        }
        is_counted = "max_iterations" in given or "max_evaluations" in given
        seconds = given.pop("time_limit", None if is_counted else self.case.seconds)
        own = self.case.set, self.case.instance, self.seed, seconds, given.pop("method"), given.pop("threads", None)
        return dict(zip(IDENTITY, (*own, given.pop("backend")), strict=True)) | {"options": given}

    def for_solve(self, instance: Instance, stops_at_optimum: bool) -> Record:
        keywords: Record = self.keywords | {"seed": self.seed, "time_limit": self.identity["time_limit"]}
        if stops_at_optimum and self.case.unbeatable == "1":
            keywords["target"] = max(float(self.case.reference), keywords["target"] or 0)
        if keywords["initial"]:
            keywords["initial"] = read_schedule(keywords["initial"].replace("{name}", self.case.instance), instance)
        with suppress(ValueError, TypeError):
            keywords["now"] = float(keywords["now"])
        return keywords


def _key(record: Record) -> tuple[Any, ...]:
    return (*(record[key] for key in IDENTITY), json.dumps(record.get("options", {}), sort_keys=True))


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _record(run: Run, instance: Instance, result: Result) -> Record:
    identity, case, last = run.identity, run.case, result.history[-1]
    report, reference = check(instance, result.schedule.to_dict()), float(case.reference)
    cost = report.cost if report.feasible else math.inf
    if not ("stability" in identity["options"] or math.isclose(cost, last.cost, rel_tol=1e-6, abs_tol=1e-6)):
        raise RuntimeError(f"check finds cost {report.cost} and {report.violations}, not {last.cost}")
    starts = {step[:2]: step.start for step in result.schedule.operations}
    return {
        "version": VERSION if identity["options"] or not report.feasible else 1,
        **identity,
        "cost": _finite(cost),
        "reference": reference,
        "gap": _finite(((round(cost, 1) if case.set in ROUNDED_SETS else cost) - reference) / max(reference, 1)),
        "paper_mean": float(case.paper_mean) if case.paper_mean else None,
        "seconds": result.seconds,
        "seconds_to_best": last.seconds,
        "iterations": result.iterations,
        "evaluations": result.evaluations,
        "evaluations_to_best": last.evaluations,
        "stop_reason": result.stop_reason,
        "backend": result.backend,
        "machine": describe(),
        "sequence": result.sequence,
        "assignment": result.assignment,
        "starts": [starts.get((job.name, index)) for job, index in instance.operations],
        "history": [[each.seconds, each.iteration, _finite(each.cost), each.evaluations] for each in result.history],
    }


def run(
    runs: Sequence[Run],
    folder: str,
    path: str,
    stops_at_optimum: bool,
    executor: Executor | None,
    fail: Callable[[str], None],
) -> Iterator[Record]:
    """Yield the records of these runs: first those that `path` has already, and then each new one as it is added."""
    done, tasks, owners = {_key(record): record for record in load(path)}, [], []
    for case, own in groupby(runs, lambda each: each.case):
        records = [(each, done.get(_key(each.identity))) for each in own]
        yield from (record for _, record in records if record)
        if new := [each for each, record in records if not record]:
            try:
                instance = case.read(folder)
                tasks += [(instance, each.for_solve(instance, stops_at_optimum)) for each in new]
                owners += new
            except InputError as error:
                fail(str(error))
    try:
        file = Path(path).open("a+b")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    with file:
        content = Path(path).read_bytes()
        rest = content.rpartition(b"\n")[2]
        if not b'{"version": '.startswith(rest[:12]):
            raise InputError(f"{path}: this is no file of benchmark results. Choose another --results file.")
        file.truncate(len(content) - len(rest))
        for number, outcome in as_finished(tasks, executor):
            if isinstance(outcome, Exception):
                fail(f"{owners[number].case.instance}: {outcome}")
            elif outcome.stop_reason != "interrupted":
                record = _record(owners[number], tasks[number][0], outcome)
                file.write(json.dumps(record).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
                yield record


def table(records: Sequence[Record]) -> list[Record]:
    """Return a row for each run, in a fixed order. Its further options are in one cell, as JSON."""
    return [
        {key: record.get(key) for key in COLUMNS}
        | {"options": json.dumps(record.get("options", {})), "version": VERSION}
        for record in sorted(records, key=lambda each: [each[key] for key in COLUMNS[:4]])
    ]


def summarise(records: Sequence[Record]) -> list[Record]:
    """Return a row for each set and method. A run without a feasible schedule counts only among the `runs`."""
    rows = []
    for name, method in product(SECONDS, sorted({record["method"] for record in records})):
        if runs := [record for record in records if (record["set"], record["method"]) == (name, method)]:
            own = [record for record in runs if record["cost"] is not None]
            total = sum(record["cost"] for record in own) / max(1, sum(record["reference"] for record in own))
            means = [round(record["cost"], 1) <= record["paper_mean"] for record in own if record["paper_mean"]]
            gaps = [record["gap"] for record in own]
            rows.append(
                {
                    "set": name,
                    "method": method,
                    "seconds": max(record["time_limit"] or 0 for record in runs) or None,
                    "runs": len(runs),
                    "at_or_below": sum(gap <= 1e-9 for gap in gaps),
                    "mean_gap_%": round(100 * statistics.mean(gaps), 4) if own else None,
                    "worst_gap_%": round(100 * max(gaps), 4) if own else None,
                    "total_gap_%": round(100 * (total - 1), 4) if own else None,
                    "within_paper_mean": sum(means) if means else None,
                }
            )
    return rows
