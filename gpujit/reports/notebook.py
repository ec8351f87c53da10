"""How things show themselves in a notebook: briefly, however large, with inline styles and every name escaped."""

from collections.abc import Iterator
from html import escape
from itertools import groupby
from typing import TYPE_CHECKING, Any

from gpujit.instance import Instance, plant_of
from gpujit.reports.axis import Axis
from gpujit.reports.outcomes import Bar, bars, due_text, figure, gap_text, job_outcomes, lateness_text, when
from gpujit.reports.page import table
from gpujit.schedule import Schedule

if TYPE_CHECKING:
    from gpujit.front import Front

ROWS, LANES, BARS, LETTERS = 8, 30, 400, 40
LEFT, WIDTH = 110, 700  # pixels
COLOURS = {"on time": "#8fc79c", "early": "#8db9e8", "late": "#ee9470"}


def _short(text: str) -> str:
    return text if len(text) <= LETTERS else text[: LETTERS - 1] + "\u2026"


def _line(text: str) -> str:
    return f"<p>{escape(text[:600])}</p>"


def _picture(height: int, shapes: str) -> str:
    frame = f'viewBox="0 0 {LEFT + WIDTH + 10} {height}" width="{LEFT + WIDTH + 10}"'
    return f'<svg {frame} style="max-width:100%;background:#fff;fill:#1c2733;font:11px sans-serif">{shapes}</svg>'


def instance_html(instance: Instance) -> str:
    def route(steps: Any) -> str:
        names = (step.machine if isinstance(step.machine, str) else "|".join(step.machine) for step in steps[:ROWS])
        return " \u2192 ".join(map(_short, names)) + " \u2026" * (len(steps) > ROWS)

    calendar, more = instance.calendar, len(instance.jobs) - ROWS
    rows = [
        (_short(j.name), route(j.operations), when(j.release, calendar), due_text(j.due, calendar))
        for j in instance.jobs[:ROWS]
    ]
    rows += [(f"and {more:,} more", "", "", "")] * (more > 0)
    return f"<div>{_line(repr(instance)[1:-1])}{table(('Job', 'Route', 'Release', 'Due'), rows)}</div>"


def _lane(own: list[Bar], axis: Axis, top: int, height: int, least: float) -> Iterator[str]:
    """Bars that begin within `least` pixels of another are drawn with it."""
    ends = LEFT + WIDTH * axis.place([[bar.start, bar.end] for bar in own])
    for _, group in groupby(zip(own, ends, strict=True), lambda pair: pair[1][0] // least):
        (bar, (left, right)), *others = group
        right = others[-1][1][1] if others else right
        box = f'x="{left:.0f}" y="{top}" width="{max(1, right - left):.0f}" height="{height}"'
        box += f' fill="{COLOURS[bar.status]}"'
        if least > 1:
            yield f"<rect {box}/>"
            continue
        times = f"{when(bar.start, axis.calendar)} to {when(bar.end, axis.calendar)}"
        yield f'<rect {box} stroke="#fff"><title>{escape(_short(bar.job))}: {times}, {bar.status}</title></rect>'
        if right - left > 7 * len(bar.job) + 4:
            yield f'<text x="{left + 3:.0f}" y="{top + height - 5}">{escape(bar.job)}</text>'


def _chart(schedule: Schedule) -> str:
    machines, found = bars(schedule)
    axis, shown = Axis(schedule, machines, found), machines[:LANES]
    step, least = 24 if len(shown) <= 12 else 14, 0.001 if len(found) <= BARS else WIDTH * len(shown) / BARS / 1.5
    shapes = [
        f'<text x="{LEFT - 6}" y="{step * (k + 1) - 8}" text-anchor="end">{escape(name[:16])}</text>'
        for k, name in enumerate(shown)
    ]
    for lane, own in groupby((bar for bar in found if bar.lane < LANES), lambda bar: bar.lane):
        shapes += _lane(list(own), axis, step * lane, step - 4, least)
    for time, label in axis.ticks(5):
        shapes.append(f'<text x="{LEFT + WIDTH * axis.place(time):.0f}" y="{step * len(shown) + 12}">|{label}</text>')
    key = " ".join(f'<span style="color:{colour}">\u25a0</span> {status}' for status, colour in COLOURS.items())
    more = f"; the first {LANES} of {len(machines)} machines" * (len(machines) > LANES)
    return f"{_picture(step * len(shown) + 18, ''.join(shapes))}<p>{key}{more}</p>"


def schedule_html(schedule: Schedule, result: Any = None) -> str:
    text = (
        f"Cost {figure(schedule.cost)}."
        if schedule.feasible
        else f"Breaks hard rules: {'; '.join(schedule.violations[:2])}."
    )
    text += f" The last ends at {when(schedule.makespan, schedule.calendar)}."
    text += (
        f" Method {result.method}, {result.seconds:.2f} s: {result.stop_reason}. {gap_text(result)}" if result else ""
    )
    if schedule.instance is None or not any(
        step[:2] in plant_of(schedule.instance).number for step in schedule.operations
    ):
        rows = [
            (_short(s.job), str(s.index), _short(s.machine or ""), when(s.start, schedule.calendar))
            for s in schedule.operations[:ROWS]
        ]
        heading = _line(f"{len(schedule.operations):,} operations. {text}")
        return f"<div>{heading}{table(('Job', 'Index', 'Machine', 'Start'), rows)}</div>"
    lateness = lateness_text(job_outcomes(schedule), schedule.calendar)
    return f"<div>{_line(lateness)}{_line(text)}{_chart(schedule)}</div>"


def front_html(front: "Front") -> str:
    if not front.segments:
        return f"<div>{_line('An empty front: no schedule keeps the hard rules.')}</div>"
    calendar = front.instance.calendar if front.instance else None
    corners = [point for segment in front.segments for point in zip(segment.makespan, segment.cost, strict=True)]
    (first, most), (last, least) = corners[0], corners[-1]
    across, down = WIDTH / (last - first or 1), 160 / (most - least or 1)
    pixels = dict.fromkeys(f"{LEFT + across * (x - first):.0f},{170 - down * (y - least):.0f}" for x, y in corners)
    shapes = (
        f'<polyline points="{" ".join([*pixels, [*pixels][-1]])}" fill="none" stroke="#2b6cb0" stroke-width="2"'
        ' stroke-linecap="round"/>'
        f'<text x="{LEFT - 6}" y="14" text-anchor="end">{figure(most)}</text>'
        f'<text x="{LEFT - 6}" y="174" text-anchor="end">{figure(least)}</text>'
        f'<text x="{LEFT}" y="190">{when(first, calendar)}</text>'
        f'<text x="{LEFT + WIDTH}" y="190" text-anchor="end">{when(last, calendar)}</text>'
    )
    heading = f"The least cost by makespan: {len(front.segments):,} segments, {len(front.sequences):,} sequences."
    return f"<div>{_line(heading)}{_picture(196, shapes)}</div>"
