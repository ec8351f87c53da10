"""Columns whose header suggests a key, but whose cells or neighbours say otherwise."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from gpujit.errors import InputError, show
from gpujit.files.tables.cells import BLANKS, PRIORITIES, TRUTHS, name_in
from gpujit.files.tables.headers import GUESS, MAPPED, Headers, is_rate_of_setups, split_header
from gpujit.files.tables.layouts import is_length
from gpujit.files.tables.progress import status_of
from gpujit.files.tables.sheet import Sheet

RESULTS = r"(planned|scheduled|actual)?(start|end|finish|completion)(time|date)?"


def _is_zero(cell: Any) -> bool:
    return not re.search(r"[1-9]", name_in(cell))


def _is_result(sheet: Sheet, k: int) -> bool:
    """Whether "Tardiness" or "Earliness" is how a job fared last time, and not its cost."""
    header = split_header(sheet.header[k])
    if any(re.fullmatch(RESULTS, split_header(cell).name) for cell in sheet.header):
        return True
    if header.unit and not re.search(r"per|/", header.remark):
        return True
    pair = [j for j, cell in enumerate(sheet.header) if split_header(cell).name in ("earliness", "tardiness")]
    either = [any(_is_zero(cells[j]) for j in pair) for cells in sheet.rows if cells[k] != ""]
    if all(either) if len(pair) > 1 else any(either):
        title = sheet.header[k]
        advice = f'If it is a cost, give --column "{header.name}_cost={title}"; if it is a result, --ignore "{title}".'
        raise InputError(f"{sheet.place}: {show(title)} could be a cost or a result. {advice}")
    return False


def _refuse_line_numbers(sheet: Sheet, k: int, job: int) -> None:
    lines: dict[Any, list[str]] = {}
    for cells in sheet.rows:
        lines.setdefault(cells[job], []).append(name_in(cells[k]))
    longest = max(lines.values(), key=len)
    if (
        len(longest) > 1
        and all(map(str.isdecimal, longest))
        and all(own == longest[: len(own)] for own in lines.values())
    ):
        title = sheet.header[k]
        advice = f'If they are machines, give --column "machine={title}"; if not, --ignore "{title}".'
        raise InputError(f"{sheet.place}: {show(title)} could be machines, or number the lines of each order. {advice}")


def _refuse_flags(sheet: Sheet, k: int) -> None:
    header, cells = split_header(sheet.header[k]), {name_in(cell).lower() for cell in sheet.filled(k)}
    is_vague = header.name.endswith(("available", "ready", "released")) and not header.unit
    if is_vague and cells - {"0"} and cells <= TRUTHS.keys():
        title = sheet.header[k]
        advice = f'Give the dates instead. If these are times, give --column "release={title}"; or --ignore "{title}".'
        raise InputError(f"{sheet.place}: {show(title)} says yes or no, and not from when. {advice}")


def _mostly(test: Callable[[Any], Any], cells: list[Any]) -> bool:
    """One odd cell does not make a column something else. It is named when the column is read."""
    return 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)


def _is_unfit(sheet: Sheet, k: int, keys: list[str | None], is_guess: bool) -> bool:
    key, name = keys[k], split_header(sheet.header[k]).name

    def cells() -> list[Any]:
        return [cell for cell in sheet.column(k)[:2000] if cell != "" and str(cell).lower() not in BLANKS]

    has_durations = "duration" in keys and (
        not {"unit_time", "rate"} & set(keys) or "" not in (row[keys.index("duration")] for row in sheet.rows)
    )
    match key:
        case "route":
            return True
        case "setup_cost":
            return not is_rate_of_setups(sheet.header[k])
        case "planned_start":
            return "stability_cost" not in keys
        case "unit_time" | "fixed_time" | "batch_time" | "rate":
            return has_durations
        case "batch_size":
            return "batch_time" not in keys or has_durations
        case "quantity":
            is_factor = (
                {"unit_time", "rate"} & set(keys) or {"batch_time", "batch_size"} <= set(keys)
            ) and not has_durations
            in_costs = any(
                own and own.endswith(("_cost", "size")) and split_header(cell).per_piece
                for own, cell in zip(keys, sheet.header, strict=True)
            )
            return not (is_factor or in_costs or {"quantity_done", "quantity_left"} & set(keys))
        case "priority":
            has_dues = {"due", "due_to"} & set(keys) and "tardiness_cost" not in keys
            return not (has_dues and cells() and _mostly(lambda cell: name_in(cell).lower() in PRIORITIES, cells()))
        case "step":
            return is_guess and not (_mostly(is_length, cells()) and "job" in keys)
        case "hours" | "closed" | "open":
            return not _mostly(
                lambda cell: not is_length(cell) and re.search(r"\d|(?i:always|stop)", str(cell)), cells()
            )
        case "count":
            return name == "count" and "machine" not in keys and len(set(cells())) > 1
        case "done":
            return bool(cells()) and not any(map(status_of, cells()))
        case "actual_start":
            return any(name_in(cell).lower() in ("yes", "no") for cell in cells()) and _mostly(status_of, cells())
        case "setup_time" | "wait_after" | "remaining" | "duration":
            is_vague = is_guess or name in ("setup", "changeover", "drying", "cooling", "run")
            return is_vague and not _mostly(is_length, cells()) and (key != "duration" or name == "run")
        case "earliness_cost" | "tardiness_cost" if is_guess:
            return not {"due", "due_to"} & set(keys) or (name in ("earliness", "tardiness") and _is_result(sheet, k))
    return False


def unfit_columns(sheet: Sheet, headers: Headers) -> Iterator[int]:
    keys = [headers.key(cell) for cell in sheet.header]
    for k, cell in enumerate(sheet.header):
        rank = (headers.match(cell) or (MAPPED,))[0]
        if rank == GUESS and split_header(cell).name == "line" and "job" in keys and keys.count("machine") == 1:
            _refuse_line_numbers(sheet, k, keys.index("job"))
        if rank != MAPPED and keys[k] == "release":
            _refuse_flags(sheet, k)
        if rank != MAPPED and _is_unfit(sheet, k, keys, rank == GUESS):
            yield k
