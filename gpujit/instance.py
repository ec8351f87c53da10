"""The instance: what there is to schedule."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from gpujit.aliases import One, Unit
from gpujit.errors import InputError, InputWarning, check_choice, suggest
from gpujit.model import UNITS, Calendar, Hours, Job, Link, Machine, Material, Periods, Resource
from gpujit.model.arrays import Columns
from gpujit.model.dictionary import format_version, job_dict, written
from gpujit.model.flat import Arrays, arrays_of
from gpujit.model.grid import needed_resolution, rounded, steps_per_unit, times_in
from gpujit.model.keys import CALENDAR_KEYS, INSTANCE_KEYS, LINK_KEYS, MACHINE_KEYS, MATERIAL_KEYS, RESOURCE_KEYS
from gpujit.model.numbers import exact, real_argument
from gpujit.model.plant import Plant
from gpujit.model.records import Notes
from gpujit.model.stock import refuse_shortfalls
from gpujit.model.validation import Places, parse, parse_calendar
from gpujit.text.markup import jobs_html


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
    resources: tuple[Resource, ...] = field(default=())
    setup_cost: float = field(default=0)
    materials: tuple[Material, ...] = field(default=())
    # These come from a table or from replanning. They are no part of the formats.
    _notes: Notes | None = field(default=None)
    _reports: "tuple[Instance, Mapping[int, Any]] | None" = field(default=None)  # see `replanning.with_actuals`
    _still_needs: Mapping[tuple[str, int], float] | None = field(default=None)
    _plant: Plant | None = field(default=None)  # see `plant_of`

    def __init__(self, data: Mapping[str, Any], _source: str | None = None, _places: Places | None = None) -> None:
        self.__dict__.update(parse(data, _source, _places), source=_source)
        plant_of(self).check(prefix := f"{_source}: " if _source else "")
        refuse_shortfalls(plant_of(self), self.materials, prefix)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Instance":
        """Make an instance from the keys of the JSON format."""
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
        """Make one machine from a duration for each job, or a job shop from rows of durations and machines.

        The other keywords are keys of a job or an operation, such as `due` or `holding_cost`. Each is one value for
        all, or has an entry for each job. Keys of operations may have a row for each job; `operation_due` and its
        like reach the keys that jobs have too. `setup[before][after]` and `initial_setup` go by job, on all machines.

        For a choice of machines, an operation's entry in `machine` is a list, and so may that in `duration` be. `count`
        is one number for all machines, or maps names to numbers.

        Lengths of time need the `unit` that costs count, and dates the `start` too. NaN, NaT and None mean that a job
        has no such value. `resolution` rounds all times to its multiples.
        """
        whole = {key: columns.pop(key, None) for key in ("calendar", "setup_cost", "materials", *CALENDAR_KEYS)}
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
        """Return the JSON format, without the keys that have their default."""
        used, machines = set(plant_of(self).used), (written(each, MACHINE_KEYS) for each in self.machines)
        data = written(
            self,
            INSTANCE_KEYS,
            version=1,
            calendar=self.calendar and {"start": self.calendar.start.isoformat(), "unit": self.calendar.unit},
            now=self.now if _now_matters(self) else None,
            machines=[each for each in machines if len(each) > 1 or each["name"] not in used] or None,
            resources=[written(each, RESOURCE_KEYS) for each in self.resources] or None,
            materials=[written(each, MATERIAL_KEYS) for each in self.materials] or None,
            jobs=[job_dict(job) for job in self.jobs],
            links=[written(link, LINK_KEYS, **{"from": link.source, "to": link.target}) for link in self.links] or None,
        )
        return data | {"version": format_version(data)}

    @cached_property
    def operations(self) -> tuple[tuple[Job, int], ...]:
        """Return the job and the index in its route of each operation, by the number that sequences use."""
        return tuple((job, index) for job in self.jobs for index in range(len(job.operations)))

    def arrays(self, assignment: One | None = None) -> Arrays:
        """Return NumPy arrays, by key or as attributes.

        By operation: `job`, `machine` and `duration`, under the assignment.

        By job: `release`, `due`, `earliness_cost` and `tardiness_cost`. `due` is the end of a window, or NaN.
        """
        return arrays_of(self.jobs, plant_of(self), assignment)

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
        return jobs_html(repr(self)[1:-1], self.jobs, self.calendar)


def on_a_grid(instance: Instance, resolution: float | None, *, is_saved: bool = False) -> Instance:
    """Round to the resolution; or to a fine one, if the times fit no grid and gpujit has not saved them so."""
    if resolution is not None and (not real_argument("resolution", resolution) or steps_per_unit([resolution]) is None):
        raise InputError(
            f"resolution is {resolution}. It must be more than 0, and a short decimal or a simple fraction."
        )
    if resolution is None and not is_saved:
        times = times_in(instance.jobs, instance.machines, instance.links, instance.materials)
        if resolution := needed_resolution(instance.jobs, times):
            odd = max(times, key=lambda time: exact(time).denominator)
            where, unit = f"{instance.source}: " * bool(instance.source), getattr(instance.calendar, "unit", "")
            step = f"{resolution:.9f}".rstrip("0").rstrip(".") + f" {unit}".rstrip()
            message = f"{where}times such as {odd} fit no grid, so all are rounded to a resolution of {step}."
            warnings.warn(f"{message} You can give another resolution.", InputWarning, stacklevel=3)
    return instance if resolution is None else Instance(rounded(instance.to_dict(), resolution), instance.source)


def check_instance(instance: object) -> None:
    if not isinstance(instance, Instance):
        kind = type(instance).__name__
        raise InputError(f"Expected an Instance, not a {kind}. Make one with gpujit.read or Instance.from_dict.")


def plant_of(instance: Instance) -> Plant:
    if (plant := instance._plant) is None:
        times = instance.calendar, instance.hours, instance.closed, instance.open, instance.now
        object.__setattr__(
            instance, "_plant", plant := Plant(instance.jobs, instance.machines, *times, instance.resources)
        )
        plant.past_turns = notes_of(instance).turns or plant.past_turns
        if plant.has_lots:
            plant.lot_grid = _lot_grid(instance)
    return plant


def still_needs_of(instance: Instance) -> Mapping[tuple[str, int], float]:
    """Return the work that running operations were reported to need, by job and index."""
    return instance._still_needs or {}


def set_progress(instance: Instance, still_needs: Mapping[tuple[str, int], float], *, tracked: bool = False) -> None:
    """Tell an instance that has just been made what is known of its progress."""
    object.__setattr__(instance, "_still_needs", still_needs)
    object.__setattr__(instance, "tracked", tracked)


def _lot_grid(instance: Instance) -> int:
    """Return the steps in a unit of time. The starts that replanning writes do not count, so it changes no lot."""
    jobs = instance.jobs
    if instance.now is not None:
        unsaid: dict[str, Any] = dict.fromkeys(("fixed_start", "earliest_start", "planned_start"))
        jobs = tuple(replace(job, operations=tuple(replace(step, **unsaid) for step in job.operations)) for job in jobs)
    times = times_in(jobs, instance.machines, instance.links, instance.materials)
    return steps_per_unit(times | plant_of(instance).boundaries()) or 1


def setup_rate(instance: Instance, machine: str) -> float:
    own = plant_of(instance).machines[machine].setup_cost
    return instance.setup_cost if own is None else own


def notes_of(instance: Instance) -> Notes:
    return instance._notes or Notes(None, {})


def set_notes(instance: Instance, notes: Notes | None) -> None:
    """Give notes to an instance that has just been made.

    Its jobs learn the planner's numbers for their steps, which messages use.
    """
    object.__setattr__(instance, "_notes", notes)
    if notes and notes.turns:
        plant_of(instance).past_turns = notes.turns
    if notes and notes.steps:
        numbers = iter(notes.steps)
        for job in instance.jobs:
            object.__setattr__(job, "_steps", tuple(islice(numbers, len(job.operations))))


def _now_matters(instance: Instance) -> bool:
    """Return whether it says more than each operation's earliest_start does."""
    if instance.now is None:
        return False
    steps = [step for job in instance.jobs for step in job.operations]
    free = (step for step in steps if step.fixed_start is None)
    unsaid = any(step.earliest_start is None or step.earliest_start < instance.now for step in free)
    has_setups = any(each.families for each in instance.machines) or any(step.setup_time for step in steps)
    return unsaid or has_setups or plant_of(instance).origin < 0
