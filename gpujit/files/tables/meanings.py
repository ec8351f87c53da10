"""Proposes keys for the orders' columns from their cells and their neighbours, where a header alone misleads."""

import re
from collections.abc import Collection
from datetime import date

from gpujit.files.tables.cells import UNIT_NAMES, is_length, name_in
from gpujit.files.tables.columns import OPERATION_COLUMNS, WORK_COLUMNS
from gpujit.files.tables.doubts import settle_doubts
from gpujit.files.tables.headers import MAPPED, Vocabulary, letters
from gpujit.files.tables.layouts import DATES, clock_column, is_blank, without_number
from gpujit.files.tables.mapping import ask
from gpujit.files.tables.progress import is_percentage
from gpujit.files.tables.sharing_columns import Known, propose_needs, propose_sizes
from gpujit.files.tables.sheet import Sheet
from gpujit.files.tables.table import settle_rivals
from gpujit.files.tables.words import AMOUNT, PRODUCT, has_word


def _numbers(sheet: Sheet, columns: list[int]) -> list[float] | None:
    """Return the first of some columns as plain numbers, with 0 for an empty cell."""
    cells = [name_in(cell) or "0" for k in columns[:1] for cell in sheet.column(k)]
    return list(map(float, cells)) if all(re.fullmatch(r"\d{1,15}(\.\d+)?", cell) for cell in cells) else None


def _progress(sheet: Sheet) -> None:
    """Tell the columns of progress apart. "Finished" can count pieces or percent, and "Remaining" pieces or time."""
    quantities = _numbers(sheet, sheet.find("quantity")) if sheet.find("done", "remaining") else None
    for k, column in sheet.taken_for("done"):
        name, numbers = letters(column), _numbers(sheet, [k])
        if any(is_percentage(cell) or (isinstance(cell, float) and 0 < cell < 1) for cell in sheet.filled(k)):
            column.assume("percent_done")
        elif numbers and max(numbers) > 1 and "stat" not in name:
            if not quantities or name == "complete" or any(n > q > 0 for n, q in zip(numbers, quantities, strict=True)):
                raise ask(column, "could mean several things", "quantity_done", "percent_done")
            column.assume("quantity_done")
    for k, column in sheet.taken_for("remaining"):
        left, made = _numbers(sheet, [k]), _numbers(sheet, sheet.find("quantity_done"))
        if left and quantities and not column.says.unit and column.says.name in ("remaining", "left"):
            if not made or any(a + b != whole for a, b, whole in zip(left, made, quantities, strict=True)):
                raise ask(column, "could mean several things", "quantity_left", "remaining")
            column.assume("quantity_left")


def _work(sheet: Sheet) -> None:
    """Look for a fixed time beside one per piece, a batch beside the quantity, and a lead time without work."""
    for _, column in sheet.taken_for("fixed_start") if sheet.find("unit_time") else ():
        if column.says.name == "fixed" and column.says.unit:
            column.assume("fixed_time")
    for _, column in sheet.taken_for("duration") if sheet.find("base_quantity") else ():
        column.assume("unit_time")
    batches = [column for column in sheet.header if column.says.name in ("batchsize", "lotsize")]
    if len(batches) == len(sheet.find("quantity", "batch_size")) == 1:
        batches[0].assume("quantity")
    elif batches and sheet.find("batch_time"):
        batches[0].assume("batch_size")
    for k, column in [*sheet.open_columns(), *sheet.taken_for("hours")]:
        unit = UNIT_NAMES.get(column.says.name) if len(column.says.name) > 2 else None
        if unit and not sheet.find(*WORK_COLUMNS, "route") and sheet.filled(k) and all(map(is_length, sheet.names(k))):
            column.assume("duration")
            column.says = column.says._replace(unit=unit)
    work = sheet.find(*WORK_COLUMNS)
    for k, column in (each for each in sheet.open_columns() if each[1].says.name == "leadtime"):
        outside = [cells for cells in sheet.rows if cells[k] not in ("", 0, "0")]
        if outside and all(cells[other] in ("", 0, "0") for cells in outside for other in work):
            column.assume("wait_after")


