"""Charts, with matplotlib. Each function draws on the given `ax`, or on a new figure, and returns the axes."""

import math
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from gpujit.errors import InputError
from gpujit.model import Calendar
from gpujit.replanning import Plan, as_schedule
from gpujit.reports.pictures import fonts_for
from gpujit.text.words import figure
from gpujit.views.axis import Axis
from gpujit.views.outcomes import Bar, bars
from gpujit.views.ticks import time_ticks
from gpujit.views.usage import stocks, usages

try:
    from matplotlib.axes import Axes
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure
except ImportError:
    raise InputError("Charts need matplotlib. Install gpujit's plot extra, or write .html instead.") from None

if TYPE_CHECKING:
    from gpujit.front import Front
    from gpujit.solver import Result

__all__ = ["front", "gantt", "progress"]

STYLES = {
    "closed": ("#d5d9de", None),
    "on time": ("#bcdcc3", None),
    "early": ("#b9d7f3", "..."),
    "late": ("#f7c4ae", "////"),
    "setup": ("#67737f", None),
    "there": ("#f1f3f5", None),
    "in use": ("#7ea1c4", None),
    "in stock": ("#d9c58f", None),
}
LINE = "#20639b"


def _axes(ax: Axes | None, width: float, height: float) -> Axes:
    return ax or Figure((width, height), layout="constrained").subplots()


def _label_times(ax: Any, calendar: Calendar | None) -> None:
    low, high = ax.get_xlim()
    if calendar and (ticks := time_ticks(low, high, calendar, 8)):
        ax.set_xticks(*zip(*ticks, strict=True))


def _printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in name[:30])


def _box(start: float, end: float, lane: float, half: float) -> list[tuple[float, float]]:
    return [(start, lane - half), (end, lane - half), (end, lane + half), (start, lane + half)]


def _middle(bar: Bar) -> float:
    return bar.lane + 0.3 * ((2 * bar.tier + 1) / bar.tiers - 1)


def gantt(schedule: Plan, ax: Axes | None = None) -> Axes:
    """Draw a schedule or a result, machine by machine.

    Early bars are dotted, late ones striped, and closed time is grey.
    """
    schedule = as_schedule(schedule)
    machines, found = bars(schedule)
    width, axis = min(30, max(11, len(found) / max(1, len(machines)) / 4)), Axis(schedule, machines, found)
    resources, materials = usages(schedule, axis.low, axis.high), stocks(schedule, axis.low, axis.high)
    lanes = [*machines, *(each.label for each in resources), *(each.label for each in materials)]
    ax = _axes(ax, width, min(40, 1.6 + 0.45 * len(lanes)))
    boxes: dict[str, list[Any]] = {status: [] for status in STYLES}
    boxes["closed"] = [_box(*span, lane, 0.5) for lane, spans in enumerate(axis.closed) for span in spans]
    for bar in found:
        boxes[bar.status] += [_box(*piece, _middle(bar), 0.3 / bar.tiers) for piece in bar.pieces]
        boxes["setup"] += [_box(bar.setup_start, bar.start, bar.lane, 0.14)] * bool(bar.setup)
    for lane, each in enumerate(resources, len(machines)):
        boxes["there"] += [_box(*span, lane, 0.3) for span in each.there]
        boxes["in use"] += [
            _box(a, b, lane + 0.3 * (1 - n / each.units), 0.3 * n / each.units) for a, b, n in each.used
        ]
    for lane, (_, most, levels) in enumerate(materials, len(machines) + len(resources)):
        boxes["in stock"] += [_box(a, b, lane + 0.3 * (1 - level / most), 0.3 * level / most) for a, b, level in levels]
    for kind, (colour, hatch) in STYLES.items():
        if boxes[kind]:
            style: dict[str, Any] = {"facecolor": colour, "hatch": hatch, "edgecolor": "#55626f"}
            ax.add_collection(PolyCollection(boxes[kind], label=kind, linewidth=0.5 * (kind != "closed"), **style))
    if pauses := [(bar.lane, a[1], b[0]) for bar in found for a, b in pairwise(bar.pieces)]:
        rows, begins, ends = zip(*pauses, strict=True)
        ax.hlines(rows, begins, ends, colors="#33414f", linestyles="dotted", linewidth=1)
    if dues := [
        (bar.due.closes, bar.lane + 0.4) for bar in found if bar.due and axis.low <= bar.due.closes <= axis.high
    ]:
        times, heights = zip(*dues, strict=True)
        ax.scatter(times, heights, marker="^", s=16, color="#1c2733", label="due")
    if axis.now is not None:
        ax.axvline(axis.now, color="#c2185b", label="now")
    text: dict[str, Any] = {"parse_math": False, "fontfamily": fonts_for([*lanes, *(bar.job for bar in found)])}
    for bar in found:
        name, (left, right) = _printable(bar.job), axis.place(max(bar.pieces, key=lambda piece: piece[1] - piece[0]))
        letters = sum(1 + (letter > "\u2e7f") for letter in name)
        if (right - left) * ax.figure.bbox.width / ax.figure.dpi > 0.075 * letters + 0.08 and bar.tiers < 3:
            box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.8}
            ax.text(
                axis.time((left + right) / 2), _middle(bar), name, ha="center", va="center", size=8, bbox=box, **text
            )
    ax.set_yticks(range(len(lanes)), map(_printable, lanes), **text)
    if axis.is_squeezed:
        ax.set_xscale("function", functions=(axis.place, axis.time))
    if schedule.calendar or axis.is_squeezed:
        ax.set_xticks(*zip(*(axis.ticks(7) or [(axis.low, "")]), strict=True))
    ax.set(xlim=(axis.low, axis.high), ylim=(len(lanes) - 0.4, -0.5), xlabel=None if schedule.calendar else "time")
    ax.set_title(f"Cost {figure(schedule.cost)}" if schedule.feasible else "Breaks hard rules", loc="left")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=9, frameon=False, fontsize=9, borderaxespad=0)
    return ax


def front(front: "Front", ax: Axes | None = None) -> Axes:
    """Draw a cost-makespan front. A dotted line spans a gap, in which waiting longer saves nothing."""
    ax = _axes(ax, 7, 4.2)
    solid: list[tuple[float, float]] = []
    dotted: list[tuple[float, float]] = []
    for segment in front.segments:
        ends = list(zip(segment.makespan, segment.cost, strict=True))
        solid += [*ends, (math.nan, math.nan)]
        dotted += [(ends[0][0], dotted[-1][1]), *ends] if dotted else ends
    if solid:
        ax.plot(*zip(*dotted, strict=True), ":", color="#8894a0", linewidth=1)
        ax.plot(*zip(*solid, strict=True), color=LINE, linewidth=2, marker="o", markersize=2.5)
    ax.set(xlabel="makespan", ylabel="cost", title="What finishing earlier costs")
    ax.grid(color="#e6eaee")
    _label_times(ax, front.instance.calendar if front.instance else None)
    return ax


def progress(result: "Result", ax: Axes | None = None) -> Axes:
    """Draw a result's best cost over time."""
    ax = _axes(ax, 7, 4.2)
    seconds, _, costs = zip(*result.history, (result.seconds, 0, result.cost), strict=True)
    ax.step(seconds, costs, where="post", color=LINE)
    ax.set(xlabel="seconds", ylabel="best cost")
    return ax
