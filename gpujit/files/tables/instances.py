"""The second stage of reading: makes an instance of columns that have their keys, and guesses at none."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from gpujit.errors import InputError, show
from gpujit.files.shop_options import capacities_in
from gpujit.files.tables import layouts
from gpujit.files.tables.book import Mapped, mapped
from gpujit.files.tables.cells import loosely, name_in, parse_due_time, parse_moment, unit_named
from gpujit.files.tables.columns import (
    ACTUAL_COLUMNS,
    LENGTH_COLUMNS,
    MACHINE_COLUMNS,
    PAID_ONCE,
    STOCK_COLUMNS,
    TEXT_COLUMNS,
    WORK_COLUMNS,
    is_rate,
)
from gpujit.files.tables.costs import for_whole_orders, settle_costs, weights_of_priorities
from gpujit.files.tables.durations import add_waits_after, durations_of, quantities_of, recipe_of
from gpujit.files.tables.headers import OWN_NAME, SYNONYM
from gpujit.files.tables.loads import sizes_of, split_lots
from gpujit.files.tables.machine_sheets import add_machine_columns
from gpujit.files.tables.mapping import Question, TableOptions
from gpujit.files.tables.material_sheets import Materials, gather_uses
from gpujit.files.tables.progress import by_step, read_progress
from gpujit.files.tables.resource_sheets import add_to_machines
from gpujit.files.tables.roles import ORDERS
from gpujit.files.tables.routes import (
    Columns,
    Data,
    Routes,
    confirm_choices,
    jobs_of,
    machine_choices,
    only_value,
    predecessors,
    rows_by_job,
    steps_of,
    to_own_steps,
)
from gpujit.files.tables.sharing_columns import gather_needs
from gpujit.files.tables.shop import Shop
from gpujit.files.tables.table import WITH_A_UNIT, Table, are_serial_dates
from gpujit.model import UNITS, Calendar
from gpujit.model.fields import Fields
from gpujit.model.hours import parse_hours, working_day
from gpujit.model.records import Actual, Notes
from gpujit.model.validation import Places

AMOUNTS = "version", "step", "quantity", "base_quantity", "batch_size", "size", "capacity", "transfer_lots", *PAID_ONCE


class Recipe(NamedTuple):
    """How a job was stated."""

    product: str
    quantity: float | None
    steps: list[Data | None]  # the cells that count for any quantity; None for a further load of the step before
    stated_in: list[str]  # the headers of the product and the quantity


class Reading(NamedTuple):
    data: Data  # the instance's dictionary
    place: str
    places: Places | None
    unit: str | None
    calendar: Calendar | None
    actuals: dict[tuple[str, int], Actual] | None
    account: list[str]  # how it was read
    notes: Notes | None = None
    groups: Mapping[str, list[str]] = {}  # of machines; `data` still has each as one machine
    round_the_clock: bool = False
    people: Sequence[str] = ()  # the resources that are no tools
    down: Mapping[str, str] = {}  # the machines that get no work, each with the cell that says so
    recipes: Mapping[str, Recipe] = {}  # by job


def calendar_from(start: Any, unit: str | None, date_order: str | None) -> Calendar | None:
    if start is None:
        return None
    if unit is None:
        raise Question("--start needs --unit too: seconds, minutes, hours, days or weeks.", *WITH_A_UNIT)
    return Calendar(parse_moment("--start", start, date_order, datetime.now()), unit)


def _unit_of(table: Table, has_dates: bool) -> str | None:
    """Return the durations' own unit, or else another column's."""
    own = next(key for key in WORK_COLUMNS if key in table.position)
    if own in table.units or not table.units:
        return table.units.get(own)
    key = min(table.units, key=lambda key: key.endswith("_cost"))
    if (has_dates and key.endswith("_cost")) or len(
        {unit for k, unit in table.units.items() if k.endswith("_cost") == key.endswith("_cost")}
    ) > 1:
        advice = "Give it with --unit, such as --unit minutes."
        raise Question(f"{table.place}: {table.title(own)} names no unit. {advice}", *WITH_A_UNIT)
    table.warn(f"the duration names no unit, and is taken to be in {table.units[key]}, as {table.title(key)} is.")
    return table.units[key]


def _use_working_days(table: Table, hours: Any, calendar: Calendar, round_the_clock: bool) -> None:
    week = parse_hours(Fields({}, lambda: "--hours: the shop", (), calendar), "hours", hours)
    assert week
    day, whole = working_day(week)
    table.seconds_in = {**UNITS, "days": day, "weeks": whole}
    table.clock_seconds = UNITS if round_the_clock else table.seconds_in
    texts = (str(row[table.position[key]]) for key in LENGTH_COLUMNS if key in table.position for row in table.rows)
    if {"days", "weeks"} & {calendar.unit, *table.units.values()} or any("d" in text or "w" in text for text in texts):
        lengths = f"{float(day) / 3600:g} hours, and a week has {float(whole) / 3600:g}"
        table.sheet.notes.append(
            f"in durations{', waits and costs' * (not round_the_clock)} a day is a working day of {lengths}"
        )


def _read_column(table: Table, key: str, unit: str | None, calendar: Calendar | None, day_end: timedelta) -> list[Any]:
    if key in TEXT_COLUMNS:
        return table.names(key)
    if key in LENGTH_COLUMNS:
        return table.lengths(key, unit)
    if key == "rate":
        return table.times_for_one(key, unit)
    if key == "priority":
        return weights_of_priorities(table)
    if key == "pausable":
        return table.truths(key)
    if is_rate(key):
        return table.rates(key, unit)
    if key == "processing_cost":
        return table.amounts_by_machine(key)
    if key.endswith("_exponent") or key in AMOUNTS:
        return table.amounts(key)
    return table.times(key, unit, calendar, day_end if key.endswith(("due", "due_to", "deadline")) else timedelta())


def _warn_of_lookalikes(table: Table, key: str, names: list[Any]) -> None:
    """A typing slip in a name makes a second machine, and so a schedule that the shop cannot run."""
    first: dict[str, str] = {}
    for name in filter(None, dict.fromkeys(names)):
        known = first.setdefault(loosely(name), name)
        if known != name:
            row = table.numbers[names.index(name)]
            table.warn(f"the {key} {show(name)} in row {row} is taken to be another than {show(known)}.")
            return


def _warn_of_serial_dates(table: Table, columns: dict[str, list[Any]], calendar: Calendar | None) -> None:
    for key in ("due", "release", "deadline"):
        if calendar and are_serial_dates(columns.get(key, []), calendar):
            first = next(value for value in columns[key] if value is not None)
            table.warn(
                f"{key} dates such as {first} are read as {calendar.unit} from the start. "
                "If they are dates, format them so."
            )


def _notes(table: Table, columns: dict[str, list[Any]], routes: list[list[list[int]]], jobs: list[Data]) -> Notes:
    """Return the steps' numbers and the columns that are only for the work lists.

    A job's value in a column is often on its first row alone, and then holds for the others.
    """
    titles = [
        k
        for k in (*table.spare, table.position.get("quantity"), table.position.get("priority"))
        if k is not None and table.header[k] != ""
    ]
    if not titles and "step" not in columns:
        return Notes(None, {})
    firsts = [
        [rows[0] for rows in route] + [route[-1][0]] * (len(job["operations"]) - len(route))
        for route, job in zip(routes, jobs, strict=True)
    ]
    found = {}
    for k in sorted(titles):
        cells = [[table.rows[row][k] for row in rows] for rows in firsts]
        is_by_job = all(own.count("") == len(own) - (own[0] != "") for own in cells)
        found[str(name_in(table.header[k]))] = [own[0] if is_by_job else cell for own in cells for cell in own]
    return Notes([columns["step"][row] for rows in firsts for row in rows] if "step" in columns else None, found)


def _account(table: Table, unit: str | None, options: TableOptions, data: Data) -> list[str]:
    """Say how the table was read. Columns are named only where their headers leave room for doubt."""
    used = (each for each in map(table.column_of, table.position) if not each.is_pinned)
    assumed = [f"{each} = {each.key}" for each in used if each.rank not in (OWN_NAME, SYNONYM)]
    assumed += [f"durations and costs count {unit}"] * bool(unit) + table.sheet.notes
    if any(key.endswith(("due", "due_to", "deadline")) for key in table.dates_alone):
        meaning = f"{options.due_time} that day" if options.due_time else "the midnight that begins it (see --due-time)"
        assumed.append(f"a due date without a time of day means {meaning}")
    ignored = [show(name) for name in options.ignore if "!" not in name]
    assumed += [f"left out: {', '.join(ignored)}"] * bool(ignored)
    counts = f"{len(data['jobs']):,} jobs with {sum(len(job['operations']) for job in data['jobs']):,} steps"
    return [f"Read {table.place}: {counts}."] + [
        f"{text[0].upper()}{text[1:]}." for text in ["; ".join(assumed)] if text
    ]


def _of_the_table(table: Table, key: str, values: list[Any]) -> Any:
    return only_value(table, key, values, range(len(table.rows)), "A table")


def _clock(table: Table, settings: dict[str, Any], start: Any, unit: str | None, order: str | None) -> tuple[Any, Any]:
    """Return the unit, and the calendar if there is one."""
    own_start = _of_the_table(table, "calendar_start", table.names("calendar_start")) or settings.get("start")
    own_unit = _of_the_table(table, "calendar_unit", table.names("calendar_unit")) or settings.get("unit")
    own_unit = own_unit and unit_named(own_unit)
    chosen = unit or own_unit or _unit_of(table, bool(start or own_start))
    given, own = (calendar_from(each, chosen, order) for each in (start, own_start))
    if (given and own and given != own) or (unit and own_unit and unit != own_unit):
        raise InputError(f"{table.place}: the table has its own calendar_start, so leave out --start and --unit.")
    return chosen, given or own


def _jobs(table: Table, columns: Columns, shop: Shop, stock: Materials, unit: str | None) -> tuple[list[Data], Routes]:
    """Return the jobs and their rows. `columns` gets each row's quantity."""
    for key in ("job", "machine", "family"):
        _warn_of_lookalikes(table, key, columns.get(key, []))
    rows = rows_by_job(table, columns)
    if "machine" in columns:
        columns["machine"] = machine_choices(table, columns["machine"], shop.listed)
    quantities = quantities_of(table, rows)
    if columns.keys() & {*WORK_COLUMNS[1:], "wait_after"}:
        columns["duration"] = durations_of(table, columns, quantities)
    for_whole_orders(table, columns, quantities)
    columns["quantity"] = quantities
    columns |= {key: stock.read_column(table, key, quantities) for key in STOCK_COLUMNS if key in columns}
    if "size" in columns:
        columns["size"] = sizes_of(table, columns["size"], quantities, shop.machines)
    for key in {"after", "operation_after"} & columns.keys():
        columns[key] = [predecessors(cell, rows, table.sheet.lines) for cell in columns[key]]
    routes = {name: steps_of(columns, own) for name, own in rows.items()}
    confirm_choices(table, columns, routes)
    to_own_steps(table, columns, routes)
    jobs = jobs_of(table, columns, routes)
    if not table.is_own:
        settle_costs(table, columns, jobs, list(rows.values()), unit)
    for job, route in zip(jobs, routes.values(), strict=True):
        made = route[: len(job["operations"])]
        table.sheet.settle([table.numbers[row] for step in made for row in step])
    table.sheet.prove_settled()
    for bill in shop.tables("bill"):
        stock.add_bill(bill, table, routes, jobs, quantities)
    return jobs, routes


