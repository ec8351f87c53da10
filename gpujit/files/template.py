"""Writes the workbook that is read with no guess: empty, or with an instance as it was understood."""

import io
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from gpujit.errors import InputError, InputWarning, show
from gpujit.files.needs import needs_text
from gpujit.files.reading import Opened, read
from gpujit.files.tables.columns import STOCK_COLUMNS
from gpujit.files.tables.encoding import Rows, fill_sheet
from gpujit.files.tables.headers import letters
from gpujit.files.tables.instances import Recipe
from gpujit.files.tables.material_sheets import amounts_text
from gpujit.files.tables.roles import ORDERS
from gpujit.files.tables.settings import LAYOUT, SETTINGS
from gpujit.files.tables.template_layout import CHOICES, SHEETS
from gpujit.files.tables.words import NEEDING
from gpujit.files.writing import write_atomically
from gpujit.instance import Instance, notes_of
from gpujit.model.dictionary import written
from gpujit.model.hours import outside, weekly_seconds
from gpujit.model.keys import CALENDAR_KEYS, MACHINE_KEYS, Data
from gpujit.model.numbers import plain
from gpujit.replanning import without_reports

ROWS_WITH_LISTS = 5000
SHARING = "needs", "setup_needs", "capacity", "setup_cost"
TIMES = (
    "release",
    "deadline",
    "due",
    "due_from",
    "due_to",
    "fixed_start",
    "earliest_start",
    "planned_start",
    "now",
    "date",
)


def _cells(instance: Instance, entry: Data, prefix: str = "") -> Data:
    """Return a job's or a step's keys, as cells."""
    entry = dict(entry)
    if isinstance(entry.get("due"), list):
        entry["due_from"], entry["due_to"] = entry.pop("due")
    cells = {}
    for key, value in entry.items():
        if key.removeprefix("actual_") in (*TIMES, "start", "end") and instance.calendar and value is not None:
            value = instance.calendar.date_of(value)
        value = needs_text(value.items()) if key.endswith("needs") else value
        value = amounts_text(value) if key.startswith(STOCK_COLUMNS) and isinstance(value, dict) else value
        value = "|".join(map(str, value)) if isinstance(value, list) else value
        is_shared = key.startswith(("due", "earliness", "tardiness", "late_fee", "after"))
        cells[prefix * is_shared + key] = ("yes" if value else "no") if isinstance(value, bool) else value
    return cells


def _orders_and_steps(instance: Instance, reports: Any, recipes: Mapping[str, Recipe]) -> tuple[Rows, Rows]:
    """Return the rows of the sheets Orders and Steps. Jobs of one product share its route, unless theirs differs."""
    notes, orders, routes, first = notes_of(instance), [], dict[str, Rows](), 0
    is_free = {
        title: not (ORDERS.match(title) or NEEDING.fullmatch(letters(title)) or letters(title) in ("product", "start"))
        for title in notes.columns
    }
    for job in instance.to_dict()["jobs"]:
        route, steps, recipe = job.pop("operations"), [], recipes.get(job["name"]) or Recipe(job["name"], None, [], [])
        own = {
            title if is_free[title] else f"Own {title}": cells[first : first + len(route)]
            for title, cells in notes.columns.items()
            if title not in recipe.stated_in
        }
        by_step = {title: cells for title, cells in own.items() if len(set(cells)) > 1}
        orders.append(
            _cells(instance, job) | {"job": job["name"]} | {t: c[0] for t, c in own.items() if t not in by_step}
        )
        numbers = notes.steps[first : first + len(route)] if notes.steps else []
        kept = [k for k in range(len(route)) if recipe.steps[k : k + 1] != [None]]
        numbers = numbers if len(set(numbers) - {None}) == len(kept) else range(10, 10 * len(route) + 1, 10)
        for k, step in ((k, route[k] | (recipe.steps[k] or {} if k < len(recipe.steps) else {})) for k in kept):
            if fact := reports.get(first + k):
                times = {
                    f"actual_{key}": time and plain(time) for key, time in zip(("start", "end"), fact, strict=False)
                }
                status = "done" if fact.done else "running" if fact.running else None
                share = None if fact.share is None else f"{plain(100 * fact.share)}%"
                step |= times | {"done": status, "remaining": fact.remaining, "percent_done": share}
            step |= {"step": numbers[k], "fixed_time": step.pop("duration")}
            steps.append(_cells(instance, step, "operation_") | {title: cells[k] for title, cells in by_step.items()})
        product = recipe.product if routes.setdefault(recipe.product, steps) == steps else job["name"]
        routes[product], first = steps, first + len(route)
        orders[-1] |= {
            "name": None,
            "product": None if product == job["name"] else product,
            "quantity": recipe.quantity,
        }
    return orders, [step | {"product": product} for product, steps in routes.items() for step in steps]


