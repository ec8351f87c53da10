"""Options that several commands share."""

import functools
import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import click

from gpujit.cli.runtime import say
from gpujit.errors import InputError, show
from gpujit.files.questions import with_answer
from gpujit.files.reading import FORMATS, read_schedule, read_with_account
from gpujit.files.shop_options import SHARING_OPTIONS
from gpujit.files.tables.cells import parse_moment
from gpujit.files.writing import check_output
from gpujit.instance import Instance
from gpujit.model.fields import Fields
from gpujit.schedule import Schedule

Command = Callable[..., Any]


def combined(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(lambda inner, decorate: decorate(inner), reversed(decorators), command)


as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON, and nothing else.")
work_list = click.option("--work-list", is_flag=True, help="Also print what each machine does, in order.")
days = click.option("--days", metavar="N|PERIOD", help="Limit the work lists to so many days, or to FROM..TO.")
output = click.option(
    "--output", "-o", "outputs", multiple=True, metavar="OUT", help="Write a file, by its extension. Repeatable."
)
hardware = combined(
    click.option(
        "--backend", type=click.Choice(["auto", "cpu", "cuda"]), default="auto", help="Where neighbourhoods are costed."
    ),
    click.option("--threads", type=click.IntRange(1), help="CPU threads.  [default: all cores]"),
)
search = combined(
    click.option(
        "--time-limit", type=float, help="Seconds, without compiling.  [default: 10, unless another budget is given]"
    ),
    click.option(
        "--max-iterations", type=click.IntRange(0), help="Stop after this many iterations; repeatable to the bit."
    ),
    click.option(
        "--max-no-improvement", type=click.IntRange(1), help="Stop after this many iterations without a gain."
    ),
    click.option("--seed", type=click.IntRange(0), default=0, help="Seed of the random choices."),
    hardware,
)
distribution = combined(
    click.option("--seeds", type=click.IntRange(1), default=1, help="Run each instance with this many seeds."),
    click.option("--workers", type=click.IntRange(1), help="Local processes, which share the cores."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
)
_READING = {
    "format": {"type": click.Choice(FORMATS), "help": "The format, where the file does not make it plain."},
    "column": {
        "multiple": True,
        "metavar": "KEY=[SHEET!]HEADER",
        "help": "Tables: read this key from that column. Repeatable.",
    },
    "sheet-is": {"multiple": True, "metavar": "TITLE=ROLE", "help": "Workbooks: what a sheet lists. Repeatable."},
    "column-unit": {"multiple": True, "metavar": "[SHEET!]HEADER=UNIT", "help": "Tables: a column's unit. Repeatable."},
    "setups": {"multiple": True, "metavar": "[MACHINE=]FILE", "help": "A from/to matrix of setups. Repeatable."},
    "ignore": {"multiple": True, "metavar": "[SHEET!]HEADER", "help": "Tables: leave this column out. Repeatable."},
    "count": {
        "multiple": True,
        "metavar": "MACHINE=N",
        "help": "So many identical machines, or unlimited. Repeatable.",
    },
    "resource": {"multiple": True, "metavar": "NAME=N", "help": "So many of a tool, or in a crew. Repeatable."},
    "needs": {
        "multiple": True,
        "metavar": "MACHINE=TEXT",
        "help": 'What its steps need, such as "Jig 4, 2 welding". Repeatable.',
    },
    "capacity": {"multiple": True, "metavar": "MACHINE=N", "help": "It runs loads of up to this size. Repeatable."},
    "setup-cost": {"multiple": True, "metavar": "[MACHINE=]W", "help": "For each unit of setup time. Repeatable."},
    "hours": {
        "multiple": True,
        "metavar": "[MACHINE=]TEXT",
        "help": 'Such as "mon-fri 08:00-12:00,13:00-17:00". Repeatable.',
    },
    "closed": {
        "multiple": True,
        "metavar": "[MACHINE=]PERIOD",
        "help": 'A day, or such as "2026-03-04 10:00..12:00". Repeatable.',
    },
    "open": {
        "multiple": True,
        "metavar": "[MACHINE=]PERIOD",
        "help": "Overtime or a dated shift, written as for --closed. Repeatable.",
    },
    "round-the-clock": {
        "is_flag": True,
        "help": "Waits and lateness count nights too, and machines may have longer hours than the shop.",
    },
    "resolution": {
        "type": float,
        "metavar": "STEP",
        "help": "Round durations up, and due dates down, to multiples of this.",
    },
    "due-time": {"metavar": "TIME", "help": "What a due date without a time of day means.  [default: 00:00]"},
    "start": {"metavar": "DATE", "help": "The date and time of time 0."},
    "unit": {"metavar": "UNIT", "help": "What durations and costs count: seconds, minutes, hours, days or weeks."},
    "date-order": {"type": click.Choice(["dmy", "mdy", "ymd"]), "help": "How to read 03/04/2026."},
    "decimal": {"type": click.Choice([".", ","]), "help": "Tables: the decimal mark."},
    "sheet": {"metavar": "NAME", "help": "Workbooks: the sheet to read."},
    "encoding": {"metavar": "NAME", "help": "The encoding of text that is no Unicode, such as cp1250."},
    "problem": {"type": int, "help": "Benchmark files with several problems: its number, from 1."},
    "h": {"type": float, "help": "orlib-cdd: the due date as a share of the total duration."},
    "jobs": {"type": int, "help": "orlib-wt: jobs in a problem, if the file does not hold 125 problems."},
    "machines": {"type": int, "help": "parallel-wt: the number of machines."},
    "due-factor": {"type": float, "help": "jsplib, taillard: due dates at this multiple of each job's work."},
    "costs": {
        "type": click.Choice(["linear", "storage", "superlinear"]),
        "help": "jsplib, taillard: the costs to go with them.",
    },
}


@dataclass(frozen=True)
class Reader:
    """Reads files as the options say."""

    options: dict[str, Any]

    def instance(self, path: str) -> Instance:
        instance, account = read_with_account(path, **self.options)
        for line in account:
            say(line)
        return instance

    def schedule(self, path: str, instance: Instance) -> Schedule:
        return read_schedule(path, instance, date_order=self.options["date_order"], decimal=self.options["decimal"])

    def time(self, option: str, text: str | None, instance: Instance) -> float | None:
        """Return a number, or a date if the instance has dates."""
        value: Any = text
        if instance.calendar and (clock := re.fullmatch(r"([01]?\d|2[0-3])[.,]([0-5]\d)", text or "")):
            (hour, rest), unit = clock.groups(), instance.calendar.unit
            either = f"Write {hour}:{rest} for the time of day, or {hour}.{rest}0 for {unit}"
            raise InputError(f"{option} is {show(text)}, which could mean two things. {either} since the start.")
        with suppress(ValueError, TypeError):
            value = float(value)
        if isinstance(value, str) and instance.calendar:
            value = parse_moment(option, value, self.options["date_order"], instance.calendar.start)
        return Fields({option: value}, lambda: "The command", [option], instance.calendar).time(option)

    def check_outputs(self, outputs: Sequence[str], kind: str, *inputs: str | None) -> None:
        setups = self.options["setups"]
        matrices = setups.values() if isinstance(setups, dict) else [setups]
        for path in outputs:
            check_output(path, kind, [each for each in (*inputs, *matrices) if each])


def _pairs(option: str, texts: Sequence[str], form: str) -> dict[str, str] | None:
    pairs: dict[str, str] = {}
    for text in texts:
        left, sign, right = (part.strip() for part in text.partition("="))
        if not sign or left in pairs:
            raise InputError(f"{option} is {show(text)}. Give it as {form}, and only once for each.")
        pairs[left] = right
    return pairs or None


def reading(command: Command) -> Command:
    """Give a command the options for reading instances, as one argument `reader`."""

    @functools.wraps(command)
    def with_reader(**given: Any) -> Any:
        options = {name: given.pop(name) for name in (flag.replace("-", "_") for flag in _READING)}
        columns, units = options.pop("column"), options.pop("column_unit")
        options |= {"columns": _pairs("--column", [each for each in columns if "!" not in each], "KEY=HEADER") or {}}
        edits = {"--column": [each for each in columns if "!" in each], "--column-unit": units}
        for flag, texts in (edits | {"--sheet-is": options.pop("sheet_is")}).items():
            for text in texts:
                _pairs(flag, [text], _READING[flag[2:]]["metavar"])  # type: ignore[index]
                options = with_answer(options, [flag, text])
        options["columns"] = options["columns"] or None
        options |= {
            name: list(options[name]) or None
            for name in ("ignore", "count", "hours", "closed", "open", *SHARING_OPTIONS)
        }
        setups = options["setups"]
        for_all = len(setups) == 1 and ("=" not in setups[0] or os.path.exists(setups[0]))
        options["setups"] = setups[0] if for_all else _pairs("--setups", setups, "MACHINE=FILE")
        return command(reader=Reader(options), **given)

    settings: dict[str, Any] = _READING
    return combined(*(click.option(f"--{flag}", **each) for flag, each in settings.items()))(with_reader)
