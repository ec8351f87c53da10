"""Turns the dictionary form of an instance into checked parts."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from gpujit.errors import show, suggest
from gpujit.model import UNITS, Calendar, Due, Job, Link, Machine, Operation, Predecessor
from gpujit.model.fields import Fields
from gpujit.model.hours import parse_hours, parse_periods
from gpujit.model.limits import MAX_CHOICES, MAX_COUNT, MAX_FAMILIES, MAX_NUMBER, MAX_OPERATIONS
from gpujit.model.numbers import exact
from gpujit.model.plant import unit_names

VERSION = 3
DEFAULT_MACHINE = "machine"
DUE_KEYS = ("due", "earliness_cost", "tardiness_cost", "tardiness_steps", "tardiness_exponent")
REPLAN_KEYS = ("earliest_start", "planned_start", "stability_cost", "setup_begun")
SHOP_KEYS = ("setup_time", "after", "min_wait", "max_wait", "pausable")
OPERATION_KEYS = dict.fromkeys(
    ("machine", "duration", "family", "holding_cost", "fixed_start", *DUE_KEYS, *REPLAN_KEYS, *SHOP_KEYS)
)
JOB_KEYS = dict.fromkeys(("name", "operations", "release", "deadline", "flow_cost", "after", *DUE_KEYS))
MACHINE_KEYS = ("name", "families", "setup", "initial_setup", "count", "hours", "closed", "open")
INSTANCE_KEYS = (
    "jobs",
    "machines",
    "links",
    "makespan_cost",
    "idle_cost",
    "calendar",
    "hours",
    "closed",
    "open",
    "now",
    "version",
)

# Where in the file job j, or its operation k, stands; for example "row 14".
Places = Callable[[int, int | None], str]


def parse(data: object, source: str | None, places: Places | None) -> dict[str, Any]:
    """The fields of an `Instance`."""
    prefix = f"{source}: " if source else ""
    top = Fields(data, lambda: f"{prefix}the instance", INSTANCE_KEYS)
    top.check_version(VERSION)
    calendar = top.calendar = None if top.get("calendar") is None else parse_calendar(top.get("calendar"), prefix)
    machines: dict[str, Machine] = {}
    for number, entry in enumerate(top.entries("machines")):
        machine = _machine(entry, number, prefix, calendar)
        if machines.setdefault(machine.name, machine) is not machine:
            top.fail(f"lists the machine {show(machine.name)} twice.")

    entries = top.as_list("jobs", top.require("jobs"))
    if not entries:
        top.fail("has no jobs.")
    routes = [entry.get("operations") for entry in entries if isinstance(entry, Mapping)]
    steps = [step for route in routes if isinstance(route, list | tuple) for step in route if isinstance(step, Mapping)]
    if len(steps) > MAX_OPERATIONS:
        top.fail(f"has {len(steps):,} operations. The limit is {MAX_OPERATIONS:,}.")
    units = {unit: machine for machine in machines.values() for unit in unit_names(machine)}
    for machine in machines.values():
        if units.get(machine.name, machine) is not machine or any(units[u] is not machine for u in unit_names(machine)):
            top.fail(f"has a machine with a count, whose numbered names clash with {show(machine.name)}.")
    named = {*machines, *(str(name) for step in steps for name in _as_tuple(step.get("machine")) if name is not None)}
    only_machine = None if len(named) > 1 else min(named or [DEFAULT_MACHINE])
    lengths = {
        str(k if e.get("name") is None else e["name"]): len(r)
        for k, e in enumerate(entries)
        if isinstance(e, Mapping) and isinstance(r := e.get("operations"), list | tuple)
    }
    reader = _JobReader(source, places, calendar, machines | units, only_machine, lengths)
    reader.first_time, choices = 0 if top.get("now") is None else -math.inf, 0
    jobs: dict[str, Job] = {}
    for number, entry in enumerate(entries):
        job = reader.job(entry, number)
        if jobs.setdefault(job.name, job) is not job:
            top.fail(f"has two jobs named {show(job.name)}.")
        for name in (name for operation in job.operations for name in _as_tuple(operation.machine)):
            if name not in machines and name not in units:
                machines[name] = Machine(name)
            choices += machines[name].count if name in machines else 1
    if choices > MAX_CHOICES:
        top.fail(f"has {choices:,} choices of a machine. The limit is {MAX_CHOICES:,}.")
    links = tuple(_link(entry, number, jobs, prefix) for number, entry in enumerate(top.entries("links")))
    costs = {key: top.number(key) for key in ("makespan_cost", "idle_cost")}
    parts = {"jobs": tuple(jobs.values()), "machines": tuple(machines.values()), "links": links}
    times = {"calendar": calendar, "hours": parse_hours(top), "now": top.time("now")}
    return parts | costs | times | {key: parse_periods(top, key) for key in ("closed", "open")}


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0 else (value,)


def parse_calendar(data: object, prefix: str) -> Calendar:
    fields = Fields(data, lambda: f"{prefix}the calendar", ("start", "unit"))
    unit = fields.require("unit")
    if not isinstance(unit, str) or unit not in UNITS:
        fields.refuse("unit", unit, suggest(unit, UNITS))
    return Calendar(fields.as_date("start", fields.require("start")), unit)


def _setup_row(fields: Fields, key: str, row: Any, families: Sequence[str]) -> Any:
    """Rows of plain numbers are checked at once, since a matrix can have 36 million entries."""
    if not isinstance(row, np.ndarray) or row.shape != (len(families),):
        row = fields.as_list(key, row, len(families))
    if (
        row.dtype.kind in "iu" or row.dtype == float
        if isinstance(row, np.ndarray)
        else {*map(type, row)} <= {int, float}
    ):
        values = np.array(row)
        if values.dtype != object and ((values >= 0) & (values <= MAX_NUMBER)).all():
            return values
    return [fields.as_number(f"{key} to {show(name)} of", value, 0) for name, value in zip(families, row, strict=True)]


def _frozen(values: Any) -> Any:
    array = np.array(values)
    if array.dtype.kind == "f" and (array % 1).any():
        short = array.round(6)
        array = np.where(abs(array - short) <= 1e-13 * np.maximum(array, 100), short, array)
    array = array.astype(np.int64, copy=False) if array.dtype.kind != "f" or (array % 1 == 0).all() else array
    array.flags.writeable = False
    return array


def _machine(entry: object, number: int, prefix: str, calendar: Calendar | None) -> Machine:
    label = entry.get("name", number) if isinstance(entry, Mapping) else number
    fields = Fields(entry, lambda: f"{prefix}machine {show(label)}", MACHINE_KEYS, calendar)
    name = fields.as_name("name", fields.require("name"))
    families = tuple(fields.as_name("family", family) for family in fields.entries("families"))
    if len(families) > MAX_FAMILIES:
        fields.fail(f"has {len(families):,} families. The limit is {MAX_FAMILIES:,}.")
    if len(set(families)) < len(families):
        fields.fail(f"lists the family {show(next(f for k, f in enumerate(families) if f in families[:k]))} twice.")
    setup, initial = fields.get("setup"), fields.get("initial_setup")
    if not families and (setup is not None or initial is not None):
        fields.fail("has setups but no families. List the families that their rows and columns stand for.")
    if setup is not None:
        rows = zip(families, fields.as_list("setup", setup, len(families)), strict=True)
        setup = _frozen([_setup_row(fields, f"a setup from {show(family)}", row, families) for family, row in rows])
    if initial is not None:
        initial = _frozen(_setup_row(fields, "an initial_setup", initial, families))
    count = fields.number("count", 1, least=1)
    if not isinstance(count, int) or count > MAX_COUNT:
        fields.refuse("count", count, f"It must be a whole number from 1 to {MAX_COUNT:,}.")
    periods = parse_periods(fields, "closed"), parse_periods(fields, "open")
    return Machine(name, families, setup, initial, count, parse_hours(fields), *periods)


def _due(fields: Fields) -> Due | None:
    due = fields.get("due")
    if due is None:
        for key in DUE_KEYS[1:]:
            if fields.get(key) is not None:
                fields.refuse(key, fields.get(key), "It has no effect without a due date; give one, or leave this out.")
        return None
    if isinstance(due, list | tuple | np.ndarray):
        opens, closes = (fields.as_time("due", end) for end in fields.as_list("due", due, 2))
        if opens > closes:
            fields.refuse("due", f"{due[0]} to {due[1]}", "A window cannot close before it opens.")
    else:
        opens = closes = fields.as_time("due", due)
    default = int(fields.get("earliness_cost") is None and fields.get("tardiness_cost") is None)
    tardiness_cost = fields.number("tardiness_cost", default)
    steps: list[tuple[float, float]] = []
    for step in fields.entries("tardiness_steps"):
        time, rate = fields.as_list("the tardiness step", step, 2)
        time, rate = fields.as_time("a step's time", time), fields.as_number("a step's rate", rate, 0)
        if time < closes or (steps and time <= steps[-1][0]):
            fields.refuse("the tardiness step", step, "Steps must come in order, and not before the due date.")
        if rate < (steps[-1][1] if steps else tardiness_cost):
            fields.refuse("the tardiness step", step, "A step cannot lower the rate.")
        steps.append((time, rate))
    exponent = fields.number("tardiness_exponent", 1, least=1)
    if steps and exponent != 1:
        fields.fail("has both tardiness_steps and tardiness_exponent. Give one of them.")
    return Due(opens, closes, fields.number("earliness_cost", default), tardiness_cost, tuple(steps), exponent)


class _JobReader:
    def __init__(
        self,
        source: str | None,
        places: Places | None,
        calendar: Calendar | None,
        machines: Mapping[str, Machine],
        only_machine: str | None,
        lengths: Mapping[str, int],
    ) -> None:
        self.first_time: float = 0
        self.lengths = lengths  # of the jobs' routes
        self.source, self.places, self.calendar, self.only_machine = source, places, calendar, only_machine
        self.families = {
            name: dict.fromkeys(machine.families) for name, machine in machines.items() if machine.families
        }

    def _subject(self, name: object, job: int, index: int | None, steps: int) -> str:
        where = ", ".join(part for part in (self.source, self.places and self.places(job, index)) if part)
        step = f"operation {index} of " if steps > 1 else ""
        return f"{where}{': ' if where else ''}{step}job {show(str(name))}"

    def job(self, entry: object, number: int) -> Job:
        name = entry.get("name") if isinstance(entry, Mapping) else None
        name = number if name is None else name
        fields = Fields(entry, lambda: self._subject(name, number, None, 0), JOB_KEYS, self.calendar)
        name = fields.as_name("name", name)
        route = fields.as_list("operations", fields.require("operations"))
        if not route:
            fields.fail("has no operations.")
        operations = tuple(self._operation(step, name, number, index, len(route)) for index, step in enumerate(route))
        release = fields.time("release") or 0
        deadline, flow_cost = fields.time("deadline"), fields.number("flow_cost")
        return Job(name, operations, _due(fields), release, deadline, flow_cost, self._after(fields))

    def _after(self, fields: Fields) -> tuple[Predecessor, ...]:
        if fields.get("after") is None:
            return ()
        found: list[Predecessor] = []
        for entry in _as_tuple(fields.get("after")):
            pair = fields.as_list("after", entry, 2) if isinstance(entry, list | tuple) else None
            name = fields.as_name("after", pair[0] if pair else entry)
            if name not in self.lengths:
                fields.refuse("after", entry, f"There is no such job. {suggest(name, self.lengths)}")
            if pair and fields.as_number("the index in after", pair[1]) not in range(self.lengths[name]):
                fields.refuse("after", entry, f"That job has the operations 0 to {self.lengths[name] - 1}.")
            found.append((name, int(pair[1])) if pair else name)
        return tuple(found)

    def _machine(self, fields: Fields) -> str | tuple[str, ...]:
        given = self.only_machine if fields.get("machine") is None else fields.get("machine")
        if given is None:
            fields.fail("has no machine. Where there are several machines, each operation must name its own.")
        names = tuple([fields.as_name("machine", name) for name in _as_tuple(given)])
        if not names:
            fields.refuse("machine", given, "An empty list gives it nothing to run on. List one machine or more.")
        return names if len(names) > 1 else names[0]

    @staticmethod
    def _by_machine(fields: Fields, key: str, value: Any, machines: int) -> float | tuple[float, ...]:
        if not isinstance(value, list | tuple | np.ndarray):
            return fields.as_number(key, value, 0)
        if len(values := fields.as_list(key, value)) != machines:
            fields.refuse(key, value, f"It lists {machines} machine(s), so give one number, or a list of that length.")
        numbers = tuple(fields.as_number(key, each, 0) for each in values)
        return numbers if machines > 1 else numbers[0]

    def _operation(self, entry: Any, job: str, number: int, index: int, steps: int) -> Operation:
        fields = Fields(entry, lambda: self._subject(job, number, index, steps), OPERATION_KEYS, self.calendar)
        machine = self._machine(fields)
        names = _as_tuple(machine)
        family = job if fields.get("family") is None else fields.as_name("family", fields.get("family"))
        for name in names:
            if name in self.families and family not in self.families[name]:
                advice = suggest(family, self.families[name])
                fields.refuse("family", family, f"The setups of machine {show(name)} do not list it. {advice}")
        min_wait, max_wait = fields.number("min_wait"), fields.get("max_wait")
        if max_wait is not None and (max_wait := fields.number("max_wait")) < min_wait:
            fields.refuse("max_wait", max_wait, f"It cannot be less than its min_wait, {min_wait}.")
        if (fields.get("planned_start") is None) != (fields.get("stability_cost") is None):
            fields.fail("has only one of planned_start and stability_cost. Give both or neither.")
        return Operation(
            machine,
            self._by_machine(fields, "duration", fields.require("duration"), len(names)),
            family,
            _due(fields),
            fields.number("holding_cost"),
            fields.time("fixed_start", least=self.first_time),
            fields.time("earliest_start"),
            fields.time("planned_start"),
            fields.number("stability_cost"),
            0
            if fields.get("setup_time") is None
            else self._by_machine(fields, "setup_time", fields.get("setup_time"), len(names)),
            self._after(fields),
            min_wait,
            max_wait,
            fields.truth("pausable", True),
            fields.truth("setup_begun", False),
        )


def _link(entry: object, number: int, jobs: Mapping[str, Job], prefix: str) -> Link:
    fields = Fields(entry, lambda: f"{prefix}link {number}", ("from", "to", "cost"))

    def end(key: str) -> tuple[str, int]:
        job, index = fields.as_list(key, fields.require(key), 2)
        name = fields.as_name("job", job)
        if name not in jobs and not isinstance(job, str) and 0 <= job < len(jobs):
            name = list(jobs)[job]
        if name not in jobs:
            fields.refuse(key, fields.get(key), f"There is no such job. {suggest(name, jobs)}")
        if fields.as_number("the index", index) not in range(len(jobs[name].operations)):
            fields.refuse(key, fields.get(key), f"That job has the operations 0 to {len(jobs[name].operations) - 1}.")
        return name, int(index)

    source, target = end("from"), end("to")
    if source == target:
        fields.fail("joins an operation to itself.")
    pairs = [fields.as_list("the cost point", point, 2) for point in fields.as_list("cost", fields.require("cost"))]
    points = tuple((fields.as_number("the lag", lag), fields.as_number("the cost", cost, 0)) for lag, cost in pairs)
    if len(points) < 2 or any(a[0] >= b[0] for a, b in pairwise(points)):
        fields.refuse("cost", pairs, "It needs two points or more, by rising lag.")
    slopes = link_slopes(points)
    if any(a - b > 1e-9 * max(abs(a), 1) for a, b in pairwise(slopes)):
        fields.refuse("cost", pairs, "It must be convex: no segment may be less steep than the one before.")
    if slopes[0] > 0 or slopes[-1] < 0:
        fields.refuse("cost", pairs, "Its outer segments extend, and must not fall away.")
    return Link(source, target, points)


def link_slopes(points: Sequence[tuple[float, float]]) -> list[Any]:
    return [Fraction(exact(b[1]) - exact(a[1])) / (exact(b[0]) - exact(a[0])) for a, b in pairwise(points)]
