"""How things show themselves in a notebook: briefly, however large, with inline styles and every name escaped."""

from collections.abc import Iterator, Sequence
from html import escape
from itertools import groupby
from typing import Any

from gpujit.instance import plant_of
from gpujit.model import Calendar
from gpujit.text.markup import ROWS, paragraph, short, table
from gpujit.text.words import figure, when
from gpujit.timetable import Timetable
from gpujit.views.axis import Axis
from gpujit.views.outcomes import Bar, bars, declined_text, gap_text, job_outcomes, lateness_text

LANES, BARS = 30, 400
LEFT, WIDTH = 110, 700  # pixels
COLOURS = {"on time": "#8fc79c", "early": "#8db9e8", "late": "#ee9470"}


def _picture(height: int, shapes: str) -> str:
    frame = f'viewBox="0 0 {LEFT + WIDTH + 10} {height}" width="{LEFT + WIDTH + 10}"'
    return f'<svg {frame} style="max-width:100%;background:#fff;fill:#1c2733;font:11px sans-serif">{shapes}</svg>'


def _lane(own: list[Bar], axis: Axis, top: int, height: int, least: float) -> Iterator[str]:
    """Draw one machine's bars. Bars that begin within `least` pixels of another are drawn with it."""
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
        yield f'<rect {box} stroke="#fff"><title>{escape(short(bar.job))}: {times}, {bar.status}</title></rect>'
        if right - left > 7 * len(bar.job) + 4:
            yield f'<text x="{left + 3:.0f}" y="{top + height - 5}">{escape(bar.job)}</text>'


def _chart(schedule: Timetable) -> str:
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


def schedule_html(schedule: Timetable, result: Any = None) -> str:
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
            (short(s.job), str(s.index), short(s.machine or ""), when(s.start, schedule.calendar))
            for s in schedule.operations[:ROWS]
        ]
        heading = paragraph(f"{len(schedule.operations):,} operations. {text}")
        return f"<div>{heading}{table(('Job', 'Index', 'Machine', 'Start'), rows)}</div>"
    lateness = f"{lateness_text(job_outcomes(schedule), schedule.instance)} {declined_text(schedule)}".strip()
    return f"<div>{paragraph(lateness)}{paragraph(text)}{_chart(schedule)}</div>"


def front_html(segments: Sequence[Any], calendar: Calendar | None) -> str:
    if not segments:
        return f"<div>{paragraph('An empty front: no schedule keeps the hard rules.')}</div>"
    corners = [point for segment in segments for point in zip(segment.makespan, segment.cost, strict=True)]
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
    sequences = {segment.sequence for segment in segments}
    heading = f"The least cost by makespan: {len(segments):,} segments, {len(sequences):,} sequences."
    return f"<div>{paragraph(heading)}{_picture(196, shapes)}</div>"
