"""Columns whose header suggests a key, but whose cells or neighbours say otherwise."""

import re
from collections.abc import Iterator
from typing import Any

from gpujit.errors import InputError, show
from gpujit.files.tables.cells import TRUTHS, name_in
from gpujit.files.tables.columns import STATUS_WORDS
from gpujit.files.tables.headers import GUESS, MAPPED, Headers, letters, split_header
from gpujit.files.tables.layouts import is_length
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


def unfit_columns(sheet: Sheet, headers: Headers) -> Iterator[int]:
    keys = [headers.key(cell) for cell in sheet.header]
    for k, (cell, key) in enumerate(zip(sheet.header, keys, strict=True)):
        rank = (headers.match(cell) or (MAPPED,))[0]
        if rank == MAPPED:
            continue
        name, cells = letters(split_header(cell).name), sheet.filled(k)[:2000]
        if rank == GUESS and name == "line" and "job" in keys and keys.count("machine") == 1:
            _refuse_line_numbers(sheet, k, keys.index("job"))
        is_cost = rank == GUESS and str(key).endswith("_cost")
        if (
            key == "route"
            or (key == "planned_start" and "stability_cost" not in keys)
            or (key == "unit_time" and "duration" in keys)
            or (key == "quantity" and ("unit_time" not in keys or "duration" in keys))
            or (key == "step" and rank == GUESS and not (all(map(is_length, cells)) and "job" in keys))
            or (
                key in ("hours", "closed")
                and not all(re.search(r"\d.*[-.]", str(each)) and not is_length(each) for each in cells)
            )
            or (key == "count" and name == "count" and "machine" not in keys and len(set(cells)) > 1)
            or (key == "done" and not {name_in(each).lower() for each in cells} <= {*TRUTHS, *STATUS_WORDS})
            or (key == "actual_start" and any(name_in(each).lower() in ("yes", "no") for each in cells))
            or (
                key == "setup_time"
                and name in ("setup", "changeover")
                and not all(is_length(c) or c in ("-", "n/a") for c in cells)
            )
            or (is_cost and not {"due", "due_to"} & set(keys))
            or (is_cost and name in ("earliness", "tardiness") and _is_result(sheet, k))
        ):
            yield k
