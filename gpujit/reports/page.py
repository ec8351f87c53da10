"""A schedule as one self-contained web page. Every name is escaped, and its one script only finds and zooms."""

import math
from collections.abc import Iterator, Sequence
from html import escape
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from typing import Any

from gpujit.instance import Instance
from gpujit.reports.reasons import reason_rows
from gpujit.reports.work_lists import Period, all_work_lists, order_rows, step_name
from gpujit.schedule import Schedule
from gpujit.text.markup import table
from gpujit.text.words import briefly, cell_text, due_text, figure, to_the_minute, when
from gpujit.views.axis import Axis
from gpujit.views.outcomes import (
    Bar,
    bars,
    declined_rows,
    declined_text,
    gap_text,
    instance_of,
    job_outcomes,
    lateness_text,
    resources_by_step,
)
from gpujit.views.usage import Stock, Usage, stocks, usages

LANE = 40  # pixels, as in page.css
BAR_PIXELS = 40  # that the zoomed chart gives a typical operation
SCREEN = 1200
MAX_PIXELS = 200_000
HUE_STEP = 137  # degrees, so that jobs which follow each other differ most
PATTERNS = """<svg width="0" height="0" style="position:absolute"><defs>
<pattern id="early" width="6" height="6" patternUnits="userSpaceOnUse">
<circle cx="3" cy="3" r="1" fill="#20639b"/></pattern>
<pattern id="late" width="6" height="6" patternUnits="userSpaceOnUse" patternTransform="rotate(45)">
<rect width="1.6" height="6" fill="#b8401a"/></pattern></defs></svg>"""


def _x(axis: Axis, time: float) -> str:
    return f"{100 * axis.place(time):.4f}%"


def _box(axis: Axis, start: float, end: float, top: float, height: float) -> str:
    left, right = axis.place([start, end])
    return f'x="{100 * left:.4f}%" y="{top:.7g}" width="{max(100 * (right - left), 0.002):.4f}%" height="{height:.3g}"'


def _line(kind: str, axis: Axis, begin: tuple[float, int], end: tuple[float, int]) -> str:
    return f'<line class="{kind}" x1="{_x(axis, begin[0])}" y1="{begin[1]}" x2="{_x(axis, end[0])}" y2="{end[1]}"/>'


def _bar(bar: Bar, machine: str, axis: Axis, instance: Instance, resources: list[str]) -> str:
    calendar, top, height = axis.calendar, bar.lane * LANE, 26 / bar.tiers
    tier = top + 4 + bar.tier * height, height
    details = [
        f"{bar.job}, step {step_name(instance, bar.job, bar.step)}, on {machine}",
        f"{when(bar.start, calendar)} to {when(bar.end, calendar)}",
    ]
    details += [f"with {', '.join(resources)}"] * bool(resources)
    parts, floor = [], top + LANE - 5
    if bar.setup:
        details.append(f"after a setup of {figure(bar.setup)}")
        parts.append(f'<rect class="setup" {_box(axis, bar.setup_start, bar.start, top + 11, 12)}/>')
    if len(bar.pieces) > 1:
        details.append("pauses while the machine is closed or unattended")
        parts.append(_line("pause", axis, (bar.start, top + 17), (bar.end, top + 17)))
    for box in (_box(axis, *piece, *tier) for piece in bar.pieces):
        parts += [f'<rect class="tint" {box}/>'] * (bar.status != "on time")
        parts.append(f'<rect class="bar {bar.status.replace(" ", "-")}" {box}/>')
    if bar.due:
        details.append(f"due {due_text(bar.due, calendar)}")
        parts.append(_line("miss", axis, (bar.end, floor), (min(max(bar.end, bar.due.opens), bar.due.closes), floor)))
        if axis.low <= bar.due.closes <= axis.high:
            parts.append(_line("due", axis, (bar.due.closes, floor - 4), (bar.due.closes, floor + 3)))
    label = escape(bar.job)
    longest = max(bar.pieces, key=lambda piece: piece[1] - piece[0])
    parts.append(
        f'<svg {_box(axis, *longest, *tier)}><text class="label" x="3" y="{height / 2 + 4:.0f}">{label}</text></svg>'
        * (bar.tiers < 3)
    )
    return f"<g><title>{escape(chr(10).join([*details, bar.status]))}</title>{''.join(parts)}</g>\n"


