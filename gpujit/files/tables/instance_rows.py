"""Writes an instance as a table, with one row for each operation."""

from collections.abc import Iterator
from typing import Any

from gpujit.errors import InputError, show
from gpujit.files.tables.columns import COLUMNS, DUE_COLUMNS, INSTANCE_COLUMNS
from gpujit.instance import Instance, plant_of

Data = dict[str, Any]


def _flat(entry: Data, prefix: str) -> Data:
    if isinstance(entry.get("due"), list):
        entry["due_from"], entry["due_to"] = entry.pop("due")
    cells = {key: "|".join(map(str, value)) if isinstance(value, list) else value for key, value in entry.items()}
    cells |= {"pausable": "no"} if "pausable" in cells else {}
    return {prefix + key if key in (*DUE_COLUMNS, "after") else key: value for key, value in cells.items()}


def _losses(instance: Instance, data: Data) -> Iterator[str]:
    yield from (f"the {key}" for key in data if key not in (*INSTANCE_COLUMNS, "calendar", "jobs", "machines"))
    plant = plant_of(instance)
    used = {plant.machines[name].name for name in plant.used}
    for machine in instance.machines:
        if machine.families or machine.hours or machine.closed or machine.open:
            yield f"the {'setups' if machine.families else 'hours'} of machine {show(machine.name)}"
        elif machine.capacity or machine.setup_cost is not None:
            yield f"the {'capacity' if machine.capacity else 'setup_cost'} of machine {show(machine.name)}"
        elif machine.name not in used:
            yield f"the unused machine {show(machine.name)}"
        elif machine.count != 1 and all(
            step.machine != machine.name for job in instance.jobs for step in job.operations
        ):
            yield f"the count of machine {show(machine.name)}"
    for job in instance.jobs:
        if any(due and due.tardiness_steps for due in (job.due, *(step.due for step in job.operations))):
            yield f"the tardiness_steps of job {show(job.name)}"
        if any(
            isinstance(entry, tuple)
            for after in (job.after, *(step.after for step in job.operations))
            for entry in after
        ):
            yield f"that job {show(job.name)} comes after a single operation"


def instance_rows(instance: Instance, path: str) -> list[Data]:
    data, rows = instance.to_dict(), []
    for loss in _losses(instance, data):
        raise InputError(f"{path}: a table cannot hold {loss}. Write .json instead.")
    counts = {machine.name: machine.count for machine in instance.machines if machine.count != 1}
    for job in data["jobs"]:
        name, steps = job.pop("name"), job.pop("operations")
        rows += [
            {"job": name, **_flat(step, "operation_"), **(_flat(job, "") if k == 0 else {})}
            for k, step in enumerate(steps)
        ]
    for row in rows:
        row |= {"count": counts[row["machine"]]} if row["machine"] in counts else {}
    rows[0] |= {key: data[key] for key in ("makespan_cost", "idle_cost", "setup_cost", "version") if key in data}
    rows[0] |= {f"calendar_{key}": value for key, value in data.get("calendar", {}).items()}
    used = [key for key in COLUMNS if any(key in row for row in rows)]
    return [{key: row.get(key) for key in used} for row in rows]
