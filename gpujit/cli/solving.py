"""The options of `gpujit solve` that `gpujit bench` takes too."""

import re
from typing import Any

import click

from gpujit.cli.options import combined, search
from gpujit.errors import InputError, show

METHODS = (
    "auto, vnd, tabu, population, shifting-bottleneck, greedy-insert, edd, spt, slack, atcs, adjacent-interchange or "
    "pairwise-interchange."
)
solving = combined(
    search,
    click.option("--max-evaluations", type=click.IntRange(0), help="Stop once so many moves have been priced."),
    click.option("--target", type=float, metavar="COST", help="Stop at this cost or a lower one."),
    click.option(
        "--improvement",
        type=click.Choice(["first", "best"]),
        help="The form of an interchange method.  [default: first]",
    ),
    click.option(
        "--beta", metavar="WIDTHS", help="shifting-bottleneck: the tree's width at each level.  [default: 3,3,2,1]"
    ),
    click.option("--neighborhoods", metavar="KINDS", help="vnd and tabu: their kinds of move, such as shift,reassign."),
    click.option("--limit", type=click.IntRange(1), help="vnd and tabu: how many places a move may go."),
    click.option("--tenure", type=click.IntRange(0), help="tabu: for how many moves one may not be undone."),
    click.option(
        "--sample", type=click.IntRange(1), help="tabu: price the moves of only so many operations in a step."
    ),
    click.option(
        "--walks", type=click.IntRange(1), help="vnd and tabu: run so many searches side by side, to fill a GPU."
    ),
    click.option("--initial", metavar="SCHEDULE", help="Start from this schedule."),
    click.option(
        "--now", metavar="TIME", help="Keep what --initial has started by then, and start nothing else earlier."
    ),
    click.option(
        "--stability",
        metavar="W|auto",
        help="The cost per unit that an operation moves from --initial.  [default: auto with --now, and else 0]",
    ),
    click.option("--gap", type=float, help="Stop once proven within this share of the optimum, such as 0.01."),
)


def _beta(text: str | None) -> list[int] | None:
    if text is not None and not re.fullmatch(r"\s*\d{1,9}(\s*,\s*\d{1,9})*\s*", text):
        raise InputError(f"--beta is {show(text)}. It must be widths with commas between them, such as 3,3,2,1.")
    return None if text is None else [int(width) for width in text.split(",")]


def _stability(text: str | None, initial: str | None, now: str | None) -> float | str:
    if text is None:
        return "auto" if initial and now is not None else 0
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise InputError(f'--stability is {show(text)}. It must be a number, or "auto".') from None


def parsed(keywords: dict[str, Any]) -> dict[str, Any]:
    """Return the options as `solve` takes them. `initial` and `now` stay texts, which take an instance to read."""
    kinds = keywords["neighborhoods"]
    return keywords | {
        "beta": _beta(keywords["beta"]),
        "stability": _stability(keywords["stability"], keywords["initial"], keywords["now"]),
        "neighborhoods": None if kinds is None else [name.strip() for name in kinds.split(",")],
    }
