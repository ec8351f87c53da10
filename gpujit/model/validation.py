"""Turns the dictionary form of an instance into checked parts."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from gpujit.errors import show, suggest
from gpujit.model import UNITS, UNLIMITED, Calendar, Due, Job, Link, Machine, Material, Operation, Resource
from gpujit.model.fields import Fields, as_tuple
from gpujit.model.keys import (
    AMOUNT_KEYS,
    DUE_KEYS,
    INSTANCE_KEYS,
    JOB_KEYS,
    LINK_KEYS,
    MACHINE_KEYS,
    MATERIAL_KEYS,
    NEED_KEYS,
    OPERATION_KEYS,
    RESOURCE_KEYS,
    VERSION,
    Data,
    Key,
    read,
)
from gpujit.model.limits import MAX_CHOICES, MAX_FAMILIES, MAX_NUMBER, MAX_OPERATIONS
from gpujit.model.numbers import exact
from gpujit.model.plant import unit_names

DEFAULT_MACHINE = "machine"

# Where in the file job j, or its operation k, stands; for example "row 14".
Places = Callable[[int, int | None], str]


def parse(data: object, source: str | None, places: Places | None) -> dict[str, Any]:
    """Return the fields of an `Instance`."""
    prefix = f"{source}: " if source else ""
    top = Fields(data, lambda: f"{prefix}the instance", INSTANCE_KEYS)
    top.check_version(VERSION)
    calendar = top.calendar = None if top.get("calendar") is None else parse_calendar(top.get("calendar"), prefix)
    values, entries = read(top, INSTANCE_KEYS), top.as_list("jobs", top.require("jobs"))
    machines = _machines(top, values.get("machines", []), prefix)
    resources = _named(top, values.get("resources", []), prefix, Resource, RESOURCE_KEYS)
    materials = _named(top, values.get("materials", []), prefix, Material, MATERIAL_KEYS)
    wanted = dict.fromkeys(name for each in resources for name in (each.name, *each.skills))
    for machine in machines.values():
        _check_needs(Fields({}, partial(str, f"{prefix}machine {show(machine.name)}"), ()), machine, wanted)
    if not entries:
        top.fail("has no jobs.")
    reader = _JobReader(source, places, top, machines, entries, wanted, dict.fromkeys(each.name for each in materials))
    jobs: dict[str, Job] = {}
    for number, entry in enumerate(entries):
        job = reader.job(entry, number)
        if jobs.setdefault(job.name, job) is not job:
            top.fail(f"has two jobs named {show(job.name)}.")
    named = Counter(name for job in jobs.values() for step in job.operations for name in as_tuple(step.machine))
    machines |= {name: Machine(name) for name in named if name not in reader.machines}
    if (
        choices := sum(n * len(unit_names(machines.get(name, Machine(name)))) for name, n in named.items())
    ) > MAX_CHOICES:
        top.fail(f"has {choices:,} choices of a machine. The limit is {MAX_CHOICES:,}.")
    links = tuple(_link(entry, number, jobs, prefix) for number, entry in enumerate(values.get("links", ())))
    values |= {"calendar": calendar, "jobs": tuple(jobs.values()), "machines": tuple(machines.values()), "links": links}
    values |= {"resources": resources, "materials": materials}
    return {name: values.get(name, key.default) for name, key in INSTANCE_KEYS.items() if name != "version"}


def _machines(top: Fields, entries: list[Any], prefix: str) -> dict[str, Machine]:
    machines: dict[str, Machine] = {}
    for number, entry in enumerate(entries):
        machine = _machine(entry, number, prefix, top.calendar)
        if machines.setdefault(machine.name, machine) is not machine:
            top.fail(f"lists the machine {show(machine.name)} twice.")
    units = {unit: machine for machine in machines.values() for unit in unit_names(machine)}
    for machine in machines.values():
        if units.get(machine.name, machine) is not machine or any(units[u] is not machine for u in unit_names(machine)):
            top.fail(f"has a machine with a count, whose numbered names clash with {show(machine.name)}.")
    return machines


def _named(top: Fields, entries: list[Any], prefix: str, kind: type, keys: Mapping[str, Key]) -> tuple[Any, ...]:
    """Read the resources or the materials."""
    found, noun = {}, kind.__name__.lower()
    for number, entry in enumerate(entries):
        label = entry.get("name", number) if isinstance(entry, Mapping) else number
        fields = Fields(entry, partial(str, f"{prefix}{noun} {show(label)}"), keys, top.calendar)
        fields.require("name")
        if (part := kind(**read(fields, keys))).name in found:
            top.fail(f"lists the {noun} {show(part.name)} twice.")
        found[part.name] = part
    return tuple(found.values())


def _check_needs(fields: Fields, owner: Machine | Operation, known: Collection[str]) -> None:
    for key in NEED_KEYS:
        for name in (name for name, _ in getattr(owner, key) if name not in known):
            advice = suggest(name, known) if known else "List the people and tools as resources."
            fields.refuse(key, name, f"No resource has that name or that skill. {advice}")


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
    fields.require("name")
    values = read(fields, MACHINE_KEYS)
    families = values.get("families", ())
    if len(families) > MAX_FAMILIES:
        fields.fail(f"has {len(families):,} families. The limit is {MAX_FAMILIES:,}.")
    if len(set(families)) < len(families):
        fields.fail(f"lists the family {show(next(f for k, f in enumerate(families) if f in families[:k]))} twice.")
    if not families and ("setup" in values or "initial_setup" in values):
        fields.fail("has setups but no families. List the families that their rows and columns stand for.")
    if values.get("count") == UNLIMITED and (families or "capacity" in values):
        fields.fail(
            "is unlimited, so nothing follows anything there or shares a load. Leave out families and capacity."
        )
    if "setup" in values:
        rows = zip(families, fields.as_list("setup", values["setup"], len(families)), strict=True)
        values["setup"] = _frozen(
            [_setup_row(fields, f"a setup from {show(name)}", row, families) for name, row in rows]
        )
    if "initial_setup" in values:
        values["initial_setup"] = _frozen(_setup_row(fields, "an initial_setup", values["initial_setup"], families))
    return Machine(**values)


def _take_due(fields: Fields, values: Data) -> None:
    """Put a `Due` in the place of its keys."""
    own = {key: values.pop(key) for key in DUE_KEYS if key in values}
    if "due" not in own:
        for key in own:
            fields.refuse(key, fields.get(key), "It has no effect without a due date; give one, or leave this out.")
        return
    default = int(own.keys().isdisjoint(("earliness_cost", "tardiness_cost", "late_fee")))
    window = own.pop("due")
    values["due"] = due = Due(*window, **{"earliness_cost": default, "tardiness_cost": default, **own})
    since, rate = due.closes, due.tardiness_cost
    for number, step in enumerate(due.tardiness_steps):
        given = fields.entries("tardiness_steps")[number]
        if step[0] < since or (number and step[0] == since):
            fields.refuse("the tardiness step", given, "Steps must come in order, and not before the due date.")
        if step[1] < rate:
            fields.refuse("the tardiness step", given, "A step cannot lower the rate.")
        since, rate = step
    if due.tardiness_steps and due.tardiness_exponent != 1:
        fields.fail("has both tardiness_steps and tardiness_exponent. Give one of them.")


def _job_name(entry: object, number: int) -> object:
    return number if not isinstance(entry, Mapping) or entry.get("name") is None else entry["name"]


class _JobReader:
    """Checks what a job's keys mean together, and with the rest of the instance."""

    def __init__(
        self,
        source: str | None,
        places: Places | None,
        top: Fields,
        machines: dict[str, Machine],
        entries: list[Any],
        wanted: Collection[str],
        materials: Collection[str],
    ) -> None:
        """`wanted` are the names and skills that needs may have."""
        self.wanted, self.materials = wanted, materials
        self.source, self.places, self.calendar, self.has_past = (
            source,
            places,
            top.calendar,
            top.get("now") is not None,
        )
        self.machines = machines | {unit: machine for machine in machines.values() for unit in unit_names(machine)}
        self.has_loads = any(machine.capacity for machine in machines.values())
        self.families = {name: dict.fromkeys(each.families) for name, each in self.machines.items() if each.families}
        routes = [as_tuple(entry.get("operations")) if isinstance(entry, Mapping) else () for entry in entries]
        self.lengths = {str(_job_name(entry, k)): len(routes[k]) for k, entry in enumerate(entries)}
        steps = [step for route in routes for step in route if isinstance(step, Mapping)]
        if len(steps) > MAX_OPERATIONS:
            top.fail(f"has {len(steps):,} operations. The limit is {MAX_OPERATIONS:,}.")
        named = {
            *machines,
            *(str(name) for step in steps for name in as_tuple(step.get("machine")) if name is not None),
        }
        self.only_machine = None if len(named) > 1 else min(named or [DEFAULT_MACHINE])

    def _subject(self, name: object, job: int, index: int | None, steps: int) -> str:
        where = ", ".join(part for part in (self.source, self.places and self.places(job, index)) if part)
        step = f"operation {index} of " if steps > 1 else ""
        return f"{where}{': ' if where else ''}{step}job {show(str(name))}"

    def _read(self, fields: Fields, keys: Mapping[str, Key]) -> Data:
        values = read(fields, keys)
        _take_due(fields, values)
        for entry in values.get("after", ()):
            name, index = entry if isinstance(entry, tuple) else (entry, 0)
            given = list(entry) if isinstance(entry, tuple) else entry
            if name not in self.lengths:
                fields.refuse("after", given, f"There is no such job. {suggest(name, self.lengths)}")
            if index not in range(self.lengths[name]):
                fields.refuse("after", given, f"That job has the operations 0 to {self.lengths[name] - 1}.")
        return values

    def job(self, entry: object, number: int) -> Job:
        fields = Fields(
            entry, lambda: self._subject(_job_name(entry, number), number, None, 0), JOB_KEYS, self.calendar
        )
        values = self._read(fields, JOB_KEYS)
        name, route = values.setdefault("name", str(number)), values.get("operations")
        if not route:
            fields.fail("has no operations.")
        values["operations"] = tuple(self._operation(step, name, number, k, len(route)) for k, step in enumerate(route))
        return Job(**values)

    def _check_choices(self, fields: Fields, values: Data) -> None:
        """A list of one machine, or of one time, becomes that."""
        if values.setdefault("machine", self.only_machine) is None:
            fields.fail("has no machine. Where there are several machines, each operation must name its own.")
        if not (names := as_tuple(values["machine"])):
            fields.refuse("machine", [], "An empty list gives it nothing to run on. List one machine or more.")
        for key in ("machine", "duration", "setup_time", "processing_cost"):
            if isinstance(listed := values.get(key), tuple):
                if len(listed) != len(names):
                    advice = f"It lists {len(names)} machine(s), so give one number, or a list of that length."
                    fields.refuse(key, fields.get(key), advice)
                values[key] = listed if len(names) > 1 else listed[0]
        for name in names:
            if name in self.families and (family := values["family"]) not in self.families[name]:
                advice = suggest(family, self.families[name])
                fields.refuse("family", family, f"The setups of machine {show(name)} do not list it. {advice}")

    def _operation(self, entry: Any, job: str, number: int, index: int, steps: int) -> Operation:
        fields = Fields(entry, lambda: self._subject(job, number, index, steps), OPERATION_KEYS, self.calendar)
        values = {"family": job, **self._read(fields, OPERATION_KEYS)}
        self._check_choices(fields, values)
        fields.require("duration")
        if "fixed_start" in values and not self.has_past:
            fields.time("fixed_start", least=0)
        if values.get("max_wait", math.inf) < values.get("min_wait", 0):
            fields.refuse("max_wait", values["max_wait"], f"It cannot be less than its min_wait, {values['min_wait']}.")
        if ("planned_start" in values) != ("stability_cost" in values):
            fields.fail("has only one of planned_start and stability_cost. Give both or neither.")
        operation = Operation(**values)
        if operation.needs or operation.setup_needs:
            _check_needs(fields, operation, self.wanted)
        for key in AMOUNT_KEYS.keys() & values.keys() if operation.uses or operation.yields else ():
            for name in (name for name, _ in values[key] if name not in self.materials):
                advice = suggest(name, self.materials) if self.materials else "List it under materials."
                fields.refuse(key, name, f"There is no such material. {advice}")
        if self.has_loads or "size" in values:
            self._check_size(fields, operation)
        return operation

    def _check_size(self, fields: Fields, step: Operation) -> None:
        capacities = [self.machines.get(name, Machine(name)).capacity for name in as_tuple(step.machine)]
        has_chosen = self.has_past or step.fixed_start is not None  # Its choices may have included an oven.
        if step.size != 1 and not (any(capacities) or has_chosen):
            fields.refuse("size", step.size, "It has no effect, since its machine has no capacity. Give it one.")
        if all(capacity and capacity < step.size for capacity in capacities):
            fields.refuse("size", step.size, f"Its machine has a capacity of {max(filter(None, capacities))}.")


def _link(entry: object, number: int, jobs: Mapping[str, Job], prefix: str) -> Link:
    fields = Fields(entry, lambda: f"{prefix}link {number}", LINK_KEYS)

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