def _jobs(machines: list[str], found: list[Bar], axis: Axis, schedule: Schedule) -> Iterator[str]:
    """Yield each job's bars as a group, with the way from one to the next, so that a style can pick out all of them."""
    jobs, instance, resources = dict[str, list[Bar]](), instance_of(schedule), resources_by_step(schedule)
    for bar in found:
        jobs.setdefault(bar.job, []).append(bar)
    for number, route in enumerate(jobs.values()):
        route.sort(key=lambda bar: bar.step)
        steps = pairwise(route)
        ways = (_line("way", axis, (a.end, a.lane * LANE + 17), (b.start, b.lane * LANE + 17)) for a, b in steps)
        shapes = "".join(
            [
                *ways,
                *(
                    _bar(bar, machines[bar.lane], axis, instance, resources.get((bar.job, bar.step), []))
                    for bar in route
                ),
            ]
        )
        hue = f'style="--hue:{number * HUE_STEP % 360}"'
        yield f'<g class="job" tabindex="0" {hue} data-job="{escape(route[0].job)}">{shapes}</g>'


def _usage(usage: Usage, top: int, axis: Axis) -> str:
    """Draw how much of a resource is in use. The lane's height is the resource's count."""
    parts = [f'<rect class="closed" x="0" y="{top + 4}" width="100%" height="26"/>']
    parts += [f'<rect class="lane" {_box(axis, *span, top + 4, 26)}/>' for span in usage.there]
    for begin, end, units in usage.used:
        box, title = (
            _box(axis, begin, end, top + 30 - 26 * units / usage.units, 26 * units / usage.units),
            f"{units} of {usage.units}",
        )
        parts.append(
            f'<rect class="{"full" if units == usage.units else "used"}" {box}><title>{title} in use</title></rect>'
        )
    return "".join(parts)


def _stock(stock: Stock, top: int, axis: Axis) -> str:
    """Draw a material's stock over time. The lane's height is the most that there ever is."""
    heights = ((begin, end, level, 26 * level / stock.most) for begin, end, level in stock.levels)
    return f'<rect class="lane" x="0" y="{top + 4}" width="100%" height="26"/>' + "".join(
        f'<rect class="used" {_box(axis, begin, end, top + 30 - height, height)}>'
        f"<title>{figure(level)} in stock</title></rect>"
        for begin, end, level, height in heights
    )


def _key(axis: Axis) -> str:
    swatches = {"bar on-time": "on time", "bar early": "early", "bar late": "late", "setup": "setup", "lane": "idle"}
    swatches |= {"closed": "closed"} if any(axis.closed) else {}
    marks = {name: f'<rect class="{kind}" width="26" height="14"/>' for kind, name in swatches.items()}
    marks |= {
        name: f'<line class="{name}" x1="20" x2="20" y1="2" y2="12"/>'
        for name in ["due"] + ["now"] * (axis.now is not None)
    }
    return "".join(
        f'<span class="key"><svg width="26" height="14">{mark}</svg> {name}</span>' for name, mark in marks.items()
    )


