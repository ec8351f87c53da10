"""A schedule as one self-contained web page. It has no scripts, and every name is escaped."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from typing import Any

from gpujit.reports.outcomes import Bar, bars, due_text, figure, job_outcomes, when
from gpujit.reports.ticks import time_ticks
from gpujit.schedule import Schedule

LANE = 40  # pixels, as in page.css
BAR_PIXELS = 40  # that the zoomed chart gives a typical operation
SCREEN = 1200
MAX_PIXELS = 200_000
PATTERNS = """<svg width="0" height="0" style="position:absolute"><defs>
<pattern id="early" width="6" height="6" patternUnits="userSpaceOnUse">
<rect width="6" height="6" fill="#b9d7f3"/><circle cx="3" cy="3" r="1" fill="#20639b"/></pattern>
<pattern id="late" width="6" height="6" patternUnits="userSpaceOnUse" patternTransform="rotate(45)">
<rect width="6" height="6" fill="#f7c4ae"/><rect width="1.6" height="6" fill="#b8401a"/></pattern></defs></svg>"""


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>\n"

    return f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"


def _bar(bar: Bar, schedule: Schedule, machine: str, low: float, span: float) -> str:
    def x(time: float) -> str:
        return f"{100 * (min(max(time, low), low + span) - low) / span:.4f}%"

    def box(start: float, end: float, top: int, height: int) -> str:
        width = max(100 * (end - start) / span, 0.002)
        return f'x="{x(start)}" y="{bar.lane * LANE + top}" width="{width:.4f}%" height="{height}"'

    calendar, floor = schedule.calendar, bar.lane * LANE + LANE - 5
    details = [
        f"{bar.job}, operation {bar.step}, on {machine}",
        f"{when(bar.start, calendar)} to {when(bar.end, calendar)}",
    ]
    parts = []
    if bar.setup:
        details.append(f"after a setup of {figure(bar.setup)}")
        parts.append(f'<rect class="setup" {box(bar.start - bar.setup, bar.start, 11, 12)}/>')
    parts.append(f'<rect class="bar {bar.status.replace(" ", "-")}" {box(bar.start, bar.end, 4, 26)}/>')
    if bar.due:
        details.append(f"due {due_text(bar.due, calendar)}")
        nearest = min(max(bar.end, bar.due.opens), bar.due.closes)
        parts.append(f'<line class="miss" x1="{x(bar.end)}" x2="{x(nearest)}" y1="{floor}" y2="{floor}"/>')
        if low <= bar.due.closes <= low + span:
            mark = x(bar.due.closes)
            parts.append(f'<line class="due" x1="{mark}" x2="{mark}" y1="{floor - 4}" y2="{floor + 3}"/>')
    parts.append(
        f'<svg {box(bar.start, bar.end, 4, 26)}><text class="label" x="3" y="17">{escape(bar.job)}</text></svg>'
    )
    return f"<g><title>{escape(chr(10).join([*details, bar.status]))}</title>{''.join(parts)}</g>\n"


def _gantt(schedule: Schedule) -> str:
    machines, found = bars(schedule)
    low = min([0, *(bar.start - bar.setup for bar in found)])
    high = max([low + 1e-9, *(bar.end for bar in found)])
    span = 1.02 * (min(2 * high, max([high, *(bar.due.closes for bar in found if bar.due)])) - low) or 1
    lengths = sorted(bar.end - bar.start for bar in found if bar.end > bar.start) or [span]
    wide = int(min(MAX_PIXELS, BAR_PIXELS * span / lengths[len(lengths) // 2]))
    height = len(machines) * LANE
    parts = [
        f'<rect class="lane" x="0" y="{lane * LANE + 4}" width="100%" height="26"/>' for lane in range(len(machines))
    ]
    for scale, most in (("overview", 7), ("detail", wide // 170))[: 1 + (wide > SCREEN)]:
        for time, label in time_ticks(low, low + 0.95 * span, schedule.calendar, most):
            x = f"{100 * (time - low) / span:.4f}%"
            grid = f'<line class="grid" x1="{x}" x2="{x}" y2="{height + 4}"/>'
            parts.append(f'<g class="{scale}">{grid}<text x="{x}" y="{height + 16}">{label}</text></g>')
    parts += [_bar(bar, schedule, machines[bar.lane], low, span) for bar in found]
    swatches = {"bar on-time": "on time", "bar early": "early", "bar late": "late", "setup": "setup", "lane": "idle"}
    key = "".join(
        f'<span class="key"><svg width="26" height="14"><rect class="{kind}" width="26" height="14"/></svg>'
        f" {name}</span>"
        for kind, name in swatches.items()
    )
    key += (
        '<span class="key"><svg width="6" height="14"><line class="due" x1="3" x2="3" y1="3" y2="11"/></svg> due</span>'
    )
    zoom = '<input type="checkbox" id="detail" checked><label for="detail">zoom in</label>' if wide > SCREEN else ""
    names = "".join(f"<div>{escape(name)}</div>" for name in machines)
    size = f'style="--wide:{wide}px" height="{height + 24}"'
    chart = f'<svg class="gantt" {size} role="img" aria-label="Gantt chart">{"".join(parts)}</svg>'
    return f'{key}{zoom}<div class="chart"><div class="names">{names}</div><div class="scroll">{chart}</div></div>'


def _progress(history: Sequence[Any]) -> str:
    points = [(step.seconds, step.cost) for step in history if math.isfinite(step.cost)]
    if not points:
        return ""
    last, (first_cost, best) = max(points[-1][0], 1e-3), (points[0][1], points[-1][1])
    steps = [
        (80 + 380 * seconds / last, 120 - 110 * (cost - best) / (first_cost - best or 1)) for seconds, cost in points
    ]
    path = f"M80 {steps[0][1]:.1f}" + "".join(f"H{x:.1f}V{y:.1f}" for x, y in steps) + "H480"
    labels = [(74, 124, "end", f"{best:.6g}"), (80, 142, "start", "0 s"), (460, 142, "middle", f"{last:.2g} s")]
    labels += [(74, 14, "end", f"{first_cost:.6g}")] * (first_cost > best)
    text = "".join(f'<text x="{x}" y="{y}" text-anchor="{anchor}">{label}</text>' for x, y, anchor, label in labels)
    chart = f'<path class="grid" fill="none" d="M80 6V128H480"/><path class="progress" d="{path}"/>{text}'
    return f'<div><h2>Progress of the search</h2><svg width="490" height="150">{chart}</svg></div>'


def page(schedule: Schedule, history: Sequence[Any]) -> str:
    calendar, outcomes = schedule.calendar, job_outcomes(schedule)
    headline = f"Schedule: cost {figure(schedule.cost)}" if schedule.feasible else "Schedule: breaks hard rules"
    broken = "".join(f'<p class="broken">{escape(violation)}</p>' for violation in schedule.violations[:100])
    late, unit = sum(each.late_by > 0 for each in outcomes), f" ({calendar.unit})" if calendar else ""
    jobs = _table(
        ("Job", "Start", "End", "Due", f"Early by{unit}", f"Late by{unit}", "Cost of due dates"),
        (
            (
                each.job,
                when(each.start, calendar),
                when(each.end, calendar),
                due_text(each.due, calendar),
                *(figure(value) if value else "" for value in (each.early_by, each.late_by, each.cost)),
            )
            for each in sorted(outcomes, key=lambda each: each.start)
        ),
    )
    parts = _table(("Part", "Cost"), ((name, figure(cost)) for name, cost in schedule.breakdown.items()))
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{headline}</title><style>{files(__package__).joinpath("page.css").read_text()}</style></head><body>{PATTERNS}
<h1>{headline}</h1><p>{late} of {len(outcomes)} jobs are late. The last ends at {when(schedule.makespan, calendar)}.</p>
{broken}{_gantt(schedule)}<div class="columns"><div><h2>Cost parts</h2>{parts}</div>{_progress(history)}</div>
<h2>Jobs</h2>{jobs}</body></html>
"""
