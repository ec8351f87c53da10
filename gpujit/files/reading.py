"""`read` and `read_schedule`: tell a file's format, and hand it to its reader."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from gpujit.checker import costed
from gpujit.errors import InputError, check_choice, show, suggest
from gpujit.files.literature import formats as literature
from gpujit.files.literature.layouts import recognise
from gpujit.files.opening_hours import add_shop_options, machine_entry, machine_names, shop_hours
from gpujit.files.tables.cells import parse_due_time, unit_named
from gpujit.files.tables.grid import is_workbook
from gpujit.files.tables.instances import Reading, calendar_from, read_table
from gpujit.files.tables.schedules import read_schedule_table
from gpujit.files.tables.setups import read_setups
from gpujit.files.tables.sheet import TableOptions
from gpujit.files.text import decode, parse_json, read_bytes
from gpujit.instance import Instance, check_instance
from gpujit.model.validation import Places
from gpujit.replanning.past import with_actuals
from gpujit.schedule import Schedule, parse_schedule, placements_for

FilePath = str | os.PathLike[str]
FORMATS = ("json", "csv", "xlsx", *literature.FORMATS)
SPELLING_OPTIONS = ("encoding", "decimal", "date_order")
TABLE_OPTIONS = ("sheet", "columns", "ignore")
SHOP_OPTIONS = ("setups", "count", "hours", "closed")
ANY_FORMAT_OPTIONS = ("start", "unit", "due_time", *SHOP_OPTIONS, *SPELLING_OPTIONS)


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
    names, own = machine_names(data), replace(options, sheet=None, ignore=())
    for name, file in setups.items() if isinstance(setups, Mapping) else [(None, setups)]:
        for listed, matrix in read_setups(path_text(file), own, unit).items():
            if None not in (name, listed) and name != listed:
                continue
            for machine in [name or listed] if name or listed else names:
                entry = machine_entry(data, str(machine), names, f"{path}: there are setups")
                if "families" in entry:
                    raise InputError(f"{path}: machine {show(machine)} has setups already, and {file} gives it more.")
                entry.update(matrix)


def _with_due_time(value: Any, due_time: Any, dated: bool = False) -> Any:
    """JSON in which due dates and deadlines that are dates alone have that time of day."""
    if isinstance(value, dict):
        return {key: _with_due_time(each, due_time, key in ("due", "deadline")) for key, each in value.items()}
    if isinstance(value, list):
        return [_with_due_time(each, due_time, dated and k > 0) for k, each in enumerate(value)]
    if dated and isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value):
        with suppress(ValueError):
            return datetime.fromisoformat(value) + parse_due_time(due_time)
    return value


def _read_text(content: str, path: str, format: str, options: Mapping[str, Any], unit: str | None) -> Reading:
    places: Places | None = None
    if format == "json":
        data = parse_json(content, path)
        data = _with_due_time(data, options["due_time"]) if parse_due_time(options.get("due_time")) else data
    else:
        own = {name: options[name] for name in literature.FORMATS[format].options if name in options}
        data, places = literature.read_literature(content, path, format, own)
    if unit and "start" not in options and "setups" not in options:
        raise InputError(f"{path}: --unit has no effect without --start.")
    if (calendar := calendar_from(options.get("start"), unit, options.get("date_order"))) and isinstance(data, dict):
        if "calendar" in data:
            raise InputError(f"{path}: the file has its own calendar, so leave out --start and --unit.")
        data["calendar"] = {"start": calendar.start, "unit": calendar.unit}
    if options.keys() & SHOP_OPTIONS:
        bare = Instance(data, path, places)
        data, calendar = bare.to_dict(), bare.calendar
    return Reading(data, path, places, unit or (calendar.unit if calendar else None), calendar, None, [])


def read_with_account(path: FilePath, format: str | None = None, **options: Any) -> tuple[Instance, list[str]]:
    """`read`, and a line or two on how a table was read."""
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
    options |= {"ignore": [options["ignore"]]} if isinstance(options.get("ignore"), str) else {}
    unit = options.get("unit") and unit_named(options["unit"])
    table = TableOptions(
        **{name: options[name] for name in (*SPELLING_OPTIONS, *TABLE_OPTIONS, "due_time") if name in options}
    )
    if format in ("csv", "xlsx"):
        found = read_table(content, path, table, options.get("start"), unit, shop_hours(options.get("hours")))
    else:
        found = _read_text(str(content), path, format, options, unit)
    if "setups" in options:
        _add_setups(found.data, path, options["setups"], table, found.unit)
    if options.keys() & SHOP_OPTIONS:
        add_shop_options(found.data, path, options, found.calendar)
    instance = Instance(found.data, found.place, found.places)
    return instance if found.actuals is None else with_actuals(instance, found.actuals), found.account


def read(path: FilePath, format: str | None = None, **options: Any) -> Instance:
    """Read an instance from JSON, CSV, XLSX or a benchmark format. The content tells which, unless `format` does.

    The options are those of the command line: `start`, `unit`, `due_time`, `setups`, `count`, `hours`, `closed`,
    `encoding`, `decimal` and `date_order`; `sheet`, `columns` and `ignore` for tables; `problem`, `h`, `jobs`,
    `machines`, `due_factor` and `costs` for benchmarks.
    """
    return read_with_account(path, format, **options)[0]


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
    return (
        schedule
        if instance is None
        else replace(costed(instance, placements_for(instance, schedule)), actuals=schedule.actuals)
    )
