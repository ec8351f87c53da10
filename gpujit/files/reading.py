"""`read` and `read_schedule`: tell a file's format, and hand it to its reader."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpujit.checker import costed
from gpujit.errors import InputError, check_choice, show, suggest
from gpujit.files.literature import formats as literature
from gpujit.files.literature.layouts import recognise
from gpujit.files.tables.cells import unit_named
from gpujit.files.tables.grid import is_workbook
from gpujit.files.tables.instances import calendar_from, read_table
from gpujit.files.tables.schedules import read_schedule_table
from gpujit.files.tables.setups import read_setups
from gpujit.files.tables.table import TableOptions
from gpujit.files.text import decode, parse_json, read_bytes
from gpujit.instance import Instance, check_instance
from gpujit.model.validation import Places
from gpujit.schedule import Schedule, parse_schedule, placements_for

FilePath = str | os.PathLike[str]
FORMATS = ("json", "csv", "xlsx", *literature.FORMATS)
SPELLING_OPTIONS = ("encoding", "decimal", "date_order")
TABLE_OPTIONS = ("sheet", "columns")
ANY_FORMAT_OPTIONS = ("start", "unit", "setups", *SPELLING_OPTIONS)


def path_text(path: FilePath) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {show(path)}.")
    return os.fspath(path)


def load(path: str, encoding: str | None) -> bytes | str:
    """A workbook's bytes, or any other file's text."""
    data = read_bytes(path)
    return data if is_workbook(data) else decode(data, path, encoding)


def is_json(content: bytes | str, path: str) -> bool:
    return isinstance(content, str) and (content[:1000].lstrip()[:1] == "{" or Path(path).suffix.lower() == ".json")


def _recognise(content: bytes | str, path: str) -> str:
    if isinstance(content, bytes):
        return "xlsx"
    return "json" if is_json(content, path) else recognise(content, path) or "csv"


def _check_options(path: str, format: str, options: Mapping[str, Any]) -> None:
    own = literature.FORMATS[format].options if format in literature.FORMATS else TABLE_OPTIONS
    allowed = (*ANY_FORMAT_OPTIONS, *(own if format != "json" else ()))
    for name in options:
        if name not in allowed:
            raise InputError(f'{path}: the format "{format}" has no option "{name}". {suggest(name, allowed)}')
    if not isinstance(options.get("columns", {}), Mapping):
        raise InputError(
            f'columns is {show(options["columns"])}. It must map keys to headers, as in {{"due": "Ship by"}}.'
        )


def _add_setups(data: dict[str, Any], path: str, setups: Any, options: TableOptions, unit: str | None) -> None:
    steps = [step for job in data["jobs"] for step in job["operations"]]
    names = list(dict.fromkeys(step.get("machine") for step in steps if step.get("machine"))) or ["machine"]
    listed = {machine["name"]: machine for machine in data.get("machines") or []}
    for name, file in setups.items() if isinstance(setups, Mapping) else [(None, setups)]:
        if name is not None and name not in names:
            raise InputError(f"{path}: there are setups for {show(name)}, which is no machine. {suggest(name, names)}")
        matrix = read_setups(path_text(file), replace(options, sheet=None), unit)
        for machine in names if name is None else [name]:
            if "families" in listed.get(machine, {}):
                raise InputError(f"{path}: machine {show(machine)} has setups already, and {file} gives it more.")
            listed[machine] = {"name": machine, **matrix}
    data["machines"] = list(listed.values())


def read(path: FilePath, format: str | None = None, **options: Any) -> Instance:
    """Read an instance from JSON, CSV, XLSX or a benchmark format. The content tells which, unless `format` does.

    The options are those of the command line: `start`, `unit`, `setups`, `encoding`, `decimal` and `date_order`;
    `sheet` and `columns` for tables; `problem`, `h`, `jobs`, `due_factor` and `costs` for benchmarks.
    """
    path, options = path_text(path), {name: value for name, value in options.items() if value is not None}
    if format is not None:
        check_choice("format", format, FORMATS)
    content = load(path, options.get("encoding"))
    format = format or _recognise(content, path)
    if isinstance(content, bytes) != (format == "xlsx"):
        raise InputError(
            f'{path}: this is {"a workbook" if isinstance(content, bytes) else "text"}, and not "{format}".'
        )
    _check_options(path, format, options)
    start, setups, unit = (
        options.get("start"),
        options.get("setups"),
        options.get("unit") and unit_named(options["unit"]),
    )
    table = TableOptions(**{name: options[name] for name in (*SPELLING_OPTIONS, *TABLE_OPTIONS) if name in options})

    places: Places | None = None
    if format in ("csv", "xlsx"):
        data, place, places, unit = read_table(content, path, table, start, unit)
        if setups is not None:
            _add_setups(data, path, setups, table, unit)
        return Instance(data, place, places)
    assert isinstance(content, str)
    if format == "json":
        data = parse_json(content, path)
    else:
        own = {name: options[name] for name in literature.FORMATS[format].options if name in options}
        data, places = literature.read_literature(content, path, format, own)
    if unit and start is None and setups is None:
        raise InputError(f"{path}: --unit has no effect without --start.")
    if (calendar := calendar_from(start, unit, table.date_order)) and isinstance(data, dict):
        if "calendar" in data:
            raise InputError(f"{path}: the file has its own calendar, so leave out --start and --unit.")
        data["calendar"] = {"start": calendar.start, "unit": calendar.unit}
    instance = Instance(data, path, places)
    if setups is None:
        return instance
    data = instance.to_dict()
    _add_setups(data, path, setups, table, unit or (instance.calendar.unit if instance.calendar else None))
    return Instance(data, path, places)


def read_schedule(path: FilePath, instance: Instance | None = None, **options: Any) -> Schedule:
    """Read a schedule from JSON, CSV or XLSX. With its `instance`, which a table of dates needs, it is costed anew.

    The options are `encoding`, `sheet`, `decimal` and `date_order`.
    """
    path = path_text(path)
    for name in options:
        check_choice("option", name, ("sheet", *SPELLING_OPTIONS))
    if instance is not None:
        check_instance(instance)
    content = load(path, options.get("encoding"))
    if isinstance(content, str) and is_json(content, path):
        schedule = parse_schedule(parse_json(content, path), f"{path}: ")
    else:
        schedule = read_schedule_table(content, path, TableOptions(**options), instance.calendar if instance else None)
    return schedule if instance is None else costed(instance, placements_for(instance, schedule))
