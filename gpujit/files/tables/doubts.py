"""Columns whose header suggests a key, but whose cells or neighbours say otherwise."""

import re
from collections.abc import Callable
from typing import Any

from gpujit.files.tables.cells import BLANKS, PRIORITIES, TRUTHS, is_length, name_in
from gpujit.files.tables.columns import PAID_ONCE, STOCK_COLUMNS, is_rate
from gpujit.files.tables.headers import GUESS, MAPPED, is_rate_of_setups
from gpujit.files.tables.mapping import ask
from gpujit.files.tables.progress import status_of
from gpujit.files.tables.sharing_columns import Known
from gpujit.files.tables.sheet import Sheet

RESULTS = r"(planned|scheduled|actual)?(start|end|finish|completion)(time|date)?"


def _is_zero(cell: Any) -> bool:
    return not re.search(r"[1-9]", name_in(cell))


def _is_result(sheet: Sheet, k: int) -> bool:
    """Return whether "Tardiness" or "Earliness" is how a job fared last time, and not its cost."""
    header = sheet.header[k].says
    if any(re.fullmatch(RESULTS, cell.says.name) for cell in sheet.header):
        return True
    if header.unit and not re.search(r"per|/", header.remark):
        return True
    pair = [j for j, cell in enumerate(sheet.header) if cell.says.name in ("earliness", "tardiness")]
    either = [any(_is_zero(cells[j]) for j in pair) for cells in sheet.rows if cells[k] != ""]
    if all(either) if len(pair) > 1 else any(either):
        raise ask(sheet.header[k], "could be a cost or a result", f"{header.name}_cost", None)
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
        raise ask(sheet.header[k], "could be machines, or number the lines of each order", "machine", None)


def _refuse_flags(sheet: Sheet, k: int) -> None:
    header, cells = sheet.header[k].says, {name_in(cell).lower() for cell in sheet.filled(k)}
    is_vague = header.name.endswith(("available", "ready", "released")) and not header.unit
    if is_vague and cells - {"0"} and cells <= TRUTHS.keys():
        raise ask(sheet.header[k], "says yes or no, and not from when. It needs dates instead", None, "release")


def _mostly(test: Callable[[Any], Any], cells: list[Any]) -> bool:
    """Return whether at least half of the cells pass a test.

    One odd cell does not make a column something else. It is named when the column is read.
    """
    return 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)


def _is_unfit(sheet: Sheet, k: int, keys: list[str | None], known: Known) -> bool:
    key, name, is_guess = keys[k], sheet.header[k].says.name, sheet.header[k].rank == GUESS

    def cells() -> list[Any]:
        return [cell for cell in sheet.column(k)[:2000] if cell != "" and str(cell).lower() not in BLANKS]

    whole = [j for j in sheet.find("duration", "machine_time", "route") if not sheet.header[j].says.per_piece]
    has_durations = bool(whole) and (
        not {"unit_time", "rate"} & set(keys) or "" not in (row[whole[0]] for row in sheet.rows)
    )
    match key:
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
            is_scaled = any(
                own
                and cell.says.per_piece
                and (is_rate(own) or own in (*PAID_ONCE, *STOCK_COLUMNS, "machine_time", "route", "amount"))
                for own, cell in zip(keys, sheet.header, strict=True)
            )
            return not (
                is_factor or is_scaled or known.has_bill or {"quantity_done", "quantity_left", "size"} & {*keys}
            )
        case "uses" | "yields":
            return not (known.materials or sheet.find("version"))
        case "priority":
            has_dues = {"due", "due_to"} & set(keys) and "tardiness_cost" not in keys
            return not (has_dues and cells() and _mostly(lambda cell: name_in(cell).lower() in PRIORITIES, cells()))
        case "step":
            return is_guess and not (
                _mostly(is_length, cells()) and ("job" in keys or any(each.is_tie for each in sheet.header))
            )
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
        case "earliness_cost" | "tardiness_cost" | "late_fee" if is_guess:
            return not {"due", "due_to"} & set(keys) or (name in ("earliness", "tardiness") and _is_result(sheet, k))
    return False


def settle_doubts(sheet: Sheet, known: Known) -> None:
    keys, unfit = [column.key for column in sheet.header], []
    for k, column in enumerate(sheet.header):
        if column.rank == GUESS and column.says.name == "line" and "job" in keys and sheet.find("machine") == [k]:
            _refuse_line_numbers(sheet, k, keys.index("job"))
        if column.rank != MAPPED and column.key == "release":
            _refuse_flags(sheet, k)
        if column.key and column.rank != MAPPED and column.step is None and _is_unfit(sheet, k, keys, known):
            unfit.append(column)
    for column in unfit:
        column.assume("step_name" if column.key == "step" else None)
