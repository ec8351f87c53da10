"""The formats of the public benchmark sets. Jobs are named by their position, from 0."""

import math
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpujit.errors import InputError, check_choice
from gpujit.files.literature import masclib, sharing
from gpujit.files.literature.reader import Data, Reader
from gpujit.files.literature.tokens import Tokens
from gpujit.model.limits import MAX_COUNT, MAX_FAMILIES, MAX_OPERATIONS
from gpujit.model.numbers import exact, real_argument, whole_argument
from gpujit.model.validation import Places

PROBLEMS_IN_WT_FILE = 125
RULE, BANNER = r"(?m)^\s*\+{10,}\s*$", "+"


def _problem(reader: Reader, problem: int | None, count: int) -> int:
    if problem is None and count > 1:
        raise InputError(f"{reader.path}: the file holds {count} problems. Choose one with --problem, from 1.")
    return 0 if problem is None else whole_argument(f"{reader.path}: the problem number", problem, 1, count) - 1


def _sourd(reader: Reader) -> Data:
    count = reader.jobs()
    return {
        "jobs": [
            reader.job([reader.duration()], release=reader.number("a release"), **reader.due()) for _ in range(count)
        ]
    }


def _orlib_cdd(reader: Reader, problem: int | None = None, h: float | None = None) -> Data:
    count = reader.whole("the number of problems", 1, 10**6)
    problems = [[reader.job([reader.duration()], **reader.costs()) for _ in range(reader.jobs())] for _ in range(count)]
    chosen = _problem(reader, problem, count)
    if h is None:
        raise InputError(f"{reader.path}: the due date is h times the total duration. Give --h, such as 0.2 or 0.8.")
    del reader.job_lines[: sum(map(len, problems[:chosen]))]
    total = sum(exact(job["operations"][0]["duration"]) for job in problems[chosen])
    due = math.floor(exact(real_argument("h", h)) * total)
    return {"jobs": [{**job, "due": due} for job in problems[chosen]]}


