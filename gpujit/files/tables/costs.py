"""A table's costs, where cells are empty, count for each piece, or only name a priority."""

import re
from fractions import Fraction
from typing import Any

from gpujit.errors import show, some
from gpujit.files.tables.cells import PRIORITIES, Unclear, name_in
from gpujit.files.tables.routes import Columns, Data, only_value
from gpujit.files.tables.table import Table, scaled
from gpujit.model.numbers import exact, plain


def weights_of_priorities(table: Table) -> list[Any]:
    """Read priorities as weights on lateness. 1 is the most urgent, unless the header says otherwise."""
    title = table.title("priority")
    is_reversed = bool(re.search(r"(?i)5\W*(is )?(high|top|urgent)|1\W*(is )?low|low\w*\W*1", title))
    if scale := re.search(r"(?i)([15])\W*(?:to )?[15]\W+(high|low)\w*\W*(?:to )?(?:high|low)", title):
        is_reversed = (scale[1] == "1") == (scale[2].lower() == "low")

    def read(cell: Any) -> int:
        if (name := name_in(cell).lower()) not in PRIORITIES:
            raise Unclear("A priority is 1 to 5, or Rush, High, Normal or Low.")
        return PRIORITIES[str(6 - int(name)) if is_reversed and name.isdecimal() else name]

    first = f"{'5' if is_reversed else '1'} and Rush"
    table.sheet.notes.append(f"by {title}, lateness costs 16 for {first}, and half as much for each level below")
    return table.column("priority", read)


def for_whole_orders(table: Table, columns: Columns, quantities: list[Any]) -> None:
    """Multiply the costs that are for each piece."""
    for key in (key for key in columns if key.endswith(("_cost", "_fee")) and key in table.position):
        if pieces := table.column_of(key).says.per_piece:
            for row, cost in ((row, cost) for row, cost in enumerate(columns[key]) if cost is not None):
                if quantities[row] is None:
                    table.refuse(row, key, "That is for each piece, so the order needs a quantity.")
                factor = Fraction(exact(quantities[row]), pieces)
                columns[key][row] = (
                    [scaled(c, factor) for c in cost] if isinstance(cost, list) else scaled(cost, factor)
                )


def _default(table: Table, columns: Columns, key: str, unit: str | None) -> tuple[float, str]:
    """Return the cost for a job that has none: 1 in the column's own unit, and never more than another job's."""
    one = table.rate_of_one(key, unit)
    least = min([one, *(exact(cost) for cost in columns[key] if cost and cost > 0)])
    return plain(least), f"{float(least / one):.6g}"


def settle_costs(table: Table, columns: Columns, jobs: list[Data], rows: list[list[int]], unit: str | None) -> None:
    """Costs without a due date are dropped, and a due date without its cost gets one. Both get a warning."""
    keys: list[str] = [key for key in ("earliness_cost", "tardiness_cost") if key in table.position]
    defaults = {key: _default(table, columns, key, unit) for key in keys}
    blanks: dict[tuple[str, str], list[tuple[str, int]]] = {}
    for job, own in zip(jobs, rows, strict=True):
        if "due" not in job:
            if "due" in table.position and any([job.pop(key, None) for key in (*keys, "late_fee")]):
                blanks.setdefault(("due", "so the costs count for nothing"), []).append((job["name"], own[0]))
            continue
        has_none = not any(key in job for key in (*keys, "late_fee"))
        for key in (key for key in keys if key not in job and "late_fee" not in job):
            job[key], text = defaults[key] if has_none else (0, "0")
            blanks.setdefault((key, f"and is taken to be {text}"), []).append((job["name"], own[0]))
        if "priority" in columns:
            weight = only_value(table, "priority", columns["priority"], own, "A job")
            job["tardiness_cost"] = PRIORITIES["normal"] if weight is None else weight
    for (key, verdict), found in blanks.items():
        names = some(f"{show(name)} (row {table.where(row, key)[1]})" for name, row in found)
        table.warn(f"{table.title(key)} is empty, {verdict} for {names}.", table.where(found[0][1], key)[0])