def share(names: Collection[str], among: Collection[str]) -> float:
    return sum(name in among for name in names) / max(1, len(names))


def _family(sheet: Sheet, families: Collection[str]) -> None:
    """Changeovers go by whichever column has their names."""
    if families and not sheet.find("family") and not any(share(sheet.names(k), families) for k in sheet.find("job")):
        for k, column in sorted(sheet.open_columns(), key=lambda each: share(sheet.names(each[0]), families))[-1:]:
            if share(sheet.names(k), families) > 0.5:
                column.assume("family")


def _material(sheet: Sheet, materials: Collection[str]) -> None:
    """Look for a column with the names of materials, beside one with the amounts."""
    amounts = [column for _, column in sheet.open_columns() if AMOUNT.fullmatch(column.says.name)]
    for k, column in sheet.open_columns() if len(amounts) == 1 and not sheet.find("uses", "material") else ():
        if share({name.casefold() for name in sheet.names(k)}, materials) > 0.5 and not sheet.find("material"):
            column.assume("material")
            amounts[0].assume("amount")


def _numbered_steps(sheet: Sheet, vocabulary: Vocabulary) -> None:
    keys = {}
    for k, column in enumerate(sheet.header):
        if re.search(r"\d", column) and not column.is_ignored:
            is_given = column.rank == MAPPED and column.is_pinned and not column.natural
            keys[k] = column.key if is_given else vocabulary.key(without_number(column))
    keys = {k: key for k, key in keys.items() if key in (*OPERATION_COLUMNS, "unit_time")}
    has_plain_times = any(sheet.header[k].natural or k not in keys for k in sheet.find("duration"))
    if "machine" in keys.values() and {"duration", "unit_time"} & {*keys.values()} and not has_plain_times:
        for k, key in keys.items():
            sheet.header[k].assume(key)
            sheet.header[k].step = int(re.findall(r"\d{1,4}", sheet.header[k])[0])


def _machine_times(sheet: Sheet) -> None:
    """Without a column of durations, several with lengths of time under unknown names are machines."""
    found = [
        column
        for k, column in (() if sheet.find(*WORK_COLUMNS, "machine", "route") else sheet.open_columns())
        if (column.says.unit or not column.says.remark)
        and not (has_word(re.split(r"[(\[]", column)[0], "no time") or column.natural or column.is_tie)
        and (times := {cell for cell in sheet.column(k) if not is_blank(cell)})
        and 2 * sum(is_length(each) and not isinstance(each, date) for each in times) >= len(times)
    ]
    units = {column.says.unit for column in found}
    # Among numbers that are no times, nothing shows that the others are.
    is_unsure = None in units and (len(units) > 1 or any(has_word(column, "measure") for column in found))
    for column in found if len(found) > 1 and not is_unsure else ():
        column.assume("machine_time")


def propose_meanings(sheet: Sheet, vocabulary: Vocabulary, known: Known) -> None:
    _work(sheet)
    _progress(sheet)
    _family(sheet, known.families)
    _material(sheet, known.materials)
    propose_sizes(sheet, known)
    propose_needs(sheet, known)
    _numbered_steps(sheet, vocabulary)
    for k, column in sheet.taken_for("route"):
        if len(sheet.find("route")) > 1 or sheet.find("machine") or all(map(is_length, sheet.filled(k))):
            column.assume(None)
    _machine_times(sheet)
    for column in sheet.header:
        if not (column.key or column.natural) and PRODUCT.fullmatch(letters(column)):
            column.key = "product"
    settle_doubts(sheet, known)
    settle_rivals(sheet, ["needs", "setup_needs", *(key for key in DATES if clock_column(sheet, key))])
