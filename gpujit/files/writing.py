"""`write`: saves instances, schedules and fronts by a file's extension, whole or not at all."""

import io
import json
import os
import secrets
import shutil
import warnings
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpujit.errors import InputError, show
from gpujit.files.front_files import front_rows
from gpujit.files.shop_options import period_in
from gpujit.files.sources import FilePath, content_of, path_text
from gpujit.files.tables.encoding import MAX_CELL, WORK_LIST, Rows, csv_bytes, xlsx_bytes
from gpujit.files.tables.instance_rows import instance_rows
from gpujit.files.tables.instances import read_table
from gpujit.files.tables.sheet import TableOptions
from gpujit.instance import Instance
from gpujit.model.numbers import whole_argument
from gpujit.reports.page import page
from gpujit.reports.pictures import picture_bytes
from gpujit.reports.reasons import reason_rows
from gpujit.reports.work_lists import duty_rows, order_rows, work_rows
from gpujit.schedule import Schedule
from gpujit.views.frames import schedule_rows
from gpujit.views.outcomes import declined_rows

if TYPE_CHECKING:
    from gpujit.front import Front
    from gpujit.solver import Result

PICTURES = (".png", ".svg")
EXTENSIONS = {
    "instance": (".json", ".csv", ".xlsx"),
    "schedule": (".json", ".csv", ".xlsx", *PICTURES, ".html"),
    "front": (".json", ".csv", ".xlsx", *PICTURES),
    "template": (".xlsx",),
    "benchmark": (".json", ".csv", ".md", *PICTURES),
}


def check_output(path: str, kind: str, inputs: Iterable[str] = ()) -> None:
    """Refuse a path that could not be written, before any work is done."""
    target, extension = Path(path), Path(path).suffix.lower()
    if extension not in EXTENSIONS[kind]:
        raise InputError(f"{path}: a {kind} is written as {', '.join(EXTENSIONS[kind])}, not as {show(extension)}.")
    if os.path.exists(path) and not target.is_file():
        raise InputError(f"{path}: this is a folder or a device, not a file.")
    if any(os.path.exists(path) and os.path.exists(each) and target.samefile(each) for each in inputs):
        raise InputError(f"{path}: this is an input, and is never overwritten. Choose another name.")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise InputError(f"{path}: cannot be written: it is read-only.")
    _stage(path, b"").unlink()
    # Importing now also keeps the exit quick after Ctrl-C.
    if extension == ".xlsx":
        import openpyxl  # noqa: F401
    elif extension in PICTURES:
        import gpujit.plot  # noqa: F401


def _stage(path: str, content: bytes) -> Path:
    """Write a file with this content beside the target."""
    target = Path(os.path.realpath(path))
    staged = target.with_name(f".{target.name}.{secrets.token_hex(3)}")
    try:
        with staged.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except (OSError, ValueError) as error:
        with suppress(OSError, ValueError):
            staged.unlink()
        raise InputError(f"{path}: cannot be written: {getattr(error, 'strerror', error)}.") from None
    return staged


def write_atomically(path: str, content: bytes) -> None:
    staged = _stage(path, content)
    try:
        if os.path.exists(path):
            shutil.copymode(path, staged)
        staged.replace(os.path.realpath(path))
    except OSError as error:
        kept = staged.replace(staged.with_name(f"unsaved-{staged.name[-6:]}-{Path(path).name}"))
        raise InputError(f"{path}: cannot be replaced: {error.strerror}. Its new content is in {kept}.") from None


