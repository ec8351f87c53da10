"""Headers that mean something else, or more, beside certain cells and other columns."""

import re
from collections.abc import Collection
from typing import Any

from gpujit.errors import InputError, show
from gpujit.files.tables.cells import name_in
from gpujit.files.tables.columns import WORK_COLUMNS
from gpujit.files.tables.headers import ASSUMED, Headers, letters, split_header
from gpujit.files.tables.layouts import columns_of
from gpujit.files.tables.progress import is_percentage
from gpujit.files.tables.sharing_columns import Stock, gather_needs, settle_sizes
from gpujit.files.tables.sheet import Sheet

MACHINE_LIKE = r"station|machine|resource|cell|equipment|asset|cent(er|re)|line|dep(t|artment)|area|process"


def _numbers(sheet: Sheet, k: int) -> list[float] | None:
    """A column of plain numbers, with 0 for an empty cell."""
    cells = [name_in(cell) or "0" for cell in sheet.column(k)]
    return list(map(float, cells)) if all(re.fullmatch(r"\d{1,15}(\.\d+)?", cell) for cell in cells) else None


def _unmapped(sheet: Sheet, headers: Headers, key: str) -> list[int]:
    return [k for k in columns_of(sheet, headers, key) if (headers.match(sheet.header[k]) or (0,))[0] > ASSUMED]


def _spare(sheet: Sheet, headers: Headers) -> list[int]:
    return [k for k, cell in enumerate(sheet.header) if not headers.match(cell) and not headers.ignores(cell)]


def _either(sheet: Sheet, k: int, *keys: str) -> InputError:
    title = sheet.header[k]
    advice = " or ".join(f'--column "{key}={title}"' for key in keys)
    return InputError(
        f"{sheet.joined.get(title, sheet.place)}: {show(title)} could mean several things. Give {advice}."
    )


def _progress(sheet: Sheet, headers: Headers) -> None:
    """ "Finished" can count pieces or percent, and "Remaining" pieces or time."""
    quantities = next((_numbers(sheet, k) for k in columns_of(sheet, headers, "quantity")), None)
    for k in _unmapped(sheet, headers, "done"):
        name, numbers = letters(sheet.header[k]), _numbers(sheet, k)
        if any(is_percentage(cell) or (isinstance(cell, float) and 0 < cell < 1) for cell in sheet.filled(k)):
            headers.assume(sheet.header[k], "percent_done")
        elif numbers and max(numbers) > 1 and "stat" not in name:
            if not quantities or name == "complete" or any(n > q > 0 for n, q in zip(numbers, quantities, strict=True)):
                raise _either(sheet, k, "quantity_done", "percent_done")
            headers.assume(sheet.header[k], "quantity_done")
    for k in _unmapped(sheet, headers, "remaining") if quantities else ():
        header, left = split_header(sheet.header[k]), _numbers(sheet, k)
        if left and not header.unit and header.name in ("remaining", "left") and quantities:
            made = next((_numbers(sheet, k) for k in columns_of(sheet, headers, "quantity_done")), None)
            if not made or any(a + b != whole for a, b, whole in zip(left, made, quantities, strict=True)):
                raise _either(sheet, k, "quantity_left", "remaining")
            headers.assume(sheet.header[k], "quantity_left")


def _work(sheet: Sheet, headers: Headers) -> None:
    """A fixed time beside one per piece, a batch beside the quantity, and a lead time where there is no work."""
    for k in _unmapped(sheet, headers, "fixed_start") if columns_of(sheet, headers, "unit_time") else ():
        if (header := split_header(sheet.header[k])).name == "fixed" and header.unit:
            headers.assume(sheet.header[k], "fixed_time")
    for k in _unmapped(sheet, headers, "duration") if columns_of(sheet, headers, "base_quantity") else ():
        headers.assume(sheet.header[k], "unit_time")
    batches = [k for k, cell in enumerate(sheet.header) if split_header(cell).name in ("batchsize", "lotsize")]
    if len(batches) == len(columns_of(sheet, headers, "quantity", "batch_size")) == 1:
        headers.assume(sheet.header[batches[0]], "quantity")
    elif batches and columns_of(sheet, headers, "batch_time"):
        headers.assume(sheet.header[batches[0]], "batch_size")
    work = columns_of(sheet, headers, *WORK_COLUMNS)
    for k in (k for k in _spare(sheet, headers) if split_header(sheet.header[k]).name == "leadtime"):
        outside = [cells for cells in sheet.rows if cells[k] not in ("", 0, "0")]
        if outside and all(cells[other] in ("", 0, "0") for cells in outside for other in work):
            headers.assume(sheet.header[k], "wait_after")


def _family(sheet: Sheet, headers: Headers, families: Collection[str]) -> None:
    """Changeovers go by whichever column has their names."""

    def share(k: int) -> float:
        names = set(map(name_in, sheet.filled(k)))
        return len(names.intersection(families)) / max(1, len(names))

    if families and not columns_of(sheet, headers, "family") and not any(map(share, columns_of(sheet, headers, "job"))):
        for k in sorted(_spare(sheet, headers), key=share)[-1:]:
            if share(k) > 0.5:
                headers.assume(sheet.header[k], "family")


def _refuse_unknown_machines(sheet: Sheet, headers: Headers) -> None:
    jobs: list[Any] = next((sheet.column(k) for k in columns_of(sheet, headers, "job")), [])
    if len(set(jobs)) < len(jobs) and not columns_of(sheet, headers, "machine"):
        for k in (k for k in _spare(sheet, headers) if re.search(MACHINE_LIKE, letters(sheet.header[k]))):
            advice = f'If it names them, give --column "machine={sheet.header[k]}"; if not, --ignore it.'
            raise InputError(f"{sheet.place}: jobs have several steps, but no machines. {advice}")


def settle_meanings(sheet: Sheet, headers: Headers, families: Collection[str], stock: Stock) -> None:
    """`families` are the names on sheets of changeovers."""
    _work(sheet, headers)
    _progress(sheet, headers)
    _family(sheet, headers, families)
    _refuse_unknown_machines(sheet, headers)
    settle_sizes(sheet, headers, stock)
    gather_needs(sheet, headers, stock)
