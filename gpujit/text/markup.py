"""Small pieces of HTML, with every name escaped."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from gpujit.model import Calendar, Job
from gpujit.text.words import due_text, when

ROWS, LETTERS = 8, 40


def short(text: str) -> str:
    return text if len(text) <= LETTERS else text[: LETTERS - 1] + "\u2026"


def paragraph(text: str) -> str:
    return f"<p>{escape(text[:600])}</p>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        """Dates stay on one line, and longer text may wrap."""
        marked = (f"<{tag}{' class=long' * (len(cell) > 20 or tag == 'th')}>{escape(cell)}</{tag}>" for cell in cells)
        return f"<tr>{''.join(marked)}</tr>\n"

    return f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"


def jobs_html(title: str, jobs: Sequence[Job], calendar: Calendar | None) -> str:
    def route(steps: Any) -> str:
        names = (step.machine if isinstance(step.machine, str) else "|".join(step.machine) for step in steps[:ROWS])
        return " \u2192 ".join(map(short, names)) + " \u2026" * (len(steps) > ROWS)

    more = len(jobs) - ROWS
    rows = [
        (short(j.name), route(j.operations), when(j.release, calendar), due_text(j.due, calendar)) for j in jobs[:ROWS]
    ]
    rows += [(f"and {more:,} more", "", "", "")] * (more > 0)
    return f"<div>{paragraph(title)}{table(('Job', 'Route', 'Release', 'Due'), rows)}</div>"
