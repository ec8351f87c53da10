"""The instance: what there is to schedule."""

import importlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from gpujit.aliases import Unit
from gpujit.errors import InputError, InputWarning, check_choice, suggest
from gpujit.model import UNITS, Calendar, Due, Hours, Job, Link, Machine, Operation, Periods
from gpujit.model.arrays import Columns
from gpujit.model.grid import needed_resolution, rounded, steps_per_unit, times_in
from gpujit.model.numbers import exact, real_argument
from gpujit.model.plant import Plant
from gpujit.model.records import Notes
from gpujit.model.validation import Places, parse, parse_calendar


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Instance:
    """Jobs, machines and costs, checked and immutable. Make one with `gpujit.read`, `from_dict` or `from_arrays`.

    >>> Instance.from_arrays([2, 3], due=[10, 20])
    <Instance: 2 jobs, 2 operations, 1 machine>
    """

    jobs: tuple[Job, ...]
    machines: tuple[Machine, ...]
    links: tuple[Link, ...]
    makespan_cost: float
    idle_cost: float
    calendar: Calendar | None
    source: str | None = field(default=None)  # the file that it came from, for messages
    hours: Hours | None = field(default=None)
    closed: Periods = field(default=())
    now: float | None = field(default=None)
    tracked: bool = field(default=False)  # whether its table said which operations have started
    open: Periods = field(default=())
    # These come from a table or from replanning. They are no part of the formats.
    _notes: Notes | None = field(default=None)
    _reports: "tuple[Instance, Mapping[int, Any]] | None" = field(default=None)  # see `replanning.with_actuals`
    _still_needs: Mapping[tuple[str, int], float] | None = field(default=None)

    def __init__(self, data: Mapping[str, Any], _source: str | None = None, _places: Places | None = None) -> None:
        self.__dict__.update(parse(data, _source, _places), source=_source)
        plant_of(self).check(f"{_source}: " if _source else "")

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Instance":
        """From the keys of the JSON format."""
        return on_a_grid(cls(data), None, is_saved=data.get("version") is not None)

    @classmethod
    def from_arrays(
        cls,
        duration: Any,
        machine: Any = None,
        *,
        setup: Any = None,
        initial_setup: Any = None,
        makespan_cost: float = 0,
        idle_cost: float = 0,
        start: datetime | np.datetime64 | str | None = None,
        unit: Unit | None = None,
        resolution: float | timedelta | np.timedelta64 | None = None,
        **columns: Any,
    ) -> "Instance":
        """One machine from a duration for each job, or a job shop from a row of durations and machines for each job.

        The other keywords are keys of a job or an operation, such as `due` or `holding_cost`. Each is one value for
        all, or has an entry for each job. Keys of operations may have a row for each job; `operation_due` and its
        like reach the keys that jobs have too. `setup[before][after]` and `initial_setup` go by job, on all machines.

        For a choice of machines, an operation's entry in `machine` is a list, and so may that in `duration` be. `count`
        is one number for all machines, or maps names to numbers.

        Lengths of time need the `unit` that costs count, and dates the `start` too. NaN, NaT and None mean that a job
        has no such value. `resolution` rounds all times to its multiples.
        """
        whole = {key: columns.pop(key, None) for key in ("calendar", "hours", "closed", "open")}
        count, given = columns.pop("count", None), whole["calendar"]
        if (start is not None or unit) and given:
            raise InputError("Give either calendar, or start and unit.")
        if start is not None and unit is None:
            raise InputError(f"start needs a unit too: {', '.join(UNITS)}.")
        if unit is not None:
            check_choice("unit", unit, UNITS)
        plain = Columns(parse_calendar(given, "").unit if given else unit, start is not None or bool(given))
        whole |= {key: plain.plain(key, whole[key]) for key in ("closed", "open")}
        whole |= {} if start is None else {"calendar": {"start": plain.plain("start", start), "unit": unit}}
        jobs = plain.jobs({"duration": duration, "machine": machine, **columns})
        data = {"jobs": jobs, "makespan_cost": makespan_cost, "idle_cost": idle_cost, **whole}
        if setup is not None or initial_setup is not None or count is not None:
            setups = plain.plain("setup", setup), plain.plain("initial_setup", initial_setup)
            data["machines"] = cls._machines(data, *setups, count, "family" in columns)
        return on_a_grid(cls(data), plain.plain("resolution", resolution))

    @classmethod
    def _machines(
        cls, data: dict[str, Any], setup: Any, initial_setup: Any, count: Any, has_families: bool
    ) -> list[Any]:
        bare, setups = cls(data), {}
        if setup is not None or initial_setup is not None:
            if has_families:
                raise InputError("Here setups go by job. For setups by family, use Instance.from_dict.")
            setups = {"families": [job.name for job in bare.jobs], "setup": setup, "initial_setup": initial_setup}
        names = [each.name for each in bare.machines]
        counts = {str(k): n for k, n in count.items()} if isinstance(count, Mapping) else dict.fromkeys(names, count)
        for name in counts.keys() - names:
            raise InputError(f'count names "{name}", which is no machine. {suggest(name, names)}')
        return [{"name": name, "count": counts.get(name), **setups} for name in names]

    def to_dict(self) -> dict[str, Any]:
        """The JSON format, without the keys that have their default."""
        used = set(plant_of(self).used)
        machines = [each for each in self.machines if len(_machine_dict(each)) > 1 or each.name not in used]
        return _without_defaults(
            version=format_version(self),
            calendar=self.calendar and {"start": self.calendar.start.isoformat(), "unit": self.calendar.unit},
            **_hours_dict(self),
            now=self.now if _now_matters(self) else None,
            makespan_cost=self.makespan_cost or None,
            idle_cost=self.idle_cost or None,
            machines=[_machine_dict(machine) for machine in machines] or None,
            jobs=[_job_dict(job) for job in self.jobs],
            links=[
                {"from": list(link.source), "to": list(link.target), "cost": [list(point) for point in link.cost]}
                for link in self.links
            ]
            or None,
        )

    @cached_property
    def operations(self) -> tuple[tuple[Job, int], ...]:
        """The job and the index in its route of each operation, by the number that sequences use."""
        return tuple((job, index) for job in self.jobs for index in range(len(job.operations)))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_plant"}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.jobs)

    def __repr__(self) -> str:
        counts = {"job": len(self.jobs), "operation": len(self.operations), "machine": len(plant_of(self).used)}
        return f"<Instance: {', '.join(f'{n} {noun}' + 's' * (n != 1) for noun, n in counts.items())}>"

    def _repr_html_(self) -> str:
        return str(importlib.import_module("gpujit.reports.notebook").instance_html(self))


