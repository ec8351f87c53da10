"""Groups a table's plain rows into jobs and their operations."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

from gpujit.errors import show, some
from gpujit.files.tables.columns import DUE_COLUMNS, JOB_COLUMNS, OPERATION_COLUMNS
from gpujit.files.tables.table import Table
from gpujit.files.tables.words import has_word

Data = dict[str, Any]
Columns = dict[str, list[Any]]
Routes = dict[str, list[list[int]]]  # by job and step: its rows
BY_MACHINE = "machine", "duration", "setup_time", "processing_cost"


def only_value(table: Table, key: str, values: list[Any], rows: Sequence[int], owner: str) -> Any:
    """Return a value that stands in one of these rows, or is the same in several."""
    first = None
    for row in rows:
        if values[row] is not None:
            first = row if first is None else first
            if values[row] != values[first]:
                hint = f" For one on each operation, name the column operation_{key}." if key in DUE_COLUMNS else ""
                table.refuse(
                    row, key, f"{owner} has only one, and row {table.where(first, key)[1]} says otherwise.{hint}"
                )
    return None if first is None else values[first]


def rows_by_job(table: Table, columns: dict[str, list[Any]]) -> dict[str, list[int]]:
    jobs: dict[str, list[int]] = {}
    name, continued = None, []
    for row, cell in enumerate(columns.get("job") or map(str, range(len(table.rows)))):
        if cell is None:
            if name is None or "machine" not in columns:
                table.refuse(row, "job", "Each row needs the name of its job.")
            continued.append(table.numbers[row])
        name = cell or name
        jobs.setdefault(str(name), []).append(row)
    if continued:
        table.warn(
            f"{len(continued)} rows, from row {continued[0]}, name no job and are taken to continue the one above."
        )
    if steps := columns.get("step"):
        for rows in (rows for rows in jobs.values() if len(rows) > 1):
            for row in (row for row in rows if steps[row] is None):
                table.refuse(row, "step", "Each operation of a route needs its number.")
            rows.sort(key=steps.__getitem__)
    return jobs


def _with_window(table: Table, entry: Data, row: int, prefix: str) -> Data:
    window = entry.pop("due_from", None), entry.pop("due_to", None)
    if window != (None, None):
        key = prefix + ("due_to" if window[0] is None else "due_from")
        if None in window or "due" in entry:
            table.refuse(row, key, f"Give either {prefix}due, or both {prefix}due_from and {prefix}due_to.")
        entry["due"] = list(window)
    return entry


def _listed_machines(name: str) -> list[str]:
    """Split a cell that lists machines, so that "Lathe 1/2" is Lathe 1 and Lathe 2."""
    first, *others = parts = [part for part in re.split(r"\s*[/,;\n]\s*", name) if part] or [name]
    stem = re.fullmatch(r"(.*\D)\d+|(.* )[A-Z]", first)
    if stem and all(re.fullmatch(r"\d+" if stem[1] else "[A-Z]", part) for part in others):
        return [first, *((stem[1] or stem[2]) + part for part in others)]
    return parts


def machine_choices(table: Table, machines: list[Any], listed: Collection[str]) -> list[Any]:
    """Return each cell as a name, or as a list of them. `listed` are the names on a sheet of machines.

    A slash or a comma can be part of a name. So it separates only names that stand elsewhere too, or that are alike.
    """
    names = set(machines) - {None}
    split = {name: [name] if name in listed else re.split(r"\s*\|\s*| or ", name) for name in names}
    lists = {name: _listed_machines(name) for name in sorted(names) if len(split[name]) == 1 and name not in listed}
    mentions = Counter([*listed, *(part for name in names for part in set(lists.get(name) or split[name]))])
    for name, parts in () if table.is_own else lists.items():
        if len(parts) > 1:
            are_alike = len({re.sub(r"\d+$| \w$", "", part) for part in parts}) == 1 or all(
                p[-1].isdigit() for p in parts
            )
            if are_alike or any(mentions[part] > 1 for part in parts) or re.search(r"[,;\n]", name):
                split[name] = parts
            verdict = (
                "a choice of machines"
                if len(split[name]) > 1
                else f'one machine; a choice would be "{"|".join(parts)}"'
            )
            table.sheet.notes.append(f"{show(name)} is {verdict}")
        elif len(both := re.split(r"\s*[+&]\s*", name)) > 1 and names & set(both):
            table.refuse(machines.index(name), "machine", f'If that is a choice of machines, write "{"|".join(both)}".')
    return [name if name is None or len(split[name]) == 1 else split[name] for name in machines]


def predecessors(cell: str | None, jobs: Collection[str], lines: dict[str, list[str]]) -> list[str] | None:
    """Return the jobs that a cell names. An order with several `lines` stands for all of them."""
    names = _names_in(cell, {*jobs, *lines} if lines else jobs)
    return names and [line for name in names for line in lines.get(name, [name])]


def _names_in(cell: str | None, jobs: Collection[str]) -> list[str] | None:
    if cell is None or cell in jobs:
        return None if cell is None else [cell]
    for marks in (r"\s*\|\s*", r"\s*[,;+&]\s*|\s+and\s+", r"[\s,;|]+"):
        if all(name in jobs for name in re.split(marks, cell)):
            return re.split(marks, cell)
    return re.split(r"\s*[,;|]\s*", cell)


def steps_of(columns: Columns, rows: list[int]) -> list[list[int]]:
    """Return the rows of each operation. Those with one step number and different machines are its choices."""
    if "step" not in columns or "machine" not in columns:
        return [[row] for row in rows]
    steps: list[list[int]] = []
    for row in rows:
        same_step = steps and columns["step"][steps[-1][0]] == columns["step"][row]
        if same_step and all(columns["machine"][other] != columns["machine"][row] for other in steps[-1]):
            steps[-1].append(row)
        else:
            steps.append([row])
    return steps


def confirm_choices(table: Table, columns: Columns, routes: Routes) -> None:
    """Only one of a step's rows is made. So the other cells must not suggest that all are needed."""
    merged = [(name, rows) for name, steps in routes.items() for rows in steps if len(rows) > 1]
    for name, rows in merged:
        machines = [str(columns["machine"][row]) for row in rows]
        cells = (str(table.rows[row][k]) for step in routes[name] for row in step for k in table.spare)
        if any(all(machine in cell for machine in machines) and cell not in machines for cell in cells):
            advice = f'If it is a choice, write "{"|".join(machines)}" in one row. If not, make them jobs of their own'
            both = f"Job {show(name)} has this step on {' and '.join(machines)}, and another cell names both."
            table.refuse(rows[1], "step", f"{both} {advice}, and name those under After.")
        for k in table.spare:
            kinds = {cell: has_word(cell, "people", "tools") for row in rows if (cell := str(table.rows[row][k]))}
            if len(set(kinds.values())) > 1 and all(len(cell.split()) < 3 for cell in kinds):
                both = f"Under {show(table.header[k])}, its rows are {' and '.join(kinds)}, so it may need them all."
                table.refuse(rows[1], "step", f"{both} Name people and tools in a column Needs, on the machine's row.")
    if merged:
        names = some((f"{show(name)} (row {table.numbers[rows[0]]})" for name, rows in merged), 3)
        table.warn(f"rows with the same step are a choice of machines, and only one of them is made: {names}.")


