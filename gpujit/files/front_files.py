"""Fronts as files. A table has a row for each segment, with spaces between the numbers of its sequence."""

import re
from typing import TYPE_CHECKING, Any

from gpujit.files.reading import is_json
from gpujit.files.sources import Source, content_of
from gpujit.files.tables.headers import Vocabulary
from gpujit.files.tables.mapping import TableOptions
from gpujit.files.tables.sheet import Headers, one_grid, sheet_of
from gpujit.files.tables.table import Table
from gpujit.files.text import parse_json
from gpujit.instance import Instance, check_instance

if TYPE_CHECKING:
    from gpujit.front import Front

COLUMNS = ("makespan_from", "makespan_to", "cost_from", "cost_to", "sequence", "version")


# A spreadsheet's cell holds 32,767 characters, so a long sequence goes on in further columns.
PIECE = re.compile(r"\d.{0,31990}(?= |$)")
MORE = tuple(f"sequence_{k}" for k in range(2, 60))


def front_rows(front: "Front") -> list[dict[str, Any]]:
    data, rows = front.to_dict(), []
    for each in data["segments"]:
        first, *others = PIECE.findall(" ".join(map(str, each["sequence"])))
        rows.append(
            dict(zip((*COLUMNS, *MORE), (*each["makespan"], *each["cost"], first, None, *others), strict=False))
        )
    rows = rows or [dict.fromkeys(COLUMNS)]
    rows[0]["version"], keys = data["version"], max(rows, key=len)
    return [{key: row.get(key) for key in keys} for row in rows]


def read_front(path: Source, instance: Instance | None = None) -> "Front":
    """Read a front from JSON, CSV or XLSX. Only `schedule_at` needs the instance."""
    from gpujit.front import parse_front

    if instance is not None:
        check_instance(instance)
    content, path = content_of(path)
    if isinstance(content, str) and is_json(content, path):
        return parse_front(parse_json(content, path), instance, f"{path}: ")
    headers = Headers(Vocabulary(dict.fromkeys(COLUMNS + MORE, ""), "sequence"), options := TableOptions())
    sheet = sheet_of(one_grid(content, path, options, headers.score, 100), headers)
    table = Table(sheet, headers.vocabulary, options, ["sequence", *MORE])
    pieces = zip(*(table.names(key) for key in ("sequence", *MORE) if key in table.position), strict=True)
    sequences = [" ".join(filter(None, each)) or None for each in pieces]
    segments = [
        {
            "makespan": row[:2],
            "cost": row[2:4],
            "sequence": [int(w) if w.isdecimal() else w for w in (row[4] or "").split()],
        }
        for row in zip(*map(table.amounts, COLUMNS[:4]), sequences, strict=True)
        if row != (None,) * 5
    ]
    return parse_front({"version": table.amounts("version")[0], "segments": segments}, instance, f"{path}: ")