def json_text(data: Any) -> str:
    """Return JSON with a line for each top-level key, and for each object in a list there."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode

    def block(value: Any, indent: str) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n" + ",\n".join(f"{indent}  {encode(entry)}" for entry in value) + f"\n{indent}]"
        return encode(value)

    if not isinstance(data, dict):
        return block(data, "") + "\n"
    return "{\n" + ",\n".join(f"  {encode(key)}: {block(value, '  ')}" for key, value in data.items()) + "\n}\n"


def period_of(schedule: Schedule, days: int | str | None) -> tuple[float, float] | None:
    """Return the period that `--days` means.

    A number of days counts from the day of the replan, or else of the start.
    """
    if days is None:
        return None
    if (calendar := schedule.calendar) is None:
        raise InputError(f"--days is {show(days)}, but the plan has no dates. Give --start.")
    if str(days).isdecimal():
        begin = (schedule.instance and schedule.instance.now) or 0
        midnight = calendar.date_of(begin).replace(hour=0, minute=0, second=0, microsecond=0)
        return begin, calendar.time_of(midnight + timedelta(days=whole_argument("days", int(days), 1, 100_000)))
    first, last = (
        calendar.time_of(t) if isinstance(t, datetime) else t for t in period_in(days, calendar, None, "--days")
    )
    return first, last


def table_bytes(sheets: dict[str, Rows], path: str) -> bytes:
    """Return the content of a CSV or XLSX file. A CSV file gets the first sheet alone."""
    if not next(iter(sheets.values())):
        raise InputError(f"{path}: there is nothing to put in a table.")
    for name in (row["job"] for row in next(iter(sheets.values())) if "job" in row):
        if name != name.strip() or len(name) > MAX_CELL or "\r" in name:
            raise InputError(
                f"{path}: job {show(name)} would not read back the same from a table. Write .json instead."
            )
    try:
        return csv_bytes(next(iter(sheets.values()))) if path.lower().endswith(".csv") else xlsx_bytes(sheets)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be written: {getattr(error, 'strerror', None) or error}.") from None


def _instance_table(instance: Instance, path: str) -> bytes:
    content = table_bytes({"jobs": instance_rows(instance, path)}, path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        jobs = Instance(read_table(content_of(io.BytesIO(content)).content, path, TableOptions()).data).jobs
    for job in (job for k, job in enumerate(instance.jobs) if (job,) != jobs[k : k + 1]):
        raise InputError(
            f"{path}: job {show(job.name)} would not read back the same from a table. Write .json instead."
        )
    return content


def write(value: "Instance | Schedule | Result | Front", path: FilePath, *, days: int | str | None = None) -> None:
    """Save an instance, a schedule, a result or a front in the format that the extension names.

    `days` limits the work lists of a page or a workbook to so many days, or to a period "FROM..TO".
    """
    _write(value, path, days)


def _write(value: Any, path: FilePath, days: int | str | None) -> None:
    path, schedule = path_text(path), getattr(value, "schedule", value)
    extension = Path(path).suffix.lower()
    kind = "instance" if isinstance(value, Instance) else "schedule" if isinstance(schedule, Schedule) else "front"
    if kind == "front" and not hasattr(value, "segments"):
        raise InputError(f"Expected an instance, a schedule, a result or a front to write, not {show(value)}.")
    check_output(path, kind)
    if extension == ".json":
        content = json_text(schedule.to_dict()).encode()
    elif extension in PICTURES:
        from gpujit import plot

        content = picture_bytes((plot.front if kind == "front" else plot.gantt)(value).figure, extension)
    elif extension == ".html":
        content = page(schedule, None if value is schedule else value, period_of(schedule, days)).encode()
    elif kind == "instance":
        content = _instance_table(value, path)
    elif kind == "front":
        content = table_bytes({kind: front_rows(value)}, path)
    else:
        lists: dict[str, Rows] = {}
        if schedule.instance and extension == ".xlsx":
            work = work_rows(schedule, None, period_of(schedule, days))
            lists = {WORK_LIST: work, "orders": order_rows(schedule), **reason_rows(schedule)}
            lists |= {"declined or sent out": rows} if (rows := declined_rows(schedule)) else {}
            lists |= (
                {"people and tools": rows} if (rows := duty_rows(schedule, None, period_of(schedule, days))) else {}
            )
        content = table_bytes({kind: schedule_rows(schedule, for_pinning=bool(lists)), **lists}, path)
    write_atomically(path, content)