def to_own_steps(table: Table, columns: Columns, routes: Routes) -> None:
    """A start on all of a job's rows is its first step's, and a wait on the order's row is its last step's."""
    for key in {"fixed_start", "planned_start"} & columns.keys() if not table.is_own else ():
        values = columns[key]
        for first, *later in routes.values():
            rows = [row for step in later for row in step]
            if all(values[row] == values[first[0]] for row in rows):
                for row in rows:
                    values[row] = None
                    if key == "planned_start":
                        columns["stability_cost"][row] = None
    if "wait_after" in columns and table.column_of("wait_after").place != table.place:
        for row in (row for route in routes.values() for step in route[:-1] for row in step):
            columns["wait_after"][row] = None


def _operation(table: Table, of_row: Columns, rows: list[int]) -> Data:
    if len(rows) == 1:
        entry = {key: values[rows[0]] for key, values in of_row.items() if values[rows[0]] is not None}
    else:
        entry = {
            key: only_value(table, key, values, rows, "A step")
            for key, values in of_row.items()
            if key not in BY_MACHINE
        }
        for key in (key for key in BY_MACHINE if key in of_row):
            entry[key] = []
            for row in rows:
                width = len(of_row["machine"][row]) if isinstance(of_row["machine"][row], list) else 1
                value = of_row[key][row] or 0 if key in BY_MACHINE[2:] else of_row[key][row]
                entry[key] += value if isinstance(value, list) else [value] * width
    return _with_window(
        table, {key.removeprefix("operation_"): v for key, v in entry.items() if v is not None}, rows[0], "operation_"
    )


def jobs_of(table: Table, columns: Columns, routes: Routes) -> list[Data]:
    of_job = {key: columns[key] for key in JOB_COLUMNS if key in columns}
    of_row = {key: columns[key] for key in OPERATION_COLUMNS if key in columns}
    jobs = []
    for name, steps in routes.items():
        rows = [row for step in steps for row in step]
        job = {
            key: value
            for key, values in of_job.items()
            if (value := only_value(table, key, values, rows, "A job")) is not None
        }
        job = {
            "name": name,
            "operations": [_operation(table, of_row, step) for step in steps],
            **_with_window(table, job, rows[0], ""),
        }
        if "after" in columns:
            # On a job's first row it holds for the job, and on a later one for that operation.
            first, *later = (only_value(table, "after", columns["after"], step, "A step") for step in steps)
            job["after"] = first
            for operation, parts in zip(job["operations"][1:], later, strict=True):
                operation |= {"after": parts} if parts and parts != first else {}
        jobs.append(job)
    return jobs