def _rows_of_steps(book: Mapped, options: TableOptions) -> Table:
    sheet = book.orders
    for k, column in [each for each in enumerate(sheet.header) if each[1].second]:
        sheet.add(column.read_as(column.second or ""), sheet.column(k))
    sheet = layouts.without_cancelled(gather_uses(gather_needs(sheet, book.known)))
    for step in layouts.STEPS:
        sheet = step(sheet)
    return Table(sheet, ORDERS, options, TEXT_COLUMNS)


def _recipe(table: Table, columns: Columns, job: Data, route: list[list[int]]) -> Recipe:
    ties = sorted(table.sheet.find("product"), key=lambda k: not table.header[k].is_tie)[:1]
    product = "".join(name_in(table.rows[route[0][0]][k]) for k in ties) or job["name"]
    steps = zip(route, job["operations"], strict=False)
    titles = [str(table.header[k]) for k in (*ties, *table.sheet.find("quantity"))]
    cells: list[Data | None] = [recipe_of(table, columns, rows[0], step) for rows, step in steps]
    return Recipe(product, columns["quantity"][route[0][0]], cells, titles)


def read_table(
    source: Any,
    path: str,
    options: TableOptions,
    start: Any = None,
    unit: str | None = None,
    hours: Any = None,
    round_the_clock: bool = False,
) -> Reading:
    """Read a table or a workbook. `hours` are the shop's, by which days are working days."""
    table = _rows_of_steps(book := mapped(source, path, options), options)
    shop = Shop(book, table, options)
    settings = shop.settings
    table.is_own |= "version" in settings
    options = replace(options, due_time=options.due_time or settings.get("due_time"))
    round_the_clock = round_the_clock or settings.get("round_the_clock", False)
    unit, calendar = _clock(table, settings, start, unit, options.date_order)
    if (hours := hours or shop.weeks.by_owner.get(None)) and calendar and not table.is_own:
        _use_working_days(table, hours, calendar, round_the_clock)
    keys = (key for key in table.position if key not in ACTUAL_COLUMNS and key not in MACHINE_COLUMNS)
    columns = {key: _read_column(table, key, unit, calendar, parse_due_time(options.due_time)) for key in keys}
    _warn_of_serial_dates(table, columns, calendar)

    stock = Materials(shop.tables("materials"), shop.tables("deliveries"), unit, calendar)
    jobs, routes = _jobs(table, columns, shop, stock, unit)
    data: Data = {"calendar": calendar and {"start": calendar.start, "unit": calendar.unit}, "jobs": jobs}
    for key in ("makespan_cost", "idle_cost", "setup_cost", "version", "now"):
        data[key] = _of_the_table(table, key, columns[key]) if key in columns else settings.get(key)
    data |= {"materials": list(stock.listed.values())} if stock.listed else {}
    by_job = list(routes.values())
    add_machine_columns(table, columns.get("machine", [None] * len(table.rows)), data, calendar)
    if "capacity" in columns:
        add_to_machines(table, {"capacity": columns["capacity"]}, data)
    table.sheet.notes += shop.add_to(data, calendar, unit)
    if "wait_after" in columns:
        add_waits_after(table, columns["wait_after"], by_job, jobs)
    priced = (columns[key] for key in columns if key.endswith(("_cost", "due", "due_to")) and key not in PAID_ONCE)
    if (
        not table.is_own
        and data["makespan_cost"] is None
        and all(value is None for values in priced for value in values)
    ):
        data["makespan_cost"] = 1
        table.warn("there are no due dates or costs, so the aim is to finish soonest: the makespan costs 1.")
    actuals = None
    if ACTUAL_COLUMNS.keys() & table.position.keys():
        actuals = by_step(table, read_progress(table, unit, calendar, columns["quantity"]), routes)
    recipes = {job["name"]: _recipe(table, columns, job, routes[job["name"]]) for job in jobs * options.with_recipes}
    if "size" in columns:
        split_lots(table, columns, routes, jobs, capacities_in(data, options.sharing, shop.groups), actuals)
    for name, recipe in recipes.items():
        cells = iter(recipe.steps[:])
        recipe.steps[:] = [
            None if k and rows is routes[name][k - 1] else next(cells) for k, rows in enumerate(routes[name])
        ]

    def places(job: int, index: int | None) -> str:
        return f"row {table.numbers[by_job[job][min(index or 0, len(by_job[job]) - 1)][0]]}"

    account, notes = _account(table, unit, options, data), _notes(table, columns, by_job, jobs)
    found = Reading(data, table.place, places, unit, calendar, actuals, account, notes, shop.groups, round_the_clock)
    return found._replace(people=shop.people, down=shop.down, recipes=recipes)