def _periods(instance: Instance, owners: list[tuple[str | None, Data]], key: str) -> Iterator[Data]:
    """Yield the periods as text, since a date at midnight would mean that whole day."""
    for name, owner in owners:
        for period in owner.get(key, ()):
            begin, end = (instance.calendar.date_of(t).isoformat(" ") if instance.calendar else t for t in period)
            yield {"from": begin, "to": end, "machine": name}


def _changeovers(machines: list[Data]) -> Iterator[Data]:
    for machine in machines:
        families = machine.get("families", [])
        rows = [*zip(families, machine.get("setup", ()), strict=False), ("initial", machine.get("initial_setup", ()))]
        for before, times in rows:
            for after, time in zip(families, times, strict=False):
                yield {"machine": machine["name"], "from": before, "to": after, "duration": time}


def _week_text(hours: Data) -> str:
    return "; ".join(f"{days} {', '.join(times)}" for days, times in hours.items() if times)


def _rows(instance: Instance, orders: Rows, steps: Rows, version: int | None) -> dict[str, Rows]:
    data = instance.to_dict()
    listed = {each["name"]: each for each in data.get("machines", ())}
    machines = [listed.get(each.name, {"name": each.name}) for each in instance.machines]
    resources = data.get("resources", [])
    owners: list[tuple[str | None, Data]] = [(None, data), *((each["name"], each) for each in (*machines, *resources))]
    settings = _cells(instance, {key: data.get(key) for key in ("makespan_cost", "idle_cost", "setup_cost", "now")})
    settings |= data.get("calendar", {}) | {"version": version, "makespan_cost": instance.makespan_cost}
    return {
        "Orders": orders,
        "Steps": steps,
        "Machines": [
            {"machine": m["name"], "count": m.get("count"), "hours": _week_text(m.get("hours", {}))}
            | _cells(instance, {key: m[key] for key in SHARING if key in m})
            for m in machines
        ],
        "People and tools": [
            {
                "resource": r["name"],
                "count": r.get("count"),
                "skills": ", ".join(r.get("skills", ())),
                "hours": _week_text(r.get("hours", {})),
            }
            for r in resources
        ],
        "Hours": [{"day": days, "hours": ", ".join(times)} for days, times in data.get("hours", {}).items() if times],
        "Closed": list(_periods(instance, owners, "closed")),
        "Overtime": list(_periods(instance, owners, "open")),
        "Changeovers": list(_changeovers(machines)),
        "Materials": [{"material": each.name, "stock": each.stock} for each in instance.materials],
        "Deliveries": [
            _cells(instance, {"material": each.name, "date": time, "amount": amount})
            for each in instance.materials
            for time, amount in each.deliveries
        ],
        "Settings": [settings],
    }


def _add_list(sheet: Any, cells: str, choices: str, *, is_strict: bool) -> None:
    from openpyxl.worksheet.datavalidation import DataValidation

    validation = DataValidation(type="list", formula1=choices, allow_blank=True, showErrorMessage=is_strict)
    validation.add(cells)
    sheet.add_data_validation(validation)


def _add_sheet(book: Any, title: str, rows: Rows) -> None:
    """Add a sheet with its notes and drop-down lists. Keys that the layout lacks become further columns."""
    from openpyxl.comments import Comment

    sheet, columns = book.create_sheet(title), SHEETS[title]
    titles = {key: header for key, (header, _) in columns.items()}
    titles |= {key: key for row in rows for key, cell in row.items() if key not in titles and cell not in (None, "")}
    fill_sheet(sheet, [{header: row.get(key) for key, header in titles.items()} for row in rows], list(titles.values()))
    for cell, (key, (_, note)) in zip(sheet[1], columns.items(), strict=False):
        cell.comment = Comment(note, "gpujit", 120, 320)
        if key in CHOICES and not CHOICES[key].startswith(f"{title}!"):
            _add_list(
                sheet, f"{cell.column_letter}2:{cell.column_letter}{ROWS_WITH_LISTS}", CHOICES[key], is_strict=False
            )


