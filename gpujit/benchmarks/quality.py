"""Solution quality on the public sets. The solver gets the instance and the time, and never the reference."""

import csv
import json
import math
import os
import statistics
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from gpujit.benchmarks.machine import describe
from gpujit.checker import check
from gpujit.distribution import as_finished
from gpujit.errors import InputError
from gpujit.files.reading import read
from gpujit.instance import Instance
from gpujit.solver import Progress, Result

VERSION = 1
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
}
ROUNDED_SETS = ("lawrence_superlinear", "singh_rcjs")  # Their values are listed to one decimal.
IDENTITY = ("set", "instance", "seed", "time_limit", "method", "threads", "backend_choice")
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
        no_wait, weighted = options.pop("no_wait", False), options.pop("weighted", False)
        instance = read(Path(folder, self.file), **options)
        if not (no_wait or weighted):
            return instance
        data = instance.to_dict()
        for number, job in enumerate(data["jobs"]):
            for step in job["operations"][1:] if no_wait else ():
                step["max_wait"] = 0
            if weighted:  # The first fifth of the jobs weigh 4, the last fifth 1, and the others 2.
                fifth = 5 * number // len(data["jobs"])
                job.update(earliness_cost=0, tardiness_cost=4 if fifth == 0 else 1 if fifth == 4 else 2)
        return Instance.from_dict(data)


def cases(folder: str, sets: Sequence[str], every: int) -> list[Case]:
    """Every k-th instance of the named sets, or of all those that the folder has."""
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
    """The records so far. A last line that a crash cut short is passed over, and is overwritten by `run`."""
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
        if version != VERSION:
            raise InputError(f"{path}, line {number}: version {version} needs a newer gpujit.")
        records.append(record)
    return records


def _reached(cost: float, progress: Progress) -> bool:
    return progress.cost <= cost


def _record(identity: Record, case: Case, instance: Instance, result: Result) -> Record:
    report, reference = check(instance, result.schedule.to_dict()), float(case.reference)
    if not report.feasible or not math.isclose(report.cost, result.history[-1].cost, rel_tol=1e-6, abs_tol=1e-6):
        raise RuntimeError(f"check finds cost {report.cost} and {report.violations}, not {result.history[-1].cost}")
    cost = round(report.cost, 1) if case.set in ROUNDED_SETS else report.cost
    return {
        "version": VERSION,
        **identity,
        "cost": report.cost,
        "reference": reference,
        "gap": (cost - reference) / max(reference, 1),
        "paper_mean": float(case.paper_mean) if case.paper_mean else None,
        "seconds": result.seconds,
        "seconds_to_best": result.history[-1].seconds,
        "backend": result.backend,
        "machine": describe(),
        "sequence": result.sequence,
    }


def run(
    chosen: Sequence[Case],
    folder: str,
    path: str,
    seeds: int,
    keywords: Record,
    executor: Executor | None,
    fail: Callable[[str], None],
) -> Iterator[Record]:
    """The records of these cases: first those that `path` has already, and then each new one as it is added to it.

    `keywords` are `time_limit`, `method`, `threads`, `backend` and `stop_at_optimum`.
    """
    done = {tuple(record[key] for key in IDENTITY): record for record in load(path)}
    runs, owners = [], []
    for case in chosen:
        settings = (
            keywords["time_limit"] or case.seconds,
            keywords["method"],
            keywords["threads"],
            keywords["backend"],
        )
        identities = [(case.set, case.instance, seed, *settings) for seed in range(seeds)]
        yield from (done[identity] for identity in identities if identity in done)
        try:
            instance = case.read(folder) if any(identity not in done for identity in identities) else None
        except InputError as error:
            fail(str(error))
            continue
        stop = (
            partial(_reached, float(case.reference)) if keywords["stop_at_optimum"] and case.unbeatable == "1" else None
        )
        for identity in identities:
            if instance and identity not in done:
                names = ("seed", "time_limit", "method", "threads", "backend")
                runs.append((instance, {**dict(zip(names, identity[2:], strict=True)), "callback": stop}))
                owners.append((dict(zip(IDENTITY, identity, strict=True)), case, instance))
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
        for number, outcome in as_finished(runs, executor):
            if isinstance(outcome, Exception):
                fail(f"{owners[number][1].instance}: {outcome}")
            elif outcome.stop_reason != "interrupted":
                record = _record(*owners[number], outcome)
                file.write(json.dumps(record).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
                yield record


def summarise(records: Sequence[Record]) -> list[Record]:
    rows = []
    for name in SECONDS:
        if own := [record for record in records if record["set"] == name]:
            total = sum(record["cost"] for record in own) / max(1, sum(record["reference"] for record in own))
            means = [round(record["cost"], 1) <= record["paper_mean"] for record in own if record["paper_mean"]]
            rows.append(
                {
                    "set": name,
                    "method": ", ".join(sorted({record["method"] for record in own})),
                    "seconds": max(record["time_limit"] for record in own),
                    "runs": len(own),
                    "at_or_below": sum(record["gap"] <= 1e-9 for record in own),
                    "mean_gap_%": round(100 * statistics.mean(record["gap"] for record in own), 4),
                    "worst_gap_%": round(100 * max(record["gap"] for record in own), 4),
                    "total_gap_%": round(100 * (total - 1), 4),
                    "within_paper_mean": sum(means) if means else None,
                }
            )
    return rows