def _orlib_wt(reader: Reader, problem: int | None = None, jobs: int | None = None) -> Data:
    numbers = len(reader.words)
    jobs = numbers // (3 * PROBLEMS_IN_WT_FILE) if jobs is None else whole_argument("jobs", jobs, 1)
    if not jobs or not numbers or numbers % (3 * jobs):
        advice = f"Unless it holds {PROBLEMS_IN_WT_FILE} problems, give their size with --jobs."
        raise InputError(f"{reader.path}: its {numbers} numbers are not three for each job of each problem. {advice}")
    problems = [reader.weighted_tardiness(jobs, (), ()) for _ in range(numbers // (3 * jobs))]
    chosen = _problem(reader, problem, len(problems))
    del reader.job_lines[: chosen * jobs]
    return {"jobs": problems[chosen]}


def _with_setups(jobs: list[Data], **setups: Any) -> Data:
    families = [job.get("name", number) for number, job in enumerate(jobs)]
    return {"jobs": jobs, "machines": [{"name": "machine", "families": families, **setups}]}


def _wtsds(reader: Reader) -> Data:
    reader.skip_to("problem", "size:")
    count = reader.jobs(MAX_FAMILIES)
    reader.skip_to("process", "times:")
    jobs = reader.weighted_tardiness(count, ("weights:",), ("duedates:",))
    reader.expect("setup", "times:")
    setup = np.full((count + 1, count), np.nan)
    while reader.peek().lower() != "end":
        before, after = reader.whole("a job", -1, count - 1), reader.whole("a job", 0, count - 1)
        if not np.isnan(setup[before, after]):
            reader.fail(f"the setup from {before} to {after} is given twice.")
        setup[before, after] = reader.number("a setup time", 0)
    np.fill_diagonal(setup[:count], np.nan_to_num(setup.diagonal()))
    for before, after in np.argwhere(np.isnan(setup))[:1]:
        reader.fail(f"the setup from {before if before < count else -1} to {after} is missing.")
    reader.expect("end", "problem", "specification")
    return _with_setups(jobs, setup=setup[:count], initial_setup=setup[count])


def _vallada(reader: Reader) -> Data:
    count, machines = reader.jobs(MAX_FAMILIES), reader.whole("the number of machines", 1, MAX_COUNT)
    reader.whole("the number of stages", 1, 1)
    reader.whole("the number of machines again", machines, machines)
    jobs, listed = [], []
    for _ in range(count):
        pairs = [reader.operation(machines) for _ in range(machines)]
        jobs.append(reader.job([{key: [pair[key] for pair in pairs] for key in pairs[0]}]))
    reader.expect("ssd")
    for machine in range(machines):
        reader.expect(f"m{machine}")
        setup = [[reader.number("a setup time", 0) for _ in jobs] for _ in jobs]
        listed.append({"name": machine, "families": list(range(count)), "setup": setup})
    return {"jobs": jobs, "machines": listed, "makespan_cost": 1}


def _windows(reader: Reader) -> Data:
    jobs = []
    for _ in range(reader.jobs(MAX_FAMILIES)):
        name, operation = reader.word("a job's number"), reader.duration()
        window = [reader.number("the start of a window"), reader.number("the end of a window")]
        jobs.append(reader.job([operation], name=name, due=window, **reader.costs()))
    return _with_setups(jobs, setup=[[reader.number("a setup time", 0) for _ in jobs] for _ in jobs])


def _baptiste(reader: Reader) -> Data:
    jobs, machines = reader.shape()
    return {
        "jobs": [reader.job([reader.operation(machines) | reader.due() for _ in range(machines)]) for _ in range(jobs)]
    }


def _jet(reader: Reader) -> Data:
    jobs, machines = reader.shape()
    return {
        "jobs": [reader.job([reader.operation(machines) for _ in range(machines)], **reader.due()) for _ in range(jobs)]
    }


def _objective(reader: Reader, jobs: list[Data], due_factor: float | None, costs: str | None) -> Data:
    """Return the makespan, or the due dates and costs of Bürgy & Bülbül (2017), section 5.1."""
    if due_factor is None:
        if costs is not None:
            raise InputError(f"{reader.path}: --costs needs due dates. Give --due-factor too.")
        return {"jobs": jobs, "makespan_cost": 1}
    check_choice("kind of costs", costs or "linear", ("linear", "storage", "superlinear"))
    factor = exact(real_argument("due_factor", due_factor))
    for job in jobs:
        job["due"] = math.floor(factor * sum(exact(np.min(step["duration"]).item()) for step in job["operations"]))
        job["tardiness_exponent"] = 1.3 if costs == "superlinear" else None
        for step in job["operations"][1:]:
            step["holding_cost"] = int(costs in ("storage", "superlinear"))
    return {"jobs": jobs}


def _taillard_shop(reader: Reader) -> list[Data]:
    """Read a job shop, or a flow shop with a row of times for each machine."""
    while reader.peek() and not reader.peek()[0].isdigit():
        reader.position += 1
    count, machines = reader.shape()
    while reader.peek()[:1].isdigit():  # the generator's seeds and the bounds
        reader.position += 1
    if reader.peek().lower() == "processing":
        reader.position += 2 + (reader.words[reader.position + 2 :][:1] == [":"])
        rows = [[{"machine": machine, **reader.duration()} for _ in range(count)] for machine in range(machines)]
        return [reader.job(list(route)) for route in zip(*rows, strict=True)]
    reader.skip_to("times")
    jobs = [reader.job([reader.duration() for _ in range(machines)]) for _ in range(count)]
    reader.expect("machines")
    for job in jobs:
        for step in job["operations"]:
            step["machine"] = reader.whole("a machine", 1, machines) - 1
    return jobs


def _route_on_its_line(reader: Reader, machines: int) -> list[Data]:
    route = [reader.operation(machines)]
    while not reader.at_line_start and reader.peek() != "-1":
        route.append(reader.operation(machines))
    while not reader.at_line_start:
        reader.expect("-1", "-1")
    return route


def _jsplib_shop(reader: Reader) -> list[Data]:
    """Read one shop.

    Each job visits as many machines as there are, unless each has a line and these differ or end with -1 -1.
    """
    count, machines = reader.shape()
    if has_ragged_routes(reader, count, machines):
        return [reader.job(_route_on_its_line(reader, machines)) for _ in range(count)]
    return [reader.job([reader.operation(machines) for _ in range(machines)]) for _ in range(count)]


def has_ragged_routes(tokens: Tokens, jobs: int, machines: int) -> bool:
    """Return whether the routes differ in length.

    Without the marks at their ends, lines that are all as long but one are taken for a slip.
    """
    rows = tokens.widths[1:]
    if len(rows) != jobs or any(width % 2 for width in rows):
        return False
    return "-1" in tokens.words or sum(width != 2 * machines for width in rows) > 1


def _shops(
    read_one: Callable[[Reader], list[Data]],
    reader: Reader,
    problem: int | None = None,
    due_factor: float | None = None,
    costs: str | None = None,
) -> Data:
    """Read one shop, or several that each begin with a heading."""
    shops = [read_one(reader)]
    while reader.peek().lower() in ("nb", "number", BANNER):
        reader.position += reader.peek() == BANNER
        shops += [read_one(reader)] if reader.peek() else []
    chosen = _problem(reader, problem, len(shops))
    del reader.job_lines[: sum(map(len, shops[:chosen]))]
    return _objective(reader, shops[chosen], due_factor, costs)


def _fjs(reader: Reader, due_factor: float | None = None, costs: str | None = None) -> Data:
    count, machines = reader.jobs(), reader.whole("the number of machines", 1, MAX_OPERATIONS)
    if reader.widths[0] == 3:
        reader.number("the mean number of choices")

    def operation() -> Data:
        width = reader.whole("the number of choices", 1, machines)
        pairs = [(reader.whole("a machine", 1, machines), reader.number("a duration", 0)) for _ in range(width)]
        return {"machine": [machine for machine, _ in pairs], "duration": [duration for _, duration in pairs]}

    jobs = [
        reader.job([operation() for _ in range(reader.whole("the number of operations", 1, MAX_OPERATIONS))])
        for _ in range(count)
    ]
    return _objective(reader, jobs, due_factor, costs)


def _on_identical_machines(jobs: list[Data], machines: int) -> Data:
    return {"jobs": jobs, "machines": [{"name": "machine", "count": machines}]}


def _parallel_wt(reader: Reader, machines: int | None = None) -> Data:
    jobs, named = reader.weighted_tardiness(reader.jobs(), (), ()), re.search(r"-(\d{1,3})m-", Path(reader.path).name)
    if machines is None and not named:
        raise InputError(f"{reader.path}: the file does not say how many machines there are. Give --machines.")
    return _on_identical_machines(
        jobs, int(named[1]) if named and machines is None else whole_argument("machines", machines, 1)
    )


def _parallel_tt(reader: Reader, machines: int | None = None) -> Data:
    count, own = reader.jobs(), reader.whole("the number of machines", 1, MAX_COUNT)
    if machines not in (None, own):
        raise InputError(f"{reader.path}: the file has {own} machines, and --machines says {machines}.")
    jobs = []
    for _ in range(count):
        name, operation = reader.word("a job's number"), reader.duration()
        jobs.append(reader.job([operation], name=name, due=reader.number("a due date"), tardiness_cost=1))
    return _on_identical_machines(jobs, own)


def _morton_pentico(reader: Reader) -> Data:
    (count, machines), jobs = reader.shape(), []
    for _ in range(count):
        pairs = [
            (reader.whole("a machine", -1, machines - 1), reader.number("a duration", -1)) for _ in range(machines)
        ]
        route = [{"machine": machine, "duration": time} for machine, time in pairs if (machine, time) != (-1, -1)]
        if any(step["machine"] < 0 for step in route):
            reader.fail("the machine -1 is for padding, and needs the duration -1.")
        due, release, weight = reader.number("a due date"), reader.number("a release"), reader.number("a weight", 0)
        jobs.append(reader.job(route, due=due, release=release, earliness_cost=weight, tardiness_cost=weight))
    if reader.position == len(reader.words) - 1 and reader.widths[-1] == 1:
        reader.number("a stray number, as the first file of the set has")
    return {"jobs": jobs}


def _without_banners(text: str) -> str:
    """Replace the headings by marks.

    The OR-Library puts rules of plus signs and lines of words above each shop. Each such heading becomes a mark.
    """
    if not re.search(RULE, text):
        return text
    lines = [line if re.fullmatch(r"[\s\d.]*", line) else BANNER for line in text.split("\n")]
    filled = [k for k, line in enumerate(lines) if line.strip()]
    for before, k in zip([None, *filled], filled, strict=False):
        if lines[k] == BANNER and (before is None or lines[before] in (BANNER, "")):
            lines[k] = ""
    return "\n".join(lines)


class Format(NamedTuple):
    parse: Callable[..., Data]
    options: tuple[str, ...] = ()
    plain: Callable[[str], str] = str  # makes words of the text, and keeps its lines


FORMATS = {
    "sourd": Format(_sourd),
    "orlib-cdd": Format(_orlib_cdd, ("problem", "h")),
    "orlib-wt": Format(_orlib_wt, ("problem", "jobs")),
    "wtsds": Format(_wtsds),
    "windows": Format(_windows),
    "baptiste": Format(_baptiste),
    "jet": Format(_jet),
    "jsplib": Format(partial(_shops, _jsplib_shop), ("problem", "due_factor", "costs"), _without_banners),
    "taillard": Format(partial(_shops, _taillard_shop), ("problem", "due_factor", "costs")),
    "fjs": Format(_fjs, ("due_factor", "costs")),
    "parallel-wt": Format(_parallel_wt, ("machines",)),
    "parallel-tt": Format(_parallel_tt, ("machines",)),
    "morton-pentico": Format(_morton_pentico),
    "rcjs": Format(sharing.rcjs, plain=sharing.rcjs_words),
    "capacity": Format(sharing.varying_crew),
    "rcpsp-wet": Format(sharing.project, plain=sharing.minizinc_words),
    "batch-wt": Format(sharing.oven),
    "vallada": Format(_vallada),
    "rcp": Format(sharing.patterson),
    "rcpsp-cpr": Format(partial(sharing.patterson, with_materials=True)),
    "masclib": Format(masclib.masclib, plain=masclib.words),
}


def read_literature(text: str, path: str, format: str, options: dict[str, Any]) -> tuple[Data, Places]:
    reader = Reader(FORMATS[format].plain(text), path)
    data = FORMATS[format].parse(reader, **options)
    reader.finish()
    return data, lambda job, _: f"line {reader.job_lines[job]}"
