"""Tells which benchmark format a file has, from its headings or from how many numbers stand on each line."""

import re
from collections.abc import Iterator
from pathlib import Path

from gpujit.errors import InputError
from gpujit.files.literature.formats import FORMATS, PROBLEMS_IN_WT_FILE, RULE, has_ragged_routes, read_literature
from gpujit.files.literature.tokens import Tokens

EXTENSIONS = {".fjs": "fjs", ".flt": "morton-pentico", ".rcp": "rcp"}
MARKS = {
    "wtsds": r"(?im)^\s*process\s+times:",
    "taillard": r"(?im)^\s*processing times\s*:\s*$",
    "rcjs": r"\A\s*\\.*\n\s*\d+\s*\n",
    "masclib": r"\AILOG_CSV_FORMAT",
    "vallada": r"(?m)^\s*SSD\s*$",
    "capacity": r"\A\s*NOP:",
    "rcpsp-wet": r"(?m)^n_tasks\s*=",
    "batch-wt": r"\A\s*\d+\s*\n\s*\d+\s*\n(?:[ \t]*\d+\b){5}\s*\n",
}


def _reads_as(format: str, text: str) -> bool:
    try:
        read_literature(text, "", format, {})
    except InputError:
        return False
    return True


def _shop_layouts(tokens: Tokens, rows: list[int], machines: int) -> Iterator[str]:
    jobs, stray = int(tokens.words[0][:12]), rows[-1:] == [1]
    if len(rows) - stray != jobs or len(set(rows[:jobs])) != 1:
        return
    if rows[0] == 2 * machines + 3:
        # The two end their lines with "due, earliness cost, tardiness cost" and with "due, release, weight".
        middle, last = (tokens.words[2 + rows[0] - k :: rows[0]][:jobs] for k in (2, 1))
        padded = stray or "-1" in (word for k, word in enumerate(tokens.words[2:]) if k % rows[0] < 2 * machines)
        if not padded:
            yield "jet" if machines > 1 else "baptiste"  # With one machine these have the same layout and meaning.
        if padded or (all(map(str.isdigit, middle)) and not any(map(str.isdigit, last))):
            yield "morton-pentico"
    elif not stray:
        widths = {"baptiste": 5 * machines, "jsplib": 2 * machines, "parallel-tt": 3}
        yield from (name for name, width in widths.items() if width == rows[0])


def _layouts(tokens: Tokens, text: str) -> Iterator[str]:
    (head, *rows), first = tokens.widths, int(tokens.words[0][:12])
    if head == 1:
        fits = {
            "sourd": rows == [5] * len(rows) and len(rows) == first,
            "windows": rows[:first] == [6] * min(first, len(rows)) and sum(rows) == first * (6 + first),
            "orlib-cdd": set(rows) == {1, 3} and rows.count(1) == first,
            "parallel-wt": sum(rows) == 3 * first and not (set(rows) == {1, 3} and rows.count(1) == first),
        }
        yield from (name for name, does in fits.items() if does)
    if head == 2 and tokens.words[1].isdigit():
        machines = int(tokens.words[1][:12])
        regular = list(_shop_layouts(tokens, rows, machines))
        is_ragged = not regular and has_ragged_routes(tokens, first, machines) and _reads_as("jsplib", text)
        yield from ["jsplib"] if is_ragged and not _reads_as("fjs", text) else regular
    if (
        head == 2
        and rows[:1] == [int(tokens.words[1][:12]) if tokens.words[1].isdigit() else 0]
        and _reads_as("rcp", text)
    ):
        yield "rcp"
    if head == 3 and _reads_as("rcpsp-cpr", text):
        yield "rcpsp-cpr"
    if head in (2, 3) and _reads_as("fjs", text):
        yield "fjs"
    if head > 2 and len(tokens.words) % (3 * PROBLEMS_IN_WT_FILE) == 0:
        yield "orlib-wt"


def recognise(text: str, path: str) -> str | None:
    """Return the format whose layout the text has; None if it looks like no benchmark file at all."""
    if named := next((name for name, mark in MARKS.items() if re.search(mark, text)), None):
        return named
    if re.search(r"(?im)^\s*times\s*$", text) and re.search(r"(?im)^\s*machines\s*$", text):
        return "taillard"
    if re.search(RULE, text) and re.search(r"(?im)^\s*instance\s+\S+\s*$", text):
        return "jsplib"
    if not re.match(r"(\s*#.*\n)*+\s*[0-9]+((\s*#.*)*+\s+[-+.0-9]+){2}", text):
        return None
    fits, named = list(_layouts(Tokens(text, path), text)), EXTENSIONS.get(Path(path).suffix.lower())
    if named and (named in fits or not fits or fits == ["jet"]):
        return named
    if len(fits) > 1:
        raise InputError(f"{path}: the numbers fit the layouts of {' and '.join(fits)}. Name one with --format.")
    if not fits:
        advice = f"Name one with --format to learn where: {', '.join(FORMATS)}."
        raise InputError(f"{path}: the numbers fit no known layout. {advice}")
    return fits[0]
