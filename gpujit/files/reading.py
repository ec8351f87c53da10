"""`read` and `read_schedule`: tell a file's format, and hand it to its reader."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, NamedTuple

from gpujit.checker import costed
from gpujit.errors import InputError, check_choice, show, suggest
from gpujit.files.advice import account_of_hours
from gpujit.files.literature import formats as literature
from gpujit.files.literature.layouts import recognise
from gpujit.files.questions import open_questions
from gpujit.files.shop_options import (
    SHARING_OPTIONS,
    add_shop_options,
    dissolve_groups,
    drop_machines,
    machine_names,
    owner_named,
    round_the_clock,
    settle_holidays,
    settle_sharing,
    shop_hours,
)
from gpujit.files.sources import Content, Source, content_of
from gpujit.files.tables.cells import parse_due_time, unit_named
from gpujit.files.tables.instances import Reading, calendar_from, read_table
from gpujit.files.tables.mapping import Proposal, Question, TableOptions
from gpujit.files.tables.schedules import read_schedule_table
from gpujit.files.tables.setups import read_setups
from gpujit.files.text import parse_json
from gpujit.instance import Instance, check_instance, on_a_grid, set_notes
from gpujit.model.collector import without_collector
from gpujit.model.validation import Places
from gpujit.replanning import with_actuals
from gpujit.schedule import Schedule, in_own_time, parse_schedule
from gpujit.timetable import pins_of, record_of

Format = Literal[
    "json", "csv", "xlsx", "sourd", "orlib-cdd", "orlib-wt", "wtsds", "windows", "baptiste", "jet", "morton-pentico",
    "parallel-wt", "parallel-tt", "fjs", "jsplib", "taillard", "rcjs", "capacity", "rcpsp-wet", "batch-wt",
    "vallada", "rcp", "rcpsp-cpr", "masclib",
]  # fmt: skip
FORMATS = ("json", "csv", "xlsx", *literature.FORMATS)
SPELLING_OPTIONS = ("encoding", "decimal", "date_order")
TABLE_OPTIONS = ("sheet", "columns", "ignore", "sheet_is", "column_units")
MAPPINGS = {
    "columns": 'keys to headers, as in {"due": "Ship by"}',
    "sheet_is": 'titles to roles, as in {"Plant": "machines"}',
    "column_units": 'headers to units, as in {"Steps!Time": "minutes"}',
}
ADVICE = "`gpujit inspect` shows what each column is taken for. `gpujit template` writes a layout that needs no guess."
SHOP_OPTIONS = ("setups", "count", "hours", "closed", "open", "round_the_clock", *SHARING_OPTIONS)
ANY_FORMAT_OPTIONS = ("start", "unit", "due_time", "resolution", *SHOP_OPTIONS, *SPELLING_OPTIONS)


def is_json(content: Content, path: str) -> bool:
    return isinstance(content, str) and (content[:1000].lstrip()[:1] == "{" or Path(path).suffix.lower() == ".json")


def _recognise(content: Content, path: str) -> str:
    if not isinstance(content, str):
        return "xlsx"
    return "json" if is_json(content, path) else recognise(content, path) or "csv"


def _check_options(path: str, format: str, options: Mapping[str, Any]) -> None:
    own = literature.FORMATS[format].options if format in literature.FORMATS else TABLE_OPTIONS
    allowed = (*ANY_FORMAT_OPTIONS, *(own if format != "json" else ()))
    for name in options:
        if name not in allowed:
            raise InputError(f'{path}: the format "{format}" has no option "{name}". {suggest(name, allowed)}')
    for name, form in MAPPINGS.items():
        if not isinstance(options.get(name, {}), Mapping):
            raise InputError(f"{name} is {show(options[name])}. It must map {form}.")


def _add_setups(data: dict[str, Any], path: str, setups: Any, options: TableOptions, unit: str | None) -> None:
    names, own = machine_names(data), TableOptions(options.encoding, None, options.decimal, options.date_order)
    for name, file in setups.items() if isinstance(setups, Mapping) else [(None, setups)]:
        content, place = content_of(file, options.encoding)
        for listed, matrix in read_setups(content, place, own, unit).items():
            if None not in (name, listed) and name != listed:
                continue
            for machine in [name or listed] if name or listed else names:
                for entry in owner_named(data, str(machine), f"{path}: there are setups"):
                    if "families" in entry:
                        raise InputError(
                            f"{path}: machine {show(machine)} has setups already, and {place} gives it more."
                        )
                    entry.update(matrix)


def _with_due_time(value: Any, due_time: Any, dated: bool = False) -> Any:
    """Return JSON in which due dates and deadlines that are dates alone have that time of day."""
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


class Opened(NamedTuple):
    """A file that is loaded, and can be read several times."""

    content: Content
    path: str
    format: str
    options: dict[str, Any]

    def read(self, proposal: Proposal | None = None, **more: Any) -> tuple[Instance, Reading]:
        """Read the file once. `more` are further fields of TableOptions."""
        options = self.options
        table = TableOptions(
            **{name: options[name] for name in (*SPELLING_OPTIONS, *TABLE_OPTIONS, "due_time") if name in options},
            sharing={name: options[name] for name in ("count", *SHARING_OPTIONS) if name in options},
            proposal=proposal or Proposal(),
            **more,
        )
        return _read(*self, table)

    def questions(self, error: InputError, proposal: Proposal) -> tuple[list[Question], Proposal]:
        return open_questions(error, self.options, proposal, lambda given, own: self._replace(options=given).read(own))


def opened(source: Source, format: str | None = None, **options: Any) -> Opened:
    options = {name: value for name, value in options.items() if value is not None and value is not False}
    if format is not None:
        check_choice("format", format, FORMATS)
    content, path = content_of(source, options.get("encoding"))
    format = format or _recognise(content, path)
    if isinstance(content, str) == (format == "xlsx"):
        raise InputError(f'{path}: this is {"text" if isinstance(content, str) else "a workbook"}, and not "{format}".')
    _check_options(path, format, options)
    options |= {"ignore": [options["ignore"]]} if isinstance(options.get("ignore"), str) else {}
    return Opened(content, path, format, options)


@without_collector()
def read_with_account(source: Source, format: str | None = None, **options: Any) -> tuple[Instance, list[str]]:
    """Return what `read` does, and a few lines on how a table and the hours were read.

    A refusal has others as its notes.
    """
    file, proposal = opened(source, format, **options), Proposal()
    try:
        instance, found = file.read(proposal)
    except InputError as error:
        if not proposal.roles:
            raise
        first, *others = file.questions(error, proposal)[0]
        refusal = InputError(
            f"{first} {ADVICE}" if "--" in str(first) or others or not proposal.is_whole else str(first)
        )
        for question in others:
            refusal.add_note(f"Also open: {question}")
        raise refusal from None
    return instance, found.account


def _read(
    content: Content, path: str, format: str, options: Mapping[str, Any], table: TableOptions
) -> tuple[Instance, Reading]:
    unit = options.get("unit") and unit_named(options["unit"])
    if format in ("csv", "xlsx"):
        clock = options.get("start"), unit, shop_hours(options.get("hours")), bool(options.get("round_the_clock"))
        found = read_table(content, path, table, *clock)
    else:
        found = _read_text(str(content), path, format, options, unit)
    is_saved = (
        format in ("json", "csv", "xlsx") and isinstance(found.data, dict) and found.data.get("version") is not None
    )
    if "setups" in options:
        _add_setups(found.data, path, options["setups"], table, found.unit)
    if options.keys() & SHOP_OPTIONS:
        add_shop_options(found.data, path, options, found.calendar)
    dissolve_groups(found.data, found.groups)
    drop_machines(found.data, found.down)
    if options.get("round_the_clock") or found.round_the_clock:
        round_the_clock(found.data, found.people)
    if format in ("csv", "xlsx") or options.keys() & SHOP_OPTIONS:
        settle_holidays(found.data)
        settle_sharing(found.data, is_saved=is_saved)
    instance = Instance(found.data, found.place, found.places)
    instance = on_a_grid(instance, options.get("resolution"), is_saved=is_saved)
    set_notes(instance, found.notes)
    found = found._replace(account=found.account + account_of_hours(instance))
    return instance if found.actuals is None else with_actuals(instance, found.actuals), found


def read(path: Source, format: Format | None = None, **options: Any) -> Instance:
    """Read an instance from JSON, CSV, XLSX or a benchmark format. The content tells which, unless `format` does.

    `path` may also be an open file, or a table of pandas or Polars. A dictionary of such tables, a folder of CSV
    files or a list of them is read as a workbook's sheets.
    The options are those of the command line: `start`, `unit`, `due_time`, `resolution`, `setups`, `count`, `hours`,
    `closed`, `open`, `round_the_clock`, `resource`, `needs`, `capacity`, `setup_cost`, `encoding`, `decimal` and
    `date_order`; `sheet`, `sheet_is`, `columns`, `column_units` and `ignore` for tables;
    `problem`, `h`, `jobs`, `machines`, `due_factor` and `costs` for benchmarks.
    """
    return read_with_account(path, format, **options)[0]


def read_schedule(path: Source, instance: Instance | None = None, **options: Any) -> Schedule:
    """Read a schedule from JSON, CSV or XLSX. With its `instance`, which a table of dates needs, it is costed anew.

    The options are `encoding`, `sheet`, `decimal` and `date_order`.
    """
    for name in options:
        check_choice("option", name, ("sheet", *SPELLING_OPTIONS))
    if instance is not None:
        check_instance(instance)
    content, name = content_of(path, options.get("encoding"))
    if isinstance(content, str) and is_json(content, name):
        schedule = parse_schedule(parse_json(content, name), f"{name}: ")
    else:
        schedule = read_schedule_table(content, name, TableOptions(**options), instance)
    if instance is None:
        return schedule
    schedule = in_own_time(instance, schedule)
    found = costed(instance, schedule.operations, schedule.rejected)
    return replace(found, actuals=schedule.actuals, _record=record_of(schedule), _pins=pins_of(schedule))