def on_a_grid(instance: Instance, resolution: float | None, *, is_saved: bool = False) -> Instance:
    """Rounded to the resolution; or, if its times fit no grid and gpujit has not saved it so, to a fine one."""
    if resolution is not None and (not real_argument("resolution", resolution) or steps_per_unit([resolution]) is None):
        raise InputError(
            f"resolution is {resolution}. It must be more than 0, and a short decimal or a simple fraction."
        )
    if resolution is None and not is_saved:
        times = times_in(instance.jobs, instance.machines, instance.links)
        if resolution := needed_resolution(instance.jobs, times):
            odd = max(times, key=lambda time: exact(time).denominator)
            where, unit = f"{instance.source}: " * bool(instance.source), getattr(instance.calendar, "unit", "")
            step = f"{resolution:.9f}".rstrip("0").rstrip(".") + f" {unit}".rstrip()
            message = f"{where}times such as {odd} fit no grid, so all are rounded to a resolution of {step}."
            warnings.warn(f"{message} You can give another resolution.", InputWarning, stacklevel=3)
    return instance if resolution is None else Instance(rounded(instance.to_dict(), resolution), instance.source)


def _without_defaults(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _listed(value: Any) -> Any:
    return [_listed(each) for each in value] if isinstance(value, tuple) else value


def _hours_dict(owner: Instance | Machine) -> dict[str, Any]:
    periods = {"closed": _listed(owner.closed) or None, "open": _listed(owner.open) or None}
    return {"hours": owner.hours and dict(_listed(owner.hours)), **periods}


def _machine_dict(machine: Machine) -> dict[str, Any]:
    return _without_defaults(
        name=machine.name,
        families=list(machine.families) or None,
        setup=None if machine.setup is None else machine.setup.tolist(),
        initial_setup=None if machine.initial_setup is None else machine.initial_setup.tolist(),
        count=None if machine.count == 1 else machine.count,
        **_hours_dict(machine),
    )


def _due_dict(due: Due | None) -> dict[str, Any]:
    if due is None:
        return {}
    return _without_defaults(
        due=due.closes if due.opens == due.closes else [due.opens, due.closes],
        earliness_cost=due.earliness_cost,
        tardiness_cost=due.tardiness_cost,
        tardiness_steps=[list(step) for step in due.tardiness_steps] or None,
        tardiness_exponent=None if due.tardiness_exponent == 1 else due.tardiness_exponent,
    )


def _operation_dict(operation: Operation, job: Job) -> dict[str, Any]:
    return _without_defaults(
        machine=_listed(operation.machine),
        duration=_listed(operation.duration),
        family=None if operation.family == job.name else operation.family,
        **_due_dict(operation.due),
        holding_cost=operation.holding_cost or None,
        fixed_start=operation.fixed_start,
        earliest_start=operation.earliest_start,
        planned_start=operation.planned_start,
        stability_cost=None if operation.planned_start is None else operation.stability_cost,
        setup_time=_listed(operation.setup_time) or None,
        after=_listed(operation.after) or None,
        min_wait=operation.min_wait or None,
        max_wait=operation.max_wait,
        pausable=None if operation.pausable else False,
        setup_begun=operation.setup_begun or None,
    )


def _job_dict(job: Job) -> dict[str, Any]:
    return _without_defaults(
        name=job.name,
        release=job.release or None,
        deadline=job.deadline,
        **_due_dict(job.due),
        flow_cost=job.flow_cost or None,
        after=_listed(job.after) or None,
        operations=[_operation_dict(operation, job) for operation in job.operations],
    )


def check_instance(instance: object) -> None:
    if not isinstance(instance, Instance):
        kind = type(instance).__name__
        raise InputError(f"Expected an Instance, not a {kind}. Make one with gpujit.read or Instance.from_dict.")


def plant_of(instance: Instance) -> Plant:
    parts = vars(instance)
    if "_plant" not in parts:
        times = instance.calendar, instance.hours, instance.closed, instance.open
        parts["_plant"] = Plant(instance.jobs, instance.machines, *times)
    return parts["_plant"]


def notes_of(instance: Instance) -> Notes:
    return vars(instance).get("_notes") or Notes(None, {})


def origin_of(instance: Instance) -> float:
    """Time 0, or the first start before it."""
    steps = (step for job in instance.jobs for step in job.operations) if instance.now is not None else ()
    return min([0, *(step.fixed_start or 0 for step in steps)])


def _now_matters(instance: Instance) -> bool:
    """Whether it says more than each operation's earliest_start does."""
    if instance.now is None:
        return False
    steps = [step for job in instance.jobs for step in job.operations]
    free = (step for step in steps if step.fixed_start is None)
    unsaid = any(step.earliest_start is None or step.earliest_start < instance.now for step in free)
    has_setups = any(each.families for each in instance.machines) or any(step.setup_time for step in steps)
    return unsaid or has_setups or origin_of(instance) < 0


def format_version(instance: Instance) -> int:
    """The first version of the file format that has all of an instance's keys."""
    if instance.open or any(each.open for each in instance.machines):
        return 3
    steps = (step for job in instance.jobs for step in job.operations)
    is_new = (
        any((instance.hours, instance.closed, _now_matters(instance), plant_of(instance).after))
        or any(each.count > 1 or each.hours or each.closed for each in instance.machines)
        or any(
            isinstance(s.machine, tuple)
            or s.setup_time
            or s.min_wait
            or s.max_wait is not None
            or s.setup_begun
            or not s.pausable
            for s in steps
        )
    )
    return 2 if is_new else 1
