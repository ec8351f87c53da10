"""Charts, with matplotlib. Each function draws on the given `ax`, or on a new figure, and returns the axes."""

import math
from typing import Any

from gpujit.errors import InputError
from gpujit.model import Calendar
from gpujit.replanning import as_schedule
from gpujit.reports.outcomes import bars, figure
from gpujit.reports.ticks import time_ticks

try:
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure
except ImportError:
    raise InputError("Charts need matplotlib. Install gpujit's plot extra, or write .html instead.") from None

__all__ = ["front", "gantt", "progress"]

STYLES = {
    "on time": ("#bcdcc3", None),
    "early": ("#b9d7f3", "..."),
    "late": ("#f7c4ae", "////"),
    "setup": ("#67737f", None),
}
LINE = "#20639b"


def _axes(ax: Any, width: float, height: float) -> Any:
    return ax or Figure((width, height), layout="constrained").subplots()


def _label_times(ax: Any, calendar: Calendar | None) -> None:
    low, high = ax.get_xlim()
    if calendar and (ticks := time_ticks(low, high, calendar, 8)):
        ax.set_xticks(*zip(*ticks, strict=True))


def _printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in name[:30])


def gantt(schedule: Any, ax: Any = None) -> Any:
    """A schedule or a result, machine by machine. Early bars are dotted, late ones striped, and gaps are idle time."""
    schedule = as_schedule(schedule)
    machines, found = bars(schedule)
    width = min(30, max(11, len(found) / max(1, len(machines)) / 4))
    ax = _axes(ax, width, min(40, 1.6 + 0.45 * len(machines)))
    boxes: dict[str, list[Any]] = {status: [] for status in STYLES}
    for bar in found:
        for kind, start, end, half in (
            (bar.status, bar.start, bar.end, 0.3),
            ("setup", bar.start - bar.setup, bar.start, 0.14),
        ):
            if kind != "setup" or bar.setup:
                boxes[kind].append(
                    [(start, bar.lane - half), (end, bar.lane - half), (end, bar.lane + half), (start, bar.lane + half)]
                )
    for kind, (colour, hatch) in STYLES.items():
        if boxes[kind]:
            style: dict[str, Any] = {"facecolor": colour, "hatch": hatch, "edgecolor": "#55626f", "linewidth": 0.5}
            ax.add_collection(PolyCollection(boxes[kind], label=kind, **style))
    if dues := [(bar.due.closes, bar.lane + 0.4) for bar in found if bar.due]:
        ax.scatter(*zip(*dues, strict=True), marker="^", s=16, color="#1c2733", label="due")
    end = max([bar.end for bar in found] + [0]) or 1
    high = 1.02 * min(2 * end, max([end] + [time for time, _ in dues]))
    for bar in found:
        if (bar.end - bar.start) / high * ax.figure.get_figwidth() > 0.075 * len(name := _printable(bar.job)) + 0.08:
            box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.8}
            ax.text(
                (bar.start + bar.end) / 2, bar.lane, name, ha="center", va="center", size=8, parse_math=False, bbox=box
            )
    ax.set_yticks(range(len(machines)), map(_printable, machines), parse_math=False)
    title = f"Cost {figure(schedule.cost)}" if schedule.feasible else "Breaks hard rules"
    ax.set(xlim=(0, high), ylim=(len(machines) - 0.4, -0.5), xlabel=None if schedule.calendar else "time")
    ax.set_title(title, loc="left")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, fontsize=9, borderaxespad=0)
    _label_times(ax, schedule.calendar)
    return ax


def front(front: Any, ax: Any = None) -> Any:
    """A cost-makespan front. A dotted line spans a gap, in which waiting longer saves nothing."""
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
    _label_times(ax, front.instance and front.instance.calendar)
    return ax


def progress(result: Any, ax: Any = None) -> Any:
    """A result's best cost over time."""
    ax = _axes(ax, 7, 4.2)
    seconds, _, costs = zip(*result.history, (result.seconds, 0, result.cost), strict=True)
    ax.step(seconds, costs, where="post", color=LINE)
    ax.set(xlabel="seconds", ylabel="best cost")
    return ax
