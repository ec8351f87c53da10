"""Stocks, deliveries and the bill of materials, and the columns that say what a step uses and yields."""

import re
from fractions import Fraction
from typing import Any

from gpujit.errors import show, some, suggest
from gpujit.files.tables.cells import Unclear, name_in
from gpujit.files.tables.columns import STOCK_COLUMNS
from gpujit.files.tables.mapping import Column
from gpujit.files.tables.measures import converted
from gpujit.files.tables.routes import Data, Routes
from gpujit.files.tables.sheet import Sheet
from gpujit.files.tables.table import Table, scaled
from gpujit.model import Calendar
from gpujit.model.numbers import exact, plain

AMOUNTS = (
    r"(?P<amount>\d[\d.,]*)\s*(?:[x\u00d7*]\s)?\s*(?<=\s)(?P<name>.+)",
    r"(?P<name>.+?)\s*[:=]\s*(?P<amount>\d[\d.,]*)",
)


def amounts_text(amounts: dict[str, float]) -> str:
    return "; ".join(f"{amount} {name}" for name, amount in amounts.items())


def gather_uses(sheet: Sheet) -> Sheet:
    """Make one column of a material and its amount."""
    for a, b in zip(sheet.find("material"), sheet.find("amount"), strict=False):
        column = Column.made(f"{sheet.header[b]} of {sheet.header[a]}", "uses", sheet.header[b])
        column.says, pairs = sheet.header[b].says, ((name_in(cells[b]), name_in(cells[a])) for cells in sheet.rows)
        sheet.add(column, (f"{amount or '?'} {name}" if name else amount for amount, name in pairs))
        sheet.notes += [f"{column} = uses"] * (not sheet.header[a].is_pinned)
    return sheet


class Materials:
    """Amounts are brought to the unit that a material has where it first comes up."""

    def __init__(
        self, stocks: list[Table], deliveries: list[Table], unit: str | None, calendar: Calendar | None
    ) -> None:
        self.listed, self.units = dict[str, Data](), dict[str, str | None]()
        for table in stocks:
            for _, name, amount in self._rows(table, "stock", adds=True):
                self.listed[name]["stock"] = plain(exact(self.listed[name].get("stock", 0)) + exact(amount))
        for table in deliveries:
            times = table.times("date", unit, calendar)
            for row, name, amount in self._rows(table, "amount", adds=True):
                if times[row] is None:
                    table.refuse(row, "date" if "date" in table.position else "amount", "A delivery needs its date.")
                self.listed[name].setdefault("deliveries", []).append([times[row], amount])

    def _name(self, name: str) -> str:
        known = name if name in self.listed else next((n for n in self.listed if n.casefold() == name.casefold()), None)
        if known is None:
            raise Unclear(f"No sheet of materials or deliveries has {show(name)}. {suggest(name, self.listed)}")
        return known

    def _rows(self, table: Table, key: str, *, adds: bool = False) -> list[tuple[int, str, float]]:
        """Return each row that has an amount under a key, with its material and that amount."""
        rows, measure = [], table.column_of(key).says.measure if key in table.position else None
        columns = table.column("material", name_in, required=True), table.amounts(key), table.names("unit")
        for row, (name, amount, own) in enumerate(zip(*columns, strict=True)):
            if adds and name:
                self.listed.setdefault(name, {"name": name})
            try:
                name, own = self._name(name or ""), own or measure
            except Unclear as complaint:
                table.refuse(row, "material", str(complaint), ["--sheet-is", f"{table.sheet.title}=none"])
            self.units[name] = wanted = self.units.get(name) or own
            if amount is not None and (amount < 0 or (amount := converted(amount, own, wanted)) is None):
                table.refuse(row, key, "It must be 0 or more" + f", and in {wanted}" * bool(wanted) + ".")
            rows += [(row, name, amount)] if amount else []
        return rows

    def read_column(self, table: Table, key: str, quantities: list[Any]) -> list[Any]:
        """Read a cell such as "40 steel; 2.5 paint". A name alone is 1 of it."""

        def read(cell: Any) -> dict[str, float]:
            amounts = {}
            for part in (
                [text] if (text := name_in(cell)) in self.listed else re.split(r"\s*(?:[;\n]|,\s|\s\+\s)\s*", text)
            ):
                found = part not in self.listed and next(
                    filter(None, (re.fullmatch(each, part) for each in AMOUNTS)), None
                )
                if (name := self._name(found["name"] if found else part)) in amounts:
                    raise Unclear(f"It has {show(name)} twice.")
                amount = table.spelling.number(found["amount"]) if found else 1
                if (own := converted(amount, table.column_of(key).says.measure, self.units.get(name))) is None:
                    raise Unclear(f"It must be in {self.units[name]}, as the stock is.")
                amounts[name] = own
            return amounts

        cells, pieces = table.column(key, read), table.column_of(key).says.per_piece
        for row in (row for row, cell in enumerate(cells) if cell and pieces):
            if quantities[row] is None:
                table.refuse(row, key, "That is for each piece, so the order needs a quantity.")
            factor = Fraction(exact(quantities[row]), pieces)
            cells[row] = {name: scaled(amount, factor) for name, amount in cells[row].items()}
        return cells

    def add_bill(self, bill: Table, orders: Table, routes: Routes, jobs: list[Data], quantities: list[Any]) -> None:
        """Add a bill of materials to the steps.

        Without a step, a product's first step uses the material, and its last one yields it.
        """
        steps, owners, numbers = bill.amounts("step"), dict[str, list[int]](), orders.amounts("step")
        rows, products = list(routes.values()), bill.names("product")
        for k, job in enumerate(jobs):
            own = (name_in(orders.rows[rows[k][0][0]][column]) for column in orders.sheet.find("product"))
            for name in {job["name"], *own}:
                owners.setdefault(name, []).append(k)
        for key, column in zip(STOCK_COLUMNS, ("amount", "yields"), strict=True):
            says = bill.column_of(column).says if column in bill.position else None
            for row, name, amount in self._rows(bill, column):
                if products[row] is None:
                    bill.refuse(row, "material", "The row names no product.")
                for k in owners.get(products[row], ()):
                    own_numbers = [numbers[step[0]] or index for index, step in enumerate(rows[k], 1)]
                    if steps[row] not in (None, *own_numbers):
                        bill.refuse(row, "step", f"The route of {show(products[row])} has no such step.")
                    index = (
                        own_numbers.index(steps[row])
                        if steps[row] is not None
                        else (len(rows[k]) - 1) * (key == "yields")
                    )
                    count = quantities[rows[k][index][0]]
                    is_whole = count is None or "order" in bill.column_of(column).lower()
                    more = exact(amount) * (1 if is_whole else Fraction(exact(count), says and says.per_piece or 1))
                    amounts = jobs[k]["operations"][index][key] = dict(jobs[k]["operations"][index].get(key, {}))
                    amounts[name] = plain(exact(amounts.get(name, 0)) + more)
        if unordered := sorted({name for name in products if name and name not in owners}):
            orders.sheet.notes.append(f"no order needs the bill of {some(map(show, unordered), 5)}")
