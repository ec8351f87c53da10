"""A step's duration from quantities, rates and batches; and the waits after steps."""

import math
import re
from fractions import Fraction
from typing import Any

from gpujit.files.tables.cells import is_length
from gpujit.files.tables.columns import STOCK_COLUMNS, WORK_COLUMNS
from gpujit.files.tables.routes import Columns, Data, only_value
from gpujit.files.tables.table import Table
from gpujit.model.numbers import Exact, exact, plain
from gpujit.model.validation import DEFAULT_MACHINE


def quantities_of(table: Table, jobs: dict[str, list[int]]) -> list[Any]:
    """Return each row's quantity, from that row or else from another of its job."""
    given = table.amounts("quantity")
    found = list(given)
    for rows in jobs.values() if "quantity" in table.position else ():
        for row in (row for row in rows if given[row] is None):
            found[row] = only_value(table, "quantity", given, rows, "A job")
    return found


def _positive(table: Table, columns: Columns, key: str, row: int) -> Exact:
    if not (value := columns[key][row]) or value < 0:
        table.refuse(row, key, "It must be more than 0.")
    return exact(value)


def _repeats(table: Table, columns: Columns, key: str, row: int, quantity: Any) -> Exact:
    """Return how often a row's time under this key counts."""
    if key == "fixed_time" or (key == "batch_time" and not ("batch_size" in columns and columns["batch_size"][row])):
        return 1
    if "quantity" not in columns:
        counts = (each for _, each in table.sheet.open_columns() if each.samples and all(map(is_length, each.samples)))
        advice = 'That is for a part of the order. Name the quantity with --column "quantity=HEADER".'
        table.refuse(row, key, advice, *(each.option("quantity") for each in counts))
    if quantity is None or not 0 <= quantity < 1e100:
        table.refuse(row, "quantity", "A time per unit needs a quantity of 0 or more.")
    if key == "batch_time":
        return math.ceil(Fraction(exact(quantity)) / _positive(table, columns, "batch_size", row))
    base: Exact = table.column_of(key).says.per_piece or 1
    base = _positive(table, columns, "base_quantity", row) if "base_quantity" in columns else base
    return exact(quantity) if base == 1 else Fraction(exact(quantity)) / base


def durations_of(table: Table, columns: Columns, quantities: list[Any]) -> list[Any]:
    """Return the row's duration, or else the sum of its parts. A step that only has a wait after it takes no time."""
    durations, waits = list(columns.get("duration", [None] * len(table.rows))), columns.get("wait_after")
    keys = [key for key in WORK_COLUMNS[1:] if key in columns]
    for row in (row for row, duration in enumerate(durations) if duration is None):
        given = {
            key: each if isinstance(each, list) else [each] for key in keys if (each := columns[key][row]) is not None
        }
        if not given:
            durations[row] = 0 if waits and waits[row] is not None else None
            continue
        sums: list[Exact] = [0] * max(map(len, given.values()))
        for key, times in given.items():
            if len(times) not in (1, len(sums)):
                table.refuse(row, key, "Another time in this row lists another number of machines.")
            repeats = _repeats(table, columns, key, row, quantities[row])
            sums = [total + exact(times[k % len(times)]) * repeats for k, total in enumerate(sums)]
        durations[row] = list(map(plain, sums)) if len(sums) > 1 else plain(sums[0])
    return durations


def add_waits_after(table: Table, waits: list[Any], routes: list[list[list[int]]], jobs: list[Data]) -> None:
    """A wait after a job's last step ends in one more, which takes no time and has a machine to itself."""
    name = re.sub(r"(?i)\s*(time|[(\[]).*", "", table.column_of("wait_after")).strip() or "Wait"
    name += " done" * any(step.get("machine") == name for job in jobs for step in job["operations"])
    for job, route in zip(jobs, routes, strict=True):
        for step in job["operations"]:
            step.setdefault("machine", None if "machine" in table.position else DEFAULT_MACHINE)
        for index, rows in enumerate(route, 1):
            if wait := only_value(table, "wait_after", waits, rows, "A step"):
                if isinstance(wait, list) or wait < 0:
                    table.refuse(rows[0], "wait_after", "It must be one length of time, 0 or more.")
                job["operations"] += [{"machine": name, "duration": 0}] * (index == len(route))
                job["operations"][index]["min_wait"] = max(wait, job["operations"][index].get("min_wait", 0))
    table.sheet.notes.append(f"{table.title('wait_after')} passes after the step in its row")


def recipe_of(table: Table, columns: Columns, row: int, step: Data) -> Data:
    """Return the cells that give a step for any quantity: its time for the order, and all that counts for a piece."""
    quantity, cells = columns["quantity"][row], dict[str, Any]()

    def for_one(amount: Any, less: Any = 0) -> Any:
        if isinstance(amount, dict):
            return {name: for_one(each) for name, each in amount.items()}
        if isinstance(amount, list):
            return [for_one(each, less[k] if isinstance(less, list) else less) for k, each in enumerate(amount)]
        return plain(Fraction(exact(amount) - exact(less)) / exact(quantity))

    if quantity and any(key in columns and columns[key][row] is not None for key in ("unit_time", "rate")):
        fixed = columns["fixed_time"][row] if "fixed_time" in columns else None
        cells |= {"duration": fixed, "unit_time": for_one(step["duration"], fixed or 0)}
    for key in (key for key in ("size", "processing_cost", *STOCK_COLUMNS) if key in step and quantity):
        if table.column_of(key).says.per_piece if key in table.position else key in STOCK_COLUMNS:
            cells |= {key: None, f"{key} per piece": for_one(step[key])}
    return cells
