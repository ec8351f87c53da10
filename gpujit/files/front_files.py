"""Fronts as files. A table has a row for each segment, with spaces between the numbers of its sequence."""

from typing import TYPE_CHECKING, Any

from gpujit.files.reading import FilePath, is_json, load, path_text
from gpujit.files.tables.table import Headers, Table, TableOptions
from gpujit.files.text import parse_json
from gpujit.instance import Instance, check_instance

if TYPE_CHECKING:
    from gpujit.front import Front

COLUMNS = ("makespan_from", "makespan_to", "cost_from", "cost_to", "sequence", "version")


def front_rows(front: "Front") -> list[dict[str, Any]]:
    data = front.to_dict()
    rows = [(*each["makespan"], *each["cost"], " ".join(map(str, each["sequence"]))) for each in data["segments"]]
    return [
        dict(zip(COLUMNS, (*row, None if k else data["version"]), strict=True))
        for k, row in enumerate(rows or [(None,) * 5])
    ]


def read_front(path: FilePath, instance: Instance | None = None) -> "Front":
    """Read a front from JSON, CSV or XLSX. Only `schedule_at` needs the instance."""
    from gpujit.front import parse_front

    if instance is not None:
        check_instance(instance)
    path = path_text(path)
    content = load(path, None)
    if isinstance(content, str) and is_json(content, path):
        return parse_front(parse_json(content, path), instance, f"{path}: ")
    table = Table(content, path, Headers(dict.fromkeys(COLUMNS, ""), "sequence", {}), TableOptions(), ["sequence"])
    segments = [
        {
            "makespan": row[:2],
            "cost": row[2:4],
            "sequence": [int(w) if w.isdecimal() else w for w in (row[4] or "").split()],
        }
        for row in zip(*map(table.amounts, COLUMNS[:4]), table.names("sequence"), strict=True)
        if row != (None,) * 5
    ]
    return parse_front({"version": table.amounts("version")[0], "segments": segments}, instance, f"{path}: ")