def _workbook(sheets: dict[str, Rows]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.comments import Comment

    book, content = Workbook(), io.BytesIO()
    book.remove(book.active)
    given = (sheets.get("Settings") or [{"unit": "minutes"}])[0] | {"layout": LAYOUT}
    keys = [name.lower().replace(" ", "_") for name in SETTINGS]
    settings = [{"setting": name, "value": given.get(key)} for name, key in zip(SETTINGS, keys, strict=True)]
    for title in SHEETS:
        _add_sheet(book, title, settings if title == "Settings" else sheets.get(title, []))
    for row, (key, note) in enumerate(zip(keys, SETTINGS.values(), strict=True), 2):
        book["Settings"].cell(row, 1).comment = Comment(note, "gpujit", 120, 320)
        if key in CHOICES:
            _add_list(book["Settings"], f"B{row}", CHOICES[key], is_strict=True)
    book.save(content)
    return content.getvalue()


def _meaning(instance: Instance) -> Data:
    """Return an instance's dictionary by parts, in a form that does not depend on how hours are spelt."""
    data = instance.to_dict()
    parts = {f"job {show(job['name'])}": job for job in data.pop("jobs")}
    data.pop("machines", None)
    data["resources"] = [(each.name, each.count, each.skills) for each in instance.resources]
    owners: dict[str, Any] = {"the shop": instance} | {f"machine {show(each.name)}": each for each in instance.machines}
    owners |= {f"resource {show(each.name)}": each for each in instance.resources}
    for name, owner in owners.items():
        times = weekly_seconds(owner.hours or ()), outside(owner.closed, ()), outside(owner.open, ())
        parts[f"the hours of {name}"] = times
    for machine in instance.machines:
        pairs = _changeovers([written(machine, MACHINE_KEYS)])
        parts[f"machine {show(machine.name)}"] = (
            [getattr(machine, key) for key in ("count", *SHARING)],
            {(e["from"], e["to"]): e["duration"] for e in pairs if e["duration"]},
        )
    return parts | {f"the {key}": value for key, value in data.items() if key not in ("version", *CALENDAR_KEYS)}


def _loss(instance: Instance, content: bytes) -> str | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            ours, theirs = _meaning(instance), _meaning(read(io.BytesIO(content)))
    except InputError as error:
        return f"all of it ({error})"
    return next((part for part in (*ours, *theirs) if ours.get(part) != theirs.get(part)), None)


def _layouts(instance: Instance, source: Opened | None) -> Iterator[tuple[Rows, Rows]]:
    """Yield ways to state the orders and steps, from that with all products of their source to that with none."""
    names = {job.name for job in instance.jobs}
    for with_all_routes in (True, False):
        if source and source.format in ("csv", "xlsx"):
            try:
                with warnings.catch_warnings(action="ignore"):
                    whole, found = source.read(with_recipes=True, with_all_routes=with_all_routes)
                orders, steps = _orders_and_steps(*without_reports(whole), found.recipes)
                yield [order for order in orders if order["job"] in names], steps
            except InputError:
                yield [], []
    yield _orders_and_steps(*without_reports(instance), {})


def write_template(instance: Instance | None, path: str, source: Opened | None = None) -> None:
    """Write the template.

    An instance is read back, and nothing is written unless it is the same. `source` is its file.
    """
    if instance is None:
        write_atomically(path, _workbook({}))
        return
    for turn, rows in enumerate(_layouts(instance, source)):
        for version in (None, instance.to_dict()["version"]):  # With one, names and days are meant as they stand.
            try:
                content = _workbook(_rows(without_reports(instance)[0], *rows, version))
            except ValueError as error:
                raise InputError(f"{path}: cannot be written: {error}.") from None
            if (loss := _loss(instance, content)) is None:
                if turn:
                    warnings.warn(
                        f"{path}: it has all orders, but not each product's route.", InputWarning, stacklevel=2
                    )
                write_atomically(path, content)
                return
    raise InputError(f"{path}: the template cannot hold {loss}. Write .json instead.")
