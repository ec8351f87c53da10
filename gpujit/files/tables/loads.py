"""Sizes in the unit of the ovens' capacities, and lots that take several loads."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from gpujit.errors import show, some
from gpujit.files.tables.mapping import Question
from gpujit.files.tables.measures import converted
from gpujit.files.tables.routes import Columns, Data, Routes
from gpujit.files.tables.table import Table, scaled
from gpujit.model.limits import MAX_COUNT
from gpujit.model.numbers import exact, plain
from gpujit.model.records import Actual

ON_EACH_LOAD = "machine", "duration", "family", "setup_time", "needs", "setup_needs", "pausable"
ON_THE_LAST = "due", "earliness_cost", "tardiness_cost", "tardiness_exponent", "late_fee", "yields", "transfer_lots"


def sizes_of(table: Table, sizes: list[Any], quantities: list[Any], lists: list[Table]) -> list[Any]:
    """Return the sizes for whole orders. `lists` are the sheets of machines."""
    says = table.column_of("size").says
    if says.per_piece:
        for row in (row for row, size in enumerate(sizes) if size and quantities[row] is None):
            table.refuse(row, "size", "It counts for each piece, but the order has no quantity.")
        sizes = [s and scaled(s, Fraction(exact(n), says.per_piece)) for s, n in zip(sizes, quantities, strict=True)]
    for column in [each.column_of("capacity") for each in (table, *lists) if "capacity" in each.position][:1]:
        if converted(1, says.measure, wanted := column.says.measure) is None:
            text = f"{table.place}: {table.title('size')} is in {says.measure}, but {show(column)} is in {wanted}."
            raise Question(f"{text} Use one unit.", ["--column-unit", f"{table.column_of('size').address}={wanted}"])
        sizes = [size and converted(size, says.measure, wanted) for size in sizes] if says.measure != wanted else sizes
    return sizes


def _loads(step: Data, pieces: list[Fraction], fixed: Any) -> list[Data]:
    """Return a step for each load, which has such a share of the pieces. All but the `fixed` time goes by the piece."""
    loads = [{key: step[key] for key in ON_EACH_LOAD if key in step} for _ in pieces]
    loads[0] |= {key: value for key, value in step.items() if key not in ON_THE_LAST}
    loads[-1] |= {key: value for key, value in step.items() if key in ON_THE_LAST}
    for load, share in zip(loads, pieces, strict=True):
        load["size"] = scaled(step["size"], share)
        if fixed is not None and not isinstance(fixed, list) and not isinstance(step["duration"], list):
            load["duration"] = plain(exact(fixed) + (exact(step["duration"]) - exact(fixed)) * share)
    return loads


def _progress(fact: Actual, count: int) -> list[Actual]:
    """Return the progress of each load of a step.

    What is said of a step is said of its first load, unless the step is done.
    """
    if fact.end is None and not fact.done and fact.share != 1:
        return [fact] + [Actual(None, None, None)] * (count - 1)
    return [Actual(fact.start if k == 0 else None, fact.end if k == count - 1 else None, True) for k in range(count)]


def split_lots(
    table: Table,
    columns: Columns,
    routes: Routes,
    jobs: list[Data],
    capacities: Mapping[str, Any],
    actuals: dict[tuple[str, int], Actual] | None,
) -> None:
    """Replace each step whose pieces do not fit into its largest oven by full loads and a rest, one after another."""
    split = []
    for job, route in zip(jobs, routes.values(), strict=True):
        for index, step in reversed(list(enumerate(job["operations"][: len(route)]))):
            names = step["machine"] if isinstance(step.get("machine"), list) else [step.get("machine", "machine")]
            room, row = max(capacities.get(name) or math.inf for name in names), route[index][0]
            if not (step.get("size", 0) > room and (quantity := columns["quantity"][row])):
                continue
            fit = math.floor(exact(room) * Fraction(exact(quantity)) / exact(step["size"]))
            if not fit or (count := math.ceil(Fraction(exact(quantity)) / fit)) > MAX_COUNT:
                continue
            full = Fraction(fit) / exact(quantity)
            by_piece = any(columns.get(key, {row: None})[row] is not None for key in ("unit_time", "rate"))
            fixed = columns.get("fixed_time", {row: 0})[row] or 0 if by_piece else None
            job["operations"][index : index + 1] = _loads(step, [full] * (count - 1) + [1 - full * (count - 1)], fixed)
            if actuals:
                facts = [actuals[job["name"], k] for k in range(len(route))]
                facts[index : index + 1] = _progress(facts[index], count)
                actuals |= {(job["name"], k): fact for k, fact in enumerate(facts)}
            route[index : index + 1] = [route[index]] * count
            split.append(f"{show(job['name'])} ({count})")
    if split:
        table.sheet.notes.append(f"these are too big for one load, and take several: {some(split, 5)}")