def _gantt(schedule: Schedule) -> str:
    machines, found = bars(schedule)
    axis = Axis(schedule, machines, found)
    resources, materials = usages(schedule, axis.low, axis.high), stocks(schedule, axis.low, axis.high)
    titles = [*machines, *(each.label for each in resources), *(each.label for each in materials)]
    height = len(titles) * LANE
    lengths = sorted(axis.place(bar.end) - axis.place(bar.start) for bar in found if bar.end > bar.start) or [1]
    wide = int(min(MAX_PIXELS, BAR_PIXELS / max(lengths[len(lengths) // 2], 1e-9)))
    widths = [SCREEN, max(wide, 3 * SCREEN), min(4 * MAX_PIXELS, 4 * max(wide, 3 * SCREEN))]
    parts, labels = [], []
    for lane, closures in enumerate(axis.closed):
        parts.append(f'<rect class="lane" x="0" y="{lane * LANE + 4}" width="100%" height="26"/>')
        parts += [f'<rect class="closed" {_box(axis, *span, lane * LANE, LANE)}/>' for span in closures]
    parts += [_usage(each, lane * LANE, axis) for lane, each in enumerate(resources, len(machines))]
    parts += [_stock(each, lane * LANE, axis) for lane, each in enumerate(materials, len(machines) + len(resources))]
    for zoom, width in enumerate(widths):
        for time, label in axis.ticks(min(600, width // 170)):
            grid = _line("grid", axis, (time, 0), (time, height + 4))
            fits = (1 - axis.place(time)) * width > 7 * len(label)
            text = f'<text x="{_x(axis, time)}" y="14">{label}</text>' * bool(fits)
            parts.append(f'<g class="ticks{zoom}">{grid}</g>')
            labels.append(f'<g class="ticks{zoom}">{text}</g>')
    parts += _jobs(machines, found, axis, schedule)
    parts += [] if axis.now is None else [_line("now", axis, (axis.now, 0), (axis.now, height + 4))]
    zooms = "".join(
        f'<input type="radio" name="zoom" id="zoom{k}"{" checked" * (k == (wide > 2 * SCREEN))}>'
        f'<label for="zoom{k}">{name}</label>'
        for k, name in enumerate(("all", "closer", "closest"))
    )
    names = "".join(f"<div>{escape(name)}</div>" for name in titles)
    chart = f'<svg class="axis" height="20">{"".join(labels)}</svg>'
    chart += f'<svg class="gantt" height="{height + 4}" role="img" aria-label="Gantt chart">{"".join(parts)}</svg>'
    jobs = "".join(f'<option value="{escape(name)}">' for name in dict.fromkeys(bar.job for bar in found))
    finder = '<input id="find" type="search" list="jobs" placeholder="Find a job" aria-label="Find a job">'
    finder += f'<datalist id="jobs">{jobs}</datalist>'
    hint = '<p id="route" class="hint">Click a bar, or find a job, to follow its steps.</p>'
    lanes = f'<div class="chart scroll" style="--closer:{widths[1]}px;--closest:{widths[2]}px">'
    lanes += f'<div class="names">{names}</div><div class="times">{chart}</div></div>'
    return _key(axis) + zooms + finder + hint + lanes


def _records(rows: Sequence[dict[str, Any]]) -> str:
    keys = [key for key in (rows[0] if rows else ()) if any(row[key] is not None for row in rows)]
    return table(keys, ([cell_text(row[key]) for key in keys] for row in rows))


def _work_lists(schedule: Schedule, period: Period | None) -> str:
    lists = all_work_lists(schedule, lambda time: briefly(time, schedule.calendar), period)
    return "".join(f"<section><h3>{escape(name)}</h3>{_records(own)}</section>" for name, own in lists)


def _reasons(schedule: Schedule) -> str:
    rows = reason_rows(schedule, lambda time: briefly(time, schedule.calendar))
    titles = {"late": "Why jobs are late", "load": "Load", "load by week": "Load by week"}
    return "".join(
        f'<h2>{title}</h2><div class="{key.split()[0]}-table">{_records(rows[key])}</div>'
        for key, title in titles.items()
        if rows.get(key)
    )


def _progress(history: Sequence[Any]) -> str:
    points = [(step.seconds, step.cost) for step in history if math.isfinite(step.cost)]
    if not points:
        return ""
    last, (first_cost, best) = max(points[-1][0], 1e-3), (points[0][1], points[-1][1])
    steps = [
        (80 + 380 * seconds / last, 120 - 110 * (cost - best) / (first_cost - best or 1)) for seconds, cost in points
    ]
    path = f"M80 {steps[0][1]:.1f}" + "".join(f"H{x:.1f}V{y:.1f}" for x, y in steps) + "H480"
    labels = [(74, 124, "end", figure(best)), (80, 142, "start", "0 s"), (460, 142, "middle", f"{last:.2g} s")]
    labels += [(74, 14, "end", figure(first_cost))] * (first_cost > best)
    text = "".join(f'<text x="{x}" y="{y}" text-anchor="{anchor}">{label}</text>' for x, y, anchor, label in labels)
    chart = f'<path class="grid" fill="none" d="M80 6V128H480"/><path class="progress" d="{path}"/>{text}'
    return f'<div><h2>Progress of the search</h2><svg width="490" height="150">{chart}</svg></div>'


def page(schedule: Schedule, result: Any = None, period: Period | None = None) -> str:
    history, gap = (result.history, gap_text(result)) if result else ((), "")
    calendar, outcomes, instance = schedule.calendar, job_outcomes(schedule), instance_of(schedule)
    state = f"{sum(each.late_by > 0 for each in outcomes) or 'none'} of {len(outcomes)} jobs late"
    name = f"Plan for {Path(instance.source.partition(', sheet')[0]).name}" if instance.source else "Plan"
    headline = escape(f"{name}: {state if schedule.feasible else 'breaks hard rules'}")
    broken = "".join(f'<p class="broken">{escape(violation)}</p>' for violation in schedule.violations[:100])
    last = when(to_the_minute(schedule.makespan, calendar), calendar)
    late = escape(f"{lateness_text(outcomes, instance, 10)} {declined_text(schedule)}".strip())
    declined = f"<h2>Declined or sent out</h2>{_records(rows)}" if (rows := declined_rows(schedule)) else ""
    jobs = _records(order_rows(schedule, lambda time: when(time, calendar)))
    parts = table(
        ("Part", "Cost"),
        ((name, figure(cost)) for name, cost in (*schedule.breakdown.items(), ("in all", schedule.cost))),
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{headline}</title><style>{files(__package__).joinpath("page.css").read_text()}</style></head><body>{PATTERNS}
<h1>{headline}</h1><p><b>{late}</b> The last ends at {last}. {gap}</p>{broken}
{_gantt(schedule)}{declined}{_reasons(schedule)}
<div class="columns"><div><h2>Cost parts</h2>{parts}</div>{_progress(history)}</div>
<h2>Jobs</h2>{jobs}<div class="lists"><h2>Work lists</h2>{_work_lists(schedule, period)}</div>
<script>{files(__package__).joinpath("page.js").read_text()}</script></body></html>
"""
